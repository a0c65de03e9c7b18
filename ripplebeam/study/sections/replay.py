"""Captures that a study plays back."""

from pathlib import Path
from typing import Literal, Self

from pydantic import field_validator, model_validator

from ripplebeam.study.sections.base import Section, key


class ReplaySection(Section):
    """A capture that takes the place of one supply's modelled ripple."""

    file: tuple[Path, ...] = key("The capture's file, or one for each channel.", min_length=1)
    kind: Literal["voltage", "current"] = key(
        "A voltage takes the place of the supply's lines, and passes through the circuit. A "
        "current takes the place of all noise and lines in the supply's magnets."
    )
    supply: int = key("The supply, or its quadrant, counted from 1.", ge=1, default=1)
    channels: tuple[str | int, ...] = key(
        "By name or number: the current, V_DM alone, or V₊G and V₋G. With none, all channels.",
        default=(),
        max_length=2,
    )
    scale: tuple[str | float, ...] = key(
        'Scales of probes and transductors, such as 100 or "CH1=200 A/V".', default=()
    )
    reference: float | None = key(
        "The current that divides ΔI, if the capture lacks its DC part.",
        unit="A",
        gt=0,
        default=None,
    )
    programme: str | None = key(
        "The channel that holds the programme, by name. With none, it is found from the signal.",
        default=None,
    )
    stretch: str | None = key(
        'The part to play: "flat-top", "flat-bottom", or times such as "120 ms..180 ms".',
        default=None,
    )
    start: float | None = key(
        "The time of injection, after the first sample played. With none, each seed draws one.",
        unit="s",
        ge=0,
        default=None,
    )
    min_frequency: float = key("The lowest frequency to play.", unit="Hz", ge=0, default=0.0)
    max_frequency: float | None = key(
        "The highest frequency to play, or none.", unit="Hz", gt=0, default=None
    )
    interval: float | None = key(
        "The sample interval, if the file has no times or uneven ones.",
        unit="s",
        gt=0,
        default=None,
    )
    columns: str | None = key("Labels for the file's columns, as in --columns.", default=None)
    table: str | int | None = key(
        "One of the file's tables, sheets or groups, by name or number.", default=None
    )
    separator: str | None = key("The file's separator, if it is in doubt.", default=None)
    decimal: str | None = key("The file's decimal mark, if it is in doubt.", default=None)
    skip: int = key("Lines to pass over at the top of the file.", ge=0, default=0)

    @field_validator("file", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return (value,) if isinstance(value, Path) else value

    @model_validator(mode="after")
    def _fits_the_kind(self) -> Self:
        if self.kind == "voltage" and self.reference is not None:
            raise ValueError("reference is for a current. Leave it out, or change the kind.")
        return self
