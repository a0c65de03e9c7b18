"""Iron that saturates, in a store and on a ramp, against the formulas of one curve."""

import numpy as np
import pytest
from cpymad.madx import Madx

import ripplebeam
from circuits.instruments.excitation_table import read_excitation
from circuits.instruments.text import FileError
from ripplebeam.linear.cycle_effects import CycleEffects
from ripplebeam.linear.observables import Orbit, Tune
from tests.ripplebeam.cycle.ramps import (
    CASE,
    RATIO,
    SLOW,
    SUPPLIED,
    budget,
    chain_of,
    cycle_for,
    lines_in,
    momentum,
)

# B = tanh(I / KNEE), so dB/dI goes as 1 − B². The top of the ramp has 55 % of the inductance.
KNEE = 560.0
CURRENTS = np.linspace(0, 700, 141)
POINTS = [{"current": x, "field": np.tanh(x / KNEE)} for x in CURRENTS.tolist()]
CURVED = SUPPLIED | {"circuit.excitation.points": POINTS}
LISTED = CURVED | {"supply": {"model": "listed", "line_frequency": 50}}
STORED = {"rf.ramp.enabled": False, "tracking.turns": 100}
FIRST = np.tanh(100 / KNEE)
TOP = KNEE * np.arctanh(FIRST * RATIO)


def field_at(time):
    return FIRST * np.interp(time, [1e-3, 9e-3], [1, RATIO])


def per_volt(field, frequency):
    """ΔB/B of the string of 24 mH and 2.4 Ω."""
    share = 1 - field**2
    return share / (KNEE * field) / np.abs(2.4 + 2j * np.pi * frequency * 0.024 * share)


def per_fraction(field):
    """d ln B / d ln I."""
    return (1 - field**2) * np.arctanh(field) / field


def test_a_saturated_store_has_less_field_for_amperes_and_the_same_flux_for_fast_volts():
    settings = CURVED | STORED | {"budget.operating_point": "flat_top", "noise.rms": 1e-4}
    machine, frequency = ripplebeam.machine(CASE, settings), np.array([1.0, 16, 1e4])
    fields = [machine.field(x)(frequency)[:, 0, 0] for x in ("current", "differential_mode_v")]
    assert machine.loops[0].loop.injection_current == pytest.approx(TOP, rel=1e-4)
    assert abs(fields[0]) == pytest.approx(per_fraction(FIRST * RATIO), rel=1e-3)
    assert abs(fields[1]) == pytest.approx(per_volt(FIRST * RATIO, frequency), rel=1e-3)
    assert machine.chain.supply.source.noise_rms == pytest.approx(1e-4 * abs(fields[0][0]))


def test_a_measured_tune_change_per_ampere_is_what_the_machine_then_has():
    with Madx(stdout=False) as madx:
        madx.call(str(CASE.with_name("ring.madx")))
        tunes = [
            madx.twiss().summary.q1,
            madx.input("kf = kf * 1.0001;") and madx.twiss().summary.q1,
        ]
    proportional = np.diff(tunes)[0] / 0.01  # for 1 A in 100 A
    settings = SUPPLIED | STORED | {"lattice.wiring": [{"positions": "*", "magnets": "qf"}]}
    settings |= {"circuit.excitation.tune_per_ampere": 0.8 * proportional}
    for point, current in ("injection", 100), ("flat_top", 100 * RATIO):
        machine = ripplebeam.machine(CASE, settings | {"budget.operating_point": point})
        tune = (machine.transfer_to(Tune()) @ machine.field())(0.01)[0, 0, 0]
        assert abs(tune) / current == pytest.approx(0.8 * proportional * 100 / current, rel=2e-3)


@pytest.mark.parametrize("frequency", [5e3, 20e3])
def test_on_a_ramp_volts_meet_each_moments_inductance_in_tracking_and_in_theory(frequency):
    settings = LISTED | {"supply.lines": [{"frequency": frequency, "differential": 1}]}
    settings |= {"circuit.magnet.resistance": 600, "tracking.arrival_times": False}

    def expected(field):
        share = 1 - field**2
        return share / (KNEE * field) / np.abs(600 + 2j * np.pi * frequency * 0.024 * share)

    chain = chain_of(settings)
    ripple, times = chain.ripple_table(seed=1)[:][:, 0], chain.bunch.times
    for time in 0.5e-3, 7e-3, 9.4e-3:
        near = np.abs(times - time) < 0.5 / frequency
        assert np.ptp(ripple[near] / expected(field_at(times[near]))) == pytest.approx(2, rel=4e-3)
    cycle = cycle_for(settings)
    lines = CycleEffects.of(cycle, cycle.machine.spectrum).lines
    assert abs(lines.ripple[:, 0, 0, 0]) == pytest.approx(expected(field_at(cycle.times)), rel=3e-3)


