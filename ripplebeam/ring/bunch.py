"""From a study and its ring to all that a tracker needs, but for the ripple."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from beam.arrays import FloatArray, IntArray, TurnTable, between
from beam.bunch.bucket import Bucket, is_linear, rf_period
from beam.bunch.distributions import CENTRAL_DENSITY, BeamSizes
from beam.bunch.injection import GivenParticles, Injection
from beam.bunch.programme import Programme
from beam.bunch.rf import is_radiating, main_voltage
from beam.diagnostics.record import recorded_turns
from beam.errors import BeamError
from beam.lattice.lattice import Lattice
from beam.lattice.orders import order_of
from beam.optics.twiss import Twiss, twiss
from beam.pieces import Pieces
from beam.theory.history import Acceleration
from beam.theory.tune_shift import space_charge_tune_shift
from beam.tracking.space_charge import (
    FrozenGaussian,
    ParticleInCell,
    QuasiFrozen,
    SpaceCharge,
    Wall,
)
from beam.tracking.tracker import Tracker
from ripplebeam.errors import StudyError
from ripplebeam.files.storage import Quantity, StoredArrays
from ripplebeam.ring.injection import injected_beam
from ripplebeam.ring.rf import RfSystem, acceleration_of, build_rf, held_rf, trims_of
from ripplebeam.study.model import Study
from ripplebeam.units import listed

_FEWEST_KICKS = 10  # in a betatron wavelength
_BINS_A_SIGMA = 5  # at 5.7, a swing fades a fifth too fast; at 2.8, 2.5 times as fast
_LINEAR_PERIOD = 12.0  # rms bunch lengths: z must not wrap where the RF has no period
_VALUES = 1 << 18  # in a piece of the table of trims
_ONE_VALUE = (
    "tracking.arrival_times is false, so the whole bunch is tracked with the ΔI/I of its centre. "
    "That can understate the growth from ripple near a betatron sideband many times over."
)


@dataclass(frozen=True, eq=False)
class Bunch:
    """One bucket's beam in its ring. It holds for every seed and case of the study."""

    study: Study
    optics: Twiss
    rf: RfSystem
    injection: Injection | GivenParticles
    notes: tuple[str, ...]  # caveats for the user

    @property
    def lattice(self) -> Lattice:
        """The ring with its RF powered. Elements keep their indices."""
        return self.rf.lattice

    @property
    def programme(self) -> Programme:
        return self.rf.programme

    @property
    def times(self) -> FloatArray:
        """The start of each turn, in s."""
        return self.rf.times[:-1]

    @property
    def record_every(self) -> int:
        return self.study.diagnostics.thinning(self.study.tracking.turns)

    @property
    def recorded(self) -> IntArray:
        """The turns of a job's record."""
        return recorded_turns(self.study.tracking.turns, self.record_every, self.injection_turns)

    @property
    def injection_turns(self) -> int:
        return self.injection.turns

    @cached_property
    def sizes(self) -> BeamSizes:
        return self.injection.sizes

    @property
    def period(self) -> float:
        """The length over which z repeats, in m."""
        endless = is_linear(self.lattice) and self.sizes.sigma_z < math.inf
        return max(rf_period(self.lattice), _LINEAR_PERIOD * self.sizes.sigma_z if endless else 0)

    @property
    def space_charge(self) -> SpaceCharge:
        try:
            models = {"pic": self._pic, "frozen": self._frozen, "quasi_frozen": self._quasi_frozen}
            return models[self.study.space_charge.model]()
        except BeamError as error:
            raise StudyError(f"space_charge: {error}") from None

    @cached_property
    def acceleration(self) -> Acceleration:
        """For a study with a ramp: the ring at any time."""
        return acceleration_of(self.study.rf, self.rf, self.optics)

    def held(self, lattice: Lattice, sizes: BeamSizes, optics: Twiss) -> "Bunch":
        """For theory: the beam at a moment of its ramp, with that moment's ring and `sizes`."""
        bunch = replace(self, rf=held_rf(lattice), optics=optics)
        vars(bunch)["sizes"] = sizes
        return bunch

    def source(self, seed: int) -> Injection | GivenParticles:
        return replace(self.injection, seed=seed)

    def tracker(self, seed: int, space_charge: bool = False, **options: Any) -> Tracker:
        """`options` go to the Tracker: ripple, magnets, gradient_only, threads, communicator."""
        lattice = self.lattice
        if trims := self.rf.trims:  # they go to the tracker as further columns of its ripple
            lattice, changes = trims.as_ripple(lattice)
            ripple, magnets = options.get("ripple"), (*options.get("magnets", ()), *trims.entries)
            options |= _with_trims(self.rf.clock, trims.times, changes, ripple, magnets)
        return Tracker(
            lattice,
            self.source(seed),
            intensity=self.study.beam.intensity,
            period=self.period,
            space_charge=self.space_charge if space_charge else None,
            programme=self.programme,
            optics=self.optics,
            precision=self.study.tracking.precision,
            **options,
        )

    def tune_shift(self) -> tuple[float, float]:
        """From space charge, at the centre of the injected beam. NaN if that has no size."""
        return self._tune_shift

    @cached_property
    def _tune_shift(self) -> tuple[float, float]:
        sizes, density = self.sizes, self.study.beam.intensity * self.injection.peak_density
        if not (sizes.emittance_x and sizes.emittance_y and density < math.inf):
            return math.nan, math.nan
        if isinstance(self.injection, Injection):
            density *= CENTRAL_DENSITY[self.injection.transverse.shape]
        return space_charge_tune_shift(self.lattice, sizes, density)

    def damps_the_centroid(self) -> str:
        """Why the model of space charge turns a swing into emittance too fast, if it does."""
        section = self.study.space_charge
        if section.model == "frozen":
            return (
                "the frozen field stays on the axis. It turns the swing into emittance at once, "
                'and can overstate the growth tenfold. Set space_charge.model = "quasi_frozen".'
            )
        needed = _BINS_A_SIGMA * self.period / (self.sizes.sigma_z or math.inf)
        if section.model == "pic" and section.bins < needed:
            return (
                f"{section.bins} bins are coarse for this bunch. They turn the swing into "
                f"emittance too fast. Raise space_charge.bins to {math.ceil(needed)} or more."
            )
        return ""

    def arrays(self) -> StoredArrays:
        """What the report says of the beam and its RF."""
        lattice, sizes, turns = self.lattice, self.sizes, self.recorded
        times, momentum = self.rf.clock[turns].T
        return {
            "macroparticles": self.injection.macroparticles,
            "injection_turns": self.injection_turns,
            "tunes": np.array([self.optics.qx, self.optics.qy]),
            "tune_shift": np.array(self.tune_shift()),
            "synchrotron_tune": Bucket(lattice, self.optics.slip).synchrotron_tune,
            "emittances": Quantity([sizes.emittance_x, sizes.emittance_y], "m"),
            "sigma_z": Quantity([sizes.sigma_z], "m"),
            "sigma_delta": sizes.sigma_delta,
            "harmonic": lattice.length / rf_period(lattice),
            "time": Quantity(times, "s"),
            "kinetic_energy": Quantity(
                np.hypot(momentum, lattice.reference.mass) - lattice.reference.mass, "eV"
            ),
            "voltage": Quantity(
                main_voltage(lattice) * self.rf.factor[(turns[:-1] + turns[1:]) // 2], "V"
            ),
            "element_names": np.array([element.name for element in lattice.elements]),
            "element_positions": Quantity(lattice.positions, "m"),
            "notes": np.array(self.notes, str),
        }

    def _pic(self) -> SpaceCharge:
        section, wall = self.study.space_charge, None
        if section.wall != "open" and (width := section.wall_half_width):
            wall = Wall(section.wall, width, section.wall_half_height or width)
        uniform = self.sizes.sigma_z == math.inf and not main_voltage(self.lattice)
        return ParticleInCell(
            self.study.tracking.kicks_per_turn,
            grid=section.grid,
            bins=section.bins,
            half_width=section.half_width,
            longitudinal=section.longitudinal,
            wall_ratio=section.wall_ratio,
            coasting=uniform and not section.sliced,
            sliced=section.sliced,
            wall=wall,
            slice_centroids=section.slice_centroids,
        )

    def _quasi_frozen(self) -> SpaceCharge:
        self._refuse_capture()
        section, kicks = self.study.space_charge, self.study.tracking.kicks_per_turn
        coasting = self.sizes.sigma_z == math.inf
        return QuasiFrozen(kicks, section.bins, section.longitudinal, section.wall_ratio, coasting)

    def _refuse_capture(self) -> None:
        if self.sizes.sigma_z == math.inf and main_voltage(self.lattice):
            raise BeamError(
                f"The {self.study.space_charge.model} model cannot follow the capture of a "
                'coasting beam. Set space_charge.model = "pic", or rf.voltage = 0.'
            )

    def _frozen(self) -> SpaceCharge:
        self._refuse_capture()
        section, sizes = self.study.space_charge, self.sizes
        return FrozenGaussian(
            self.study.tracking.kicks_per_turn,
            sizes.emittance_x,
            sizes.emittance_y,
            sizes.sigma_delta,
            sizes.sigma_z,
            follow=section.follow,
            longitudinal=section.longitudinal,
            wall_ratio=section.wall_ratio,
        )


def _with_trims(
    clock: Pieces,
    times: FloatArray,
    changes: FloatArray,
    ripple: TurnTable | None,
    magnets: tuple[int, ...],
) -> dict[str, Any]:
    """A tracker's `ripple` and `magnets`. An entry that both have gets the sum."""
    entries = {(int(x), order_of(x)): x for x in magnets}
    place = {key: k for k, key in enumerate(entries)}
    columns = [place[int(x), order_of(x)] for x in magnets]
    own, trimmed = columns[: -changes.shape[1]], columns[-changes.shape[1] :]

    def rows(first: int, last: int) -> FloatArray:
        table, starts = np.zeros((last - first, len(entries))), clock[first : last + 1][:, 0]
        table[:, trimmed] = between((starts[1:] + starts[:-1]) / 2, times, changes)
        table[:, own] += 0 if ripple is None else ripple[first:last]
        return table

    table = Pieces((len(clock) - 1, len(entries)), max(_VALUES // len(entries), 1), rows)
    return {"ripple": table, "magnets": tuple(entries.values())}


def prepare_bunch(study: Study, lattice: Lattice, optics: Twiss) -> Bunch:
    """Power the ring's RF and set up the beam. Raises StudyError for what cannot be tracked."""
    points = study.rf.ramp.tunes if study.rf.ramp.enabled else ()
    trims = trims_of(points, study.lattice.match, lattice) if points else None
    if trims and study.tracking.gradient_only and any(x.order > 1 for x in trims.entries):
        raise StudyError(
            "rf.ramp.tunes sets chromaticities, and with tracking.gradient_only no sextupole can "
            "change. Remove one of them."
        )
    rf = build_rf(study.rf, lattice, optics, study.tracking.turns, trims)
    if len(rf.lattice.elements) > len(lattice.elements):
        optics = twiss(rf.lattice)
    injection, notes = injected_beam(study.beam, rf.at_injection, optics)
    if study.small_effects.quiet_start and isinstance(injection, Injection):
        injection = replace(injection, quiet=True)
    if study.tracking.turns < injection.turns:
        raise StudyError(
            f"tracking.turns is {study.tracking.turns}, which ends before the {injection.turns} "
            "turns of injection do. Track more turns, or lower beam.injection_turns."
        )
    caveats = *_replaced_rf(lattice, rf.lattice), *rf.notes, *notes
    if study.tracking.ripple_sampling == "passage" and not study.tracking.arrival_times:
        caveats += (_ONE_VALUE,)
    bunch = Bunch(study, optics, rf, injection, caveats)
    if {"space_charge", "both"} & set(study.cases):
        _ = bunch.space_charge  # so that it is refused now
        if study.tracking.kicks_per_turn < (
            least := round(_FEWEST_KICKS * max(optics.qx, optics.qy))
        ):
            few = (
                f"{study.tracking.kicks_per_turn:,} space-charge kicks a turn are too few to "
                f"follow the beam's envelope. Raise tracking.kicks_per_turn to {least:,}."
            )
            bunch = replace(bunch, notes=(*bunch.notes, few))
    return bunch


def _replaced_rf(bare: Lattice, powered: Lattice) -> list[str]:
    own, used = ((main_voltage(ring), ring.length / rf_period(ring)) for ring in (bare, powered))
    if not own[0] or np.allclose(own, used):
        return []
    return [
        f"The lattice's own RF ({own[0] / 1e3:.4g} kV at harmonic {own[1]:.6g}) is replaced by the "
        f"study's ({used[0] / 1e3:.4g} kV at harmonic {used[1]:.6g}). To keep it, set rf.voltage "
        'and rf.harmonic to "lattice".'
    ]


def left_out_of_tracking(bunch: Bunch) -> tuple[str, ...]:
    """A note of what the study's ring has, and only a budget's theory counts."""
    parts = {
        "synchrotron radiation": is_radiating(bunch.lattice),
        "the orbit feedback": bunch.study.feedback.orbit,
        "the limits of budget.stability": bunch.study.budget.stability,
    }
    if not (names := [name for name, is_there in parts.items() if is_there]):
        return ()
    return (f"Tracking leaves out {listed(names)}. For a verdict with those, use `budget`.",)
