"""What changes from turn to turn, other than the ripple."""

from dataclasses import dataclass

from beam.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Programme:
    """Acceleration and RF as tables over the turns. One that is None leaves the lattice's value.

    - `momentum` (turns + 1,): pc of the reference particle, in eV. The magnets' strengths follow
      it, and the beam is damped adiabatically.
    - `voltage` (turns, cavities): in V.
    - `phase` (turns, cavities): in rad.
    """

    momentum: FloatArray | None = None
    voltage: FloatArray | None = None
    phase: FloatArray | None = None
