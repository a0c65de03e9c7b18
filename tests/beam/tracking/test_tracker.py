import math
from dataclasses import replace

import numpy as np
import pytest

from beam import (
    Aperture,
    BeamError,
    Bend,
    Cavity,
    Drift,
    FrozenGaussian,
    Lattice,
    Multipole,
    ParticleInCell,
    Quadrupole,
    QuasiFrozen,
    Septum,
    Tracker,
    Wall,
    twiss,
)
from beam.lattice.steps import MAX_PHASE
from beam.optics.beamline import Beamline
from tests.beam.cells import fodo
from tests.beam.kicks import open_line

RING = Lattice((*fodo().elements, Cavity(voltage=2e3, harmonic=4)), fodo().reference)
MODELS = [None, ParticleInCell(24), FrozenGaussian(24, 2e-6, 2e-6, 1e-3, 0.4, follow=True)]


def bunch(count=1000):
    normal = np.random.default_rng(3).normal(size=(6, count))
    transverse = twiss(RING).normal_form @ normal[:4] * math.sqrt(2e-6)
    return np.vstack([transverse, [[0.4], [1e-3]] * normal[4:]])


def tracked(beam, turns=3, **options):
    tracker = Tracker(RING, beam, **({"intensity": 2e9} | options))
    tracker.track(turns)
    return tracker


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("threads", [1, 2])
def test_the_same_input_and_threads_give_the_same_numbers(model, threads):
    first, second = (tracked(bunch(), space_charge=model, threads=threads) for _ in range(2))
    assert np.array_equal(first.coordinates, second.coordinates)
    assert np.array_equal(first.record.covariance, second.record.covariance)


@pytest.mark.parametrize("model", MODELS)
def test_threads_agree_to_rounding(model):
    one, three = (
        tracked(bunch(), space_charge=model, threads=n, precision="double").coordinates
        for n in (1, 3)
    )
    assert (np.abs(one - three).max(axis=1) < 1e-10 * one.std(axis=1)).all()


@pytest.mark.parametrize("model", [ParticleInCell(24), QuasiFrozen(24), QuasiFrozen(24, bins=400)])
def test_a_particle_keeps_its_identity_whatever_its_place_in_the_beam(model):
    """The kernels sort the beam for each turn. Here it has several blocks, and it loses some."""
    pipe = Drift(length=1e-3, aperture=Aperture(radius_x=8e-3, radius_y=8e-3))
    ring, beam = replace(RING, elements=(pipe, *RING.elements)), bunch(7001)
    order = np.random.default_rng(1).permutation(7001)
    ends = []
    for ids, threads in (np.arange(7001), 1), (order, 2):
        options = {"space_charge": model, "precision": "double", "threads": threads}
        tracker = Tracker(ring, beam[:, ids], intensity=2e9, **options)
        tracker.track(3)
        end = np.zeros_like(beam)
        end[:, ids[tracker.ids]] = tracker.coordinates / beam.std(axis=1)[:, None]
        end[0, ids[tracker.losses.ids]] = 1 + tracker.losses.turn
        ends.append(end)
    assert set(tracker.losses.turn) == {0, 1, 2}
    assert np.abs(ends[1] - ends[0]).max() < 1e-10


@pytest.mark.parametrize(
    "model", [*MODELS, ParticleInCell(24, slice_centroids=False), QuasiFrozen(24)]
)
def test_a_restored_state_goes_on_bit_for_bit(model):
    unbroken, half = (
        tracked(bunch(), 4, space_charge=model),
        tracked(bunch(), 2, space_charge=model),
    )
    resumed = tracked(bunch(), 0, space_charge=model)
    resumed.restore(half.state())
    resumed.track(2)
    assert np.array_equal(resumed.coordinates, unbroken.coordinates)
    assert np.array_equal(resumed.record.covariance, unbroken.record.covariance)


