"""Noise: on the magnets' current, and the spectra of a supply's own."""

import itertools
from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from ripplebeam.study.sections.base import Lacking, Overrides, Section, key, own_keys


def rising_frequencies(points: tuple[Any, ...]) -> tuple[Any, ...]:
    """Checks the points of a curve."""
    if len(points) == 1:
        raise ValueError("one point is no curve. Give two or more.")
    if any(later.frequency <= earlier.frequency for earlier, later in itertools.pairwise(points)):
        raise ValueError("the frequencies do not rise from point to point. Put them in order.")
    return points


def phase_key(meaning: str) -> Any:
    """Declare the phase φ of a line A cos(2π f t + φ), where the mains have a crest at t = 0."""
    description = f"Its phase against the mains, as of a cosine. With none, {meaning}."
    return key(description, unit="deg", ge=-360, le=360, default=None)


class _Spectrum(Section):
    _in_order = field_validator("points", check_fields=False)(rising_frequencies)

    @model_validator(mode="after")
    def _one_table(self) -> Self:
        given = [name for name, value in self if value]
        if len(given) > 1:
            raise ValueError("both points and file are given. Keep one of them.")
        if not given:
            raise Lacking("points (or file)")
        return self


_POINTS = "{frequency, density} points, with power laws between them and no noise beyond them."
_FILE = "Or a table of the same in a file, with the density's unit in its label."


class VoltageNoisePoint(Section):
    """One point of the spectrum of a voltage."""

    frequency: float = key("The frequency.", unit="Hz", ge=1e-6, le=1e8)
    density: float = key("The one-sided density there.", unit="V/√Hz", gt=0, le=1e6)


class VoltageSpectrum(_Spectrum):
    """The spectrum of a noise voltage."""

    points: tuple[VoltageNoisePoint, ...] = key(_POINTS, default=(), max_length=10_000)
    file: Path | None = key(_FILE, default=None)


class SensorPoint(Section):
    """One point of the spectrum of a current."""

    frequency: float = key("The frequency.", unit="Hz", ge=1e-6, le=1e8)
    density: float = key("The one-sided density there.", unit="A/√Hz", gt=0, le=1e6)


class SensorSpectrum(_Spectrum):
    """The spectrum of the error in a measured current."""

    points: tuple[SensorPoint, ...] = key(_POINTS, default=(), max_length=10_000)
    file: Path | None = key(_FILE, default=None)


class CurrentLine(Section):
    """One line in the current of every magnet."""

    frequency: float = key("The line's frequency.", unit="Hz", gt=0, le=1e8)
    amplitude: float = key("The peak ΔI/I at injection.", ge=0, le=1)
    phase: float | None = phase_key("it is not known, and 0 is taken")


class NoiseKeys(Section):
    """The keys of [noise] that a family can have for itself."""

    rms: float = key("The rms of ΔI/I.", ge=0, le=1, default=0.0)
    correlation_time: float = key(
        "The noise's correlation time. With no noise it may be 0.", unit="s", ge=0, default=0.0
    )
    lines: tuple[CurrentLine, ...] = key(
        "Lines that are added to the current, and do not pass through the circuit.", default=()
    )


class FamilyNoiseSection(Overrides, NoiseKeys):
    """The keys of [noise] in which one family differs."""


class NoiseSection(NoiseKeys):
    """Ornstein-Uhlenbeck noise on the current, independent from supply to supply."""

    rectified: bool = key("Whether the noise's absolute value is applied.", default=False)
    families: dict[str, FamilyNoiseSection] = key(
        "For some families, by name: rms, correlation_time or lines. A family takes the others "
        "from [noise].",
        default={},
    )

    _first: str = ""  # the main loop's own name, in a study with no circuit

    def of_family(self, name: str) -> "NoiseSection":
        """The table as it holds for one loop. The main loop's name is empty."""
        keys = own_keys(self.families, name or self._first)
        return self.model_copy(update=keys | {"families": {}})

    def alone(self, rms: float) -> "NoiseSection":
        """With this rms in every family, each with its own correlation time, and with no lines."""
        families = {
            name: FamilyNoiseSection(correlation_time=time)
            for name in self.families
            if (time := self.of_family(name).correlation_time)
        }
        return self.model_copy(update={"rms": rms, "lines": (), "families": families})

    @property
    def largest_rms(self) -> float:
        """Of all the families."""
        return max(self.of_family(name).rms for name in ("", *self.families))

    @model_validator(mode="after")
    def _complete(self) -> Self:
        tables = {name: self.of_family(name) for name in ("", *self.families)}
        unset = [name for name, x in tables.items() if x.rms and not x.correlation_time]
        if "" in unset:
            raise Lacking("correlation_time")
        if unset:
            raise Lacking(*(f"families.{name}.correlation_time" for name in unset))
        return self
