"""Where the growth comes from, and how much noise it takes to add 1 %."""

import math
from operator import sub
from typing import NamedTuple

import numpy as np

from ripplebeam.findings.statistics import Estimate
from validation.paper.plan import LEVELS, SEEDS, SIZES
from validation.paper.results import BySeed, Measure, Results, estimate, paired

TARGET = 0.01


class Threshold(NamedTuple):
    rms: Estimate  # of the noise
    level: str  # the tracked level that it is scaled from


def converged(results: Results, beam: str, measure: Measure) -> BySeed:
    """a of each seed's growth a + b / N with space charge alone, given two sizes or more.

    The scatter of a run goes as 1 / √N, which sets the weights.
    """
    by_size = {size: results.cases(beam, size).values("space_charge", measure) for size in SIZES}
    limit = {}
    for seed in SEEDS:
        if len(sizes := [size for size in SIZES if seed in by_size[size]]) > 1:
            values = [by_size[size][seed] for size in sizes]
            _, limit[seed] = np.polyfit(1 / np.array(sizes), values, 1, w=np.sqrt(sizes))
    return limit


def split(results: Results, measure: Measure) -> dict[str, BySeed]:
    """The growth of the case `both`, at the best size, as a sum of three parts.

    The mismatch, which is a share of the third, follows the total.
    """
    cases = results.best("paper")
    limit = converged(results, "paper", measure)
    matched = converged(results, "matched", measure)
    return {
        "Ripple": cases.effect("ripple_with_space_charge", measure),
        "Numerical heating": paired(sub, cases.values("space_charge", measure), limit),
        "Space charge, with the mismatch": limit,
        "Total": cases.values("both", measure),
        "The mismatch alone": paired(sub, limit, matched),
    }


def added(results: Results, effect: str, measure: Measure) -> dict[str, Estimate]:
    """By noise level, each at its best size."""
    return {at: estimate(results.best("paper", at).effect(effect, measure)) for at in LEVELS}


def threshold(by_level: dict[str, Estimate]) -> Threshold | None:
    """By the square law, from the level whose effect is nearest to the target.

    Only a mean of twice its error or more counts: a smaller one may be the beam's own scatter.
    """
    usable = {
        level: (effect.mean, effect.error)
        for level, effect in by_level.items()
        if effect.mean and effect.error is not None and effect.mean >= 2 * effect.error
    }
    if not usable:
        return None
    level = min(usable, key=lambda level: abs(math.log(usable[level][0] / TARGET)))
    mean, error = usable[level]
    rms = float(level) * math.sqrt(TARGET / mean)
    return Threshold(Estimate(rms, rms * error / mean / 2, by_level[level].n), level)
