import itertools
from dataclasses import replace

import numpy as np
import pytest

from beam import Tracker
from beam.lattice.elements import Aperture, Drift
from beam.optics.twiss import twiss
from beam.theory.acceptance import Acceptance
from beam.theory.growth import line_growth
from beam.theory.line_effects import LineEffects
from beam.theory.response import Response
from tests.beam.booster_beam import bends, booster_bunch, near

TURNS = 200


@pytest.fixture(scope="module")
def effects():
    """For a beam with no momentum spread, under a line that starts and stops at once."""
    bunch = booster_bunch()
    sizes, exposure = replace(bunch.sizes, sigma_delta=0.0), (np.ones(TURNS), np.zeros((1, TURNS)))
    return LineEffects(Response(bunch.lattice, bends(bunch.lattice)), sizes, *exposure), sizes


def quadrants(lines):
    return np.tile(np.repeat(np.eye(4), 24, axis=1), (lines, 1, 1)).astype(complex)


def test_one_supply_on_a_resonance_gives_the_growth_of_the_linear_bucket(effects):
    theory, sizes = effects
    frequency = np.array([7 - theory.tunes[0], 14 - 2 * theory.tunes[1]]) / theory.period
    pattern = quadrants(2)[:, :1]
    expected = line_growth(theory, sizes, frequency, pattern[:, 0], TURNS).total
    # The spectrum's points are 1/8 of a lobe apart, so its peak is at most (π/16)²/3 short.
    assert np.diag(theory.worst(frequency, pattern).growth.value) == near(np.diag(expected), 0.014)


@pytest.mark.parametrize("name", ["growth", "orbit", "tune"])
def test_no_phases_of_the_supplies_are_worse_than_the_worst(effects, name):
    def effect(*line):
        return getattr(effects[0].worst(*line), name)

    frequency = np.array([1e3, 1.3e5])
    worst = effect(frequency, quadrants(2))
    steps = np.exp(2j * np.pi * np.array([*itertools.product([0], *[range(6)] * 3)]) / 6)
    for k, one in enumerate(frequency):
        phases = np.vstack([worst.phases[k, 0], steps])
        own, *tried = effect(np.full(len(phases), one), phases[:, None] @ quadrants(1)).value[:, 0]
        assert own == near(worst.value[k, 0], 1e-9)
        assert 0.75 * own <= max(tried) <= own * (1 + 1e-9)  # cos² of half a step


def test_gap_takes_the_share_of_a_grown_beam_that_tracking_loses():
    bunch, count, growth = booster_bunch("beam.injection_turns=1"), 4000, 0.5
    gap = 2.5 * np.sqrt(bunch.optics.bety[0] * bunch.sizes.emittance_y)
    slit = Drift(aperture=Aperture(half_height=gap))
    lattice = replace(bunch.lattice, elements=(*bunch.lattice.elements, slit))
    expected = Acceptance(lattice, twiss(lattice), bunch.sizes).loss(
        np.array([[0, growth]]), np.zeros((1, 2))
    )

    def lost(factor):
        source = bunch.source(1)
        across = replace(source.transverse, emittance_y=factor * bunch.sizes.emittance_y)
        source = replace(source, transverse=across, macroparticles=count)
        tracker = Tracker(lattice, source, period=bunch.period, threads=1)
        tracker.track(100)
        return 1 - len(tracker.ids) / count

    assert lost(1 + growth) - lost(1) == pytest.approx(
        expected[0], abs=3 * np.sqrt(expected[0] / count)
    )
