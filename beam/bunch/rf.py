"""RF systems, and their programmes through capture and acceleration."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from beam.arrays import FloatArray, TurnTable
from beam.errors import BeamError
from beam.lattice.elements import Cavity
from beam.lattice.lattice import Lattice
from beam.optics.twiss import twiss
from beam.pieces import stretches

_SLIGHT_LOSS = 1e-3  # of the voltage: making it up would change the focusing by 5e-7
_NO_GAIN = 1e-2  # V a turn: the radiation of a coasting ion beam is less


def with_rf(lattice: Lattice, voltage: float, harmonic: float, linear: bool = False) -> Lattice:
    """A copy of `lattice` with RF at the `harmonic` number, phased to keep the beam's energy.

    `voltage`, in V a turn, is shared among the cavities, and a ring that has none gets one at its
    end. `linear` keeps only the slope at z = 0. The phase makes up `Lattice.energy_loss`, and a
    voltage that is too low for that raises `BeamError`.
    """
    elements = lattice.elements if lattice.cavities else (*lattice.elements, Cavity(name="RF"))
    share = voltage / max(len(lattice.cavities), 1)
    phase = math.pi if twiss(lattice).slip > 0 else 0.0
    powered = tuple(
        replace(element, voltage=share, harmonic=harmonic, phase=phase, linear=linear)
        if isinstance(element, Cavity)
        else element
        for element in elements
    )
    return balanced(replace(lattice, elements=powered))


def is_radiating(lattice: Lattice) -> bool:
    """Whether the ring has RF, and radiates enough to move its synchronous phase."""
    return (
        0
        < _SLIGHT_LOSS * main_voltage(lattice) * abs(lattice.reference.charge)
        < lattice.energy_loss
    )


def balanced(lattice: Lattice) -> Lattice:
    """The ring with its main system at the phase that makes up the radiation. Others keep theirs.

    The tracker neither radiates nor accelerates: a cavity gives only the difference from the
    reference particle's gain. So the phase shows in the focusing, which goes as √(V² − U₀²).
    """
    if not is_radiating(lattice):
        return lattice
    momentum = np.full(2, lattice.reference.momentum)
    voltage = np.array([[cavity.voltage for cavity in lattice.cavities]])
    needed, available = demand(lattice, momentum, voltage)
    if abs(needed[0]) >= available[0]:
        raise BeamError(_too_low(lattice))
    return with_phases(lattice, synchronous_phases(lattice, momentum, voltage)[0].tolist())


def phased(lattice: Lattice, slip: float) -> Lattice:
    """The ring with the phases that a stored bunch meets in a lattice file's own cavities.

    A main system that is phased for the other side of transition than that of `slip` is mirrored.
    A beam that radiates then moves along the waves of all systems, until they make up its loss.
    """
    if not main_voltage(lattice):
        return lattice
    main = _is_main(lattice)
    voltage, phase, harmonic = np.array(
        [(c.voltage, c.phase, c.harmonic) for c in lattice.cavities]
    ).T
    if _defocuses(lattice, slip):
        if voltage[~main].any():
            side, lag = ("above", 0.5) if slip > 0 else ("below", 0)
            raise BeamError(
                f"The beam is {side} transition, where the main cavities have the unstable phase, "
                "so the phase that is meant for the higher harmonic cannot be told. Give the main "
                f"ones LAG = {lag} in the lattice, or set rf.voltage and rf.second."
            )
        phase = math.pi - phase
    wave = np.sum((voltage * np.exp(1j * phase))[main])
    if is_radiating(lattice):
        from scipy.optimize import brentq

        rate, loss = (
            harmonic / harmonic[main][0],
            lattice.energy_loss / abs(lattice.reference.charge),
        )

        def surplus(shift: FloatArray) -> FloatArray:
            return np.sin(phase + np.multiply.outer(shift, rate)) @ voltage - loss

        shifts = np.linspace(-math.pi, math.pi, 2002)
        is_focusing = np.diff(np.sign(surplus(shifts))) * slip < 0
        if not is_focusing.any():
            raise BeamError(_too_low(lattice))
        nearest = min(np.flatnonzero(is_focusing), key=lambda k: abs(shifts[k]))
        phase = phase + rate * brentq(surplus, *shifts[nearest : nearest + 2])
    elif abs(wave.real) < 1e-6 * abs(wave.imag) > 1e-12 * main_voltage(lattice):
        raise BeamError(
            "The cavities are phased on the crest of their wave, and hold no bunch. Give them "
            f"LAG = {0.5 if slip > 0 else 0} in the lattice, or give rf.voltage a value."
        )
    return with_phases(lattice, phase.tolist())


def _too_low(lattice: Lattice) -> str:
    loss = lattice.energy_loss / abs(lattice.reference.charge)
    return (
        f"Radiation takes {loss / 1e3:.4g} kV a turn, which the RF cannot make up with its "
        f"{main_voltage(lattice) / 1e3:.4g} kV. Raise the voltage well above that loss."
    )


def with_phases(lattice: Lattice, phases: Sequence[float]) -> Lattice:
    each = iter(phases)
    elements = (
        replace(e, phase=next(each)) if isinstance(e, Cavity) else e for e in lattice.elements
    )
    return replace(lattice, elements=tuple(elements))


def with_voltages(lattice: Lattice, voltages: Iterable[float]) -> Lattice:
    """The ring with these voltages on its cavities, in beam order."""
    each = iter(voltages)
    elements = (
        replace(e, voltage=next(each)) if isinstance(e, Cavity) else e for e in lattice.elements
    )
    return replace(lattice, elements=tuple(elements))


def with_higher_harmonic(lattice: Lattice, ratio: float, multiple: int, phase: float) -> Lattice:
    """The ring with one more cavity at its end, at `multiple` times the main harmonic.

    Its voltage is `ratio` times the main system's. At a `phase` of π it works against the main
    system, and a ratio of 1 / multiple then leaves no focusing at the bunch's centre.
    """
    main = [cavity for cavity, yes in zip(lattice.cavities, _is_main(lattice), strict=True) if yes]
    slope = sum(cavity.voltage * math.cos(cavity.phase) for cavity in main)
    second = Cavity(
        name="RF2",
        voltage=ratio * sum(abs(cavity.voltage) for cavity in main),
        harmonic=multiple * main[0].harmonic,
        phase=phase + (math.pi if slope < 0 else 0.0),
        linear=main[0].linear,
    )
    return replace(lattice, elements=(*lattice.elements, second))


def main_voltage(lattice: Lattice) -> float:
    """The voltage a turn at the lowest powered harmonic."""
    voltages = np.abs([cavity.voltage for cavity in lattice.cavities])
    return float(voltages[_is_main(lattice)].sum()) if voltages.any() else 0.0


def _defocuses(lattice: Lattice, slip: float) -> bool:
    slopes = np.array([cavity.voltage * math.cos(cavity.phase) for cavity in lattice.cavities])
    focusing = slopes[_is_main(lattice)].sum() / main_voltage(lattice)
    return bool(math.copysign(1.0, slip) * focusing > 1e-9)  # beyond rounding


def refuse_no_bucket(lattice: Lattice, momentum: TurnTable, voltage: TurnTable) -> None:
    """Raise if the RF cannot follow the ramp. The tables are those of `synchronous_phases`."""

    def demands() -> Iterator[tuple[int, FloatArray, FloatArray]]:
        for first, last in stretches(voltage.shape[0]):
            needed, available = demand(lattice, momentum[first : last + 1], voltage[first:last])
            yield first, np.abs(needed), available

    what = "the radiating beam" if is_radiating(lattice) else "the ramp"
    for first, needed, available in demands():
        if (short := np.flatnonzero(is_short(needed, available))).size:
            most = max(needs.max() for _, needs, _ in demands())
            raise BeamError(
                f"In turn {first + short[0] + 1:,} {what} needs {needed[short[0]] / 1e3:.4g} kV "
                f"a turn and the RF has {available[short[0]] / 1e3:.4g} kV, which leaves no "
                f"bucket. Raise the voltage above the {most / 1e3:.4g} kV that {what} needs at "
                "most, or track fewer turns."
            )


def is_short(needed: FloatArray, available: FloatArray) -> np.ndarray:
    """Where the volts of `demand` leave no bucket. A beam that needs none may coast."""
    return np.abs(needed) >= np.maximum(available, _NO_GAIN)


def synchronous_phases(
    lattice: Lattice,
    momentum: FloatArray,
    voltage: FloatArray,
    compaction: float = 0.0,
    later: FloatArray | float | None = None,
) -> FloatArray:
    """Each cavity's phase, turn by turn, at which the reference particle follows `momentum`.

    It makes up the radiation too. `momentum` is pc in eV, shape (turns + 1,); `voltage` and the
    result have the shape (turns, cavities). The main system moves its phase; higher harmonics keep
    theirs. Beyond the transition that the momentum `compaction` gives, all jump from φ to π − φ.
    `later` is the compaction in each turn, if it changes.
    """
    main, (needed, available) = _is_main(lattice), demand(lattice, momentum, voltage)
    phase = np.tile([cavity.phase for cavity in lattice.cavities], (len(voltage), 1))
    share = needed / np.where(np.abs(needed) < available, available, np.inf)
    angle = np.arcsin(share[:, None] * np.sign(voltage[:, main]))
    phase[:, main] = np.where(np.cos(phase[:, main]) > 0, angle, np.pi - angle)
    later = compaction if later is None else later
    above = later * (1 + (momentum[:-1] / lattice.reference.mass) ** 2) > 1
    crossed = above != (compaction * lattice.reference.gamma**2 > 1)
    return np.where(crossed[:, None], np.pi - phase, phase)


def demand(
    lattice: Lattice, momentum: FloatArray, voltage: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The volts that the main system must give in each turn, and those that it has."""
    reference, main = lattice.reference, _is_main(lattice)
    energy = np.hypot(momentum, reference.mass)
    radiated = (
        lattice.energy_loss * (momentum / reference.momentum) ** 3 * energy / reference.energy
    )
    needed = (np.diff(energy) + radiated[:-1]) / abs(reference.charge)
    needed -= (voltage * np.sin([cavity.phase for cavity in lattice.cavities]))[:, ~main].sum(
        axis=1
    )
    return needed, np.abs(voltage[:, main]).sum(axis=1)


def _is_main(lattice: Lattice) -> np.ndarray:
    """Which cavities belong to the lowest powered harmonic."""
    harmonics = [cavity.harmonic for cavity in lattice.cavities if cavity.voltage]
    if not harmonics:
        raise BeamError("The ring has no RF voltage. Give one.")
    return np.array([cavity.harmonic == min(harmonics) for cavity in lattice.cavities])
