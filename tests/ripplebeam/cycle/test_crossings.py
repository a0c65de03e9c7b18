"""The theory of a ramp against sums over all turns, against tracking, and against a store."""

import numpy as np
import pytest
from cpymad.madx import Madx
from scipy.special import airy

import ripplebeam
from beam.theory.crossing import Sideband
from ripplebeam.linear.cycle_effects import CycleEffects
from ripplebeam.linear.observables import EmittanceGrowth, Orbit, Tune
from ripplebeam.linear.spectrum import Spectrum
from tests.ripplebeam.cycle.ramps import (
    CASE,
    by_linear_maps,
    chain_of,
    cycle_for,
    lines_in,
    tracked_growth,
)

ALL_BENDS = {"lattice.wiring": [{"positions": "b", "magnets": ["b", "odd"]}]}
SMALL = {"beam.macroparticles": 128, "small_effects.quiet_start": True}
FAST = {"rf.ramp.frequency": 250, "rf.voltage": 6e5, "rf.harmonic": 2, "tracking.turns": 3509}
THROUGH_TRANSITION = {
    "lattice.kinetic_energy": 1.7e9,
    "rf": {"voltage": 5e5, "harmonic": 20},
    "rf.ramp.points": [{"time": 2e-3, "kinetic_energy": 2.7e9}],
    "beam": {"sigma_z": 0.02, "emittance_x": 2e-9, "emittance_y": 2e-9},
    "tracking.turns": 4761,
}


def through_transition(macroparticles):
    """With a bunch that is matched to the moving bucket, which focuses cos φs times as much."""
    settings = THROUGH_TRANSITION | SMALL | {"beam.macroparticles": macroparticles}
    bunch = chain_of(settings).bunch
    cosine = np.cos(bunch.programme.phase[0][0])
    return settings | {"beam.sigma_delta": bunch.sizes.sigma_delta * np.sqrt(cosine)}


@pytest.mark.parametrize(
    "path",
    [
        lambda x: 0 * x,
        lambda x: x,
        lambda x: np.sin(np.pi * x / 2) ** 2,
        lambda x: 4 * x * (1 - x),
        lambda x: np.clip(3 * x - 1, 0, 1),
    ],
    ids=["store", "straight", "sine", "turning point", "trapezoid"],
)
def test_the_build_up_follows_the_peaks_of_the_sum_over_all_turns(path):
    turns, times, tunes = np.arange(2000), np.linspace(0, 1, 161), np.linspace(0.29, 0.35, 601)
    phase = np.cumsum(0.3 + 0.04 * path((turns + 0.5) / len(turns)))
    summed = np.abs(np.exp(2j * np.pi * (np.outer(tunes, turns) - phase)).sum(axis=1)) ** 2
    sideband = Sideband.without_spread(times * len(turns), 1 + 0 * times, 0.3 + 0.04 * path(times))
    amplitude = np.sqrt(sideband.at_start(tunes)[0, 0])
    for rows, _, steps in sideband.crossings(tunes):
        amplitude[rows] += np.sqrt(steps[0].sum(axis=1))
    felt = summed > 0.05 * summed.max()
    assert (amplitude[felt] ** 2 > 0.93 * summed[felt]).all()  # 0.3 dB
    assert amplitude.max() ** 2 < 1.5 * summed.max()


def test_a_betatron_crossing_adds_what_the_kicks_of_all_turns_add_up_to():
    """With MAD-X's optics, for a beam with no satellites. The start and the crossings interfere,
    in fringes some hundred Hz apart. Theory has their peaks, since no line is as steady as that."""
    with Madx(stdout=False) as madx:
        madx.call(str(CASE.with_name("ring.madx")))
        madx.input("select, flag=interpolate, pattern=odd, slice=50; twiss;")
        table, tune = madx.table.twiss, madx.table.summ.q1[0]
        inside = (table.s >= 1.5 - 1e-9) & (table.s <= 4.0 + 1e-9)
        wave = np.sqrt(table.betx[inside]) * np.exp(2j * np.pi * table.mux[inside])
        drive = abs(np.trapezoid(wave, table.s[inside])) * (2 * np.pi / 24) / 2.5
    mass, times, momenta = 0.93827209, [0.0], []
    low, high = np.sqrt((mass + np.array([0.1, 1.0])) ** 2 - mass**2)
    while times[-1] < 0.01:
        momenta.append(low + (high - low) * np.sin(np.pi * 50 * times[-1]) ** 2)
        times.append(times[-1] + 120 * np.hypot(1, mass / momenta[-1]) / 299792458)
    kicks = 2e-5 * drive * np.sqrt(low / np.array(momenta))
    kicks = kicks * np.exp(-2j * np.pi * tune * np.arange(len(kicks)))
    frequency = np.array([0.55e6, 1.2e6, 1.6e6, 1.8e6])
    waves = np.exp(2j * np.pi * np.outer(frequency, times[:-1]))
    fringes = np.exp(2j * np.pi * np.outer(times[:-1], np.linspace(-900, 900, 41)))
    summed = sum(abs(waves * x @ fringes) ** 2 for x in (kicks, kicks.conj())) / 8 / 2e-6

    theory = lines_in(cycle_for({"beam.sigma_z": 0.02}), frequency, 2e-5).growths.total[0]
    assert summed[1, 20] == pytest.approx(0.180, abs=1e-3)
    assert theory == pytest.approx(summed.max(axis=1), rel=0.03)
    assert theory[1] == pytest.approx(summed[1, 20], rel=0.05)


