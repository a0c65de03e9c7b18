"""One measured line, set against every candidate: what explains it, and how large that must be.

The errors are the monitors' noise, the beam's own noise, each monitor's gain, and the optics. An
error of focusing kicks the beam in proportion to its offset, so the last is a sum of the ring's
responses to kicks, and is correlated from monitor to monitor.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from beam.arrays import FloatArray, IntArray
from ripplebeam.analyses.diagnose.evidence import FEW_COLUMNS, Hypotheses
from ripplebeam.analyses.diagnose.lines import MeasuredLine
from ripplebeam.analyses.diagnose.model import UNSEEN, BeamModel
from ripplebeam.analyses.diagnose.signals import POSITIONS, SPILL
from ripplebeam.analyses.diagnose.stored import (
    COMMON,
    COMMON_PICKUP,
    EVEN,
    KICK,
    MOST_VOLTS,
    NONE,
    ONE,
    PICKUP,
    RF,
    SCATTER,
    TWO,
)

_NORMAL = 1.96  # standard errors in a 95 % interval
_FLOOR, _FIRST_FLOOR = 0.01, 0.15  # of the rms motion: what else may be wrong at each monitor
_COUPLING = 0.5  # the errors of skew gradients, over those of normal ones
# What is less likely than one supply of the study, in the logarithm of the odds.
_SECOND, _FOREIGN, _OUTLIER = 3.0, 6.0, 5.0
_EXCLUDED = math.log(100)  # the odds against a candidate, from which the data tell it apart
_LARGE = 1e-2  # ΔI/I, beyond which a ripple is ever less likely
_CHANCE, _LEEWAY = 1e-3, 2.0  # of a misfit; and its factor, since the errors are only assumed
_FEWEST_TO_DROP, _DROPPED = 6, 1 / 8  # signals; and the largest share of them
_RUNNERS_UP, _ROUNDS = 3, 8


class Uncertainty(NamedTuple):
    """The rms error of each monitor's gain, and of the β functions, as shares."""

    gain: float
    optics: float


class SizedCandidate(NamedTuple):
    """`size` is in the unit of its `Patterns`, and `low` to `high` is its 95 % interval."""

    candidate: int
    source: int  # from 1
    fits: bool
    probability: float
    share: float  # of the measured pattern's power
    size: complex
    error: float
    low: float
    high: float
    phase_error: float  # rad
    by_offset: bool  # the signals see it only through the beam's unknown offsets in its magnets
    current: complex
    volts: complex
    field: tuple[IntArray, np.ndarray]  # the channels that it drives, and their ΔB/B


@dataclass(frozen=True, eq=False)
class Explanation:
    verdict: str
    candidates: list[SizedCandidate]  # each source's best first; with NONE, the nearest
    fitted: np.ndarray  # (signals,) by the verdict's sources, or by the cause
    share: float
    misfit: float  # for each signal; about 1 or less if the errors are as assumed
    left_out: list[int] = field(default_factory=list)  # signals that disagree with the rest
    cause: str = ""  # with NONE: what does fit
    between: tuple[int, ...] = ()  # the signals on each side of a KICK


class _Choice(NamedTuple):
    """Some hypotheses together."""

    odds: float
    members: tuple[int, ...]
    rest: Hypotheses  # given them
    misfit: float

    @classmethod
    def of(
        cls, odds: float, members: tuple[int, ...], among: Hypotheses, others: bool = False
    ) -> "_Choice":
        """`among` is given all but the first member. `others` is that of `Hypotheses.given`."""
        return cls(odds, members, among.given(members[0], others), among.scores.misfit[members[0]])


