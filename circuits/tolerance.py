"""Rings as they might be built: every part drawn within its tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from circuits.cell import Cell, Model
from circuits.parts import Block
from circuits.ring import Ring
from circuits.winding import Winding


@dataclass(frozen=True)
class Tolerance:
    """The scatter of a ring's parts, as half widths of uniform, relative errors.

    A magnet or a choke has one error for all its `inductance`, one for its `resistance` and one for
    its `capacitance`. `bank` is that of a bank's capacitance. A measured network stays as it is,
    but for its capacitance to ground.
    """

    inductance: float = 0.0
    resistance: float = 0.0
    capacitance: float = 0.0
    bank: float = 0.0

    def draw(self, ring: Ring, rng: np.random.Generator) -> Ring:
        """A copy of `ring` with errors drawn from `rng`."""
        ring = replace(ring, cells=tuple(self._cell(cell, rng) for cell in ring.cells))
        return ring.with_other_blocks(lambda block: self._block(block, self._factors(rng)))

    def _cell(self, cell: Cell, rng: np.random.Generator) -> Cell:
        magnets = tuple(replace(x, model=self._model(x.model, rng)) for x in cell.magnets)
        choke = cell.choke and self._model(cell.choke, rng)
        factor = 1 + self.bank * rng.uniform(-1, 1)
        bank = cell.bank and replace(cell.bank, capacitance=cell.bank.capacitance * factor)
        return replace(cell, magnets=magnets, choke=choke, bank=bank)

    def _factors(self, rng: np.random.Generator) -> dict[str, float]:
        widths = {"L": self.inductance, "R": self.resistance, "C": self.capacitance}
        return {kind: 1 + width * rng.uniform(-1, 1) for kind, width in widths.items()}

    def _block(self, block: Block, by: dict[str, float]) -> Block:
        parts = (
            part if part.auxiliary else replace(part, value=part.value * by.get(part.kind, 1))
            for part in block.parts
        )
        return replace(block, parts=tuple(parts))

    def _model(self, model: Model, rng: np.random.Generator) -> Model:
        by = self._factors(rng)
        if isinstance(model, Block):
            return self._block(model, by)
        if not isinstance(model, Winding):
            return replace(model, ground_capacitance=model.ground_capacitance * by["C"])
        return Winding(
            inductance=model.inductance * by["L"],
            resistance=model.resistance * by["R"],
            eddy_resistance=model.eddy_resistance * by["R"],
            eddy_ladder=tuple((r * by["R"], value * by["L"]) for r, value in model.eddy_ladder),
            leakage_inductance=model.leakage_inductance * by["L"],
            capacitance=model.capacitance * by["C"],
            ground_capacitance=model.ground_capacitance * by["C"],
        )
