"""The supplies: their converters, regulators, programmes, lines and noise."""

import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ripplebeam.study.sections.base import Lacking, Overrides, Section, key, own_keys
from ripplebeam.study.sections.noise import SensorSpectrum, VoltageSpectrum, phase_key

_MOST_LINES = 20_000
_TRAPEZOID = ("low", "high", "flat_bottom", "rise", "flat_top", "fall")
# The keys that only one kind of converter reads.
KEYS_OF_KIND = {
    "thyristor": (
        "pulses", "line_voltage", "leakage_reactance", "transformer_capacitance", "line_unbalance",
        "bridge_mismatch", "firing_errors", "lead_share", "max_frequency",
    ),
    "switch_mode": (
        "switching_frequency", "link_voltage", "bridge", "modules", "module_mismatch",
        "link_ripple", "node_share", "multiples",
    ),
}  # fmt: skip


class VoltageLine(Section):
    """One line in the voltage of every supply. Amplitudes are peak values."""

    frequency: float = key("The line's frequency.", unit="Hz", gt=0, le=1e8)
    differential: float = key("V_DM, before the filter.", unit="V", ge=0, default=0.0)
    common: float = key("V_CM.", unit="V", ge=0, default=0.0)
    lead: float = key(
        "V₊G, of which each supply's amplitude ratio and lag make a further V_CM.",
        unit="V",
        ge=0,
        default=0.0,
    )
    phase: float | None = phase_key("it is not known, and 0 is taken")


class ToneSection(Section):
    """A tone that is added to one family, to cancel a line. `ripplebeam tones` computes it."""

    family: str = key("The family that carries it.", default="main")
    frequency: float = key("Its frequency.", unit="Hz", gt=0, le=1e8)
    volts: float | None = key(
        "The peak V_DM of each of the family's supplies, before the filter. The regulator leaves "
        "it as it is.",
        unit="V",
        ge=0,
        default=None,
    )
    current: float | None = key("Or its peak ΔI/I in every magnet.", ge=0, le=1, default=None)
    phase: float = key("Its phase against the mains, as of a cosine.", unit="deg", ge=-360, le=360)

    @model_validator(mode="after")
    def _one_amplitude(self) -> Self:
        if self.volts is None and self.current is None:
            raise Lacking("volts (or current)")
        if self.volts is not None and self.current is not None:
            raise ValueError("both volts and current are given. Keep one of them.")
        return self


class LinkLine(Section):
    """One line that the mains leave on a switch-mode supply's DC link."""

    order: int = key("The multiple of the mains: 6 behind a three-phase bridge.", ge=1, le=1000)
    amplitude: float = key("Its peak, over the link's voltage.", ge=0, le=0.5)


class RegulatorSection(Section):
    """The current regulator, by the gain round its loop."""

    bandwidth: float = key("Where the gain, which falls as 1/f, is one.", unit="Hz", gt=0, le=1e8)
    integral_corner: float = key(
        "Below this a second integrator makes the gain go as 1/f².", unit="Hz", ge=0, default=0.0
    )
    delay: float = key("The delay round the loop.", unit="s", ge=0, default=0.0)
    sensor_noise: SensorSpectrum | None = key(
        "The noise of the current's sensor, which the regulator follows; or none.", default=None
    )


class CurrentPoint(Section):
    """One point of a current programme."""

    time: float = key("Time from the start of the cycle.", unit="s", ge=0, le=1e6)
    current: float = key("The current then.", unit="A", ge=-1e7, le=1e7)


class ProgrammeSection(Section):
    """The magnets' current over one cycle: a trapezoid, or a table of points."""

    low: float | None = key("A trapezoid's current at its start.", unit="A", default=None)
    high: float | None = key("Its current on the flat top.", unit="A", default=None)
    flat_bottom: float = key("How long it first stays low.", unit="s", ge=0, default=0.0)
    rise: float | None = key("How long it then takes to rise.", unit="s", gt=0, default=None)
    flat_top: float = key("How long it stays high.", unit="s", ge=0, default=0.0)
    fall: float | None = key("How long it takes to fall.", unit="s", gt=0, default=None)
    points: tuple[CurrentPoint, ...] = key(
        "In place of a trapezoid: {time, current} points from the time 0 to the end of the cycle, "
        "with straight lines between them.",
        default=(),
        max_length=10_000,
    )

    @field_validator("points")
    @classmethod
    def _in_order(cls, points: tuple[CurrentPoint, ...]) -> tuple[CurrentPoint, ...]:
        if points and (len(points) < 2 or points[0].time):
            raise ValueError("give two points or more, the first at the time 0.")
        if any(later.time <= earlier.time for earlier, later in itertools.pairwise(points)):
            raise ValueError("the times do not rise from point to point. Put them in order.")
        return points

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if self.points and any(getattr(self, name) for name in _TRAPEZOID):
            raise ValueError("both a trapezoid and points are given. Keep one of them.")
        if not self.points and (unset := [x for x in _TRAPEZOID if getattr(self, x) is None]):
            raise Lacking(*unset)
        return self


