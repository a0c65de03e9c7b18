"""The incoherent space-charge tune shift, to first order."""

import math

import numpy as np

from beam.bunch.distributions import BeamSizes
from beam.lattice.lattice import Lattice
from beam.optics.slicing import subdivide
from beam.optics.twiss import twiss


def space_charge_tune_shift(
    lattice: Lattice, sizes: BeamSizes, line_density: float
) -> tuple[float, float]:
    """(ΔQx, ΔQy) on the axis of a Gaussian beam with `line_density` particles per metre.

    ΔQy = -(1/4π) ∮ βy K / (σy (σx + σy)) ds with K = 2 r₀ λ / (β²γ³), on the bare optics.
    """
    reference = lattice.reference
    perveance = 2 * reference.classical_radius * line_density / reference.beta**2
    perveance /= reference.gamma**3
    optics = twiss(subdivide(lattice, lattice.length / 1000)[0])
    width = np.sqrt(optics.betx * sizes.emittance_x + (optics.dx * sizes.sigma_delta) ** 2)
    height = np.sqrt(optics.bety * sizes.emittance_y + (optics.dy * sizes.sigma_delta) ** 2)
    scale = -perveance / (4 * math.pi * (width + height))
    return (
        float(np.trapezoid(scale * optics.betx / width, optics.s)),
        float(np.trapezoid(scale * optics.bety / height, optics.s)),
    )
