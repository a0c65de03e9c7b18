"""Ripple that changes while the beam passes a magnet, and the pieces of it that a tracker holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray, Z
from beam.errors import BeamError
from beam.kernels import arrival as a
from beam.kernels.arrival import Arrival
from beam.kernels.packs import aligned_zeros
from beam.kernels.simd import LANES
from beam.optics.beamline import Beamline
from beam.tracking.ripple_kicks import ripple_kicks

PHASE_STEP = 0.45  # rad between samples: a cubic then errs by 3 × 0.45⁴ / 128 = 1e-3 of a line
_FASTEST_SLIP = 0.05  # |η δ|, the turns by which a particle may slip in one turn


@dataclass(frozen=True, eq=False)
class RippleWaveform:
    """ΔI/I of some `magnets`, sampled in time. Each particle meets it at its own arrival time.

    - `rows(first, last)`: the samples (turns, magnets, width) of those turns. It is only asked for
      whole pieces of `piece` turns, so a sample has the same bits however the turns are tracked.
    - `step`: the time between samples, in turns. `PHASE_STEP` says how short a line needs it.
    - `origins` (magnets,): the sample, counted from 0, at which the reference particle passes.
    - `continuous`: whether each turn's samples run on into the next turn's, as a coasting beam
      needs. Its particles are followed as they slip, however often z wraps, so `rows` is also asked
      for turns before the first and after the last. Otherwise a turn's samples must cover the
      period of z, with one more at each end, and `rows` may stop short at the run's last turn.
    """

    magnets: Sequence[int]
    rows: Callable[[int, int], FloatArray]
    piece: int
    step: float
    origins: FloatArray
    continuous: bool = False


class RippleWindow:
    """Holds the pieces of a waveform that the beam can reach. With no waveform it gives no kicks.

    It leaves `line` wired to the waveform's magnets.
    """

    def __init__(
        self, waveform: RippleWaveform | None, line: Beamline, period: float, packs: FloatArray
    ) -> None:
        self._waveform, self._length = waveform, line.lattice.length
        self._held: dict[int, FloatArray] = {}
        steps, continuous = (
            line.steps(line.lattice.reference),
            bool(waveform and waveform.continuous),
        )
        kicks, coefficients = ripple_kicks(line, steps, waveform.magnets if waveform else ())
        self.slips = np.zeros(packs[:, Z].size if continuous and period < math.inf else 0)
        self._arrival = Arrival(
            kicks=kicks,
            firsts=np.searchsorted(kicks[:, a.STEP], np.arange(len(steps.kinds) + 1)),
            coefficients=coefficients,
            samples=np.zeros((0, 0), packs.dtype),
            first_turn=0,
            width=0,
            origins=np.array(waveform.origins if waveform else (), float),
            per_metre=float(1 / (waveform.step * self._length)) if waveform else 0.0,
            continuous=continuous,
            slips=self.slips,
            period=float(period),
            tangents=aligned_zeros((len(packs) if waveform else 0, 2, LANES), packs.dtype),
        )

    def arrival(self, first: int, last: int, packs: FloatArray) -> Arrival:
        """For these turns of a beam that is now in `packs`."""
        if not (waveform := self._waveform) or first == last:
            return self._arrival
        if waveform.continuous:
            ahead = packs[:, Z].ravel()
            ahead = ahead + self.slips[: len(ahead)] if len(self.slips) else ahead
            spare = 2 + 2 * waveform.step + _FASTEST_SLIP * (last - first)
            first -= math.ceil(np.nanmax(ahead, initial=0) / self._length + spare)
            last += math.ceil(spare - np.nanmin(ahead, initial=0) / self._length)
        wanted = range(first // waveform.piece, -(-last // waveform.piece))
        if not (wanted[0] in self._held and wanted[-1] in self._held):
            known = self._held
            pieces = [known[k] if k in known else self._piece(waveform, k) for k in wanted]
            samples = _joined(pieces)
            joints = np.cumsum([piece.shape[1] for piece in pieces[:-1]], dtype=int)
            self._held = dict(zip(wanted, np.split(samples, joints, axis=1), strict=True))
            self._arrival = self._arrival._replace(
                samples=samples.reshape(len(samples), -1),
                first_turn=wanted[0] * waveform.piece,
                width=samples.shape[2],
            )
        held = self._arrival
        if last > held.first_turn + held.samples.shape[1] // held.width:
            raise BeamError(f"The waveform ends before turn {last:,}.")
        return held

    def _piece(self, waveform: RippleWaveform, number: int) -> FloatArray:
        """(magnets, turns, width), in the particles' precision."""
        rows = waveform.rows(number * waveform.piece, (number + 1) * waveform.piece)
        if rows.ndim != 3 or rows.shape[1] != len(waveform.magnets) or rows.shape[2] < 4:
            raise BeamError(
                f"The waveform's rows have the shape {rows.shape}. They need four or more samples "
                f"for each turn and each of its {len(waveform.magnets)} magnets."
            )
        if not np.isfinite(rows).all():
            raise BeamError("The waveform holds a value that is not a finite number.")
        return np.ascontiguousarray(rows.swapaxes(0, 1), self._arrival.samples.dtype)


def _joined(pieces: Sequence[FloatArray]) -> FloatArray:
    """Along the turns, with room behind: the kernel reads a whole vector from any sample on."""
    magnets, _, width = pieces[0].shape
    memory = np.zeros(sum(piece.size for piece in pieces) + LANES, pieces[0].dtype)
    return np.concatenate(pieces, axis=1, out=memory[:-LANES].reshape(magnets, -1, width))
