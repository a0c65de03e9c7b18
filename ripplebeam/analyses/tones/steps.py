"""Tones by least squares: the columns of H for the families that carry them, fitted to a line."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from powersupply.lines import phasor
from ripplebeam.analyses.tones.result import Cancellation, Compensation, FamilyTone
from ripplebeam.analyses.tones.sources import LinePart, fields_at, part_of, unknown_phase
from ripplebeam.errors import StudyError
from ripplebeam.linear.loops import WiredLoop
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.observables import Observable, Orbit, Tune
from ripplebeam.linear.of_study import machine
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.transfer import Transfer
from ripplebeam.power.loop import takes_volts
from ripplebeam.power.solved import capture_duration
from ripplebeam.study.derived import changed, operating_point_of
from ripplebeam.study.loading import STEADY, as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.study.sections.supply import ToneSection
from ripplebeam.units import listed, percent, show

_NAMES = ("spill", "tune", "qx", "qy", "orbit", "x", "y")
_MOST_UNKNOWN = 0.1  # of a line: with more of unknown phase, no phase is given
_LARGEST = 0.02  # ΔI/I, beyond which a tone is no small signal
_ALIKE = 1e-3  # of the largest singular value: families that differ by less act as one
_ROUNDING = 1e-9  # of the strongest line
_LEAST_TRIAL = 0.1  # of the line, by which a trial must change it


def tones(
    study: Study | str | Path = "medical",
    settings: Settings | None = None,
    *,
    observable: str | Observable | None = None,
    at: str | Sequence[str] = (),
    lines: float | Sequence[float] = (),
    families: str | Sequence[str] = (),
    measured: complex | None = None,
    trial: complex | None = None,
) -> Compensation:
    """The tones that cancel some lines in the beam, by linear theory.

    - `study`: a preset's name, a file or a `Study`. Its own tones are left out of its lines.
    - `settings`: keys to change, such as {"supply.bridge_mismatch": 0.01}.
    - `observable`: "spill", "tune", "qx", "qy", "orbit", "x" or "y", or an `Observable`. By default
      it is the spill if the study has one, and else the tune. The sum of its outputs' squares is
      made least. `at` names the orbit's places, which are otherwise all round the ring.
    - `lines`: their frequencies in Hz. By default it is the strongest one.
    - `families`: those that may carry tones. By default it is the main source of each line.
    - `measured`: for one line in one output, its complex peak with no tone, in place of the
      study's. It is A exp(iφ) for A cos(2π f t + φ), where the mains have a crest at t = 0.
    - `trial`: the same with the study's own tones on. The change calibrates the model.
    """
    study = as_study(study, settings, command="tones")
    observable = observable or ("spill" if study.has("spill") else "tune")
    bare = _without_tones(study)
    transfer = _transfer(bare, observable, (at,) if isinstance(at, str) else tuple(at))
    frequencies = list(dict.fromkeys(np.atleast_1d(np.asarray(lines, float)).tolist()))
    if not all(0 < frequency < math.inf for frequency in frequencies):
        raise StudyError("A line needs a frequency above zero, in Hz.")
    _check_measured(transfer, frequencies, measured, trial)
    names = [families] if isinstance(families, str) else families
    carriers = list(dict.fromkeys(map(bare.loop, names)))
    problems = [_Line(bare, transfer, x) for x in frequencies or [_strongest(bare, transfer)]]
    cancelled = [
        line.cancel(carriers)
        if measured is None
        else line.cancel_measured(carriers, measured, trial, study.supply.tones)
        for line in problems
    ]
    notes = [*bare.chain.supply.notes, *_notes(bare, transfer, cancelled, measured, trial)]
    unit = "m" if transfer.name == Orbit.name else ""
    return Compensation(study, transfer.name, unit, transfer.outputs, cancelled, notes)


def _without_tones(study: Study) -> Machine:
    """In the steady state. A cycle's spill comes at its end."""
    values: dict[str, Any] = {"tracking.turns": STEADY}
    if study.has("spill") and study.rf.ramp.enabled and operating_point_of(study) == "cycle":
        values["budget.operating_point"] = "flat_top"
    return machine(changed(study, supply={"tones": ()}), values)


