"""One series loop of a study: its ring, its rectifiers, and the lines that they make."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.measured import Measured
from circuits.ngspice.session import ngspice_problem
from circuits.ring import Ring
from circuits.transfer import TransferFunctions, transfer_functions
from powersupply.lines import Imbalance, Lines, line_rms, supply_lines
from powersupply.noise import low_pass
from powersupply.programme import BiasedSine, OperatingPoint, operating_point
from powersupply.rectifier import Rectifier
from powersupply.ripple import quadrant_means
from ripplebeam.errors import StudyError
from ripplebeam.power.circuit import as_designed, build_loop, loop_sections
from ripplebeam.study.model import Study
from ripplebeam.study.sections.circuit import CircuitSection
from ripplebeam.study.sections.lattice import LatticeSection
from ripplebeam.study.sections.supply import SupplySection

if TYPE_CHECKING:
    from powersupply.switching import SwitchingRun, SwitchingSupply


@dataclass(frozen=True, eq=False)
class LoopSupplies:
    """A loop's rectifiers, sized for the ring as designed. Faults and cures leave them alone."""

    table: SupplySection
    ring: Ring
    programme: BiasedSine
    time_limit: float

    @cached_property
    def point(self) -> OperatingPoint:
        return operating_point(self.ring, self.programme)

    @cached_property
    def rectifier(self) -> Rectifier:
        table = self.table
        sized = Rectifier.sized(
            self.point, table.line_frequency, table.leakage_reactance, table.headroom
        )
        rectifier = replace(
            sized,
            line_voltage=table.line_voltage or sized.line_voltage,
            unbalance=table.line_unbalance,
            mismatch=table.bridge_mismatch,
            firing_errors=tuple(map(math.radians, table.firing_errors)),
        ).with_reactance(table.leakage_reactance, self.point.current.peak)
        cycle = np.linspace(0, 1 / self.programme.frequency, 100)
        rectifier.firing_angle(self.point.voltage.at(cycle), self.point.current.at(cycle))
        return rectifier

    def analytic(self) -> tuple[FloatArray, ComplexArray]:
        """The frequencies and V_DM of the Fourier series, with the firing angle of injection."""
        orders = np.arange(1, int(self.table.max_frequency / self.table.line_frequency) + 1)
        current = float(self.point.current.at(0))
        angle = float(self.rectifier.firing_angle(self.point.voltage.at(0), current))
        return orders * self.table.line_frequency, self.rectifier.harmonics(orders, angle, current)

    def switching(self) -> "SwitchingSupply":
        from powersupply.switching import SwitchingSupply

        return SwitchingSupply(
            self.rectifier,
            self.ring.lumped(self.programme.frequency).one_string(),
            self.programme,
            self.table.transformer_capacitance,
            self.table.settling_cycles,
        )

    @cached_property
    def transient(self) -> "SwitchingRun":
        return self.switching().run(self.time_limit)

    @cached_property
    def spectrum(self) -> tuple[FloatArray, ComplexArray]:
        """The frequencies and V_DM of the model that the study chose."""
        if self.table.model == "switching":
            return self.transient.lines(self.table.max_frequency)
        if self.table.model == "analytic":
            return self.analytic()
        return np.zeros(0), np.zeros(0, complex)


@dataclass(frozen=True, eq=False)
class Rigidity:
    """Of the injected beam, over that of the design's. Finding it may take a run of MAD-X."""

    section: LatticeSection
    known: float | None

    @cached_property
    def ratio(self) -> float:
        own = self.section
        if self.known or not any((own.kinetic_energy, own.particle, own.mass, own.charge)):
            return self.known or 1.0
        from ripplebeam.ring.build import rigidity_ratio

        return rigidity_ratio(own)


