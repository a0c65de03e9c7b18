"""What linear theory expects of all of a study's noise, source by source."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from beam.arrays import FloatArray
from beam.theory.growth import Growth, noise_growth
from beam.theory.line_effects import LineEffects
from beam.theory.noise_spectrum import ou_spectrum
from beam.theory.shaped_growth import shaped_growth
from powersupply.noise import OrnsteinUhlenbeck, low_pass
from powersupply.shaped_noise import ShapedNoise
from ripplebeam.chain import Chain


def growths(chain: Chain, turns: int, cut_offs: Sequence[float | None]) -> list[Growth]:
    """In x and y, with each of some values (Hz) in place of the study's circuit.field_cutoff."""
    response, sizes, supply = chain.response(), chain.bunch.sizes, chain.supply

    def passed(frequency: FloatArray) -> FloatArray:
        gains = np.array([low_pass(frequency, cut_off) for cut_off in cut_offs])
        return np.asarray(np.abs(gains / low_pass(frequency, supply.noise.cutoff)) ** 2)

    found = [
        shaped_growth(response, sizes, partial(_field, chain, x), x.source.band[1], turns, passed)
        for x in supply.source.shaped
    ]
    for kind, sources in _on_currents(chain):
        shape = kind.rms, kind.correlation_time, response.period
        spectra = (ou_spectrum(*shape, cut_off, supply.rectified) for cut_off in cut_offs)
        found.append([noise_growth(response, sizes, sources, one, turns) for one in spectra])
    total = np.sum([[(one.dipole, one.gradient) for one in row] for row in found], axis=0)
    return [Growth(*one) for one in total]


def bunch_growth(chain: Chain, effects: LineEffects) -> float:
    """In z, over the turns for which `effects` holds."""
    total = sum(effects.bunch_noise_growth(rows, kind.psd) for kind, rows in _on_currents(chain))
    for noise in chain.supply.source.shaped:
        total += effects.bunch_shaped_growth(partial(_field, chain, noise))
    return float(total)


def field_densities(chain: Chain, frequency: FloatArray) -> Iterator[np.ndarray]:
    """For each independent noise, the amplitude density of ΔB/B (frequencies, wired magnets)."""
    for kind, rows in _on_currents(chain):
        yield from (np.outer(np.sqrt(kind.psd(frequency)), row) for row in rows if row.any())
    yield from (_field(chain, noise, frequency) for noise in chain.supply.source.shaped)


def _on_currents(chain: Chain) -> Iterator[tuple[OrnsteinUhlenbeck, FloatArray]]:
    """Each unshielded noise of [noise], with ΔI/I (supplies, wired magnets) for a unit of it."""
    for kind, has in chain.supply.source.noise_kinds.items():
        yield kind, chain.wiring.per_magnet(np.diag(has)[:, chain.supply.quadrant])


def _field(chain: Chain, noise: ShapedNoise, frequency: FloatArray) -> np.ndarray:
    """The amplitude density of ΔB/B (frequencies, wired magnets)."""
    density = np.zeros((len(frequency), len(chain.supply.quadrant)), complex)
    density[:, noise.positions] = noise.field(frequency)
    return chain.wired(frequency, density)
