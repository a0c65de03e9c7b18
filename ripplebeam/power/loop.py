"""One series loop of a study: its ring, its converters, and the lines that they make."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray
from circuits.measured import Measured
from circuits.ngspice.session import ngspice_problem
from circuits.resonances import Resonance, find_resonances
from circuits.ring import Ring
from circuits.transfer import TransferFunctions, transfer_functions
from powersupply.lines import Imbalance, Lines, line_rms, on_mains, phasor, supply_lines
from powersupply.noise import low_pass
from powersupply.programme import Periodic
from powersupply.ripple import quadrant_means
from ripplebeam.errors import StudyError
from ripplebeam.power.chambers import LoopChamber, build_chamber
from ripplebeam.power.circuit import as_designed, build_loop, loop_sections
from ripplebeam.power.converters import LoopSupplies, build_supplies
from ripplebeam.power.iron import Iron, build_iron, measured_iron, tune_slopes
from ripplebeam.study.loading import as_study
from ripplebeam.study.loop_names import find_loop, loop_name
from ripplebeam.study.model import Study, ideal_sources
from ripplebeam.study.sections.circuit import CircuitSection
from ripplebeam.study.sections.lattice import LatticeSection
from ripplebeam.study.sections.supply import SupplySection, ToneSection

_MODES = "differential", "common"
_NO_LOAD = (
    "The study has no [circuit], so a supply's volts reach no magnet. Add one; or set "
    "supply.enabled = false, and give the ripple as ΔI/I in [noise]."
)


@dataclass(frozen=True, eq=False)
class Rigidity:
    """Of the injected beam, over that of the design's. Finding it may take a run of MAD-X."""

    section: LatticeSection | None
    known: float | None

    @cached_property
    def ratio(self) -> float:
        own = self.section
        if (
            self.known
            or not own
            or not any((own.kinetic_energy, own.particle, own.mass, own.charge))
        ):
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
    chamber: LoopChamber | None
    iron: Iron = field(default=Iron(), kw_only=True)
    # At a moment of a ramp: the current in A, of which ΔI/I then is, and ln of the factor by which
    # saturation moves the circuit's resonances about that moment.
    later_current: float | None = field(default=None, kw_only=True)
    drift: float = field(default=0.0, kw_only=True)
    tones: tuple[ToneSection, ...] = field(default=(), kw_only=True)

    @property
    def programme(self) -> Periodic:
        """The programmed current, in A."""
        return self.source.programme

    @property
    def injection_current(self) -> float:
        """The current at the operating point, in A and with its sign.

        Unless the study chooses that point, it is the programme's start, whose current bends the
        beam that the lattice was written for.
        """
        if self.later_current is not None:
            return self.later_current
        ratio = self.rigidity.ratio if self.source.table.operating_time is None else 1
        return float(self.iron.current(float(self.programme.at(self.source.time)), ratio))

    @property
    def injection_ratio(self) -> float:
        """The current for the injected beam, over that for the beam of the lattice's design."""
        first = float(self.programme.at(0.0))
        if not (self.iron.curve and first):
            return self.rigidity.ratio
        return float(self.iron.current(first, self.rigidity.ratio)) / first

    @cached_property
    def response(self) -> float:
        """d ln B / d ln I at the operating point."""
        return float(self.iron.response(self.injection_current)) if self.iron.key else 1.0

    @property
    def positions(self) -> tuple[str, ...]:
        """The names of its magnets, cell by cell."""
        return self.ring.positions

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
        """The loop with other faults, tolerances or cures, on the same converters."""
        table = self.table.model_copy(update=values)
        share = float(self.iron.inductance(self.injection_current)) if self.iron.curve else None
        return replace(self, table=table, ring=build_loop(table, self.ring.title, share))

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
        """The regulated supplies' voltages, whether or not the study lets them reach the beam."""
        supply = self.source.table
        own = self.source.lines
        lines = self._on_each_supply(*own, self.source.lead_share * own.differential)
        if listed := supply.lines:
            frequency = np.array([on_mains(x.frequency, supply.line_frequency) for x in listed])
            peaks = np.array([(x.differential, x.common, x.lead) for x in listed])
            phases = np.array([phasor(1, x.phase) for x in listed])
            lines += self._on_each_supply(frequency, *(peaks.T * phases))
        for tone in self.tones:
            if tone.volts:
                frequency = np.array([on_mains(tone.frequency, supply.line_frequency)])
                volts = np.full((1, self.table.supplies), phasor(tone.volts, tone.phase))
                lines += Lines(frequency, volts, 0 * volts)
        return lines

    def _on_each_supply(
        self,
        frequency: FloatArray,
        differential: ComplexArray,
        common: ComplexArray,
        lead: ComplexArray,
    ) -> Lines:
        regulated = differential * self.source.rejection(frequency)
        lines = supply_lines(frequency, regulated, lead, self.imbalances)
        return replace(lines, common=lines.common + common[:, None])

    def solve(self, frequency: FloatArray) -> TransferFunctions:
        """Within `drift` of a resonance, a line has that one's currents if they are larger."""
        table = self.table
        transfer = transfer_functions(self.ring, frequency, table.engine, table.time_limit)
        if not (self.drift and self.resonances):
            return transfer
        peaks = self._at_resonances
        for k, peak in enumerate(peaks.frequency):
            if (near := np.abs(np.log(frequency / peak)) <= self.drift).any():
                there = {mode: near[:, None, None] * getattr(peaks, mode)[k] for mode in _MODES}
                transfer = larger(transfer, replace(transfer, **there))
        return transfer

    @cached_property
    def resonances(self) -> list[Resonance]:
        return find_resonances(self.ring, *self.band, least_q=1.0)

    @cached_property
    def _at_resonances(self) -> TransferFunctions:
        return transfer_functions(
            self.ring, np.unique([x.frequency for x in self.resonances]), "skrf"
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user would not expect of its parts and its supplies."""
        return (*self.ring.notes, *self.source.notes)

    def engine_notes(self, transfer: TransferFunctions) -> tuple[str, ...]:
        """What to tell a user whose ngspice failed or is absent."""
        chosen = self.table.engine == "auto" and transfer.engine == "skrf"
        problem = chosen and (transfer.failure or ngspice_problem())
        return (f"The circuit was solved with scikit-rf, since {problem}.",) if problem else ()

    def shielding(self, frequency: ArrayLike) -> ComplexArray:
        """ΔB/B of the magnets' main multipole over their ΔI/I, at frequencies in Hz."""
        gain = self.response * low_pass(frequency, self.table.field_cutoff)
        return gain * self.chamber.gain(frequency) if self.chamber else gain

    def fields(self, transfer: TransferFunctions) -> tuple[ComplexArray, ComplexArray]:
        """From volts to the field: its ΔI/I (f, magnets, supplies) for 1 V of V_DM, and of V_CM."""
        currents = transfer.differential, transfer.common
        if self.table.same_in_quadrant:
            quadrant = np.array(self.ring.quadrant)
            means = quadrant_means(quadrant).T[quadrant]
            currents = means @ transfer.differential, means @ transfer.common
        gain = self.shielding(transfer.frequency)[:, None, None] / self.injection_current
        return gain * currents[0], gain * currents[1]

    def filtered(self) -> "Filtered":
        """The lines after the circuit."""
        if not len(self.lines.frequency):
            return replace(Filtered.silent(self.ring), notes=self.notes)
        return self.driven(self.lines, self.solve(self.lines.frequency))

    def driven(self, lines: Lines, transfer: TransferFunctions) -> "Filtered":
        """Any lines after the circuit, which `transfer` is at their frequencies."""
        differential, common = self.fields(transfer)
        parts = differential * lines.differential[:, None], common * lines.common[:, None]
        return Filtered(
            lines,
            parts[0].sum(axis=2),
            parts[1].sum(axis=2),
            transfer.terminal_voltage(lines.differential, lines.common),
            transfer.engine,
            (*self.engine_notes(transfer), *self.notes),
            parts[0] + parts[1],
        )


@dataclass(frozen=True, eq=False)
class IdealLoop(Loop):
    """In a study with no circuit: a current source with one position, and no volts."""

    position: str

    @property
    def positions(self) -> tuple[str, ...]:
        return (self.position,)

    @property
    def band(self) -> tuple[float, float]:
        """Below any that a study can ask for, since no response to volts is known."""
        return 1e-6, 2e-6

    def solve(self, frequency: FloatArray) -> TransferFunctions:
        raise StudyError(_NO_LOAD)


@dataclass(frozen=True, eq=False)
class Filtered:
    """A loop's lines, the peak ΔI/I (f, magnets) of each mode, and V₊G, V₋G (f, 2, supplies)."""

    lines: Lines
    differential: ComplexArray
    common: ComplexArray
    terminals: ComplexArray
    engine: str | None
    notes: tuple[str, ...] = ()
    by_supply: ComplexArray | None = None  # (f, magnets, supplies) of both modes together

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


def larger(one: TransferFunctions, other: TransferFunctions) -> TransferFunctions:
    """At each frequency and in each mode, with the currents of the one that has more."""
    modes: dict[str, Any] = {}
    for mode in _MODES:
        both = getattr(one, mode), getattr(other, mode)
        sizes = (np.linalg.norm(x, axis=(1, 2), keepdims=True) for x in both)
        modes[mode] = np.where(np.greater_equal(*sizes), *both)
    return replace(one, **modes)


def build_loops(study: Study, rigidity_ratio: float | None = None) -> tuple[Loop, ...]:
    """The main loop, then each family's. Nothing is solved yet.

    `rigidity_ratio` is the ring's, for a caller that has built it already.
    """
    if not study.has("circuit"):
        return ()
    rigidity = _rigidity(study, rigidity_ratio)
    loops = []
    for name, table in loop_sections(study.circuit).items():
        title = ", ".join(filter(None, (study.title, name)))
        ring, plain = build_loop(table, title), as_designed(table)
        designed = ring if plain == table else build_loop(plain, title)
        source = build_supplies(study.supply, name, table, designed)
        chamber, iron = build_chamber(study.chamber, name), build_iron(table.excitation, name)
        loop = Loop(name, table, ring, source, rigidity, chamber, iron=iron)
        loops.append(loop.changed() if iron.curve else loop)
    if is_measured(study) and study.has("lattice"):
        slopes = tune_slopes(study, [name for loop in loops for name in loop.positions])
        by_loop = np.split(slopes, np.cumsum([len(loop.positions) for loop in loops]))
        for k, loop in enumerate(loops):
            if (given := loop.table.excitation) and given.tune_per_ampere:
                known = given, loop.injection_current, by_loop[k].sum(axis=0)
                loops[k] = replace(loop, iron=measured_iron(loop.iron.key, *known))
    return _with_tones(study, loops)


def is_measured(study: Study) -> bool:
    """Whether any loop has a measured tune change, so that its field depends on the ring."""
    tables = study.circuit, *study.circuit.families.values()
    return any(table.excitation and table.excitation.tune_per_ampere for table in tables)


def feeding_loops(study: Study, rigidity_ratio: float | None = None) -> tuple[Loop, ...]:
    """What feeds the magnets: the circuit's loops, if the study has a circuit.

    Else each position that lattice.wiring names is an ideal source, or one feeds all bends.
    """
    if loops := build_loops(study, rigidity_ratio):
        return loops
    rigidity = _rigidity(study, rigidity_ratio)
    names = ideal_sources(study)
    tables = [study.supply.of_family(name) for name in ("", *names[1:])]
    if study.supply.enabled and any(x.has_converter or x.lines or x.has_noise for x in tables):
        raise StudyError(_NO_LOAD)
    ring = build_loop(study.circuit, study.title)
    source = build_supplies(SupplySection(model="listed"), "", study.circuit, ring)
    ideal = [
        IdealLoop(x, study.circuit, ring, source, rigidity, build_chamber(study.chamber, x), name)
        for x, name in zip(("", *names[1:]), names, strict=True)
    ]
    return _with_tones(study, ideal)


def takes_volts(study: Study) -> bool:
    """Whether a tone can be given in volts. A capture stands in for the modelled voltages."""
    return study.has("circuit") and study.supply.enabled and not study.replay


def _with_tones(study: Study, loops: Sequence[Loop]) -> tuple[Loop, ...]:
    tones = study.supply.tones
    for number, tone in enumerate(tones, 1):
        find_loop(study, tone.family, [x.name for x in loops], f"supply.tones.{number}: the study")
        if tone.volts and (study.replay or not study.has("circuit")):
            raise StudyError(
                f"supply.tones.{number}.volts reach no magnet with no [circuit], or beside a "
                "[[replay]]. Give the tone's current."
            )
    return tuple(
        replace(loop, tones=tuple(x for x in tones if loop_name(study, x.family) == loop.name))
        for loop in loops
    )


def _rigidity(study: Study, ratio: float | None) -> Rigidity:
    return Rigidity(study.lattice if study.has("lattice") else None, ratio)


def choose_loop(study: Study, family: str) -> Loop:
    study = as_study(study, command="circuit")
    loops = {loop.name: loop for loop in build_loops(study)}
    return loops[find_loop(study, family, loops, "The circuit")]
