"""Linear theory against its one-kick formulas, and against tracking."""

from dataclasses import replace

import numpy as np
import pytest

from beam import Bend, Drift, Lattice, Multipole, Reference, Tracker, twiss
from beam.bunch.distributions import BeamSizes
from beam.optics.beamline import Beamline
from beam.theory.growth import injection_growth, line_growth, noise_growth
from beam.theory.noise_spectrum import ou_spectrum
from beam.theory.response import Response
from powersupply.noise import OrnsteinUhlenbeck
from tests.beam.booster_beam import NO_RF, amplitudes, bends, booster_bunch, near, on_ellipse

EMITTANCE = 1e-6
COLD = BeamSizes(EMITTANCE, EMITTANCE, 0.0, 0.0)
QUADRANTS = np.kron(np.eye(4), np.ones(24))


def ring_with(knl):
    """A FODO cell with a thin magnet at its start, cancelled by a copy that has no ripple."""
    pair = Multipole(knl=knl), Multipole(knl=tuple(-k for k in knl))
    cell = Multipole(knl=(0, 0.7)), Drift(length=2), Multipole(knl=(0, -0.65)), Drift(length=2)
    return Lattice((*pair, *cell), Reference(400e6))


def cosine_sum(tune, turns_of_correlation, span=None):
    """Σ C(k) cos(2π tune k) of unit noise; over a span, each lag counts as often as it occurs."""
    lags = np.arange(-2000, 2001)
    weights = 1 if span is None else np.maximum(span - np.abs(lags), 0)
    covariance = np.exp(-np.abs(lags) / turns_of_correlation)
    return np.sum(weights * covariance * np.cos(2 * np.pi * tune * lags))


def test_boosters_noise_gives_the_growth_of_the_sum_over_sidebands():
    """The formula of docs/physics.md, which takes each magnet as thin."""
    ring = booster_bunch(*NO_RF).lattice
    optics, f0, turns = twiss(ring), 1 / ring.revolution_period, 1000
    magnets = np.array([k for k, element in enumerate(ring.elements) if isinstance(element, Bend)])
    theta = np.array([ring.elements[k].angle for k in magnets])
    beta, mu, s = ((x[magnets] + x[magnets + 1]) / 2 for x in (optics.betx, optics.mux, optics.s))

    h = np.arange(-200, 200)[:, None]
    terms = np.sqrt(beta) * theta * np.exp(2j * np.pi * (mu + (h - optics.qx) * s / ring.length))
    density = OrnsteinUhlenbeck(1e-4, 1.6e-3).psd(abs(h - optics.qx) * f0)
    formula = turns * f0 / 4 * np.sum(abs(terms @ QUADRANTS.T) ** 2 * density) / EMITTANCE

    response = Response(ring, magnets, at_passage=True)
    spectrum = ou_spectrum(1e-4, 1.6e-3, response.period)
    sizes = BeamSizes(EMITTANCE, EMITTANCE, sigma_z=1.0, sigma_delta=1e-3)
    theory = noise_growth(response, sizes, QUADRANTS, spectrum, turns).dipole[0]
    assert theory == pytest.approx(formula, rel=0.02)


def test_one_thin_magnet_gives_the_textbook_rates():
    ring, sources = ring_with((2e-3, 0.05)), np.ones((1, 1))
    optics, response = twiss(ring), Response(ring, [0])
    spectrum = ou_spectrum(0.01, 5 * response.period, response.period)
    growth = noise_growth(response, COLD, sources, spectrum, turns=1)
    dipole = optics.betx[0] / 2 * (0.01 * 2e-3) ** 2 * cosine_sum(optics.qx, 5)
    assert growth.dipole * EMITTANCE == pytest.approx([dipole, 0], rel=1e-6, abs=1e-25)
    gradient = [
        beta**2 / 2 * (0.01 * 0.05) ** 2 * cosine_sum(2 * tune, 5)
        for beta, tune in ((optics.betx[0], optics.qx), (optics.bety[0], optics.qy))
    ]
    # Rounding in the differences: 1e-16 of the 2 mrad kick, over 1e-7 × 1e-5 × 0.05, and squared.
    assert growth.gradient == near(gradient, rel=1e-5)


def tracked_blocks(knl, rms, particles, blocks, span):
    """Normalised amplitudes in x after every block, under real Ornstein-Uhlenbeck noise."""
    ring = ring_with(knl)
    optics = twiss(ring)
    noise = OrnsteinUhlenbeck(rms, 2.0).sample(np.arange(blocks * span), np.random.default_rng(4))
    tracker = Tracker(ring, particles(optics), ripple=noise, magnets=[0], precision="double")
    seen = [amplitudes(optics, tracker.coordinates)[0]]
    for _ in range(blocks):
        tracker.track(span)
        seen.append(amplitudes(optics, tracker.coordinates)[0])
    return optics, np.array(seen)


