"""From a study to the ΔI/I of its magnets: the circuit is solved once, and drawn from per seed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuits.arrays import ComplexArray, FloatArray, IntArray
from powersupply.lines import Lines, combine
from powersupply.noise import OrnsteinUhlenbeck, low_pass
from powersupply.ripple import Ripple, RippleSource
from ripplebeam.errors import StudyError
from ripplebeam.power.loop import Filtered, Loop, feeding_loops
from ripplebeam.study.model import Study


@dataclass(frozen=True, eq=False)
class SupplyChain:
    """Every loop of a study, solved. Positions and supplies count on from loop to loop."""

    loops: tuple[Loop, ...]
    filtered: tuple[Filtered, ...]
    source: RippleSource
    notes: tuple[str, ...]

    def ripple(
        self, times: ArrayLike, rng: np.random.Generator, relative_current: ArrayLike = 1.0
    ) -> Ripple:
        """ΔI/I at rising times (s), where the current is `relative_current` of injection's."""
        return self.source.draw(times, rng, relative_current)

    def response(self, frequency: ArrayLike) -> tuple[ComplexArray, ComplexArray]:
        """ΔI/I of the field at injection (f, positions, supplies), per volt of V_DM and of V_CM."""
        frequency = np.atleast_1d(np.asarray(frequency, float))
        shape = (len(frequency), len(self.positions), self.supplies)
        differential, common = np.zeros(shape, complex), np.zeros(shape, complex)
        for loop, (magnets, supplies) in zip(self.loops, _places(self.loops), strict=True):
            transfer = loop.solve(frequency)
            differential[:, magnets, supplies] = loop.relative(frequency, transfer.differential)
            common[:, magnets, supplies] = loop.relative(frequency, transfer.common)
        return differential, common

    @property
    def lines(self) -> Lines:
        """The voltages of all supplies."""
        total = Lines.silent(self.supplies)
        for part, (_, supplies) in zip(self.filtered, _places(self.loops), strict=True):
            modes = (part.lines.differential, part.lines.common)
            total += Lines(
                part.lines.frequency, *(_wide(x, supplies, self.supplies) for x in modes)
            )
        return total

    @property
    def positions(self) -> tuple[str, ...]:
        return tuple(name for loop in self.loops for name in loop.positions)

    @property
    def quadrant(self) -> IntArray:
        """For each position, the index of its supply."""
        return self.source.quadrant

    @property
    def supplies(self) -> int:
        return sum(len(loop.ring.supplies) for loop in self.loops)

    @property
    def engine(self) -> str | None:
        return self.filtered[0].engine

    @property
    def noise(self) -> OrnsteinUhlenbeck:
        return self.source.noise

    @property
    def noisy(self) -> FloatArray:
        """For each supply: 1, or 0 where a replayed current takes the place of the noise."""
        return getattr(self.source, "noisy", np.ones(self.supplies))

    @property
    def noise_sources(self) -> FloatArray:
        """ΔI/I (supplies, positions) for a unit of each supply's noise."""
        return (np.eye(self.supplies) * self.noisy)[:, self.quadrant]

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
    if study.replay:
        from ripplebeam.power.replay import Replays

        replays = Replays(study, loops := feeding_loops(study, rigidity_ratio))
        filtered = tuple(map(replays.modelled, range(len(loops))))
    elif solved and type(solved.source) is RippleSource:  # and so holds no replay
        loops, filtered = solved.loops, solved.filtered
    else:
        loops, on = feeding_loops(study, rigidity_ratio), study.supply.enabled
        filtered = tuple(loop.filtered() if on else Filtered.silent(loop.ring) for loop in loops)
    if study.supply.enabled and (why := next(filter(None, (x.source.unsized for x in loops)), "")):
        raise StudyError(why)
    places, cutoff = _places(loops), study.circuit.field_cutoff
    cycle = loops[0].programme.frequency
    quadrant = np.concatenate(
        [np.add(x.ring.quadrant, at.start) for x, (_, at) in zip(loops, places, strict=True)]
    )
    spectra = [
        (part.lines.frequency, _wide(part.amplitude, magnets, len(quadrant)))
        for part, (magnets, _) in zip(filtered, places, strict=True)
    ]
    for line in study.noise.lines:
        field = line.amplitude * low_pass(line.frequency, cutoff)
        spectra.append((np.array([line.frequency]), np.full((1, len(quadrant)), field)))
    frequency, amplitude = combine(*spectra)
    source = RippleSource(
        OrnsteinUhlenbeck(study.noise.rms, study.noise.correlation_time or 1.0, cutoff),
        frequency,
        amplitude,
        quadrant,
        study.supply.line_frequency or cycle,
        cycle,
        study.noise.rectified,
    )
    notes = tuple(dict.fromkeys(note for part in filtered for note in part.notes))
    if study.replay:
        filtered = tuple(replays.with_voltages(n, part) for n, part in enumerate(filtered))
        source, notes = replays.source(source), (*notes, *replays.notes)
    return SupplyChain(loops, filtered, source, notes)


def circuit_positions(study: Study) -> tuple[str, ...]:
    """The names of the magnets, cell by cell."""
    return tuple(name for loop in feeding_loops(study) for name in loop.positions)


def _places(loops: tuple[Loop, ...]) -> list[tuple[slice, slice]]:
    """Where each loop's magnets and supplies stand among all."""
    ends = np.cumsum([(0, 0), *((len(x.ring.positions), len(x.ring.supplies)) for x in loops)], 0)
    return [(slice(*ends[k : k + 2, 0]), slice(*ends[k : k + 2, 1])) for k in range(len(loops))]


def _wide(values: ComplexArray, place: slice, width: int) -> ComplexArray:
    return np.pad(values, ((0, 0), (place.start, width - place.stop)))