@pytest.mark.long
def test_a_tracked_beam_gains_what_theory_says_of_a_betatron_crossing():
    theory = lines_in(cycle_for(FAST), [1.2e6], 4e-5).growths
    fade = np.clip(np.arange(3509, 0, -1) / 200, 0, 1)  # so that the orbit is back at the end
    tracked = tracked_growth(chain_of(FAST | SMALL), 1.2e6, 4e-5, fade)[0]
    # The start's share of the amplitude, which theory adds, may just as well be taken away.
    start = theory.start[0, 0] / theory.total[0, 0]
    assert start < 0.04
    assert (1 - 2 * start) ** 2 - 0.02 < tracked / theory.total[0, 0] < 1.02


def test_synchrotron_crossings_add_what_the_product_of_the_turns_maps_gives():
    settings = ALL_BENDS | FAST | {"rf.ramp.frequency": 50, "tracking.turns": 17547}
    settings |= {"beam.sigma_z": 0.5}
    frequency = np.linspace(12e3, 26e3, 15)
    ratio = lines_in(cycle_for(settings), frequency, 1e-5).growths.total[2]
    ratio /= by_linear_maps(chain_of(settings), frequency, 1e-5)
    assert 0.97 < ratio.min() < 1.03 and np.median(ratio) < 1.1


@pytest.mark.long
@pytest.mark.parametrize("frequency", [15e3, 19e3, 23e3])
def test_a_tracked_bunch_gains_what_theory_says_of_a_synchrotron_crossing(frequency):
    """The growth is relative to a sample of 128, whose emittance is known to 9 %."""
    settings = ALL_BENDS | FAST | {"rf.ramp.frequency": 50, "tracking.turns": 17547}
    settings |= {"beam.sigma_z": 0.5}
    theory = lines_in(cycle_for(settings), frequency, 5e-5).growths.total[2, 0]
    tracked = tracked_growth(chain_of(settings | SMALL), frequency, 5e-5)[1]
    assert tracked == pytest.approx(theory, rel=0.09)


def test_slow_lines_heat_the_bunch_at_transition_as_maps_and_tracking_have_it():
    settings = ALL_BENDS | through_transition(512)
    chain, frequency = chain_of(settings), np.array([100, 1500, 3000, 4000, 5000])
    theory = lines_in(cycle_for(settings), frequency, 1e-6).growths.total[2]
    exact = by_linear_maps(chain, frequency, 1e-6)
    assert (theory > exact).all() and (theory < 1.7 * exact).all()
    assert tracked_growth(chain, 3000, 1e-6)[1] == pytest.approx(exact[2], rel=0.05)


def test_through_transition_a_bunch_has_the_sizes_of_the_non_adiabatic_solution():
    """δ goes as |Ai + i Bi|(−|t| / T), and the length as its derivative."""
    settings = through_transition(1024)
    bunch = chain_of(settings).bunch
    tracker = bunch.tracker(1, threads=1)
    tracker.track(4761)
    mass, gamma_t, time = bunch.lattice.reference.mass, bunch.optics.gamma_t, bunch.rf.times
    gamma = np.hypot(1, bunch.rf.momentum / mass)
    turn = np.searchsorted(gamma, gamma_t)
    period, gain = time[turn + 1] - time[turn], mass * (gamma[turn + 1] - gamma[turn])
    focusing = 20 * np.sqrt(5e5**2 - gain**2) * (2 * np.pi / period) ** 2
    span = (np.pi * mass * (gamma_t**4 - gamma_t**2) / (focusing * gain / mass / period)) ** (1 / 3)
    near = np.abs(time - time[turn]) < 2 * span
    ai, ai_slope, bi, bi_slope = airy(-np.abs(time[near] - time[turn]) / span)

    columns = tracker.record.columns()
    spread, length = columns["sigma_delta"] * bunch.rf.momentum, columns["sigma_z"]
    area = spread[1] * length[1]
    sizes = np.hypot(ai, bi), np.hypot(ai_slope, bi_slope)
    scale = np.mean(spread[near] / sizes[0])
    # A sample of 1,024 is matched to 3 %, and the slip factor is straight to 3 % over this stretch.
    assert spread[near] == pytest.approx(scale * sizes[0], rel=0.06)
    assert length[near] == pytest.approx(area * np.pi / scale * sizes[1], rel=0.06)
    history = cycle_for(settings).history
    assert history.transitions[0] == pytest.approx((time[turn], span), rel=0.01)
    assert history.sigma_delta.max() == pytest.approx(columns["sigma_delta"].max(), rel=0.06)
    assert columns["normalised_emittance_z"][-1] == pytest.approx(
        columns["normalised_emittance_z"][1], rel=0.02
    )


