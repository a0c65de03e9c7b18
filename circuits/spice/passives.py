"""The cards of resistors, inductors, capacitors, couplings and transmission lines."""

import itertools

from circuits.errors import CircuitError
from circuits.line import TransmissionLine
from circuits.spice.cards import Card, split_words
from circuits.spice.placement import CallSite

_UNITS = {"R": "Ω", "L": "H", "C": "F"}
# LTspice's parasitics: those in series with the part, and those across the whole.
_IN_SERIES = {"L": ("rser",), "C": ("rser", "lser")}
_ACROSS = {"L": ("rpar", "cpar"), "C": ("rpar", "cpar")}
_IDLE = ("ic", "noisy", "tol", "pwr", "v", "irms", "ipk", "mfg", "pn", "type")  # notes and ratings
_MOST_WINDINGS = 100


def read_passive(card: Card, site: CallSite) -> None:
    """An R, an L or a C. One of zero is a short, or for a C nothing."""
    kind, plain = card.name[0].upper(), card.fields[0]
    named = {key: text for key, text in card.fields[1].items() if key not in _IDLE}
    values = [word for word in plain[2:] if word != "noiseless"]
    values += [named.pop(key) for key in (card.name[0], "value") if key in named]
    if len(values) != 1 or len(plain) < 2:
        raise CircuitError(
            f"{card.name[:40]} needs 2 names and one value, with no space before the unit, no "
            ".model, and braces round an expression"
        )
    value = site.scope.number(values[0]) * _drift(named, site)
    extras = {key: site.scope.number(text) for key, text in named.items()}
    value *= extras.pop("scale", 1.0)
    count = extras.pop("m", 1.0)
    in_series, across = _IN_SERIES.get(kind, ()), _ACROSS.get(kind, ())
    if unknown := [key for key in extras if key not in (*in_series, *across)]:
        raise CircuitError(f"{unknown[0][:40]}= of {card.name[:40]} is not read. Remove it")
    if min([value, *extras.values()]) < 0 or count <= 0:
        raise CircuitError(
            f"{card.name[:40]} is {value:g} {_UNITS[kind]}"
            + "".join(f", with {key}={text}" for key, text in named.items())
            + ". A value below zero is not passive"
        )
    start, end = map(site.node, plain[:2])

    def add(letter: str, nodes: tuple[str, str], size: float, tag: str = "") -> None:
        size = size * count if letter == "C" else size / count
        site.add(card, letter if size else "V", nodes, size, tag)

    for key in filter(extras.get, across):
        add(key[0].upper(), (start, end), extras[key], key)
    if value or kind != "C":
        for key in filter(extras.get, in_series):
            add(key[0].upper(), (start, after := site.inner_node(card, key)), extras[key], key)
            start = after
        add(kind, (start, end), value)


def _drift(named: dict[str, str], site: CallSite) -> float:
    """The factor that temperature gives a value. Its keys are taken out of `named`."""
    listed = split_words(named.pop("tc", "").replace(",", " "))
    slopes = dict(enumerate(listed, 1)) | {
        k: named.pop(f"tc{k}") for k in (1, 2) if f"tc{k}" in named
    }
    warmer = site.scope.number(named.pop("dtemp", "0"))
    own = site.scope.number(named.pop("temp")) if "temp" in named else None
    rise = (site.flat.temperature + warmer if own is None else own) - site.flat.nominal_temperature
    if len(slopes) > 2 or abs(rise) > 1e6:
        raise CircuitError("a value may have two temperature coefficients, at a real temperature")
    return 1 + sum(site.scope.number(text) * rise**order for order, text in slopes.items())


def read_coupling(card: Card, site: CallSite) -> None:
    """A K, which couples each pair of its inductors alike."""
    plain, named = card.fields
    *names, text = [*plain, *named.values()] or [""]
    if (
        not 2 <= len(names) <= _MOST_WINDINGS
        or len(set(names)) < len(names)
        or named.keys() - {"k"}
    ):
        raise CircuitError(
            f"{card.name[:40]} needs 2 to {_MOST_WINDINGS} different inductors, then their coupling"
        )
    windings = []
    for name in names:
        if not (name.startswith("l") and (part := site.own.get(name))):
            raise CircuitError(
                f"{name[:40]} is not an inductor here. A K needs inductors and one coupling, with "
                "no model of a core"
            )
        windings += [part.name] * (part.kind == "L")  # One of 0 H is a short, and has no flux.
    if abs(value := site.scope.number(text)) > 1:
        raise CircuitError(f"the coupling {card.name[:40]} is {value:g}; above 1 it is not passive")
    for k, pair in enumerate(itertools.combinations(windings, 2)):
        site.add(card, "K", (), value, str(k or ""), refers=pair)


def read_line(card: Card, site: CallSite) -> None:
    """A T, which has no loss, or an O with its LTRA model."""
    plain, named = card.fields
    lossy = card.name[0] == "o"
    if len(plain) != 4 + lossy:
        raise CircuitError(
            f"{card.name[:40]} needs four nodes, then " + ("its model" if lossy else "Z0= and TD=")
        )
    texts = site.model(plain[4], "ltra") if lossy else named
    keys = ("z0", "zo", "td", "f", "nl", "r", "l", "g", "c", "len")
    # A model may have flags with no value, which then follow the value before them.
    values = {
        x: site.scope.number(split_words(f"{texts[x]} ?")[0] if lossy else texts[x])
        for x in keys
        if x in texts
    }
    if "len" in values:  # PSpice writes a lossy line as a T.
        if values.get("g"):
            raise CircuitError(
                "a line's conductance G is not read. Put it at the ends, as resistors"
            )
        line = TransmissionLine(*(values.get(key, 0.0) * values["len"] for key in "lcr"))
    else:
        impedance = values.get("z0") or values.get("zo", 0.0)
        delay = values.get("td") or values.get("nl", 0.25) / (values.get("f") or -1.0)
        if min(impedance, delay) <= 0:
            raise CircuitError(
                f"{card.name[:40]} needs Z0 with TD or F, or R, L, C and LEN, above zero"
            )
        line = TransmissionLine(impedance * delay, delay / impedance)
    if unknown := named.keys() - {*keys, "ic"}:
        raise CircuitError(f"{min(unknown)[:40]}= of {card.name[:40]} is not read. Remove it")
    site.add(card, "T", tuple(map(site.node, plain[:4])), line=line)
