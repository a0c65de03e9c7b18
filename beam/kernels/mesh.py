"""The arrays of the particle-in-cell solver.

The grid has ny × nx nodes, stored row by row. A cell takes the row and column of its lower left
node, so the last row and column of cells stay empty. One spare cell, after the last slice, takes
the particles that are off the grid or lost.
"""

from typing import NamedTuple

from beam.arrays import FloatArray, IntArray

# Unused cells after each row. With rows of 2^n bytes, the beam's core would crowd into a few sets
# of the L1 cache.
GAP = 8
ASPECT_STEPS = 4  # a cell's aspect ratio is 2^(k / ASPECT_STEPS), and each k has its Green function

# Workspace.place: where the grid lies, and the Gaussian that gives the field beyond it.
(
    CENTRE_X,
    CENTRE_Y,
    CELL_X,
    CELL_Y,
    ASPECT,
    MEAN_X,
    MEAN_Y,
    SIGMA_X,
    SIGMA_Y,
    FAR_CHARGE,
    PLACE_SIZE,
) = range(11)


class Mesh(NamedTuple):
    """What the threads share."""

    nx: int
    ny: int
    slices: int  # 1, or one for each bin
    half_width: float  # rms sizes; 0 keeps the grid where it is
    centred: bool  # whether the grid moves with each slice's centroid
    weighted: bool  # whether a particle's charge counts by the line density at its z
    transfer: FloatArray  # (kicks + 1, 2, 3) u at each segment's end, from (u, pu, 1) at its start
    analysis_x: FloatArray  # (2, nx/2, nx) cosine and sine transforms of half a row
    synthesis_x: FloatArray  # (2, nx, nx/2) their transposes
    analysis_y: FloatArray  # (2, ny, ny/2)
    synthesis_y: FloatArray  # (2, ny/2, ny)
    green: FloatArray  # (aspects, ny + 1, nx + 1) spectra
    cell_offsets: IntArray  # of every node's cell in Workspace.cells
    wall_nodes: IntArray  # (points, 4) the corners of each wall point's cell
    wall_weights: FloatArray  # (points, 4)
    wall_response: FloatArray  # (points, points) induced charge per potential
    charge: FloatArray  # (threads, slices, ny + 1, nx) macroparticles on the nodes
    parts: FloatArray  # (slices, 4, ny/2, nx/2) the potential's four symmetry classes


class Workspace(NamedTuple):
    """What each thread has to itself."""

    place: FloatArray
    cells: FloatArray  # (cells + 1, 4) sums of 1, u, v, uv, where u and v run from 0 to 1
    field: FloatArray  # (cells + 2, 4) a node's kicks in x and y, and their rises to the next row
    # The deposit leaves the next three for the kick. They are counted from the thread's first pack.
    offsets: IntArray  # (particles,) of each particle's cell in `cells`
    fractions: FloatArray  # (packs, 2, LANES) its u and v
    strays: IntArray  # (blocks,) a bit for each pack with a particle that is off the grid, or lost
    weights: FloatArray  # (particles in a block,)
    planes: FloatArray  # (3, ny + 4, nx) potential and field, with two spare rows at each end
    products: FloatArray  # (2, ny, nx) the transforms' intermediate results
    image: FloatArray  # (1, 1, ny + 1, nx) the wall's charge
    image_parts: FloatArray  # (1, 4, ny/2, nx/2)
    wall_potential: FloatArray
