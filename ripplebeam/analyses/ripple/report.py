"""The ripple's report, and the chapters that it shares with a run's."""

import numpy as np
from matplotlib.mlab import psd  # scipy.signal takes half a second to import

from circuits.arrays import FloatArray
from powersupply.noise import OrnsteinUhlenbeck
from ripplebeam.analyses.ripple.result import sections_of
from ripplebeam.files.storage import StoredArrays
from ripplebeam.report import ripple_figures as figures
from ripplebeam.report.circuit_figures import string_response
from ripplebeam.report.page import Block, Chapter, Notice, Page, Plot, Table, assumed_chapter
from ripplebeam.report.ripple_text import ripple_sentence
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_SHOWN_SAMPLES = 2500


def stored_page(study: Study, stored: StoredArrays) -> Page:
    rows = [
        (name, show(drawn), show(expected))
        for name, drawn, expected in zip(
            _supply_names(stored), stored["drawn_quadrant_rms"], stored["quadrant_rms"], strict=True
        )
    ]
    caption = (
        f"The rms of the mean ΔI/I over each supply's magnets, for {show(stored['duration'], 's')} "
        f"drawn from seed {study.seed}. Common-mode current largely cancels in this mean."
    )
    answer: list[Block] = [
        ripple_sentence(stored),
        *map(Notice, stored["notes"]),
        Table(("Supply", "Drawn series", "Steady state"), rows, caption),
    ]
    chapters = [*supply_chapters(study, stored), assumed_chapter(study, *sections_of(study))]
    return Page("Ripple in the magnets", study.title, answer, chapters)


def supply_chapters(study: Study, stored: StoredArrays) -> list[Chapter]:
    """The circuit, the supplies and the ripple, from `power.arrays.supply_arrays`."""
    circuit: list[Block] = []
    supplies: list[Block] = []
    if "string" in stored:
        circuit.append(string_plot(stored["string"], stored["string"]["positions"]))
        circuit.append("`ripplebeam circuit` lists the resonances, and tries cures for them.")
    if "terminals" in stored:
        supplies = _supplies(study, stored)
    return [
        Chapter("The circuit", circuit),
        Chapter("The supplies", supplies),
        Chapter("Ripple in the magnets", _ripple(study, stored)),
    ]


def _supply_names(stored: StoredArrays) -> list[str]:
    """Their numbers; and the names of their magnets, where those tell the strings apart."""
    fed: dict[int, dict[str, None]] = {}
    for position, supply in zip(stored["positions"], stored["quadrant"], strict=True):
        fed.setdefault(int(supply), {})[position.rstrip("0123456789") or position] = None
    magnets = [", ".join([*fed.get(k, ())][:2]) for k in range(len(stored["quadrant_rms"]))]
    differ = len(set(magnets)) > 1
    return [f"{k} ({names})" if differ and names else f"{k}" for k, names in enumerate(magnets, 1)]


def string_plot(response: StoredArrays, names: list[str]) -> Plot:
    # A logarithmic axis has no place for the zeros of a circuit with no path to ground.
    grounded = response["common"].any()
    current = {**response, "common": response["common"] * (1 if grounded else np.nan)}
    return Plot(
        "current_against_frequency",
        string_response(response["frequency"], current, names),
        f"The current that makes the field, in the first magnet of {len(names)} cells of the "
        "first string." + ("" if grounded else " V_CM has no path, and drives no current."),
    )


def switching_blocks(run: StoredArrays) -> list[Block]:
    waveforms = (run[name] for name in ("time", "rectified", "filtered", "current_error"))
    spectra = ((run[f"{x}frequency"], run[f"{x}amplitude"]) for x in ("", "analytic_"))
    return [
        Plot(
            "switching_waveforms",
            figures.switching_waveforms(*waveforms),
            "One period of the switching supply in ngspice, and the current in "
            "its first magnet. The converter itself makes a V_CM of "
            f"{show(float(np.ptp(run['common'])), 'V')} peak to peak.",
        ),
        Plot(
            "switching_spectrum",
            figures.switching_spectrum(*spectra),
            "The lines before the filter. A firing angle that follows an alternating programme "
            "spreads each line into sidebands.",
        ),
    ]


def _supplies(study: Study, stored: StoredArrays) -> list[Block]:
    volts = stored["terminals"]
    blocks: list[Block] = [
        Plot(
            "terminal_voltages",
            figures.terminal_voltages(volts["time"], volts["plus"], volts["minus"]),
            "The ripple on each terminal against ground, and their sum V_CM, over "
            f"{show(float(volts['time'][-1]), 's')}. The filter smooths only their difference.",
        )
    ]
    if study.supply.has_converter and study.supply.kind == "thyristor":
        blocks.append(
            f"V_CM is proportional to supply.lead_share, here {percent(study.supply.lead_share)}. "
            "A supply's amplitude ratio and lag fix its shape, and not its size."
        )
    return blocks + (switching_blocks(stored["switching"]) if "switching" in stored else [])


def _ripple(study: Study, stored: StoredArrays) -> list[Block]:
    series, lines, shown = stored["series"], stored["lines"], slice(_SHOWN_SAMPLES)
    time, quadrants, worst = (series[name][shown] for name in ("time", "quadrants", "worst"))
    supplies = dict(zip(_supply_names(stored), quadrants.T, strict=True))
    blocks: list[Block] = [
        Plot(
            "ripple_in_time",
            figures.ripple_in_time(time, supplies, worst, stored["worst_position"]),
            f"ΔI/I as seed {study.seed} draws it. One ppm is 1e-6.",
        )
    ]
    density = _noise_density(study, stored)
    if density is not None or lines["amplitude"].any():
        caption = "The spectrum of ΔI/I at the operating current."
        if density is not None:
            caption += " Aliasing lifts a drawn series above the model near half its sampling rate"
            caption += ", and rectifying it changes its spectrum." if study.noise.rectified else "."
        figure = figures.ripple_spectrum(density, lines["frequency"], lines["amplitude"])
        blocks.append(Plot("ripple_spectrum", figure, caption))
    along = figures.ripple_along_ring(stored["positions"], stored["quadrant"], stored["along"])
    caption = "The rms of each magnet in steady state, and of the series that was drawn."
    return [*blocks, Plot("ripple_along_ring", along, caption)]


def _noise_density(
    study: Study, stored: StoredArrays
) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """Welch's estimate, and the model's density."""
    time, noise = stored["series"]["time"], stored["series"]["noise"]
    if len(time) < 32 or not np.ptp(noise) or not stored["rms"]["noise"]:
        return None
    step = (time[-1] - time[0]) / (len(time) - 1)
    segment = max(32, len(time) // 6)
    estimate = psd(np.asarray(noise), segment, 1 / step, "mean", noverlap=segment // 2)
    density, frequency = np.asarray(estimate)
    frequency, density, table = frequency[1:-1], density[1:-1], study.noise.of_family("")
    if model := stored.get("noise_density"):
        return frequency, density, np.interp(frequency, model["frequency"], model["density"])
    plain = OrnsteinUhlenbeck(table.rms, table.correlation_time, study.circuit.field_cutoff)
    return frequency, density, plain.psd(frequency)
