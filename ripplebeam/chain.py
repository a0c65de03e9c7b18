"""The links from the supplies to the beam, set up once for all of a study's seeds and cases."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray
from beam.errors import BeamError
from beam.lattice.wiring import Wiring
from beam.pieces import Pieces
from beam.theory.response import Response
from powersupply.passages import Passages
from powersupply.ripple import Ripple
from powersupply.shaped_noise import Gains
from ripplebeam.drive import Drive
from ripplebeam.errors import StudyError
from ripplebeam.power.chambers import field_gains, shielded
from ripplebeam.power.cycle import SupplyCycle
from ripplebeam.power.loop import is_measured
from ripplebeam.power.operating_time import operating_time_notes
from ripplebeam.power.solved import SupplyChain, solve_supply
from ripplebeam.ring.build import Synchrotron, build_ring, wire_ring
from ripplebeam.ring.bunch import Bunch, left_out_of_tracking, prepare_bunch
from ripplebeam.sampling import Sampler
from ripplebeam.study.model import Study, ideal_sources
from ripplebeam.terminal.progress import Progress

_T = TypeVar("_T")
_STEERS = 1e-6  # √m for a unit of ΔI/I: less is rounding
_CIRCUIT = {"circuit", "supply", "chamber", "replay"}  # the tables that its solution depends on


@dataclass(frozen=True, eq=False)
class Chain:
    """A study's solved supplies, its ring and its beam. `wiring` joins the first two."""

    study: Study
    supply: SupplyChain
    ring: Synchrotron
    wiring: Wiring
    bunch: Bunch
    made: dict[tuple[str, str], Any]  # what this chain shares with those of other studies

    def shared(self, name: str, tables: set[str], make: Callable[[], _T]) -> _T:
        """What `make` gave for the first chain with the same wiring and these tables."""
        return _once(self.made, f"{name} {self.wiring.magnets}", self.study, tables, make)

    def response(self) -> Response:
        """Of linear theory, worked out on first use."""
        arguments = self.wiring.magnets, self.study.tracking.gradient_only, self.at_passage
        make = partial(Response, self.bunch.rf.at_injection, *arguments)
        return self.shared(f"response {arguments[1:]}", {"lattice", "rf"}, make)

    @property
    def notes(self) -> tuple[str, ...]:
        cycle = self._supply_cycle
        on_ramp = (*cycle.unfollowed, *cycle.departures().values(), *cycle.notes) if cycle else ()
        return (
            *self.machine_notes,
            *on_ramp,
            *self._unfit_model(),
            *left_out_of_tracking(self.bunch),
        )

    @property
    def machine_notes(self) -> tuple[str, ...]:
        """For an analysis that chooses its own model of space charge."""
        return (*self.supply.notes, *self.ring.notes, *self.wiring.notes, *self.bunch.notes)

    def _unfit_model(self) -> list[str]:
        study, source = self.study, self.supply.source
        if not (flaw := self.bunch.damps_the_centroid()) or "both" not in study.cases:
            return []
        ripples = source.amplitude.any(axis=0) | (source.noise_rms > 0)
        steers = np.abs(self.response().dipole_weights).max(axis=1) > _STEERS
        if not (study.beam.intensity and (steers & ripples[list(self.wiring.columns)]).any()):
            return []
        return [f"This ripple moves the beam's centroid, and {flaw}"]

    @property
    def at_passage(self) -> bool:
        return self.study.tracking.ripple_sampling == "passage"

    @cached_property
    def sampler(self) -> Sampler:
        source, factors = self.supply.source, None
        if cycle := self._supply_cycle:
            source = cycle.ripple_source() if cycle.changes else source
            has_curves = any(loop.iron.curve for loop in self.supply.loops)
            factors = cycle.factors() if has_curves or self.bunch.rf.trims else None
        return Sampler.of(source, self.bunch, self.wiring, self.gains, factors)

    def strengths(self, times: FloatArray) -> FloatArray:
        """(times, wired magnets): the main multipole of each on the ramp, over its first."""
        if not (trims := self.bunch.rf.trims):
            return np.ones((len(times), len(self.wiring.magnets)))
        try:
            return trims.shares(self.bunch.lattice, self.wiring.magnets, times)
        except BeamError as error:
            raise StudyError(f"rf.ramp.tunes: {error}") from None

    def loop_strengths(self, times: FloatArray) -> FloatArray:
        """(times, loops): the mean of `strengths` over each loop's magnets."""
        columns = np.array(self.wiring.columns)
        feeds = np.array([(x.start <= columns) & (columns < x.stop) for x, _ in self.supply.places])
        return 1 + (self.strengths(times) - 1) @ feeds.T / np.maximum(feeds.sum(axis=1), 1)

    def supply_cycle(self, end: float) -> SupplyCycle:
        """For a study with a ramp: its supplies from injection to the time `end`, in s."""
        trims = self.bunch.rf.trims
        trimmed = (trims.times, self.loop_strengths(trims.times)) if trims else None
        return SupplyCycle(self.study, self.supply, self.bunch.acceleration.ramp, end, trimmed)

    @cached_property
    def _supply_cycle(self) -> SupplyCycle | None:
        """Over the turns that are tracked, if the study has a ramp."""
        study, rf = self.study, self.bunch.rf
        if not study.rf.ramp.enabled:
            return None
        make = partial(self.supply_cycle, float(rf.clock[study.tracking.turns][0]))
        return self.shared("supply cycle", {*_CIRCUIT, "noise", "lattice", "rf", "tracking"}, make)

    @cached_property
    def passages(self) -> Passages:
        """When the beam meets each wired magnet, on all turns at once."""
        return self.sampler.passages(0, self.sampler.turns)

    @cached_property
    def gains(self) -> Gains | None:
        """Of the wired fields over their positions', where a chamber tells multipoles apart."""
        return field_gains(self.wiring, self.supply.chambers)

    def wired(self, frequency: ArrayLike, amplitude: np.ndarray) -> np.ndarray:
        """From lines (f, ..., positions) at frequencies in Hz, ΔB/B (f, ..., wired magnets)."""
        wired = self.wiring.per_magnet(amplitude)
        if not self.gains:
            return wired
        gains = self.gains(np.asarray(frequency, float))
        return wired * np.expand_dims(gains, tuple(range(1, wired.ndim - 1)))

    def ripple(self, seed: int, turns: int | None = None) -> Ripple:
        """ΔI/I at the start of each of the study's turns, or of its first so many."""
        return self.sampler.draw(seed, turns)

    def ripple_table(self, seed: int, gain: float = 1.0) -> Pieces:
        """ΔI/I (turns, wired magnets) as the bunch's centre meets it."""
        return self.sampler.table(seed, gain)

    def ripple_options(self, seed: int, gain: float, drive: Drive | None) -> dict[str, Any]:
        """The arguments that give a tracker this ripple."""
        return self.sampler.tracker_options(seed, gain, drive)

    def arrays(self) -> dict[str, Any]:
        """What the report shows of each link, with the first seed's ripple."""
        from ripplebeam.power.arrays import SHOWN_SAMPLES, supply_arrays
        from ripplebeam.ring.arrays import ring_arrays

        start = self.ripple(self.study.seed, SHOWN_SAMPLES)
        return {
            "supply": supply_arrays(self.study, self.supply, start),
            "ring": ring_arrays(self.ring, self.wiring),
            "beam": self.bunch.arrays(),
            "notes": np.array(self.notes, str),
            "layout_keys": np.array(self.ring.layout_keys, str),
        }

    def write_netlists(self, folder: Path) -> None:
        from ripplebeam.power.netlists import netlists

        folder.mkdir()
        for name, text in netlists(self.study).items():
            (folder / name).write_text(text, encoding="utf-8")


