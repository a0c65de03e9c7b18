"""A study's ring with its septum and its exciter, and the knobs that move it to the resonance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from beam.arrays import FloatArray
from beam.bunch.rf import main_voltage
from beam.errors import BeamError
from beam.extraction.resonance import driving_terms, nearest_resonance
from beam.extraction.separatrix import HeldRing
from beam.lattice.elements import Element
from beam.lattice.extraction import Exciter, Septum
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet, Quadrupole
from beam.lattice.names import find_magnets, select
from beam.lattice.strengths import main_order, strength
from beam.optics.twiss import Twiss, twiss
from ripplebeam.errors import StudyError
from ripplebeam.study.sections.spill import SpillSection

_IDLE = 1e-7  # 1/m: given to an unpowered quadrupole, so that a ΔI/I can set it
_CANCELLED = 0.01  # of the sum of the sextupoles' sizes
_MOST_MOMENTUM = 0.05
_PROBE = 1e-5  # of a knob


@dataclass(frozen=True, eq=False)
class ResonantRing:
    """Indices are those of `lattice`, which has more elements than the study's ring."""

    section: SpillSection
    lattice: Lattice
    optics: Twiss
    places: np.ndarray  # of each of the study's elements
    quadrupoles: tuple[int, ...]
    sextupoles: tuple[int, ...]

    @cached_property
    def septum(self) -> int:
        return self._all(lambda element: isinstance(element, Septum))[0]

    @cached_property
    def exciters(self) -> tuple[int, ...]:
        return self._all(lambda element: isinstance(element, Exciter))

    @cached_property
    def powered(self) -> tuple[int, ...]:
        return self._all(lambda element: element.is_powered)

    @property
    def bunched(self) -> bool:
        return bool(main_voltage(self.lattice))

    @cached_property
    def tune(self) -> float:
        """Qx of the beam's centre, at the start."""
        return self.held().tune

    @property
    def resonance(self) -> float:
        return nearest_resonance(self.tune)

    @property
    def side(self) -> float:
        """1 if the tune must rise to the resonance, and −1 if it must fall."""
        return math.copysign(1.0, self.resonance - self.tune)

    @cached_property
    def terms(self) -> np.ndarray:
        return driving_terms(self.lattice, self.optics, self.resonance)

    @property
    def sextupole(self) -> float:
        """S, in m^(-1/2)."""
        return float(abs(self.terms.sum()))

    def field(self, momentum: FloatArray | float) -> FloatArray | float:
        """The ΔI/I of all magnets that puts the beam at this Δp/p against their field.

        A coasting beam keeps its momentum, and a bunched one its revolution frequency.
        """
        gain = self.lattice.reference.gamma**2 * self.optics.slip if self.bunched else -1.0
        return gain * momentum

    def held(
        self, gradient: float = 0.0, momentum: float = 0.0, ramp: float = 1.0, delta: float = 0.0
    ) -> HeldRing:
        """With this ΔI/I in the quadrupoles, this Δp/p added to the beam's, and this share of the
        sextupoles; for particles at `delta` from the beam's centre."""
        momentum += self.section.start_momentum
        field = float(self.field(momentum))
        settings = dict.fromkeys(self.powered, field)
        for magnets, change in (self.quadrupoles, gradient), (self.sextupoles, ramp - 1):
            settings |= {index: settings.get(index, 0.0) + change for index in magnets}
        return HeldRing(self.lattice, self.optics, settings, momentum + field + delta)

    def gradient_for(self, advance: float) -> Polynomial:
        """The quadrupoles' ΔI/I against the tune's advance towards the resonance, up to this."""
        idle = all(abs(self._gradient(index)) <= _IDLE for index in self.quadrupoles)
        probe = _PROBE / (_IDLE if idle else 1.0)
        if not abs(slope := (self.held(probe).tune - self.tune) / probe) * probe > 1e-3 * _PROBE:
            raise StudyError(
                "spill.quadrupoles do not move the horizontal tune, so it never reaches the "
                "resonance. Name quadrupoles that all focus, or all defocus."
            )
        return self._inverse(lambda value: self.held(gradient=value), self.side * advance / slope)

    def momentum_for(self, advance: float) -> Polynomial:
        """The same for the change of the beam's Δp/p."""
        slope = (self.held(momentum=_PROBE).tune - self.tune) / _PROBE
        if abs(slope) * _MOST_MOMENTUM < advance:
            raise StudyError(
                f"The tune never reaches the resonance at {self.resonance:.4f}: with a "
                f"chromaticity of {slope:.2g}, a sweep of {100 * _MOST_MOMENTUM:g} % in momentum "
                'falls short. Set lattice.match.dqx, or spill.drive = "tune".'
            )
        return self._inverse(lambda value: self.held(momentum=value), self.side * advance / slope)

    def _inverse(self, held: Callable[[float], HeldRing], reach: float) -> Polynomial:
        values = np.linspace(0, reach, 4)
        return Polynomial.fit([self.side * (held(x).tune - self.tune) for x in values], values, 3)

    def _gradient(self, index: int) -> float:
        magnet = self.lattice.elements[index]
        return strength(magnet, 1).real if isinstance(magnet, LatticeMagnet) else 0.0

    def _all(self, chosen: Callable[[Element], bool]) -> tuple[int, ...]:
        return tuple(k for k, element in enumerate(self.lattice.elements) if chosen(element))


