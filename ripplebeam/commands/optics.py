from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ripplebeam.commands.options import AsJson, FigureFormat, Figures, Force, Settings

if TYPE_CHECKING:
    from ripplebeam.files.storage import Tree
    from ripplebeam.ring.build import Ring
    from ripplebeam.study.model import Study


def optics(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[STUDY|LATTICE...]",
            help="A study file or preset, a TFS twiss table, or MAD-X files to run in order.",
        ),
    ] = None,
    sequence: Annotated[
        str | None, typer.Option("--sequence", metavar="NAME", help="The MAD-X sequence to use.")
    ] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Also write a report and the table twiss.csv."),
    ] = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Compute a ring's tunes, chromaticities, β functions and orbit."""
    from contextlib import nullcontext

    from ripplebeam.files.folder import result_folder
    from ripplebeam.reports.ring_text import optics_rows
    from ripplebeam.terminal.console import answer, note

    study, is_study = _study(sources or ["quick"], sequence, settings or [])
    with result_folder(out, force) if out else nullcontext() as folder:
        ring, tree = _solve(study, is_study)
        for text in tree["notes"]:
            note(f"Note: {text}")
        summary = {**tree["summary"], "notes": tree["notes"]}
        if folder:
            _write(folder.staging, study, ring, tree, summary, figures)
    lines = [f"{name:<26}{value}" for name, value in optics_rows(summary)]
    answer(summary, [*lines, *([f"Report: {out / 'report.html'}"] if out else [])], as_json)


def _study(sources: list[str], sequence: str | None, settings: list[str]) -> tuple["Study", bool]:
    """The study, and whether one was given. Lattice files take the place of the default's ring."""
    from ripplebeam.errors import StudyError
    from ripplebeam.study.file import PRESETS
    from ripplebeam.study.loading import load_study
    from ripplebeam.study.toml import toml_value

    def is_study(name: str) -> bool:
        path = Path(name)
        unmarked = not path.suffix and not path.is_file()
        return (
            name.lower() in PRESETS or path.suffix.lower() == ".toml" or unmarked or path.is_dir()
        )

    chosen = [f"lattice.sequence={toml_value(sequence)}"] if sequence is not None else []
    if not any(map(is_study, sources)):
        # Apertures do not change the optics, so one that we do not model need not stop us.
        own = [f"lattice.file={toml_value(sources)}", "lattice.apertures=false"]
        return load_study("quick", [*own, *settings, *chosen]), False
    if len(sources) > 1:
        raise StudyError("Give one study, or lattice files. A study names its own in lattice.file.")
    return load_study(sources[0], [*settings, *chosen]), True


def _solve(study: "Study", with_circuit: bool) -> tuple["Ring", "Tree"]:
    """A faulty wiring stops a run, but is only a note here: its author needs the optics first."""
    from dataclasses import replace

    from ripplebeam.errors import StudyError
    from ripplebeam.power.solved import circuit_positions
    from ripplebeam.ring.arrays import ring_tree
    from ripplebeam.ring.build import build_ring, wire_ring

    ring, wiring = build_ring(study), None
    try:
        wiring = wire_ring(study, ring, circuit_positions(study)) if with_circuit else None
    except StudyError as error:
        ring = replace(ring, notes=(*ring.notes, str(error)))
    return ring, ring_tree(ring, wiring)


def _write(
    folder: Path, study: "Study", ring: "Ring", tree: "Tree", summary: "Tree", figures: str
) -> None:
    from ripplebeam.files.storage import write_results
    from ripplebeam.files.tables import write_csv, write_json
    from ripplebeam.reports.optics import stored_page
    from ripplebeam.reports.page import write_page
    from ripplebeam.ring.arrays import FUNCTIONS

    names = [*(element.name for element in ring.lattice.elements), "end"]
    functions = {name: getattr(ring.optics, name) for name in FUNCTIONS}
    write_csv(folder / "twiss.csv", {"name": names, **functions})
    write_json(folder / "summary.json", summary)
    write_results(folder, "optics", study, tree)
    write_page(stored_page(study, tree), folder, figures)
