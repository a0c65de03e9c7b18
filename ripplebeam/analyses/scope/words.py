"""What a capture showed, in sentences for the terminal and the report alike."""

import math
from collections.abc import Mapping

import numpy as np

from ripplebeam.analyses.scope.capture import interval_text
from ripplebeam.files.storage import StoredArrays
from ripplebeam.terminal.console import indented, wrapped
from ripplebeam.units import percent, show


def ripple_unit(signal: StoredArrays) -> str:
    return signal["unit"] if signal["lowest"] is None else ""


def extent_sentence(stored: StoredArrays) -> str:
    duration = show(stored["samples"] * stored["interval"], "s")
    return (
        f"{stored['samples']:,} samples, one every {show(stored['interval'], 's', 6)}: {duration}."
    )


def analysed_signals(stored: StoredArrays) -> list[tuple[str, StoredArrays]]:
    """The channels and the modes, without the channels that only hold a programme."""
    signals = (*stored["channels"].items(), *stored["modes"].items())
    return [(name, x) for name, x in signals if not x.get("programme", {}).get("is_reference")]


def _programme_sentences(signal: StoredArrays) -> list[str]:
    if not (programme := signal.get("programme")):
        return []
    unit, sentences = signal["unit"], []
    span = f"from {show(programme['min'], unit, 4)} to {show(programme['max'], unit, 4)}"
    if programme["channel"]:
        level = f"at {show(programme['max'], unit, 4)}"
        steady = show(programme["min"], unit, 4) == show(programme["max"], unit, 4)
        sentences.append(
            f"The programme follows {programme['channel']}, {level if steady else span}."
        )
    elif programme["pieces"]:
        parts = "one ramp" if programme["pieces"] == 1 else f"{programme['pieces']} pieces"
        sentences.append(f"The programme runs {span}, in {parts}.")
    if drift := programme["drift"]:
        ppm = float(f"{1e6 * drift / (signal['lowest'] or 1):.3g}")
        share = f" ({ppm:,g} ppm)" if signal["lowest"] else ""
        sentences.append(
            f"A drift of {show(drift, unit)}{share} over the capture is removed with the programme."
        )
    return sentences


def signal_sentences(name: str, signal: StoredArrays) -> list[str]:
    if signal.get("programme", {}).get("is_reference"):
        return [f"{name} is taken for a programme, and is not analysed."]
    unit = ripple_unit(signal)
    subject = "the ripple" if signal["lowest"] is None else "ΔI/I"
    sentences = [
        f"{name}: {show(signal['peak_to_peak'], signal['unit'], 4)} peak to peak. Without the "
        f"programme, {subject} is {show(signal['ripple_rms'], unit)} rms.",
        *_programme_sentences(signal),
    ]
    frequency, amplitude = signal["lines"]["frequency"], signal["lines"]["amplitude"]
    if len(frequency):
        listed = ", ".join(
            f"{show(amplitude[k] / (signal['lowest'] or 1), unit, 2)} at {show(frequency[k], 'Hz')}"
            for k in np.argsort(-np.asarray(amplitude))[:3]
        )
        more = f", and {len(frequency) - 3} more" if len(frequency) > 3 else ""
        sentences.append(f"Lines, peak: {listed}{more}.")
    return sentences + _noise_sentences(signal)


def _resolved_noise(signal: StoredArrays) -> StoredArrays | None:
    rms = (noise := signal["noise"]) and noise["rms"]
    return noise if rms and rms["low"] and math.isfinite(rms["high"]) else None


def _noise_sentences(signal: StoredArrays) -> list[str]:
    if not (noise := _resolved_noise(signal)):
        return []
    rms, tau, unit = noise["rms"], noise["correlation_time"], ripple_unit(signal)
    return [
        f"Noise: {show(rms['value'], unit)} rms ({interval_text(rms, unit)}), correlation "
        f"time {show(tau['value'], 's')} ({interval_text(tau, 's')}), at 95 %."
    ]


def overview(signals: Mapping[str, StoredArrays]) -> tuple[list[list[str]], str]:
    """A table with its header, and its caption."""
    rows = [["Signal", "Ripple, rms", "Strongest line, peak", "Correlated noise, rms"]]
    for name, signal in signals.items():
        unit, lines = ripple_unit(signal), signal["lines"]
        row = [name, show(signal["ripple_rms"], unit), "none", "not resolved"]
        if len(lines["frequency"]):
            k = np.argmax(lines["amplitude"])
            peak = show(lines["amplitude"][k] / (signal["lowest"] or 1), unit, 2)
            row[2] = f"{peak} at {show(lines['frequency'][k], 'Hz')}"
        if noise := _resolved_noise(signal):
            row[3] = show(noise["rms"]["value"], unit)
        rows.append(row)
    relative = any(signal["lowest"] is not None for signal in signals.values())
    return rows, "The programme is taken out." + " A current's figures are ΔI/I." * relative


def signal_doubts(signal: StoredArrays) -> list[str]:
    return [*signal["doubts"].values(), *map(str, signal["notes"])]


def lead_sentences(leads: StoredArrays) -> tuple[str, list[str]]:
    """The comparison of the leads, and its caveats."""
    text = f"With {leads['plus']} as V₊G and {leads['minus']} as V₋G, "
    if math.isnan(leads["ratio"]):
        return text + "there is nothing to compare: a lead is constant.", []
    text += f"the amplitude mismatch is {percent(leads['mismatch'], 3)}"
    if leads["lag"] is None:
        return f"{text}.", ["The two leads are not alike at any lag, so they give no study keys."]
    caveats = []
    if leads["in_phase"]:
        caveats.append(
            "V₋G moves with V₊G, not against it, so there are no study keys. If its probe is "
            f'inverted, add --scale "{leads["minus"]}=-1".'
        )
    if leads["period"]:
        caveats.append(
            f"The waveform repeats every {show(leads['period'], 's')}, so the lag is known only "
            "to within a multiple of that."
        )
        if abs(leads["lag"] / leads["period"] - 0.5) < 0.05:
            caveats.append(
                "The lag is about half of that, as an inverted probe would also give. Check that "
                "these channels are the two leads, and their polarity."
            )
    return f"{text} and the lag is {show(leads['lag'], 's')}.", caveats


def capture_lines(stored: StoredArrays) -> list[str]:
    """The answer first: the leads' comparison, or else the ripple of the first signal."""
    lines, analysed = [], dict(analysed_signals(stored))
    if stored["leads"]:
        sentence, caveats = lead_sentences(stored["leads"])
        rows, caption = overview(analysed)
        lines += wrapped("\n\n".join([" ".join([sentence, *caveats]), indented(rows), caption]))
    doubted: dict[str, list[str]] = {}
    for name, signal in (analysed | stored["channels"]).items():
        if stored["leads"] and name in analysed:  # only what the table does not hold
            rest = _programme_sentences(signal) + _noise_sentences(signal)
            lines += [f"{name}: {text}" for text in rest]
        else:
            first, *rest = signal_sentences(name, signal)
            lines += [first, *(f"  {text}" for text in rest)]
        for text in signal_doubts(signal):
            doubted.setdefault(text, []).append(name)
    lines += [f"{', '.join(names)}: {text}" for text, names in doubted.items()]
    return [*lines, extent_sentence(stored), *(f"Note: {note}" for note in stored["notes"])]
