"""Noise of any spectrum, against Welch's estimate of what it draws."""

import numpy as np
import pytest
from scipy import signal, stats

from powersupply.density import NoiseDensity
from powersupply.shaped_noise import ShapedNoise

GRID = np.geomspace(1, 1e5, 1601)
BOTH = np.arange(2)


def noise_of(points, second=lambda f: 1 + 0 * f):
    response = np.stack([np.ones(len(GRID)), second(GRID)], axis=1).astype(complex)
    return ShapedNoise(NoiseDensity(*np.array(points, float).T), GRID, response, BOTH)


def drawn(noise, rate, count, path=1):
    return noise.at(np.arange(count)[:, None] / rate, BOTH, path).T


def test_the_power_of_a_table_is_the_integral_of_its_power_laws():
    table = NoiseDensity(np.array([1.0, 100, 1000, 1e4]), np.array([10, 1, 1, 0.01]))
    expected = [0, 100 * np.log(10), 100 * np.log(10) + 400, 500 + 1000 * (1 - 1e-3) / 3, 0]
    assert table.power(np.array([0.1, 0.5, 10, 500, 2e4, 3e4])) == pytest.approx(expected)
    assert table.at([0.9, 10, 1.1e4]) == pytest.approx([0, 10**0.5, 0])


def test_white_noise_is_flat_across_the_seams_between_octaves():
    series, _ = drawn(noise_of([(100, 2e-3), (3500, 2e-3)]), 8192, 1 << 19)
    frequency, density = signal.welch(series, 8192, nperseg=256)
    inside = (frequency > 300) & (frequency < 3000)
    # 4,000 segments give 1.6 % a bin. The seams' own dents are 1 %.
    assert np.abs(density[inside] / 4e-6 - 1).max() < 4 * 0.016 + 0.01
    assert density[inside].mean() == pytest.approx(4e-6, rel=0.008)
    assert abs(stats.kurtosis(series)) < 4 * np.sqrt(24 / len(series))


def test_a_steep_spectrum_is_followed_over_twelve_decades_of_power():
    noise = noise_of([(30, 1), (3000, 1e-6)])
    frequency, density = signal.welch(
        drawn(noise, 8192, 1 << 19)[0], 8192, ("kaiser", 24), 8192, 6144
    )
    for low in (150, 600, 2200):
        band = (frequency > low) & (frequency < 1.25 * low)
        ratio = np.mean(density[band] / noise.source.at(frequency[band]) ** 2)
        assert ratio == pytest.approx(1, abs=4 / np.sqrt(64 * 0.25 * low) + 0.02)


def test_each_magnet_gets_the_noise_through_its_own_response():
    noise = noise_of([(20, 1), (3000, 1)], lambda f: 1 / (1 + 1j * f / 400))
    first, second = drawn(noise, 8192, 1 << 17)
    frequency, cross = signal.csd(first, second, 8192, nperseg=1024)
    gain = cross / signal.welch(first, 8192, nperseg=1024)[1]
    inside = (frequency > 100) & (frequency < 2500)
    assert gain[inside] == pytest.approx(1 / (1 + 1j * frequency[inside] / 400), rel=0.02)
    assert noise.variance == pytest.approx([2980, 400 * (np.arctan(7.5) - np.arctan(0.05))], 1e-4)


def test_a_peak_narrower_than_the_lines_spacing_keeps_its_power():
    noise = noise_of([(999.9, 1e-3), (1000, 1), (1000.1, 1e-3)])
    series = noise.at(np.arange(40_000.0)[:, None] * 0.137, BOTH, 5)[:, 0]
    assert series.var() == pytest.approx(noise.source.rms**2, rel=4 * np.sqrt(2 / 40_000))


def test_a_path_has_one_value_at_each_time_whichever_others_are_asked_for():
    noise = noise_of([(1, 1), (1e5, 0.01)], lambda f: 1j + f / 1e3)
    times = np.sort(np.random.default_rng(1).uniform(-0.01, 0.01, (500, 2)), axis=0)
    whole = noise.at(times, BOTH, 7)
    assert np.array_equal(noise.at(times[333:100:-7], BOTH, 7), whole[333:100:-7])
    assert np.array_equal(noise.at(times[:, 1:], BOTH[1:], 7), whole[:, 1:])
    assert not np.any(noise.at(times, BOTH, 8) == whole)
