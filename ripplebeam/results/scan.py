"""The result of `scan`."""

from ripplebeam.findings.scan import ScanFindings
from ripplebeam.results.result import Result


class ScanResult(ScanFindings, Result):
    """What `scan` found."""

    def __str__(self) -> str:
        from ripplebeam.reports.scan import in_words

        return in_words(self)
