"""A study from its layers: presets, the user's file, then settings."""

from pathlib import Path

from ripplebeam.study.file import DEFAULT_PRESET, Layer, read_layers
from ripplebeam.study.merging import Settings, resolve
from ripplebeam.study.model import Study


def load_study(source: str | Path = DEFAULT_PRESET, settings: Settings | None = None) -> Study:
    """Read a study file or a preset.

    `settings` change keys: {"noise.rms": 1e-3}, or ["noise.rms=1e-3"] as on the command line.
    """
    return resolve(Study, read_layers(source), settings or {})


def as_study(source: Study | str | Path, settings: Settings | None = None) -> Study:
    """What the Python API takes for a study: one that is loaded, a file or a preset."""
    if isinstance(source, Study):
        return source.with_values(settings) if settings else source
    return load_study(source, settings)


def parse_study(text: str, name: str) -> Study:
    """Read the resolved study that a result or a checkpoint holds."""
    return resolve(Study, [*read_layers("booster"), Layer.parse(text, name, Path.cwd())], {})
