"""Many turns in one call of a kernel, against one call for each turn."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from beam import Aperture, BeamError, Drift, Programme, QuasiFrozen, Tracker
from tests.beam.tracking.test_tracker import MODELS, RING, bunch

TURNS, MAGNETS = 30, [0, 3, 5]
STOP = len(RING.elements)
SCRAPED = replace(RING, elements=(*RING.elements, Drift(aperture=Aperture(6e-3, 1.0))))
RIPPLE = np.random.default_rng(1).normal(size=(TURNS, 3)) * 1e-4
PROGRAMME = Programme(
    momentum=RING.reference.momentum * (1 + 1e-6 * np.arange(TURNS + 1) ** 2),
    voltage=np.linspace([2e3], [3e3], TURNS),
    phase=np.linspace([0.0], [0.1], TURNS),
)
ALL_MODELS = [*MODELS, replace(MODELS[2], follow=False), QuasiFrozen(24)]


class ThreeTurns:
    macroparticles, turns = 300, 3

    def batches(self, turn):
        return [bunch(300)[:, turn::3]]


class Lazy:
    shape = RIPPLE.shape

    def __getitem__(self, turns):
        return RIPPLE[turns]


def tracker_of(model, ripple=RIPPLE, **options):
    tables = {"ripple": ripple, "magnets": MAGNETS, "programme": PROGRAMME}
    return Tracker(SCRAPED, ThreeTurns(), intensity=2e9, space_charge=model, **tables, **options)


def bits(tracker):
    return {name: values.tobytes() for name, values in tracker.state().items()}


@pytest.mark.parametrize("model", ALL_MODELS)
@pytest.mark.parametrize("threads", [1, 2])
def test_one_call_gives_the_bits_of_one_call_a_turn(model, threads):
    whole, single = tracker_of(model, Lazy(), threads=threads), tracker_of(model, threads=threads)
    assert whole.stride > 10
    whole.track(TURNS)
    lost_on = {}
    for turn in range(TURNS):
        single.track(1)
        lost_on = dict.fromkeys(single.losses.ids.tolist(), turn) | lost_on
    assert bits(whole) == bits(single)
    losses = whole.losses
    assert dict(zip(losses.ids.tolist(), losses.turn.tolist(), strict=True)) == lost_on
    assert len(set(losses.turn)) > 5
    assert set(losses.element) == {STOP}
    record = whole.record
    at_start = record.alive[:-1] + np.diff(record.injected)
    assert whole.particle_kicks == at_start.sum() * (24 if model else 0)


@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_thinned_record_holds_the_same_rows_and_resumes(model):
    full, first, second = (tracker_of(model, record_every=every) for every in (1, 8, 8))
    full.track(TURNS)
    first.track(13)
    assert first.record.turns.tolist() == [0, 1, 2, 3, 8, 13]
    second.restore(first.state())
    second.track(TURNS - 13)
    rows = second.record.turns
    assert rows.tolist() == [0, 1, 2, 3, 8, 16, 24, 30]
    assert np.array_equal(second.state()["record"], full.state()["record"][rows])
    assert np.array_equal(second.coordinates, full.coordinates)


class Pair:
    """Two threads that stand for two processes."""

    size = 2

    def __init__(self, rank, barrier, board):
        self.rank, self._barrier, self._board = rank, barrier, board

    def _join(self, array, how):
        self._board[self.rank] = array.copy()
        self._barrier.wait()
        array[:] = how(*self._board)
        self._barrier.wait()

    def sum(self, array):
        self._join(array, np.add)

    def max(self, array):
        self._join(array, np.maximum)


@pytest.mark.parametrize("model", ALL_MODELS)
def test_a_split_beam_gives_the_same_bits_however_the_turns_are_called(model):
    barrier, board = threading.Barrier(2, timeout=60), [None, None]

    def member(rank, step):
        tracker = tracker_of(model, communicator=Pair(rank, barrier, board), record_every=4)
        for _ in range(10 // step):
            tracker.track(step)
        return bits(tracker), tracker.record

    with ThreadPoolExecutor(2) as pool:
        whole, single = (list(pool.map(member, (0, 1), (step, step))) for step in (10, 1))
    assert [state for state, _ in whole] == [state for state, _ in single]
    alone = tracker_of(model, record_every=4)
    alone.track(10)
    assert np.array_equal(whole[1][1].alive, alone.record.alive)
    assert whole[1][1].halo_2 == pytest.approx(alone.record.halo_2, rel=1e-4)  # single precision


@pytest.mark.parametrize("model", [None, QuasiFrozen(24)])
def test_ctrl_c_ends_a_run_of_days_and_leaves_no_thread_waiting(model):
    def interrupt(*_):
        raise KeyboardInterrupt

    options = {"intensity": 1e9, "space_charge": model, "threads": 2, "record_every": 100}
    tracker = Tracker(RING, bunch(64), **options)
    tracker.track(1)
    saved, before = tracker.state(), signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            tracker.track(2 * 10**9)
    finally:
        signal.signal(signal.SIGVTALRM, before)
    unbroken = Tracker(RING, bunch(64), **options)
    unbroken.track(4)
    tracker.restore(saved)
    tracker.track(3)
    assert bits(tracker) == bits(unbroken)


def test_a_piece_of_ripple_that_is_no_number_is_refused():
    class Broken(Lazy):
        def __getitem__(self, turns):
            return RIPPLE[turns] * np.nan

    with pytest.raises(BeamError, match="finite"):
        tracker_of(None, Broken()).track(5)


@pytest.mark.parametrize("every", [0, 2.5])
def test_a_record_of_no_whole_number_of_turns_is_refused(every):
    with pytest.raises(BeamError, match="record_every"):
        tracker_of(None, record_every=every)
