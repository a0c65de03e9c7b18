"""Result folders: one writer at a time, whole files, and none of the user's ever replaced."""

import errno
import itertools
import os
import shutil
import time
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from ripplebeam.catalogue import record
from ripplebeam.errors import StudyError
from ripplebeam.files.ownership import (
    MANIFEST,
    PLANS,
    REPORT,
    RESULTS,
    STUDY,
    SUMMARY,
    Ownership,
    checksum,
    has_checkpoints,
    manifest_text,
    read_label,
    set_aside,
)
from ripplebeam.study.compat import KEPT_ON_RESUME
from ripplebeam.study.loading import load_as_written, load_study, parse_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.study.schema import differences, entries

CHECKPOINTS = "checkpoints"
_LOCK, _STAGING = ".ripplebeam.lock", ".ripplebeam.staging"
_PATIENCE, _RETRY = 2.0, 0.05  # s, with a file that another program has open
_SETTLED = {"seeds", "small_effects"}  # a run that adds seeds stores these as it ended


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


def study_and_folder(
    command: str, source: str, settings: Settings | None, out: Path | None, resume: bool = False
) -> tuple[Study, Path]:
    """What a command line names. Work that is resumed is held to no rule newer than it is."""
    out = out or default_folder(command, source, resume)
    if resume and has_checkpoints(out / CHECKPOINTS):
        return load_as_written(source, settings, command), out
    return load_study(source, settings, command=command), out


@contextmanager
def result_folder(
    path: Path,
    force: bool = False,
    resume: bool = False,
    amend: bool = False,
    inputs: Iterable[Path] = (),
) -> Iterator[ResultFolder]:
    """Lock a folder, and publish what the block writes under `staging`.

    `force` replaces an earlier result, which stays until the new one is complete. `resume` keeps
    the checkpoints, and `amend` keeps everything that the block does not write again. With any of
    them, a file that we did not write, or that has changed since, is neither replaced nor deleted.
    Nor are the `inputs` that the block reads, and the files that its study names.
    """
    folder = ResultFolder(Path(path))
    if folder.path.exists() and not folder.path.is_dir():
        raise StudyError(f"{path} is a file. Give a folder for the result.")
    created = [parent for parent in (folder.path, *folder.path.parents) if not parent.exists()]
    folder.path.mkdir(parents=True, exist_ok=True)
    try:
        with _locked(folder.path):
            if not amend:
                own = Ownership(folder.path)
                _refuse_obstacles(own, (SUMMARY, RESULTS, REPORT))
                if not (force or (resume and has_checkpoints(folder.checkpoints))):
                    _refuse_earlier_result(folder, own)
            shutil.rmtree(folder.staging, ignore_errors=True)
            folder.staging.mkdir()
            try:
                yield folder
                _publish(folder, amend, inputs)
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


def refuse_before_tracking(folder: Path, command: str, study: Study) -> None:
    """Refuse now, and not hours later, if a user's file is in the way of this command's result."""
    own = Ownership(folder)
    names = [name for name in record(command).outputs if "*" not in name]
    if own.obstacle(STUDY) and not _gives(folder / STUDY, study):
        names.insert(0, STUDY)
    if not has_checkpoints(folder / CHECKPOINTS):
        names += [f"{CHECKPOINTS}/{name}" for name in PLANS]
    _refuse_obstacles(own, names)


def named_files(study: Study) -> Iterator[tuple[str, Path]]:
    """Each existing file that a study names, after the dotted key that names it.

    What a SPICE file includes comes after that file's key.
    """
    from circuits.spice.cards import included_files

    for entry in entries(study):
        for value in entry.value if isinstance(entry.value, tuple) else (entry.value,):
            if isinstance(value, Path) and value.is_file():
                yield entry.key, value
                if entry.key.endswith((".netlist", ".subcircuit")):
                    included = included_files(value, study.circuit.include_folder)
                    yield from ((entry.key, path) for path in included)


def seen_from(folder: Path, path: Path) -> str:
    """A path as a study in `folder` names it, on any system."""
    with suppress(ValueError):  # no relative path leads to another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    return path.as_posix()


