"""What the Poisson solver precomputes: Green functions, transforms, and a wall's response.

Lengths are in cell widths, and `aspect` is a cell's height over its width.
"""

from functools import lru_cache

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.kernels.mesh import ASPECT_STEPS
from beam.tracking.space_charge import Wall

_OCTAVES = 6  # cells as flat as 1:64 either way
_WALL_MARGIN = 3  # cells between the wall and the grid's edge
_WALL_SPACING = 1.5  # cells between the wall's charges: nearer, and the grid cannot tell them apart
# The grid rounds off the potential's kink at a sheet of charge, as if the sheet were nearer by half
# the mean distance over which `green_function` blurs it. The wall's charges stand back by as much.
_WALL_SETBACK = 0.183  # cells


def green_function(nx: int, ny: int, aspect: float) -> FloatArray:
    """ln r averaged over the cell at each distance, shape (ny + 1, nx + 1).

    That average, the deposit and the interpolation blur the charge by a variance of 5/12 of a cell
    squared in each plane. A five-point filter undoes this to leading order, and has no gain at the
    shortest wavelength, where there is only noise.
    """
    x = np.arange(-2, nx + 4) - 0.5
    y = (np.arange(-2, ny + 4)[:, None] - 0.5) * aspect
    primitive = x * y * (np.log(x * x + y * y) - 3) + x * x * np.arctan(y / x)
    primitive += y * y * np.arctan(x / y)
    green = np.diff(np.diff(primitive, axis=0), axis=1) / (2 * aspect)
    for _ in range(2):
        green = (green[2:-2] - 5 / 96 * (green[4:] - 2 * green[2:-2] + green[:-4])).T
    return green - np.log(np.hypot(nx, ny * aspect))  # negative all over the grid


def _cosine_series(n: int) -> FloatArray:
    """The Fourier transform of an even sequence of period 2n, with the inverse's weights."""
    k = np.arange(n + 1)
    weight = np.where(k % n, 2.0, 1.0)
    return np.outer(weight / (2 * n), weight) * np.cos(np.pi * np.outer(k, k) / n)


def spectra(nx: int, ny: int, aspects: list[float]) -> FloatArray:
    along_x, along_y = _cosine_series(nx), _cosine_series(ny)
    return np.array([along_y @ green_function(nx, ny, aspect) @ along_x.T for aspect in aspects])


@lru_cache(maxsize=2)
def open_spectra(nx: int, ny: int) -> FloatArray:
    """The spectrum for every aspect ratio that a grid which follows the beam may take."""
    reach = _OCTAVES * ASPECT_STEPS
    return spectra(nx, ny, [2 ** (k / ASPECT_STEPS) for k in range(-reach, reach + 1)])


def transforms(n: int) -> FloatArray:
    """Cosine modes 0 to n - 1 and sine modes 1 to n on half a row of nodes: (2, n, n/2)."""
    phase = np.pi * np.outer(np.arange(n + 1), np.arange(n // 2) + 0.5) / n
    return np.array([np.cos(phase[:-1]), np.sin(phase[1:])])


def wall_cell(wall: Wall, nx: int, ny: int) -> tuple[float, float]:
    """Width and height in m of the cells of a grid that covers the wall."""
    spare = 1 + 2 * _WALL_MARGIN
    return 2 * wall.half_width / (nx - spare), 2 * wall.half_height / (ny - spare)


def wall_response(wall: Wall, nx: int, ny: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """Hockney's capacitance matrix: the nodes and weights of points on the wall, and the charges
    on those points that cancel a unit potential at each."""
    width, height = wall_cell(wall, nx, ny)
    a, b = wall.half_width / width + _WALL_SETBACK, wall.half_height / height + _WALL_SETBACK
    u, v = _outline(wall.shape, a, b)
    (column, u), (row, v) = np.divmod(u + (nx - 1) / 2, 1), np.divmod(v + (ny - 1) / 2, 1)
    columns = column.astype(int)[:, None] + np.array([0, 1, 0, 1])
    rows = row.astype(int)[:, None] + np.array([0, 0, 1, 1])
    weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
    green = green_function(nx, ny, height / width)
    between = green[abs(np.subtract.outer(rows, rows)), abs(np.subtract.outer(columns, columns))]
    potentials = np.einsum("ai,aibj,bj->ab", weights, between, weights)
    return rows * nx + columns, weights, -np.linalg.inv(potentials)


def _outline(shape: str, a: float, b: float) -> tuple[FloatArray, FloatArray]:
    """Evenly spaced points on a wall of half axes a and b, symmetric in both planes."""
    if shape == "rectangle":
        u, v = np.array([a, a, 0]), np.array([0, b, b])
    else:
        angle = np.linspace(0, np.pi / 2, 2000)
        u, v = a * np.cos(angle), b * np.sin(angle)
    path = np.append(0, np.cumsum(np.hypot(np.diff(u), np.diff(v))))
    count = int(path[-1] / _WALL_SPACING)
    places = (np.arange(count) + 0.5) * path[-1] / count
    u, v = np.interp(places, path, u), np.interp(places, path, v)
    return np.concatenate([u, -u, -u, u]), np.concatenate([v, v, -v, -v])
