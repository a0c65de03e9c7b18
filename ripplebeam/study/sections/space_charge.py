"""The model of space charge."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ripplebeam.study.sections.base import Section, key

_Nodes = Annotated[int, Field(ge=32, le=512, multiple_of=32)]


class SpaceChargeSection(Section):
    """How the beam's own field is found, in the cases that have it."""

    model: Literal["pic", "quasi_frozen", "frozen"] = key(
        "pic solves the field of the tracked particles on a grid. quasi_frozen takes that of a "
        "Gaussian bunch which follows the slices' centroids and the rms sizes; frozen keeps it on "
        "the closed orbit, and so is unfit for dipole ripple.",
        default="pic",
    )
    longitudinal: bool = key("Whether to apply the longitudinal kick.", default=True)
    wall_ratio: float = key("b/a in the longitudinal kick's g = 1 + 2 ln(b/a).", ge=1, default=2.0)
    grid: tuple[_Nodes, _Nodes] = key(
        "For pic: nodes in x and y, each a multiple of 32.", default=(64, 64)
    )
    bins: int = key(
        "For pic and quasi_frozen: longitudinal bins over the bucket.", ge=4, le=4096, default=32
    )
    half_width: float = key(
        "For pic with no wall: the grid's half width, in rms sizes.", ge=1, le=100, default=5.0
    )
    slice_centroids: bool = key(
        "For pic: centre the field on each longitudinal slice, and conserve the beam's momentum. "
        "false centres it on the bunch, as ORBIT and ImpactX do, which pumps a centroid's swing.",
        default=True,
    )
    sliced: bool = key(
        "For pic: solve a transverse field for every bin, in place of one for the bunch.",
        default=False,
    )
    wall: Literal["open", "round", "ellipse", "rectangle"] = key(
        "For pic: the shape of a conducting wall, on which particles are lost.", default="open"
    )
    wall_half_width: float | None = key(
        "The wall's radius or half width.", unit="m", gt=0, lt=1, default=None
    )
    wall_half_height: float | None = key(
        "The wall's half height; none for the same as its half width.",
        unit="m",
        gt=0,
        lt=1,
        default=None,
    )
    follow: bool = key(
        "For frozen: take the tracked beam's rms sizes every turn, in place of the injected ones.",
        default=False,
    )

    @field_validator("grid", mode="before")
    @classmethod
    def _square(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int) else value

    @model_validator(mode="after")
    def _model_has_these_options(self) -> Self:
        if self.model != "pic" and (self.sliced or self.wall != "open"):
            raise ValueError(
                f'the {self.model} model has no grid to slice and no wall. Set model = "pic".'
            )
        if self.wall != "open" and self.wall_half_width is None:
            raise ValueError("a wall needs a size. Give wall_half_width.")
        if self.wall == "round" and self.wall_half_height not in (None, self.wall_half_width):
            raise ValueError('a round wall has no half height of its own. Set wall = "ellipse".')
        return self
