from pathlib import Path
from typing import Annotated

import typer

from ripplebeam.analyses.bench import options as bench
from ripplebeam.terminal.options import AsJson, option, several_files
from ripplebeam.terminal.options import quantity as in_si

FAILED = 1


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The result of a budget.")],
    files: Annotated[list[Path], several_files("A capture, or a table of lines.")],
    family: Annotated[
        str | None, option("--family", "NAME", "The string or class that was measured, or main.")
    ] = None,
    quantity: Annotated[
        str | None,
        option("--quantity", "KIND", "current, output, common or leads. It beats the labels."),
    ] = None,
    levels: Annotated[
        str | None, option("--levels", "KIND", "rms, peak or pp. It beats a table's labels.")
    ] = None,
    channel: bench.Channels = None,
    scale: bench.Scales = None,
    stretch: bench.Stretch = None,
    interval: bench.Interval = None,
    columns: bench.Columns = None,
    table: bench.Table = None,
    separator: bench.Separator = None,
    decimal: bench.Decimal = None,
    skip: bench.Skip = 0,
    strict: Annotated[
        bool, typer.Option("--strict", help="End with exit status 1 unless it passes.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Check a capture or a table of lines against a specification."""
    from circuits.instruments import Layout
    from ripplebeam.analyses.check import steps
    from ripplebeam.terminal.console import answer, wrapped

    found = steps.check(
        folder,
        files,
        family=family,
        quantity=quantity and quantity.lower(),
        levels=levels and levels.lower(),
        channels=channel or (),
        scale=scale or (),
        interval=in_si("--interval", interval, "s"),
        stretch=stretch,
        layout=Layout(separator, decimal, skip, columns, table),
    )
    answer(found.summary, wrapped(str(found)), as_json)
    if strict and not found.passed:
        raise typer.Exit(FAILED)