class LineFit:
    """The hypotheses are the model's candidates, and after them causes that the study lacks."""

    def __init__(self, model: BeamModel, line: MeasuredLine, errors: Uncertainty) -> None:
        self._model, self._line, self._errors = model, line, errors
        self._patterns = patterns = model.patterns(line.frequency)
        self._count, self._supplies = len(model.signals), len(model.candidates)
        self._known = np.flatnonzero(np.isfinite(line.noise))
        self._is_position = np.isin(model.kinds, POSITIONS)
        self._motion: np.ndarray | None = None  # in all rows, which the errors are those of
        is_common = np.array([x.mode == COMMON for x in model.candidates])
        # Each supply's size for all of its current, or for all the volts that it can have.
        most = np.fmax(np.abs(patterns.current), is_common * np.abs(patterns.volts) / MOST_VOLTS)
        self._largest = 1 / np.fmax(most, 1)
        self._is_unusual = is_common | [x.mode == EVEN for x in model.candidates]
        self._focusing = model.focusing_errors(errors.optics)
        self._doubt, self._phase_doubt = model.spill_doubts(line.frequency)

        sizes, owner = np.abs(patterns.values[self._known]).max(axis=0), patterns.owner
        largest = np.maximum.reduceat(sizes, np.searchsorted(owner, np.arange(self._supplies)))
        self._kept: IntArray = np.flatnonzero((sizes > UNSEEN) & (sizes > 1e-4 * largest[owner]))
        values, owner = patterns.values[:, self._kept], owner[self._kept]
        is_own = patterns.is_own[self._kept]
        # Whether a candidate's own field shows more than its offsets are expected to.
        powers = np.sum(np.abs(values[self._known]) ** 2 / self._level[self._known, None], axis=0)
        own, rest = (np.bincount(owner, powers * x, self._supplies) for x in (is_own, ~is_own))
        self._is_direct = own > rest / 2
        if not line.has_phase:
            self._kept, values, owner, is_own = self._magnitudes(values, owner, is_own)
        self._is_wide = np.bincount(owner, minlength=self._supplies) > FEW_COLUMNS
        self._causes = causes = self._foreign() if line.has_phase else []
        numbers = np.repeat(np.arange(len(causes)), [x[2].shape[1] for x in causes]).astype(int)
        self._values = np.hstack([values, *(columns for *_, columns in causes)])
        self._owner = np.append(owner, self._supplies + numbers)
        self._has_own = np.bincount(owner, is_own, self._supplies + len(causes)) > 0

    def explain(self) -> Explanation:
        """Fit, leave out any monitor that disagrees, work out the errors from that fit, and
        repeat."""
        rows, motion = self._known, None
        for number in range(_ROUNDS):
            self._motion, hypotheses = motion, self._whitened(rows, motion)
            choices = self._choices(hypotheses)
            excess = float(np.clip(min(x.misfit for x in choices) / len(rows), 1, 3))
            room = self._room(len(self._known) - len(rows))
            odd = [
                self._outliers(x, excess, room if x.members else self._room_for_pickup(rows))
                for x in choices
            ]
            best = int(
                np.argmax([x.odds + gain for x, (gain, _) in zip(choices, odd, strict=True)])
            )
            choice, dropped = choices[best], odd[best][1]
            motion = sum(self._parts(hypotheses, choice.members), np.zeros(len(self._values)))
            if (number and not len(dropped)) or number == _ROUNDS - 1:
                break
            rows = np.delete(rows, dropped)
        assert motion is not None
        return self._explanation(hypotheses, choice, rows, motion)

    @cached_property
    def _level(self) -> FloatArray:
        """The noise by which the signals are weighed in a share: alike within one unit."""
        noise, level = self._line.noise, np.ones(self._count)
        units = np.where(self._is_position, "m", self._model.kinds)
        for alike in np.equal.outer(np.unique(units[self._known]), units):
            level[alike] = np.maximum(noise[alike], np.median(noise[alike & np.isfinite(noise)]))
        return level

    def _magnitudes(
        self, values: np.ndarray, owner: IntArray, is_own: np.ndarray
    ) -> tuple[IntArray, np.ndarray, IntArray, np.ndarray]:
        """One column for each candidate, for levels that have no phases."""
        owners, firsts = np.unique(owner, return_index=True)
        squares = np.abs(values) ** 2 * (is_own == self._is_direct[owner])
        merged = np.sqrt(np.add.reduceat(squares, firsts, axis=1)) if len(firsts) else squares
        return self._kept[firsts], merged.astype(complex), owners, self._is_direct[owners]

    def _foreign(self) -> list[tuple[str, tuple[int, ...], np.ndarray]]:
        """Causes that are no supply of the study: each with its signals, and its columns."""
        model, kicks = self._model, self._patterns.kicks
        probes = {probe: k for k, probe in enumerate(model.probes)}
        causes: list[tuple[str, tuple[int, ...], np.ndarray]] = []
        for plane in model.planes:
            rows = sorted(
                (k for k in self._known.tolist() if model.kinds[k] == plane),
                key=lambda k: model.signals[k].place,
            )
            for pair in zip(rows, np.roll(rows, -1).tolist(), strict=True) if rows[3:] else ():
                # Kicks at two monitors add up to any kick between them, as all others see it.
                columns = kicks[:, [probes[model.signals[k].place, plane] for k in pair]]
                causes.append((KICK, pair, columns))
            if rows[3:]:
                ones = np.isin(np.arange(len(kicks)), rows)[:, None] + 0j
                causes.append((COMMON_PICKUP, (), ones))
        if (0, "z") in probes and np.count_nonzero(model.kinds[self._known] == "x") > 3:
            causes.append((RF, (), kicks[:, -1:]))
        return [x for x in causes if np.abs(x[2][self._known]).max() > UNSEEN]

    def _kick_errors(self, motion: np.ndarray) -> FloatArray:
        """The rms kick at each probe from errors of the optics, under this motion in all rows."""
        kicks = self._focusing * np.abs(motion[self._count :]) * self._line.has_phase
        if len(self._model.planes) == 2:
            both = slice(2 * len(self._model.places))
            kicks[both] = np.hypot(
                kicks[both], _COUPLING * kicks[both].reshape(-1, 2)[:, ::-1].ravel()
            )
        return kicks

    def _whitened(self, rows: IntArray, motion: np.ndarray | None) -> Hypotheses:
        """With the errors that some fitted `motion` has. Before any fit, they are generous.

        A gain errs only in phase with the signal. The same is allowed in quadrature, for timing.
        """
        line, (gain, optics) = self._line, self._errors
        power, floor = np.abs(line.amplitude[rows]) ** 2, _FIRST_FLOOR
        correlated = line.shared[rows]
        if motion is not None:
            power, floor = (power + np.abs(motion[rows]) ** 2) / 2, _FLOOR
            floor = floor if line.has_phase else math.hypot(floor, 2 * optics)
            kicks = self._patterns.kicks[rows] * math.sqrt(2) * self._kick_errors(motion)
            correlated = np.hstack([correlated, kicks])
        is_position, is_spill = self._is_position[rows], self._model.kinds[rows] == SPILL
        # A spill alone decides nothing, so its response's doubt then goes straight to the sizes.
        doubt = math.hypot(optics, self._doubt * (len(rows) > 1))
        shares = np.select([is_position, is_spill], [gain, doubt], optics)
        mean = power[is_position].mean() if is_position.any() else 0.0
        own = np.sqrt(line.noise[rows] + 2 * (shares**2 * power + is_position * floor**2 * mean))
        scaled = correlated / own[:, None]
        lower = np.linalg.cholesky(np.eye(len(rows)) + scaled @ scaled.conj().T)
        whitening = linalg.solve_triangular(lower, np.diag(1 / own + 0j), lower=True)
        columns = whitening @ self._values[rows]
        columns[:, ~columns.any(axis=0)] = 1e-30  # only a signal that is left out showed it
        data = whitening @ line.amplitude[rows]
        return Hypotheses(data, columns, self._owner, self._has_own, whitening)

    def _plausible(self, hypotheses: Hypotheses) -> FloatArray:
        """The evidence for each supply, or −∞ if it would need more ripple than it can have."""
        evidence, _, size, _ = (x[: self._supplies] for x in hypotheses.scores)
        return np.where(size < self._largest, evidence, -np.inf)

    def _ranks(self, hypotheses: Hypotheses) -> FloatArray:
        """The same, with a mild preference for less ripple, and for the differential mode."""
        size = hypotheses.scores.size[: self._supplies] / self._largest + 1e-30
        against = np.log(size) / 2 + 2 * np.log1p(size / _LARGE) + self._is_unusual
        return self._plausible(hypotheses) - against

    def _choices(self, hypotheses: Hypotheses) -> list[_Choice]:
        """No source, and the best of each kind of explanation, with its odds against none."""
        # Once a monitor is left out, its own fault may be all that there is.
        is_whole = len(hypotheses.data) == len(self._known)
        choices = [
            _Choice(
                -_FOREIGN if is_whole else _OUTLIER,
                (),
                hypotheses,
                np.vdot(hypotheses.data, hypotheses.data).real,
            )
        ]
        kinds = np.array([kind for kind, *_ in self._causes])
        for kind in np.unique(kinds):
            members = self._supplies + np.flatnonzero(kinds == kind)
            evidence = hypotheses.scores.evidence[members]
            best, odds = int(members[evidence.argmax()]), _log_mean(evidence) - _FOREIGN
            choices.append(_Choice.of(odds, (best,), hypotheses))
        supplies = hypotheses.among_first(self._supplies)
        choices += self._of_supplies(supplies, np.zeros(self._supplies))
        # Many offsets can absorb a dead monitor, and so hide the supply that fits without it.
        if any(k < self._supplies and self._is_wide[k] for x in choices for k in x.members):
            choices += self._of_supplies(supplies, np.where(self._is_wide, -np.inf, 0))
        return choices

    def _of_supplies(self, supplies: Hypotheses, barred: FloatArray) -> list[_Choice]:
        """The best one, and the best pair if it may be better. `barred` is 0 or −∞ for each."""
        if np.isneginf(plausible := self._plausible(supplies) + barred).all():
            return []
        best = int((self._ranks(supplies) + barred).argmax())
        single = _Choice.of(_log_mean(plausible), (best,), supplies, True)
        may_be_two = self._line.has_phase and len(supplies.data) > 3
        # The best single supply may only resemble a pair, and then leaves nothing like a second.
        is_poor = single.misfit > len(supplies.data) + _SECOND
        if not (may_be_two and (is_poor or self._plausible(single.rest).max() > _SECOND)):
            return [single]
        starts = sorted({best, supplies.half_of_best_pair()})
        pairs = [self._pair(supplies, first, barred) for first in starts]
        return [max(pairs, key=lambda pair: pair.odds), single]

    def _pair(self, supplies: Hypotheses, first: int, barred: FloatArray) -> _Choice:
        """The best second source beside the `first`, and then the best first one beside that."""
        second = int((self._ranks(supplies.given(first)) + barred).argmax())
        if self._is_wide[second]:  # as given, each of its offsets could have a phase of its own
            second = first
        rest = supplies.given(second)
        if np.isneginf(plausible := self._plausible(rest) + barred).all():
            return _Choice.of(-np.inf, (second,), supplies)
        first, count = int((self._ranks(rest) + barred).argmax()), np.isfinite(plausible).sum()
        odds = supplies.scores.evidence[second] - math.log(count) + _log_mean(plausible) - _SECOND
        odds = -np.inf if first == second else odds
        return _Choice.of(float(odds), (first, second), rest)

    def _room(self, dropped: int) -> int:
        """How many more signals may be left out."""
        count = len(self._known)
        return max(int(_DROPPED * count), 1) * (count >= _FEWEST_TO_DROP) - dropped

    def _room_for_pickup(self, rows: IntArray) -> int:
        dropped = len(self._known) - len(rows)
        return max(self._room(dropped), int(not dropped and self._is_position[rows].sum() > 1))

    def _outliers(self, choice: _Choice, excess: float, room: int) -> tuple[float, IntArray]:
        """The odds that leaving out the worst signal adds, and those that are nearly as bad."""
        squares = choice.rest.outliers
        gains = squares / excess - np.log1p(squares) - 1 - math.log(len(squares)) - _OUTLIER
        worst = np.argsort(-squares)[: max(room, 0)]
        worst = worst[(gains[worst] > 0) & (squares[worst] > squares.max() / 2)]
        return (float(gains.max() * excess) if len(worst) else 0.0), worst

    def _parts(self, hypotheses: Hypotheses, members: tuple[int, ...]) -> list[np.ndarray]:
        """The motion in all rows of each of some hypotheses, which are fitted together."""
        beside = zip(members, _beside_each_other(hypotheses, members), strict=True)
        parts = [self._values[:, x.of(member)] @ x.solved(member)[0] for member, x in beside]
        if len(parts) == 1:  # on a resonance, the errors leave its size to the plain fit
            rows, level = self._known, self._level[self._known]
            weighted = parts[0][rows].conj() / level
            factor = weighted @ self._line.amplitude[rows] / (weighted @ parts[0][rows] + 1e-300)
            parts[0] = parts[0] * factor if abs(factor) > 1.2 else parts[0]
        return parts

    def _share(self, rows: IntArray, fitted: np.ndarray) -> float:
        """Of the line's power in these signals, without that of their noise."""
        data, level = self._line.amplitude[rows], self._level[rows]
        whole, left = (np.sum(np.abs(x) ** 2 / level) for x in (data, data - fitted[rows]))
        noise = min(np.sum(self._line.noise[rows] / level) * (1 - 1 / len(rows)), left)
        return float(np.clip((whole - left) / (whole - noise + 1e-300), 0, 1))

    def _explanation(
        self, hypotheses: Hypotheses, choice: _Choice, rows: IntArray, motion: np.ndarray
    ) -> Explanation:
        count, members, fitted = len(rows), choice.members, motion[: self._count]
        left_out, misfit = np.setdiff1d(self._known, rows).tolist(), choice.misfit / count
        fits = choice.misfit < _LEEWAY * special.gammainccinv(count, _CHANCE)
        # Scatter needs no monitor to be left out.
        odds = choice.odds - len(left_out) * (_OUTLIER + math.log(count))
        fits &= not members or odds > _scatter(hypotheses.data) - _FOREIGN
        supplies, excess = hypotheses.among_first(self._supplies), max(misfit, 1.0)
        share = self._share(rows, fitted)
        if fits and members and members[0] < self._supplies:
            groups = self._sources(supplies, members, rows, excess)
            ranked = [x[0] for x in groups] + [x for group in groups for x in group[1:]]
            ranked.sort(key=lambda x: not x.fits)
            verdict = ONE if len(members) == 1 else TWO
            return Explanation(verdict, ranked, fitted, share, misfit, left_out)
        nearest = np.argsort(-self._plausible(supplies))[:1]
        sized = [
            self._sized(supplies, int(k), rows, 1.0, None)._replace(fits=False)
            for k in nearest[np.isfinite(self._plausible(supplies)[nearest])]
            if members
        ]
        if fits and members:
            cause, between, _ = self._causes[members[0] - self._supplies]
            return Explanation(NONE, sized, fitted, share, misfit, left_out, cause, between)
        if fits and left_out:
            return Explanation(NONE, [], fitted, 0.0, misfit, left_out, PICKUP)
        return Explanation(NONE, sized, 0 * fitted, 0.0, misfit, [], SCATTER)

    def _sources(
        self, supplies: Hypotheses, members: tuple[int, ...], rows: IntArray, excess: float
    ) -> list[list[SizedCandidate]]:
        """For each source, the stronger first: the candidates that fit it, and then a few more."""
        parts, level = self._parts(supplies, members), self._level[rows]
        order = np.argsort([-np.sum(np.abs(x[rows]) ** 2 / level) for x in parts])
        beside, groups = _beside_each_other(supplies, members), []
        for source, k in enumerate(order, 1):
            evidence, ranks = self._plausible(beside[k]), self._ranks(beside[k])
            ranks += evidence.clip(-1e30) * (1 / excess - 1)
            fits = evidence >= evidence.max() - _EXCLUDED * excess
            chances = special.softmax(ranks)
            # Equal candidates stay in the order of the study.
            ranked = np.lexsort([-ranks.round(2), ~fits])[: fits.sum() + _RUNNERS_UP]
            ranked = ranked[fits[ranked] | (evidence[ranked] > 0)]
            other = parts[1 - k] if len(parts) > 1 else None
            groups.append(
                [
                    self._sized(beside[k], int(x), rows, excess, other)._replace(
                        source=source, fits=bool(fits[x]), probability=float(chances[x])
                    )
                    for x in ranked[np.isfinite(evidence[ranked])]
                    if other is None or x != members[1 - k]
                ]
            )
        return groups

    def _sized(
        self,
        hypotheses: Hypotheses,
        candidate: int,
        rows: IntArray,
        excess: float,
        other: np.ndarray | None,
    ) -> SizedCandidate:
        """`other` is the motion of a second source."""
        columns, is_direct = hypotheses.of(candidate), bool(self._is_direct[candidate])
        block, patterns = hypotheses.columns[:, columns], self._patterns
        weights, covariance = hypotheses.solved(candidate, is_direct)
        motion = self._values[:, columns] @ weights
        if is_direct:
            size, variance = complex(weights[0]), covariance[0, 0].real / 2
            if other is None and self._motion is not None:
                # The optics' errors are those of this candidate's orbit, and not of the best's.
                reading = covariance[0] @ block.conj().T @ hypotheses.whitening
                gains = np.abs(reading @ patterns.kicks[rows]) ** 2
                own, best = (gains @ self._kick_errors(x) ** 2 for x in (motion, self._motion))
                variance = max(variance - best, 0) + own
            error = math.sqrt(excess * variance)
            low, high = max(abs(size) - _NORMAL * error, 0), abs(size) + _NORMAL * error
        else:
            # The offsets are real, so they leave the phase open by 180°. Few are hard to guess.
            phase = np.exp(0.5j * np.angle(np.sum(weights**2)))
            size = complex(hypotheses.scores.size[candidate] * phase)
            scale = hypotheses.scores.scale[candidate]
            offsets = max(len(weights) - np.trace(covariance).real / scale**2, 1.0)
            low, high = abs(size) * np.sqrt(offsets / special.chdtri(offsets, [0.025, 0.975]))
            error = abs(size) * math.sqrt(excess / 2) / np.linalg.norm(block @ weights)
        phase_error = min(error / (abs(size) + 1e-300), math.pi)
        if len(rows) == 1:
            doubt = self._doubt
            low, high = low * math.exp(-_NORMAL * doubt), high * math.exp(_NORMAL * doubt)
            error = math.hypot(error, doubt * abs(size))
            phase_error = math.hypot(phase_error, self._phase_doubt)
        if not is_direct:
            error = math.hypot(error, abs(size) / math.sqrt(2 * offsets))
        share = self._share(rows, motion if other is None else motion + other)
        if other is not None:
            own, its = (np.sum(np.abs(x[rows]) ** 2 / self._level[rows]) for x in (motion, other))
            share *= own / (own + its)
        drives = np.zeros(patterns.values.shape[1], complex)
        drives[self._kept[columns]] = weights
        drives[(patterns.owner == candidate) & patterns.is_own] = size
        channels = np.flatnonzero(fields := patterns.fields @ drives)
        return SizedCandidate(
            *(candidate, 1, True, 0.0, share, size, error, low, high, phase_error, not is_direct),
            patterns.current[candidate],
            patterns.volts[candidate],
            (channels, fields[channels]),
        )


def _beside_each_other(hypotheses: Hypotheses, members: tuple[int, ...]) -> list[Hypotheses]:
    """For each of one or two members, the hypotheses given the other."""
    if len(members) < 2:
        return [hypotheses] * len(members)
    return [hypotheses.given(other) for other in reversed(members)]


def _scatter(data: np.ndarray) -> float:
    """The evidence that each signal has an amplitude of its own, in one phase or in any."""
    turned = data * np.exp(-0.5j * np.angle(np.sum(data**2)))
    power = np.maximum(2 * np.mean(np.square([turned.real, turned.imag]), axis=1), 1)
    return float(len(data) * np.sum(power - 1 - np.log(power)) / 2) or -math.inf


def _log_mean(evidence: FloatArray) -> float:
    """The evidence for one of some hypotheses, which were all as likely."""
    possible = evidence[np.isfinite(evidence)]
    return float(special.logsumexp(possible) - math.log(len(possible)))
