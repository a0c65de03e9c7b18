"""An impedance sweep and its fit, for the terminal and as a report."""

import math

import numpy as np
from matplotlib.figure import Figure

from circuits.arrays import ComplexArray, FloatArray
from circuits.winding import Winding
from ripplebeam.analyses.bench.keys import keys_chapter
from ripplebeam.analyses.fit.sweep import winding_of
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report.page import Block, Chapter, Notice, Page, Plot, Table
from ripplebeam.report.style import PALETTE, new_figure, styled
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show


def sweep_sentences(stored: StoredArrays) -> list[str]:
    frequency, winding = stored["frequency"], stored["winding"]
    span = f"{show(frequency[0], 'Hz')} to {show(frequency[-1], 'Hz')}"
    sentences = [f"{len(frequency):,} points from {span}, read as {stored['form']}."]
    if winding:
        branches = len(winding["eddy_ladder"]) + math.isfinite(winding["eddy_resistance"])
        across = show(winding["capacitance"], "F") if winding["capacitance"] else "no capacitance"
        known = not stored.get("active", False)
        resistance = show(winding["resistance"], "Ohm") if known else "an unknown resistance"
        sentences.append(
            f"The fit has {show(winding['inductance'], 'H', 4)}, "
            f"{resistance}, {across} across the winding and {branches} "
            f"eddy branch{'' if branches == 1 else 'es'}. "
            f"Its error is {percent(stored['rms_error'])} rms."
        )
    return sentences


def sweep_lines(stored: StoredArrays) -> list[str]:
    return [
        *reversed(sweep_sentences(stored)),  # the fit first
        *stored["doubts"],
        *(f"Note: {note}" for note in stored["notes"]),
    ]


def stored_page(study: Study | None, stored: StoredArrays) -> Page:
    extent, *result = sweep_sentences(stored)
    notices = [Notice(str(text)) for text in (*stored["doubts"], *stored["notes"])]
    frequency, winding = np.asarray(stored["frequency"]), winding_of(stored)
    fitted = winding.impedance(frequency) if winding else None
    figure = impedance_fit(frequency, np.asarray(stored["impedance"]), fitted, stored["in_band"])
    caption = "The sweep, the fitted model and the residual." if winding else "The sweep."
    chapters = [
        Chapter("Impedance", [Plot("impedance", figure, caption)]),
        Chapter("The model", _model(winding, stored.get("active", False)) if winding else []),
        keys_chapter(stored["study"]),
    ]
    return Page(f"Impedance sweep {stored['file']}", extent, [*result, *notices], chapters)


def _model(winding: Winding, active: bool) -> list[Block]:
    series = "not shown by this sweep" if active else show(winding.resistance, "Ohm", 4)
    rows = [
        ("Inductance", show(winding.inductance, "H", 5), "Its current makes the field."),
        ("Resistance", series, "In series."),
    ]
    for number, (resistance, inductance) in enumerate(winding.eddy_ladder, 1):
        corner = show(resistance / (2 * math.pi * inductance), "Hz")
        values = f"{show(resistance, 'Ohm', 4)} + {show(inductance, 'H', 4)}"
        rows.append((f"Eddy branch {number}", values, f"Across the inductance; corner {corner}."))
    optional = (
        ("Eddy resistance", winding.eddy_resistance, "Ohm", "Across the inductance."),
        ("Winding capacitance", winding.capacitance, "F", "Across the terminals."),
        ("Capacitance to ground", winding.ground_capacitance, "F", "Half at each end."),
    )
    rows += [
        (name, show(x, unit, 4), where) for name, x, unit, where in optional if 0 < x < math.inf
    ]
    return [
        Table(("Part", "Value", "Place"), rows),
        "A sweep cannot tell leakage inductance from an eddy branch. The model has no leakage, so "
        "all of the flux counts as field, which errs toward more ripple at the beam.",
    ]


@styled
def impedance_fit(
    frequency: FloatArray, measured: ComplexArray, fitted: ComplexArray | None, used: np.ndarray
) -> Figure:
    """Magnitude and phase and, with a fit, the resistance and the residual."""
    rows = 2 if fitted is not None else 1
    figure, axes = new_figure(rows, 2, 2.9 * rows, sharex=True)
    dots = {"marker": "o", "markersize": 2.5, "linestyle": "", "color": PALETTE[0]}
    for panel, view in zip(axes, (_magnitude, _phase), strict=False):
        panel.semilogx(frequency, view(measured), label="Measured", **dots)
        if fitted is not None:
            panel.semilogx(frequency[used], view(fitted[used]), color=PALETTE[1], label="Fitted")
    axes[0].set(ylabel="|Z| (Ω)", yscale="log")
    axes[1].set_ylabel("Phase (°)")
    axes[0].legend()
    if fitted is not None:
        axes[2].semilogx(frequency, np.where(measured.real > 0, measured.real, np.nan), **dots)
        axes[2].loglog(frequency[used], fitted.real[used], color=PALETTE[1])
        axes[2].set_ylabel("Resistance, Re Z (Ω)")
        ratio = (fitted / measured)[used]
        residuals = (
            (np.abs(ratio) - 1, "Magnitude (%)", PALETTE[2]),
            (np.angle(ratio), "Phase (10 mrad)", PALETTE[3]),
        )
        for values, label, colour in residuals:
            axes[3].semilogx(
                frequency[used], 100 * values, color=colour, label=label, linewidth=0.9
            )
        axes[3].set_ylabel("Fitted less measured")
        axes[3].legend()
    for panel in axes[-2:]:
        panel.set_xlabel("Frequency (Hz)")
    return figure


def _magnitude(impedance: ComplexArray) -> FloatArray:
    return np.abs(impedance)


def _phase(impedance: ComplexArray) -> FloatArray:
    return np.angle(impedance, deg=True)