def _transfer(bare: Machine, observable: str | Observable, at: tuple[str, ...]) -> Transfer:
    name = observable.strip().lower() if isinstance(observable, str) else ""
    if at and name not in ("orbit", "x", "y"):
        raise StudyError("Places are for the orbit alone. Cancel in orbit, x or y, or give none.")
    if isinstance(observable, Observable):
        return bare.transfer_to(observable)
    if name not in _NAMES:
        raise StudyError(f"Nothing is called {observable!r}. Cancel in one of {', '.join(_NAMES)}.")
    if name == "spill":
        from ripplebeam.analyses.spill.modulation import SpillModulation

        return bare.transfer_to(SpillModulation.of(bare))
    if name in ("orbit", "x", "y"):
        return bare.transfer_to(Orbit(at, ("x", "y") if name == "orbit" else name))
    both = bare.transfer_to(Tune())
    rows = [k for k, output in enumerate(both.outputs) if name in ("tune", output.lower())]
    outputs = tuple(both.outputs[k] for k in rows)
    return Transfer(both.name, both.inputs, outputs, lambda *ripple: both.action(*ripple)[:, rows])


def _check_measured(
    transfer: Transfer, frequencies: list[float], measured: complex | None, trial: complex | None
) -> None:
    if measured is None and trial is not None:
        raise StudyError("A trial needs the line as it was measured with no tone, too.")
    if measured is None:
        return
    if len(frequencies) != 1 or len(transfer.outputs) != 1:
        raise StudyError(
            "A measured line is one frequency in one signal. Name one line, and cancel in spill, "
            "qx or qy, or in x or y at one place."
        )
    if not (measured and cmath.isfinite(measured) and cmath.isfinite(trial or 0)):
        raise StudyError("A measured line needs a finite peak above zero.")


def _strongest(bare: Machine, transfer: Transfer) -> float:
    spectrum = transfer.apply(Spectrum(bare.spectrum.lines))
    frequency = spectrum.frequency
    sizes = np.linalg.norm(spectrum.peaks(transfer.outputs), axis=1) * (frequency > 0)
    if not sizes.max(initial=0):
        raise StudyError(
            f"The study's supplies have no line in the {transfer.name}. Give some in supply.lines "
            "or noise.lines, or give a measured one."
        )
    return float(f"{frequency[sizes.argmax()]:.10g}")


