"""A tune, a spill and a table of lines; and files that cannot be read. All are synthetic."""

import numpy as np
import pytest

import ripplebeam
from ripplebeam import StudyError
from validation.diagnose.rings import EXAMPLE
from validation.diagnose.tunes import run

TIME = np.arange(1000) / 5e3


def by_supply(line):
    return {x["supply"]: x for x in line["candidates"] if x["fits"]}


def tunes(ring, peaks, mirrored=False):
    rng, wave = np.random.default_rng(0), np.cos(2 * np.pi * 150 * TIME + 0.5)
    values = ring.tunes[:, None] % 1 + np.outer(peaks, wave) + 1e-5 * rng.normal(size=(2, 1000))
    values = np.minimum(values, 1 - values) if mirrored else values
    return {"time (ms)": 1e3 * TIME, "Qx": values[0], "Qy": values[1]}


def test_one_tune_gives_each_familys_size_and_asks_for_the_other(ring, diagnosed):
    slopes = {name: ring.tune_slopes(name) for name in ("QF", "QD")}
    (line,) = diagnosed(tunes(ring, 1e-4 * slopes["QF"]), channels="Qx").lines
    assert line["verdict"] == "ambiguous" and "The same line in Qy would" in line["deciding"]
    for name, (slope, _) in slopes.items():
        needed = 1e-4 * slopes["QF"][0] / slope
        assert by_supply(line)[name]["current"] == pytest.approx(abs(needed), rel=0.01)


@pytest.mark.parametrize("mirrored", [False, True])
def test_both_tunes_name_the_family(mirrored, ring, diagnosed):
    (line,) = diagnosed(tunes(ring, 1e-4 * ring.tune_slopes("QD"), mirrored)).lines
    ((name, best),) = by_supply(line).items()
    assert name == "QD" and best["current"] == pytest.approx(1e-4, rel=0.01)
    assert best["phase_deg"] == pytest.approx(np.degrees(0.5), abs=1)


def test_a_tunes_interval_covers_with_wrong_optics(ring):
    """At the rate of 95 %, under 7 of 10 has a chance of 0.1 %."""
    assert run(ring, 1, 10, 10)["covered"] >= 7


@pytest.fixture(scope="module")
def medical():
    sweep = {"shape": "linear", "end_tune": 2.334}
    return ripplebeam.machine("medical", {"spill": sweep})


def arrivals(count, depth):
    """Of a rate 1 + depth cos(2π 50 t), over 0.2 s."""
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 0.2, count)
    return np.sort(times[rng.random(count) * (1 + depth) < 1 + depth * np.cos(100 * np.pi * times)])


@pytest.mark.parametrize("binned", [False, True])
def test_a_spill_gives_its_duty_factor_and_the_ripple_of_a_sweep(binned, medical, diagnosed):
    times, edges = arrivals(30_000, 0.4), np.arange(2001) * 1e-4
    columns = {"time (s)": edges[:-1], "counts": np.histogram(times, edges)[0]}
    result = diagnosed(columns if binned else {"arrival time (us)": 1e6 * times}, medical)
    (line,), duty = result.lines, result.summary["spill"]["duty_factor"]
    assert abs(duty["mean"] - 1 / (1 + 0.4**2 / 2)) < 3 * duty["error"] < 0.03
    error = 3 * np.sqrt(3 / len(times))  # under a Hann window
    assert line["measured"]["spill"] == pytest.approx(0.4, abs=error)
    assert line["verdict"] == "ambiguous" and {"QF", "QD"} <= {*by_supply(line)}
    # A sweep's rate follows the tune's, so the modulation is 2π f ΔQ / |dQ/dt|.
    tune = 0.4 * (2.334 - 2.32) / 0.2 / (100 * np.pi)
    stronger = {"lattice.layout.magnets.2.k1": 1.5 * 1.001}
    before, after = (
        ripplebeam.optics("medical", {"lattice.match.qx": "none", "lattice.match.qy": "none"} | x)
        for x in ({}, stronger)
    )
    slope = (after.qx - before.qx) / 0.001
    assert by_supply(line)["QF"]["current"] == pytest.approx(tune / slope, rel=error / 0.4)


def test_a_study_with_no_spill_still_gives_the_lines(diagnosed):
    (line,) = diagnosed({"arrival time (s)": arrivals(5000, 0.5)}).lines
    assert (line["verdict"], line["candidates"]) == ("no model", [])
    assert line["frequency_hz"] == pytest.approx(50, abs=3 * line["frequency_error_hz"])


