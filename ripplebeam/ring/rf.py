"""From the [rf] table to powered cavities, and to their programme over the turns."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from beam.arrays import FloatArray
from beam.bunch import rf
from beam.bunch.bucket import rf_period
from beam.bunch.programme import Programme
from beam.bunch.ramp import LinearRamp, MomentumRamp, RampClock, SineRamp
from beam.errors import BeamError
from beam.lattice.elements import Cavity
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import Multipole
from beam.lattice.names import listing
from beam.lattice.reference import Reference
from beam.optics.trims import QUANTITIES, Trims
from beam.optics.twiss import Twiss, twiss
from beam.pieces import LENGTH, Pieces
from beam.theory.history import Acceleration
from ripplebeam import units
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.lattice import Match
from ripplebeam.study.sections.rf import RampSection, RfSection, TunePoint

_STORABLE_LOSS = 1e-7  # of the energy in a turn: protons lose less, and electrons from 100 MeV more
_AS_TYPED = 1e-3, 0.05  # how far a rounded tune and a chromaticity may be from the ring's
_LIGHT = 1e6  # eV, a rest energy between those of electrons and of all else


@dataclass(frozen=True, eq=False)
class RfSystem:
    """Its tables are made in pieces, so that a long run holds none of them whole."""

    lattice: Lattice  # with the cavities at the voltage that the programme's factors multiply
    programme: Programme
    clock: Pieces  # (turns + 1, 2): s and pc in eV, at the start of each turn and after the last
    factor: Pieces  # (turns,) of the voltage
    notes: tuple[str, ...] = ()
    trims: Trims | None = None

    @property
    def times(self) -> FloatArray:
        """All the clock's times at once."""
        return self.clock[:][:, 0]

    @property
    def momentum(self) -> FloatArray:
        """All the clock's momenta at once."""
        return self.clock[:][:, 1]

    def reference(self, turn: int) -> Reference:
        """The reference particle after so many turns."""
        own = self.lattice.reference
        return Reference.from_momentum(float(self.clock[turn][1]), own.mass, own.charge)

    @cached_property
    def at_injection(self) -> Lattice:
        """The ring with the voltages of the first turn."""
        first = (cavity.voltage * float(self.factor[0]) for cavity in self.lattice.cavities)
        lattice = rf.with_voltages(self.lattice, first)
        return lattice if self.factor[0] == 1 else rf.balanced(lattice)


def build_rf(
    section: RfSection, bare: Lattice, optics: Twiss, turns: int, trims: Trims | None = None
) -> RfSystem:
    try:
        lattice = _powered(section, bare, optics.slip)
    except BeamError as error:
        raise StudyError(f"rf.voltage: {error}") from None
    if section.ramp.enabled:
        ramp = momentum_ramp(section.ramp, lattice.reference)
        clock = Pieces((turns + 1, 2), LENGTH, RampClock(lattice, ramp))
    else:
        clock = steady_clock(lattice, turns)
    factor = Pieces((turns,), LENGTH, partial(_factor, section, clock))
    voltage = Pieces((turns, len(lattice.cavities)), LENGTH, partial(_voltage, lattice, factor))
    programme = Programme(voltage=voltage if section.programme else None)
    if section.ramp.enabled or (section.programme and rf.is_radiating(lattice)):
        momentum = _momenta(clock)
        try:
            rf.refuse_no_bucket(lattice, momentum, voltage)
        except BeamError as error:
            raise StudyError(f"rf.voltage: {error}") from None
        phases = partial(_phase, lattice, optics.momentum_compaction, trims, clock, voltage)
        phase = Pieces(voltage.shape, LENGTH, phases)
        programme = Programme(momentum if section.ramp.enabled else None, voltage, phase)
    return RfSystem(lattice, programme, clock, factor, _rephased(section, bare, lattice), trims)


def held_rf(lattice: Lattice) -> RfSystem:
    """For one turn of a ring that stays as it is."""
    factor = Pieces((1,), LENGTH, lambda first, last: np.ones(last - first))
    return RfSystem(lattice, Programme(), steady_clock(lattice, 1), factor)


