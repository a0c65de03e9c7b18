"""Spills that are drawn from a known rate, whose figures follow by plain integration."""

import numpy as np
import pytest

from ripplebeam import StudyError, spill_structure
from ripplebeam.analyses.spill.counting import Arrivals, pooled, root

TIME = np.linspace(0, 0.2, 200_001)
ENVELOPES = {"flat": np.ones_like(TIME), "peaked": TIME * np.exp(-((TIME / 0.1) ** 2))}


def drawn(rate, count, seed):
    total = np.cumsum(rate)
    return np.interp(np.random.default_rng(seed).uniform(0, total[-1], count), total, TIME)


def line(depth, frequency):
    return 1 + depth * np.cos(2 * np.pi * frequency * TIME + 1)


def assert_unbiased_with_true_errors(figures, truth):
    values, errors = np.transpose(figures)
    assert abs(values.mean() - truth) < 3.5 * values.std() / np.sqrt(len(values))
    assert values.std(ddof=1) / errors.mean() == pytest.approx(
        1, abs=3.5 / np.sqrt(2 * len(values))
    )


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize(("depth", "frequency"), [(0.0, 600.0), (0.5, 50.0), (0.9, 600.0)])
def test_neither_counting_noise_nor_the_envelope_counts_as_ripple(envelope, depth, frequency):
    rate = ENVELOPES[envelope] * line(depth, frequency)
    spills = [Arrivals.of(drawn(rate, 2000, seed), [frequency], 0.02) for seed in range(100)]
    for width in 1e-4, 1e-3:
        truth = (depth * np.sinc(frequency * width)) ** 2 / 2
        assert_unbiased_with_true_errors([one.variance(width) for one in spills], truth)
    if depth:
        assert_unbiased_with_true_errors(
            [x.squared_modulation(frequency) for x in spills], depth**2
        )


def test_a_line_whose_phase_drifts_is_found_in_parts():
    rate = 1 + 0.5 * np.cos(2 * np.pi * 3000 * TIME + 8 * (TIME / 0.2) ** 2)
    spill = Arrivals.of(drawn(rate, 20_000, 1))
    assert spill.squared_modulation(3000)[0] < 0.1
    value, error = spill.squared_modulation(3000, parts=12)
    # A part drifts by 0.7 rad rms over its length, which loses 0.7² / 12 of the power.
    assert value == pytest.approx(0.25 * 0.96, abs=3 * error)


@pytest.mark.parametrize("depth", [0.0, 0.5])
def test_an_exciters_broad_noise_is_not_taken_for_a_line(depth):
    def square(seed):
        bursts = np.random.default_rng(seed).exponential(size=801)
        rate = np.repeat(bursts, 250)[: len(TIME)] * line(depth, 600)
        return Arrivals.of(drawn(rate, 4000, seed)).squared_modulation(600)

    assert_unbiased_with_true_errors([square(seed) for seed in range(60)], depth**2)


def test_the_spectrum_has_a_line_at_its_depth_and_no_floor():
    spill = Arrivals.of(drawn(line(0.4, 600), 20_000, 2), [600], 0.02)
    frequency, power, noise = spill.spectrum(5e3)
    assert frequency[power.argmax()] == pytest.approx(600)
    assert np.sqrt(power.max()) == pytest.approx(0.4, abs=3 * np.sqrt(noise / 2))
    floor = power[frequency > 700]
    assert abs(floor.mean()) < 3 * noise / np.sqrt(len(floor))


@pytest.mark.parametrize("depth", [0.0, 0.5])
def test_max_over_mean_is_that_of_the_rate_and_not_of_the_counts(depth):
    rate = ENVELOPES["peaked"] * line(depth, 600)
    value, error = pooled([Arrivals.of(drawn(rate, 3000, seed)).peak(1e-4) for seed in range(6)])
    assert value == pytest.approx(1 + depth * np.sinc(0.06), abs=3 * error) and error < 0.05


