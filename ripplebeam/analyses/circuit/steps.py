"""The analysis of one loop of a study's circuit, with no beam."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from circuits.resonances import Resonance, refined_sweep
from circuits.ring import Ring
from circuits.transfer import TransferFunctions, check_size, log_grid
from powersupply.programme import operating_point
from ripplebeam.analyses.circuit import RECORD, variants
from ripplebeam.analyses.circuit.files import write_circuit_files
from ripplebeam.analyses.circuit.result import CircuitResult
from ripplebeam.errors import StudyError
from ripplebeam.files.folder import optional_folder
from ripplebeam.files.storage import Quantity
from ripplebeam.files.tables import write_json
from ripplebeam.power.arrays import shown_magnets, switching_arrays
from ripplebeam.power.loop import Filtered, Loop, choose_loop
from ripplebeam.power.noises import LoopNoise, supply_noise
from ripplebeam.study.assumed import assumed_warning
from ripplebeam.study.grid import Point, grid
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress
from ripplebeam.units import show

_NEAR_LINES = 3  # the most that are listed for one resonance
_Item = TypeVar("_Item")


def magnet_circuit(study: Study | str | Path = "quick", family: str = "") -> Ring:
    """The magnets and supplies of `study`, with its cures and faults, as a `circuits.Ring`.

    The study is a preset's name, a file or a `Study`. `family` names one of circuit.families, and
    is empty for the main loop.
    """
    return choose_loop(as_study(study), family).ring


def circuit(
    study: Study | str | Path = "quick",
    settings: Settings | None = None,
    *,
    family: str = "",
    vary: Mapping[str, Iterable[Any]] | None = None,
    find_damping: bool = False,
    progress: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    figures: str = "png",
    source: Study | str | Path | None = None,
) -> CircuitResult:
    """Sweep a study's power circuit and find its resonances. No beam is tracked.

    - `study`: a preset's name, a file or a `Study`. `source` is another name for it.
    - `settings`: keys to change, such as {"circuit.cells": 16}.
    - `family`: one of circuit.families; by default the main loop.
    - `vary`: one key with its values, such as {"circuit.stray.capacitance": ["0.5 uF", "2 uF"]}.
    - `find_damping`: also find the best resistor across the magnets.
    - `progress`: tell on stderr how far it has got.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, and `figures` is "png", "svg" or "pdf".
    """
    study = as_study(source or study, settings, command="circuit")
    with optional_folder(out, force, figures) as folder:
        result = _analyse(study, family, vary, find_damping, progress)
        if folder:
            write_circuit_files(result, folder)
            write_json(folder / "summary.json", result.summary)
            result.write(folder, figures)
    return result


def _analyse(
    study: Study,
    family: str,
    vary: Mapping[str, Iterable[Any]] | None,
    find_damping: bool,
    progress: bool,
) -> CircuitResult:
    loop, points = choose_loop(study, family), _points(study, vary)
    varied = [choose_loop(point.study, family) for point in points if point.study]
    frequency = log_grid(*loop.band, loop.table.sweep.points_per_decade)
    check_size(loop.ring.circuit(), len(frequency))
    with Progress(progress) as shown:
        shown.stage("Solving the circuit")
        filtered = loop.filtered()
        if find_damping and not filtered.worst:
            raise StudyError("The supplies have no lines to damp. Give some in supply.lines.")
        resonances = variants.resonances_of(loop)
        engine, time_limit = loop.table.engine, loop.table.time_limit
        sweep = refined_sweep(loop.ring, frequency, resonances, engine, time_limit)
        stored = _response(loop, sweep) | _excitation(loop, filtered, resonances)
        notes = [*loop.engine_notes(sweep), *filtered.notes, *_notes(study, loop, resonances)]
        notes += loop.chamber.notes if loop.chamber else ()
        if loop.source.table.has_noise:
            noise = supply_noise(loop)
            stored["supply_noise"] = _worst_noise(loop, noise)
            notes += noise.notes
        stored["notes"] = np.array(list(dict.fromkeys(notes)), str)
        stored["cures"], stored["faults"] = (
            variants.compare_cures(loop),
            variants.compare_faults(loop),
        )
        if loop.source.table.model == "switching":
            stored["switching"] = switching_arrays(loop)
        if find_damping:
            shown.stage("Seeking the best damping resistor")
            stored["damping"] = variants.search_damping(loop)
        if samples := loop.table.tolerance.samples:
            seeds = _counted(range(study.seed, study.seed + samples), "Drawing rings", shown)
            stored["tolerance"] = variants.monte_carlo(loop, resonances, seeds)
        if points:
            stored["vary"] = variants.vary_key(points, _counted(varied, "Varying the key", shown))
    return CircuitResult("circuit", study, stored)


def _points(study: Study, vary: Mapping[str, Iterable[Any]] | None) -> list[Point]:
    if not vary:
        return []
    points = grid(study, vary)
    if [key.split(".")[0] for key in points[0].values] not in (["circuit"], ["supply"]):
        raise StudyError(
            f"--vary {', '.join(vary)}: `circuit` varies one key of [circuit] or [supply]. "
            "Use `scan` for others."
        )
    if fault := next((point.fault for point in points if point.fault), None):
        raise StudyError(fault)
    return points


def _counted(items: Sequence[_Item], label: str, progress: Progress) -> Iterator[_Item]:
    progress.stage(label, len(items))
    for item in items:
        yield item
        progress.advance(1)


def _response(loop: Loop, sweep: TransferFunctions) -> dict[str, Any]:
    point = operating_point(loop.ring, loop.programme)
    return {
        "engine": sweep.engine,
        "family": loop.name,
        "positions": np.array(sweep.positions),
        "quadrant": np.array(loop.ring.quadrant),
        "electrical_order": np.array(loop.ring.electrical_order),
        "shown": shown_magnets(loop),
        "response": {
            "frequency": Quantity(sweep.frequency, "Hz"),
            "differential": Quantity(sweep.differential[..., 0].astype(np.complex64), "A/V"),
            "common": Quantity(sweep.common[..., 0].astype(np.complex64), "A/V"),
        },
        "operating_point": {
            "dc_voltage_v": point.voltage.mean,
            "ac_voltage_v": abs(point.voltage.amplitude),
            "power_w": point.power,
            "current_spread": point.spread,
        },
    }


def _excitation(loop: Loop, filtered: Filtered, resonances: list[Resonance]) -> dict[str, Any]:
    """The supplies' lines, and for each resonance the strongest of them that fall near it."""
    frequency, amplitude = filtered.lines.frequency, np.abs(filtered.amplitude).max(axis=1)
    # What a balanced supply leaves of its other orders is rounding.
    strong = np.argsort(-amplitude)[: np.sum(amplitude > 1e-4 * amplitude.max(initial=0))]
    near = np.full((len(resonances), _NEAR_LINES), -1)
    for row, resonance in zip(near, resonances, strict=True):
        found = strong[resonance.is_near(frequency[strong])][:_NEAR_LINES]
        row[: len(found)] = found
    worst = np.argmax(np.sum(np.abs(filtered.amplitude) ** 2, axis=0))
    return {
        "ripple": {"rms": filtered.worst, "position": loop.ring.positions[worst]},
        "lines": {
            "frequency": Quantity(frequency, "Hz"),
            "amplitude": amplitude,
            "differential": np.abs(filtered.differential).max(axis=1),
            "common": np.abs(filtered.common).max(axis=1),
        },
        "resonances": variants.resonance_arrays(resonances)
        | {
            "differential": Quantity([x.differential for x in resonances], "A/V"),
            "common": Quantity([x.common for x in resonances], "A/V"),
            "shape": np.reshape([x.shape for x in resonances], (-1, len(loop.ring.positions))),
            "near_lines": near,
        },
    }


