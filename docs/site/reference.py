"""The API reference: a page of Markdown for each package, from its public docstrings."""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from typing import Any

PACKAGES = ("ripplebeam", "circuits", "circuits.instruments", "powersupply", "beam")
_OWN = ("self", "cls")
_WIDTH = 80  # of a signature on one line


def is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").split(".")[0] in PACKAGES


def public(package: str) -> dict[str, Any]:
    """The functions, and then the classes."""
    module = importlib.import_module(package)
    found = {name: getattr(module, name) for name in module.__all__}
    return dict(sorted(found.items(), key=lambda x: (inspect.isclass(x[1]), x[0].lower())))


def description(thing: Any) -> str:
    """Its docstring. A class also gets what each base says of the fields that it brings."""
    own = thing.__doc__ or ""
    if not inspect.isclass(thing):
        return inspect.cleandoc(own)
    if own.startswith(f"{thing.__name__}("):  # what a dataclass without one is given
        return ""
    texts = [inspect.cleandoc(own)]
    for base in filter(is_ours, thing.__mro__[1:]):
        text = inspect.cleandoc(base.__doc__ or "")
        if any(f"`{field}`" in text for field in inspect.get_annotations(base)):
            texts.append(text.partition("\n\n")[2] or text)
    return "\n\n".join(texts)


def arguments(thing: Any) -> list[inspect.Parameter]:
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not (inspect.isfunction(function) and is_ours(function)):
        return []
    return [p for p in inspect.signature(function).parameters.values() if p.name not in _OWN]


def members(kind: type) -> Iterator[tuple[str, bool, Any]]:
    """Each public method or property: its name, whether it is called, and its function."""
    owners = [base for base in kind.__mro__ if is_ours(base)]
    for name in sorted({name for owner in owners for name in vars(owner)}):
        found = [vars(owner)[name] for owner in owners if name in vars(owner)]
        functions = [_function(member) for member in found]
        if not name.startswith(("_", "model_")) and inspect.isfunction(functions[0]):
            called = not isinstance(found[0], property | cached_property)
            yield name, called, next((f for f in functions if f.__doc__), functions[0])


def _function(member: Any) -> Any:
    for inner in ("fget", "func", "__func__"):  # of a property, a cached one, a class method
        member = getattr(member, inner, member)
    return member


def _call(name: str, thing: Any, width: float = _WIDTH) -> str:
    """A signature with no types: the text gives units and shapes, which say more."""
    parts: list[str] = []
    for one in arguments(thing):
        if one.kind is one.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = re.sub(r"\(.+\)$", "()", repr(one.default)) if is_ours(one.default) else None
        shown = default or repr(one.default).replace("<factory>", "...")
        parts.append(one.name if one.default is one.empty else f"{one.name}={shown}")
    if len(line := f"{name}({', '.join(parts)})") <= width:
        return line
    return f"{name}(\n{textwrap.indent(textwrap.fill(', '.join(parts), _WIDTH - 4), '    ')}\n)"


def _prose(text: str) -> str:
    """Outside `code`, the signs of formulas and patterns are not Markdown."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"([*_<\[\]])", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces)


def reference_page(package: str) -> str:
    parts = [f"# `{package}`", _prose(description(importlib.import_module(package)))]
    for name, thing in public(package).items():
        parts.append(f"## `{name}`")
        if arguments(thing):
            parts.append(f"```python\n{_call(f'{package}.{name}', thing)}\n```")
        parts.append(_prose(description(thing)))
        if inspect.isclass(thing) and (found := list(members(thing))):
            parts.append("**Members**")
            for member, called, function in found:
                head = _call(member, function, float("inf")) if called else member
                text = _prose(description(function)).replace("\n", "\n  ")
                parts.append(f"- `.{head}`: {text}")
    return "\n\n".join(parts) + "\n"
