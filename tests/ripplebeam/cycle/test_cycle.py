"""A cycle's description, its supplies, its budget, and what is refused."""

import csv
import math

import numpy as np
import pytest

import ripplebeam
from ripplebeam.analyses.run.theory import expect
from ripplebeam.linear.cycle_effects import CycleEffects
from ripplebeam.linear.observables import Orbit
from tests.ripplebeam.cycle.ramps import (
    CASE,
    RATIO,
    SLOW,
    SUPPLIED,
    TRAPEZOID,
    budget,
    chain_of,
    cycle_for,
    lines_in,
    momentum,
)
from tests.ripplebeam.small_runs import ROOT

CELL = ROOT / "tests/ripplebeam/analyses/spill/cell.toml"


def test_a_line_that_crosses_a_sideband_fails_the_budget_at_the_moment_of_its_crossing(tmp_path):
    budget({}, out=tmp_path)
    result = ripplebeam.load(tmp_path)
    assert str(result).startswith("The present ripple is over the budget")
    assert result.summary["store"]["operating_point"] == "cycle" and result.turns == 17547
    assert result.present["growth_x"] == pytest.approx(0.1804, rel=0.05)
    assert result.allowed(1.2e6) == pytest.approx(2e-5 / math.sqrt(18.04), rel=0.04)
    (line,) = result.summary["cycle"]["lines"]
    assert line["resonance"] == "Qx" and line["moment_s"] == pytest.approx(5.031e-3, abs=2e-5)

    with (tmp_path / "specification.csv").open(encoding="utf-8-sig") as file:
        rows = [*csv.DictReader(file)]
    assert rows[0]["binding.current_ppm"] == "growth_x" and rows[0]["present_fails"]
    # The row's window of 1 % reaches lines that cross 0.1 ms to either side.
    assert float(rows[0]["moment_s.current_ppm"]) == pytest.approx(5.031e-3, abs=2e-4)
    assert float(rows[1]["moment_s.current_ppm"]) == 0
    present = 20 / math.sqrt(2) / RATIO
    assert float(rows[0]["present.current_ppm"]) == pytest.approx(present)
    page = (tmp_path / "specification.html").read_text("utf-8")
    assert "Set at" in page and "largest current" in page
    assert {"cycle_map", "cycle_growth"} <= result.figures.keys()


def test_a_ramp_of_next_to_no_slope_has_the_masks_of_a_store_of_its_length():
    settings = SLOW | {"budget.points": 0, "budget.space_charge": "off", "tracking.turns": 100}
    ramp = budget(settings | {"rf.ramp": {"top_kinetic_energy": 1.000001e8, "frequency": 2000}})
    stored = budget(settings | {"rf.ramp.enabled": False, "tracking.turns": 267})
    assert ramp.turns == 267 and ramp.table == stored.table


def test_a_budget_of_injection_alone_says_so_in_its_verdict():
    settings = SLOW | {"budget.operating_point": "injection", "tracking.turns": 100}
    result = budget(settings | {"budget.points": 0, "budget.space_charge": "off"})
    assert "within the budget of the injection alone" in str(result) and result.cycle is None


def test_a_pass_is_withheld_where_space_charge_is_strong_and_not_turned_off():
    quiet = SLOW | {"noise.lines": [{"frequency": 100, "amplitude": 1e-6}], "beam.intensity": 1e11}
    result = budget(quiet)
    assert str(result).startswith("The verdict is withheld") and result.cycle["withheld"]
    terms = result.summary["specification_terms"]
    assert "not assured" in terms["promise"] and "leave out space charge" in str(terms["warnings"])
    assert "within the budget" in str(budget(quiet | {"budget.space_charge": "off"}))


