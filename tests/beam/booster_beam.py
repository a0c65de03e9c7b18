"""The Booster's beam as a study sets it up, and single particles on its optics."""

from functools import cache

import numpy as np
import pytest

from beam import Bend
from ripplebeam.ring.build import build_ring
from ripplebeam.ring.bunch import prepare_bunch
from ripplebeam.study.loading import load_study

NO_RF = ("rf.voltage=0", "beam.sigma_delta=1e-3")


def near(expected, rel):
    """pytest.approx would also allow 1e-12, which is more than most actions in metres."""
    return pytest.approx(expected, rel=rel, abs=0)


@cache
def booster_bunch(*settings):
    study = load_study("booster", ["lattice.apertures=false", *settings])
    ring = build_ring(study)
    return prepare_bunch(study, ring.lattice, ring.optics)


def bends(lattice):
    return [index for index, element in enumerate(lattice.elements) if isinstance(element, Bend)]


def on_ellipse(optics, plane, action, count):
    """Particles of one action, evenly spread in phase."""
    phase, normalised = 2 * np.pi * np.arange(count) / count, np.zeros((4, count))
    normalised[2 * plane : 2 * plane + 2] = np.sqrt(2 * action) * np.array(
        [np.cos(phase), np.sin(phase)]
    )
    particles = np.zeros((6, count))
    particles[:4] = optics.normal_form @ normalised
    return particles


def amplitudes(optics, coordinates):
    """√(2J) exp(i phase), shape (2, n)."""
    points = optics.normalise(coordinates)
    return points[::2] - 1j * points[1::2]
