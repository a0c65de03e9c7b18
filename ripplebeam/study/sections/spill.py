"""Slow extraction on a third-integer resonance."""

from typing import Literal, Self

from pydantic import model_validator

from ripplebeam.study.sections.base import Lacking, Section, key
from ripplebeam.study.sections.noise import phase_key


class SeptumSection(Section):
    """Where particles leave the ring."""

    element: str | None = key(
        "The element at whose start the septum stands; none for the start of the ring.",
        default=None,
    )
    position: float = key(
        "The x of its inner face. The sign chooses the side.", unit="m", gt=-0.5, lt=0.5
    )
    thickness: float = key(
        "Of its blade, on which particles are lost.", unit="m", ge=0, default=0.0
    )
    gap: float | None = key(
        "The width of its channel, beyond which particles are lost; none for no limit.",
        unit="m",
        gt=0,
        default=None,
    )

    @model_validator(mode="after")
    def _off_the_axis(self) -> Self:
        if not self.position:
            raise ValueError(
                "position is 0, where the beam is. Give the septum's distance from it."
            )
        return self


class BandSection(Section):
    """One of an exciter's bands of noise."""

    tune: float = key("Its centre over the revolution frequency.", gt=0, le=1000)
    width: float = key("Its full width, likewise. With 0 it is a sine.", ge=0, le=0.2)
    amplitude: float = key("Its rms kick against the other bands'.", gt=0, le=1e6, default=1.0)


class ExciterSection(Section):
    """The kicker of RF knock-out, and its noise."""

    element: str | None = key(
        "The element at whose start it stands; none for the start of the ring.", default=None
    )
    tune: float | None = key(
        "The band's centre over the revolution frequency, on any sideband n ± Qx. With none it "
        "lies between the fractional tune and the resonance.",
        gt=0,
        le=1000,
        default=None,
    )
    width: float | None = key(
        "The band's full width over the revolution frequency. With none it covers the beam's "
        "tunes and the resonance.",
        ge=1e-5,
        le=0.2,
        default=None,
    )
    kick: float | None = key(
        "The rms kick over the spill. With none, what takes the beam out in spill.duration.",
        unit="rad",
        gt=0,
        le=0.01,
        default=None,
    )
    bands: tuple[BandSection, ...] = key(
        "Several bands, in place of tune and width. They share the kick's power.",
        default=(),
        max_length=16,
    )

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.bands and (self.tune or self.width):
            raise ValueError("bands take the place of tune and width. Keep one or the other.")
        return self


class ModulationSection(Section):
    """A fast modulation of the tune by spill.quadrupoles, which can smooth a spill."""

    frequency: float = key("Its frequency.", unit="Hz", ge=0, le=1e8, default=0.0)
    depth: float = key("The peak change of Qx. With 0 there is none.", ge=0, le=0.05, default=0.0)
    phase: float | None = phase_key("it starts with the spill, and is not locked to the mains")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.depth and not self.frequency:
            raise Lacking("frequency")
        return self


class SpillSection(Section):
    """For `spill` and `budget`: slow extraction on the third-integer tune nearest to Qx."""

    duration: float = key(
        "The length of the spill, after the beam has been brought to the resonance.",
        unit="s",
        gt=0,
        le=1000,
    )
    drive: Literal["tune", "momentum", "knock_out"] = key(
        "What takes the beam out: a sweep of spill.quadrupoles, a sweep of its momentum against "
        "the magnets' field, or the exciter.",
        default="tune",
    )
    shape: Literal["flat", "linear"] = key(
        "flat shapes the drive for an even spill. linear sweeps at one rate, or excites at one "
        "amplitude.",
        default="flat",
    )
    end_tune: float | None = key(
        "Qx of the beam's centre at which a sweep stops. With none, it goes through the beam.",
        gt=0,
        default=None,
    )
    start_momentum: float = key(
        "The beam's Δp/p against the magnets' field at the start. The beam is on that orbit.",
        gt=-0.1,
        lt=0.1,
        default=0.0,
    )
    quadrupoles: tuple[str, ...] = key(
        "Name patterns of those that sweep and modulate the tune. With none: all that focus.",
        default=(),
    )
    sextupoles: tuple[str, ...] = key(
        "Name patterns of those that are ramped up from zero first. With none: all.", default=()
    )
    ramp_turns: int = key(
        "Turns for that ramp. A flat spill takes as many again to reach the beam's edge.",
        ge=1,
        le=1_000_000,
        default=2000,
    )
    bin: float = key(
        "The time over which particles are counted, for the duty factor.",
        unit="s",
        ge=1e-8,
        default=1e-4,
        assumed=True,
    )
    duty_factor: float = key(
        "The least duty factor, which sets the limits on ripple.",
        ge=0.7,
        lt=1,
        default=0.9,
        assumed=True,
    )
    probes: int = key(
        "Spills with one line of ripple each, which measure the transfer function. With 0 it is "
        "an estimate from theory.",
        ge=0,
        le=1000,
        default=8,
    )
    probe_macroparticles: int = key(
        "Macroparticles in each of those, at most.", ge=200, le=2**40, default=2000
    )
    septum: SeptumSection
    exciter: ExciterSection = ExciterSection()
    modulation: ModulationSection = ModulationSection()
