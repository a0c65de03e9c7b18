"""Which ripple is so fast that a beam's arrival times count, and how finely it must be sampled.

Times are in turns here, and frequencies are tunes: ν = f / f₀.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray
from beam.bunch.bucket import Bucket
from beam.bunch.rf import main_voltage
from beam.tracking.fast_ripple import PHASE_STEP
from ripplebeam.ring.bunch import Bunch

# The most that one ΔI/I for the bunch may miss of slow ripple's effect: 0.13 dB in a line's level.
# A noise gets less, since what arrival times take from its centroid is emittance at once.
LINE_TOLERANCE, _NOISE_TOLERANCE = 0.03, 0.01
_SIGMAS = 3  # the momentum offset that counts as the beam's largest
_HARMLESS = 1e-3  # of the beam's size: the swing from a line that is not worth resolving
# Samples in a period of a noise. Cubics then lose 1 % of its power at that frequency.
_NOISE_SAMPLES = 8
_NOISE_SHARE = 0.95  # of a noise's power at the sidebands, that is sampled so finely
_BUCKET_SAMPLES = 32  # at most, to resolve a noise over a short bunch
_HARMONICS = 4096  # of the revolution frequency, up to which a noise's sidebands are looked at
# The multiples of Qx and Qy at which a magnet, up to a sextupole, drives the beam.
_ORDERS = np.array(
    [m for m in itertools.product(range(-3, 4), repeat=2) if 0 < abs(m[0]) + abs(m[1]) <= 3]
)


@dataclass(frozen=True, eq=False)
class ArrivalTimes:
    """How the particles' arrival times spread about the bunch centre's, and where they resonate."""

    spread: float  # rms
    period: float  # of z
    slips: bool  # whether no bucket holds the particles, so that the spread grows without bound
    slip_rate: float  # |η| σδ: the rms of the turns that a particle slips in a turn
    synchrotron_tune: float
    tunes: FloatArray  # (2,)
    swings: FloatArray  # (2,) how far the tunes go to either side of those
    chromatic_shifts: FloatArray  # (2,) Q′ σδ
    revolution: tuple[float, float]  # s: the shortest and the longest turn
    turns: int
    harmless: float  # the peak ΔI/I of a line that can do nothing even on a resonance

    @classmethod
    def of(cls, bunch: Bunch) -> "ArrivalTimes":
        optics, sizes, length = bunch.optics, bunch.sizes, bunch.lattice.length
        turns, clock = bunch.study.tracking.turns, bunch.rf.clock
        ends = [float(np.diff(clock[n : n + 2][:, 0])[0]) for n in (0, turns - 1)]
        qs = [
            Bucket(x, optics.slip).synchrotron_tune for x in (bunch.rf.at_injection, bunch.lattice)
        ]
        debunches = any(point.factor == 0 for point in bunch.study.rf.programme)
        slips = (
            sizes.sigma_z == math.inf or debunches or not (main_voltage(bunch.lattice) and qs[0])
        )
        rate = abs(optics.slip) * sizes.sigma_delta
        # A bunch with more momentum spread than its bucket matches gets longer.
        spread = 12**-0.5 if slips else max(sizes.sigma_z / length, rate / (2 * math.pi * qs[0]))
        # Bends of 2π in all, on a resonance, add a swing of π ΔI/I √(β / ε) beam sizes a turn.
        beta = max(optics.betx.max(), optics.bety.max())
        angle = math.sqrt(min(sizes.emittance_x, sizes.emittance_y) / beta)
        values = np.array([[optics.qx, optics.qy, optics.dqx, optics.dqy]])
        values = bunch.rf.trims.values if bunch.rf.trims else values
        low, high = values.min(axis=0), values.max(axis=0)
        return cls(
            spread=spread,
            period=bunch.period / length,
            slips=slips,
            slip_rate=rate,
            synchrotron_tune=max(qs),
            tunes=(low + high)[:2] / 2,
            swings=(high - low)[:2] / 2,
            # One that changes may leave any resonance with no width.
            chromatic_shifts=sizes.sigma_delta * low[2:] * (not bunch.rf.trims),
            revolution=(min(ends), max(ends)),
            turns=turns,
            harmless=_HARMLESS * angle / (math.pi * turns),
        )

    def line_error(self, frequency: FloatArray, peak: FloatArray) -> FloatArray:
        """The share of each line's effect that one ΔI/I for the bunch can miss, at most.

        Over the beam, the line's phase has the rms a = 2πν × `spread`, which takes a² of its power
        from the centroid. A particle also sees its frequency shifted by s = ν η δ. At a
        distance d from a resonance the effect goes as 1/d², and so changes by 2s/d. No resonance is
        narrower than its chromatic shift, or than 1/πN in N turns, and its satellites lie a
        synchrotron tune nearer. Any other tune spread widens it by as much as it moves it.

        Resonances of higher order count only for a `peak` of ΔI/I that could drive them: focusing
        of about 4πQ in all changes the beam's size by π Q ΔI/I a turn, and 4 times that is allowed.
        """
        low, tune = np.multiply.outer(self.revolution, frequency)[..., None]
        middle, shift = (low + tune) / 2, tune * self.slip_rate
        offsets = np.hstack([middle - _ORDERS @ self.tunes, middle - 1])
        distance = np.abs(offsets - np.round(offsets))
        distance[:, -1] = np.maximum(distance[:, -1], -offsets[:, -1])  # from k f₀, for k ≥ 1
        gap = distance - (tune - middle) - self.synchrotron_tune - _SIGMAS * shift
        gap[:, :-1] -= np.abs(_ORDERS) @ self.swings
        width = np.append(np.abs(_ORDERS @ self.chromatic_shifts), 0)
        gap = np.maximum(gap, np.maximum(width, 1 / (math.pi * self.turns)))
        is_weak = 4 * math.pi * self.tunes.max() * self.turns * peak < _HARMLESS
        gap[np.ix_(is_weak, np.flatnonzero(np.abs(_ORDERS).sum(axis=1) > 1))] = math.inf
        return ((2 * np.pi * tune * self.spread) ** 2 + 2 * shift / gap).max(axis=1)

    def line_step(self, frequency: float) -> float:
        """The time between samples that resolves lines up to this frequency, in Hz."""
        return (
            PHASE_STEP / (2 * math.pi * frequency * self.revolution[1]) if frequency else math.inf
        )

    def noise_step(
        self, psd: Callable[[FloatArray], FloatArray], corners: FloatArray, magnets: int
    ) -> float:
        """The time between samples that resolves a noise. It is infinite if the noise is slow.

        `corners` are the frequencies, in Hz, that give the `psd` its shape. Beyond them it must
        fall as 1/f² or faster, and counts up to 2Q, where a whole family drives in step.

        About each sideband, arrival times move the share a² of the noise, as of a line. That is set
        against the noise on the sideband itself, or else against what one of the `magnets` has on
        the lowest dipole sideband, since all of them in step have at most magnets² times as much.
        """
        period, coherent = self.revolution[1], 2 * float(self.tunes.max()) + 1
        top = min(max(corners.max() * period, coherent), _HARMONICS)
        within = np.append(_ORDERS @ self.tunes % 1, 1)
        sidebands = np.unique(np.add.outer(np.arange(math.ceil(top)), within))
        tune = np.union1d(sidebands, np.minimum(corners * period, top))
        nearest = sidebands[np.searchsorted((sidebands[1:] + sidebands[:-1]) / 2, tune)]
        near = np.abs(tune - nearest) <= 2 * self.synchrotron_tune + _SIGMAS * tune * self.slip_rate
        lowest = np.abs(self.tunes - np.round(self.tunes)).min(keepdims=True)
        # Space charge can move a sideband anywhere, so the noise between them counts as well.
        density = psd(tune / period) * (near | (tune > lowest / 2))
        moved = np.minimum(2 * np.pi * tune * self.spread, 1) ** 2 * density
        # With chromaticity a sideband has its satellites anyway, and arrival times only alter them.
        width = np.abs(_ORDERS @ self.chromatic_shifts).min()
        is_satellite = near & (2 * tune * self.slip_rate > LINE_TOLERANCE * width)
        kept = psd(np.where(is_satellite, nearest, tune) / period)
        if not (
            moved > _NOISE_TOLERANCE * np.maximum(kept, psd(lowest / period) / magnets**2)
        ).any():
            return math.inf
        power = np.cumsum(density * np.gradient(tune))
        most = tune[np.searchsorted(power, _NOISE_SHARE * power[-1])]
        highest = max(most, min(tune[density > 0][-1], coherent))
        return min(1 / (_NOISE_SAMPLES * highest), max(self.spread, self.period / _BUCKET_SAMPLES))
