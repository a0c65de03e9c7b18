"""Hashes by which a resume tells that a study's files still give the same lattice."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from beam.lattice.elements import Drift, Monitor
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import Corrector, Multipole
from ripplebeam.jobs.job import digest
from ripplebeam.study.model import Study
from ripplebeam.study.schema import differences

_SAME_MAP: dict[type, Any] = {Monitor: Drift, Corrector: Multipole}  # as they were first stored


def lattice_key(study: Study, base: Study) -> str:
    """The hash's name in a plan. Only changes from `base` count, so a new key renames none."""
    changes = differences(base.lattice, study.lattice)
    return f"elements {digest(sorted((key, str(new)) for key, (_, new) in changes.items()))}"


def lattice_hash(lattice: Lattice) -> str:
    """Of each element's kind, and of each value with its name.

    Values are rounded and defaults left out: neither another processor nor a new field changes it.
    """
    return digest(_described((*lattice.elements, lattice.reference)))


def _described(value: Any) -> Any:
    if is_dataclass(value):
        kind = _SAME_MAP.get(type(value), type(value))
        pairs = ((field, getattr(value, field.name)) for field in fields(kind))
        named = [(field.name, _described(it)) for field, it in pairs if it != field.default]
        return kind.__name__, sorted(named)
    if isinstance(value, tuple):
        return [_described(item) for item in value]
    return f"{value + 0.0:.7g}" if isinstance(value, int | float) else str(value)  # -0 + 0 is 0


# The first plans of format 1 hold a hash of the bare numbers, under a hash of these keys.
_FIRST_KEY = re.compile("lattice [0-9a-f]{16}")
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[+-]\d+)?")


def _keys(names: str, **tables: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), True) | tables


_FIRST_KEYS = _keys(
    "file sequence commands time_limit particle mass charge kinetic_energy apertures error_seed",
    match=_keys("qx qy dqx dqy quadrupoles sextupoles"),
    errors={"__all__": _keys("magnets field gradient dx dy roll normal skew radius cut")},
    wiring={"__all__": _keys("positions magnets polarity first reverse")},
    layout=_keys(
        "particle kinetic_energy periods period cavity_periods use_k2 pipe_radius "
        "magnet_half_width",
        magnets={"__all__": _keys("name length radius edges k1 k2 half_height")},
    ),
)


def first_key(study: Study) -> str:
    """What `lattice_key` was in the first plans of format 1."""
    return f"lattice {digest(study.lattice.model_dump_json(include=_FIRST_KEYS))}"


def first_stored(held: Mapping[str, str], study: Study, is_sole: bool) -> str | None:
    """The study's hash among the `held` of such a plan. A plan's sole lattice needs no key."""
    if is_sole:
        return next((it for key, it in held.items() if _FIRST_KEY.fullmatch(key)), None)
    return held.get(first_key(study))


def first_hash(lattice: Lattice) -> str:
    """What `lattice_hash` was in the first plans of format 1."""
    text = repr((lattice.elements, lattice.reference))
    return digest([f"{float(n):.7g}" for n in _NUMBER.findall(text) if float(n)])
