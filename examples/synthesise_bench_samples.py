"""Write the tutorial's sample files. They are synthesised: no instrument measured them."""

from pathlib import Path

import numpy as np

from circuits import Winding
from powersupply import OrnsteinUhlenbeck

FOLDER = Path(__file__).parent / "bench"
TITLE = "# Synthesised by examples/synthesise_bench_samples.py. Not a measurement.\n"


def write(name: str, truth: str, header: str, formats: list[str], *columns: np.ndarray) -> None:
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / name).open("w", encoding="utf-8") as file:
        file.write(f"{TITLE}# Made with {truth}.\n{header}\n")
        np.savetxt(file, np.column_stack(columns), formats, ",")
    print(f"Wrote {len(columns[0])} rows to {FOLDER / name}")


def sweep(rng: np.random.Generator) -> None:
    magnet = Winding(10.3e-3, 13e-3, 2500, ((40, 80e-3), (700, 60e-3)), capacitance=1.5e-9)
    frequency = np.geomspace(1, 2e5, 161)
    error = 1e-3 * (rng.standard_normal(161) + 1j * rng.standard_normal(161))
    z = magnet.impedance(frequency) * (1 + error)
    truth = "10.3 mH and 13 mOhm and 1.5 nF and three eddy branches and 0.1 % of noise"
    header, formats = "Frequency (Hz),|Z| (Ohm),Phase (deg)", ["%.6g", "%.5g", "%.3f"]
    write("magnet_sweep.csv", truth, header, formats, frequency, np.abs(z), np.angle(z, deg=True))


def current(rng: np.random.Generator) -> None:
    """Through a transductor of 100 A/V, into a converter with steps of 50 µV."""
    time = 1e-4 * np.arange(5000)
    programme = 534.9 - 432.2 * np.cos(2 * np.pi * 15 * time)
    noise = OrnsteinUhlenbeck(1.5e-4, 1.2e-3).sample(time, rng)[:, 0]
    lines = 0.03 * np.sin(2 * np.pi * 120 * time) + 0.02 * np.cos(2 * np.pi * 720 * time)
    volts = np.round((programme * (1 + noise) + lines) / 100 / 5e-5) * 5e-5
    truth = "noise of 1.5e-4 rms and 1.2 ms and lines of 30 mA at 120 Hz and 20 mA at 720 Hz"
    write("current.csv", truth, "Time (ms),DCCT (V)", ["%.1f", "%.5f"], 1e3 * time, volts)


def leads(rng: np.random.Generator) -> None:
    """Through probes of 100:1."""
    time = 4e-5 * np.arange(2000)

    def ripple(t: np.ndarray) -> np.ndarray:
        volts = {60: 0.02, 120: 0.04, 360: 0.02, 720: 0.06, 1440: 0.02}
        return sum(v * np.cos(2 * np.pi * f * t + f) for f, v in volts.items())

    plus, minus = ripple(time), -1.15 * ripple(time - 0.8e-3)
    plus, minus = (lead + 5e-4 * rng.standard_normal(len(time)) for lead in (plus, minus))
    truth, header = "a mismatch of 15 % and a lag of 0.8 ms", "Time (ms),V+G (V),V-G (V)"
    write("leads.csv", truth, header, ["%.2f", "%.4f", "%.4f"], 1e3 * time, plus, minus)


for seed, sample in enumerate((sweep, current, leads)):
    sample(np.random.default_rng(seed))
