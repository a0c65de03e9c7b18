"""A diagnosis in words and tables, for the terminal and for the report."""

import math
from collections import Counter

import numpy as np
from scipy import special

from beam.lattice.names import listing
from ripplebeam.analyses.diagnose.stored import (
    COMMON_PICKUP,
    KICK,
    MOST_VOLTS,
    NONE,
    PICKUP,
    RF,
    TWO,
    DiagnosedLine,
    RankedSupply,
)
from ripplebeam.analyses.spill.words import with_error
from ripplebeam.files.storage import StoredArrays
from ripplebeam.terminal.console import filled_columns, indented
from ripplebeam.units import listed, percent, ppm, show

Rows = list[tuple[str, ...]]

_IN_TERMINAL = 8  # rows of a table
_NAMED = 4  # candidates in a sentence
_FAINT = 0.05  # a second source's share, under which the answer names only the first


def answer(stored: StoredArrays, lines: list[DiagnosedLine]) -> list[str]:
    """The paragraphs that the terminal shows."""
    paragraphs = [headline(stored, lines), duty_factor(stored)]
    if not lines:
        return paragraphs
    paragraphs.append(" ".join(caveats(lines[0])))
    if tied := tied_first(lines[0]):
        paragraphs += [indented(candidate_rows(tied)), deciding(lines[0])]
    if len(lines) > 1 or (lines[0].sources and not tied):
        rest = f"The report has {len(lines) - _IN_TERMINAL} more." * (len(lines) > _IN_TERMINAL)
        paragraphs += [indented(line_rows(lines[:_IN_TERMINAL])), rest]
    return [*paragraphs, assumptions(stored, lines)]


def tied_first(line: DiagnosedLine) -> list[RankedSupply]:
    """The first few candidates that fit, if the data cannot tell which is a main source."""
    groups = [group for group in line.sources if len(group) > 1 and not _is_faint(group)]
    return by_family([x for group in groups for x in group])[:_IN_TERMINAL]


def _is_faint(group: list[RankedSupply]) -> bool:
    return group[0].source == 2 and group[0].share < _FAINT


def headline(stored: StoredArrays, lines: list[DiagnosedLine]) -> str:
    if not lines:
        return _no_line(stored)
    line = lines[0]
    which = "The one line" if len(lines) == 1 else f"The strongest of {len(lines)} lines"
    opening = f"{which} is at {hertz(line.frequency)}, with a peak of {size(line)}"
    if np.isfinite(ratio := line.ratios[line.clearest]):
        opening += f": {show(ratio, digits=2)} times what the study's own ripple gives"
    return f"{opening}. {finding(line)}"


def finding(line: DiagnosedLine) -> str:
    """What makes one line."""
    if not line.verdict:
        return "The study has no [spill] table, so it cannot tell which ripple would make that."
    if line.verdict == NONE:
        return _no_fit(line)
    group, *others = line.sources
    if others and not _is_faint(others[0]):
        parts = (f"{_named(x)}, with a peak ΔI/I of {current(x[0])}" for x in line.sources)
        verb = "may make" if any(x[0].by_offset for x in line.sources) else "make"
        return f"Two sources {verb} it: {'; and '.join(parts)}."
    best, ripple = group[0].label, f"a peak ΔI/I of {current(group[0])}"
    if len(group) == 1:
        volts = f", or {_volts(group[0])}" if group[0].volts > 0 else ""
        subject, verb = "Nearly all of it" if others else "It", "comes"
        verb = "may come" if group[0].by_offset and not group[0].is_single else verb
        return f"{subject} {verb} from {best}, with {ripple}{volts}."
    if line.has_pattern:
        return (
            f"The data cannot separate {_named(group, 'and')}. The likeliest is {best}, with "
            f"{ripple}."
        )
    return (
        f"One signal cannot identify its source: any of {len(group):,} candidates can make it. "
        f"From {best}, it would take {ripple}."
    )


def deciding(line: DiagnosedLine) -> str:
    """The measurement that would tell tied candidates apart, if there are any."""
    if not (tied := [group for group in line.sources if len(group) > 1]):
        return ""
    sentences = []
    for group in tied:
        if decision := line.decisions.get(group[0].source):
            kind, verb = decision.kind, "decide" if decision.parts_all else "narrow it down"
            peaks = listed(
                [f"{in_unit(peak, kind)} from {x.label}" for x, peak in decision.peaks[:_NAMED]]
            )
            if kind.startswith("Q"):
                sentences.append(f"The same line in {kind} would {verb}: it would be {peaks}.")
            else:
                sentences.append(f"Its pattern in {kind} at all the ring's monitors would {verb}.")
                sizes = [peak for _, peak in decision.peaks[:_NAMED]]
                sentences += [f"Its rms would be {peaks}."] * bool(max(sizes) > 1.5 * min(sizes))
    start = "Or measure" if sentences else "No other signal of the beam would decide. Measure"
    sentences.append(
        f"{start} the candidates' own current or volts at {hertz(line.frequency)}: the source has "
        "the ripple that is listed for it."
    )
    if len(tied) < len(line.sources):
        sentences.insert(0, f"One of the two sources is in doubt: {_named(tied[0])}.")
    return " ".join(sentences)


