"""Layers of values merged into one checked table. The last one wins."""

import difflib
import itertools
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import PrivateAttr, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails, to_jsonable_python

from ripplebeam.errors import StudyError
from ripplebeam.study.file import FILE_KEYS, Layer, spelled
from ripplebeam.study.schema import all_keys, entries, section_of
from ripplebeam.study.sections.base import NONE, Lacking, Section, field_kinds

Settings = Mapping[str, Any] | Iterable[str]
Keys = tuple[str, ...]


class FlagSetting(str):
    """KEY=VALUE from a flag other than --set. `typed` is that flag with its value, for messages."""

    typed: str

    def __new__(cls, text: str, typed: str) -> "FlagSetting":
        setting = super().__new__(cls, text)
        setting.typed = typed
        return setting


@dataclass(frozen=True)
class Provenance:
    """Where a study's values came from. Studies with equal values are equal, whatever this says."""

    blank: bool = dataclass_field(default=False, compare=False)  # whether its base is the blank one
    lent: tuple[str, ...] = dataclass_field(default=(), compare=False)  # keys that layers lent
    assumed: tuple[str, ...] = dataclass_field(default=(), compare=False)  # as its files declare


class Resolved(Section):
    """The top table of a study, which remembers where its values came from."""

    _provenance: Provenance = PrivateAttr(default_factory=Provenance)


class Incomplete(StudyError):
    """A study that lacks keys, and has no other fault that can be seen yet."""


_Root = TypeVar("_Root", bound=Resolved)


def provenance(study: Resolved) -> Provenance:
    return study._provenance


def as_layer(study: Resolved) -> Layer:
    values, source = study.model_dump(mode="json"), provenance(study)
    return Layer(
        "the study",
        Path.cwd(),
        values,
        inherited=source.lent,
        assumed=source.assumed,
        blank=source.blank,
    )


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
    """The values so far, the layer that set each, and which of them are declared as assumed."""

    root: type[Section]
    values: dict[str, Any]
    origins: dict[Keys, Layer] = dataclass_field(default_factory=dict)
    assumed: set[Keys] = dataclass_field(default_factory=set)

    def add(self, layer: Layer) -> None:
        self._table(self.values, layer.values, self.root, (), layer)
        if layer.assumed:
            self._assume(layer)

    def get(self, key: str) -> Any:
        """The value so far of a dotted key, or None."""
        node: Any = self.values
        for name in key.split("."):
            node = node.get(name) if isinstance(node, dict) else None
        return node

    def origin(self, keys: Keys, otherwise: str = "the study") -> str:
        for length in range(len(keys), 0, -1):
            if layer := self.origins.get(keys[:length]):
                return layer.locate(keys[:length])
        return otherwise

    def _assume(self, layer: Layer) -> None:
        """Mark what the layer names, and all that has been given within it."""
        within = defaultdict(list)
        for keys in self.origins:
            for length in range(1, len(keys) + 1):
                within[spelled(".".join(keys[:length]))].append(keys)
        for name in layer.assumed:
            if spelled(name) not in within:
                table = spelled(name).rpartition(".")[0]
                siblings = [key for key in within if key.rpartition(".")[0] == table]
                nearest = difflib.get_close_matches(spelled(name), siblings or within, 1, 0.85)
                remedy = f"Did you mean {nearest[0]}?" if nearest else "Give it, or take it off."
                raise StudyError(
                    f"{layer.locate(('assumed',))}: assumed names {name}, which the study does not "
                    f"give. {remedy}"
                )
            self.assumed.update(within[spelled(name)])

    def _given(self, at: Keys, by: Layer) -> None:
        if by.name:  # one with no name only asks for tables
            self.origins[at] = by
        self.assumed.discard(at)

    def _table(
        self, into: dict[str, Any], new: dict[str, Any], model: type[Section], at: Keys, by: Layer
    ) -> None:
        spellings: dict[str, str] = {}
        for written, value in new.items():
            name = spelled(written)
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
        self._given(at, by)
        if isinstance(old, dict | list) and not isinstance(new, dict):  # it is replaced whole
            self.assumed = {keys for keys in self.assumed if keys[: len(at)] != at}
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
            earlier: dict[str, str] = {label.lower(): label for label in merged}
            for written, item in new.items():
                label = earlier.get(written.lower(), str(written))
                merged[label] = self._item(merged.get(label), item, field, (*at, label), by)
            return merged
        return self._item(old, new, field, at, by)

    def _item(self, old: Any, new: Any, field: FieldInfo, at: Keys, by: Layer) -> Any:
        self._given(at, by)
        if isinstance(new, dict) and (model := section_of(field)):
            merged = old if isinstance(old, dict) else {}
            self._table(merged, new, model, at, by)
            return merged
        allowed = field_kinds(field)
        if Path in allowed and isinstance(new, str | Path) and new not in (*allowed, NONE):
            return by.resolve(new, at)
        return new


