"""A budget from end to end: theory, tracking at resonances and of slow lines, and checks."""

from pathlib import Path
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.budget import cycle as cycles
from ripplebeam.analyses.budget import probes
from ripplebeam.analyses.budget.checks import check_masks
from ripplebeam.analyses.budget.cut_off import left_by_cut_off
from ripplebeam.analyses.budget.limits import ORBIT, POWERS, BeamMasks, by_theory_alone
from ripplebeam.analyses.budget.line import for_lines, for_slow_line
from ripplebeam.analyses.budget.notches import Notch, in_turn, notches_of, with_notches
from ripplebeam.analyses.budget.result import BudgetResult
from ripplebeam.analyses.budget.slow_lines import track_slow_lines
from ripplebeam.analyses.budget.space_charge import allowing_for_noise, moved_resonances
from ripplebeam.analyses.budget.uncertainty import uncertainty
from ripplebeam.analyses.spill.duty_factor import spill_of
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import StoredArrays
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.jobs.earlier import as_begun
from ripplebeam.jobs.launch import on_all_ranks
from ripplebeam.jobs.session import Session, open_session
from ripplebeam.linear import frequencies
from ripplebeam.linear.cycle import with_first_turns
from ripplebeam.linear.cycle_limits import AtMoment, cycle_limits, effects_in
from ripplebeam.linear.exposure import survives
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.mask import Mask
from ripplebeam.linear.operating import band_of, operating_study, store_of, wants_space_charge
from ripplebeam.linear.present import noise_of
from ripplebeam.masks.levels import Masks, as_corrected
from ripplebeam.study.derived import changed, operating_point_of
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study

_COSTLY = 5  # of budget.points, one in so many is tracked with space charge
_NOISE = 1e-4  # any level would do, since the theory is linear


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
    """Find the ripple that keeps a study's beam within the limits of its [budget] table.

    The result has a mask for each loop of magnets: against frequency, the peak that one line may
    have, in ΔI/I and in volts. It also has a specification that all supplies may fill at once.

    - `study`: a preset's name, a file or a `Study`.
    - `settings`: keys to change, such as {"budget.loss": 1e-3}.
    - `growth`: the allowed emittance growth as a fraction. It is short for the key budget.growth.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, `resume` goes on from its checkpoints, and `figures` is "png", "svg" or "pdf".
    - `threads`: the cores to use. `split`: the processes that share one beam. Both are chosen for
      you by default.
    - `progress`: tell on stderr how far it has got.
    """
    study = as_begun(as_study(study, settings, command="budget"), out if resume else None)
    study = study if growth is None else study.with_values({"budget.growth": growth})
    study = by_theory_alone(cycles.with_limits_of_its_part(study))
    flags: dict[str, Any] = {"force": force, "resume": resume, "threads": threads, "split": split}
    with open_session("budget", study, out, progress=progress, figures=figures, **flags) as session:
        result = BudgetResult("budget", study, _work_out(session, study))
        if session.staging:
            session.progress.stage("Writing the report")
            write_csv(session.staging / "mask.csv", result.table)
            write_json(session.staging / "summary.json", result.summary)
            result.write(session.staging, figures)
    return result


def theory_of(session: Session, asked: Study) -> BeamMasks:
    """This raises whatever keeps the study from having a budget."""
    chain = session.chain(study := operating_study(session.chain, asked))
    _refuse_no_beam(chain)
    band = band_of(chain)
    moved = moved_resonances(session, study) if _sets_the_mask(study) else None
    session.progress.stage("Working out the mask from linear theory")
    return BeamMasks.of(Machine(chain, store_of(chain, asked), moved, band))


def _refuse_no_beam(chain: Chain) -> None:
    if not (chain.bunch.sizes.emittance_x and chain.bunch.sizes.emittance_y):
        raise StudyError(
            "A beam with no emittance has no relative growth, and so no budget. Give "
            "beam.emittance_x and beam.emittance_y."
        )
    if not survives(chain.bunch):
        raise StudyError(
            "Most of the beam is lost with no ripple at all, so it has no budget. Look at "
            "the losses with `ripplebeam run`, and mend the beam, the tunes or the apertures."
        )


def _sets_the_mask(study: Study) -> bool:
    return study.budget.space_charge == "track" and wants_space_charge(study)


