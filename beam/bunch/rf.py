"""RF systems, and their programmes through capture and acceleration."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import constants

from beam.arrays import FloatArray
from beam.errors import BeamError
from beam.lattice.elements import Cavity
from beam.lattice.lattice import Lattice
from beam.optics.twiss import twiss


def with_rf(lattice: Lattice, voltage: float, harmonic: float, linear: bool = False) -> Lattice:
    """A copy of `lattice` with RF at the `harmonic` number, phased for a stationary bucket.

    `voltage`, in V a turn, is shared among the cavities, and a ring that has none gets one at its
    end. `linear` keeps only the slope at z = 0.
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
    return replace(lattice, elements=powered)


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


def sinusoidal_ramp(
    lattice: Lattice, top_momentum: float, frequency: float, turns: int
) -> tuple[FloatArray, FloatArray]:
    """Time in s and pc in eV at the start of each turn, and at the end of the last.

    The momentum rises from the lattice's to `top_momentum` as (1 - cos 2π frequency t) / 2.
    """
    start, mass = lattice.reference.momentum, lattice.reference.mass
    light_time = lattice.length / constants.c

    def momentum(time: float) -> float:
        return start + (top_momentum - start) * math.sin(math.pi * frequency * time) ** 2

    times, period = [0.0], lattice.revolution_period
    for _ in range(turns):
        period = light_time * math.hypot(1.0, mass / momentum(times[-1] + period / 2))
        times.append(times[-1] + period)
    return np.array(times), np.array([momentum(time) for time in times])


def refuse_transition(lattice: Lattice, momentum: FloatArray, momentum_compaction: float) -> None:
    """Raise if the momenta, pc in eV turn by turn, lie on both sides of transition."""
    gamma = np.hypot(1.0, momentum / lattice.reference.mass)
    above = momentum_compaction > gamma**-2.0
    if (crossed := np.flatnonzero(above != above[0])).size:
        raise BeamError(
            f"The ramp crosses transition (γt = {momentum_compaction**-0.5:.4g}) in turn "
            f"{crossed[0]:,}, and transition crossing is not modelled. Track fewer turns than that."
        )


def synchronous_phases(lattice: Lattice, momentum: FloatArray, voltage: FloatArray) -> FloatArray:
    """Each cavity's phase, turn by turn, at which the reference particle follows `momentum`.

    `momentum` is pc in eV, shape (turns + 1,); `voltage` and the result have the shape
    (turns, cavities). The main system moves its phase; higher harmonics keep theirs.
    """
    reference, main = lattice.reference, _is_main(lattice)
    phase = np.tile([cavity.phase for cavity in lattice.cavities], (len(voltage), 1))
    needed = np.diff(np.hypot(momentum, reference.mass)) / abs(reference.charge)
    needed -= (voltage * np.sin(phase))[:, ~main].sum(axis=1)
    available = np.abs(voltage[:, main]).sum(axis=1)
    if (short := np.flatnonzero(np.abs(needed) >= available)).size:
        raise BeamError(
            f"In turn {short[0] + 1:,} the ramp needs {abs(needed[short[0]]) / 1e3:.4g} kV a turn "
            f"and the RF has {available[short[0]] / 1e3:.4g} kV, which leaves no bucket. Raise the "
            f"voltage above the {np.abs(needed).max() / 1e3:.4g} kV that the ramp needs at most, "
            "or track fewer turns."
        )
    angle = np.arcsin((needed / available)[:, None] * np.sign(voltage[:, main]))
    phase[:, main] = np.where(np.cos(phase[:, main]) > 0, angle, np.pi - angle)
    return phase


def _is_main(lattice: Lattice) -> np.ndarray:
    """Which cavities belong to the lowest powered harmonic."""
    harmonics = [cavity.harmonic for cavity in lattice.cavities if cavity.voltage]
    if not harmonics:
        raise BeamError("The ring has no RF voltage. Give one.")
    return np.array([cavity.harmonic == min(harmonics) for cavity in lattice.cavities])
