"""The limits that a ripple budget keeps to, and how much tracking it takes."""

from typing import Literal

from ripplebeam.study.sections.base import Section, key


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
    start: float = key("The mask's lowest frequency.", unit="Hz", ge=1e-3, default=10.0)
    stop: float | None = key(
        "Its highest; none for half the revolution frequency, which is also the most.",
        unit="Hz",
        gt=0,
        default=None,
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
        "check tracks two lines of the finished mask with space charge; track also has it at "
        "every resonance, where it may lower the mask.",
        default="check",
    )
    space_charge_macroparticles: int = key(
        "Macroparticles in a beam with space charge, at most.", ge=100, le=2**40, default=4400
    )
    kicks_per_turn: int = key(
        "Space-charge kicks in one turn, at most.", ge=1, le=1_000_000, default=192
    )
