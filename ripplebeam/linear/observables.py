"""What is observed in the beam. Each gives its H and its W; a new one is a class in this file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.diagnostics.record import COORDINATES
from beam.lattice.names import find_elements
from beam.theory.absorption import Absorption
from beam.theory.forced import ForcedMotion
from beam.theory.forms import Form, widths
from beam.theory.heating import Heating
from beam.theory.noise_forms import growth_at_injection, noise_drives, steady_growth
from beam.theory.orbit_feedback import OrbitFeedback
from beam.theory.response import widest_places
from beam.theory.store import Store
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.frequencies import around_tunes, sidebands, turning_points
from ripplebeam.linear.loops import WiredLoop
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.summation import Summation
from ripplebeam.linear.transfer import Transfer

_RESOLVED = 2  # harmonics of the revolution frequency, up to which noise meets the resonances
_SHAPE = 0.01  # of ln(motion), that interpolation may miss of a feedback's peaks


class Observed(Protocol):
    """The part of a `Machine` that an observable and its sensitivity read."""

    chain: Chain
    store: Store

    @property
    def magnets(self) -> tuple[str, ...]: ...
    @property
    def forced(self) -> ForcedMotion: ...
    @property
    def motion(self) -> ForcedMotion | OrbitFeedback: ...
    @property
    def summation(self) -> Summation | None: ...
    @property
    def absorption(self) -> Absorption: ...
    @property
    def in_noise(self) -> "Observed": ...
    @property
    def loops(self) -> list[WiredLoop]: ...
    def transfer_to(self, observable: "Observable") -> Transfer: ...
    def loop(self, family: str) -> WiredLoop: ...
    def in_magnets(self, spectrum: Spectrum) -> Spectrum: ...
    def columns(self, channels: tuple[str, ...]) -> IntArray: ...


class Observable:
    """Something in the beam that follows the magnets' ripple linearly.

    For one of your own, make a subclass with a `transfer`. Its effect is then the rms of the
    transfer's worst output.

    - `name`: in results and tables. `label`: in words. `unit`: of its effect.
    - `key`: the key of [budget] that limits it, if there is one.
    - `is_rms`: if false, the effect is the sum of the outputs' weighted mean squares.
    """

    name = "observable"
    label = "observable"
    unit = ""
    key = ""
    is_rms = True

    def transfer(self, machine: Observed) -> Transfer:
        """H: from the ΔB/B of the `machine`'s magnets to the outputs."""
        raise NotImplementedError

    def weight(self, machine: Observed, frequency: FloatArray) -> FloatArray:
        """W: what each output's mean square counts for in the `machine`, at each `frequency` in Hz.

        Its shape is (frequencies, outputs), or (frequencies, 1) if all count alike.
        """
        return np.ones((len(frequency), 1))

    def noise_forms(self, machine: Observed, nodes: FloatArray) -> list[Form]:
        """The integral over a noise whose density is smooth between `nodes`, in Hz.

        By default it is the trapezoidal rule, with further nodes at the `machine`'s tunes.
        """
        period, store = machine.forced.period, machine.store
        if machine.summation and (rate := min(store.radiation)):  # no peak is narrower than that
            store = replace(store, turns=min(store.turns, round(1 / rate)))
        sharp = sidebands(around_tunes(machine.chain.response(), store), _RESOLVED) / period
        if isinstance(feedback := machine.in_noise.motion, OrbitFeedback):
            sharp = np.append(sharp, feedback_peaks(feedback))
        # Far up, a node stands for many harmonics, so it must not happen to lie on a sideband.
        far = nodes * period > _RESOLVED
        nodes = np.where(far, np.round(nodes * period) / period, nodes).clip(nodes[0], nodes[-1])
        nodes = np.union1d(nodes, sharp[(nodes[0] < sharp) & (sharp < nodes[-1])])
        weight = widths(nodes)[:, None] * self.weight(machine, nodes)
        return [Form("noise", nodes, weight, machine.in_noise.transfer_to(self).action)]


