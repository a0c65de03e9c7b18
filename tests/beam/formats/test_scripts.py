"""Users' scripts as they stand."""

import contextlib
import os
import subprocess
import sys
import time

import psutil
import pytest

from beam import LatticeError, LatticeWarning, read_lattice
from tests.beam.formats.rings import SIMPLE

pytest.importorskip("cpymad")

FOR_EVER = "n = 0;\nwhile (n < 1) {\n  m = 1;\n}\n"
TABLE = '@ NAME %05s "KNOBS"\n@ TYPE %04s "USER"\n* KF\n$ %le\n 1.61\n\n'


def gradient(lattice, name="qf"):
    return next(element.k1 for element in lattice.elements if element.name == name)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_whole_script_runs_to_its_stop_and_leaves_its_folder_untouched(write, tmp_path):
    write(SIMPLE, "shared/cell.seq")
    write(TABLE, "job/data/knobs.dat")
    write("old", "job/out/twiss.tfs")
    write("kd = -1.8;\nif (kd < 0) {\n  STOP;\n}\nkd = 0;", "job/last_1.madx")
    script = write(
        f"""call, file="../shared/cell.seq";  ! not yet: stop;
        readmytable, file="data/knobs.dat", table=knobs; setvars, table=knobs, row=1;
        use, sequence=ring;
        twiss, file="out/twiss.tfs"; twiss, file="{tmp_path}/job/absolute.tfs";
        copyfile, file="out/twiss.tfs", to="{tmp_path}/copy.tfs";
        save, sequence=ring, file=saved.seq; plot, haxis=s, vaxis=betx;
        last(number): macro = {{ call, file="last_number.madx"; }};
        exec, last(1);
        kf = 0;""",
        "job/run.madx",
    )
    before = contents(tmp_path)
    lattice = read_lattice(script)
    assert (gradient(lattice), gradient(lattice, "qd")) == pytest.approx((1.61, -1.8))
    assert contents(tmp_path) == before


def test_calls_inside_branches_and_loops_run_as_in_plain_madx(madx, write):
    write("kf = kf - 0.01;", "lower.str")
    write("kd = kd + 0.1;", "other.str")
    script = write(
        SIMPLE
        + """if (kf > 1) { call, file="lower.str"; } else { call, file="other.str"; }
        if (kf > 2) { call, file="other.str"; }
        elseif (kf > 1) { call, file="lower.str"; kd = kd - 0.01; }
        else { call, file="other.str"; }
        n = 0;
        while (n < 3) {
          call, file="lower.str";
          n = n + 1;
        }
        """
    )
    madx.call(script.name)
    lattice = read_lattice(script)
    assert (madx.globals.kf, madx.globals.kd) == pytest.approx((1.65, -1.91))
    assert (gradient(lattice), gradient(lattice, "qd")) == pytest.approx((1.65, -1.91))


