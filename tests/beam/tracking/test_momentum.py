"""A beam's own field cannot push its centroid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from beam import ParticleInCell, QuasiFrozen, Wall
from tests.beam.booster_beam import booster_bunch
from tests.beam.kicks import INTENSITY, STRENGTH, gaussian_field, kicked, quiet_gaussian

SIGMA = 2e-3


def banana():
    """A skewed bunch whose middle lies a σ beside its head and tail."""
    beam, points = np.zeros((6, 6000)), np.random.default_rng(2).normal(size=(3, 6000)).clip(-3, 3)
    beam[4] = 0.5 * points[2]
    beam[[0, 2]] = SIGMA * (points[:2] + 0.1 * points[:2] ** 2 + np.exp(-(points[2] ** 2)))
    return beam


def net_share(model, **options):
    kicks = kicked(banana(), model, **options).coordinates[[1, 3]]
    return np.abs(kicks.sum(axis=1)) / np.abs(kicks).sum(axis=1)


@pytest.mark.parametrize("model", [ParticleInCell(1), QuasiFrozen(1)], ids=["pic", "quasi_frozen"])
@pytest.mark.parametrize(("precision", "threads"), [("double", 1), ("single", 2)])
def test_the_kicks_add_up_to_nothing(model, precision, threads):
    """A hundred roundoffs: a kick is a difference of potentials that are long sums."""
    shares = net_share(model, precision=precision, threads=threads)
    assert (shares < 100 * np.finfo(precision).eps).all()


def test_the_field_about_the_bunchs_centroid_has_no_equal_and_opposite_force():
    assert (net_share(ParticleInCell(1, slice_centroids=False)) > 0.05).all()


def test_in_a_pipe_only_the_images_push_the_beam():
    """A line charge at d in a round pipe of radius b is drawn by an image at b² / d."""
    beam, radius = banana(), 0.04
    beam[0] += 0.01
    kicks = kicked(beam, ParticleInCell(1, (128, 128), wall=Wall("round", radius, radius)))
    density = stats.norm.pdf(beam[4], scale=0.5)
    d = np.average(beam[[0, 2]], axis=1, weights=density)
    pull = 2 * STRENGTH * INTENSITY * density.mean() * d[0] / (radius**2 - d @ d)
    # The line density is known from 6,000 particles, and the bins blur it by 0.8 %.
    assert kicks.coordinates[1].mean() == pytest.approx(pull, rel=0.008 + 2 / np.sqrt(6000), abs=0)


@pytest.mark.parametrize("coasting", [False, True])
def test_the_quasi_frozen_kick_is_a_gaussians_field_about_each_slice(coasting):
    straight = quiet_gaussian(2 * SIGMA, SIGMA, power=14)
    straight = np.hstack([straight, straight * [[-1], [1], [-1], [1], [1], [1]]])
    tilted = straight + np.outer([1, 0, 0.5, 0, 0, 0], 2 * SIGMA * straight[4] + 5 * SIGMA)
    after = kicked(tilted, QuasiFrozen(1, 128, longitudinal=True, coasting=coasting)).coordinates
    x, _, y, _, z, _ = straight[:, :300]
    density = INTENSITY * (1 / 5.0 if coasting else stats.norm.pdf(z, scale=0.5))
    exact = 2 * STRENGTH * density * gaussian_field(x, y, 2 * SIGMA, SIGMA)
    # A node's centroid is drawn toward the denser side by z h² / 6σz², and so is within 0.004 σ.
    # Toward the ends, a slice has few particles and errs by up to a bin's tilt, 0.04 σ.
    core = np.abs(z) < 1.0
    assert np.abs(after[[1, 3], :300] - exact)[:, core].max() < 0.01 * exact.max()
    push = 0 * z if coasting else STRENGTH * (1 + 2 * np.log(2)) * density * z / 0.25
    assert after[5, :300] == pytest.approx(push, abs=0.01 * STRENGTH * INTENSITY)


@pytest.mark.parametrize(("plane", "offset"), [(0, 5e-3), (2, 9e-3)], ids=["x", "y"])
def test_a_beam_off_axis_keeps_its_action(plane, offset):
    """Both offsets are 2 µm of action. Grid noise heats any beam, and two grids differ in it."""
    bunch = booster_bunch(
        "beam.injection_turns=1",
        "beam.macroparticles=2000",
        "space_charge.grid=32",
        "tracking.kicks_per_turn=72",
    )

    def added(**model):
        study = bunch.study.with_values({f"space_charge.{k}": v for k, v in model.items()})
        injection = replace(bunch.injection, offset=tuple(offset * np.eye(6)[plane]), quiet=True)
        tracker = replace(bunch, study=study, injection=injection).tracker(1, space_charge=True)
        tracker.track(120)
        summed = tracker.record.action_x + tracker.record.action_y
        return summed[-20:].mean() - summed[0]

    heating = added(sliced=True, bins=16)
    assert 0 < heating < 0.1 * 2 * 1.76e-6
    assert added() < 2 * heating and abs(added(model="quasi_frozen")) < heating
    assert added(slice_centroids=False) > 2 * heating
