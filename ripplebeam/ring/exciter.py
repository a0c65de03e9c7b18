"""The exciter of RF knock-out: its bands of noise, and how hard it kicks over the spill."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import FloatArray
from beam.extraction.controls import NoiseBand, Ramp
from ripplebeam.errors import StudyError
from ripplebeam.ring.bunch import Bunch
from ripplebeam.ring.resonant import ResonantRing, resonant_ring
from ripplebeam.study.sections.spill import BandSection


@dataclass(frozen=True, eq=False)
class KnockOut:
    bands: tuple[NoiseBand, ...]
    kick: Ramp  # the rms of all together, in rad
    diffusion: float  # D for 1 rad rms: the rise of 2J a turn, over 4

    def noise(self, seed: int) -> Iterator[NoiseBand]:
        return (replace(band, seed=seed) for band in self.bands)


def plan_knock_out(
    ring: ResonantRing,
    bunch: Bunch,
    distances: FloatArray,
    dose: FloatArray,
    begin: int,
    length: int,
    rms: float | None,
) -> tuple[ResonantRing, KnockOut]:
    """The ring with its exciter, for particles at these `distances` in tune from the resonance.

    The kicks give a `flat_dose` over `length` turns from `begin` on, or have this `rms` in rad.
    """
    table, furthest = ring.section.exciter, float(np.quantile(distances, 0.997))
    wanted = (ring.resonance - ring.side * furthest / 2) % 1
    bands = table.bands or (
        BandSection.model_construct(tune=table.tune or wanted, width=table.width or 1.3 * furthest),
    )
    typical = float(np.median(distances))
    beam = (ring.resonance - ring.side * typical) % 1
    for number, band in enumerate(bands, 1):
        if abs(_folded(band.tune) - _folded(beam)) > band.width / 2 + typical:
            raise StudyError(
                f"The exciter's band, {band.tune:.4f} ± {band.width / 2:.2g}, misses the beam's "
                f"sidebands at n ± {beam:.4f}, so it would take no particle to the resonance. "
                f"Change spill.exciter{f'.bands.{number}' * bool(table.bands)}.tune."
            )
    ring = resonant_ring(ring.section, bunch.lattice, [band.tune for band in bands])

    # A band acts as white noise of variance 1 / (2 width), and 2J rises by βx times that a turn.
    # Bands that are narrower than the tunes which a particle passes share their power among those.
    amplitudes = np.array([band.amplitude for band in bands])
    amplitudes /= np.linalg.norm(amplitudes)
    widths = np.maximum([band.width for band in bands], typical if table.bands else 0.0)
    diffusion = float(ring.optics.betx[ring.exciters[0]] / (8 / np.sum(amplitudes**2 / widths)))
    kick = _kicks(dose, diffusion, ring.section.ramp_turns, begin, length, rms)
    noises = (
        NoiseBand(
            ring.exciters[2 * k : 2 * k + 2],
            band.tune,
            band.width,
            replace(kick, values=kick.values * amplitudes[k]),
            seed=0,
            number=k,
        )
        for k, band in enumerate(bands)
    )
    return ring, KnockOut(tuple(noises), kick, diffusion)


def _folded(tune: float) -> float:
    return min(tune % 1, -tune % 1)


def _kicks(
    dose: FloatArray, diffusion: float, ramp: int, begin: int, length: int, rms: float | None
) -> Ramp:
    """A flat spill begins after an approach, and a linear one right after the `ramp`."""
    turns = np.linspace(begin, begin + length, len(dose))
    rates = np.gradient(dose, turns) if begin > ramp else np.full(len(dose), dose[-1] / length)
    approach = np.full(2, dose[0] / ramp if begin > ramp else rates[0])
    kicks = np.sqrt(np.concatenate([[0.0], approach, rates]) / diffusion)
    if rms:
        kicks *= rms / np.sqrt(np.mean(kicks[3:] ** 2))
    return Ramp((), np.append([ramp - 1, ramp - 0.5, begin - 0.25], turns), kicks)
