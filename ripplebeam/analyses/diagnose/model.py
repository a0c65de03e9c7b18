"""How each supply of a study would show in the signals that were measured."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from beam.arrays import DELTA, FloatArray, IntArray, X, Y, Z
from beam.lattice.elements import Monitor
from beam.lattice.names import whole_magnets
from beam.theory.forced import ForcedMotion
from ripplebeam.analyses.diagnose.signals import POSITIONS, SPILL, BeamSignal, element_names
from ripplebeam.analyses.diagnose.stored import COMMON, CURRENT, DIFFERENTIAL, EVEN
from ripplebeam.analyses.spill.modulation import SpillModulation
from ripplebeam.chain import Chain
from ripplebeam.linear.frequencies import aliased
from ripplebeam.linear.loops import WiredLoop
from ripplebeam.linear.machine import Machine
from ripplebeam.linear.operating import store_of
from ripplebeam.linear.summation import with_offsets
from ripplebeam.linear.transfer import Transfer
from ripplebeam.study.derived import changed
from ripplebeam.study.loading import STEADY
from ripplebeam.study.model import Study, orbit_keys

_PLACES = 48  # at even steps of the betatron phase, where the optics may be wrong besides
_AT_ONCE = 192  # channels
UNSEEN = 1e-10  # m or tune, for a unit of ΔI/I: less is rounding
_UNEVEN = 0.05  # of a string's current, from which volts cannot make it the same in all magnets
_COORDINATE = {"x": X, "y": Y}


class Candidate(NamedTuple):
    """One way in which the study's supplies can ripple."""

    supply: str
    family: str
    mode: str
    magnets: tuple[str, ...]
    is_single: bool  # whether it is of a class, whose supplies have one magnet each


class Patterns(NamedTuple):
    """At one frequency, in all rows of a `BeamModel`.

    Each candidate has a column for its magnets' own fields, and one for each random offset of the
    beam in them. Their unit is one of ΔI/I or, in the common mode, the volts that would give that
    across the string.
    """

    values: np.ndarray  # (rows, columns)
    owner: IntArray  # (columns,) the candidate, rising
    is_own: np.ndarray  # (columns,)
    fields: sparse.csc_array  # (channels, columns) the magnets' ΔB/B
    current: np.ndarray  # (candidates,) ΔI/I for a unit, in the magnet that has the most
    volts: np.ndarray  # the same in V; NaN with no circuit
    kicks: np.ndarray  # (rows, probes) for a unit kick at each probe


@dataclass(frozen=True, eq=False)
class _Feed:
    """Candidates that give their magnets the same field: a string's one, or those of a class."""

    loop: WiredLoop
    mode: str
    supplies: FloatArray  # how much of it each of the loop's supplies has
    candidates: list[Candidate]
    channels: IntArray  # among the loop's
    columns: IntArray  # for each of them
    owner: IntArray  # for each column, among `candidates`
    is_own: np.ndarray


