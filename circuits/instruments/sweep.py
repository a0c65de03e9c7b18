"""Impedance sweeps, from Touchstone files and from the tables that analysers export."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from circuits.arrays import ComplexArray, FloatArray
from circuits.instruments.formats import read_tables
from circuits.instruments.sweep_table import has_frequencies, impedance_in, one_sweep
from circuits.instruments.table import Layout, note_unread
from circuits.instruments.text import FileError
from circuits.instruments.touchstone import is_touchstone, read_touchstone
from circuits.options import option

Connection = Literal["auto", "series", "shunt", "reflection"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """A complex `impedance` (f,), in Ω, at a rising `frequency` (f,), in Hz and above zero.

    `form` says what the file held, and `notes` what the reader assumed or left out.
    `ground_admittance` (f,), in S, is that of both ends together. Only a two-port in series has it.
    """

    frequency: FloatArray
    impedance: ComplexArray
    form: str = "R and X"
    ground_admittance: ComplexArray | None = None
    notes: tuple[str, ...] = ()

    @property
    def active(self) -> NDArray[np.bool_]:
        """At each frequency, whether the resistance is negative by more than rounding."""
        return self.impedance.real < -1e-5 * np.abs(self.impedance)

    def between(self, lowest: float, highest: float) -> "Sweep":
        """The part from `lowest` to `highest`, in Hz."""
        kept = (self.frequency >= lowest) & (self.frequency <= highest)
        ground = self.ground_admittance
        return replace(
            self,
            frequency=self.frequency[kept],
            impedance=self.impedance[kept],
            ground_admittance=None if ground is None else ground[kept],
        )


def read_sweep(
    path: str | Path,
    layout: Layout | None = None,
    *,
    connection: Connection = "auto",
    series_resistance: float | None = None,
) -> Sweep:
    """Read an impedance sweep from `path`: Touchstone, or any table that `read_capture` takes.

    `layout` settles what the file leaves open. `connection` says how the load sat in a two-port
    measurement: "series", "shunt", "reflection" or "auto". With `series_resistance` R (Ω), the
    table holds the gain H across the load of a divider with R, and Z = R H / (1 − H).
    """
    layout = layout or Layout()
    if connection not in get_args(Connection):
        known = ", ".join(get_args(Connection))
        raise FileError(f"there is no connection {connection!r}. Choose one of {known}.")
    if series_resistance is not None and not 0 < series_resistance < np.inf:
        raise FileError(f"{option('series-resistance')} must be finite and above zero.")
    with np.errstate(all="ignore"):
        if is_touchstone(path):
            if series_resistance is not None or layout.table not in (None, "1"):
                raise FileError(
                    f"{path} is Touchstone, which holds one network and its reference. Leave "
                    f"{option('series-resistance')} and {option('table')} out."
                )
            network, notes = read_touchstone(path)
            sweep = _of_network(network, connection, notes)
        else:
            notes = []
            tables, settled = read_tables(path, layout, has_frequencies, notes)
            tables = one_sweep(str(path), tables, None if settled else layout.table, notes)
            note_unread(str(path), tables[0].others, notes)
            found = impedance_in(str(path), tables, notes, series_resistance)
            sweep = Sweep(*found, notes=tuple(notes))
    if sweep.frequency[0] <= 0:
        note = f"{path}: the point at {sweep.frequency[0]:g} Hz is left out."
        sweep = replace(sweep.between(1e-300, np.inf), notes=(*sweep.notes, note))
    if len(sweep.frequency) < 2:
        raise FileError(f"{path} holds under two frequencies above zero. Export a whole sweep.")
    size = np.abs(sweep.impedance)
    if (bad := ~((size > 1e-15) & (size < 1e15))).any():
        raise FileError(
            f"{path}: at {sweep.frequency[bad][0]:g} Hz the load is a perfect short or open, read "
            f"as {sweep.form}. Remove that point, or check {option('columns')} and "
            f"{option('connection')}."
        )
    if (active := sweep.active).sum() >= max(3, 0.02 * len(active)):
        low, high = sweep.frequency[active][[0, -1]]
        note = (
            f"{path}: the data is active. Its resistance is negative at {active.sum():,} of "
            f"{len(active):,} points, from {low:.4g} to {high:.4g} Hz, which no winding's is. "
            "The instrument's noise or calibration hides the losses there."
        )
        sweep = replace(sweep, notes=(*sweep.notes, note))
    return sweep


def read_network(path: str | Path, layout: Layout | None = None) -> Any:
    """The sweep at `path` as a scikit-rf network for `circuits.Measured`.

    It is a one-port, or a two-port in series. `layout` settles what the file leaves open.
    """
    import skrf

    sweep = read_sweep(path, layout)
    if sweep.ground_admittance is not None:
        return read_touchstone(path)[0]
    points = skrf.Frequency.from_f(sweep.frequency, unit="Hz")
    return skrf.Network(frequency=points, z=sweep.impedance[:, None, None], name=Path(path).name)


def _of_network(network: Any, connection: Connection, notes: list[str]) -> Sweep:
    frequency, s, z0 = network.f, network.s, network.z0.real
    s11 = s[:, 0, 0]
    if network.nports == 2 and connection == "auto":
        # One current flows through a load in series, and one in shunt has one voltage.
        low, s21 = slice(max(len(frequency) // 4, 1)), s[:, 1, 0]
        ratio = np.sqrt(z0[:, 0] / z0[:, 1])
        misfits = np.abs([s21 * ratio + s11 - 1, s21 / ratio - s11 - 1])
        series, shunt = np.median(misfits[:, low], axis=1)
        connection = "shunt" if shunt < series / 2 else "series"
        if not s11.any():
            raise FileError(
                f"{network.name} holds S21 alone, which does not show how the load was "
                f"connected. Add {option('connection')} series or {option('connection')} shunt."
            )
        if np.abs(s21).max() < (1e-4 if misfits.max(axis=1).min() > 0.1 else 1e-9):
            connection = "reflection"
    if network.nports == 1 or connection == "reflection":
        impedance = z0[:, 0] * (1 + s11) / (1 - s11)
        return Sweep(frequency, impedance, "the reflection at port 1", notes=tuple(notes))
    s21, s12, s22, scale = s[:, 1, 0], s[:, 0, 1], s[:, 1, 1], np.sqrt(z0[:, 0] * z0[:, 1])
    form = f"a load in {connection} between two ports"
    if not s12.any():  # an analyser that measures one way only
        in_series = 2 * scale / s21 - z0.sum(axis=1)
        impedance = in_series if connection == "series" else scale**2 / in_series
        return Sweep(frequency, impedance, form, notes=tuple(notes))
    if connection == "shunt":
        impedance = scale * 2 * s21 / ((1 - s11) * (1 - s22) - s12 * s21)  # Z21
        return Sweep(frequency, impedance, form, notes=tuple(notes))
    divisor = (1 + s11) * (1 + s22) - s12 * s21
    y11 = ((1 - s11) * (1 + s22) + s12 * s21) / z0[:, 0]
    y22 = ((1 + s11) * (1 - s22) + s12 * s21) / z0[:, 1]
    ground = (y11 + y22 - 2 * (s21 + s12) / scale) / divisor
    return Sweep(frequency, scale * divisor / (2 * s21), form, ground, tuple(notes))  # −1 / Y21
