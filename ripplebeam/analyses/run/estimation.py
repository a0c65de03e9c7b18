"""A run's answer, with as little scatter as the tracking allows. docs/run.md has the method."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.run.answer import PLANES, PairedRuns, SeedValues, Turns
from ripplebeam.analyses.run.control_variates import Foreseen, corrected
from ripplebeam.analyses.run.ensemble import HELD, Ensemble, Prediction
from ripplebeam.analyses.run.raised import (
    SURE,
    RaisedRuns,
    at_chosen_gains,
    at_given_gains,
    stacked,
)
from ripplebeam.analyses.run.square_law import TOLERANCE, slope, square_laws
from ripplebeam.chain import Chain
from ripplebeam.jobs.cost import Rates, cost
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.session import Session
from ripplebeam.statistics import EFFECTS, Estimate, main_effect
from ripplebeam.study.model import Study

# These prices set how many realisations theory ranks, and so are part of the method: a change moves
# the answer within its error, and a checkpoint's picks would no longer fit. They follow no timing.
_SHARE = 0.2  # of the price of tracking one case
_DRAW, _SAMPLE = 5e-3, 3e-7  # for one realisation, and for each of its values
_PRICES = Rates(
    turn=5e-4,
    particle_turn=3e-7,
    particle_kick={"pic": 5e-9, "frozen": 7e-9, "quasi_frozen": 9e-9},
    solve=3e-5,
    cell=0.0,
    double=1.0,
)
_PER_SEED, _MOST_DRAWS = 4, 2000
_FOR_MEANS = 3  # times the realisations that are ranked, at most


class _Measure(NamedTuple):
    """What ripple adds to the emittance or the action: by the end of injection, later, or both."""

    diagnostic: str
    at_injection: bool
    later: bool


_MEASURES = {
    "emittance": _Measure("emittance", False, True),
    "action": _Measure("action", False, True),
    "injection": _Measure("emittance", True, False),
    "cost": _Measure("action", True, False),
    "harm": _Measure("action", True, True),
}


@dataclass(frozen=True, eq=False)
class _Levels:
    """Beams at some gains, the true level first. Rows go over the seeds, once or several times."""

    gains: FloatArray
    runs: list[PairedRuns]
    jobs: list[list[Job]]
    ensemble: Ensemble
    draws: Sequence[Prediction]  # of many realisations, at the true level
    seeds: int

    def added(self, measure: _Measure, plane: str) -> SeedValues:
        """At the true level."""
        k, name = PLANES.index(plane), f"{measure.diagnostic}_{plane}"
        is_action = measure.diagnostic == "action"
        # Where the run ends with its injection, all of it counts as later.
        holds_injection = measure.at_injection if self.ensemble.first else measure.later

        def tracked(runs: PairedRuns) -> FloatArray:
            parts = (runs.at_injection, measure.at_injection), (runs.added_growth, measure.later)
            return np.sum([part(name) for part, counts in parts if counts], axis=0)

        def foreseen(theory: Prediction) -> list[float]:
            once = theory.injection[k] + is_action * theory.swing_left[k]
            later = is_action * theory.centroid_growth[k]
            tilts = theory.tilts[:, k] if measure == _MEASURES["emittance"] else ()
            own = holds_injection * once + measure.later * later
            return [own, *theory.parts[:2], theory.parts.sum(), *tilts]

        def of_job(job: Job) -> FloatArray:
            theory = self.ensemble.prediction(job.seed_of_ripple, job.gain)
            return job.gain**2 * np.array(foreseen(theory))

        levels = np.array([[of_job(job) for job in jobs] for jobs in self.jobs])
        theory = Foreseen(
            slope(self.gains, levels.swapaxes(0, 1)),
            np.array([foreseen(draw) for draw in self.draws]),
        )
        values = slope(self.gains, np.array([tracked(runs) for runs in self.runs]))
        if self.jobs[-1][0].ripple_seed is None:
            return corrected(values, theory, self.seeds)
        chances = (self.gains[-1] / [job.gain for job in self.jobs[-1]]) ** 2
        return corrected(values, theory, self.seeds, self.ensemble.count, chances)


def work_out_answer(
    session: Session, study: Study, tracked: dict[Job, Tracked], stored: Mapping[str, Any]
) -> dict[str, Any] | None:
    """The stored arrays of the answer. Jobs at chosen gains are added to `tracked`."""
    if (effect := main_effect(study.cases)) is None:
        return None
    control_case, case = (name for name in study.cases if name in EFFECTS[effect])
    seeds = range(study.seed, study.seed + study.seeds)
    driven, control = ([Job(study, name, seed) for seed in seeds] for name in (case, control_case))
    chain = session.chain(study)
    first = tracked[control[0]].growth_from
    ensemble = Ensemble(chain, _realisations(chain, driven), stored["theory"], first)
    with_ripple, without = (stacked([tracked[job].turns for job in x]) for x in (driven, control))
    true = PairedRuns(with_ripple, without, first)

    draws, count = [], max(min(_FOR_MEANS * ensemble.count, _most_draws(study)), ensemble.count)
    session.progress.stage("Applying linear theory to many realisations", count)
    for index in range(count):
        draws.append(ensemble.prediction(ensemble.seed(index)))
        session.progress.advance(1)

    @cache
    def record(job: Job) -> Turns:
        return ensemble.about_moved_orbit(tracked[job].turns, job.seed_of_ripple, job.gain)

    def levels(raised: RaisedRuns) -> _Levels:
        rows = max(map(len, (driven, *raised.jobs)))
        without, *jobs = (x * (rows // len(x)) for x in (control, driven, *raised.jobs))
        base = stacked([tracked[job].turns for job in without])
        runs = [PairedRuns(stacked([record(job) for job in x]), base, first) for x in jobs]
        return _Levels(np.array([1.0, *raised.gains]), runs, jobs, ensemble, draws, len(driven))

    chosen = None
    if study.small_effects.gains:
        chosen = at_given_gains(ensemble, driven, square_laws(stored["gains"])[effect])
    elif study.small_effects.choose_gains:
        chosen = at_chosen_gains(session, ensemble, driven, tracked, true)
    plain = levels(RaisedRuns("untested"))
    raised = levels(chosen) if chosen else plain
    if chosen and any(_contradicted(raised, true, plane) for plane in chosen.planes):
        chosen, raised = RaisedRuns("fails"), plain
    planes = chosen.planes if chosen else ()
    return {
        f"{name}_{plane}": (raised if plane in planes else plain).added(measure, plane)._asdict()
        for name, measure in _MEASURES.items()
        for plane in PLANES
    } | {
        "draws": len(draws),
        "gain": float(raised.gains[-1]),
        "lowest_gain": float(raised.gains[:2][-1]),
        "square_law": chosen.verdict if chosen else None,
        "scaled_planes": "".join(planes),
    }


def _most_draws(study: Study) -> int:
    return min(_MOST_DRAWS, HELD // study.tracking.turns)


def _realisations(chain: Chain, jobs: list[Job]) -> int:
    samples = chain.study.tracking.turns * len(chain.wiring.magnets)
    affordable = _SHARE * sum(cost(job, _PRICES) for job in jobs) / (_DRAW + _SAMPLE * samples)
    return int(max(min(affordable, _most_draws(chain.study)), _PER_SEED * len(jobs)))


def _contradicted(raised: _Levels, true: PairedRuns, plane: str) -> bool:
    """Whether tracking at the true level rules out the effect that was scaled back to it."""
    from scipy.special import stdtrit

    scaled = raised.added(_MEASURES["emittance"], plane).estimate
    plain = Estimate.of(true.added_growth(f"emittance_{plane}"))
    if scaled.mean is None or plain.mean is None or scaled.error is None or plain.error is None:
        return False
    width = stdtrit(plain.n - 1, (1 + SURE) / 2) * math.hypot(scaled.error, plain.error)
    return bool(abs(scaled.mean - plain.mean) > max(width, TOLERANCE * abs(scaled.mean)))