class BeamModel:
    """The one linear model, from a machine's magnets to some `signals`.

    Its rows are the signals, and then the beam's place at each *probe*. A probe is a point at which
    the beam may also be kicked: by an error of the optics, or by a source that the study lacks.
    """

    def __init__(self, chain: Chain, signals: tuple[BeamSignal, ...]) -> None:
        self.signals, self.kinds = signals, np.array([x.kind for x in signals])
        self.planes = [plane for plane in POSITIONS if plane in self.kinds]
        if self.planes and SPILL not in self.kinds and not orbit_keys(chain.study):
            chain = replace(chain, wiring=with_offsets(chain))
        store = store_of(chain, changed(chain.study, tracking={"turns": STEADY}))
        self.machine = machine = Machine(chain, store)
        self.response, self.lattice = machine.chain.response(), chain.bunch.rf.at_injection
        self.names = element_names(self.lattice)
        optics = self.response.optics
        phase = optics.mux + optics.muy
        even = np.searchsorted(phase, phase[-1] * np.arange(_PLACES) / _PLACES)
        measured = [x.place for x in signals if x.kind in POSITIONS]
        self.places = np.union1d(even.clip(max=len(phase) - 2), measured).astype(int)
        # The place and the plane of each probe. The RF's is the last, if it holds the bunch.
        self.probes = [(int(k), plane) for k in self.places for plane in self.planes]
        self.probes += [(0, "z")] * bool(self.response.tunes[2])
        vars(machine)["forced"] = self._with_probes(machine.forced)
        self.spill = SpillModulation.of(machine) if SPILL in self.kinds else None
        self._feeds = [feed for loop in machine.loops for feed in self._feeds_of(loop)]
        self.candidates = [x for feed in self._feeds for x in feed.candidates]
        self._seen = np.arange(len(machine.forced.kicks))

    @classmethod
    def of(cls, chain: Chain, signals: tuple[BeamSignal, ...]) -> "BeamModel":
        """One that is kept with the chain, for its next file."""
        return chain.shared(
            f"diagnose {signals}", {*Study.model_fields}, lambda: cls(chain, signals)
        )

    @property
    def period(self) -> float:
        return self.response.period

    @property
    def has_offsets(self) -> bool:
        return not all(feed.is_own.all() for feed in self._feeds)

    @cached_property
    def lateness(self) -> FloatArray:
        """When the beam passes each signal's monitor, in s after the start of its turn."""
        places = np.array([max(x.place, 0) for x in self.signals])
        return self.period * self.lattice.positions[places] / self.lattice.length

    @cached_property
    def monitors(self) -> IntArray:
        """The lattice's, or its probes' places if it names none."""
        places = [k for k in self.names if isinstance(self.lattice.elements[k], Monitor)]
        return np.array(places) if places else self.places

    def transfer(self, rows: Sequence[int]) -> Transfer:
        """From the magnets' ΔB/B to some of the signals."""
        signals = [self.signals[k] for k in rows]

        def action(frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
            return self.observe(signals, frequency, ripple, columns)

        return Transfer("signals", self.machine.magnets, tuple(x.name for x in signals), action)

    def observe(
        self,
        signals: Sequence[BeamSignal],
        frequency: FloatArray,
        ripple: np.ndarray,
        columns: IntArray,
    ) -> np.ndarray:
        """(f, signals, n), with the other arguments of an `Action`."""
        motion, kinds = self.machine.motion, np.array([x.kind for x in signals])
        outputs = np.zeros((len(frequency), len(signals), ripple.shape[2]), complex)
        for kind in np.unique(kinds).tolist():
            rows = np.flatnonzero(kinds == kind)
            if kind.startswith("Q"):
                tunes = motion.tunes(frequency, ripple, columns)
                outputs[:, rows] = tunes[:, [POSITIONS.index(kind[1])]]
            elif kind == SPILL:
                assert self.spill
                wired = columns < len(self.machine.magnets)
                action = self.spill.transfer(self.machine).action
                outputs[:, rows] = action(frequency, ripple[:, wired], columns[wired])
            else:
                each = np.array([x.place for x in signals])[rows]
                places, order = np.unique(each, return_inverse=True)
                orbit = motion.orbit(frequency, ripple, columns, places, [_COORDINATE.get(kind, Z)])
                outputs[:, rows] = orbit[:, order]
        return outputs

    def patterns(self, frequency: float) -> Patterns:
        """Of all candidates, at a frequency in Hz."""
        at, wired = np.array([frequency]), len(self.machine.magnets)
        response = self._to_rows(at)
        fields, owner, current, volts, first = [], [], [], [], 0
        for feed in self._feeds:
            field, *unit = self._field(feed, at)
            entries = field[feed.channels], (feed.loop.magnets[feed.channels], feed.columns)
            fields.append(sparse.csc_array(entries, shape=(wired, len(feed.owner))))
            owner.append(first + feed.owner)
            first += len(feed.candidates)
            current += unit[:1] * len(feed.candidates)
            volts += unit[1:] * len(feed.candidates)
        joined = sparse.hstack(fields, format="csc")
        values = (joined.T @ response[:wired]).T
        is_own = np.concatenate([feed.is_own for feed in self._feeds])
        sizes = np.array(current, complex), np.array(volts, complex)
        return Patterns(values, np.concatenate(owner), is_own, joined, *sizes, response[wired:].T)

    def spill_doubts(self, frequency: float) -> tuple[float, float]:
        """The standard errors of the logarithm of a spill's response, and of its phase in rad.

        The transit time changes during a spill, which shifts the line and so its phase at t = 0.
        """
        if not self.spill:
            return 0.0, 0.0
        transits = [x.median for x in self.spill.spill.portraits if x.median > 0] or [0.0]
        drift = 2 * math.pi * frequency * self.period * (max(transits) - min(transits))
        size = float(self.spill.doubt(np.array([frequency]))[0])
        return size, math.hypot(size, drift)

    def focusing_errors(self, beat: float) -> FloatArray:
        """The rms kick at each probe for a unit of the beam's offset there, in a ring whose β
        functions and synchrotron frequency are off by the share `beat`."""
        optics, each = self.response.optics, math.sqrt(1 / len(self.places))
        beta = {"x": optics.betx, "y": optics.bety}
        return np.array(
            [
                2 * beat * abs(self.response.forced.turn[DELTA, Z])
                if plane == "z"
                else 4 * math.pi * self._tune_error(plane, beat) * each / beta[plane][place]
                for place, plane in self.probes
            ]
        )

    def resonance(self, frequency: float, beat: float) -> str:
        """The oscillation whose frequency this may be, with optics that are off by `beat`."""
        tune, (*betatron, synchrotron) = frequency * self.period, self.response.tunes
        if synchrotron and abs(tune / synchrotron - 1) < 2 * beat and {*self.kinds} != {"y"}:
            return "synchrotron oscillation"
        for plane, its in zip(POSITIONS, betatron, strict=True):
            away = abs(aliased(tune) - aliased(its))
            if plane in self.planes and away < min(2 * self._tune_error(plane, beat), tune):
                return f"betatron oscillation in {plane}"
        return ""

    def _tune_error(self, plane: str, beat: float) -> float:
        """Random gradients give a β beat of √(Σ (β ΔK)² / 8) / |sin 2πQ|, and ΔQ = Σ β ΔK / 4π."""
        sine = abs(math.sin(2 * math.pi * self.response.tunes[POSITIONS.index(plane)]))
        return beat * math.sqrt(8) * max(sine, 0.5) / (4 * math.pi)

    def _with_probes(self, forced: ForcedMotion) -> ForcedMotion:
        """With a unit kick at each probe, in columns after those of the magnets."""
        places = np.array([place for place, _ in self.probes], int)
        kicked = [_COORDINATE.get(plane, Z) + 1 for _, plane in self.probes]
        kicks = np.linalg.inv(forced.matrices[places])[np.arange(len(places)), :, kicked]
        return replace(
            forced,
            elements=np.append(forced.elements, places),
            delays=np.append(forced.delays, np.zeros(len(places))),
            kicks=np.vstack([forced.kicks, kicks]),
            direct=np.hstack([forced.direct, np.zeros((2, len(places)))]),
        )

    def _to_rows(self, at: FloatArray) -> np.ndarray:
        """(channels and probes, rows). Channels that no signal has shown are then passed over."""
        rows = [*self.signals, *(BeamSignal(plane, "", place) for place, plane in self.probes)]
        response = np.zeros((len(self.machine.forced.kicks), len(rows)), complex)
        for first in range(0, len(self._seen), _AT_ONCE):
            columns = self._seen[first : first + _AT_ONCE]
            response[columns] = self.observe(rows, at, np.eye(len(columns))[None], columns)[0].T
        shown = np.abs(response[self._seen, : len(self.signals)]).max(axis=1) > UNSEEN**1.5
        self._seen = self._seen[shown]
        return response

    def _field(self, feed: _Feed, at: FloatArray) -> tuple[np.ndarray, complex, complex]:
        """For a unit of a feed: ΔB/B in its loop's channels, its ΔI/I, and its volts."""
        loop = feed.loop
        shielding = loop.loop.shielding(at)[0]
        even = np.full(len(loop.positions), shielding, complex)
        gain, unit = even, complex(math.nan)
        if self.machine.chain.study.has("circuit"):
            across = loop.circuit("differential_mode_v")(at)[0] @ feed.supplies
            most = across[np.abs(across).argmax()]
            if np.isfinite(most) and most:
                unit = shielding / most
                if feed.mode == EVEN:
                    gain = even * (np.abs(across / most - 1).max() > _UNEVEN)
                    unit = complex(math.nan)
                else:
                    gain = loop.circuit(f"{feed.mode}_mode_v")(at)[0] @ feed.supplies * unit
            elif feed.mode == COMMON or (feed.mode == DIFFERENTIAL and len(loop.positions) > 1):
                gain = 0 * even  # beyond the band of a measured circuit, only a current is known
        positions = np.arange(len(gain))
        field = loop.wiring.action(at, gain[None, :, None], positions)[0, :, 0]
        return field, complex(gain[np.abs(gain).argmax()] / shielding), unit

    def _feeds_of(self, loop: WiredLoop) -> Iterator[_Feed]:
        summation, count = self.machine.summation, len(loop.supplies)
        entries = [self.machine.chain.wiring.magnets[k] for k in loop.magnets]
        draws = summation.draw[loop.magnets] if summation else np.full(len(entries), -1)
        has_volts, everything = self.machine.chain.study.has("circuit"), np.arange(len(entries))
        across = DIFFERENTIAL if has_volts else CURRENT

        def feed(
            mode: str,
            weights: FloatArray,
            groups: Sequence[tuple[str, IntArray, IntArray]],
        ) -> _Feed:
            """Each group has a name, the channels of its magnets, and all that it drives."""
            channels = np.concatenate([driven for *_, driven in groups])
            owners = np.repeat(np.arange(len(groups)), [len(driven) for *_, driven in groups])
            terms, columns = np.unique([owners, draws[channels]], axis=1, return_inverse=True)
            candidates = [
                Candidate(
                    name,
                    loop.label,
                    mode,
                    self._magnet_names([entries[k] for k in named]),
                    bool(loop.phases),
                )
                for name, named, _ in groups
            ]
            return _Feed(loop, mode, weights, candidates, channels, columns, terms[0], terms[1] < 0)

        if loop.phases:
            assert summation
            labels = np.array([getattr(entry, "label", "") for entry in entries])
            planes = np.where(np.char.startswith(labels, "kick"), labels, "")
            is_parted, supplies = len({*planes}) > 1, summation.supply[loop.magnets]
            groups = []
            for supply in np.unique(supplies):
                own = np.flatnonzero(supplies == supply)
                name = self.names[self._firsts[entries[own[0]]]]
                groups.append((f"{name} {planes[own[0]] * is_parted}".strip(), own, own))
            for plane in sorted({*planes}) if len(groups) > 1 else ():
                if len(own := np.flatnonzero((planes == plane) & (draws < 0))):
                    name = " ".join(filter(None, ("all of", loop.label, plane * is_parted)))
                    groups.append((f"{name} in phase", own, own))
            yield feed(across, np.ones(1), groups)
            return
        positions = np.take(self.machine.chain.wiring.columns, loop.magnets)
        strings = self.machine.chain.supply.quadrant[positions] - loop.supplies[0]
        whole = [
            (f"{loop.label}, all supplies" if count > 1 else loop.label, everything, everything)
        ]
        for mode in (across, COMMON) if len(loop.positions) > 1 and has_volts else (across,):
            yield feed(mode, np.ones(count), whole)
            for k, name in enumerate(loop.supply_names if count > 1 else ()):
                yield feed(mode, np.eye(count)[k], [(name, everything[strings == k], everything)])
        if len(loop.positions) > 1 and has_volts:
            yield feed(EVEN, np.ones(count), whole)

    @cached_property
    def _firsts(self) -> dict[int, int]:
        """For each slice of a magnet, its first."""
        return {k: x.indices[0] for x in whole_magnets(self.lattice) for k in x.indices}

    @cached_property
    def _namesakes(self) -> dict[str, set[int]]:
        namesakes: dict[str, set[int]] = {}
        for magnet in whole_magnets(self.lattice):
            namesakes.setdefault(magnet.name, set()).add(magnet.indices[0])
        return namesakes

    def _magnet_names(self, entries: list[int]) -> tuple[str, ...]:
        """A name that repeats in the lattice is numbered, unless all that bear it are meant."""
        firsts = dict.fromkeys(self._firsts[entry] for entry in entries)
        names = ((self.names[k], self.names[k].rpartition("[")[0]) for k in firsts)
        return tuple(
            dict.fromkeys(
                stem if self._namesakes.get(stem, {-1}) <= firsts.keys() else name
                for name, stem in names
            )
        )