def resonant_ring(
    section: SpillSection, bare: Lattice, carriers: Sequence[float] = ()
) -> ResonantRing:
    """`bare` has its RF powered. It gets a pair of exciters for each of the `carriers`, a tune."""
    added: list[tuple[int, Element]] = [
        (
            _place(bare, section.septum.element, "septum"),
            Septum(name="septum", position=section.septum.position),
        )
    ]
    for tune in carriers:
        place = _place(bare, section.exciter.element, "exciter")
        wavenumber = tune * (2 * math.pi / bare.length)
        added += [(place, Exciter(wavenumber=wavenumber, phase=x)) for x in (0.0, math.pi / 2)]
    quadrupoles = _magnets(bare, section.quadrupoles, "quadrupoles", _focuses)
    sextupoles = _magnets(bare, section.sextupoles, "sextupoles", lambda x: main_order(x) == 2)

    own = list(bare.elements)
    if not any(own[index].is_powered for index in quadrupoles):
        for index in quadrupoles:
            magnet = own[index]
            assert isinstance(magnet, LatticeMagnet)
            own[index] = magnet.with_added([0, _IDLE / 2])
    order = sorted([*added, *enumerate(own)], key=lambda entry: entry[0])
    lattice = replace(bare, elements=tuple(element for _, element in order))
    places = np.arange(len(own))
    places += np.searchsorted(sorted(at for at, _ in added), places, "right")
    moved = (tuple(places[[*indices]].tolist()) for indices in (quadrupoles, sextupoles))
    ring = ResonantRing(section, lattice, twiss(lattice), places, *moved)
    _check_sextupoles(ring)
    return ring


def _check_sextupoles(ring: ResonantRing) -> None:
    if not (gross := np.abs(ring.terms).sum()):
        raise StudyError(
            "The ring has no powered sextupole, so nothing drives the third-integer resonance and "
            "no particle would leave. Give a sextupole a strength in the lattice."
        )
    if ring.sextupole < _CANCELLED * gross:
        raise StudyError(
            f"No sextupole drives the resonance 3 Qx = {3 * ring.resonance:.0f}: at that harmonic "
            f"those of the ring cancel, to {100 * ring.sextupole / gross:.1g} % of their sum. "
            "Power one that breaks their symmetry."
        )


def _focuses(magnet: LatticeMagnet) -> bool:
    return (isinstance(magnet, Quadrupole) or main_order(magnet) == 1) and (
        strength(magnet, 1).real * math.cos(2 * magnet.tilt) > 0
    )


def _magnets(
    lattice: Lattice, patterns: Sequence[str], key: str, default: Callable[[LatticeMagnet], bool]
) -> list[int]:
    if not patterns:
        elements = enumerate(lattice.elements)
        return [k for k, each in elements if isinstance(each, LatticeMagnet) and default(each)]
    try:
        return [index for magnet in find_magnets(lattice, patterns) for index in magnet.indices]
    except BeamError as error:
        raise StudyError(f"spill.{key}: {error}") from None


def _place(lattice: Lattice, name: str | None, table: str) -> int:
    if name is None:
        return 0
    names = [element.name for element in lattice.elements]
    try:
        # The slices of an element have its name, with two dots and a number.
        sliced = [own.partition("..")[0] for own in names]
        found = select(sliced, name, "element")
    except BeamError as error:
        raise StudyError(f"spill.{table}.element: {error}") from None
    if len({names[k] for k in found}) < len(found) or len({sliced[k] for k in found}) > 1:
        raise StudyError(
            f"spill.{table}.element: {len(found)} elements fit {name!r}. Name one that the ring "
            "has only once."
        )
    return found[0]
