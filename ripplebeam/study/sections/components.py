"""The parts of the power circuit: the tables inside [circuit]."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from ripplebeam.study.sections.base import NONE, Section, key


class EddyBranch(Section):
    """A resistance and an inductance in series, across a winding's inductance."""

    resistance: float = key("The branch's resistance.", unit="Ohm", gt=0)
    inductance: float = key("The branch's inductance.", unit="H", ge=0, default=0.0)


class SubcircuitKeys(Section):
    """How one subcircuit is picked from a file or a maker's library, and how it is called."""

    subcircuit_name: str = key("Which .subckt of the file is meant, if it has several.", default="")
    pins: tuple[str | int, ...] = key(
        "Its pins in the order that this part needs them. Any that are left out are earthed.",
        default=(),
    )
    parameters: dict[str, float | str] = key(
        'Values for its parameters, as numbers or as SPICE text: {lcoil = "10m"}.', default={}
    )


_FIELD = "The inductor or V source in it whose current makes the field, if that is not Lfield."


class WindingSection(SubcircuitKeys):
    """A magnet or a choke, by its values, a subcircuit or a measurement."""

    inductance: float | None = key(
        "The inductance whose current makes the field. A file needs none.",
        unit="H",
        gt=0,
        assumed=True,
    )
    resistance: float = key("The copper's resistance.", unit="Ohm", ge=0, default=0.0, assumed=True)
    eddy_resistance: float | None = key(
        "The resistance across the inductance that stands for eddy loss, or none.",
        unit="Ohm",
        gt=0,
        default=None,
        assumed=True,
    )
    eddy_ladder: tuple[EddyBranch, ...] = key(
        "Further eddy-current branches across the inductance.", default=(), max_length=20
    )
    leakage_inductance: float = key(
        "An inductance in series that makes no field.", unit="H", ge=0, default=0.0
    )
    capacitance: float = key("The capacitance across the winding.", unit="F", ge=0, default=0.0)
    ground_capacitance: float = key(
        "The capacitance to ground, half at each end. It is added to a subcircuit or a "
        "measurement too.",
        unit="F",
        ge=0,
        default=0.0,
        assumed=True,
    )
    subcircuit: Path | None = key(
        "A file with a two-pin SPICE .subckt, used in place of the values.", default=None
    )
    field: str = key(_FIELD, default="")
    measured: Path | None = key(
        "An impedance sweep, used as it is in place of the values. It needs the skrf engine.",
        default=None,
    )

    @model_validator(mode="before")
    @classmethod
    def _a_file_needs_no_values(cls, values: Any) -> Any:
        files = ("subcircuit", "measured")
        if isinstance(values, dict) and any(values.get(x) not in (None, NONE) for x in files):
            return {"inductance": None} | values
        return values

    @model_validator(mode="after")
    def _one_file(self) -> Self:
        if not (self.inductance or self.subcircuit or self.measured):
            raise ValueError("the winding has no inductance. Give one, or a file.")
        if self.subcircuit and self.measured:
            raise ValueError('both subcircuit and measured are given. Set one of them to "none".')
        return self


class BankSection(Section):
    """The capacitor bank across each choke."""

    capacitance: float = key("The bank's capacitance.", unit="F", gt=0, assumed=True)
    resistance: float = key("The bank's series resistance.", unit="Ohm", ge=0, default=0.0)


class SecondarySection(Section):
    """A second winding on each choke. All are in parallel, which ties the cells together."""

    coupling: float = key(
        "The coupling to the main winding.", gt=0, lt=1, default=0.98, assumed=True
    )
    resistance: float = key(
        "The winding's resistance, referred to the main winding.",
        unit="Ohm",
        gt=0,
        default=0.5,
        assumed=True,
    )
    bus_resistance: float = key(
        "The resistance of the bus from one choke to the next, referred likewise.",
        unit="Ohm",
        gt=0,
        default=0.01,
        assumed=True,
    )


class CableSection(Section):
    """The bus or cable of one cell, half at each of its ends."""

    resistance: float = key("The cable's resistance.", unit="Ohm", ge=0, default=0.0)
    inductance: float = key("The cable's inductance.", unit="H", ge=0, default=0.0)
    ground_capacitance: float = key(
        "The cable's capacitance to ground.", unit="F", ge=0, default=0.0
    )
    sections: int = key("The π sections in each half.", ge=1, le=20, default=1)


