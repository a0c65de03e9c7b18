"""Ripple that is made piece by piece, and the short cuts that make it quickly."""

import numpy as np
import pytest
from scipy.special import ndtri

from powersupply import OrnsteinUhlenbeck
from powersupply.midpoints import _normal
from powersupply.noise import Walk
from powersupply.passages import Passages


def test_the_tabulated_quantile_is_the_gaussians():
    tail = np.unique(np.geomspace(1, 2**31, 3000).astype(np.uint64)) - 1
    bits = np.concatenate([tail, 2**32 - 1 - tail])
    found = [_normal(one) for one in bits]
    assert found == pytest.approx(ndtri((bits + 0.5) / 2**32), abs=2e-8)


@pytest.mark.parametrize("cutoff", [None, 300.0])
def test_a_walk_in_pieces_is_the_whole_sample(cutoff):
    noise, times = OrnsteinUhlenbeck(1.0, 1e-3, cutoff), np.arange(100) * 1e-5
    walk = Walk(noise, np.random.default_rng(1), 3)
    pieces = np.vstack([walk.on(piece) for piece in np.split(times, [1, 40, 40])])
    assert pieces == pytest.approx(noise.sample(times, np.random.default_rng(1), 3), abs=1e-14)


@pytest.mark.parametrize("first", [0, 10**8])
def test_lines_at_even_passages_are_their_plain_sum(first):
    """A phase of 2π 3e4 Hz × 50 s is rounded to 2e-9."""
    starts, frequency = (first + np.arange(1001)) * 5e-7, np.array([50.0, 600.0, 3e4])
    passages = Passages(starts, np.array([0.1, 0.8]), np.array([1, 0]), np.ones(1001))
    amplitude = np.array([[1, 2j], [0.5 - 1j, 0], [0.3j, -0.7]])
    phasors = np.exp(2j * np.pi * passages.times[..., None] * frequency)
    plain = (phasors * amplitude.T[::-1]).sum(axis=2).real
    assert passages.lines(frequency, amplitude) == pytest.approx(plain, abs=1e-8)
