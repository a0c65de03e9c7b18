"""The records that exist, and their paired differences, seed by seed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ripplebeam.findings.statistics import EFFECTS, Estimate
from validation.paper.plan import GROUPS, NOISE, SEEDS, SIZES, Run, runs_of
from validation.paper.records import Array, Record, read_record

Measure = Callable[[Record], float]
BySeed = dict[int, float]

_LAST_TURNS = 100  # over which a halo radius, the place of one particle, is averaged


def growth(column: str) -> Measure:
    """From the end of injection to the last turn, as the paper counts it."""
    return lambda record: record.turns[column][-1] / record.turns[column][record.growth_from] - 1


def last(column: str) -> Measure:
    return lambda record: record.turns[column][-1]


def late_mean(column: str) -> Measure:
    return lambda record: record.turns[column][record.growth_from :][-_LAST_TURNS:].mean()


def rms(column: str) -> Measure:
    return lambda record: np.sqrt(np.mean(record.turns[column][record.growth_from :] ** 2))


def paired(combine: Callable[..., float], *series: BySeed) -> BySeed:
    """For the seeds that all series have."""
    seeds = [seed for seed in SEEDS if all(seed in one for one in series)]
    return {seed: combine(*(one[seed] for one in series)) for seed in seeds}


def estimate(values: BySeed) -> Estimate:
    return Estimate.of(list(values.values()))


@dataclass(frozen=True)
class Cases:
    """The four cases of one beam, at one size and with one ripple."""

    size: int
    records: Mapping[str, Mapping[int, Record]]  # by case and seed

    def values(self, case: str, measure: Measure) -> BySeed:
        return {seed: float(measure(record)) for seed, record in self.records[case].items()}

    def effect(self, name: str, measure: Measure) -> BySeed:
        """One of ripplebeam.statistics.EFFECTS."""
        signs = list(EFFECTS[name].values())
        series = (self.values(case, measure) for case in EFFECTS[name])
        return paired(lambda *values: float(np.dot(signs, values)), *series)

    def ratio(self, case: str, other: str, measure: Measure) -> BySeed:
        return paired(lambda a, b: a / b, self.values(case, measure), self.values(other, measure))

    def excess(self, case: str, other: str, measure: Measure) -> BySeed:
        return {seed: ratio - 1 for seed, ratio in self.ratio(case, other, measure).items()}

    def seeds(self, *cases: str) -> list[int]:
        """Those that all these cases have, or all four."""
        return [s for s in SEEDS if all(s in self.records[case] for case in cases or self.records)]

    def turns(self, *cases: str) -> dict[str, dict[str, Array]]:
        """By case and column, each (seeds, rows), for the seeds that these cases share."""
        seeds = self.seeds(*cases)
        return {
            case: {
                column: np.array([self.records[case][seed].turns[column] for seed in seeds])
                for column in self.records[case][seeds[0]].turns
            }
            for case in cases or self.records
        }


@dataclass(frozen=True)
class Results:
    records: Mapping[Run, Record]

    @classmethod
    def read(cls, folder: Path) -> "Results":
        runs = [run for run in runs_of(GROUPS) if (folder / run.file).exists()]
        return cls({run: read_record(folder / run.file) for run in runs})

    def cases(self, beam: str, size: int, ripple: str = NOISE) -> Cases:
        records: dict[str, dict[int, Record]] = {}
        for space_charge in (False, True):
            for own in (None, ripple):
                runs = [Run.of(beam, size, space_charge, own, seed) for seed in SEEDS]
                found = {run.seed: self.records[run] for run in runs if run in self.records}
                records[runs[0].case] = found
        return Cases(size, records)

    def largest(self, beam: str) -> Cases:
        """The largest size with one whole seed."""
        sized = (self.cases(beam, size) for size in SIZES)
        return max(sized, key=lambda cases: (bool(cases.seeds()), cases.size))

    def best(self, beam: str, ripple: str = NOISE) -> Cases:
        """The largest size with an error bar from all four cases, or else with one whole seed."""
        sized = (self.cases(beam, size, ripple) for size in SIZES)
        return max(sized, key=lambda cases: (min(len(cases.seeds()), 2), cases.size))
