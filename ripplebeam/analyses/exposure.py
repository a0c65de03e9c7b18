"""A beam's exposure to a line of ripple, and linear theory for it, in a run and a budget alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from beam.arrays import DELTA, FloatArray
from beam.theory.line_effects import LineEffects
from ripplebeam.chain import Chain
from ripplebeam.ring.bunch import Bunch, prepare_bunch
from ripplebeam.study.model import Study

_SAMPLE, _SAMPLE_TURNS = 4400, 5_000_000  # particles whose δ is followed, and particle-turns


@dataclass(frozen=True)
class Exposure:
    """The line is there from injection, and fades out about turn `turns`. The beam then rests.

    The orbit is so back in its place at the end, and what action remains is emittance.
    """

    turns: int

    @property
    def fade(self) -> int:
        return 2 * max(self.turns // 20, 5)

    @property
    def full(self) -> int:
        """The turns before the fade."""
        return self.turns - self.fade // 2

    @property
    def rest(self) -> int:
        return self.fade // 2

    @property
    def total(self) -> int:
        return self.full + self.fade + self.rest

    @property
    def envelope(self) -> FloatArray:
        faded = np.clip((np.arange(self.total) + 0.5 - self.full) / self.fade, 0, 1)
        return (1 + np.cos(np.pi * faded)) / 2


def line_effects(chain: Chain, exposure: Exposure) -> LineEffects | None:
    """At the injection energy. None if most of the beam is lost with no ripple at all."""
    longer = {"turns": exposure.total}
    study = changed(
        without_ramp(chain.study), tracking=longer, small_effects={"quiet_start": False}
    )
    bunch = prepare_bunch(study, chain.ring.lattice, chain.ring.optics)
    if (delta := _momenta(bunch)) is None:
        return None
    return LineEffects(chain.response(), bunch.sizes, exposure.envelope, delta)


def _momenta(bunch: Bunch) -> FloatArray | None:
    """δ (particles, turns) of some survivors, with no ripple and no space charge."""
    study, sample = bunch.study, bunch.injection
    count = max(min(_SAMPLE, _SAMPLE_TURNS // study.tracking.turns), bunch.injection_turns)
    if not study.beam.file or count < sample.macroparticles:
        sample = replace(sample, macroparticles=count)
    tracker = replace(bunch, injection=sample).tracker(study.seed, threads=1)
    delta = np.full((sample.macroparticles, study.tracking.turns), np.nan)
    for turn in range(study.tracking.turns):
        tracker.track(1)
        delta[tracker.ids, turn] = tracker.coordinates[DELTA]
    return delta[tracker.ids] if len(tracker.ids) >= len(delta) / 2 else None


def without_ramp(study: Study) -> Study:
    return changed(study, rf={"ramp": study.rf.ramp.model_copy(update={"enabled": False})})


def changed(study: Study, **tables: dict[str, Any]) -> Study:
    """With values that need no checking."""
    return study.model_copy(
        update={name: getattr(study, name).model_copy(update=new) for name, new in tables.items()}
    )
