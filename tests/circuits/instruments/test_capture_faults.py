"""A damaged or ambiguous capture is refused with its line, and never misread."""

import numpy as np
import pytest

from circuits.instruments import FileError, Layout, read_capture, scan, text

COUNT = 30_000  # past the lines that are looked at first, and so into those read in bulk


def lines(count=COUNT):
    return ["t (s),a (V),b (V)", *(f"{k * 1e-5:.5f},{k % 7}.25,{k % 5}.5" for k in range(count))]


@pytest.fixture
def read(tmp_path):
    def call(content, *layout, **options):
        path = tmp_path / "capture.csv"
        path.write_text(content if isinstance(content, str) else "\n".join(content) + "\n")
        return read_capture(path, *layout, **options)

    return call


@pytest.mark.parametrize("line", [9, 25_001])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{t},9.9e37,1.5", "a holds the overflow marker 9.9e\\+37"),
        ("{t},1.25,-9.91E+37", "b holds the overflow marker"),
        ("{t},∞,1.5", "overflow marker ∞"),
        ("{t},Infinity,1.5", "overflow marker"),
        ("{t},,1.5", "a has a gap"),
        ("{t},NaN,1.5", "a has a gap"),
        ("{t},1.25", "b has a gap"),
        ("{t},1.2S5,1.5", "'1.2S5', which is not a number"),
        ("{t},1,25,1.5", "has 4 numbers"),
        (",1.25,1.5", "t has a gap"),
        ("Trigger lost", "interrupts the data"),
        ("0.00001,1.25,1.5", "time runs backward"),
        ("{before},1.25,1.5", "time stands still"),
        (None, "there is a gap"),
    ],
)
def test_fault_is_named_with_its_line(read, line, row, cause):
    content = lines(COUNT if line > 100 else 100)
    times = {"t": f"{(line - 2) * 1e-5:.5f}", "before": f"{(line - 3) * 1e-5:.5f}"}
    content[line - 1 : line] = [row.format(**times)] if row else []
    with pytest.raises(FileError, match=rf"capture.csv, line {line}\b.*{cause}"):
        read(content)


def test_line_numbers_count_blank_lines_and_comments(read):
    content = lines()
    content[24_000:24_000] = ["", "# marker", ""]
    content[28_000] = content[28_000].rsplit(",", 1)[0] + ",9.9e37"
    with pytest.raises(FileError, match="line 28001: b holds the overflow"):
        read(content)
    np.testing.assert_array_equal(
        read(content, channels=["a"]).channels[0].values[-2:], [3.25, 4.25]
    )


def test_damaged_first_and_last_rows_are_not_taken_for_header_and_footer(read):
    content = lines(50)
    with pytest.raises(FileError, match=r"line 2: t holds '0\.0O'"):
        read([content[0], "0.0O,1.25,1.5", *content[2:]])
    with pytest.raises(FileError, match=r"line 52: b holds '1\.5E'"):
        read([*content, "0.0005,1.25,1.5E"])


@pytest.mark.parametrize(
    "row", ["0.0000[]1.25,1.5", "ca. 0.00000,1.25,1.5", "ca. 0,1.2500,1.500", ",1.25,1.5"]
)
def test_first_row_that_is_damaged_past_recognition_is_noted(read, row):
    content = lines(50)
    capture = read([content[0], row, *content[2:]])
    assert capture.samples == 49 and "from line 2, do not fit" in capture.notes[0]


def test_rows_with_no_values_at_either_end_are_left_out_with_a_note(read):
    content = lines(50)
    capture = read([content[0], "-0.00001,,", *content[1:], "0.0005,,", "0.00051,2"])
    assert (capture.samples, capture.start) == (50, 0)
    assert ["line 2 " in capture.notes[0], "line 53 " in capture.notes[1]] == [True, True]


def test_gap_in_an_index_is_named(read):
    content = ["X,CH1,Start,Increment", "Sequence,Volt,0,1e-3"]
    with pytest.raises(FileError, match="line 23: there is a gap"):
        read(content + [f"{k},1.5," for k in range(50) if k != 20])


@pytest.mark.parametrize("digits", ["{:.3e}", "{:.4f}"])
def test_coarsely_rounded_times_give_the_mean_interval(read, digits):
    capture = read([f"{digits.format(k * 8e-5)},{k % 3}.5" for k in range(5000)])
    assert capture.interval == pytest.approx(8e-5, rel=1e-4 / 0.4)
    assert any("rounded" in note for note in capture.notes)


