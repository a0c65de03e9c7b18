from dataclasses import replace

import numpy as np
import pytest

from beam.bunch.distributions import Envelope, Transverse
from beam.diagnostics.snapshot import Snapshot
from tests.beam.booster_beam import NO_RF, booster_bunch, near

COUNT = 100_000


def snapshot(transverse, **changes):
    source = replace(
        booster_bunch(*NO_RF).injection, transverse=transverse, macroparticles=COUNT, **changes
    )
    particles = source.all()
    return Snapshot(lambda: [particles], source.optics)


@pytest.mark.parametrize("fraction", [0.95, 0.999])
def test_a_gaussians_fractional_emittance_ignores_offset_mismatch_and_dispersion(fraction):
    transverse = Transverse(2e-6, 1e-6, envelope_x=Envelope(12.0, 1.0), dispersion=(4.0, 0.2))
    found = snapshot(transverse, offset=(5e-3, 0, 0, 1e-3, 0, 0)).fractional_emittances([fraction])
    factor = -2 * np.log(1 - fraction)
    error = 2 / factor / np.sqrt(COUNT * (1 - fraction))
    assert found[0] == near(factor * np.array([2e-6, 1e-6]), 4 * error)


def test_a_kv_beams_emittance_grows_evenly_to_four_times_the_rms():
    found = snapshot(Transverse(2e-6, 1e-6, "kv")).fractional_emittances([0.5, 0.95])
    assert found == near(np.outer([2.0, 3.8], [2e-6, 1e-6]), 4 / np.sqrt(COUNT))


def test_a_gaussians_actions_are_exponential_and_none_goes_uncounted():
    counts = snapshot(Transverse(2e-6, 1e-6)).action_counts(np.array([8e-6, 4e-6]), 4)
    expected = COUNT * -np.diff(np.exp(-np.array([0, 1, 2, 3, 4, np.inf])))
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()
    assert counts.sum(axis=1).tolist() == [COUNT, COUNT]


@pytest.mark.parametrize(("count", "expected"), [(0, np.nan), (1, 0.0)])
def test_no_particle_has_no_emittance_and_one_has_zero(count, expected):
    few = Snapshot(lambda: [np.full((6, count), 1e-3)], booster_bunch(*NO_RF).optics)
    np.testing.assert_equal(few.fractional_emittances([0.95]), [[expected, expected]])
    assert few.action_counts(np.ones(2), 3).sum() == 2 * count
