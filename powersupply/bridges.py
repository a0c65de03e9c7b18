"""The SPICE cards of the mains, the transformer and the thyristor bridges."""

import cmath
import math

import numpy as np

from circuits.arrays import FloatArray
from powersupply.rectifier import Rectifier

VALVE_DROP = 0.53  # V: the diode below, at some hundreds of amperes
_PHASES = "abc"
_SECONDARIES = {0: "star", 15: "zigzag15", 30: "delta", 45: "zigzag45"}  # by their lag in degrees
_BETWEEN = ("between_bridges", "between_bridges2", "between_bridges3")
# A thyristor is a diode behind a switch. The switch opens only when the next valve has taken the
# current, and well before the diode is forward-biased again, so it needs no latch.
_GATE_WIDTH = 157 / 360  # of a cycle
_GATE_EDGE = 1e-5  # of a cycle


def bridge_cards(
    rectifier: Rectifier,
    firing_times: FloatArray,
    output: tuple[str, str],
    current: float,
    peak_current: float,
    stray_capacitance: float,
) -> list[str]:
    """The rectifier between the nodes `output`, with `current` (A) flowing at t = 0.

    `firing_times` is (valves, cycles). `peak_current` sizes the snubbers and the losses.
    """
    impedance = rectifier.line_voltage / peak_current
    lines = ["", "* The mains, referred to a secondary"]
    for phase, volts in zip(_PHASES, rectifier.phase_voltages(), strict=True):
        degrees = math.degrees(cmath.phase(volts)) + 90  # SIN is a sine, and ours a cosine
        wave = f"0 {abs(volts):.9g} {rectifier.line_frequency:.12g} 0 0 {degrees:.9g}"
        lines.append(f"Vmains_{phase} mains_{phase} 0 SIN({wave})")

    # Of each side of a bridge, the valve that fired last carries the current at the start.
    last = np.where(firing_times < 0, firing_times, -np.inf).max(axis=1)
    bridges, groups = rectifier.bridges, 2 * rectifier.bridges
    leaving = np.zeros((bridges, 3))
    for group in range(groups):
        valve = rectifier.valves[group + groups * int(np.argmax(last[group::groups]))]
        leaving[valve.bridge, valve.phase] += valve.side * current
    for bridge in range(bridges):
        lines += _secondary(rectifier, bridge, leaving[bridge], 1e-5 * impedance)
        lines += _strays(_name(rectifier, bridge), stray_capacitance, rectifier.inductance)

    snubber = 3e-5 / (2 * np.pi * rectifier.line_frequency * impedance)
    damping = 2 * math.sqrt(rectifier.inductance / snubber)
    lines += [
        "",
        "* The valves, in firing order",
        ".model junction D(IS=1e-6)",
        f".model gate SW(VT=0.5 VH=0.1 RON={1e-5 * impedance:.6g} ROFF={1e7 * impedance:.6g})",
        ".subckt thyristor anode cathode gate",
        "Sgate anode inner gate 0 gate",
        "Djunction inner cathode junction",
        f"Rgrading inner cathode {1e5 * impedance:.6g}",
        f"Rsnubber anode snubber {damping:.6g}",
        f"Csnubber snubber cathode {snubber:.6g}",
        ".ends",
    ]
    rails = (output[0], *_BETWEEN[: bridges - 1], output[1])
    for k, (valve, times) in enumerate(zip(rectifier.valves, firing_times, strict=True), 1):
        terminal = f"{_name(rectifier, valve.bridge)}_{_PHASES[valve.phase]}"
        rail = rails[valve.bridge + (valve.side < 0)]
        ends = f"{terminal} {rail}" if valve.side > 0 else f"{rail} {terminal}"
        lines.append(f"Xvalve{k} {ends} gate{k} thyristor")
        lines += _gate(k, times, 1 / rectifier.line_frequency)
    return lines


def _name(rectifier: Rectifier, bridge: int) -> str:
    return _SECONDARIES[round(math.degrees(rectifier.shift(bridge)))]


def _secondary(
    rectifier: Rectifier, bridge: int, leaving: FloatArray, resistance: float
) -> list[str]:
    """Three windings, each an EMF with its leakage. `leaving` is each terminal's current."""
    name, shift = _name(rectifier, bridge), rectifier.shift(bridge)
    is_delta = math.isclose(shift, math.pi / 6)
    # A zigzag takes its lag from some turns on the next phase's limb.
    zag = 0.0 if is_delta else math.sin(shift) / math.sin(2 * math.pi / 3)
    zig = math.cos(shift) + zag / 2 if zag else 1.0
    # A delta's winding has √3 times the turns of the equivalent star's, so 3 times the impedance.
    square = 3 if is_delta else 1
    ratio = rectifier.turns_ratio(bridge) * math.sqrt(square)
    lines = ["", f"* The {name} secondary"]
    for p, phase in enumerate(_PHASES):
        own, after = f"{name}_{phase}", (p + 1) % 3
        foot = f"{name}_{_PHASES[after]}" if is_delta else f"{name}_point"
        current = (leaving[p] - leaving[after]) / 3 if is_delta else leaving[p]
        if zag:
            lines.append(f"E{own}_zag {own}_zag {foot} mains_{_PHASES[after]} 0 {ratio * zag:.12g}")
            foot = f"{own}_zag"
        lines += [
            f"E{own} {own}_emf {foot} mains_{phase} 0 {ratio * zig:.12g}",
            f"R{own} {own}_emf {own}_coil {square * resistance:.6g}",
            f"L{own} {own}_coil {own} {square * rectifier.inductance:.9g} IC={current:.9g}",
        ]
    return lines


def _strays(name: str, capacitance: float, inductance: float) -> list[str]:
    """A secondary's capacitance to ground, damped so that it does not ring with the leakage."""
    lines = []
    for phase in _PHASES if capacitance else "":
        own = f"{name}_{phase}"
        lines.append(f"Cground_{own} {own} {own}_ground {capacitance / 3:.6g}")
        lines.append(
            f"Rground_{own} {own}_ground 0 {2 * (3 * inductance / capacitance) ** 0.5:.6g}"
        )
    return lines


def _gate(number: int, times: FloatArray, cycle: float) -> list[str]:
    """A source that is 1 V from each firing for the gate's width. The switch closes at 0.6 V."""
    edge, width = _GATE_EDGE * cycle, _GATE_WIDTH * cycle
    corners = np.array([-0.6 * edge, 0.4 * edge, width, width + edge])
    pulses = [pulse for pulse in times[:, None] + corners if pulse[2] > 0]
    lines = [f"Vgate{number} gate{number} 0 PWL(0 {int(pulses[0][0] <= 0)}"]
    for pulse in pulses:
        points = zip(pulse, (0, 1, 1, 0), strict=True)
        lines.append("+ " + " ".join(f"{time:.10g} {level}" for time, level in points if time > 0))
    return [*lines[:-1], lines[-1] + ")"]
