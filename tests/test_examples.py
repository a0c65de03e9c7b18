"""Runs every example, and the commands and Python in the manual, with small beams.

In a page, ```sh and ```python blocks run in order, in one folder that holds a copy of examples/.
A ```toml block whose first line is `# NAME.toml` is saved under that name. Others are not run.
"""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import ripplebeam
from ripplebeam.cli import main
from ripplebeam.study import loading, merging, model
from ripplebeam.study.schema import entries

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
FENCE = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
DATA = re.compile(r"^# test data: (.*)", re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STUDIES = [p for p in sorted(EXAMPLES.rglob("*.toml")) if "# run by:" not in p.read_text("utf-8")]
PRINTS = {
    "synthesise_bench_samples.py": (r"Wrote (\d+) rows to .*current.csv", 5000),
    "apply_ripple.py": (r"swings by (\S+) µm", pytest.approx(90.6, rel=0.01)),
    "measured_ripple.py": (r"kinetic energy of (\S+) GeV", pytest.approx(25.08, abs=0.01)),
}
# By folder: the ring's length in m, and the worst magnet's rms ΔI/I.
GIVES = {
    "own_ring": (44.8, 5.43e-5),
    "quadrupole_string": (44.8, 8.48e-5),
    "lhc_sector": (26658.883, 6.57e-8),
    "examples": (474.2027, 1.16e-4),
}
LARGEST = {
    "seeds": 2,
    "beam.macroparticles": 1100,
    "tracking.turns": 24,
    "tracking.kicks_per_turn": 60,
    "spill.duration": 2e-3,
    "spill.ramp_turns": 500,
    "spill.probes": 2,
}


@pytest.fixture(autouse=True)
def small(tmp_path, monkeypatch):
    resolve = merging.resolve

    def shrunk(root, layers, settings):
        study = resolve(root, layers, settings)
        values = {entry.key: entry.value for entry in entries(study)}
        limits = {key: min(values[key], most) for key, most in LARGEST.items() if values.get(key)}
        return resolve(root, [merging.as_layer(study)], limits)

    for module in (loading, model):
        monkeypatch.setattr(module, "resolve", shrunk)
    for folder in ("examples", "netlists"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


def _data_for(example, request):
    """The paths of the public data that it names."""
    needs = DATA.search(Path(example).read_text("utf-8"))
    names = needs[1].split() if needs else ()
    return [str(request.getfixturevalue("shared_data") / name) for name in names]


def _names(paths):
    """An example that reads public data is of a large machine."""
    return [
        pytest.param(
            str(path.relative_to(ROOT)),
            marks=pytest.mark.long if DATA.search(path.read_text("utf-8")) else (),
        )
        for path in paths
    ]


@pytest.mark.parametrize("script", _names(sorted(EXAMPLES.rglob("*.py"))))
def test_example_script_runs_and_prints_a_result(script, request, monkeypatch, capsys):
    if "import xtrack" in Path(script).read_text("utf-8"):
        pytest.importorskip("xtrack")
    monkeypatch.setattr(sys, "argv", [script, *_data_for(script, request)])
    runpy.run_path(script, run_name="__main__")
    printed = capsys.readouterr().out
    pattern, value = PRINTS[Path(script).name]
    assert float(re.search(pattern, printed)[1]) == value
    assert not re.search(r"\bnan\b", printed)


@pytest.mark.parametrize("study", _names(STUDIES))
def test_example_study_runs_from_ripple_to_report(study, request, capsys):
    arguments = ["run", study, "--out", "result"]
    if files := _data_for(study, request):
        arguments += ["--set", f"lattice.file={files}"]
    assert main(arguments) == 0, capsys.readouterr().err
    result = ripplebeam.load("result")
    optics, length, ripple = result.arrays["ring"]["summary"], *GIVES[Path(study).parent.name]
    assert optics["length"] == pytest.approx(length, rel=1e-5)
    assert result.summary["theory"]["ripple_rms"] == pytest.approx(ripple, rel=0.01)
    report = re.sub("</?span>", "", Path("result/report.html").read_text("utf-8"))
    assert f"Ripple adds {result.whole_effect['x']} to the horizontal" in report


@pytest.mark.parametrize("page", _names(p for p in PAGES if FENCE.search(p.read_text("utf-8"))))
def test_what_the_manual_shows_runs(page, monkeypatch, capsys):
    # Figures are built but not rendered, which would take most of the time.
    monkeypatch.setattr("ripplebeam.report.page.render", lambda *_: b"")
    namespace = {"__name__": "__main__"}
    for language, text in FENCE.findall((ROOT / page).read_text("utf-8")):
        if language == "python":
            exec(compile(text, page, "exec"), namespace)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            Path(named[1]).write_text(text, "utf-8")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("ripplebeam "):
                    status = main(shlex.split(line, comments=True)[1:])
                    assert status == 0, f"{line}\n{capsys.readouterr().err}"
