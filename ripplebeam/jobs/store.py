"""The checkpoint files of one job. Each is a NumPy .npz archive, with a checksum on every array."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beam.diagnostics.record import DIAGNOSTICS, turns_of
from ripplebeam.errors import refuse_newer
from ripplebeam.files.folder import whole_file
from ripplebeam.files.ownership import is_job_file
from ripplebeam.jobs.job import Arrays, Tracked
from ripplebeam.terminal.console import note

FORMAT_VERSION = 1
KEPT = 2  # states of an unfinished job: one to fall back on


@dataclass(frozen=True)
class JobFiles:
    """The states of an unfinished job, one series for each process, or its finished record."""

    folder: Path
    name: str

    @property
    def particles(self) -> Path:
        """The stem of the job's openPMD files."""
        return self.folder / "particles" / self.name

    @property
    def _finished(self) -> Path:
        return self.folder / f"{self.name}.done.npz"

    @property
    def is_begun(self) -> bool:
        return any(self.folder.glob(f"{self.name}.*.npz"))

    def finished(self) -> Tracked | None:
        if not self._finished.exists() or not (saved := _read(self._finished)):
            return None
        # A diagnostic that is newer than the checkpoint was not measured.
        turns = part(saved, "turns")
        turns["turn"] = turns_of(turns).astype(float)
        unknown = np.full(len(turns["alive"]), np.nan)
        return Tracked(
            {name: turns.get(name, unknown) for name in DIAGNOSTICS},
            part(saved, "snapshots"),
            int(saved["growth_from"]),
            int(saved["particle_kicks"]),
            saved["spans"],
        )

    def finish(self, tracked: Tracked) -> None:
        scalars = {"growth_from": tracked.growth_from, "particle_kicks": tracked.particle_kicks}
        _write(
            self._finished,
            {name: np.array(value) for name, value in scalars.items()}
            | {"spans": tracked.spans}
            | under("turns", tracked.turns)
            | under("snapshots", tracked.snapshots),
        )
        for path in filter(is_job_file, self.folder.glob(f"{self.name}.turn-*.npz")):
            _discard(path)

    def turns(self, rank: int, size: int) -> list[int]:
        """Those for which this process has a state, the latest first."""
        paths = self.folder.glob(self._state("[0-9]*", rank, size).name)
        numbers = (
            path.name.split(".")[1].removeprefix("turn-") for path in filter(is_job_file, paths)
        )
        return sorted(map(int, filter(str.isdecimal, numbers)), reverse=True)

    def state(self, turn: int, rank: int, size: int) -> Arrays | None:
        path = self._state(turn, rank, size)
        return _read(path) if path.exists() else None

    def save(self, turn: int, rank: int, size: int, state: Arrays) -> None:
        _write(self._state(turn, rank, size), state)
        for old in [saved for saved in self.turns(rank, size) if saved <= turn][KEPT:]:
            _discard(self._state(old, rank, size))

    def _state(self, turn: int | str, rank: int, size: int) -> Path:
        return self.folder / f"{self.name}.turn-{turn}.part-{rank + 1}-of-{size}.npz"


def under(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def part(arrays: Arrays, prefix: str) -> Arrays:
    """The inverse of `under`."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def _discard(path: Path) -> None:
    """An old state does no harm, and Windows keeps one that a backup is reading."""
    with suppress(PermissionError):
        path.unlink(missing_ok=True)


def _write(path: Path, arrays: Arrays) -> None:
    header = {"format_version": np.array(FORMAT_VERSION), "count": np.array(len(arrays))}
    with whole_file(path) as scratch, scratch.open("wb") as file:
        np.savez(file, allow_pickle=False, **header, **arrays)


def _read(path: Path) -> Arrays | None:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                whole = archive.testzip() is None
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False)) if whole else {}
            version, count = int(arrays.pop("format_version")), int(arrays.pop("count"))
        except MemoryError:
            raise
        except Exception:  # a damaged archive can raise nearly anything
            version, count, arrays = 0, -1, {}
    refuse_newer(path, version, FORMAT_VERSION)
    if count == len(arrays):
        return arrays
    note(f"{path} is damaged. Its job goes on from the last good checkpoint, or else starts again.")
    return None
