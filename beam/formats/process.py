"""Running MAD-X in a child process, in a scratch folder, within a time limit.

The shell commands that a script starts are named, and may be forbidden.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import psutil

from beam.errors import LatticeError
from beam.extras import install_hint
from beam.formats.mad8 import PLACE
from beam.formats.scratch import STOPPED, Scratch

FORBIDDING_VARIABLE = "RIPPLEBEAM_NO_SHELL"
MAX_LOG_BYTES = 200_000_000
_END_OF_SCRIPT = "ripplebeam: end of the script"
_MISSING = re.compile(r"cannot open (?:input )?file:\s*(.+?)\s*$", re.MULTILINE)
_FATAL = re.compile(r"^\+=\+=\+= fatal:\s*(.*?)\s*$", re.MULTILINE)
_WARNING = re.compile(r"^\+{6} (?:warning|Error):\s*(.*?)\s*$", re.MULTILINE)
_SYSTEM = re.compile(r"""\bsystem\s*,?\s*(?:"([^"]*)"|'([^']*)'|([^;]*))""", re.IGNORECASE)
_RANGE = re.compile(r"\buse\b[^;]*\brange\b", re.IGNORECASE)
_LINE = re.compile(r"(?<![\w.])([a-z][\w.]*)\s*(\([^()]*\))?\s*:\s*line\s*=([^;]*)")


@dataclass
class Shell:
    """For one reading of a lattice. `tell` gets a sentence on each command, as it starts.

    The environment's RIPPLEBEAM_NO_SHELL, unless it is empty or 0, forbids them whatever
    `allowed` says.
    """

    allowed: bool = True
    tell: Callable[[str], None] = lambda sentence: None
    sentences: list[str] = field(default_factory=list)  # one for each distinct command so far

    @property
    def may_run(self) -> bool:
        return self.allowed and os.environ.get(FORBIDDING_VARIABLE, "") in ("", "0")

    def follow(self, journal: Path) -> None:
        """Takes in what MAD-X's process has written down: a JSON string a line."""
        lines = journal.read_text("ascii").split("\n")[:-1] if journal.exists() else []
        known = set(self.sentences)
        for sentence in dict.fromkeys(self._sentence(json.loads(line)) for line in lines):
            if sentence not in known:
                self.sentences.append(sentence)
                self.tell(sentence)

    def _sentence(self, command: str) -> str:
        # A carriage return or an escape code could hide a part of the command on a terminal.
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in command)
        if self.may_run:
            return f"The lattice runs a shell command: `{shown}`"
        return (
            f"The lattice asks for a shell command, which is forbidden and was skipped: `{shown}`. "
            "The ring lacks whatever that would have made."
        )


