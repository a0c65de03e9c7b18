"""Each kind of fault that would show only on Windows or macOS. `.ci/windows` tries the rest."""

import ast
import errno
import io
import ntpath
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
import typer.core

from beam.extras import as_typed
from beam.formats import scratch
from circuits.child import Child
from circuits.ngspice.session import find_library, ngspice_problem
from ripplebeam import StudyError
from ripplebeam.catalogue import analyses
from ripplebeam.cli import main
from ripplebeam.files import folder
from ripplebeam.files.ownership import MANIFEST, Ownership, manifest_text
from ripplebeam.jobs.store import JobFiles
from ripplebeam.study.toml import toml_value
from ripplebeam.terminal.console import pipe_utf8
from tests.ripplebeam.files.test_folder import publish, visible

ROOT = Path(__file__).parents[1]
PACKAGES = ("beam", "circuits", "powersupply", "ripplebeam")
POSIX_ONLY = re.compile(
    r"(fcntl|grp|pty|pwd|resource|select|selectors|termios|tty)"
    r"|os\.(fork|killpg|setsid|get\w*[gu]id|sched_\w+|sysconf|uname|mkfifo|wait\w*|register_at_fork)"
    r"|signal\.(alarm|setitimer|pause|pthread_\w+|SIG(ALRM|CHLD|CONT|HUP|KILL|PIPE|QUIT|STOP|USR\d))"
    r"|(pass_fds|preexec_fn)=|(np|ctypes)\.(float128|longdouble|u?long|c_u?long)"
)


@pytest.fixture(scope="module")
def source():
    """Where the packages use what only POSIX has, and where the system's code page."""
    posix, code_page = set(), []
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_bytes())):
            posix.update((file, name) for name in names_in(node) if POSIX_ONLY.fullmatch(name))
            if takes_the_code_page(node):
                code_page.append((file, node.lineno))
    return SimpleNamespace(posix=posix, code_page=code_page)


def names_in(node):
    match node:
        case ast.Import():
            return [alias.name for alias in node.names]
        case ast.ImportFrom():
            return [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        case ast.Attribute(value=ast.Name(id=module)):
            return [f"{module}.{node.attr}"]
        case ast.keyword():
            return [f"{node.arg}="]
    return []


def test_what_only_posix_has_is_used_only_where_its_absence_is_handled(source):
    assert source.posix == {("beam/formats/child.py", x) for x in ("resource", "signal.SIGKILL")}


def takes_the_code_page(call):
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Attribute):
        return False
    given = {keyword.arg for keyword in call.keywords}
    words = [x.value if isinstance(x, ast.Constant) else None for x in call.args]
    is_text = {
        "read_text": not words,
        "write_text": len(words) < 2,
        "savetxt": True,
        "open": bool(words) and words[0] in ("r", "w", "a", "x", "r+", "w+"),
    }
    return "encoding" not in given and is_text.get(call.func.attr, False)


def test_no_text_is_read_or_written_in_the_systems_code_page(source):
    assert takes_the_code_page(ast.parse("path.write_text('β')", mode="eval").body)
    assert source.code_page == []


def test_windows_can_hold_every_file_of_the_project_and_of_a_result():
    trees = (*PACKAGES, "examples", "docs", "tests")
    names = [x.relative_to(ROOT).as_posix() for tree in trees for x in (ROOT / tree).rglob("*")]
    assert len({name.lower() for name in names}) == len(names)
    names += [name.replace("*", "x") for it in analyses().values() for name in it.outputs]
    unfit = re.compile(r'(?i)[<>:"\\|?*]|[. ](/|$)|(^|/)(con|prn|aux|nul|com\d|lpt\d)([./]|$)')
    assert list(filter(unfit.search, names)) == []


