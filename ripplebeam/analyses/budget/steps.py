"""A budget from end to end: theory, tracking at the resonances, and a check with space charge."""

from pathlib import Path
from typing import Any

import numpy as np

from ripplebeam.analyses.budget import frequencies, probes
from ripplebeam.analyses.budget.line import at_injection, for_lines, wants_space_charge
from ripplebeam.analyses.budget.masks import Mask, present_lines
from ripplebeam.analyses.budget.notches import Notch, in_turn, notches_of
from ripplebeam.analyses.budget.present import noise_levels, present_effects
from ripplebeam.analyses.budget.theory import Theory
from ripplebeam.analyses.exposure import Exposure
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import StoredArrays
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.findings.masks import interpolated
from ripplebeam.jobs.earlier import as_begun
from ripplebeam.jobs.launch import on_all_ranks
from ripplebeam.jobs.session import Session, open_session
from ripplebeam.results.budget import BudgetResult
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.units import show

_TURNS = range(20, 100_001)
# Of the revolution frequency: each has its own set of notches to resolve.
_HARMONICS, _MOST_HARMONICS = 8, 200


@on_all_ranks
def budget(
    study: Study | str | Path = "quick",
    settings: Settings | None = None,
    *,
    growth: float | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    split: int | None = None,
    figures: str = "png",
    progress: bool = True,
) -> BudgetResult:
    """The ripple that keeps a study's beam within the limits of its [budget] table.

    `growth` is short for the key budget.growth. The other arguments are those of `run`.
    """
    study = as_begun(as_study(study, settings, command="budget"), out if resume else None)
    study = study if growth is None else study.with_values({"budget.growth": growth})
    flags: dict[str, Any] = {"force": force, "resume": resume, "threads": threads, "split": split}
    with open_session("budget", study, out, progress=progress, figures=figures, **flags) as session:
        result = BudgetResult("budget", study, _work_out(session, study))
        if session.staging:
            session.progress.stage("Writing the report")
            write_csv(session.staging / "mask.csv", result.table)
            write_json(session.staging / "summary.json", result.summary)
            result.write(session.staging, figures)
    return result


def theory_of(session: Session, study: Study) -> Theory:
    """This raises whatever keeps the study from having a budget."""
    if study.tracking.turns not in _TURNS:
        raise StudyError(
            f"tracking.turns is {study.tracking.turns:,}. A budget needs {_TURNS[0]} to "
            f"{_TURNS[-1]:,}: give the turns for which the beam stays near injection."
        )
    chain = session.chain(for_lines(at_injection(study), space_charge=False))
    if not (chain.bunch.sizes.emittance_x and chain.bunch.sizes.emittance_y):
        raise StudyError(
            "A beam with no emittance has no relative growth, and so no budget. Give "
            "beam.emittance_x and beam.emittance_y."
        )
    band = _band(study, 1 / chain.bunch.lattice.revolution_period, chain.supply.frequency)
    session.progress.stage("Working out the mask from linear theory")
    return Theory(chain, Exposure(study.tracking.turns), band)


def _work_out(session: Session, asked: Study) -> dict[str, Any]:
    chain = session.chain(study := at_injection(asked))
    for text in chain.notes:
        session.progress.note(f"Note: {text}")
    theory = theory_of(session, study)
    masks = theory.draw(frequencies.of_beam(theory.effects, theory.band[1]))
    notches = in_turn([notches_of(theory, mask) for mask in masks])
    arrays = {
        "noise": noise_levels(session, study, theory),
        "present": present_effects(chain, theory),
        "tunes": np.array(theory.effects.tunes),
        "tune_shift": np.array(chain.bunch.tune_shift()),
        "revolution_frequency": 1 / theory.effects.period,
        "notches": len(notches),
        "notes": np.array(chain.notes, str),
        "layout_keys": np.array(chain.ring.layout_keys, str),
    }
    chosen = notches[: study.budget.points]
    arrays["tracked"] = _track_notches(session, theory, study, chosen)
    if wants_space_charge(study):
        arrays["checks"] = _check_with_space_charge(session, theory, chain, masks)
    return arrays | theory.arrays(masks, chain, (notch.frequency for notch in chosen))


def _band(study: Study, revolution: float, lines: np.ndarray) -> tuple[float, float]:
    reached = lines[lines < _HARMONICS * revolution].max(initial=0)
    start, stop = study.budget.start, study.budget.stop or max(revolution / 2, 1.02 * reached)
    if stop > _MOST_HARMONICS * revolution:
        raise StudyError(
            f"budget.stop is {show(stop, 'Hz')}, and the limit is {_MOST_HARMONICS} times the "
            f"revolution frequency, {show(_MOST_HARMONICS * revolution, 'Hz')}. Lower it."
        )
    if 2 * start > stop:
        raise StudyError(
            f"The mask would run from {show(start, 'Hz')} to {show(stop, 'Hz')}. Give it an octave "
            "or more, with budget.start and budget.stop."
        )
    return start, stop


def _track_notches(
    session: Session, theory: Theory, study: Study, notches: list[Notch]
) -> StoredArrays:
    small = for_lines(study, study.budget.space_charge == "track" and wants_space_charge(study))
    stored: dict[str, StoredArrays] = {}
    for notch, found in zip(notches, probes.settle(session, theory, small, notches), strict=True):
        stored[str(len(stored) + 1)] = _probe_arrays(
            notch.mask, found.probe, found.effects, small
        ) | {
            "kind": notch.cause[0],
            "name": notch.cause[1],
            "theory": float(notch.mask.level[notch.row]),
            "settled": found.settled,
        }
        notch.move(found.limit, found.level)
    return stored


def _check_with_space_charge(
    session: Session, theory: Theory, chain: Chain, masks: list[Mask]
) -> StoredArrays:
    """At the mask's level: where the present lines come closest to it, and at its lowest ΔI/I."""
    places = {"lowest point": (masks[0], int(np.argmin(masks[0].level)))}
    margins = []
    for mask in masks:
        frequency, size = present_lines(chain, mask)
        ratio = interpolated(mask.frequency, mask.level, frequency) / size
        margins += [(r, f, mask) for r, f in zip(ratio, frequency, strict=True) if np.isfinite(r)]
    if margins:
        _, closest, mask = min(margins, key=lambda margin: margin[0])
        distance = np.where(np.isfinite(mask.level), np.abs(mask.frequency - closest), np.inf)
        places = {"closest line": (mask, int(distance.argmin()))} | places
    lines = [
        probes.Probe(
            float(mask.frequency[row]),
            theory.amplitude(mask, row, mask.binding[row]),
            float(mask.level[row]),
        )
        for mask, row in places.values()
    ]
    small = for_lines(chain.study, space_charge=True)
    found = zip(places.items(), lines, probes.track(session, theory, small, lines), strict=True)
    return {
        name: _probe_arrays(mask, probe, effects, small)
        for (name, (mask, _)), probe, effects in found
    }


def _probe_arrays(mask: Mask, probe: probes.Probe, effects: Any, study: Study) -> dict[str, Any]:
    return {
        "circuit": mask.circuit.loop.name,
        "quantity": mask.quantity,
        "frequency": probe.frequency,
        "level": probe.level,
        "effects": effects,
        "macroparticles": study.beam.macroparticles,
    }
