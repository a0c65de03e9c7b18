"""Ripple that each particle meets at its own arrival time, as the tracker applies it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from beam import (
    Aperture,
    BeamError,
    Bend,
    DipoleEdge,
    Drift,
    FrozenGaussian,
    Lattice,
    Multipole,
    ParticleInCell,
    Quadrupole,
    QuasiFrozen,
    Reference,
    Solenoid,
    Tracker,
    twiss,
)
from beam.lattice.orders import OneOrder
from beam.lattice.steps import MAX_PHASE
from beam.tracking import ripple_kicks
from beam.tracking.fast_ripple import RippleWaveform

PIPE = Aperture(radius_x=0.2, radius_y=0.2)
MAGNETS = (
    Bend(length=1.0, angle=0.3, k1=0.1, k2=0.4, e1=0.1, e2=0.15, aperture=PIPE),
    Quadrupole(length=0.4, k1=-1.4, tilt=0.01, dx=1e-3, knl=(0, 0, 0, 20.0)),
    Multipole(knl=(1e-4, 0.4, 0.5), ksl=(2e-4, 0.01, 0.3)),
    Multipole(angle=0.05, lrad=0.5),
    DipoleEdge(h=0.1, e1=0.1),
    Solenoid(length=0.02, ks=2.0),
)
RING = Lattice(
    tuple(element for magnet in MAGNETS for element in (magnet, Drift(length=0.5))),
    Reference(kinetic_energy=1e8),
)
WIRED = list(range(0, 12, 2))
WIDTH = 256


def beam(count, seed=1):
    sizes = np.array([2e-3, 5e-4, 2e-3, 5e-4, 0.5, 1e-3])
    return sizes[:, None] * np.random.default_rng(seed).standard_normal((6, count))


def line(tune, peak, magnets=WIRED, piece=7):
    """peak × cos(2π tune t) in all magnets, which the reference passes as each turn starts."""

    def rows(first, last):
        times = np.arange(first, last)[:, None, None] + np.arange(WIDTH) / WIDTH
        return peak * np.cos(2 * np.pi * tune * times + 1) * np.ones((len(magnets), 1))

    return RippleWaveform(magnets, rows, piece, 1 / WIDTH, np.zeros(len(magnets)), continuous=True)


def tracked(particles, turns, precision="double", **options):
    tracker = Tracker(RING, particles, precision=precision, **options)
    tracker.track(turns)
    return tracker.coordinates


def steady_error(magnets):
    """Of a steady waveform against an array of ripple, over what that does."""
    size, field = 1e-4, FrozenGaussian(23, 1e-6, 1e-6, 1e-3, 0.5)
    options = {"space_charge": field, "intensity": 1e9}
    quiet = tracked(beam(20), 3, **options)
    held = tracked(beam(20), 3, ripple=np.full((3, len(magnets)), size), magnets=magnets, **options)
    timed = tracked(beam(20), 3, waveform=line(0, size / np.cos(1), magnets), **options)
    return np.abs(timed - held).max() / np.abs(held - quiet).max()


ENTRIES = [*([k] for k in WIRED), [OneOrder(0, 0), OneOrder(0, 2), OneOrder(4, 1)]]


@pytest.mark.parametrize("magnets", ENTRIES)
def test_a_steady_waveform_does_what_an_array_of_ripple_does(magnets, monkeypatch):
    """With a kick at every slice it is exact, but that a solenoid's leave out its 1 / (1 + δ)."""
    monkeypatch.setattr(ripple_kicks, "_thinned", lambda kicks, _: kicks)
    assert steady_error(magnets) < (2 * np.abs(beam(20)[5]).max() if magnets == [10] else 1e-7)


@pytest.mark.parametrize("magnets", [[0], [2], ENTRIES[-1]])
def test_three_kicks_stand_for_those_of_six_slices(magnets):
    """Simpson's rule errs by φ⁴ / 2880 on a wave of the phase φ, here twice that of the slices."""
    assert steady_error(magnets) < (2 * 6 * MAX_PHASE) ** 4 / 2880


