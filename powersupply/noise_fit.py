"""Ornstein-Uhlenbeck noise and a white floor, fitted to a record's cosine transform.

The cosine transform (DCT-II) of such noise has nearly independent coefficients, and their
variances are known exactly, with aliasing and the record's finite length included. So Whittle's
likelihood holds with no window and no loss of data. Intervals come from the profile likelihood.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from circuits.arrays import FloatArray

CHI_SQUARED_95 = 3.841  # one degree of freedom
_DETECTION = 12.0  # the deviance that noise must explain beyond a floor; white noise, under 1 %
_BAND_WIDTH = 0.04  # of the frequency
_SHAPE_TOLERANCE = 0.05  # a misfit of the spectrum that is too small to matter


@dataclass(frozen=True)
class Interval:
    """A best value with its 95 % confidence interval. An open end is 0 or infinite."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Sampling:
    """A record's sampling. It may since have been low-passed to 1 / `thinning` of its samples."""

    samples: int
    interval: float  # s
    thinning: float = 1.0

    @property
    def duration(self) -> float:
        return self.samples * self.interval

    def variances(self, order: FloatArray, parity: FloatArray, tau: FloatArray) -> FloatArray:
        """Of the orthonormal cosine coefficients of unit noise. `parity` is (−1)^order."""
        gap = -np.expm1(-self.interval / tau)  # 1 − a
        sine = np.sin(np.pi * order / (2 * self.samples)) ** 2
        divisor = gap**2 + 4 * (1 - gap) * sine
        ends = 4 / self.samples * (1 - gap) * gap**2 * (1 - sine) / divisor**2
        ends = ends * (1 - parity * np.exp(-self.duration / tau))
        return (gap * (2 - gap) / divisor - ends) / self.thinning


@dataclass(frozen=True)
class NoiseFit:
    """`floor` is the white floor's one-sided density. Values are in the signal's unit."""

    record: Sampling
    rms: Interval
    correlation_time: Interval  # s
    floor: float
    detected: bool  # whether the record differs from white noise at all
    p_value: float  # of a spectrum as far from the fitted one; small if the noise is not OU

    @property
    def too_slow(self) -> bool:
        return self.detected and self.correlation_time.low < self.record.interval / 2

    @property
    def too_short(self) -> bool:
        return self.detected and self.correlation_time.high > self.record.duration / 4

    def scaled(self, factor: float) -> "NoiseFit":
        rms = Interval(self.rms.value * factor, self.rms.low * factor, self.rms.high * factor)
        return replace(self, rms=rms, floor=self.floor * factor**2)

    def psd(self, frequency: FloatArray) -> FloatArray:
        """The one-sided density of the sampled noise, so with its aliases, and of the floor."""
        step = self.record.interval
        gap = -math.expm1(-step / self.correlation_time.value)
        divisor = gap**2 + 4 * (1 - gap) * np.sin(np.pi * frequency * step) ** 2
        return 2 * step * self.rms.value**2 * gap * (2 - gap) / divisor + self.floor

    def variances(self, count: int) -> tuple[FloatArray, float]:
        """Of the first cosine coefficients: the noise's share, and the floor's."""
        order = np.maximum(np.arange(count), 1.0)
        tau = np.asarray(self.correlation_time.value)
        noise = self.rms.value**2 * self.record.variances(order, 1 - 2 * (order % 2), tau)
        return noise, self.floor / (2 * self.record.interval * self.record.thinning)


@dataclass(frozen=True, eq=False)
class _Bands:
    order: FloatArray
    parity: FloatArray
    power: FloatArray  # the mean square for each degree of freedom
    freedom: FloatArray


@dataclass(frozen=True, eq=False)
class _Profile:
    """The best fit at each of several correlation times."""

    tau: FloatArray
    deviance: FloatArray
    variance: FloatArray
    floor: FloatArray
    spread: FloatArray  # the standard error of ln(variance)
    model: FloatArray  # (tau, bands)


def fit_noise(
    record: Sampling,
    power: FloatArray,
    freedom: FloatArray,
    unevenness: float = 1.0,
    rough: bool = False,
) -> NoiseFit:
    """Fit squared cosine coefficients, of which other fits have left `freedom` (0 to 1) each.

    `unevenness` is mean(v²) / mean(v)² of the floor's variance v over the record: an uneven floor
    has so many times fewer degrees of freedom. `rough` gives the best values alone, and sooner.
    """
    scale = float(power[1:].mean()) or 1.0
    bands = _bands(power / scale + 1e-26, freedom)
    taus = np.geomspace(record.interval / 20, 100 * record.duration, 40)
    profile = _profile(record, bands, taus)
    best = int(profile.deviance.argmin())
    if unevenness > 1.01 and not rough:
        share = profile.floor[best] / profile.model[best]
        bands = replace(bands, freedom=bands.freedom / (1 + (unevenness - 1) * share**2))
        profile = _profile(record, bands, taus)
    for _ in range(1 if rough else 5):
        near = np.flatnonzero(profile.deviance < profile.deviance.min() + CHI_SQUARED_95 + 1)
        if near[-1] - near[0] > 25:
            break
        ends = profile.tau[[max(near[0] - 1, 0), min(near[-1] + 1, len(profile.tau) - 1)]]
        profile = _profile(record, bands, np.geomspace(ends[0], ends[1], 15 if rough else 40))
    best = int(profile.deviance.argmin())
    white = float(np.average(bands.power, weights=bands.freedom))
    detected = bool(_deviance(bands, white) - profile.deviance[best] > _DETECTION)
    rms, tau = _intervals(profile, taus, scale)
    floor = float(profile.floor[best])
    if not detected and not rough:
        rms, floor = Interval(0.0, 0.0, rms.high), white
    return NoiseFit(
        record,
        rms,
        tau,
        floor=floor * scale * 2 * record.interval * record.thinning,
        detected=detected,
        p_value=1.0 if rough else _p_value(bands, profile.model[best]),
    )


