"""What a column of a beam measurement holds, by its label: a position, a tune or a spill."""

import math
import re
from collections import Counter
from difflib import get_close_matches
from typing import NamedTuple

from beam.lattice.elements import Monitor
from beam.lattice.lattice import Lattice
from beam.lattice.names import find_elements, listing, whole_magnets
from circuits.instruments.level_label import TO_RMS
from circuits.units import plain_signs
from ripplebeam.errors import StudyError
from ripplebeam.linear.observables import numbered

POSITIONS, TUNES, SPILL = ("x", "y"), ("Qx", "Qy"), "spill"
KINDS = (*POSITIONS, *TUNES, SPILL)

_METRE = "met(?:er|re)s?"
# The words that may stand before and after a name: what each states, and its value.
_WORDS: dict[str, tuple[str, str | float]] = {
    f"nm|nano{_METRE}": ("length", 1e-9),
    f"[uμ]m|microns?|micro{_METRE}": ("length", 1e-6),
    f"mm|milli{_METRE}": ("length", 1e-3),
    "cm": ("length", 1e-2),
    f"m|{_METRE}": ("length", 1.0),
    "x|h|hor|horiz|horizontal": ("plane", "x"),
    "y|v|ver|vert|vertical": ("plane", "y"),
    "deg|degrees?|°": ("angle", math.pi / 180),
    "rad|radians?": ("angle", 1.0),
    "%": ("share", 1e-2),
    "ppm": ("share", 1e-6),
    "rms": ("level", "rms"),
    "p-?p|pk-?pk|peak[ -]to[ -]peak": ("level", "pp"),
    "peak|pk": ("level", "peak"),
    "phase|angle": ("role", "phase"),
    "error|noise|sigma|uncertainty": ("role", "error"),
    "pos|position|orbit|amplitude|ampl?|magnitude|level|value|in|at|plane": ("filler", ""),
}
_WORD, _JOINT = "|".join(f"({pattern})" for pattern in _WORDS), r"[\s_:.,/|(\[{)\]}-]"
_AFTER = re.compile(rf"(?:[\s_:.,/|(\[{{-]+|^)(?:{_WORD})[\s)\]}}|]*$", re.IGNORECASE)
_BEFORE = re.compile(rf"^[(\[]?(?:{_WORD}){_JOINT}+", re.IGNORECASE)
_GLUED = re.compile(r"(?<=\d)[xyhv]$", re.IGNORECASE)
_OCCURRENCE = re.compile(r"(.+?)[ _.:#\[(-]*(\d+)[\])]?")
_OTHER_UNIT = re.compile(r"(.+?)[\s_:.]+[xyhv]\s*[(\[].*")  # as in "bpm3 y (counts)"
_TUNE = re.compile(r"(?:frac\w*|betatron|tunes?|[dδ]?q|nu|ν|[\W_])+([xyhv12]?)(?:[\W_]|tune)*")
_SPILL = re.compile(
    r"(?<![a-z])(?:spill|counts?|rate|particles|hits|events|intensity|modulation|protons|ions)"
    r"(?![a-z])"
)
_PLANES = {"x": "x", "h": "x", "1": "x", "y": "y", "v": "y", "2": "y"}


class BeamSignal(NamedTuple):
    """One of `KINDS`. A position is that at the entry of the element `place`."""

    kind: str
    name: str  # as in "bpm[3] y"
    place: int = -1


class SignalLabel(NamedTuple):
    """A column's numbers times `factor` are in SI units. A tune with no plane has the kind "Q"."""

    signal: BeamSignal
    factor: float
    role: str  # "level", or in a table of lines "phase" or "error"
    level: str  # a key of TO_RMS, or ""


def element_names(lattice: Lattice) -> dict[int, str]:
    """The name of each whole element by its index. Names that repeat are numbered: "qf[2]"."""
    magnets = {magnet.indices[0]: magnet.name for magnet in whole_magnets(lattice)}
    places = find_elements(lattice, "*")
    names = numbered([magnets.get(k, lattice.elements[k].name) for k in places])
    return dict(zip(places, names, strict=True))


def to_peak(level: str) -> float:
    return TO_RMS[level] / TO_RMS["peak"]


