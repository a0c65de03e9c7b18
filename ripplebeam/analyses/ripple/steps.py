"""The ripple of a study on an even time base, with no beam."""

import math
from bisect import bisect_right
from dataclasses import replace
from pathlib import Path

import numpy as np

from powersupply.ripple import Ripple, RippleSource
from ripplebeam.analyses.ripple.result import RippleResult, sections_of
from ripplebeam.drive import ripple_generator
from ripplebeam.errors import StudyError
from ripplebeam.files.folder import optional_folder
from ripplebeam.files.storage import Quantity
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.power.arrays import supply_arrays
from ripplebeam.power.solved import circuit_positions, solve_supply
from ripplebeam.study.assumed import assumed_warning
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress

MAX_VALUES = 50_000_000  # samples × magnets


def ripple(
    study: Study | str | Path = "quick",
    settings: Settings | None = None,
    *,
    duration: float = 0.5,
    interval: float = 20e-6,
    progress: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    figures: str = "png",
    source: Study | str | Path | None = None,
) -> RippleResult:
    """Draw ΔI/I of every magnet, at the injection current. No beam is tracked.

    - `study`: a preset's name, a file or a `Study`. `source` is another name for it.
    - `settings`: keys to change, such as {"noise.rms": 1e-3}.
    - `duration`, `interval`: the length of the series and its step, in s.
    - `progress`: tell on stderr how far it has got.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, and `figures` is "png", "svg" or "pdf".
    """
    study = as_study(source or study, settings, command="ripple")
    with optional_folder(out, force, figures) as folder, Progress(progress) as shown:
        shown.stage("Solving the circuit, and drawing the ripple")
        result = _draw(study, duration, interval)
        if folder:
            _write(result, folder, figures)
    return result


def _write(result: RippleResult, folder: Path, figures: str) -> None:
    series = {f"quadrant_{k}": x.tolist() for k, x in enumerate(result.quadrants.T, 1)}
    write_csv(folder / "ripple.csv", {"time_s": result.time.tolist(), **series})
    lines = result.arrays["lines"]
    columns = {"frequency_hz": lines["frequency"], "amplitude": lines["amplitude"]}
    write_csv(folder / "lines.csv", columns)
    write_json(folder / "summary.json", result.summary)
    result.write(folder, figures)


def _draw(study: Study, duration: float, interval: float) -> RippleResult:
    if not (0 < 2 * interval <= duration < math.inf):
        raise StudyError(
            f"A duration of {duration:g} s with an interval of {interval:g} s gives no series. "
            "Both must be above zero, and the duration at least two intervals."
        )
    most = MAX_VALUES // len(circuit_positions(study))
    if duration / interval > most:
        raise StudyError(
            f"That is {duration / interval:.3g} samples, and the limit for this ring is {most:,}. "
            "Give a shorter --duration or a longer --interval."
        )
    chain = solve_supply(study)
    times = interval * np.arange(round(duration / interval))
    drawn = _as_tracked(study, chain.source, times)
    quadrants = drawn.quadrants
    stored = supply_arrays(study, chain, drawn) | {
        "duration": duration,
        "time": Quantity(times, "s"),
        "magnets": drawn.magnets.astype(np.float32),
        "quadrants": quadrants,
        "drawn_quadrant_rms": np.sqrt(np.mean(quadrants**2, axis=0)),
        "notes": np.array([*chain.notes, *assumed_warning(study, *sections_of(study))], str),
    }
    return RippleResult("ripple", study, stored)


def _as_tracked(study: Study, source: RippleSource, times: np.ndarray) -> Ripple:
    """The realisation that `run` tracks for the study's first seed."""
    drawn = source.draw(times, ripple_generator(study.seed))
    if not study.has("tracking") or study.tracking.ripple_sampling == "passage":
        return drawn
    from ripplebeam.ring.build import build_ring
    from ripplebeam.ring.rf import build_rf

    # This noise is stepped once a turn and held. After the last turn it steps with the samples.
    ring = build_ring(study)
    clock = build_rf(study.rf, ring.lattice, ring.optics, study.tracking.turns).clock
    shown = bisect_right(range(len(clock)), times[-1] * (1 + 1e-12), key=lambda n: clock[n][0])
    turns = clock[: shown + 1][:, 0]
    steps = np.append(turns[:-1], times[times >= turns[-1]])
    noise = source.draw(steps, ripple_generator(study.seed), stepped=True).noise
    return replace(drawn, noise=noise[np.searchsorted(steps, times * (1 + 1e-12), "right") - 1])
