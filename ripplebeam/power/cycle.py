"""The supplies through a ramp: their lines follow the voltage and the current that they give.

Each moment has the lines of a steady firing angle or duty cycle, with the phases of the first, and
the circuit of that moment's differential inductance.
"""

import copy
import functools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import between
from beam.bunch.ramp import MomentumRamp
from circuits.arrays import ComplexArray, FloatArray
from circuits.errors import CircuitError
from circuits.excitation import saturated
from circuits.ring import Ring
from circuits.transfer import TransferFunctions
from powersupply.converter import ConverterLines
from powersupply.programme import Load, PiecewiseLinear
from powersupply.rectifier import Rectifier
from powersupply.ripple import RippleSource
from ripplebeam.errors import StudyError
from ripplebeam.power.circuit import build_loop
from ripplebeam.power.converters import LoopSupplies, RectifierSupplies
from ripplebeam.power.loop import Loop, larger
from ripplebeam.power.noises import LoopNoise, supply_noise
from ripplebeam.power.operating_time import MISMATCH, is_programmed
from ripplebeam.power.solved import SupplyChain, source_of
from ripplebeam.study.loop_names import loop_label
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

# Of ln(inductance), between the circuits that are solved for noise and masks. A resonance moves by
# half of it.
INDUCTANCE_STEP = 0.1

_FINE_STEP, _SAME = 0.02, 0.002  # the same for tracked lines; and that within which circuits agree
_STEPS, _MOST_STEPS = 32, 512  # in the time of one ramp, and in all
_DENSE = 2048  # steps, over which the iron is looked at
_SIDE = 1e-7  # of the ramp's time, to either side of a corner
_SLOW = 1e-2  # of 1 / that time: a frequency at which the load is R + jωL
_SHIFTED = 0.01  # of a line's frequency: the window of its row in a specification


class Factors(NamedTuple):
    """What saturation and trims make of ripple, as a change of the magnets' strengths over those at
    injection. Each is (times, supplies), and 1 for a field in proportion to the rigidity."""

    times: FloatArray
    of_amperes: FloatArray  # besides p₀ / p, on ripple that keeps its amperes
    of_fractions: FloatArray  # on noise that stays a fraction of the current


