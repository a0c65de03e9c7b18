import numpy as np
import pytest
from scipy import stats

from beam import GaussianBunch, Injection, Tracker, Transverse, twiss
from tests.beam.cells import fodo

COUNT = 1024


def drawn(seed, quiet, shape="gaussian"):
    source = Injection(
        optics=twiss(fodo()),
        transverse=Transverse(2e-6, 1e-6, shape),
        longitudinal=GaussianBunch(0.1, 1e-3),
        macroparticles=COUNT,
        seed=seed,
        quiet=quiet,
    )
    tracker = Tracker(fodo(), source)
    return tracker.coordinates


@pytest.mark.parametrize("shape", ["gaussian", "waterbag", "kv"])
def test_a_quiet_beam_has_the_distribution_of_a_random_one(shape):
    quiet, random = (np.hstack([drawn(k, q, shape) for k in range(8)]) for q in (True, False))
    assert min(stats.ks_2samp(*pair).pvalue for pair in zip(quiet, random, strict=True)) > 1e-3


def test_its_centroid_scatters_far_less_than_by_counting():
    beams = np.array([drawn(seed, True) for seed in range(16)])
    assert np.all(beams.mean(axis=2).std(axis=0) < 0.2 * beams.std(axis=(0, 2)) / np.sqrt(COUNT))
    assert np.ptp(beams[:, 0, 0]) > beams[:, 0].std()  # yet each seed has particles of its own
