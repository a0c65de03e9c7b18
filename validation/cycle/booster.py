"""The Booster's common-mode lines over its whole cycle, and its worst lines by tracking.

    python -m validation.cycle.booster [theory | common | transition]

`common` tracks the worst common-mode line, and `transition` the worst line of all, each with and
without space charge. The lines are raised, and their effects scaled back by the square.
"""

import argparse
from types import SimpleNamespace
from typing import Any

import numpy as np

import ripplebeam
from ripplebeam.analyses.budget.cycle import cycle_of
from ripplebeam.chain import Chain, Chains
from ripplebeam.linear.cycle import Cycle
from ripplebeam.linear.cycle_effects import CycleLines
from ripplebeam.linear.cycle_limits import moments_of
from ripplebeam.terminal.progress import Progress

CURES: dict[str, dict[str, Any]] = {
    "300 Ω across each magnet": {"damping_resistance": 300},
    "100 Ω across each magnet": {"damping_resistance": 100},
    "leads of equal amplitude": {"rebalance_amplitude": 1},
    "leads with no lag": {"rebalance_lag": 1},
    "90 % of mismatch and lag removed": {"rebalance_amplitude": 0.9, "rebalance_lag": 0.9},
}
SMALL = {
    "beam.macroparticles": 1100,
    "small_effects.quiet_start": True,
    "space_charge.model": "quasi_frozen",
    "tracking.kicks_per_turn": 96,
}
RAISED_TO = 0.2  # of growth
SEEDS = 1, 2, 3
LAST = 200  # turns, over which the growth is averaged


def chain_of(settings: dict[str, Any]) -> Chain:
    return Chains(Progress(False))(ripplebeam.load_study("booster_cycle", settings))


def lines_of(cycle: Cycle, mode: str) -> tuple[CycleLines, np.ndarray]:
    """Those of the "common" or the "differential" mode; and their ΔI/I (moments, f, positions)."""
    filtered = [cycle.supplies.at(time).filtered[0] for time in cycle.times]
    frequency = filtered[0].lines.frequency
    currents = np.array([getattr(x, mode) for x in filtered]) * cycle.gains[:, :1, None]
    ripple = np.array([cycle.chain.wired(frequency, x) for x in currents])[..., None]
    return CycleLines(cycle, frequency, np.arange(ripple.shape[2]), ripple), currents


def theory() -> None:
    cycle = cycle_of(chain := chain_of({}), chain.study)
    lines, _ = lines_of(cycle, "common")
    total, moments = lines.growths.total, moments_of(cycle, lines.growths)
    resonances = cycle.machine.loops[0].resonances
    print("Circuit:", *(f"{x.frequency:.0f} Hz ({x.mode})" for x in resonances[:16]))
    for k in np.argsort(-total.max(axis=0))[:6]:
        parts = (f"{total[n, k]:.2e} in {'xyz'[n]} at {moments[n, k] * 1e3:.1f} ms" for n in (0, 2))
        print(f"{lines.frequency[k]:6.0f} Hz:", *parts)
    print("All common-mode lines, x and z:", total.sum(axis=1)[::2])
    print(
        "All differential ones:", lines_of(cycle, "differential")[0].growths.total.sum(axis=1)[::2]
    )
    for name, cure in CURES.items():
        cured = cycle_of(chain := chain_of({"circuit.cure": cure}), chain.study)
        print(f"{name}:", lines_of(cured, "common")[0].growths.total.sum(axis=1)[::2])


def track(mode: str, plane: int, turns: int) -> None:
    """In two phases that are a quarter period apart, each with both signs."""
    chain = chain_of(SMALL | {"tracking.turns": turns})
    cycle = Cycle(chain, float(chain.bunch.rf.times[-1]))
    lines, currents = lines_of(cycle, mode)
    expected = lines.growths.total[plane, row := lines.growths.total[plane].argmax()]
    gain, sizes = np.sqrt(RAISED_TO / expected), np.abs(currents[:, row]).max(axis=1)
    envelope = np.interp(chain.bunch.times, cycle.times, sizes / sizes[0] / cycle.gains[:, 0])
    envelope *= chain.bunch.rf.momentum[0] / chain.bunch.rf.momentum[:-1]
    envelope *= np.clip(np.arange(turns - LAST, -LAST, -1) / 400, 0, 1)  # so the orbit is back
    print(f"{lines.frequency[row]:.0f} Hz, raised {gain:.3g} times. Theory: {expected:.3g}")

    def action(seed: int, space_charge: bool, phase: complex) -> np.ndarray:
        """The normalised one, at injection and over the last turns. Space charge moves action
        from x to y, so that is counted with x."""
        line = lines.frequency[[row]], phase * currents[0, [row]]
        drive: Any = SimpleNamespace(lines=lambda: line, envelope=envelope)
        ripple = chain.ripple_options(seed, gain, drive) if phase else {}
        tracker = chain.bunch.tracker(seed, space_charge, threads=1, **ripple)
        tracker.track(turns)
        record = tracker.record
        centre = record.mean[:, 4:]
        in_z = np.linalg.det(
            record.covariance[11:, 4:, 4:] + (centre[:, None] * centre[..., None])[11:]
        )
        values = np.sqrt(in_z) if plane else (record.action_x + record.action_y)[11:]
        values = values * chain.bunch.rf.momentum[11:] / chain.bunch.rf.momentum[11]
        first = values[0] if plane else record.action_x[11]
        return np.array([first, values[-LAST:].mean(), values[0], record.alive[-1]])

    for space_charge in False, True:
        added = []
        for seed in SEEDS:
            quiet, *driven = (action(seed, space_charge, x) for x in (0, 1, 1j, -1, -1j))
            added.append((np.mean(driven, axis=0)[1] - quiet[1]) / quiet[0] / gain**2)
        error = np.std(added, ddof=1) / np.sqrt(len(added))
        print(
            f"{'With' if space_charge else 'Without'} space charge: {np.mean(added):.3g} ± "
            f"{error:.2g}. With no ripple it grows {quiet[1] / quiet[2]:.3g} times, and keeps "
            f"{quiet[3]:.0f} particles.",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("theory", "common", "transition"))
    part = parser.parse_args().part
    if part in (None, "theory"):
        theory()
    if part in (None, "common"):
        track("common", 0, 1200)
    if part in (None, "transition"):
        track("differential", 2, 10_700)


if __name__ == "__main__":
    main()
