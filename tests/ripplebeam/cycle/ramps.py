"""The ring of the tests of a cycle, and its theory and tracking."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import ripplebeam
from ripplebeam.analyses.budget.cycle import cycle_of
from ripplebeam.chain import Chains
from ripplebeam.linear.cycle_effects import CycleLines
from ripplebeam.terminal.progress import Progress

CASE = Path(__file__).with_name("crossing.toml")
PROTON = 938.272089e6
TRAPEZOID = {"rf.ramp": {"flat_bottom": 1e-3, "rise": 8e-3, "flat_top": 1e-3}}
SLOW = {"budget.stop": 1e4}
# A string of 24 mH and 2.4 Ω at 100 A, on an ideal twelve-pulse rectifier.
SUPPLIED = TRAPEZOID | {
    "circuit": {"cells": 1, "dc_current": 100, "magnet": {"inductance": 0.024, "resistance": 2.4}},
    "supply": {"line_frequency": 1000, "headroom": 1.25, "max_frequency": 12e3},
    "circuit.engine": "skrf",
    "lattice.wiring": [{"positions": "*", "magnets": "odd"}],
    "noise.lines": [],
}


def momentum(kinetic_energy):
    return math.sqrt(kinetic_energy * (kinetic_energy + 2 * PROTON))


RATIO = momentum(1e9) / momentum(1e8)


def budget(settings, study=CASE, **options):
    return ripplebeam.budget(study, settings, threads=1, progress=False, **options)


def chain_of(settings, study=CASE):
    return Chains(Progress(False))(ripplebeam.load_study(study, settings))


def cycle_for(settings, study=CASE):
    """As a budget has it, which needs no clock for the tracked turns."""
    asked = ripplebeam.load_study(study, settings)
    return cycle_of(chain_of(settings | {"tracking.turns": 20}, study), asked)


def lines_in(cycle, frequency, peak):
    """Each of these lines alone, with this ΔI/I at injection in all magnets of the first loop."""
    frequency, loop = np.atleast_1d(np.asarray(frequency, float)), cycle.machine.loops[0]
    return CycleLines(cycle, frequency, loop.magnets, peak * loop.field("current")(frequency))


def tracked_growth(chain, frequency, peak, fade=1.0):
    """In x and z, by a line of steady amperes in all wired magnets. The mean over four phases has
    no term of first order, which is all that a small beam's chance would add."""
    turns, positions = chain.study.tracking.turns, len(chain.supply.positions)

    def final(**ripple):
        tracker = chain.bunch.tracker(1, threads=1, **ripple)
        tracker.track(turns)
        record = tracker.record
        return record.action_x[-1], record.covariance[-1, 4:, 4:], record.mean[-1, 4:]

    (action, shape, centre), momentum = final(), chain.bunch.rf.momentum
    growths = []
    for phase in 1, 1j, -1, -1j:
        line = np.array([frequency]), np.full((1, positions), peak * phase, complex)
        drive = SimpleNamespace(
            lines=lambda line=line: line, envelope=fade * momentum[0] / momentum[:-1]
        )
        more, covariance, mean = final(**chain.ripple_options(1, 1.0, drive))
        moved = covariance + np.outer(mean - centre, mean - centre)
        growths.append([more / action - 1, np.trace(np.linalg.solve(shape, moved)) / 2 - 1])
    return np.mean(growths, axis=0)


def by_linear_maps(chain, frequency, peak):
    """The growth in z from lines in all bends, by the product of each turn's 2 × 2 map in the
    canonical arrival time and energy. It shares only the clock with the product."""
    bunch, rf = chain.bunch, chain.study.rf
    time, momentum = bunch.rf.times, bunch.rf.momentum
    energy, length = np.hypot(momentum, bunch.lattice.reference.mass), bunch.lattice.length
    speed, compaction = 299792458 * momentum / energy, bunch.optics.momentum_compaction
    slip = compaction - (bunch.lattice.reference.mass / energy) ** 2
    delay = slip * length / speed * energy / momentum**2  # s for each eV
    focusing = np.sqrt(rf.voltage**2 - np.diff(energy) ** 2) * np.sign(slip[:-1])
    focusing *= 2 * np.pi * rf.harmonic / np.diff(time)  # eV for each s
    late = peak * momentum[0] / momentum * compaction * length / speed
    # Two columns for the beam's own ellipse, and one for each line.
    t, e = np.zeros((2, 2 + len(frequency)), complex)
    t[0] = bunch.sizes.sigma_z / speed[0]
    e[1] = t[0] * np.sqrt(focusing[0] / delay[0])
    for n in range(len(focusing)):
        t += delay[n] * e
        t[2:] += late[n] * np.exp(2j * np.pi * np.asarray(frequency) * time[n])
        e -= focusing[n] * t
    normalised = np.linalg.solve([t[:2].real, e[:2].real], [t[2:], e[2:]])
    return np.sum(np.abs(normalised) ** 2, axis=0) / 4