@dataclass(frozen=True, eq=False)
class _Line:
    """One frequency in one observable of a machine that has no tones."""

    machine: Machine
    transfer: Transfer
    frequency: float

    def cancel(self, carriers: list[WiredLoop]) -> Cancellation:
        """The study's own line."""
        loops = self.machine.loops
        fields = {loop: fields_at(self.machine, loop, self.frequency) for loop in loops}
        parts = {loop: self._part(loop, fields[loop]) for loop in loops}
        self._check_present(fields.values(), sum(part.size for part in parts.values()))
        carriers = carriers or [max(loops, key=lambda loop: parts[loop].size)]
        causes = {x: why for x in loops if parts[x].size and (why := self._unknown_phase(x))}
        nothing = np.zeros(len(self.transfer.outputs), complex)
        known = sum((parts[x].coherent for x in loops if x not in causes), nothing)
        scattered = sum(part.scattered for part in parts.values())
        loose = sum((np.abs(parts[x].coherent) for x in causes), nothing.real)
        before, inverse = np.abs(known) + loose + scattered, self._inverse(carriers)
        currents = -inverse @ known

        if sum(parts[x].size for x in causes) > _MOST_UNKNOWN * np.linalg.norm(known):
            most = np.abs(currents) + sum(np.abs(inverse @ parts[x].coherent) for x in causes)
            why = listed(list(dict.fromkeys(causes.values())))
            return Cancellation(self.frequency, self._tones(carriers, most), before, unknown=why)

        # A tone also cancels what its own family's line does by way of random offsets.
        for loop, current in zip(carriers, currents, strict=True):
            left = self._part(loop, fields[loop] + current * self._unit_fields(loop))
            scattered = scattered - parts[loop].scattered + left.scattered
        effects = self._columns(carriers) * currents
        after = np.abs(known + effects.sum(axis=1)) + loose + scattered
        return self._cancelled(carriers, currents, effects, before, after)

    def cancel_measured(
        self,
        carriers: list[WiredLoop],
        measured: complex,
        trial: complex | None,
        tried: Sequence[ToneSection],
    ) -> Cancellation:
        """`trial` is the line with the tones `tried`."""
        tried = [x for x in tried if math.isclose(x.frequency, self.frequency, rel_tol=1e-9)]
        carriers = carriers or list(dict.fromkeys(self.machine.loop(x.family) for x in tried))
        if not carriers:
            raise StudyError("A measured line does not tell its source. Name a family.")
        gain = 1 + 0j if trial is None else self._calibration(measured, trial, tried)
        currents = -self._inverse(carriers)[:, 0] * measured / gain
        effects = gain * self._columns(carriers) * currents
        after = np.abs(measured + effects.sum(axis=1))
        return self._cancelled(carriers, currents, effects, np.abs([measured]), after)

    def _calibration(self, measured: complex, trial: complex, tried: list[ToneSection]) -> complex:
        """What the tones did, over what the model says that they do."""
        expected = 0j
        for tone in tried:
            loop = self.machine.loop(tone.family)
            current = tone.current or (tone.volts or 0.0) / (self._volts(loop) or math.inf)
            expected += self._columns([loop])[0, 0] * current * phasor(1, tone.phase)
        if not expected:
            raise StudyError(
                f"The study has no tone at {self._shown} that reaches the {self.transfer.name}. "
                "Give the tone of the trial in [[supply.tones]]."
            )
        if abs(trial - measured) < _LEAST_TRIAL * abs(measured):
            raise StudyError(
                f"The trial changed the line by under {percent(_LEAST_TRIAL)}, which is too little "
                "to calibrate by. Try a larger tone."
            )
        return (trial - measured) / expected

    def _cancelled(
        self,
        carriers: list[WiredLoop],
        currents: np.ndarray,
        effects: np.ndarray,
        before: np.ndarray,
        after: np.ndarray,
    ) -> Cancellation:
        leverage = float(np.linalg.norm(effects, axis=0).sum() / np.linalg.norm(before))
        if leverage < _ALIKE:
            raise self._out_of_reach(carriers)
        return Cancellation(
            self.frequency, self._tones(carriers, currents), before, after, leverage
        )

    def _tones(self, carriers: list[WiredLoop], currents: np.ndarray) -> list[FamilyTone]:
        if np.abs(currents).max() > _LARGEST:
            raise self._out_of_reach(carriers)
        return [
            FamilyTone(loop.label, current, (volts := self._volts(loop)) and volts * current)
            for loop, current in zip(carriers, currents.astype(complex).tolist(), strict=True)
        ]

    def _inverse(self, carriers: list[WiredLoop]) -> np.ndarray:
        """Of the tones that do equally well, it gives those with the least ΔI/I."""
        if not (columns := self._columns(carriers)).any():
            raise self._out_of_reach(carriers)
        return np.linalg.pinv(columns, rcond=_ALIKE)

    def _columns(self, carriers: list[WiredLoop]) -> np.ndarray:
        """(outputs, carriers) for a unit of ΔI/I in each."""
        return np.column_stack([self._part(x, self._unit_fields(x)).coherent for x in carriers])

    def _unit_fields(self, loop: WiredLoop) -> np.ndarray:
        """ΔB/B in a loop's magnets under a tone whose mean ΔI/I is 1."""
        if loop.phases in ("independent", "worst"):
            raise StudyError(
                f"{loop.label} is a class of supplies with phases of their own, so one tone cannot "
                "stand for them. Choose another family."
            )
        if not takes_volts(self.machine.chain.study):
            return loop.field("current")(self.frequency)[0].sum(axis=1)
        if (volts := self._volts(loop)) is None:
            raise StudyError(f"The circuit of {loop.label} is not known at {self._shown}.")
        return np.asarray(volts * loop.field("differential_mode_v")(self.frequency)[0].sum(axis=1))

    def _volts(self, loop: WiredLoop) -> complex | None:
        """The V_DM of each supply for a mean ΔI/I of 1. None where there is no circuit."""
        if not self.machine.chain.study.has("circuit"):
            return None
        field = loop.circuit("differential_mode_v")(self.frequency)[0].sum(axis=1).mean()
        return complex(loop.loop.shielding(self.frequency) / field) if abs(field) > 0 else None

    def _part(self, loop: WiredLoop, fields: np.ndarray) -> LinePart:
        return part_of(self.machine, self.transfer, loop, self.frequency, fields)

    def _unknown_phase(self, loop: WiredLoop) -> str:
        return unknown_phase(self.machine, loop, self.frequency)

    def _check_present(self, fields: Iterable[np.ndarray], size: float) -> None:
        spectrum = Spectrum(self.machine.spectrum.lines)
        peaks = np.abs(spectrum.peaks(self.machine.magnets)).max(axis=1, initial=0)
        if size and max(np.abs(x).max() for x in fields) > _ROUNDING * peaks.max(initial=0):
            return
        others = np.sort(spectrum.frequency[np.argsort(-peaks)[:6]])
        largest = listed([show(x, "Hz", 6) for x in others])
        raise StudyError(
            f"The study has no line at {self._shown} in the {self.transfer.name}. "
            + f"Its supplies' largest are at {largest}. " * bool(largest)
            + "For a line that was measured, give its peak and its phase."
        )

    def _out_of_reach(self, carriers: list[WiredLoop]) -> StudyError:
        return StudyError(
            f"No tone of up to {percent(_LARGEST)} in {listed([x.label for x in carriers])} "
            f"cancels the line at {self._shown} in the {self.transfer.name}. Try another family."
        )

    @property
    def _shown(self) -> str:
        return show(self.frequency, "Hz", 6)


