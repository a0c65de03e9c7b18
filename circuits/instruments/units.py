"""Units as instruments spell them: in a row of their own, inside a label, or after a number."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes",
    "V": "v volt volts vdc",
    "A": "a amp amps ampere amperes ampère",
    "Hz": "hz hertz",
    "Ohm": "ohm ohms ω",
    "H": "h henry henries",
    "F": "f farad farads",
    "S": "siemens mho",
    "rad": "rad radian radians",
    "rad/s": "rad/s rad/sec",
    "deg": "deg degs degree degrees ° grad",
    "dB": "db",
    "dBOhm": "dbω dbohm dbohms",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3}
_PREFIXES |= {"meg": 1e6, "mega": 1e6, "giga": 1e9}

_PROBE = re.compile(r"([vi])\([^()]*\)", re.IGNORECASE)  # SPICE's V(node) and I(part)
QUOTIENT = re.compile(r"-?([vi])\([^()]*\)\s*/\s*\(?-?([vi])x?\([^()]*\)\)?", re.IGNORECASE)
_COMPLEX_PROBE = re.compile(r"[vi]\([^()]*\) (?:magnitude|phase|real|imag)", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[{<]\s*(?:in\s+)?([^()\[\]{}<>]*?)\s*[)\]}>]", re.IGNORECASE)
_TRAILING = re.compile(r"(.*?)(\s*/\s*|(?:^|\s)in\s+|[_,:-]\s*|\s+|(?<=\d))([^\s/_,:\d-]+)", re.I)
_LETTERED = re.compile(
    r"(?:ch|chan|channel|kanal|trace|input|probe|phase|math|ref|\d|^[uv])$", re.I
)
_INNER = re.compile(
    r"(?<![^\W_])[munµk](?:s|V|A|Hz|Ohm|H)(?![^\W_])|(?<=[a-z])[MU]s$|(?<=[a-z])mV$"
)
TIME = re.compile(r"(?:^|[\W_])(?:time|zeit|temps|tiempo|tempo|elapsed)|^t$|时间|時間|время", re.I)


@dataclass(frozen=True)
class Unit:
    """A number in this unit, times `factor`, is in the unprefixed unit `symbol`."""

    symbol: str
    factor: float = 1.0
    known: bool = True


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text names, in any letter case. "S" reads as seconds."""
    written = unicodedata.normalize("NFKC", text.replace("º", "°")).strip(" ()[]{}<>.")
    word = written.lower()
    if written in ("PS", "f", "ph", "PH", "Ph"):  # power supply, frequency, phase
        return None
    if word in ("min", "minute", "minutes"):
        return Unit("s", 60.0)
    for prefix, factor in _PREFIXES.items():
        symbol = _SYMBOLS.get(word[len(prefix) :].lstrip("-")) if word.startswith(prefix) else None
        if symbol is None or (prefix and symbol in ("deg", "dB", "dBOhm")):
            continue
        # Nobody measures megaseconds or megavolts here, so only two units need M told from m.
        if prefix == "m" and symbol == "Hz" and not written.startswith("mH"):
            factor = 1e6
        if prefix == "m" and symbol == "Ohm" and written[0] == "M":
            if written[1:] in ("OHM", "OHMS"):
                return None
            factor = 1e6
        return Unit(symbol, factor)
    return None


def parse_suffix(text: str) -> Unit | None:
    """What follows a number in its cell: a unit, or a bare prefix as in 1.5k."""
    word = unicodedata.normalize("NFKC", text)
    if word == "M" or word.lower() == "meg":
        return Unit("", 1e6)
    if word in ("p", "n", "u", "μ", "m", "k", "K", "G"):
        return Unit("", _PREFIXES[word.lower()])
    return parse_unit(text) if text[0] not in "([{<." else None


def split_label(label: str) -> tuple[str, Unit | None]:
    """A column's name and unit, from "Time (ms)", "t/ms", "C1 in V", "time_ms" and the like."""
    label = label.strip()[:200]
    if QUOTIENT.match(label) or _COMPLEX_PROBE.fullmatch(label):
        return label, None
    if probe := _PROBE.fullmatch(label):
        symbol = "V" if probe[1] in "vV" else "A"
        if not (unit := parse_unit(label[1:])) or unit.symbol != symbol or unit.factor == 1:
            return label, Unit(symbol)
        return label[0], unit
    brackets = list(_BRACKETED.finditer(label))
    for match in reversed(brackets):
        footnote = match[1] == "a" and label[: match.start()].endswith("'")  # Z'(a), Z''(b)
        if not footnote and (unit := parse_unit(match[1])):
            return f"{label[: match.start()].strip()} {label[match.end() :]}".strip(), unit
    if (parts := _TRAILING.fullmatch(label)) and (unit := parse_unit(parts[3])):
        name, joint, word = parts.groups()
        if joint.strip().lower() in ("/", "in") or _is_meant(name, joint, word, unit):
            return name.strip(), unit
    spelled = len(label) > 1 and label.lower() not in ("min", "pv", "pa", "na", "gv", "ga")
    if (spelled or label in ("s", "V")) and (unit := parse_unit(label)):
        return "", unit
    # A prefix within a label, as in "U_mV_avg" or "timeMs", must not be lost.
    for inner in _INNER.finditer(label):
        if (unit := parse_unit(inner[0])) and _is_meant(
            label[: inner.start()], "_", inner[0], unit
        ):
            return label, unit
    if brackets and brackets[-1][1] and brackets[-1].end() == len(label):
        return label, Unit(brackets[-1][1], known=False)
    return label, None


def _is_meant(name: str, joint: str, word: str, unit: Unit) -> bool:
    """Whether a bare word is a unit, and not part of a name: "Channel A", "R_s", "CH1 min"."""
    if unit.symbol == "s":
        return bool(TIME.search(name.strip(" _"))) or word in ("mS", "uS", "µS", "sec", "seconds")
    if len(word) == 1 and word not in "VvΩ°":
        return joint == "_" and not _LETTERED.search(name)
    return word.lower() not in ("pv", "pa", "gv", "ga") and word != "NA"
