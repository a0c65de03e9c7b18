"""From a supply's volts to the spill, in a ring of one cell."""

import math
import re

import numpy as np
import pytest

import ripplebeam
from beam import twiss
from ripplebeam.analyses.spill.case import Fate, extracted_times
from tests.ripplebeam.analyses.spill.cell import (
    BUNCHED,
    CELL,
    KNOCK_OUT,
    alone,
    assert_within,
    spill,
    volts,
)


def test_a_slow_line_modulates_the_spill_by_its_tune_rate_over_the_sweeps():
    frequency, rate = 400.0, (0.335 - 0.319) / 0.04
    lattice = ripplebeam.lattice(CELL)
    slope = lattice.elements[1].k1 * 0.01 * twiss(lattice).betx[1] / (4 * math.pi)
    ripple = 0.8 * rate / (2 * math.pi * frequency * slope)
    peak = ripple * 100 * abs(0.1 + 2j * math.pi * frequency * 0.01)
    sweep = {"spill.shape": "linear", "spill.end_tune": 0.335, "spill.duration": 0.04}
    case = alone(sweep | volts(frequency, peak) | {"beam.macroparticles": 3000})
    (line,) = case.lines
    assert line["family"] == "" and line["field"] == pytest.approx(ripple, rel=1e-3)
    # Counting gives 3.5 %. The slope rises by 4 % on the way to the resonance.
    assert line["modulation"] == pytest.approx(0.8 * 1.03, abs=3 * line["modulation_error"])
    assert_within(case.duty_factor(), 1 / (1 + line["modulation"] ** 2 * np.sinc(0.04) ** 2 / 2))
    assert_within(case.max_over_mean, 1 + line["modulation"])


@pytest.fixture(scope="module")
def probed():
    return spill({"spill.probes": 6, "spill.bin": 2e-5})


def test_a_family_is_found_in_any_case_and_an_unknown_one_is_named(probed):
    assert probed.allowed(1e3, family="s") == probed.allowed(1e3, family="S")
    assert probed.limits("s") == probed.limits("S")
    for ask in (probed.limits, probed.bands, probed.lines, lambda x: probed.transfer(1e3, x)):
        with pytest.raises(ripplebeam.StudyError, match=r"no family 'QD'\. Choose one of main, S"):
            ask("QD")
    with pytest.raises(ripplebeam.StudyError, match="no mask of 'volts'"):
        probed.margins("volts")


def test_with_no_ripple_the_duty_factor_is_one(probed):
    for case in probed.ripple, probed.baseline:
        assert_within(case.duty_factor(), 1)
        assert case.duty_factor().error < 0.03 and case.worst_line is None
    assert probed.extracted.mean > 0.96


def test_the_spill_follows_a_slow_line_and_not_one_above_the_inverse_transit_spread(probed):
    stored, (first, *_, last) = probed.arrays["transfer"], probed.probes
    per_hertz = stored["slow"][0] / stored["frequency"][0]
    slow, fast = (x["modulation"] / (x["tune_depth"] * x["frequency_hz"]) for x in (first, last))
    assert first["frequency_hz"] < stored["corner"] / 3 < last["frequency_hz"] / 9
    assert slow / per_hertz == pytest.approx(1, abs=3 * first["modulation_error"] / 0.45)
    assert fast / per_hertz < 0.3
    assert {probe["family"] for probe in probed.probes} == {"", "S"}


@pytest.mark.parametrize(("frequency", "family"), [(700.0, "S"), (4000.0, "")])
def test_tracking_at_the_masks_level_gives_the_required_duty_factor(probed, frequency, family):
    """Before the mask is lowered by its error bar."""
    row = min(probed.limits(family), key=lambda row: abs(row["frequency_hz"] - frequency))
    error = row["error_db"]["differential_mode_v"]
    best = probed.allowed(frequency, "differential_mode_v", family) * 10 ** (error / 20)
    lines = [{"frequency": frequency, "differential": best}]
    main, own = ([], lines) if family else (lines, [])
    settings = {"supply.lines": main, "supply.families.S.lines": own, "spill.bin": 2e-5}
    duty = alone(settings | {"seed": 7, "beam.macroparticles": 6000}).duty_factor()
    stored = probed.arrays["transfer"]
    doubt = np.interp(frequency, stored["frequency"], stored["families"][family]["gain_error"])
    # A share e of the mask's level moves F by 2 e F (1 − F).
    assert duty.mean == pytest.approx(0.9, abs=3 * math.hypot(duty.error, 0.18 * doubt))
    assert error == pytest.approx(1.645 * 8.686 * doubt, rel=0.05)
    assert doubt < 0.08 and duty.error < 0.015