@pytest.mark.parametrize("has_phases", [False, True])
def test_a_table_of_lines_names_the_supply(has_phases, ring, orbits, diagnosed):
    peaks, columns = np.array([1e-3 * orbits["cv[2]"], 1e-5j * orbits["BB"]]), {"f (Hz)": [50, 300]}
    for label, column in zip(ring.labels, peaks.T, strict=True):
        columns[f"{label} (um rms)"] = 1e6 * np.abs(column) / np.sqrt(2)
        if has_phases:
            columns[f"{label} phase (deg)"] = np.angle(column, deg=True)
    first, second = (line["candidates"][0] for line in diagnosed(columns).lines)
    assert (first["supply"], second["supply"]) == ("BB", "cv[2]")
    for best, current in (first, 1e-5), (second, 1e-3):
        assert abs(best["current"] - current) < 3 * best["current_error"] < 0.15 * current
    assert first["phase_deg"] == (pytest.approx(90, abs=1) if has_phases else None)


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("PU3 y (um)", {}, "is not in the lattice, which has bpm"),
        ("BPM25 y (um)", {}, "is not in the lattice"),
        ("BPM3 y", {}, "has no unit.*--unit"),
        ("BPM3 y (counts)", {}, "no unit of length"),
        ("BPM3 (um)", {}, "names no plane"),
        ("bpm y (um)", {}, "any of 24 elements"),
        ("temperature", {}, "no column of the beam"),
        ("BPM3 y", {"unit": "inch"}, "Give nm, um, mm or m"),
        ("BPM3 y (um)", {"without": "BPM4"}, "fits no column"),
        ("BPM3 y (um)", {"gain_error": 5}, "up to 50 %"),
    ],
)
def test_a_column_that_cannot_be_read_is_named(label, options, message, diagnosed):
    with pytest.raises(StudyError, match=message):
        diagnosed({"time (s)": TIME, label: np.sin(300 * TIME)}, **options)


def wave(unit):
    return [f"{x:.4f}{unit}" for x in 0.02 * np.cos(2 * np.pi * 300 * TIME)]


@pytest.fixture
def written(machine, tmp_path):
    """Diagnoses a file of cells as they are given, by column or `across`."""

    def call(columns, across=False):
        rows = [[label, *map(str, cells)] for label, cells in columns.items()]
        lines = map(",".join, rows if across else zip(*rows, strict=True))
        (path := tmp_path / "synthetic.csv").write_text("\n".join(lines), "utf-8")
        return ripplebeam.diagnose(machine, path).summary

    return call


@pytest.mark.parametrize(
    ("columns", "across", "peak"),
    [
        ({"time (s)": TIME, "BPM3 y": wave(" mm")}, False, 2e-5),
        ({"time (s)": TIME, "BPM3 y (µm)": wave("µm")}, False, 2e-8),
        ({"time (s)": TIME, "BPM3 y": wave(" mm")}, True, 2e-5),
        ({"f (Hz)": [50, 300], "BPM3 y": ["0.01 mm", "0.02 mm"]}, False, 2e-5),
    ],
)
def test_a_length_in_each_cell_is_read(columns, across, peak, written):
    assert written(columns, across)["lines"][0]["measured"]["y"] == pytest.approx(peak, rel=0.005)


@pytest.mark.parametrize(
    ("label", "unit", "message"),
    [
        ("BPM3 y (m)", " m", "line 2: BPM3 y .m. holds '0.0200 m'"),  # which may mean milli
        ("BPM3 y (um)", " V", "holds '0.0200 V'"),
        ("BPM3 y (um)", " mm", "has two units"),
        ("BPM3 y", " inch", "no signal.*not read.*BPM3 y .'0.0200 inch'"),
    ],
)
def test_a_unit_in_the_cells_that_is_in_doubt_is_refused(label, unit, message, written):
    with pytest.raises(StudyError, match=message):
        written({"time (s)": TIME, label: wave(unit)})


SOUND = {"time (s)": TIME, "BPM3 y (mm)": wave("")}
LISTED = {"f (Hz)": [50, 300], "BPM3 y (um)": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("columns", "across", "note"),
    [
        (SOUND | {"BPM4 y": wave(" inch")}, False, "BPM4 y ('0.0200 inch')"),
        (SOUND | {"BPM4 y (mm)": [""] * 1000}, False, "BPM4 y (mm) (empty)"),
        (SOUND | {"BPM4 y (mm)": [1.5, 2.5, ""] * 333 + [1]}, True, "BPM4 y (mm) (line 3)"),
        (LISTED | {"BPM4 y (um)": ["nan"] * 2}, False, "BPM4 y (um) (empty)"),
        (LISTED | {"phase (deg)": [5, 9], "BPM4 y (um)": [1, 2]}, False, "no phase for bpm[4] y"),
        ({"arrival time (s)": arrivals(3000, 0)[:1000], "weight": wave("")}, False, "read: weight"),
    ],
)
def test_whatever_is_not_read_is_named(columns, across, note, written):
    assert note in " ".join(written(columns, across)["notes"])


def test_a_source_that_needs_absurd_volts_is_doubted(written):
    (line,) = written({"f (Hz)": [50_000], "Qx": [0.02]})["lines"]
    assert line["candidates"][0]["volts"] > 1e4 and "no supply's ripple" in line["answer"]


def test_a_bad_file_ends_the_command_with_one_message_and_no_folder(cli, tmp_path):
    (tmp_path / "short.csv").write_text("time (s),BPM3 y (um)\n0,1.5\n1,2.5\n2,1.5\n3,0.5\n")
    outcome = cli("diagnose", EXAMPLE / "study.toml", "short.csv", "--out", "result")
    assert outcome.status == 2 and "short.csv has 4 samples" in outcome.err
    assert not (tmp_path / "result").exists()
