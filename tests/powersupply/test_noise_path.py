import numpy as np
import pytest

from powersupply import OrnsteinUhlenbeck
from powersupply.noise_path import NoisePaths

TAU, PAIRS = 1.6e-3, 20_000


@pytest.mark.parametrize("cutoff", [None, 1 / (2 * np.pi * TAU), 1e4])
@pytest.mark.parametrize("lag", [5e-8, 3e-6, 1e-3, 1.0])
def test_a_path_has_the_increments_of_its_spectrum_at_every_scale(cutoff, lag):
    starts = np.cumsum(np.random.default_rng(0).uniform(2, 3, PAIRS))
    paths = NoisePaths(OrnsteinUhlenbeck(1.0, TAU, cutoff))
    first, second = paths.at(starts[:, None] + [0, lag], path=5).T
    # Two times the integral of the spectrum, times 1 − cos, for one pole and for two.
    a, b = 1 / TAU, 2 * np.pi * (cutoff or 1e15) * (1 + 1e-4)
    expected = 2 * b * (a * np.expm1(-b * lag) - b * np.expm1(-a * lag)) / (b * b - a * a)
    # Under a nanosecond the path is straight, which takes 1/3 ns from a lag.
    rel = 4 * np.sqrt(2 / PAIRS) + 3.2e-10 / lag
    assert np.mean((second - first) ** 2) == pytest.approx(expected, rel=rel, abs=0)
    assert np.mean(first**4) / np.mean(first**2) ** 2 == pytest.approx(
        3, abs=4 * (24 / PAIRS) ** 0.5
    )


def test_a_path_is_the_same_whichever_times_are_asked_for_and_others_are_independent():
    paths, times = NoisePaths(OrnsteinUhlenbeck(1.0, TAU)), 0.0137 * np.arange(-10, 40_000)
    whole = paths.at(times, path=1)
    assert np.array_equal(paths.at(times[::-7], path=1), whole[::-7])
    assert abs(np.mean(whole * paths.at(times, path=2))) < 4 / np.sqrt(len(times))
