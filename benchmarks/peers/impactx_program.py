"""ImpactX as a program, for a build with OpenMP such as conda-forge's.

It reads no particles, so it draws a Gaussian beam with the second moments of ours.
"""

import subprocess
import time
from pathlib import Path

import numpy as np
from scipy import constants

from benchmarks.peers.impactx_lattice import own_elements
from benchmarks.peers.work import Work


class ImpactXProgram:
    def __init__(self, work: Work, program: Path, threads: int) -> None:
        self._work, self._program, self._threads = work, program, threads

    def time(self, first: int, last: int) -> tuple[float, int]:
        """The seconds and the kicks of a stretch as long as this one, less those of the start."""
        start, more = (self._run(kicks) for kicks in (1, last - first))
        return more[0] - start[0], more[1] - start[1]

    def _run(self, kicks: int) -> tuple[float, int]:
        end = self._work.places[kicks - 1]
        parts = [(kind, values) for s, kind, values in own_elements(self._work) if s < end]
        lines = [
            *self._settings(),
            f"lattice.elements = {' '.join(f'e{k}' for k in range(len(parts)))}",
        ]
        for k, (kind, values) in enumerate(parts):
            lines += [f"e{k}.{key} = {x}" for key, x in (values | {"type": kind.lower()}).items()]
        Path("impactx.in").write_text("\n".join(lines) + "\n")
        start = time.perf_counter()
        subprocess.run([self._program, "impactx.in"], check=True, capture_output=True)
        return time.perf_counter() - start, sum(values.get("nslice", 0) for _, values in parts)

    def _settings(self) -> list[str]:
        work, reference = self._work, self._work.lattice.reference
        spreads = work.coordinates.std(axis=1) * [1, 1, 1, 1, 1 / reference.beta, reference.beta]
        beam = dict(zip(("X", "Px", "Y", "Py", "T", "Pt"), spreads, strict=True))
        values = {f"beam.lambda{name}": spread for name, spread in beam.items()} | {
            "beam.npart": np.shape(work.coordinates)[1],
            "beam.units": "static",
            "beam.kin_energy": reference.kinetic_energy / 1e6,
            "beam.charge": work.intensity * constants.e,
            "beam.particle": "proton",
            "beam.distribution": "gaussian",
            "algo.particle_shape": 1,
            "algo.space_charge": "2p5D",
            "algo.poisson_solver": "fft",
            "algo.space_charge.num_longitudinal_bins": work.bins,
            "algo.space_charge.apply_longitudinal_kick": int(work.longitudinal),
            "amr.n_cell": f"{work.grid[0]} {work.grid[1]} 1",
            "amr.blocking_factor_x": 16,
            "amr.blocking_factor_y": 16,
            "amr.blocking_factor_z": 1,
            "geometry.prob_relative": 1.1,
            "amrex.omp_threads": self._threads,
            "diag.enable": 0,
            "impactx.verbose": 0,
            "tiny_profiler.enabled": 0,
        }
        return [f"{key} = {value}" for key, value in values.items()]
