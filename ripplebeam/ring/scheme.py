"""From the [spill] table to what is done to the ring, turn by turn. Faults are refused here."""

import math
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import DELTA, FloatArray, Z
from beam.bunch.bucket import Bucket, is_linear, rf_period
from beam.bunch.injection import GivenParticles, Injection
from beam.errors import BeamError
from beam.extraction.controls import Control, Ramp, Swing
from beam.extraction.resonance import stable_area
from beam.extraction.separatrix import HeldRing
from beam.extraction.shaping import flat_dose, flat_sweep
from beam.extraction.spill import Extraction
from ripplebeam.errors import StudyError
from ripplebeam.ring.bunch import Bunch
from ripplebeam.ring.exciter import KnockOut, plan_knock_out
from ripplebeam.ring.resonant import ResonantRing, resonant_ring
from ripplebeam.ring.spill_feedback import feedback_notes, plan_feedback
from ripplebeam.units import percent, show

_TURNS = range(500, 100_000_001)  # of a spill
_SAMPLE = 16_384  # particles from which the drive is shaped
_NOTABLE, _MOST_OUTSIDE, _LEAST_REACHED = 0.02, 0.25, 0.05  # shares of the beam
_NEAREST = 5e-4  # in tune: nearer the resonance the formula is not checked by tracking
_SHARES = 18  # equal parts of the beam, besides the first and the last
_SYNCHROTRON_PERIODS = 4
_BUCKET_STREAM = 0xB0C


@dataclass(frozen=True, eq=False)
class Scheme:
    """A study's extraction with no ripple. It holds for every seed."""

    ring: ResonantRing
    injection: Injection | GivenParticles
    slow: Extraction  # the ramp and the sweep alone, and any feedback
    fast: tuple[Swing, ...]  # the tune's modulation, if there is one
    knock_out: KnockOut | None
    begin: int  # the turn on which the spill begins
    advance: Ramp  # of the tune towards the resonance
    knobs: FloatArray  # (2, advance.turns): the quadrupoles' ΔI/I, and the Δp/p that is added
    leaving: FloatArray  # (2, shares): by theory, the turn and the δ of those that leave then
    distance: float  # in tune, at which a typical particle leaves
    notes: tuple[str, ...]
    # With a feedback: the even spill that it makes, by a programme and with no feedback.
    open_loop: "Scheme | None" = None

    @property
    def period(self) -> float:
        """Of one revolution, in s."""
        return self.ring.lattice.revolution_period

    def extraction(self, seed: int, clock: float = 0.0) -> Extraction:
        """`clock` is the time in s of the first turn, for a modulation that follows the mains."""
        later = 2j * np.pi * clock / self.period
        fast = (replace(x, amplitude=x.amplitude * np.exp(later * x.tune)) for x in self.fast)
        return self.slow.plus(*fast, *(self.knock_out.noise(seed) if self.knock_out else ()))

    def held(self, turn: int, delta: float) -> HeldRing:
        """The ring as it is on a turn of the spill, for particles at this δ."""
        gradient, momentum = (float(np.interp(turn, self.advance.turns, x)) for x in self.knobs)
        return self.ring.held(gradient, momentum, delta=delta)

    def particles(self, seed: int, count: int) -> FloatArray:
        """The stored beam (6, count at most), in all of the ring's buckets."""
        lattice, optics = self.ring.lattice, self.ring.optics
        found = _drawn(self.injection, seed, count)
        shift = self.ring.held(ramp=0.0).orbit
        shift[:4] -= optics.x[0], optics.px[0], optics.y[0], optics.py[0]
        if not is_linear(lattice):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_BUCKET_STREAM,)))
            buckets = max(round(lattice.length / rf_period(lattice)), 1)
            found[Z] += rf_period(lattice) * rng.integers(buckets, size=found.shape[1])
        return found + shift[:, None]

    def slow_gain(self, frequency: FloatArray, turns: FloatArray) -> FloatArray:
        """The spill's modulation for a unit of tune amplitude, if transit took no time.

        It is the rms for particles that leave on these turns. In a sweep it is 2π f / |dQ/dt|. In
        knock-out the edge, of radius R, moves in a beam that diffuses: √(2π f / D) R / δQ.
        """
        angular = 2 * np.pi * frequency * self.period
        if exciter := self.knock_out:
            kick = np.interp(turns, exciter.kick.turns, exciter.kick.values)
            diffusion = kick**2 * exciter.diffusion
            edge = stable_area(self.distance, self.ring.sextupole) / math.pi
            return np.sqrt(angular * edge * np.mean(1 / diffusion)) / self.distance
        knots = self.advance.turns
        rates = np.diff(self.advance.values) / np.diff(knots)
        rates = rates[np.clip(np.searchsorted(knots, turns) - 1, 0, len(rates) - 1)]
        return angular * np.sqrt(np.mean(np.maximum(rates, rates.mean() / 10) ** -2.0))


