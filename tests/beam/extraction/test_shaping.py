import numpy as np
import pytest

from beam.extraction.controls import NoiseBand, Ramp, Swing, settings, wired_magnets
from beam.extraction.shaping import FIRST, LAST, flat_dose, flat_sweep
from beam.lattice.orders import OneOrder


def test_a_flat_sweep_of_a_gaussian_beam_follows_the_root_of_a_logarithm():
    shares = (np.arange(20_000) + 0.5) / 20_000
    advance = flat_sweep(3 - np.sqrt(-np.log(shares)))
    out = np.linspace(FIRST, LAST, len(advance))
    # A quantile of the sample is off by half a particle, where the slope reaches 70.
    assert advance == pytest.approx(3 - np.sqrt(-np.log(out)), abs=70 * 0.6 / 20_000)


def test_a_flat_dose_takes_random_walkers_out_evenly():
    rng, count, steps = np.random.default_rng(1), 4000, 1500
    place = rng.normal(size=count) + 1j * rng.normal(size=count)
    dose = flat_dose(np.abs(place) ** 2, np.full(count, 25.0))
    dose = np.interp(np.linspace(0, 1, steps), np.linspace(0, 1, len(dose)), dose)
    left, inside = [], np.ones(count, bool)
    for step in np.diff(dose, prepend=0):
        kicks = rng.normal(size=(2, count)) * np.sqrt(2 * step)
        place += kicks[0] + 1j * kicks[1]
        # A walk in finite steps misses some crossings, as if the rim lay 0.58 steps further out.
        inside &= np.abs(place) < 5 - 0.5826 * np.sqrt(2 * step)
        left.append(1 - inside.mean())
    # Kolmogorov's 1 % bound for the walkers, with that for the 1,024 that shaped the dose.
    assert left == pytest.approx(np.linspace(FIRST, LAST, steps), abs=1.63 / np.sqrt(count) + 0.005)


def test_a_noise_band_has_its_rms_within_its_band_and_is_the_same_in_pieces():
    turns = 40_000
    band = NoiseBand((0, 1), 0.31, 0.02, Ramp((), np.array([0.0, turns]), np.full(2, 3e-6)), 5)
    whole = band.rows(0, turns)
    assert np.array_equal(whole[700:900], band.rows(700, 900))
    assert whole[:, 0].std() == pytest.approx(3e-6, rel=3 / np.sqrt(4 * 0.02 * turns))
    power = np.abs(np.fft.fft(whole @ [1, 1j])) ** 2
    inside = np.abs(np.fft.fftfreq(turns) - 0.31) < 0.0101
    assert power[inside].sum() > 0.999 * power.sum()


def test_controls_add_up_in_a_magnet_and_stay_apart_from_one_of_its_multipoles():
    ramp = Ramp((3, 5), np.array([0.0, 4.0]), np.array([0.0, 1.0]))
    controls = ramp, Swing((5, OneOrder(3, 1)), 0.25, np.array([1.0, 2j]))
    assert repr(wired_magnets(controls)) == "[3, 5, OneOrder(3, 1)]"
    assert settings(controls, 1, 3) == pytest.approx(np.array([[0.25, 0.25, -2], [0.5, -0.5, 0]]))
