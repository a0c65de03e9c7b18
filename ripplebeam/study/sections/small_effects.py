"""Two ways to an effect that lies under the tracking's own scatter: more ripple, and more seeds."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from ripplebeam.study.sections.base import Section, key


class SmallEffectsSection(Section):
    """For `run`: raise the ripple and scale its effect back, and add seeds until it is known."""

    gains: tuple[Annotated[float, Field(gt=1, le=1e6)], ...] = key(
        "Two or more factors by which the ripple is also tracked raised, such as [10, 20, 40].",
        max_length=20,
        default=(),
    )
    choose_gains: bool = key(
        "Whether a run raises a small ripple by gains of its own choice, for its answer. It does "
        "so only where this table asks for no gains and no more seeds.",
        default=False,
    )
    quiet_start: bool = key(
        "Whether particles are drawn as Sobol points, whose moments scatter less.",
        default=False,
    )
    precision: float | None = key(
        "Add seeds until the 95 % interval of the ripple's effect on the growth reaches no further "
        "than this to either side, in x and in y.",
        gt=0,
        default=None,
    )
    relative_precision: float | None = key(
        "The same, as a share of the effect in the plane where it is larger.", gt=0, default=None
    )
    time_limit: float | None = key(
        "Add seeds only while they are expected to end within this time from the start.",
        unit="s",
        gt=0,
        default=None,
    )
    max_seeds: int = key("Add no seeds beyond so many in all.", ge=2, le=10_000, default=1000)

    @property
    def adds_seeds(self) -> bool:
        return any((self.precision, self.relative_precision, self.time_limit))

    @field_validator("gains")
    @classmethod
    def _once_each_and_in_order(cls, gains: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(gains)))

    @model_validator(mode="after")
    def _can_test_the_law(self) -> Self:
        if len(self.gains) == 1:
            gain = self.gains[0]
            raise ValueError(
                "one gain cannot test that the effect goes as the square. Give two or more, "
                f"such as gains = [{gain:g}, {2 * gain:g}]."
            )
        return self
