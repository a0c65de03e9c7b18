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
    quantity,
)


def ripple(
    study: StudyArgument = "quick",
    settings: Settings = None,
    duration: Annotated[
        str, typer.Option("--duration", metavar="TIME", help="The length of the series.")
    ] = "0.5 s",
    interval: Annotated[
        str, typer.Option("--interval", metavar="TIME", help="The time between samples.")
    ] = "20 us",
    out: Out = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Draw the ΔI/I of every magnet and its spectrum, with no beam."""
    from ripplebeam.files.folder import study_and_folder
    from ripplebeam.terminal.console import answer, indented, print_notes, wrapped
    from ripplebeam.units import show

    loaded, out = study_and_folder("ripple", study, settings, out)
    length, step = quantity("--duration", duration, "s"), quantity("--interval", interval, "s")

    from ripplebeam.analyses.ripple import steps as analysis

    result = analysis.ripple(
        loaded, duration=length, interval=step, out=out, force=force, figures=figures
    )
    summary = result.summary
    print_notes(summary["notes"])
    rows = [(k, show(supply["rms"])) for k, supply in enumerate(summary["quadrants"], 1)]
    table = indented([("Supply", f"Rms of its magnets' mean, over {show(length, 's')}"), *rows])
    text = f"{result}\n\n{table}\n"
    answer(summary | {"folder": out}, [*wrapped(text), f"Report: {out / 'report.html'}"], as_json)
