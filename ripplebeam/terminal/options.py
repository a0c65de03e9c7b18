"""The arguments and flags that commands share."""

import glob
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, overload

import typer

from ripplebeam import units
from ripplebeam.errors import StudyError
from ripplebeam.study.file import PRESETS


class FigureFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


StudyArgument = Annotated[
    str,
    typer.Argument(metavar="STUDY", help=f"A study file, or a preset: {', '.join(PRESETS)}."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a study key. The last one wins."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="The result folder. Default: a new one under results/."
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier result.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, in SI units; all else to stderr.")
]
Figures = Annotated[
    FigureFormat,
    typer.Option("--figures", case_sensitive=False, help="The format of the files in figures/."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the checkpoints in the result folder.")
]
Threads = Annotated[
    int | None,
    typer.Option(
        "--threads",
        metavar="N",
        help="The cores to use. Default: all; under mpiexec, one for each rank.",
    ),
]
Split = Annotated[
    int | None,
    typer.Option("--split", metavar="N", help="Split each beam over N processes or MPI ranks."),
]


def option(flag: str, metavar: str, sentence: str) -> Any:
    """A flag that takes a value."""
    return typer.Option(flag, metavar=metavar, help=sentence)


def several_files(sentence: str) -> Any:
    """An argument that also takes a pattern such as CH*.csv, which Windows' shells pass on."""
    return typer.Argument(metavar="FILE", help=sentence, callback=_matching)


def _matching(given: list[Path]) -> list[Path]:
    files = []
    for path in given:
        is_pattern = {"*", "?"} & {*str(path)} and not path.exists()
        matches = glob.glob(str(path)) if is_pattern else []  # noqa: PTH207 (it may be absolute)
        files += sorted(map(Path, matches)) or [path]
    return files


@overload
def quantity(flag: str, text: str, unit: str, zero: bool = False) -> float: ...
@overload
def quantity(flag: str, text: str | None, unit: str, zero: bool = False) -> float | None: ...
def quantity(flag: str, text: str | None, unit: str, zero: bool = False) -> float | None:
    """A flag's value in SI, from "1e-5" or "10 us"."""
    if text is None:
        return None
    try:
        value = units.parse(text, unit)
    except ValueError as error:
        raise StudyError(f"{flag}: {error}") from None
    if not (1e-30 < value < 1e30 or (zero and value == 0)):
        raise StudyError(f"{flag} is {text}. Give a finite value above zero.")
    return value
