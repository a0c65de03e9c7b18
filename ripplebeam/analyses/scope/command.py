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
    option,
    quantity,
    several_files,
)


def scope(
    files: Annotated[list[Path], several_files("One capture, or a file for each channel.")],
    channel: bench.Channels = None,
    scale: bench.Scales = None,
    current: Annotated[
        list[str] | None, option("--current", "CH", "A channel whose numbers are amperes.")
    ] = None,
    reference: Annotated[
        str | None, option("--reference", "AMPERES", "Divide ΔI by this, not by the programme.")
    ] = None,
    plus: Annotated[
        str | None, option("--plus", "CH", "V₊G. Default: the first of two voltages.")
    ] = None,
    minus: Annotated[
        str | None, option("--minus", "CH", "V₋G. Default: the second of two voltages.")
    ] = None,
    supply: Annotated[
        int, option("--supply", "N", "The supply whose leads these are, counted from 1.")
    ] = 1,
    cycle: Annotated[
        str | None,
        option("--cycle", "HZ", "The programme's frequency; 0 for DC. Default: the base's."),
    ] = None,
    programme: Annotated[
        list[str] | None,
        option(
            "--programme", "CH", "The channel that holds the programme, such as I_REF, or none."
        ),
    ] = None,
    stretch: bench.Stretch = None,
    mains: Annotated[
        str | None, option("--mains", "HZ", "The frequency of the mains. Default: the base's.")
    ] = None,
    max_frequency: Annotated[
        str | None, option("--max-frequency", "HZ", "Fit the noise below this frequency only.")
    ] = None,
    lines: Annotated[
        bool,
        typer.Option("--lines", help="Let a current's lines replace the supplies' in the study."),
    ] = False,
    interval: bench.Interval = None,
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
    """Turn a capture's common mode, lines and noise into study keys."""
    import numpy as np

    from circuits.instruments import Layout, read_capture
    from ripplebeam.analyses.bench.keys import Base
    from ripplebeam.analyses.scope.capture import (
        FitOptions,
        as_currents,
        capture_arrays,
        capture_keys,
    )
    from ripplebeam.analyses.scope.output import capture_summary, write_capture
    from ripplebeam.analyses.scope.words import capture_lines
    from ripplebeam.files.folder import default_folder, result_folder
    from ripplebeam.power.captures import choose_leads, install_lines, programmes_of, stretch_of
    from ripplebeam.terminal.console import answer

    out = out or default_folder("scope", files[0])
    start = Base.load(base, out)
    start.check_supply(supply)
    circuit, given = start.study.circuit, quantity("--cycle", cycle, "Hz", zero=True)
    options = FitOptions(
        cycle=(circuit.frequency if circuit.ac_current else 0.0) if given is None else given,
        mains=quantity("--mains", mains, "Hz") or start.study.supply.line_frequency,
        reference=quantity("--reference", reference, "A"),
        max_frequency=quantity("--max-frequency", max_frequency, "Hz"),
    )
    with result_folder(out, force, inputs=files) as folder, install_lines():
        capture = read_capture(
            files,
            Layout(separator, decimal, skip, columns, table),
            interval=quantity("--interval", interval, "s"),
            channels=channel or (),
        )
        for each in scale or ():
            capture = capture.scaled(each)
        capture = stretch_of(as_currents(capture, current or ()), stretch)
        programmes = programmes_of(capture, programme or ())
        leads = choose_leads(capture, plus, minus, programmes.values())
        stored = capture_arrays(files, capture, options, leads, programmes)
        keys = capture_keys(stored, start, supply, lines)
        stored["study"] = start.write(keys, folder.staging)
        stored["warnings"] = np.array(keys.warnings, str)
        taken = start.inherited(
            *["circuit.frequency"] * bool(given is None and options.cycle),
            *["supply.line_frequency"] * (mains is None),
        )
        summary = capture_summary(stored, keys.values) | {"inherited": [x.key for x in taken]}
        write_capture(folder.staging, stored, summary, figures)
    closing = bench.closing_lines(out, keys.values, keys.warnings)
    answer(summary, [*capture_lines(stored), *bench.inherited_lines(taken), *closing], as_json)