def test_a_state_from_a_machine_with_other_vectors_restores():
    tracker, other = tracked(bunch(20_003), 1), tracked(bunch(20_003), 0)
    state = tracker.state()
    packs = state["packs"]
    state["packs"] = packs.reshape(len(packs), 6, -1, 4).swapaxes(1, 2).reshape(-1, 6, 4)
    other.restore(state)
    assert np.array_equal(other.coordinates, tracker.coordinates)


@pytest.mark.parametrize("model", MODELS[1:])
def test_zero_intensity_is_no_space_charge(model):
    """Against a vanishing charge, so that the magnets are cut at the same places."""
    none, faint = (
        tracked(bunch(), space_charge=model, intensity=n, precision="double") for n in (0.0, 1.0)
    )
    assert none.coordinates == pytest.approx(faint.coordinates, abs=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "beam",
    [bunch(1), bunch(2), np.zeros((6, 40)), bunch() * [[1], [1], [0], [0], [0], [0]]],
    ids=["one particle", "two", "a point", "a flat, cold disc"],
)
def test_a_degenerate_beam_gives_numbers(model, beam):
    columns = tracked(beam, space_charge=model, intensity=1e3).record.columns()
    assert all(np.isfinite(values).all() for values in columns.values())
    assert columns["lost"][-1] == 0


@pytest.mark.parametrize("model", MODELS)
def test_a_beam_that_is_wholly_lost_is_recorded_as_lost(model):
    stop = Drift(aperture=Aperture(1e-3, 1e-3, dx=0.1))
    ring = Lattice((*RING.elements[:9], stop, *RING.elements[9:]), RING.reference)
    tracker = Tracker(ring, bunch(), intensity=1e9, space_charge=model, threads=2)
    tracker.track(2)
    assert tracker.record.columns()["lost"].tolist() == [0, 1, 1]
    assert set(tracker.losses.element) == {9}


def test_an_aperture_takes_what_lies_outside_it():
    beam = bunch(5000)
    x, y = beam[0] - 1e-3, beam[2]
    aperture = Aperture(half_width=4e-3, radius_x=6e-3, radius_y=2e-3, dx=1e-3)
    tracker = open_line([Drift(aperture=aperture), Drift(length=1)], beam, precision="double")
    tracker.track(1)
    outside = (abs(x) > 4e-3) | (np.hypot(x / 6e-3, y / 2e-3) > 1)
    assert np.array_equal(tracker.losses.ids, np.flatnonzero(outside))
    assert np.array_equal(tracker.ids, np.flatnonzero(~outside))


def test_batches_and_picked_particles_are_the_survivors():
    tracker = open_line([Drift(length=1, aperture=Aperture(4e-3, 1.0))], bunch(40_001))
    tracker.track(1)
    assert np.array_equal(np.hstack(list(tracker.batches())), tracker.coordinates)
    wanted = np.arange(0, 40_001, 100)
    here, picked = tracker.pick(wanted)
    assert 0 < here.sum() < len(wanted)
    assert np.array_equal(picked, tracker.coordinates[:, np.isin(tracker.ids, wanted)])


def test_a_runaway_is_lost_and_spoils_no_other_particle():
    ring = Lattice((Multipole(knl=(0, 0, 0, 50.0)), *RING.elements), RING.reference)
    beam = bunch()
    beam[0, 7] = 0.9
    tracker = Tracker(ring, beam, intensity=1e9, space_charge=MODELS[1])
    tracker.track(3)
    assert (tracker.losses.ids.tolist(), tracker.losses.element.tolist()) == ([7], [-1])
    assert np.isfinite(tracker.record.covariance).all()


