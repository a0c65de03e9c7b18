from typing import Annotated

import typer

from ripplebeam.commands.options import (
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
    from ripplebeam.files.folder import default_folder, result_folder
    from ripplebeam.files.tables import write_csv, write_json
    from ripplebeam.study.loading import load_study
    from ripplebeam.terminal.console import answer, note, wrapped
    from ripplebeam.units import show

    loaded = load_study(study, settings)
    length, step = quantity("--duration", duration, "s"), quantity("--interval", interval, "s")
    out = out or default_folder("ripple", study)
    with result_folder(out, force) as folder:
        from ripplebeam.analyses import ripple as ripple_series

        result = ripple_series.ripple(loaded, duration=length, interval=step)
        summary, spectrum = result.summary, result.arrays["lines"]
        for text in summary["notes"]:
            note(f"Note: {text}")
        series = {f"quadrant_{k}": x.tolist() for k, x in enumerate(result.quadrants.T, 1)}
        write_csv(folder.staging / "ripple.csv", {"time_s": result.time.tolist(), **series})
        columns = {"frequency_hz": spectrum["frequency"], "amplitude": spectrum["amplitude"]}
        write_csv(folder.staging / "lines.csv", columns)
        write_json(folder.staging / "summary.json", summary)
        result.write(folder.staging, figures)
    each = ", ".join(show(quadrant["rms"]) for quadrant in summary["quadrants"])
    text = f"{result}\nThe rms of each supply's mean, over {show(length, 's')}: {each}."
    answer(summary | {"folder": out}, [*wrapped(text), f"Report: {out / 'report.html'}"], as_json)
