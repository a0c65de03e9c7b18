"""From [feedback.spill] to a loop round the ring's quadrupoles or its exciter."""

import math

import numpy as np

from beam.extraction.controls import Ramp
from beam.extraction.feedback import Actuator, ExciterPower, SpillFeedback, SweepSpeed
from beam.extraction.shaping import LAST
from ripplebeam.errors import StudyError
from ripplebeam.ring.resonant import ResonantRing
from ripplebeam.study.sections.feedback import SpillFeedbackSection
from ripplebeam.units import show

_SHORTEST = 16  # turns of delay: the tracker is called once for each delay
_TAIL = 0.05  # of the beam, at either end of a sweep


def plan_feedback(
    table: SpillFeedbackSection,
    ring: ResonantRing,
    begin: int,
    length: int,
    share: float,
    sweeps: tuple[Ramp, Ramp, float] | None,
) -> SpillFeedback:
    """For a spill of `length` turns from `begin` on, whose drive can reach a `share` of the beam.

    `sweeps` is None in knock-out. Else it has the tune's advance by the study's programme and by a
    flat one, and the advance at which it must stop.
    """
    period = ring.lattice.revolution_period
    if (delay := max(round(table.delay / period), _SHORTEST)) > length / 10:
        raise StudyError(
            f"feedback.spill.delay is {show(table.delay, 's')}, over a tenth of the spill. "
            "Shorten it, or remove the feedback."
        )
    actuator: Actuator = (
        _quadrupoles(ring, begin, length, *sweeps) if sweeps else ExciterPower(ring.exciters)
    )
    gain, bandwidth = table.gain or math.inf, table.bandwidth * period
    return SpillFeedback(actuator, gain, bandwidth, delay, begin, length, min(share, LAST))


def feedback_notes(table: SpillFeedbackSection, period: float) -> list[str]:
    if round(table.delay / period) >= _SHORTEST:
        return []
    least = show(_SHORTEST * period, "s")
    return [f"The spill feedback is given the least delay that it can have here, {least}."]


def _quadrupoles(
    ring: ResonantRing, begin: int, length: int, programme: Ramp, flat: Ramp, end: float
) -> SweepSpeed:
    """The command counts in the speed of a flat sweep, which keeps the loop's gain steady.

    In the beam's thin tails that speed is high and uncertain, so there the gain is let fall.
    """
    turns, values = (x[flat.turns >= flat.turns[-1] - length] for x in (flat.turns, flat.values))
    speeds, tail = np.gradient(values, turns), round(_TAIL * len(turns))
    speeds = np.clip(speeds, speeds.mean() / 10, speeds[tail:-tail].max())
    unit = Ramp((), turns - turns[0] + begin, speeds)
    return SweepSpeed(ring.quadrupoles, programme, unit, ring.gradient_for(end), end)
