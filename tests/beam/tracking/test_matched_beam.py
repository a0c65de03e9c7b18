"""With no ripple and no space charge, tracking must keep what the optics promise."""

import numpy as np
import pytest

from beam import Tracker
from tests.beam.booster_beam import NO_RF, amplitudes, booster_bunch, on_ellipse


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("delta", [0.0, 1e-4])
def test_tracked_tunes_are_those_of_the_optics(precision, delta):
    bunch, turns = booster_bunch(*NO_RF), 200
    optics = bunch.optics
    particle = on_ellipse(optics, 0, 1e-9, 1) + on_ellipse(optics, 1, 1e-9, 1)
    particle[:, 0] += delta * np.array([optics.dx[0], optics.dpx[0], 0, 0, 0, 1])
    tracker = Tracker(bunch.lattice, particle, precision=precision)
    tracker.track(turns)
    phases = np.unwrap(np.angle(amplitudes(optics, tracker.record.mean.T)))
    tunes = np.polyfit(np.arange(turns + 1), phases.T, 1)[0] / (2 * np.pi) % 1
    expected = np.array([optics.qx + optics.dqx * delta, optics.qy + optics.dqy * delta]) % 1
    # Rounding the maps to single precision moves Q by up to Q / 2²⁴ = 4e-7; δ² adds 2e-7.
    assert tunes == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_matched_beam_keeps_its_emittance_for_a_thousand_turns(precision):
    bunch = booster_bunch(
        "beam.macroparticles=2200", "tracking.turns=1011", f"tracking.precision={precision}"
    )
    tracker = bunch.tracker(seed=1)
    tracker.track(1011)
    columns = tracker.record.columns()
    for name in ("emittance_x", "emittance_y", "action_x", "action_y"):
        series = columns[name][11:]
        # An emittance of N particles wanders by 1/N as their chance correlations dephase, here
        # 0.05 %. That is no drift, so each end is the mean over a synchrotron period or two.
        assert abs(series[-50:].mean() / series[:50].mean() - 1) < 1e-3
    assert columns["lost"][-1] == 0


def test_single_precision_keeps_actions_through_all_the_slices_of_space_charge():
    """Cut at 809 kicks, the ring has the most maps whose rounding could compound."""
    bunch = booster_bunch("beam.intensity=0", "space_charge.model=frozen", "beam.macroparticles=64")
    tracker = bunch.tracker(seed=1, space_charge=True)
    tracker.track(1000)
    record = tracker.record
    for action in record.action_x[11:], record.action_y[11:]:
        assert abs(action[-50:].mean() / action[:50].mean() - 1) < 1e-3


@pytest.mark.parametrize("settings", [(), ("rf.second.ratio=0.5",), ("rf.linear=true",)])
def test_matched_bunch_keeps_its_length_and_momentum_spread(settings):
    count = 10_000
    bunch = booster_bunch(f"beam.macroparticles={count}", "beam.injection_turns=1", *settings)
    tracker = bunch.tracker(seed=2)
    tracker.track(30)
    columns = tracker.record.columns()
    error = 1 / np.sqrt(2 * count)
    assert columns["sigma_z"] == pytest.approx(1.0, rel=4 * error)
    assert columns["sigma_delta"] == pytest.approx(bunch.sizes.sigma_delta, rel=4 * error)


def test_the_papers_bunch_is_far_from_matched_and_rotates():
    bunch = booster_bunch(
        "beam.macroparticles=2000", "beam.injection_turns=1", "beam.sigma_delta=3e-4"
    )
    tracker = bunch.tracker(seed=2)
    tracker.track(12)
    length = tracker.record.columns()["sigma_z"]
    assert length.min() < 0.5 * length[0]
    assert "not matched" in bunch.notes[0] and "It will rotate in the bucket" in bunch.notes[0]


def test_the_papers_eleven_turns_of_injection_leave_a_steady_bunch():
    """They span half a synchrotron period, so σz² is the mean of the batches' longest and
    shortest, (1 + 1/16) / 2 m². What stays in step swings it by under a tenth."""
    bunch = booster_bunch("beam.macroparticles=4400", "beam.sigma_delta=3e-4")
    tracker = bunch.tracker(seed=2)
    tracker.track(35)
    assert tracker.record.columns()["sigma_z"][11:] == pytest.approx(0.73, rel=0.1)
    assert "nearly steady bunch, shorter" in bunch.notes[0]
