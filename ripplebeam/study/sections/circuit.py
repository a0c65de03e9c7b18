"""The power circuit: its layout, its cures, and how it is analysed."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ripplebeam.study.sections.base import NONE, Lacking, Section, key
from ripplebeam.study.sections.components import (
    BankSection,
    CableSection,
    EarthSection,
    FaultSection,
    FilterSection,
    PartSection,
    SecondarySection,
    StraySection,
    WindingSection,
)

SAME = "same"  # as in the main loop
Share = Annotated[float, Field(ge=0, le=1)]
_MAGNET_NAME = re.compile(r"[A-Za-z]([A-Za-z0-9_]{0,30}[A-Za-z_])?")
_RESERVED = ("choke", "bank", "cable", "supply", "damping", "leak", "bus", "port", "gnd")


class ExcitationPoint(Section):
    """One point of an excitation curve."""

    current: float = key("The current.", unit="A", ge=0, le=1e7)
    field: float = key("The field then, or any number in proportion to it.", unit="T", ge=0)


class ExcitationSection(Section):
    """How the field of a loop's magnets follows their current, where the iron saturates. With a
    curve, the magnets' inductance is that of its steepest part."""

    points: tuple[ExcitationPoint, ...] = key(
        "The curve as {current, field} points.", default=(), max_length=10_000
    )
    file: Path | None = key("Or a table of the same in a file.", default=None)
    tune_per_ampere: tuple[float, ...] = key(
        "Or the measured change of the tune for 1 A more in the loop: in the plane that it moves "
        "most, or in x and y.",
        default=(),
        max_length=2,
    )
    current: float | None = key(
        "The current at which that was measured. With none, that of injection.",
        unit="A",
        gt=0,
        default=None,
    )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        given = [name for name in ("points", "file", "tune_per_ampere") if getattr(self, name)]
        if not given:
            raise Lacking("points (or file, or tune_per_ampere)")
        if len(given) > 1:
            raise ValueError(f"both {given[0]} and {given[1]} are given. Keep one of them.")
        if self.current and not self.tune_per_ampere:
            raise ValueError("current belongs to tune_per_ampere, and there is none. Remove it.")
        return self