@dataclass(frozen=True)
class Orbit(Observable):
    """The rms motion of the beam's centre, in m or rad, where it is largest.

    - `at`: the names of elements, with * and ? as in a shell. It is taken at their entries. With
      none, it is taken all round the ring.
    - `coordinates`: any of "x", "px", "y", "py", "z" and "delta".
    """

    at: str | tuple[str, ...] = ()
    coordinates: str | tuple[str, ...] = ("x", "y")

    name, label, unit, key = "orbit", "orbit ripple", "m", "orbit_ripple"

    def __post_init__(self) -> None:
        for field in ("at", "coordinates"):
            given: str | Sequence[str] = getattr(self, field)
            object.__setattr__(self, field, (given,) if isinstance(given, str) else tuple(given))
        if not self.coordinates or not {*self.coordinates} <= {*COORDINATES}:
            raise StudyError(f"An orbit's coordinates are among {', '.join(COORDINATES)}.")

    def transfer(self, machine: Observed) -> Transfer:
        """From the `machine`'s magnets to outputs such as "BPM3 y", place by place."""
        motion, rows = machine.motion, [*map([*COORDINATES].index, self.coordinates)]
        lattice = machine.chain.bunch.rf.at_injection
        if self.at:
            places = np.array(find_elements(lattice, self.at))
        else:
            places = widest_places(machine.chain.response().optics)

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            return motion.orbit(frequency, ripple, columns, places, rows)

        labels = numbered([*(element.name for element in lattice.elements), "end"])
        outputs = tuple(f"{labels[k]} {row}" for k in places for row in self.coordinates)
        return Transfer(self.name, machine.magnets, outputs, action)


@dataclass(frozen=True)
class Tune(Observable):
    """The rms ripple of Qx or Qy, whichever is larger."""

    name, label, key = "tune", "tune ripple", "tune_ripple"

    def transfer(self, machine: Observed) -> Transfer:
        """From the `machine`'s magnets to "Qx" and "Qy"."""
        return Transfer(self.name, machine.magnets, ("Qx", "Qy"), machine.motion.tunes)


@dataclass(frozen=True)
class EmittanceGrowth(Observable):
    """The relative growth of the mean action in one `plane`, "x", "y" or "z", over the store.

    It counts from injection, and is the mean over each line's phase at that moment.
    """

    plane: str = "x"

    unit, key, is_rms = "%", "growth", False

    def __post_init__(self) -> None:
        if self.plane not in ("x", "y", "z"):
            raise StudyError(f'A plane is "x", "y" or "z", and not {self.plane!r}.')
        object.__setattr__(self, "name", f"growth_{self.plane}")
        object.__setattr__(self, "label", f"growth in {self.plane}")

    def transfer(self, machine: Observed) -> Transfer:
        """From the `machine`'s magnets to the drive of each resonance."""
        heatings = self._heatings(machine)

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            met = machine.forced.met(frequency, ripple, columns)
            return np.hstack([met[:, :0], *(x.drives(frequency, met, columns) for x in heatings)])

        outputs = numbered(
            [heating.drive.name for heating in heatings for _ in range(heating.outputs)]
        )
        return Transfer(self.name, machine.magnets, outputs, action)

    def weight(self, machine: Observed, frequency: FloatArray) -> FloatArray:
        """How far each resonance of the `machine` builds up, at each `frequency` in Hz."""
        weights = (
            heating.weight(frequency, "xyz".index(self.plane))
            for heating in self._heatings(machine)
        )
        return np.hstack([np.zeros((len(frequency), 0)), *weights])

    def noise_forms(self, machine: Observed, nodes: FloatArray) -> list[Form]:
        """The `machine`'s steady growth at its sidebands, and the one-off growth at injection
        between the `nodes`."""
        if (plane := "xyz".index(self.plane)) == 2:
            return machine.absorption.bunch_noise(nodes)
        bunch, store, response = machine.chain.bunch, machine.store, machine.chain.response()
        stay = 1 - bunch.injection_turns / store.turns if store.turns > bunch.injection_turns else 1
        left = machine.absorption.damper_share(plane) if store.damper[plane] else 1.0
        steady = steady_growth(
            response, noise_drives(response, bunch.sizes), plane, stay * store.remembered(plane)
        )
        return [
            *(replace(x, weight=left * x.weight) if x.name == "dipole" else x for x in steady),
            growth_at_injection(response, bunch.sizes, plane, nodes, left * store.left(plane)),
        ]

    def _heatings(self, machine: Observed) -> list[Heating]:
        return [x for x in machine.absorption.heatings if x.heats("xyz".index(self.plane))]


# Those that a budget limits, each by its `key`.
BUDGETED = (*map(EmittanceGrowth, "xyz"), Orbit(), Tune())


def feedback_peaks(feedback: OrbitFeedback) -> FloatArray:
    """The frequencies, in Hz, that follow what a feedback rejects and amplifies."""
    frequency, factors = feedback.sweep()
    kept = turning_points(np.log(frequency), np.log(np.abs(factors)), _SHAPE)
    return np.append(frequency[kept], feedback.highest * (1 + 1e-7))


def numbered(names: Sequence[str]) -> tuple[str, ...]:
    """Names that repeat get their number, as in MAD-X: "qf[2]"."""
    counts: dict[str, int] = {}
    numbers = []
    for name in names:
        counts[name] = counts.get(name, 0) + 1
        numbers.append(counts[name])
    return tuple(x if counts[x] == 1 else f"{x}[{k}]" for x, k in zip(names, numbers, strict=True))
