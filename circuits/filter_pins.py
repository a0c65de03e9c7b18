"""Whether a four-pin subcircuit is wired as a supply's output filter."""

import itertools
from collections.abc import Sequence

from circuits.errors import CircuitError
from circuits.nodal import NodalEquations
from circuits.parts import GROUND, Block, Part

_PASSED = 0.5  # the least share of the rectifier's direct current that must reach a load
_LOAD = 1e-3  # Ω


def check_filter_pins(block: Block, names: Sequence[str]) -> None:
    """Refuse a filter that reverses, shorts or blocks the direct current.

    Its pins are the rectifier's plus and minus, then the output's. `names` are the user's for them.
    """
    if len(block.pins) != 4:
        raise CircuitError(
            f"the filter has the {len(block.pins)} pins {' '.join(names)}. It needs four: the "
            "rectifier's plus and minus, then the output's. Name those in the key pins"
        )
    if (passed := _passed(block, block.pins)) > _PASSED:
        return
    orders = (x for x in itertools.permutations(range(4)) if x[0] == 0)
    works = (x for x in orders if _passed(block, [block.pins[k] for k in x]) > _PASSED)
    remedy = "Check its parts"
    if order := next(works, None):
        quoted = ", ".join(f'"{names[k]}"' for k in order)
        remedy = f"pins = [{quoted}] would pass it; check that against the data sheet"
    fault = "reverses the supply's voltage" if passed < -_PASSED else "passes no direct current"
    raise CircuitError(
        f"with the pin order {' '.join(names)}, the filter {fault}. The order must be the "
        f"rectifier's plus and minus, then the output's. {remedy}"
    )


def is_turned_round(block: Block) -> bool:
    """Whether a capacitor lies straight across the input and none across the output."""
    across = [set(part.nodes) for part in block.parts if part.kind == "C"]
    return set(block.pins[:2]) in across and set(block.pins[2:]) not in across


def _passed(block: Block, pins: Sequence[str]) -> float:
    bench = (
        Part("Vtest", ("test", pins[1])),
        Part("Rtest", ("test", pins[0]), 1.0),
        Part("Vload", (pins[2], "load")),
        Part("Rload", ("load", pins[3]), _LOAD),
        Part("Rtie", (pins[1], GROUND), 1e6),
    )
    shared = (part for other in block.shared for part in other.parts)
    equations = NodalEquations((*block.parts, *shared, *bench))
    state = equations.solve(0, {"Vtest": 1.0})
    given, taken = (state[equations.branch[name]].real for name in ("Vtest", "Vload"))
    return -taken / given if abs(given) > 1e-12 else 0.0
