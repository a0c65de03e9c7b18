"""The way through a turn with particle-in-cell space charge: owns the solver's arrays."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from beam.arrays import FloatArray
from beam.kernels import mesh as m
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import ROW, aligned_zeros, most_blocks
from beam.kernels.turn import pic_turns
from beam.optics.beamline import Beamline
from beam.ranks import Communicator
from beam.tracking import green
from beam.tracking.collective import CollectiveSolver
from beam.tracking.space_charge import ParticleInCell


class PicSolver(CollectiveSolver):
    _kernel = staticmethod(pic_turns)

    def __init__(
        self,
        line: Beamline,
        threads: int,
        model: ParticleInCell,
        period: float,
        packs: FloatArray,
        communicator: Communicator,
    ) -> None:
        self._mesh = mesh = _mesh(line, threads, model, packs.dtype)
        super().__init__(line, threads, model, period, packs, communicator, [mesh.charge])
        self._workspaces = [
            _workspace(mesh, model, self._slots, packs.dtype) for _ in range(threads)
        ]
        self._kick_time, self._particle_time = 8e-9 * model.cells, 4e-9

    def _own(self, thread: int) -> tuple[Any, ...]:
        return *super()._own(thread), self._mesh, self._workspaces[thread]


def _aligned(array: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    copy = aligned_zeros(array.shape, dtype)
    copy[:] = array
    return copy


def _transfer(line: Beamline) -> FloatArray:
    """x and y at each segment's end, to first order in their own plane's values at its start."""
    bounds = line.kick_bounds
    rows = []
    for segment in range(len(bounds) - 1):
        orbit, matrices = line.trace(np.zeros(6), bounds[segment : segment + 2])
        rows.append([[*matrices[1, u, u : u + 2], orbit[1, u]] for u in (0, 2)])
    return np.array(rows)


def _mesh(line: Beamline, threads: int, model: ParticleInCell, dtype: DTypeLike) -> Mesh:
    nx, ny = model.grid
    if model.wall:
        width, height = green.wall_cell(model.wall, nx, ny)
        spectra = green.spectra(nx, ny, [height / width])
        nodes, weights, response = green.wall_response(model.wall, nx, ny)
    else:
        spectra = green.open_spectra(nx, ny)
        nodes, weights, response = np.zeros((0, 4), int), np.zeros((0, 4)), np.zeros((0, 0))
    along_x, along_y = green.transforms(nx), green.transforms(ny)
    nodes_before = np.arange(model.cells, dtype=np.int32)
    # With a field for each slice, or one line density for all, momentum is conserved as it is.
    conserving = bool(model.slice_centroids and not (model.sliced or model.coasting))
    return Mesh(
        nx=int(nx),
        ny=int(ny),
        slices=int(model.slices),
        half_width=0.0 if model.wall else float(model.half_width),
        centred=conserving and not model.wall,  # whose images lie where the pipe is
        weighted=conserving,
        transfer=_transfer(line),
        analysis_x=_aligned(along_x.mT, dtype),
        synthesis_x=_aligned(along_x, dtype),
        analysis_y=_aligned(along_y, dtype),
        synthesis_y=_aligned(along_y.mT, dtype),
        green=_aligned(spectra, dtype),
        cell_offsets=4 * (nodes_before + nodes_before // nx * m.GAP),
        wall_nodes=nodes,
        wall_weights=weights,
        wall_response=np.ascontiguousarray(response),
        charge=aligned_zeros((threads, model.slices, ny + 1, nx), dtype),
        parts=aligned_zeros((model.slices, 4, ny // 2, nx // 2), dtype),
    )


def _workspace(mesh: Mesh, model: ParticleInCell, slots: int, dtype: DTypeLike) -> Workspace:
    nx, ny = mesh.nx, mesh.ny
    cells = mesh.slices * ny * (nx + m.GAP) + 1
    place = aligned_zeros((m.PLACE_SIZE,), float)
    if model.wall:
        place[m.CELL_X], place[m.CELL_Y] = green.wall_cell(model.wall, nx, ny)
    return Workspace(
        place=place,
        cells=aligned_zeros((cells, 4), dtype),
        field=aligned_zeros((cells + 1, 4), dtype),
        offsets=aligned_zeros((slots,), np.int32),
        fractions=aligned_zeros((2 * slots,), dtype),
        strays=aligned_zeros((most_blocks(slots),), np.int64),
        weights=aligned_zeros((ROW,), dtype),
        planes=aligned_zeros((3, ny + 4, nx), dtype),
        products=aligned_zeros((2, ny, nx), dtype),
        image=aligned_zeros((1, 1, ny + 1, nx), dtype),
        image_parts=aligned_zeros((1, 4, ny // 2, nx // 2), dtype),
        wall_potential=np.zeros(len(mesh.wall_nodes)),
    )
