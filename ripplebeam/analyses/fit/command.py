from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ripplebeam.analyses.bench import options as bench
from ripplebeam.terminal.options import AsJson, FigureFormat, Figures, Force, Out, quantity


class FittedPart(StrEnum):
    MAGNET = "magnet"
    CHOKE = "choke"


class Fixture(StrEnum):
    AUTO = "auto"
    SERIES = "series"
    SHUNT = "shunt"
    REFLECTION = "reflection"


def fit(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A Touchstone file, or an analyser's export.")
    ],
    part: Annotated[
        FittedPart, typer.Option("--part", case_sensitive=False, help="What was measured.")
    ] = FittedPart.MAGNET,
    branches: Annotated[
        int, typer.Option("--branches", metavar="N", help="The most branches in the eddy ladder.")
    ] = 8,
    min_frequency: Annotated[
        str | None, typer.Option("--min-frequency", metavar="HZ", help="Fit above this only.")
    ] = None,
    max_frequency: Annotated[
        str | None, typer.Option("--max-frequency", metavar="HZ", help="Fit below this only.")
    ] = None,
    connection: Annotated[
        Fixture,
        typer.Option("--connection", case_sensitive=False, help="How a two-port held the load."),
    ] = Fixture.AUTO,
    series_resistance: Annotated[
        str | None,
        typer.Option(
            "--series-resistance",
            metavar="OHMS",
            help="The file holds the gain across the load, behind this resistor.",
        ),
    ] = None,
    columns: bench.Columns = None,
    table: bench.Table = None,
    separator: bench.Separator = None,
    decimal: bench.Decimal = None,
    skip: bench.Skip = 0,
    base: bench.Base = "quick",
    out: Out = None,
    force: Force = False,
    figures: Figures = FigureFormat.PNG,
    as_json: AsJson = False,
) -> None:
    """Fit a magnet or choke to a sweep, for a netlist or a study."""
    from circuits.instruments import Layout, read_sweep
    from ripplebeam.analyses.bench.keys import Base
    from ripplebeam.analyses.fit.output import sweep_summary, write_sweep
    from ripplebeam.analyses.fit.report import sweep_lines
    from ripplebeam.analyses.fit.sweep import fitted_winding, is_whole, sweep_arrays, winding_keys
    from ripplebeam.files.folder import default_folder, result_folder
    from ripplebeam.power.captures import install_lines
    from ripplebeam.terminal.console import answer

    out = out or default_folder("fit", file)
    start = Base.load(base, out)
    band = (
        quantity("--min-frequency", min_frequency, "Hz", zero=True) or 0.0,
        quantity("--max-frequency", max_frequency, "Hz") or float("inf"),
    )
    resistor = quantity("--series-resistance", series_resistance, "Ohm")
    with result_folder(out, force, inputs=[file]) as folder, install_lines():
        layout = Layout(separator, decimal, skip, columns, table)
        sweep = read_sweep(file, layout, connection=connection.value, series_resistance=resistor)
        cycle = start.study.circuit.frequency
        stored = sweep_arrays(file, sweep, band, branches, part.value, cycle)
        taken = start.inherited(*["circuit.frequency"] * stored.get("extrapolated", False))
        keys = winding_keys(fitted_winding(stored), stored, start)
        stored["study"] = start.write(keys, folder.staging)
        summary = sweep_summary(stored, keys.values) | {"inherited": [x.key for x in taken]}
        write_sweep(folder.staging, stored, summary, figures)
    subcircuit = [f"Subcircuit: {out / f'{part.value}.cir'}"] if is_whole(stored) else []
    lines = [*sweep_lines(stored), *bench.inherited_lines(taken), *subcircuit]
    answer(summary, [*lines, *bench.closing_lines(out, keys.values)], as_json)
