"""Results in Python: arrays with units, which show themselves in a notebook."""

import importlib.util
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ripplebeam.errors import StudyError
from ripplebeam.files.storage import write_results
from ripplebeam.findings.base import Findings

if TYPE_CHECKING:
    from ripplebeam.reports.page import Page, Plot


class Result(Findings):
    """What any command found. `arrays` is the content of its results.h5."""

    @cached_property
    def page(self) -> "Page":
        name = f"ripplebeam.reports.{self.command}"
        known = self.command.isidentifier() and importlib.util.find_spec(name)
        if not (draw := known and getattr(importlib.import_module(name), "stored_page", None)):
            raise StudyError(f"There is no report for `{self.command}`. Upgrade Ripplebeam.")
        return draw(self.study, self.arrays)

    @property
    def figures(self) -> dict[str, "Plot"]:
        """By name. Each has `.figure`, matplotlib's, and `.save(path)` for PNG, SVG or PDF."""
        return {plot.name: plot for plot in self.page.plots}

    def write(self, folder: Path, figure_format: str = "png") -> None:
        """Write results.h5, study.toml, the report and its figures into an existing folder."""
        from ripplebeam.reports.page import write_page

        write_results(folder, self.command, self.study, self.arrays)
        write_page(self.page, folder, figure_format)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.command, self.study, self.arrays)  # without the drawn page

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {', '.join(self.arrays)}>"

    def _repr_html_(self) -> str:
        return self.page.html("notebook.html")
