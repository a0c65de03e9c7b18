"""A slow extraction from end to end: the spill, its control run, the probes and the cures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ripplebeam.analyses.spill.duty_factor import DutyFactor
from ripplebeam.analyses.spill.result import SpillResult
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.analyses.spill.transfer import SpillTransfer, measure_transfer
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import Quantity
from ripplebeam.files.tables import write_csv, write_json
from ripplebeam.jobs.launch import on_all_ranks
from ripplebeam.jobs.session import Session, open_session
from ripplebeam.study.loading import as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.study.schema import differences
from ripplebeam.study.toml import toml_value


@on_all_ranks
def spill(
    study: Study | str | Path = "medical",
    settings: Settings | None = None,
    *,
    cures: Mapping[str, Settings] | None = None,
    out: str | Path | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    split: int | None = None,
    figures: str = "png",
    progress: bool = True,
) -> SpillResult:
    """Track a study's slow extraction with its supplies' ripple, and find the ripple it can bear.

    - `study`: a preset's name, a file or a `Study`, with a [spill] table.
    - `settings`: keys to change, such as {"spill.duration": "1 s"}.
    - `cures`: further settings by name, each of which is tracked beside the study, such as
      {"faster": {"spill.duration": 0.1}}.
    - `out`: a folder for the result; without it nothing is written. `force` replaces an earlier
      result there, `resume` goes on from its checkpoints, and `figures` is "png", "svg" or "pdf".
    - `threads`: the cores to use. `split`: the processes that share one beam. Both are chosen for
      you by default.
    - `progress`: tell on stderr how far it has got.
    """
    study = as_study(study, settings, command="spill")
    cured = {name: _cured(study, name, values) for name, values in (cures or {}).items()}
    options = {"cures": {name: _changes(study, other) for name, other in cured.items()}}
    flags: dict[str, Any] = {"force": force, "resume": resume, "threads": threads, "split": split}
    with open_session(
        "spill", study, out, progress=progress, figures=figures, options=options, **flags
    ) as session:
        result = SpillResult("spill", study, _work_out(session, study, cured))
        if session.staging:
            session.progress.stage("Writing the report")
            write_csv(session.staging / "exits.csv", result.exits)
            write_csv(session.staging / "mask.csv", result.table)
            write_json(session.staging / "summary.json", result.summary)
            result.write(session.staging, figures)
    return result


def _cured(study: Study, name: str, values: Settings) -> Study:
    cured = as_study(study, values, command="spill")
    if cured == study:
        raise StudyError(f"The cure {name!r} changes no key of the study. Give it another value.")
    return cured


def _changes(study: Study, cured: Study) -> str:
    pairs = differences(study, cured).items()
    return "; ".join(f"{key} = {toml_value(new)}" for key, (_, new) in pairs)


def _work_out(session: Session, study: Study, cured: Mapping[str, Study]) -> dict[str, Any]:
    setting, others = SpillSetting.of(session, study), {}
    for name, other in cured.items():
        try:
            others[name] = SpillSetting.of(session, other)
        except StudyError as error:
            raise StudyError(f"The cure {name!r}: {error}") from None
    for text in setting.notes:
        session.progress.note(f"Note: {text}")
    jobs = {variant: variant.with_ripple() for variant in (setting, *others.values())}
    transfer, quiet, tracked = measure_transfer(
        session, setting, {job: variant for variant, seeds in jobs.items() for job in seeds}
    )
    session.progress.stage("Working out the masks")
    duty = DutyFactor(transfer)
    return duty.mask_arrays() | {
        "ripple": setting.case(jobs[setting], tracked),
        "baseline": quiet.stored,
        "cures": {
            name: cure.case(jobs[cure], tracked) | {"changes": _changes(study, cured[name])}
            for name, cure in others.items()
        },
        "expected": _expected(transfer),
        "transfer": duty.transfer_arrays(),
        "separatrix": _separatrices(transfer),
        "ring": _ring(setting),
        "notes": np.array(setting.notes, str),
    }


def _expected(transfer: SpillTransfer) -> dict[str, Any]:
    """The modulation that the transfer function gives each of the supplies' lines."""
    lines = transfer.setting.lines
    frequency = np.asarray(lines["frequency"])
    gains = [transfer.gain(frequency[[k]], name)[0][0] for k, name in enumerate(lines["family"])]
    modulation = lines["tune"] * gains * transfer.factor(frequency)
    return {"frequency": lines["frequency"], "modulation": modulation}


def _separatrices(transfer: SpillTransfer) -> dict[str, Any]:
    period = transfer.setting.scheme.period
    return {
        str(number): {
            "time": portrait.turn * period,
            "distance": portrait.distance,
            "area": portrait.area,
            "formula": portrait.formula,
            "edge": portrait.edge,
            "arms": portrait.arms.astype(np.float32),
            "transit": Quantity(portrait.transit * period, "s"),
            "weight": portrait.weight,
        }
        for number, portrait in enumerate(transfer.portraits, 1)
    }


def _ring(setting: SpillSetting) -> dict[str, Any]:
    scheme, ring, bunch = setting.scheme, setting.scheme.ring, setting.chain.bunch
    turns = np.linspace(0, scheme.slow.turns, 400)
    kick = scheme.knock_out.kick if scheme.knock_out else None
    bands = scheme.knock_out.bands if scheme.knock_out else ()
    advance = np.interp(turns, scheme.advance.turns, scheme.advance.values)
    return {
        "kinetic_energy": ring.lattice.reference.kinetic_energy,
        "qy": ring.optics.qy,
        "period": scheme.period,
        "turns": scheme.slow.turns,
        "resonance": ring.resonance,
        "sextupole": ring.sextupole,
        "chromaticity": ring.optics.dqx,
        "bunched": ring.bunched,
        "intensity": setting.study.beam.intensity * max(ring.lattice.length / bunch.period, 1),
        "time": Quantity(turns * scheme.period, "s"),
        "tune": ring.tune + ring.side * advance,
        "kick": Quantity(np.interp(turns, kick.turns, kick.values), "rad") if kick else None,
        "band": np.array([(x.tune, x.width) for x in bands]).squeeze() if bands else None,
        "element_names": np.array([element.name for element in ring.lattice.elements]),
    }
