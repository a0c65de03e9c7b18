"""How well each of many patterns explains a measured one, in the units of its errors.

A hypothesis has some columns B, and says that the data are y = exp(iφ) B z + errors. Each z is
real, and is drawn from a Gaussian of the scale s. With s and φ fitted, its evidence is the
logarithm of the likelihood over that of no source at all,

    ½ Σ [c² s²λ / (1 + s²λ) − ln(1 + s²λ)],

where λ are the squared singular values of B, and c are the projections of y. The second term is
what each free number costs, as does φ. So a string of fifty magnets with unknown offsets does not
win merely because it can fit anything.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray, IntArray

_SCALES = np.geomspace(1e-3, 1e3, 37)  # of s², over that at which it has the power of the data
_LEAST_OWN = 0.4  # of s: the offsets cannot ripple without the magnets' own field
FEW_COLUMNS, _LEADERS = 5, 192  # of a hypothesis, and of all, with which a pair is sought


class Scores(NamedTuple):
    """For each hypothesis. One with no column has the evidence −∞."""

    evidence: FloatArray
    scale: FloatArray  # s
    size: FloatArray  # the rms of z, which a weak line does not draw toward zero as it does s
    misfit: FloatArray  # the squares that remain: for a true one, about one for each signal


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Data and columns, after a transformation that makes the errors independent and of size 1."""

    data: np.ndarray  # (signals,)
    columns: np.ndarray  # (signals, columns)
    owner: IntArray  # (columns,) the hypothesis of each, rising
    has_own: np.ndarray  # (hypotheses,) whether its first column's z is the source itself
    whitening: np.ndarray  # (signals, signals) the transformation

    def of(self, hypothesis: int) -> slice:
        """Its columns."""
        return slice(*np.searchsorted(self.owner, [hypothesis, hypothesis + 1]))

    @cached_property
    def scores(self) -> Scores:
        counts = np.bincount(self.owner, minlength=len(self.has_own))
        scores, firsts = np.zeros((4, len(counts))), np.cumsum(counts) - counts
        scores[0], scores[3] = -np.inf, np.inf
        for count in np.unique(counts[counts > 0]):
            chosen = np.flatnonzero(counts == count)
            blocks = self.columns.T[firsts[chosen, None] + np.arange(count)].mT
            scores[:, chosen] = self._scored(blocks, self.has_own[chosen])
        return Scores(*scores)

    def given(self, hypothesis: int, others: bool = True) -> "Hypotheses":
        """With one source taken as there, and so as a further error. Without `others`, it keeps no
        columns."""
        block = self.columns[:, self.of(hypothesis)]
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        shrunk = vectors * (1 - (1 + (self.scores.scale[hypothesis] * values) ** 2) ** -0.5)
        kept = slice(None if others else 0)
        data, columns, whitening = (
            x - shrunk @ (vectors.conj().T @ x)
            for x in (self.data, self.columns[:, kept], self.whitening)
        )
        return Hypotheses(data, columns, self.owner[kept], self.has_own, whitening)

    def among_first(self, count: int) -> "Hypotheses":
        kept = slice(np.searchsorted(self.owner, count))
        fewer = replace(
            self,
            columns=self.columns[:, kept],
            owner=self.owner[kept],
            has_own=self.has_own[:count],
        )
        vars(fewer)["scores"] = Scores(*(x[:count] for x in self.scores))
        return fewer

    def solved(self, hypothesis: int, is_free: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Its z and their covariance. With `is_free`, the first is not drawn toward zero."""
        block = self.columns[:, self.of(hypothesis)]
        prior = np.full(block.shape[1], self.scores.scale[hypothesis] ** -2)
        prior[0] *= not is_free
        covariance = np.linalg.inv(block.conj().T @ block + np.diag(prior))
        return covariance @ (block.conj().T @ self.data), covariance

    @property
    def outliers(self) -> FloatArray:
        """For each signal, the squares that an error of its own would explain."""
        norms = np.sum(np.abs(self.whitening) ** 2, axis=0)
        return np.abs(self.data.conj() @ self.whitening) ** 2 / norms

    def half_of_best_pair(self) -> int:
        """One of the two hypotheses that have the best pair of columns. The best single one need
        not be either."""
        counts = np.bincount(self.owner)[self.owner]
        kept = np.flatnonzero((counts <= FEW_COLUMNS) | (np.diff(self.owner, prepend=-1) > 0))
        units = self.columns[:, kept] / np.linalg.norm(self.columns[:, kept], axis=0)
        along = units.conj().T @ self.data
        leaders = np.argsort(-np.abs(along))[:_LEADERS]
        overlap = units[:, leaders].conj().T @ units
        rest = np.abs(along - overlap.conj() * along[leaders, None]) ** 2
        gains = np.abs(along[leaders]) ** 2 + (rest / (1.001 - np.abs(overlap) ** 2)).max(axis=1)
        return int(self.owner[kept[leaders[gains.argmax()]]])

    def _scored(self, blocks: np.ndarray, has_own: np.ndarray) -> FloatArray:
        """For `blocks` (hypotheses, signals, columns)."""
        # As real numbers, whose errors then have the variance 1.
        blocks = math.sqrt(2) * np.concatenate([blocks.real, blocks.imag], axis=1)
        data = math.sqrt(2) * np.append(self.data, -1j * self.data)
        if blocks.shape[2] == 1:
            values = np.linalg.norm(blocks, axis=1)
            vectors = blocks / values[..., None]
        else:
            vectors, values, _ = np.linalg.svd(blocks, full_matrices=False)
        along = data.real @ vectors + 1j * (data.imag @ vectors)
        own, squares = (blocks[:, None, :, 0] @ vectors)[:, 0], values**2
        total = np.vdot(self.data, self.data).real
        scales = np.outer((2 * total + 1e-30) / squares.sum(axis=1), _SCALES)  # s²
        left = 1 / (1 + scales[..., None] * squares[:, None])  # (hypotheses, scales, values)
        phases = np.exp(-0.5j * np.angle((1 - left) @ along[..., None] ** 2))
        along = (along[:, None] * phases).real
        explained = np.sum((1 - left) * along**2, axis=2) / 2
        # The first z given the data, over s: its mean, and its variance.
        mean = np.sqrt(scales) * np.abs((left * along) @ own[..., None])[..., 0]
        variance = (1 - scales * (left @ own[..., None] ** 2)[..., 0]).clip(1e-12)
        lacking = has_own[:, None] * (_LEAST_OWN - mean).clip(0) ** 2 / (2 * variance)
        evidence = explained - lacking + (np.log(left).sum(axis=2) - np.log1p(explained)) / 2
        best = np.arange(len(blocks)), evidence.argmax(axis=1)
        weights = (left[best] * scales[best][:, None]) ** 2 * squares
        size = np.sum(weights * along[best] ** 2, axis=1) / np.sum(weights * squares, axis=1)
        misfit = total - (explained - lacking)[best]
        return np.array([evidence[best], np.sqrt(scales[best]), np.sqrt(size), misfit])
