"""Tracks a beam, and stops at the turns that the [diagnostics] table asks for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from beam.arrays import FloatArray, IntArray
from beam.diagnostics.snapshot import Snapshot, phase_advances
from beam.openpmd.write import write_batches
from beam.ranks import Alone, Communicator
from beam.tracking.tracker import Tracker
from ripplebeam.ring.bunch import Bunch

UNITS = {
    "snapshot_turns": "1",  # (snapshots,)
    "action_edges": "m",  # (2, bins + 1), for x and y
    "action_counts": "1",  # (snapshots, 2, bins), in macroparticles
    "action_beyond": "1",  # (snapshots, 2, bins + 1), the share of the survivors beyond each edge
    "emittance_95": "m",  # (snapshots, 2), geometric
    "emittance_999": "m",
    "tunes": "1",  # (2, particles); NaN for those that were lost
    "lost_at": "1",  # (elements + 1,), shares of the beam; the last ran away past no aperture
}
_FRACTIONS = (0.95, 0.999)
_SMALLEST_ACTION = 1e-15  # m: the histogram's scale for a beam with no emittance
_BATCH = 16_384


class Observer:
    """All processes that share a beam must make the same calls, and all get the same results.

    `particles` is the stem of the openPMD files, where the study asks for them.
    """

    def __init__(
        self,
        bunch: Bunch,
        tracker: Tracker,
        communicator: Communicator | None = None,
        particles: Path | None = None,
    ) -> None:
        section, last = bunch.study.diagnostics, bunch.study.tracking.turns
        self._bunch, self._tracker, self._group = bunch, tracker, communicator or Alone()
        chosen = {turn for turn in (*section.turns, last) if turn <= last}
        even = np.linspace(bunch.injection_turns, last, section.snapshots).round().astype(int)
        self._snapshots = sorted({*even.tolist(), *chosen})
        self._stem, self._written = particles, chosen if section.write_particles else set()
        self._window = range(max(last - section.footprint_turns, 0), last + 1)

        total, sizes = bunch.injection.macroparticles, bunch.sizes
        sampled = min(section.footprint_particles, total)
        self._sample = np.arange(sampled) * total // max(sampled, 1)
        actions = np.maximum([sizes.emittance_x, sizes.emittance_y], _SMALLEST_ACTION)
        self._largest, self._bins = section.action_range * actions, section.action_bins
        self._state: dict[str, np.ndarray] = {
            "counts": np.zeros((len(self._snapshots), 2, self._bins + 1)),
            "emittances": np.full((len(self._snapshots), len(_FRACTIONS), 2), np.nan),
            "amplitudes": np.zeros((2, sampled), complex),
            "advances": np.zeros((2, sampled)),
        }
        self._look()

    def track(self, turns: int) -> None:
        """In place of the tracker's own `track`."""
        tracker, end = self._tracker, self._tracker.turn + turns
        while tracker.turn < end:
            stops = (end, *self._snapshots, max(self._window.start, tracker.turn + 1))
            tracker.track(min(stop for stop in stops if stop > tracker.turn) - tracker.turn)
            self._look()

    def state(self) -> dict[str, np.ndarray]:
        return {name: values.copy() for name, values in self._state.items()}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._state = {name: np.array(state[name]) for name in self._state}

    def snapshots(self) -> dict[str, np.ndarray]:
        """The arrays of UNITS, once the last turn is tracked."""
        counts, emittances = self._state["counts"], self._state["emittances"]
        beyond = np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]
        survivors = np.where(beyond[..., :1] > 0, beyond[..., :1], np.nan)
        places = len(self._bunch.lattice.elements) + 1
        lost = np.bincount(self._tracker.losses.element % places, minlength=places).astype(float)
        self._group.sum(lost)
        return {
            "snapshot_turns": np.array(self._snapshots),
            "action_edges": np.outer(self._largest, np.linspace(0, 1, self._bins + 1)),
            "action_counts": counts[..., :-1],
            "action_beyond": beyond / survivors,
            "emittance_95": emittances[:, 0],
            "emittance_999": emittances[:, 1],
            "tunes": self._state["advances"] / (len(self._window) - 1),
            "lost_at": lost / self._bunch.injection.macroparticles,
        }

    def _look(self) -> None:
        turn = self._tracker.turn
        if turn not in self._snapshots and turn not in self._window:
            return
        snapshot = Snapshot(self._tracker.batches, self._bunch.optics, self._group)
        if turn in self._snapshots:
            row = self._snapshots.index(turn)
            self._state["counts"][row] = snapshot.action_counts(self._largest, self._bins)
            self._state["emittances"][row] = snapshot.fractional_emittances(_FRACTIONS)
        if turn in self._window:
            self._follow_phases(snapshot)
        if self._stem and turn in self._written:
            self._write(self._stem.with_name(f"{self._stem.name}_{turn}.h5"))

    def _follow_phases(self, snapshot: Snapshot) -> None:
        here, particles = self._tracker.pick(self._sample)
        now = np.zeros_like(self._state["amplitudes"])
        # Without space charge the lattice's ellipse is exact, and the beam's own may be mismatched.
        now[:, here] = snapshot.amplitudes(particles, own=self._tracker.particle_kicks > 0)
        self._group.sum(now.view(float).ravel())
        if self._tracker.turn > self._window.start:
            before = self._state["amplitudes"]
            self._state["advances"] += phase_advances(before, now, self._bunch.optics)
        self._state["amplitudes"] = now

    def _write(self, path: Path) -> None:
        bunch, turn = self._bunch, self._tracker.turn
        total, count = bunch.injection.macroparticles, int(self._tracker.record.alive[-1])

        def gathered() -> Iterator[tuple[IntArray, FloatArray]]:
            for first in range(0, total, _BATCH):
                wanted = np.arange(first, min(first + _BATCH, total))
                (here, particles), rows = self._tracker.pick(wanted), np.zeros((7, len(wanted)))
                rows[:6, here], rows[6, here] = particles, 1.0
                self._group.sum(rows.ravel())
                yield wanted[rows[6] > 0], rows[:6, rows[6] > 0]

        if self._group.rank > 0:
            for _ in gathered():
                pass
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        weight, time = bunch.study.beam.intensity / total, float(bunch.rf.clock[turn][0])
        write_batches(path, gathered(), count, bunch.rf.reference(turn), weight, turn, time)
