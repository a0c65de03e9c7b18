"""A report as plain values, and its one self-contained HTML file."""

import base64
import gzip
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from ripplebeam.report.interactive import plotly_figure
from ripplebeam.report.style import render, styled
from ripplebeam.study.assumed import assumed_values
from ripplebeam.study.file import MACHINE_PRESETS
from ripplebeam.study.inheritance import inherited_sentence
from ripplebeam.study.loading import preset
from ripplebeam.study.model import Study
from ripplebeam.study.schema import Entry
from ripplebeam.terminal.console import QUANTITY

_MOST_BYTES = 7_000_000  # of pictures and curves: with Plotly and the text, a page is under 10 MB
_SIBLING = re.compile(r"`((?:report|specification)\.html)`")
_NAMED = 4  # inherited keys, beside the answer


@dataclass(frozen=True)
class Plot:
    """A figure of a report. In the page, one of curves, marks and bands can be zoomed and read."""

    name: str  # of its file in figures/, without the suffix
    figure: Figure
    caption: str

    @cached_property
    def png(self) -> bytes:
        return render(self.figure)

    def save(self, path: str | Path) -> None:
        """Write PNG, SVG or PDF, as the suffix says."""
        suffix = Path(path).suffix[1:].lower()
        Path(path).write_bytes(self.png if suffix == "png" else render(self.figure, suffix))

    def _repr_png_(self) -> bytes:
        return self.png


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Notice:
    """A caveat that the reader must not miss."""

    text: str


Block = str | Plot | Table | Notice


@dataclass(frozen=True)
class Chapter:
    title: str
    blocks: Sequence[Block]  # a chapter with none is left out


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    answer: Sequence[Block]
    chapters: Sequence[Chapter] = ()

    @property
    def plots(self) -> list[Plot]:
        blocks = [*self.answer, *(block for chapter in self.chapters for block in chapter.blocks)]
        return [block for block in blocks if isinstance(block, Plot)]

    def html(self, template: str = "page.html") -> str:
        return _templates().get_template(template).render(page=self)

    def interactive(self) -> dict[str, Markup]:
        """The JSON of each figure that can be zoomed. In a full page, the largest stay pictures."""
        figures = {plot.name: plotly_figure(plot.figure) for plot in self.plots}
        texts = {
            name: htmlsafe_json_dumps(figure, separators=(",", ":"), allow_nan=False)
            for name, figure in figures.items()
            if figure
        }
        room = _MOST_BYTES - sum(len(plot.png) for plot in self.plots) * 4 // 3
        while texts and sum(map(len, texts.values())) > room:
            del texts[max(texts, key=lambda name: len(texts[name]))]
        return texts


class _Library(NamedTuple):
    packed: Markup
    sha256: str  # of the script, by which the page's policy lets it run


@cache
def _plotly() -> _Library:
    script = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return _Library(Markup(_base64(gzip.compress(script, 1, mtime=0))), _sha256(script))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ripplebeam.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.tests["notice"] = lambda block: isinstance(block, Notice)
    environment.tests["plot"] = lambda block: isinstance(block, Plot)
    environment.filters |= {"prose": _prose, "unbroken": _unbroken, "base64": _base64}
    environment.filters["sha256"] = lambda text: _sha256(text.encode())
    environment.globals.update(plotly=_plotly, version=version("ripplebeam"))
    return environment


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _sha256(data: bytes) -> str:
    return _base64(hashlib.sha256(data).digest())


def _unbroken(text: object) -> Markup:
    """Escaped, with no line broken within a quantity."""
    return Markup(QUANTITY.sub(r"<span>\g<0></span>", str(escape(text))))


def _prose(text: str) -> Markup:
    """The same, with `code` set as such, and links to the folder's other pages."""
    html = _SIBLING.sub(r'<a href="\1">\g<0></a>', str(_unbroken(text)))
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", html))


@styled
def write_page(page: Page, folder: Path, figure_format: str = "png") -> None:
    """Write report.html, and each figure again under figures/."""
    (folder / "report.html").write_text(page.html(), encoding="utf-8", errors="replace")
    for plot in page.plots:
        (folder / "figures").mkdir(exist_ok=True)
        plot.save(folder / "figures" / f"{plot.name}.{figure_format}")


def heading(study: Study) -> str:
    """The study's title, unless that is a preset's and the ring is another."""
    files = study.lattice.files
    if files and study.title in (preset(name).title for name in MACHINE_PRESETS):
        return f"The ring of {files[-1].name}"
    return study.title or "Ripplebeam study"


def with_inherited(page: Page, values: list[Entry]) -> Page:
    """The page, with the Booster's values that its answer rests on, if there are any."""
    if not values:
        return page
    keys = ", ".join(f"`{entry.key}`" for entry in values[:_NAMED])
    rest = f" and {len(values) - _NAMED} more" if len(values) > _NAMED else ""
    notice = Notice(f"{inherited_sentence(values)} “Inherited values” lists {keys}{rest}.")
    rows = [(entry.key, entry.shown, entry.field.description) for entry in values]
    chapter = Chapter("Inherited values", [Table(("Key", "The Booster's value", "Meaning"), rows)])
    answer = [*page.answer[:1], notice, *page.answer[1:]]
    return replace(page, answer=answer, chapters=[chapter, *page.chapters])


def assumed_chapter(study: Study, *sections: str) -> Chapter:
    """The values in the named sections, or in all, that are assumed."""
    rows = [(e.key, e.shown, e.field.description) for e in assumed_values(study, *sections)]
    lead = (
        "These values are assumed, and were neither measured nor published. Put the real ones in "
        "the study file before you rely on what follows from them."
    )
    blocks: list[Block] = [lead, Table(("Key", "Assumed value", "Meaning"), rows)]
    return Chapter("Assumed values", blocks if rows else [])
