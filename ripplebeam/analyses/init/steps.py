"""The study file that `init` writes: from a preset, from another study, or from a lattice."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ripplebeam.files.folder import seen_from
from ripplebeam.study.file import BLANK, PRESETS, read_layers
from ripplebeam.study.loading import load_study
from ripplebeam.study.merging import FlagSetting, Incomplete, given_values
from ripplebeam.study.model import Study, orbit_keys
from ripplebeam.study.origin import from_result
from ripplebeam.study.template import template
from ripplebeam.study.toml import to_toml, toml_value


def new_study(source: str, settings: Sequence[str], folder: Path) -> tuple[str, list[str], str]:
    """The text of a study file for `folder`, what to tell its author, and the command to try.

    `source` is a preset, a study, or a lattice file.
    """
    path = Path(source).expanduser()
    if source.lower() not in PRESETS and path.is_file() and path.suffix.lower() != ".toml":
        source, settings = (
            BLANK,
            [FlagSetting(f"lattice.file={toml_value(path)}", source), *settings],
        )
    if source.lower() != BLANK:
        base = source.lower() if source.lower() in PRESETS else "booster"
        # A copy must not lift the ban on the shell commands of a result's study.
        ban = ["lattice.shell_commands=false"] * from_result(read_layers(source))
        study = load_study(source, settings)
        return (
            to_toml(study.with_values(ban) if study.has("lattice") else study, base),
            [],
            _command(study),
        )
    with suppress(Incomplete):  # which is what the file is for
        load_study(BLANK, settings)
    values = given_values(Study, read_layers(BLANK), settings)
    if not values.get("lattice.file"):
        return template({key: _seen_from(folder, x) for key, x in values.items()}), [], "run"
    from ripplebeam.analyses.init.from_lattice import draft_of

    draft = draft_of(values)
    values = {key: _seen_from(folder, x) for key, x in (draft.values | values).items()}
    text = template(values, draft.remarks, draft.is_light_source)
    return text, draft.notes, "budget" if draft.is_light_source else "run"


def _command(study: Study) -> str:
    return "budget" if orbit_keys(study) else "run"


def _seen_from(folder: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_seen_from(folder, item) for item in value]
    return seen_from(folder, value) if isinstance(value, Path) else value
