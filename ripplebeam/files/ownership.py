"""Which files of a result folder Ripplebeam wrote, and whether they are still as it left them."""

import hashlib
import json
import logging
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from ripplebeam.catalogue import record
from ripplebeam.errors import refuse_newer

FORMAT_VERSION = 1
MANIFEST = ".ripplebeam.json"
NAME_LIST = ".written"  # what a folder of format 1 may have in place of a manifest
RESULTS, SUMMARY, REPORT, STUDY = "results.h5", "summary.json", "report.html", "study.toml"
PLANS = ("plan.json", "plan.copy.json")  # two, since without it no checkpoint could be trusted

_JOB = r"[a-z_]+-\d+-[0-9a-f]{16}"
_JOB_FILE = rf"{_JOB}(\.done\.npz|\.turn-\d+\.part-\d+-of-\d+\.npz|_\d+\.h5)"
_CHECKPOINT = re.compile(rf"{_JOB_FILE}|\.{_JOB_FILE}(\.ripplebeam)?\.part")
_PLAN_OPENING = re.compile(rb'\{\s*"format_version": \d+,\s*"checksum": "')
_SUMMARY_OPENING = re.compile(rb'\{\s*"format_version": \d+,')
_REPORT_OPENING = re.compile(rb"\s*<!DOCTYPE html>.*default-src 'none'; img-src data:;", re.S)


class ResultLabel(NamedTuple):
    """What a results.h5 says of its origin."""

    command: str
    study: str  # the text of the study.toml that was written with it, if one was
    is_resolved: bool  # whether that text has every key, as against those of `scope` and `fit`


class Ownership:
    """The standing of each file in a folder, by its path from there with forward slashes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checksums = _read_manifest(folder / MANIFEST)
        self.listed: list[str] = []  # by an earlier release, with no checksum
        self._patterns: list[str] = []
        if RESULTS not in self.checksums:
            self._recognise()

    def is_intact(self, name: str) -> bool:
        """Whether we wrote the file, and it has not changed since."""
        known = self.checksums.get(name)
        return bool(known and self._is_plain(name) and checksum(self.folder / name) in known)

    def is_presumed(self, name: str) -> bool:
        """Whether we wrote a file of this name, and nothing tells if it has changed since."""
        named = name in self.listed or any(fnmatchcase(name, glob) for glob in self._patterns)
        return named and name not in self.checksums and self._is_plain(name)

    def obstacle(self, name: str) -> Path | None:
        """What of the user's would be lost if a file of this name were written."""
        path = self.folder / name
        for parent in Path(name).parents[:-1]:
            if is_taken(above := self.folder / parent) and not above.is_dir():
                return above
        is_users = is_taken(path) and not (self.is_intact(name) or self.is_presumed(name))
        return path if is_users else None

    def _is_plain(self, name: str) -> bool:
        path = self.folder / name
        return path.is_file() and not path.is_symlink()

    def _recognise(self) -> None:
        """A result that is older than manifests, or was copied without its hidden files."""
        if self._is_plain(NAME_LIST):
            names = (self.folder / NAME_LIST).read_text("utf-8", "replace").splitlines()
            if {RESULTS, SUMMARY, REPORT} & set(names):
                self.listed = [*filter(_is_inside, names), NAME_LIST]
        if not (label := read_label(self.folder / RESULTS)):
            return
        if label.study:
            written = hashlib.sha256(label.study.encode()).hexdigest()
            self.checksums.setdefault(STUDY, [written])
        if RESULTS not in self.listed:
            openings = {SUMMARY: _SUMMARY_OPENING, REPORT: _REPORT_OPENING}
            found = [name for name, it in openings.items() if _opens_with(self.folder / name, it)]
            rest = ("figures/*", *record(label.command).outputs) if len(found) == 2 else ()
            self._patterns = [RESULTS, *found, *rest]


def manifest_text(checksums: dict[str, list[str]]) -> str:
    """A file has two checksums while it is being replaced."""
    content = {"format_version": FORMAT_VERSION, "files": checksums}
    return json.dumps(content, indent=1, sort_keys=True)


def checksum(path: Path) -> str:
    """SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_taken(path: Path) -> bool:
    """Whether anything has this name, be it a link that leads nowhere."""
    return path.is_symlink() or path.exists()


def read_label(path: Path) -> ResultLabel | None:
    """None unless the file is a results.h5 of ours."""
    if not path.is_file():
        return None
    import h5py

    with (
        suppress(
            OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError
        ),
        path.open("rb") as stream,
        h5py.File(stream) as file,
    ):
        if "ripplebeam" in file.attrs:
            keys = file["study"].asstr()[()] if "study" in file else ""
            study = str(file.attrs.get("study", keys))
            return ResultLabel(str(file.attrs["command"]), study, "study" in file.attrs)
    return None


def is_job_file(path: Path) -> bool:
    """Whether tracking wrote this file. Each of its files has the job's hash in its name."""
    return bool(_CHECKPOINT.fullmatch(path.name))


def job_files(checkpoints: Path) -> list[Path]:
    """All that tracking wrote into a checkpoints folder."""
    return list(filter(is_job_file, [*checkpoints.glob("*"), *checkpoints.glob("particles/*")]))


def has_checkpoints(checkpoints: Path) -> bool:
    """Whether a run of ours has saved anything there. Other programs use the folder's name too."""
    plans = (_opens_with(checkpoints / name, _PLAN_OPENING) for name in PLANS)
    return any(plans) or bool(job_files(checkpoints))


def set_aside(folder: Path, names: Iterable[str]) -> None:
    """Move files of a result folder into a new folder within it, and say so."""
    aside, number = folder / "replaced", 1
    while is_taken(aside):
        number += 1
        aside = folder / f"replaced-{number}"
    for name in names:
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(folder / name, aside / name)
    logging.getLogger(__name__).warning(
        "Note: you may have changed some files of the earlier run, so they are kept in %s.", aside
    )


def _read_manifest(path: Path) -> dict[str, list[str]]:
    """Empty if it is missing or damaged."""
    version, files = 0, {}
    with suppress(FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
        files = {name: list(sums) for name, sums in content["files"].items() if _is_inside(name)}
    refuse_newer(path, version, FORMAT_VERSION)
    return files


def _is_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # which knows both separators, and drives
    return name.isprintable() and not path.anchor and ".." not in path.parts


def _opens_with(path: Path, opening: re.Pattern[bytes]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(opening.match(file.read(500)))