def steady_clock(lattice: Lattice, turns: int) -> Pieces:
    """An `RfSystem`'s clock for a ring that stays at its energy."""
    return Pieces((turns + 1, 2), LENGTH, partial(_steady, lattice))


def _steady(lattice: Lattice, first: int, last: int) -> FloatArray:
    times = np.arange(first, last) * lattice.revolution_period
    return np.column_stack([times, np.full(len(times), lattice.reference.momentum)])


def _momenta(clock: Pieces) -> Pieces:
    return Pieces(clock.shape[:1], LENGTH, partial(_momentum, clock))


def _momentum(clock: Pieces, first: int, last: int) -> FloatArray:
    return clock[first:last][:, 1]


def _factor(section: RfSection, clock: Pieces, first: int, last: int) -> FloatArray:
    if not section.programme:
        return np.ones(last - first)
    points = np.array([(point.time, point.factor) for point in section.programme])
    times = clock[first : last + 1][:, 0]
    return np.interp((times[:-1] + times[1:]) / 2, points[:, 0], points[:, 1])


def _voltage(lattice: Lattice, factor: Pieces, first: int, last: int) -> FloatArray:
    return np.outer(factor[first:last], [cavity.voltage for cavity in lattice.cavities])


def _phase(
    lattice: Lattice,
    compaction: float,
    trims: Trims | None,
    clock: Pieces,
    voltage: Pieces,
    first: int,
    last: int,
) -> FloatArray:
    times, momentum = clock[first : last + 1].T
    later = np.interp(times[:-1], trims.times, trims.compaction) if trims else None
    return rf.synchronous_phases(lattice, momentum, voltage[first:last], compaction, later)


def _powered(section: RfSection, bare: Lattice, slip: float) -> Lattice:
    if section.voltage == section.harmonic == "lattice":
        elements = tuple(
            replace(e, linear=True) if section.linear and isinstance(e, Cavity) else e
            for e in bare.elements
        )
        lattice = rf.phased(replace(bare, elements=elements), slip)
    else:
        voltage = rf.main_voltage(bare) if section.voltage == "lattice" else section.voltage
        given = section.harmonic
        harmonic = bare.length / rf_period(bare) if given == "lattice" else given
        lattice = rf.with_rf(bare, voltage, harmonic, section.linear)

    users = {
        "rf.second.ratio": section.second.ratio,
        "rf.programme": section.programme,
        "rf.ramp.enabled": section.ramp.enabled,
    }
    for name, wanted in users.items():
        if wanted and not rf.main_voltage(lattice):
            raise StudyError(f"{name} needs RF, and the ring has none. Give rf.voltage a value.")
    if section.second.ratio:
        second = section.second
        lattice = rf.with_higher_harmonic(lattice, second.ratio, second.multiple, second.phase)
        lattice = rf.balanced(lattice)
    _refuse_unknown_phase(lattice)
    return lattice


def _refuse_unknown_phase(lattice: Lattice) -> None:
    """A ring that radiates needs RF, and a loss or a phase from which to take its focusing."""
    beam = lattice.reference
    if not rf.main_voltage(lattice) and lattice.energy_loss > _STORABLE_LOSS * beam.energy:
        raise StudyError(
            f"The beam radiates {units.show(lattice.energy_loss, 'eV')} a turn, and the ring has "
            "no RF to make that up. Give rf.voltage and rf.harmonic."
        )
    points = [
        e.name for e in lattice.elements if isinstance(e, Multipole) and e.angle and not e.lrad
    ]
    has_phase = any(abs(math.sin(cavity.phase)) > 1e-9 for cavity in lattice.cavities)
    if points and beam.mass < _LIGHT and rf.main_voltage(lattice) and not has_phase:
        raise StudyError(
            f"The thin bends {listing(points, 3)} have no LRAD, so their radiation and the "
            "synchronous phase are unknown. Give them the length that each stands for."
        )


