"""The links from the supplies to the beam, set up once for all of a study's seeds and cases."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from beam.lattice.wiring import Wiring
from beam.theory.response import Response
from powersupply.ripple import Ripple
from ripplebeam.drive import Drive
from ripplebeam.power.solved import SupplyChain, solve_supply
from ripplebeam.ring.build import Synchrotron, build_ring, wire_ring
from ripplebeam.ring.bunch import Bunch, prepare_bunch
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress

_T = TypeVar("_T")
_CIRCUIT = {"circuit", "supply", "replay"}  # the tables that its solution depends on
_RIPPLE_STREAM = 0x5249  # keeps a seed's noise apart from its particles


@dataclass(frozen=True, eq=False)
class Chain:
    study: Study
    supply: SupplyChain
    ring: Synchrotron
    wiring: Wiring
    bunch: Bunch
    response: Callable[[], Response]  # of linear theory, worked out on first use

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.supply.notes, *self.ring.notes, *self.wiring.notes, *self.bunch.notes)

    def ripple(self, seed: int) -> Ripple:
        """ΔI/I over the study's turns."""
        return self.supply.ripple(self.bunch.times, _generator(seed), self.bunch.relative_current)

    def ripple_options(self, seed: int, gain: float, drive: Drive | None) -> dict[str, Any]:
        """The arguments that give a tracker this ripple."""
        series = drive(self.bunch.times, _generator(seed)) if drive else self.ripple(seed).magnets
        return {
            "ripple": gain * self.wiring.per_magnet(series),
            "magnets": self.wiring.magnets,
            "gradient_only": self.study.tracking.gradient_only,
        }

    def arrays(self) -> dict[str, Any]:
        """What the report shows of each link, with the first seed's ripple."""
        from ripplebeam.power.arrays import supply_arrays
        from ripplebeam.ring.arrays import ring_arrays

        return {
            "supply": supply_arrays(self.study, self.supply, self.ripple(self.study.seed)),
            "ring": ring_arrays(self.ring, self.wiring),
            "beam": self.bunch.arrays(),
            "notes": np.array(self.notes, str),
        }

    def write_netlists(self, folder: Path) -> None:
        from ripplebeam.power.netlists import netlists

        folder.mkdir()
        for name, text in netlists(self.study).items():
            (folder / name).write_text(text, encoding="utf-8")


class Chains:
    """Sets up chains. Studies that agree in a link's tables share that link."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._made: dict[tuple[str, str], Any] = {}

    def __call__(self, study: Study) -> Chain:
        return self._once("chain", study, None, lambda: self._build(study))

    def _build(self, study: Study) -> Chain:
        if not self._made:
            self._progress.stage("Setting up the ring, the beam and the circuit")
        ring = self._once("ring", study, {"lattice"}, lambda: build_ring(study))
        bunch = prepare_bunch(study, ring.lattice, ring.optics)
        ratio, tables = ring.rigidity_ratio, {*_CIRCUIT, "noise"}
        supply = self._once(f"supply {ratio}", study, tables, lambda: self._supply(study, ratio))
        wiring = wire_ring(study, ring, supply.positions)

        def response() -> Response:
            arguments = wiring.magnets, study.tracking.gradient_only
            return self._once(
                f"response {arguments}",
                study,
                {"lattice", "rf"},
                lambda: Response(bunch.rf.at_injection, *arguments),
            )

        return Chain(study, supply, ring, wiring, bunch, response)

    def _supply(self, study: Study, rigidity_ratio: float) -> SupplyChain:
        """Other noise needs no new solution of the circuit."""
        key = f"circuit {rigidity_ratio}", study.model_dump_json(include=_CIRCUIT)
        self._made[key] = solve_supply(study, self._made.get(key), rigidity_ratio)
        return self._made[key]

    def _once(self, link: str, study: Study, tables: set[str] | None, make: Callable[[], _T]) -> _T:
        if (key := (link, study.model_dump_json(include=tables))) not in self._made:
            self._made[key] = make()
        return self._made[key]


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_RIPPLE_STREAM,)))