def test_weak_space_charge_withholds_a_pass_for_a_line_beside_a_resonance_that_lingers():
    """The sideband stays at 681.6 kHz for the 5,000 turns of the flat bottom, and then rises."""

    def withheld(frequency):
        settings = SLOW | {"rf.ramp": {"flat_bottom": 5e-3, "rise": 8e-3}, "tracking.turns": 20}
        cycle = budget(
            settings | {"noise.lines": [{"frequency": frequency, "amplitude": 1e-6}]}
        ).cycle
        assert cycle["largest_tune_shift"] < 1e-3
        return cycle["withheld"]

    assert withheld(681e3) and not withheld(1e6)


def test_a_pass_is_withheld_where_a_wide_bunch_crosses_transition():
    """Tracked with no ripple, this one's longitudinal emittance grows many times over."""
    wide = points((2e-3, 2.7e9)) | {"lattice.kinetic_energy": 1.7e9, "beam.sigma_z": 0.15}
    wide |= {"rf.voltage": 5e5, "rf.harmonic": 20, "tracking.turns": 100, "noise.lines": []}
    wide |= {"noise.rms": 1e-9}
    assert str(budget(wide | SLOW)).startswith("The verdict is withheld")
    assert cycle_for(wide | {"beam.sigma_z": 0.02}).history.nonlinearity < 0.1


def test_a_trapezoid_and_its_points_give_one_clock_with_a_straight_momentum():
    points = [{"time": t, "kinetic_energy": e} for t, e in ((0, 1e8), (1e-3, 1e8), (9e-3, 1e9))]
    ours, theirs = (chain_of(x).bunch.rf for x in (TRAPEZOID, {"rf.ramp.points": points}))
    expected = np.interp(ours.times, [1e-3, 9e-3], [momentum(1e8), momentum(1e9)])
    assert ours.momentum == pytest.approx(expected, rel=1e-8)
    assert theirs.times == pytest.approx(ours.times, rel=1e-12)


def test_on_deceleration_the_worst_orbit_is_at_the_end_and_grows_as_1_over_p():
    down = {"lattice.kinetic_energy": 1e9, "rf.ramp.top_kinetic_energy": 1e8, "beam.sigma_z": 1}
    forced = lines_in(cycle_for(down), 10.0, 1e-5).motion(Orbit()).forced[:, 0, 0]
    stored = ripplebeam.machine(CASE, {"rf.ramp.enabled": False}).sensitivity(Orbit())
    assert forced.argmax() == len(forced) - 1
    assert forced[-1] == pytest.approx(RATIO * 1e-5 / stored.mask(1, [10.0]).level[0], rel=0.01)


def test_a_steady_supply_follows_the_rigidity_and_its_line_the_firing_angle():
    def line(voltage):
        full = 1.25 * (2.4 * 100 * RATIO + 0.024 * 100 * (RATIO - 1) / 8e-3)
        cosine = voltage / full
        volts = 2 * full * math.sqrt(cosine**2 + 144 * (1 - cosine**2)) / 143
        return volts / abs(2.4 + 2j * math.pi * 12e3 * 0.024)

    chain = chain_of(SUPPLIED)
    ripple = chain.ripple_table(seed=1)[:][:, 0]
    times, current = chain.bunch.times, 100 * chain.bunch.rf.momentum[:-1] / momentum(1e8)
    for time, slope in (0.5e-3, 0), (8.5e-3, 100 * (RATIO - 1) / 8e-3), (9.4e-3, 0):
        near = np.abs(times - time) < 1 / 24e3
        expected = line(2.4 * current[near].mean() + 0.024 * slope)
        assert np.ptp((ripple * current)[near]) / 2 == pytest.approx(expected, rel=0.01)

    cycle = cycle_for(SUPPLIED)
    lines = CycleEffects.of(cycle, cycle.machine.spectrum).lines
    peaks = np.abs(lines.ripple[[0, -1], lines.frequency == 12e3, 0, 0])
    assert peaks == pytest.approx([line(240) / 100, line(240 * RATIO) / (100 * RATIO)], rel=1e-3)


