"""Measured values as a study file that changes a base study, and as a chapter of a report."""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ripplebeam.errors import StudyError
from ripplebeam.files.folder import seen_from
from ripplebeam.power.circuit import loop_sections
from ripplebeam.report.page import Chapter, Table
from ripplebeam.study.file import FORMAT_VERSION, PRESETS, read_layers
from ripplebeam.study.inheritance import preset_values
from ripplebeam.study.loading import load_study
from ripplebeam.study.merging import Incomplete
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry
from ripplebeam.study.toml import toml_value


@dataclass
class Keys:
    """Values by dotted key, and the lines of TOML that set them or explain why not."""

    values: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # of keys that rest on a guess

    def comment(self, text: str) -> None:
        self.lines += ["", "# " + "".join(c if c.isprintable() else " " for c in text)]

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.comment(f"Warning: {text}")

    def quote(self, notes: Iterable[str]) -> None:
        """What the reader assumed goes with the keys that rest on it."""
        for note in notes if self.values else ():
            self.comment(f"Note: {note}")

    def add(self, name: str, value: Any, remark: str = "", active: bool = True) -> None:
        if active:
            self.values[name] = value
        text = toml_value(value)
        if isinstance(value, list) and value and isinstance(value[0], dict):
            text = "\n".join(["[", *(f"    {toml_value(item)}," for item in value), "]"])
        text = f"{name} = {text}" + (f"  # {remark}" if remark else "")
        self.lines += [line if active else f"# {line}" for line in text.split("\n")]


@dataclass(frozen=True)
class Base:
    """The study that the keys change, and its name as seen from the result folder."""

    study: Study
    name: str

    @classmethod
    def load(cls, source: str, out: Path) -> "Base":
        study = load_study(source)
        if source.lower() in PRESETS:
            return cls(study, source.lower())
        files = [Path(layer.name).resolve() for layer in read_layers(source)]
        if (out / "study.toml").resolve() in files:
            raise StudyError(f"--base {source} would be replaced by the result. Change --out.")
        return cls(study, seen_from(out, files[-1]))

    @cached_property
    def supplies(self) -> int:
        """How many the main loop has."""
        return loop_sections(self.study.circuit)[""].supplies

    def check_supply(self, supply: int) -> None:
        if not 1 <= supply <= (count := self.supplies):
            raise StudyError(f"--supply is {supply}. The base study has supplies 1 to {count}.")

    def inherited(self, *used: str) -> list[Entry]:
        """Those of these keys that are the Booster's. A measurement may be of any machine."""
        return [entry for entry in preset_values(self.study) if entry.key in used]

    def write(self, keys: Keys, folder: Path) -> str:
        """Write study.toml, if there is anything to say, and return its text."""
        if not keys.lines:
            return ""
        with suppress(Incomplete):  # the rest of a blank study is for its user to give
            self.study.with_values(keys.values)  # what a study would refuse is refused here
        head = [f"format_version = {FORMAT_VERSION}", f"base = {toml_value(self.name)}"]
        text = "\n".join([*head, *keys.lines]) + "\n"
        (folder / "study.toml").write_bytes(text.encode(errors="replace"))  # as results.h5 has it
        return text


def keys_chapter(study_text: str) -> Chapter:
    values = tomllib.loads(study_text)
    base, _ = values.pop("base", ""), values.pop("format_version", None)
    rows = list(_rows(values, ""))
    caption = f"study.toml sets these on top of {base}. Values are SI."
    return Chapter("Study keys", [Table(("Key", "Value"), rows, caption)] if rows else [])


def _rows(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _rows(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", toml_value(value)
