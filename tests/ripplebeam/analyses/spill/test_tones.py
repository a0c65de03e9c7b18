"""Tones that cancel lines: against Ohm's law, and by tracking."""

import cmath
import itertools
import math
import tomllib

import numpy as np
import pytest

import ripplebeam
from tests.ripplebeam.analyses.spill.cell import CELL, alone, volts
from validation.spill.one_particle import tracked_lines

LINE = volts(500.0, 0.3, 40) | {"supply.line_frequency": 50}
# Unrelated lines in three families of `medical`, so that no tone is merely one line reversed.
THREE = {
    "supply.model": "listed",
    "noise.rms": 0,
    "tracking.turns": 9000,
    "supply.lines": [{"frequency": 600, "differential": 200, "phase": 10}],
    "supply.families.QF.lines": [{"frequency": 600, "differential": 20, "phase": 130}],
    "supply.families.QD.lines": [{"frequency": 600, "differential": 30, "phase": -70}],
    "supply.families.SR.lines": [],
}


def peak(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def in_spill(settings):
    """The one line's complex modulation, and the error of its size."""
    (line,) = alone(settings).lines
    return peak(line["modulation"], line["phase_deg"] or 0), line["modulation_error"]


def test_a_tone_in_the_lines_own_family_is_that_line_reversed_and_follows_ohms_law():
    (line,) = ripplebeam.tones(CELL, LINE, observable="qx").summary["lines"]
    (tone,) = line["tones"]
    current = -peak(0.3, 40) / (0.1 + 2j * math.pi * 500 * 0.01) / 100
    assert peak(tone["volts"], tone["volts_phase_deg"]) == pytest.approx(-peak(0.3, 40), rel=1e-3)
    assert peak(tone["current"], tone["current_phase_deg"]) == pytest.approx(current, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "outputs"),
    [
        ({"observable": "tune", "families": ["QF", "QD"]}, ["Qx", "Qy"]),
        ({"observable": "qx", "families": "QD"}, ["Qx"]),
        ({"observable": "orbit"}, ["x"]),
    ],
    ids=["tune", "qx", "orbit"],
)
def test_a_tracked_particle_loses_the_line_that_the_tones_cancel(options, outputs):
    study = ripplebeam.load_study("medical", THREE)
    found = ripplebeam.tones(study, **options)
    before, after = (tracked_lines(x, 600.0) for x in (study, study.with_values(found.settings)))
    for name in outputs:
        # A phase is rounded to 0.01°, and the ripple is held for a turn, which is 0.15° of it.
        assert after[name] < 0.005 * before[name]
        if name != "x":
            assert found.summary["lines"][0]["before"][name] == pytest.approx(before[name], 0.01)


def test_with_every_tone_at_its_tolerance_a_tenth_of_the_line_returns_at_most():
    study = ripplebeam.load_study("medical", THREE)
    found = ripplebeam.tones(study, families=["QF", "QD"], observable="tune")
    (line,), left = found.summary["lines"], []
    share, angle = line["amplitude_tolerance"], line["phase_tolerance_deg"]
    for signs in itertools.product([(1, 1), (-1, -1)], repeat=2):
        tones = [
            tone | {"volts": tone["volts"] * (1 + a * share), "phase": tone["phase"] + b * angle}
            for tone, (a, b) in zip(found.settings["supply.tones"], signs, strict=True)
        ]
        machine = ripplebeam.machine(study, {"supply.tones": tones})
        tune = machine.transfer_to(ripplebeam.Tune()).apply(machine.spectrum)
        left.append(np.linalg.norm(tune.peaks(("Qx", "Qy"))) / math.hypot(*line["before"].values()))
    assert 0.05 < max(left) <= 0.1


@pytest.mark.parametrize("qx", [0.319, 0.348], ids=["below", "above"])
def test_a_tone_in_the_sextupole_cancels_a_quadrupoles_line_in_the_spill(qx):
    settings = LINE | {"lattice.match.qx": qx}
    found = ripplebeam.tones(CELL, settings, families="S")
    (before, error), (after, _) = in_spill(settings), in_spill(settings | found.settings)
    assert found.summary["lines"][0]["before"]["spill"] == pytest.approx(abs(before), abs=3 * error)
    assert abs(before) > 0.35 and abs(after) < 4 * error

    # The same tone follows from the tracked line alone, to its counting error and theory's 5°.
    measured = ripplebeam.tones(CELL, settings, lines=500, families="S", measured=before)
    own, other = (x.settings["supply.tones"][0] for x in (found, measured))
    miss = abs(peak(other["volts"], other["phase"]) / peak(own["volts"], own["phase"]) - 1)
    assert miss < 3 * error / abs(before) + 0.09


