"""Feedback on the beam."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from ripplebeam.study.sections.base import Lacking, Section, key
from ripplebeam.study.sections.noise import rising_frequencies


class RejectionPoint(Section):
    """One point of a measured rejection."""

    frequency: float = key("The frequency.", unit="Hz", gt=0, le=1e8)
    gain: float = key("The motion with the feedback on, over that with it off.", gt=0, le=100)


class OrbitFeedbackSection(Section):
    """A feedback from position monitors to correctors."""

    monitors: tuple[str, ...] = key("Patterns of its monitors' names.", min_length=1)
    correctors: tuple[str, ...] = key("Patterns of its correctors' names.", min_length=1)
    bandwidth: float | None = key(
        "In each mode the open loop is (bandwidth / i f) exp(−2πi f delay), times the response of "
        "the correctors' supplies and chambers.",
        unit="Hz",
        ge=0.01,
        le=1e6,
        default=None,
    )
    delay: float | None = key(
        "The delay from the monitors to the correctors' supplies.",
        unit="s",
        ge=0,
        le=10,
        default=None,
    )
    modes: tuple[Annotated[int, Field(ge=0)], ...] = key(
        "How many modes it corrects, from the largest singular value. Give one value, or x and y. "
        "With none, all.",
        max_length=2,
        default=(),
    )
    rejection: tuple[RejectionPoint, ...] = key(
        "In place of bandwidth and delay: measured {frequency, gain} points for a corrected mode.",
        default=(),
        max_length=10_000,
    )
    rejection_file: Path | None = key("Or a table of the same in a file.", default=None)

    _in_order = field_validator("rejection")(rising_frequencies)

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        modelled = [name for name in ("bandwidth", "delay") if getattr(self, name) is not None]
        measured = [name for name in ("rejection", "rejection_file") if getattr(self, name)]
        if len(both := [*modelled[:1], *measured]) > 1:
            raise ValueError(f"both {both[0]} and {both[1]} are given. Keep one of them.")
        if not measured and len(modelled) < 2:
            raise Lacking(*(name for name in ("bandwidth", "delay") if name not in modelled))
        return self


class SpillFeedbackSection(Section):
    """A feedback from the spill's rate to spill.quadrupoles or, in knock-out, to the exciter."""

    bandwidth: float = key(
        "The open loop is exp(−2πi f delay) / (1 / gain + i f / bandwidth), times the response of "
        "the particles on their way out.",
        unit="Hz",
        ge=0.01,
        le=1e6,
    )
    delay: float = key(
        "From the detector to the field, with any lag of the supply and the chamber.",
        unit="s",
        ge=0,
        le=10,
    )
    gain: float | None = key(
        "The open loop's gain at zero frequency. With none it is an integrator.",
        ge=0.1,
        le=1e9,
        default=None,
    )


class FeedbackSection(Section):
    """Feedback on the beam."""

    orbit: OrbitFeedbackSection | None = key(
        "An orbit feedback, or none. Linear theory has it, and tracking does not.", default=None
    )
    spill: SpillFeedbackSection | None = key("A spill feedback, or none.", default=None)