def _bands(power: FloatArray, freedom: FloatArray) -> _Bands:
    count = len(power)
    steps = int(math.log(count) / _BAND_WIDTH) + 2
    edges = np.unique(np.round(np.geomspace(1, count, steps)).astype(int))
    starts, widths = edges[:-1], np.diff(edges)
    left = np.maximum(np.add.reduceat(freedom, starts), 1e-3)
    parity = (1 - 2 * (starts % 2)) * (widths % 2) / widths
    return _Bands(starts + (widths - 1) / 2, parity, np.add.reduceat(power, starts) / left, left)


def _deviance(bands: _Bands, model: FloatArray | float) -> FloatArray:
    ratio = bands.power / model
    return np.asarray((ratio - 1 - np.log(ratio)) @ bands.freedom)


def _profile(record: Sampling, bands: _Bands, taus: FloatArray) -> _Profile:
    """At a fixed τ the spectrum is linear in variance and floor, so Fisher's scoring is exact."""
    shape = record.variances(bands.order, bands.parity, taus[:, None])
    power, freedom = bands.power, bands.freedom
    noise_alone = (power / shape) @ freedom / freedom.sum()
    floor_alone = power @ freedom / freedom.sum()
    model = np.sqrt(noise_alone[:, None] * shape * floor_alone)
    for step in range(12):
        weight = freedom / model**2
        weighted = weight * shape
        a, b, c = (weighted * shape).sum(axis=1), weighted.sum(axis=1), weight.sum(axis=1)
        u, v = weighted @ power, weight @ power
        determinant = np.maximum(a * c - b * b, 1e-12 * a * c)
        variance, floor = (c * u - b * v) / determinant, (a * v - b * u) / determinant
        no_noise, no_floor = (variance <= 0) | (determinant <= 1e-12 * a * c), floor <= 0
        variance = np.where(no_noise, 0.0, np.where(no_floor, noise_alone, variance))
        floor = np.where(no_noise, floor_alone, np.where(no_floor, 0.0, floor))
        fitted = variance[:, None] * shape + floor[:, None]
        model = fitted if step % 3 < 2 else np.sqrt(fitted * model)  # a half step ends a cycle
    spread = np.sqrt(2 * c / determinant) / np.maximum(variance, 1e-100)
    return _Profile(taus, _deviance(bands, fitted), variance, floor, spread, fitted)


def _intervals(profile: _Profile, searched: FloatArray, scale: float) -> tuple[Interval, Interval]:
    best = int(profile.deviance.argmin())
    logs = np.linspace(math.log(profile.tau[0]), math.log(profile.tau[-1]), 600)

    def fine(values: FloatArray) -> FloatArray:
        return np.interp(logs, np.log(profile.tau), values)

    room = CHI_SQUARED_95 - fine(profile.deviance - profile.deviance[best])
    inside = room >= min(0, room.max())
    # At each τ the deviance is a parabola in ln(variance); the interval is their envelope.
    reach = np.minimum(np.sqrt(np.maximum(room, 0)) * fine(profile.spread), 100)[inside]
    variance = fine(profile.variance)[inside] * scale
    shortest, longest = (float(tau) for tau in np.exp(logs[inside][[0, -1]]))
    short_open, long_open = shortest < 1.01 * searched[0], longest > 0.99 * searched[-1]
    rms = Interval(
        math.sqrt(profile.variance[best] * scale),
        0.0 if short_open else math.sqrt(np.min(variance * np.exp(-reach))),
        math.inf if long_open else math.sqrt(np.max(variance * np.exp(reach))),
    )
    tau = float(profile.tau[best])
    return rms, Interval(tau, 0.0 if short_open else shortest, math.inf if long_open else longest)


def _p_value(bands: _Bands, model: FloatArray) -> float:
    """χ² of the spectrum over the model, in bands that are wide enough to be Gaussian."""
    from scipy.special import chdtrc

    pooled: list[tuple[float, float]] = []
    start = 0
    for end in range(1, len(model) + 1):
        freedom = bands.freedom[start:end]
        if freedom.sum() >= 12 and bands.order[end - 1] >= 1.4 * bands.order[start]:
            ratio = np.average(bands.power[start:end] / model[start:end], weights=freedom)
            pooled.append((ratio, freedom.sum()))
            start = end
    if len(pooled) <= 3:
        return 1.0
    ratios, counts = np.array(pooled).T
    counts = 1 / (1 / counts + _SHAPE_TOLERANCE**2 / 2)
    return float(chdtrc(len(pooled) - 3, counts @ (ratios - 1 - np.log(ratios))))