def verdict(line: DiagnosedLine) -> str:
    if any(len(group) > 1 for group in line.sources):
        return "ambiguous" if len(line.sources) == 1 else TWO
    return line.verdict or "no model"


def assumptions(stored: StoredArrays, lines: list[DiagnosedLine]) -> str:
    if not any(line.verdict for line in lines):
        return ""
    errors, parts = stored["errors"], []
    if {"x", "y"} & {*stored["kinds"]}:
        parts.append(f"the monitors' gains are off by {percent(errors['gain'])} rms")
    parts.append(f"the optics {'' if parts else 'are off '}by {percent(errors['optics'])} rms")
    text = f"The errors are standard errors, and assume that {listed(parts)}."
    if len(stored["signals"]["kind"]) > len(stored["kinds"]):
        text = f"A line's peak is the rms over the monitors. {text}"
    if stored["spill"]:
        text += " They include the doubt in the spill's response, which is theory's estimate."
    if any(x.by_offset for line in lines for x in line.candidates if x.fits):
        text += (
            " A size with ≈ moves the beam only through its offset in the magnets, which is "
            f"assumed to be {show(stored['offset'], 'm')} rms (budget.magnet_offset). "
            "Its phase may be the opposite."
        )
    return text


def line_rows(lines: list[DiagnosedLine]) -> list[list[str]]:
    """With a header. A line with two sources has two rows."""
    rows: Rows = [("Frequency", "Peak", "Source", "ΔI/I", "Volts", "Phase", "Explains")]
    for line in lines:
        first = hertz(line.frequency), size(line)
        for group in line.sources:
            others = f" or {len(group) - 1:,} more" if len(group) > 1 else ""
            rows.append((*first, group[0].label + others, *_sizes(group[0], line)))
            first = "", ""
        if not line.sources:
            rows.append((*first, _short_cause(line), "", "", "", ""))
    return filled_columns(rows)


def candidate_rows(
    ranked: list[RankedSupply], line: DiagnosedLine | None = None
) -> list[list[str]]:
    """With a header. With their `line`, it has each one's share and chance too."""
    header = "Candidate", "ΔI/I", "Volts", "Phase", "Explains", "Chance", "Source"
    rows: Rows = [header if line else header[:4]]
    for x in ranked:
        chance = _chance(x.probability) if x.fits else "unlikely"
        chance = chance if line and line.has_pattern else ""
        source = str(x.source) if line and line.verdict == TWO else ""
        rows.append((x.label, *_sizes(x, line), chance, source)[: len(rows[0])])
    return filled_columns(rows)


def by_family(ranked: list[RankedSupply]) -> list[RankedSupply]:
    """In their order, but where they are many, with the best of each family first."""
    seen, places = Counter[tuple[str, str]](), []
    for x in ranked:
        places.append(seen[x.family, x.mode] if len(ranked) > _IN_TERMINAL else 0)
        seen[x.family, x.mode] += 1
    return [ranked[k] for k in np.argsort(places, stable=True)]


def hertz(frequency: float) -> str:
    return show(frequency, "Hz", 4 + (frequency > 1e4))


def in_unit(value: float, kind: str) -> str:
    """A position, a tune or a spill's modulation."""
    if value < 1e-12:
        return "nothing"
    if kind.startswith("Q"):
        return show(value, digits=2)
    return percent(value) if kind == "spill" else show(value, "m")


def size(line: DiagnosedLine) -> str:
    return _where(line.peaks[line.clearest], line.kind)


def _where(peak: float, kind: str) -> str:
    return f"{in_unit(peak, kind)} {'of the spill' if kind == 'spill' else f'in {kind}'}"


def current(ranked: RankedSupply) -> str:
    if ranked.by_offset:
        return f"≈ {ppm(float(f'{ranked.current:.1e}'))}"
    return f"{_plus_minus(1e6 * ranked.current, 1e6 * ranked.error)} ppm"


def _plus_minus(value: float, error: float) -> str:
    """With the digits that two of the error support."""
    digits = (
        2 + math.floor(math.log10(value)) - math.floor(math.log10(error)) if value * error else 2
    )
    return f"{show(value, digits=min(max(digits, 1), 4))} ± {show(error, digits=2)}"


def _volts(ranked: RankedSupply) -> str:
    if not ranked.volts > 0:
        return ""
    if ranked.by_offset:
        return f"≈ {show(ranked.volts, 'V', 2)}"
    exponent = int(np.clip(math.floor(math.log10(ranked.volts) / 3), -2, 1))
    value, error = (x / 1e3**exponent for x in (ranked.volts, ranked.volts_error))
    return f"{_plus_minus(value, error)} {('µ', 'm', '', 'k')[exponent + 2]}V"


def _sizes(ranked: RankedSupply, line: DiagnosedLine | None) -> tuple[str, ...]:
    phase = ""
    if ranked.phase_error < 1:  # which a phase that is not known is not
        angle, error = (round(math.degrees(x)) for x in (ranked.phase, ranked.phase_error))
        phase = f"{angle} ± {max(error, 1)}°".replace("-", "−")
    share = _share(ranked.share) if line and line.has_pattern else ""
    return current(ranked), _volts(ranked), phase, share