class ConverterSection(Section):
    """The keys of [supply] that a family can have for itself."""

    kind: Literal["thyristor", "switch_mode"] = key("The converter.", default="thyristor")
    model: Literal["analytic", "switching", "listed"] = key(
        "Where the lines come from: a Fourier series, a transient in ngspice, or `lines` alone.",
        default="analytic",
    )
    headroom: float | None = key(
        "The supply's full voltage over the most that the programme needs.",
        gt=1,
        default=None,
        assumed=True,
    )
    pulses: int = key("Of a thyristor rectifier: 6, 12 or 24.", default=12)
    line_voltage: float | None = key(
        "The rms voltage between the phases of each secondary. With none, headroom sets it.",
        unit="V",
        gt=0,
        default=None,
    )
    leakage_reactance: float = key(
        "The transformer's leakage, per unit at the peak current. It sets the overlap.",
        ge=0,
        le=0.25,
        default=0.0,
        assumed=True,
    )
    transformer_capacitance: float = key(
        "Each secondary's capacitance to ground, in the switching model.",
        unit="F",
        ge=0,
        default=0.0,
        assumed=True,
    )
    line_unbalance: float = key(
        "The negative sequence of the mains, over the positive.",
        ge=0,
        le=0.1,
        default=0.0,
        assumed=True,
    )
    bridge_mismatch: float = key(
        "How much the star bridge's voltage exceeds the delta bridge's. Of four bridges, how much "
        "the first two exceed the others.",
        ge=-0.2,
        le=0.2,
        default=0.0,
        assumed=True,
    )
    firing_errors: tuple[Annotated[float, Field(ge=-5, le=5)], ...] = key(
        "How late each valve fires, in firing order. Those left out fire on time, and six "
        "pulses take the first six.",
        unit="deg",
        max_length=24,
        default=(),
        assumed=True,
    )
    amplitude_ratio: tuple[Annotated[float, Field(ge=0, le=100)], ...] = key(
        "V₋G / V₊G of each supply. A short list repeats round the ring.",
        min_length=1,
        default=(1.0,),
    )
    lag: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = key(
        "How far −V₋G lags V₊G in each supply. A short list repeats round the ring.",
        unit="s",
        min_length=1,
        default=(0.0,),
    )
    lead_share: float = key(
        "The share of the rectifier's unfiltered ripple that stands on the positive lead. V_CM "
        "is proportional to it.",
        ge=0,
        le=1,
        default=0.0,
        assumed=True,
    )
    max_frequency: float = key("The highest line of a rectifier.", unit="Hz", gt=0, default=25e3)
    switching_frequency: float | None = key(
        "Of a switch-mode supply: the frequency of each leg.", unit="Hz", ge=1, le=1e7, default=None
    )
    link_voltage: float | None = key(
        "The voltage of its DC link. With none, headroom sets it.", unit="V", gt=0, default=None
    )
    bridge: Literal["buck", "bipolar", "unipolar"] = key(
        "One leg, which gives nothing negative; or a full bridge, with two or three levels.",
        default="buck",
    )
    modules: int = key("Modules in parallel, evenly interleaved.", ge=1, le=64, default=1)
    module_mismatch: float = key(
        "How much the first module's link exceeds the others'.", ge=-0.5, le=0.5, default=0.0
    )
    link_ripple: tuple[LinkLine, ...] = key(
        "What the mains leave on the link.", default=(), max_length=20
    )
    node_share: float = key(
        "The share of the switching nodes' V_CM that stands behind circuit.stray. It is 1 if that "
        "capacitance is the link's, and else the nodes' part of it.",
        ge=0,
        le=1,
        default=1.0,
        assumed=True,
    )
    multiples: int = key(
        "The highest line of a switch-mode supply, over the rate of its output's pulses.",
        ge=1,
        le=100,
        default=10,
    )
    settling_cycles: int = key(
        "Cycles that the switching model runs before the one that is analysed.",
        ge=0,
        le=100,
        default=1,
    )
    operating_time: float | None = key(
        "The time in the programme at which the beam sees the ripple. With none it is the start, "
        "and the current there is scaled to the injected beam's rigidity. A time with another "
        "current needs lattice.kinetic_energy.",
        unit="s",
        ge=0,
        default=None,
    )
    lines: tuple[VoltageLine, ...] = key("Lines that are added to the model's.", default=())
    voltage_noise: VoltageSpectrum | None = key(
        "Noise on each supply's V_DM, before the filter and the regulator; or none.", default=None
    )
    common_noise: VoltageSpectrum | None = key(
        "Noise on each supply's V_CM, or none.", default=None
    )
    regulator: RegulatorSection | None = key("The current regulator, or none.", default=None)
    programme: ProgrammeSection | None = key(
        "The current over a cycle, in place of that in [circuit]; or none.", default=None
    )

    @field_validator("pulses")
    @classmethod
    def _whole_bridges(cls, pulses: int) -> int:
        if pulses not in (6, 12, 24):
            raise ValueError(f"a rectifier has 6, 12 or 24 pulses, and not {pulses}.")
        return pulses

    def changed(self, *names: str) -> list[str]:
        """Those of these keys that are not at their defaults."""
        return [x for x in names if getattr(self, x) != type(self).model_fields[x].default]