def _work_out(session: Session, asked: Study) -> dict[str, Any]:
    if operating_point_of(asked) != "cycle":
        return _of_store(session, asked)
    if not asked.rf.ramp.enabled:
        raise StudyError(
            'budget.operating_point is "cycle", and the study has no ramp. Describe it in rf.ramp, '
            "and set rf.ramp.enabled."
        )
    chain = session.chain(with_first_turns(asked))
    if held := cycles.as_store(chain, asked):
        return _of_store(session, held) | {"turns": held.tracking.turns}
    return _of_cycle(session, chain, asked)


def _of_cycle(session: Session, chain: Chain, asked: Study) -> dict[str, Any]:
    _refuse_no_beam(chain)
    cycle = cycles.cycle_of(chain, asked)
    notes = [*chain.machine_notes, *cycles.notes_of(cycle)]
    for text in notes:
        session.progress.note(f"Note: {text}")
    spill, of_spill = spill_of(session, asked)
    session.progress.stage("Working out the mask of the cycle from linear theory")
    machine, effects = cycle.machine, effects_in(cycle)
    limits = cycle_limits(cycle, effects)
    masks = Masks(machine, limits).draw(cycle.frequencies(machine.band[1]))
    if spill:
        limits.append(AtMoment(cycle, spill.limit, -1))
        masks = spill.added_to(masks, limits[-1])
    whole, history = (
        Masks(machine, limits),
        cycles.cycle_arrays(cycle, limits, effects(machine.spectrum)),
    )
    arrays: dict[str, Any] = whole.arrays(masks) | {
        "tunes": np.array(chain.response().tunes),
        "tune_shift": np.array(chain.bunch.tune_shift()),
        "revolution_frequency": 1 / chain.response().period,
        "notes": np.array([*notes, *of_spill], str),
        "store": {"tracked_turns": 0, "kinetic_energy": history["kinetic_energy"]},
        "turns": cycle.turns,
        "cycle": history,
        "tracked": {},
        "present": _present(whole, masks),
        "noise": _noise_levels(session, whole, masks),
    }
    cycles.name_moments(cycle, limits, masks, arrays["specification"])
    return arrays | ({"spill": spill.arrays} if spill else {})


def _of_store(session: Session, asked: Study) -> dict[str, Any]:
    chain = session.chain(study := operating_study(session.chain, asked))
    for text in chain.machine_notes:
        session.progress.note(f"Note: {text}")
    theory = theory_of(session, asked)
    machine, response = theory.machine, theory.machine.chain.response()
    masks = theory.draw(frequencies.of_beam(machine.absorption, machine.band[1]))
    spill, notes = spill_of(session, asked)
    arrays = {
        "tunes": np.array(response.tunes),
        "tune_shift": np.array(chain.bunch.tune_shift()),
        "revolution_frequency": 1 / response.period,
        "notes": np.array([*chain.machine_notes, *notes], str),
        "store": {
            "tracked_turns": study.tracking.turns,
            "kinetic_energy": chain.bunch.lattice.reference.kinetic_energy,
            "radiation": np.array(machine.store.radiation),
            "damper_share": np.array([machine.absorption.damper_share(plane) for plane in (0, 1)]),
            "moved": machine.depressed is not None,
        },
    }
    chosen: list[Notch] = []
    if study.budget.points:  # naming the notches of a large circuit takes long
        notches = in_turn([notches_of(machine, mask) for mask in masks])
        chosen, arrays["notches"] = _affordable(study, notches), len(notches)
    arrays["tracked"], masks = _track_notches(session, theory, chosen, masks)
    if _sets_the_mask(study):
        masks = allowing_for_noise(
            theory, masks, [x for x in chosen if _with_space_charge(study, x)]
        )
        arrays["sweeps"], masks = track_slow_lines(session, theory, masks)
    if wants_space_charge(study):
        arrays["checks"], masks = check_masks(session, theory, masks)
    whole = Masks(machine, [*theory.limits, *([spill.limit] if spill else [])])
    masks = spill.added_to(masks) if spill else masks
    arrays |= {"spill": spill.arrays} if spill else {}
    if study.budget.points if study.budget.sensitivity is None else study.budget.sensitivity:
        arrays["sensitivity"] = uncertainty(session, whole, study)
    arrays["cut_off"] = left_by_cut_off(whole)
    arrays["present"], arrays["noise"] = (
        _present(whole, masks),
        _noise_levels(session, whole, masks),
    )
    return arrays | whole.arrays(masks, (notch.frequency for notch in chosen))


