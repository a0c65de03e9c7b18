"""What each turn is given: its ripple, its reference particle and its RF."""

import math
from collections.abc import Sequence

import numpy as np

from beam.arrays import FloatArray, TurnTable
from beam.bunch.programme import Programme
from beam.errors import BeamError
from beam.kernels import course as c
from beam.lattice.lattice import Lattice
from beam.lattice.magnets import LatticeMagnet
from beam.lattice.orders import order_of
from beam.tracking.space_charge import SpaceCharge, kick_strengths

_NO_RIPPLE = np.zeros((0, 0))


class Timetable:
    """Reads the tables piece by piece. `weight` is the real particles in a macroparticle."""

    def __init__(
        self,
        lattice: Lattice,
        ripple: TurnTable | None,
        programme: Programme,
        period: float,
        space_charge: SpaceCharge | None,
        weight: float,
    ) -> None:
        self._lattice, self._ripple, self._programme = lattice, ripple, programme
        self._period, self._kicks = period, (0.0, 0.0)
        if space_charge:
            transverse, longitudinal = kick_strengths(
                space_charge, lattice.reference, lattice.length
            )
            self._kicks = weight * transverse, weight * longitudinal
        spans = [t.shape[0] for t in (programme.voltage, programme.phase) if t is not None]
        spans += [] if programme.momentum is None else [programme.momentum.shape[0] - 1]
        self._steady = None if spans else self._settings(0, 1)
        self.turns = min(spans + ([] if ripple is None else [ripple.shape[0]]), default=math.inf)

    def ripple(self, first: int, last: int) -> FloatArray:
        if self._ripple is None:
            return _NO_RIPPLE
        piece = np.require(self._ripple[first:last], float, ["C", "A", "W", "E"])
        if piece.shape != (last - first, self._ripple.shape[1]):
            raise BeamError(f"The ripple's rows {first} to {last} have the shape {piece.shape}.")
        _require_finite("ripple", piece)
        return piece

    def settings(self, first: int, last: int) -> FloatArray:
        """Those of `beam.kernels.course`."""
        return self._settings(first, last) if self._steady is None else self._steady

    def beta_gamma(self, turn: int) -> float:
        return float(self._momentum(turn, turn + 1)[0] / self._lattice.reference.mass)

    def _momentum(self, first: int, last: int) -> FloatArray:
        if (table := self._programme.momentum) is None:
            return np.full(last - first, self._lattice.reference.momentum)
        return np.asarray(table[first:last], float)

    def _settings(self, first: int, last: int) -> FloatArray:
        own, cavities, programme = self._lattice.reference, self._lattice.cavities, self._programme
        momenta = self._momentum(first, last + 1)
        momentum, energies = momenta[:-1], np.sqrt(momenta * momenta + own.mass**2)
        rows = np.empty((last - first, c.PROGRAMMED + 2 * len(cavities) + 3))
        rows[:, c.BETA], rows[:, c.NEXT_BETA_GAMMA] = (
            momentum / energies[:-1],
            momenta[1:] / own.mass,
        )
        rows[:, c.DAMPING] = damping = own.momentum / momentum
        weakening = damping * damping * own.energy / energies[:-1]  # a kick goes as 1 / β²γ³
        rows[:, c.TRANSVERSE : c.PROGRAMMED] = np.outer(weakening, self._kicks)

        amplitude, phase = np.split(rows[:, c.PROGRAMMED : -3], 2, axis=1)
        for part, name in (amplitude, "voltage"), (phase, "phase"):
            table = getattr(programme, name)
            part[:] = (
                [getattr(one, name) for one in cavities] if table is None else table[first:last]
            )
        amplitude[:] = abs(own.charge) * amplitude / momentum[:, None]
        rows[:, -3], rows[:, -2] = self._period, momentum / momenta[1:]
        rows[:, -1] = momenta[1:] / energies[1:]
        return rows


def check_tables(
    lattice: Lattice, ripple: TurnTable | None, magnets: Sequence[int], programme: Programme
) -> None:
    for index in magnets:
        if not (
            0 <= index < len(lattice.elements)
            and isinstance(lattice.elements[index], LatticeMagnet)
        ):
            raise BeamError(f"Ripple is wired to element {index}, which is not a magnet.")
    if len({(index, order_of(index)) for index in magnets}) < len(magnets):
        raise BeamError("Ripple is wired twice to one magnet; add the two series instead.")
    tables = {
        "ripple": (ripple, (len(magnets),)),
        "voltage programme": (programme.voltage, (len(lattice.cavities),)),
        "phase programme": (programme.phase, (len(lattice.cavities),)),
        "momentum programme": (programme.momentum, ()),
    }
    for name, (table, row) in tables.items():
        if table is not None and table.shape[1:] != row:
            raise BeamError(f"The {name} has rows of shape {table.shape[1:]}, and needs {row}.")
        if isinstance(table, np.ndarray):
            _require_finite(name, table)
    if isinstance(programme.momentum, np.ndarray) and not (programme.momentum > 0).all():
        raise BeamError("The momentum programme holds a value that is not above zero.")


def _require_finite(name: str, values: FloatArray) -> None:
    if not np.isfinite(values).all():
        raise BeamError(f"The {name} holds a value that is not a finite number.")
