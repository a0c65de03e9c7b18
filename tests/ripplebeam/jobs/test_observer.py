import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beam.openpmd import read_particles
from ripplebeam.jobs.observer import UNITS, Observer
from tests.beam.booster_beam import NO_RF, bends, booster_bunch, near

SMALL = (
    *("beam.macroparticles=330", "tracking.turns=20", "tracking.precision=double"),
    *("diagnostics.footprint_turns=4", "diagnostics.footprint_particles=100"),
    *("diagnostics.turns=[3, 500]", "diagnostics.write_particles=true"),
    *("lattice.apertures=true", "beam.emittance_y=5e-6"),
)


def observed(bunch, space_charge=False, stem=None, **options):
    tracker = bunch.tracker(seed=1, space_charge=space_charge, **options)
    observer = Observer(bunch, tracker, options.get("communicator"), stem)
    observer.track(bunch.study.tracking.turns)
    return tracker, observer.snapshots()


def test_a_coasting_beams_footprint_is_its_chromaticity_even_on_a_moving_orbit():
    bunch = booster_bunch(
        *NO_RF, "beam.macroparticles=2000", "tracking.turns=12", "beam.mismatch_x=1.3"
    )
    optics, ripple = bunch.optics, np.zeros((12, 96))
    ripple[11, 0] = 3e-3  # the centroid jumps by a third of the beam's size
    tracker, found = observed(bunch, ripple=ripple, magnets=bends(bunch.lattice))
    expected = np.array([[optics.qx], [optics.qy]]) + np.outer(
        [optics.dqx, optics.dqy], tracker.coordinates[5]
    )
    # The ripple shifts the tunes by 3e-3 × 0.4 at most; the chromatic spread is 9e-3.
    assert np.median(np.abs(found["tunes"] - expected), axis=1).max() < 1.5e-3


def test_the_footprint_reaches_the_space_charge_tune_shift_of_a_kv_beam():
    bunch = booster_bunch(
        *("beam.sigma_z=coasting", "beam.sigma_delta=0", "rf.voltage=0", "beam.distribution=kv"),
        *("beam.macroparticles=4000", "beam.injection_turns=1", "beam.intensity=1e10"),
        *("tracking.turns=4", "tracking.kicks_per_turn=192", "diagnostics.footprint_turns=3"),
    )
    shifts = np.median(observed(bunch, True)[1]["tunes"], axis=1) - [
        bunch.optics.qx,
        bunch.optics.qy,
    ]
    # The sizes are known to 1/√N, and the grid's cells of σ/6 blur the beam's edge.
    assert shifts == near(bunch.tune_shift(), 3 / np.sqrt(4000))


def test_losses_tails_and_files_agree_with_the_tracker(tmp_path):
    bunch = booster_bunch(*SMALL)
    tracker, found = observed(bunch, stem=tmp_path / "particles" / "both")
    assert set(found) == set(UNITS)
    assert found["snapshot_turns"].tolist() == [3, 11, 13, 15, 16, 18, 20]
    alive = tracker.record.alive
    assert 0 < alive[-1] < 330
    assert found["lost_at"].sum() == pytest.approx(1 - alive[-1] / 330)
    # The beam is too tall, and the magnets have the lowest gaps.
    assert set(np.flatnonzero(found["lost_at"])) <= set(bends(bunch.lattice))
    actions = bunch.optics.actions(tracker.coordinates)
    beyond = (actions[:, None] >= found["action_edges"][..., None]).mean(axis=2)
    np.testing.assert_allclose(found["action_beyond"][-1], beyond)

    assert sorted(p.name for p in (tmp_path / "particles").iterdir()) == ["both_20.h5", "both_3.h5"]
    read = read_particles(tmp_path / "particles" / "both_20.h5", bunch.lattice.reference)
    np.testing.assert_allclose(read.coordinates, tracker.coordinates, atol=1e-14)
    assert read.intensity == pytest.approx(6e10 * alive[-1] / 330)


@pytest.mark.parametrize("turn", [2, 11, 16, 18])
def test_a_restored_observer_ends_with_the_same_numbers(turn):
    bunch = booster_bunch(*SMALL)
    first, second = bunch.tracker(seed=1), bunch.tracker(seed=1)
    stopped, resumed = Observer(bunch, first), Observer(bunch, second)
    stopped.track(turn)
    second.restore(first.state())
    resumed.restore(stopped.state())
    for _ in range(20 - turn):
        resumed.track(1)
    np.testing.assert_equal(resumed.snapshots(), observed(bunch)[1])


class Thread:
    """One of two threads that stand for two processes."""

    size = 2

    def __init__(self, rank, shared, barrier):
        self.rank, self._shared, self._barrier = rank, shared, barrier

    def _reduce(self, array, combine):
        self._shared[self.rank] = array.copy()
        self._barrier.wait()
        array[:] = combine(*self._shared)
        self._barrier.wait()

    def sum(self, array):
        self._reduce(array, np.add)

    def max(self, array):
        self._reduce(array, np.maximum)


def test_a_beam_split_in_two_gives_the_whole_beams_snapshots_and_file(tmp_path):
    bunch, shared, barrier = booster_bunch(*SMALL), [None, None], threading.Barrier(2, timeout=200)
    tracker, whole = observed(bunch)

    def half(rank):
        return observed(bunch, stem=tmp_path / "a", communicator=Thread(rank, shared, barrier))[1]

    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(half, range(2)):
            for name, values in whole.items():
                np.testing.assert_allclose(found[name], values, rtol=1e-9, err_msg=name)
    read = read_particles(tmp_path / "a_20.h5", bunch.lattice.reference)
    np.testing.assert_allclose(read.coordinates, tracker.coordinates, atol=1e-14)
