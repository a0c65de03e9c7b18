"""Lines that are tracked: what each does to the beam, and the level at which it meets a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import FloatArray
from ripplebeam.analyses.budget.limits import GROWTH, LIMITS, LOSS, ORBIT
from ripplebeam.analyses.budget.line import Line
from ripplebeam.analyses.budget.notches import Notch
from ripplebeam.analyses.budget.theory import Theory
from ripplebeam.jobs.job import Job, Tracked, digest
from ripplebeam.jobs.session import Session
from ripplebeam.study.model import Study

# The mean over three phases has no term that is linear in the line, or goes as twice its phase. The
# first would swamp a small beam's growth, and the second is large for a slow line.
PHASES = 2 * np.pi * np.arange(3) / 3
MOST_RELIEF = 2.0  # tracking one frequency may raise a notch by this factor, and no more
_ROUNDS = 4
_SETTLED = 1.2  # within this factor of a tracked level, scaling by the power law is trusted
_WINDOWS, _SHORTEST = 8, 32  # of the turns, in each of which the orbit's amplitude is taken
_CENTROID = [f"mean_{name}" for name in ("x", "px", "y", "py", "z", "delta")]


@dataclass(frozen=True, eq=False)
class Probe:
    frequency: float
    amplitude: np.ndarray  # ΔI/I at each position, for a level of 1
    level: float


@dataclass(frozen=True, eq=False)
class Finding:
    """Where tracking puts a notch."""

    level: float
    limit: int
    probe: Probe  # the last that was tracked
    effects: FloatArray  # its (seeds, limits)
    settled: bool


def track(
    session: Session, theory: Theory, study: Study, probes: Sequence[Probe]
) -> list[FloatArray]:
    """What each adds to its control run, (seeds, limits). NaN is not measured."""
    (without, with_ripple), seeds = study.cases, range(study.seed, study.seed + study.seeds)
    probes = _as_first_tracked(session, probes)

    def jobs(probe: Probe, seed: int) -> list[Job]:
        amplitude = tuple(probe.amplitude.tolist())
        lines = (Line(probe.frequency, amplitude, float(at), theory.exposure) for at in PHASES)
        control = Job(study, without, seed)
        return [control, *(Job(study, with_ripple, seed, probe.level, line) for line in lines)]

    groups = [[jobs(probe, seed) for seed in seeds] for probe in probes]
    tracked = session.track(job for group in groups for four in group for job in four)
    return [
        np.array([_effects(theory, probe, *(tracked[job] for job in four)) for four in group])
        for probe, group in zip(probes, groups, strict=True)
    ]


def settle(
    session: Session, theory: Theory, study: Study, notches: Sequence[Notch]
) -> list[Finding]:
    """Track each at theory's level, and again at a corrected one until the two are close."""
    waiting = {n: Probe(n.frequency, n.amplitude, float(n.mask.level[n.row])) for n in notches}
    found: dict[Notch, Finding] = {}
    for _ in range(_ROUNDS):
        measured = track(session, theory, study, list(waiting.values()))
        for (notch, probe), effects in zip(waiting.items(), measured, strict=True):
            found[notch] = _finding(notch, probe, effects, study)
        waiting = {n: replace(f.probe, level=f.level) for n, f in found.items() if not f.settled}
    return [found[notch] for notch in notches]


def _as_first_tracked(session: Session, probes: Sequence[Probe]) -> list[Probe]:
    """Theory's last bits depend on the threads of the linear algebra, and with them which of some
    equally bad phases it picks. A resume must find its finished jobs all the same."""
    name = digest([f"{probe.frequency:.6g} {probe.level:.4g}" for probe in probes])
    rows = [(p.frequency, p.amplitude.view(float).tolist(), p.level) for p in probes]
    kept = session.remember(f"lines {name}", lambda: rows)
    return [
        Probe(frequency, np.array(parts).view(complex), level) for frequency, parts, level in kept
    ]


def _finding(notch: Notch, probe: Probe, effects: FloatArray, study: Study) -> Finding:
    expected, own = notch.mask.levels[notch.row].copy(), notch.limit
    mean, particles = effects.mean(axis=0), study.seeds * study.beam.macroparticles
    mean[LOSS] -= 2 * math.sqrt(abs(mean[LOSS]) / particles)  # a few particles are no evidence
    levels = probe.level * np.maximum(notch.theory.limits.reached_at(mean), 0.1)
    if np.isnan(mean[:2]).any():  # no beam is left to measure
        levels[LOSS] = probe.level / 10
    # The phases are the worst for the notch's own limit alone, so tracking can relieve no other.
    # Nor can it with space charge, where it leaves out the centroid's swing.
    if own <= ORBIT and "both" not in study.cases:
        expected[own] *= MOST_RELIEF
    levels = np.minimum(levels, expected)
    level = float(levels.min())
    settled = 1 / _SETTLED < level / probe.level < _SETTLED
    return Finding(level, int(levels.argmin()), probe, effects, settled)


def _effects(theory: Theory, probe: Probe, control: Tracked, *driven: Tracked) -> FloatArray:
    found, sizes = np.full(len(LIMITS), np.nan), theory.chain.bunch.sizes
    before, *after = (_actions(one, theory.exposure.rest) for one in (control, *driven))
    scale = [
        sizes.emittance_x,
        sizes.emittance_y,
        before[2] if theory.effects.has_bunch else np.nan,
    ]
    found[GROWTH] = (np.mean(after, axis=0) - before) / scale
    found[LOSS] = np.mean([one.lost for one in driven]) - control.lost
    found[ORBIT] = _orbit(theory, probe, driven) / math.sqrt(2)
    return found


def _actions(tracked: Tracked, rest: int) -> FloatArray:
    """The mean actions over the last turns, with the centroid's: the emittances once filamented.

    With space charge they are the rms emittances in x and y. The noise of a small beam's own field
    walks its centroid about by several per cent of them, which would drown what a line does.
    """
    kind = "emittance" if tracked.particle_kicks else "action"
    end = {name: values[-rest:] for name, values in tracked.turns.items()}
    z, delta = (np.hypot(end[f"mean_{name}"], end[f"sigma_{name}"]) for name in ("z", "delta"))
    return np.mean([end[f"{kind}_x"], end[f"{kind}_y"], z * delta], axis=1)


def _orbit(theory: Theory, probe: Probe, driven: Sequence[Tracked]) -> float:
    """The peak round the ring of the centroid's swing at the line's frequency."""
    bunch = theory.chain.bunch
    turns = np.arange(min(bunch.injection_turns, theory.exposure.full - 1), theory.exposure.full)
    centroids = np.array([[one.turns[name][turns] for name in _CENTROID] for one in driven])
    swing = np.tensordot(np.exp(-1j * PHASES), centroids, 1) * 2 / len(PHASES)
    swing *= np.exp(-2j * np.pi * probe.frequency * bunch.times[turns])
    windows = np.array_split(swing, np.clip(len(turns) // _SHORTEST, 1, _WINDOWS), axis=1)
    means = [np.average(w, axis=1, weights=np.hanning(w.shape[1] + 2)[1:-1]) for w in windows]
    amplitude = theory.chain.wired([probe.frequency], probe.level * probe.amplitude[None])[0]
    return float(theory.effects.orbit_of(np.array(means), probe.frequency, amplitude).max())
