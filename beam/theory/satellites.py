"""The tunes of a Gaussian beam about a sideband, at each time of its history.

A particle with δ / σδ = a cos θ has the phase χ a sin θ against the sideband, where χ is the shift
of the tune by σδ, over Qs. A drive's parts have that phase factor times one of four `SIGNALS`. In
the mth satellite these have the amplitudes

    1: Jₘ(χa)      δ: μ Jₘ      δ²: μ² Jₘ − B / χ      δ a quarter period later: B = a Jₘ′(χa)

with μ = m / χ. Their mean products follow from ⟨Jₘ²⟩ = exp(−χ²) Iₘ(χ²) and its derivative.
"""

import numpy as np
from scipy import special

from beam.arrays import FloatArray, IntArray
from beam.theory.crossing import Tones
from beam.theory.drives import QUADRATURE
from beam.theory.history import History
from beam.theory.oscillations import ACTIONS, HARMONICS, SHARES

SIGNALS = 0, 1, 2, QUADRATURE  # as the `powers` of a drive

_SATELLITES = np.arange(-16, 17)  # that are told apart. The rest are as in a coasting beam
_BINS, _WIDEST = 12, 5.5  # of that rest, on each side, and its end in σδ
_FILLED = 0.43  # the rms of Gaussians that join up smoothly, over their spacing
_INDICES = 1e-4, 1e4  # of χ: beyond them, rounding would swamp the terms in δ²


def betatron_tones(history: History, shift: FloatArray, pairs: IntArray) -> Tones:
    """For tunes that δ = σδ moves by `shift`. Each kind of weight is the product of two signals,
    whose indices are a column of `pairs`."""
    size = np.maximum(np.abs(shift), 1e-12)[:, None]
    sign = np.where(shift < 0, -1, 1)[:, None]
    index = sign * np.clip(size / (history.synchrotron_tune[:, None] + 1e-100), *_INDICES)
    wider = special.ive(np.arange(_SATELLITES[-1] + 2), index**2)
    below, share, above = (wider[:, np.abs(_SATELLITES + k)] for k in (-1, 0, 1))
    slope, delta = (below + above) / 2 - share, _SATELLITES / index
    # Each signal is so much of Jₘ, and so much of B.
    of_j = np.array([1 + 0 * delta, delta, delta**2, 0 * delta])[pairs]
    of_b = np.array([0 * index, 0 * index, -1 / index, 1 + 0 * index])[pairs]
    satellites = (
        of_j[0] * of_j[1] * share
        + (of_j[0] * of_b[1] + of_b[0] * of_j[1]) * index * slope
        + of_b[0] * of_b[1] * (delta**2 * share - 2 * index**2 * slope)
    )

    first = np.minimum((_SATELLITES[-1] + 0.5) / np.abs(index), _WIDEST)
    edges = first + (_WIDEST - first) * np.linspace(0, 1, _BINS + 1)
    bins = np.tile(-np.diff(special.ndtr(-edges)), 2)
    rest = np.maximum(1 - share.sum(axis=1, keepdims=True), 0)
    bins *= rest / (bins.sum(axis=1, keepdims=True) + 1e-300)
    middles = np.kron([-1, 1], edges[:, 1:] + edges[:, :-1]) / 2
    steady = np.array([1 + 0 * middles, middles, middles**2, 0 * middles])[pairs].prod(axis=0)
    steady += (pairs == SIGNALS.index(QUADRATURE)).all(axis=0)[:, None, None]

    def joined(of_classes: FloatArray, of_bins: FloatArray) -> FloatArray:
        return np.concatenate([of_classes.reshape(*of_bins.shape[:-1], -1), of_bins], axis=-1)

    orders = _SATELLITES[:, None]
    return Tones(
        joined(orders * history.tunes[:, None], middles * sign * size),
        _FILLED * joined(abs(orders) * history.spans[:, None], np.tile(np.diff(edges), 2) * size),
        joined(satellites[..., None] * _classes(_SATELLITES), steady * bins),
    )


def bunch_tones(history: History, shift: FloatArray) -> Tones:
    """The harmonics of the synchrotron motion, and the further ones that arrival times give it."""
    orders = _SATELLITES[_SATELLITES > 0]
    square = np.clip((shift / (history.synchrotron_tune + 1e-100)) ** 2, 1e-12, 16)[:, None]
    satellites = 2 * special.ive(orders, square) * orders**4 / square
    weights = (
        satellites[..., None]
        * _classes(orders)
        * history.heating[:, None, :, 0].sum(2, keepdims=True)
    )
    weights[:, 0] = satellites[:, :1] * history.heating[..., 0]
    weights[:, 1 : len(HARMONICS)] += history.heating[..., 1:].mT
    tunes = np.sign(history.slips)[:, None] * history.tunes
    offsets, spans, weights = (
        x.reshape(len(shift), -1)
        for x in (
            orders[:, None] * tunes[:, None],
            orders[:, None] * history.spans[:, None],
            weights,
        )
    )
    return Tones(offsets, _FILLED * spans, weights[None])


def _classes(orders: IntArray) -> FloatArray:
    """(orders, classes): the share that each class of action has in a satellite."""
    shares = SHARES * ACTIONS ** np.minimum(np.abs(orders), 2)[:, None]
    return shares / shares.sum(axis=1, keepdims=True)
