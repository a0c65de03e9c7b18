"""Whether a study comes from a result folder. Those are passed round, and must run no commands."""

from collections.abc import Iterable
from pathlib import Path

from ripplebeam.study.file import PRESET_FOLDER, Layer

# Any one is enough: a folder may have been sent on without its large or hidden files.
_SIGNS = ("results.h5", "report.html", "summary.json", ".written", "checkpoints/plan.json")


def in_result_folder(file: Path) -> bool:
    """Whether the file, or what it links to, lies beside a result."""
    folders = {file.parent, file.resolve().parent}
    return any((folder / sign).exists() for folder in folders for sign in _SIGNS)


def from_result(layers: Iterable[Layer]) -> bool:
    """Whether a study file, or any base of it, lies in a result folder."""
    files = (layer.folder / Path(layer.name).name for layer in layers)
    return any(in_result_folder(file) for file in files if file.parent != PRESET_FOLDER)
