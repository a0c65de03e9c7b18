"""Result folders: one writer at a time, and files that appear whole or not at all."""

import errno
import fcntl
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from ripplebeam.errors import StudyError

CHECKPOINTS = "checkpoints"
_LOCK, _STAGING, _MANIFEST = ".lock", ".staging", ".written"
_RESULT_NAMES = ("summary.json", "report.html", "results.h5", "turns.csv", "study.toml", _MANIFEST)


@dataclass(frozen=True)
class ResultFolder:
    path: Path

    @property
    def staging(self) -> Path:
        """Where a command writes. Its files move to `path` when the command has ended well."""
        return self.path / _STAGING

    @property
    def checkpoints(self) -> Path:
        """Finished and unfinished tracking jobs, which outlast an interrupted command."""
        return self.path / CHECKPOINTS


def default_folder(command: str, source: str | Path, resume: bool = False) -> Path:
    """A new folder under results/, or with `resume` the latest one that exists."""
    stem = Path("results") / f"{command}-{Path(source).stem}"
    latest = stem
    for number in itertools.count(1):
        path = stem if number == 1 else stem.with_name(f"{stem.name}-{number}")
        if not path.exists():
            break
        latest = path
    return latest if resume else path


@contextmanager
def result_folder(
    path: Path, force: bool = False, resume: bool = False, amend: bool = False
) -> Iterator[ResultFolder]:
    """Lock a folder, and publish what the block writes under `staging`.

    `force` replaces an earlier result, which stays until the new one is complete. `resume` keeps
    the checkpoints, and `amend` keeps everything that the block does not write again.
    """
    folder = ResultFolder(Path(path))
    if folder.path.exists() and not folder.path.is_dir():
        raise StudyError(f"{path} is a file. Give a folder for the result.")
    created = [parent for parent in (folder.path, *folder.path.parents) if not parent.exists()]
    folder.path.mkdir(parents=True, exist_ok=True)
    try:
        with _locked(folder.path):
            replace = force or amend or (resume and folder.checkpoints.is_dir())
            if not replace:
                _refuse_earlier_result(folder)
            shutil.rmtree(folder.staging, ignore_errors=True)
            folder.staging.mkdir()
            try:
                yield folder
                _publish(folder, replace, amend)
            finally:
                shutil.rmtree(folder.staging, ignore_errors=True)
    finally:
        for empty in created:
            with suppress(OSError):
                empty.rmdir()


@contextmanager
def optional_folder(out: str | Path | None, force: bool, figures: str) -> Iterator[Path | None]:
    """Where an analysis with no checkpoints writes its result, if it is to write one."""
    check_figure_format(figures)
    with result_folder(Path(out), force) if out else nullcontext() as folder:
        yield folder.staging if folder else None


def check_figure_format(figures: str) -> None:
    if figures not in ("png", "svg", "pdf"):
        raise StudyError(f"Figures are saved as png, svg or pdf, not {figures}.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written and on the disk."""
    scratch = path.with_name(f".{path.name}.part")
    try:
        yield scratch
        _flush(scratch)
        scratch.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies, so none is ever stale."""
    path = folder / _LOCK
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held = path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))
        except OSError as error:
            # Some cluster file systems have no locks; a run there must still be possible.
            held = error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
        if not held:
            raise StudyError(f"Another run is writing {folder}. Wait, or choose another --out.")
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _refuse_earlier_result(folder: ResultFolder) -> None:
    for name in _RESULT_NAMES:
        if (folder.path / name).exists():
            raise StudyError(
                f"{folder.path} already holds a result ({name}). "
                "Choose another --out, or add --force to replace it."
            )
    if folder.checkpoints.exists():
        raise StudyError(
            f"{folder.path} holds an unfinished run. Add --resume to go on with it, "
            "or --force to start again."
        )


def _publish(folder: ResultFolder, replace: bool, amend: bool) -> None:
    staged = [path for path in folder.staging.rglob("*") if path.is_file()]
    # summary.json goes last: a folder that has it is complete.
    names = sorted(str(path.relative_to(folder.staging)) for path in staged)
    names.sort(key=lambda name: name == "summary.json")
    if not replace and (taken := [name for name in names if (folder.path / name).exists()]):
        raise StudyError(f"{folder.path / taken[0]} exists. Choose another --out, or add --force.")
    for path in staged:
        _flush(path)
    manifest = folder.path / _MANIFEST
    earlier = set(manifest.read_text("utf-8", "replace").splitlines() if manifest.exists() else ())
    with whole_file(manifest) as scratch:
        scratch.write_text("\n".join(sorted({*names, *(earlier if amend else ())})), "utf-8")
    for name in () if amend else {*earlier - set(names), *{"summary.json"} & earlier}:
        stale = folder.path / name
        if stale.is_file() and stale.resolve().is_relative_to(folder.path.resolve()):
            stale.unlink()
            with suppress(OSError):
                stale.parent.rmdir()
    for name in names:
        (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
        (folder.staging / name).replace(folder.path / name)


def _flush(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())
