"""Write the tutorial's monitor file, from MAD-X's orbits and Ohm's law.

python -m validation.diagnose.sample
"""

import numpy as np

from validation.diagnose.rings import EXAMPLE, MadxRing

RATE, SAMPLES, NOISE, GAIN = 2500.0, 500, 1e-6, 0.05
DEAD, SHAKEN = "BPM9", "BPM17 y"
HEADER = """\
# Synthetic, and no measurement: validation/diagnose/sample.py made it from MAD-X's orbits.
# BB has 2.5 V at 300 Hz, and BA 0.1 V. Both have 1 V at 600 Hz. cv[7] has 400 ppm at 50 Hz.
# BPM17 vibrates at 147 Hz, and BPM9 is dead. The gains are 5 % off, and the beta functions 3 %.
"""


def in_bends(frequency: float, volts: float) -> complex:
    """The ΔI/I of twelve bends in series."""
    return volts / (12 * (10e-3 + 2j * np.pi * frequency * 5e-3)) / 1e3


def main() -> None:
    rng, ring = np.random.default_rng(0), MadxRing()
    labels, (ba, bb, corrector), _ = ring.draw(rng, ["BA", "BB", "cv[7]"])
    ring.close()
    lines = {
        50.02: 400e-6 * corrector,
        147.3: 3e-6 * np.equal(labels, SHAKEN),
        300.12: in_bends(300.12, 0.1) * ba + in_bends(300.12, 2.5) * bb,
        600.24: in_bends(600.24, 1.0) * (ba + bb),
    }
    time = np.arange(SAMPLES) / RATE
    values = sum(np.outer(np.exp(2j * np.pi * f * time), x).real for f, x in lines.items())
    values *= 1 + GAIN * rng.normal(size=len(labels))
    values += NOISE * rng.normal(size=values.shape) + 30e-6 * rng.normal(size=len(labels))
    values[:, np.char.startswith(labels, f"{DEAD} ")] = 0
    with (EXAMPLE / "monitors.csv").open("w", encoding="utf-8") as file:
        file.write(HEADER + ",".join(["time (ms)", *(f"{x} (um)" for x in labels)]) + "\n")
        np.savetxt(file, np.column_stack([1e3 * time, 1e6 * values]), "%.1f", ",")


if __name__ == "__main__":
    main()
