"""A study's machine as linear theory sees it: its transfer functions, and its present ripple."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from beam.arrays import IntArray
from beam.lattice.names import listing
from beam.lattice.orders import AddedField, order_of
from beam.theory.absorption import Absorption
from beam.theory.forced import ForcedMotion
from beam.theory.orbit_feedback import OrbitFeedback
from beam.theory.schottky import Depressed
from beam.theory.store import Store
from ripplebeam.chain import Chain
from ripplebeam.errors import StudyError
from ripplebeam.linear.exposure import absorption_of
from ripplebeam.linear.feedback import close_loop, with_correctors
from ripplebeam.linear.loops import QUANTITIES, WiredLoop, wired_loops
from ripplebeam.linear.observables import EmittanceGrowth, Observable, numbered
from ripplebeam.linear.operating import band_of
from ripplebeam.linear.present import lines_of, noise_of
from ripplebeam.linear.sensitivity import Sensitivity
from ripplebeam.linear.spectrum import Spectrum
from ripplebeam.linear.stability import COORDINATES, PointMotion, SourcePoints
from ripplebeam.linear.summation import Summation, with_offsets
from ripplebeam.linear.transfer import Transfer
from ripplebeam.study.loop_names import find_loop
from ripplebeam.study.model import orbit_keys


class Machine:
    """Supplies, circuits, ring and beam at one operating point. Get one from `ripplebeam.machine`.

    `chain` has the solved links, and `store` the beam's stay. `depressed` tells where space charge
    has moved the resonances. `band` is the range of its masks in Hz, if not the study's.
    With `as_tracked`, the particles meet the ripple as in the study's tracking, even if that leaves
    out their own arrival times. `later` is what `at` calls.
    """

    def __init__(
        self,
        chain: Chain,
        store: Store,
        depressed: Depressed | None = None,
        band: tuple[float, float] | None = None,
        as_tracked: bool = False,
        later: Callable[[float], "Machine"] | None = None,
    ) -> None:
        self._arrival = chain.at_passage and (chain.study.tracking.arrival_times or not as_tracked)
        self.chain, self.store, self.depressed = _with_all_channels(chain), store, depressed
        self._later = later
        self.notes: list[str] = []  # what its feedback assumes
        self.band = band or band_of(chain)
        self._sensitivities: dict[Observable, Sensitivity] = {}

    def __repr__(self) -> str:
        return f"<Machine with {len(self.magnets):,} wired magnets on {listing(self.supplies)}>"

    @property
    def supplies(self) -> tuple[str, ...]:
        """The names of the supplies. Several in one loop are numbered, as in "main 2". One name
        stands for all of a class."""
        return tuple(name for loop in self.loops for name in loop.supply_names)

    @cached_property
    def magnets(self) -> tuple[str, ...]:
        """The names of the ring's wired magnets, in beam order.

        Behind a chamber each multipole of a magnet is a channel of its own, as in "mb[3] k1". So is
        each field that a full scale, an offset or the feedback adds, as in "cv[3] kick_y".
        """
        names = numbered([element.name for element in self.chain.bunch.lattice.elements])

        def channel(entry: int) -> str:
            if isinstance(entry, AddedField):
                return f"{names[entry]} {entry.label}"
            return names[entry] if order_of(entry) is None else f"{names[entry]} k{order_of(entry)}"

        channels = tuple(map(channel, self.chain.wiring.magnets))
        return numbered(channels) if len({*channels}) < len(channels) else channels

    @cached_property
    def spectrum(self) -> Spectrum:
        """The lines and the noise that the study's supplies have, as ΔB/B in the magnets."""
        return lines_of(self.chain, self.loops) + noise_of(self.chain, self.loops)

    def at(self, time: float) -> "Machine":
        """The machine as it stands at a `time` of the study's ramp, in s from injection.

        It has that moment's energy, tunes, bucket, beam, currents, inductances and lines, held for
        a store of tracking.turns. Its ΔI/I is of that moment's current.
        """
        if not self._later:
            raise StudyError("Machine.at needs a study with a ramp. Describe it in rf.ramp.")
        return self._later(time)

    def field(self, quantity: str = "current", family: str | None = None) -> Transfer:
        """From a `quantity` of each supply, through circuit and chamber, to the magnets' ΔB/B.

        `quantity` is "current" for ΔI/I, or "common_mode_v" or "differential_mode_v" for volts. An
        input is named as in "QF common_mode_v". `family` chooses one loop, and None takes all.
        """
        if family is not None:
            return self.loop(family).field(quantity)
        return Transfer.beside("circuits → wiring", [loop.field(quantity) for loop in self.loops])

    def transfer_to(self, observable: Observable) -> Transfer:
        """From the magnets' ΔB/B to the outputs of an `observable`."""
        transfer = observable.transfer(self)
        if transfer.inputs != self.magnets:
            raise StudyError(
                f"The transfer of {observable.label} must start from all of Machine.magnets. Chain "
                "it to one that does, such as `machine.transfer_to(Orbit(...))`."
            )
        return transfer

    def sensitivity(self, observable: Observable) -> Sensitivity:
        """How an `observable` answers ripple: its effects, and its masks."""
        if not isinstance(observable, Hashable):
            return Sensitivity(self, observable)
        return self._sensitivities.setdefault(observable, Sensitivity(self, observable))

    @cached_property
    def loops(self) -> list[WiredLoop]:
        """The loops of magnets that feed the ring, the main one first."""
        return wired_loops(self.chain, self.magnets, self.band, self.summation)

    def loop(self, family: str) -> WiredLoop:
        """The loop of a `family`, or the main one for "" or "main"."""
        loops = {loop.name: loop for loop in self.loops}
        return loops[find_loop(self.chain.study, family, loops, "The machine")]

    def in_magnets(self, spectrum: Spectrum) -> Spectrum:
        """A `spectrum`, with what it has at the supplies taken on to the magnets."""
        parts = [(x.channels[0], Spectrum(lines=(x,))) for x in spectrum.lines]
        parts += [(x.channels[0], Spectrum(noises=(x,))) for x in spectrum.noises]
        passed = (self._ports[x].apply(part) if x in self._ports else part for x, part in parts)
        return sum(passed, Spectrum())

    def columns(self, channels: tuple[str, ...]) -> IntArray:
        """The indices of some `channels` among `magnets`."""
        try:
            return np.array([self._columns[channel] for channel in channels], int)
        except KeyError as error:
            raise StudyError(
                f"The machine has no channel {error.args[0]!r}. It has the supplies' "
                f"{listing(self._ports, 3)}, and the magnets {listing(self.magnets, 3)}."
            ) from None

    @cached_property
    def forced(self) -> ForcedMotion:
        """The forced motion of the beam's centre, as far as it builds up over the store."""
        return self.store.limited(self.chain.response())

    @cached_property
    def motion(self) -> ForcedMotion | OrbitFeedback:
        """The same with the study's orbit feedback closed round it, if it has one."""
        if not self.chain.study.feedback.orbit:
            return self.forced
        return close_loop(self.chain, self.forced, self.notes)

    @cached_property
    def without_feedback(self) -> "Machine":
        """The same machine with its orbit feedback switched off."""
        vars(machine := copy.copy(self)).pop("in_noise", None)
        kept = {x: it for x, it in self._sensitivities.items() if isinstance(x, EmittanceGrowth)}
        vars(machine).update(motion=self.forced, _sensitivities=kept)
        return machine

    @cached_property
    def summation(self) -> Summation | None:
        """How its channels add, if it has classes of supplies or offsets of its magnets."""
        return Summation.of(self.chain)

    @cached_property
    def stability(self) -> tuple[PointMotion, ...]:
        """The observables of budget.stability: the motion in x, px, y and py over its limit."""
        if not self.chain.study.budget.stability:
            return ()
        points = SourcePoints.of(self.chain, self.band)
        return tuple(PointMotion(points, coordinate) for coordinate in COORDINATES)

    @cached_property
    def absorption(self) -> Absorption:
        """How the beam takes up ripple over the store."""
        return absorption_of(self.chain, self.store, self.depressed, self._arrival)

    @cached_property
    def in_noise(self) -> "Machine":
        """The same as noise meets it: what that sets swinging, the spread of the tunes damps."""
        machine = copy.copy(self)
        forced = self.store.limited(self.chain.response(), self.absorption.decoherence)
        motion = self.motion.on(forced) if isinstance(self.motion, OrbitFeedback) else forced
        vars(machine).update(forced=forced, motion=motion, _sensitivities={})
        return machine

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {channel: k for k, channel in enumerate(self.magnets)}

    @cached_property
    def _ports(self) -> dict[str, Transfer]:
        fields = (loop.field(quantity) for loop in self.loops for quantity in QUANTITIES)
        return {name: field for field in fields for name in field.inputs}


def _with_all_channels(chain: Chain) -> Chain:
    """With those of the magnets' offsets and of the feedback, which tracking does not have."""
    has_offsets = any(isinstance(x, AddedField) and x.is_random for x in chain.wiring.magnets)
    if not orbit_keys(chain.study) or has_offsets or min(chain.wiring.columns) < 0:
        return chain
    wiring = with_offsets(chain)
    wiring = with_correctors(chain, wiring) if chain.study.feedback.orbit else wiring
    return replace(chain, wiring=wiring)
