from pathlib import Path
from typing import Annotated

import typer

from ripplebeam.terminal.options import AsJson, FigureFormat, Figures, Force


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Another folder for the report and its figures."),
    ] = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Draw a report again from its stored results."""
    from ripplebeam.files.folder import result_folder
    from ripplebeam.masks.result import MaskResult
    from ripplebeam.masks.sheet import PAGE
    from ripplebeam.report.page import write_page
    from ripplebeam.result.base import load
    from ripplebeam.terminal.console import answer

    result, home = load(folder), folder.parent if folder.is_file() else folder
    out = out or home
    with result_folder(out, force, amend=force or out.resolve() == home.resolve()) as target:
        write_page(result.page, target.staging, figures)
        # The report links to it. One that is there may have been signed, and stays.
        if isinstance(result, MaskResult) and not (out / PAGE).exists():
            result._write_specification(target.staging)
    path = out / "report.html"
    answer({"command": result.command, "report": path}, [f"Report: {path}"], as_json)