class Chains:
    """Sets up chains. Studies that agree in a link's tables share that link."""

    def __init__(self, progress: Progress, memory: float = math.inf) -> None:
        self._progress, self._memory = progress, memory
        self._made: dict[tuple[str, str], Any] = {}

    def __call__(self, study: Study) -> Chain:
        return _once(self._made, "chain", study, None, lambda: self._build(study))

    def _build(self, study: Study) -> Chain:
        if not self._made:
            self._progress.stage("Setting up the ring, the beam and the circuit")
        ring = _once(
            self._made, "ring", study, {"lattice"}, lambda: build_ring(study, memory=self._memory)
        )
        bunch = prepare_bunch(study, ring.lattice, ring.optics)
        supply = self._supply(study, ring.rigidity_ratio)
        notes = operating_time_notes(study, supply.loops, ring.lattice.reference)
        supply = replace(supply, notes=(*notes, *supply.notes)) if notes else supply
        wire = partial(wire_ring, study, ring, supply.positions)
        wiring = _once(self._made, f"wiring {supply.positions}", study, {"lattice"}, wire)
        wiring = shielded(wiring, ring.lattice, supply.chambers)
        return Chain(study, supply, ring, wiring, bunch, self._made)

    def _supply(self, study: Study, rigidity_ratio: float) -> SupplyChain:
        # With no circuit, it is the wiring that names the sources.
        given = rigidity_ratio, None if study.has("circuit") else ideal_sources(study)
        tables = {*_CIRCUIT, *["lattice", "rf"] * is_measured(study)}

        def solve() -> SupplyChain:
            """Other noise needs no new solution of the circuit."""
            key = f"circuit {given}", study.model_dump_json(include=tables)
            self._made[key] = solve_supply(study, self._made.get(key), rigidity_ratio)
            return self._made[key]

        return _once(self._made, f"supply {given}", study, {*tables, "noise"}, solve)


def _once(
    made: dict[tuple[str, str], Any],
    link: str,
    study: Study,
    tables: set[str] | None,
    make: Callable[[], _T],
) -> _T:
    if (key := (link, study.model_dump_json(include=tables))) not in made:
        made[key] = make()
    return made[key]
