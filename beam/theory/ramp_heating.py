"""How ripple heats a beam over its cycle: `absorption.py` and `heating.py` for a ramp.

H is that of the stored beam at a few moments, and W is that of `crossing.py`. The passes of one
resonance over a line may be in phase, so their amplitudes add. In z, the spread of the synchrotron
tunes makes them forget their phases. Growth is that of the normalised action.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import integrate

from beam.arrays import DELTA, FloatArray, IntArray
from beam.optics.twiss import start_dispersion
from beam.theory.crossing import Crossing, Sideband
from beam.theory.drives import QUADRATURE, BetatronDrive, whole_drives
from beam.theory.forms import Amplitude, Remembered, squared, widths
from beam.theory.history import History
from beam.theory.response import Response
from beam.theory.satellites import SIGNALS, betatron_tones, bunch_tones

_HARMLESS = 1e-7  # of growth, from 10 % of ΔI/I on the resonance: such a drive is left out
_FELT = 0.3  # turns of phase that a tune shift makes: a smaller one moves nothing, as in a store
_NEAR = 4  # rms spreads of the tunes, and synchrotron tunes, within which its satellites lie
_CENTRE = "Qx", "Qy"  # the resonances of the beam's centre
_FORM = np.kron(np.eye(3), [[0.0, 1.0], [-1.0, 0.0]])

# ΔB/B (lines, columns, sources) at one of the moments, by its index, for some of the lines.
MomentRipple = Callable[[int, IntArray], np.ndarray]
Shape = Callable[[FloatArray], FloatArray]  # from signed frequencies to (frequencies, signals)


class Absorbed(NamedTuple):
    """What lines add through one resonance, before its `factors`. Sources with the complex factors
    x add xᴴ `form` x at most. `start` and `steps` share out a bound on that for |x| = 1."""

    form: np.ndarray  # (lines, sources, sources)
    start: FloatArray  # (lines,)
    steps: FloatArray  # (lines, steps of the history)


class _Pass(NamedTuple):
    rows: IntArray
    form: np.ndarray
    steps: slice | None  # None for the start
    profile: FloatArray  # (rows, steps)


class RampHeating:
    """One resonance over a `history`. `drives` are those of the `responses`, which hold at its rows
    `moments`. `factors` take what it absorbs to the growth in x, y and z."""

    def __init__(
        self,
        history: History,
        moments: IntArray,
        responses: Sequence[Response],
        drives: Sequence[BetatronDrive | None],
        arrival: bool,
    ) -> None:
        self._history, self._moments = history, moments
        self._drives = [drive and _by_signal(drive) for drive in drives]
        self._synchrotron_tunes = [response.tunes[2] for response in responses]
        known = {k: drive for k, drive in zip(moments, drives, strict=True) if drive}
        first = next(iter(known.values()))
        self.name, self._is_bunch = first.name, first.orders == (0, 0)
        self._order = sum(map(abs, first.orders))
        self._delays, self._slips = responses[0].delays, history.slips * arrival
        slopes = [np.dot(first.orders, (x.optics.dqx, x.optics.dqy)) for x in responses]
        self._chromaticity = np.interp(history.times, history.times[moments], slopes)
        tunes = [0.0 if self._is_bunch else drive.tune for drive in known.values()]
        self._tune = np.interp(history.times, history.times[[*known]], tunes)
        self._middle = np.sign(history.slips) * history.synchrotron_tune * self._is_bunch
        # What a difference resonance takes from one plane is not counted as a gain.
        growth = first.growth[:, 0, 0]
        self._plane = int(np.abs(growth).argmax())
        self._sign = np.sign(growth[self._plane])
        self.factors = np.maximum(growth, 0) / (np.abs(growth).max() or 1)
        signals = np.unique([SIGNALS.index(n) for x in self._drives if x for n in x.powers])
        self._pairs = signals[np.array(np.triu_indices(len(signals)))]  # the kinds of build-up
        self._shares = shares_of(history, moments)
        self.sideband = functools.lru_cache(32)(self._sideband)
        self._crossings = Remembered(self._all_crossings, size=2)

    def harmonics(self, low: float, high: float) -> range:
        """Of the sidebands that may come near signed frequencies from `low` to `high`, in Hz."""
        tunes = np.outer([low, high], self._history.periods) - self._tune
        return range(math.floor(tunes.min() + 0.01), math.ceil(tunes.max() - 0.01) + 1)

    def paths(self, high: float) -> Iterator[FloatArray]:
        """The frequency, in Hz at each time, of each sideband that comes below `high`."""
        for harmonic in self.harmonics(-high, high):
            path = np.abs(self._tune + harmonic + self._middle) / self._history.periods
            if path.min() < high and path.any():
                yield path

    def at_stake(self, frequency: FloatArray, peak: FloatArray, tune_shifts: FloatArray) -> float:
        """The most growth that one of some lines, with these peaks of ΔB/B, could add if the tunes
        were shifted by up to these sizes, one for each time. That counts where the resonance
        lingers near a line, for long enough that the shift takes it in or out of step."""
        history, shifts, most = self._history, self._order * tune_shifts, 0.0
        signed, peak = np.append(frequency, -frequency)[:, None], np.tile(peak, 2)[:, None]
        strengths = [drive.strength if drive else 0.0 for drive in self._drives]
        strength = np.interp(history.times, history.times[self._moments], strengths)
        for harmonic in self.harmonics(signed.min(initial=0), signed.max(initial=0)):
            tune, turns = self._tune + harmonic, self.sideband(harmonic).in_step
            reach = shifts + _NEAR * (np.abs(self._shift(tune)) + history.synchrotron_tune)
            near = (np.abs(signed * history.periods - tune) < reach) & (shifts * turns > _FELT)
            most = np.max(near * strength * (peak * turns / 2) ** 2, initial=most)
        return most

    def shapes(self, high: float) -> Iterator[tuple[FloatArray, Shape]]:
        """For each sideband: its `outline` up to ±`high`, and its build-up at any frequencies."""

        def shape(sideband: Sideband, frequency: FloatArray) -> FloatArray:
            build_up = sideband.at_start(frequency)[0]
            for rows, _, steps in sideband.crossings(frequency):
                build_up[:, rows] += steps.sum(axis=2)
            return build_up[np.equal(*self._pairs)].T

        for harmonic in self.harmonics(-high, high):
            if len(frequency := (sideband := self.sideband(harmonic)).outline(high)):
                yield frequency, functools.partial(shape, sideband)

    def absorbed(self, frequency: FloatArray, ripple: MomentRipple, columns: IntArray) -> Absorbed:
        sources = ripple(0, np.arange(1)).shape[2]
        form = np.zeros((len(frequency), sources, sources), complex)
        start, steps = np.zeros(len(frequency)), np.zeros((len(frequency), len(self._shares)))
        for sign, (at_start, crossings) in zip((1, -1), self._crossings(frequency), strict=True):
            passes = [self._start(sign * frequency, sign, at_start, ripple, columns)]
            passes += [self._pass(sign, *crossing, ripple, columns) for crossing in crossings]
            sizes = np.zeros((len(passes), len(frequency)))
            for size, part in zip(sizes, passes, strict=True):
                size[part.rows] = np.sqrt(np.abs(part.form).sum(axis=(1, 2)))
            # By Cauchy and Schwarz, (Σ √Gₐ)² is at most Σ Gₐ (Σ u) / uₐ, for any positive u.
            for size, total, part in zip(sizes, self._in_phase(passes, sizes), passes, strict=True):
                size, total = size[part.rows], total[part.rows]
                form[part.rows] += part.form * (total / (size + 1e-150))[:, None, None]
                shared = part.profile / (part.profile.sum(axis=1, keepdims=True) + 1e-300)
                if part.steps is None:
                    start += size * total
                else:
                    steps[part.rows, part.steps] += shared * (size * total)[:, None]
        return Absorbed(form, start, steps)

    def of_noise(
        self, moment: int, nodes: FloatArray, density: Amplitude, columns: IntArray
    ) -> tuple[float, FloatArray]:
        """In z: what one moment's noise adds at the start, and its part in each step. Its `density`
        is smooth between `nodes`, in Hz."""
        history, row, slow = self._history, self._moments[moment], self.sideband(0)
        values, period = density(nodes), history.periods[row]
        # Here the sign of a frequency is only that of the synchrotron tune.
        weights = self._rows(moment, 0)[0, columns]
        power = squared(values @ (weights if history.slips[row] > 0 else weights.conj())) / 2
        summed, boxes = integrate.cumulative_trapezoid(power, nodes, initial=0), slow.boxes
        reach = np.hypot(boxes.half_width, math.sqrt(3) * boxes.blur)
        low, high = (
            np.sign(x) * np.interp(np.abs(x), nodes, summed)
            for x in (boxes.centre - reach, boxes.centre + reach)
        )
        steps = np.bincount(
            boxes.step, boxes.area[0] * (high - low) / (2 * reach), len(self._shares)
        )
        # The satellites at the harmonics of the revolution frequency have the same weight.
        tunes = np.arange(1, min(nodes[-1] * period, 256))
        late = np.exp(2j * np.pi * np.outer(tunes, self._delays[columns]))
        fast = squared((density(tunes / period) * late) @ weights).sum() if len(tunes) else 0.0
        steps = steps + fast * np.bincount(boxes.step, boxes.area[0], len(self._shares))
        below = nodes[nodes * period < 0.5] if moment == 0 else nodes[:0]
        once = (slow.at_start(below) + slow.at_start(-below))[0, 0] * power[: len(below)]
        return float(once @ widths(below)), steps * self._shares[:, moment]

    def _in_phase(self, passes: Sequence[_Pass], sizes: FloatArray) -> FloatArray:
        """For each pass, the sum of the amplitudes that may be in phase with it."""
        if not self._is_bunch:
            return np.broadcast_to(sizes.sum(axis=0), sizes.shape)
        phases = np.zeros(sizes.shape)
        for phase, part in zip(phases[1:], passes[1:], strict=True):
            times = self._history.dephasing[1:][part.steps]
            phase[part.rows] = part.profile @ times / (part.profile.sum(axis=1) + 1e-300)
        return np.array([np.sum(sizes / (1 + (phases - x) ** 2 / 2), axis=0) for x in phases])

    def _start(
        self,
        signed: FloatArray,
        sign: int,
        build_up: FloatArray,
        ripple: MomentRipple,
        columns: IntArray,
    ) -> _Pass:
        rows, tunes = np.arange(len(signed)), signed * self._history.periods[0]
        met = ripple(0, rows)
        if not (drive := self._drives[0]):
            return _Pass(rows, 0 * met.mT @ met, None, np.zeros((len(rows), 1)))
        assert drive.slopes is not None
        turning = 2j * np.pi * self._delays[columns]
        weights, slopes = drive.weights[:, columns], drive.slopes[:, columns]
        met = (met if sign > 0 else met.conj()) * np.exp(np.outer(tunes, turning))[..., None]
        value, slope, turned = np.split(np.vstack([weights, slopes, weights * turning]) @ met, 3, 1)
        parts = np.array([value + tunes[:, None, None] * slope, slope + turned])
        parts = parts if sign > 0 else parts.conj()
        form = parts.conj().mT @ np.tensordot(build_up.mT, self._mixing[0], 1) @ parts
        return _Pass(rows, form.sum(axis=0), None, np.ones((len(rows), 1)))

    def _pass(
        self, sign: int, harmonic: int, crossing: Crossing, ripple: MomentRipple, columns: IntArray
    ) -> _Pass:
        rows, steps, build_up = crossing
        shares, sources = self._shares[steps], ripple(0, rows[:1]).shape[2]
        by_moment = build_up @ shares
        form, traces = np.zeros((len(rows), sources, sources), complex), np.zeros(by_moment.shape)
        for moment in np.flatnonzero(by_moment.any(axis=(0, 1))).tolist():
            if self._drives[moment]:
                (met,) = np.nonzero(by_moment[..., moment].any(axis=0))
                weights, mixing = self._rows(moment, harmonic)[:, columns], self._mixing[moment]
                parts = (weights if sign > 0 else weights.conj()) @ ripple(moment, rows[met])
                mixed = np.tensordot(by_moment[:, met, moment].T, mixing, 1)
                form[met] += parts.conj().mT @ mixed @ parts
                traces[:, met, moment] = np.tensordot(
                    mixing, (parts.conj() @ parts.mT).real, ((1, 2), (1, 2))
                )
        return _Pass(rows, form, steps, np.abs(np.sum(build_up * (traces @ shares.T), axis=0)))

    def _rows(self, moment: int, harmonic: int) -> np.ndarray:
        """H (parts, magnets) on a sideband.

        A line that reaches a satellite lies off the sideband, and so has other phases at the
        magnets. That offset times a signal is the signal's change in a turn, which is a sum of
        further signals. A dipole's kicks may cancel round the ring, so theirs has two orders of it.
        """
        drive, row = self._drives[moment], self._moments[moment]
        assert drive and drive.slopes is not None
        tune, turning = drive.tune + harmonic, 2j * np.pi * self._delays
        rows = drive.weights + tune * drive.slopes
        if drive.name in _CENTRE:
            offset, own = np.zeros((4, 4)), slice(len(SIGNALS))
            offset[1, 0] = offset[2, 1] = self._shift(tune)[row]
            offset[3, 1] = self._synchrotron_tunes[moment]
            first = offset @ (turning * rows[own])
            rows[own] += offset @ (drive.slopes[own] + turning * first / 2) + first
        return rows * np.exp(turning * tune)

    def _shift(self, tune: FloatArray | float) -> FloatArray:
        """That of a sideband by δ = σδ, at each time."""
        return (self._chromaticity - tune * self._slips) * self._history.sigma_delta

    @functools.cached_property
    def _mixing(self) -> dict[int, FloatArray]:
        """By moment, (kinds, parts, parts): the factors on each kind of build-up."""
        mixing = {}
        for moment, drive in enumerate(self._drives):
            if drive:
                first, second = self._pairs[..., None] == [*map(SIGNALS.index, drive.powers)]
                meets = first[:, :, None] & second[:, None]
                mixing[moment] = self._sign * drive.growth[self._plane] * (meets | meets.mT) / 4
        return mixing

    def _all_crossings(
        self, frequency: FloatArray
    ) -> list[tuple[FloatArray, list[tuple[int, Crossing]]]]:
        """For each sign of the lines: the build-up of the start, and the crossings by harmonic."""
        both: list[tuple[FloatArray, list[tuple[int, Crossing]]]] = []
        for signed in frequency, -frequency:
            at_start, crossings = np.zeros((2, self._pairs.shape[1], len(signed))), []
            nearest = np.round(signed * self._history.periods[0] - self._tune[0])
            for harmonic in self.harmonics(signed.min(), signed.max()):
                sideband, rows = self.sideband(harmonic), nearest == harmonic
                at_start[..., rows] = sideband.at_start(signed[rows])
                crossings += [(harmonic, crossing) for crossing in sideband.crossings(signed)]
            both.append((at_start, crossings))
        return both

    def _sideband(self, harmonic: int) -> Sideband:
        history, tune = self._history, self._tune + harmonic
        if self._is_bunch:
            tones = bunch_tones(history, self._shift(tune))
        else:
            tones = betatron_tones(history, self._shift(tune), self._pairs)
        return Sideband(history.turns, history.periods, tune, self._middle, tones)


def ramp_heatings(
    history: History, moments: IntArray, responses: Sequence[Response], arrival: bool
) -> Iterator[RampHeating]:
    """One for each resonance. With `arrival`, each particle meets the ripple at its own time."""
    each = [
        {
            drive.name: drive
            for drive in whole_drives(response, history.sizes(history.times[row]), arrival)
        }
        for row, response in zip(moments, responses, strict=True)
    ]
    for name in dict.fromkeys(name for drives in each for name in drives):
        drives = [at_moment.get(name) for at_moment in each]
        if max(x.strength for x in drives if x) * (0.1 * history.turns[-1]) ** 2 > _HARMLESS:
            yield RampHeating(history, moments, responses, drives, arrival)
    if history.heating.any():
        pairs = zip(responses, history.slips[moments], strict=True)
        yield RampHeating(history, moments, responses, [_in_z(*x) for x in pairs], arrival)


def shares_of(history: History, moments: IntArray) -> FloatArray:
    """(steps, moments): each step lies on the straight line between two of the moments."""
    middles, times = (history.times[1:] + history.times[:-1]) / 2, history.times[moments]
    return np.column_stack([np.interp(middles, times, unit) for unit in np.eye(len(times))])


def synchrotron_mode(response: Response) -> np.ndarray:
    """Its vector, for a unit of δ. With no bucket that is the dispersion."""
    if response.tunes[2]:
        return response.modes[2] / response.modes[2, DELTA]
    return start_dispersion(response.optics)


def _by_signal(drive: BetatronDrive) -> BetatronDrive:
    """With weights for the real amplitudes of `SIGNALS`. A dipole's first parts are those of the
    beam's centre, one for each signal."""
    powers, growth = np.array(drive.powers), drive.growth
    # δ³ counts as the δ of the same mean square.
    into = np.diag(np.select([powers == QUADRATURE, powers == 3], [-1j, math.sqrt(15)], 1))
    powers[powers == 3], parts = 1, np.arange(len(powers))
    if drive.name in _CENTRE:
        alike = (growth == growth[:, :1]).all(axis=(0, 2))
        into = np.vstack([(np.equal.outer(SIGNALS, powers) & alike) @ into, into[~alike]])
        powers, parts = np.append(SIGNALS, powers[~alike]), np.append([0] * 4, parts[~alike])
    return replace(
        drive,
        weights=into @ drive.weights,
        slopes=into @ (0 * drive.weights if drive.slopes is None else drive.slopes),
        powers=tuple(powers.tolist()),
        growth=growth[:, parts][:, :, parts],
    )


def _in_z(response: Response, slip: float) -> BetatronDrive:
    """Its weights are the lengths, in m, that a unit of ΔI/I adds to a turn."""
    weights = response.forced.kicks @ (synchrotron_mode(response).conj() @ _FORM)
    tune = math.copysign(response.tunes[2], slip)
    return BetatronDrive("Qs", (0, 0), tune, weights[None], (0,), np.eye(3)[2, :, None, None])
