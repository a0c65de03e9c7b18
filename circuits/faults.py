"""Single faults: a ground leak, a shorted turn, and a failed capacitor bank."""

from dataclasses import replace

from circuits.cell import Bank, Magnet
from circuits.errors import CircuitError
from circuits.winding import Winding


def ground_leak(magnet: Magnet, resistance: float) -> Magnet:
    """A copy of `magnet` with a `resistance` (Ω) from its first end to ground."""
    return replace(magnet, leak_resistance=resistance)


def shorted_turn(magnet: Magnet, turns: int, coupling: float, contact: float = 0.0) -> Magnet:
    """A copy of `magnet` with one of its `turns` closed through a `contact` resistance (Ω).

    The turn is the shorted secondary of a transformer, whose `coupling` k to the other turns is
    under 1. Seen from those, it is a branch across the inductance, with a leakage of L (1/k² − 1).
    """
    winding, rest = magnet.model, turns - 1
    if not isinstance(winding, Winding) or not winding.resistance + contact > 0:
        raise CircuitError(
            "a shorted turn needs a magnet that is given by its values, and has some resistance"
        )
    inductance = winding.inductance * (rest / turns) ** 2
    loop = (winding.resistance / turns + contact) * (rest / coupling) ** 2
    faulty = replace(
        winding,
        inductance=inductance,
        resistance=winding.resistance * rest / turns,
        eddy_ladder=(*winding.eddy_ladder, (loop, inductance * (coupling**-2 - 1))),
    )
    return replace(magnet, model=faulty)


def open_capacitor(bank: Bank, share: float) -> Bank | None:
    """What is left of `bank` when a `share` of its capacitors, from 0 to 1, has failed open."""
    if share >= 1:
        return None
    left = 1 - share
    return replace(bank, capacitance=bank.capacitance * left, resistance=bank.resistance / left)


def shorted_capacitor(bank: Bank, resistance: float) -> Bank:
    """A copy of `bank` with a `resistance` (Ω) across it."""
    return replace(bank, short_resistance=resistance)
