"""A study written as TOML, with every value and a comment on each."""

import functools
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import tomlkit

from ripplebeam.study.assumed import assumed_values
from ripplebeam.study.file import BLANK, FORMAT_VERSION
from ripplebeam.study.inheritance import stored_keys
from ripplebeam.study.merging import provenance
from ripplebeam.study.model import Study
from ripplebeam.study.schema import section_of
from ripplebeam.study.sections.base import NONE, Section, unit_of

PREAMBLE = f"""\
# A Ripplebeam study. Numbers are SI; a string with a unit, such as "40 mH", works too.
# Paths start from this file. A key that is left out takes its value from the base.
format_version = {FORMAT_VERSION}
"""


def to_toml(study: Study, base: str = "booster") -> str:
    """Text that loads to the same study. One on the blank base stays on it."""
    assumed = {entry.key for entry in assumed_values(study, *Study.model_fields)}
    blank = provenance(study).blank
    head = [f'{PREAMBLE}base = "{BLANK if blank else base}"']
    if not blank:
        head += comment(
            "In these keys and tables, a value that is still the Booster's was inherited."
        )
        head += _list("inherited", stored_keys(study))
    if declared := provenance(study).assumed:
        head += comment("Reports list these as assumed. Take a key off once you know its value.")
        head += _list("assumed", declared)
    return "\n".join([*head, *_table(study, "", "", assumed)]) + "\n"


def _list(name: str, keys: Sequence[str]) -> list[str]:
    """On as many lines as it takes. A key may hold a user's label, and is never broken."""
    lines = [f"{name} = ["]
    for key in map(toml_value, keys):
        if len(lines) == 1 or len(lines[-1]) + len(key) > 98:
            lines.append("   ")
        lines[-1] += f" {key},"
    return [*lines, "]"]


def toml_value(value: Any) -> str:
    """One value, on one line."""
    if isinstance(value, Section):
        value = value.held()
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(str(k)).as_string()} = {toml_value(v)}" for k, v in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and abs(value) >= 1e6 and float(f"{value:g}") == value:
        return f"{value:g}"
    if isinstance(value, PurePath):
        value = value.as_posix()
    if isinstance(value, str):
        # tomlkit writes the escape character as TOML 1.1 does, which tomllib cannot read.
        parts = (tomlkit.string(part).as_string()[1:-1] for part in value.split("\x1b"))
        return '"' + "\\u001b".join(parts) + '"'
    return tomlkit.item(NONE if value is None else value).as_string()


def _table(section: Section, header: str, prefix: str, assumed: set[str]) -> Iterator[str]:
    """`header` is the table's name in TOML, and `prefix` its dotted key with entry numbers."""
    tables = []
    for name, value in section.held().items():
        field = type(section).model_fields[name]
        if value and section_of(field) and not isinstance(value, dict):
            tables.append((name, value, field.description))
            continue
        unit = f" [{unit_of(field)}]" if unit_of(field) else ""
        yield from comment(f"{field.description or 'The study has no such table.'}{unit}")
        yield f"{name} = {toml_value(value)}" + ("  # assumed" if prefix + name in assumed else "")
    for name, value, description in tables:
        yield ""
        if isinstance(value, Section):
            yield from comment(description or (value.__doc__ or "").split("\n")[0])
            yield f"[{header}{name}]"
            yield from _table(value, f"{header}{name}.", f"{prefix}{name}.", assumed)
            continue
        yield from comment(description or "")
        for number, item in enumerate(value, 1):
            yield f"[[{header}{name}]]"
            lines = _table(item, f"{header}{name}.", f"{prefix}{name}.{number}.", assumed)
            yield from (line for line in lines if number == 1 or not line.startswith("#"))


@functools.cache
def comment(text: str) -> tuple[str, ...]:
    return tuple(textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# "))
