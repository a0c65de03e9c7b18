"""From a study to its `Machine`, and to that at any time of its ramp."""

from functools import partial
from pathlib import Path

from ripplebeam.chain import Chains
from ripplebeam.errors import StudyError
from ripplebeam.linear.cycle import Cycle, end_of, with_first_turns
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.operating import operating_study, store_of
from ripplebeam.study.loading import MACHINE, as_study
from ripplebeam.study.merging import Settings
from ripplebeam.study.model import Study
from ripplebeam.terminal.progress import Progress
from ripplebeam.units import show


def machine(study: Study | str | Path = "quick", settings: Settings | None = None) -> Machine:
    """A study's machine, for linear theory. No beam is tracked with ripple, and nothing is written.

    It is the machine of a budget with no space charge: at budget.operating_point, for a store of
    tracking.turns. For a cycle that is injection, and `Machine.at` gives any later moment.

    - `study`: a preset's name, a file or a `Study`.
    - `settings`: keys to change, such as {"tracking.turns": 10_000}.
    """
    asked, build = as_study(study, settings, command=MACHINE), Chains(Progress(False))
    chain = build(operating_study(build, asked))
    later = partial(_machine_at, build, asked) if asked.rf.ramp.enabled else None
    return Machine(chain, store_of(chain, asked), later=later)


def _machine_at(build: Chains, asked: Study, time: float) -> Machine:
    chain = build(with_first_turns(asked))
    if not 0 <= time <= (end := end_of(chain, asked)) * (1 + 1e-9):
        raise StudyError(f"The cycle has no time {time:g} s: it runs from 0 to {show(end, 's')}.")
    cycle = Cycle(chain, end, marks=[time])
    for reason in cycle.supplies.unfollowed:
        raise StudyError(reason)
    chain, spectrum = cycle.held(time)
    held = Machine(chain, store_of(chain, asked), later=partial(_machine_at, build, asked))
    vars(held)["spectrum"] = spectrum
    return held
