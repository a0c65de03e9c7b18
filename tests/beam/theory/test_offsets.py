"""The head-tail mode, which foretells how much emittance a draw of the noise leaves."""

import numpy as np
import pytest

import ripplebeam
from beam import Tracker
from beam.theory.offsets import BatchCentroids, TurnKicks, head_tail_offsets


def test_the_tilts_are_those_of_oscillators_that_are_stepped_turn_by_turn():
    turns, batches, tunes, offsets = 50, 4, np.array([0.3, 0.2]), np.array([[0.01, 0.02]])
    kicks = np.random.default_rng(0).normal(size=(turns, 4)).view(complex)
    amplitudes = np.zeros((2, batches, 2), complex)
    for turn in range(turns):
        amplitudes[:, : turn + 1] += kicks[turn]
        amplitudes *= np.exp(2j * np.pi * np.array([tunes, tunes + offsets[0]]))[:, None]
    pieces = [TurnKicks(x, np.zeros(x.shape)) for x in np.split(kicks, [2, 30])]
    added = BatchCentroids(lambda: pieces, tunes, batches, np.arange(turns + 1), offsets).at(1.0)
    assert added.tilts == pytest.approx(abs(np.diff(amplitudes.mean(axis=1), axis=0)) ** 2)


@pytest.mark.parametrize("intensity", [3e10, 6e10])
def test_a_tilted_bunch_rings_near_the_airbags_first_mode(intensity):
    """The run searches within 40 % of it. Without space charge it would be four times as far."""
    settings = {"beam.injection_turns": 1, "beam.macroparticles": 2000, "beam.intensity": intensity}
    chain = ripplebeam.machine("quick", settings | {"space_charge.model": "quasi_frozen"}).chain
    bunch, (qx, _, qs) = chain.bunch, chain.response().tunes
    particles = bunch.source(1).all()
    particles[0] += 2e-3 * particles[4] / bunch.sizes.sigma_z
    options = {"intensity": intensity, "space_charge": bunch.space_charge}
    tracker = Tracker(bunch.lattice, particles, programme=bunch.programme, **options)
    tracker.track(200)
    tilt, offsets = tracker.record.covariance[:, 0, 4], np.linspace(-2 * qs, 2 * qs, 1001)
    spectrum = np.exp(2j * np.pi * np.outer(qx + offsets, np.arange(len(tilt)))) @ tilt
    expected = head_tail_offsets(np.array(bunch.tune_shift()), qs)[0]
    assert offsets[np.abs(spectrum).argmax()] == pytest.approx(expected, rel=0.4)
