from enum import StrEnum
from typing import Annotated

import typer

from ripplebeam.terminal.options import (
    AsJson,
    FigureFormat,
    Figures,
    Force,
    Out,
    Settings,
    StudyArgument,
)

_LISTED = 30  # resonances


class Engine(StrEnum):
    AUTO = "auto"
    NGSPICE = "ngspice"
    SKRF = "skrf"


def circuit(
    study: StudyArgument = "quick",
    settings: Settings = None,
    engine: Annotated[
        Engine | None,
        typer.Option("--engine", case_sensitive=False, help="The solver. Default: circuit.engine."),
    ] = None,
    family: Annotated[
        str, typer.Option("--family", metavar="NAME", help="One of circuit.families.")
    ] = "",
    vary: Annotated[
        list[str] | None,
        typer.Option("--vary", metavar="KEY=V1,V2,…", help="Follow the resonances over one key."),
    ] = None,
    find_damping: Annotated[
        bool, typer.Option("--find-damping", help="Find the best resistor across the magnets.")
    ] = False,
    out: Out = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Write the netlists, find the resonances, and compare cures."""
    from ripplebeam.files.folder import study_and_folder
    from ripplebeam.study.grid import parse_axes
    from ripplebeam.study.merging import FlagSetting
    from ripplebeam.terminal.console import aligned, answer, print_notes, wrapped

    chosen = [FlagSetting(f"circuit.engine={engine}", f"--engine {engine}")] if engine else []
    loaded, out = study_and_folder("circuit", study, [*(settings or []), *chosen], out)
    axes = parse_axes(vary or [])

    from ripplebeam.analyses.circuit import steps

    result = steps.circuit(
        loaded,
        family=family,
        vary=axes,
        find_damping=find_damping,
        progress=True,
        out=out,
        force=force,
        figures=figures,
    )
    summary = result.summary
    print_notes(summary["notes"])
    table = aligned(result.table()) if result.resonances else []
    if (left := len(table) - 1 - _LISTED) > 0:
        table[-left:] = [f"and {left} more, in resonances.csv"]
    lines = [*wrapped(str(result)), "", *table, *[""] * bool(table)]
    lines.append(f"Solved with {summary['engine']}. Report: {out / 'report.html'}")
    answer(summary | {"folder": out}, lines, as_json)