def check_figure_format(figures: str) -> None:
    if figures not in ("png", "svg", "pdf"):
        raise StudyError(f"Figures are saved as png, svg or pdf, not {figures}.")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once it is written and on the disk."""
    scratch = path.with_name(f".{path.name}.ripplebeam.part")
    try:
        yield scratch
        _flush(scratch)
        _replace(scratch, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies, so none is ever stale."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise StudyError(
            f"Another run is writing {folder}. Wait, or choose another --out."
        ) from None
    except OSError as error:
        # Some cluster file systems have no locks; a run there must still be possible.
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    try:
        yield
    finally:
        with suppress(OSError):  # Where an open file cannot be deleted, filelock does so later.
            (folder / _LOCK).unlink()
        lock.release()


def _refuse_obstacles(own: Ownership, names: Iterable[str], remark: str = "") -> None:
    if not (found := {path: name for name in names if (path := own.obstacle(name))}):
        return
    (path, name), *others = found.items()
    edited = name in own.checksums and path.is_file()
    cause = "is not as Ripplebeam wrote it" if edited else "was not written by Ripplebeam"
    more = f" The same holds for {', '.join(name for _, name in others)}." if others else ""
    raise StudyError(
        f"{path} is in the way of the result, and {cause}, so no flag replaces it. "
        f"Move it, or choose another --out.{more}{remark}"
    )


def _refuse_open_files(folder: Path, names: Iterable[str], remark: str) -> None:
    """Before any is replaced. On Windows, a file that is open cannot even take its own name."""
    for path in filter(Path.is_file, (folder / name for name in names)):
        try:
            _replace(path, path)
        except PermissionError:
            raise StudyError(
                f"{path} cannot be replaced. Close the program that has it open, or choose "
                f"another --out.{remark}"
            ) from None


def _refuse_earlier_result(folder: ResultFolder, own: Ownership) -> None:
    for name in (SUMMARY, REPORT, RESULTS, *own.checksums, *own.listed):
        if own.is_intact(name) or own.is_presumed(name):
            raise StudyError(
                f"{folder.path} already holds a result ({name}). "
                "Choose another --out, or add --force to replace it."
            )
    if has_checkpoints(folder.checkpoints):
        raise StudyError(
            f"{folder.path} holds an unfinished run. Add --resume to go on with it, "
            "or --force to start again."
        )


def _publish(folder: ResultFolder, amend: bool, inputs: Iterable[Path]) -> None:
    own, home = Ownership(folder.path), folder.path
    staged = {
        path.relative_to(folder.staging).as_posix(): checksum(path)
        for path in sorted(folder.staging.rglob("*"))
        if path.is_file()
    }
    study = _staged_study(folder)
    named = [path for _, path in named_files(study)] if study else []
    read = {path.resolve() for path in (*inputs, *named)}
    # A file that already says what the new one does stays, and stays whose it was.
    same = {
        name
        for name in staged
        if (home / name).is_file() and checksum(home / name) == staged[name]
        if name != SUMMARY or not own.is_intact(name)
    }
    if study and _gives(home / STUDY, study, but=_SETTLED if own.obstacle(STUDY) else ()):
        same.add(STUDY)
    # summary.json goes first and comes last: a folder that has it is complete.
    names = sorted(staged.keys() - same, key=lambda name: (name == SUMMARY, name))
    saved = " The tracking is saved for --resume." if has_checkpoints(folder.checkpoints) else ""
    _refuse_obstacles(own, names, "" if amend else saved)
    if lost := [home / name for name in names if (home / name).resolve() in read]:
        raise StudyError(f"{lost[0]} is an input, and the result would replace it. Change --out.")

    earlier = () if amend else sorted({*own.checksums, *own.listed} - staged.keys())
    stale = [
        name
        for name in earlier
        if (path := (home / name).resolve()) not in read and path.is_relative_to(home.resolve())
    ]
    ours = (name for name in (*names, *stale) if own.is_intact(name) or own.is_presumed(name))
    _refuse_open_files(home, ours, "" if amend else saved)
    kept = {name: sums for name, sums in own.checksums.items() if name not in stale}
    new = {name: [staged[name]] for name in (*names, *filter(own.is_presumed, same))}
    for name in names:
        _flush(folder.staging / name)
    if unsure := [name for name in (*names, *stale) if own.is_presumed(name)]:
        set_aside(home, unsure)
    # Should the command die from here on, both the old and the new files are known for ours.
    _record(home, own.checksums | {name: own.checksums.get(name, []) + new[name] for name in new})
    for name in (*{SUMMARY}.intersection(names), *stale):
        if own.is_intact(name):
            (home / name).unlink()
        if name in stale:
            with suppress(OSError):
                (home / name).parent.rmdir()
    for name in names:
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        _replace(folder.staging / name, home / name)
    _record(home, kept | new)


def _record(folder: Path, checksums: dict[str, list[str]]) -> None:
    with whole_file(folder / MANIFEST) as scratch:
        scratch.write_text(manifest_text(checksums), "utf-8")


def _staged_study(folder: ResultFolder) -> Study | None:
    label = read_label(folder.staging / RESULTS)
    return parse_study(label.study, STUDY) if label and label.is_resolved else None


def _gives(path: Path, study: Study, but: Container[str] = ()) -> bool:
    """Whether a file loads to this very study, and so can stand for the result's study.toml."""
    with suppress(StudyError, OSError):
        if path.is_file():
            pairs = differences(load_as_written(path, None, ""), study).items()
            changed = (key for key, pair in pairs if pair != KEPT_ON_RESUME.get(key))
            return all(key.split(".")[0] in but for key in changed)
    return False


def _replace(source: Path, target: Path) -> None:
    """Move a file onto another. On Windows, a virus scanner may hold either for a moment."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            source.replace(target)
            return
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_RETRY)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            shutil.move(source, target)  # its folder is a link to another disk
            return


def _flush(path: Path) -> None:
    with path.open("r+b") as file:  # Windows flushes only what is open for writing.
        os.fsync(file.fileno())