@pytest.mark.parametrize("beam", [{}, BUNCHED], ids=["coasting", "bunched"])
@pytest.mark.parametrize("drive", ["tune", "momentum", "knock_out"])
def test_each_drive_takes_the_beam_out_evenly(drive, beam):
    near = {"lattice.match.qx": 0.323, "beam.sigma_delta": 1e-3, "beam.macroparticles": 400}
    case = alone({"spill.drive": drive} | near | beam)
    assert case.share(Fate.EXTRACTED).mean > 0.9
    times = (extracted_times(case.seeds[0]) - case.stored["begin"]) / case.stored["duration"]
    # A linear sweep has its quartiles at 0.6 and 0.85. The exciter's noise moves them by 0.1.
    assert np.quantile(times, [0.25, 0.75]) == pytest.approx([0.25, 0.75], abs=0.13)


def test_a_filter_a_faster_sweep_and_a_tune_modulation_each_cure():
    cures = {
        "filter": {"circuit.filter": {"inductance": 1e-3, "capacitance": 3e-4, "resistance": 0.1}},
        "faster": {"spill.duration": 0.008},
        # Its period is about a transit time. A much faster one does nothing for a slow line.
        "modulated": {"spill.modulation": {"frequency": 10e3, "depth": 1e-3}},
    }
    result = spill(volts(1000.0, 0.5) | {"beam.macroparticles": 1500}, cures=cures)
    before, after = result.modulations[0], {k: x.lines[0] for k, x in result.cures.items()}
    error = 3 * before["modulation_error"]
    assert before["modulation"] == pytest.approx(before["expected"], abs=error)
    assert after["faster"]["modulation"] == pytest.approx(before["expected"] / 2, abs=error)
    assert after["filter"]["modulation"] < before["modulation"] / 4
    assert after["modulated"]["modulation"] < before["modulation"] - error
    assert [x["changes"] for x in result.summary["cures"]][1] == "spill.duration = 0.008"


NOISE = {"noise": {"rms": 3e-5, "correlation_time": 2e-4}}
BUDGET = {"tracking.turns": 50, "budget.points": 0, "budget.tune_ripple": 1e-3, "spill.bin": 2e-5}


def test_a_budget_holds_the_duty_factor_beside_the_stored_beams_limits(probed):
    ripple = volts(700.0, 0.3) | NOISE | BUDGET
    result = ripplebeam.budget(CELL, ripple | {"spill.probes": 6}, progress=False, threads=1)
    at = np.array([300.0, 700.0, 4000.0])
    for quantity in "current", "differential_mode_v":
        # The rows of either mask follow its shape to 2 %.
        assert result.allowed(at, quantity) == pytest.approx(probed.allowed(at, quantity), rel=0.04)
    bindings = {row["frequency_hz"]: row["binding"]["current"] for row in result.limits()}
    assert bindings[1000] == "duty_factor" and bindings[10] == "tune"
    assert "duty factor of 0.9 in bins of 20 µs" in str(result)
    row = next(x for x in result.specification if x["kind"] == "line" and not x["family"])
    assert 1e-6 * row["current_ppm"] * math.sqrt(2) < result.allowed(row["from_hz"])

    allowed, noise = 1 / 0.9 - 1, result.noise_rms
    shares = (0.3 / result.allowed(700.0, "differential_mode_v")) ** 2, (3e-5 / noise) ** 2
    assert result.present["duty_factor"] == pytest.approx(allowed * sum(shares), rel=0.04)
    noisy = {"noise": NOISE["noise"] | {"rms": noise}, "seeds": 4, "spill.bin": 2e-5}
    value, error = alone(noisy).variance()
    # The probes leave the gain 5 % uncertain.
    assert value == pytest.approx(allowed, abs=3 * math.hypot(error, 0.1 * allowed))
    assert error < 0.15 * allowed


def test_a_chamber_shields_the_spill():
    gain = [{"frequency": 10, "gain": 0.5}, {"frequency": 1e4, "gain": 0.5}]
    bare, shielded = (
        alone(volts(1000.0, 0.5) | x).lines[0] for x in ({}, {"chamber.points": gain})
    )
    assert shielded["modulation"] == pytest.approx(
        bare["modulation"] / 2, abs=3 * bare["modulation_error"]
    )


