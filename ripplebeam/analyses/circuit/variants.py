"""One loop against variants of itself: cures, faults, tolerances, and other values of a key."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from circuits.poles import find_poles
from circuits.resonances import Resonance, find_resonances
from circuits.transfer import log_grid
from powersupply.damping import damping_cost, find_damping
from powersupply.lines import line_rms
from powersupply.programme import operating_point
from ripplebeam.files.storage import Quantity
from ripplebeam.power.loop import Loop
from ripplebeam.study.grid import Point
from ripplebeam.study.schema import entries
from ripplebeam.study.sections.base import unit_of
from ripplebeam.study.sections.circuit import CureSection

# Each cure's name, the keys that switch it on, and those that only shape it.
_CURES = {
    "Damping resistors": (("damping_resistance",), ()),
    "Common-mode filter": (
        ("common_mode_inductance", "common_mode_capacitance"),
        ("common_mode_coupling", "common_mode_resistance"),
    ),
    "Rebalanced supplies": (("rebalance_amplitude", "rebalance_lag"), ()),
    "Symmetric cabling": (("symmetric_cabling",), ("coil_coupling",)),
}


def resonances_of(loop: Loop) -> list[Resonance]:
    return find_resonances(loop.ring, *loop.band, loop.table.sweep.least_q)


def resonance_arrays(resonances: list[Resonance]) -> dict[str, Any]:
    return {
        "frequency": Quantity([x.frequency for x in resonances], "Hz"),
        "q": np.array([x.q for x in resonances]),
        "mode": np.array([x.mode for x in resonances], str),
    }


def compare_cures(loop: Loop) -> dict[str, Any] | None:
    """The loop with no cure, with each of the study's alone, and with all of them."""
    cure = loop.table.cure
    alone = {
        name: CureSection(**{key: getattr(cure, key) for key in (*switches, *others)})
        for name, (switches, others) in _CURES.items()
        if any(np.any(getattr(cure, key)) for key in switches)
    }
    if not alone:
        return None
    cures = {"No cure": CureSection(), **alone, **({"All cures": cure} if len(alone) > 1 else {})}
    return _compare({name: loop.changed(cure=table) for name, table in cures.items()})


def compare_faults(loop: Loop) -> dict[str, Any] | None:
    """The sound loop, the loop with each fault alone, and with all of them."""
    faults = loop.table.faults
    if not faults:
        return None
    alone = {f"{x.kind.replace('_', ' ').capitalize()} at {x.at}": (x,) for x in faults}
    sets = {"No fault": (), **alone, **({"All faults": faults} if len(faults) > 1 else {})}
    return _compare({name: loop.changed(faults=chosen) for name, chosen in sets.items()})


def _compare(loops: dict[str, Loop]) -> dict[str, Any]:
    """Figures of merit for each. The first and the last also get their response."""
    variants = {name: _merits(loop) for name, loop in loops.items()}
    first, *_, last = loops
    frequency = log_grid(*loops[first].band, loops[first].table.sweep.points_per_decade)
    for name in (first, last):
        transfer = loops[name].solve(frequency)
        for mode in ("differential", "common"):
            most = np.abs(getattr(transfer, mode)[..., 0]).max(axis=1)
            variants[name][mode] = Quantity(most, "A/V")
    return {"frequency": Quantity(frequency, "Hz"), "variants": variants}


def _merits(loop: Loop) -> dict[str, Any]:
    filtered, point = loop.filtered(), operating_point(loop.ring, loop.programme)
    cost = damping_cost(loop.ring, loop.programme)
    return {
        "along": line_rms(filtered.amplitude),
        "ripple": filtered.worst,
        "ripple_differential": float(line_rms(filtered.differential).max()),
        "ripple_common": float(line_rms(filtered.common).max()),
        "peak_voltage_v": point.voltage.peak,
        "power_w": point.power,
        "resistor_power_w": cost.power,
        "current_error": cost.current_error,
        "current_spread": point.spread,
    }


def search_damping(loop: Loop) -> dict[str, Any]:
    """The best resistor across each magnet, with the study's other cures in place."""
    limit = loop.table.cure.max_current_error
    search = find_damping(
        loop.ring, loop.programme, lambda ring: replace(loop, ring=ring).filtered().worst, limit
    )
    best, tried = search.best, search.tried
    return {
        "best": {
            "resistance_ohm": best.resistance,
            "ripple": best.ripple,
            "undamped_ripple": search.undamped,
            "power_w": best.cost.power,
            "current_error": best.cost.current_error,
            "at_limit": search.at_limit,
        },
        "curve": {
            "resistance": Quantity([x.resistance for x in tried], "Ohm"),
            "ripple": np.array([x.ripple for x in tried]),
            "power": Quantity([x.cost.power for x in tried], "W"),
            "current_error": np.array([x.cost.current_error for x in tried]),
        },
    }


def monte_carlo(loop: Loop, resonances: list[Resonance], seeds: Iterable[int]) -> dict[str, Any]:
    """Rings drawn within the tolerances. Each resonance is followed to its nearest pole."""
    nominal = np.array([2j * np.pi * x.frequency - np.pi * x.bandwidth for x in resonances])
    tolerance, rows, moved = loop.table.tolerance, [], []

    def drawn(seed: int | None) -> Loop:
        return loop.changed(tolerance=tolerance.model_copy(update={"seed": seed}))

    for seed in seeds:
        sample = drawn(seed)
        spread = operating_point(sample.ring, loop.programme).spread
        rows.append((seed, sample.filtered().worst, spread))
        poles = np.append(find_poles(sample.ring, *loop.band, 1.0).pole, 0)
        nearest = poles[np.argmin(np.abs(poles - nominal[:, None]), axis=1)]
        moved.append(np.abs(nearest) / (2 * np.pi))
    numbers, ripple, spreads = map(np.array, zip(*rows, strict=True))
    return {
        "seed": numbers,
        "ripple": ripple,
        "nominal_ripple": drawn(None).filtered().worst,
        "current_spread": spreads,
        "frequency": Quantity(moved, "Hz"),
    }


def vary_key(points: list[Point], loops: Iterable[Loop]) -> dict[str, Any]:
    """The resonances and the worst ripple at each value of one key."""
    (key,), study = points[0].values, points[0].study
    units = {entry.key.lower(): unit_of(entry.field) for entry in entries(study)} if study else {}
    found = {}
    for number, (point, loop) in enumerate(zip(points, loops, strict=True), 1):
        value = point.values[key]
        found[str(number)] = resonance_arrays(resonances_of(loop)) | {
            "value": value if type(value) in (int, float) else None,
            "shown": point.shown[key],
            "ripple": loop.filtered().worst,
        }
    return {"key": key, "unit": units.get(key, ""), "points": found}
