"""Follows a beam through a slow extraction, and keeps when and where each particle leaves."""

from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import FloatArray, IntArray, Z
from beam.extraction.controls import Control, columns_of, settings, waveform_from, wired_magnets
from beam.extraction.feedback import Servo, SpillFeedback
from beam.lattice.lattice import Lattice
from beam.optics.twiss import Twiss
from beam.ranks import Alone, Communicator
from beam.tracking.tracker import Precision, Tracker

STAGE = 4096  # turns, after which the particles that have left are tracked no longer
STAYED, RAN_AWAY = -2, -1  # in place of the element at which a particle left
# z wraps after three turns. The resonance repeats itself in as many, so a particle that has slipped
# so far from the reference can skip them, and meets the ripple and the exciter at its true time.
PERIOD = 3
_STATE = ("coordinates", "left", "element", "past", "turn")


@dataclass(frozen=True, eq=False)
class Extraction:
    """A ring with a `Septum`, and what is done to it over so many turns."""

    lattice: Lattice
    optics: Twiss  # before the first turn
    controls: tuple[Control, ...]
    turns: int
    precision: Precision = "single"
    feedback: SpillFeedback | None = None  # on magnets that one of the controls has

    def plus(self, *controls: Control) -> "Extraction":
        return replace(self, controls=(*self.controls, *controls))


@dataclass(frozen=True, eq=False)
class Exits:
    """One entry for each particle of the beam. One that STAYED has NaN for its other values."""

    turn: FloatArray  # when it left, in revolution periods from the start, with its own delay
    element: IntArray
    coordinates: FloatArray  # (6, particles), there and then


@dataclass(frozen=True, eq=False)
class StoredBeam:
    """Particles (6, n), each as it is at the start of its own turn.

    Tracking takes a particle up on that turn, which must be a multiple of STAGE or one at which
    a call of `Spill.track` ends.
    """

    coordinates: FloatArray
    turn: IntArray

    @classmethod
    def at(cls, turn: int, coordinates: FloatArray) -> "StoredBeam":
        return cls(coordinates, np.full(coordinates.shape[1], turn))

    def __getitem__(self, chosen: slice) -> "StoredBeam":
        return StoredBeam(self.coordinates[:, chosen], self.turn[chosen])


class Spill:
    """A beam on its way out. It feels no space charge, so that only a feedback ties one particle's
    fate to the others'. That counts the particles of all the processes in `group`.

    With a `lead`, in turns and a multiple or a divisor of STAGE, `before_exit` has each particle as
    it was one to two leads before it left.
    """

    def __init__(
        self,
        extraction: Extraction,
        beam: StoredBeam,
        threads: int = 1,
        lead: int = 0,
        group: Communicator | None = None,
    ) -> None:
        self._extraction, self._threads, self._lead = extraction, threads, lead
        self._entry, self.turn = beam.turn, 0
        self._coordinates = np.array(beam.coordinates, float)
        self._left = np.full(len(beam.turn), np.nan)
        self._element = np.full(len(beam.turn), STAYED)
        self._past = np.array([np.vstack([beam.coordinates, beam.turn])] * 2)  # the older first
        feedback = extraction.feedback
        self._servo = feedback and Servo(feedback, len(beam.turn), group or Alone())

    def track(self, turns: int) -> None:
        """Go on for so many turns."""
        end, stage = self.turn + turns, min(self._lead or STAGE, STAGE)
        while self.turn < end:
            last = min((self.turn // stage + 1) * stage, end)
            inside = np.flatnonzero((self._element == STAYED) & (self._entry <= self.turn))
            if self._lead and self.turn % self._lead == 0:
                self._past[0][:, inside] = self._past[1][:, inside]
                self._past[1][:6, inside] = self._coordinates[:, inside]
                self._past[1][6, inside] = self.turn
            if len(inside) or self._servo:
                self._stage(inside, last)
            self.turn = last

    @property
    def exits(self) -> Exits:
        coordinates = np.where(self._element == STAYED, np.nan, self._coordinates)
        return Exits(self._left.copy(), self._element.copy(), coordinates)

    @property
    def before_exit(self) -> StoredBeam:
        return StoredBeam(self._past[0, :6].copy(), self._past[0, 6].astype(int))

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on bit for bit."""
        arrays = self._coordinates, self._left, self._element, self._past, self.turn
        state = {name: np.array(values) for name, values in zip(_STATE, arrays, strict=True)}
        return state | ({"servo": self._servo.state()} if self._servo else {})

    def restore(self, state: dict[str, np.ndarray]) -> None:
        *arrays, turn = (np.array(state[name]) for name in _STATE)
        self._coordinates, self._left, self._element, self._past = arrays
        self.turn = int(turn)
        if self._servo:
            self._servo.restore(state["servo"])

    def _stage(self, inside: IntArray, last: int) -> None:
        table = settings(self._extraction.controls, self.turn, last)
        tracker = self._tracker(inside, table) if len(inside) else None
        if self._servo:
            self._close_loop(self._servo, tracker, table)
        elif tracker:
            tracker.track(len(table))
        if tracker:
            self._keep(inside, tracker)

    def _tracker(self, inside: IntArray, table: FloatArray) -> Tracker:
        extraction = self._extraction
        return Tracker(
            extraction.lattice,
            self._coordinates[:, inside],
            period=PERIOD * extraction.lattice.length,
            ripple=table,
            magnets=wired_magnets(extraction.controls),
            optics=extraction.optics,
            precision=extraction.precision,
            threads=self._threads,
            record_every=len(table),
            waveform=waveform_from(extraction.controls, self.turn),
        )

    def _close_loop(self, servo: Servo, tracker: Tracker | None, table: FloatArray) -> None:
        """What is counted acts only a delay later. So the rows of one delay can be written just
        before the tracker reads them, and the loop is exact turn by turn."""
        columns = columns_of(self._extraction.controls, servo.feedback.actuator.magnets)
        for first in range(0, len(table), delay := servo.feedback.delay):
            rows = table[first : first + delay]
            rows[:, columns] = servo.command(self.turn + first, rows[:, columns])
            left = np.zeros(0, int)
            if tracker:
                tracker.track(len(rows))
                left = tracker.losses.turn - first
            servo.count(np.bincount(left[left >= 0], minlength=len(rows)))

    def _keep(self, inside: IntArray, tracker: Tracker) -> None:
        lattice = self._extraction.lattice
        self._coordinates[:, inside[tracker.ids]] = tracker.coordinates
        lost = tracker.losses
        assert lost.coordinates is not None, "the ring has no septum"
        gone, place = inside[lost.ids], lattice.positions[lost.element]
        ahead = np.where(lost.element == RAN_AWAY, 0.0, lost.coordinates[Z])
        self._left[gone] = self.turn + lost.turn + (place - ahead) / lattice.length
        self._element[gone], self._coordinates[:, gone] = lost.element, lost.coordinates
