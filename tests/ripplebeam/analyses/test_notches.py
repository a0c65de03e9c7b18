"""Which lines a correction from tracking reaches."""

import numpy as np
import pytest

from beam.theory.drives import BetatronDrive
from beam.theory.heating import Heating
from beam.theory.schottky import Depressed, _smooth, resolution
from beam.theory.store import Store, TuneSpectrum
from ripplebeam import load_study
from ripplebeam.analyses.budget import probes, steps
from ripplebeam.analyses.budget.limits import LIMITS, BeamMasks
from ripplebeam.analyses.budget.line import for_lines
from ripplebeam.analyses.budget.notches import Notch, band_weight, with_notches
from ripplebeam.analyses.budget.space_charge import allowing_for_noise
from ripplebeam.chain import Chains
from ripplebeam.jobs.session import open_session
from ripplebeam.linear.correction import Comparison
from ripplebeam.linear.exposure import plain_store
from ripplebeam.linear.machine import Machine
from ripplebeam.terminal.progress import Progress


@pytest.mark.parametrize("sign", [1, -1])
def test_a_band_is_corrected_only_on_its_own_side_and_clear_of_the_coherent_modes(sign):
    """A tune of 0.7, depressed by up to 0.15, answers lines from 0.3 to 0.45 of f₀."""
    span = sorted([-0.15 * sign, 0.02 * sign])
    heating = Heating(
        BetatronDrive("Qx", (1, 0), 0.7 * sign, None, (0,), None), None, None, moved=span
    )
    expected = {0.29: 0, 0.31: 0, 0.33: 0.5, 0.35: 1, 0.44: 1, 0.47: 0, 0.62: 0}
    tunes = np.array(list(expected))
    assert band_weight(heating, 0.38, 0.04, tunes) == pytest.approx(list(expected.values()))
    assert not band_weight(heating, 0.32, 0.04, tunes).any()


def test_tracking_one_line_of_a_depressed_band_corrects_all_of_it():
    """A made-up spectrum spreads Qx evenly over 0.15 below its bare value."""
    chain = Chains(Progress(False))(load_study("quick", {"supply.enabled": False}))
    band = TuneSpectrum((np.arange(1000) < 150) / 150)
    moved = Depressed({"Qx": band}, (-0.15, 0.0))
    machine = Machine(chain, plain_store(1000), moved, (1e3, 3e5))
    tunes = -chain.bunch.optics.qx % 1 + np.array([-0.1, 0.08, 0.1, 0.12])
    masks = BeamMasks.of(machine).at(machine.loops[0], tunes / machine.forced.period)
    notch = Notch(machine, masks[0], 2, limit := LIMITS.index("growth_x"), 1.0)

    findings = {notch: {limit: Comparison.of_levels(notch.frequency, 2, 1, 1)}}
    for mask in masks:
        levels = mask.levels.copy()
        levels[1:, limit] /= 2
        assert with_notches(mask, findings).levels == pytest.approx(levels, rel=1e-5)


def test_a_band_is_lowered_by_its_spectrums_error_there_and_at_the_tracked_line():
    chain = Chains(Progress(False))(load_study("quick", {"supply.enabled": False}))
    cells = np.arange(4000)
    shares = (cells < 600) * (1 + np.exp(-(((cells - 400) / 20) ** 2)))
    moved = Depressed({"Qx": TuneSpectrum(shares / shares.sum())}, (-0.15, 0), resolution(1000), 8)
    theory = BeamMasks.of(machine := Machine(chain, plain_store(1000), moved, (1e3, 3e5)))
    away = np.array([0.03, 0.06, 0.095, 0.1, 0.105])
    frequency = np.append(1e3, (-chain.bunch.optics.qx % 1 + away) / machine.forced.period)
    masks, limit = theory.at(machine.loops[0], frequency), LIMITS.index("growth_x")

    def lowered_by(*notches):
        after = allowing_for_noise(theory, masks, notches)[0]
        assert np.array_equal(after.best, masks[0].best)
        return (masks[0].levels / after.levels)[:, limit] ** 2

    most = 1 + moved.at_most(0.95).excess["Qx"][(4000 * away).astype(int)]
    # The flanks are about 1 % of the build-up in the band, and all of a slow line's.
    assert lowered_by() == pytest.approx([1, *most], rel=0.02)
    tracked = lowered_by(Notch(machine, masks[0], 4, limit, 1.0))
    assert tracked[[0, 2, 4]] == pytest.approx([1, most[1] * most[3], 1], rel=0.02)