def test_dipole_noise_heats_as_linear_theory_says():
    blocks, span = 1500, 12
    optics, a = tracked_blocks((1e-3,), 0.01, lambda _: np.zeros((6, 1)), blocks, span)
    gained = np.abs(a[1:] - a[:-1] * np.exp(2j * np.pi * optics.qx * span)) ** 2 / 2
    expected = optics.betx[0] / 2 * 1e-10 * cosine_sum(optics.qx, 2, span)
    # A block's gain is exponentially distributed, so its mean is known to 1/√blocks.
    assert gained.mean() == near(expected, rel=3.5 / np.sqrt(blocks))


def test_gradient_noise_heats_as_linear_theory_says():
    blocks, span = 1500, 12
    optics, a = tracked_blocks(
        (0, 0.1), 5e-3, lambda o: on_ellipse(o, 0, 1e-12, 4)[:, :2], blocks, span
    )
    frames = np.stack([a.real, a.imag], axis=1)
    maps = frames[1:] @ np.linalg.inv(frames[:-1])
    gained = (maps**2).sum(axis=(1, 2)) / 2 - 1  # of the mean action of a matched beam
    expected = optics.betx[0] ** 2 / 2 * 5e-4**2 * cosine_sum(2 * optics.qx, 2, span)
    # 2Q lies near a half, where the gain has one degree of freedom in place of two.
    assert gained.mean() == near(expected, rel=3.5 * np.sqrt(2 / blocks))


def after_one_step(bunch, particles, source, gradient_only, size):
    """Noise is a sum of independent steps that decay, one a turn. So the action that one such step
    leaves, in the mean over its sign, is the expected growth in a turn, with no statistics."""
    decay, turns = np.exp(-1 / 4), 60
    series = size * np.sqrt(1 - decay**2) * np.outer(decay ** np.arange(turns), source)
    options = {"magnets": bends(bunch.lattice), "gradient_only": gradient_only}
    tracker = Tracker(
        bunch.lattice, particles, ripple=series, optics=bunch.optics, precision="double", **options
    )
    tracker.track(turns)
    return tracker.coordinates


def gain_from_one_step(bunch, particles, source, gradient_only, size):
    ends = (after_one_step(bunch, particles, source, gradient_only, s) for s in (size, 0, -size))
    above, still, below = (bunch.optics.actions(end).mean(axis=1) for end in ends)
    return (above + below) / 2 - still


def expected_gain(bunch, sizes, source, gradient_only, size):
    response = Response(bunch.lattice, bends(bunch.lattice), gradient_only)
    spectrum = ou_spectrum(size, 4 * response.period, response.period)
    growth = noise_growth(response, sizes, source[None], spectrum, turns=1)
    return growth.total * [sizes.emittance_x, sizes.emittance_y]


@pytest.mark.parametrize("source", [QUADRANTS[1], np.ones(96), np.eye(96)[17]])
def test_dipole_noise_of_many_magnets_adds_with_their_phases(source):
    bunch = booster_bunch(*NO_RF)
    tracked = gain_from_one_step(bunch, np.zeros((6, 1)), source, False, 1e-5)
    sizes = BeamSizes(1e-15, 1e-15, 0, 0)
    # The step is cut off at exp(-15), and the orbit's second order is smaller still.
    assert tracked[0] == near(expected_gain(bunch, sizes, source, False, 1e-5)[0], rel=1e-4)


@pytest.mark.parametrize(
    ("plane", "gradient_only", "settings"),
    [(0, True, ()), (1, True, ()), (1, False, ()), (1, False, ("lattice.layout.use_k2=true",))],
)
def test_gradient_noise_of_a_quadrant_adds_with_its_phases_and_feed_down(
    plane, gradient_only, settings
):
    bunch, action = booster_bunch(*NO_RF, *settings), 1e-14
    particles, source = on_ellipse(bunch.optics, plane, action, 8), QUADRANTS[2]
    if not gradient_only:  # leave no lasting motion in x, which would distort the ellipse in y
        kicks = Response(bunch.lattice, bends(bunch.lattice)).resonances(0)[0].weights
        basis = np.linalg.qr(np.array([kicks.real, kicks.imag]).T)[0]
        source = source - basis @ (source @ basis)
    tracked = gain_from_one_step(bunch, particles, source, gradient_only, 3e-4)
    expected = expected_gain(bunch, BeamSizes(action, action, 0, 0), source, gradient_only, 3e-4)
    # The next order is the square of the phase that the step adds at 2Q, which is 0.03 rad.
    assert tracked[plane] == near(expected[plane], rel=2e-3)


