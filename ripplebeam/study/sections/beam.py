"""The injected beam."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ripplebeam.study.sections.base import Section, key

_Amplitude = Annotated[float, Field(ge=0, lt=1)]


class OffsetSection(Section):
    """The injected beam's centre, from the closed orbit and the centre of the bucket."""

    x: float = key("Horizontal offset.", unit="m", gt=-1, lt=1, default=0.0)
    px: float = key("Horizontal angle.", unit="rad", gt=-1, lt=1, default=0.0)
    y: float = key("Vertical offset.", unit="m", gt=-1, lt=1, default=0.0)
    py: float = key("Vertical angle.", unit="rad", gt=-1, lt=1, default=0.0)
    z: float = key("Offset along the ring, positive ahead.", unit="m", default=0.0)
    delta: float = key("Momentum offset Δp/p.", gt=-0.5, lt=0.5, default=0.0)


class PaintingSection(Section):
    """The oscillation amplitude with which the beam comes in, over the injection turns."""

    x: tuple[_Amplitude, _Amplitude] = key(
        "Horizontal amplitude on the first and the last turn.", unit="m", default=(0.0, 0.0)
    )
    y: tuple[_Amplitude, _Amplitude] = key(
        "Vertical amplitude on the first and the last turn.", unit="m", default=(0.0, 0.0)
    )
    law: Literal["sqrt", "linear"] = key(
        "From turn to turn, sqrt moves the action evenly, and linear the amplitude.", default="sqrt"
    )


class BeamSection(Section):
    """The beam, as it is injected at the start of the lattice."""

    macroparticles: int = key(
        "Macroparticles in all, after injection.", ge=1, le=2**40, default=10_000
    )
    intensity: float = key("Real particles in one RF bucket, after injection.", ge=0, le=1e20)
    injection_turns: int = key(
        "Turns of injection. Each brings fresh particles, and its share of the charge.",
        ge=1,
        le=100_000,
        default=1,
    )
    distribution: Literal["gaussian", "kv", "waterbag"] = key(
        "The transverse distribution.", default="gaussian"
    )
    emittance_x: float = key("Horizontal rms emittance.", unit="m", ge=0, lt=1)
    emittance_y: float = key("Vertical rms emittance.", unit="m", ge=0, lt=1)
    normalised: bool = key(
        "Whether those emittances are normalised, that is βγ times the geometric ones.",
        default=False,
    )
    sigma_z: float | Literal["matched", "coasting"] = key(
        'The rms bunch length, "matched" to the RF bucket, or "coasting".', unit="m"
    )
    sigma_delta: float | Literal["matched"] = key(
        'The rms of Δp/p, or "matched" to the RF bucket. With numbers for both this and sigma_z, '
        "the bunch is Gaussian as given.",
        default="matched",
    )
    betx: float | None = key(
        "The injected beam's own βx; none for the ring's.", unit="m", gt=0, default=None
    )
    alfx: float | None = key("Its own αx; none for the ring's.", default=None)
    bety: float | None = key("Its own βy; none for the ring's.", unit="m", gt=0, default=None)
    alfy: float | None = key("Its own αy; none for the ring's.", default=None)
    dx: float | None = key("Its own dx/dδ; none for the ring's.", unit="m", default=None)
    dpx: float | None = key("Its own dpx/dδ; none for the ring's.", default=None)
    mismatch_x: float = key(
        "Multiplies the beam's width, and divides its divergence.", ge=1e-3, le=1e3, default=1.0
    )
    mismatch_y: float = key("The same for its height.", ge=1e-3, le=1e3, default=1.0)
    file: Path | None = key(
        "An openPMD file to inject in place of a drawn distribution. If it holds more than "
        "`macroparticles`, each seed takes its own random choice of them.",
        default=None,
    )
    file_species: str | None = key(
        "The species to read, where the file holds several.", default=None
    )
    file_iteration: int | None = key(
        "The iteration to read, where the file holds several.", ge=0, default=None
    )
    offset: OffsetSection = OffsetSection()
    painting: PaintingSection = PaintingSection()

    @model_validator(mode="after")
    def _bunch_is_defined(self) -> Self:
        if self.sigma_delta == "matched" and isinstance(self.sigma_z, str):
            raise ValueError(
                f'sigma_z is "{self.sigma_z}", so sigma_delta cannot be "matched". Give '
                "beam.sigma_delta a number, such as 3e-4."
            )
        if isinstance(self.sigma_z, float) and self.sigma_z < 0:
            raise ValueError(f"sigma_z is {self.sigma_z:g}, but should be 0 or more.")
        if isinstance(self.sigma_delta, float) and not 0 <= self.sigma_delta <= 0.1:
            raise ValueError(f"sigma_delta is {self.sigma_delta:g}, but should be 0 to 0.1.")
        return self