def test_with_no_slope_the_theory_of_a_ramp_gives_that_of_a_store():
    settings = {"tracking.turns": 2000, "noise.rms": 1e-5, "noise.lines": []}
    stored = ripplebeam.machine(CASE, settings | {"rf.ramp.enabled": False})
    response = stored.chain.response()
    flat = [{"time": 2000 * response.period, "kinetic_energy": 1e8}]
    cycle, (qx, _, qs) = cycle_for(settings | {"rf.ramp.points": flat}), response.tunes
    tunes = np.array([1e-4, 0.1, qs, qx % 1, qx % 1 + 0.995 * qs, 1 - qx % 1 - 1.99 * qs])
    lines = lines_in(cycle, frequency := tunes / response.period, 1.0)

    def of_store(observable):
        return 1 / stored.sensitivity(observable).mask(1, frequency).level

    in_x, in_z = (
        np.sqrt(lines.growths.total[k]) / of_store(EmittanceGrowth(x))
        for k, x in ((0, "x"), (2, "z"))
    )
    assert in_x[:3] == pytest.approx(1, abs=0.01)
    assert in_x[3:].min() > 0.99 and in_x[3:].max() < 1.19  # a satellite is up to 1.5 dB deeper
    assert in_z[[0, 2]] == pytest.approx(1, abs=0.15)
    orbit = lines.motion(Orbit()).worst.max(axis=1) / of_store(Orbit())
    assert orbit[:2] == pytest.approx(1, abs=0.01) and orbit.min() > 0.99
    assert lines.motion(Tune()).worst.max(axis=1)[1] == pytest.approx(of_store(Tune())[1], rel=0.01)
    noise = Spectrum(noises=stored.spectrum.noises)
    expected = [stored.sensitivity(EmittanceGrowth(x)).effect(noise).total for x in "xz"]
    assert CycleEffects.of(cycle, noise).growths.total[::2, 0] == pytest.approx(expected, rel=0.1)


def test_quadrupoles_in_step_drive_the_sidebands_that_the_cavity_leaves_uncancelled():
    """In this symmetric ring, all that drives Qx and its satellites is the cavity's kick."""
    settings = {"lattice.wiring": [{"positions": "qf", "magnets": "qf"}], "tracking.turns": 1000}
    settings |= {"beam.sigma_z": 1, "beam.macroparticles": 256, "small_effects.quiet_start": True}
    stored = ripplebeam.machine(CASE, settings | {"rf.ramp.enabled": False})
    (qx, _, qs), period = (response := stored.chain.response()).tunes, response.period
    frequency = np.add.outer([qx % 1, 1 - qx % 1], [0, -0.999 * qs, 0.999 * qs]).ravel() / period
    flat = [{"time": 1000 * period, "kinetic_energy": 1e8}]
    theory = lines_in(cycle_for(settings | {"rf.ramp.points": flat}), frequency, 1e-3).growths.total
    level = stored.sensitivity(EmittanceGrowth("x")).mask(1, frequency).level
    assert theory[0] / (1e-3 / level) ** 2 == pytest.approx(1.08, abs=0.09)
    # 256 particles know their mean δ⁴ to a tenth.
    assert theory[0, 0] == pytest.approx(tracked_growth(stored.chain, frequency[0], 1e-3)[0], 0.15)


def test_a_ramp_that_is_slight_but_no_store_has_nearly_the_masks_of_one():
    """The revolution frequency moves by 2e-4, so the sidebands move by a fifth of their width."""
    settings = {"tracking.turns": 2000, "budget.points": 0, "budget.space_charge": "off"}
    ramp = {"rf.ramp.points": [{"time": 1.868e-3, "kinetic_energy": 1.0005e8}]}
    cycle, stored = (
        ripplebeam.budget(CASE, settings | x, threads=1, progress=False)
        for x in (ramp, {"rf.ramp.enabled": False})
    )
    assert cycle.cycle and not stored.cycle
    frequency = np.geomspace(10, 5e5, 20_000)
    decibels = 20 * np.log10(cycle.allowed(frequency) / stored.allowed(frequency))
    lowest = [x.allowed(frequency).min() for x in (cycle, stored)]
    assert np.percentile(np.abs(decibels), 95) < 0.1 and np.percentile(decibels, 99.9) < 0.5
    assert lowest[0] == pytest.approx(lowest[1], 0.05)