def test_on_a_ramp_noise_keeps_its_fraction_or_its_volts_through_the_iron():
    flat = [{"frequency": f, "density": 1e-3} for f in (3e4, 1e5)]
    for noise, ratio in (
        ({"noise.rms": 1e-4}, per_fraction(FIRST * RATIO) / per_fraction(FIRST)),
        ({"supply.voltage_noise.points": flat}, 1 / RATIO),
    ):
        settings = LISTED | noise | {"tracking.arrival_times": False, "tracking.turns": 17000}
        curved, straight = (
            chain_of(settings | x).ripple_table(seed=1)[:][:, 0]
            for x in ({}, {"circuit.excitation": "none"})
        )
        gains = [np.std(curved[x]) / np.std(straight[x]) for x in (slice(900), slice(-300, None))]
        unsaturated = 1 if "noise.rms" in noise else 1 / RATIO
        assert gains[1] / gains[0] * unsaturated == pytest.approx(ratio, rel=3e-3)
        cycle = cycle_for(settings)
        first, *_, last = (x.density("odd", 5e4) for x in cycle.machine.spectrum.moments)
        assert last / first == pytest.approx(ratio, rel=3e-3)


def test_a_crossing_adds_less_by_the_square_of_the_slope_at_its_moment():
    curved, straight = (lines_in(cycle_for(x), [1.3e6], 2e-5).growths for x in (LISTED, SUPPLIED))
    speed = 1.3e6 / 0.63719 * 120 / 299792458
    field = FIRST * 938.272089e6 * speed / np.sqrt(1 - speed**2) / momentum(1e8)
    ratio = (per_fraction(FIRST) * (1 - field**2) / (1 - FIRST**2)) ** 2
    assert curved.total[0] / straight.total[0] == pytest.approx(ratio, rel=0.02)


def test_a_converter_on_saturating_iron_gives_the_volts_of_the_flux():
    supplies = cycle_for(CURVED).supplies
    times = np.array([2e-3, 8e-3])
    volts = 2.4 * KNEE * np.arctanh(field_at(times)) + 0.024 * KNEE * FIRST * (RATIO - 1) / 8e-3
    assert supplies.at(0).loops[0].source.point.voltage.at(times) == pytest.approx(volts, rel=2e-3)


def test_the_mask_of_a_cycle_follows_a_resonance_that_saturation_moves():
    """A filter's capacitor rings with the magnet, with a Q of 25, from 1.5 to 1.7 kHz."""
    settings = LISTED | {"budget": {"stop": 4e3, "growth": 1, "loss": "none"}}
    settings |= {"circuit.filter": {"inductance": 0.05, "resistance": 5, "capacitance": 0.7e-6}}
    result, frequency = budget(settings), np.linspace(1300, 2100, 161)
    fields = FIRST * np.linspace(1, RATIO, 400)[:, None]
    omega, share = 2j * np.pi * frequency, 1 - fields**2
    magnet, series = 2.4 + omega * 0.024 * share, 5 + omega * 0.05
    worst = abs(share / (KNEE * fields) / (magnet + series + omega * 0.7e-6 * magnet * series))
    stored = ripplebeam.machine(CASE, settings)
    per_field = 2e-3 / stored.sensitivity(Orbit()).mask(2e-3, frequency).level / per_fraction(FIRST)
    used = result.allowed(frequency, "differential_mode_v") * worst.max(axis=0) * per_field / 2e-3
    assert used.max() < 1.03 and np.median(used) > 0.6
    assert result.specification[0]["nominal_current_a"] == pytest.approx(TOP, rel=1e-4)


TABLE = "Current (A),Field (T)\n0,0\n100,0.2\n200,0.39\n300,0.55\n400,0.66\n"


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "Dipole 7\n\nB [mT];I [kA]\n200;0,1\n390;0,2\n550;0,3\n660;0,4\n",
        TABLE + "300,0.56\n200,0.41\n100,0.22\n",
        "I/A\tB/T\n-100\t-0.2\n-200\t-0.39\n-300\t-0.55\n-400\t-0.66\n",
    ],
    ids=["plain", "swapped, in other units", "up and down", "negative"],
)
def test_a_curve_is_read_as_people_save_it(text, tmp_path):
    (file := tmp_path / "curve.csv").write_text(text, "utf-8")
    assert read_excitation(file, []).response(300) == pytest.approx(0.135 * 3 / 0.55)


def test_a_table_of_the_field_per_ampere_is_not_taken_for_the_field(tmp_path):
    (file := tmp_path / "curve.csv").write_text("I (A),B/I (T/kA)\n1,1.9\n2,2\n3,2.1\n", "utf-8")
    with pytest.raises(FileError, match="should be the field itself"):
        read_excitation(file, [])


SHORT = {"circuit.excitation.points": POINTS[:61]}
PASSED = 1 + 8 * (np.tanh(300 / KNEE) / FIRST - 1) / (RATIO - 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (SHORT, rf"At {PASSED:.3g} ms the ramp needs a current past the end of circuit.excitation"),
        (SHORT | STORED | {"circuit.dc_current": 350}, "350 A lies past the end of circuit.exc"),
        ({"circuit.excitation.points": POINTS[::-1]}, "circuit.excitation.points: .* must rise"),
        ({"circuit.excitation.tune_per_ampere": 5}, "tune_per_ampere is 5, and a field in prop"),
    ],
)
@pytest.mark.parametrize("command", [ripplebeam.budget, ripplebeam.run])
def test_a_curve_that_does_not_serve_is_refused_by_its_key(command, settings, message):
    with pytest.raises(ripplebeam.StudyError, match=message):
        command(CASE, SUPPLIED | SLOW | settings, threads=1, progress=False)