class LabelReader:
    """Reads the labels of one `file`. `unit` is that of positions whose labels give none."""

    def __init__(self, file: str, lattice: Lattice, unit: str | None, notes: list[str]) -> None:
        self._file, self._lattice, self._notes = file, lattice, notes
        self._names = element_names(lattice)
        self._places = {name.casefold(): k for k, name in self._names.items() if name}
        self._repeats = Counter(x.rpartition("[")[0] for x in self._places if x.endswith("]"))
        self._is_counted = False
        self._unit = self._split(unit)[1].get("length") if unit else None
        if unit and not self._unit:
            raise StudyError(f"--unit is {unit!r}. Give nm, um, mm or m.")

    def read_all(self, labels: list[str]) -> list[SignalLabel | None]:
        """None stands for a column that is no signal of the beam."""
        parts = [self._split(label) for label in labels]
        keys = [(name, words.get("plane"), words.get("role")) for name, words in parts]
        totals, seen = Counter(keys), Counter[object]()
        signals = []
        for label, (name, words), key in zip(labels, parts, keys, strict=True):
            seen[key] += 1
            if totals[key] == self._repeats[name]:  # one column for each, in beam order
                name = self._counted(name, seen[key])
            signals.append(self._read(label, name, words))
        return signals

    def _split(self, label: str) -> tuple[str, dict[str, str | float]]:
        """The name in lower case, and what the words round it state."""
        name, words = plain_signs(label[:300]).strip(" \t-").casefold(), dict[str, str | float]()
        while name not in self._places and name not in self._repeats:
            if match := _AFTER.search(name) or _BEFORE.search(name):
                what, value = [*_WORDS.values()][(match.lastindex or 1) - 1]
            elif "plane" not in words and (match := _GLUED.search(name)):
                what, value = "plane", _PLANES[match[0]]
            else:
                break
            if words.setdefault(what, value) != value:
                if what == "length":
                    raise StudyError(f"{self._file}: {label} has two units. Remove the wrong one.")
                break
            name = (name[: match.start()] + name[match.end() :]).strip(" |")
        return name, words

    def _read(self, label: str, name: str, words: dict[str, str | float]) -> SignalLabel | None:
        role = "phase" if "angle" in words and "role" not in words else words.get("role", "level")
        plane, length = str(words.get("plane", "")), words.get("length")
        factor = float(words.get("share", 1.0))
        if not length and (tune := _TUNE.fullmatch(name)) and re.search(r"[qν]|nu|tune", name):
            kind = "Q" + _PLANES.get(tune[1], plane)
            signal = BeamSignal(kind, kind)
        elif (other := _OTHER_UNIT.fullmatch(name)) and self._element(other[1]):
            raise StudyError(
                f"{self._file}: {label} has no unit of length. Label it with nm, um, mm or m, or "
                "leave it out with --without."
            )
        elif not length and _SPILL.search(name):
            signal = BeamSignal(SPILL, SPILL)
        elif length or plane or isinstance(self._element(name), Monitor):
            if "angle" in words and "role" not in words and not self._element(name):
                return None
            signal, factor = self._position(label, name, plane), float(length or self._unit or 0)
            if not factor and role != "phase":
                raise StudyError(
                    f"{self._file}: {label} has no unit. Label it as in "
                    f'"{signal.name} (um)", or give --unit for all positions.'
                )
        else:
            return None
        if role == "phase" and not (factor := float(words.get("angle", 0))):
            raise StudyError(f"{self._file}: {label} has no unit. Label it with (deg) or (rad).")
        return SignalLabel(signal, factor, str(role), str(words.get("level", "")))

    def _place(self, name: str) -> int | None:
        """ "bpm:3" and "BPM3" stand for the third of several with one name, if none is so named."""
        counted = _OCCURRENCE.fullmatch(name)
        if name not in self._places and counted and counted[1] in self._repeats:
            name = self._counted(counted[1], int(counted[2]))
        elif name not in self._places and name.endswith((":1", "[1]")) and counted:
            name = counted[1]
        return self._places.get(name)

    def _element(self, name: str) -> object:
        place = self._place(f"{name}[1]" if name in self._repeats else name)
        return None if place is None else self._lattice.elements[place]

    def _counted(self, name: str, number: int) -> str:
        if not self._is_counted:
            self._is_counted = True
            self._notes.append(
                f"The lattice has {self._repeats[name]} elements named {name}. The file's are "
                "taken to count from 1, in beam order from the start of the lattice."
            )
        return f"{name}[{number}]"

    def _position(self, label: str, name: str, plane: str) -> BeamSignal:
        if (place := self._place(name)) is None:
            raise StudyError(f"{self._file}: {self._unknown(label, name)}")
        planes = getattr(self._lattice.elements[place], "planes", "xy")
        if len(plane := plane or planes) > 1:
            raise StudyError(
                f'{self._file}: {label} names no plane. Label it as in "{self._names[place]} y '
                '(um)", or leave it out with --without.'
            )
        return BeamSignal(plane, f"{self._names[place]} {plane}", place)

    def _unknown(self, label: str, name: str) -> str:
        if not name:
            return f'{label} names no monitor. Give each a column, labelled as in "BPM3 y (um)".'
        if count := self._repeats[name]:
            return f'{label} may be any of {count} elements. Number it, as in "{name}[3] y (um)".'
        elements = self._lattice.elements
        near = [self._places[x] for x in get_close_matches(name, self._places, 3)]
        near += [k for k in self._names if isinstance(elements[k], Monitor)]
        return (
            f"the monitor of {label} is not in the lattice, which has "
            f"{listing(self._names[k] for k in near or self._names if self._names[k])}. Give the "
            "column the lattice's name, or leave it out with --without."
        )
