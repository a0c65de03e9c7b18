"""The spill feedback, tracked in a ring of one cell: python -m validation.spill.feedback

What it leaves of a line must lie under the factor of the masks, and a line at the mask must leave
the required duty factor. No figure may depend on the number of macroparticles, and a knock-out
spill must come out flat with no programme.
"""

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ripplebeam
from ripplebeam.analyses.spill.case import SpillCase, extracted_times
from ripplebeam.analyses.spill.counting import root
from ripplebeam.analyses.spill.words import plain, with_error
from ripplebeam.units import show
from validation.spill.pimms import OwnSpill

CELL = Path(__file__).parents[2] / "tests" / "ripplebeam" / "analyses" / "spill" / "cell.toml"
LONG = {"spill.duration": 0.2, "beam.macroparticles": 4000}
KNOCK_OUT = {"spill.drive": "knock_out", "lattice.match.qx": 0.323}
BANDS = [{"tune": 0.324, "width": 0.004}, {"tune": 0.67, "width": 0.006}]
SHORT = KNOCK_OUT | {"spill.duration": 0.05, "seeds": 24, "beam.macroparticles": 2000}
# Each with its loop's bandwidth and its lines, in Hz. A bunch allows no faster loop.
DRIVES: list[tuple[str, dict[str, Any], float, tuple[float, ...]]] = [
    ("Tune sweep", {}, 200.0, (50.0, 150.0, 400.0)),
    ("The same, bunched", {"rf.voltage": 100, "beam.sigma_z": "matched"}, 35.0, (25.0, 150.0)),
    ("Knock-out", SHORT | {"beam.macroparticles": 1000}, 200.0, (150.0, 400.0)),
    ("Knock-out", SHORT, 400.0, (150.0, 400.0, 1000.0)),
]
ERRORS = 3.0
Rows = Iterator[tuple[list[str], bool]]  # each with whether it holds


def tracked(settings: dict[str, Any]) -> OwnSpill:
    return OwnSpill.of(ripplebeam.load_study(CELL, LONG | settings))


def loop(bandwidth: float = 200.0) -> dict[str, Any]:
    return {"feedback.spill": {"bandwidth": bandwidth, "delay": 5e-5}}


def line(frequency: float, volts: float) -> dict[str, Any]:
    lines = [{"frequency": frequency, "differential": volts}]
    return {"supply.lines": lines, "supply.families.S.lines": []}


def modulation(case: SpillCase, frequency: float) -> tuple[float, float]:
    """With its error. Phased to the mains, the exciter's noise averages out over the seeds."""
    if len(case.seeds) == 1:
        return root(case.arrivals[0].squared_modulation(frequency))
    phasors = [
        spill.phasor(frequency)[0] * np.exp(-2j * np.pi * frequency * seed["clock"])
        for spill, seed in zip(case.arrivals, case.seeds, strict=True)
    ]
    return float(abs(np.mean(phasors))), float(np.std(phasors) / math.sqrt(2 * len(phasors)))


def tenths(case: SpillCase) -> np.ndarray:
    """The share of the beam that leaves in each tenth of the spill, in the mean over the seeds."""
    edges = case.stored["begin"] + case.stored["duration"] * np.linspace(0, 1, 11)
    each = [np.histogram(extracted_times(x), edges)[0] / len(x["fate"]) for x in case.seeds]
    return np.asarray(np.mean(each, axis=0))


def rejection() -> Rows:
    yield ["Drive", "Bandwidth", "Line", "Left: tracked", "Best estimate", "In the mask"], True
    for name, drive, bandwidth, frequencies in DRIVES:
        for frequency in frequencies:
            volts = 0.07 * math.sqrt(frequency) if name == "Knock-out" else 0.03
            settings, at = drive | line(frequency, volts), np.array([frequency])
            closed = tracked(settings | loop(bandwidth))
            before = modulation(tracked(settings).case, frequency)
            after, theory = modulation(closed.case, frequency), closed.setting.closed_loop
            assert theory
            left, best, safe = after[0] / before[0], theory.rms(at)[0], theory.safe(at, 0)[0]
            error = math.hypot(after[1], left * before[1]) / before[0]
            cells = [name, show(bandwidth, "Hz"), show(frequency, "Hz"), with_error(left, error)]
            yield [*cells, f"{best:.2f}", f"{safe:.2f}"], left < safe + error


