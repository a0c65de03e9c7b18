"""Synchrotron motion alone, for rings that take too long to track element by element."""

from collections import defaultdict

import numpy as np

from beam.arrays import FloatArray
from beam.lattice.lattice import Lattice


def momentum_histories(
    lattice: Lattice, slip: float, z: FloatArray, delta: FloatArray, turns: int
) -> FloatArray:
    """δ (particles, turns) after each turn, with all of the ring's RF in one place.

    It is second order in the synchrotron phase of a turn, and has no nonlinear slip.
    """
    beam, systems = lattice.reference, defaultdict[tuple[float, float, bool], float](float)
    for one in lattice.cavities:
        gain = abs(beam.charge) * one.voltage / (beam.beta * beam.momentum)
        systems[2 * np.pi * one.harmonic / lattice.length, one.phase, one.linear] += gain
    found, step = np.empty((turns, len(z))), -slip * lattice.length
    z = z + step * delta / 2
    for turn in range(turns):
        for (wavenumber, phase, linear), gain in systems.items():
            lag = -wavenumber * z
            delta = delta + gain * (
                np.cos(phase) * lag if linear else np.sin(phase + lag) - np.sin(phase)
            )
        found[turn], z = delta, z + step * delta
    return found.T