@pytest.mark.parametrize("slices", [1, 2, 5, 6, 7, 40])
def test_fewer_kicks_do_the_same_along_a_parabola(slices):
    rng = np.random.default_rng(slices)
    lengths = dict(enumerate(rng.uniform(0.5, 1, slices).tolist()))
    kicks, places = (
        dict(enumerate(rng.normal(size=(slices + 1, 1)))),
        np.cumsum([0, *lengths.values()]),
    )
    fewer = ripple_kicks._thinned(kicks, lengths)
    assert len(fewer) == min(slices + 1, 2 * math.ceil(slices / 6) + 1)
    for power in range(3):
        whole, ours = (sum(x * places[k] ** power for k, x in y.items()) for y in (kicks, fewer))
        assert ours == pytest.approx(whole, 1e-9)


def test_a_turn_with_fast_ripple_is_symplectic():
    """Without the energy kick, it would miss by θ ΔI/I ω/βc: 4e-4 here."""
    start, step = np.array([4e-3, 1e-3, -3e-3, 5e-4, 0.3, 2e-3]), 1e-6
    probes = start[:, None] + step * np.hstack([np.eye(6), -np.eye(6)])
    form = np.kron(np.eye(3), [[0, 1], [-1, 0]])
    for magnet in WIRED:
        ends = tracked(probes, 1, waveform=line(1.3, 1e-3, [magnet]))
        matrix = (ends[:, :6] - ends[:, 6:]) / (2 * step)
        assert np.abs(matrix[5, :4]).max() > 1e-7
        # What is left comes from following ΔI/I along its tangent within the thick bend.
        assert np.abs(matrix.T @ form @ matrix - form).max() < (2e-6 if magnet == 0 else 1e-8)


@pytest.mark.parametrize("model", [None, QuasiFrozen(8), ParticleInCell(8, (32, 32))])
def test_a_slipping_beam_goes_on_from_a_saved_state_bit_for_bit(model):
    options = {"waveform": line(2.3, 1e-3), "space_charge": model, "intensity": 1e8}
    particles = beam(100) * np.array([1, 1, 1, 1, 1, 8])[:, None]
    whole, first, second = (Tracker(RING, particles, **options) for _ in range(3))
    whole.track(150)
    first.track(100)
    second.restore(state := first.state())
    for turns in 1, 9, 40:
        second.track(turns)
    assert np.ptp(state["slips"]) >= 2 * RING.length
    assert np.array_equal(whole.coordinates, second.coordinates)


@pytest.mark.parametrize("model", [QuasiFrozen(40), ParticleInCell(40, (32, 32))])
def test_a_particle_keeps_its_own_ripple_across_the_kicks_within_a_magnet(model):
    """With no charge, the models differ only in that the frozen one never leaves a block."""
    frozen = FrozenGaussian(40, 1e-6, 1e-6, 1e-3, 0.5)
    plain, by_kicks = (
        tracked(beam(2000), 3, waveform=line(2.3, 1e-3), space_charge=each, intensity=0, threads=2)
        for each in (frozen, model)
    )
    assert np.abs(by_kicks - plain).max() < 1e-14


def test_a_slipping_beam_has_the_same_bits_on_any_number_of_threads():
    particles, waveform = beam(600) * np.array([1, 1, 1, 1, 1, 8])[:, None], line(2.3, 1e-3)
    one, two = (tracked(particles, 100, "single", waveform=waveform, threads=n) for n in (1, 2))
    assert np.array_equal(one, two)


def test_single_precision_keeps_kicks_that_are_below_its_last_bit():
    """Each is 1e-11, where px has a last bit of 1.2e-10: one particle in twelve then gets a bit."""
    particles = np.zeros((6, 20_000))
    particles[1] = np.linspace(1e-3, 1.9e-3, 20_000)
    ring, optics = (
        replace(RING, elements=(Multipole(knl=(2.0**-30,)), Drift(length=1))),
        twiss(RING),
    )
    ends = []
    for peak in 0, 1e-11 * 2**30 / np.cos(1):
        tracker = Tracker(ring, particles, waveform=line(0, peak, [0]), optics=optics)
        tracker.track(1)
        ends.append(tracker.coordinates[1].mean())
    assert ends[1] - ends[0] == pytest.approx(-1e-11, rel=4 * np.sqrt(12 / 20_000), abs=0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda first, last: np.zeros((last - first, 2, 8)), "have the shape"),
        (lambda first, last: np.full((last - first, 1, 8), np.nan), "not a finite number"),
        (lambda first, last: np.zeros((3, 1, 8)), "ends before turn 5"),
    ],
)
def test_a_faulty_waveform_is_refused(rows, message):
    with pytest.raises(BeamError, match=message):
        tracked(beam(5), 5, waveform=RippleWaveform([0], rows, 10, 0.2, np.array([4.0])))