def _share(share: float) -> str:
    return f"{100 * share:.{int(not 0.01 < share < 0.9)}f} %"


def _chance(probability: float) -> str:
    if not 0.005 < probability < 0.995:
        return "over 99 %" if probability > 0.5 else "under 1 %"
    return f"{100 * probability:.0f} %"


def _named(group: list[RankedSupply], word: str = "or") -> str:
    names = [x.label for x in group[:_NAMED]]
    names += [f"{len(group) - _NAMED:,} more"] * (len(group) > _NAMED)
    joint = "; " if any("," in name for name in names) else ", "
    return f" {word} ".join(filter(None, (joint.join(names[:-1]), names[-1])))


def _short_cause(line: DiagnosedLine) -> str:
    if not line.verdict:
        return ""
    causes = {
        KICK: f"a kick after {''.join(line.between[:1])[:-2]}",
        RF: "the RF",
        COMMON_PICKUP: "pickup in all monitors",
        PICKUP: f"only {listing(line.left_out, 2)}",
    }
    return ": ".join(filter(None, (NONE, causes.get(line.cause))))


def _no_fit(line: DiagnosedLine) -> str:
    nearest, names = line.nearest, [name[:-2] for name in line.between]
    if line.cause == PICKUP:
        return (
            f"No supply fits: only {listing(line.left_out)} shows it, while a supply moves the "
            "beam all round the ring. Look for a vibration or electrical pickup in that monitor."
        )
    causes = {
        KICK: f"A kick in {''.join(line.between[:1])[-1:]} between {' and '.join(names)} explains "
        f"{_share(line.share)}: look there for a magnet that the study does not wire, a faulty "
        "magnet of a string, a stray field, or a quadrupole that vibrates.",
        RF: f"A modulation of the RF explains {_share(line.share)}: it follows the dispersion.",
        COMMON_PICKUP: "It is the same in all monitors, as pickup in their electronics would be.",
    }
    otherwise = (
        "It may come from three or more sources, from vibration, or from the monitors. Or the "
        "gains or the optics are further off than is assumed: see --gain-error and --optics-error."
    )
    if not nearest:
        otherwise = "None of those that the study wires can make so much of it."
    text = f"No supply fits. {causes.get(line.cause, otherwise)}"
    if nearest and nearest.share > 0.5:
        text += f" The nearest supply, {nearest.label}, explains {_share(nearest.share)}."
    return text


def caveats(line: DiagnosedLine) -> list[str]:
    caveats, count = [], np.isfinite(line.amplitude).sum()
    if count == 1 and [*map(len, line.sources)] == [1]:
        caveats.append("One signal cannot confirm that, but no other supply of the study makes it.")
    if line.sources and count * line.misfit > special.gammainccinv(count, 1e-3):
        caveats.append(
            "The fit is poorer than the assumed errors allow, so its errors are widened. A further "
            "source may be there."
        )
    if line.left_out and line.cause != PICKUP:
        caveats.append(
            f"Left out, for disagreeing with the rest: {listing(line.left_out)}. Such a monitor "
            "may be dead, reversed or disturbed."
        )
    if any(x[0].by_offset and not x[0].is_single for x in line.sources):
        caveats.append(
            "A string's unknown offsets can mimic many patterns, such as that of vibrating "
            "magnets. Confirm it at the supply, and see that the study has the ring's tunes."
        )
    if (volts := max((x[0].volts for x in line.sources), default=0)) > MOST_VOLTS:
        caveats.append(
            f"It would take {show(volts, 'V', 2)}, which is no supply's ripple. Look for a cause "
            "that the study lacks, or check its circuit at this frequency."
        )
    if line.resonance:
        caveats.append(
            f"The line is at the frequency of the {line.resonance}. It may be a free one, which "
            "needs no supply, and any size is uncertain."
        )
    if line.frequency != line.seen_at:
        caveats.append(f"Sampling by turns folds it to {hertz(line.seen_at)}.")
    if not line.is_steady:
        caveats.append("Its frequency or its size varies, so its mean power is used.")
    return caveats


def _no_line(stored: StoredArrays) -> str:
    spectrum = stored["spectrum"]
    if not len(frequency := spectrum["frequency"]):
        return "The table has no line above zero."
    limits = listed(
        [
            _where(float(np.median(level)), kind)
            for kind, level in zip(stored["kinds"], spectrum["threshold"], strict=True)
        ]
    )
    return (
        f"No line stands out of the noise from {show(frequency[0], 'Hz')} to "
        f"{show(frequency[-1], 'Hz')}. Over most of that range, a peak of {limits} would have."
    )


def duty_factor(stored: StoredArrays) -> str:
    if not (spill := stored["spill"]) or spill["duty_factor"] is None:
        return ""
    removed = ", with the counting noise removed" if spill["particles"] else ""
    return (
        f"The duty factor is {with_error(spill['duty_factor'], spill['duty_factor_error'])} in "
        f"bins of {show(spill['bin'], 's')}{removed}."
    )
