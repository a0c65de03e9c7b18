"""The growth that ripple adds to one seed's beam, and the answer that the seeds give together."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam.diagnostics.record import turns_of
from ripplebeam.statistics import Estimate

PLANES = ("x", "y")
ANSWERS = ("emittance_x", "emittance_y", "action_x", "action_y")
Array = NDArray[Any]
Turns = Mapping[str, Array]  # diagnostics, with the turns as their last axis

_END = 20  # the last so many'th of the turns is averaged


class PairedRuns(NamedTuple):
    """Beams with ripple, their control runs, and the turn from which growth counts."""

    driven: Turns
    control: Turns
    first: int

    def added_growth(self, name: str, whole: str = "") -> Array:
        """What ripple adds to a diagnostic from turn `first` to the end, over its value at `first`.

        Both values are the control run's, so the result is linear in what the ripple changes.
        `whole` names the diagnostic to measure against, where `name` is a part of it.
        """
        added, scale = self._normalised(name, whole or name)
        added_then, scale_then = added[..., [self.first]], scale[..., [self.first]]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = (added - added_then * scale / scale_then) / scale_then
        growth = np.where(np.isfinite(growth), growth, np.nan)
        return over_the_end(growth, self.first, turns_of(self.control))

    def at_injection(self, name: str) -> Array:
        """The share by which ripple has raised a diagnostic by turn `first`."""
        driven, control = (x[name][..., self.first] for x in (self.driven, self.control))
        return np.asarray(driven / np.where(control > 0, control, np.nan) - 1)

    def mean_added(self, name: str) -> Array:
        """The share by which ripple has raised a diagnostic, averaged from turn `first` on."""
        added, scale = self._normalised(name, name)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray((added / scale)[..., self.first :].mean(axis=-1))

    def _normalised(self, name: str, whole: str) -> tuple[Array, Array]:
        """The difference in `name`, and the control run's `whole`. NaN where the beam is gone."""
        driven, control, plane = self.driven, self.control, name[-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            damping = control[f"normalised_emittance_{plane}"] / control[f"emittance_{plane}"]
            scale = np.where(control["alive"] > 3, control[whole] * damping, np.nan)
            added = np.where(driven["alive"] > 3, (driven[name] - control[name]) * damping, np.nan)
        return added, scale


def over_the_end(growth: Array, first: int, turns: Array) -> Array:
    """The last value of a growth from turn `first`, from its mean over the last few `turns`."""
    span = turns[-1] - first
    count = np.count_nonzero(turns > turns[-1] - max(span // _END, 1))
    return growth[..., -count:].mean(axis=-1) * span / (turns[-count:].mean() - first)


class SeedValues(NamedTuple):
    """One unbiased value for each seed, and the variance of an error that they share."""

    values: Array
    shared_variance: float = 0.0

    @property
    def estimate(self) -> Estimate:
        alone = Estimate.of(self.values)
        if alone.error is None:
            return alone
        return Estimate(alone.mean, float(np.sqrt(alone.error**2 + self.shared_variance)), alone.n)
