"""A stored result, read back."""

from pathlib import Path

from ripplebeam.files.storage import read_results
from ripplebeam.results.budget import BudgetResult
from ripplebeam.results.circuit import CircuitResult
from ripplebeam.results.result import Result
from ripplebeam.results.ripple import RippleResult
from ripplebeam.results.run import RunResult
from ripplebeam.results.scan import ScanResult
from ripplebeam.results.spill import SpillResult

_KINDS: dict[str, type[Result]] = {
    "budget": BudgetResult,
    "circuit": CircuitResult,
    "ripple": RippleResult,
    "run": RunResult,
    "scan": ScanResult,
    "spill": SpillResult,
}


def load(folder: str | Path) -> Result:
    """The result that a command wrote into `folder`. It needs only the results.h5 there."""
    found = read_results(folder)
    return _KINDS.get(found.command, Result)(found.command, found.study, found.arrays)