def plan_extraction(bunch: Bunch) -> Scheme:
    """Raises StudyError for an extraction that cannot work."""
    try:
        return _planned(bunch)
    except BeamError as error:
        raise StudyError(f"spill: {error}") from None


def _planned(bunch: Bunch) -> Scheme:
    section, injection = bunch.study.spill, bunch.injection
    length = _spill_turns(bunch)
    ring = resonant_ring(section, bunch.lattice)
    sample = _drawn(injection, 0, _SAMPLE, quiet=True)
    radii, distances = 2 * bunch.optics.actions(sample)[0], _distances(ring, bunch, sample)
    grid, areas = _stable_areas(ring, radii)
    widths = np.interp(math.pi * radii, areas, grid)
    thresholds = distances - widths
    notes = _check_start(ring, thresholds, widths)

    end, short = (0.0, []) if section.drive == "knock_out" else _end(ring, thresholds, distances)
    typical = float(np.median(distances if section.drive == "knock_out" else widths))
    notes += [*short, *_hurried(ring), *_space_charge(bunch, typical)]

    def shaped(flat: bool, kick: float | None) -> Scheme:
        ramp, driven, knock_out = section.ramp_turns, ring, None
        begin = ramp * (2 if flat else 1)
        if section.drive == "knock_out":
            dose = flat_dose(radii, np.interp(distances, grid, areas) / math.pi)
            driven, knock_out = plan_knock_out(ring, bunch, distances, dose, begin, length, kick)
            advance = Ramp((), np.array([0.0, begin + length]), np.zeros(2))
        else:
            values = flat_sweep(thresholds, end) if flat else np.linspace(0, end, 64)
            advance = _approached(values, ramp, begin, length)
        knobs = _knobs(driven, advance)
        controls, precision = (
            _controls(driven, advance.turns, knobs),
            bunch.study.tracking.precision,
        )
        return Scheme(
            driven,
            injection,
            Extraction(driven.lattice, driven.optics, controls, begin + length, precision),
            _modulation(driven),
            knock_out,
            begin,
            advance,
            knobs,
            _leaving(driven, advance, begin, thresholds, distances),
            typical,
            tuple(notes),
        )

    scheme = shaped(section.shape == "flat", section.exciter.kick)
    if not (table := bunch.study.feedback.spill):
        return scheme
    even = shaped(True, None)
    share = float(np.mean((thresholds >= 0) & (thresholds < (end or math.inf))))
    sweeps = None if scheme.knock_out else (scheme.advance, even.advance, end)
    feedback = plan_feedback(table, scheme.ring, scheme.begin, length, share, sweeps)
    idle = Ramp(feedback.actuator.magnets, np.zeros(1), np.zeros(1))  # so that they are wired
    return replace(
        scheme,
        slow=replace(scheme.slow.plus(idle), feedback=feedback),
        notes=(*notes, *feedback_notes(table, scheme.period)),
        open_loop=even,
    )


def _knobs(ring: ResonantRing, advance: Ramp) -> FloatArray:
    knobs = np.zeros((2, len(advance.turns)))
    if ring.section.drive == "tune":
        knobs[0] = ring.gradient_for(advance.values[-1])(advance.values)
    if ring.section.drive == "momentum":
        knobs[1] = ring.momentum_for(advance.values[-1])(advance.values)
    return knobs


def _controls(ring: ResonantRing, turns: FloatArray, knobs: FloatArray) -> tuple[Control, ...]:
    rise, momentum = np.linspace(0, 1, 65), ring.section.start_momentum + knobs[1]
    ramps = (
        Ramp(ring.sextupoles, ring.section.ramp_turns * rise, _eased(rise) - 1),
        Ramp(ring.quadrupoles, turns, knobs[0]),
        Ramp(ring.powered, turns, np.asarray(ring.field(momentum))),
    )
    return tuple(ramp for ramp in ramps if ramp.magnets and ramp.values.any())