def test_files_run_in_order_each_in_its_own_folder_and_then_the_commands(write):
    write("kf = 1.65; kd = -1.85;", "b/values.str")
    files = [
        write(SIMPLE + "exit;", "a/ring.seq"),
        write("call, file=values.str;", "b/optics.madx"),
    ]
    lattice = read_lattice(files, commands="kd = kd - 0.01; use, sequence=ring; beam, pc=0.6")
    assert (gradient(lattice), gradient(lattice, "qd")) == pytest.approx((1.65, -1.86))
    assert lattice.reference.momentum == pytest.approx(0.6e9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_script_saved_on_windows_gives_the_same_ring(write, encoding):
    text = ("! Größe in µm\n" + SIMPLE.upper()).replace("\n", "\r\n").replace("-1.9", "–1.9")
    assert gradient(read_lattice(write(text, encoding=encoding)), "qd") == pytest.approx(-1.9)


def test_a_sequence_that_is_no_whole_ring_is_read_with_a_warning(write):
    with pytest.warns(LatticeWarning, match="add up to 45.0°"):
        assert read_lattice(write(SIMPLE), sequence="CELL").length == pytest.approx(5.1)


def test_optics_that_differ_from_those_of_madx_are_reported(write):
    """TWISS passes over the knl of a thick magnet."""
    with pytest.warns(LatticeWarning, match="differ from those of MAD-X's TWISS: Qx"):
        read_lattice(write(SIMPLE.replace("k1:=kf", "k1:=kf, knl={0, 0.01}")))


def test_a_file_with_no_beam_needs_a_reference(write):
    path = write(SIMPLE.split("\n", 1)[1])
    with pytest.raises(LatticeError, match="sets no beam"):
        read_lattice(path)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SIMPLE + "other: line=(4*cell);", {}, "which sequence is the ring: other, ring"),
        (SIMPLE, {"sequence": "rnig"}, "there is no sequence rnig; there is ring"),
        (SIMPLE, {"sequence": "ring; stop"}, "cannot be the name"),
        ("k = 1;\nqf: quadrupole, l=1;\nring: line=(qf)\n", {}, "End every statement with a ;"),
        (SIMPLE + "big: line=(900*(d, 20*ring));", {}, "big has 1,296,900 elements; the limit"),
        ("kf = 1;", {}, "no sequence or line is defined"),
        (SIMPLE + 'call, file="gone.str";', {}, "gone.str"),
        (SIMPLE.replace("qd: quadrupole", "qd: quadruple"), {}, "quadruple.*line 4"),
        (SIMPLE.replace("1.7", "1,7"), {}, "line 2.*decimal point"),
        (SIMPLE + "beam, radiate;", {}, "radiation is not modelled"),
        ("\0\1\2" + SIMPLE, {}, "is not text"),
    ],
    ids=lambda value: value[-24:] if isinstance(value, str) else "",
)
def test_a_faulty_script_gets_one_message_with_its_cause(write, text, options, message):
    with pytest.raises(LatticeError, match=message):
        read_lattice(write(text), **options)


def test_a_misalignment_that_madx_does_not_hand_over_is_refused(write):
    script = SIMPLE + "s: sequence, l=2; qf, at=0.5, dx=1e-3; qd, at=1.5; endsequence;"
    with pytest.raises(LatticeError, match="qf is given dx where it is placed"):
        read_lattice(write(script), sequence="s")


def test_a_script_that_never_ends_is_ended_at_the_time_limit(write):
    before = psutil.Process().children()
    with pytest.raises(LatticeError, match=r"had not finished after 0\.7 s"):
        read_lattice(write(FOR_EVER), time_limit=0.7)
    assert psutil.Process().children() == before


def test_what_a_script_has_started_ends_with_it_at_the_time_limit(write, tmp_path):
    script = write(f'system, "echo $$ > {tmp_path}/pid; exec sleep 60";')
    with pytest.warns(LatticeWarning), pytest.raises(LatticeError, match="had not finished"):
        read_lattice(script, time_limit=3)
    with contextlib.suppress(psutil.NoSuchProcess):
        assert psutil.Process(int((tmp_path / "pid").read_text())).status() == psutil.STATUS_ZOMBIE


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it ends at the time limit")
def test_madx_does_not_outlive_a_parent_that_is_killed(write, tmp_path):
    started = tmp_path / "started"
    script = write(f'system, "touch {started}";\n{FOR_EVER}')
    reader = f"import beam; beam.read_lattice({str(script)!r}, time_limit=60)"
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", reader], env=environment) as parent:
        while not started.exists() and parent.poll() is None:
            time.sleep(0.05)
        (child,) = psutil.Process(parent.pid).children()
        parent.kill()
    with contextlib.suppress(psutil.NoSuchProcess):
        deadline = time.monotonic() + 10
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_a_missing_extra_gives_its_install_line(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "cpymad", None)
    with pytest.raises(LatticeError, match=r"-m pip install cpymad tfs-pandas"):
        read_lattice(write(SIMPLE))