def run_madx(
    files: Sequence[Path], sequence: str | None, commands: str, time_limit: float, shell: Shell
) -> dict[str, Any]:
    """What child.py found, with MAD-X's warnings under "warnings" and ours under "notes"."""
    if find_spec("cpymad") is None:
        raise LatticeError(f"Reading MAD-X needs cpymad. {install_hint('madx')}")
    if sequence is not None and not re.fullmatch(r"[A-Za-z][\w.$]*", sequence):
        raise LatticeError(f"{sequence!r} cannot be the name of a MAD-X sequence.")
    if any('"' in file.name for file in files):
        raise LatticeError('MAD-X cannot open a file with " in its name. Rename it.')
    deadline = time.monotonic() + time_limit
    with tempfile.TemporaryDirectory(prefix="ripplebeam-madx-", ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        scratch = Scratch(folder / "files")
        scripts = [scratch.add(file) for file in files]
        scripts += [scratch.add_commands(commands, files[-1])] if commands.strip() else []
        job: dict[str, Any] = {
            "files": list(map(str, scripts)),
            "stopped": STOPPED,
            "time_limit": min(time_limit, 1e6),
            "sequence": sequence and sequence.lower(),
            "end_of_script": _END_OF_SCRIPT,
            "journal": str(folder / "shell-commands"),
            "may_run": shell.may_run,
        }
        while True:
            texts = [*scratch.scripts.values(), commands]
            # MAD-X lists a line only once it is in USE.
            job["lines"] = _LINE.findall("\n".join(texts).lower())
            job["written_commands"] = ["".join(c) for text in texts for c in _SYSTEM.findall(text)]
            job["has_range"] = any(_RANGE.search(text) for text in texts)
            log = _run_child(job, folder, deadline, shell)
            if log is None:
                raise LatticeError(
                    f"{files[0]}: MAD-X had not finished after {time_limit:g} s, or had printed "
                    f"{MAX_LOG_BYTES // 10**6} MB. Take long loops, matching and tracking out of "
                    "the script, or raise the time limit."
                )
            # A macro can build a file's name, which then shows only when MAD-X misses the file.
            if not sum(scratch.fetch(missed) for missed in _MISSING.findall(log)):
                log = scratch.unmirrored(log)
                return _result(", ".join(map(str, files)), folder / "result.json", log, scratch)


def _run_child(job: dict[str, Any], folder: Path, deadline: float, shell: Shell) -> str | None:
    """The log up to the end of the user's script, or None if the child had to be ended."""
    job_file, result, log = folder / "job.json", folder / "result.json", folder / "log"
    job_file.write_text(json.dumps(job), encoding="utf-8")
    result.unlink(missing_ok=True)
    with log.open("wb") as output:
        child = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("child.py"), job_file, result],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C is for this process to act on
        )
    try:
        while child.poll() is None:
            if time.monotonic() > deadline or log.stat().st_size > MAX_LOG_BYTES:
                return None
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(0.1)
            shell.follow(Path(job["journal"]))
    finally:
        if child.poll() is None:
            _end(child)
        shell.follow(Path(job["journal"]))
    return log.read_text(encoding="utf-8", errors="replace").split(_END_OF_SCRIPT)[0]


def _end(child: subprocess.Popen[bytes]) -> None:
    """With whatever its SYSTEM has started."""
    started = []
    with contextlib.suppress(psutil.Error):
        started = psutil.Process(child.pid).children(recursive=True)
    child.kill()
    for process in started:
        with contextlib.suppress(psutil.Error):
            process.kill()
    child.wait()
    with contextlib.suppress(psutil.Error):  # Windows deletes no folder in which one still works
        psutil.wait_procs(started, timeout=1)


def _result(source: str, result_file: Path, log: str, scratch: Scratch) -> dict[str, Any]:
    warnings = list(dict.fromkeys(_WARNING.findall(log)))
    # MAD-X goes on after a faulty expression, and under NO_FATAL_STOP after anything.
    faults = _FATAL.findall(log) + [text for text in warnings if "illegal expression" in text]
    if faults:
        comma = " Write numbers with a decimal point." * bool(re.search(r"\d , \d", faults[0]))
        place = _whereabouts(faults[0], log, scratch)
        raise LatticeError(f"{source}: MAD-X reports: {faults[0]}{place}.{comma}")
    if not result_file.exists():
        last = " / ".join(line.strip() for line in PLACE.sub("", log).strip().splitlines()[-2:])
        raise LatticeError(f"{source}: MAD-X ended without a lattice. Its last words: {last}")
    result: dict[str, Any] = json.loads(result_file.read_text(encoding="utf-8"))
    if "refusal" in result:
        raise LatticeError(f"{source}: {result['refusal']}")
    notes = scratch.mad8.notes + result.get("notes", [])
    return result | {"warnings": warnings, "notes": notes, "mad8": bool(scratch.mad8.notes)}


def _whereabouts(fault: str, log: str, scratch: Scratch) -> str:
    """A MAD8 statement has printed its place. MAD-X names only the word that it stumbled on."""
    printed = PLACE.findall(log[: log.find(fault)])
    if printed and printed[-1]:
        return f" (see {scratch.mad8.places[int(printed[-1])]})"
    words = fault.rpartition(":")[2].split()
    pattern = re.compile(r"(?<![\w.])" + r"\s*".join(map(re.escape, words)) + r"(?!\w)", re.I)
    places = [
        f"{file.name}, line {number}"
        for file, text in (scratch.scripts.items() if ":" in fault and words else ())
        for number, line in enumerate(text.split("\n"), start=1)
        if pattern.search(line)
    ]
    return f" (see {' or '.join(places[:3])}{' or others' * (len(places) > 3)})" if places else ""
