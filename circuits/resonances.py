"""A ring's resonances, and a sweep whose grid is refined at each of them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.ground_return import GroundReturn
from circuits.poles import MAX_Q, find_poles
from circuits.ring import Ring
from circuits.transfer import TIME_LIMIT, Engine, TransferFunctions, transfer_functions

Mode = Literal["differential", "common", "local"]

_VISIBLE = 0.01  # the least share of the response, at its own frequency, that makes a peak
_THROUGH_GROUND = 0.1  # the least current in the ground, over a common mode's largest current
_POINTS_IN_BANDWIDTH = 4
_WINDOW = np.linspace(-3, 3, 25)  # in bandwidths


@dataclass(frozen=True, eq=False)
class Resonance:
    """A peak of the magnets' response, as `find_resonances` gives it.

    - `frequency` in Hz, and the quality factor `q`.
    - `mode`: "differential" if the supplies' V_DM, all alike, drives its current round the loop.
      Otherwise "common" if that current returns through the ground, and "local" if it stays within
      a part of the loop, as between a choke and its bank.
    - `shape`: the current in each magnet, with the largest at +1.
    - `differential`, `common`: the most current in a magnet, in A, that 1 V of V_DM or of V_CM on
      every supply can drive there.
    - `exact`: whether it is an eigenvalue of the circuit, and not a fit to a peak.
    """

    frequency: float
    q: float
    mode: Mode
    shape: FloatArray
    differential: float
    common: float
    exact: bool

    @property
    def bandwidth(self) -> float:
        """The width between the half-power points, f / Q, in Hz."""
        return self.frequency / self.q

    def is_near(self, frequency: FloatArray) -> np.ndarray:
        """Whether each `frequency` (Hz) lies in the half-power band, or within 2 %.

        Parts and the mains may drift by so much.
        """
        return np.abs(frequency - self.frequency) <= max(self.bandwidth / 2, 0.02 * self.frequency)


def find_resonances(
    ring: Ring, start: float = 1.0, stop: float = 1e5, least_q: float = 2.0
) -> list[Resonance]:
    """Every resonance of `ring` that a supply drives and a magnet feels.

    They lie from `start` to `stop` (Hz), and have a quality factor of `least_q` or more. Each is a
    pole s of the circuit's equations, with f = |s| / 2π and Q = −|s| / (2 Re s). Modes of one kind
    that lie within half a bandwidth make one peak, and are listed once.
    """
    poles = find_poles(ring, start, stop, least_q)
    if not len(poles.pole):
        return []
    groups = _groups(poles.pole, np.ones(len(poles.pole)), 1e-3)
    pole = np.array([poles.pole[group[0]] for group in groups])
    residue = np.array([poles.residue[group].sum(axis=0) for group in groups])
    # A hair to the side, since the response of a mode with no loss is infinite at its centre.
    transfer = transfer_functions(ring, pole.imag / (2 * np.pi) * (1 + 0.1 / MAX_Q), "skrf")
    described = [_describe(pole[k], residue[k], transfer, k, poles.exact) for k in range(len(pole))]
    found, ground = [], functools.cache(lambda: GroundReturn(ring.circuit()))
    for mode in ("differential", "common"):
        own = [(p, *x) for p, x in zip(pole, described, strict=True) if x and x[0].mode == mode]
        if not own:
            continue
        places, resonances, heights = zip(*own, strict=True)
        for k, *_ in _groups(np.array(places), np.max(heights, axis=1), 1):
            # V_CM shows a mode best, since it drives no large current through the filter.
            is_common = np.arange(len(heights[k])) >= len(ring.supplies)
            drive = int(np.argmax(heights[k] * np.where(is_common, 1, 1e-6)))
            stays = mode == "common" and ground().share(places[k], drive) < _THROUGH_GROUND
            found.append(replace(resonances[k], mode="local") if stays else resonances[k])
    return sorted(found, key=lambda resonance: resonance.frequency)


def _groups(pole: ComplexArray, strength: FloatArray, reach: float) -> list[np.ndarray]:
    """The poles within `reach` half-bandwidths of a stronger one, with the strongest first."""
    left, groups = np.argsort(-strength, kind="stable"), []
    while len(left):
        width = np.minimum(-pole[left].real, -pole[left[0]].real)
        near = np.abs(pole[left] - pole[left[0]]) <= reach * width + 1e-9 * pole[left].imag
        groups.append(left[near])
        left = left[~near]
    return groups


def _describe(
    pole: complex, residue: ComplexArray, transfer: TransferFunctions, row: int, exact: bool
) -> tuple[Resonance, FloatArray] | None:
    """The resonance and its height for each drive, unless it does not show in the response.

    Here it is taken for common unless V_DM drives it.
    """
    modes = (transfer.differential[row], transfer.common[row])
    peak, total = residue / -pole.real, np.linalg.norm(np.hstack(modes), axis=0)
    if not np.any(np.linalg.norm(peak, axis=0) > _VISIBLE * total + 1e-9 * total.max()):
        return None
    # The filter hides V_DM, so the two modes are compared per volt at the terminals.
    supplies, terminals = modes[0].shape[1], transfer.terminals[row]
    passed = np.abs(np.diagonal(terminals[0, :, 0] - terminals[1, :, 0])).mean()
    peak[:, :supplies] /= passed or 1
    heights, alike = np.linalg.norm(peak, axis=0), peak[:, :supplies].sum(axis=1)
    is_differential = np.linalg.norm(alike) > 0.5 * heights.max()
    # Of drives that are equal but for rounding, the first, so that the shape is repeatable.
    shape = alike if is_differential else peak[:, np.argmax(heights > 0.999 * heights.max())]
    shape = (shape / shape[np.argmax(np.abs(shape) > 0.999 * np.abs(shape).max())]).real
    differential, common = (float(np.abs(x).sum(axis=1).max()) for x in modes)
    resonance = Resonance(
        frequency=abs(pole) / (2 * np.pi),
        q=abs(pole) / (-2 * pole.real),
        mode="differential" if is_differential else "common",
        shape=shape / np.abs(shape).max(),
        differential=differential,
        common=common,
        exact=exact,
    )
    return resonance, heights


def refined_sweep(
    ring: Ring,
    grid: FloatArray,
    resonances: Sequence[Resonance],
    engine: Engine = "auto",
    time_limit: float = TIME_LIMIT,
) -> TransferFunctions:
    """Solve on a grid (Hz), and more finely across each resonance that is too narrow for it."""
    sweep = transfer_functions(ring, grid, engine, time_limit)
    parts, engine = [sweep], engine if sweep.engine == "ngspice" else "skrf"
    for resonance in resonances:
        window = resonance.frequency + resonance.bandwidth * _WINDOW
        inside = np.abs(grid - resonance.frequency) <= resonance.bandwidth / 2
        window = window[(grid[0] <= window) & (window <= grid[-1])]
        if inside.sum() < _POINTS_IN_BANDWIDTH and len(window):
            parts.append(transfer_functions(ring, window, engine, time_limit))
    frequency, order = np.unique(np.concatenate([x.frequency for x in parts]), return_index=True)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])[order]
        for name in ("differential", "common", "terminals")
    }
    return replace(sweep, frequency=frequency, **arrays)
