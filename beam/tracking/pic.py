"""The way through a turn with particle-in-cell space charge: owns the solver's arrays."""

from functools import partial
from typing import Any

import numpy as np
from numba import typeof
from numpy.typing import DTypeLike, NDArray

from beam.arrays import FloatArray
from beam.diagnostics.record import Moments
from beam.kernels import mesh as m
from beam.kernels.mesh import Mesh, Workspace
from beam.kernels.packs import ROW, aligned_zeros
from beam.kernels.simd import SHORT_TABLE
from beam.kernels.turn import pic_turn
from beam.optics.beamline import Beamline
from beam.ranks import Callback, Communicator
from beam.tracking import green
from beam.tracking.solvers import BeamState, Solver
from beam.tracking.space_charge import ParticleInCell, kick_strengths

_OPEN_BARRIER = 2**62


class PicSolver(Solver):
    def __init__(
        self,
        line: Beamline,
        threads: int,
        model: ParticleInCell,
        period: float,
        dtype: DTypeLike,
        communicator: Communicator,
    ) -> None:
        super().__init__(line, threads)
        self._model = model
        self._mesh = _mesh(line, threads, model, period, dtype)
        self._workspaces = [_workspace(self._mesh, model, dtype) for _ in range(threads)]
        self._exchange = Callback(partial(_exchange, self._mesh, communicator))
        self._address = self._exchange.address if communicator.size > 1 else 0

    def _arguments(self, bunch: BeamState, thread: int, first: int, last: int) -> tuple[Any, ...]:
        mesh = self._mesh
        per_bin = mesh.bins / mesh.period
        transverse, longitudinal = kick_strengths(
            self._model, bunch.reference, self._line.lattice.length
        )
        strengths = bunch.weight * per_bin * transverse, bunch.weight * per_bin**2 * longitudinal
        particles = bunch.packs, first, last, bunch.fate, self._steps(bunch)
        return *particles, mesh, self._workspaces[thread], thread, strengths, self._address

    def compile(self, bunch: BeamState) -> None:
        dispatcher: Any = pic_turn
        dispatcher.compile(tuple(map(typeof, self._arguments(bunch, 0, 0, 0))))

    def track(self, bunch: BeamState) -> float:
        for work in self._workspaces:
            _start_from(work, bunch.moments)
        try:
            off_grid = self._share(bunch, lambda *share: pic_turn(*self._arguments(bunch, *share)))
        except BaseException:
            self._mesh.arrivals[0] = _OPEN_BARRIER  # or the other threads would wait for ever
            raise
        self._exchange.check()
        return float(off_grid)


def _start_from(work: Workspace, moments: Moments) -> None:
    work.totals[m.COUNT] = 1
    for plane, centre, u in (m.PLANE_X, m.CENTRE_X, 0), (m.PLANE_Y, m.CENTRE_Y, 2):
        (uu, up), (_, pp) = moments.covariance[u : u + 2, u : u + 2]
        work.place[centre], pu = moments.mean[u : u + 2]
        work.totals[plane : plane + 5] = 0, pu, uu, up, pp + pu * pu


def _exchange(mesh: Mesh, communicator: Communicator) -> None:
    """Leave the deposits of all processes in the first thread's arrays, in one message."""
    message = np.concatenate([mesh.sums.sum(axis=0), mesh.charge.sum(axis=0).ravel()])
    communicator.sum(message)
    mesh.sums[1:] = mesh.charge[1:] = 0
    mesh.sums[0], mesh.charge[0].ravel()[:] = np.split(message, [mesh.sums.shape[1]])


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


def _mesh(
    line: Beamline, threads: int, model: ParticleInCell, period: float, dtype: DTypeLike
) -> Mesh:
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
    return Mesh(
        nx=int(nx),
        ny=int(ny),
        slices=int(model.slices),
        bins=int(model.bins),
        period=float(period),
        half_width=0.0 if model.wall else float(model.half_width),
        coasting=bool(model.coasting),
        bounds=line.kick_bounds,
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
        sums=aligned_zeros((threads, (m.LINE + model.bins + 31) // 16 * 16), float),
        parts=aligned_zeros((model.slices, 4, ny // 2, nx // 2), dtype),
        arrivals=aligned_zeros((16,), np.int64),
    )


def _workspace(mesh: Mesh, model: ParticleInCell, dtype: DTypeLike) -> Workspace:
    nx, ny = mesh.nx, mesh.ny
    cells = mesh.slices * ny * (nx + m.GAP) + 1
    place = aligned_zeros((m.PLACE_SIZE,), float)
    if model.wall:
        place[m.CELL_X], place[m.CELL_Y] = green.wall_cell(model.wall, nx, ny)
    return Workspace(
        place=place,
        totals=aligned_zeros((m.LINE + mesh.bins,), float),
        cells=aligned_zeros((cells, 4), dtype),
        field=aligned_zeros((cells, 8), dtype),
        counts=aligned_zeros((mesh.bins * m.SUB_BINS + 1,), np.int32),
        line=aligned_zeros((mesh.bins + 1, 4), dtype),
        short_line=aligned_zeros((4, SHORT_TABLE), dtype),
        offsets=aligned_zeros((2, ROW), np.int32),
        fractions=aligned_zeros((4, ROW), dtype),
        planes=aligned_zeros((3, ny + 4, nx), dtype),
        products=aligned_zeros((2, ny, nx), dtype),
        image=aligned_zeros((1, 1, ny + 1, nx), dtype),
        image_parts=aligned_zeros((1, 4, ny // 2, nx // 2), dtype),
        wall_potential=np.zeros(len(mesh.wall_nodes)),
    )
