"""From a study's [circuit] to the ring that the `circuits` package solves."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import numpy as np

from circuits import faults
from circuits.cell import Bank, Cable, Cell, Magnet, Model
from circuits.earth import Earth
from circuits.excitation import saturated
from circuits.measured import Measured
from circuits.parts import GROUND, optional
from circuits.ring import Ring
from circuits.supply import CommonModeFilter, OutputFilter, Supply
from circuits.tolerance import Tolerance
from circuits.winding import Secondary, Winding
from ripplebeam.errors import StudyError
from ripplebeam.power.spice_files import SpiceFiles, open_circuit
from ripplebeam.study.sections.base import Section
from ripplebeam.study.sections.circuit import SAME, CircuitSection, CureSection, LoopKeys
from ripplebeam.study.sections.components import (
    CableSection,
    FaultSection,
    FilterSection,
    StraySection,
    WindingSection,
)

_Table = TypeVar("_Table", bound=Section)
_FILES = {"subcircuit", "measured"}
_OF_FILE = {"subcircuit_name": "", "pins": (), "parameters": {}, "field": ""}  # with their defaults
_OF_FAMILY = ("cells", "supplies", "magnet")
_KINDS = ("choke", "bank", "cable")


def loop_sections(circuit: CircuitSection) -> dict[str, CircuitSection]:
    """Each series loop as a circuit of its own: the main one under "", then the families."""
    loops = {"": circuit.model_copy(update={"families": {}})}
    for name, family in circuit.families.items():
        values = {key: getattr(family, key) for key in (*LoopKeys.model_fields, *_OF_FAMILY)}
        values |= {"magnets": (name,), "dc_current": family.current, "ac_current": 0.0}
        of_supply = {"filter": family.filter, "stray": family.stray or StraySection()}
        values |= {key: table for key, table in of_supply.items() if table != SAME}
        plain: dict[str, Any] = dict.fromkeys(("choke", "bank", "secondary", "cable"))
        loops[name] = loops[""].model_copy(update=values | plain)

    names = {}
    for name, loop in loops.items():
        if loop.netlist:
            ring = open_circuit(loop)
            counts = {"cells": len(ring.cells), "supplies": len(ring.supplies), "magnets": ("M",)}
            loops[name], names[name] = loop.model_copy(update=counts), list(ring.positions)
        else:
            names[name] = _part_names(loop, main=not name)
    _check_names(circuit, loops, names)
    for name, loop in loops.items():
        parts = {x: part for x, part in circuit.parts.items() if _matching(x, names[name])}
        own = tuple(fault for fault in circuit.faults if _matching(fault.at, names[name]))
        places = _earth_places(name, loop, names[name])
        earths = tuple(
            earth.model_copy(update={"at": places[earth.at.lower()]})
            for earth in circuit.earths
            if earth.at.lower() in places
        )
        loops[name] = loop.model_copy(update={"parts": parts, "faults": own, "earths": earths})
    return loops


def _earth_places(family: str, loop: CircuitSection, names: list[str]) -> dict[str, str]:
    """From a study's name, in lower case, for each magnet and supply of a loop to its ring's."""
    supplies = (f"supply_{k}" for k in range(1, loop.supplies + 1))
    places = {name.lower(): name for name in names if name.partition("_")[0] not in _KINDS}
    return places | {f"{family}.{name}".lower().lstrip("."): name for name in supplies}


def _check_names(
    circuit: CircuitSection, loops: dict[str, CircuitSection], names: dict[str, list[str]]
) -> None:
    known = [part for parts in names.values() for part in parts]
    last = ", ".join(dict.fromkeys(known[-1:] + names[""][-1:]))
    hint = f"Parts have names such as {', '.join(known[:3])} and {last}."
    for twice in (name for name, count in Counter(map(str.upper, known)).items() if count > 1):
        raise StudyError(f"circuit.fields: two loops have a magnet named {twice}. Rename one.")
    for pattern in circuit.parts:
        if not _matching(pattern, known):
            raise StudyError(f"circuit.parts: no part is named {pattern}. {hint}")
        if any(loop.netlist and _matching(pattern, names[name]) for name, loop in loops.items()):
            raise StudyError(f"circuit.parts: {pattern} is in a netlist. Change its values there.")
    for fault in circuit.faults:
        if fault.at.lower() not in map(str.lower, known):
            raise StudyError(f"circuit.faults: no part is named {fault.at}. {hint}")
    places = {x for name, loop in loops.items() for x in _earth_places(name, loop, names[name])}
    for earth in circuit.earths:
        if earth.at.lower() not in places:
            raise StudyError(
                f"circuit.earths: no magnet or supply is named {earth.at}. They have names such "
                f"as {known[0]} and supply_1."
            )


def as_designed(circuit: CircuitSection) -> CircuitSection:
    """Without faults, drawn errors or cures."""
    tolerance = circuit.tolerance.model_copy(update={"seed": None})
    return circuit.model_copy(update={"faults": (), "cure": CureSection(), "tolerance": tolerance})


def build_loop(circuit: CircuitSection, title: str = "", inductance: float | None = None) -> Ring:
    """One of `loop_sections`, with its drawn errors, its faults and its cures. `inductance` is the
    share of theirs that saturation leaves the magnets."""
    ring = _from_netlist(circuit) if circuit.netlist else _from_cells(circuit)
    ring = ring if inductance is None else saturated(ring, inductance)
    earths = tuple(Earth(**dict(earth)) for earth in circuit.earths)
    ring = replace(ring, title=title or "ring", earths=earths)
    if circuit.tolerance.seed is not None:
        widths = Tolerance(**circuit.tolerance.model_dump(exclude={"samples", "seed"}))
        ring = widths.draw(ring, np.random.default_rng(circuit.tolerance.seed))
    for fault in circuit.faults:
        ring = _with_fault(ring, fault)
    return ring


def _from_cells(circuit: CircuitSection) -> Ring:
    files = SpiceFiles(circuit)
    models: dict[tuple[str, str], Model] = {}

    def model(table: WindingSection, kind: str) -> Model:
        if (key := (table.model_dump_json(), kind)) not in models:
            models[key] = _model(table, kind, files)
        return models[key]

    cells = tuple(_cell(circuit, number, model) for number in range(1, circuit.cells + 1))
    coils = circuit.cure.coil_coupling if circuit.cure.symmetric_cabling else None
    supplies = (_supply(circuit, files),) * circuit.supplies
    ring = Ring(cells, supplies, coils, notes=tuple(dict.fromkeys(files.notes)))
    if isinstance(circuit.bus_order, tuple):
        return replace(ring, order=tuple(number - 1 for number in circuit.bus_order))
    return ring.out_and_return() if circuit.bus_order == "out_and_return" else ring


def _from_netlist(circuit: CircuitSection) -> Ring:
    cure, ring = circuit.cure, open_circuit(circuit)
    for key in ("common_mode_inductance", "common_mode_capacitance", "symmetric_cabling"):
        if getattr(cure, key):
            raise StudyError(
                f"circuit.cure.{key} cannot rewire a netlist. Remove it, and put the cure into "
                "the netlist."
            )
    damping = cure.damping_resistance or math.inf
    return ring.with_magnets(lambda magnet: replace(magnet, damping_resistance=damping))


def _part_names(circuit: CircuitSection, main: bool) -> list[str]:
    others = {"choke_": circuit.choke, "bank_": circuit.bank, "cable_": main}
    stems = [*circuit.magnets, *(stem for stem, present in others.items() if present)]
    return [f"{stem}{number}" for number in range(1, circuit.cells + 1) for stem in stems]


def _matching(pattern: str, names: list[str]) -> list[str]:
    """The names that fit. A pattern reaches chokes, banks or cables only by spelling them out."""
    stem = pattern.lower().partition("_")[0]
    return [
        name
        for name in names
        if fnmatchcase(name.lower(), pattern.lower())
        and ((kind := name.partition("_")[0]) not in _KINDS or stem.startswith(kind))
    ]


def _own(circuit: CircuitSection, name: str, table: _Table) -> _Table:
    """The table with the values of every entry of `parts` that names this part. The last wins."""
    for pattern, part in circuit.parts.items():
        if not _matching(pattern, [name]):
            continue
        values = {key: value for key, value in part if value != _OF_FILE.get(key)}
        if unknown := values.keys() - type(table).model_fields.keys():
            raise StudyError(f"circuit.parts.{pattern}: {name} has no {min(unknown)}. Remove it.")
        files = values.keys() & _FILES
        from_file = files or any(getattr(table, key, None) for key in _FILES)
        idle = values.keys() - _FILES - {"ground_capacitance", *_OF_FILE}
        if from_file and (idle or len(files) > 1):
            raise StudyError(
                f"circuit.parts.{pattern}: {name} comes from a file, so its {min(idle or files)} "
                "would have no effect. Remove it, or change the file."
            )
        if "parameters" in values and not files:
            values["parameters"] = dict(table)["parameters"] | values["parameters"]
        table = table.model_copy(
            update=(dict.fromkeys(_FILES) | _OF_FILE if files else {}) | values
        )
    return table


def _cell(circuit: CircuitSection, number: int, model: Callable[..., Model]) -> Cell:
    def winding(name: str, table: WindingSection | None, kind: str) -> Model:
        assert table
        return model(_own(circuit, f"{name}{number}", table), kind)

    damping = circuit.cure.damping_resistance or math.inf
    magnets = (Magnet(x, winding(x, circuit.magnet, "magnet"), damping) for x in circuit.magnets)
    bank = circuit.bank and _own(circuit, f"bank_{number}", circuit.bank)
    cable = _own(circuit, f"cable_{number}", circuit.cable or CableSection())
    has_cable = cable.resistance or cable.inductance or cable.ground_capacitance
    return Cell(
        tuple(magnets),
        winding("choke_", circuit.choke, "choke") if circuit.choke else None,
        Bank(**dict(bank)) if bank else None,
        Cable(**dict(cable)) if has_cable else None,
        Secondary(**dict(circuit.secondary)) if circuit.secondary else None,
    )


def _values(table: WindingSection | FilterSection, kind: str) -> dict[str, Any]:
    """Those of a part that has no subcircuit."""
    if idle := [key for key in _OF_FILE if getattr(table, key, None)]:
        raise StudyError(f"circuit.{kind}: {idle[0]} needs a file in the key subcircuit. Give one.")
    return table.model_dump(exclude={*_FILES, *_OF_FILE})


def _model(table: WindingSection, kind: str, files: SpiceFiles) -> Model:
    if table.measured:
        from circuits.instruments import read_network

        return Measured(read_network(table.measured), table.ground_capacitance)
    if table.subcircuit:
        block = files.winding(table, kind)
        half = table.ground_capacitance / 2
        ends = [x for pin in block.pins for x in optional(f"Cend_{pin}", pin, GROUND, half)]
        return replace(block, parts=(*block.parts, *ends))
    values = _values(table, kind)
    values["eddy_resistance"] = table.eddy_resistance or math.inf
    values["eddy_ladder"] = tuple((x.resistance, x.inductance) for x in table.eddy_ladder)
    return Winding(**values)


def _supply(circuit: CircuitSection, files: SpiceFiles) -> Supply:
    table, stray, cure = circuit.filter, circuit.stray, circuit.cure
    output = None
    if table:
        output = (
            files.filter(table) if table.subcircuit else OutputFilter(**_values(table, "filter"))
        )
    return Supply(
        filter=output,
        ground_capacitance=stray.capacitance,
        ground_resistance=stray.resistance,
        leakage_resistance=stray.leakage_resistance or math.inf,
        common_mode_filter=CommonModeFilter(
            cure.common_mode_inductance,
            cure.common_mode_coupling,
            cure.common_mode_capacitance,
            cure.common_mode_resistance,
        ),
    )


def _with_fault(ring: Ring, fault: FaultSection) -> Ring:
    at, resistance = fault.at.lower(), fault.resistance or 0.0
    of_bank = fault.kind.endswith("capacitor")
    if not of_bank and (position := {x.lower(): x for x in ring.positions}.get(at)):
        if fault.kind == "shorted_turn" and (turns := fault.turns):
            return ring.with_magnet(
                position, lambda x: faults.shorted_turn(x, turns, fault.coupling, resistance)
            )
        return ring.with_magnet(position, lambda magnet: faults.ground_leak(magnet, resistance))
    for k, cell in enumerate(ring.cells):
        if of_bank and cell.bank and at == f"bank_{k + 1}":
            if fault.kind == "open_capacitor":
                bank = faults.open_capacitor(cell.bank, fault.share)
            else:
                bank = faults.shorted_capacitor(cell.bank, resistance)
            cells = (*ring.cells[:k], replace(cell, bank=bank), *ring.cells[k + 1 :])
            return replace(ring, cells=cells)
    example = "a sound bank, such as bank_1" if of_bank else f"a magnet: {ring.positions[0]}"
    raise StudyError(f"circuit.faults: a {fault.kind} cannot be at {fault.at}. Name {example}.")
