"""plan.json: the study that a folder's checkpoints belong to, and the decisions made so far."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from beam.lattice.lattice import Lattice
from ripplebeam.errors import StudyError
from ripplebeam.files.folder import whole_file
from ripplebeam.jobs.job import digest
from ripplebeam.jobs.store import FORMAT_VERSION, refuse_newer
from ripplebeam.study.loading import parse_study
from ripplebeam.study.model import Study
from ripplebeam.study.schema import differences, entries
from ripplebeam.study.toml import to_toml, toml_value
from ripplebeam.terminal.console import note

_COPIES = ("plan.json", "plan.copy.json")  # without it no checkpoint could be trusted
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]\d+)?")
_MAY_CHANGE = ("checkpoint.",)


class CannotResume(StudyError):
    """The checkpoints belong to another study."""


class Plan:
    """Nothing is written before the first decision, so a refused command leaves no trace."""

    def __init__(
        self, folder: Path | None, command: str, study: Study, options: Mapping[str, Any]
    ) -> None:
        self._folder, self._study = folder, study
        self._values: dict[str, Any] = {
            "command": command,
            "study": to_toml(study),
            "options": json.loads(json.dumps(options)),
            "files": {},
            "decisions": {},
        }
        self._checked: set[str] = set()
        self.is_saved = False

    def resume(self) -> None:
        """Take up the stored plan, or refuse if this command is not the one that wrote it."""
        if not (stored := self._stored()):
            return
        if stored["command"] != self._values["command"]:
            raise self._changed(f"it was started by `ripplebeam {stored['command']}`")
        before, now = stored["options"], self._values["options"]
        changes = differences(parse_study(stored["study"], str(self._folder)), self._study)
        changes |= {name: (before.get(name), now.get(name)) for name in before | now}
        causes = [
            f"{key} was {toml_value(old)} and is now {toml_value(new)}"
            for key, (old, new) in changes.items()
            if old != new and not key.startswith(_MAY_CHANGE)
        ]
        if causes:
            more = f", and {len(causes) - 3} more keys differ" if len(causes) > 3 else ""
            raise self._changed("; ".join(causes[:3]) + more)
        self._values, self.is_saved = stored, True
        self.include(self._study)

    def include(self, study: Study) -> None:
        """Note the contents of the files that a study names, or refuse if one has changed."""
        for key, path in _files(study):
            if (name := str(path)) not in self._checked:
                with path.open("rb") as file:
                    content = hashlib.file_digest(file, "sha256").hexdigest()
                self._hold(name, content, f"the file {path}, named by {key}, has changed")

    def include_lattice(self, study: Study, lattice: Lattice) -> None:
        """The same for what came of a MAD-X script, which may call files that no key names."""
        name = f"lattice {digest(study.lattice.model_dump_json())}"
        if study.lattice.files and name not in self._checked:
            # Rounded, and without zeros: neither another processor nor a new field changes it.
            text = repr((lattice.elements, lattice.reference))
            numbers = [f"{float(n):.7g}" for n in _NUMBER.findall(text) if float(n)]
            self._hold(name, digest(numbers), "lattice.file now gives another lattice")

    def _hold(self, name: str, content: str, cause: str) -> None:
        if self._values["files"].setdefault(name, content) != content:
            raise self._changed(cause)
        self._checked.add(name)

    def remember(self, name: str, decide: Callable[[], Any]) -> Any:
        """The JSON value that `decide` gave when it was first asked, before any resume."""
        decisions = self._values["decisions"]
        if name not in decisions:
            decisions[name] = json.loads(json.dumps(decide()))
            self._save()
        return decisions[name]

    def _save(self) -> None:
        if self._folder is None:
            return
        self._folder.mkdir(exist_ok=True)
        if not self.is_saved:
            # The old jobs go before the old plan: none must ever stand under another study's.
            for pattern in ("*.npz", ".*.part", "particles/*.h5", *_COPIES):
                for old in self._folder.glob(pattern):
                    old.unlink()
        stamp = {"format_version": FORMAT_VERSION, "checksum": _checksum(self._values)}
        for name in _COPIES:
            with whole_file(self._folder / name) as scratch:
                scratch.write_text(json.dumps(stamp | self._values, indent=1), "utf-8")
        self.is_saved = True

    def _stored(self) -> dict[str, Any] | None:
        paths = [self._folder / name for name in _COPIES] if self._folder else []
        present = [path for path in paths if path.exists()]
        for path in present:
            try:
                stored = dict(json.loads(path.read_bytes()))
                version, checksum = int(stored.pop("format_version")), stored.pop("checksum", "")
            except (ValueError, TypeError, KeyError):
                version, checksum, stored = 0, "", {}
            refuse_newer(path, version)
            if checksum == _checksum(stored):
                return stored
            note(f"{path} is damaged.")
        if present or (self._folder and any(self._folder.glob("*.npz"))):
            raise StudyError(
                f"{self._folder} has no intact plan.json, so nothing tells which study its "
                "checkpoints belong to. Use --force in place of --resume to start again."
            )
        return None

    def _changed(self, cause: str) -> StudyError:
        assert self._folder is not None
        return CannotResume(
            f"Cannot resume {self._folder.parent}: {cause}. Put that back, or start again with "
            "another --out or with --force in place of --resume."
        )


def _checksum(values: Mapping[str, Any]) -> str:
    return digest(json.dumps(values, sort_keys=True))


def _files(study: Study) -> Iterator[tuple[str, Path]]:
    for entry in entries(study):
        for value in entry.value if isinstance(entry.value, tuple) else (entry.value,):
            if isinstance(value, Path) and value.is_file():
                yield entry.key, value