@pytest.mark.parametrize("settings", [NO_RF, ()])
def test_gradient_noise_shakes_the_dispersive_orbits(settings):
    bunch, spread = booster_bunch(*settings), 1e-6
    injection = booster_bunch(
        *settings,
        *("beam.emittance_x=0", "beam.emittance_y=0", "beam.macroparticles=64"),
        *(() if settings else (f"beam.sigma_z={spread * 800}",)),
    ).injection
    particles = injection.all()
    particles *= spread / np.sqrt(np.mean(particles[5] ** 2)) if settings else 1
    if not settings:  # a quarter of a synchrotron period on, so that all phases count alike
        tracker = Tracker(bunch.lattice, particles, precision="double")
        tracker.track(6)
        particles = np.hstack([particles, tracker.coordinates])
    length, spread = np.sqrt(np.mean(particles[4:] ** 2, axis=1))
    moved, still = (after_one_step(bunch, particles, QUADRANTS[0], True, s) for s in (1e-5, 0))
    tracked = bunch.optics.actions(moved - still).mean(axis=1)
    sizes = BeamSizes(1e-30, 1e-30, length, spread)
    expected = expected_gain(bunch, sizes, QUADRANTS[0], True, 1e-5)
    # Six turns are 3 % more than that quarter, and the bunch's tilt is of the order of Qs.
    assert tracked[0] == near(expected[0], rel=0.05)


@pytest.mark.parametrize("tune", [0.0016, 0.043, 0.29, 0.3, 1.7])
def test_a_line_at_any_frequency_gives_the_action_that_tracking_does(tune):
    bunch, turns, rng = booster_bunch(), 150, np.random.default_rng(1)
    magnets = bends(bunch.lattice)
    response = Response(bunch.lattice, magnets)
    amplitude = 1e-8 * (rng.normal(size=(1, 96)) + 1j * rng.normal(size=(1, 96)))
    ends = []
    for phase in (1, 1j):  # a quadratic form's mean over all phases is that over these two
        series = (phase * amplitude * np.exp(2j * np.pi * tune * np.arange(turns))[:, None]).real
        tracker = Tracker(
            bunch.lattice, np.zeros((6, 1)), ripple=series, magnets=magnets, precision="double"
        )
        tracker.track(turns)
        ends.append(tracker.record.action_x[-1])
    growth = line_growth(response, COLD, np.array([tune / response.period]), amplitude, turns)
    # The record's action leaves out the cavities' share of the mode: D² Qs / βx βz × 2π, 1e-3 of
    # the amplitude, on top of a synchrotron motion that the line drives too.
    assert np.mean(ends) == near(growth.dipole[0, 0] * EMITTANCE, rel=0.02)


def test_chromaticity_puts_synchrotron_sidebands_beside_the_betatron_line():
    bunch = booster_bunch("rf.linear=true", "beam.macroparticles=1000", "beam.injection_turns=1")
    magnets, turns = bends(bunch.lattice), 120
    response = Response(bunch.lattice, magnets)
    tune, amplitude = 7 - response.tunes[0] + response.tunes[2], 1e-5 * QUADRANTS[:1]
    particles = replace(
        bunch.injection, transverse=replace(bunch.injection.transverse, emittance_x=0)
    )
    gains = []
    for phase in (1, 1j, -1, -1j, 0):
        series = (phase * amplitude * np.exp(2j * np.pi * tune * np.arange(turns))[:, None]).real
        tracker = Tracker(
            bunch.lattice, particles, ripple=series, magnets=magnets, precision="double"
        )
        tracker.track(turns)
        gains.append(tracker.record.action_x[-1])
    arguments = np.array([tune / response.period]), amplitude, turns
    expected, bare = (
        line_growth(response, sizes, *arguments).dipole[0, 0] * sizes.emittance_x
        for sizes in (bunch.sizes, replace(bunch.sizes, sigma_delta=0))
    )
    assert expected > 10 * bare
    # The gain follows each particle's Jz, which is exponentially distributed.
    assert np.mean(gains[:4]) - gains[4] == near(expected, rel=4 / np.sqrt(1000))


