from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ripplebeam.terminal.options import AsJson, FigureFormat, Figures, Force, Settings

if TYPE_CHECKING:
    from ripplebeam.study.model import Study


def optics(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STUDY|LATTICE",
            help="A study file or preset, a TFS twiss table, a file of Xsuite or pyAT, "
            "or MAD-X or MAD8 files to run in order.",
        ),
    ] = None,
    sequence: Annotated[
        str | None, typer.Option("--sequence", metavar="NAME", help="The sequence or line to use.")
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
    from ripplebeam.analyses.optics.words import optics_rows, optics_sentence
    from ripplebeam.terminal.console import answer, print_notes, wrapped

    study, is_study = _study(sources or ["quick"], sequence, settings or [])

    from ripplebeam.analyses.optics.steps import summarised_optics

    _, summary = summarised_optics(study, is_study, out, force, figures)
    print_notes(summary["notes"])
    lines = [*wrapped(optics_sentence(summary)), ""]
    lines += [f"{name:<26}{value}" for name, value in optics_rows(summary)]
    answer(summary, [*lines, *([f"Report: {out / 'report.html'}"] if out else [])], as_json)


def _study(sources: list[str], sequence: str | None, settings: list[str]) -> tuple["Study", bool]:
    """The study, and whether one was given. Lattice files take the place of the default's ring."""
    from ripplebeam.errors import StudyError
    from ripplebeam.study.file import PRESETS
    from ripplebeam.study.loading import load_study
    from ripplebeam.study.merging import FlagSetting
    from ripplebeam.study.toml import toml_value

    def is_study(name: str) -> bool:
        path = Path(name)
        unmarked = not path.suffix and not path.is_file()
        return (
            name.lower() in PRESETS or path.suffix.lower() == ".toml" or unmarked or path.is_dir()
        )

    chosen = []
    if sequence is not None:
        chosen = [FlagSetting(f"lattice.sequence={toml_value(sequence)}", f"--sequence {sequence}")]
    if not any(map(is_study, sources)):
        # Apertures do not change the optics, so one that we do not model need not stop us.
        files = FlagSetting(f"lattice.file={toml_value(sources)}", " ".join(sources))
        return load_study("quick", [files, "lattice.apertures=false", *settings, *chosen]), False
    if len(sources) > 1:
        raise StudyError("Give one study, or lattice files. A study names its own in lattice.file.")
    return load_study(sources[0], [*settings, *chosen], command="optics"), True