@pytest.fixture
def hold(monkeypatch):
    """Lets another program have a file open as on Windows, for so many of our attempts on it."""
    attempts = {}

    def guarded(operation):
        def attempt(*paths, **options):
            for name in (path.name for path in paths if attempts.get(path.name)):
                attempts[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
            return operation(*paths, **options)

        return attempt

    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(folder, "_PATIENCE", 0.2)
    monkeypatch.setattr(folder, "_RETRY", 0.001)
    return lambda name, times=np.inf: attempts.update({name: times})


@pytest.mark.parametrize("name", ["table.csv", "stale.csv"])
def test_a_table_that_is_open_in_a_spreadsheet_leaves_the_old_result_whole(tmp_path, hold, name):
    old = dict.fromkeys(("summary.json", "a.csv", "table.csv", "stale.csv"), "old")
    new = dict.fromkeys(("summary.json", "a.csv", "table.csv"), "new")
    publish(tmp_path, old)
    hold(name)
    with pytest.raises(StudyError, match=f"{name} cannot be replaced. Close the program"):
        publish(tmp_path, new, force=True)
    assert visible(tmp_path) == old
    hold(name, 0)
    publish(tmp_path, new, force=True)
    assert visible(tmp_path) == new


def test_a_virus_scanner_or_a_backup_does_not_end_a_run(tmp_path, hold):
    files = JobFiles(tmp_path, f"both-1-{16 * '0'}")
    hold(f"{files.name}.turn-1.part-1-of-1.npz", 3)
    files.save(1, 0, 1, {"x": np.zeros(1)})
    hold(f"{files.name}.turn-1.part-1-of-1.npz")
    for turn in (2, 3):
        files.save(turn, 0, 1, {"x": np.full(1, turn)})
    assert files.state(3, 0, 1)["x"] == 3


def test_a_result_reaches_a_folder_on_another_disk(tmp_path, monkeypatch):
    def replace(source, target, within=Path.replace):
        if source.parent != target.parent:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        within(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    publish(tmp_path, {"summary.json": "new"})
    assert visible(tmp_path) == {"summary.json": "new"}


def test_a_manifest_names_nothing_outside_its_folder_on_any_system(tmp_path):
    names = ["figures/a.png", "/a", "\\a", "C:a", "C:/a", "..\\a", "//server/share/a"]
    (tmp_path / MANIFEST).write_text(manifest_text(dict.fromkeys(names, ("0",))))
    assert list(Ownership(tmp_path).checksums) == names[:1]


class WindowsPath(PureWindowsPath):
    def resolve(self):
        return self


@pytest.mark.parametrize(("drive", "named"), [("C:", "../new/ring.madx"), ("D:", None)])
def test_a_study_names_a_file_with_forward_slashes_even_on_another_drive(monkeypatch, drive, named):
    path = WindowsPath(drive + r"\temp\new\ring.madx")
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", ntpath.relpath)
        patch.setattr(folder, "Path", WindowsPath)
        seen = folder.seen_from(WindowsPath(r"C:\temp\study"), path)
    assert seen == (named or "D:/temp/new/ring.madx")
    assert tomllib.loads(f"file = {toml_value(path)}")["file"] == f"{drive}/temp/new/ring.madx"


@pytest.mark.parametrize("home", [r"C:\ring\a.seq", r"D:\ring\a.seq", r"\\server\share\ring\a.seq"])
def test_madx_finds_its_way_back_from_the_copy_of_a_file_on_any_drive(monkeypatch, home):
    monkeypatch.setattr(scratch, "_normal", lambda path: path)
    copies = scratch.Scratch(WindowsPath(r"C:\Temp\files"))
    copy = copies.mirror(WindowsPath(home))
    assert copy.is_relative_to(copies.root)
    for printed in (str(copy), copy.as_posix()):
        assert WindowsPath(copies.unmirrored(printed)) == WindowsPath(home)


def test_a_path_in_a_command_to_copy_suits_cmd_and_bash():
    assert as_typed(PureWindowsPath(r"results\run-quick")) == "results/run-quick"
    assert as_typed(PureWindowsPath(r"C:\my runs\a")) == '"C:/my runs/a"'
    assert as_typed(PurePosixPath("$HOME/a")) == shlex.quote("$HOME/a")


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("~/bpm*.csv", "no channel bpm*. The capture has a, b"),
        ("a**.csv", "a**.csv does not exist"),
    ],
)
def test_windows_expands_a_pattern_of_files_and_none_of_channels(
    file, message, tmp_path, monkeypatch, capfd
):
    for name in "ab":
        rows = "".join(f"{n},{n % 3}\n" for n in range(99))
        (tmp_path / f"bpm {name}.csv").write_text(f"time (s),{name} (V)\n{rows}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["ripplebeam", "scope", file, "--channel", "bpm*"])
    assert main() == 2 and message in capfd.readouterr().err


def test_greek_is_no_error_on_the_null_device_of_windows(monkeypatch):
    class Null(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(Null(), "cp1252"))
    pipe_utf8()
    print("β", end="", flush=True)
    assert sys.stdout.buffer.getvalue() == rb"\u03b2"


def python(code, *arguments):
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")}
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_accelerate_is_held_to_one_thread_before_numpy_loads_it(tmp_path, monkeypatch):
    limit = "os.environ['VECLIB_MAXIMUM_THREADS']"
    command = "from ripplebeam.cli import main; print('numpy' in sys.modules); main(['--version'])"
    is_loaded, *_, threads = python(f"import os, sys; {command}; print({limit})")
    assert (is_loaded, threads) == ("False", "1")

    (tmp_path / "telling.py").write_text(f"import os\ndef serve(parent): parent.send({limit})")
    monkeypatch.syspath_prepend(tmp_path)
    worker = Child("telling", env={**os.environ, "VECLIB_MAXIMUM_THREADS": "8"})
    try:
        assert worker.receive() == "1"
    finally:
        worker.close()


def test_pyspice_loads_a_chosen_library_in_the_way_that_it_does_on_windows():
    if problem := ngspice_problem():
        pytest.skip(problem)
    code = """
import sys
from PySpice.Config import ConfigInstall
from circuits.ngspice.worker import _simulator
from PySpice.Spice.NgSpice import Shared
type(ConfigInstall.OS).on_windows = True
print(_simulator(sys.argv[1], None, {}).ngspice_version)
"""
    assert python(code, find_library())[-1].isdecimal()
