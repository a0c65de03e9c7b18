"""Layers of values merged into one checked table. The last one wins."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from ripplebeam.errors import StudyError
from ripplebeam.study.file import Layer
from ripplebeam.study.schema import all_keys, section_of
from ripplebeam.study.sections.base import NONE, Section, kinds

Settings = Mapping[str, Any] | Iterable[str]
Keys = tuple[str, ...]
_Root = TypeVar("_Root", bound=Section)


def as_layer(study: Section) -> Layer:
    return Layer("the study", Path.cwd(), study.model_dump(mode="json"))


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, or else a bare string."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        bare = text.strip()
        if re.fullmatch(r"\[[^\[\]{}]*\]", bare):  # the shell took the quotes of ["a", "b"]
            return [parse_value(item) for item in bare[1:-1].split(",")]
        return bare
    return parsed["value"] if len(parsed) == 1 else text


@dataclass
class _Merge:
    """The values so far, and the layer that set each."""

    root: type[Section]
    values: dict[str, Any]
    origins: dict[Keys, Layer]

    def add(self, layer: Layer) -> None:
        self._table(self.values, layer.values, self.root, (), layer)

    def origin(self, keys: Keys) -> str:
        for length in range(len(keys), 0, -1):
            if layer := self.origins.get(keys[:length]):
                return layer.locate(keys[:length])
        return "the study"

    def _table(
        self, into: dict[str, Any], new: dict[str, Any], model: type[Section], at: Keys, by: Layer
    ) -> None:
        spellings: dict[str, str] = {}
        for written, value in new.items():
            name = written.strip().lower().replace("-", "_")
            if spellings.setdefault(name, written) != written and not isinstance(value, dict):
                raise StudyError(
                    f"{by.locate((*at, name))}: {'.'.join((*at, name))} is given twice, as "
                    f"{spellings[name]} and {written}. Keep one."
                )
            if name not in model.model_fields:
                fault = _unknown(self.root, at, written, value, model)
                raise StudyError(f"{by.locate((*at, name))}: {fault}")
            field = model.model_fields[name]
            old = into.get(name, to_jsonable_python(field.default, fallback=lambda _: None))
            into[name] = self._value(old, value, field, (*at, name), by)

    def _value(self, old: Any, new: Any, field: FieldInfo, at: Keys, by: Layer) -> Any:
        self.origins[at] = by
        if isinstance(new, dict) and isinstance(old, list) and all(map(str.isdecimal, new)):
            for label, item in new.items():
                if not 1 <= int(label) <= len(old):
                    raise StudyError(
                        f"{by.locate(at)}: {'.'.join(at)} has {len(old)} entries, counted from 1, "
                        f"and no entry {label}."
                    )
                old[int(label) - 1] = self._item(old[int(label) - 1], item, field, (*at, label), by)
            return old
        if isinstance(new, list | tuple):
            return [self._item(None, x, field, (*at, str(n)), by) for n, x in enumerate(new, 1)]
        if isinstance(new, dict) and _is_mapping(field):
            merged = old if isinstance(old, dict) else {}
            for label, item in new.items():
                merged[label] = self._item(merged.get(label), item, field, (*at, label), by)
            return merged
        return self._item(old, new, field, at, by)

    def _item(self, old: Any, new: Any, field: FieldInfo, at: Keys, by: Layer) -> Any:
        self.origins[at] = by
        if isinstance(new, dict) and (model := section_of(field)):
            merged = old if isinstance(old, dict) else {}
            self._table(merged, new, model, at, by)
            return merged
        allowed = list(kinds(field.annotation))
        if Path in allowed and isinstance(new, str | Path) and new not in (*allowed, NONE):
            return by.resolve(new, at)
        return new


def _is_mapping(field: FieldInfo) -> bool:
    return any(get_origin(kind) is dict for kind in (field.annotation, *get_args(field.annotation)))


def resolve(root: type[_Root], layers: list[Layer], settings: Settings) -> _Root:
    tables = [name for name, field in root.model_fields.items() if section_of(field)]
    merge = _Merge(root, {name: {} for name in tables if root.model_fields[name].is_required()}, {})
    for layer in (*layers, *_setting_layers(settings)):
        merge.add(layer)
    try:
        return root.model_validate(merge.values)
    except ValidationError as error:
        raise StudyError(_explain(error, merge)) from None


def _setting_layers(settings: Settings) -> Iterable[Layer]:
    if isinstance(settings, Mapping):
        given = [(f"setting {name}", name, value) for name, value in settings.items()]
    else:
        given = []
        for text in [settings] if isinstance(settings, str) else settings:
            name, equals, value = text.partition("=")
            if not (equals and name.strip()):
                raise StudyError(f"--set {text}: write KEY=VALUE, such as noise.rms=1e-3.")
            given.append((f"--set {text}", name, parse_value(value)))
    for origin, name, value in given:
        nested: Any = value.tolist() if hasattr(value, "tolist") else value
        for part in reversed(name.strip().split(".")):
            nested = {part: nested}
        yield Layer(origin, Path.cwd(), nested)


def _unknown(root: type[Section], at: Keys, written: str, value: Any, model: type[Section]) -> str:
    path = [*at, written]
    while isinstance(value, dict) and len(value) == 1:
        ((inner, value),) = value.items()
        path.append(inner)
    dotted, known = ".".join(path), [name for name, _ in all_keys(root)]
    siblings = difflib.get_close_matches(written.lower(), model.model_fields, 1, 0.7)
    nearest = (
        [".".join((*at, name, *path[len(at) + 1 :])) for name in siblings]
        or [name for name in known if name.rpartition(".")[2] == path[-1].lower()][:3]
        or difflib.get_close_matches(dotted.lower(), known, 1, 0.75)
    )
    if nearest:
        return f"unknown key {dotted}. Did you mean {' or '.join(nearest)}?"
    return f"unknown key {dotted}. The keys here are {', '.join(model.model_fields)}."


def _explain(error: ValidationError, merge: _Merge) -> str:
    """The first fault, with its place."""
    fault = error.errors()[0]
    keys: Keys = ()
    node: Any = merge.values
    for part in fault["loc"]:  # pydantic's path also names the members of unions
        if isinstance(node, list) and isinstance(part, int):
            keys, node = (*keys, str(part + 1)), node[part] if part < len(node) else None
        elif isinstance(node, dict) and (part in node or fault["type"] == "missing"):
            keys, node = (*keys, str(part)), node.get(part)
    place, name = merge.origin(keys), ".".join(keys)
    if fault["type"] == "missing":
        return f"{place}: {name} is missing. Give it a value."
    if fault["type"] == "value_error":
        return ": ".join(filter(None, (place, name, fault["msg"].removeprefix("Value error, "))))
    wanted = {
        "model_type": "should be a table of keys",
        "tuple_type": "should be an array, in square brackets",
        "int_from_float": "should be a whole number",
        "bool_parsing": "should be true or false",
        "bool_type": "should be true or false",
        "path_type": "should be a path, in quotes",
        "too_short": "has too few entries",
        "too_long": "has too many entries",
    }.get(fault["type"], re.sub(r"^(Input|String) ", "", fault["msg"]))
    return f"{place}: {name} is {str(fault['input'])[:80] or 'empty'}, but {wanted}."