REFUSED = {
    "never reaches the resonance at 0.3333": {"spill.end_tune": 0.32},
    "never reaches the resonance": {"spill.end_tune": 0.31},
    "starts outside the separatrix": {"lattice.match.qx": 0.332},
    "no powered sextupole": {
        "lattice.layout.magnets.1.k2": 0,
        "lattice.wiring": [{"positions": "F*", "magnets": "QF*"}],
    },
    "cancel": {"lattice.layout.periods": 3, "lattice.match": {"qx": 1.32, "qy": 0.7}},
    "do not move the horizontal tune": {"spill.quadrupoles": "SX*"},
    "falls short": {"spill.drive": "momentum", "lattice.match.qx": 0.25},
    "misses the beam's sidebands": {"spill.drive": "knock_out", "spill.exciter.tune": 0.1},
    "spill.septum.element: No element's name fits": {"spill.septum.element": "ES"},
    "2 elements fit": {"spill.septum.element": "Q*"},
    "spill.duration is 100 µs": {"spill.duration": 1e-4},
    "no emittance": {"beam.emittance_x": 0},
    "tracking.gradient_only": {"tracking": {"turns": 1, "gradient_only": True}},
    "position is 0": {"spill.septum.position": 0},
}


@pytest.mark.parametrize("message", REFUSED)
def test_an_extraction_that_cannot_work_is_refused_with_its_cause(message):
    with pytest.raises(ripplebeam.StudyError, match=message):
        spill(REFUSED[message])


BRIEF = {"beam.macroparticles": 200, "spill.duration": 2e-3, "spill.bin": 2e-5}
NO_SPILL = {
    "of the beam is lost with no ripple at all: .* before": {"spill.septum.position": 0.01},
    "of the beam is lost with no ripple at all: .* septum": {"spill.septum.thickness": 0.03},
    "beam is lost with no ripple at all: .* elsewhere": {"lattice.layout.pipe_radius": 0.05},
    "is still in the ring": KNOCK_OUT | {"spill.exciter.kick": 1e-9},
    "stands inside the stable triangle": {
        "spill.drive": "knock_out",
        "spill.septum.position": 0.04,
    },
    "too short for a duty factor": {"spill.bin": 1e-3},
    "Too few macroparticles": {"beam.macroparticles": 50},
}


@pytest.mark.parametrize("cause", NO_SPILL)
def test_a_spill_that_is_none_gets_no_masks_and_no_specification(cause):
    result = spill(BRIEF | NO_SPILL[cause] | volts(5e3, 0.1) | {"spill.probes": 2})
    assert re.search(cause, str(result).split(". ")[0])
    assert result.specification == [] and result.probes == [] and np.isnan(result.allowed(1e3))
    assert result.summary["no_spill"] in str(result) and "may have" not in str(result)


def test_a_septum_that_only_scrapes_is_named_by_the_report_the_budget_and_check(tmp_path):
    cause = "stands inside the stable triangle"
    result = spill(BRIEF | NO_SPILL[cause], out=tmp_path / "out")
    assert result.extracted.mean > 0.5 and cause in result.page.answer[0]
    assert not [*(tmp_path / "out").glob("specification*")]
    with pytest.raises(ripplebeam.StudyError, match=cause):
        ripplebeam.check(tmp_path / "out", "lines.csv")
    with pytest.raises(ripplebeam.StudyError, match=cause):
        ripplebeam.budget(CELL, BRIEF | NO_SPILL[cause] | BUDGET | NOISE, progress=False, threads=1)


def test_a_sweep_that_is_stopped_short_on_purpose_keeps_its_specification():
    result = spill(BRIEF | {"spill.end_tune": 0.3295, "beam.macroparticles": 1000})
    assert 0.1 < result.extracted.mean < 0.5 and result.specification


@pytest.mark.parametrize("command", [ripplebeam.spill, ripplebeam.budget])
def test_no_duty_factor_is_promised_that_the_spill_lacks_with_no_ripple(command):
    """A tune modulation that is slower than the bins chops the spill by itself."""
    chopped = {"spill.modulation": {"frequency": 3e3, "depth": 5e-4}, "beam.macroparticles": 500}
    settings = BRIEF | BUDGET | NOISE | chopped | {"spill.duration": 4e-3}
    terms = command(CELL, settings, progress=False, threads=1).summary["specification_terms"]
    quiet, worst = map(float, re.findall(r"(?:factor of|about) (0\.\d+)", terms["purpose"]))
    assert quiet < 0.8 and worst == pytest.approx(0.9 * quiet, abs=0.01)
    assert "no supply can assure the 0.9" in terms["purpose"]
    assert "required duty factor" not in terms["promise"]
