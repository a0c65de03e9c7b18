"""Synthetic measurements of the example's ring, from MAD-X."""

import numpy as np
import pytest

import ripplebeam
from validation.diagnose.orbits import CASES, machine_for
from validation.diagnose.rings import MadxRing


@pytest.fixture(scope="session")
def ring():
    yield (ring := MadxRing())
    ring.close()


@pytest.fixture(scope="session")
def machine():
    return machine_for(CASES["weak"], None)


@pytest.fixture(scope="session")
def orbits(ring):
    """At all monitors, in m for a unit of ΔI/I, with β functions that are 3 % off."""
    supplies = ["BA", "BB", "ch[3]", "cv[2]", "cv[7]", "stray"]
    return dict(zip(supplies, ring.draw(np.random.default_rng(1), supplies).orbits, strict=True))


@pytest.fixture
def diagnosed(machine, tmp_path):
    """Writes columns by their labels as CSV, and diagnoses that file."""

    def call(columns, study=machine, **options):
        path, rows = tmp_path / "synthetic.csv", np.column_stack([*columns.values()])
        np.savetxt(path, rows, "%.9g", ",", header=",".join(columns), comments="", encoding="utf-8")
        return ripplebeam.diagnose(study, path, **options)

    return call
