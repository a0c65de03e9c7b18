"""The theory of a betatron crossing against the sum of all kicks, for a point and for a bunch.

    python -m validation.cycle.summation

The sum takes its optics from MAD-X, and shares no code with the theory. Its particles make their
synchrotron oscillations turn by turn, each with its own tune and arrival time. The start and the
crossings interfere, in fringes a few hundred Hz apart, and theory is meant to have their peaks.
It fails if theory lies over 5 % below any of those.
"""

import sys
from pathlib import Path

import numpy as np
from cpymad.madx import Madx
from scipy.stats import norm, qmc

import ripplebeam
from ripplebeam.chain import Chains
from ripplebeam.linear.cycle import Cycle
from ripplebeam.linear.cycle_effects import CycleLines
from ripplebeam.terminal.progress import Progress

CASE = Path(__file__).parents[2] / "tests/ripplebeam/cycle/crossing.toml"
MASS, LIGHT, LENGTH, VOLTS, HARMONIC = 938.27209e6, 299792458.0, 120.0, 1e5, 2
PEAK, EMITTANCE = 2e-5, 2e-6
FREQUENCY = np.arange(0.4e6, 2.41e6, 0.05e6)
FRINGES = np.linspace(-900, 900, 61)  # Hz beside each
PARTICLES, BLOCK = 256, 8  # and the turns over which a fringe's phase counts as steady
CROSSED = 0.02  # of growth: a line that adds less crosses nothing
WITHIN = 0.05


def optics() -> tuple[float, float, float, float]:
    """The bend's kick times √β, the tune, the chromaticity per δ, and the momentum compaction."""
    with Madx(stdout=False) as madx:
        madx.call(str(CASE.with_name("ring.madx")))
        madx.input("select, flag=interpolate, pattern=odd, slice=50; twiss;")
        table, summary = madx.table.twiss, madx.table.summ
        inside = (table.s >= 1.5 - 1e-9) & (table.s <= 4.0 + 1e-9)
        wave = np.sqrt(table.betx[inside]) * np.exp(2j * np.pi * table.mux[inside])
        drive = abs(np.trapezoid(wave, table.s[inside])) * (2 * np.pi / 24) / 2.5
        return drive, summary.q1[0], summary.dq1[0] * madx.beam.beta, summary.alfa[0]


def summed(length: float, particles: int) -> np.ndarray:
    """The growth (FREQUENCY, FRINGES) of a Gaussian bunch of this rms `length`, in m."""
    drive, tune, chromaticity, compaction = optics()
    low, high = np.sqrt((MASS + np.array([1e8, 1e9])) ** 2 - MASS**2)
    clock, momenta = [0.0], []
    while clock[-1] < 0.01 or len(momenta) % BLOCK:
        momenta.append(low + (high - low) * np.sin(np.pi * 50 * clock[-1]) ** 2)
        clock.append(clock[-1] + LENGTH * np.hypot(1, MASS / momenta[-1]) / LIGHT)
    times, periods, momentum = np.array(clock[:-1]), np.diff(clock), np.array(momenta)
    energy = np.hypot(momentum, MASS)
    slips, per_energy = compaction - (MASS / energy) ** 2, energy / momentum**2
    phases = np.arcsin(np.gradient(energy) / VOLTS)

    late, more = norm.ppf(qmc.Sobol(2, seed=1).random(particles)).T * length * periods[0] / LENGTH
    more = more * np.sqrt(2 * np.pi * HARMONIC * VOLTS / -(slips * per_energy * periods**2)[0])
    arrival, advance = np.zeros((2, len(times) + 1, particles))
    for n, period in enumerate(periods):
        arrival[n], delta = late, more * per_energy[n]
        advance[n + 1] = advance[n] + tune + chromaticity * delta
        late = late + slips[n] * period * delta
        wave = np.sin(phases[n] + 2 * np.pi * HARMONIC * late / period)
        more = more + VOLTS * (wave - np.sin(phases[n]))
    kicks = PEAK * drive * np.sqrt(low / momentum)[:, None] * np.exp(-2j * np.pi * advance[:-1])
    kicks, arrival = kicks.astype(np.complex64), arrival[:-1].astype(np.float32)
    beside = np.exp(2j * np.pi * np.outer(FRINGES, times[::BLOCK]))
    growth = np.zeros((len(FREQUENCY), len(FRINGES)))
    for row, frequency in zip(growth, FREQUENCY.tolist(), strict=True):
        angle = 2 * np.pi * (frequency * arrival + np.float32(frequency * times % 1)[:, None])
        line = np.cos(angle) + 1j * np.sin(angle)
        for signed in kicks, kicks.conj():
            blocks = (signed * line).reshape(-1, BLOCK, particles).sum(axis=1)
            row += np.mean(np.abs(beside @ blocks) ** 2, axis=1) / (8 * EMITTANCE)
    return growth


def theory(length: float) -> np.ndarray:
    study = ripplebeam.load_study(CASE, {"beam.sigma_z": length, "tracking.turns": 20})
    cycle = Cycle(Chains(Progress(False))(study), 0.01)
    loop = cycle.machine.loops[0]
    ripple = PEAK * loop.field("current")(FREQUENCY)
    return CycleLines(cycle, FREQUENCY, loop.magnets, ripple).growths.total[0]


def main() -> None:
    passed = True
    for length, particles in (0.02, 4), (2.0, PARTICLES):
        sums, ours = summed(length, particles), theory(length)
        at, peaks = sums[:, len(FRINGES) // 2], sums.max(axis=1)
        print(f"σz = {length:g} m\n  MHz     sum    peak  theory  over the sum  over the peak")
        for row in zip(FREQUENCY / 1e6, at, peaks, ours, ours / at, ours / peaks, strict=True):
            print("{:5.2f} {:7.4f} {:7.4f} {:7.4f} {:13.3f} {:14.3f}".format(*row))
        ratio = (ours / peaks)[peaks > CROSSED]
        within = np.sum(np.abs(ratio - 1) < WITHIN)
        print(f"{within} of {len(ratio)} within 5 %; all from {min(ratio):.3f} to {max(ratio):.3f}")
        passed &= bool(ratio.min() > 1 - WITHIN)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
