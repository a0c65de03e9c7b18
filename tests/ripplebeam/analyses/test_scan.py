import csv

import pytest

import ripplebeam
from beam import BeamError
from ripplebeam.power.loop import Loop
from ripplebeam.ring.bunch import Bunch
from ripplebeam.study.grid import parse_axes
from tests.ripplebeam.small_runs import SMALL, flags

LINEAR = {"cases": ["baseline", "ripple"]}


def test_values_are_split_at_commas_outside_quotes_and_brackets():
    axes = parse_axes(["Noise.correlation-time=1 ms, 2e-3", 'space_charge.grid=[32,32],"a,b"'])
    assert axes == {
        "noise.correlation_time": ["1 ms", 2e-3],
        "space_charge.grid": [[32, 32], "a,b"],
    }


def test_grid_gives_one_table_a_map_and_the_numbers_of_single_runs(cli, tmp_path, screenshot):
    vary = ["--vary", "noise.rms=1e-4,3e-4", "--vary", "noise.correlation_time=10 us,1 ms"]
    points = cli("scan", *flags(LINEAR), *vary, "--out", "out", "--json").json["points"]
    assert points[2]["values"] == {"noise.rms": 3e-4, "noise.correlation_time": 1e-5}
    alone = ripplebeam.run("quick", SMALL | LINEAR | points[2]["values"]).summary
    assert (points[2]["cases"], points[2]["effects"]) == (alone["cases"], alone["effects"])
    rows = list(csv.DictReader((tmp_path / "out/scan.csv").read_text().splitlines()))
    assert (
        float(rows[2]["effects.ripple_alone.x.error"])
        == alone["effects"]["ripple_alone"]["x"]["error"]
    )

    result = ripplebeam.load("out")
    assert result.points == points
    assert {"effect_map", "effect"} <= result.figures.keys()
    result.figures["effect"].save("curves.pdf")
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")
    text = screenshot(tmp_path / "out/report.html", tmp_path / "scan.png", width=375)
    assert "The ripple's effect on the emittances" in text[:300]


def test_points_share_one_solve_of_the_circuit(monkeypatch):
    solves, solve = [], Loop.filtered
    monkeypatch.setattr(Loop, "filtered", lambda loop: solves.append(1) or solve(loop))
    vary = {"beam.macroparticles": [110, 220], "noise.rms": [1e-4, 1e-3]}
    result = ripplebeam.scan("quick", vary, SMALL | {"cases": ["ripple"], "supply.enabled": True})
    assert len(solves) == 1
    assert "assumed values, which the report lists" in str(result)


def test_failed_points_are_reported_and_the_others_go_on(monkeypatch):
    build = Bunch.tracker

    def failing(bunch, **options):
        if bunch.study.tracking.turns == 13:
            raise BeamError("It broke while tracking.")
        return build(bunch, **options)

    monkeypatch.setattr(Bunch, "tracker", failing)
    result = ripplebeam.scan("quick", {"tracking.turns": [-1, 5, 13, 14]}, SMALL | LINEAR)
    refused, unprepared, broken, good = result.points
    assert "tracking.turns is -1" in refused["error"]
    assert "inject" in unprepared["error"]
    assert broken["error"].endswith("It broke while tracking.")
    assert (good["error"], good["effects"]["ripple_alone"]["x"]["n"]) == (None, 2)
    assert str(result).count("failed:") == result._repr_html_().count("failed:") == 3


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["noise.rsm=1,2"], "Did you mean noise.rms?"),
        (["noise.rms"], "write KEY=V1,V2"),
        (["noise.rms=1e-3,,2e-3"], "write KEY=V1,V2"),
        (["seed=1", "SEED=2"], "varied twice"),
        ([f"{key}={','.join(map(str, range(1, 102)))}" for key in ("seed", "seeds")], "10,201"),
    ],
)
def test_scan_that_cannot_run_is_refused(cli, tmp_path, vary, message):
    outcome = cli("scan", *(word for axis in vary for word in ("--vary", axis)))
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert not list(tmp_path.iterdir())
