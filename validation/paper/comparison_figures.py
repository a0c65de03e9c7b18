"""Figures that compare sizes, beams, noise levels and cures. With no record, a curve is absent."""

from collections.abc import Callable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ripplebeam.reports.figures.cases import EFFECT_COLOURS, EFFECT_LABELS, PLANES
from ripplebeam.reports.figures.style import PALETTE, legend_above, new_figure, styled
from validation.paper.causes import TARGET, added
from validation.paper.plan import BEAM_CURES, CIRCUIT_CURES, SIZES, SMALLEST
from validation.paper.records import Array
from validation.paper.results import Cases, Results, growth

_KINDS = {"emittance": "Rms emittance", "action": "Mean action"}
_INJECTIONS = {"paper": "The paper's", "matched": "Matched", "sudden": "The paper's, in one turn"}


@styled
def convergence(results: Results) -> Figure:
    figure, axes = new_figure(1, 2, 3.6, sharey=True)
    sized = {f"{size:,}": results.cases("paper", size) for size in SIZES}
    for ax, (plane, title) in zip(axes, PLANES.items(), strict=True):
        _curves(ax, sized, ("space_charge",), _growth_so_far("space_charge", plane))
        ax.set_title(title)
    axes[0].set_ylabel("Emittance growth (%)")
    return figure


@styled
def mismatch(results: Results) -> Figure:
    figure, (left, right) = new_figure(1, 2, 3.6)
    beams = {name: results.cases(key, SMALLEST) for key, name in _INJECTIONS.items()}
    for (name, cases), colour in zip(beams.items(), PALETTE, strict=False):
        for record in list(cases.records["space_charge"].values())[:1]:
            left.plot(record.turns["sigma_z"][:61], color=colour, label=name)
    left.set(title="Bunch length", xlabel="Turn", ylabel="$σ_z$ (m)", ylim=(0, None))
    _curves(right, beams, ("space_charge",), _growth_so_far("space_charge", "x"))
    right.set(title="With space charge and no noise", ylabel="Emittance growth, x (%)")
    return figure


@styled
def noise_levels(results: Results, theory: Callable[[float], Array]) -> Figure:
    """`theory` gives the growth of the mean actions (x, y) for a noise level."""
    figure, axes = new_figure(1, 2, 3.5, sharey=True)
    for ax, (kind, title) in zip(axes, _KINDS.items(), strict=True):
        for effect in ("ripple_alone", "ripple_with_space_charge"):
            by_level = added(results, effect, growth(f"{kind}_x")).items()
            points = [(float(at), e.mean, e.error or 0) for at, e in by_level if e.mean is not None]
            level, mean, error = np.reshape(points, (-1, 3)).T
            look = {"color": EFFECT_COLOURS[effect], "label": EFFECT_LABELS[effect], "capsize": 3}
            ax.errorbar(1e6 * level, 100 * mean, 100 * error, fmt="o", **look)
        span = np.geomspace(0.8e-4, 1.2e-3)
        ax.plot(
            1e6 * span,
            [100 * theory(at)[0] for at in span],
            "--",
            label="Linear theory of the action",
        )
        ax.axhline(100 * TARGET, color="#555555", linewidth=0.8)
        ax.set(title=f"{title}, x", xlabel="Noise rms (ppm)", xscale="log")
        ax.set_yscale("symlog", linthresh=0.1)
    axes[0].set_ylabel("Growth added (%)")
    legend_above(figure, axes[0])
    return figure


@styled
def cures(results: Results) -> Figure:
    figure, axes = new_figure(2, 2, 5.6, sharex=True)
    circuits = {
        name: results.cases("booster", SMALLEST, key) for key, name in CIRCUIT_CURES.items()
    }
    for ax, (kind, title) in zip(axes, _KINDS.items(), strict=False):
        _curves(ax, circuits, ("ripple", "baseline"), _added_so_far(f"{kind}_x"))
        ax.set(title=f"{title}, x: the lines alone", ylabel="Added by ripple (%)")
    beams = {name: results.cases(key, SMALLEST, "all") for key, name in BEAM_CURES.items()}
    for ax, (plane, title) in zip(axes[2:], PLANES.items(), strict=True):
        _curves(ax, beams, ("both",), _growth_so_far("both", plane))
        ax.set(title=f"{title}: lines, noise and space charge", ylabel="Emittance growth (%)")
    return figure


def _growth_so_far(case: str, plane: str) -> Callable[[Cases], Array]:
    def series(cases: Cases) -> Array:
        values = cases.turns(case)[case][f"emittance_{plane}"]
        start = next(iter(cases.records[case].values())).growth_from
        values[:, :start] = np.nan
        return values / values[:, [start]] - 1

    return series


def _added_so_far(column: str) -> Callable[[Cases], Array]:
    def series(cases: Cases) -> Array:
        turns = cases.turns("ripple", "baseline")
        return turns["ripple"][column] / turns["baseline"][column] - 1

    return series


def _curves(
    ax: Axes, named: Mapping[str, Cases], needs: tuple[str, ...], series: Callable[[Cases], Array]
) -> None:
    """Each one's mean over seeds, in a band from its lowest seed to its highest."""
    for (name, cases), colour in zip(named.items(), PALETTE, strict=False):
        if count := len(cases.seeds(*needs)):
            values = 100 * series(cases)
            band = values.min(axis=0), values.max(axis=0)
            ax.fill_between(range(values.shape[1]), *band, color=colour, alpha=0.15, linewidth=0)
            label = f"{name}, {count} seed{'s' * (count > 1)}"
            ax.plot(values.mean(axis=0), color=colour, linewidth=0.9, label=label)
    if ax.lines:
        ax.legend(loc="upper left")
    else:
        ax.text(0.5, 0.5, "No record", ha="center", transform=ax.transAxes)
    if ax.get_subplotspec().is_last_row():
        ax.set_xlabel("Turn")
