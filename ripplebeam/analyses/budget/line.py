"""One line of ripple as a budget applies it, and the studies in which it is tracked."""

from dataclasses import dataclass

import numpy as np

from beam.arrays import FloatArray
from circuits.arrays import ComplexArray
from ripplebeam.linear.exposure import Exposure
from ripplebeam.study.derived import changed
from ripplebeam.study.model import Study
from ripplebeam.study.sections.tracking import CheckpointSection

_SHORT_JOB = 5e7, 5e6  # particle-turns that are not worth a checkpoint unasked, by space charge
_FEWEST = 100  # macroparticles, whatever the study has: fewer do not sample the bucket
_ALIKE = 4  # times fewer
_SEEDS = 2  # without space charge: the sampling of the beam is then all that scatters
_SMOOTH_SEEDS = 4  # with it: they share budget.space_charge_macroparticles


@dataclass(frozen=True)
class Line:
    """A job's drive."""

    frequency: float  # Hz
    amplitude: tuple[complex, ...]  # the peak ΔI/I at each position of the circuit
    phase: float  # rad, at injection
    exposure: Exposure

    def __repr__(self) -> str:
        """The names of stored jobs hash this text, so it must never change."""
        values = f"frequency={self.frequency!r}, amplitude={self.amplitude!r}, phase={self.phase!r}"
        return f"Line({values}, exposure=Exposure(turns={self.exposure.turns!r}))"

    def lines(self) -> tuple[FloatArray, ComplexArray]:
        return np.array([self.frequency]), np.array([self.amplitude]) * np.exp(1j * self.phase)

    @property
    def envelope(self) -> FloatArray:
        return self.exposure.envelope


def for_lines(study: Study, space_charge: bool) -> Study:
    """The study in which lines are tracked: a small beam, for the whole of their exposure."""
    own, turns = study.budget, Exposure(study.tracking.turns).total
    most = own.space_charge_macroparticles // _SMOOTH_SEEDS if space_charge else own.macroparticles
    particles = max(min(study.beam.macroparticles, most), _FEWEST)
    short = particles * turns < _SHORT_JOB[space_charge] and study.checkpoint == CheckpointSection()
    if space_charge and (study.beam.sigma_z != "coasting" or study.rf.voltage == 0):
        smooth = {"model": "quasi_frozen", "sliced": False, "wall": "open"}  # it has no capture
        study = changed(study, space_charge=smooth)
    if space_charge:
        study = changed(study, small_effects={"quiet_start": True})
    small = changed(
        study,
        beam={"macroparticles": particles},
        tracking={
            "turns": turns,
            "kicks_per_turn": min(study.tracking.kicks_per_turn, own.kicks_per_turn),
        },
        diagnostics={
            "snapshots": 2,
            "turns": (),
            "footprint_particles": 0,
            "write_particles": False,
            **({"record_every": 1} if study.diagnostics.thinning(turns) > 1 else {}),
        },
        checkpoint={"every_turns": 0} if short else {},
    )
    seeds = _SMOOTH_SEEDS if space_charge else _SEEDS
    cases = ("space_charge", "both") if space_charge else ("baseline", "ripple")
    return small.model_copy(update={"seeds": seeds, "cases": cases})


def for_slow_line(small: Study) -> Study:
    """Well below the synchrotron frequency a line moves all particles alike, so fewer do."""
    particles = small.beam.macroparticles
    fewest = min(particles, max(_FEWEST, small.beam.injection_turns))
    return changed(small, beam={"macroparticles": max(particles // _ALIKE, fewest)})
