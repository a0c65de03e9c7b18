"""A study's slow extraction joined to its supplies: its jobs, and what ripple does to its tune."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beam.arrays import FloatArray, IntArray, X
from beam.extraction.controls import Control, Swing
from beam.extraction.preview import Preview
from beam.extraction.spill import STAGE, STAYED, StoredBeam
from beam.lattice.orders import OneOrder, order_of
from beam.theory.forms import Action
from powersupply.lines import phasor
from ripplebeam.analyses.spill.case import Fate
from ripplebeam.analyses.spill.feedback import ClosedLoop
from ripplebeam.analyses.spill.portraits import Portrait, portraits
from ripplebeam.chain import Chain
from ripplebeam.drive import ripple_generator
from ripplebeam.files.storage import Quantity
from ripplebeam.jobs.job import Job, Tracked
from ripplebeam.jobs.session import Session
from ripplebeam.jobs.spill import SpillTask, exits_of, with_task
from ripplebeam.linear.operating import at_operating_point
from ripplebeam.power.loop import Loop
from ripplebeam.ring.rf import steady_clock
from ripplebeam.ring.scheme import Scheme, plan_extraction
from ripplebeam.sampling import Realisation
from ripplebeam.study.model import Case, Study

_NOT_TRACKED = ("bin", "duty_factor", "probes", "probe_macroparticles")  # of [spill]
_LINES = 40  # that are looked for in a spill
_ROUNDING = 1e-6  # of the strongest line


@dataclass(frozen=True, eq=False)
class Family:
    """One loop that feeds magnets of the ring, and its place among all the study's."""

    loop: Loop
    positions: np.ndarray  # for each of the study's positions, whether it is this loop's

    @property
    def name(self) -> str:
        return self.loop.name


