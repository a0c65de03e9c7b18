"""The frozen Gaussian model against quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from beam import FrozenGaussian, Tracker, twiss
from tests.beam.cells import fodo
from tests.beam.kicks import INTENSITY, LENGTH, PERIOD, STRENGTH, gaussian_field, kicked

OPTICS = twiss(fodo())  # which `kicked` lends its line


def model_of(sigma_x, sigma_y, sigma_z, **options):
    """A frozen beam that has these sizes at the kick."""
    s = LENGTH / 2
    betx, bety = (
        beta[0] - 2 * alpha[0] * s + (1 + alpha[0] ** 2) / beta[0] * s * s
        for beta, alpha in ((OPTICS.betx, OPTICS.alfx), (OPTICS.bety, OPTICS.alfy))
    )
    return FrozenGaussian(1, sigma_x**2 / betx, sigma_y**2 / bety, 0.0, sigma_z, **options)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("aspect", [1, 1.001, 1.5, 10, 0.1])
def test_the_kick_is_the_field_of_a_gaussian_bunch(aspect, precision):
    sizes = np.array([2e-3 * aspect, 2e-3, 0.5])
    rng = np.random.default_rng(0)
    beam = np.zeros((6, 300))
    beam[[0, 2, 4]] = rng.normal(size=(3, 300)) * sizes[:, None] * [[2.5], [2.5], [1]]
    after = kicked(beam, model_of(*sizes, longitudinal=True), precision).coordinates
    density = INTENSITY * stats.norm.pdf(beam[4], scale=sizes[2])
    exact = 2 * STRENGTH * density * gaussian_field(beam[0], beam[2], *sizes[:2])
    # A round beam is made 1e-4 out of round. Twenty terms give the Faddeeva function to 1e-7,
    # as single precision does, and the formula's two terms cancel to a hundredth at that roundness.
    assert np.abs(after[[1, 3]] - exact).max() < (1e-4 if aspect < 1.1 else 1e-5) * exact.max()
    push = STRENGTH * (1 + 2 * math.log(2)) * density * beam[4] / sizes[2] ** 2
    assert np.abs(after[5] - push).max() < 1e-6 * push.max()


def test_a_coasting_beam_has_a_uniform_line_density():
    beam = np.zeros((6, 3))
    beam[0], beam[4] = 0.05, [-2, 0, 1]
    after = kicked(beam, model_of(2e-3, 2e-3, math.inf)).coordinates
    assert after[1] == pytest.approx(2 * STRENGTH * INTENSITY / PERIOD / 0.05, rel=1e-6)


def test_a_following_field_takes_the_tracked_beam_s_sizes():
    rng = np.random.default_rng(1)
    normal = rng.normal(size=(6, 2000))
    normal = np.linalg.solve(np.linalg.cholesky(np.cov(normal, bias=True)), normal)
    beam = np.vstack([OPTICS.normal_form @ normal[:4] * math.sqrt(3e-6), [[0.4], [0]] * normal[4:]])
    true = FrozenGaussian(40, 3e-6, 3e-6, 0.0, 0.4)
    wrong = replace(true, emittance_x=1e-6, sigma_z=2.0)
    ends = []
    for model in true, replace(wrong, follow=True), wrong:
        tracker = Tracker(fodo(), beam, intensity=1e9, space_charge=model, precision="double")
        tracker.track(1)
        ends.append(tracker.coordinates[0])
    assert np.abs(ends[1] - ends[0]).max() < 1e-7 * np.abs(ends[2] - ends[0]).max()
