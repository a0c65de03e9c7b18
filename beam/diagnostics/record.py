"""The per-turn record of a beam, and the diagnostics that follow from its moments."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from beam.arrays import DELTA, FloatArray, IntArray, X, Y, Z

COORDINATES = {"x": "m", "px": "1", "y": "m", "py": "1", "z": "m", "delta": "1"}
_PLANES = {"x": [0, 1], "y": [2, 3], "z": [4, 5]}
_PAIRS = ("xy", "xz", "yz")


def recorded_turns(last: int, every: int = 1, injection: int = 0, first: int = 0) -> IntArray:
    """The turns from `first` to `last` that a record holds: each one up to the end of injection,
    every `every`th from then on, and the last."""
    early = np.arange(first, min(injection + 1, last))
    later = np.arange(-(-max(first, injection + 1) // every) * every, last, every)
    return np.concatenate([early, later, [last]])


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A tracked beam at s = 0, turn by turn. `columns` gives its emittances and all else.

    Row 0 is the first batch as injected, and row n the beam after n turns. A thinned record has
    fewer rows, and `turns` tells after how many turns each was taken.

    - `injected`, `alive`: macroparticles, so far and still there.
    - `off_grid`: those outside the space-charge grid, in the mean over the turn's kicks.
    - `mean` (rows, 6), `covariance` (rows, 6, 6): of x, px, y, py, z and δ, with lengths in m.
    - `halo_2` (m): the largest √(x² + y²). `halo_4` (√m): the largest √(x²/βx + βx px² + y²/βy + βy
      py²).
    - `beta_gamma`: βγ of the reference particle.
    - `action_x`, `action_y` (m): the means over the particles. They include the centroid's own,
      `centroid_action_x` and `centroid_action_y`.

    Actions are those of the lattice without space charge or ripple, about its closed orbit. Where
    no particle is alive, the moments and all that follows from them are NaN.
    """

    injected: FloatArray
    alive: FloatArray
    off_grid: FloatArray
    mean: FloatArray
    covariance: FloatArray
    halo_2: FloatArray
    halo_4: FloatArray
    beta_gamma: FloatArray
    action_x: FloatArray
    action_y: FloatArray
    centroid_action_x: FloatArray
    centroid_action_y: FloatArray
    turns: IntArray = field(default_factory=lambda: np.zeros(0, int))

    def __post_init__(self) -> None:
        if not len(self.turns):
            object.__setattr__(self, "turns", np.arange(len(self.alive)))

    def columns(self) -> dict[str, FloatArray]:
        """Every diagnostic of DIAGNOSTICS, as a series over the rows."""
        return {name: diagnostic.of(self) for name, diagnostic in DIAGNOSTICS.items()}

    def __repr__(self) -> str:
        return f"<Record of {self.turns[-1]:,} turns: {self.alive[-1]:,.0f} macroparticles left>"

    @cached_property
    def _betatron(self) -> FloatArray:
        return _without_dispersion(self.covariance)

    def _volume(self, planes: str) -> FloatArray:
        """The squared rms emittance in one plane, or in a pair of them."""
        return _determinant(self._betatron, [row for plane in planes for row in _PLANES[plane]])


class Diagnostic(NamedTuple):
    """One column of the record. Storage, turns.csv and `RunResult.turns` follow from it."""

    unit: str
    of: Callable[[Record], FloatArray]


def _mean(k: int, record: Record) -> FloatArray:
    return record.mean[:, k]


def _sigma(k: int, record: Record) -> FloatArray:
    return np.sqrt(record.covariance[:, k, k])


def _emittance(planes: str, record: Record) -> FloatArray:
    return np.sqrt(record._volume(planes))


def _normalised_emittance(plane: str, record: Record) -> FloatArray:
    return _emittance(plane, record) * record.beta_gamma


def _coupling(pair: str, record: Record) -> FloatArray:
    return np.abs(record._volume(pair) - record._volume(pair[0]) * record._volume(pair[1]))