@pytest.mark.parametrize(("name", "near"), [("Qx", True), ("Qx", False), ("Qs", False)])
def test_the_bound_on_a_few_beams_spectrum_holds_as_often_as_it_says(name, near):
    """White noise has a flat spectrum. One cell of each of 1,500 draws, so 3 σ is 1.7 %."""
    random, turns, beams, held = np.random.default_rng(5), 300, 4, []
    exact = Depressed({name: TuneSpectrum(np.ones(4 * turns))}, (0, 0), resolution(turns), beams)
    most = 1 + exact.at_most(0.95).excess[name]
    for _ in range(1500):
        signal = random.normal(size=(beams, turns, 2)).view(complex)[..., 0] / 2**0.5
        signal = (signal - signal.mean(axis=0)) / (1 - 1 / beams) ** 0.5
        shares = _smooth(TuneSpectrum.of(signal, False).shares, turns, 0.04 * (name != "Qs"))
        bound = shares * most
        held.append(bound[len(bound) // (50 if near else 4)] * len(bound) > 1)
    assert 0.933 < np.mean(held) < 0.99


def test_line_that_meets_a_null_between_side_lobes_does_not_raise_the_mask():
    """Four turns of phase out of step in 100 turns, a line leaves less than its neighbours do."""
    own = {"supply.enabled": False, "tracking.turns": 100, "beam.injection_turns": 1}
    own |= {"beam.macroparticles": 200, "seeds": 2, "beam.sigma_z": 0.1, "rf.voltage": 2e3}
    study = for_lines(asked := load_study("quick", own), space_charge=False)
    with open_session("budget", study, threads=1, progress=False) as session:
        machine = Machine(session.chain(asked), Store(100, 10), band=(1e3, 3e5))
        theory, tune = BeamMasks.of(machine), -machine.chain.bunch.optics.qx % 1 + 4 / 100
        mask = theory.at(machine.loops[0], np.array([tune / machine.forced.period]))[0]
        notch = Notch(machine, mask, 0, LIMITS.index("growth_x"), 1.0)
        (found,) = probes.settle(session, theory, study, [notch])
    assert found.effects[:, 0].mean() < study.budget.growth / 2
    assert found.level == pytest.approx(mask.level[0])


def test_one_line_with_space_charge_corrects_its_resonance_in_every_mask_of_the_loop(monkeypatch):
    study = load_study("quick", {"supply.enabled": False, "budget.space_charge": "track"})
    machine = Machine(Chains(Progress(False))(study), plain_store(200), band=(1e3, 3e5))
    theory, limit = BeamMasks.of(machine), LIMITS.index("growth_x")
    tunes = -machine.chain.bunch.optics.qx % 1 + np.array([-2e-3, 0, 2e-3])
    masks = theory.at(machine.loops[0], tunes / machine.forced.period)[:2]
    notches, asked = [Notch(machine, mask, 1, limit, 1.0) for mask in masks], []

    def settle(_session, _theory, _study, batch):
        asked.extend(batch)
        twice = {limit: Comparison.of_levels(batch[0].frequency, 2, 1, 1)}
        probe = probes.Probe(batch[0].frequency, batch[0].amplitude, 1.0)
        return [probes.Finding(1.0, twice, probe, np.zeros((2, len(LIMITS))), True)]

    monkeypatch.setattr(probes, "settle", settle)
    with open_session("budget", study, progress=False) as session:
        _, lowered = steps._track_notches(session, theory, notches, masks)
    assert asked == notches[:1]
    for before, after in zip(masks, lowered, strict=True):
        assert after.levels[1, limit] == pytest.approx(before.levels[1, limit] / 2, rel=1e-4)