class FilterSection(SubcircuitKeys):
    """Each supply's LC output filter, damped by a second capacitor with a resistor."""

    inductance: float = key("The series inductance.", unit="H", ge=0, default=0.0, assumed=True)
    resistance: float = key(
        "The inductor's resistance.", unit="Ohm", ge=0, default=0.0, assumed=True
    )
    capacitance: float = key(
        "The capacitance across the output.", unit="F", ge=0, default=0.0, assumed=True
    )
    damping_capacitance: float = key(
        "The capacitance of the damping branch.", unit="F", ge=0, default=0.0, assumed=True
    )
    damping_resistance: float = key(
        "The resistance of the damping branch.", unit="Ohm", ge=0, default=0.0, assumed=True
    )
    subcircuit: Path | None = key(
        "A file with a SPICE .subckt, used in place of the values. Its four pins are the "
        "rectifier's plus and minus, then the output's.",
        default=None,
    )


class StraySection(Section):
    """Each supply's path to ground, through which its common-mode voltage drives current."""

    capacitance: float = key(
        "A supply's capacitance to ground, half at each terminal.",
        unit="F",
        ge=0,
        default=0.0,
        assumed=True,
    )
    resistance: float = key(
        "The resistance in series with it.", unit="Ohm", ge=0, default=0.0, assumed=True
    )
    leakage_resistance: float | None = key(
        "A resistance across it, or none.", unit="Ohm", gt=0, default=None
    )


class PartSection(SubcircuitKeys):
    """The values in which some magnets, chokes, banks or cables differ from the rest."""

    inductance: float | None = key("The inductance.", unit="H", gt=0, default=None)
    resistance: float | None = key("The series resistance.", unit="Ohm", ge=0, default=None)
    eddy_resistance: float | None = key("The eddy resistance.", unit="Ohm", gt=0, default=None)
    eddy_ladder: tuple[EddyBranch, ...] | None = key(
        "The eddy-current branches.", default=None, max_length=20
    )
    leakage_inductance: float | None = key("The leakage inductance.", unit="H", ge=0, default=None)
    capacitance: float | None = key(
        "The capacitance of a bank, or across a winding.", unit="F", ge=0, default=None
    )
    ground_capacitance: float | None = key(
        "The capacitance to ground.", unit="F", ge=0, default=None
    )
    subcircuit: Path | None = key("A file with a two-pin SPICE .subckt.", default=None)
    field: str = key(_FIELD, default="")
    measured: Path | None = key("An impedance sweep, used as it is.", default=None)


class EarthSection(Section):
    """An earthing point: parts in series from the loop to the ground."""

    at: str = key("A magnet or a supply: MB78, supply_1, or QF.supply_1 for a family's.")
    side: Literal["before", "after", "both"] = key(
        "Where the current enters it, where it leaves, or both, which earths its mid-point.",
        default="before",
    )
    resistance: float = key("The resistance. 0 is a solid earth.", unit="Ohm", ge=0, default=0.0)
    inductance: float = key("The inductance in series.", unit="H", ge=0, default=0.0)
    capacitance: float | None = key("A capacitor in series, or none.", unit="F", gt=0, default=None)


class FaultSection(Section):
    """One fault in the circuit."""

    kind: Literal["ground_leak", "shorted_turn", "open_capacitor", "shorted_capacitor"] = key(
        "The fault: of a magnet for the first two, of a bank for the others."
    )
    at: str = key("The faulty part, such as F7 or bank_7.")
    resistance: float | None = key(
        "The resistance of the leak, of the shorted bank, or of the contact that shorts the turn.",
        unit="Ohm",
        gt=0,
        default=None,
    )
    share: float = key("The share of the bank that has failed open.", gt=0, le=1, default=1.0)
    turns: int | None = key("How many turns the magnet has.", ge=2, le=100_000, default=None)
    coupling: float = key(
        "The coupling of the shorted turn to the others.", gt=0, le=1, default=0.95, assumed=True
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needed = {"ground_leak": "resistance", "shorted_capacitor": "resistance"}
        name = (needed | {"shorted_turn": "turns"}).get(self.kind)
        if name and getattr(self, name) is None:
            raise ValueError(f"a {self.kind} needs the key {name}. Give it a value.")
        return self
