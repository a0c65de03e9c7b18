"""From the [rf] table to powered cavities, and to their programme over the turns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beam.arrays import FloatArray
from beam.bunch import rf
from beam.bunch.bucket import rf_period
from beam.bunch.programme import Programme
from beam.errors import BeamError
from beam.lattice.elements import Cavity
from beam.lattice.lattice import Lattice
from beam.lattice.reference import Reference
from beam.optics.twiss import Twiss
from ripplebeam import units
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.rf import RfSection


@dataclass(frozen=True, eq=False)
class RfSystem:
    lattice: Lattice  # with the cavities at the voltage that the programme's factors multiply
    programme: Programme
    times: FloatArray  # (turns + 1,) s, at the start of each turn and at the end of the last
    momentum: FloatArray  # (turns + 1,) pc in eV
    factor: FloatArray  # (turns,) of the voltage

    def reference(self, turn: int) -> Reference:
        """The reference particle after so many turns."""
        own = self.lattice.reference
        return Reference.from_momentum(float(self.momentum[turn]), own.mass, own.charge)

    @cached_property
    def at_injection(self) -> Lattice:
        """The ring with the voltages of the first turn."""
        first = (cavity.voltage * float(self.factor[0]) for cavity in self.lattice.cavities)
        return rf.with_voltages(self.lattice, first)


def build_rf(section: RfSection, bare: Lattice, optics: Twiss, turns: int) -> RfSystem:
    lattice = _powered(section, bare)
    if section.ramp.enabled:
        times, momentum = _ramp(section, lattice, optics, turns)
    else:
        times = np.arange(turns + 1) * lattice.revolution_period
        momentum = np.full(turns + 1, lattice.reference.momentum)

    factor = np.ones(turns)
    if section.programme:
        points = np.array([(point.time, point.factor) for point in section.programme])
        factor = np.interp((times[:-1] + times[1:]) / 2, points[:, 0], points[:, 1])
    programme = Programme()
    if section.programme or section.ramp.enabled:
        programme = Programme(voltage=np.outer(factor, [c.voltage for c in lattice.cavities]))
    if section.ramp.enabled and programme.voltage is not None:
        try:
            phase = rf.synchronous_phases(lattice, momentum, programme.voltage)
        except BeamError as error:
            raise StudyError(f"rf.voltage: {error}") from None
        programme = replace(programme, momentum=momentum, phase=phase)
    return RfSystem(lattice, programme, times, momentum, factor)


def _powered(section: RfSection, bare: Lattice) -> Lattice:
    if section.voltage == "lattice" and section.harmonic == "lattice":
        elements = tuple(
            replace(e, linear=True) if section.linear and isinstance(e, Cavity) else e
            for e in bare.elements
        )
        lattice = replace(bare, elements=elements)
    else:
        voltage = rf.main_voltage(bare) if section.voltage == "lattice" else section.voltage
        own = bare.length / rf_period(bare)
        harmonic = own if section.harmonic == "lattice" else section.harmonic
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
    return lattice


def _ramp(
    section: RfSection, lattice: Lattice, optics: Twiss, turns: int
) -> tuple[FloatArray, FloatArray]:
    reference, ramp = lattice.reference, section.ramp
    if ramp.top_kinetic_energy <= reference.kinetic_energy:
        raise StudyError(
            f"rf.ramp.top_kinetic_energy is {units.show(ramp.top_kinetic_energy, 'eV')}, and must "
            f"lie above the injection energy, {units.show(reference.kinetic_energy, 'eV')}."
        )
    top = replace(reference, kinetic_energy=ramp.top_kinetic_energy).momentum
    times, momentum = rf.sinusoidal_ramp(lattice, top, ramp.frequency, turns)
    try:
        rf.refuse_transition(lattice, momentum, optics.momentum_compaction)
    except BeamError as error:
        raise StudyError(f"tracking.turns is {turns:,}. {error}") from None
    return times, momentum
