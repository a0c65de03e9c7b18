"""The duty factor as a limit on ripple, and the masks that it gives."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.budget.limits import MOST_RIPPLE
from ripplebeam.analyses.budget.loops import WiredLoop
from ripplebeam.analyses.budget.masks import Masks
from ripplebeam.analyses.spill.transfer import SpillTransfer
from ripplebeam.files.storage import Quantity

_HIGHEST = 0.05  # of the revolution frequency: further up, ripple is no slow change of the tune
_POINTS = 120  # of a stored transfer function


@dataclass(frozen=True, eq=False)
class DutyFactorLimit:
    """The `Limits` of a spill. Its value is what ripple may add to 1 / F − 1."""

    transfer: SpillTransfer

    names = ("duty_factor",)

    @property
    def values(self) -> FloatArray:
        return np.array([self.transfer.allowed_variance])

    def reached(
        self, frequency: FloatArray, loop: WiredLoop, patterns: np.ndarray
    ) -> tuple[FloatArray, np.ndarray]:
        setting, supplies = self.transfer.setting, patterns.shape[1]
        wired = np.zeros((supplies, len(frequency), len(setting.chain.wiring.magnets)), complex)
        wired[..., loop.magnets] = patterns.swapaxes(0, 1)
        depth = sum(setting.tune_depth(frequency, own) for own in wired)
        cost = depth * self.transfer.counted_gain(frequency, loop.loop.name)
        slow = wired @ setting.chain.response().tune_slopes[:, 0]
        with np.errstate(divide="ignore"):
            level = math.sqrt(2 * self.transfer.allowed_variance) / cost
        return level[:, None], np.exp(-1j * np.angle(slow.T))[:, None]


class _RangeLimit:
    """No mask allows more than MOST_RIPPLE of ΔI/I, however little a family does to the spill."""

    names = ("range",)
    values = np.array([MOST_RIPPLE])

    def reached(
        self, frequency: FloatArray, loop: WiredLoop, patterns: np.ndarray
    ) -> tuple[FloatArray, np.ndarray]:
        with np.errstate(divide="ignore"):
            level = MOST_RIPPLE / np.abs(patterns).sum(axis=1).max(axis=1)
        return level[:, None], np.ones((len(frequency), 1, patterns.shape[1]), complex)


def mask_arrays(transfer: SpillTransfer) -> dict[str, Any]:
    """What `MaskFindings` reads, for the duty factor alone."""
    chain, probed = transfer.setting.chain, [line.frequency for line in transfer.lines]
    masks = Masks(chain, _band(transfer), [DutyFactorLimit(transfer), _RangeLimit()])
    drawn = masks.draw(probed)
    for mask in drawn if probed else ():
        mask.tracked |= (min(probed) <= mask.frequency) & (mask.frequency <= max(probed))
    return dict(masks.arrays(drawn, chain))


def transfer_arrays(transfer: SpillTransfer) -> dict[str, Any]:
    """The transfer function of every family, and the lines that were tracked."""
    setting, lines = transfer.setting, transfer.lines
    frequency = np.geomspace(*_band(transfer), _POINTS)
    squares = np.array([line.square for line in lines]).reshape(-1, 2)
    families = {}
    for family in setting.families:
        gain, error = transfer.gain(frequency, family.name)
        tune = setting.family_depth(frequency, family)
        families[family.name] = {"gain": gain, "gain_error": error, "tune": tune}
    return {
        "frequency": Quantity(frequency, "Hz"),
        "slow": setting.scheme.slow_gain(frequency, transfer.turns),
        "corner": transfer.corner,
        "has_room": transfer.has_room,
        "families": families,
        "probes": {
            "family": np.array([line.family for line in lines], str),
            "frequency": Quantity([line.frequency for line in lines], "Hz"),
            "field": np.array([line.field for line in lines]),
            "tune": np.array([line.tune for line in lines]),
            "square": squares[:, 0],
            "square_error": squares[:, 1],
        },
    }


def _band(transfer: SpillTransfer) -> tuple[float, float]:
    own = transfer.setting.study.budget
    high = min(float(f"{_HIGHEST / transfer.setting.scheme.period:.2g}"), own.stop or math.inf)
    return min(own.start, high / 10), high
