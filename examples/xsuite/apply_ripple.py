"""Applies the exported ripple of examples/own_ring in Xsuite. Needs xsuite and the extra madx.

python examples/xsuite/apply_ripple.py
"""

import csv
import tempfile
from pathlib import Path

import numpy as np
import xtrack as xt
from cpymad.madx import Madx

import ripplebeam

RING = Path(__file__).parents[1] / "own_ring"


def read_table(path: Path) -> tuple[list[str], np.ndarray]:
    """The magnets' names, and their ΔB/B (turns, magnets)."""
    with path.open(encoding="utf-8") as file:
        return next(csv.reader(file))[2:], np.loadtxt(file, delimiter=",", ndmin=2)[:, 2:]


def magnet(line: xt.Line, name: str) -> xt.BeamElement:
    """Our "qf[2]" is the second element that MAD-X calls qf. Xsuite adds a colon and a number."""
    stem, _, number = name.rstrip("]").partition("[")
    alike = [x for x in line.element_names if x.partition(":")[0] == stem]
    return line.get(alike[int(number or 1) - 1])


def track(line: xt.Line, particles: xt.Particles, path: Path) -> np.ndarray:
    """x of the first particle after each turn."""
    names, ripple = read_table(path)
    magnets, found = [magnet(line, name) for name in names], []
    # A bend keeps its curvature h, which is the orbit's: only its field k0 ripples.
    keys = ["k1" if isinstance(x, xt.Quadrupole) else "k0" for x in magnets]
    nominal = [x.k1 if key == "k1" else x.h for x, key in zip(magnets, keys, strict=True)]
    for row in ripple:
        for one, key, strength in zip(magnets, keys, nominal * (1 + row), strict=True):
            setattr(one, key, strength)
        line.track(particles)
        found.append(particles.x[0])
    return np.array(found)


def xsuite_line() -> xt.Line:
    with Madx(stdout=False) as madx:
        madx.call(str(RING / "ring.madx"))
        madx.twiss()  # gives the cavity its frequency
        line, beam = xt.Line.from_madx_sequence(madx.sequence.ring), madx.sequence.ring.beam
        line.particle_ref = xt.Particles(p0c=1e9 * beam.pc, mass0=1e9 * beam.mass)
    return line


# The ring as its file has it: Xsuite knows nothing of the study's matching and errors.
AS_WRITTEN = {"lattice.match": {"qx": "none", "qy": "none", "dqx": "none", "dqy": "none"}}
AS_WRITTEN |= {"lattice.errors": [], "tracking.turns": 200}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "strengths.csv")
        print(ripplebeam.export(RING / "study.toml", AS_WRITTEN, out=table))  # `ripplebeam export`
        line = xsuite_line()
        x = track(line, line.build_particles(x=0), table)
    print(f"In Xsuite, a particle that starts on the axis swings by {1e6 * x.std():.3g} µm rms.")
