from pathlib import Path
from typing import Annotated

import typer

from ripplebeam.commands.options import AsJson, Force, Settings


def init(
    preset: Annotated[
        str, typer.Argument(metavar="[PRESET]", help="quick, booster or paper.")
    ] = "quick",
    settings: Settings = None,
    out: Annotated[
        Path,
        typer.Option("--out", metavar="DIR", help="The folder for study.toml, or a .toml file."),
    ] = Path(),
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a commented study file to edit."""
    from ripplebeam.errors import StudyError
    from ripplebeam.files.folder import whole_file
    from ripplebeam.study.file import PRESETS
    from ripplebeam.study.loading import load_study
    from ripplebeam.study.toml import to_toml
    from ripplebeam.terminal.console import answer

    if preset.lower().endswith(".toml") and not Path(preset).expanduser().exists():
        raise StudyError(
            f"There is no {preset} to start from. To write a new study there, use --out {preset}"
        )
    text = to_toml(load_study(preset, settings), preset if preset in PRESETS else "booster")
    path = out if out.suffix.lower() == ".toml" else out / "study.toml"
    if path.exists() and not force:
        raise StudyError(f"{path} exists. Choose another --out, or add --force to replace it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    answer({"path": path}, [f"Wrote {path}. Edit it, then: ripplebeam run {path}"], as_json)
