"""From a study's [circuit] to the ring that the `circuits` package solves."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import numpy as np

from circuits import faults
from circuits.cell import Bank, Cable, Cell, Magnet, Model
from circuits.measured import Measured
from circuits.parts import GROUND, optional
from circuits.ring import Ring
from circuits.subcircuit import read_subcircuit
from circuits.supply import CommonModeFilter, OutputFilter, Supply
from circuits.tolerance import Tolerance
from circuits.winding import Secondary, Winding
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.base import Section
from ripplebeam.study.sections.circuit import CircuitSection, CureSection
from ripplebeam.study.sections.components import CableSection, FaultSection, WindingSection

_Table = TypeVar("_Table", bound=Section)
_FILES = {"subcircuit", "measured"}


def loop_sections(circuit: CircuitSection) -> dict[str, CircuitSection]:
    """Each series loop as a circuit of its own: the main one under "", then the families."""
    loops = {"": circuit.model_copy(update={"families": {}})}
    for name, family in circuit.families.items():
        values = {"cells": family.cells, "supplies": family.supplies, "magnet": family.magnet}
        values |= {"magnets": (name,), "dc_current": family.current, "ac_current": 0.0}
        plain: dict[str, Any] = dict.fromkeys(("choke", "bank", "secondary", "cable"))
        loops[name] = loops[""].model_copy(update=values | plain)

    names = {name: _part_names(loop, main=not name) for name, loop in loops.items()}
    known = [part for parts in names.values() for part in parts]
    last = ", ".join(dict.fromkeys(known[-1:] + names[""][-1:]))
    hint = f"Parts have names such as {', '.join(known[:3])} and {last}."
    for pattern in circuit.parts:
        if not _matching(pattern, known):
            raise StudyError(f"circuit.parts: no part is named {pattern}. {hint}")
    for fault in circuit.faults:
        if fault.at.lower() not in map(str.lower, known):
            raise StudyError(f"circuit.faults: no part is named {fault.at}. {hint}")
    for name, loop in loops.items():
        parts = {x: part for x, part in circuit.parts.items() if _matching(x, names[name])}
        own = tuple(fault for fault in circuit.faults if _matching(fault.at, names[name]))
        loops[name] = loop.model_copy(update={"parts": parts, "faults": own})
    return loops


def as_designed(circuit: CircuitSection) -> CircuitSection:
    """Without faults, drawn errors or cures."""
    tolerance = circuit.tolerance.model_copy(update={"seed": None})
    return circuit.model_copy(update={"faults": (), "cure": CureSection(), "tolerance": tolerance})


def build_loop(circuit: CircuitSection, title: str = "") -> Ring:
    """One of `loop_sections`, with its drawn errors, its faults and its cures."""
    model = functools.cache(_model)
    cells = tuple(_cell(circuit, number, model) for number in range(1, circuit.cells + 1))
    coils = circuit.cure.coil_coupling if circuit.cure.symmetric_cabling else None
    ring = Ring(cells, (_supply(circuit),) * circuit.supplies, coils, title or "ring")
    if circuit.tolerance.seed is not None:
        widths = Tolerance(**circuit.tolerance.model_dump(exclude={"samples", "seed"}))
        ring = widths.draw(ring, np.random.default_rng(circuit.tolerance.seed))
    for fault in circuit.faults:
        ring = _with_fault(ring, fault)
    return ring


def _part_names(circuit: CircuitSection, main: bool) -> list[str]:
    others = {"choke_": circuit.choke, "bank_": circuit.bank, "cable_": main}
    stems = [*circuit.magnets, *(stem for stem, present in others.items() if present)]
    return [f"{stem}{number}" for number in range(1, circuit.cells + 1) for stem in stems]


def _matching(pattern: str, names: list[str]) -> list[str]:
    """The names that fit. A pattern reaches chokes, banks or cables only by spelling them out."""
    stem = pattern.lower().partition("_")[0]
    kinds = ("choke", "bank", "cable")
    return [
        name
        for name in names
        if fnmatchcase(name.lower(), pattern.lower())
        and ((kind := name.partition("_")[0]) not in kinds or stem.startswith(kind))
    ]


def _own(circuit: CircuitSection, name: str, table: _Table) -> _Table:
    """The table with the values of every entry of `parts` that names this part. The last wins."""
    for pattern, part in circuit.parts.items():
        if not _matching(pattern, [name]):
            continue
        values = {key: value for key, value in part if value is not None}
        if unknown := values.keys() - type(table).model_fields.keys():
            raise StudyError(f"circuit.parts.{pattern}: {name} has no {min(unknown)}. Remove it.")
        files = values.keys() & _FILES
        from_file = files or any(getattr(table, key, None) for key in _FILES)
        idle = values.keys() - _FILES - {"ground_capacitance"}
        if from_file and (idle or len(files) > 1):
            raise StudyError(
                f"circuit.parts.{pattern}: {name} comes from a file, so its {min(idle or files)} "
                "would have no effect. Remove it, or change the file."
            )
        table = table.model_copy(update=(dict.fromkeys(_FILES) if files else {}) | values)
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


def _model(table: WindingSection, kind: str) -> Model:
    if table.measured:
        from circuits.instruments import read_network

        return Measured(read_network(table.measured), table.ground_capacitance)
    if table.subcircuit:
        block = read_subcircuit(table.subcircuit, kind)
        if len(block.pins) != 2:
            raise StudyError(
                f"{table.subcircuit}: the subcircuit has {len(block.pins)} pins, and a {kind} "
                "needs two. Use node 0 for the ground."
            )
        half = table.ground_capacitance / 2
        ends = [x for pin in block.pins for x in optional(f"Cend_{pin}", pin, GROUND, half)]
        return replace(block, parts=(*block.parts, *ends))
    values = table.model_dump(exclude=_FILES)
    values["eddy_resistance"] = table.eddy_resistance or math.inf
    values["eddy_ladder"] = tuple((x.resistance, x.inductance) for x in table.eddy_ladder)
    return Winding(**values)


def _supply(circuit: CircuitSection) -> Supply:
    table, stray, cure = circuit.filter, circuit.stray, circuit.cure
    output = None
    if table and table.subcircuit:
        output = read_subcircuit(table.subcircuit, "filter")
    return Supply(
        filter=output or (OutputFilter(**table.model_dump(exclude=_FILES)) if table else None),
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
    stem = fault.at.rstrip("0123456789")
    index = int(fault.at[len(stem) :]) - 1
    cell, resistance = ring.cells[index], fault.resistance or 0.0
    names = [magnet.name.lower() for magnet in cell.magnets]
    of_bank = fault.kind.endswith("capacitor")
    if of_bank and stem.lower() == "bank_" and cell.bank:
        if fault.kind == "open_capacitor":
            bank = faults.open_capacitor(cell.bank, fault.share)
        else:
            bank = faults.shorted_capacitor(cell.bank, resistance)
        cell = replace(cell, bank=bank)
    elif not of_bank and stem.lower() in names:
        magnets, k = list(cell.magnets), names.index(stem.lower())
        if fault.kind == "shorted_turn" and fault.turns:
            magnets[k] = faults.shorted_turn(magnets[k], fault.turns, fault.coupling, resistance)
        else:
            magnets[k] = faults.ground_leak(magnets[k], resistance)
        cell = replace(cell, magnets=tuple(magnets))
    else:
        example = "a sound bank, such as bank_1" if of_bank else f"a magnet: {ring.positions[0]}"
        raise StudyError(f"circuit.faults: a {fault.kind} cannot be at {fault.at}. Name {example}.")
    return replace(ring, cells=(*ring.cells[:index], cell, *ring.cells[index + 1 :]))
