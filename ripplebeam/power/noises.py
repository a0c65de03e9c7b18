"""From a study to one loop's noise: of its current, its supplies' voltages and its sensor."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.transfer import log_grid
from powersupply.density import NoiseDensity
from powersupply.noise import OrnsteinUhlenbeck
from powersupply.shaped_noise import PER_DECADE, ShapedNoise
from ripplebeam.errors import StudyError
from ripplebeam.power.captures import install_lines
from ripplebeam.power.loop import Loop
from ripplebeam.study.sections.noise import NoiseSection, SensorSpectrum, VoltageSpectrum

_SLOWEST = 1 / 300  # of the lowest corner: 0.2 % of the variance lies below
_FASTEST = 3e7  # Hz, of noise on the current that passes a chamber
_BAND = (1e-6, 1e8)  # Hz


@dataclass(frozen=True, eq=False)
class LoopNoise:
    """`shaped` has the independent sources, at the loop's own positions, and `supplies` the index
    of each one's supply, or None for the loop's sensor."""

    shaped: tuple[ShapedNoise, ...] = ()
    supplies: tuple[int | None, ...] = ()
    notes: tuple[str, ...] = ()


def current_noise(loop: Loop, noise: NoiseSection) -> tuple[OrnsteinUhlenbeck, LoopNoise]:
    """That of [noise] on each supply: stepped exactly, or else shaped by the loop's chamber."""
    table = noise.of_family(loop.name)
    own = OrnsteinUhlenbeck(table.rms, table.correlation_time or 1.0, loop.table.field_cutoff)
    if not (loop.chamber and own.rms):
        return replace(own, rms=loop.response * own.rms), LoopNoise()
    if noise.rectified:
        raise StudyError(
            "noise.rectified has no spectrum that a [chamber] could shield. Set it to false, or "
            "use circuit.field_cutoff in place of the chamber."
        )
    corner = min(1 / (2 * math.pi * own.correlation_time), own.cutoff or math.inf, 100.0)
    frequency = _grid(_SLOWEST * corner, _FASTEST)
    source = NoiseDensity(frequency, np.sqrt(replace(own, cutoff=None).psd(frequency)))
    gain, quadrant = loop.shielding(frequency), np.array(loop.ring.quadrant)
    strings = (np.flatnonzero(quadrant == k) for k in range(len(loop.ring.supplies)))
    shaped = (ShapedNoise(source, frequency, _in_all(gain, len(x)), x, False) for x in strings)
    return replace(own, rms=0.0), LoopNoise(tuple(shaped), tuple(range(len(loop.ring.supplies))))


def supply_noise(loop: Loop, replayed: Container[int] = ()) -> LoopNoise:
    """That of [supply]. The supplies whose voltage is `replayed` have theirs in the capture."""
    notes: list[str] = []
    pairs = [*_of_voltages(loop, replayed, notes), *((x, None) for x in _of_sensor(loop, notes))]
    return LoopNoise(tuple(x for x, _ in pairs), tuple(k for _, k in pairs), tuple(notes))


def _of_voltages(
    loop: Loop, replayed: Container[int], notes: list[str]
) -> Iterator[tuple[ShapedNoise, int]]:
    """Each supply's V_DM and V_CM is a source of its own, which reaches all the loop's magnets."""
    table, everywhere = loop.source.table, np.arange(len(loop.positions))
    for is_common, spectrum in enumerate((table.voltage_noise, table.common_noise)):
        if spectrum is None:
            continue
        source = noise_density(spectrum, "V", notes)
        frequency = _grid(*source.band)
        transfer = loop.solve(frequency)
        notes += loop.engine_notes(transfer)
        differential, common = loop.fields(transfer)
        response = (
            common if is_common else differential * loop.source.rejection(frequency)[:, None, None]
        )
        if not response.any():
            notes.append("supply.common_noise has no path to ground, and drives no current.")
        for supply in range(len(loop.ring.supplies)):
            if supply not in replayed:
                yield ShapedNoise(source, frequency, response[..., supply], everywhere), supply


def _of_sensor(loop: Loop, notes: list[str]) -> Iterator[ShapedNoise]:
    """A series loop has one current to regulate, and so one sensor."""
    regulator, count = loop.source.table.regulator, len(loop.positions)
    if regulator and regulator.sensor_noise:
        source = noise_density(regulator.sensor_noise, "A", notes)
        frequency = _grid(*source.band)
        followed = (1 - loop.source.rejection(frequency)) / loop.injection_current
        response = _in_all(followed * loop.shielding(frequency), count)
        yield ShapedNoise(source, frequency, response, np.arange(count))


def noise_density(
    table: VoltageSpectrum | SensorSpectrum, unit: str, notes: list[str]
) -> NoiseDensity:
    if not table.file:
        return NoiseDensity(*np.array([(x.frequency, x.density) for x in table.points]).T)
    from circuits.instruments.curve import read_density

    with install_lines():
        frequency, density = read_density(table.file, unit, notes)
    if frequency[0] < _BAND[0] or frequency[-1] > _BAND[1]:
        raise StudyError(
            f"{table.file} runs from {frequency[0]:g} to {frequency[-1]:g} Hz, and a noise may lie "
            f"from {_BAND[0]:g} to {_BAND[1]:g} Hz. Remove the rows beyond that."
        )
    return NoiseDensity(frequency, density)


def _grid(low: float, high: float) -> FloatArray:
    """From `low` to `high` or just beyond, in Hz."""
    return log_grid(low, high * 10 ** (1 / PER_DECADE), PER_DECADE)


def _in_all(gain: ComplexArray, magnets: int) -> ComplexArray:
    return np.broadcast_to(gain[:, None], (len(gain), magnets))
