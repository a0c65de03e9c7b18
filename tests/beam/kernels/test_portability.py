"""The kernels on a narrower vector unit, in a read-only installation, and after a fork."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import beam
from beam import Drift, Lattice, ParticleInCell, Quadrupole, Reference, Tracker
from beam.kernels.simd import LANES

ROOT = Path(beam.__file__).parents[1]


def tracked():
    cell = [part for k1 in (3, -3) for part in (Quadrupole(length=0.2, k1=k1), Drift(length=1))]
    start = np.random.default_rng(0).normal(size=(1001, 6)) * [1e-3, 3e-4, 1e-3, 3e-4, 0.3, 1e-3]
    ring, model = Lattice(tuple(cell), Reference(1e8)), ParticleInCell(8)
    tracker = Tracker(ring, start.T, intensity=1e9, space_charge=model, precision="double")
    tracker.track(2)
    return tracker.coordinates


@pytest.mark.skipif(LANES == 8, reason="every other test runs on narrow vectors here")
def test_narrow_vectors_give_the_same_beam(tmp_path, pytestconfig):
    variables = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    cache = getattr(pytestconfig, "cache", None)  # so that only a change compiles them again
    variables |= {"NUMBA_CACHE_DIR": str(cache.mkdir("narrow") if cache else tmp_path)}
    variables |= {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-P", __file__]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (lanes, narrow), native = json.loads(done.stdout), tracked()
    assert lanes == 8
    assert (np.abs(narrow - native).max(axis=1) < 1e-10 * native.std(axis=1)).all()


def test_an_installation_that_cannot_be_written_to_caches_in_the_users_folder(
    tmp_path, monkeypatch
):
    (tmp_path / "__pycache__").touch()  # not even root can write into a file
    module = tmp_path / "doubling.py"
    module.write_text("from beam.kernels.jit import entry\n@entry\ndef twice(x): return 2 * x\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    cold, warm = (runpy.run_path(str(module), run_name="__main__")["twice"] for _ in range(2))
    assert cold(2) == warm(2) == 4
    assert [sum(kernel.stats.cache_hits.values()) for kernel in (cold, warm)] == [0, 1]
    assert any((tmp_path / "home").rglob("*.nbc"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_forked_process_compiles_what_its_parent_only_imported(tmp_path):
    module = tmp_path / "forking.py"
    module.write_text(
        "import os\nfrom beam.kernels.jit import entry\n@entry\ndef twice(x): return 2 * x\n"
        "os.wait() if os.fork() else print(twice(2))\n"
    )
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    command = [sys.executable, module]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.stdout == "4\n", done.stderr


if __name__ == "__main__":
    print(json.dumps([LANES, tracked().tolist()]))
