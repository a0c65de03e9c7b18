"""Writes the key reference at the end of study.md from the schema: python docs/update_keys.py"""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pydantic.fields import FieldInfo

from ripplebeam import load_study
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry, differences, entries, section_of
from ripplebeam.study.sections.base import Overrides, Section, is_assumed, kinds, unit_of

PAGE = Path(__file__).with_name("study.md")
MARK = "<!-- Written by update_keys.py from here on. -->\n"
HEADER = "\n| Key | In `booster` | Meaning |\n|---|---|---|"


def current_page() -> str:
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(_reference()) + "\n"


def _reference() -> Iterator[str]:
    booster = load_study("booster")
    yield "\n| Preset | Differs from `booster` in |\n|---|---|"
    for preset in ("quick", "paper"):
        study = load_study(preset)
        changed = differences(booster, study).keys() - {"title"}
        pairs = (f"`{e.key}` {_cell(e.shown)}" for e in entries(study) if e.key in changed)
        yield f"| `{preset}` | {'; '.join(pairs)} |"

    tables = _Tables()
    for entry in entries(booster):
        tables.values.setdefault(re.sub(r"\.\d+", "", entry.key), []).append(entry)
    yield f"\n### Top level\n{HEADER}"
    fields = Study.model_fields
    yield from (tables.row(key, info) for key, info in fields.items() if not section_of(info))
    for key, info in fields.items():
        if section := section_of(info):
            yield f"\n### `[{key}]`\n\n{_summary(section)}\n{HEADER}"
            yield from tables.rows(key, section, tables.shared(key, section))


@dataclass
class _Tables:
    """Makes the rows. Keys that an earlier table has shown are referred to, and not repeated."""

    values: dict[str, list[Entry]] = field(default_factory=dict)  # the Booster's, by key
    first_alike: dict[Hashable, str] = field(default_factory=dict)  # by a table's `_shape`
    first_owner: dict[type, str] = field(default_factory=dict)  # by the class that declares keys

    def shared(self, key: str, section: type[Section]) -> dict[str, str]:
        """For each of this table's keys that is shown already, the table that has it."""
        if (alike := self.first_alike.setdefault(_shape(section), key)) != key:
            return dict.fromkeys(section.model_fields, alike)
        owners = {
            name: self.first_owner.setdefault(_declaring(section, name), key)
            for name in section.model_fields
        }
        return {name: owner for name, owner in owners.items() if owner != key}

    def rows(self, table: str, section: type[Section], shared: dict[str, str]) -> Iterator[str]:
        for name, info in section.model_fields.items():
            if name in shared:
                continue
            if inner := section_of(info):
                yield from self.table(f"{table}.{name}", info, inner)
            else:
                yield self.row(f"{table}.{name}", info)

    def table(self, key: str, info: FieldInfo, section: type[Section]) -> Iterator[str]:
        kind = "array of tables" if Ellipsis in kinds(info.annotation) else "table"
        meaning = info.description or _summary(section)
        if issubclass(section, Overrides):  # its description names the keys
            yield f"| **`{key}`** | {kind} | {_cell(meaning)} |"
            return
        shared = self.shared(key, section)
        for owner in dict.fromkeys(shared.values()):
            names = ", ".join(f"`{name}`" for name in shared if shared[name] == owner)
            is_whole = len(shared) == len(section.model_fields)
            meaning += f" Its keys are those of `{owner}`." if is_whole else ""
            meaning += "" if is_whole else f" It also takes {names}, as `{owner}` does."
        own = [
            f"`{name}` {self.value(f'{key}.{name}', inner)}"
            for name, inner in section.model_fields.items()
            if name in shared
            and any(x.value != inner.default for x in self.values.get(f"{key}.{name}", ()))
        ]
        yield f"| **`{key}`** | {'; '.join(own) or kind} | {_cell(meaning)} |"
        yield from self.rows(key, section, shared)

    def row(self, key: str, info: FieldInfo) -> str:
        value, meaning = self.value(key, info), str(info.description)
        has_unit = re.search(r"\d [^(\d]", value)
        unit = f" ({unit_of(info)})" if unit_of(info) and not has_unit else ""
        words = [kind for kind in kinds(info.annotation) if isinstance(kind, str)]
        if not all(f'"{word}"' in meaning for word in words):
            meaning += f" Choices: {', '.join(f'`{word}`' for word in words)}."
        return f"| `{key}`{unit} | {value} | {_cell(meaning)} |"

    def value(self, key: str, info: FieldInfo) -> str:
        """The Booster's, or else the default."""
        if not (found := self.values.get(key)):
            if info.is_required():
                return "required"
            default = info.get_default(call_default_factory=True)
            found = [Entry(key, default, info, is_assumed(info))]
        shown = [entry.shown for entry in found]
        mark = " (assumed)" if any(entry.assumed for entry in found) else ""
        return _cell("; ".join(shown[:1] if len(set(shown)) == 1 else shown)) + mark


def _shape(section: type[Section]) -> Hashable:
    """Equal for two tables that take the same keys in the same units."""
    return frozenset(
        (name, _shape(inner) if (inner := section_of(info)) else unit_of(info))
        for name, info in section.model_fields.items()
    )


def _declaring(section: type[Section], name: str) -> type:
    owners = [x for x in section.__mro__ if issubclass(x, Section) and name in x.model_fields]
    return owners[-1]


def _summary(section: type[Section]) -> str:
    return " ".join((section.__doc__ or "").partition("\n\n")[0].split())


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
