"""The limits that a ripple budget keeps to, and how much tracking it takes."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ripplebeam.study.sections.base import Lacking, Section, key

MOST_PARTS = 8
_Positive = Annotated[float, Field(gt=0, le=100)]


class StabilitySection(Section):
    """Limits on the rms motion at some points, each as one value or x and y. The tighter holds."""

    at: tuple[str, ...] = key(
        "Patterns of elements' names. It holds at their entries.", min_length=1
    )
    size: tuple[_Positive, ...] = key(
        "On the position, as a share of the beam's rms size there.", max_length=2, default=()
    )
    divergence: tuple[_Positive, ...] = key(
        "On the angle, as a share of the beam's rms divergence there.", max_length=2, default=()
    )
    position: tuple[_Positive, ...] = key(
        "On the position, as a length.", unit="m", max_length=2, default=()
    )
    angle: tuple[_Positive, ...] = key("On the angle itself.", unit="rad", max_length=2, default=())
    start: float | None = key(
        "The lowest frequency that counts. With none, budget.start.", unit="Hz", gt=0, default=None
    )
    stop: float | None = key(
        "The highest. With none, that of the masks.", unit="Hz", gt=0, default=None
    )

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not (self.size or self.divergence or self.position or self.angle):
            raise Lacking("size (or divergence, position or angle)")
        if (most := max((*self.size, *self.divergence), default=0)) > 2:
            raise ValueError(f'{most:g} times the beam is no limit. Write a share, such as "10 %".')
        return self


class CyclePart(Section):
    """Limits for one part of a cycle. One that is not given stays that of [budget]."""

    start: float = key("When it begins, from the start of injection.", unit="s", ge=0, default=0.0)
    stop: float | None = key(
        "When it ends; none for the cycle's end.", unit="s", gt=0, default=None
    )
    growth: float | None = key(
        "The growth that ripple may have added by its end. That of the whole cycle holds too.",
        ge=1e-6,
        le=1,
        default=None,
    )
    tune_ripple: float | None = key("The rms allowed in it.", gt=0, le=0.5, default=None)
    orbit_ripple: float | None = key("The rms allowed in it.", unit="m", gt=0, le=1, default=None)

    @property
    def span(self) -> tuple[float, float]:
        """Its start and its end, in s."""
        return self.start, self.stop or math.inf

    @property
    def limits(self) -> dict[str, float]:
        """Those that it gives, by their keys."""
        return {name: x for name, x in self if x is not None and name not in ("start", "stop")}

    @model_validator(mode="after")
    def _limits_a_time(self) -> Self:
        if not self.limits:
            raise Lacking("growth (or tune_ripple, or orbit_ripple)")
        if self.span[1] <= self.start:
            raise ValueError(f"it stops at {self.stop:g} s. Give a time after its start.")
        return self


class BudgetSection(Section):
    """For `budget`: what the beam can bear. A limit of none is not applied."""

    growth: float = key(
        "The emittance growth that ripple may add in any plane, over tracking.turns.",
        ge=1e-6,
        le=1,
        default=0.01,
    )
    loss: float | None = key(
        "The share of the beam that ripple may lose.", gt=0, lt=1, assumed=True, default=1e-3
    )
    tune_ripple: float | None = key(
        "The rms ripple allowed on either tune.", gt=0, le=0.5, assumed=True, default=5e-3
    )
    orbit_ripple: float | None = key(
        "The rms ripple allowed on the orbit, in either plane and anywhere round the ring.",
        unit="m",
        gt=0,
        le=1,
        assumed=True,
        default=2e-3,
    )
    parts: tuple[CyclePart, ...] = key(
        "Other limits for some parts of a cycle, in the order of their times.",
        default=(),
        max_length=MOST_PARTS,
    )
    stability: tuple[StabilitySection, ...] = key(
        "Limits on the beam's rms motion at named points.", default=(), max_length=1000
    )
    reserve: float = key(
        "The share of the mean square of those limits that is kept back, as for vibration.",
        ge=0,
        lt=1,
        default=0.0,
    )
    shares: dict[str, Annotated[float, Field(gt=0, le=1)]] = key(
        "For some classes or strings, by name: the most of that mean square that the specification "
        "gives each. The others have what these and the reserve leave.",
        default={},
    )
    magnet_offset: float = key(
        "The rms offset of the beam from each magnet's axis, in each plane, through which "
        "gradients and sextupoles move it. It counts in a study with budget.stability, a feedback, "
        "a class or a full scale.",
        unit="m",
        ge=0,
        le=0.1,
        assumed=True,
        default=1e-4,
    )
    bands: tuple[Annotated[float, Field(gt=0)], ...] = key(
        "The edges of the specification's bands. Each band then has one row, for the rms of its "
        "noise and other lines together.",
        unit="Hz",
        max_length=100,
        default=(),
    )
    start: float = key("The mask's lowest frequency.", unit="Hz", ge=1e-3, default=10.0)
    stop: float | None = key(
        "Its highest, up to 200 times the revolution frequency. With none: half the revolution "
        "frequency, or the supplies' highest line if that lies above.",
        unit="Hz",
        gt=0,
        default=None,
    )
    operating_point: Literal["injection", "flat_top", "cycle"] | None = key(
        "Where the beam is stored and extracted. flat_top takes it to the end of the ramp, or else "
        "to the far end of the current's programme, and all supplies with it. cycle is the whole "
        "ramp, with a spill at its end. With none: cycle if there is a ramp, or else injection.",
        default=None,
    )
    damper_gain: tuple[Annotated[float, Field(ge=0, le=1)], ...] = key(
        "Of a transverse damper: 2 over its damping time in turns. Give one value, or x and y.",
        min_length=1,
        max_length=2,
        default=(0.0,),
    )
    tune_spread: float = key(
        "The rms spread of either tune from octupoles or beam-beam, against which a damper works. "
        "Chromaticity and space charge are counted apart from it.",
        ge=0,
        le=0.1,
        default=0.0,
    )
    tracked_turns: int | None = key(
        "Turns that are tracked, at most; theory scales them to the store. With none: the whole "
        "store up to 100,000 turns, and 10,000 of a longer one.",
        ge=20,
        le=1_000_000,
        default=None,
    )
    nominal_current: tuple[Annotated[float, Field(gt=0, le=1e7)], ...] = key(
        "Of which the specification's ppm are: one for the main circuit, then one for each family. "
        "With none, the largest current of each programme.",
        unit="A",
        default=(),
    )
    sensitivity: bool | None = key(
        "Whether to give the mask a band, and rank the values that move it. With none, unless "
        "budget.points is 0.",
        default=None,
    )
    uncertainty: float = key(
        "How far an assumed value may be off: the band takes it times and over 1 + this.",
        gt=0,
        le=9,
        assumed=True,
        default=0.2,
    )
    points: int = key(
        "Resonances at which tracking sets the mask, at most. With 0 it is all linear theory.",
        ge=0,
        le=1000,
        default=20,
    )
    macroparticles: int = key(
        "Macroparticles in a beam without space charge, at most.", ge=100, le=2**40, default=1100
    )
    space_charge: Literal["off", "check", "track"] = key(
        "track lets space charge set the mask: it moves the resonances, and slow lines are tracked "
        "with it. check only tracks two lines of the finished mask with it, which may lower it.",
        default="track",
    )
    space_charge_macroparticles: int = key(
        "Macroparticles with space charge, at most. Four beams share them under a line, and each "
        "beam that finds the moved resonances has twice as many.",
        ge=100,
        le=2**40,
        default=4400,
    )
    kicks_per_turn: int = key(
        "Space-charge kicks in one turn, at most.", ge=1, le=1_000_000, default=192
    )

    @field_validator("parts")
    @classmethod
    def _in_order(cls, parts: tuple[CyclePart, ...]) -> tuple[CyclePart, ...]:
        for earlier, later in pairwise(parts):
            if later.start < earlier.span[1]:
                raise ValueError(
                    f"a part starts at {later.start:g} s, before the one ahead of it has stopped. "
                    "Put them in order, and give each but the last a stop."
                )
        return parts

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if (self.shares or self.reserve) and not self.stability:
            raise Lacking("stability (of which shares and reserve are parts)")
        if (total := self.reserve + sum(self.shares.values())) > 1 + 1e-9:
            raise ValueError(f"shares and reserve add up to {total:.3g}. Lower them to 1 or less.")
        return self
