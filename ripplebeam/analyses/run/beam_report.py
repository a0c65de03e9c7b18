"""The chapters of a run's report on the beam: its injection, distribution, tunes and losses."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from beam.arrays import FloatArray
from beam.diagnostics.record import turns_of
from beam.diagnostics.spectra import amplitude_spectrum
from ripplebeam.analyses.run.figures import CASE_LABELS, PLANES, Array, Panel, over_turns
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import Block, Chapter, Notice, Plot, Table
from ripplebeam.report.style import (
    CASE_COLOURS,
    CASE_DASHES,
    PALETTE,
    legend_above,
    new_figure,
    styled,
)
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

Cases = Mapping[str, Array]

_Look = dict[str, Any]
_ORDERS = {1: ("-", 1.6), 2: ("-", 0.9), 3: ("--", 0.7), 4: (":", 0.7)}  # dashes and width
_MARKERS = {"baseline": "o", "ripple": "x", "space_charge": "s", "both": "+"}
_POINTS = 4000  # in one footprint
_FEWEST_TURNS = 16  # for a spectrum
_FEWEST_IN_THE_TAIL = 10  # macroparticles
_WORST_ELEMENTS = 8
_SHAPES = {"gaussian": "Gaussian", "kv": "KV", "waterbag": "Waterbag"}


def beam_chapter(study: Study, beam: StoredArrays) -> Chapter:
    """`beam` is the arrays of `Bunch.arrays`."""
    length, energy, voltage = float(beam["sigma_z"][0]), beam["kinetic_energy"], beam["voltage"]
    rf = f"{show(voltage.max(), 'V')} a turn at harmonic {beam['harmonic']:.6g}"
    if second := study.rf.second.ratio:
        rf += f", and {percent(second)} of that at {study.rf.second.multiple} times the frequency"
    rows = [
        (
            "Distribution",
            study.beam.file.name if study.beam.file else _SHAPES[study.beam.distribution],
        ),
        ("Particles in a bucket", show(study.beam.intensity)),
        ("Injection turns", f"{beam['injection_turns']:,}"),
        ("Kinetic energy", " to ".join(dict.fromkeys(show(e, "eV", 4) for e in energy[[0, -1]]))),
        ("Mean actions in x and y", " and ".join(show(e, "m") for e in beam["emittances"])),
        ("Rms bunch length", show(length, "m") if length < math.inf else "Coasting"),
        ("Rms Δp/p", show(beam["sigma_delta"])),
        ("RF", rf if voltage.any() else "None"),
        ("Synchrotron tune, at small amplitude", show(round(beam["synchrotron_tune"], 7))),
    ]
    if np.isfinite(beam["tune_shift"]).all():
        shifts = " and ".join(show(shift) for shift in beam["tune_shift"])
        rows.append(("Space-charge tune shifts in x and y, at the centre", shifts))
    caption = "The beam as injected. The tune shifts are first-order values on the bare optics."
    blocks: list[Block] = [Table(("Quantity", "Value"), rows, caption)]
    if study.rf.programme or study.rf.ramp.enabled:
        figure = rf_programme(beam["time"], voltage, energy)
        blocks.append(Plot("rf_programme", figure, "The main RF voltage, and the beam's energy."))
    return Chapter("The beam", blocks)


def diagnostics_chapters(
    study: Study, beam: StoredArrays, turns: StoredArrays, snapshots: StoredArrays
) -> list[Chapter]:
    """`turns` and `snapshots` hold, by case and name, arrays whose first axis is the seed."""
    return [
        Chapter("Distribution and tails", _tails(beam, turns, snapshots)),
        Chapter("Tunes", [*_footprint(study, beam, snapshots), *_spectra(study, beam, turns)]),
        Chapter("Losses", _losses(beam, snapshots)),
    ]


def _tails(beam: StoredArrays, turns: StoredArrays, snapshots: StoredArrays) -> list[Block]:
    first = next(iter(snapshots.values()))
    at = first["snapshot_turns"][0]
    injected = int(np.searchsorted(at, beam["injection_turns"]))
    last = {case: _mean(taken["action_beyond"][:, -1]) for case, taken in snapshots.items()}
    start = _mean(first["action_beyond"][:, injected])
    blocks: list[Block] = [
        Plot(
            "action_distributions",
            action_distributions(first["action_edges"][0], start, last),
            f"The survivors' actions after turn {at[-1]:,}, over all seeds. A Gaussian beam gives "
            "straight lines, and a halo bends them up.",
        )
    ]
    rows = {
        label: {case: taken[name] for case, taken in snapshots.items()}
        for label, name in (("95 %", "emittance_95"), ("99.9 %", "emittance_999"))
    }
    caption = (
        "The geometric emittances that hold 95 % and 99.9 % of the survivors. For a Gaussian they "
        "are 5.99 and 13.8 times the rms emittance."
    ) + " Bands span the seeds." * (len(first["snapshot_turns"]) > 1)
    blocks.append(Plot("tail_emittances", tail_emittances(at, rows), caption))
    if beam["macroparticles"] < 1000 * _FEWEST_IN_THE_TAIL:
        blocks.append(
            Notice(
                f"Fewer than {_FEWEST_IN_THE_TAIL} macroparticles lie beyond the 99.9 % emittance, "
                "so it is rough. Raise beam.macroparticles."
            )
        )
    panels = [
        Panel("eigen_emittance_1", "Larger eigen-emittance (µm)", 1e6),
        Panel("eigen_emittance_2", "Smaller eigen-emittance (µm)", 1e6),
    ]
    caption = (
        "The invariants of the transverse moments. Linear coupling leaves them as they are, while "
        "it moves the x and y emittances."
    )
    return [*blocks, Plot("eigen_emittances", over_turns(turns, panels), caption)]


def _footprint(study: Study, beam: StoredArrays, snapshots: StoredArrays) -> list[Block]:
    pooled = {case: np.hstack(list(taken["tunes"])) for case, taken in snapshots.items()}
    live = {case: tunes[:, np.isfinite(tunes).all(axis=0)] for case, tunes in pooled.items()}
    if not (tunes := {case: values for case, values in live.items() if values.size}):
        return []
    window = min(study.diagnostics.footprint_turns, study.tracking.turns)
    span = f"{window:,} turns" if window > 1 else "turn"
    caption = (
        f"Each dot is one particle's phase advance in the last {span}. The star"
        " is the lattice's working point, and the lines are the resonances."
    )
    return [Plot("footprint", footprint(beam["tunes"], tunes), caption)]


def _spectra(study: Study, beam: StoredArrays, turns: StoredArrays) -> list[Block]:
    amplitudes, start = {}, beam["injection_turns"]
    if (every := np.diff(turns_of(next(iter(turns.values())))).max()) > 1:
        return [
            f"The record has a row every {every:,} turns, which gives no spectrum of the centroid. "
            "For one, set diagnostics.record_every = 1."
        ]
    for case, series in turns.items():
        centroid = np.stack([series["mean_x"], series["mean_y"]], axis=1)[..., start:]
        lasting = centroid[np.isfinite(centroid).all(axis=(1, 2))]
        if len(lasting) and lasting.shape[-1] >= _FEWEST_TURNS:
            tune, each = amplitude_spectrum(lasting)
            amplitudes[case] = np.sqrt(np.mean(each**2, axis=0))
    if not amplitudes:
        return []
    revolution = (len(beam["time"]) - 1) / beam["time"][-1]
    caption = (
        "The centroid's motion at the start of the ring after injection, as the rms over the "
        "seeds. It is seen once a turn, so every frequency folds into this range. A finite number "
        "of macroparticles gives a line at the tune even with no ripple."
    )
    if study.rf.ramp.enabled:
        caption += " The picture's scale in kHz takes the mean revolution frequency of the ramp."
    figure = centroid_spectra(tune, amplitudes, beam["tunes"], revolution)
    return [Plot("centroid_spectrum", figure, caption)]


def _losses(beam: StoredArrays, snapshots: StoredArrays) -> list[Block]:
    lost = {case: np.mean(taken["lost_at"], axis=0) for case, taken in snapshots.items()}
    worst, positions = np.max(list(lost.values()), axis=0), beam["element_positions"]
    if not worst.any():
        return ["No macroparticle was lost."]
    blocks: list[Block] = []
    if worst[:-1].any():
        figure = loss_map(positions, {case: shares[:-1] for case, shares in lost.items()})
        caption = "Where the beam is lost, over the whole run: the mean over the seeds."
        blocks.append(Plot("loss_map", figure, caption))
    names = [name or "Unnamed" for name in beam["element_names"]]
    names.append("No aperture: ran away beyond 1 m")
    starts = [*(f"{s:.2f}" for s in positions[:-1]), ""]
    rows = [
        (names[index], starts[index], *(percent(shares[index]) for shares in lost.values()))
        for index in np.argsort(-worst, kind="stable")[:_WORST_ELEMENTS]
        if worst[index]
    ]
    header = ("Element", "Starts at (m)", *(CASE_LABELS[case] for case in lost))
    return [*blocks, Table(header, rows, "The elements that take the most.")]


def _mean(seeds: FloatArray) -> FloatArray:
    """Over the seeds that have survivors."""
    return np.ma.filled(np.ma.masked_invalid(np.asarray(seeds)).mean(axis=0), np.nan)


@styled
def rf_programme(time: Array, voltage: Array, kinetic_energy: Array) -> Figure:
    """`time` and `kinetic_energy` have one entry more than `voltage`, which holds for a turn."""
    figure, (left, right) = new_figure(1, 2, height=2.8)
    left.plot(1e3 * (time[:-1] + time[1:]) / 2, voltage / 1e3)
    left.set(xlabel="Time (ms)", ylabel="RF voltage a turn (kV)", ylim=(0, None))
    right.plot(1e3 * time, kinetic_energy / 1e6)
    right.set(xlabel="Time (ms)", ylabel="Kinetic energy (MeV)")
    return figure


@styled
def action_distributions(edges: Array, first: Array, last: Cases) -> Figure:
    """From the shares beyond each of the `edges` (2, n): after injection, and in each case."""
    figure, axes = new_figure(2, 2, height=5.6, sharex="col")
    curves = [("After injection", first, "#bbbbbb", "-", 3.0)]
    curves += [(CASE_LABELS[c], v, CASE_COLOURS[c], CASE_DASHES[c], 1.1) for c, v in last.items()]
    for k, (plane, title) in enumerate(PLANES.items()):
        top, bottom, action = axes[k], axes[2 + k], 1e6 * edges[k]
        for label, beyond, colour, dashes, width in curves:
            look: _Look = {"color": colour, "linestyle": dashes, "linewidth": width}
            density = -np.diff(beyond[k]) / np.diff(action)
            top.plot(action, _positive(np.append(density, 0)), drawstyle="steps-post", **look)
            bottom.plot(action, _positive(beyond[k]), label=label, **look)
        top.set(title=title, ylabel="Share of the beam per µm")
        bottom.set(xlabel=f"Action $J_{plane}$ (µm)", ylabel="Share beyond that action")
        for ax in top, bottom:
            _logarithmic(ax)
    legend_above(figure, axes[2])
    return figure


@styled
def tail_emittances(turns: Array, rows: Mapping[str, Cases]) -> Figure:
    """One row for each label, from arrays of shape (seeds, turns, 2), in m."""
    figure, axes = new_figure(len(rows), 2, height=0.7 + 2.2 * len(rows), sharex=True)
    for row, (label, cases) in enumerate(rows.items()):
        for k, plane in enumerate(PLANES):
            ax = axes[2 * row + k]
            for case, values in cases.items():
                seeds, colour = np.ma.masked_invalid(1e6 * values[..., k]), CASE_COLOURS[case]
                band = seeds.min(axis=0), seeds.max(axis=0)
                ax.fill_between(turns, *band, color=colour, alpha=0.15, linewidth=0)
                look: _Look = {"color": colour, "marker": ".", "label": CASE_LABELS[case]}
                ax.plot(turns, seeds.mean(axis=0), linestyle=CASE_DASHES[case], **look)
            ax.set_ylabel(f"{label} $ε_{plane}$ (µm)")
    for ax in axes[-2:]:
        ax.set_xlabel("Turn")
    legend_above(figure, axes[0])
    return figure


@styled
def footprint(bare: Array, tunes: Cases) -> Figure:
    """Each case's tunes, of shape (2, particles), among the resonances up to fourth order."""
    every = np.hstack([bare[:, None], *tunes.values()])
    low, high = np.percentile(every, [0.5, 99.5], axis=1)
    low, high = np.minimum(low, bare), np.maximum(high, bare)
    half = max(0.6 * (high - low).max(), 0.06)
    low, high = (low + high) / 2 - half, (low + high) / 2 + half

    groups = [
        [c for c in pair if c in tunes]
        for pair in (("baseline", "space_charge"), ("ripple", "both"))
    ]
    panels = {t: g for t, g in zip(("Without ripple", "With ripple"), groups, strict=True) if g}
    figure, axes = new_figure(1, len(panels), height=5.1, sharex=True, sharey=True)
    for ax, (title, cases) in zip(axes, panels.items(), strict=True):
        for order, point, other in resonance_lines(low, high):
            dashes, width = _ORDERS[order]
            ax.axline(point, other, color="#999999", linestyle=dashes, linewidth=width, zorder=1)
        for case in reversed(cases):
            qx, qy = tunes[case][:, :: -(-tunes[case].shape[1] // _POINTS)]
            ax.scatter(qx, qy, s=3, color=CASE_COLOURS[case], alpha=0.5, linewidths=0, zorder=2)
        ax.plot(*bare, "*", color="white", markeredgecolor="black", markersize=9, zorder=3)
        ax.set(title=title, xlabel="$Q_x$", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.set_aspect("equal")
        ax.grid(visible=False)
    axes[0].set_ylabel("$Q_y$")
    dots = [
        Line2D([], [], ls="", marker="o", c=CASE_COLOURS[c], label=CASE_LABELS[c]) for c in tunes
    ]
    lines = [
        Line2D([], [], ls=d, lw=w, c="#999999", label=f"Order {n}") for n, (d, w) in _ORDERS.items()
    ]
    figure.legend(handles=dots + lines, loc="outside upper right", ncols=8, columnspacing=1.0)
    return figure


def resonance_lines(
    low: Array, high: Array
) -> Iterator[tuple[int, tuple[float, float], tuple[float, float]]]:
    """The order and two points of each line a Qx + b Qy = n that meets the box, once each."""
    corners = np.array([low, high, [low[0], high[1]], [high[0], low[1]]])
    for order in _ORDERS:
        for a in range(-order + 1, order + 1):
            b = order - abs(a)
            reach = corners @ [a, b]
            for n in range(math.ceil(reach.min()), math.floor(reach.max()) + 1):
                if math.gcd(a, b, n) == 1:
                    x, y = low + (n - low @ [a, b]) * np.array([a, b]) / (a * a + b * b)
                    yield order, (x, y), (x - b, y + a)


@styled
def centroid_spectra(tune: Array, amplitudes: Cases, bare: Array, revolution: float) -> Figure:
    """Amplitudes of shape (2, tunes), in m. `revolution` is the revolution frequency in Hz."""
    figure, axes = new_figure(2, 1, height=5.2, sharex=True)
    for k, (ax, plane) in enumerate(zip(axes, PLANES, strict=True)):
        for case, values in amplitudes.items():
            look: _Look = {
                "color": CASE_COLOURS[case],
                "linestyle": CASE_DASHES[case],
                "linewidth": 0.9,
            }
            ax.plot(tune[1:], _positive(1e3 * values[k, 1:]), label=CASE_LABELS[case], **look)
        if _logarithmic(ax):
            ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-6 * ax.get_ylim()[1]))
        folded = abs(bare[k] - round(bare[k]))
        ax.axvline(folded, color=PALETTE[3], linestyle=":", label="Lattice tune", zorder=1)
        ax.set(ylabel=f"Amplitude of ⟨{plane}⟩ (mm)", xlim=(0, 0.5))
    scale = revolution / 1e3
    top = axes[0].secondary_xaxis(
        "top", (lambda q: np.multiply(q, scale), lambda f: np.divide(f, scale))
    )
    top.set_xlabel("Frequency (kHz)")
    axes[1].set_xlabel("Frequency over the revolution frequency")
    legend_above(figure, axes[0])
    return figure


@styled
def loss_map(positions: Array, lost: Cases) -> Figure:
    """The share of the beam lost in each element. `positions` are the elements' bounds, in m."""
    figure, (ax,) = new_figure(height=3.0)
    centres = (positions[:-1] + positions[1:]) / 2
    for case, shares in lost.items():
        at, colour = shares > 0, CASE_COLOURS[case]
        ax.vlines(centres[at], 0, 100 * shares[at], color=colour, alpha=0.3, linewidth=0.8)
        look: _Look = {"color": colour, "markerfacecolor": "none", "markersize": 5}
        ax.plot(centres[at], 100 * shares[at], _MARKERS[case], label=CASE_LABELS[case], **look)
    ax.set(xlabel="s (m)", ylabel="Lost in the element (%)", yscale="log")
    ax.set_ylim(ax.get_ylim()[0] / 5, ax.get_ylim()[1] * 2)
    ax.set_xlim(-0.01 * positions[-1], 1.01 * positions[-1])
    legend_above(figure, ax)
    return figure


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)


def _logarithmic(ax: Axes) -> bool:
    """Make the axis logarithmic, if it has anything to show."""
    drawn = any(np.isfinite(np.asarray(line.get_ydata())).any() for line in ax.lines)
    if drawn:
        ax.set_yscale("log")
    return drawn