@pytest.mark.parametrize("gradient_only", [False, True])
@pytest.mark.parametrize("precision", ["single", "double"])
def test_ripple_scales_every_multipole(gradient_only, precision):
    """Against a magnet whose strengths were scaled by hand."""
    ripple, whole = 1e-3, 0.0 if gradient_only else 1e-3
    bend = Bend(length=1.0, angle=0.05, k1=0.17, k2=3.0)
    thin = Multipole(knl=(1e-3, 0.02, 0.0, 400.0), ksl=(0.0, 0.0, 2.0))
    by_hand = [
        replace(bend, k1=0.17 * (1 + ripple), k2=3.0 * (1 + whole), knl=(0.05 * whole,)),
        Multipole(
            knl=(1e-3 * (1 + whole), 0.02 * (1 + ripple), 0.0, 400.0 * (1 + whole)),
            ksl=(0.0, 0.0, 2.0 * (1 + whole)),
        ),
    ]
    wired = {"ripple": np.full((1, 2), ripple), "magnets": [0, 1], "gradient_only": gradient_only}
    ends = []
    for elements, options in ([bend, thin], wired), (by_hand, {}), ([bend, thin], {}):
        tracker = open_line(elements, bunch(), precision=precision, **options)
        tracker.track(1)
        ends.append(tracker.coordinates[[1, 3]])
    found, expected, plain = ends
    # The ripple is a kick at each end of a slice: right to φ²/6 for a slice of φ rad.
    rounding = 8 * np.finfo(precision).eps * np.abs(plain).max(axis=1)
    allowed = MAX_PHASE**2 / 6 * np.abs(expected - plain).max(axis=1) + rounding
    assert (np.abs(found - expected).max(axis=1) < allowed).all()


def test_ripple_far_below_single_precision_still_acts():
    """1e-8 of a gradient is under the last bit of its coefficient; a kick of its own survives."""
    beam = np.zeros((6, 20000))
    beam[0] = np.random.default_rng(0).uniform(1e-3, 2e-3, 20000)
    ends = []
    for ripple in 0.0, 1e-8:
        tracker = open_line(
            [Quadrupole(length=0.1, k1=1.0)], beam, ripple=np.full((1, 1), ripple), magnets=[0]
        )
        tracker.track(1)
        ends.append(tracker.coordinates[1])
    change = ends[1] / ends[0] - 1
    assert change.mean() == pytest.approx(1e-8, abs=4 * change.std() / math.sqrt(20000))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"intensity": -1.0}, "intensity"),
        ({"intensity": math.nan}, "intensity"),
        ({"period": 0.0}, "period"),
        ({"precision": "half"}, "single or double"),
        ({"threads": 0}, "thread"),
        ({"ripple": np.zeros((5, 1)), "magnets": [2]}, "not a magnet"),
        ({"ripple": np.zeros((5, 2)), "magnets": [0, 0]}, "twice"),
        ({"ripple": np.zeros((5, 2)), "magnets": [0]}, "shape"),
        ({"ripple": np.full((5, 1), np.nan), "magnets": [0]}, "finite"),
        ({"ripple": np.zeros((2, 1)), "magnets": [0]}, "only 2 turns"),
    ],
)
def test_bad_settings_are_refused_by_name(options, words):
    with pytest.raises(BeamError, match=words):
        tracked(bunch(10), **options)


@pytest.mark.parametrize("beam", [np.zeros((5, 3)), np.zeros((6, 0)), np.full((6, 3), np.inf)])
def test_bad_particles_are_refused(beam):
    with pytest.raises(BeamError):
        tracked(beam)


@pytest.mark.parametrize(
    "build",
    [
        lambda: ParticleInCell(0),
        lambda: ParticleInCell(10, grid=(50, 64)),
        lambda: ParticleInCell(10, grid=(512, 512), bins=64, sliced=True),
        lambda: FrozenGaussian(10, 0.0, 1e-6, 0.0, 1.0),
        lambda: Wall("round", 0.01, 0.02),
    ],
)
def test_a_bad_space_charge_model_is_refused(build):
    with pytest.raises(BeamError):
        build()


