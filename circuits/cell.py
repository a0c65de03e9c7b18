"""A cell of the ring: its magnets, the choke and bank between them, and the cable to the next."""

import math
from dataclasses import dataclass

from circuits.errors import CircuitError
from circuits.measured import Measured
from circuits.parts import GROUND, Block, Part, check_name, check_values, optional, series
from circuits.winding import Secondary, Winding

Model = Winding | Block | Measured


@dataclass(frozen=True)
class Magnet:
    """A magnet in a cell. Its position in the ring is its `name` and its cell's number: F12.

    `model` is a `Winding`, a `Measured` network, or a subcircuit from `read_subcircuit`.
    `damping_resistance` lies across it, and `leak_resistance` from its first end to ground, in Ω.
    """

    name: str
    model: Model
    damping_resistance: float = math.inf
    leak_resistance: float = math.inf

    def __post_init__(self) -> None:
        check_name(self.name)
        check_values(self, ("damping_resistance", "leak_resistance"))
        if self.name[-1].isdigit():
            raise CircuitError(
                f"the magnet's name {self.name} ends in a digit, which would run into its cell's "
                "number. End it with a letter or _"
            )
        if isinstance(self.model, Block) and not self.model.field:
            raise CircuitError(
                f"subcircuit {self.model.name} does not say which current makes the field. Name "
                "that inductor Lfield, or put a 0 V source named Vfield in series with it, or "
                "name it in the key field"
            )


@dataclass(frozen=True)
class Bank:
    """A cell's capacitor bank.

    `capacitance` is in F. `resistance` is in series with it, and `short_resistance` lies across
    both, in Ω.
    """

    capacitance: float
    resistance: float = 0.0
    short_resistance: float = math.inf

    def __post_init__(self) -> None:
        check_values(self, ("capacitance", "short_resistance"))

    def block(self) -> Block:
        """The bank as a subcircuit between the pins a and b."""
        parts = series("a", "b", {"Rbank": self.resistance, "Cbank": self.capacitance})
        parts += optional("Rshort", "a", "b", self.short_resistance)
        return Block("bank", ("a", "b"), tuple(parts))


@dataclass(frozen=True)
class Cable:
    """A length of bus or cable, as `sections` equal π sections.

    `resistance` (Ω), `inductance` (H) and `ground_capacitance` (F) are those of the whole length.
    """

    resistance: float = 0.0
    inductance: float = 0.0
    ground_capacitance: float = 0.0
    sections: int = 1

    def __post_init__(self) -> None:
        check_values(self, ("sections",))

    def block(self, share: float = 1.0) -> Block:
        """The cable, or a `share` of its length, as a subcircuit between the pins a and b."""
        each = share / self.sections
        nodes = ["a", *(f"joint{k}" for k in range(1, self.sections)), "b"]
        parts: list[Part] = []
        for k in range(self.sections):
            lead = {f"Rcable{k}": self.resistance * each, f"Lcable{k}": self.inductance * each}
            parts += series(nodes[k], nodes[k + 1], lead)
        for node in nodes:
            capacitance = self.ground_capacitance * each / (2 if node in ("a", "b") else 1)
            parts += optional(f"Cground_{node}", node, GROUND, capacitance)
        return Block("cable", ("a", "b"), tuple(parts))


@dataclass(frozen=True)
class Cell:
    """One period of a magnet string: its `magnets` in series, in the order of the current.

    A resonant (White) circuit has a `choke` and a capacitor `bank`, in parallel, halfway through
    them; a plain DC string has neither. `secondary` is a second winding on the choke. Half of
    `cable` lies at each end of the cell.
    """

    magnets: tuple[Magnet, ...]
    choke: Model | None = None
    bank: Bank | None = None
    cable: Cable | None = None
    secondary: Secondary | None = None

    def __post_init__(self) -> None:
        if not self.magnets:
            raise CircuitError("a cell needs at least one magnet")
        if self.secondary and not isinstance(self.choke, Winding):
            raise CircuitError(
                "a coupled winding needs a choke that is given by its values, not by a "
                "subcircuit or a measurement"
            )
