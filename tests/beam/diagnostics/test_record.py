"""The per-turn diagnostics against their definitions, worked out on the particles."""

import math

import numpy as np
import pytest

from beam import Tracker, twiss
from tests.beam.cells import fodo

OPTICS = twiss(fodo())


def white(count=4001):
    """Six coordinates whose covariance is exactly the unit matrix."""
    normal = np.random.default_rng(4).normal(size=(6, count))
    normal -= normal.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(np.cov(normal, bias=True)), normal)


def matched(offset=0.0):
    normal = white() * np.sqrt([[3e-6], [3e-6], [1e-6], [1e-6], [0.25], [4e-6]])
    normal[0] += offset
    beam = np.vstack([OPTICS.normal_form @ normal[:4], normal[4:]])
    beam[:2] += np.outer([OPTICS.dx[0], OPTICS.dpx[0]], beam[5])
    return beam


def diagnostics(beam):
    columns = Tracker(fodo(), beam, precision="double").record.columns()
    return {name: values[0] for name, values in columns.items()}


def test_emittances_leave_out_dispersion_and_offset_but_actions_count_the_offset():
    found, reference = diagnostics(matched(offset=2e-3)), fodo().reference
    expected = {
        "emittance_x": 3e-6,
        "emittance_y": 1e-6,
        "emittance_z": 1e-3,
        "normalised_emittance_x": 3e-6 * reference.beta * reference.gamma,
        "emittance_xy": 3e-12,
        "emittance_xz": 3e-9,
        "centroid_action_x": 2e-6,
        "action_x": 5e-6,
        "action_y": 1e-6,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_rolled_beam_keeps_its_eigen_emittances_and_shows_coupling():
    cos, sin = math.cos(0.4), math.sin(0.4)
    beam = matched()
    beam[:4] = np.kron([[cos, sin], [-sin, cos]], np.eye(2)) @ beam[:4]
    found = diagnostics(beam)
    expected = {
        "eigen_emittance_1": 3e-6,
        "eigen_emittance_2": 1e-6,
        "coupling_xy": (found["emittance_x"] * found["emittance_y"]) ** 2 - 9e-24,
        "xy": np.mean(beam[0] * beam[2]),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)
    assert found["coupling_xy"] > 1e-24


def test_moments_and_halo_radii_are_those_of_the_particles():
    beam = matched(offset=1e-3)
    found, (x, px, y, py, z, _) = diagnostics(beam), beam
    betx, bety = OPTICS.betx[0], OPTICS.bety[0]
    expected = {
        "mean_x": x.mean(),
        "sigma_x": x.std(),
        "sigma_z": z.std(),
        "halo_2": np.hypot(x, y).max(),
        "halo_4": np.sqrt(x * x / betx + betx * px * px + y * y / bety + bety * py * py).max(),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=0)
