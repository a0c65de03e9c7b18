"""The RF system, its programme, and the ramp."""

import math
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from ripplebeam.study.sections.base import Lacking, Section, key


class SecondHarmonicSection(Section):
    """A second RF system, at a multiple of the main frequency."""

    ratio: float = key(
        "Its voltage over the main system's. 0 is off, and 1 / multiple flattens the bunch.",
        ge=0,
        le=10,
        default=0.0,
    )
    multiple: int = key("Its frequency over the main system's.", ge=2, le=100, default=2)
    phase: float = key(
        "Its phase at the bunch's centre. π lengthens the bunch, and 0 shortens it.",
        unit="rad",
        ge=-2 * math.pi,
        le=2 * math.pi,
        default=math.pi,
    )


class VoltagePoint(Section):
    """One point of the voltage programme."""

    time: float = key("Time from the start of injection.", unit="s", ge=0)
    factor: float = key("The voltage then, over rf.voltage.", ge=0, le=1000)


class EnergyPoint(Section):
    """One point of the ramp."""

    time: float = key("Time from the start of injection.", unit="s", ge=0, le=1e5)
    kinetic_energy: float = key("The beam's kinetic energy then.", unit="eV", gt=0, le=1e16)


class TunePoint(Section):
    """The tunes and chromaticities at one time. Each may be left out."""

    time: float = key("Time from the start of injection.", unit="s", ge=0, le=1e5)
    qx: float | None = key("Horizontal tune, with its integer part.", gt=0, default=None)
    qy: float | None = key("Vertical tune, with its integer part.", gt=0, default=None)
    dqx: float | None = key("Horizontal chromaticity, dQx/dδ.", default=None)
    dqy: float | None = key("Vertical chromaticity, dQy/dδ.", default=None)


class RampSection(Section):
    """Acceleration. The momentum follows `points`, or else a trapezoid if `rise` is given, or else
    (1 − cos 2πft) / 2."""

    enabled: bool = key(
        "Whether to accelerate. ΔI/I is then taken against the present current.", default=False
    )
    top_kinetic_energy: float = key(
        "Kinetic energy at the end of the ramp. One below that of injection decelerates.",
        unit="eV",
        ge=0,
        default=0.0,
    )
    frequency: float = key("Frequency f of the magnet cycle.", unit="Hz", ge=0, default=0.0)
    flat_bottom: float = key(
        "How long a trapezoid stays at injection.", unit="s", ge=0, le=1e5, default=0.0
    )
    rise: float | None = key(
        "How long its momentum then takes to reach the top.", unit="s", gt=0, le=1e5, default=None
    )
    flat_top: float = key("How long it stays there.", unit="s", ge=0, le=1e5, default=0.0)
    points: tuple[EnergyPoint, ...] = key(
        "The ramp as {time, kinetic_energy} points after injection. The momentum is linear between "
        "them, and constant after the last.",
        default=(),
        max_length=200,
    )
    tunes: tuple[TunePoint, ...] = key(
        "Tunes and chromaticities that change, as {time, qx, qy, dqx, dqy} points. Each starts at "
        "the lattice's, is linear between the points that give it, and constant after the last. "
        "The families are those of lattice.match.",
        default=(),
        max_length=50,
    )

    @property
    def final_energy(self) -> float:
        """The kinetic energy at its end, in eV; 0 if that is not given."""
        return self.points[-1].kinetic_energy if self.points else self.top_kinetic_energy

    @property
    def duration(self) -> float:
        """From injection to its end, in s; infinite if that is not given."""
        if self.points:
            return self.points[-1].time
        if self.rise:
            return self.flat_bottom + self.rise + self.flat_top
        return 0.5 / self.frequency if self.frequency else math.inf

    @field_validator("points", "tunes")
    @classmethod
    def _in_order(cls, points: tuple[Any, ...]) -> tuple[Any, ...]:
        for earlier, later in pairwise(points):
            if later.time <= earlier.time:
                raise ValueError(
                    f"the point at {later.time:g} s follows one at {earlier.time:g} s. Put them in "
                    "the order of their times."
                )
        if points and not points[-1].time:
            raise ValueError("the only point is at injection. Give a later one.")
        return points

    @model_validator(mode="after")
    def _complete(self) -> Self:
        has_flats = self.flat_bottom or self.flat_top
        if self.points and (self.rise or has_flats):
            raise ValueError("both a trapezoid and points are given. Keep one of them.")
        needed = ("top_kinetic_energy", "rise" if self.rise or has_flats else "frequency")
        unset = [name for name in needed if not getattr(self, name)]
        if self.enabled and unset and not self.points:
            raise Lacking(*unset)
        if self.tunes and (last := self.tunes[-1].time) > self.duration * (1 + 1e-3):
            raise ValueError(
                f"tunes has a point at {last:g} s, and the ramp ends at {self.duration:g} s. "
                "Lengthen the ramp, or move the point."
            )
        return self


class RfSection(Section):
    """The RF. Its voltage is shared among the lattice's cavities; a ring with none gets one.

    The synchronous phase makes up what the beam radiates.
    """

    voltage: float | Literal["lattice"] = key(
        'Peak voltage a turn, or "lattice" for that of the lattice file\'s cavities.', unit="V"
    )
    harmonic: int | Literal["lattice"] = key(
        'The harmonic number, or "lattice". One bucket is tracked, and z is periodic over it.'
    )
    linear: bool = key("Keep only the voltage's slope at the bunch's centre.", default=False)
    programme: tuple[VoltagePoint, ...] = key(
        "The voltage against time, as {time, factor} points. It is linear between them, and "
        "constant before the first and after the last.",
        default=(),
    )
    second: SecondHarmonicSection = SecondHarmonicSection()
    ramp: RampSection = RampSection()

    @field_validator("programme")
    @classmethod
    def _in_order(cls, points: tuple[VoltagePoint, ...]) -> tuple[VoltagePoint, ...]:
        if any(later.time <= earlier.time for earlier, later in pairwise(points)):
            raise ValueError("the times do not rise from point to point. Put them in order.")
        return points

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if self.voltage != "lattice" and not 0 <= self.voltage <= 1e12:
            raise ValueError(f"voltage is {self.voltage:g}, but should be 0 to 1e12 V.")
        if self.harmonic != "lattice" and not 1 <= self.harmonic <= 10**7:
            raise ValueError(f"harmonic is {self.harmonic}, but should be 1 to 10,000,000.")
        return self
