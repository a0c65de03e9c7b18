"""The point of the cycle for which a budget and a spill hold, and a budget's store."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from beam.bunch.bucket import rf_period
from beam.bunch.distributions import BeamSizes
from beam.bunch.rf import main_voltage
from beam.lattice.lattice import Lattice
from beam.lattice.reference import Reference
from beam.optics.trims import QUANTITIES
from beam.theory.radiation import radiation_damping
from beam.theory.store import Store
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.exposure import Exposure
from ripplebeam.power.loop import Loop
from ripplebeam.power.operating_time import MISMATCH, is_programmed
from ripplebeam.ring.rf import trims_of
from ripplebeam.study.derived import changed, operating_point_of, without_ramp
from ripplebeam.study.model import Study
from ripplebeam.units import show

_FEWEST_TURNS = 20
_WHOLE, _PART = 100_000, 10_000  # turns: the longest store that is tracked, and of a longer one
# Of the revolution frequency: each has its own set of notches to resolve.
_HARMONICS, _MOST_HARMONICS = 8, 200
_DAMPED = 0.01  # of an amplitude over the store: less damping is left out
_INSTANTS = 10_001  # at which a programme is searched


def wants_space_charge(study: Study) -> bool:
    return study.budget.space_charge != "off" and study.beam.intensity > 0


def operating_study(build: Callable[[Study], Chain], asked: Study) -> Study:
    """The study at its operating point: with no ramp, for the turns that are tracked, and with
    space charge only if the budget tracks it. For a cycle, that point is its start."""
    section, turns = asked.budget, asked.tracking.turns
    if turns < _FEWEST_TURNS:
        raise StudyError(
            f"tracking.turns is {turns:,}. A budget needs {_FEWEST_TURNS} or more: give the turns "
            "for which the beam stays at its operating point."
        )
    tracks = section.points or wants_space_charge(asked)
    most = section.tracked_turns or (_WHOLE if tracks and turns <= _WHOLE else _PART)
    cases = ("ripple", "both") if wants_space_charge(asked) else ("ripple",)
    study = changed(asked, tracking={"turns": min(turns, max(most, asked.beam.injection_turns))})
    return at_operating_point(build, without_ramp(study).model_copy(update={"cases": cases}))


def at_operating_point(build: Callable[[Study], Chain], study: Study) -> Study:
    """With its beam and all its supplies at budget.operating_point. A cycle's is its end."""
    point = operating_point_of(study)
    if point == "injection" or (point == "cycle" and not study.rf.ramp.enabled):
        return study
    return _at_flat_top(build(without_ramp(study)))


def store_of(chain: Chain, asked: Study) -> Store:
    section, turns = asked.budget, asked.tracking.turns
    x, y, z = np.maximum(radiation_damping(chain.bunch.lattice, chain.bunch.optics), 0).tolist()
    radiation = (x, y, z) if max(x, y, z) * turns > _DAMPED else (0.0, 0.0, 0.0)
    damper = section.damper_gain[0], section.damper_gain[-1]
    return Store(turns, Exposure(turns).fade, radiation, damper, section.tune_spread)


def band_of(chain: Chain, fastest: float = 0.0) -> tuple[float, float]:
    """The range of the masks, in Hz. On a ramp, `fastest` is the highest revolution frequency."""
    section, lines = chain.study.budget, chain.supply.frequency
    revolution = fastest or 1 / chain.bunch.lattice.revolution_period
    reached = lines[lines < _HARMONICS * revolution].max(initial=0)
    start, stop = section.start, section.stop or max(revolution / 2, 1.02 * reached)
    if stop > _MOST_HARMONICS * revolution:
        raise StudyError(
            f"budget.stop is {show(stop, 'Hz')}, and the limit is {_MOST_HARMONICS} times the "
            f"revolution frequency, {show(_MOST_HARMONICS * revolution, 'Hz')}. Lower it."
        )
    if 2 * start > stop:
        raise StudyError(
            f"The mask would run from {show(start, 'Hz')} to {show(stop, 'Hz')}. Give it an octave "
            "or more, with budget.start and budget.stop."
        )
    return start, stop


