"""The Gaussian field of the smooth models, against SciPy's Faddeeva function."""

import math

import numpy as np
import pytest
from scipy.special import wofz

from beam.kernels.gaussian import CORE, RULES
from tests.beam.kicks import field
from tests.beam.tracking.test_frozen import model_of

SIGMA = 1e-3


def bassetti_erskine(x, y, sigma_x, sigma_y):
    if sigma_y > sigma_x:
        return bassetti_erskine(y, x, sigma_y, sigma_x)[::-1]
    scale, ratio, u, v = math.sqrt(2 * (sigma_x**2 - sigma_y**2)), sigma_y / sigma_x, abs(x), abs(y)
    density = np.exp(-((x / sigma_x) ** 2 + (y / sigma_y) ** 2) / 2)
    w = wofz((u + 1j * v) / scale) - density * wofz((u * ratio + 1j * v / ratio) / scale)
    return math.sqrt(math.pi) / scale * np.array([w.imag * np.sign(x), w.real * np.sign(y)])


def probes(sizes):
    """From the centre to 20 σ, and close to both sides of the core's edge."""
    radii = [*np.linspace(0, 6, 49), CORE - 1e-4, CORE + 1e-4, 10, 20]
    points = np.outer(np.exp(2j * np.pi * np.arange(68) / 68), radii).ravel()
    beam = np.zeros((6, len(points)))
    beam[0], beam[2] = sizes[0] * points.real, sizes[1] * points.imag
    return beam


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("aspect", [1.01, *(0.9999 * rule[0] for rule in RULES), 40])
def test_the_field_is_right_to_1e_5_of_its_peak(aspect, precision):
    """Each rule at the flattest beam that it serves, lying and upright."""
    for sizes in (aspect * SIGMA / 2, SIGMA / 2), (SIGMA / 2, aspect * SIGMA / 2):
        beam = probes(sizes)
        exact = bassetti_erskine(beam[0], beam[2], *sizes)
        found = field(beam, model_of(*sizes, math.inf), precision=precision)
        assert np.abs(found - exact).max() < 1e-5 * exact.max()


def test_a_particles_kick_does_not_depend_on_its_neighbours():
    beam, model = probes((2 * SIGMA, SIGMA)), model_of(2 * SIGMA, SIGMA, math.inf)
    order = np.random.default_rng(0).permutation(beam.shape[1])
    assert np.array_equal(field(beam, model)[:, order], field(beam[:, order], model))


def test_the_field_in_the_core_has_no_curl():
    """To the truncation of central differences, (1e-4)², far below the field's own error."""
    model, step = model_of(2.3 * SIGMA, SIGMA, math.inf), 1e-4 * SIGMA
    beam = probes((2.3 * SIGMA, SIGMA))
    beam = beam[:, np.hypot(beam[0] / 2.3, beam[2]) < 3.9 * SIGMA]
    along_x, along_y = (
        (field(beam + shift, model) - field(beam - shift, model)) / (2 * step)
        for shift in step * np.eye(6)[[0, 2], :, None]
    )
    assert np.abs(along_x[1] - along_y[0]).max() < 1e-8 * np.abs(along_y[1]).max()
