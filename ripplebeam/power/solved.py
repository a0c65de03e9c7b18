"""From a study to the ΔI/I of its magnets: the circuit is solved once, and drawn from per seed."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circuits.arrays import ComplexArray, FloatArray, IntArray
from powersupply.lines import Lines, combine, on_mains, phasor
from powersupply.noise import OrnsteinUhlenbeck
from powersupply.replay import ReplayedSource
from powersupply.ripple import RippleSource
from ripplebeam.errors import StudyError
from ripplebeam.power.chambers import LoopChamber
from ripplebeam.power.loop import Filtered, Loop, feeding_loops
from ripplebeam.power.noises import LoopNoise, current_noise, supply_noise
from ripplebeam.study.model import Study


@dataclass(frozen=True, eq=False)
class SupplyChain:
    """Every loop of a study, solved. Positions and supplies count on from loop to loop."""

    loops: tuple[Loop, ...]
    filtered: tuple[Filtered, ...]
    source: RippleSource
    notes: tuple[str, ...]
    supply_noises: tuple[LoopNoise, ...]  # what [supply] gives each loop
    noise_supplies: tuple[int | None, ...]  # for each of `source.shaped`, as in `LoopNoise`

    @cached_property
    def lines(self) -> Lines:
        """The voltages of all supplies."""
        total = Lines.silent(self.supplies)
        for part, (_, supplies) in zip(self.filtered, self.places, strict=True):
            modes = (part.lines.differential, part.lines.common)
            total += Lines(
                part.lines.frequency, *(_wide(x, supplies, self.supplies) for x in modes)
            )
        return total

    @cached_property
    def places(self) -> list[tuple[slice, slice]]:
        """Where each loop's positions and its supplies stand among all."""
        return _places(self.loops)

    @cached_property
    def positions(self) -> tuple[str, ...]:
        return tuple(name for loop in self.loops for name in loop.positions)

    @property
    def quadrant(self) -> IntArray:
        """For each position, the index of its supply."""
        return self.source.quadrant

    @cached_property
    def supplies(self) -> int:
        return sum(len(loop.ring.supplies) for loop in self.loops)

    @property
    def engine(self) -> str | None:
        return self.filtered[0].engine

    @property
    def noise(self) -> OrnsteinUhlenbeck:
        """That of [noise] in the main loop, before any chamber."""
        return self.source.noise

    @property
    def chambers(self) -> tuple[LoopChamber | None, ...]:
        """For each position, the chamber in its magnet."""
        return tuple(loop.chamber for loop in self.loops for _ in loop.positions)

    @property
    def rectified(self) -> bool:
        return self.source.rectified

    @property
    def frequency(self) -> FloatArray:
        """Of every line in the current, in Hz."""
        return self.source.frequency

    @property
    def amplitude(self) -> ComplexArray:
        """Their peak ΔI/I (f, positions), at injection."""
        return self.source.amplitude


def solve_supply(
    study: Study, solved: SupplyChain | None = None, rigidity_ratio: float | None = None
) -> SupplyChain:
    """Solve each loop at the frequencies of its supplies' lines, and at no others.

    `solved` is the chain of a study with the same circuit, supplies and injected beam, whose work
    is reused. `rigidity_ratio` is that of `feeding_loops`.
    """
    on = study.supply.enabled
    if study.replay:
        from ripplebeam.power.replay import Replays

        replays = Replays(study, loops := feeding_loops(study, rigidity_ratio))
        filtered = tuple(map(replays.modelled, range(len(loops))))
        noises = tuple(
            supply_noise(loop, replays.voltages_of(n)) if on else LoopNoise()
            for n, loop in enumerate(loops)
        )
    elif solved and type(solved.source) is RippleSource:  # and so holds no replay
        loops, filtered, noises = solved.loops, solved.filtered, solved.supply_noises
    else:
        loops = feeding_loops(study, rigidity_ratio)
        filtered = tuple(loop.filtered() if on else Filtered.silent(loop.ring) for loop in loops)
        noises = tuple(supply_noise(loop) if on else LoopNoise() for loop in loops)
    if on and (why := next(filter(None, (x.source.unsized for x in loops)), "")):
        raise StudyError(why)
    source, owners = source_of(study, loops, filtered, noises)
    told = [x.notes for x in filtered] + [x.notes for x in noises]
    told += [loop.chamber.notes for loop in loops if loop.chamber]
    told += [loop.iron.notes(loop.injection_current) for loop in loops if loop.iron.key]
    notes = tuple(dict.fromkeys(itertools.chain(*told)))
    if study.replay:
        filtered = tuple(replays.with_voltages(n, part) for n, part in enumerate(filtered))
        source, notes = replays.source(source), (*notes, *replays.notes)
    return SupplyChain(loops, filtered, source, notes, noises, owners)


