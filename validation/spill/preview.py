"""The spill of `medical` from a preview, and in full: python -m validation.spill.preview"""

import math
import sys
import time

import ripplebeam
from ripplebeam.analyses.spill.case import Fate, SpillCase
from ripplebeam.analyses.spill.setting import SpillSetting
from ripplebeam.analyses.spill.tracking import track_spills
from ripplebeam.analyses.spill.words import with_error
from ripplebeam.jobs.session import open_session
from ripplebeam.study.model import Study

ERRORS = 3.0


def shortened_and_full(study: Study) -> tuple[list[SpillCase], list[float]]:
    """The same particles and ripple both ways, and the processor time of each in s."""
    with open_session("spill", study, progress=False, threads=1) as session:
        setting = SpillSetting.of(session, study)
        assert setting.preview
        jobs, start = setting.with_ripple(), time.process_time()
        short = track_spills(session, dict.fromkeys(jobs, setting))
        middle, full = time.process_time(), session.track(jobs)
        seconds = [middle - start, time.process_time() - middle]
        return [SpillCase(setting.case(jobs, tracked)) for tracked in (short, full)], seconds


def figures(case: SpillCase) -> dict[str, tuple[float, float]]:
    estimates = {"Duty factor": case.duty_factor(), "Extracted": case.share(Fate.EXTRACTED)}
    estimates |= {f"Modulation at {x} Hz": case.structure.modulation(x) for x in (100, 600)}
    return {name: (x.mean or 0.0, x.error or 0.0) for name, x in estimates.items()}


def main() -> int:
    cases, seconds = shortened_and_full(ripplebeam.load_study("medical"))
    (short, full), missed = map(figures, cases), False
    print("| | From a preview | In full |\n|---|---|---|")
    for name, (value, error) in short.items():
        print(f"| {name} | {with_error(value, error)} | {with_error(*full[name])} |")
        missed |= abs(value - full[name][0]) > ERRORS * math.hypot(error, full[name][1])
    print(f"| Processor time, with the preview's | {seconds[0] / seconds[1]:.2f} | 1 |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
