from pathlib import Path
from typing import Annotated

import typer

from ripplebeam.analyses.bench import options as bench
from ripplebeam.terminal.options import (
    AsJson,
    FigureFormat,
    Figures,
    Force,
    Out,
    Settings,
    StudyArgument,
    option,
    quantity,
)


def diagnose(
    study: StudyArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Positions, tunes, a spill, or a table of lines.")
    ],
    settings: Settings = None,
    gain_error: Annotated[
        str, option("--gain-error", "SHARE", "The rms error of each monitor's gain.")
    ] = "5 %",
    optics_error: Annotated[
        str, option("--optics-error", "SHARE", "The rms error of the β functions.")
    ] = "3 %",
    unit: Annotated[
        str | None, option("--unit", "UNIT", "nm, um, mm or m, for positions that have no unit.")
    ] = None,
    levels: Annotated[
        str | None, option("--levels", "KIND", "peak, rms or pp. It beats a table's labels.")
    ] = None,
    channel: Annotated[
        list[str] | None, option("--channel", "NAME", "Read only such columns. * is any text.")
    ] = None,
    without: Annotated[
        list[str] | None, option("--without", "NAME", "Leave out such columns. * is any text.")
    ] = None,
    stretch: Annotated[
        str | None, option("--stretch", "TIMES", 'Analyse only a part, as in "0.12..0.18".')
    ] = None,
    interval: bench.Interval = None,
    columns: bench.Columns = None,
    table: bench.Table = None,
    separator: bench.Separator = None,
    decimal: bench.Decimal = None,
    skip: bench.Skip = 0,
    out: Out = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Trace the lines measured in a beam back to their supplies."""
    from ripplebeam.files.folder import study_and_folder
    from ripplebeam.terminal.console import conclude, print_notes

    loaded, out = study_and_folder("diagnose", study, settings, out)

    from circuits.instruments import Layout
    from ripplebeam.analyses.diagnose import steps

    result = steps.diagnose(
        loaded,
        file,
        gain_error=quantity("--gain-error", gain_error, "", zero=True),
        optics_error=quantity("--optics-error", optics_error, "", zero=True),
        unit=unit,
        levels=levels and levels.lower(),
        channels=channel or (),
        without=without or (),
        interval=quantity("--interval", interval, "s"),
        stretch=stretch,
        layout=Layout(separator, decimal, skip, columns, table),
        progress=True,
        out=out,
        force=force,
        figures=figures,
    )
    print_notes(result.arrays["notes"])
    conclude(result, out, as_json)
