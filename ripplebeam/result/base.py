"""Results in Python: arrays with units, which show themselves in a notebook."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ripplebeam.catalogue import part, record
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import read_results, write_results
from ripplebeam.result.energy import energy_range, energy_sentence, stated_energy
from ripplebeam.result.findings import Findings
from ripplebeam.study.inheritance import inherited_text, inherited_values
from ripplebeam.study.schema import Entry

if TYPE_CHECKING:
    from ripplebeam.report.page import Page, Plot


class Result(Findings):
    """What any command found. `arrays` is the content of its results.h5.

    `command` is that command's name, and `study` its study, or None if it had none. In a notebook,
    a result shows its report.
    """

    # The keys that lead to the beam's kinetic energies in `arrays`, if the answer has any.
    _ENERGY: ClassVar[tuple[str, ...]] = ()
    _FOLLOWS_OPERATING_POINT: ClassVar[bool] = False

    @property
    def kinetic_energy(self) -> float | None:
        """That of the beam at the start, in eV. It is None if the result does not hold it."""
        return next(iter(self._energies), None)

    @property
    def _stored_energies(self) -> list[float]:
        """In eV: the first is where the answer starts. Format 1 did not always store them."""
        stored: Any = self.arrays
        for name in self._ENERGY:
            stored = (stored or {}).get(name)
        return np.ravel(stored).tolist() if self._ENERGY and stored is not None else []

    @property
    def _energies(self) -> list[float]:
        return (self._stored_energies or stated_energy(self.study)) if self._ENERGY else []

    @property
    def _provenance(self) -> dict[str, Any]:
        """What every subclass puts into its `summary`."""
        return {"kinetic_energy_ev": self.kinetic_energy, "inherited": self.inherited}

    @property
    def _energy_sentence(self) -> str:
        if not (self._ENERGY and self.study):
            return ""
        follows = self._FOLLOWS_OPERATING_POINT and bool(self._stored_energies)
        return energy_sentence(self.study, self._energies, follows)

    @property
    def inherited(self) -> list[str]:
        """The keys that the answer rests on, and that came from a preset of another machine."""
        return [entry.key for entry in self._inherited]

    @property
    def _inherited(self) -> list[Entry]:
        varied = tuple(f"{key}." for key in self.arrays.get("keys", ()))  # a scan gives these
        values = inherited_values(self.study, self.command, [*self.arrays.get("layout_keys", ())])
        return [entry for entry in values if not f"{entry.key}.".startswith(varied)]

    def _told(self, *paragraphs: str) -> str:
        """The answer in words, followed by its energy and the values that it inherits."""
        closing = self._energy_sentence, inherited_text(self._inherited)
        return "\n\n".join(filter(None, (*paragraphs, *closing)))

    @cached_property
    def page(self) -> "Page":
        """The report, as text, tables and figures. Its `html()` is the content of report.html."""
        from ripplebeam.report.page import with_inherited
        from ripplebeam.report.style import styled

        if not record(self.command).outputs:
            raise StudyError(f"There is no report for `{self.command}`. Upgrade Ripplebeam.")
        draw = part(self.command, "report", "stored_page")
        page = styled(draw)(self.study, self.arrays)
        subtitle, energy = page.subtitle, energy_range(self._energies)
        if not subtitle.endswith(f" {energy}"):  # as a preset's title does
            subtitle = " · ".join(filter(None, (subtitle, energy)))
        answer = [*page.answer, *filter(None, [self._energy_sentence])]
        return with_inherited(replace(page, subtitle=subtitle, answer=answer), self._inherited)

    @property
    def figures(self) -> dict[str, "Plot"]:
        """The report's figures by name. Each has `.figure`, matplotlib's, and `.save(path)` for
        PNG, SVG or PDF.
        """
        return {plot.name: plot for plot in self.page.plots}

    def write(self, folder: Path, figure_format: str = "png") -> None:
        """Write results.h5, study.toml, the report and its figures into an existing `folder`.

        `figure_format` is "png", "svg" or "pdf".
        """
        from ripplebeam.report.page import write_page

        write_results(folder, self.command, self.study, self.arrays)
        write_page(self.page, folder, figure_format)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.command, self.study, self.arrays)  # without the drawn page

    def __repr__(self) -> str:
        return f"<Result of {self.command}: {', '.join(self.arrays)}>"

    def _repr_html_(self) -> str:
        return self.page.html("notebook.html")


def load(folder: str | Path) -> Result:
    """The result that a command wrote into `folder`. It needs only the results.h5 there."""
    stored = read_results(folder)
    name = record(stored.command).result
    kind = part(stored.command, "result", name) if name else Result
    return kind(stored.command, stored.study, stored.arrays)
