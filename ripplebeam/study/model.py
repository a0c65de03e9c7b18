"""The study: every value that a result depends on."""

from typing import Literal, get_args

from pydantic import field_validator

from ripplebeam.study.merging import Settings, as_layer, resolve
from ripplebeam.study.sections.base import Section, key
from ripplebeam.study.sections.beam import BeamSection
from ripplebeam.study.sections.budget import BudgetSection
from ripplebeam.study.sections.circuit import CircuitSection
from ripplebeam.study.sections.diagnostics import DiagnosticsSection
from ripplebeam.study.sections.lattice import LatticeSection
from ripplebeam.study.sections.replay import ReplaySection
from ripplebeam.study.sections.rf import RfSection
from ripplebeam.study.sections.small_effects import SmallEffectsSection
from ripplebeam.study.sections.space_charge import SpaceChargeSection
from ripplebeam.study.sections.supply import NoiseSection, SupplySection
from ripplebeam.study.sections.tracking import CheckpointSection, TrackingSection

Case = Literal["baseline", "ripple", "space_charge", "both"]
CASES: tuple[Case, ...] = get_args(Case)


class Study(Section):
    """A ring, its power circuit and its beam, and how to track them. Values are SI."""

    title: str = key("The heading of the report.", default="")
    seed: int = key("The first seed. Seed k of a run is seed + k.", ge=0, lt=2**62, default=1)
    seeds: int = key("How many seeds to run. Error bars need two or more.", ge=1, le=10_000)
    cases: tuple[Case, ...] = key(
        "The cases to track. They share each seed's particles and noise.",
        default=CASES,
        min_length=1,
    )

    # The sections, in the order of the chain: circuit, supply, ring, beam, tracking.
    circuit: CircuitSection
    supply: SupplySection
    noise: NoiseSection
    replay: tuple[ReplaySection, ...] = key("Captures in place of modelled ripple.", default=())
    lattice: LatticeSection
    rf: RfSection
    beam: BeamSection
    space_charge: SpaceChargeSection
    tracking: TrackingSection
    diagnostics: DiagnosticsSection
    checkpoint: CheckpointSection
    small_effects: SmallEffectsSection
    budget: BudgetSection

    @field_validator("cases")
    @classmethod
    def _once_each_and_in_order(cls, cases: tuple[Case, ...]) -> tuple[Case, ...]:
        return tuple(case for case in CASES if case in cases)

    def __repr__(self) -> str:
        return f"<Study {self.title!r}: {self.tracking.turns:,} turns, {self.seeds:,} seeds>"

    __str__ = __repr__

    def with_values(self, values: Settings) -> "Study":
        """A copy with other values, given by dotted key: {"noise.rms": 1e-3}."""
        return resolve(Study, [as_layer(self)], values)
