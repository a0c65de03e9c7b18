"""Tones for the SPS's measured 50 Hz line, beside what its real compensation achieved.

    python -m validation.spill.sps_tones DATA

The tones are computed from the first half of the record with no compensation. One particle is then
tracked through the second half, which they have not seen, and through the record with compensation.
"""

import math
import sys
from typing import Any

import numpy as np

import ripplebeam
from examples.sps.measured_ripple import INTERVAL, STRENGTHS, ripple_file, sps_study
from ripplebeam.study.model import Study
from ripplebeam.units import degrees, percent, ppm, show
from validation.spill.one_particle import tracked_lines
from validation.spill.pimms import data_parser

MAINS, HALF, TURNS = 50.0, 1.24, 53_000  # Hz, s and turns: a half has whole periods of the mains


def half(study: Study, number: int, settings: dict[str, Any] | None = None) -> Study:
    stretch = {"stretch": f"{number * HALF} s..{(number + 1) * HALF} s"}
    replay = [entry.model_dump(exclude_none=True) | stretch for entry in study.replay]
    return study.with_values({"replay": replay} | (settings or {}))


def main() -> int:
    data = data_parser(__doc__).parse_args().data
    folders = str(data / "lattices" / "sps"), str(data / "ripple" / "sps")
    plain = {"tracking.turns": TURNS, "cases": ["ripple"]}
    bare, real = (sps_study(*folders, compensated, plain) for compensated in (False, True))
    found = ripplebeam.tones(half(bare, 0), lines=MAINS, families=["QF", "QD"])
    (line,), missed = found.summary["lines"], False

    print("| Tone | ΔI/I | Phase | Off the record's own line, reversed |\n" + "|---" * 4 + "|")
    for tone, (knob, strength) in zip(line["tones"], STRENGTHS.items(), strict=True):
        ripple = np.load(ripple_file(folders[1], knob, False))[: round(HALF / INTERVAL)] / strength
        own = 2 * np.fft.rfft(ripple)[round(MAINS * HALF)] / len(ripple)
        off = abs(tone["current"] * np.exp(1j * math.radians(tone["current_phase_deg"])) / own + 1)
        missed |= off > line["amplitude_tolerance"]
        size, phase = ppm(tone["current"]), degrees(tone["current_phase_deg"])
        print(f"| {tone['family']} | {size} | {phase} | {percent(off)} |")
    tolerance = percent(line["amplitude_tolerance"]), degrees(line["phase_tolerance_deg"])
    print("\nTolerance: ± {}, ± {}\n".format(*tolerance))

    cases = {
        "No compensation": half(bare, 1),
        "Tones from the first half": half(bare, 1, found.settings),
        "The real compensation": half(real, 1),
    }
    tracked = {name: tracked_lines(study, MAINS) for name, study in cases.items()}
    print("| Peak at 50 Hz | Qx | Left | Qy | Left |\n" + "|---" * 5 + "|")
    for name, peaks in tracked.items():
        left = {x: peaks[x] / tracked["No compensation"][x] for x in ("Qx", "Qy")}
        cells = (f"{show(peaks[x])} | {percent(share)}" for x, share in left.items())
        print(f"| {name} | {' | '.join(cells)} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
