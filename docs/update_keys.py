"""Writes the key reference at the end of study.md from the schema: python docs/update_keys.py"""

import re
from collections.abc import Iterator
from pathlib import Path

from pydantic.fields import FieldInfo

from ripplebeam import load_study
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry, all_keys, differences, entries, section_of
from ripplebeam.study.sections.base import Overrides, is_assumed, kinds, unit_of

PAGE = Path(__file__).with_name("study.md")
MARK = "<!-- Written by update_keys.py from here on. -->\n"
HEADER = "\n| Key | In `booster` | Unit | Meaning |\n|---|---|---|---|"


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

    values: dict[str, list[Entry]] = {}
    for entry in entries(booster):
        values.setdefault(re.sub(r"\.\d+", "", entry.key), []).append(entry)
    tables = {key: section_of(field) for key, field in all_keys(Study)}
    repeating = tuple(f"{key}." for key, x in tables.items() if x and issubclass(x, Overrides))
    yield f"\n### Top level\n{HEADER}"
    for key, field in sorted(
        all_keys(Study), key=lambda it: "." in it[0] or bool(section_of(it[1]))
    ):
        if key.startswith(repeating):
            continue
        if (section := section_of(field)) and "." not in key:
            summary = (section.__doc__ or "").split("\n")[0]
            yield f"\n### `[{key}]`\n\n{summary}\n{HEADER}"
        elif section:
            kind = "array of tables" if Ellipsis in kinds(field.annotation) else "table"
            meaning = field.description or (section.__doc__ or "").split("\n")[0]
            yield f"| **`{key}`** | {kind} | | {_cell(meaning)} |"
        else:
            yield _row(key, field, values.get(key, []))


def _row(key: str, field: FieldInfo, found: list[Entry]) -> str:
    if not found and not field.is_required():
        found = [Entry(key, field.get_default(call_default_factory=True), field, is_assumed(field))]
    shown = [entry.shown for entry in found]
    value = "; ".join(shown[:1] if len(set(shown)) == 1 else shown) if found else "required"
    mark = " (assumed)" if any(entry.assumed for entry in found) else ""
    words = [f"`{kind}`" for kind in kinds(field.annotation) if isinstance(kind, str)]
    choices = f" Choices: {', '.join(words)}." if words else ""
    meaning = _cell(f"{field.description}{choices}")
    return f"| `{key}` | {_cell(value)}{mark} | {unit_of(field)} | {meaning} |"


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
