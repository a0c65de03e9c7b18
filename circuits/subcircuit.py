"""Read a user's `.subckt` into a block.

The file is parsed here and never shown to ngspice, so that both engines can use it and nothing in
it can run. It may hold R, L, C, K, linear E, F, G and H, 0 V sources, calls of its other
subcircuits, and parameters that are plain numbers.
"""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path

from circuits.errors import CircuitError
from circuits.instruments.text import read_text
from circuits.nodal import NodalEquations
from circuits.parts import GROUND, SHAPES, Block, Part, expand
from circuits.topology import check_block

MAX_PARTS = 300
_MAX_BYTES = 1_000_000
_REFUSED = (".control", ".inc", ".lib")
_SCALES = {
    "meg": "1e6", "mil": "25.4e-6", "t": "1e12", "g": "1e9", "k": "1e3", "m": "1e-3", "u": "1e-6",
    "μ": "1e-6", "n": "1e-9", "p": "1e-12", "f": "1e-15", "": "1",
}  # fmt: skip
_NUMBER = re.compile(
    rf"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{{1,3}})?)({'|'.join(_SCALES)})[a-zω]*", re.ASCII
)


@dataclass
class _Definition:
    line: int
    pins: list[str]
    parameters: dict[str, str]
    cards: list[tuple[int, list[str]]] = field(default_factory=list)


def spice_number(text: str) -> float:
    """A number as SPICE reads it: M is milli, Meg is mega, and letters after those are ignored."""
    if not (match := _NUMBER.fullmatch(text.lower())):
        raise CircuitError(
            f"{text[:40]!r} is not a plain number. Write it as 4.7k or 4.7e3, with a decimal "
            "point and no expression"
        )
    return float(Decimal(match[1]) * Decimal(_SCALES[match[2]]))


def read_subcircuit(path: str | Path, prefer: str = "") -> Block:
    """The file's outermost subcircuit; of several, the one named `prefer`.

    The field of a two-pin block follows its `Lfield` or `Vfield`, or else its only inductor.
    """
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        definitions, shared = _definitions(text)
        name = _outermost(definitions, prefer)
        block = _Builder(definitions, shared).block(name, {}, ())
        with _at(definitions[name].line):
            check_block(block.parts, block.pins)
            return _with_field(block) if len(block.pins) == 2 else block
    except CircuitError as error:
        raise CircuitError(f"{path}: {error}") from None


class _AtLine(CircuitError):
    """A fault that already names its line."""


@contextmanager
def _at(line: int) -> Iterator[None]:
    try:
        yield
    except _AtLine:
        raise
    except CircuitError as error:
        raise _AtLine(f"line {line}: {error}") from None


