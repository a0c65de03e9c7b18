"""The ripple's report, and the chapters that it shares with a run's."""

import numpy as np

from circuits.arrays import FloatArray
from powersupply.noise import OrnsteinUhlenbeck
from ripplebeam.files.storage import Tree
from ripplebeam.reports.figures import ripple as figures
from ripplebeam.reports.figures.circuit import string_response
from ripplebeam.reports.page import Block, Chapter, Notice, Page, Plot, Table, assumed_chapter
from ripplebeam.reports.ripple_text import ripple_sentence
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_SHOWN_SAMPLES = 2500


def stored_page(study: Study, tree: Tree) -> Page:
    rows = [
        (k, show(drawn), show(expected))
        for k, (drawn, expected) in enumerate(
            zip(tree["drawn_quadrant_rms"], tree["quadrant_rms"], strict=True), 1
        )
    ]
    caption = (
        f"The rms of the mean ΔI/I over each supply's magnets, for {show(tree['duration'], 's')} "
        f"drawn from seed {study.seed}. Common-mode current largely cancels in this mean."
    )
    answer: list[Block] = [
        ripple_sentence(tree),
        *map(Notice, tree["notes"]),
        Table(("Supply", "Drawn series", "Steady state"), rows, caption),
    ]
    sections = ("circuit", "supply", "noise") if study.supply.enabled else ("noise",)
    chapters = [*supply_chapters(study, tree), assumed_chapter(study, *sections)]
    return Page("Ripple in the magnets", study.title, answer, chapters)


def supply_chapters(study: Study, tree: Tree) -> list[Chapter]:
    """The circuit, the supplies and the ripple, from `supply_record.supply_tree`."""
    circuit: list[Block] = []
    supplies: list[Block] = []
    if "string" in tree:
        circuit.append(string_plot(tree["string"], tree["string"]["positions"]))
        circuit.append("`ripplebeam circuit` lists the resonances, and tries cures for them.")
        supplies = _supplies(study, tree)
    return [
        Chapter("The circuit", circuit),
        Chapter("The supplies", supplies),
        Chapter("Ripple in the magnets", _ripple(study, tree)),
    ]


def string_plot(response: Tree, names: list[str]) -> Plot:
    return Plot(
        "current_against_frequency",
        string_response(response["frequency"], response, names),
        f"The current that makes the field, in the first magnet of {len(names)} cells of the "
        "first string.",
    )


def switching_blocks(run: Tree) -> list[Block]:
    waveforms = (run[name] for name in ("time", "rectified", "filtered", "current_error"))
    spectra = ((run[f"{x}frequency"], run[f"{x}amplitude"]) for x in ("", "analytic_"))
    return [
        Plot(
            "switching_waveforms",
            figures.switching_waveforms(*waveforms),
            "One period of the switching supply in ngspice, from injection, and the current in "
            "its first magnet. The transformer's own capacitance makes a V_CM of "
            f"{show(float(np.ptp(run['common'])), 'V')} peak to peak.",
        ),
        Plot(
            "switching_spectrum",
            figures.switching_spectrum(*spectra),
            "The lines before the filter. A firing angle that follows an alternating programme "
            "spreads each line into sidebands.",
        ),
    ]


def _supplies(study: Study, tree: Tree) -> list[Block]:
    volts = tree["terminals"]
    blocks: list[Block] = [
        Plot(
            "terminal_voltages",
            figures.terminal_voltages(volts["time"], volts["plus"], volts["minus"]),
            "The ripple on each terminal against ground, and their sum V_CM, over half a cycle "
            "of the mains. The filter smooths only their difference.",
        )
    ]
    if study.supply.model != "listed":
        blocks.append(
            f"V_CM is proportional to supply.lead_share, here {percent(study.supply.lead_share)}. "
            "A supply's amplitude ratio and lag fix its shape, and not its size."
        )
    return blocks + (switching_blocks(tree["switching"]) if "switching" in tree else [])


def _ripple(study: Study, tree: Tree) -> list[Block]:
    series, lines, shown = tree["series"], tree["lines"], slice(_SHOWN_SAMPLES)
    time, quadrants, worst = (series[name][shown] for name in ("time", "quadrants", "worst"))
    blocks: list[Block] = [
        Plot(
            "ripple_in_time",
            figures.ripple_in_time(time, quadrants, worst, tree["worst_position"]),
            f"ΔI/I as seed {study.seed} draws it. One ppm is 1e-6.",
        )
    ]
    density = _noise_density(study, series["time"], series["noise"])
    if density is not None or lines["amplitude"].any():
        blocks.append(
            Plot(
                "ripple_spectrum",
                figures.ripple_spectrum(density, lines["frequency"], lines["amplitude"]),
                "The spectrum of ΔI/I at the injection current. A drawn series lies above the "
                "model near half its sampling rate, by aliasing"
                + (", and rectifying it changes its spectrum." if study.noise.rectified else "."),
            )
        )
    along = figures.ripple_along_ring(tree["positions"], tree["quadrant"], tree["along"])
    caption = "The rms of each magnet in steady state, and of the series that was drawn."
    return [*blocks, Plot("ripple_along_ring", along, caption)]


def _noise_density(
    study: Study, time: FloatArray, noise: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """Welch's estimate, and the model's density."""
    from scipy.signal import welch

    if len(time) < 32 or not np.ptp(noise) or not study.noise.rms:
        return None
    step = (time[-1] - time[0]) / (len(time) - 1)
    frequency, density = welch(np.asarray(noise), 1 / step, nperseg=max(32, len(time) // 6))
    table, inner = study.noise, slice(1, -1)
    model = OrnsteinUhlenbeck(table.rms, table.correlation_time, study.circuit.field_cutoff)
    return frequency[inner], density[inner], model.psd(frequency[inner])