def _is_mapping(field: FieldInfo) -> bool:
    return any(get_origin(kind) is dict for kind in (field.annotation, *get_args(field.annotation)))


def resolve(root: type[_Root], layers: list[Layer], settings: Settings) -> _Root:
    merge = _merged(root, layers, settings)
    lacking, faults = list(root.lacking(merge.values)), []
    lacking += [key for layer in layers for key in layer.wanted if not merge.get(key)]
    try:
        study = root.model_validate(merge.values)
    except ValidationError as error:
        faults = error.errors()
    absent = [list(_absent(fault, merge)) for fault in faults]
    if wrong := [fault for fault, keys in zip(faults, absent, strict=True) if not keys]:
        raise StudyError(_explain(wrong[0], merge))
    if missing := [*itertools.chain(*absent), *lacking]:
        raise Incomplete(_list_missing(missing, merge, [x.name for x in layers if x.name][-1]))
    origins = {".".join(keys): layer for keys, layer in merge.origins.items()}
    keys = [entry.key for entry in entries(study) if entry.key in origins]
    assumed = {".".join(one) for one in merge.assumed}
    study._provenance = Provenance(
        layers[0].blank,
        tuple(x for x in keys if origins[x].lends(x)),
        tuple(x for x in keys if x in assumed),
    )
    return study


def given_values(root: type[Section], layers: list[Layer], settings: Settings) -> dict[str, Any]:
    """What layers and settings give, by dotted key and unchecked."""
    merge, found = _merged(root, layers, settings), {}

    def collect(table: dict[str, Any], at: Keys) -> None:
        for name, value in table.items():
            if isinstance(value, dict):
                collect(value, (*at, name))
            elif (*at, name) in merge.origins:
                found[".".join((*at, name))] = value

    collect(merge.values, ())
    return found


def only_tables(
    root: type[Section], layers: list[Layer], settings: Settings, *kept: str
) -> list[Layer]:
    """The layers, then the settings as layers, with none of the root's tables but those kept."""
    dropped = {name for name, field in root.model_fields.items() if section_of(field)} - {*kept}

    def is_kept(key: str) -> bool:
        return spelled(key).partition(".")[0] not in dropped

    return [
        replace(
            layer,
            values={name: value for name, value in layer.values.items() if is_kept(name)},
            assumed=tuple(filter(is_kept, layer.assumed)),
        )
        for layer in (*layers, *_setting_layers(settings))
    ]


def _merged(root: type[Section], layers: list[Layer], settings: Settings) -> _Merge:
    tables = [name for name, field in root.model_fields.items() if section_of(field)]
    merge = _Merge(root, {name: {} for name in tables if root.model_fields[name].is_required()})
    for layer in (*layers, *_setting_layers(settings)):
        bare = layers[0].blank and layer.text  # a file's heading alone gives no part
        merge.add(replace(layer, values=_without_empty_tables(layer.values)) if bare else layer)
    return merge


def _without_empty_tables(table: dict[str, Any]) -> dict[str, Any]:
    inner = {k: _without_empty_tables(x) if isinstance(x, dict) else x for k, x in table.items()}
    return {name: value for name, value in inner.items() if value != {}}


