"""The particle-in-cell kick against fields that are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from beam import ParticleInCell, Wall
from tests.beam.kicks import (
    INTENSITY,
    PERIOD,
    STRENGTH,
    field,
    gaussian_field,
    kicked,
    quiet_gaussian,
)

SIGMA = 3e-3
PROBES = 500  # the first particles of the beam


def tolerance(cell, particles=2**18):
    """As a share of the peak field, for cells of this many rms sizes.

    Interpolation errs by up to h²/12 of the second derivative in each plane, which for a Gaussian
    is under 1.5 peak fields per σ². The charge inside a radius has a relative error of 1/√N.
    """
    return 2 * 1.5 * cell**2 / 12 + 2 / np.sqrt(particles)


def miss(found, beam, sigma_x, sigma_y):
    exact = gaussian_field(beam[0, :PROBES], beam[2, :PROBES], sigma_x, sigma_y)
    return np.abs(found[:, :PROBES] - exact).max() / np.abs(exact).max()


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("aspect", [1, 1.7, 10, 0.1])
def test_kick_is_the_field_of_a_gaussian_round_or_flat(aspect, precision):
    beam = quiet_gaussian(SIGMA * aspect, SIGMA)
    found = field(beam, ParticleInCell(1, coasting=True), precision=precision)
    # Cells take the nearest of a set of aspect ratios, which widens them by 2^(1/8) at most.
    assert miss(found, beam, SIGMA * aspect, SIGMA) < tolerance(10 / 63 * 2**0.125)


def test_kick_does_not_depend_on_the_padding():
    """Twice the grid with the same cells: a periodic image would move twice as far."""
    beam = quiet_gaussian(SIGMA, SIGMA, power=14)
    beam = beam[:, np.abs(beam[[0, 2]]).max(axis=0) < 3.5 * SIGMA]
    tight = field(beam, ParticleInCell(1, (64, 64), half_width=4.0, coasting=True))
    padded = field(beam, ParticleInCell(1, (128, 128), half_width=4.0 * 127 / 63, coasting=True))
    assert np.abs(tight - padded).max() < 1e-10 * np.abs(tight).max()  # rounding


def test_kick_follows_an_offset_beam():
    beam = quiet_gaussian(SIGMA, 2 * SIGMA, power=14)
    moved = beam + np.array([[20 * SIGMA], [0], [-9 * SIGMA], [0], [0], [0]])
    model = ParticleInCell(1, coasting=True)
    centred = field(beam, model)
    assert np.abs(field(moved, model) - centred).max() < 1e-9 * np.abs(centred).max()


def test_a_particle_off_the_grid_gets_the_far_field_and_is_counted():
    beam = quiet_gaussian(SIGMA, 2 * SIGMA)
    beam[[0, 2], :3] = np.array([[8, -30, 0], [1, 20, -14]]) * SIGMA
    model = ParticleInCell(1, coasting=True)
    exact = gaussian_field(beam[0, :3], beam[2, :3], SIGMA, 2 * SIGMA)
    # The three widen the beam by 0.2 %, and its quadrupole term is under a tenth of the field.
    assert np.abs(field(beam, model)[:, :3] - exact).max() < 4e-4 * np.abs(exact).max()
    beyond = np.count_nonzero(np.abs(beam[[0, 2]] / [[SIGMA], [2 * SIGMA]]).max(axis=0) > 5)
    assert 3 <= kicked(beam, model).record.off_grid[1] <= beyond


def wall_field(beam, wall):
    """What the wall adds at the beam's centre. The beam's own field averages to nothing."""
    return field(beam, ParticleInCell(1, coasting=True, wall=wall)).mean(axis=1)


@pytest.mark.parametrize("offset", [(0.012, 0.0), (-0.009, 0.015)])
def test_a_round_wall_pulls_like_its_image_charge(offset):
    radius, offset = 0.04, np.array(offset)
    beam = quiet_gaussian(SIGMA, SIGMA, power=14)
    beam[[0, 2]] += offset[:, None]
    image = offset / (radius**2 - offset @ offset)
    # The grid puts the wall within a 16th of a cell of its place; the force goes as 1/(b² - d²).
    error = 2 * radius * (2 * radius / 57 / 16) / (radius**2 - offset @ offset)
    found = wall_field(beam, Wall("round", radius, radius))
    assert np.abs(found - image).max() < error * np.hypot(*image)


def test_a_rectangular_wall_pulls_like_its_lattice_of_images():
    a, b, place = 0.05, 0.03, 0.015 + 0.008j
    beam = quiet_gaussian(SIGMA, SIGMA, power=14)
    beam[[0, 2]] += [[place.real], [place.imag]]
    i, j = np.mgrid[-200:201, -200:201]
    images = 2 * a * i + (-1.0) ** i * place.real + 1j * (2 * b * j + (-1.0) ** j * place.imag)
    others = (i != 0) | (j != 0)
    # Half weights at the rim keep the truncated sum neutral.
    charge = (-1.0) ** (i + j) / (1 + (abs(i) == 200)) / (1 + (abs(j) == 200))
    exact = np.sum(charge[others] / np.conj(place - images[others]))
    found = wall_field(beam, Wall("rectangle", a, b)) @ [1, 1j]
    assert abs(found - exact) < 2 * (2 / 57 / 16) / (1 - (place.real / a) ** 2) * abs(exact)


def test_a_particle_that_touches_the_wall_is_lost():
    beam = quiet_gaussian(SIGMA, SIGMA, power=10)
    tracker = kicked(beam, ParticleInCell(1, wall=Wall("round", 2 * SIGMA, 2 * SIGMA)))
    assert set(tracker.losses.ids) == set(np.flatnonzero(np.hypot(beam[0], beam[2]) > 2 * SIGMA))


def test_a_bunch_s_kick_follows_its_line_density_and_its_slope():
    sigma_z, bins = 0.6, 32
    beam = quiet_gaussian(SIGMA, SIGMA, sigma_z)
    after = kicked(beam, ParticleInCell(1, bins=bins)).coordinates[:, :PROBES]
    x, _, y, _, z, _ = beam[:, :PROBES]
    density = INTENSITY * stats.norm.pdf(z, scale=sigma_z)
    transverse = 2 * STRENGTH * density * gaussian_field(x, y, SIGMA, SIGMA)
    longitudinal = STRENGTH * (1 + 2 * np.log(2)) * density * z / sigma_z**2
    # Deposit and interpolation blur λ by up to (1/12 + 1/8) h² λ″. The slope's filter takes
    # out the mean of that; what is left is h²/12 of λ‴ and 0.24 h⁴ of the fifth derivative,
    # which peak at 2.3 and 9.5 times the slope.
    step = PERIOD / bins / sigma_z
    blur = 5 / 24 * step**2
    assert np.abs(after[[1, 3]] - transverse).max() < (tolerance(10 / 63) + blur) * transverse.max()
    rest = 2.3 * step**2 / 12 + 9.5 * 0.24 * step**4
    assert np.abs(after[5] - longitudinal).max() < rest * longitudinal.max()


def test_the_sliced_solver_agrees_with_the_2p5d_one_where_slices_are_alike():
    beam = quiet_gaussian(SIGMA, 2 * SIGMA, sigma_z=0.8)
    whole, sliced = (field(beam, ParticleInCell(1, sliced=flag)) for flag in (False, True))
    # A slice's density is flat across its bin: rms h/√12 of λ′, and λ′ is λ/√3σ in the rms.
    # Its field has the noise of its own particles, a 13th of all at the centre.
    expected = np.hypot(PERIOD / 32 / 0.8 / 6, 2 * np.sqrt(13 / beam.shape[1]))
    assert np.std(sliced - whole) < expected * np.std(whole)


@pytest.mark.parametrize("model", [ParticleInCell(1, sliced=True), ParticleInCell(1)])
def test_slices_see_a_tilted_bunch_which_one_field_about_its_centroid_cannot(model):
    beam = quiet_gaussian(SIGMA, SIGMA, power=14)
    head = np.arange(beam.shape[1]) % 2 == 0
    beam[4] = np.where(head, 1.0, -1.0)
    beam[0] += 2 * SIGMA * beam[4]
    whole, sliced = (
        field(beam, one)[0] for one in (ParticleInCell(1, slice_centroids=False), model)
    )
    assert whole[head].mean() > 0.5 * whole.std()
    assert abs(sliced[head].mean()) < 1e-4 * sliced.std()  # no slice pushes itself
