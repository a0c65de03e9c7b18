"""Tunes and chromaticities that change in time, and the strengths that make them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray, between
from beam.errors import LatticeError
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet
from beam.lattice.orders import OneOrder
from beam.lattice.strengths import main_order, strength
from beam.optics.matching import match
from beam.optics.twiss import twiss

QUANTITIES = "qx", "qy", "dqx", "dqy"

_STEP = 0.04  # of a tune, between matched times: straight strengths then miss it by about 1e-4
_SEED = 1e-9  # of its largest trim: the strength that an unpowered magnet gets, to be scaled
_ORDERS = 1, 2  # of the multipoles that matching changes

# For some of QUANTITIES, rising times above zero in s, each with its value.
TuneTable = Mapping[str, Sequence[tuple[float, float]]]


@dataclass(frozen=True, eq=False)
class Trims:
    """Each array has a row for each of `times`, is straight between them, and then holds.

    `added` (times, entries) is the integrated strength that each of `entries` has gained.
    """

    times: FloatArray
    entries: tuple[OneOrder, ...]
    added: np.ndarray
    values: FloatArray  # (times, QUANTITIES)
    compaction: FloatArray

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        table: TuneTable,
        quadrupoles: Sequence[str] = (),
        sextupoles: Sequence[str] = (),
    ) -> "Trims":
        """From the lattice's own values at the time 0. The families are those of `match`. Raises
        LatticeError, with the moment, where the ring would not be stable."""
        optics = twiss(lattice)
        paths = [np.transpose([(0, getattr(optics, x)), *table.get(x, ())]) for x in QUANTITIES]
        corners = np.unique(np.concatenate([path[0] for path in paths]))
        at_corners = np.transpose([np.interp(corners, *path) for path in paths])
        times = _matched_times(corners, at_corners[:, :2])
        values, rings = between(times, corners, at_corners), [lattice]
        # New tunes move the chromaticities, which are only held if the table has any of them.
        names = QUANTITIES if table.keys() & QUANTITIES[2:] else QUANTITIES[:2]
        for time, row in zip(times[1:], values[1:].tolist(), strict=True):
            goal = dict(zip(names, row, strict=False))
            try:
                ring = match(rings[-1], **goal, quadrupoles=quadrupoles, sextupoles=sextupoles)
            except LatticeError as error:
                raise LatticeError(f"At {time * 1e3:.4g} ms: {error}") from None
            rings.append(ring)
        entries = tuple(
            entry
            for index in range(len(lattice.elements))
            for entry in (OneOrder(index, order) for order in _ORDERS)
            if any(_strength(ring, entry) != _strength(lattice, entry) for ring in rings)
        )
        strengths = np.array([[_strength(ring, entry) for entry in entries] for ring in rings])
        each = [*map(twiss, rings)]
        values = np.array([[getattr(x, name) for name in QUANTITIES] for x in each])
        compaction = np.array([x.momentum_compaction for x in each])
        return cls(times, entries, strengths - strengths[0], values, compaction)

    def applied(self, lattice: Lattice, time: float) -> Lattice:
        """The ring at that time, from that at the time 0."""
        return self._with(lattice, between([time], self.times, self.added)[0])

    def as_ripple(self, lattice: Lattice) -> tuple[Lattice, FloatArray]:
        """For a tracker, which can only scale a strength: the ring with a trace of it where it has
        none, and the relative changes (times, entries)."""
        largest = self.added[np.abs(self.added).argmax(axis=0), np.arange(len(self.entries))]
        own = np.array([_strength(lattice, entry) for entry in self.entries])
        seeds = np.where(np.abs(own) < _SEED * np.abs(largest), _SEED * largest, 0)
        return self._with(lattice, seeds), (self.added / (own + seeds)).real

    def shares(self, lattice: Lattice, magnets: Sequence[int], times: ArrayLike) -> FloatArray:
        """(times, magnets): the main multipole of each, over what it has at the time 0."""
        shares = np.ones((len(self.times), len(magnets)))
        columns = {(int(entry), entry.order): k for k, entry in enumerate(self.entries)}
        for k, index in enumerate(map(int, magnets)):
            magnet = lattice.elements[index]
            order = main_order(magnet) if isinstance(magnet, LatticeMagnet) else None
            if order is None and any(index == entry for entry in self.entries):
                raise LatticeError(
                    f"{magnet.name} has no field at injection, so its supply's ΔI/I has no "
                    "meaning. Give it a strength, or leave it out of the wiring."
                )
            if order and (column := columns.get((index, order))) is not None:
                own = _strength(lattice, self.entries[column])
                shares[:, k] += (self.added[:, column] / own).real
        return between(times, self.times, shares)

    def _with(self, lattice: Lattice, added: np.ndarray) -> Lattice:
        elements = list(lattice.elements)
        for entry, value in zip(self.entries, added.tolist(), strict=True):
            if value and isinstance(magnet := elements[entry], LatticeMagnet):
                elements[entry] = magnet.with_added([0j] * entry.order + [value])
        return replace(lattice, elements=tuple(elements))


def _strength(lattice: Lattice, entry: OneOrder) -> complex:
    magnet = lattice.elements[entry]
    return strength(magnet, entry.order) if isinstance(magnet, LatticeMagnet) else 0j


def _matched_times(corners: FloatArray, tunes: FloatArray) -> FloatArray:
    """With those at which Qx + Qy is whole, where matching shows whether coupling is unstable."""
    times = [0.0]
    for (start, end), (first, last) in zip(
        itertools.pairwise(corners), itertools.pairwise(tunes), strict=True
    ):
        for plane, before, after in zip("xy", first, last, strict=True):
            if share := _first_whole(2 * before, 2 * after):
                tune = round(2 * (before + share * (after - before))) / 2
                raise LatticeError(
                    f"At {(start + share * (end - start)) * 1e3:.4g} ms Q{plane} reaches the "
                    f"{'half-' * bool(tune % 1)}integer {tune:g}, where no ring is stable. Keep it "
                    "on one side."
                )
        steps = max(math.ceil(np.abs(last - first).max() / _STEP), 1)
        shares = [*np.arange(1, steps + 1) / steps, _first_whole(first.sum(), last.sum()) or 1]
        times += [start + share * (end - start) for share in shares]
    return np.unique(np.round(times, 12))


def _first_whole(before: float, after: float) -> float:
    """The share of the way at which a whole number is first met, or 0 if none is."""
    whole = math.floor(before) + 1 if after > before else math.ceil(before) - 1
    return (whole - before) / (after - before) if abs(after - before) >= abs(whole - before) else 0
