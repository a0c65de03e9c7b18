"""The thin kicks by which a tracker gives a magnet's fast ripple."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.errors import BeamError
from beam.kernels import arrival as a
from beam.kernels import transport as kinds
from beam.kernels.transport import Steps
from beam.optics.beamline import Beamline

# Of the steps whose ripple is a BEND kick: the slope that is its c₀, and the ends at which it acts.
_BENDS = {kinds.MAGNET: (8, (0, 1)), kinds.EDGE: (3, (1,)), kinds.THIN_LENS: (2, (1,))}
# Slices that share three kicks. At `MAX_PHASE` that errs by 2e-3 of a gradient's ripple, which is
# half of what the slices themselves do.
_RUN = 6


def ripple_kicks(
    line: Beamline, steps: Steps, magnets: Sequence[int]
) -> tuple[IntArray, FloatArray]:
    """`Arrival.kicks` and their coefficients: what ripple adds to the steps of these magnets."""
    line.wire(magnets)
    wires, kind_of, starts = line.wires, steps.kinds.tolist(), steps.starts.tolist()
    slopes: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
    owners = np.searchsorted(steps.starts, wires.rippled, "right") - 1
    terms = (x.tolist() for x in (owners, wires.rippled, wires.columns, wires.slopes))
    for step, at, magnet, slope in zip(*terms, strict=True):
        slopes[step, magnet][at - starts[step]] = slope
    # By magnet, kind and size; and then by the step before which each acts.
    groups: dict[tuple[int, int, int], dict[int, FloatArray]] = defaultdict(dict)
    lengths: dict[int, dict[int, float]] = defaultdict(dict)  # of each magnet's slices, by step
    for (step, magnet), of_step in slopes.items():
        values = steps.coefficients[starts[step] : starts[step + 1]]
        change = np.array([of_step.get(k, 0.0) for k in range(len(values))])
        if kind_of[step] == kinds.MAGNET:
            lengths[magnet][step] = float(values[0])
        for end, kind, coefficients in _as_kicks(kind_of[step], values, change):
            before, group = step + end, groups[magnet, kind, len(coefficients)]
            while kind_of[before] == kinds.APERTURE:  # the kicks on its two sides can join
                before += 1
            group[before] = group.get(before, 0.0) + coefficients
    joined = {
        (before, *key): coefficients
        for key, group in groups.items()
        for before, coefficients in _thinned(group, lengths[key[0]]).items()
    }
    order = sorted(joined)
    before, magnet, kind, size = np.array(order, int).reshape(-1, 4).T
    kicks = np.column_stack([before, kind, magnet, np.cumsum(size) - size, np.cumsum(size)])
    return kicks, np.concatenate([np.zeros(0), *(joined[key] for key in order)])


def _thinned(kicks: dict[int, FloatArray], lengths: dict[int, float]) -> dict[int, FloatArray]:
    """Fewer kicks that do the same in a thick magnet."""
    if not lengths:
        return kicks
    befores = list(kicks)
    places = tuple(sum(x for step, x in lengths.items() if step < before) for before in befores)
    kept, weights = _quadrature(places)
    shared = weights @ np.array([*kicks.values()])
    return {befores[k]: coefficients for k, coefficients in zip(kept, shared, strict=True)}


@lru_cache(1024)
def _quadrature(places: tuple[float, ...]) -> tuple[IntArray, FloatArray]:
    """Which of the kicks at these rising places stay, and the shares (kept, all) that they take.

    Each run of slices keeps its ends and its middle, with Lagrange's weights. That is exact where
    the kicks' effect is a parabola along the run.
    """
    distinct, firsts, at = np.unique(places, return_index=True, return_inverse=True)
    weights, runs = np.eye(len(distinct)), math.ceil((len(distinct) - 1) / _RUN)
    for start, end in pairwise((len(distinct) - 1) * np.arange(runs + 1) // max(runs, 1)):
        way = (distinct[start : end + 1] - distinct[start]) / (distinct[end] - distinct[start])
        middle = np.abs(way - 0.5).argmin()
        if abs(way[middle] - 0.5) < 0.25:
            basis = np.linalg.solve(np.vander(way[[0, middle, -1]]).T, np.vander(way[1:-1], 3).T)
            weights[:, start + 1 : end] = 0
            weights[[start, start + middle, end], start + 1 : end] = basis
    kept = weights.any(axis=1)
    return firsts[kept], weights[kept][:, at]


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