def test_uneven_times_are_interpolated_only_when_asked(read):
    times = np.cumsum(np.random.default_rng(0).uniform(1e-6, 9e-6, 200))
    content = ["time\tV(out)", *(f"{t:.12e}\t{1e3 * t:.12e}" for t in times)]
    with pytest.raises(FileError, match="--interval"):
        read(content)
    capture = read(content, interval=5e-6)
    np.testing.assert_allclose(capture.channels[0].values, 1e3 * capture.times)


def test_a_change_of_rate_is_not_averaged_away(read):
    times = np.cumsum([1e-5] * 100 + [1.2e-5] * 100)
    with pytest.raises(FileError, match="uneven"):
        read([f"{t:.8f},1.5" for t in times])


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("", "is empty"),
        ("only words\nand more\n", "no table of numbers"),
        ("t,u\n0.0,1.5\n", "only one row"),
        ("1.5\n2.5\n1.0\n", "--interval"),
        ("0,1.5\n1,2.5\n2,1.0\n", "counts the rows"),
        ("Time\n0.1\n0.2\n0.3\n", "no signal"),
        ("Time (?s),u\n0.1,1\n0.2,2\n0.3,1\n", "no unit of time"),
        ("Time (s),u (?V)\n0.1,1\n0.2,2\n0.3,1\n", "prefix"),
        ("Frequency (Hz),dBV\n1.5,1\n2.5,2\n3.5,1\n", "ripplebeam fit"),
        ("1,25\n1,75\n0,5\n", "separator or a decimal mark"),
        ("0,001,1,5\n0,002,1,25\n0,003,1,5\n", "separator or a decimal mark"),
        ("1,000\t5\n2,000\t6\n3,000\t7\n", "decimal mark or a thousands mark"),
        ("t;u\n0.001;1,5\n0.002;1,25\n0.003;1,5\n", "line 2: u holds '1,5'"),
        ("t,u\n0.1,1\n0.1,2\n0.2,1\n0.2,2\n0.3,1\n0.3,2\n", "peak-detect"),
        ("t,u\n0.3,1\n0.2,2\n0.1,1\n", "line 3: time runs backward"),
        ("dt=1e-3\n1.5\n2.5\n1.5\n2.5\nlost\n1.5\n", "line 6: 'lost' interrupts"),
        ("t,u,w\n0.1,(1.5),(2.5)\n0.2,(1.5),2.5\n0.3,1.5,(2.5)\n", r"u holds '\(1\.5\)'"),
        ("t\tu\n0.1\t(1.5)\n0.2\t(2.5)\n0.3\t1.5\n", r"line 2: u holds '\(1\.5\)'"),
        ("PK\x03\x04", "spreadsheet"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(read, content, remedy):
    with pytest.raises(FileError, match=remedy):
        read(content)


def test_flags_that_do_not_fit_the_file_are_refused(read):
    with pytest.raises(FileError, match=r"3 column.*names 2"):
        read(lines(9), Layout(columns="t, a"))
    with pytest.raises(FileError, match=r"no channel c\. The capture has a, b"):
        read(lines(9), channels=["c"])
    with pytest.raises(FileError, match="step by 1e-05 s"):
        read(lines(9), interval=1e-3)
    with pytest.raises(FileError, match="not a scale"):
        read(lines(9)).scaled("ten")
    with pytest.raises(FileError, match="in A already"):
        read(lines(9)).scaled("10 A/V").scaled("10 A/V")


def test_assumptions_are_noted(read):
    notes = " ".join(
        read("Record Length,100\n" + "".join(f"{k / 8},{k * k % 50}\n" for k in range(40))).notes
    )
    for assumption in ("read as seconds", "announces 100 samples and holds 40", "counts"):
        assert assumption in notes


def test_limits_are_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(FileError, match="limit of 500 MB"):
        read_capture(tmp_path / "huge.csv")
    monkeypatch.setattr(scan, "MAX_NUMBERS", 100)
    with pytest.raises(FileError, match="limit of 100 numbers"):
        read(lines(50))


def test_a_column_or_an_array_that_is_not_read_is_named(read, tmp_path):
    header, *rows = lines(100)
    (note,) = read([f"{header},c (V),d (V)", *(f"{row},OFF," for row in rows)]).notes
    assert "c (V) ('OFF'), d (V) (empty)" in note
    np.savez(path := tmp_path / "capture.npz", a=np.sin(np.arange(9)), cube=np.ones((2, 3, 9)))
    assert "cube ('float64 (2, 3, 9)')" in " ".join(read_capture(path, interval=1e-3).notes)
