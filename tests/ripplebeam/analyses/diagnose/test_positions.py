"""From positions at many monitors to the supply, on data that MAD-X and plain formulas made."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ripplebeam
from validation.diagnose.orbits import CASES, run
from validation.diagnose.rings import EXAMPLE

TIME = np.arange(512) / 5e3
NOISE = 1e-6


def monitors(ring, lines, seed=0):
    """With noise, and gains that are 5 % off. `lines` has complex peaks in m, by frequency."""
    rng = np.random.default_rng(seed)
    gains = 1 + 0.05 * rng.normal(size=(len(ring.labels), 1))
    values = NOISE * rng.normal(size=(len(ring.labels), len(TIME)))
    for frequency, peaks in lines.items():
        values += gains * np.outer(peaks, np.exp(2j * np.pi * frequency * TIME)).real
    labels = [f"{label} (um)" for label in ring.labels]
    return {"time (s)": TIME} | dict(zip(labels, 1e6 * values, strict=True))


def is_near(candidate, current):
    """Within three standard errors, which are themselves under 5 %."""
    return abs(candidate["current"] - current) < 3 * candidate["current_error"] < 0.15 * current


def test_a_string_is_named_with_the_volts_and_the_phase_of_ohms_law(ring, orbits, diagnosed):
    volts = 2 * np.exp(1j * np.radians(40))
    current = volts / (12 * (10e-3 + 2j * np.pi * 300 * 5e-3)) / 1e3
    (line,) = diagnosed(monitors(ring, {300: current * orbits["BB"]})).lines
    best = line["candidates"][0]
    assert line["frequency_hz"] == pytest.approx(300, abs=3 * line["frequency_error_hz"])
    assert (line["verdict"], best["magnets"], best["mode"]) == (
        "one source",
        ["bb"],
        "differential",
    )
    assert is_near(best, abs(current)) and abs(best["volts"] - 2) < 3 * best["volts_error"]
    assert best["volts_phase_deg"] == pytest.approx(40, abs=3 * best["phase_error_deg"])
    assert best["phase_deg"] == pytest.approx(-50, abs=3 * best["phase_error_deg"])
    assert best["share"] > 0.98
    # The study has 0.1 V in both strings. β is 3 % off, and so are the gains.
    rms = [np.linalg.norm(x[:24]) for x in (2 * orbits["BB"], 0.1 * (orbits["BA"] + orbits["BB"]))]
    assert line["ratio"] == {"x": pytest.approx(rms[0] / rms[1], rel=0.09), "y": None}


def test_lines_come_strongest_first_each_with_its_own_corrector(ring, orbits, diagnosed):
    lines = {50: 5e-4 * orbits["cv[7]"], 731: 2e-3j * orbits["ch[3]"]}
    strong, weak = (x["candidates"][0] for x in diagnosed(monitors(ring, lines)).lines)
    assert (strong["magnets"], weak["magnets"]) == (["ch[3]"], ["cv[7]"])
    assert is_near(strong, 2e-3) and is_near(weak, 5e-4)


@pytest.mark.parametrize(
    "currents",
    [
        {"cv[2]": 1e-3, "cv[7]": 0.6e-3j},
        {"BA": 4e-6, "BB": 4e-6},  # which resemble all of CH in phase more than either alone
    ],
)
def test_two_sources_of_one_line_are_separated(currents, ring, orbits, diagnosed):
    pattern = sum(current * orbits[name] for name, current in currents.items())
    (line,) = diagnosed(monitors(ring, {600: pattern})).lines
    named = {x["magnets"][0]: x for x in line["candidates"][:2]}
    assert line["verdict"] == "two sources"
    assert all(is_near(named[name.lower()], abs(current)) for name, current in currents.items())
    assert sum(x["share"] for x in named.values()) == pytest.approx(1, abs=0.02)


def test_monitors_that_are_dead_or_reversed_are_left_out_by_name(ring, orbits, diagnosed):
    pattern, (first, second) = 2e-3 * orbits["cv[7]"], np.argsort(-np.abs(orbits["cv[7]"]))[:2]
    pattern[first] *= -1
    columns = monitors(ring, {50: pattern})
    columns[f"{ring.labels[second]} (um)"][:] = 7
    columns["BPM1 x (um)"][100] = np.nan
    result = diagnosed(columns)
    (line,) = result.lines
    assert line["left_out"] == [f"bpm[{first - 23}] y"]
    assert result.summary["dead"] == ["bpm[1] x", f"bpm[{second - 23}] y"]
    assert line["candidates"][0]["supply"] == "cv[7]" and is_near(line["candidates"][0], 2e-3)


def test_what_no_supply_makes_is_not_blamed_on_one(ring, orbits, diagnosed):
    is_y = np.char.endswith(ring.labels, "y")
    patterns = {
        "pickup": 5e-6 * np.equal(ring.labels, "BPM4 y"),
        "kick": 1e-3 * orbits["stray"],
        "scatter": 3e-6 * is_y * (np.random.default_rng(0).normal(size=(48, 2)) @ [1, 1j]),
    }
    frequencies = 140, 420, 810
    lines = diagnosed(monitors(ring, dict(zip(frequencies, patterns.values(), strict=True)))).lines
    lines.sort(key=lambda line: line["frequency_hz"])
    assert [(x["verdict"], x["cause"], x["candidates"]) for x in lines] == [
        ("none fits", cause, []) for cause in patterns
    ]
    assert "only bpm[4] y shows it" in lines[0]["answer"]
    assert "between bpm[12] and bpm[13]" in lines[1]["answer"]


def test_noise_alone_has_no_line(ring, diagnosed):
    result = diagnosed(monitors(ring, {}))
    assert result.lines == [] and "No line stands out" in str(result)


def test_one_monitor_cannot_tell_and_names_the_measurement_that_would(ring, orbits, diagnosed):
    columns = monitors(ring, {50: 2e-3 * orbits["cv[7]"]})
    (line,) = diagnosed(columns, channels="BPM2 y").lines
    tied = {x["supply"]: x for x in line["candidates"] if x["fits"]}
    assert line["verdict"] == "ambiguous" and {f"cv[{k}]" for k in range(1, 13)} <= {*tied}
    low, high = tied["cv[7]"]["current_interval"]
    assert 1.4e-3 < low < 2e-3 < high < 2.6e-3
    assert "pattern in y at all the ring's monitors" in line["deciding"]


def test_a_fast_line_is_traced_through_turn_by_turn_data(ring, diagnosed):
    """Normalised coordinates turn by 2πQ in a turn. The closed orbit would be 3 times too small."""
    (beta, phase, place), (kicked_beta, kicked_phase, kicked_place) = map(
        ring.optics, ("bpm", "cv")
    )
    turns, tune = np.arange(-6000, 512), ring.tunes[1]
    line = 0.8 * min(tune % 1, 1 - tune % 1)
    rise = np.sin(np.pi / 2 * np.minimum(1 + turns / 6000, 1)) ** 2  # so slow that nothing rings
    kicks = 1e-6 * rise * np.cos(2 * np.pi * line * (turns + kicked_place[4]) + 1)
    after = lfilter([kicked_beta[4] ** 0.5], [1, -np.exp(2j * np.pi * tune)], kicks)[-513:]
    columns, rng = {"turn": turns[-512:]}, np.random.default_rng(0)
    for k, is_later in enumerate(place > kicked_place[4]):
        advance = np.exp(2j * np.pi * (phase[k] - kicked_phase[4] + tune * (not is_later)))
        y = beta[k] ** 0.5 * (advance * (after[1:] if is_later else after[:-1])).imag
        columns[f"BPM{k + 1} y (mm)"] = 1e3 * (y + NOISE * rng.normal(size=512))
    best = diagnosed(columns, gain_error=0.01, optics_error=0.002).lines[0]["candidates"][0]
    assert best["supply"] == "cv[5]" and is_near(best, 1e-3)
    assert best["phase_deg"] == pytest.approx(np.degrees(1), abs=3 * best["phase_error_deg"])


@pytest.mark.parametrize("case", ["weak", "feedback"])
def test_the_true_supply_ranks_first_and_its_interval_covers(case, ring):
    """At the rate of 95 %, under 7 of 10 has a chance of 0.1 %."""
    tally = run(CASES[case], ring, 10)
    assert tally["first"] >= 9 and tally["covered"] >= 7 and not tally["false lines"]


def test_the_command_writes_a_result_that_opens_again(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("ripplebeam.report.page.render", lambda *_: b"")
    files = EXAMPLE / "study.toml", EXAMPLE / "monitors.csv"
    summary = cli("diagnose", *files, "--out", "result", "--json").json
    assert [x["candidates"][0]["magnets"] for x in summary["lines"][::2]] == [["bb"], ["cv[7]"]]
    stored = ripplebeam.load(tmp_path / "result")
    assert stored.lines == summary["lines"] and "comes from BB" in str(stored)
    page = (tmp_path / "result" / "report.html").read_text("utf-8")
    assert page.index("comes from BB") < page.index("Predicted") < page.index("were sought")
    rows = (tmp_path / "result" / "candidates.csv").read_text("utf-8").splitlines()
    assert sum(len(x["candidates"]) for x in summary["lines"]) == len(rows) - 1