def _modulation(ring: ResonantRing) -> tuple[Swing, ...]:
    """With no phase it is a sine, which first moves the tune towards the resonance."""
    table = ring.section.modulation
    if not (depth := table.depth):
        return ()
    phase = -1j if table.phase is None else ring.side * np.exp(1j * math.radians(table.phase))
    tune = table.frequency * ring.lattice.revolution_period
    return (Swing(ring.quadrupoles, tune, np.array([phase * ring.gradient_for(depth)(depth)])),)


def _leaving(
    ring: ResonantRing, advance: Ramp, begin: int, thresholds: FloatArray, distances: FloatArray
) -> FloatArray:
    if not (end := advance.values[-1]):
        return np.array(
            [np.linspace(begin, advance.turns[-1], _SHARES + 2)[1:-1], np.zeros(_SHARES)]
        )
    out = np.flatnonzero((thresholds > 0) & (thresholds < end))
    groups = np.array_split(out[np.argsort(thresholds[out])], _SHARES + 2)[1:-1]
    reached, apart = np.array([np.median([thresholds[k], distances[k]], axis=1) for k in groups]).T
    shift, slope = abs(ring.resonance - ring.tune) - apart, ring.side * ring.optics.dqx
    delta = shift / slope if abs(slope) > 1e-3 else 0 * shift
    return np.array([np.interp(reached, advance.values, advance.turns), delta])


def _spill_turns(bunch: Bunch) -> int:
    study, period = bunch.study, bunch.lattice.revolution_period
    unfit = {
        "rf.ramp.enabled": (study.rf.ramp.enabled, 'set budget.operating_point = "flat_top"'),
        "rf.programme": (study.rf.programme, "give the steady rf.voltage of the spill"),
        "tracking.gradient_only": (study.tracking.gradient_only, "let whole magnets follow"),
    }
    for key, (given, remedy) in unfit.items():
        if given:
            raise StudyError(f"A spill cannot be tracked with {key}. Remove it, and {remedy}.")
    if not bunch.sizes.emittance_x:
        raise StudyError("A beam with no emittance has no slow spill. Give beam.emittance_x.")
    if (turns := round(study.spill.duration / period)) not in _TURNS:
        raise StudyError(
            f"spill.duration is {show(study.spill.duration, 's')}, or {turns:,} turns. Give "
            f"{show(_TURNS[0] * period, 's')} to {show(_TURNS[-1] * period, 's')}."
        )
    return turns


def _drawn(
    injection: Injection | GivenParticles, seed: int, count: int, quiet: bool = False
) -> FloatArray:
    """A spill's statistics need independent particles, so only a sample for theory is `quiet`."""
    if isinstance(injection, Injection):
        injection = replace(injection, quiet=quiet)
    else:
        count = min(count, injection.coordinates.shape[1])
    return replace(
        injection, seed=seed, macroparticles=count, turns=min(injection.turns, count)
    ).all()


def _distances(ring: ResonantRing, bunch: Bunch, sample: FloatArray) -> FloatArray:
    """Each particle's distance in tune from the resonance; in a bunch, at its nearest."""
    shift, sizes = ring.side * ring.optics.dqx * sample[DELTA], bunch.sizes
    if ring.bunched and 0 < sizes.sigma_z < math.inf:
        shift = np.hypot(shift, ring.optics.dqx * sizes.sigma_delta * sample[Z] / sizes.sigma_z)
    return abs(ring.resonance - ring.tune) - shift


