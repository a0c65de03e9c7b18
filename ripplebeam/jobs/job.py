"""One beam to track, and what comes of it."""

import hashlib
import math
import traceback
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import NDArray

from ripplebeam.drive import Drive
from ripplebeam.errors import JobStopped, StudyError, explain
from ripplebeam.study.model import Case, Study
from ripplebeam.study.schema import entries
from ripplebeam.study.sections.small_effects import SmallEffectsSection

if TYPE_CHECKING:
    from beam.ranks import Communicator

Arrays = dict[str, NDArray[Any]]

# Keys and tables that a job's numbers do not depend on: never, without ripple, and without space
# charge. Jobs that differ in these alone are tracked once.
_NOT_TRACKED: tuple[str, ...] = ("title", "seed", "seeds", "cases", "checkpoint", "budget", "spill")
_NOT_TRACKED += tuple(
    f"small_effects.{key}" for key in SmallEffectsSection.model_fields if key != "quiet_start"
)
_RIPPLE_ONLY = (
    "circuit",
    "supply",
    "noise",
    "chamber",
    "replay",
    "lattice.wiring",
    "tracking.gradient_only",
    "tracking.ripple_sampling",
    "tracking.arrival_times",
)
_SPACE_CHARGE_ONLY = ("space_charge", "tracking.kicks_per_turn", "beam.intensity")
# Later keys and their defaults, which must not rename a job whose base study lacks their table.
_ADDED = {"tracking.arrival_times": "True"}


class Followed(Protocol):
    """A beam as one process tracks it. All processes of the beam make the same calls."""

    stride: int  # turns that are worth one call

    @property
    def turn(self) -> int: ...

    def compile(self) -> None: ...

    def track(self, turns: int) -> None: ...

    def state(self) -> Arrays: ...

    def restore(self, state: Arrays) -> None: ...

    def finished(self, spans: NDArray[Any]) -> "Tracked": ...


class Task(Protocol):
    """What a job does in place of tracking its study's turns. It is sent to the job's processes.

    Its repr must say all that it depends on, besides what the job itself does.
    """

    @property
    def turns(self) -> int: ...

    @property
    def seconds_per_turn(self) -> float:
        """Roughly, on one core."""

    def start(self, threads: int, group: "Communicator") -> Followed: ...


@dataclass(frozen=True, eq=False)
class Job:
    """One case of a study, for one seed. Jobs that must give the same numbers are equal."""

    study: Study
    case: Case
    seed: int
    gain: float = 1.0  # multiplies ΔI/I
    drive: Drive | None = None
    ripple_seed: int | None = None  # in place of `seed`, which then draws the particles alone
    task: Task | None = None
    moments: bool = False  # whether its snapshots gain the record's `mean` and `covariance`

    @property
    def turns(self) -> int:
        return self.task.turns if self.task else self.study.tracking.turns

    @property
    def seed_of_ripple(self) -> int:
        return self.seed if self.ripple_seed is None else self.ripple_seed

    @property
    def has_ripple(self) -> bool:
        return self.case in ("ripple", "both")

    @property
    def has_space_charge(self) -> bool:
        return self.case in ("space_charge", "both")

    def name(self, base: Study) -> str:
        """Of its checkpoints. Only changes from `base` count, so that a new key renames none."""
        ours, theirs = self._values(self.study), self._values(base)
        changed = [
            (key, ours.get(key))
            for key in sorted(ours | theirs)
            if ours.get(key) != theirs.get(key, _ADDED.get(key))
        ]
        return f"{self.case}-{self.seed}-{digest((changed, self._ripple, *self._extras))}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _identity(self) -> str:
        return digest((self.case, self.seed, self._ripple, self._values(self.study), self._extras))

    @property
    def _extras(self) -> list[Task | str]:
        """Empty for a plain job, whose checkpoints so keep their names."""
        return [extra for extra in (self.task, self.moments and "moments") if extra]

    @property
    def _ripple(self) -> tuple[Any, ...] | None:
        drawn = () if self.ripple_seed is None else (self.ripple_seed,)
        return (float(self.gain), self.drive, *drawn) if self.has_ripple else None

    def _values(self, study: Study) -> dict[str, str]:
        unused = (
            *_NOT_TRACKED,
            *(() if self.has_ripple else _RIPPLE_ONLY),
            *(() if self.has_space_charge else _SPACE_CHARGE_ONLY),
        )
        if study.diagnostics.write_particles:  # their weights hold the intensity
            unused = tuple(key for key in unused if key != "beam.intensity")
        prefixes = tuple(f"{key}." for key in unused)
        # A line with no phase is what it was before that key, whatever its number in a list.
        given = (e for e in entries(study) if e.value is not None or not e.key.endswith(".phase"))
        return {e.key: str(e.value) for e in given if not f"{e.key}.".startswith(prefixes)}


@dataclass(frozen=True, eq=False)
class Tracked:
    """A finished job."""

    turns: Arrays  # the columns of a beam.Record; up to `growth_from`, row n is after n turns
    snapshots: Arrays
    growth_from: int  # the turn from which growth is counted
    particle_kicks: int
    spans: NDArray[Any]  # (n, 2): when it was being tracked, in s of the wall clock

    def growth(self, plane: str) -> float:
        """Of the normalised rms emittance. NaN if there is none, at the start or at the end."""
        first, last = self.turns[f"normalised_emittance_{plane}"][[self.growth_from, -1]]
        # Three particles or fewer span no area once the mean and the dispersion are taken out.
        return float(last / first - 1) if first > 0 and self.turns["alive"][-1] > 3 else math.nan

    @property
    def lost(self) -> float:
        return float(self.turns["lost"][-1])


@dataclass(frozen=True)
class Failure:
    """A job that ended in an error, in a form that passes between processes."""

    message: str
    trace: str = ""  # of a fault that is ours and not the user's
    fatal: bool = False  # whether the other jobs would meet it too
    resumable: bool = False  # whether the machine was at fault, and not the study

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if (message := explain(error)) is not None:
            resumable = isinstance(error, OSError | MemoryError | JobStopped)
            return cls(message, fatal=isinstance(error, OSError), resumable=resumable)
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))

    def error(self) -> Exception:
        if self.trace:
            return RuntimeError(f"A job failed:\n{self.trace}")
        return JobStopped(self.message) if self.resumable else StudyError(self.message)


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()[:16]
