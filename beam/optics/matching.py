"""Setting a ring's tunes and chromaticities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import FloatArray
from beam.errors import LatticeError
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet, Multipole
from beam.lattice.names import find_magnets
from beam.lattice.strengths import rotated, strength
from beam.optics.twiss import Twiss, twiss

Knob = dict[int, float]  # the integrated strength that one unit of it adds to each element

_QUADRUPOLE, _SEXTUPOLE = 1, 2
_TOLERANCE = {_QUADRUPOLE: 1e-7, _SEXTUPOLE: 1e-3}  # above the noise of our optics
_PROBE = {_QUADRUPOLE: 1e-4, _SEXTUPOLE: 0.5}  # the change of tune or chromaticity for a slope
_ITERATIONS = 25


def match(
    lattice: Lattice,
    *,
    qx: float | None = None,
    qy: float | None = None,
    dqx: float | None = None,
    dqy: float | None = None,
    quadrupoles: Sequence[str] = (),
    sextupoles: Sequence[str] = (),
) -> Lattice:
    """A copy of `lattice` with other tunes or chromaticities.

    - `qx`, `qy`: the tunes, with their integer parts. `dqx`, `dqy`: the chromaticities per δ. A
      plane that is not given keeps its value, or with a single family is left free.
    - `quadrupoles`: a name pattern for each family. By default, all focusing and all defocusing
      gradients.
    - `sextupoles`: likewise. By default the sextupoles (or, with none, the bends) where βx is the
      larger, and where βy is.

    Gradients are scaled; an unpowered family, and any sextupole, gets an equal strength added.
    """
    optics = twiss(lattice)
    goals: list[_Goal] = []
    if qx is not None or qy is not None:
        if any(tune is not None and abs(2 * tune - round(2 * tune)) < 1e-4 for tune in (qx, qy)):
            raise LatticeError("No ring is stable at an integer or half-integer tune. Move it.")
        goals.append(_Goal.of(_QUADRUPOLE, _gradient_knobs(lattice, quadrupoles), (qx, qy), optics))
    if dqx is not None or dqy is not None:
        knobs = _sextupole_knobs(lattice, sextupoles, optics)
        goals.append(_Goal.of(_SEXTUPOLE, knobs, (dqx, dqy), optics))
    # On a closed orbit the sextupoles move the tunes, so the two take turns.
    for _ in range(_ITERATIONS):
        missed = [
            goal for goal in goals if np.abs(goal.miss(optics)).max() > _TOLERANCE[goal.order]
        ]
        if not missed:
            return lattice
        lattice, optics = _step(lattice, optics, missed[0])
    raise LatticeError(_failure(missed[0], optics))


def _values(optics: Twiss, order: int) -> FloatArray:
    return np.array([optics.qx, optics.qy] if order == _QUADRUPOLE else [optics.dqx, optics.dqy])


@dataclass(frozen=True)
class _Goal:
    order: int  # of the multipole that the knobs change
    knobs: list[Knob]
    planes: list[int]
    target: FloatArray  # in those planes

    @classmethod
    def of(
        cls, order: int, knobs: list[Knob], given: Sequence[float | None], optics: Twiss
    ) -> "_Goal":
        planes = [k for k in (0, 1) if given[k] is not None or len(knobs) > 1]
        present = _values(optics, order)
        target = [present[k] if given[k] is None else given[k] for k in planes]
        return cls(order, knobs, planes, np.array(target))

    def miss(self, optics: Twiss) -> FloatArray:
        return self.target - _values(optics, self.order)[self.planes]


def _step(lattice: Lattice, optics: Twiss, goal: _Goal) -> tuple[Lattice, Twiss]:
    """One step of Newton's method. It is shortened if it lands in a stop band or is no gain."""
    miss, slopes = goal.miss(optics), []
    for knob in goal.knobs:
        probe = _PROBE[goal.order] / _reach(knob, optics, goal.order)
        probed = twiss(_turned(lattice, goal.order, [knob], [probe]))
        slopes.append((miss - goal.miss(probed)) / probe)
    response = np.array(slopes).T
    scale = np.maximum(np.linalg.norm(response, axis=0), 1e-300)
    amounts = np.linalg.lstsq(response / scale, miss, rcond=1e-4)[0] / scale
    for share in (1.0, 0.9, 1.1, 0.75, 0.5, 0.25, 0.1, 0.03):
        try:
            trial = _turned(lattice, goal.order, goal.knobs, (share * amounts).tolist())
            reached = twiss(trial)
        except LatticeError:
            continue
        if np.linalg.norm(goal.miss(reached)) < 0.99 * np.linalg.norm(miss):
            return trial, reached
    raise LatticeError(_failure(goal, optics))


