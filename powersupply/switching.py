"""The 12-pulse supply as it switches: an ngspice transient with its magnet string as the load."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.deck import card, title_line
from circuits.errors import CircuitError, SimulatorError
from circuits.ngspice.session import ngspice_problem
from circuits.ngspice.transient import run_transient
from circuits.parts import Part, scoped
from circuits.ring import Ring
from circuits.steady import SteadyState
from circuits.transfer import TIME_LIMIT
from powersupply.bridges import VALVE_DROP, bridge_cards
from powersupply.programme import BiasedSine, OperatingPoint, operating_point
from powersupply.rectifier import VALVES, Rectifier

MAX_MAINS_CYCLES = 120  # in one period of the mains and the programme together
_STEPS_PER_MAINS_CYCLE = 3600
_STARTING_ORDERS = np.arange(1, 49)


@dataclass(frozen=True, eq=False)
class SwitchingRun:
    """One period, at ngspice's own times (s). Voltages are in V, and currents in A."""

    time: FloatArray
    rectified: FloatArray  # V_DM before the filter
    plus: FloatArray  # V₊G
    minus: FloatArray  # V₋G
    field: FloatArray  # the current in the first magnet
    programme: BiasedSine

    def spectrum(self, values: FloatArray, highest: float) -> tuple[FloatArray, ComplexArray]:
        """The frequencies and peak amplitudes of a waveform's Fourier series, without the mean."""
        period = self.time[-1] - self.time[0]
        orders = np.arange(1, int(highest * period + 1e-6) + 1)
        # Means over even steps, from the running integral, keep the area of every sharp edge.
        steps = 2 ** max(16, math.ceil(math.log2(32 * (len(orders) + 1))))
        area = np.append(0, np.cumsum(np.diff(self.time) * (values[1:] + values[:-1]) / 2))
        edges = np.linspace(self.time[0], self.time[-1], steps + 1)
        means = np.diff(np.interp(edges, self.time, area))
        amplitude = 2 / period * np.fft.rfft(means)[orders] * np.exp(-1j * np.pi * orders / steps)
        return np.round(orders / period, 6), amplitude / np.sinc(orders / steps)

    def lines(self, highest: float) -> tuple[FloatArray, ComplexArray]:
        """The ripple of V_DM: its spectrum without the programme.

        The programme's second harmonic goes too. It comes of the feed-forward, and a regulator
        would remove it.
        """
        frequency, volts = self.spectrum(self.rectified, highest)
        for order in (1, 2) if self.programme.amplitude else ():
            volts[np.isclose(frequency, order * self.programme.frequency)] = 0
        return frequency, volts