def at_the_mask() -> Rows:
    yield ["Line", "Mask with no feedback", "With it", "Duty factor at that mask"], True
    settings = LONG | {"spill.probes": 4, "beam.macroparticles": 6000}
    results = [
        ripplebeam.spill(CELL, settings | x, progress=False, threads=1) for x in ({}, loop())
    ]
    for frequency in 25.0, 50.0, 150.0, 400.0:
        bare, volts = (float(x.allowed(frequency, "differential_mode_v")) for x in results)
        duty = tracked(settings | loop() | line(frequency, volts) | {"seed": 9}).case.duty_factor()
        cells = [show(frequency, "Hz"), show(bare, "V"), show(volts, "V"), plain(duty)]
        yield cells, (duty.mean or 0) + ERRORS * (duty.error or 0) > 0.9


def another_ring() -> Rows:
    """Knock-out's constants come from the cell, so `medical` tests them. Both lines act at once."""
    yield ["Line", "Mask", "Modulation at that mask", "Allowed"], True
    settings = loop(100.0) | {"spill.drive": "knock_out", "lattice.match.qx": 2.325}
    settings |= {"supply.model": "listed", "noise.rms": 0, "beam.macroparticles": 2000}
    study = ripplebeam.load_study("medical", settings | {"spill.shape": "linear"})
    result = ripplebeam.spill(study, progress=False, threads=1)
    masks = {f: float(result.allowed(f, "differential_mode_v", "QF")) for f in (50.0, 350.0)}
    lines = [{"frequency": f, "differential": volts} for f, volts in masks.items()]
    driven = study.with_values({"supply.families.QF.lines": lines, "seed": 9, "seeds": 8})
    case, allowed = OwnSpill.of(driven).case, math.sqrt(2 / study.spill.duty_factor - 2)
    for frequency, volts in masks.items():
        found, error = modulation(case, frequency)
        cells = [show(frequency, "Hz"), show(volts, "V"), with_error(found, error)]
        yield [*cells, f"{allowed:.3f}"], found < allowed + error


def counting() -> Rows:
    """In bins of 1 ms, where the loop's shaping of the noise matters most."""
    yield ["Drive", "Macroparticles", "Duty factor", "If the noise were taken as Poisson's"], True
    for name, drive in {"Tune": line(150.0, 0.03), "Knock-out": KNOCK_OUT}.items():
        duties = []
        for particles in 24_000, 4000:
            case = tracked(drive | loop() | {"beam.macroparticles": particles}).case
            duties.append(duty := case.duty_factor(1e-3))
            naive = SpillCase({**case.stored, "shaping": None}).duty_factor(1e-3)
            miss = abs((duty.mean or 0) - (duties[0].mean or 0))
            allowed = ERRORS * math.hypot(duty.error or 0, duties[0].error or 0)
            yield [name, f"{particles:,}", plain(duty), plain(naive)], miss < allowed


def flatness() -> Rows:
    yield ["Exciter", "Emptiest tenth", "Fullest tenth", "Duty factor in 1 ms"], True
    steady = {"spill.shape": "linear"}
    for name, settings in {
        "Steady": steady,
        "Computed programme": {},
        "Feedback": steady | loop(),
        "Feedback, two bands": steady | loop() | {"spill.exciter.bands": BANDS},
    }.items():
        case = tracked(KNOCK_OUT | settings).case
        low, high = tenths(case).min(), tenths(case).max()
        holds = "Feedback" not in name or 0.08 < low < high < 0.12
        yield (
            [name, f"{100 * low:.1f} %", f"{100 * high:.1f} %", plain(case.duty_factor(1e-3))],
            holds,
        )


def main() -> int:
    tables = {x.__name__: x for x in (rejection, at_the_mask, another_ring, counting, flatness)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, nargs="+", default=list(tables))
    missed = False
    for name in parser.parse_args().only:
        for number, (cells, holds) in enumerate(tables[name]()):
            rule = "\n" + "|---" * len(cells) + "|"
            print(f"| {' | '.join(cells)} |" + rule * (not number) + " MISSED" * (not holds))
            missed |= not holds
        print(flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
