"""What changes from turn to turn, other than the ripple."""

from dataclasses import dataclass

from beam.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Programme:
    """Tables over the turns; one that is None leaves the lattice's own value.

    The magnets' strengths follow the momentum, and the beam is damped adiabatically.
    """

    momentum: FloatArray | None = None  # (turns + 1,) pc of the reference, in eV
    voltage: FloatArray | None = None  # (turns, cavities), in V
    phase: FloatArray | None = None  # (turns, cavities), in rad
