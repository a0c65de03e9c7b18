"""Beams whose evolution under space charge is known. The first two are ImpactX's examples."""

import math

import numpy as np
import pytest
from scipy import constants, stats

from beam import Drift, FrozenGaussian, ParticleInCell, Quadrupole, Reference, Tracker, twiss
from beam.optics.slicing import subdivide
from ripplebeam.ring.build import build_ring
from ripplebeam.study.loading import load_study
from tests.beam.kicks import PROTON_RADIUS, open_line

N = 2**16


def uniform(dimensions):
    return stats.qmc.Sobol(dimensions, bits=52, seed=2).random(N).T


def coasting(elements, beam, reference, current, kicks):
    protons_in_a_metre = current / (constants.e * reference.speed)
    model = ParticleInCell(kicks, half_width=2.5, coasting=True)
    options = {"intensity": protons_in_a_metre, "period": 1.0, "space_charge": model}
    tracker = open_line(elements, beam, reference, **options)
    tracker.track(1)
    return tracker.record.columns()


def test_a_cold_uniform_beam_doubles_in_size():
    area, turn = uniform(2)
    beam = np.zeros((6, N))
    beam[[0, 2]] = 1e-3 * np.sqrt(area) * [np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)]
    found = coasting([Drift(length=10.612824)], beam, Reference(250e6), 0.15, 100)
    # The grid rounds the disc's edge over a cell, h = R/25: (h/R)² in the mean force.
    # The steps err by 1e-4.
    for size in found["sigma_x"], found["sigma_y"]:
        assert size[1] / size[0] == pytest.approx(2, rel=1 / 25**2 + 1e-4)


def test_matched_kv_beam_keeps_its_envelope():
    share, first, second = uniform(3)
    beta, alpha, emittance, k1 = 0.737881, 2.4685083, 1e-6, 103.125741
    beam = np.zeros((6, N))
    for row, part, turn, a in (0, share, first, alpha), (2, 1 - share, second, -alpha):
        u = 2 * np.sqrt(emittance * part) * np.exp(2j * np.pi * turn)
        beam[row : row + 2] = math.sqrt(beta) * u.real, (u.imag - a * u.real) / math.sqrt(beta)
    cell = [
        Drift(length=0.0744),
        Quadrupole(length=0.061, k1=-k1),
        Drift(length=0.1488),
        Quadrupole(length=0.061, k1=k1),
        Drift(length=0.0744),
    ]
    found, bare = (coasting(cell, beam, Reference(6.7e6), current, 100) for current in (0.5, 0))
    error = 1 / math.sqrt(N)  # of an rms size, at most
    for name in "sigma_x", "sigma_y":
        assert found[name] == pytest.approx(0.859e-3, rel=error)
        assert bare[name][1] < 0.859e-3 * (1 - 20 * error)
    for name in "emittance_x", "emittance_y":
        assert found[name][1] == pytest.approx(emittance, rel=2 * error)


@pytest.mark.parametrize("name", ["frozen", "pic"])
def test_the_centre_of_a_gaussian_has_the_textbook_tune_shift(name):
    """At a hundredth of the Booster's intensity, where the first order holds to 0.3 %."""
    ring = build_ring(load_study("booster")).lattice
    optics, fine = twiss(ring), twiss(subdivide(ring, 0.2)[0])
    emittance, line_density, kicks = 1.76e-6, 2.4e8, 407
    reference = ring.reference
    perveance = 2 * PROTON_RADIUS * line_density / (reference.beta**2 * reference.gamma**3)
    sizes = np.sqrt(emittance * np.array([fine.betx, fine.bety]))
    gradient = perveance / (sizes * sizes.sum(axis=0))
    expected = -np.trapezoid([fine.betx, fine.bety] * gradient, fine.s) / (4 * np.pi)

    normal = stats.norm.ppf(uniform(4)[:, : N // 2])
    normal = np.hstack([normal, -normal])  # so that the field is nothing at the centre
    normal[:, :8] = 0.02 * np.hstack([np.eye(4), -np.eye(4)])
    beam = np.vstack([optics.normal_form @ normal * math.sqrt(emittance), np.zeros((2, N))])
    model = ParticleInCell(kicks, coasting=True)
    if name == "frozen":
        model, beam = FrozenGaussian(kicks, emittance, emittance, 0.0, math.inf), beam[:, :8]
    tracker = Tracker(ring, beam, intensity=line_density, period=1.0, space_charge=model)
    tracker.track(1)
    turn = optics.normalise(tracker.coordinates[:, :4]) / (0.02 * math.sqrt(emittance))
    cosines = np.array([np.trace(turn[:2, :2]), np.trace(turn[2:, 2:])]) / 2
    found = 7 - np.arccos(cosines) / (2 * np.pi) - [optics.qx, optics.qy]
    # The gradient is that of the central cell, whose nodes lie h/2 = 0.08 σ out: low by h²/8. The
    # 260 particles in a cell are renewed some 25 times a turn: 1.2 % of noise, at one sigma.
    assert found == pytest.approx(expected, rel=0.003 if name == "frozen" else 0.006 + 0.024)
