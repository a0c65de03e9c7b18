"""`diagnose` on synthetic spills that Xsuite tracks through PIMMS, each with one line in QF1.

python -m validation.diagnose.spills DATA [--trials N]
"""

import tempfile
from pathlib import Path

import numpy as np

import ripplebeam
from ripplebeam.analyses.spill.modulation import SpillModulation
from validation.spill.pimms import data_parser, pimms
from validation.spill.xsuite_ring import XsuitePimms

DEPTH = 0.65  # of the modulation, by a slow line's formula
LOWEST, HIGHEST = 900.0, 2500.0  # Hz: a few periods in the spill, and where its response falls
BIN = 20e-6  # s


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--trials", type=int, default=16)
    arguments = parser.parse_args()
    study = pimms(arguments.data, {"tracking.turns": 100})
    peer, machine = XsuitePimms(study, "thin"), ripplebeam.machine(study)
    setting, first = SpillModulation.of(machine).spill.setting, study.lattice.match.qx
    rate, slope = (study.spill.end_tune - first) / study.spill.duration, peer.tune_slope(first)
    print(
        "| Line (Hz) | True ΔI/I (ppm) | Found / true | 95 % interval | Phase (°) | From counts |"
    )
    print("|---" * 6 + "|")
    for seed, frequency in enumerate(np.geomspace(LOWEST, HIGHEST, arguments.trials)):
        true = DEPTH * rate / (2 * np.pi * frequency * slope)
        times = peer.spill(setting.beam(seed).coordinates, frequency, true).time
        times = times[np.isfinite(times)]
        counts, edges = np.histogram(times, np.arange(0, times.max() + BIN, BIN))
        arrived, counted = (
            in_quadrupoles(machine, columns, frequency)
            for columns in ({"arrival time (s)": times}, {"time (s)": edges[:-1], "counts": counts})
        )
        cells = ["not found", "", ""]
        if arrived:
            low, high = np.divide(arrived["current_interval"], true)
            phase = f"{arrived['phase_deg']:.0f} ± {arrived['phase_error_deg']:.0f}"
            cells = [f"{arrived['current'] / true:.2f}", f"{low:.2f} to {high:.2f}", phase]
        cells.append(f"{counted['current'] / true:.2f}" if counted else "not found")
        print(f"| {frequency:.0f} | {1e6 * true:.0f} | {' | '.join(cells)} |", flush=True)


def in_quadrupoles(
    machine: ripplebeam.Machine, columns: dict[str, np.ndarray], frequency: float
) -> dict | None:
    """QF1's candidate, if the strongest line is the true one and lists it."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder) / "synthetic.npz", **columns)
        lines = ripplebeam.diagnose(machine, path).lines
    if not lines or abs(lines[0]["frequency_hz"] / frequency - 1) > 0.1:
        return None
    return next((x for x in lines[0]["candidates"] if x["fits"] and x["magnets"] == ["qf1"]), None)


if __name__ == "__main__":
    main()