class FamilySupplySection(Overrides, ConverterSection):
    """The keys of [supply] in which one of circuit.families differs."""


class SupplySection(ConverterSection):
    """Each supply: its converter, its regulator and its programme."""

    enabled: bool = key(
        "Whether the supplies' lines and their own noise reach the magnets.", default=True
    )
    line_frequency: float = key(
        "The frequency of the mains, or 0 for none.", unit="Hz", ge=0, le=1000, default=0.0
    )
    tones: tuple[ToneSection, ...] = key(
        "Compensating tones, each in one family.", default=(), max_length=1000
    )
    families: dict[str, FamilySupplySection] = key(
        "For some of circuit.families, by name: any keys of [supply] but enabled, line_frequency "
        "and tones. A family takes the others from [supply], except the programme.",
        default={},
    )

    def of_family(self, name: str) -> "SupplySection":
        """The table as it holds for one loop. The main loop's name is empty."""
        plain: dict[str, Any] = {"families": {}, **({"programme": None} if name else {})}
        return self.model_copy(update=plain | own_keys(self.families, name))

    @property
    def has_converter(self) -> bool:
        """Whether the table describes a converter in full, and takes lines from it."""
        return self.model != "listed" and not self._unset()

    @property
    def has_noise(self) -> bool:
        """Whether its voltages or its sensor have any."""
        sensor = self.regulator and self.regulator.sensor_noise
        return bool(self.voltage_noise or self.common_noise or sensor)

    def _unset(self) -> list[str]:
        """The keys that its converter still needs."""
        rectifies = self.kind == "thyristor"
        rating = "line_voltage" if rectifies else "link_voltage"
        wanted = {
            "line_frequency": (rectifies or self.link_ripple) and not self.line_frequency,
            "switching_frequency": not (rectifies or self.switching_frequency),
            f"{rating} (or headroom)": not (getattr(self, rating) or self.headroom),
        }
        return [name for name, lacks in wanted.items() if lacks]

    @model_validator(mode="after")
    def _complete_and_bounded(self) -> Self:
        if 0 < self.line_frequency < 10:
            raise ValueError(
                f"line_frequency is {self.line_frequency:g}, but should be 10 or more."
            )
        unset: list[str] = []
        describing = ("kind", "model", "headroom", *itertools.chain(*KEYS_OF_KIND.values()))
        for name in ("", *self.families):
            table = self.of_family(name)
            if table.enabled and table.model != "listed" and table.changed(*describing):
                shared = ("line_frequency", *unset)
                unset += [
                    x if x in shared or not name else f"families.{name}.{x}" for x in table._unset()
                ]
            # Twelve are let pass, so that the Booster's rectifier can be tried with six pulses.
            if len(table.firing_errors) > max(table.pulses, 12):
                raise ValueError(f"firing_errors has too many entries for {table.pulses} valves.")
            rectifies = table.kind == "thyristor" and table.line_frequency
            if rectifies and not 1 <= table.max_frequency / table.line_frequency <= _MOST_LINES:
                raise ValueError(
                    f"max_frequency must be 1 to {_MOST_LINES:,} times line_frequency. Change it."
                )
        if unset:
            raise Lacking(*dict.fromkeys(unset))
        return self