def test_max_over_mean_sees_a_noise_that_has_no_lines():
    levels = 1 + 0.25 * np.random.default_rng(3).normal(size=201)
    spill = Arrivals.of(drawn(np.repeat(levels, 1000)[: len(TIME)], 30_000, 4))
    value, error = spill.peak(2.5e-4)
    assert value == pytest.approx(levels[10:190].max(), abs=3 * error) and error < 0.2


def test_too_few_particles_or_bins_give_no_figure():
    assert Arrivals.of(np.linspace(0, 1, 50)) is None
    assert Arrivals.of(np.zeros(500)) is None
    assert np.isnan(Arrivals.of(np.linspace(0, 1, 500)).variance(0.1)[0])


def test_a_square_below_zero_has_the_root_zero_with_an_error():
    assert root((-0.01, 0.04)) == (0.0, pytest.approx(0.2))
    assert root((0.25, 0.01)) == pytest.approx((0.5, 0.01), rel=1e-3)


def counted(rate, particles, width, seed):
    """The starts of bins of this width, and Poisson's counts in them."""
    means = rate[:-1].reshape(-1, round(width / TIME[1])).sum(axis=1)
    counts = np.random.default_rng(seed).poisson(particles * means / means.sum())
    return width * np.arange(len(counts)), counts


@pytest.mark.parametrize("particles", [3e3, 1e7])
def test_counts_in_bins_give_the_rates_duty_factor_and_its_line_with_true_errors(particles):
    rate = ENVELOPES["peaked"] * line(0.4, 600)
    spills = [spill_structure(*counted(rate, particles, 4e-4, x), mains=50) for x in range(25)]
    # At 1e7 particles, the envelope's six degrees miss this one by more than counting does.
    for width in 4e-4, 8e-4:
        truth = 1 / (1 + (0.4 * np.sinc(600 * width)) ** 2 / 2)
        duties = [(x.mean, x.error) for x in (spill.duty_factor(width) for spill in spills)]
        if particles < 1e6:
            assert_unbiased_with_true_errors(duties, truth)
        else:
            assert np.mean(duties, axis=0)[0] == pytest.approx(truth, abs=1e-3)
    phasors = [spill.phasor(600) for spill in spills]
    mean, error = np.mean(phasors, axis=0)
    assert abs(mean - 0.4 * np.exp(1j)) < 4 * error.real / 5 + 2e-3
    frequency, modulation, _ = spills[0].spectrum(1e4)
    assert frequency[modulation.argmax()] == pytest.approx(600) and frequency[-1] < 1250
    assert modulation.max() == pytest.approx(0.4, abs=4 * error.real + 2e-3)


def test_arrival_times_give_a_lines_phase():
    spills = [spill_structure(drawn(line(0.3, 600), 3000, seed)) for seed in range(30)]
    phasors = [spill.phasor(600) for spill in spills]
    assert_unbiased_with_true_errors([(x.real, error) for x, error in phasors], 0.3 * np.cos(1))
    assert_unbiased_with_true_errors([(x.imag, error) for x, error in phasors], 0.3 * np.sin(1))


@pytest.mark.parametrize(
    ("message", "ask"),
    [
        ("whole numbers", lambda t, n: spill_structure(t, n / 7)),
        ("rise evenly", lambda t, n: spill_structure(t**2, n)),
        ("one time for each", lambda t, n: spill_structure(t[1:], n)),
        ("too small", lambda t, n: spill_structure(t, 0 * n)),
        ("finite numbers", lambda t, n: spill_structure(t + np.nan)),
        ("whole multiple", lambda t, n: spill_structure(t, n).duty_factor(1.5e-3)),
        ("only lines under 500 Hz", lambda t, n: spill_structure(t, n).modulation(600)),
    ],
)
def test_a_measured_spill_that_cannot_be_analysed_is_refused(message, ask):
    with pytest.raises(StudyError, match=message):
        ask(*counted(ENVELOPES["flat"], 1e4, 1e-3, 0))