def _present(whole: Masks, masks: list[Mask]) -> FloatArray:
    """What all the lines and the noise do together, by limit."""
    spectrum, limits = whole.machine.spectrum, whole.limits
    effects, values = np.array([(x.of_spectrum(spectrum), x.value) for x in limits]).T
    powers = np.append(POWERS, [2] * (len(limits) - len(POWERS))) / 2
    applied = np.isfinite(values)
    values[~applied] = 1
    shares = as_corrected((effects / values) ** (1 / powers), masks, spectrum)
    return np.where(applied, values * shares**powers, effects)


def _noise_levels(session: Session, whole: Masks, masks: list[Mask]) -> FloatArray:
    """The rms at which the study's kind of noise, alone on every supply, reaches each limit."""
    machine, study = whole.machine, whole.machine.chain.study
    if not study.noise.correlation_time:  # a study of stability need not describe one
        return np.full(len(whole.limits), np.nan)
    alone = changed(study, supply={"enabled": False, "tones": ()})
    chain = session.chain(
        alone.model_copy(update={"replay": (), "noise": study.noise.alone(_NOISE)})
    )
    noise = noise_of(chain, machine.loops)
    with np.errstate(divide="ignore"):
        shares = np.array([limit.headroom(noise) for limit in whole.limits]) ** -2.0
        return _NOISE / np.sqrt(as_corrected(shares, masks, noise, lines=False))


def _with_space_charge(study: Study, notch: Notch) -> bool:
    """It does not move the circuit's resonances, whose lines are slow for the beam."""
    return _sets_the_mask(study) and notch.cause.kind != "circuit"


def _affordable(study: Study, notches: list[Notch]) -> list[Notch]:
    costly = [notch for notch in notches if _with_space_charge(study, notch)]
    left_out = costly[max(study.budget.points // _COSTLY, 2) :]
    return [notch for notch in notches if notch not in left_out][: study.budget.points]


def _track_notches(
    session: Session, theory: BeamMasks, notches: list[Notch], masks: list[Mask]
) -> tuple[StoredArrays, list[Mask]]:
    """What was tracked, and the masks as it corrects them.

    A line with space charge is costly, and theory's error at a resonance is the beam's, whichever
    way the supplies drive it. So one line serves for that resonance in all of a loop's masks.
    """
    if not notches:
        return {}, masks
    study, response = theory.machine.chain.study, theory.machine.chain.response()
    twins = {
        notch: first
        for k, notch in enumerate(notches)
        for first in reversed(notches[:k])  # so the earliest stays
        if _with_space_charge(study, notch) and notch.is_twin_of(first)
    }
    notches = [notch for notch in notches if notch not in twins]
    # The checkpoints of an earlier release have the larger beams.
    thinned = session.remember("fewer particles", lambda: not session.resumed("lines"))
    smooth, plain = (for_lines(study, space_charge) for space_charge in (True, False))
    few = for_slow_line(plain) if thinned else plain

    def beam_of(notch: Notch) -> Study:
        if _with_space_charge(study, notch):
            return smooth
        is_slow = notch.frequency * response.period < response.tunes[2] / 2
        return few if is_slow and notch.limit in (0, 1, ORBIT) else plain

    findings: dict[Notch, probes.Finding] = {}
    for small in {id(x): x for x in (few, plain, smooth)}.values():
        if batch := [notch for notch in notches if beam_of(notch) is small]:
            findings |= dict(zip(batch, probes.settle(session, theory, small, batch), strict=True))
    stored = {}
    for number, notch in enumerate(notches, 1):
        finding, small = findings[notch], beam_of(notch)
        stored[str(number)] = probes.probe_arrays(
            notch.mask, finding.probe, finding.effects, small
        ) | {
            "kind": notch.cause.kind,
            "name": notch.cause.name,
            "theory": float(notch.mask.level[notch.row]),
            "settled": finding.settled,
        }
    comparisons = {notch: finding.comparisons for notch, finding in findings.items()}
    for twin, first in twins.items():
        if first.band(np.array([twin.frequency]))[0] < 1:  # or its band covers the twin already
            shared = comparisons[first][first.limit]._replace(frequency=twin.frequency)
            comparisons[twin] = {twin.limit: shared}
    return stored, [with_notches(mask, comparisons) for mask in masks]