def test_the_specifications_ppm_are_of_the_current_at_the_top():
    (row, *_) = budget(SUPPLIED | SLOW).specification
    assert row["nominal_current_a"] == pytest.approx(100 * RATIO)


def test_the_theory_of_a_run_has_the_crossings_of_its_own_turns():
    before, after = (expect(chain_of({"tracking.turns": n}))["growth"] for n in (5000, 9000))
    assert before["total"][0] < 1e-4
    assert after["total"][0] == pytest.approx(0.1804, rel=0.05)


def test_a_spill_limits_the_masks_of_a_cycle_at_its_end():
    """The beam is captured, accelerated and debunched."""
    factors = ((0, 0), (1e-3, 1), (6e-3, 1), (7e-3, 0))
    settings = {
        "rf": {"voltage": 3e3, "programme": [{"time": t, "factor": x} for t, x in factors]},
        "rf.ramp": {"enabled": True, "top_kinetic_energy": 4e6, "flat_bottom": 1e-3},
        "rf.ramp.rise": 5e-3,
        "rf.ramp.flat_top": 2e-3,
        "beam.macroparticles": 300,
        "spill": {"duration": 2e-3, "bin": 2e-5},
        "budget": {"space_charge": "off", "points": 0, "stop": 1e4},
        "tracking.turns": 20,
        "noise.correlation_time": 1e-3,
    }
    cycle = budget(settings, CELL)
    top = ripplebeam.spill(CELL, settings, threads=1, progress=False)
    assert top.kinetic_energy == pytest.approx(4e6)
    rows = [x for x in cycle.specification if x["binding"]["current_ppm"] == "duty_factor"]
    assert rows and {x["moment_s"]["current_ppm"] for x in rows} == {8e-3}
    family = rows[0]["family"]
    for quantity, scale in (
        ("differential_mode_v", 1),
        ("current", momentum(4e6) / momentum(2.095e6)),
    ):
        expected = scale * top.allowed(1e3, quantity, family)
        assert cycle.allowed(1e3, quantity, family) == pytest.approx(expected, rel=0.01)


def points(*pairs):
    return {"rf.ramp.points": [{"time": t, "kinetic_energy": e} for t, e in pairs]}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (points((2e-3, 2e8), (1e-3, 3e8)), r"rf.ramp.points: the point at 0.001 s follows"),
        (points((0, 2e8), (1e-2, 3e8)), "starts at 200 MeV, and the beam is injected at 100 MeV"),
        (points((1e-2, 3e8)) | TRAPEZOID, "both a trapezoid and points"),
        ({"rf.ramp.flat_top": 1}, "rf.ramp.rise is missing"),
        ({"rf.voltage": 6e4, "rf.harmonic": 2, "tracking.turns": 100}, r"rf.voltage: At 2\.\d+ ms"),
        ({"rf.voltage": 8e4, "rf.harmonic": 2}, r"rf.voltage: At 5.* ms the bucket is too small"),
        ({"rf.ramp.frequency": 1e-3}, "rf.ramp lasts 500 s"),
        ({"rf.ramp.enabled": False, "budget.operating_point": "cycle"}, "the study has no ramp"),
        (SUPPLIED | {"supply.line_voltage": 400}, r"At \d.* ms on the ramp.*supply.line_voltage"),
        (SUPPLIED | {"circuit.ac_current": 50, "circuit.frequency": 50}, r"At 9 ms.*ac_current"),
        (
            {
                "lattice.particle": "electron",
                "rf.ramp.top_kinetic_energy": 1.5e9,
                "beam.sigma_z": 0.5,
            }
            | {"rf.voltage": 1e6, "rf.harmonic": 2},
            "radiation damps the beam",
        ),
    ],
)
def test_a_cycle_that_cannot_be_run_is_refused_with_its_moment_and_its_key(settings, message):
    with pytest.raises(ripplebeam.StudyError, match=message):
        budget(settings)