def test_space_charge_with_no_intensity_warns():
    with pytest.warns(UserWarning, match="no intensity"):
        Tracker(fodo(), np.zeros((6, 1)), space_charge=ParticleInCell(4))


def test_z_repeats_over_the_bucket_whatever_cavities_stand_idle():
    cell = fodo()
    cavities = Cavity(voltage=1e-3, harmonic=4), Cavity(voltage=0.0, harmonic=1)
    lattice = Lattice((*cell.elements, *cavities), cell.reference)
    tracker = Tracker(lattice, np.array([[0, 0, 0, 0, 0.3 * cell.length, 0.0]]).T)
    tracker.track(1)
    assert tracker.coordinates[4, 0] == pytest.approx(0.05 * cell.length, rel=1e-4)


def test_single_precision_follows_double_through_the_slices_of_thick_magnets():
    """Only single precision shortens a bend's formulas, and skips a straight magnet's bending.

    The magnets have 14 slices, and each rounds a coordinate a few times by 6e-8.
    """
    magnets = Bend(length=1.0, angle=0.6, k1=0.1, k2=0.4), Quadrupole(length=0.6, k1=-1.4)
    ends = []
    for precision in "single", "double":
        tracker = open_line(magnets, bunch(100), precision=precision)
        tracker.track(1)
        ends.append(tracker.coordinates)
    assert (np.abs(ends[0] - ends[1]).max(axis=1) < 3e-6 * np.abs(ends[1]).max(axis=1)).all()


@pytest.mark.parametrize(("precision", "rounding"), [("single", 3e-6), ("double", 1e-13)])
def test_slices_that_share_their_kicks_give_the_orbit_of_the_optics(precision, rounding):
    """The optics keep every kick apart. Here they join across faces, apertures and magnets."""
    pipe = Aperture(radius_x=0.2, radius_y=0.2)
    bend = Bend(length=1.0, angle=0.6, k1=0.1, k2=0.4, e1=0.2, e2=0.1, aperture=pipe)
    magnets = Quadrupole(length=0.3, k1=1.0), bend, Quadrupole(length=0.6, k1=-1.4, aperture=pipe)
    magnets += (Quadrupole(length=0.2, k1=2.0, knl=(1e-3,)),)
    beam = bunch(5).astype(precision).astype(float)
    tracker = open_line(magnets, beam, RING.reference, precision=precision)
    tracker.track(1)
    line = Beamline(Lattice(magnets, RING.reference))
    apart = np.transpose([line.trace(x, line.element_bounds[[0, -1]])[0][-1] for x in beam.T])
    assert (np.abs(tracker.coordinates - apart).max(1) <= rounding * np.abs(apart).max(1)).all()


def test_a_ring_with_a_septum_keeps_the_true_slopes_of_what_its_magnets_lose():
    first = Quadrupole(length=0.3, k1=2.0)
    second = Quadrupole(length=0.3, k1=2.0, aperture=Aperture(half_width=1e-9))
    whole, part = (
        open_line(x, bunch(5), precision="double")
        for x in ([first, second, Septum(position=0.1)], [first])
    )
    whole.track(1), part.track(1)
    assert whole.losses.coordinates[:4] == pytest.approx(part.coordinates[:4], rel=2e-7)


def test_of_two_apertures_at_one_place_the_first_takes_what_both_would():
    beam = bunch(5000)
    one, other = Aperture(half_width=4e-3, dx=1e-3), Aperture(half_height=2e-3)
    tracker = open_line([Drift(aperture=one), Drift(aperture=other), Drift(length=1)], beam)
    tracker.track(1)
    element = np.select([abs(beam[0] - 1e-3) > 4e-3, abs(beam[2]) > 2e-3], [0, 1], -1)
    assert {0, 1} < {*element}
    assert np.array_equal(tracker.losses.ids, np.flatnonzero(element >= 0))
    assert np.array_equal(tracker.losses.element, element[element >= 0])
