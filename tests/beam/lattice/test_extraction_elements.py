"""The septum and the exciter, in a ring that is a plain rotation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from beam import Drift, Exciter, Lattice, LatticeError, Reference, Septum, Tracker, twiss
from tests.beam.cells import fodo

RING = fodo()


@pytest.mark.parametrize("side", [1, -1])
def test_a_septum_takes_what_is_beyond_it_on_its_own_side_and_keeps_where(side):
    line = Lattice((Drift(length=2.0), Septum(position=side * 0.03)), Reference(50e6))
    start = np.zeros((6, 4))
    start[1], start[2] = side * np.array([0.004, 0.007, -0.02, 0.0]), 1e-3
    tracker = Tracker(line, start, optics=twiss(RING))
    tracker.track(6)
    lost = tracker.losses
    assert (lost.ids.tolist(), lost.turn.tolist(), lost.element.tolist()) == (
        [0, 1],
        [3, 2],
        [1, 1],
    )
    expected = side * np.array([[0.032, 0.042], [0.004, 0.007]])
    assert lost.coordinates[:3] == pytest.approx(np.vstack([expected, [1e-3] * 2]), rel=1e-6)
    again = Tracker(line, start, optics=twiss(RING))
    again.restore(tracker.state())
    assert np.array_equal(again.losses.coordinates, lost.coordinates)


def test_a_ring_without_a_septum_keeps_no_coordinates_of_its_losses():
    assert Tracker(RING, np.zeros((6, 1))).losses.coordinates is None


def test_a_septum_on_the_axis_is_refused():
    with pytest.raises(LatticeError, match="give it a position"):
        Lattice((Septum(),), Reference(50e6))


def test_an_exciter_kicks_each_particle_at_its_own_arrival_time():
    reference, frequency = Reference(50e6), 3e6
    exciter = Exciter(wavenumber=2 * math.pi * frequency / reference.speed, phase=0.4)
    start = np.zeros((6, 50))
    start[4], start[5] = np.linspace(-30, 30, 50), 2e-3
    line = Lattice((exciter,), reference)
    options = {"period": math.inf, "optics": twiss(RING), "precision": "double"}
    tracker = Tracker(line, start, ripple=np.array([[1e-5]]), magnets=[0], **options)
    tracker.track(1)
    speed = Reference.from_momentum(reference.momentum * 1.002, reference.mass, 1.0).speed
    expected = 1e-5 * np.cos(0.4 - 2 * math.pi * frequency * start[4] / speed)
    # The speed is taken to first order in δ, which leaves 6 rad × δ² of phase.
    assert tracker.coordinates[1] == pytest.approx(expected, abs=1e-5 * 6 * 4e-6)


def test_neither_changes_the_optics():
    added = replace(RING, elements=(Septum(position=1e-9), Exciter(wavenumber=1.0), *RING.elements))
    assert np.array_equal(twiss(added).one_turn_matrix, twiss(RING).one_turn_matrix)
