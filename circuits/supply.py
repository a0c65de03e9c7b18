"""A supply as a linear circuit: two sources, the output filter and the path to ground.

V_DM = V₊G − V₋G and V_CM = V₊G + V₋G, with no factor ½. The differential-mode source sits before
the filter, and floats. The common-mode source reaches the terminals through the stray capacitance.
"""

import math
from dataclasses import dataclass

from circuits.errors import CircuitError
from circuits.parts import GROUND, Block, Part, check_values, expand, optional, series
from circuits.topology import joined


@dataclass(frozen=True)
class OutputFilter:
    """A supply's LC output filter.

    `inductance` (H), with its own `resistance` (Ω), is in the positive lead, and `capacitance` (F)
    lies across the output. So does `damping_capacitance` (F), in series with `damping_resistance`
    (Ω).
    """

    inductance: float
    capacitance: float
    resistance: float = 0.0
    damping_capacitance: float = 0.0
    damping_resistance: float = 0.0

    def __post_init__(self) -> None:
        check_values(self)

    def block(self) -> Block:
        """The filter as a subcircuit. Its pins are the rectifier's + and −, then the output's."""
        lead = {"Rfilter": self.resistance, "Lfilter": self.inductance}
        parts = [*series("in_p", "out_p", lead), Part("Vreturn", ("in_n", "out_n"))]
        parts += optional("Cfilter", "out_p", "out_n", self.capacitance)
        if self.damping_capacitance:
            damping = {"Rdamping": self.damping_resistance, "Cdamping": self.damping_capacitance}
            parts += series("out_p", "out_n", damping)
        return Block("filter", ("in_p", "in_n", "out_p", "out_n"), tuple(parts))


@dataclass(frozen=True)
class CommonModeFilter:
    """A choke on both leads of a supply, and capacitors from the string's ends to ground.

    `inductance` (H) is that of each lead, and `coupling` the coefficient between the two.
    `capacitance` (F) is the sum over both leads, and reaches ground through `resistance` (Ω).
    """

    inductance: float = 0.0
    coupling: float = 0.999
    capacitance: float = 0.0
    resistance: float = 0.0

    def __post_init__(self) -> None:
        check_values(self)


@dataclass(frozen=True)
class Supply:
    """A supply as a linear circuit: a source of V_DM behind its filter, and one of V_CM.

    V_DM = V₊G − V₋G and V_CM = V₊G + V₋G, where V₊G and V₋G are the terminals against ground.

    - `filter`: an `OutputFilter`, a subcircuit with the same pins, or None.
    - `ground_capacitance` (F): split between the terminals. `ground_resistance` (Ω) damps it in
      series, and `leakage_resistance` (Ω) lies across it.
    - `held`: ideal sources hold both terminals against ground, and neither the filter nor the
      strays take part.
    - `common_mode_filter`: between the supply and its strings.
    """

    filter: OutputFilter | Block | None = None
    ground_capacitance: float = 0.0
    ground_resistance: float = 0.0
    leakage_resistance: float = math.inf
    held: bool = False
    common_mode_filter: CommonModeFilter = CommonModeFilter()

    def __post_init__(self) -> None:
        check_values(self, ("leakage_resistance",))
        if isinstance(self.filter, Block) and len(self.filter.pins) != 4:
            raise CircuitError(
                f"the filter {self.filter.name} has {len(self.filter.pins)} pins. It needs four: "
                "the rectifier's plus and minus, then the output's"
            )

    def block(self) -> Block:
        """The supply as a subcircuit. Its pins are p and n, then the nodes at V_DM and V_CM."""
        p, n = ("inner_p", "inner_n") if self.common_mode_filter.inductance else ("p", "n")
        parts = self._held(p, n) if self.held else self._floating(p, n)
        parts += self._common_mode(p, n)
        shared = self.filter.shared if isinstance(self.filter, Block) and not self.held else ()
        return Block("supply", ("p", "n", "dm", "cm"), tuple(parts), shared=shared)

    def _held(self, p: str, n: str) -> list[Part]:
        return [
            Part("Ecm", ("middle", GROUND, "cm", GROUND), 0.5),
            Part("Eplus", (p, "middle", "dm", GROUND), 0.5),
            Part("Eminus", ("middle", n, "dm", GROUND), 0.5),
        ]

    def _floating(self, p: str, n: str) -> list[Part]:
        raw = ("raw_p", "raw_n") if self.filter else (p, n)
        parts = [Part("Edm", (*raw, "dm", GROUND), 1.0)]
        if self.filter:
            block = self.filter if isinstance(self.filter, Block) else self.filter.block()
            parts += expand(block, "lc", (*raw, p, n))
            # The ends of a transmission line are isolated from each other.
            if raw[1] not in joined(parts, (p, n, GROUND, *block.global_nodes)):
                parts.append(Part("Rtie", (raw[1], n), 1.0))
        strays = []
        for lead, node in (("p", p), ("n", n)):
            strays += optional(f"Cstray_{lead}", node, "frame", self.ground_capacitance / 2)
            strays += optional(f"Rleak_{lead}", node, "frame", self.leakage_resistance * 2)
        if strays:
            parts += [*strays, *series("frame", "source", {"Rstray": self.ground_resistance})]
            parts.append(Part("Ecm", ("source", GROUND, "cm", GROUND), 0.5))
        return parts

    def _common_mode(self, p: str, n: str) -> list[Part]:
        cure, parts = self.common_mode_filter, []
        if cure.inductance:
            parts.append(Part("Lcommon_p", (p, "p"), cure.inductance))
            parts.append(Part("Lcommon_n", (n, "n"), cure.inductance))
            parts.append(Part("Kcommon", (), cure.coupling, ("Lcommon_p", "Lcommon_n")))
        if cure.capacitance:
            parts += [Part(f"Ccommon_{x}", (x, "star"), cure.capacitance / 2) for x in "pn"]
            parts += series("star", GROUND, {"Rcommon": cure.resistance})
        return parts
