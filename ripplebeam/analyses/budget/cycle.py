"""The budget of a whole cycle: what it refuses, its limits, and the moments that it names."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from beam.arrays import FloatArray
from beam.bunch.bucket import rf_period
from beam.theory.radiation import radiation_damping
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.cycle import Cycle, end_of
from ripplebeam.linear.cycle_effects import CycleEffects, CycleLines
from ripplebeam.linear.cycle_limits import CycleLimit, TimedLimit, moments_of
from ripplebeam.linear.frequencies import interpolated
from ripplebeam.linear.mask import Excitation, Mask
from ripplebeam.linear.operating import band_of, wants_space_charge
from ripplebeam.masks.levels import by_loop
from ripplebeam.masks.rows import COLUMNS
from ripplebeam.power.loop import IdealLoop
from ripplebeam.power.operating_time import is_programmed
from ripplebeam.study.derived import changed, operating_point_of, without_ramp
from ripplebeam.study.model import Study
from ripplebeam.units import percent, show

_LONGEST = 100_000_000  # turns, as for tracking.turns
_MOST_RAMPS = 16  # up and down, that tracking.turns may reach over
_STEADY = 0.05  # cycles that a line may gain on any resonance, in a ramp that counts as a store
_DAMPED = 0.01  # of an amplitude over the cycle: less damping is left out, as in a store
_FELT_SHIFT = 0.01  # of a tune, by space charge: with more, a pass is withheld for any lines
_STAKE = 0.1  # of the allowed growth, that a smaller shift may put at stake
_NONLINEAR = 0.2  # of `History.nonlinearity`: about where a bunch with no ripple grows by 3 %
_LOST, _TIGHT = math.log(2), 2.0  # a bucket's area over the mean action's: it loses half; 14 %
_LISTED = 40  # of the present lines, those that add most
_INSTEAD = 'For one energy, set budget.operating_point to "injection" or "flat_top".'


def with_limits_of_its_part(study: Study) -> Study:
    """A budget at injection or at the flat top has those that budget.parts gives that moment."""
    point = operating_point_of(study)
    time = study.rf.ramp.duration * (1 - 1e-9) if point == "flat_top" else 0.0
    for part in study.budget.parts if point != "cycle" else ():
        if part.start <= time <= part.span[1]:
            growth = min(study.budget.growth, part.growth or 1)
            return changed(study, budget=part.limits | {"growth": growth})
    return study


def as_store(chain: Chain, asked: Study) -> Study | None:
    """The study of a stored beam, if the ramp is too slight to move any resonance."""
    acceleration = chain.bunch.acceleration
    times, turns = acceleration.turns(end := end_of(chain, asked))
    if turns[-1] > _LONGEST + 0.5:
        raise StudyError(
            f"rf.ramp lasts {show(end, 's')}, or {turns[-1]:,.0f} turns, and the limit is "
            f"{_LONGEST:,}. {_INSTEAD}"
        )
    corners = acceleration.ramp.corners(min(end, 2 * acceleration.ramp.duration))
    momenta, period = (
        acceleration.momenta(np.append(times, corners)),
        acceleration.periods(times[:1])[0],
    )
    if acceleration.trims or asked.budget.parts:
        return None
    change = np.ptp(np.log(momenta)) * max(band_of(chain)[1] * period, 1) * turns[-1]
    if change > _STEADY or len({point.factor for point in asked.rf.programme}) > 1:
        return None
    held = changed(without_ramp(asked), budget={"operating_point": "injection"})
    return changed(held, tracking={"turns": round(turns[-1])})


def cycle_of(chain: Chain, asked: Study) -> Cycle:
    """`chain` has the ramp of the `asked` study. This raises what keeps it from having a budget."""
    bunch, end = chain.bunch, end_of(chain, asked)
    ramp = bunch.acceleration.ramp
    if not (asked.rf.ramp.points or asked.rf.ramp.rise) and end > _MOST_RAMPS * ramp.duration:
        raise StudyError(
            f"tracking.turns lasts {show(end, 's')}, and rf.ramp only {show(ramp.duration, 's')}. "
            "Lower the turns: the budget covers the whole ramp in any case."
        )
    for number, part in enumerate(asked.budget.parts, 1):
        if part.start >= end:
            raise StudyError(
                f"budget.parts.{number} starts at {show(part.start, 's')}, and the cycle ends at "
                f"{show(end, 's')}. Move it."
            )
    cycle = Cycle(chain, end, marks=[time for part in asked.budget.parts for time in part.span])
    history = cycle.history
    # The rate goes as p³.
    rates = np.abs(radiation_damping(bunch.lattice, bunch.optics)).max() / history.shrinking**3
    if (damping := np.trapezoid(rates, history.turns)) > _DAMPED:
        raise StudyError(
            f"Over rf.ramp, radiation damps the beam by {damping:.2g} e-foldings, which the theory "
            f"of a cycle leaves out. {_INSTEAD}"
        )
    if (room := _room(cycle)).min() < _LOST:
        raise StudyError(
            f"rf.voltage: At {show(history.times[room.argmin()], 's')} the bucket is too small for "
            "most of the bunch, which is lost with no ripple at all. Raise the voltage there."
        )
    for reason in cycle.supplies.unfollowed:
        raise StudyError(f"{reason} {_INSTEAD}")
    main = chain.supply.loops[0].source.table
    if asked.supply.enabled and main.has_converter and (off := cycle.supplies.departures().get("")):
        raise StudyError(f"{off} Make that programme and rf.ramp agree. {_INSTEAD}")
    return cycle


def notes_of(cycle: Cycle) -> list[str]:
    study, history = cycle.chain.study, cycle.history
    notes = [
        f"{text} The magnets' strengths are taken from the lattice and rf.ramp.tunes."
        for text in cycle.supplies.departures().values()
    ]
    for number in cycle.supplies.saturating:
        loop = cycle.chain.supply.loops[number]
        current = abs(loop.injection_current) * cycle.largest_currents[number]
        notes.append(f"{loop.iron.at(current)} That is their largest current on the ramp.")
    if (room := _room(cycle)).min() < _TIGHT:
        notes.append(
            f"At {show(history.times[room.argmin()], 's')} the bucket holds only about "
            f"{percent(-math.expm1(-room.min()))} of a Gaussian bunch of this area. Loss from the "
            "bucket is no part of the budget."
        )
    if any(study.budget.damper_gain) or study.budget.tune_spread:
        notes.append(
            "A cycle's budget takes no credit for budget.damper_gain or budget.tune_spread."
        )
    return notes + cycle.supplies.notes


def cycle_arrays(
    cycle: Cycle, limits: Sequence[TimedLimit], present: CycleEffects
) -> dict[str, Any]:
    """What the result says of the cycle, and what its report draws."""
    history, beam, stop = cycle.history, cycle.chain.bunch.lattice.reference, cycle.machine.band[1]
    growths, lines = present.growths, present.lines
    summed = np.cumsum(np.hstack([growths.start, growths.steps[:, 0]]), axis=1)
    order = np.argsort(-lines.growths.total.max(axis=0, initial=0))[:_LISTED]
    order = order[
        (lines.growths.total[:, order].max(axis=0, initial=0) > 0) & (lines.frequency[order] > 0)
    ]
    plane, shifts = lines.growths.total[:, order].argmax(axis=0), _tune_shifts(cycle)
    paths = [(x.name, path) for x in cycle.heatings for path in x.paths(stop)]
    timed = [limit for limit in limits if isinstance(limit, CycleLimit)]
    return {
        "turns": cycle.turns,
        "time": history.times,
        "kinetic_energy": np.hypot(beam.momentum / history.shrinking, beam.mass) - beam.mass,
        "transitions": np.reshape(history.transitions, (-1, 2)),
        "tune_shift": float(shifts.max()),
        "withheld": np.array(_withheld(cycle, shifts, lines), str),
        "growth": summed,
        "moments": {limit.name: float(limit.moment_of(present)[0]) for limit in timed},
        "resonances": {
            "name": np.array([name for name, _ in paths], str),
            "frequency": np.reshape([path for _, path in paths], (-1, len(history.times))),
        },
        "lines": {
            "frequency": lines.frequency[order],
            "plane": plane,
            "growth": lines.growths.total[plane, order],
            "moment": moments_of(cycle, lines.growths)[plane, order],
            "resonance": lines.resonances[plane, order].astype(str),
        },
    }


def name_moments(
    cycle: Cycle, limits: Sequence[TimedLimit], masks: Sequence[Mask], stored: dict[str, Any]
) -> None:
    """Give each row of a `stored` specification the limit and the moment that set it, and take
    its ppm against the largest current of the cycle."""
    spans = [*zip(stored["kind"], stored["start"], stored["stop"], strict=True)]
    names = (loop.name for loop in cycle.chain.supply.loops)
    largest = dict(zip(names, cycle.largest_currents.tolist(), strict=True))
    for current, common, differential in by_loop(masks):
        loop, table = current.loop.loop, stored["loops"][current.loop.name]
        terminals = replace(
            differential, levels=differential.levels * differential.terminal_gain[:, None]
        )
        found = [_set_by(limits, mask, spans) for mask in (current, terminals, common)]
        for name, values in zip(("binding", "moment"), zip(*found, strict=True), strict=True):
            table[name] = dict(zip(COLUMNS, values, strict=True))
        is_given = cycle.chain.study.budget.nominal_current and not isinstance(loop, IdealLoop)
        if not (is_given or is_programmed(loop)):
            table["operating_share"] /= largest[loop.name]
            if not isinstance(loop, IdealLoop):
                table["nominal_current"] *= largest[loop.name]


def _set_by(
    limits: Sequence[TimedLimit], mask: Mask, spans: Sequence[tuple[str, float, float]]
) -> tuple[np.ndarray, FloatArray]:
    """For each span: the limit that presses most on it, and its moment. "" and NaN for none."""
    frequency, binding = np.zeros(len(spans)), np.full(len(spans), -1)
    for row, (kind, start, stop) in enumerate(spans):
        nodes = np.unique(np.append(mask.frequency, [start, stop]).clip(start, stop))
        use = np.nan_to_num([interpolated(mask.frequency, x, nodes) ** -2 for x in mask.levels.T])
        if kind == "noise":
            summed = np.cumsum(use * np.gradient(nodes), axis=1)
            limit = summed[:, -1].argmax()
            node = np.argmax(summed[limit] >= summed[limit, -1] / 2)
        else:
            limit, node = np.unravel_index(use.argmax(), use.shape)
        frequency[row], binding[row] = nodes[node], limit if use.any() else -1
    moments = np.full(len(spans), np.nan)
    if len(rows := np.flatnonzero(binding >= 0)):
        nodes, place = np.unique(frequency[rows], return_inverse=True)
        patterns = np.nan_to_num(mask.loop.field(mask.quantity)(nodes))
        excitation = Excitation(
            nodes, mask.loop.magnets, patterns, origin=(mask.loop, mask.quantity)
        )
        for limit in np.unique(binding[rows]):
            chosen = binding[rows] == limit
            moments[rows[chosen]] = limits[limit].moment(excitation)[place[chosen]]
    return np.array([*(limit.name for limit in limits), ""])[binding], moments


def _withheld(cycle: Cycle, shifts: FloatArray, lines: CycleLines) -> list[str]:
    """A clause for each effect that theory leaves out, and that is too strong for a pass."""
    reasons, study, peak = [], cycle.chain.study, np.abs(lines.ripple).max(axis=(0, 2, 3))
    at_stake = (x.at_stake(lines.frequency, peak, shifts) for x in cycle.heatings)
    if wants_space_charge(study) and (
        shifts.max() > _FELT_SHIFT or sum(at_stake) > _STAKE * study.budget.growth
    ):
        reasons.append(
            f"space charge, which shifts the tunes by up to {show(shifts.max(), digits=2)} "
            '(budget.space_charge = "off" accepts that)'
        )
    if (ratio := cycle.history.nonlinearity) > _NONLINEAR:
        reasons.append(
            f"the nonlinear slip, which spreads this bunch's transition over {ratio:.2g} "
            "non-adiabatic times and lets slow ripple do more harm there"
        )
    return reasons


def _room(cycle: Cycle) -> FloatArray:
    """The bucket's, where the beam needs one to follow the ramp."""
    history = cycle.history
    # The first per cent of the momentum's change may still belong to a capture.
    moved = np.abs(np.log(history.shrinking))
    is_ramping = np.array([*map(cycle.acceleration.ramp.slope, history.times)]) != 0
    return np.where(is_ramping & (moved > 0.01 * moved.max()), history.room, np.inf)


def _tune_shifts(cycle: Cycle) -> FloatArray:
    """The larger of space charge's at each time. It goes as the line density over βγ²."""
    history, bunch = cycle.history, cycle.chain.bunch
    beam, coasting = bunch.lattice.reference, rf_period(bunch.lattice) / math.sqrt(2 * math.pi)
    lengths = np.minimum([history.sizes(time).sigma_z for time in history.times], coasting)
    energy = np.hypot(beam.momentum / history.shrinking, beam.mass)
    scale = history.shrinking * beam.energy / energy * lengths[0] / lengths
    return np.nan_to_num(np.abs(bunch.tune_shift()).max() * scale, nan=np.inf)
