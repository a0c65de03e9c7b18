"""Ripple that changes while the beam passes a magnet, and the kicks by which a tracker gives it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray, IntArray, Z
from beam.errors import BeamError
from beam.kernels import arrival as a
from beam.kernels import transport as kinds
from beam.kernels.arrival import Arrival
from beam.kernels.packs import aligned_zeros
from beam.kernels.simd import LANES
from beam.kernels.transport import Steps
from beam.optics.beamline import Beamline

PHASE_STEP = 0.45  # rad between samples: a cubic then errs by 3 × 0.45⁴ / 128 = 1e-3 of a line
_FASTEST_SLIP = 0.05  # |η δ|, the turns by which a particle may slip in one turn
# Of the steps whose ripple is a BEND kick: the slope that is its c₀, and the ends at which it acts.
_BENDS = {kinds.MAGNET: (8, (0, 1)), kinds.EDGE: (3, (1,)), kinds.THIN_LENS: (2, (1,))}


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
        kicks, coefficients = _kicks(line, steps, waveform.magnets if waveform else ())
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


def _kicks(line: Beamline, steps: Steps, magnets: Sequence[int]) -> tuple[IntArray, FloatArray]:
    """`Arrival.kicks` and their coefficients: what ripple adds to the steps of these magnets."""
    line.wire(magnets)
    wires = line.wires
    slopes: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    owners = np.searchsorted(steps.starts, wires.rippled, "right") - 1
    for step, at, magnet, slope in zip(
        owners, wires.rippled, wires.columns, wires.slopes, strict=True
    ):
        slopes[step, magnet][at - steps.starts[step]] = slope
    joined: dict[tuple[int, int, int, int], FloatArray] = {}
    for (step, magnet), of_step in slopes.items():
        values = steps.coefficients[steps.starts[step] : steps.starts[step + 1]]
        change = np.array([of_step.get(k, 0.0) for k in range(len(values))])
        for end, kind, coefficients in _as_kicks(steps.kinds[step], values, change):
            before = step + end
            # These depend on a particle's place alone, so the kicks on their two sides can join.
            while steps.kinds[before] in (kinds.APERTURE, kinds.FROZEN_KICK):
                before += 1
            key = before, magnet, kind, len(coefficients)
            joined[key] = joined.get(key, 0.0) + coefficients
    order = sorted(joined)
    before, magnet, kind, size = np.array(order, int).reshape(-1, 4).T
    kicks = np.column_stack([before, kind, magnet, np.cumsum(size) - size, np.cumsum(size)])
    return kicks, np.concatenate([np.zeros(0), *(joined[key] for key in order)])


def _as_kicks(
    kind: int, values: FloatArray, slopes: FloatArray
) -> Iterator[tuple[int, int, FloatArray]]:
    """A step's change with ΔI/I, as kicks at its entry (0) or its exit (1)."""
    if kind in _BENDS:
        dipole, ends = _BENDS[kind]
        terms = np.concatenate([slopes, (0.0, 0.0)])[dipole : dipole + 5]
        yield from ((end, a.BEND, terms) for end in ends)
    elif kind == kinds.MULTIPOLE:
        yield 1, a.MULTIPOLE, slopes[1:] + slopes[0] * values[1:]
    elif kind == kinds.SOLENOID:  # half its focusing at each end, which errs by (length / β)² / 3
        angle = values[0] * slopes[1]
        yield from ((end, a.BEND, angle * values[1] * np.array([0, 1, 1, 0, 0])) for end in (0, 1))
        yield 1, a.ROTATION, np.array([angle])
    else:
        raise BeamError("An exciter has a carrier of its own, and cannot follow a waveform.")
