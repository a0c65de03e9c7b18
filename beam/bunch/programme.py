"""What changes from turn to turn, other than the ripple."""

from dataclasses import dataclass

from beam.arrays import TurnTable


@dataclass(frozen=True, eq=False)
class Programme:
    """Acceleration and RF as tables over the turns. One that is None leaves the lattice's value.

    - `momentum` (turns + 1,): pc of the reference particle, in eV. The magnets' strengths follow
      it, and the beam is damped adiabatically.
    - `voltage` (turns, cavities): in V.
    - `phase` (turns, cavities): in rad.

    In place of an array, anything will do that has a `shape` and gives its rows by slices.
    """

    momentum: TurnTable | None = None
    voltage: TurnTable | None = None
    phase: TurnTable | None = None