def _stable_areas(ring: ResonantRing, radii: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Distances in tune, and the stable area at each: the formula's, corrected by tracking."""
    start = abs(ring.resonance - ring.tune)
    typical = math.sqrt(math.pi * np.quantile(radii, 0.8) / stable_area(1.0, ring.sextupole))
    grid = np.linspace(0, 4 * max(start, typical), 2000)
    if start < _NEAREST:
        return grid, stable_area(grid, ring.sextupole)
    held, advance = ring.held(), start - max(typical, _NEAREST)
    if advance > 0 and ring.section.drive == "tune":
        held = ring.held(gradient=ring.gradient_for(advance)(advance))
    if advance > 0 and ring.section.drive == "momentum":
        held = ring.held(momentum=ring.momentum_for(advance)(advance))
    distance = abs(ring.resonance - held.tune)
    area = math.pi * held.squared_radii(held.edge(distance, ring.sextupole, rays=48)).mean()
    ratio = float(area / stable_area(distance, ring.sextupole))
    off = (max(ratio, 1 / ratio) - 1) * grid / distance  # the next order is linear in δQ
    return grid, stable_area(grid, ring.sextupole) * (1 + off) ** (1 if ratio > 1 else -1)


def _check_start(ring: ResonantRing, thresholds: FloatArray, widths: FloatArray) -> list[str]:
    if (outside := float(np.mean(thresholds < 0))) <= _NOTABLE:
        return []
    clear = ring.tune + ring.side * np.quantile(thresholds, 0.003)
    text = (
        f"{percent(outside)} of the beam starts outside the separatrix, and would leave at once. "
        f"Qx is {ring.tune:.4f}, {abs(ring.resonance - ring.tune):.2g} from the resonance, and "
        f"half of the beam needs over {np.median(widths):.2g}. Set lattice.match.qx to {clear:.4f} "
        "or further from it, or weaken the sextupole."
    )
    if outside > _MOST_OUTSIDE:
        raise StudyError(text)
    return [text]


def _end(
    ring: ResonantRing, thresholds: FloatArray, distances: FloatArray
) -> tuple[float, list[str]]:
    """The advance at which a sweep stops, and a note if that leaves much of the beam."""
    if (tune := ring.section.end_tune) is None:
        return float(np.quantile(distances, 0.997)), []
    end = ring.side * (tune - ring.tune)
    reached = float(np.mean((thresholds >= 0) & (thresholds < end)))
    needed = ring.tune + ring.side * np.quantile(thresholds, [0.01, 0.99])
    facts = (
        f"The sweep goes from Qx = {ring.tune:.4f} to {tune:.4f}, and the beam leaves between "
        f"{needed[0]:.4f} and {needed[1]:.4f}. Change spill.end_tune, or remove it."
    )
    if reached < _LEAST_REACHED:
        raise StudyError(f"The tune never reaches the resonance at {ring.resonance:.4f}. {facts}")
    if end > abs(ring.resonance - ring.tune) + 0.1:
        raise StudyError(f"The sweep ends over 0.1 beyond the resonance. {facts}")
    return end, [f"The sweep reaches only {percent(reached)} of the beam. {facts}"] * (
        reached < 0.5
    )


def _approached(values: FloatArray, ramp: int, begin: int, length: int) -> Ramp:
    """Zero during the sextupoles' ramp, then on to the first value, then through the others."""
    rise = np.linspace(0, 1, 64 if begin > ramp else 0, endpoint=False)
    turns = np.append(ramp + (begin - ramp) * rise, np.linspace(begin, begin + length, len(values)))
    return Ramp((), turns, np.append(values[0] * _eased(rise), values))


def _eased(share: FloatArray) -> FloatArray:
    return (1 - np.cos(np.pi * share)) / 2


def _hurried(ring: ResonantRing) -> list[str]:
    """A bunch follows a change of the field only if that takes several synchrotron periods."""
    section = ring.section
    if not (ring.bunched and section.drive == "momentum"):
        return []
    tune = Bucket(ring.lattice, ring.optics.slip).synchrotron_tune
    if not 0 < tune * section.ramp_turns < _SYNCHROTRON_PERIODS:
        return []
    return [
        f"The sweep starts within {tune * section.ramp_turns:.2g} synchrotron periods, which sets "
        "the bunch swinging and modulates the spill. Raise spill.ramp_turns to "
        f"{math.ceil(_SYNCHROTRON_PERIODS / tune):,}."
    ]


def _space_charge(bunch: Bunch, distance: float) -> list[str]:
    if not (shift := abs(bunch.tune_shift()[0])) > 0.2 * distance:
        return []
    return [
        f"A spill is tracked without space charge, which here lowers Qx by up to {shift:.2g}, "
        f"while a typical particle leaves {distance:.2g} from the resonance. The real beam leaves "
        "at other tunes, and with other transit times."
    ]
