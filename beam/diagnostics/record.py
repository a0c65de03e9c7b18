"""The per-turn record of a beam, and the diagnostics that follow from its moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam.arrays import DELTA, FloatArray, X, Y, Z

_COORDINATES = {"x": "m", "px": "1", "y": "m", "py": "1", "z": "m", "delta": "1"}
_PLANES = {"x": [0, 1], "y": [2, 3], "z": [4, 5]}
_PAIRS = ("xy", "xz", "yz")

UNITS = {
    **dict.fromkeys(("alive", "injected", "lost", "off_grid"), "1"),
    **{f"{kind}_{name}": u for kind in ("mean", "sigma") for name, u in _COORDINATES.items()},
    **{f"{kind}emittance_{plane}": "m" for kind in ("", "normalised_") for plane in _PLANES},
    **{f"{kind}action_{plane}": "m" for kind in ("", "centroid_") for plane in "xy"},
    "xy": "m^2",
    **{f"emittance_{pair}": "m^2" for pair in _PAIRS},
    **{f"coupling_{pair}": "m^4" for pair in _PAIRS},
    "eigen_emittance_1": "m",
    "eigen_emittance_2": "m",
    "halo_2": "m",
    "halo_4": "m^0.5",
}


class Moments(NamedTuple):
    """A beam at one moment. With no particles, all but `alive` is NaN."""

    alive: int
    mean: FloatArray
    covariance: FloatArray
    halo_2: float
    halo_4: float


@dataclass(frozen=True, eq=False)
class Record:
    """Row 0 is the first batch as injected, and row n the beam after n turns, at s = 0.

    Actions are those of the lattice without space charge or ripple, about its closed orbit.
    Where no particle is alive, the moments and all that follows from them are NaN.
    """

    injected: FloatArray  # macroparticles so far
    alive: FloatArray
    off_grid: FloatArray  # macroparticles, the mean over the turn's kicks
    mean: FloatArray  # (rows, 6)
    covariance: FloatArray  # (rows, 6, 6)
    halo_2: FloatArray  # max √(x² + y²)
    halo_4: FloatArray  # max √(x²/βx + βx px² + y²/βy + βy py²)
    beta_gamma: FloatArray
    action_x: FloatArray  # the mean over the particles, so it includes the centroid's
    action_y: FloatArray
    centroid_action_x: FloatArray
    centroid_action_y: FloatArray

    def columns(self) -> dict[str, FloatArray]:
        """Every diagnostic as a series over the rows, in the order and the units of UNITS."""
        stored = {name: values for name, values in vars(self).items() if name in UNITS}
        found = stored | {"lost": 1 - self.alive / np.maximum(self.injected, 1)}
        for k, name in enumerate(_COORDINATES):
            found[f"mean_{name}"] = self.mean[:, k]
            found[f"sigma_{name}"] = np.sqrt(self.covariance[:, k, k])
        found["xy"] = self.covariance[:, X, Y]

        betatron = _without_dispersion(self.covariance)
        areas = {plane: _determinant(betatron, rows) for plane, rows in _PLANES.items()}
        for plane, area in areas.items():
            found[f"emittance_{plane}"] = np.sqrt(area)
            found[f"normalised_emittance_{plane}"] = np.sqrt(area) * self.beta_gamma
        for a, b in map(tuple, _PAIRS):
            volume = _determinant(betatron, _PLANES[a] + _PLANES[b])
            found[f"emittance_{a}{b}"] = np.sqrt(volume)
            found[f"coupling_{a}{b}"] = np.abs(volume - areas[a] * areas[b])

        # The two invariants of Σ₄: ε₁² + ε₂², and ε₁ ε₂. The larger emittance comes first.
        (xy, xpy), (pxy, pxpy) = betatron[:, :2, 2:4].transpose(1, 2, 0)
        squares = areas["x"] + areas["y"] + 2 * (xy * pxpy - xpy * pxy)
        total, difference = (
            np.sqrt(np.maximum(squares + sign * 2 * found["emittance_xy"], 0)) for sign in (1, -1)
        )
        found["eigen_emittance_1"] = (total + difference) / 2
        found["eigen_emittance_2"] = (total - difference) / 2
        return {name: found[name] for name in UNITS}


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