@dataclass(frozen=True, eq=False)
class SpillSetting:
    chain: Chain
    scheme: Scheme

    @classmethod
    def of(cls, session: Session, study: Study) -> "SpillSetting":
        """At the study's operating point. This raises whatever keeps it from having a spill."""
        every = -(-study.checkpoint.every_turns // STAGE) * STAGE
        values = {"tracking.turns": study.beam.injection_turns, "cases": ["baseline", "ripple"]}
        study = study.with_values(values | {"checkpoint.every_turns": every})
        chain = session.chain(at_operating_point(session.chain, study))
        session.progress.stage("Shaping the spill")
        setting = cls(chain, plan_extraction(chain.bunch))
        if setting.closed_loop:
            setting.closed_loop.check_counting(study.beam.macroparticles)
        return setting

    @property
    def study(self) -> Study:
        return self.chain.study

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.chain.notes, *self.scheme.notes)

    @cached_property
    def open_loop(self) -> "SpillSetting":
        """With a programme in place of any feedback."""
        return replace(self, scheme=self.scheme.open_loop) if self.scheme.open_loop else self

    @cached_property
    def portraits(self) -> list[Portrait]:
        return portraits(self.scheme.open_loop or self.scheme, self.study.seed)

    @cached_property
    def closed_loop(self) -> ClosedLoop | None:
        """Raises StudyError for a feedback that may be unstable."""
        return ClosedLoop.of(self.scheme, self.portraits) if self.scheme.open_loop else None

    @cached_property
    def preview(self) -> Preview | None:
        """For a plain sweep of a coasting beam, if it is long enough to gain by one."""
        scheme = self.scheme
        if scheme.knock_out or scheme.fast or scheme.ring.bunched or scheme.open_loop:
            return None
        particles = self.study.beam.macroparticles
        return Preview.of(scheme.begin, scheme.slow.turns, scheme.distance, particles)

    @cached_property
    def families(self) -> list[Family]:
        loops = self.chain.supply.loops
        owner = np.repeat(np.arange(len(loops)), [len(loop.positions) for loop in loops])
        wired = set(owner[list(self.chain.wiring.columns)].tolist())
        return [Family(loop, owner == k) for k, loop in enumerate(loops) if k in wired]

    def beam(self, seed: int, most: float = math.inf) -> StoredBeam:
        """A seed's particles at the start."""
        count = int(min(self.study.beam.macroparticles, most))
        return StoredBeam.at(0, self.scheme.particles(seed, count))

    def control(self, lead: int = 0) -> Job:
        """The first seed's spill, with no ripple. `lead` is that of a `Spill`."""
        return self._job("baseline", self.study.seed, self.beam(self.study.seed), lead=lead)

    def with_ripple(self) -> list[Job]:
        """Every seed's spill, with the supplies' ripple."""
        chain, study = self.chain, self.study
        clock = steady_clock(self.scheme.ring.lattice, self.scheme.slow.turns)
        sampler = chain.sampler.in_spill(clock, replace(chain.wiring, magnets=self._magnets))
        # Jobs that an earlier release tracked with one ΔI/I for the beam then have other names.
        label = "arrival times" if len(sampler.fast_magnets(None)[0]) else ""
        return [
            self._job("ripple", seed, self.beam(seed), Realisation(sampler, seed), label)
            for seed in range(study.seed, study.seed + study.seeds)
        ]

    def previewed(self, seed: int) -> Job:
        """A seed's `preview`."""
        assert self.preview
        job = self._job("baseline", seed, self.beam(seed), label=str(self.preview))
        hastened = self.preview.hastened(self.scheme.slow)
        return with_task(job, extraction=hastened, lead=self.preview.lead)

    def clock(self, seed: int) -> float:
        """The time in s after a crest of the mains at which a seed's first turn begins."""
        return self.chain.supply.source.clock(ripple_generator(seed))

    def with_line(self, frequency: float, field: np.ndarray, seed: int, beam: StoredBeam) -> Job:
        """With no ripple but one line, of this peak ΔI/I at each position."""
        chain, tune = self.chain, frequency * self.scheme.period
        late = np.exp(2j * np.pi * tune * chain.sampler.delays)
        tone = Swing(self._magnets, tune, chain.wired([frequency], field[None])[0] * late)
        return self._job("baseline", seed, beam, tone, f"{frequency!r} {field.tolist()}")

    def tune_ripple(
        self, frequency: FloatArray, ripple: np.ndarray, columns: IntArray
    ) -> np.ndarray:
        """The ΔQx that ΔB/B in the wired magnets amounts to, as an `Action` with two outputs.

        A change ΔS in the sextupoles moves the separatrix as a change of δQ ΔS/S in the tune does.
        """
        direct = self.chain.response().forced.tunes(frequency, ripple, columns)[:, :1]
        return np.hstack([direct, self.scheme.distance * self._sextupoles[None, columns] @ ripple])

    @cached_property
    def _sextupoles(self) -> FloatArray:
        """Each wired magnet's share of the resonance's strength."""
        terms = self.scheme.ring.terms
        shares = (terms[list(self._magnets)] / terms.sum()).real
        return shares * [order_of(index) in (None, 2) for index in self._magnets]

    def advance(self, frequency: FloatArray, ripple: np.ndarray, columns: IntArray) -> np.ndarray:
        """The sum of those two towards the resonance, as an `Action` with one output."""
        tune, sextupoles = self.tune_ripple(frequency, ripple, columns).swapaxes(0, 1)
        return np.asarray(self.scheme.ring.side * tune + sextupoles)[:, None]

    def family_depth(self, frequency: FloatArray, family: Family) -> FloatArray:
        """The peak ΔQx for a unit of ΔB/B in all of a family's magnets.

        The sextupoles' part changes during the spill, so a mask lets it cancel nothing.
        """
        field = np.ones((len(frequency), 1)) * family.positions
        return np.hypot(*np.abs(self._applied(self.tune_ripple, frequency, field)).T)

    def _depth(self, frequency: FloatArray, field: np.ndarray, tune: ArrayLike = 0) -> FloatArray:
        """The peak ΔQx of these fields at the positions, with a further complex ΔQx."""
        advance = self._applied(self.advance, frequency, field)[:, 0]
        return np.abs(self.scheme.ring.side * advance + tune)

    def _applied(self, action: Action, frequency: FloatArray, field: np.ndarray) -> np.ndarray:
        wired = self.chain.wired(frequency, field)[..., None]
        return action(frequency, wired, np.arange(wired.shape[1]))[..., 0]

    def _locked_modulation(self, frequency: FloatArray) -> np.ndarray:
        table = self.study.spill.modulation
        is_locked = np.isclose(frequency, table.frequency, 1e-9) & (table.phase is not None)
        return is_locked * phasor(table.depth, table.phase)

    @cached_property
    def lines(self) -> dict[str, Any]:
        """The lines that move the tune most or have a tone, and the family with most of each."""
        frequency, field = self.chain.supply.frequency, self.chain.supply.amplitude
        weight = self._depth(frequency, field) * np.minimum(frequency, 1 / self.study.spill.bin)
        tones = [tone.frequency for tone in self.study.supply.tones]
        has_tone = np.asarray(np.isclose(frequency[:, None], tones, 1e-9).any(axis=1))
        chosen = np.argsort(-weight)
        is_strong = weight[chosen] > _ROUNDING * weight.max(initial=0)
        chosen = chosen[has_tone[chosen] | is_strong & (np.arange(len(chosen)) < _LINES)]
        frequency, field = frequency[chosen], field[chosen]
        parts = [self._depth(frequency, field * family.positions) for family in self.families]
        worst = [self.families[k] for k in np.argmax(parts, axis=0)]
        return {
            "frequency": Quantity(frequency, "Hz"),
            "tune": self._depth(frequency, field, self._locked_modulation(frequency)),
            "family": np.array([family.name for family in worst], str),
            "field": np.array(
                [
                    abs(row[family.positions].mean())
                    for row, family in zip(field, worst, strict=True)
                ]
            ),
        }

    def case(self, jobs: Sequence[Job], tracked: Mapping[Job, Tracked]) -> dict[str, Any]:
        """What a `SpillCase` reads."""
        section = self.study.spill
        seeds = {str(x.seed): self.exits(tracked[x]) | {"clock": self.clock(x.seed)} for x in jobs}
        return {
            "begin": self.scheme.begin * self.scheme.period,
            "duration": section.duration,
            "bin": section.bin,
            "mains": self.study.supply.line_frequency,
            "lines": self.lines,
            "seeds": seeds,
            "shaping": self.closed_loop and self.closed_loop.shaping,
        }

    def exits(self, tracked: Tracked) -> dict[str, Any]:
        """When and where each particle left, and what became of it."""
        exits, septum = exits_of(tracked), self.study.spill.septum
        depth = np.sign(septum.position) * (exits.coordinates[X] - septum.position)
        at_septum = (exits.element == self.scheme.ring.septum) & (np.abs(depth) < 0.5)
        depth = np.maximum(depth, 0) - septum.thickness
        clear = (depth >= 0) & (depth <= (septum.gap or np.inf))
        fate = np.select(
            [exits.element == STAYED, exits.turn < self.scheme.begin, ~at_septum, clear],
            [Fate.STAYED, Fate.EARLY, Fate.APERTURE, Fate.EXTRACTED],
            Fate.SEPTUM,
        )
        return {
            "time": Quantity(exits.turn * self.scheme.period, "s"),
            "fate": fate.astype(np.int8),
            "element": exits.element.astype(np.int32),
            "coordinates": exits.coordinates.astype(np.float32),
        }

    @cached_property
    def _magnets(self) -> tuple[int, ...]:
        """The wired ones, by their indices in the ring with its septum."""
        moved = ((int(self.scheme.ring.places[k]), order_of(k)) for k in self.chain.wiring.magnets)
        return tuple(index if order is None else OneOrder(index, order) for index, order in moved)

    def _job(
        self,
        case: Case,
        seed: int,
        beam: StoredBeam,
        ripple: Control | None = None,
        label: str = "",
        lead: int = 0,
    ) -> Job:
        section, clock = self.study.spill, 0.0
        # Later keys are left out while they are not used, so that jobs keep their names.
        unused: dict[str, Any] = dict.fromkeys(_NOT_TRACKED, True)
        if not section.exciter.bands:
            unused["exciter"] = {"bands"}
        if section.modulation.phase is None:
            unused["modulation"] = {"phase"}
        else:
            label += f" at {(clock := self.clock(seed))!r} s"
        label += " with feedback" * bool(self.scheme.open_loop)
        extraction = self.scheme.extraction(seed, clock).plus(*([ripple] if ripple else []))
        table = section.model_dump_json(exclude=unused)
        task = SpillTask(f"{table} {len(beam.turn)} {label}", extraction, beam, lead)
        return Job(self.study, case, seed, task=task)
