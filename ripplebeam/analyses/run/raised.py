"""Ripple raised above its true level, and where its effect may be scaled back by the square."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.run.answer import PLANES, PairedRuns, Turns
from ripplebeam.analyses.run.ensemble import Ensemble
from ripplebeam.analyses.run.square_law import SPAN, SquareLaw, Verdict, hides_growth, verdict_on
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.session import Session
from ripplebeam.statistics import Estimate

SURE = 0.999  # before chosen gains count as too high: a false alarm would cost the answer
_FURTHER = 3.0  # between the gains below the first two
_NEAR_TRUE = 1.5  # a gain from which it is not worth going lower
_VISIBLE = 3.0  # standard errors of the true level's tracking: an effect that would show there
_PICKS = 3  # realisations for each seed at the highest gain, whose scatter is most of the answer's


@dataclass(frozen=True, eq=False)
class RaisedRuns:
    """Each seed's beam at rising gains, and the planes in which those may be scaled back."""

    verdict: Verdict
    planes: tuple[str, ...] = ()
    gains: Sequence[float] = ()  # above the true level, and nominal where each job has its own
    jobs: Sequence[list[Job]] = ()  # for each gain: over the seeds, once or several times


def stacked(seeds: Sequence[Turns]) -> Turns:
    return {name: np.array([seed[name] for seed in seeds]) for name in seeds[0]}


def at_given_gains(
    ensemble: Ensemble, driven: list[Job], laws: Mapping[str, SquareLaw]
) -> RaisedRuns:
    """Up to the highest gain at which the square law fails in neither plane."""
    if any(law.verdict == "fails" for law in laws.values()):
        return RaisedRuns("fails")
    gains = min((law.gains for law in laws.values()), key=len)
    planes = tuple(plane for plane, law in laws.items() if law.verdict == "holds")
    if not planes:
        return RaisedRuns("untested")
    if ensemble.stays_in_footprint(gains[-1], driven[0].has_space_charge):
        planes = PLANES
    jobs = [[replace(job, gain=gain) for job in driven] for gain in gains]
    return RaisedRuns("holds", planes, gains, jobs)


def at_chosen_gains(
    session: Session,
    ensemble: Ensemble,
    driven: list[Job],
    tracked: dict[Job, Tracked],
    true: PairedRuns,
    most: float = 1.0,
) -> RaisedRuns | None:
    """None where no gain would help. The jobs are added to `tracked`.

    The gains go down from the share `most` of the chosen one, for as long as a lower one can still
    test the law.
    """

    def choose() -> dict[str, list[float]] | None:
        if (gains := ensemble.gains()) is None:
            return None
        streams = [np.random.default_rng([job.seed, ensemble.count]) for job in driven]
        picks = [int(rng.choice(ensemble.count, p=ensemble.chances)) for rng in streams * _PICKS]
        return {"picks": [*picks], "gains": gains[picks].tolist()}

    def raised(share: float) -> list[Job]:
        return [
            replace(job, gain=share * gain, ripple_seed=ensemble.seed(pick))
            for job, gain, pick in zip(cycle(driven), top.tolist(), picks)
        ]

    def track(shares: list[float]) -> list[Turns]:
        """Each seed's first pick, which is enough to test the law."""
        levels = [raised(share)[: len(driven)] for share in shares]
        tracked.update(session.track(job for level in levels for job in level))
        return [stacked([tracked[job].turns for job in level]) for level in levels]

    if not (chosen := session.remember("chosen gains", choose)):
        return None
    if isinstance(chosen, list):  # an earlier release's two gains, too near to show the law
        return RaisedRuns("untested")
    picks, top = chosen["picks"], np.array(chosen["gains"])
    gain = ensemble.nominal(picks, top)
    session.progress.note(
        f"The effect is small: tracking it again at about {most * gain:.2g} times the ripple."
    )
    turns, true_level = track(shares := [most / SPAN, most]), 1 / float(np.median(top))
    while shares[0] > _NEAR_TRUE * true_level:
        lower = max(shares[0] / _FURTHER, true_level)
        if _lawful_levels(shares, turns, true) and not _is_visible(
            turns[0], lower / shares[0], true
        ):
            break
        shares, turns = [lower, *shares], track([lower]) + turns
    if not (count := _lawful_levels(shares, turns, true)):
        return RaisedRuns("fails")
    shares, turns = shares[:count], turns[:count]

    growth, mean = (_verdicts(shares, x) for x in _measures(turns, true))
    planes = tuple(plane for plane, law in zip(PLANES, growth, strict=True) if law == "holds")
    is_smooth = ensemble.stays_in_footprint(shares[-1] / true_level, driven[0].has_space_charge)
    if is_smooth and "holds" in growth + mean:
        planes = PLANES
    if not planes:
        return RaisedRuns("untested")
    tracked.update(session.track(highest := raised(shares[-1])))
    lost = np.array([tracked[job].lost for job in highest]) - true.control["lost"][:, -1].mean()
    if hides_growth(_measures(turns, true)[0, :, -1], lost):  # in a pick that the tests did not see
        if (most := shares[-1] / SPAN) < SPAN * true_level:
            return RaisedRuns("fails")
        return at_chosen_gains(session, ensemble, driven, tracked, true, most)
    jobs = [*(raised(share)[: len(driven)] for share in shares[:-1]), highest]
    return RaisedRuns("holds", planes, [x * gain for x in shares], jobs)


def _measures(turns: list[Turns], true: PairedRuns) -> FloatArray:
    """(2, planes, levels, seeds): the growth that ripple adds, and the mean over all turns of the
    emittance that it adds. The second scatters far less, and so tests the law more sharply."""
    pairs, names = [true._replace(driven=level) for level in turns], ("emittance_x", "emittance_y")
    return np.array(
        [
            [[measure(pair, name) for pair in pairs] for name in names]
            for measure in (PairedRuns.added_growth, PairedRuns.mean_added)
        ]
    )


def _verdicts(shares: list[float], planes: FloatArray) -> list[Verdict]:
    return [verdict_on(np.array(shares), plane, SURE) for plane in planes]


def _lawful_levels(shares: list[float], turns: list[Turns], true: PairedRuns) -> int:
    """How many of the lowest agree with a square and lose too little to matter; 0 if no two do."""
    growth, mean = _measures(turns, true)
    for count in range(len(shares), 1, -1):
        lost = turns[count - 1]["lost"][:, -1] - true.control["lost"][:, -1]
        verdicts = _verdicts(shares[:count], np.vstack([growth, mean])[:, :count])
        if "fails" not in verdicts and not hides_growth(growth[:, count - 1], lost):
            return count
    return 0


def _is_visible(level: Turns, share: float, true: PairedRuns) -> bool:
    """Whether that share of this level's gain would, by the square, stand out of the scatter."""
    for name in "emittance_x", "emittance_y":
        effect = Estimate.of(true._replace(driven=level).added_growth(name))
        scatter = Estimate.of(true.added_growth(name)).error
        if effect.resolved and share**2 * abs(effect.mean or 0) > _VISIBLE * (scatter or np.inf):
            return True
    return False