@dataclass(frozen=True, eq=False)
class Loop:
    """The main loop, whose name is empty, or a family's."""

    name: str
    table: CircuitSection
    ring: Ring
    source: LoopSupplies
    rigidity: Rigidity

    @property
    def programme(self) -> BiasedSine:
        """The programmed current, in A."""
        return self.source.programme

    @property
    def injection_current(self) -> float:
        """In A. The programme's lowest current bends the beam that the lattice was written for."""
        return self.programme.trough * self.rigidity.ratio

    @property
    def band(self) -> tuple[float, float]:
        """The sweep's lowest and highest frequency, kept within what any measurement covers."""
        sweep, cells = self.table.sweep, self.ring.cells
        models = {x for cell in cells for x in (cell.choke, *(m.model for m in cell.magnets))}
        spans = [model.span for model in models if isinstance(model, Measured)]
        lows, highs = zip((sweep.start, sweep.stop), *spans, strict=True)
        if min(highs) < 2 * max(lows):
            raise StudyError(
                f"circuit.sweep and the measured networks share less than an octave: the "
                f"measurements cover {spans[0][0]:g} to {spans[0][1]:g} Hz. Move the sweep there."
            )
        return max(lows), min(highs)

    def changed(self, **values: object) -> "Loop":
        """The loop with other faults, tolerances or cures, on the same rectifiers."""
        table = self.table.model_copy(update=values)
        return replace(self, table=table, ring=build_loop(table, self.ring.title))

    @property
    def imbalances(self) -> tuple[Imbalance, ...]:
        supply, cure = self.source.table, self.table.cure
        lists = (supply.amplitude_ratio, supply.lag, cure.rebalance_amplitude, cure.rebalance_lag)
        rows = itertools.islice(
            zip(*map(itertools.cycle, lists), strict=False), self.table.supplies
        )
        return tuple(Imbalance(ratio, lag).rebalanced(*shares) for ratio, lag, *shares in rows)

    @cached_property
    def lines(self) -> Lines:
        """The supplies' voltages, whether or not the study lets them reach the beam."""
        supply = self.source.table
        frequency, volts = self.source.spectrum
        lines = supply_lines(frequency, volts, supply.lead_share * volts, self.imbalances)
        if not supply.lines:
            return lines
        listed = [(x.frequency, x.differential, x.common, x.lead) for x in supply.lines]
        frequency, differential, common, lead = np.array(listed).T
        added = supply_lines(frequency, differential, lead, self.imbalances)
        return lines + replace(added, common=added.common + common[:, None])

    def solve(self, frequency: FloatArray) -> TransferFunctions:
        return transfer_functions(self.ring, frequency, self.table.engine, self.table.time_limit)

    def engine_notes(self, transfer: TransferFunctions) -> tuple[str, ...]:
        """What to tell a user whose ngspice failed or is absent."""
        chosen = self.table.engine == "auto" and transfer.engine == "skrf"
        problem = chosen and (transfer.failure or ngspice_problem())
        return (f"The circuit was solved with scikit-rf, since {problem}.",) if problem else ()

    def relative(self, frequency: FloatArray, current: ComplexArray) -> ComplexArray:
        """The ΔI/I of the field at injection, for amperes (f, magnets, ...)."""
        if self.table.same_in_quadrant:
            quadrant = np.array(self.ring.quadrant)
            current = np.einsum("fm...,mq->fq...", current, quadrant_means(quadrant))[:, quadrant]
        gain = low_pass(frequency, self.table.field_cutoff) / self.injection_current
        return (current.T * gain).T

    def filtered(self) -> "Filtered":
        """The lines after the circuit."""
        if not len(self.lines.frequency):
            return Filtered.silent(self.ring)
        return self.driven(self.lines, self.solve(self.lines.frequency))

    def driven(self, lines: Lines, transfer: TransferFunctions) -> "Filtered":
        """Any lines after the circuit, which `transfer` is at their frequencies."""
        off = np.zeros_like(lines.common)
        return Filtered(
            lines,
            self.relative(lines.frequency, transfer.current(lines.differential, off)),
            self.relative(lines.frequency, transfer.current(off, lines.common)),
            transfer.terminal_voltage(lines.differential, lines.common),
            transfer.engine,
            self.engine_notes(transfer),
        )


@dataclass(frozen=True, eq=False)
class Filtered:
    """A loop's lines, the peak ΔI/I (f, magnets) of each mode, and V₊G, V₋G (f, 2, supplies)."""

    lines: Lines
    differential: ComplexArray
    common: ComplexArray
    terminals: ComplexArray
    engine: str | None
    notes: tuple[str, ...] = ()

    @classmethod
    def silent(cls, ring: Ring) -> "Filtered":
        supplies, nothing = len(ring.supplies), np.zeros((0, len(ring.positions)), complex)
        terminals = np.zeros((0, 2, supplies), complex)
        return cls(Lines.silent(supplies), nothing, nothing, terminals, None)

    @property
    def amplitude(self) -> ComplexArray:
        return self.differential + self.common

    @property
    def worst(self) -> float:
        """The rms ΔI/I of the magnet that has the most."""
        return float(line_rms(self.amplitude).max())


def build_loops(study: Study, rigidity_ratio: float | None = None) -> tuple[Loop, ...]:
    """The main loop, then each family's. Nothing is solved yet.

    `rigidity_ratio` is the ring's, for a caller that has built it already.
    """
    rigidity = Rigidity(study.lattice, rigidity_ratio)
    loops = []
    for name, table in loop_sections(study.circuit).items():
        title = ", ".join(filter(None, (study.title, name)))
        ring, plain = build_loop(table, title), as_designed(table)
        programme = BiasedSine(table.dc_current, -table.ac_current, table.frequency)
        designed = ring if plain == table else build_loop(plain, title)
        source = LoopSupplies(study.supply, designed, programme, table.time_limit)
        loops.append(Loop(name, table, ring, source, rigidity))
    return tuple(loops)


def choose_loop(study: Study, family: str) -> Loop:
    loops = {loop.name.lower(): loop for loop in build_loops(study)}
    if family.lower() not in loops:
        known = ", ".join(study.circuit.families) or "none"
        raise StudyError(
            f"circuit.families has no {family}; it has {known}. Leave out --family for the "
            "main loop."
        )
    return loops[family.lower()]