def test_a_trial_corrects_a_tone_for_a_chamber_that_the_study_lacks():
    points = [{"frequency": x, "gain": 0.6, "phase": -60} for x in (100, 1000)]
    real = volts(500.0, 0.7, 40) | {"chamber.points": points, "beam.macroparticles": 4000}
    measured, error = in_spill(real)
    options = {"lines": 500, "families": "main", "measured": measured}
    first = ripplebeam.tones(CELL, **options).settings
    trial, _ = in_spill(real | first)
    second = ripplebeam.tones(CELL, first, **options, trial=trial).settings
    assert abs(trial) > 0.6 * abs(measured)
    # Each of the two readings adds its error, over the trial tone's true gain of 0.6.
    assert abs(in_spill(real | second)[0]) < 3 * math.sqrt(2 / 0.36 + 1) * error < abs(trial)


def test_a_cycles_spill_meets_its_line_at_the_top_energy():
    factors = ((0, 0), (1e-3, 1), (6e-3, 1), (7e-3, 0))
    cycle = {
        "rf": {"voltage": 3e3, "programme": [{"time": t, "factor": x} for t, x in factors]},
        "rf.ramp": {"enabled": True, "top_kinetic_energy": 4e6, "flat_bottom": 1e-3},
        "rf.ramp.rise": 5e-3,
        "rf.ramp.flat_top": 2e-3,
    }
    low, top = (ripplebeam.tones(CELL, LINE | x).summary["lines"][0] for x in ({}, cycle))
    ratio = low["tones"][0]["current"] / top["tones"][0]["current"]
    assert ratio == pytest.approx(math.sqrt(4 / 2.095), rel=1e-3)  # that of the momenta


def test_a_line_of_unknown_phase_gets_a_size_and_no_tone():
    found = ripplebeam.tones(CELL, volts(500.0, 0.35), observable="qx")
    (tone,) = found.summary["lines"][0]["tones"]
    assert found.settings == {"supply.tones": []} and "gives no phase" in str(found)
    assert tone["volts"] == pytest.approx(0.35) and tone["volts_phase_deg"] is None


def test_the_command_prints_keys_that_cancel_the_line_when_they_are_pasted(cli):
    outcome = cli("tones", "medical", "--in", "QX", "--line", "0.6 kHz", "--family", "qd")
    keys = outcome.out[outcome.out.index("[[supply.tones]]") : outcome.out.index("Note:")]
    tones = {"supply.tones": tomllib.loads(keys)["supply"]["tones"]}
    machines = [ripplebeam.machine("medical", x) for x in ({}, tones)]
    spectra = [x.transfer_to(ripplebeam.Tune()).apply(x.spectrum) for x in machines]
    before, after = (abs(x.peaks(("Qx",))[x.frequency == 600]).item() for x in spectra)
    assert after < 1e-3 * before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--in", "energy"], "Cancel in one of"),
        (["--in", "qx", "--line", "77"], "has no line at 77 Hz"),
        (["--in", "qx", "--family", "QX"], "QX"),
        (["--in", "qx", "--family", "SR"], "Try another family"),
        (["--in", "tune", "--line", "600", "--measured", "1e-5,0"], "one frequency in one signal"),
        (["--in", "qx", "--line", "600", "--measured", "1e-5,0"], "Name a family"),
        (["--measured", "0.3"], "a peak and a phase"),
        (["--in", "qx", "--trial", "0.3,0"], "with no tone, too"),
        (["--in", "qx", "--set", "supply.tones=[{frequency=50, phase=0}]"], "volts (or current)"),
    ],
)
def test_what_cannot_be_cancelled_is_refused_with_its_cause(cli, flags, message):
    outcome = cli("tones", "medical", *flags)
    assert outcome.status == 2 and message in outcome.err


def test_a_tone_follows_a_captured_line_that_is_off_the_nominal_mains(tmp_path):
    times = np.arange(400) * 1e-3
    current = 100 + 0.01 * np.cos(2 * np.pi * 50.05 * times + 1.0)
    table = np.column_stack([times, current])
    np.savetxt(file := tmp_path / "i.csv", table, delimiter=",", header="t (s),I (A)", comments="")
    replay = {"replay": [{"file": str(file), "kind": "current", "start": 0.0}]}
    study = ripplebeam.load_study(CELL, replay | {"tracking.turns": 60_000})
    found = ripplebeam.tones(study, observable="qx", lines=50)
    (tone,) = found.settings["supply.tones"]
    middle = -cmath.rect(1e-4, 1.0 + 2 * math.pi * 0.05 * 0.2)
    assert peak(tone["current"], tone["phase"]) == pytest.approx(middle, rel=0.01)
    before, after = (tracked_lines(x, 50.0) for x in (study, study.with_values(found.settings)))
    assert after["Qx"] < 0.02 * before["Qx"]
