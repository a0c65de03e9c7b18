"""The kernels on a narrower vector unit, from an installation that cannot be written to."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import beam

SCRIPT = """
import json, numpy as np
from beam import Drift, Lattice, ParticleInCell, Quadrupole, Reference, Tracker
from beam.kernels.simd import LANES
from beam.kernels.turn import pic_turns

cell = [part for k1 in (3, -3) for part in (Quadrupole(length=0.2, k1=k1), Drift(length=1))]
start = np.random.default_rng(0).normal(size=(1001, 6)) * [1e-3, 3e-4, 1e-3, 3e-4, 0.3, 1e-3]
ring, model = Lattice(tuple(cell), Reference(1e8)), ParticleInCell(8)
tracker = Tracker(ring, start.T, intensity=1e9, space_charge=model, precision="double")
tracker.track(2)
hits = sum(pic_turns.stats.cache_hits.values())
print(json.dumps({"lanes": LANES, "hits": hits, "end": tracker.coordinates.tolist()}))
"""


def run(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", SCRIPT],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_narrow_vectors_give_the_same_beam_and_a_read_only_installation_caches(tmp_path):
    source = Path(beam.__file__).parent
    shutil.copytree(source, tmp_path / "beam", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "beam" / "kernels" / "__pycache__").touch()  # not even root can write into a file
    variables = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    if platform.machine() == "x86_64":
        variables |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}

    cold, warm = run(tmp_path, **variables), run(tmp_path, **variables)
    assert (cold["lanes"], cold["hits"], warm["hits"]) == (8, 0, 1)
    native, narrow = np.array(run(source.parent)["end"]), np.array(warm["end"])
    assert (np.abs(narrow - native).max(axis=1) < 1e-10 * native.std(axis=1)).all()