def test_a_tune_spread_turns_a_line_into_steady_diffusion():
    ring, spread, turns = ring_with((1e-3,)), 0.01, 100_000
    optics, response = twiss(ring), Response(ring, [0])
    detuning = np.array([0.0, 0.01, 0.02])
    frequency, amplitude = (optics.qx + detuning) / response.period, np.full((3, 1), 0.01)
    growth = line_growth(response, COLD, frequency, amplitude, turns, spread)
    density = np.exp(-((detuning / spread) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread)
    expected = optics.betx[0] / 8 * 1e-10 * density * turns
    # The start adds about 1 / (spread × turns).
    assert growth.dipole[:, 0] * EMITTANCE == near(expected, rel=2e-3)


def test_a_uniform_field_error_acts_as_a_momentum_error():
    bunch = booster_bunch(*NO_RF, "lattice.layout.use_k2=true")
    optics, response = bunch.optics, Response(bunch.lattice, bends(bunch.lattice))
    series = np.full((3, 96), 1e-4) * [[1], [-1], [1]]
    assert response.orbit_ripple(series)[0] == near(1e-4 * optics.dx.max(), rel=1e-3)
    # Each is right to the slices' share of the chromaticity, 0.15² / 12 of terms that are 3 times
    # their sum.
    assert response.tune_ripple(series) == near(1e-4 * np.abs([optics.dqx, optics.dqy]), rel=0.01)
    action = (1e-4 * optics.dx[0]) ** 2 / (2 * optics.betx[0])
    assert injection_growth(response, COLD, series)[0] == near(action / EMITTANCE, rel=1e-3)


def test_the_rf_holds_the_revolution_time_while_the_field_drifts():
    bunch = booster_bunch()
    optics, response = bunch.optics, Response(bunch.lattice, bends(bunch.lattice))
    delta = optics.momentum_compaction / optics.slip  # per unit of ΔI/I
    orbit = response.orbit_ripple(np.ones((1, 96)))[0]
    assert orbit == near((1 - delta) * optics.dx.max(), rel=1e-3)


@pytest.mark.parametrize("tune", [0.02, 0.27])
def test_a_line_moves_the_orbit_as_tracking_does(tune):
    bunch, turns = booster_bunch(), 600
    magnets, amplitude = bends(bunch.lattice), 1e-7 * np.array([[1, 1j, 0.5, -1]]) @ QUADRANTS
    response = Response(bunch.lattice, magnets)
    time = np.arange(turns)[:, None]
    rise = np.sin(np.pi / 2 * np.minimum(time / 500, 1)) ** 2  # slow, so that nothing rings
    series = (rise * amplitude * np.exp(2j * np.pi * tune * time)).real
    tracker = Tracker(
        bunch.lattice, np.zeros((6, 1)), ripple=series, magnets=magnets, precision="double"
    )
    tracker.track(turns)
    line, orbits = Beamline(bunch.lattice), []
    line.wire(magnets)
    voltage = np.array([cavity.voltage for cavity in bunch.lattice.cavities])
    line.set_cavities(bunch.lattice.reference, voltage, 0 * voltage)
    for turn in range(500, 600):  # whole periods of both lines
        line.set_ripple(series[turn])
        orbits.append(line.trace(tracker.record.mean[turn], line.element_bounds)[0][:, 0])
    peak = np.sqrt(2 * np.mean(np.square(orbits), axis=0)).max()
    expected = response.orbit_lines(np.array([tune / response.period]), amplitude)
    # What still rings is about 1 / (2 × detuning × 500)², with a detuning of 0.023 or more.
    assert peak == near(expected[0, 0], rel=5e-3)


@pytest.mark.parametrize("cutoff", [None, 0.03, 1 / (2 * np.pi * 20)])
@pytest.mark.parametrize("rectified", [False, True])
def test_the_sampled_spectrum_is_that_of_the_supplys_noise(cutoff, rectified):
    count, span, tune = 3000, 128, 0.3
    noise = OrnsteinUhlenbeck(2.0, 20.0, cutoff).sample(
        np.arange(span), np.random.default_rng(2), count
    )
    window = np.hanning(span) ** 2
    wave = window * np.exp(2j * np.pi * tune * np.arange(span))
    power = np.abs(wave @ (np.abs(noise) if rectified else noise)) ** 2 / (window @ window)
    expected = ou_spectrum(2.0, 20.0, 1.0, cutoff, rectified)(tune)
    assert power.mean() == pytest.approx(expected, abs=4 * power.std() / np.sqrt(count))


def test_no_magnets_and_no_emittance_give_zero_and_nan():
    response = Response(ring_with((1e-3,)), [])
    series, sizes = np.zeros((5, 0)), BeamSizes(0.0, EMITTANCE, 1.0, 0.0)
    assert not response.orbit_ripple(series).any()
    assert not response.tune_ripple(series).any()
    growth = noise_growth(response, sizes, np.zeros((4, 0)), ou_spectrum(1, 1, 1), 10).total
    assert np.isnan(growth[0])
    assert growth[1] == 0
    assert line_growth(response, sizes, np.zeros(0), np.zeros((0, 0)), 10).total.shape == (0, 2)
