"""The result of `circuit`."""

from ripplebeam.findings.circuit import CircuitFindings
from ripplebeam.results.result import Result


class CircuitResult(CircuitFindings, Result):
    """What `circuit` found."""

    def __str__(self) -> str:
        return "\n\n".join(self.sentences())
