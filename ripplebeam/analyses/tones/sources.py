"""Each family's part in one line of an observable, and whether its phase is known."""

import math
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.linear.loops import WiredLoop
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.transfer import Transfer
from ripplebeam.power.solved import capture_duration

_SAME = 1e-9  # of a frequency


@dataclass(frozen=True, eq=False)
class LinePart:
    """The peaks (outputs,) that one loop gives a line."""

    coherent: np.ndarray  # complex
    scattered: FloatArray  # of a class's supplies and of random offsets, which have no one phase

    @property
    def size(self) -> float:
        return float(np.linalg.norm(np.abs(self.coherent) + self.scattered))


def fields_at(machine: Machine, loop: WiredLoop, frequency: float) -> np.ndarray:
    """The complex peak ΔB/B of the study's line in a loop's magnets.

    A capture's line is its mean over the capture, in which the mains may wander.
    """
    spectrum = Spectrum(machine.spectrum.lines)
    apart = spectrum.frequency - frequency
    if duration := capture_duration(machine.chain.supply):
        shares = np.exp(1j * np.pi * apart * duration) * np.sinc(apart * duration)
    else:
        shares = np.abs(apart) < _SAME * frequency
    return np.asarray(shares @ spectrum.peaks(loop.channels))


def part_of(
    machine: Machine, transfer: Transfer, loop: WiredLoop, frequency: float, fields: np.ndarray
) -> LinePart:
    """What these `fields` in a loop's magnets do."""
    arguments = np.array([frequency]), fields[None, :, None], loop.magnets
    if not machine.summation:
        outputs = transfer.action(*arguments)[0, :, 0]
        return LinePart(outputs, np.zeros(len(outputs)))
    sums = machine.summation.sums(transfer.action, *arguments)
    return LinePart(sums.coherent[0, :, 0], np.sqrt(sums.squares[0]) + sums.peaks[0])


def unknown_phase(machine: Machine, wired: WiredLoop, frequency: float) -> str:
    """Why the phase of a loop's line against the mains is not known. It is empty if it is known."""
    study, loop, label = machine.chain.study, wired.loop, wired.label
    table, mains = loop.source.table, study.supply.line_frequency

    def is_line(other: float) -> bool:
        return math.isclose(other, frequency, rel_tol=_SAME)

    voltages = table.lines if study.supply.enabled else ()
    phases = {
        "noise": [x.phase for x in study.noise.of_family(loop.name).lines if is_line(x.frequency)],
        "supply": [x.phase for x in voltages if is_line(x.frequency)],
    }
    is_converters = study.supply.enabled and any(map(is_line, loop.source.lines.frequency))
    if wired.phases in ("independent", "worst"):
        return f"each supply of the class {label} has a phase of its own"
    if study.replay:
        is_modelled = is_converters or any(phases.values())
        return f"the model of {label} does not keep time with the capture" * is_modelled
    for name in (name for name, given in phases.items() if None in given):
        return f"its entry in {name}.lines for {label} gives no phase"
    switching = table.switching_frequency if table.kind == "switch_mode" else None
    if is_converters and switching and 2 * frequency > switching:
        return f"the converter of {label} switches by a clock of its own"
    if mains and not is_line(round(frequency / mains) * mains):
        return "it is no multiple of the mains"
    return ""