def _rephased(section: RfSection, bare: Lattice, powered: Lattice) -> tuple[str, ...]:
    """A note if the phase that a lattice file gives its cavities is not the one in use."""
    if not section.voltage == section.harmonic == "lattice":
        return ()
    pairs = zip(bare.cavities, powered.cavities, strict=False)
    main = min((pair for pair in pairs if pair[0].voltage), key=lambda p: p[0].harmonic, default=())
    if not main:
        return ()
    given, used = (cavity.phase for cavity in main)
    # Files for optics give the phase of a beam that does not radiate, and leave the rest to us.
    is_stationary = abs(math.sin(given)) < 1e-9 and math.cos(given) * math.cos(used) > 0
    if is_stationary or abs(math.remainder(used - given, 2 * math.pi)) < 0.01:
        return ()
    loss = f", at which they make up the {units.show(bare.energy_loss, 'eV')} that a turn radiates"
    return (
        f"The lattice's cavities have LAG = {given / (2 * math.pi) % 1:.4g}, which would not hold "
        f"this beam. They are given the stable phase, {used / (2 * math.pi) % 1:.4g}"
        f"{loss * rf.is_radiating(powered)}.",
    )


def momentum_ramp(section: RampSection, beam: Reference) -> MomentumRamp:
    """For a `beam` as it is injected."""

    def momentum(kinetic_energy: float) -> float:
        return replace(beam, kinetic_energy=kinetic_energy).momentum

    if section.points:
        first = section.points[0]
        if not (
            first.time or math.isclose(first.kinetic_energy, beam.kinetic_energy, rel_tol=1e-4)
        ):
            raise StudyError(
                f"rf.ramp.points starts at {units.show(first.kinetic_energy, 'eV', 5)}, and the "
                f"beam is injected at {units.show(beam.kinetic_energy, 'eV', 5)}. Leave that point "
                "out, or set lattice.kinetic_energy."
            )
        # An energy that was rounded when it was typed is still a flat bottom.
        points = {0.0: beam.momentum} | {
            x.time: beam.momentum
            if math.isclose(x.kinetic_energy, beam.kinetic_energy, rel_tol=1e-6)
            else momentum(x.kinetic_energy)
            for x in section.points
            if x.time
        }
        return LinearRamp(tuple(points), tuple(points.values()))
    if section.top_kinetic_energy == beam.kinetic_energy:
        raise StudyError(
            f"rf.ramp.top_kinetic_energy is {units.show(section.top_kinetic_energy, 'eV')}, and "
            "must lie above the injection energy, or below it to decelerate."
        )
    low, top = beam.momentum, momentum(section.top_kinetic_energy)
    if not section.rise:
        return SineRamp(low, top, section.frequency)
    times = np.cumsum([0, section.flat_bottom, section.rise, section.flat_top]).tolist()
    points = dict(zip(times, (low, low, top, top), strict=True))
    return LinearRamp(tuple(points), tuple(points.values()))


@lru_cache(2)
def trims_of(points: tuple[TunePoint, ...], families: Match, ring: Lattice) -> Trims | None:
    """For rf.ramp.tunes. None if they change nothing."""
    if not points:
        return None
    optics, table = twiss(ring), dict[str, list[tuple[float, float]]]()
    for point, name in itertools.product(points, QUANTITIES):
        if (value := getattr(point, name)) is None:
            continue
        if point.time:
            table.setdefault(name, []).append((point.time, value))
        elif abs(value - (own := getattr(optics, name))) > _AS_TYPED[name.startswith("d")]:
            raise StudyError(
                f"rf.ramp.tunes starts at {name} = {value:g}, and the ring has {own:.5g} at "
                f"injection. Leave that out, or set lattice.match.{name}."
            )
    try:
        trims = Trims.of(ring, table, families.quadrupoles, families.sextupoles)
    except BeamError as error:
        raise StudyError(f"rf.ramp.tunes: {error}") from None
    return trims if trims.entries else None


def acceleration_of(section: RfSection, system: RfSystem, optics: Twiss) -> Acceleration:
    """The ring on its ramp, at any time."""
    times, factors = zip(*[(x.time, x.factor) for x in section.programme] or [(0, 1)], strict=True)

    def factor(time: float) -> float:
        return float(np.interp(time, times, factors))

    ramp, ring = momentum_ramp(section.ramp, system.lattice.reference), system.lattice
    return Acceleration(ring, optics, ramp, factor, times, system.trims)