def _worst_noise(loop: Loop, noise: LoopNoise) -> dict[str, Any]:
    """The rms ΔI/I in the magnet that has the most."""
    variance = np.zeros(len(loop.positions))
    for source in noise.shaped:
        variance[source.positions] += source.variance
    return {"rms": float(np.sqrt(variance.max())), "position": loop.positions[variance.argmax()]}


def _notes(study: Study, loop: Loop, resonances: list[Resonance]) -> Iterator[str]:
    if loop.band != (loop.table.sweep.start, loop.table.sweep.stop):
        low, high = (show(frequency, "Hz") for frequency in loop.band)
        yield f"The sweep is cut to what was measured: {low} to {high}."
    whole, table = loop.ring.circuit(), loop.table
    if not whole.is_lumped:
        part = "a measured network" if whole.is_measured else "this Laplace source"
        yield f"A netlist cannot hold {part}, so none is written."
    tables = [x for x in ("magnet", "choke", "bank", "cable", "filter") if getattr(table, x)]
    if table.netlist and (idle := tables + ["stray"] * bool(table.stray.capacitance)):
        yield f"The netlist is the whole loop, so it takes no {', '.join(idle)} from [circuit]."
    if not all(resonance.exact for resonance in resonances):
        yield (
            "The resonances are fitted to the sampled response, since the circuit is measured, "
            "holds a line or a Laplace source, or is too large for its eigenvalues. Those with a Q "
            "under 10 are uncertain, and noise in a measurement can add some."
        )
    yield from assumed_warning(study, *RECORD.rests_on)
    if not study.supply.enabled:
        yield "supply.enabled is false, so a run leaves these lines out."
    if study.circuit.families and not loop.name:
        yield f"This is the main loop. --family chooses {', '.join(study.circuit.families)}."