def _notes(
    bare: Machine,
    transfer: Transfer,
    cancelled: list[Cancellation],
    measured: complex | None,
    trial: complex | None,
) -> Iterable[str]:
    """What may keep these tones from doing in a real machine what they do in the study."""
    known = not all(line.unknown for line in cancelled)
    if measured is None and capture_duration(bare.chain.supply):
        yield (
            "Phases count from the start of the capture. They are phases against the mains only if "
            "it was triggered on their crest."
        )
    elif measured is None and any(x.loop.source.table.has_converter for x in bare.loops) and known:
        yield "The converters' lines have the phases of the model. Measure those of a real machine."
    if measured is not None and trial is None:
        yield (
            "The way from the tone to the beam is the model's"
            + ", whose size and delay in a spill are estimates" * (transfer.name == "spill")
            + ". Measure the line again with the tone on, and give that as the trial."
        )
    slow = [
        f"{tone.family} at {show(line.frequency, 'Hz', 6)}"
        for line in cancelled
        for tone in line.tones
        if (source := bare.loop(tone.family).loop.source).table.has_converter
        and 2 * line.frequency >= source.pulse_rate
    ]
    if slow:
        yield (
            f"A converter can follow only under half the rate of its pulses. For {listed(slow)} it "
            "takes an active filter, or a fast supply of its own."
        )
