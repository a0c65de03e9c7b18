"""A capture played back in place of modelled ripple.

It is held as phasors, so the circuit filters it in steady state, with no start-up transient, and
it can be read at any times. Past its end the lines go on and the rest runs backward, with no jump.
"""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from powersupply.lines import combine
from powersupply.ripple import RippleSource, shifted

MAX_PHASORS = 4096
_GROUPS = 1024
_SAME_LINE = 0.1  # cycles by which two lines may part over a capture


def condensed(frequency: FloatArray, amplitude: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """At most MAX_PHASORS of them, with the same power in every narrow band.

    The strongest stay as they are. In each band, the strongest of the rest stands for them all.
    """
    if len(frequency) <= MAX_PHASORS:
        return frequency, amplitude
    power = np.abs(amplitude) ** 2
    kept, rest = np.split(np.argsort(-power, kind="stable"), [MAX_PHASORS - _GROUPS])
    edges = np.geomspace(frequency[rest].min(), frequency[rest].max(), _GROUPS + 1)[1:-1]
    band = np.searchsorted(edges, frequency[rest])
    bands, first = np.unique(band, return_index=True)
    leaders = rest[first]
    pooled = np.sqrt(np.bincount(band, power[rest])[bands]) * np.exp(
        1j * np.angle(amplitude[leaders])
    )
    return np.append(frequency[kept], frequency[leaders]), np.append(amplitude[kept], pooled)


@dataclass(frozen=True, eq=False)
class Playback:
    """Peak ΔI/I (f, magnets). Injection is `start` s into the capture, or anywhere if None."""

    frequency: FloatArray
    amplitude: ComplexArray
    duration: float  # s
    start: float | None = None

    def tone(self, frequency: float, amplitude: ComplexArray) -> "Playback":
        """A further line (magnets,) on this capture's clock, at a `frequency` in Hz.

        The mains wander. So it follows the capture's own line if that is so near, and has its given
        phase in the middle of the capture.
        """
        near = np.abs(self.frequency - frequency) * self.duration < _SAME_LINE
        strongest = np.argmax(np.abs(self.amplitude).max(axis=1) * near)
        locked = self.frequency[[strongest]] if near.any() else np.array([frequency])
        amplitude = shifted(frequency - locked, amplitude[None], self.duration / 2)
        return replace(self, frequency=locked, amplitude=amplitude)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplayedSource(RippleSource):
    """Modelled ripple and playbacks together. `frequency` and `amplitude` hold both."""

    modelled: RippleSource
    playbacks: tuple[Playback, ...]
    unmeasured: FloatArray  # for each quadrant: 1, or 0 where a measured current replaces its noise

    @classmethod
    def of(
        cls, modelled: RippleSource, playbacks: tuple[Playback, ...], noisy: FloatArray
    ) -> "ReplayedSource":
        parts: list[RippleSource | Playback] = [modelled, *playbacks]
        frequency, amplitude = combine(*((part.frequency, part.amplitude) for part in parts))
        whole: dict[str, Any] = {x.name: getattr(modelled, x.name) for x in fields(modelled)}
        whole |= {"frequency": frequency, "amplitude": amplitude}
        if not noisy.any():
            whole["noise"] = replace(modelled.noise, rms=0.0)
        return cls(**whole, modelled=modelled, playbacks=playbacks, unmeasured=noisy)

    @property
    def noisy(self) -> FloatArray:
        return self.unmeasured

    def clock(self, rng: np.random.Generator) -> float:
        """It is that of the first capture."""
        modelled = self.modelled.clock(rng)
        return self._starts(rng)[0] if self.playbacks else modelled

    def without_lines(self) -> RippleSource:
        return self.of(self.modelled.without_lines(), (), self.unmeasured)

    def _phased_lines(
        self, for_phase: np.random.Generator, rng: np.random.Generator
    ) -> tuple[FloatArray, ComplexArray]:
        parts = [self.modelled._phased_lines(for_phase, rng)]
        for part, start in zip(self.playbacks, self._starts(rng), strict=True):
            parts.append((part.frequency, shifted(part.frequency, part.amplitude, start)))
        return combine(*parts)

    def _starts(self, rng: np.random.Generator) -> list[float]:
        share = rng.spawn(1)[0].uniform()  # one for all: channels of one acquisition stay in step
        return [share * x.duration if x.start is None else x.start for x in self.playbacks]