@dataclass(frozen=True, eq=False)
class SwitchingSupply:
    """`load` is a ring with one supply, whose V_DM source the bridges replace.

    The firing angle follows the programme by feed-forward; there is no regulator.
    """

    rectifier: Rectifier
    load: Ring
    programme: BiasedSine
    transformer_capacitance: float = 0.0  # F, from each secondary to ground
    settling_cycles: int = 1

    def __post_init__(self) -> None:
        if len(self.load.supplies) > 1 or self.load.supplies[0].held:
            raise CircuitError("the switching model's load is one string on one floating supply")
        if not self.rectifier.inductance > 0:
            raise CircuitError("the switching model needs some leakage inductance")

    @cached_property
    def period(self) -> float:
        """The shortest time (s) after which the mains and the programme both repeat."""
        mains = self.rectifier.line_frequency
        ratio = self.programme.frequency / mains if self.programme.amplitude else 1.0
        fraction = Fraction(ratio).limit_denominator(MAX_MAINS_CYCLES)
        if not math.isclose(fraction, ratio, rel_tol=1e-6) or ratio > 1:
            raise CircuitError(
                f"the switching model needs a programme no faster than the mains, which repeats "
                f"with it within {MAX_MAINS_CYCLES} of its cycles; {self.programme.frequency:g} "
                f"and {mains:g} Hz do not. Round the frequency, or use the analytic model"
            )
        return fraction.denominator / mains

    @property
    def stop(self) -> float:
        return (self.settling_cycles + 1) * self.period

    @cached_property
    def _point(self) -> OperatingPoint:
        return operating_point(self.load, self.programme)

    @cached_property
    def _state(self) -> SteadyState:
        return SteadyState(self.load)

    def firing_angle(self, time: FloatArray) -> FloatArray:
        """What makes the programme's voltage, over what the valves and the leakage take."""
        voltage, current = self._point.voltage, self._point.current
        slope = BiasedSine(0, 2j * np.pi * current.frequency * current.amplitude, current.frequency)
        lost = 4 * (VALVE_DROP + self.rectifier.inductance * slope.at(time))
        return self.rectifier.firing_angle(voltage.at(time) + lost, current.at(time))

    def firing_times(self) -> FloatArray:
        """When each valve fires (valves, cycles), from before the start to the end."""
        omega = 2 * np.pi * self.rectifier.line_frequency
        cycles = np.arange(-2, round(self.stop * self.rectifier.line_frequency) + 1)
        angles = np.array([valve.natural for valve in VALVES]) + self.rectifier.delays
        natural = (angles[:, None] + 2 * np.pi * cycles) / omega
        times = natural
        for _ in range(30):  # A valve fires when its delay has reached the angle of that instant.
            times = natural + self.firing_angle(times) / omega
        return times

    def _start(self) -> ComplexArray:
        """The linear circuit at t = 0, in steady state under the programme and the low lines."""
        voltage, current = self._point.voltage, float(self._point.current.at(0))
        angle = float(self.firing_angle(np.zeros(1))[0])
        harmonics = self.rectifier.harmonics(_STARTING_ORDERS, angle, current)
        lines = [(0.0, voltage.mean), (voltage.frequency, voltage.amplitude)]
        lines += zip(_STARTING_ORDERS * self.rectifier.line_frequency, harmonics, strict=True)
        return np.sum([volts * self._state.solve(frequency) for frequency, volts in lines], axis=0)

    def _field_vectors(self) -> dict[str, float]:
        name = self._state.circuit.magnets[0]
        field = self._state.circuit.blocks()[name].field
        return {f"{scoped(part, name)}#branch".lower(): weight for part, weight in field}

    def _source(self) -> Part:
        return next(part for part in self._state.parts if part.name in self._state.rectifiers)

    def netlist(self) -> str:
        """A deck that runs as it is in `ngspice -b`, and prints V₊G, V₋G and a magnet's current."""
        state, start, source = self._state, self._start(), self._source()
        lines = [title_line(f"{self.load.title}, a switching supply and its string")]
        lines += bridge_cards(
            self.rectifier,
            self.firing_times(),
            (source.nodes[0], source.nodes[1]),
            float(state.supply_current(start)[0].real),
            self._point.current.peak,
            self.transformer_capacitance,
        )
        lines += ["", "* The filter and the string, which start in steady state"]
        for part in state.parts:
            if part.kind == "L":
                current = start[state.equations.branch[part.name]].real
                lines.append(f"{card(part)} IC={round(current, 6) + 0:.9g}")
            elif part.kind == "C":
                volts = state.across(start, *part.nodes).real
                lines.append(f"{card(part)} IC={round(volts, 6) + 0:.9g}")
            elif part is not source:
                lines.append(card(part))
        step = 1 / (self.rectifier.line_frequency * _STEPS_PER_MAINS_CYCLE)
        lines += [
            "",
            # Gear's method does not ring on a valve's edge. The tolerances suit large currents.
            ".options method=gear reltol=1e-4 abstol=1e-5 vntol=1e-4 itl4=100",
            f".tran {step:.9g} {self.stop:.15g} 0 {step:.9g} uic",
            f".print tran v(plus1) v(minus1) {' '.join(self._field_vectors())}",
        ]
        return "\n".join([*lines, ".end"]) + "\n"

    def run(self, time_limit: float = TIME_LIMIT) -> SwitchingRun:
        """Simulate the settling cycles and one more, and return that one."""
        if problem := ngspice_problem():
            raise SimulatorError(f"the switching model cannot run, since {problem}")
        high, low = self._source().nodes[:2]
        field = self._field_vectors()
        names = list(dict.fromkeys([high, low, "plus1", "minus1", *field]))
        found = run_transient(self.netlist(), names, self.stop, time_limit)
        begin = self.stop - self.period
        time = np.append(begin, found["time"][found["time"] > begin])
        at = {name: np.interp(time, found["time"], found[name]) for name in names}
        current = np.sum([weight * at[name] for name, weight in field.items()], axis=0)
        return SwitchingRun(
            time, at[high] - at[low], at["plus1"], at["minus1"], current, self.programme
        )
