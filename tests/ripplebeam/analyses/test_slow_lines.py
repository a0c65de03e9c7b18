"""A tune ripple that carries a depressed beam into a stopband, which linear theory cannot see."""

import pytest

import ripplebeam
from validation.slow_lines import SETTINGS, STUDY

SHORT = {"tracking.turns": 1000, "budget.tracked_turns": 500, "budget.start": 9e3}
SHORT |= {"budget.space_charge_macroparticles": 400, "lattice.errors.1.gradient": 1.5e-2}


def test_slow_line_lowers_the_mask_and_its_resonance_is_named(monkeypatch):
    pytest.importorskip("cpymad")
    monkeypatch.setattr("ripplebeam.analyses.budget.steps.check_mask", lambda *_: {})
    study = ripplebeam.load_study(STUDY, SETTINGS).with_values(SHORT)
    result = ripplebeam.budget(study, threads=1, progress=False)
    (line,) = result.sweeps
    assert line["resonance"] == "2Qx = 5"
    assert "sweeps the beam across the resonance 2Qx = 5, which lowers the mask" in str(result)
    # What it did in half of the store, at the mask's level and by the measured power of that.
    growth = 2 * line["effects"]["growth_x"]["mean"]
    assert growth * (line["allowed"] / line["level"]) ** line["power"] == pytest.approx(
        study.budget.growth, rel=0.01
    )
    assert growth > 2 * study.budget.growth
    chapter = next(x for x in result.page.chapters if x.title == "Slow lines")
    assert "2Qx = 5" in chapter.blocks[0].rows[0]