class SupplyCycle:
    """A study's `supply` from injection to the time `end`, in s. A loop with a programme follows
    that, and any other follows the rigidity. `trimmed` has times, and at each the strength of each
    loop's magnets over that at injection.

    `unfollowed` has a sentence for each loop whose lines stay those of injection.
    """

    def __init__(
        self,
        study: Study,
        supply: SupplyChain,
        ramp: MomentumRamp,
        end: float,
        trimmed: tuple[FloatArray, FloatArray] | None = None,
    ) -> None:
        self._study, self._supply, self._ramp = study, supply, ramp
        self._trimmed = trimmed or (np.zeros(1), np.ones((1, len(supply.loops))))
        self.times = self._times(end)
        self.unfollowed: list[str] = []
        self._sources: dict[int, LoopSupplies] = {}  # by the index of the loop
        self._circuit = functools.cache(self._new_circuit)
        self._transfers: dict[Loop, TransferFunctions] = {}
        self._noise = functools.cache(supply_noise)
        has_curves = any(loop.iron.curve for loop in supply.loops)
        self._dense = np.union1d(self.times, np.linspace(0, self.times[-1], _DENSE * has_curves))
        # The loops whose inductance changes. Finding them refuses a current past a curve's end.
        self.saturating = np.flatnonzero(np.ptp(self.log_inductances(self._dense), axis=0) > _SAME)
        self._solved_again: list[int] = []
        replayed = {entry.supply - 1 for entry in study.replay}
        for k, (loop, (_, own)) in enumerate(zip(supply.loops, supply.places, strict=True)):
            table, name = loop.source.table, loop_label(study, loop.name)
            has_volts = len(supply.filtered[k].lines.frequency) or supply.supply_noises[k].shaped
            if k in self.saturating and has_volts and study.replay:
                self.unfollowed.append(
                    f"Beside a replay, the volts of {name} cannot follow its inductance by "
                    f"{loop.iron.key}, which understates their field. Replay currents alone."
                )
            elif k in self.saturating and has_volts:
                self._solved_again.append(k)
            is_modelled = not replayed.issuperset(range(own.start, own.stop))
            if not (study.supply.enabled and table.has_converter and is_modelled):
                continue
            if study.replay:
                self.unfollowed.append(
                    f"Beside a replay, the modelled lines of {name} cannot follow the ramp. Replay "
                    'all of its supplies, or give it supply.model = "listed".'
                )
            elif table.model != "switching":
                self._sources[k] = loop.source if is_programmed(loop) else self._ramped(k)
            elif not (isinstance(loop.source, RectifierSupplies) and is_programmed(loop)):
                self.unfollowed.append(
                    f"The switching model of {name} holds for one current, and cannot follow the "
                    'ramp. Set supply.model = "analytic".'
                )

    @property
    def changes(self) -> bool:
        """Whether the amperes of any ripple change."""
        return bool(self._sources or self._solved_again)

    def at(self, time: float, drifts: ArrayLike = 0.0) -> SupplyChain:
        """With the amperes of that moment, as the ΔB/B that they would give at injection. `drifts`
        has each loop's `Loop.drift`."""
        each = np.broadcast_to(drifts, len(self._supply.loops))
        circuits = {k: self.circuit(k, time, each[k]) for k in self._solved_again}
        noises = {k: self._noise(x) for k, x in circuits.items()}
        return self._with(self._lines_at(time), {k: [x] for k, x in circuits.items()}, noises)

    @cached_property
    def envelope(self) -> SupplyChain:
        """With each line, and the noise at each frequency, at its most amperes."""
        sizes = {k: np.abs(self._over_time[k][1]).max(axis=0) for k in self._sources}
        fine, coarse = (
            {k: [self.circuit(k, time) for time in self._stepped(step)] for k in self._solved_again}
            for step in (_FINE_STEP, INDUCTANCE_STEP)
        )
        return self._with(sizes, fine, {k: _most(map(self._noise, x)) for k, x in coarse.items()})

    def ripple_source(self) -> RippleSource:
        """For tracking: with the lines and the noise of many times."""
        times, amplitudes = np.union1d(self.times, self._stepped(_FINE_STEP)), []
        for time in times:
            circuits = {k: [self.circuit(k, time)] for k in self._solved_again}
            amplitudes.append(self._with(self._lines_at(time), circuits, {}).amplitude)
        source = replace(self.envelope.source, later=(times, np.array(amplitudes)))
        if not any(self._supply.supply_noises[k].shaped for k in self._solved_again):
            return source
        times = self._stepped(INDUCTANCE_STEP)
        return replace(source, later_shaped=(times, tuple(self.at(x).source.shaped for x in times)))

    def circuit(self, number: int, time: float, drift: float = 0.0) -> Loop:
        """A loop with the inductance of that moment. Its ΔB/B is still that of injection."""
        steps = round(self.log_inductances(np.array([time]))[0, number] / _SAME)
        return self._circuit(number, steps, round(drift / _SAME) * _SAME)

    def currents(self, times: FloatArray) -> FloatArray:
        """(times, loops), over those at injection. Without a curve to be read at a programme's
        current, they are those that the magnets' strengths need."""
        ratios = self._needed(times)
        for k, loop in enumerate(self._supply.loops):
            if loop.iron.curve and is_programmed(loop):
                ratios[:, k] = loop.programme.at(loop.source.time + times)
                ratios[:, k] /= loop.programme.at(loop.source.time)
                amperes = ratios[:, k] * loop.injection_current
                loop.iron.refuse_past_end(amperes, times, _programme_key(loop))
        return ratios

    def log_inductances(self, times: FloatArray) -> FloatArray:
        """(times, loops): ln of the magnets' differential inductance over that at injection."""
        logarithms = np.zeros((len(times), len(self._supply.loops)))
        if any(loop.iron.curve for loop in self._supply.loops):
            for k, ratio in enumerate(self.currents(times).T):
                loop = self._supply.loops[k]
                shares = loop.iron.inductance(loop.injection_current * np.append(ratio, 1))
                logarithms[:, k] = np.log(shares[:-1] / shares[-1])
        return logarithms

    def factors(self, times: FloatArray | None = None) -> Factors:
        """With no `times`, at enough of them for straight lines between."""
        times = self._dense if times is None else times
        of_amperes = np.exp(self.log_inductances(times))
        of_fractions = of_amperes * self.currents(times) / self._rigidity(times)[:, None]
        return Factors(times, self.by_supply(of_amperes), self.by_supply(of_fractions))

    def by_supply(self, by_loop: FloatArray) -> FloatArray:
        """From a last axis with one value for each loop."""
        return np.repeat(by_loop, [len(x.ring.supplies) for x in self._supply.loops], axis=-1)

    def voltages(self, times: FloatArray) -> FloatArray:
        """(times, loops): what each converter that follows gives, over the most that it does."""
        each = [x.point.voltage.at(x.time + times) for x in self._sources.values()]
        return np.reshape([x / (np.abs(x).max() or 1) for x in each], (-1, len(times))).T

    def departures(self) -> dict[str, str]:
        """By loop, a sentence on a programme that departs from the current that is needed."""
        sentences = {}
        for loop, ratio in zip(self._supply.loops, self._needed(self.times).T, strict=True):
            if not is_programmed(loop):
                continue
            current = loop.programme.at(loop.source.time + self.times)
            needed = current[0] * ratio
            if (off := np.abs(current / needed - 1))[worst := off.argmax()] > MISMATCH:
                sentences[loop.name] = (
                    f"At {show(self.times[worst], 's')} the ramp needs "
                    f"{show(needed[worst], 'A', 4)} in {loop_label(self._study, loop.name)}, and "
                    f"{_programme_key(loop)} gives {show(current[worst], 'A', 4)}."
                )
        return sentences

    @cached_property
    def notes(self) -> list[str]:
        """A firing angle α that moves shifts every line by α̇ over the mains' angular frequency."""
        shifts = [0.0]
        is_step = np.diff(self.times) > 3 * _SIDE * self._ramp.duration
        for number in self._over_time:
            source = self._sources[number]
            if isinstance(rectifier := source.unchecked, Rectifier):
                voltage, current = self._output(source, self.times)
                angle = rectifier.firing_angle(np.sign(current) * voltage, np.abs(current))
                rate = np.abs(np.diff(angle) / np.diff(self.times))[is_step].max()
                shifts.append(rate / (2 * np.pi * source.table.line_frequency))
        return [
            "The rectifiers' lines are those of a steady firing angle at each moment. On this ramp "
            f"it moves so fast that it shifts their frequencies by up to {percent(max(shifts))}, "
            "which the present ripple leaves out. The masks hold for any frequency."
        ] * bool(max(shifts) > _SHIFTED)

    def _rigidity(self, times: FloatArray) -> FloatArray:
        return np.array([*map(self._ramp.momentum, times)]) / self._ramp.momentum(0)

    def _needed(self, times: FloatArray) -> FloatArray:
        """(times, loops): the currents that give the magnets their strengths, over the first."""
        ratios = self._rigidity(times)[:, None] * between(times, *self._trimmed)
        for k, loop in enumerate(self._supply.loops):
            if loop.iron.curve:
                first = loop.injection_current
                ratios[:, k] = loop.iron.current(first, ratios[:, k], times) / first
        return ratios

    def _times(self, end: float) -> FloatArray:
        """From injection to `end`, in s, and on both sides of each corner."""
        ramp, trims = self._ramp, self._trimmed[0][1:]
        steps = int(np.clip(np.ceil(_STEPS * end / ramp.duration), 2, _MOST_STEPS))
        corners, side = np.append(ramp.corners(end), trims[trims < end]), _SIDE * ramp.duration
        even = np.linspace(0, end - min(side, end / 1e3), steps + 1)
        clear = np.abs(even[:, None] - corners).min(axis=1, initial=np.inf) > 2 * side
        times = np.concatenate([[0], even[clear], corners - side, corners + side])
        return np.unique(times.clip(0, end))

    def _stepped(self, step: float) -> FloatArray:
        """Times between which no inductance changes by much more than this `step` of its ln."""
        moves = np.abs(np.diff(self.log_inductances(self._dense), axis=0)).max(axis=1)
        if not moves.any():
            return self._dense[:1]
        turning = np.flatnonzero(np.diff(moves > 0)) + 1  # where a flat begins or ends
        steps = np.flatnonzero(np.diff(np.cumsum(np.append(0, moves)) // step)) + 1
        return self._dense[np.unique([0, *turning[:_STEPS], *steps, len(moves)])]

    def _new_circuit(self, number: int, steps: int, drift: float) -> Loop:
        loop = self._supply.loops[number]
        if not (steps or drift):
            return loop
        share = float(loop.iron.inductance(loop.injection_current) * np.exp(steps * _SAME))
        # ngspice would need a run for each line at each moment.
        engine = "skrf" if loop.table.engine == "auto" else loop.table.engine
        table = loop.table.model_copy(update={"engine": engine})
        ring = build_loop(table, loop.ring.title, share)
        return replace(loop, table=table, ring=ring, drift=drift)

    def _ramped(self, number: int) -> LoopSupplies:
        """Its converter gives R I + L dI/dt, and is sized for that over the whole ramp."""
        loop, ramp, side = self._supply.loops[number], self._ramp, _SIDE * self._ramp.duration / 2
        source, times = replace(loop.source), self._times(max(self.times[-1], ramp.duration))

        def load_of(ring: Ring) -> tuple[Load, float]:
            """With its inductance."""
            load, slow = Load(ring.lumped(1 / ramp.duration)), _SLOW / ramp.duration
            return load, load.volts(slow).imag / (2 * np.pi * slow)

        first, (load, inductance) = float(loop.programme.at(0.0)), load_of(source.ring)
        current = first * self._needed(times)[:, number]
        trim, later = (between(x, *self._trimmed)[:, number] for x in (times, times + side))
        slope = first * np.array([*map(ramp.slope, times)]) / ramp.momentum(0) * trim
        slope += first * self._rigidity(times) * (later - trim) / side
        drop = inductance * slope
        if (
            loop.iron.curve
        ):  # that slope is the field's, and the rest of the loop needs the current's
            shares = loop.iron.inductance(loop.injection_current * current / first)
            of_magnets = 2 * (inductance - load_of(saturated(source.ring, 0.5))[1])
            slope *= shares[0] / (loop.response * shares)
            drop = (inductance - of_magnets * (1 - shares)) * slope
        volts = load.volts(0).real * current + drop
        # The cycle begins at the supplies' operating time, and its last values are held.
        times = np.concatenate([[0], source.time + times, [source.time + 2 * times[-1]]])
        voltage, amperes = (
            PiecewiseLinear(tuple(times), tuple(np.pad(x, 1, "edge")))
            for x in (volts, load.amperes(0).real * current)
        )
        vars(source)["point"] = replace(loop.source.point, voltage=voltage, current=amperes)
        return source

    def _output(self, source: LoopSupplies, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        return source.point.voltage.at(source.time + times), source.point.current.at(
            source.time + times
        )

    def _of_converter(self, number: int, time: float) -> ConverterLines:
        source = self._sources[number]
        try:
            voltage, current = self._output(source, np.array(time))
            return source.unchecked.lines(float(voltage), float(current), source.highest)
        except CircuitError as error:
            name = loop_label(self._study, self._supply.loops[number].name)
            raise StudyError(f"At {show(time, 's')} on the ramp, in {name}: {error}.") from None

    @cached_property
    def _over_time(self) -> dict[int, tuple[FloatArray, ComplexArray]]:
        """By loop: all frequencies that its converter ever has, and the volts (times, f, modes)."""
        known = {}
        for number in self._sources:
            each = [self._of_converter(number, time) for time in self.times]
            frequency = np.unique(np.concatenate([lines.frequency for lines in each]))
            known[number] = frequency, np.array([_on(frequency, lines) for lines in each])
        return known

    def _lines_at(self, time: float) -> dict[int, FloatArray]:
        return {
            k: np.abs(_on(self._over_time[k][0], self._of_converter(k, time)))
            for k in self._sources
        }

    def _with(
        self,
        sizes: Mapping[int, FloatArray],
        circuits: Mapping[int, list[Loop]],
        noises: Mapping[int, LoopNoise],
    ) -> SupplyChain:
        """By loop: with these peak volts (f, modes) of its converter, with the largest currents
        that they give any of these circuits, and with this noise."""
        supply = self._supply
        loops, filtered = [*supply.loops], [*supply.filtered]
        for k, size in sizes.items():
            frequency, volts = self._over_time[k]
            source, phases = copy.copy(self._sources[k]), np.exp(1j * np.angle(volts[0]))
            vars(source)["lines"] = ConverterLines(frequency, *(size * phases).T)
            loops[k] = replace(loops[k], source=source)
        for k in {*sizes, *circuits}:
            if len(frequency := loops[k].lines.frequency):
                each = circuits.get(k, [supply.loops[k]])
                for circuit in set(each) - self._transfers.keys():
                    self._transfers[circuit] = circuit.solve(frequency)
                transfer = functools.reduce(larger, (self._transfers[x] for x in each))
                filtered[k] = loops[k].driven(loops[k].lines, transfer)
        all_noises = tuple(noises.get(k, x) for k, x in enumerate(supply.supply_noises))
        ripple, _ = source_of(self._study, tuple(loops), tuple(filtered), all_noises)
        return replace(supply, loops=tuple(loops), filtered=tuple(filtered), source=ripple)


def _most(noises: Iterable[LoopNoise]) -> LoopNoise:
    """Of one loop's noise in several circuits: at each frequency, that which has most."""
    first, *others = noises
    shaped = []
    for versions in zip(first.shaped, *(x.shaped for x in others), strict=True):
        responses = np.array([x.response for x in versions])
        chosen = np.linalg.norm(responses, axis=2).argmax(axis=0)
        shaped.append(replace(versions[0], response=responses[chosen, np.arange(len(chosen))]))
    return replace(first, shaped=tuple(shaped))


def _programme_key(loop: Loop) -> str:
    key = f"supply{f'.families.{loop.name}' * bool(loop.name)}.programme"
    return key if loop.source.table.programme else "circuit.ac_current"


def _on(frequency: FloatArray, lines: ConverterLines) -> ComplexArray:
    """Their volts (f, modes) at these frequencies."""
    volts, known = np.zeros((len(frequency), 2), complex), np.isin(lines.frequency, frequency)
    volts[np.searchsorted(frequency, lines.frequency[known])] = np.transpose(lines[1:])[known]
    return volts
