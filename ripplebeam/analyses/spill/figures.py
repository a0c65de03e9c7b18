"""A spill's figures: in time and in frequency, its duty factor, its masks and its separatrix."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ripplebeam.analyses.spill.case import Fate, SpillCase, extracted_times
from ripplebeam.analyses.spill.counting import FEWEST_BINS
from ripplebeam.analyses.spill.result import SpillResult
from ripplebeam.report.style import (
    CASE_COLOURS,
    PALETTE,
    SEQUENTIAL,
    legend_above,
    new_figure,
    plain,
    styled,
)
from ripplebeam.study.loop_names import loop_label
from ripplebeam.units import show

RIPPLE, QUIET = CASE_COLOURS["ripple"], CASE_COLOURS["baseline"]
_CURES = tuple(PALETTE[k] for k in (0, 1, 3, 4, 5))
_STRETCH = 200  # bins
_LABEL = 44  # characters of a cure's name
_PANELS = {
    "current": ("Peak ΔI/I (ppm)", 1e6),
    "differential_mode_v": ("Peak $V_{DM}$ (V)", 1.0),
    "common_mode_v": ("Peak $V_{CM}$ (V)", 1.0),
}
_MOST_FAMILIES = 5  # the most sensitive ones are drawn
_DOTS, _FREQUENCIES = 5000, 1 << 15


def _family_colours(result: SpillResult) -> dict[str, str]:
    return {name: _CURES[k % len(_CURES)] for k, name in enumerate(result.families)}


def _family_label(result: SpillResult, family: str) -> str:
    return plain(loop_label(result.study, family))


def _frequency_axis(ax: Axes, low: float, high: float) -> None:
    ax.set(xscale="log", xlim=(low, high), xlabel="Frequency")
    ax.xaxis.set_major_formatter(EngFormatter("Hz"))


@styled
def in_time(result: SpillResult) -> Figure:
    figure, (whole, close) = new_figure(2, 1, 5.4)
    stored, body = result.ripple.stored, result.ripple.arrivals[0]
    seed = result.ripple.seeds[0]
    count, times = len(seed["fate"]), extracted_times(seed)
    bins = int(np.clip(math.sqrt(len(times)), 10, 100))
    edges = stored["begin"] + np.linspace(0, stored["duration"], bins + 1)
    counts, scale = np.histogram(times, edges)[0], 100 / count / (1e3 * (edges[1] - edges[0]))
    whole.errorbar(
        1e3 * (edges[:-1] + edges[1:]) / 2,
        scale * counts,
        scale * np.sqrt(counts),
        fmt=".",
        color=RIPPLE,
        linewidth=0.8,
        label="Extracted",
    )
    fine = np.linspace(body.start, body.stop, 201)
    rate = 100 / count * body.envelope(fine) / (1e3 * np.diff(fine))
    whole.plot(1e3 * (fine[:-1] + fine[1:]) / 2, rate, color="black", label="Envelope")
    whole.set(xlabel="Time (ms)", ylabel="Rate (% of the beam / ms)", xlim=(0, 1e3 * edges[-1]))
    whole.set_ylim(0, 1.2 * whole.get_ylim()[1])
    whole.legend(loc="upper right", ncols=2)

    width = min(stored["bin"], body.span / FEWEST_BINS)
    edges, rebuilt = body.rebuilt(width)
    first = max(len(rebuilt) // 2 - _STRETCH // 2, 0)
    edges, rebuilt = edges[first : first + _STRETCH + 1], rebuilt[first : first + _STRETCH]
    close.stairs(rebuilt, 1e3 * edges, baseline=None, color=RIPPLE, linewidth=1.3)
    close.set(xlabel="Time (ms)", ylabel="Rate / envelope", xlim=1e3 * edges[[0, -1]])
    close.set_ylim(0, max(2, 1.1 * rebuilt.max()))
    return figure


@styled
def spectrum(result: SpillResult) -> Figure:
    case, lines = result.ripple, result.modulations
    if lines:
        figure, axes = new_figure(2, 1, 5.2, sharex=True, height_ratios=(3, 2))
        _tune_lines(axes[1], result)
    else:
        figure, axes = new_figure(height=3.4)
    spill = axes[0]
    highest = min(1 / case.stored["bin"], _FREQUENCIES / case.arrivals[0].span)
    frequency, modulation, most = case.structure.spectrum(highest)
    spill.plot(frequency, modulation, color=RIPPLE, linewidth=0.7, label="Spill")
    spill.axhline(most, color=QUIET, linestyle="--", linewidth=1, label="Counting noise, at most")
    if resolved := [line for line in lines if line["resolved"]]:
        at, size, error = (
            [x[k] for x in resolved] for k in ("frequency_hz", "modulation", "modulation_error")
        )
        spill.errorbar(at, size, error, fmt="o", color="black", markersize=4, label="Supply lines")
    if seen := [line for line in lines if line["expected"] > most / 4]:
        at, size = ([x[k] for x in seen] for k in ("frequency_hz", "expected"))
        spill.plot(at, np.minimum(size, 2), "_", color=PALETTE[1], markersize=14, label="Expected")
    spill.set(ylabel="Modulation", ylim=(0, None))
    legend_above(figure, spill)
    _frequency_axis(axes[-1], frequency[0], frequency[-1])
    return figure


def _tune_lines(ax: Axes, result: SpillResult) -> None:
    lines = result.modulations
    largest = max(line["tune_depth"] for line in lines) or 1e-6
    for family, colour in _family_colours(result).items():
        if mainly := [(x["frequency_hz"], x["tune_depth"]) for x in lines if x["family"] == family]:
            at, depth = np.transpose(mainly)
            label = f"Mainly {_family_label(result, family)}"
            ax.vlines(at, 1e-4 * largest, depth, colour, label=label)
    ax.set(yscale="log", ylim=(1e-4 * largest, 5 * largest), ylabel="Peak $ΔQ_x$")
    ax.legend(loc="upper left")


@styled
def duty_factors(result: SpillResult) -> Figure:
    figure, (ax,) = new_figure(height=4.2)
    section, body, ring = result.study.spill, result.ripple.arrivals[0], result.arrays["ring"]
    widest = 0.99 * body.span / FEWEST_BINS
    widths = np.geomspace(min(section.bin / 20, widest / 30), widest, 30)
    cases = [("With ripple", result.ripple, RIPPLE), ("Without", result.baseline, QUIET)]
    cases += [
        (plain(name[:_LABEL] + "…" * (len(name) > _LABEL)), case, _CURES[k % len(_CURES)])
        for k, (name, case) in enumerate(result.cures.items())
    ]
    for label, case, colour in cases:
        _duty_curve(ax, case, widths, label, colour)
    rate = len(body.times) / body.span
    real = rate * ring["intensity"] / len(result.ripple.seeds[0]["fate"])
    for label, flux, dashes in ("real beam", real, "--"), ("macroparticles", rate, ":"):
        if flux:
            limit = 1 / (1 + 1 / (flux * widths))
            ax.plot(widths, limit, dashes, color="black", linewidth=1, label=f"Limit: {label}")
    ax.plot(section.bin, section.duty_factor, "*", color="black", markersize=10, label="Required")
    lowest = min(1 / (1 + max(case.variance()[0], 0)) for _, case, _ in cases if case.arrivals)
    low = min(0.7, lowest - 0.2) if math.isfinite(lowest) else 0.0
    ax.set(xscale="log", xlim=widths[[0, -1]], ylim=(max(low, 0), 1.08))
    ax.set(xlabel="Bin width", ylabel="Duty factor")
    ax.xaxis.set_major_formatter(EngFormatter("s"))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _duty_curve(ax: Axes, case: SpillCase, widths: np.ndarray, label: str, colour: str) -> None:
    if not case.share(Fate.EXTRACTED).mean:
        return
    estimates = [case.duty_factor(width) for width in widths]
    mean, error = np.array([(x.mean, x.error) for x in estimates], float).T
    ax.plot(widths, mean, color=colour, label=label)
    ax.fill_between(widths, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)


def _shown(result: SpillResult) -> dict[str, str]:
    families, colours = result.arrays["transfer"]["families"], _family_colours(result)
    sensitive = sorted(families, key=lambda name: -families[name]["tune"][0])[:_MOST_FAMILIES]
    return {x: colours[x] for x in families if x in sensitive and families[x]["tune"].any()}


@styled
def transfer(result: SpillResult) -> Figure:
    figure, (ax,) = new_figure(height=4.0)
    stored, shown = result.arrays["transfer"], _shown(result)
    frequency = stored["frequency"]
    for name, colour in shown.items():
        family = stored["families"][name]
        gain, spread = 1e-6 * family["gain"] * family["tune"], np.exp(family["gain_error"])
        ax.plot(frequency, gain, color=colour, label=_family_label(result, name))
        ax.fill_between(frequency, gain / spread, gain * spread, color=colour, alpha=0.2, lw=0)
        for probe in (x for x in result.probes if x["family"] == name):
            size, error = (
                1e-6 * probe[k] / probe["field"] for k in ("modulation", "modulation_error")
            )
            ax.errorbar(probe["frequency_hz"], size, error, fmt="o", color=colour, markersize=4)
    if shown:
        slope = max(stored["families"][name]["tune"][0] for name in shown)
        ax.plot(frequency, 1e-6 * slope * stored["slow"], "k:", lw=1, label="With no transit time")
        legend_above(figure, ax)
    ax.set(yscale="log", ylabel="Modulation for 1 ppm")
    _frequency_axis(ax, frequency[0], frequency[-1])
    return figure


@styled
def feedback(result: SpillResult) -> Figure:
    figure, (ax,) = new_figure(height=3.4)
    frequency, left = (result.arrays["transfer"][name] for name in ("frequency", "feedback"))
    ax.plot(frequency, left["best"], color=RIPPLE, label="Best estimate")
    ax.plot(frequency, left["safe"], "--", color="black", linewidth=1, label="In the masks")
    ax.set(yscale="log", ylabel="With feedback / without")
    _frequency_axis(ax, frequency[0], frequency[-1])
    legend_above(figure, ax)
    return figure


@styled
def masks(result: SpillResult) -> Figure:
    frequency, shown = result.arrays["transfer"]["frequency"], _shown(result)
    families = result.arrays["circuits"]
    panels = [
        name
        for name in _PANELS
        if name == "current" or any(np.isfinite(families[x][name]["level"]).any() for x in shown)
    ]
    figure, axes = new_figure(len(panels), 1, 1.0 + 2.2 * len(panels), sharex=True)
    for ax, quantity in zip(axes, panels, strict=True):
        label, scale = _PANELS[quantity]
        lowest = np.inf
        for name, colour in shown.items():
            mask = families[name][quantity]
            ax.plot(
                families[name]["frequency"],
                scale * mask["level"],
                color=colour,
                label=_family_label(result, name),
            )
            ax.plot(mask["line_frequency"], scale * mask["line_level"], ".", color=colour)
            lowest = np.nanmin(scale * mask["level"], initial=lowest)
        ax.set(yscale="log", ylabel=label)
        if np.isfinite(lowest):
            ax.set_ylim(lowest / 100, lowest * 1e5)
    _frequency_axis(axes[-1], frequency[0], frequency[-1])
    if shown:
        legend_above(figure, axes[0])
    return figure


def _moments(result: SpillResult) -> list[tuple[dict[str, np.ndarray], str, tuple[float, ...]]]:
    portraits = list(result.arrays["separatrix"].values())
    colours = colormaps[SEQUENTIAL](np.linspace(0, 0.85, len(portraits)))
    return [(x, show(x["time"], "s", 2), tuple(c)) for x, c in zip(portraits, colours, strict=True)]


@styled
def phase_space(result: SpillResult) -> Figure:
    figure, (whole, close) = new_figure(1, 2, 4.2, width_ratios=(3, 2))
    septum, moments = result.study.spill.septum, _moments(result)
    side, face = np.sign(septum.position), 1e3 * septum.position
    if moments:
        x, px = 1e3 * moments[len(moments) // 2][0]["arms"]
        near = np.abs(x) < 1.3 * abs(face)
        whole.plot(x[near], px[near], ".", color="#bbbbbb", markersize=2)
    for portrait, label, colour in moments:
        whole.fill(*1e3 * portrait["edge"], fill=False, color=colour, label=label)
    seed = result.ripple.seeds[0]
    for fate, dots, label in (
        (Fate.EXTRACTED, RIPPLE, "Extracted"),
        (Fate.SEPTUM, PALETTE[1], "Lost"),
    ):
        x, px = 1e3 * seed["coordinates"][:2, seed["fate"] == fate][:, :_DOTS]
        whole.plot(x, px, ".", color=dots, markersize=1)
        close.plot(x, px, ".", color=dots, markersize=2, label=label)
    for ax in whole, close:
        ax.axvspan(face, face + side * 1e3 * septum.thickness, color=QUIET)
        ax.set(xlabel="x (mm)", ylabel="$p_x$ (mrad)")
    if moments:
        whole.legend(title="Separatrix at", title_fontsize=9)
    close.legend(markerscale=4)
    return figure


@styled
def transit(result: SpillResult) -> Figure:
    figure, (drive, times) = new_figure(1, 2, 3.4)
    ring, moments = result.arrays["ring"], _moments(result)
    if ring["kick"] is None:
        drive.plot(1e3 * ring["time"], ring["tune"], color="black")
        drive.axhline(ring["resonance"], color=QUIET, linestyle="--", lw=1, label="Resonance")
        drive.set_ylabel("$Q_x$ of the beam's centre")
        drive.legend(loc="center right")
    else:
        drive.plot(1e3 * ring["time"], 1e6 * ring["kick"], color="black")
        drive.set(ylabel="Rms kick (µrad)", ylim=(0, None))
    drive.set_xlabel("Time (ms)")
    for portrait, label, colour in moments:
        known = np.isfinite(portrait["transit"])
        order = np.argsort(took := 1e3 * portrait["transit"][known])
        share = 100 * np.cumsum(portrait["weight"][known][order])
        times.step(took[order], share, where="post", color=colour, label=label)
    times.set(xlabel="Transit time (ms)", ylabel="At the septum by then (%)", ylim=(0, 102))
    times.set_xlim(left=0)
    if moments:
        times.legend(loc="lower right", title="Leaving at", title_fontsize=9)
    return figure