def _setting_layers(settings: Settings) -> Iterable[Layer]:
    if isinstance(settings, Mapping):
        given = [(f"setting {name}", name, value) for name, value in settings.items()]
    else:
        given = []
        for text in [settings] if isinstance(settings, str) else settings:
            name, equals, value = text.partition("=")
            typed = text.typed if isinstance(text, FlagSetting) else f"--set {text}"
            if not (equals and name.strip()):
                raise StudyError(f"{typed}: write KEY=VALUE, such as noise.rms=1e-3.")
            given.append((typed, name, parse_value(value)))
    for origin, name, value in given:
        nested: Any = value.tolist() if hasattr(value, "tolist") else value
        for part in reversed(name.strip().split(".")):
            nested = {part: nested}
        yield Layer(origin, Path.cwd(), nested)


def _unknown(root: type[Section], at: Keys, written: str, value: Any, model: type[Section]) -> str:
    if spelled(written) in FILE_KEYS:
        return (
            f"{written} is no key of a table. Put it at the top of a study file, above any [table]."
        )
    path = [*at, written]
    while isinstance(value, dict) and len(value) == 1:
        ((inner, value),) = value.items()
        path.append(inner)
    dotted, within = ".".join(path), [name for name, _ in all_keys(model)]
    rest, last = path[len(at) + 1 :], path[-1].lower()
    siblings = difflib.get_close_matches(written.lower(), model.model_fields, 1, 0.7)
    names = (
        [".".join((name, *rest)) for name in siblings]
        or [name for name in within if name.rpartition(".")[2] == last][:3]
        or difflib.get_close_matches(".".join((written, *rest)).lower(), within, 1, 0.65)
    )
    if nearest := [".".join((*at, name)) for name in names]:  # another table's means something else
        return f"unknown key {dotted}. Did you mean {' or '.join(nearest)}?"
    if at and last in root.model_fields:
        return f"unknown key {dotted}. The key {last} stands alone, above every [table]."
    return f"unknown key {dotted}. The keys here are {', '.join(model.model_fields)}."


def _keys(fault: ErrorDetails, merge: _Merge) -> Keys:
    keys: Keys = ()
    node: Any = merge.values
    for part in fault["loc"]:  # pydantic's path also names the members of unions
        if isinstance(node, list) and isinstance(part, int):
            keys, node = (*keys, str(part + 1)), node[part] if part < len(node) else None
        elif isinstance(node, dict) and (part in node or fault["type"] == "missing"):
            keys, node = (*keys, str(part)), node.get(part)
    return keys


def _absent(fault: ErrorDetails, merge: _Merge) -> Iterator[str]:
    """The dotted keys whose absence is the fault, if that is what it is."""
    keys, cause = _keys(fault, merge), fault.get("ctx", {}).get("error")
    if isinstance(cause, Lacking):
        yield from (".".join((*keys, name)) for name in cause.names)
    elif fault["type"] == "missing":
        model: type[Section] | None = merge.root
        for name in keys:  # the others are labels and numbers of entries
            model = (
                section_of(model.model_fields[name])
                if model and name in model.model_fields
                else model
            )
        inner = [name for name, x in model.model_fields.items() if x.is_required()] if model else []
        yield from [".".join((*keys, name)) for name in inner] or [".".join(keys)]


def _list_missing(missing: list[str], merge: _Merge, name: str) -> str:
    """One message for all of them, in the order of the study's tables."""
    order = list(merge.root.model_fields)
    missing = sorted(dict.fromkeys(missing), key=lambda key: order.index(key.split(".")[0]))
    if len(missing) == 1:
        place = merge.origin(tuple(missing[0].partition(" ")[0].split(".")), name)
        return f"{place}: {missing[0]} is missing. Give it a value."
    lines = "".join(f"\n  {key}" for key in missing)
    return f"{name}: {len(missing)} keys are missing. Give each a value:{lines}"


def _explain(fault: ErrorDetails, merge: _Merge) -> str:
    """A fault, with its place."""
    keys = _keys(fault, merge)
    place, name = merge.origin(keys), ".".join(keys)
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
