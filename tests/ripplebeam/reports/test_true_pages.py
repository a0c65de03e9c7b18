"""What every report says, as a browser shows it."""

import re
from pathlib import Path

import pytest

import ripplebeam
from ripplebeam.report.interactive import plotly_figure
from ripplebeam.report.page import Page

STORED = Path(__file__).parents[2] / "compatibility" / "format-1"
COMMANDS = ("", "budget", "circuit", "fit", "optics", "ripple", "scan", "scope", "spill")
THEORY = {"budget.points": 0, "budget.space_charge": "off", "budget.stop": 2e3}
NO_LINES = THEORY | {"supply.enabled": False}


@pytest.fixture
def pictures_left_out(monkeypatch):
    monkeypatch.setattr("ripplebeam.report.page.render", lambda *_: b"")
    monkeypatch.setattr(Page, "interactive", lambda _: {})


def test_no_page_has_markup_sides_or_two_counts_of_its_assumptions(
    browse, tmp_path, pictures_left_out, monkeypatch
):
    ripplebeam.budget("quick", NO_LINES, out=tmp_path / "theory", threads=1, progress=False)
    ripplebeam.ripple("quick", duration=1e-3, out=tmp_path / "now")
    for name in COMMANDS:
        page = ripplebeam.load(STORED / name).page
        (tmp_path / f"{name or 'run'}.html").write_text(page.html(), "utf-8")
        pictures = [plot.name for plot in page.plots if not plotly_figure(plot.figure)]
        assert [name for name in pictures if not name.endswith("_map")] == []
    spill = ripplebeam.load(STORED / "spill")
    monkeypatch.setattr(type(spill), "probes", [])
    (tmp_path / "no_probes.html").write_text(spill.page.html(), "utf-8")
    texts = {}
    with browse(tmp_path / "run.html", 375, folder=tmp_path) as page:
        for path in tmp_path.rglob("*.html"):
            page.goto(path.as_uri())
            text = texts[path.relative_to(tmp_path).as_posix()] = page.inner_text("body")
            assert not re.search(r"</?[a-z]+>|&[a-z#0-9]+;|`|\bnan\b|\b0 notches", text), path
            assert page.evaluate("document.documentElement.scrollWidth") <= 375
            captions = " ".join(page.locator("figure:not(.table) figcaption").all_inner_texts())
            assert not re.search(r"(?i)(?<!is )\b(left|right)\b(?! out)", captions), path
            listed = page.locator("section:has(h2:text-is('Assumed values')) tbody tr").count()
            if path.name != "specification.html":
                assert set(re.findall(r"(\d+) assumed values", text)) <= {str(listed)}, path
        page.goto((tmp_path / "theory/report.html").as_uri())
        page.locator("a[href='specification.html']").click()
        assert "Limits: at most, rms" in page.inner_text("body")
        page.set_viewport_size({"width": 1100, "height": 900})
        table, main = (page.locator(x).first.bounding_box()["width"] for x in ("table", "main"))
        assert table == main
        page.get_by_text("The report", exact=True).click()
        assert page.url.endswith("theory/report.html")

    claim = "Each point is a spill that was tracked"
    assert claim in texts["spill.html"] and claim not in texts["no_probes.html"]
    budget = texts["theory/report.html"]
    assert "None of the masks' notches was tracked" in budget and "Stems" not in budget
    assert re.search(r"alone, peak\s+\S+ \S+\s+\S+ \S+\s+\S+ dB", texts["budget.html"])
    (count,) = re.findall(r"(\d+) assumed values", budget)
    assert f"{count} assumed values" in texts["theory/specification.html"]
    marks = (tmp_path / "theory/study.toml").read_text("utf-8").count("# assumed")
    assert marks == int(count) and "assumed values" in texts["now/report.html"]


def test_a_report_that_is_drawn_elsewhere_brings_its_specification(cli, pictures_left_out):
    ripplebeam.budget("quick", NO_LINES, out="here", threads=1, progress=False)
    signed = Path("here/specification.html").read_text("utf-8")
    assert cli("report", "here", "--out", "there").status == 0
    assert Path("there/specification.html").read_text("utf-8") == signed


def test_a_budget_foretells_what_a_cut_off_of_the_field_leaves_of_its_growth():
    free, cut = (
        ripplebeam.budget("quick", NO_LINES | more, threads=1, progress=False)
        for more in ({}, {"circuit.field_cutoff": 1e4})
    )
    (said,) = re.findall(r"cut-off at 10 kHz .*, (\S+) % of the growth in x remains", str(free))
    left = cut.present["growth_x"] / free.present["growth_x"]
    assert float(said) == pytest.approx(100 * left, abs=0.5) and left < 0.8
    assert "cut-off at" not in str(cut)
