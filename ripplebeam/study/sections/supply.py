"""The supplies' ripple lines, and their noise."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ripplebeam.study.sections.base import Section, key

_MOST_LINES = 20_000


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


class SupplySection(Section):
    """Each supply: two six-pulse thyristor bridges in series, 30° apart."""

    enabled: bool = key("Whether the supplies' lines reach the magnets.", default=True)
    model: Literal["analytic", "switching", "listed"] = key(
        "Where the lines come from: a Fourier series, a transient in ngspice, or `lines` alone.",
        default="analytic",
    )
    line_frequency: float = key("The frequency of the mains.", unit="Hz", ge=10, le=1000)
    line_voltage: float | None = key(
        "The rms voltage between the phases of each secondary. With none, headroom sets it.",
        unit="V",
        gt=0,
        default=None,
    )
    headroom: float = key(
        "The supply's full voltage over the most that the programme needs.", gt=1, assumed=True
    )
    leakage_reactance: float = key(
        "The transformer's leakage, per unit at the peak current. It sets the overlap.",
        ge=1e-4,
        le=0.25,
        assumed=True,
    )
    transformer_capacitance: float = key(
        "Each secondary's capacitance to ground, in the switching model.",
        unit="F",
        ge=0,
        assumed=True,
    )
    line_unbalance: float = key(
        "The negative sequence of the mains, over the positive.", ge=0, le=0.1, assumed=True
    )
    bridge_mismatch: float = key(
        "How much the star bridge's voltage exceeds the delta bridge's.",
        ge=-0.2,
        le=0.2,
        assumed=True,
    )
    firing_errors: tuple[Annotated[float, Field(ge=-5, le=5)], ...] = key(
        "How late each of the 12 valves fires, in firing order. Those left out fire on time.",
        unit="deg",
        max_length=12,
        assumed=True,
    )
    amplitude_ratio: tuple[Annotated[float, Field(ge=0, le=100)], ...] = key(
        "V₋G / V₊G of each supply. A short list repeats round the ring.", min_length=1
    )
    lag: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = key(
        "How far −V₋G lags V₊G in each supply. A short list repeats round the ring.",
        unit="s",
        min_length=1,
    )
    lead_share: float = key(
        "The share of the rectifier's unfiltered ripple that stands on the positive lead. V_CM "
        "is proportional to it.",
        ge=0,
        le=1,
        assumed=True,
    )
    max_frequency: float = key("The highest line of the model.", unit="Hz", gt=0, default=25e3)
    settling_cycles: int = key(
        "Cycles that the switching model runs before the one that is analysed.",
        ge=0,
        le=100,
        default=1,
    )
    lines: tuple[VoltageLine, ...] = key("Lines that are added to the model's.", default=())

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if not 1 <= self.max_frequency / self.line_frequency <= _MOST_LINES:
            raise ValueError(
                f"max_frequency must be 1 to {_MOST_LINES:,} times line_frequency. Change it."
            )
        return self


class CurrentLine(Section):
    """One line in the current of every magnet."""

    frequency: float = key("The line's frequency.", unit="Hz", gt=0, le=1e8)
    amplitude: float = key("The peak ΔI/I at injection.", ge=0, le=1)


class NoiseSection(Section):
    """Ornstein-Uhlenbeck noise on the current, independent from supply to supply."""

    rms: float = key("The rms of ΔI/I.", ge=0, le=1)
    correlation_time: float = key("The noise's correlation time.", unit="s", gt=0)
    rectified: bool = key("Whether the noise's absolute value is applied.", default=False)
    lines: tuple[CurrentLine, ...] = key(
        "Lines that are added to the current, and do not pass through the circuit.", default=()
    )
