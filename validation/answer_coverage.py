"""Whether the intervals of a run's answer cover the truth: python -m validation.answer_coverage

A small study is repeated with all of the variance reduction, each time on seeds of its own. The
truth is a long plain run, of random particles at the true level of ripple. Its action in x scatters
mostly with the orbit that each draw has moved. So that draw's linear response is taken off, and
the mean response to many others is put back: an error of that theory cancels between the two.
"""

import argparse
import sys

import numpy as np
from scipy import stats

import ripplebeam
from beam.theory.offsets import BatchCentroids, turn_kicks
from ripplebeam.analyses.run.answer import ANSWERS, PairedRuns, Turns
from ripplebeam.statistics import CONFIDENCE, Estimate

SEEDS, BATCH = 8, 250  # of a repeat, and of each part of the plain run
STUDY = {
    "cases": ["space_charge", "both"],
    "noise.rms": 2.2e-4,
    "beam.macroparticles": 1100,
    "tracking.turns": 50,
    "tracking.kicks_per_turn": 72,
    "space_charge.grid": [32, 32],
    "space_charge.bins": 16,
    "diagnostics.snapshots": 2,
}
PLAIN = {"small_effects.choose_gains": False, "small_effects.quiet_start": False}
FIRST_PLAIN, MORE_DRAWS = 1_000_000, 10  # the second is times the plain seeds
TUNES = {"x": 6.7, "y": 6.8}
FALSE_ALARM = 0.01  # of each check


def action_trend(driven: Turns, control: Turns, name: str, first: int) -> np.ndarray:
    """By seed: the rise of a parabola through the added action, beside its beat at the tune."""
    added = (driven[name] - control[name])[:, first:] / control[name][:, [first]]
    turns = np.arange(added.shape[1])
    share, phase = turns / turns[-1], 2 * np.pi * TUNES[name[-1]] * turns
    beats = [wave(phase) * size for wave in (np.cos, np.sin) for size in (1, share)]
    fit = np.linalg.lstsq(np.transpose([share, share**2, share**0, *beats]), added.T)[0]
    return fit[0] + fit[1]


def linear_trends(seeds: range, first: int) -> np.ndarray:
    """`action_trend` of x by linear theory, for the ripple of each seed."""
    chain = ripplebeam.machine("quick", STUDY | PLAIN).chain
    response, bunch = chain.response(), chain.bunch

    def centroid(seed: int) -> np.ndarray:
        kicks = [turn_kicks(response, chain.ripple_table(seed)[:])]
        tunes = np.array(response.tunes[:2])
        batches = BatchCentroids(lambda: iter(kicks), tunes, bunch.injection_turns, bunch.recorded)
        return batches.at(1.0).centroid[:, 0] / bunch.sizes.emittance_x

    added = np.array([centroid(seed) for seed in seeds])
    return action_trend({"action_x": 1 + added}, {"action_x": 1 + 0 * added}, "action_x", first)


def plain_values(seeds: int, threads: int | None) -> dict[str, Estimate]:
    values: dict[str, list[float]] = {name: [] for name in ANSWERS}
    for first in range(0, seeds, BATCH):
        settings = STUDY | PLAIN | {"seed": FIRST_PLAIN + first, "seeds": min(BATCH, seeds - first)}
        result = ripplebeam.run("quick", settings, threads=threads, progress=False)
        turns, start = result.turns, result.arrays["growth_from"]
        for name in ANSWERS:
            pair = turns["both"], turns["space_charge"]
            if name.startswith("action"):
                values[name] += list(action_trend(*pair, name, start))
            else:
                values[name] += list(PairedRuns(*pair, start).added_growth(name))
        print(f"{first + settings['seeds']} plain seeds", file=sys.stderr)
    plain = {name: Estimate.of(np.array(found)) for name, found in values.items()}
    print(f"Action x, as tracked: {plain['action_x']}", file=sys.stderr)
    linear = linear_trends(range(FIRST_PLAIN, FIRST_PLAIN + (1 + MORE_DRAWS) * seeds), start)
    rest, mean = Estimate.of(values["action_x"] - linear[:seeds]), Estimate.of(linear[seeds:])
    action = Estimate(rest.mean + mean.mean, np.hypot(rest.error, mean.error), seeds)
    return plain | {"action_x": action}


def repeat(index: int, threads: int | None) -> dict[str, Estimate]:
    settings = STUDY | {"seed": 1 + SEEDS * index, "seeds": SEEDS}
    result = ripplebeam.run("quick", settings, threads=threads, progress=False)
    print(f"Repeat {index + 1}: gain {result.arrays['answer']['gain']:.2f}", file=sys.stderr)
    return result.answer


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--plain-seeds", type=int, default=2000)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    count = arguments.repeats
    repeats = [repeat(index, arguments.threads) for index in range(count)]
    plain = plain_values(arguments.plain_seeds, arguments.threads)

    print("| Answer | Plain run | Mean of the repeats | Their scatter | Stated error | Covered |")
    print("|---" * 6 + "|")
    missed = False
    for name, truth in plain.items():
        found = [one[name] for one in repeats]
        means, errors = np.array([(one.mean, one.error) for one in found]).T
        pooled = Estimate.of(means)
        covered = sum(abs(one.mean - truth.mean) <= one.half_width for one in found)
        print(
            f"| {name} | {truth} | {pooled} | {100 * means.std(ddof=1):.3f} % "
            f"| {100 * np.sqrt(np.mean(errors**2)):.3f} % | {covered} of {count} |"
        )
        bias = abs(pooled.mean - truth.mean) / np.hypot(pooled.error, truth.error)
        missed |= bool(bias > stats.norm.isf(FALSE_ALARM / 2))
        missed |= bool(stats.binom.cdf(covered, count, CONFIDENCE) < FALSE_ALARM)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
