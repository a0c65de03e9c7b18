"""From a measurement of the beam to the supplies that would explain its lines."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from beam.arrays import FloatArray
from circuits.instruments import Layout
from circuits.instruments.level_label import TO_RMS
from ripplebeam.analyses.diagnose.deciding import deciding
from ripplebeam.analyses.diagnose.fit import Explanation, LineFit, SizedCandidate, Uncertainty
from ripplebeam.analyses.diagnose.lines import MOST_LINES, MeasuredLine
from ripplebeam.analyses.diagnose.measurement import Measurement, ReadOptions, read_measurement
from ripplebeam.analyses.diagnose.model import BeamModel
from ripplebeam.analyses.diagnose.predicted import PredictedSpectrum, predict
from ripplebeam.analyses.diagnose.result import DiagnosisResult
from ripplebeam.analyses.diagnose.signals import SPILL
from ripplebeam.analyses.diagnose.spectrum import MeasuredSpectrum, spectrum_of
from ripplebeam.analyses.diagnose.stored import COMMON_PICKUP, KICK, NONE, ONE, PICKUP
from ripplebeam.chain import Chain, Chains
from ripplebeam.errors import StudyError
from ripplebeam.files.folder import optional_folder
from ripplebeam.files.storage import Quantity
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.operating import at_operating_point
from ripplebeam.study.derived import without_ramp
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress

# The motion of the beam's centre depends on neither table, so a study may lack them.
_STAND_INS: dict[str, dict[str, Any]] = {
    "beam": {"intensity": 0, "emittance_x": 0, "emittance_y": 0, "sigma_z": 0, "sigma_delta": 0},
    "tracking": {"turns": 100},
}
_IMAGES = 2  # harmonics of the sample rate, beside which an aliased line is sought
_LARGEST_ERROR = 0.5
_BY_CHANCE = 1e-3  # that noise passes for a line in a second kind of signal
_NAMED = "supply", "family", "mode"
_SIZED = [name for name in SizedCandidate._fields if name not in ("candidate", "field")]


def diagnose(
    study: Study | Machine | str | Path,
    file: str | Path,
    settings: Settings | None = None,
    *,
    gain_error: float = 0.05,
    optics_error: float = 0.03,
    unit: str | None = None,
    levels: str | None = None,
    channels: Sequence[str] = (),
    without: Sequence[str] = (),
    interval: float | None = None,
    stretch: str | None = None,
    layout: Layout | None = None,
    progress: bool = False,
    out: str | Path | None = None,
    force: bool = False,
    figures: str = "png",
) -> DiagnosisResult:
    """Find the lines in a measurement of the beam, and rank the supplies that could make each.

    - `study`: a preset's name, a file or a `Study`. A `Machine` is set up only once for many files.
    - `file`: positions or tunes against time or turn, a spill's counts or arrival times, or a table
      of lines. A monitor's column is labelled as in "BPM3 y (um)".
    - `settings`: keys to change, such as {"lattice.match.qy": 6.81}.
    - `gain_error`, `optics_error`: the rms error of each monitor's gain, and of the β functions.
    - `unit`: of the positions whose labels give none, such as "mm".
    - `levels`: "peak", "rms" or "pp", in place of what a table's labels say.
    - `channels`, `without`: the only columns to read, and those to leave out, as in "BPM3 *".
    - `interval` (s) and `layout`: as for `circuits.instruments.read_capture`. `stretch`: the part
      of the record, such as "0.1..0.5".
    - `progress`: tell on stderr how far it has got.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, and `figures` is "png", "svg" or "pdf".
    """
    errors = Uncertainty(gain_error, optics_error)
    for name, value in errors._asdict().items():
        if not 0 <= value <= _LARGEST_ERROR:
            raise StudyError(f'--{name}-error is {value:g}. Give up to 50 %, as in 0.05 or "5 %".')
    if levels is not None and levels not in TO_RMS:
        raise StudyError(f"--levels is {levels!r}. Give one of {', '.join(TO_RMS)}.")
    if isinstance(study, Machine) and settings:
        raise StudyError("A Machine's study is settled. Give the settings to `ripplebeam.machine`.")
    channels, without = ([x] if isinstance(x, str) else x for x in (channels, without))
    options = ReadOptions(channels, without, unit, levels, interval, stretch, layout or Layout())
    with optional_folder(out, force, figures) as folder, Progress(progress) as shown:
        if isinstance(study, Machine):
            chain = study.chain
            study = chain.study
        else:
            study = as_study(study, settings, command="diagnose")
            chain = _chain(study, shown)
        stored = _work_out(chain, Path(file), options, errors, shown)
        result = DiagnosisResult("diagnose", study, stored)
        if folder:
            shown.stage("Writing the report")
            write_csv(folder / "candidates.csv", result.table)
            write_json(folder / "summary.json", result.summary)
            result.write(folder, figures)
    return result


def _chain(study: Study, progress: Progress) -> Chain:
    """At budget.operating_point, with nothing to track."""
    lacking = {name: keys for name, keys in _STAND_INS.items() if not study.has(name)}
    study = study.with_values(lacking) if lacking else study
    turns = max(_STAND_INS["tracking"]["turns"], study.beam.injection_turns)
    build, tracking = Chains(progress), study.tracking.model_copy(update={"turns": turns})
    steady = without_ramp(study).model_copy(update={"cases": ("ripple",), "tracking": tracking})
    return build(at_operating_point(build, steady))


def _work_out(
    chain: Chain, file: Path, options: ReadOptions, errors: Uncertainty, progress: Progress
) -> dict[str, Any]:
    progress.stage("Reading the file, and finding its lines")
    notes: list[str] = []
    measurement = read_measurement(file, chain, options, notes)
    spectrum = spectrum_of(measurement, chain, notes)
    measurement = replace(measurement, values=None)
    if spectrum.duration and len(spectrum.lines) == MOST_LINES:
        notes.append(f"Only the {MOST_LINES} strongest lines are sought.")
    signals, model, predicted = measurement.signals, None, None
    if SPILL not in spectrum.kinds or chain.study.has("spill"):
        progress.stage("Fitting the supplies' patterns")
        model = BeamModel.of(chain, signals)
        folding = 1 / measurement.interval if measurement.by_turn else 0.0
        measured = [line.frequency for line in spectrum.lines]
        predicted = predict(model, spectrum.kinds, spectrum.band, measured, folding)
        notes += model.machine.notes
    lines = {
        str(number): _line_arrays(line, measurement, spectrum, model, predicted, errors)
        for number, line in enumerate(spectrum.lines, 1)
    }
    frequency, peaks, threshold = spectrum.thinned()
    lattice = chain.bunch.rf.at_injection
    return {
        "file": file.name,
        "kinetic_energy": lattice.reference.kinetic_energy,
        "signals": {
            "name": np.array([x.name for x in signals], str),
            "kind": np.array([x.kind for x in signals], str),
            "s": Quantity(lattice.positions[[max(x.place, 0) for x in signals]], "m"),
        },
        "dead": np.array(measurement.dead, str),
        "kinds": np.array(spectrum.kinds, str),
        "duration": spectrum.duration,
        "by_turn": measurement.by_turn,
        "interval": measurement.interval,
        "errors": errors._asdict(),
        "candidates": len(model.candidates) if model else 0,
        "offset": chain.study.budget.magnet_offset if model and model.has_offsets else None,
        "spectrum": {
            "frequency": Quantity(frequency, "Hz"),
            "peaks": peaks,
            "threshold": threshold,
            "bandwidth": spectrum.bandwidth,
        },
        "predicted": predicted._asdict() if predicted else None,
        "spill": spectrum.spill,
        "lines": lines,
        "notes": np.array([*dict.fromkeys(notes)], str),
        "layout_keys": np.array(chain.ring.layout_keys, str),
    }


def _line_arrays(
    seen: MeasuredLine,
    measurement: Measurement,
    spectrum: MeasuredSpectrum,
    model: BeamModel | None,
    predicted: PredictedSpectrum | None,
    errors: Uncertainty,
) -> dict[str, Any]:
    known = np.isfinite(seen.noise)
    members = np.equal.outer(spectrum.kinds, [x.kind for x in measurement.signals]) & known
    counts = members.sum(axis=1).clip(1)
    power, noise = (
        members @ np.where(known, x, 0) / counts for x in (np.abs(seen.amplitude) ** 2, seen.noise)
    )
    noise *= bool(spectrum.duration)  # a table's levels are taken as they stand
    clearest = int(np.argmax(power / (noise + 1e-300) if spectrum.duration else power))
    least = noise * (special.gammainccinv(counts, _BY_CHANCE) / counts - 1)
    if power[clearest] - noise[clearest] <= least[clearest]:  # few of many monitors have it
        least[clearest] = noise[clearest] = 0
    stored = {
        "frequency": seen.frequency,
        "seen_at": seen.frequency,
        "frequency_error": seen.frequency_error,
        "amplitude": np.where(known, seen.amplitude, np.nan),
        "error": np.sqrt(seen.noise / 2),
        "peaks": np.sqrt(np.where(power - noise > least, power - noise, np.nan)),
        "clearest": clearest,
        "has_phase": seen.has_phase,
        "is_steady": seen.is_steady,
        "predicted": None,
        "fit": None,
    }
    if not (model and predicted):
        return stored
    near = predicted.near(seen.frequency, 1 / (spectrum.duration or np.inf))
    if near.any():
        stored["predicted"] = np.linalg.norm(predicted.peaks[:, near], axis=1)
    expected = predicted.frequency[near][np.argsort(-predicted.peaks[:, near].max(axis=0))[:1]]
    if spectrum.duration and not measurement.by_turn:
        # The model has each monitor's reading when the beam passes it, and the file all at once.
        late = np.exp(2j * np.pi * seen.frequency * model.lateness)
        line = replace(seen, amplitude=seen.amplitude * late, shared=seen.shared * late[:, None])
        explanation = LineFit(model, line, errors).explain()
        explanation = replace(explanation, fitted=explanation.fitted / late)
    elif measurement.by_turn:
        line, explanation = _unfolded(seen, 1 / measurement.interval, model, errors, expected)
    else:
        line, explanation = seen, LineFit(model, seen, errors).explain()
    fit = _fit_arrays(model, line, explanation, errors)
    return stored | {"frequency": line.frequency, "fit": fit}


def _unfolded(
    seen: MeasuredLine, rate: float, model: BeamModel, errors: Uncertainty, expected: FloatArray
) -> tuple[MeasuredLine, Explanation]:
    """A line at k · `rate` ± f shows at f in turn-by-turn data. It is taken to be at f, or where
    the study has it, unless one supply fits only at another such frequency."""
    images = [k * rate + x * seen.frequency for k in range(1, _IMAGES + 1) for x in (-1, 1)]
    frequencies = [seen.frequency, *images]
    for own in expected:
        frequencies.insert(0, frequencies.pop(int(np.abs(np.subtract(frequencies, own)).argmin())))
    tried = []
    for frequency in frequencies if len(model.signals) > 3 else frequencies[:1]:
        is_mirrored = frequency % rate > rate / 2
        amplitude, shared = (x.conj() if is_mirrored else x for x in (seen.amplitude, seen.shared))
        line = replace(seen, frequency=frequency, amplitude=amplitude, shared=shared)
        explanation = LineFit(model, line, errors).explain()
        fitted = explanation.fitted.conj() if is_mirrored else explanation.fitted
        tried.append((line, replace(explanation, fitted=fitted)))
        if explanation.verdict == ONE:
            best = explanation.candidates[0]
            # Many unknown offsets can mimic any pattern, but those of one magnet cannot.
            if not best.by_offset or model.candidates[best.candidate].is_single:
                return tried[-1]
        elif explanation.cause in (PICKUP, COMMON_PICKUP, KICK):
            break
    return tried[0]


def _fit_arrays(
    model: BeamModel, line: MeasuredLine, explanation: Explanation, errors: Uncertainty
) -> dict[str, Any]:
    ranked = explanation.candidates
    named = [model.candidates[x.candidate] for x in ranked]
    sized = {name: np.array([getattr(x, name) for x in ranked]) for name in _SIZED}
    size, current, volts = (sized.pop(name) for name in ("size", "current", "volts"))
    phase = 1.0 if line.has_phase else np.nan
    columns = {name: np.array([getattr(x, name) for x in named], str) for name in _NAMED} | sized
    columns |= {
        "magnets": np.array(["\n".join(x.magnets) for x in named], str),
        "is_single": np.array([x.is_single for x in named], bool),
        "current": np.abs(size * current),
        **{name: sized[name] * np.abs(current) for name in ("error", "low", "high")},
        "volts": np.abs(size * volts),
        "phase": np.angle(size * current) * phase,
        "volts_phase": np.angle(size * volts) * phase,
        "phase_error": np.hypot(sized["phase_error"], line.phase_error).clip(max=np.pi) * phase,
    }
    decisions = {}
    for source in (1, 2) if explanation.verdict != NONE else ():
        tied = [x for x in ranked if x.fits and x.source == source]
        if len(tied) > 1 and (best := deciding(model, line.frequency, tied)):
            rows = [next(k for k, x in enumerate(ranked) if x is its) for its in best.candidates]
            decisions[str(source)] = best._asdict() | {"candidates": np.array(rows)}
    return {
        "verdict": explanation.verdict,
        "share": explanation.share,
        "misfit": explanation.misfit,
        "fitted": explanation.fitted,
        "left_out": np.array(explanation.left_out, int),
        "cause": explanation.cause,
        "between": np.array(explanation.between, int),
        "resonance": model.resonance(line.frequency, errors.optics),
        "candidates": columns,
        "deciding": decisions,
    }
