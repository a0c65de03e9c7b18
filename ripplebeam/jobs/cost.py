"""Roughly how long a job takes on one core, known before anything is built."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ripplebeam.jobs.job import Job


class Rates(NamedTuple):
    """In s, and in single precision."""

    turn: float
    particle_turn: float  # of the maps
    particle_kick: Mapping[str, float]  # by model of space charge
    solve: float  # of a field on any grid
    cell: float  # and for each of the grid's cells
    double: float  # the factor for double precision


# The Booster's, with AVX2, from the tables of docs/performance.md. They order the jobs and weigh
# the progress bar, and no result depends on them.
MEASURED = Rates(
    turn=3e-5,
    particle_turn=6e-7,
    particle_kick={"pic": 2e-9, "frozen": 1.5e-9, "quasi_frozen": 2.4e-9},
    solve=0.0,
    cell=7e-9,
    double=2.8,
)


def cost(job: Job, rates: Rates = MEASURED) -> float:
    """In s."""
    return job.turns * seconds_per_turn(job, rates)


def seconds_per_turn(job: Job, rates: Rates = MEASURED) -> float:
    if job.task:
        return job.task.seconds_per_turn
    study = job.study
    particles, model = study.beam.macroparticles, study.space_charge.model
    solve = rates.solve + rates.cell * math.prod(study.space_charge.grid) if model == "pic" else 0
    kick = particles * rates.particle_kick[model] + solve
    kicks = study.tracking.kicks_per_turn if job.has_space_charge else 0
    single = rates.turn + particles * rates.particle_turn + kicks * kick
    return single * (rates.double if study.tracking.precision == "double" else 1)
