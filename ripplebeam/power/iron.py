"""From a loop's `excitation` to how its magnets' field follows their current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import FloatArray
from circuits.errors import CircuitError
from circuits.excitation import ExcitationCurve
from ripplebeam.errors import StudyError
from ripplebeam.power.captures import install_lines
from ripplebeam.study.model import Study
from ripplebeam.study.sections.circuit import ExcitationSection
from ripplebeam.units import percent, show

_ROUNDING = 1e-12
_LIKELY = 0.1, 2.0  # of d ln B / d ln I: beyond them, a measurement is of something else


@dataclass(frozen=True, eq=False)
class Iron:
    """With no `curve`, the field is in proportion to the current, and ΔB/B is `measured` ΔI/I."""

    key: str = ""
    curve: ExcitationCurve | None = None
    measured: float = 1.0
    read_notes: tuple[str, ...] = ()

    def current(
        self, first: float, ratio: ArrayLike, times: FloatArray | None = None
    ) -> FloatArray:
        """That which gives `ratio` times the field of the current `first`, in A and with its sign.
        `times` are those of the ratios on a ramp, in s."""
        if not self.curve:
            return first * np.asarray(ratio, float)
        fields = self.field(first) * np.asarray(ratio, float)
        if (most := np.abs(fields).max() / self.curve.fields[-1]) > 1 + _ROUNDING:
            when = (
                "The beam"
                if times is None
                else f"{_passed(times, fields, self.curve.fields[-1])} the ramp"
            )
            raise StudyError(
                f"{when} needs a current past the end of {self._end}. The field must reach "
                f"{percent(most - 1)} more than it has there. Extend it, or lower the energy."
            )
        return np.sign(first * fields) * self.curve.current(fields * (1 - _ROUNDING))

    def refuse_past_end(self, currents: FloatArray, times: FloatArray, key: str) -> None:
        """For those of the programme `key`, in A, at `times` in s."""
        if self.curve and np.isnan(self.curve.field(currents)).any():
            raise StudyError(
                f"{_passed(times, currents, self.curve.currents[-1])} the current of {key} passes "
                f"the end of {self._end}. Extend the curve to {show(abs(currents).max(), 'A', 4)}."
            )

    def field(self, current: float) -> float:
        """Its size, in any one unit."""
        if np.isnan(field := float(self.curve.field(current) if self.curve else abs(current))):
            raise StudyError(
                f"The current of {show(abs(current), 'A', 4)} lies past the end of {self._end}. "
                "Extend the curve, or check its unit."
            )
        return field

    def inductance(self, current: ArrayLike) -> FloatArray:
        """The differential one, as a share of the unsaturated magnet's."""
        return self.curve.slope(current) if self.curve else np.ones(np.shape(current))

    def response(self, current: ArrayLike) -> FloatArray:
        """d ln B / d ln I."""
        if self.curve:
            return self.curve.response(current)
        return np.full(np.shape(current), self.measured)

    def at(self, current: float) -> str:
        """A sentence on what it does at a current in A."""
        inductance = "their inductance is taken as given, so give the differential one"
        if self.curve:
            inductance = f"they have {percent(float(self.inductance(current)))} of their inductance"
        return (
            f"By {self.key}, ΔB/B is {float(self.response(current)):.3g} times ΔI/I in those "
            f"magnets at {show(abs(current), 'A', 4)}, and {inductance}."
        )

    def notes(self, current: float) -> tuple[str, ...]:
        reported = (
            "With saturation, the masks and the specification are of the current. The present "
            "ripple in a magnet is reported as the field's ΔB/B."
        )
        return *self.read_notes, self.at(current), reported

    @property
    def _end(self) -> str:
        assert self.curve
        return f"{self.key}, at {show(self.curve.currents[-1], 'A', 4)}"


def _passed(times: FloatArray, values: FloatArray, end: float) -> str:
    """When the size of some values first passes an `end`, as the start of a sentence."""
    first = int(np.argmax(np.abs(values) > end))
    step = slice(max(first - 1, 0), first + 1)
    return f"At {show(float(np.interp(end, np.abs(values[step]), times[step])), 's')}"


def build_iron(table: ExcitationSection | None, family: str) -> Iron:
    """That of a family, or of the main loop for an empty name; as yet with nothing `measured`."""
    if not table:
        return Iron()
    key, notes = f"circuit{f'.families.{family}' * bool(family)}.excitation", list[str]()
    if table.file:
        from circuits.instruments.excitation_table import read_excitation

        with install_lines():
            return Iron(key, read_excitation(table.file, notes), read_notes=tuple(notes))
    try:
        points = np.transpose([(x.current, x.field) for x in table.points])
        return Iron(key, ExcitationCurve.through(*points) if table.points else None)
    except CircuitError as error:
        raise StudyError(f"{key}.points: {error}.") from None


def tune_slopes(study: Study, positions: Sequence[str]) -> FloatArray:
    """dQ / d(ΔB/B) of the magnets that each position feeds: (positions, 2)."""
    from beam.theory.response import Response
    from ripplebeam.ring.build import build_ring, wire_ring
    from ripplebeam.ring.rf import build_rf
    from ripplebeam.study.derived import without_ramp

    lattice = (ring := build_ring(study)).lattice
    if study.has("rf"):
        lattice = build_rf(without_ramp(study).rf, lattice, ring.optics, 1).at_injection
    wiring = wire_ring(study, ring, positions)
    return wiring.per_magnet(np.eye(len(positions))) @ Response(lattice, wiring.magnets).tune_slopes


def measured_iron(key: str, table: ExcitationSection, current: float, slopes: FloatArray) -> Iron:
    """`slopes` (2,) are the loop's `tune_slopes`, and `current` its own, in A."""
    expected = np.abs(slopes).max() / abs(table.current or current)
    measured = max(map(abs, table.tune_per_ampere))
    if not _LIKELY[0] * expected <= measured <= _LIKELY[1] * expected:
        raise StudyError(
            f"{key}.tune_per_ampere is {measured:.3g}, and a field in proportion to the current "
            f"would give {expected:.3g}. Check its unit, the current and lattice.wiring."
        )
    return Iron(key, measured=float(measured / expected))