def source_of(
    study: Study,
    loops: tuple[Loop, ...],
    filtered: tuple[Filtered, ...],
    noises: tuple[LoopNoise, ...],
) -> tuple[RippleSource, tuple[int | None, ...]]:
    """The lines and the noise of all loops, with those of [noise]; and `noise_supplies`."""
    places, cycle = _places(loops), loops[0].programme.frequency
    quadrant = np.concatenate(
        [np.add(x.ring.quadrant, at.start) for x, (_, at) in zip(loops, places, strict=True)]
    )
    spectra, each, shaped = [], [], []
    owners: tuple[int | None, ...] = ()
    for loop, part, noise, (magnets, _) in zip(loops, filtered, noises, places, strict=True):
        spectra.append((part.lines.frequency, _wide(part.amplitude, magnets, len(quadrant))))
        listed = study.noise.of_family(loop.name).lines
        currents = [(x.frequency, x.amplitude, x.phase) for x in listed]
        if not study.replay:  # or else the tones keep time with its captures
            currents += [(x.frequency, x.current, x.phase) for x in loop.tones if x.current]
        for frequency, peak, phase in currents:
            at = np.array([on_mains(frequency, study.supply.line_frequency)])
            field = np.outer(phasor(peak, phase) * loop.shielding(at), np.ones(len(loop.positions)))
            spectra.append((at, _wide(field, magnets, len(quadrant))))
        exact, shielded = current_noise(loop, study.noise)
        each += [exact] * len(loop.ring.supplies)
        owners += shielded.supplies + noise.supplies
        for one in (*shielded.shaped, *noise.shaped):
            shaped.append(replace(one, positions=one.positions + magnets.start))
    table = study.noise
    source = RippleSource(
        OrnsteinUhlenbeck(table.rms, table.correlation_time or 1.0, study.circuit.field_cutoff),
        *combine(*spectra),
        quadrant,
        study.supply.line_frequency or cycle,
        cycle,
        table.rectified,
        tuple(each),
        tuple(shaped),
    )
    return source, owners


def capture_duration(supply: SupplyChain) -> float:
    """Of the shortest capture that is replayed, in s, or 0 if there is none."""
    playbacks = supply.source.playbacks if isinstance(supply.source, ReplayedSource) else ()
    return min((playback.duration for playback in playbacks), default=0.0)


def circuit_positions(study: Study) -> tuple[str, ...]:
    """The names of the magnets, cell by cell."""
    return tuple(name for loop in feeding_loops(study) for name in loop.positions)


def _places(loops: tuple[Loop, ...]) -> list[tuple[slice, slice]]:
    ends = np.cumsum([(0, 0), *((len(x.ring.positions), len(x.ring.supplies)) for x in loops)], 0)
    return [(slice(*ends[k : k + 2, 0]), slice(*ends[k : k + 2, 1])) for k in range(len(loops))]


def _wide(values: ComplexArray, place: slice, width: int) -> ComplexArray:
    return np.pad(values, ((0, 0), (place.start, width - place.stop)))