class LoopKeys(Section):
    """How a series loop is wired, by the order of its bus or by a user's netlist, and its iron."""

    netlist: Path | None = key(
        "A SPICE file with the whole circuit, used in place of the cells and their parts.",
        default=None,
    )
    sources: tuple[str, ...] = key(
        "The netlist's V source for each supply's V_DM, by name or pattern.",
        default=(),
        max_length=100,
    )
    common_sources: tuple[str, ...] = key(
        "The netlist's V source that lifts each supply against ground, by V_CM / 2.", default=()
    )
    terminals: tuple[str | int, ...] = key(
        "The netlist's positive and negative node of each supply, after its filter. By default "
        "they are those of its source.",
        default=(),
    )
    fields: tuple[str, ...] = key(
        "The netlist's inductors, V sources or subcircuits whose currents make the magnets' "
        'fields, by name or pattern: "XMB*".',
        default=(),
    )
    bus_order: Literal["series", "out_and_return"] | tuple[int, ...] = key(
        "How the current meets the cells: as they are numbered; out through every other one and "
        "back through the rest; or as a list of their numbers.",
        default="series",
    )
    excitation: ExcitationSection | None = key(
        "The magnets' saturation. With none, the field is in proportion to the current.",
        default=None,
    )

    @model_validator(mode="before")
    @classmethod
    def _a_netlist_needs_no_cells(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("netlist") not in (None, NONE):
            return {"cells": 1, "magnet": None} | values
        return values

    @model_validator(mode="after")
    def _one_wiring(self) -> Self:
        named = [
            x for x in ("sources", "common_sources", "terminals", "fields") if getattr(self, x)
        ]
        if self.netlist and self.bus_order != "series":
            raise ValueError("a netlist has its own wiring. Remove bus_order.")
        if named and not self.netlist:
            raise ValueError(f"{named[0]} names parts of a netlist, and there is none. Give one.")
        return self


class FamilySection(LoopKeys):
    """A further DC string with supplies of its own, such as a family of quadrupoles."""

    cells: int = key("How many magnets are in series.", ge=1, le=10_000)
    supplies: int = key("How many supplies are in the loop.", ge=1, le=100, default=1)
    current: float = key(
        "The current at injection, or 0 if a programme gives it.", unit="A", ge=0, default=0.0
    )
    magnet: WindingSection | None = key("The family's magnet. A netlist needs none.")
    filter: FilterSection | Literal["same"] | None = key(
        "Its supplies' output filter: a table like circuit.filter, the same as that, or none.",
        default=SAME,
    )
    stray: StraySection | Literal["same"] | None = key(
        "Their path to ground: a table like circuit.stray, the same as that, or none.", default=SAME
    )


class ToleranceSection(Section):
    """How far each part may lie from its value. Errors are uniform within ± these fractions."""

    inductance: float = key(
        "The tolerance of a winding's inductance.", ge=0, lt=1, default=0.0, assumed=True
    )
    resistance: float = key(
        "The tolerance of a winding's resistances.", ge=0, lt=1, default=0.0, assumed=True
    )
    capacitance: float = key(
        "The tolerance of a winding's capacitances.", ge=0, lt=1, default=0.0, assumed=True
    )
    bank: float = key("The tolerance of a bank.", ge=0, lt=1, default=0.0, assumed=True)
    samples: int = key(
        "How many rings `circuit` draws for its Monte Carlo.", ge=0, le=10_000, default=0
    )
    seed: int | None = key(
        "With a seed, every command uses the ring drawn from it, and not the nominal one.",
        ge=0,
        default=None,
    )


class CureSection(Section):
    """Cures for ripple. `circuit` compares the ring with and without them."""

    damping_resistance: float | None = key(
        "A resistor across each magnet, or none.", unit="Ohm", gt=0, default=None
    )
    common_mode_inductance: float = key(
        "A common-mode choke at each supply: the inductance of each lead.",
        unit="H",
        ge=0,
        default=0.0,
    )
    common_mode_coupling: float = key(
        "The coupling of that choke's two windings.", gt=0, lt=1, default=0.999
    )
    common_mode_capacitance: float = key(
        "Capacitors to ground after that choke: the sum over both leads.",
        unit="F",
        ge=0,
        default=0.0,
    )
    common_mode_resistance: float = key(
        "The resistance between those capacitors and ground.", unit="Ohm", ge=0, default=0.0
    )
    rebalance_amplitude: tuple[Share, ...] = key(
        "The share of each supply's amplitude mismatch that is removed.",
        default=(0.0,),
        min_length=1,
    )
    rebalance_lag: tuple[Share, ...] = key(
        "The share of each supply's lag that is removed.", default=(0.0,), min_length=1
    )
    symmetric_cabling: bool = key(
        "Whether a string runs out through one coil of each magnet and back through the other.",
        default=False,
    )
    coil_coupling: float = key(
        "The coupling of a magnet's two coils, for symmetric cabling.", ge=0, lt=1, default=0.9
    )
    max_current_error: float = key(
        "The error in the alternating current that --find-damping may accept.",
        gt=0,
        le=0.5,
        default=0.01,
    )


class SweepSection(Section):
    """The band in which resonances are sought and the response is drawn."""

    start: float = key("The lowest frequency.", unit="Hz", ge=1e-3, default=1.0)
    stop: float = key("The highest frequency.", unit="Hz", le=1e8, default=1e5)
    points_per_decade: int = key(
        "The grid's density, before it is refined at each resonance.", ge=10, le=10_000, default=200
    )
    least_q: float = key("The lowest Q that counts as a resonance.", ge=1, default=2.0)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.stop < 2 * self.start:
            raise ValueError("the band is less than an octave. Raise stop, or lower start.")
        return self


class CircuitSection(LoopKeys):
    """The magnets' power circuit: supplies and strings of cells in one series loop."""

    cells: int = key("How many cells are in the loop. A netlist needs none.", ge=1, le=10_000)
    supplies: int = key("How many supplies are spaced round the loop.", ge=1, le=100, default=1)
    magnets: tuple[str, ...] = key(
        "The names of a cell's magnets. A position is a name with its cell's number: F7.",
        default=("M",),
        min_length=1,
        max_length=16,
    )
    dc_current: float = key(
        "The mean of the programmed current, or 0 if a programme gives it.",
        unit="A",
        ge=0,
        default=0.0,
    )
    ac_current: float = key(
        "The amplitude of the programmed current. Injection is at its lowest.",
        unit="A",
        ge=0,
        default=0.0,
    )
    frequency: float = key(
        "The frequency of the programmed current. A steady one needs none.",
        unit="Hz",
        ge=0,
        default=0.0,
    )
    engine: Literal["auto", "ngspice", "skrf"] = key(
        "The circuit solver. With auto, it is ngspice where that is installed.", default="auto"
    )
    time_limit: float = key(
        "How long one ngspice run may take.", unit="s", gt=0, le=86_400, default=300.0
    )
    include_folder: Path | None = key(
        "A folder from which SPICE files may .include others, besides their own.", default=None
    )
    dialect: Literal["auto", "ltspice", "ngspice"] = key(
        "Whose reading of the SPICE files holds where the two differ. With auto, each file's own "
        "marks tell.",
        default="auto",
    )
    field_cutoff: float | None = key(
        "The corner of a first-order low pass from current to field, or none.",
        unit="Hz",
        gt=0,
        default=None,
    )
    same_in_quadrant: bool = key(
        "Whether each magnet takes the mean ripple of its supply's string, and not its own.",
        default=False,
    )

    magnet: WindingSection | None = key("Each magnet. A netlist needs none.")
    choke: WindingSection | None = key("Each cell's choke, or none.", default=None)
    bank: BankSection | None = key("Each cell's capacitor bank, or none.", default=None)
    secondary: SecondarySection | None = key("A second winding on each choke.", default=None)
    cable: CableSection | None = key("Each cell's bus or cable, or none.", default=None)
    filter: FilterSection | None = key("Each supply's output filter, or none.", default=None)
    stray: StraySection = StraySection()
    parts: dict[str, PartSection] = key(
        'Other values for some parts, by name or pattern: F7, "D*", choke_3, bank_3, cable_12.',
        default={},
    )
    earths: tuple[EarthSection, ...] = key("The earthing points.", default=(), max_length=1000)
    faults: tuple[FaultSection, ...] = key("Faults in single parts.", default=())
    families: dict[str, FamilySection] = key(
        "Further strings with supplies of their own, by the name of their magnets.",
        default={},
    )
    tolerance: ToleranceSection = ToleranceSection()
    cure: CureSection = CureSection()
    sweep: SweepSection = SweepSection()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ac_current and not self.frequency:
            raise ValueError("ac_current has no frequency. Give one, or set ac_current = 0.")
        names = [*self.magnets, *self.families]
        for name in names:
            if not _MAGNET_NAME.fullmatch(name) or name.lower().split("_")[0] in _RESERVED:
                raise ValueError(
                    f"{name!r} cannot name a magnet. Use up to 32 letters, digits and _, start "
                    f"with a letter, do not end in a digit, and avoid {', '.join(_RESERVED)}."
                )
        if len({name.lower() for name in names}) < len(names):
            raise ValueError(f"two magnets share a name in {', '.join(names)}. Rename one.")
        loops: list[CircuitSection | FamilySection] = [self, *self.families.values()]
        for loop in loops:
            if not (loop.magnet or loop.netlist):
                raise ValueError("the cells have no magnet. Give one, or a netlist.")
            if loop.supplies > loop.cells and not loop.netlist:
                raise ValueError(
                    f"{loop.supplies} supplies cannot share {loop.cells} cells. Use fewer supplies."
                )
        if self.ac_current and self.ac_current >= self.dc_current:
            raise ValueError(
                "ac_current is not below dc_current, so the current would reach zero. Lower it; "
                "a DC string has ac_current = 0."
            )
        if self.bank and not self.choke:
            raise ValueError('a bank with no choke blocks the DC current. Set bank = "none" too.')
        if self.secondary and not self.choke:
            raise ValueError('there is no choke for the secondary. Set secondary = "none".')
        return self
