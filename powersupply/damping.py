"""Resistors across the magnets: what they cost, and the value that leaves the least ripple."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from circuits.parts import Block
from circuits.ring import Ring
from powersupply.programme import Load, Periodic

_HIGHEST = 1e5  # Ω: no resistor above it damps a magnet
_PER_DECADE = 4


@dataclass(frozen=True)
class DampingCost:
    """`power` is the mean in all resistors, in W.

    `current_error` is the most current that bypasses a magnet, over the programme's amplitude, or
    over its mean for a DC string. A regulator that measures the bus takes it for magnet current.
    """

    power: float
    current_error: float


@dataclass(frozen=True)
class Damping:
    resistance: float  # Ω, across each magnet
    ripple: float
    cost: DampingCost


@dataclass(frozen=True)
class DampingSearch:
    """`tried` rises in resistance, from the lowest that the limit on the current error allows."""

    best: Damping
    tried: tuple[Damping, ...]
    undamped: float

    @property
    def at_limit(self) -> bool:
        """Whether the limit, and not a minimum of the ripple, chose the resistance."""
        return self.best is self.tried[0]


def damped(ring: Ring, resistance: float) -> Ring:
    return ring.with_magnets(lambda magnet: replace(magnet, damping_resistance=resistance))


def damping_cost(ring: Ring, programme: Periodic) -> DampingCost:
    """Of the resistors that the ring has, while its magnets carry the programmed current."""
    load = Load(ring.lumped(programme.frequency))
    state = load.state
    resistors = [
        (x.nodes, x.block.parts[0].value)
        for x in state.circuit.instances
        if isinstance(x.block, Block) and x.block.name == "damping"
    ]
    resistance = np.array([value for _, value in resistors])
    if not resistors:
        return DampingCost(0.0, 0.0)
    harmonics = programme.harmonics()
    orders = np.flatnonzero(harmonics)
    solutions = (harmonics[k] * load.unknowns(k * programme.frequency) for k in orders)
    volts = np.array([[state.across(x, *nodes) for nodes, _ in resistors] for x in solutions])
    power = np.where(orders, 0.5, 1.0) @ (np.abs(volts) ** 2 / resistance).sum(axis=1)
    alternating = volts[orders > 0] / resistance
    if len(alternating) > 1:
        phases = np.outer(programme.instants * programme.frequency, orders[orders > 0])
        alternating = (np.exp(2j * np.pi * phases) @ alternating).real
    bypass = alternating if len(alternating) else volts / resistance
    error = np.abs(bypass).max() / abs(programme.amplitude or programme.mean)
    return DampingCost(float(power), float(error))


def find_damping(
    ring: Ring, programme: Periodic, ripple: Callable[[Ring], float], max_current_error: float
) -> DampingSearch:
    """The resistance with the least `ripple` among those whose current error is allowed."""
    from scipy.optimize import minimize_scalar

    tried: list[Damping] = []

    def attempt(exponent: float) -> float:
        trial = damped(ring, 10**exponent)
        tried.append(Damping(10**exponent, ripple(trial), damping_cost(trial, programme)))
        return tried[-1].ripple

    # The field current is held, so the error goes as 1/R.
    error = damping_cost(damped(ring, _HIGHEST), programme).current_error
    low = math.log10(max(_HIGHEST * error / max_current_error, 1e-3))
    high = max(math.log10(_HIGHEST), low + 1)
    exponents = np.linspace(low, high, 1 + math.ceil(_PER_DECADE * (high - low)))
    least = int(np.argmin([attempt(exponent) for exponent in exponents]))
    bounds = exponents[max(least - 1, 0)], exponents[min(least + 1, len(exponents) - 1)]
    minimize_scalar(attempt, bounds=bounds, method="bounded", options={"xatol": 0.01})
    return DampingSearch(
        min(tried, key=lambda trial: trial.ripple),
        tuple(sorted(tried, key=lambda trial: trial.resistance)),
        ripple(damped(ring, math.inf)),
    )