def _reach(knob: Knob, optics: Twiss, order: int) -> float:
    """A rough bound on the change of tune or chromaticity that one unit of the knob makes."""
    at = list(knob)
    beta = np.maximum(optics.betx[at], optics.bety[at])
    lever = 1.0 if order == _QUADRUPOLE else np.abs(optics.dx[at]) + 0.01
    return float(np.sum(np.abs(list(knob.values())) * beta * lever) / (4 * math.pi))


def _turned(lattice: Lattice, order: int, knobs: list[Knob], amounts: list[float]) -> Lattice:
    elements = list(lattice.elements)
    for knob, amount in zip(knobs, amounts, strict=True):
        for index, weight in knob.items():
            magnet = elements[index]
            assert isinstance(magnet, LatticeMagnet)
            field = rotated([0j] * order + [amount * weight], -magnet.tilt)
            elements[index] = magnet.with_added(field)
    return replace(lattice, elements=tuple(elements))


def _failure(goal: _Goal, optics: Twiss) -> str:
    what, remedy = {
        _QUADRUPOLE: ("tunes", "Check their integer parts, and keep clear of resonances"),
        _SEXTUPOLE: ("chromaticities", "The families must stand where there is dispersion"),
    }[goal.order]
    wanted, reached = (
        " and ".join(f"{value:.5g}" for value in values)
        for values in (goal.target, goal.target - goal.miss(optics))
    )
    return (
        f"Matching cannot reach the {what} {wanted}; it came to {reached}. {remedy}. "
        "Two values take two families that act differently on the two planes."
    )


def _magnets(lattice: Lattice, pattern: str = "*") -> dict[int, LatticeMagnet]:
    indices = (index for magnet in find_magnets(lattice, pattern) for index in magnet.indices)
    pieces = ((index, lattice.elements[index]) for index in indices)
    return {index: piece for index, piece in pieces if isinstance(piece, LatticeMagnet)}


def _gradient_knobs(lattice: Lattice, patterns: Sequence[str]) -> list[Knob]:
    def gradients(magnets: dict[int, LatticeMagnet]) -> Knob:
        upright = {k: strength(m, 1).real * math.cos(2 * m.tilt) for k, m in magnets.items()}
        return {index: value for index, value in upright.items() if abs(value) > 1e-12}

    if patterns:
        families = [_magnets(lattice, pattern) for pattern in patterns]
        return [gradients(family) or _equal(family) for family in families]
    every = gradients(_magnets(lattice))
    knobs = [{k: value for k, value in every.items() if sign * value > 0} for sign in (1, -1)]
    return _two_families(knobs, "both focusing and defocusing gradients", "quadrupoles")


def _sextupole_knobs(lattice: Lattice, patterns: Sequence[str], optics: Twiss) -> list[Knob]:
    if patterns:
        return [_equal(_magnets(lattice, pattern)) for pattern in patterns]
    magnets = _magnets(lattice)
    sextupoles = {index: magnet for index, magnet in magnets.items() if _is_sextupole(magnet)}
    chosen = _equal(sextupoles or {k: m for k, m in magnets.items() if m.bend_angle})
    wider = optics.betx - optics.bety
    wider = wider[:-1] + wider[1:]  # at both ends of each element
    knobs = [{k: value for k, value in chosen.items() if sign * wider[k] > 0} for sign in (1, -1)]
    return _two_families(knobs, "sextupoles both where βx and where βy is larger", "sextupoles")


def _is_sextupole(magnet: LatticeMagnet) -> bool:
    if not isinstance(magnet, Multipole) or magnet.angle or abs(math.sin(3 * magnet.tilt)) > 0.1:
        return False
    return bool(strength(magnet, 2).real) or (len(magnet.knl) == 3 and not any(magnet.ksl))


def _equal(magnets: dict[int, LatticeMagnet]) -> Knob:
    """The same k in thick magnets, and the same k·L in thin ones. Pole faces take no part."""
    return {
        index: magnet.length or 1.0
        for index, magnet in magnets.items()
        if magnet.length or isinstance(magnet, Multipole)
    }


def _two_families(knobs: list[Knob], needed: str, argument: str) -> list[Knob]:
    if not all(knobs):
        raise LatticeError(f"The lattice does not have {needed}. Name the families in {argument}.")
    return knobs