def _cards(text: str) -> list[tuple[int, list[str]]]:
    """Each card's line number and words, without comments and with continuations joined."""
    cards: list[tuple[int, list[str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        plain = unicodedata.normalize("NFKC", line).lower().replace("−", "-").strip()
        plain = re.split(r";|//|(?:^|\s)\$|^\*", plain)[0]
        plain = "=".join(part.strip() for part in plain.split("="))
        words = re.sub(r"[()]|params:|,(?!\d)", " ", plain.removeprefix("+")).split()
        if plain.startswith("+") and cards:
            cards[-1][1].extend(words)
        elif words:
            cards.append((number, words))
    return cards


def _split(words: list[str]) -> tuple[list[str], dict[str, str]]:
    """The plain words, and those of the form name=value."""
    pairs = (word.partition("=") for word in words if "=" in word)
    return [word for word in words if "=" not in word], {name: value for name, _, value in pairs}


def _definitions(text: str) -> tuple[dict[str, _Definition], dict[str, str]]:
    """The subcircuits by name, and the parameters outside them. A test bench is passed over."""
    definitions: dict[str, _Definition] = {}
    shared: dict[str, str] = {}
    inside: list[_Definition] = []
    for line, words in _cards(text):
        plain, named = _split(words[1:])
        with _at(line):
            if words[0].startswith(_REFUSED):
                raise CircuitError(
                    f"{words[0][:20]} is refused, since it runs commands or reads other files. "
                    "Put all that the subcircuit needs into this file"
                )
            if words[0] == ".subckt":
                if len(plain) < 3 or plain[0] in definitions:
                    raise CircuitError(".subckt needs a name of its own, and two pins or more")
                inside.append(definitions.setdefault(plain[0], _Definition(line, plain[1:], named)))
            elif words[0] == ".ends" and inside:
                inside.pop()
            elif words[0] == ".param":
                if plain:
                    raise CircuitError("a .param must be name=number, with no expression")
                (inside[-1].parameters if inside else shared).update(named)
            elif inside:
                inside[-1].cards.append((line, words))
    if inside:
        raise _AtLine(f"line {inside[-1].line}: this .subckt has no .ends. Is the file cut?")
    return definitions, shared


def _outermost(definitions: dict[str, _Definition], prefer: str) -> str:
    if not definitions:
        raise CircuitError("there is no .subckt. Put the parts between .subckt NAME a b and .ends")
    cards = (words for definition in definitions.values() for _, words in definition.cards)
    called = {name for words in cards if words[0][0] == "x" for name in _split(words)[0][-1:]}
    outer = [name for name in definitions if name not in called]
    if len(outer) == 1:
        return outer[0]
    if prefer in definitions:
        return prefer
    raise CircuitError(
        f"it is not clear which of {', '.join(list(definitions)[:6])} is meant. Keep one"
        + (f", or name it {prefer}" if prefer else "")
    )


def _node(name: str) -> str:
    if name in ("0", "gnd"):
        return GROUND
    if re.fullmatch(r"(?!n_)[a-z](_?[a-z0-9])*", name):
        return name
    # The prefix lets a number name a node, and escaping keeps in+ and in- apart.
    return "n_" + re.sub(r"[^a-z0-9]", lambda match: f"_{ord(match[0]):x}_", name)


@dataclass
class _Builder:
    definitions: dict[str, _Definition]
    shared: dict[str, str]
    cards_read: int = 0

    def block(self, name: str, given: dict[str, str], callers: tuple[str, ...]) -> Block:
        if name not in self.definitions or name in callers or len(callers) > 20:
            raise CircuitError(f"subcircuit {name[:40]} is not in this file, or calls itself")
        definition = self.definitions[name]
        parameters = self.shared | definition.parameters | given
        parts: list[Part] = []
        for line, words in definition.cards:
            with _at(line):
                self.cards_read += 1
                if self.cards_read > MAX_PARTS:
                    raise CircuitError(f"a subcircuit may have {MAX_PARTS} parts. Simplify it")
                if words[0][0] == "x":
                    parts += self._call(words, parameters, (*callers, name))
                else:
                    parts.append(_part(words, parameters))
        with _at(definition.line):
            label = "user_" + re.sub(r"[^a-z0-9]", "_", name)[:40]
            return Block(label, tuple(map(_node, definition.pins)), tuple(parts))

    def _call(
        self, words: list[str], parameters: dict[str, str], callers: tuple[str, ...]
    ) -> list[Part]:
        plain, named = _split(words[1:])
        if "m" in named:
            raise CircuitError("the multiplier m= is not read. Work it into the values")
        given = {name: repr(_value(text, parameters)) for name, text in named.items()}
        inner = self.block(plain[-1] if plain else "", given, callers)
        if len(inner.pins) != len(plain) - 1:
            raise CircuitError(f"{words[0][:40]} needs {len(inner.pins)} nodes")
        # No name of the user's keeps two underscores in a row, so the inner ones stay apart.
        return expand(inner, f"_{words[0]}", tuple(map(_node, plain[:-1])))


def _value(text: str, parameters: dict[str, str]) -> float:
    for _ in range(len(parameters) + 1):
        bare = text.strip("{}'")
        text = parameters.get(bare, bare)
    return spice_number(text)


def _part(words: list[str], parameters: dict[str, str]) -> Part:
    name, kind = words[0], words[0][0].upper()
    if kind not in SHAPES:
        raise CircuitError(
            f"{name[:40]} is not a linear part. A subcircuit may hold {', '.join(SHAPES)} and X"
        )
    plain, named = _split(words[1:])
    named.pop("ic", None)  # A start value does not bear on a steady state.
    nodes, refers = SHAPES[kind]
    values = plain[nodes + refers :] + ([named.pop(name[0])] if name[0] in named else [])
    if kind == "V":
        if any(_value(word, parameters) for word in values if word not in ("dc", "ac")):
            raise CircuitError(f"{name} is not 0 V. A source may only measure a current")
        values = ["0"]
    if named or len(values) != 1 or len(plain) < nodes + refers:
        raise CircuitError(
            f"{name[:40]} needs {nodes + refers} names and one value, with no space before the "
            "unit and nothing after it. Write any Rser or Cpar as a part of its own"
        )
    ends, value = tuple(map(_node, plain[:nodes])), _value(values[0], parameters)
    return Part(name, ends, value, tuple(plain[nodes : nodes + refers]))


def _with_field(block: Block) -> Block:
    marked = [part.name for part in block.parts if part.name.split("__")[0][1:] == "field"]
    inductors = [part.name for part in block.parts if part.kind == "L"]
    carriers = [name for name in marked if name[0] in "lv"] or inductors
    if len(carriers) != 1:
        return block
    # The part may be written either way round; the field is positive for current into pin 1.
    drive = (Part("Vtest", ("test", GROUND)), Part("Rtest", ("test", block.pins[0]), 1.0))
    equations = NodalEquations((*block.parts, *drive, Part("Vreturn", (block.pins[1], GROUND))))
    current = equations.solve(1e-3, {"Vtest": 1.0})[equations.branch[carriers[0]]]
    return replace(block, field=((carriers[0], 1.0 if current.real >= 0 else -1.0),))
