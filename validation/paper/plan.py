"""Every run of the study: a few at the paper's size, and ensembles of smaller beams."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from ripplebeam.jobs.job import Job
from ripplebeam.study.loading import load_study
from ripplebeam.study.model import CASES, Case, Study

Settings = Mapping[str, Any]

SEEDS = (1, 2, 3)
RAISED_NOISE = 3e-4  # near the level that adds 1 %, and well above a small beam's scatter

# The older kick is of the kind that the paper's tracker has.
KICKS: dict[str, Settings] = {"default": {}, "older": {"space_charge.slice_centroids": False}}

_WITH_SPACE_CHARGE: tuple[Case, ...] = ("space_charge", "both")
_DIAGNOSTICS = {"diagnostics.turns": [1], "diagnostics.footprint_particles": 0}


@dataclass(frozen=True)
class Run:
    """One case and seed of the `paper` preset, at its full size."""

    kick: str | None  # in KICKS; None without space charge
    noise: bool
    seed: int

    @property
    def case(self) -> Case:
        if self.kick:
            return "both" if self.noise else "space_charge"
        return "ripple" if self.noise else "baseline"

    @property
    def name(self) -> str:
        return "_".join(part for part in ("full", self.kick, self.case, f"seed{self.seed}") if part)

    def study(self, changes: Settings) -> Study:
        own = {"seed": self.seed, "seeds": 1, "cases": [self.case]}
        kick = KICKS[self.kick] if self.kick else {}
        return load_study("paper", {**kick, **own, **_DIAGNOSTICS, **changes})

    def job(self, changes: Settings) -> Job:
        return Job(self.study(changes), self.case, self.seed)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """One call of `ripplebeam.run`, with many seeds."""

    name: str
    preset: str
    settings: Settings

    def study(self, changes: Settings) -> Study:
        return load_study(self.preset, {**self.settings, **_DIAGNOSTICS, **changes})


Task = Run | Ensemble


def _small(particles: int, seeds: int, *cases: Case) -> Settings:
    """With the kicks of `quick`: four a period, or 14 a betatron wavelength."""
    own = {"beam.macroparticles": particles, "seeds": seeds, "cases": list(cases or CASES)}
    return {**own, "tracking.kicks_per_turn": 96}


def _with_each_kick(name: str, particles: int, seeds: int, own: Settings) -> list[Task]:
    """The cases without space charge are tracked once, with the default kick's."""
    older = {**_small(particles, seeds, *_WITH_SPACE_CHARGE), **KICKS["older"]}
    return [
        Ensemble(f"{name}_default", "paper", {**_small(particles, seeds), **own}),
        Ensemble(f"{name}_older", "paper", {**older, **own}),
    ]


_MATCHED = {
    "beam.sigma_delta": "matched",
    **{f"beam.{name}": "none" for name in ("betx", "alfx", "bety", "alfy", "dx", "dpx")},
}
# These two keep the Booster's normalised rms emittances, in all three planes.
_DUAL_RF = {"rf.second.ratio": 0.5, "beam.sigma_z": 1.031}
_HIGHER_ENERGY = {
    "lattice.kinetic_energy": "800 MeV",
    "beam.emittance_x": "1.148 µm",
    "beam.emittance_y": "1.148 µm",
    "beam.sigma_z": 0.788,
}
_ANSWER = {"seeds": 20, "cases": list(_WITH_SPACE_CHARGE)}
_LINES = {"seeds": 20, "noise.rms": 0, "cases": ["baseline", "ripple"]}
_NO_NOISE = _small(22_000, 4, "space_charge")
_UNDISTURBED = {**_small(11_000, 8, "space_charge"), **_HIGHER_ENERGY}

GROUPS: dict[str, list[Task]] = {
    "full": [
        Run(kick, noise, seed)
        for seed, kick, noise in product(SEEDS, (*KICKS, None), (False, True))
    ],
    "many": _with_each_kick("many", 22_000, 48, {}),
    "raised": _with_each_kick("raised", 22_000, 16, {"noise.rms": RAISED_NOISE}),
    "weak": _with_each_kick("weak", 5_500, 16, {"beam.intensity": 6e9}),
    "mismatch": [
        Ensemble("matched", "paper", {**_NO_NOISE, **_MATCHED}),
        Ensemble("sudden", "paper", {**_NO_NOISE, "beam.injection_turns": 1}),
    ],
    "energy": [
        *(Ensemble(f"800MeV_{kick}", "booster", _UNDISTURBED | KICKS[kick]) for kick in KICKS),
        Ensemble("800MeV_larger", "booster", _UNDISTURBED | _small(44_000, 4, "space_charge")),
    ],
    "cures": [
        Ensemble("uncured", "quick", _ANSWER),
        Ensemble("dual_rf", "quick", _ANSWER | _DUAL_RF),
        Ensemble("higher_energy", "quick", _ANSWER | _HIGHER_ENERGY),
        Ensemble("lines", "quick", {**_LINES, "small_effects.choose_gains": False}),
    ],
}
TASKS = {task.name: task for group in GROUPS.values() for task in group}

BEAM_CURES = {"None": "uncured", "Dual RF": "dual_rf", "Injection at 800 MeV": "higher_energy"}
# Cures in the circuit, which need no tracking: they act on the lines, and those add no growth.
CIRCUIT_CURES: dict[str, Settings] = {
    "None": {},
    "100 Ω across each magnet": {"circuit.cure.damping_resistance": "100 Ohm"},
    "Supplies with no mismatch or lag between their leads": {
        "circuit.cure.rebalance_amplitude": [1],
        "circuit.cure.rebalance_lag": [1],
    },
}