def _at_flat_top(chain: Chain) -> Study:
    """The injected beam, taken adiabatically to the far end of the ramp or of the programme."""
    study, bunch = chain.study, chain.bunch
    if study.beam.file:
        raise StudyError(
            'budget.operating_point is "flat_top", and beam.file holds the beam at injection. Give '
            "the beam's sizes; or keep the file, and set lattice.kinetic_energy to its energy."
        )
    before, main = bunch.lattice.reference, chain.supply.loops[0]
    if energy := study.rf.ramp.final_energy:
        after = Reference(energy, before.mass, before.charge)
    elif is_programmed(main):
        ratio = _reach(main)
        after = Reference.from_momentum(ratio * before.momentum, before.mass, before.charge)
    else:
        raise StudyError(
            'budget.operating_point is "flat_top", but the study has no ramp and a steady current. '
            "Give rf.ramp.top_kinetic_energy, or supply.programme."
        )
    points, lattice, sizes = study.rf.programme, bunch.lattice, bunch.sizes
    voltage = main_voltage(lattice) * (points[-1].factor if points else 1.0)
    shrunk = before.momentum / after.momentum
    trims = trims_of(study.rf.ramp.tunes, study.lattice.match, chain.ring.lattice)
    length: float = math.inf
    if voltage and sizes.sigma_z < math.inf:
        # σt σE is kept, and σt goes as (|η| / (V γ β⁴))^¼ in a linear bucket; σz is β c σt.
        compaction, first = bunch.optics.momentum_compaction, main_voltage(bunch.rf.at_injection)
        early = abs(compaction - before.gamma**-2) / before.gamma
        late = abs((trims.compaction[-1] if trims else compaction) - after.gamma**-2) / after.gamma
        length = sizes.sigma_z * float(late / early * (first or voltage) / voltage) ** 0.25
    sizes = BeamSizes(
        sizes.emittance_x * shrunk, sizes.emittance_y * shrunk, length, sizes.sigma_delta * shrunk
    )
    settings: dict[str, Any] = {"lattice.kinetic_energy": after.kinetic_energy}
    if trims:
        given = map(dict, (study.lattice.match, *study.rf.ramp.tunes))
        is_held = any(x[name] is not None for x in given for name in QUANTITIES[2:])
        names = (f"lattice.match.{name}" for name in QUANTITIES[: 4 if is_held else 2])
        settings |= dict(zip(names, trims.values[-1].tolist(), strict=False))
    if study.has("circuit"):
        trimmed = replace(chain, bunch=replace(bunch, rf=replace(bunch.rf, trims=trims)))
        settings |= _supplies_at(trimmed, after)
    ring = replace(lattice, reference=after)
    study = with_stored_beam(study.with_values(settings), ring, voltage, sizes)
    return changed(study, beam={"sigma_delta": "matched"}) if length < math.inf else study


def with_stored_beam(study: Study, ring: Lattice, voltage: float, sizes: BeamSizes) -> Study:
    """With a steady `voltage` on the RF of a `ring`, and a beam of these `sizes` in it."""
    rf = {
        "voltage": voltage,
        "harmonic": max(round(ring.length / rf_period(ring)), 1),
        "programme": (),
    }
    beam = study.beam
    scale = ring.reference.beta * ring.reference.gamma if beam.normalised else 1.0
    values: dict[str, Any] = {
        "emittance_x": sizes.emittance_x * scale,
        "emittance_y": sizes.emittance_y * scale,
        "sigma_z": sizes.sigma_z if sizes.sigma_z < math.inf else beam.sigma_z,
        "sigma_delta": sizes.sigma_delta,
    }
    kept = ("macroparticles", "intensity", "distribution", "normalised")
    settled = type(beam).model_construct(**{name: getattr(beam, name) for name in kept}, **values)
    return changed(study, rf=rf).model_copy(update={"beam": settled})


def _supplies_at(chain: Chain, top: Reference) -> dict[str, Any]:
    """The keys that take every loop to a beam's energy. A steady current follows the rigidity, and
    the last of the ramp's tunes."""
    rigidity = top.momentum / chain.bunch.lattice.reference.momentum
    (ratios,) = rigidity * chain.loop_strengths(np.array([math.inf]))
    main, ratio = chain.supply.loops[0], float(ratios[0])
    reach = _reach(main) if is_programmed(main) else ratio
    stops_short = not math.isclose(reach, ratio, rel_tol=MISMATCH)
    if stops_short and not min(1, reach) <= ratio <= max(1, reach):
        needed, reached = main.iron.current(main.injection_current, [ratio, reach])
        raise StudyError(
            f"A flat top at {show(top.kinetic_energy, 'eV', 4)} needs {show(needed, 'A', 4)} in "
            f"the main circuit, whose programme goes to {show(reached, 'A', 4)}. Change the "
            "programme, or rf.ramp.top_kinetic_energy."
        )
    settings: dict[str, Any] = {}
    for loop, ratio in zip(chain.supply.loops, ratios.tolist(), strict=True):
        family, given = f".families.{loop.name}" * bool(loop.name), loop.table.excitation
        current = float(loop.iron.current(loop.injection_current, ratio))
        if is_programmed(loop):
            time = _first_at(loop, current) if stops_short else _far_end(loop)
        else:
            time = 0.0
            settings[f"circuit{family}.{'current' if family else 'dc_current'}"] = abs(current)
            settings |= {f"supply{family}.programme": "none"} if loop.source.table.programme else {}
        settings[f"supply{family}.operating_time"] = time
        if given and given.tune_per_ampere:
            settings[f"{loop.iron.key}.current"] = given.current or abs(loop.injection_current)
    return settings


def _reach(loop: Loop) -> float:
    """The field at the far end of its programme, over that at injection."""
    current = float(loop.programme.at(_far_end(loop)))
    return loop.iron.field(current) / loop.iron.field(loop.injection_current)


def _far_end(loop: Loop) -> float:
    """The middle of the stretch in which the current lies furthest from that at the start."""
    times = np.linspace(0, 1 / loop.programme.frequency, _INSTANTS)
    away = np.abs(loop.programme.at(times) - loop.programme.at(0.0))
    flat = times[away >= away.max() * (1 - 1e-9)]
    return float(flat[len(flat) // 2])


def _first_at(loop: Loop, current: float) -> float:
    """When the programme comes nearest to a current in A, on its way to the far end."""
    times = np.linspace(0, _far_end(loop), _INSTANTS)
    return float(times[np.abs(loop.programme.at(times) - current).argmin()])
