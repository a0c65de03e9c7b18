"""The further measurement of the beam that would best tell some candidates apart."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.diagnose.fit import SizedCandidate
from ripplebeam.analyses.diagnose.model import BeamModel
from ripplebeam.analyses.diagnose.signals import POSITIONS, TUNES, BeamSignal

_COMPARED = 6
_DIFFERENT = 0.3  # of the larger of two predictions
_MEASURABLE = {"x": 1e-8, "y": 1e-8, "Qx": 1e-6, "Qy": 1e-6}  # m, or tune


class Deciding(NamedTuple):
    """`kind` is a tune, or a plane at all the ring's monitors."""

    kind: str
    candidates: list[SizedCandidate]
    peaks: FloatArray  # that each would give; in a plane, the rms over the monitors
    parts_all: bool


def deciding(model: BeamModel, frequency: float, tied: Sequence[SizedCandidate]) -> Deciding | None:
    """None if the beam cannot tell any two of them apart. `tied` has the likeliest first."""
    families = [model.candidates[x.candidate][1:3] for x in tied]
    is_first = [family not in families[:k] for k, family in enumerate(families)]
    compared = [tied[k] for k in sorted(np.argsort(np.invert(is_first), stable=True)[:_COMPARED])]
    channels = np.unique(np.concatenate([x.field[0] for x in compared]))
    ripple = np.zeros((1, len(channels), len(compared)), complex)
    for k, (driven, field) in enumerate(x.field for x in compared):
        ripple[0, np.searchsorted(channels, driven), k] = field
    pairs = [*itertools.combinations(range(len(compared)), 2)]
    measured = {(x.kind, x.place) for x in model.signals}
    best, most = None, 0.0
    for kind in (*TUNES, *POSITIONS):
        places = model.monitors.tolist() if kind in POSITIONS else [-1]
        planes = (getattr(model.lattice.elements[k], "planes", kind) for k in places)
        places = [k for k, its in zip(places, planes, strict=True) if k < 0 or kind in its]
        if 2 * sum((kind, k) in measured for k in places) >= len(places):
            continue
        signals = [BeamSignal(kind, "", k) for k in places]
        outputs = model.observe(signals, np.array([frequency]), ripple, channels)[0]
        outputs = outputs if kind in POSITIONS else np.abs(outputs)
        peaks = _rms(outputs)
        parted = [
            compared[i].probability * compared[k].probability
            for i, k in pairs
            if _rms(outputs[:, i] - outputs[:, k])
            > max(_DIFFERENT * max(peaks[i], peaks[k]), _MEASURABLE[kind])
        ]
        if sum(parted) > 1.1 * most:  # a tune is the easier to measure
            is_whole = len(parted) == len(pairs) and len(compared) == len(tied)
            best, most = Deciding(kind, compared, peaks, is_whole), sum(parted)
    return best


def _rms(values: np.ndarray) -> FloatArray:
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