def _eigen_emittance(sign: int, record: Record) -> FloatArray:
    """The larger for a sign of 1, from the two invariants of Σ₄: ε₁² + ε₂², and ε₁ ε₂."""
    (xy, xpy), (pxy, pxpy) = record._betatron[:, :2, 2:4].transpose(1, 2, 0)
    squares = record._volume("x") + record._volume("y") + 2 * (xy * pxpy - xpy * pxy)
    total, difference = (
        np.sqrt(np.maximum(squares + side * 2 * _emittance("xy", record), 0)) for side in (1, -1)
    )
    return (total + sign * difference) / 2


DIAGNOSTICS = {
    "turn": Diagnostic("1", lambda record: record.turns.astype(float)),
    "alive": Diagnostic("1", lambda record: record.alive),
    "injected": Diagnostic("1", lambda record: record.injected),
    "lost": Diagnostic("1", lambda record: 1 - record.alive / np.maximum(record.injected, 1)),
    "off_grid": Diagnostic("1", lambda record: record.off_grid),
    **{
        f"{kind}_{name}": Diagnostic(unit, partial(moment, k))
        for kind, moment in (("mean", _mean), ("sigma", _sigma))
        for k, (name, unit) in enumerate(COORDINATES.items())
    },
    **{f"emittance_{p}": Diagnostic("m", partial(_emittance, p)) for p in _PLANES},
    **{
        f"normalised_emittance_{p}": Diagnostic("m", partial(_normalised_emittance, p))
        for p in _PLANES
    },
    "action_x": Diagnostic("m", lambda record: record.action_x),
    "action_y": Diagnostic("m", lambda record: record.action_y),
    "centroid_action_x": Diagnostic("m", lambda record: record.centroid_action_x),
    "centroid_action_y": Diagnostic("m", lambda record: record.centroid_action_y),
    "xy": Diagnostic("m^2", lambda record: record.covariance[:, X, Y]),
    **{f"emittance_{pair}": Diagnostic("m^2", partial(_emittance, pair)) for pair in _PAIRS},
    **{f"coupling_{pair}": Diagnostic("m^4", partial(_coupling, pair)) for pair in _PAIRS},
    "eigen_emittance_1": Diagnostic("m", partial(_eigen_emittance, 1)),
    "eigen_emittance_2": Diagnostic("m", partial(_eigen_emittance, -1)),
    "halo_2": Diagnostic("m", lambda record: record.halo_2),
    "halo_4": Diagnostic("m^0.5", lambda record: record.halo_4),
}


def turns_of(columns: Mapping[str, np.ndarray]) -> IntArray:
    """The turn of each row, for columns whose last axis is the row. Without `turn`, it is each."""
    rows = np.shape(next(iter(columns.values())))[-1]
    return np.asarray(columns.get("turn", np.arange(rows))).reshape(-1, rows)[0].astype(int)


def betatron_emittances(covariance: FloatArray) -> tuple[float, float]:
    """The rms emittances in x and y of one covariance matrix, less the dispersive part."""
    betatron = _without_dispersion(covariance[None])
    x, y = (float(np.sqrt(_determinant(betatron, _PLANES[plane])[0])) for plane in "xy")
    return x, y


def _without_dispersion(covariance: FloatArray) -> FloatArray:
    """Take from the transverse coordinates what correlates with δ.

    This uses the beam's own dispersion, which space charge moves away from the lattice's.
    """
    spread = covariance[:, DELTA, DELTA, None]
    removal = np.tile(np.eye(6), (len(covariance), 1, 1))
    np.divide(-covariance[:, :Z, DELTA], spread, out=removal[:, :Z, DELTA], where=spread > 0)
    return removal @ covariance @ removal.mT


def _determinant(covariance: FloatArray, rows: list[int]) -> FloatArray:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.maximum(np.linalg.det(covariance[:, rows][:, :, rows]), 0)
