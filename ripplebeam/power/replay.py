"""A study's [[replay]] entries: captures in place of a supply's lines or a quadrant's ripple."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.errors import CircuitError
from circuits.instruments.capture import Capture, read_capture
from circuits.instruments.table import Layout
from circuits.options import options_spelt
from powersupply.lines import Lines, phasor
from powersupply.replay import MAX_PHASORS, Playback, ReplayedSource, condensed
from powersupply.ripple import RippleSource
from powersupply.waveform import analyse_waveform
from ripplebeam.errors import StudyError
from ripplebeam.power.captures import install_lines, lead_modes, programmes_of, stretch_of
from ripplebeam.power.loop import Filtered, Loop
from ripplebeam.study.model import Study
from ripplebeam.study.sections.replay import ReplaySection

Phasors = tuple[FloatArray, ComplexArray]


class Replays:
    """The captures of a study, read and filtered. Supplies count on from loop to loop."""

    def __init__(self, study: Study, loops: tuple[Loop, ...]) -> None:
        self.study, self.loops = study, loops
        self.notes: list[str] = []
        self._playbacks: list[tuple[str, Playback]] = []
        self._owners = [(n, k) for n, x in enumerate(loops) for k in range(len(x.ring.supplies))]
        self._quadrant = np.array(
            [self._owners.index((n, k)) for n, x in enumerate(loops) for k in x.ring.quadrant]
        )
        self._noisy = np.ones(len(self._owners))
        self._voltages: list[tuple[int, int, Filtered]] = []
        seen = set()
        for number, entry in enumerate(study.replay, 1):
            if entry.supply > len(self._owners) or (entry.kind, entry.supply) in seen:
                raise StudyError(
                    f"replay.{number}.supply is {entry.supply}, but the circuit has "
                    f"{len(self._owners)} supplies, and each takes one {entry.kind}. Change it."
                )
            seen.add((entry.kind, entry.supply))
            try:
                with options_spelt(_as_key), install_lines():
                    self._add(entry)
            except CircuitError as error:
                raise StudyError(f"replay.{number}: {error}") from None

    def modelled(self, number: int) -> Filtered:
        """A loop's own lines, without those of the supplies whose voltage is replayed."""
        loop = self.loops[number]
        if not self.study.supply.enabled or not len(loop.lines.frequency):
            return Filtered.silent(loop.ring)
        on = np.ones(len(loop.ring.supplies))
        on[self.voltages_of(number)] = 0
        lines = Lines(loop.lines.frequency, loop.lines.differential * on, loop.lines.common * on)
        return loop.driven(lines, loop.solve(lines.frequency))

    def voltages_of(self, number: int) -> list[int]:
        """Those of a loop's supplies whose voltage is replayed."""
        return [k for n, k, _ in self._voltages if n == number]

    def with_voltages(self, number: int, modelled: Filtered) -> Filtered:
        """The same with the replayed voltages, for a report."""
        parts = [modelled, *(part for n, _, part in self._voltages if n == number)]
        frequency = np.concatenate([part.lines.frequency for part in parts])
        order = np.argsort(frequency, kind="stable")

        def joined(arrays: list[ComplexArray]) -> ComplexArray:
            return np.concatenate(arrays)[order]

        lines = Lines(
            frequency[order],
            joined([part.lines.differential for part in parts]),
            joined([part.lines.common for part in parts]),
        )
        return Filtered(
            lines,
            joined([part.differential for part in parts]),
            joined([part.common for part in parts]),
            joined([part.terminals for part in parts]),
            next((part.engine for part in parts if part.engine), None),
        )

    def source(self, modelled: RippleSource) -> ReplayedSource:
        """Where a current is replayed, it is all the ripple that there is."""
        others = self._noisy[self._quadrant]
        playbacks = tuple(
            replace(part, amplitude=part.amplitude * others) if kind == "voltage" else part
            for kind, part in self._playbacks
        )
        shaped = tuple(noise.only(others) for noise in modelled.shaped)
        modelled = replace(modelled, amplitude=modelled.amplitude * others, shaped=shaped)
        return ReplayedSource.of(modelled, (*playbacks, *self._tones(playbacks)), self._noisy)

    def _tones(self, playbacks: tuple[Playback, ...]) -> Iterator[Playback]:
        """Each keeps time with a capture of its own loop, or else with the first of all."""
        for number, loop in enumerate(self.loops):
            in_loop = self._in_loop(number)
            captures = [x for x in playbacks if x.amplitude[:, in_loop].any()] or [*playbacks]
            if loop.tones and not captures:
                raise StudyError("supply.tones keep time with a [[replay]], and none is played.")
            for tone in loop.tones:
                peak = phasor(tone.current or 0.0, tone.phase) * loop.shielding(tone.frequency)
                yield captures[0].tone(tone.frequency, peak * in_loop)

    def _in_loop(self, number: int) -> np.ndarray:
        """For each of the study's positions, whether it is this loop's."""
        return np.array([n == number for n, _ in self._owners])[self._quadrant]

    def _add(self, entry: ReplaySection) -> None:
        name, (number, supply) = entry.file[0].name, self._owners[entry.supply - 1]
        if entry.kind == "voltage" and not self.study.supply.enabled:
            self.notes.append(f"{name} is not replayed, since supply.enabled is false.")
            return
        (capture, programme), loop = self._read(entry), self.loops[number]
        duration = capture.samples * capture.interval
        if entry.start is not None and entry.start >= duration:
            raise CircuitError(f"start is {entry.start:g} s, and {name} lasts {duration:g} s.")
        if entry.kind == "current":
            values = capture.channels[0].values
            frequency, ripple = self._phasors(entry, loop, capture, values, programme)
            ripple = ripple * loop.shielding(frequency)
            ripple /= loop.injection_ratio  # it keeps its amperes, as a modelled line does
            amplitude = np.outer(ripple, self._quadrant == entry.supply - 1)
            self._noisy[entry.supply - 1] = 0
        else:
            filtered = self._filtered(entry, loop, supply, capture, programme)
            frequency = filtered.lines.frequency
            amplitude = np.zeros((len(frequency), len(self._quadrant)), complex)
            amplitude[:, self._in_loop(number)] = filtered.amplitude
            self._voltages.append((number, supply, filtered))
        self._playbacks.append((entry.kind, Playback(frequency, amplitude, duration, entry.start)))
        self.notes.append(
            f"{name} is replayed as the {entry.kind} of supply {entry.supply}: {duration:.3g} s, "
            f"with nothing above {frequency.max():.3g} Hz."
        )

    def _read(self, entry: ReplaySection) -> tuple[Capture, FloatArray | None]:
        """The channels to play, and their programme if a channel holds it."""
        table = None if entry.table is None else str(entry.table)
        layout = Layout(entry.separator, entry.decimal, entry.skip, entry.columns, table)
        named = [entry.programme] if entry.programme else []
        wanted = [*entry.channels, *named] if entry.channels else []
        capture = read_capture(entry.file, layout, interval=entry.interval, channels=wanted)
        for scale in entry.scale:
            capture = capture.scaled(str(scale))
        capture = stretch_of(capture, entry.stretch)
        self.notes += capture.notes
        # Two channels that are chosen are two leads, whatever their names.
        pairs = programmes_of(capture, named) if named or not entry.channels else {}
        played = tuple(x for x in capture.channels if x not in pairs.values())
        capture, programme = replace(capture, channels=played), pairs.get(played[0].name)
        most, wrong = (1, "") if entry.kind == "current" else (2, "A")
        names = ", ".join(channel.name for channel in capture.channels)
        if len(capture.channels) > most:
            raise CircuitError(f"a {entry.kind} takes {most} of {names}. Choose with channels.")
        if wrong and any(channel.unit == wrong for channel in capture.channels):
            raise CircuitError(f"{names}: amperes are no voltage. Check kind and channels.")
        if entry.reference and capture.channels[0].unit == "V":
            raise CircuitError(f'{names} is in volts. Give its scale, such as "100 A/V".')
        return capture, programme.values if programme else None

    def _phasors(
        self,
        entry: ReplaySection,
        loop: Loop,
        capture: Capture,
        values: FloatArray,
        programme: FloatArray | None = None,
    ) -> Phasors:
        is_current = entry.kind == "current"
        waveform = analyse_waveform(
            values,
            capture.interval,
            cycle=loop.programme.frequency if loop.programme.amplitude else 0.0,
            mains=self.study.supply.line_frequency,
            current=is_current,
            reference=entry.reference,
            programme=programme,
        )
        name, (frequency, amplitude) = entry.file[0].name, waveform.phasors
        if is_current and not waveform.is_relative:
            why = [*waveform.notes[-1:], *waveform.doubts.values()][0]
            raise CircuitError(f"{name} gives no ΔI/I. {why}")
        self.notes += (f"{name}: {note}" for note in waveform.notes)
        if waveform.pieces:
            low, high = waveform.programme.min(), waveform.programme.max()
            self.notes.append(
                f"{name}: ramps and plateaus from {low:.4g} to {high:.4g} "
                f"{'A' if is_current else 'V'} are taken for its programme, and are not played."
            )
        if "clipped" in waveform.doubts:
            self.notes.append(f"{name}: {waveform.doubts['clipped']}")
        kept = (frequency >= entry.min_frequency) & (frequency <= (entry.max_frequency or np.inf))
        if kept.sum() > MAX_PHASORS:
            self.notes.append(
                f"{name}: the weakest of its {kept.sum():,} components are pooled, to "
                f"{MAX_PHASORS:,} in all. That keeps the spectrum, but not all of the waveform."
            )
        if is_current and not kept.any():
            raise CircuitError(
                f"{name} has nothing to play. Check min_frequency and max_frequency."
            )
        return condensed(frequency[kept], amplitude[kept])

    def _filtered(
        self,
        entry: ReplaySection,
        loop: Loop,
        supply: int,
        capture: Capture,
        programme: FloatArray | None,
    ) -> Filtered:
        plus, *minus = capture.channels
        differential, common = (
            lead_modes(plus, minus[0], capture.interval) if minus else (plus.values, None)
        )
        own = np.eye(len(loop.ring.supplies))[supply]
        frequency, volts = self._phasors(entry, loop, capture, differential, programme)
        lines = Lines.silent(len(own))
        lines += Lines(frequency, np.outer(volts, own), np.outer(0 * volts, own))
        if common is not None:
            frequency, volts = self._phasors(entry, loop, capture, common)
            lines += Lines(frequency, np.outer(0 * volts, own), np.outer(volts, own))
        if not len(lines.frequency):
            raise CircuitError(
                f"{entry.file[0].name} has nothing to play: it is constant or too short, or lies "
                "outside min_frequency and max_frequency."
            )
        transfer = loop.solve(lines.frequency)
        # The probes sit behind the filter, and the circuit's source before it.
        at_plus, at_minus = transfer.terminals[:, :, supply, 0, supply].T
        before = replace(lines, differential=lines.differential / (at_plus - at_minus)[:, None])
        return loop.driven(before, transfer)


def _as_key(option: str) -> str:
    """A reader's option, as a [[replay]] entry spells it."""
    others = {"channel": "channels", "cycle": "circuit.frequency"}
    return others.get(option) or f"the key {option.replace('-', '_')}"
