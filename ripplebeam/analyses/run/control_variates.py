"""Takes from tracked effects what theory foresees of their own realisations, beyond the mean.

Each seed's coefficients are fitted on the other seeds. A poor theory so costs precision, and brings
no bias.
"""

from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.run.answer import SeedValues

_FEWEST, _MOST = 6, 2  # other rows for each share that is fitted; and such shares
_CLEAR = 2.0  # standard errors: a share that is less clear would add more scatter than it takes


class Foreseen(NamedTuple):
    """Column 0 is theory's value of the effect itself. The others are sizes that it may follow."""

    own: FloatArray  # (rows, columns) for the realisations that were tracked
    draws: FloatArray  # (draws, columns) for many more


def corrected(
    tracked: FloatArray,
    theory: Foreseen,
    seeds: int,
    picked_from: int | None = None,
    chances: FloatArray | float = 1.0,
) -> SeedValues:
    """The rows of `tracked` go over the seeds, once or several times.

    `picked_from` is the number of draws that they were picked from, if they were. Each row has
    been divided by the chance of its pick, which `chances` gives over the mean one.
    """
    if not (np.isfinite(theory.draws).all() and np.isfinite(theory.own).all()):
        return SeedValues(tracked.reshape(-1, seeds).mean(axis=0))
    seed, known = np.arange(len(tracked)) % seeds, np.isfinite(tracked)
    others = (known & (seed != left_out) for left_out in range(seeds))
    excess = theory.own - theory.draws.mean(axis=0)
    shares = np.array([_shares(tracked[rows], excess[rows], bool(picked_from)) for rows in others])
    values = tracked - np.sum(shares[seed] * excess, axis=1)
    shared = np.var(theory.draws @ shares.mean(axis=0), ddof=1) / len(theory.draws)
    if picked_from and known.any():
        # Those draws have their own luck. The weights make the picks alike, and so hide it.
        rest = tracked - np.sum(shares[seed] * theory.own, axis=1)
        shared += np.nanmean((rest * chances - rest[known].mean()) ** 2 / chances) / picked_from
    return SeedValues(values.reshape(-1, seeds).mean(axis=0), float(shared))


def _shares(tracked: FloatArray, excess: FloatArray, are_alike: bool) -> FloatArray:
    """All of theory's value, or less where a swing has decohered; then the one or two sizes, if
    any, that the rest follows clearly. Only picks `are_alike` enough in size for that fit: among
    plain draws, one large realisation would multiply its error."""
    shares = np.eye(excess.shape[1])[0]
    if len(tracked) < 3:
        return shares
    centred, rest = excess - excess.mean(axis=0), tracked - tracked.mean()
    if centred[:, 0].any():
        shares[0] = np.clip(rest @ centred[:, 0] / np.sum(centred[:, 0] ** 2), 0, 1)
    rest = rest - shares[0] * centred[:, 0]
    # A fit is not carried beyond the sizes that it was made on.
    sizes = [k for k in range(1, len(shares)) if excess[:, k].min() < 0 < excess[:, k].max()]

    def fit(columns: list[int]) -> tuple[float, list[int], FloatArray]:
        slopes = np.linalg.lstsq(centred[:, columns], rest)[0]
        return float(np.sum((rest - centred[:, columns] @ slopes) ** 2)), columns, slopes

    left, chosen, slopes = fit([])
    while are_alike and len(chosen) < min(_MOST, len(sizes), len(rest) // _FEWEST):
        fits = (fit([*chosen, k]) for k in sizes if k not in chosen)
        # A share is at most the whole. A steeper fit follows rounding, or what the gain does to
        # theory, and theory's means at the true level do not hold that.
        best = min((x for x in fits if np.abs(x[2]).max() <= 1), default=(left, chosen, slopes))
        if left - best[0] <= _CLEAR**2 * best[0] / (len(rest) - len(chosen) - 2):
            break
        left, chosen, slopes = best
    shares[chosen] = slopes
    return shares
