from typing import Annotated

from ripplebeam import units
from ripplebeam.errors import StudyError
from ripplebeam.terminal.options import AsJson, Settings, StudyArgument, option, quantity

_PHASOR = "PEAK,DEGREES"


def tones(
    study: StudyArgument = "medical",
    settings: Settings = None,
    observable: Annotated[
        str | None,
        option(
            "--in",
            "WHAT",
            "Where to cancel: spill, tune, qx, qy, orbit, x or y. Default: the spill if the study "
            "has one, and else the tune.",
        ),
    ] = None,
    at: Annotated[
        list[str] | None, option("--at", "NAME", "The orbit's places. Default: all round the ring.")
    ] = None,
    lines: Annotated[
        list[str] | None, option("--line", "FREQUENCY", "A line to cancel. Default: the strongest.")
    ] = None,
    families: Annotated[
        list[str] | None,
        option("--family", "NAME", "One that may carry tones. Default: each line's main source."),
    ] = None,
    measured: Annotated[
        str | None,
        option("--measured", _PHASOR, "The line as measured with no tone, if not the study's."),
    ] = None,
    trial: Annotated[
        str | None,
        option("--trial", _PHASOR, "The same with the study's tones on. It calibrates the model."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compute the tones that cancel lines in the beam."""
    from ripplebeam.study.loading import load_study
    from ripplebeam.terminal.console import answer, wrapped

    frequencies = [quantity("--line", text, "Hz") for text in lines or ()]
    unit = "m" if (observable or "").lower() in ("orbit", "x", "y") else ""
    without, with_tones = _phasor("--measured", measured, unit), _phasor("--trial", trial, unit)
    loaded = load_study(study, settings, command="tones")

    from ripplebeam.analyses.tones import steps

    result = steps.tones(
        loaded,
        observable=observable,
        at=at or (),
        lines=frequencies,
        families=families or (),
        measured=without,
        trial=with_tones,
    )
    answer(result.summary, wrapped(str(result)), as_json)


def _phasor(flag: str, text: str | None, unit: str) -> complex | None:
    from powersupply.lines import phasor

    if text is None:
        return None
    if len(parts := text.split(",")) != 2:
        raise StudyError(f"{flag} is {text!r}. Give a peak and a phase in degrees, as in 0.34,-75.")
    try:
        return phasor(quantity(flag, parts[0], unit), units.parse(parts[1], "deg"))
    except ValueError as error:
        raise StudyError(f"{flag}: {error}") from None
