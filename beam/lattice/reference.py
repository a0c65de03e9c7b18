"""The reference particle."""

import math
from dataclasses import dataclass

from scipy import constants

from beam.errors import BeamError

PROTON_MASS = constants.value("proton mass energy equivalent in MeV") * 1e6  # eV


@dataclass(frozen=True)
class Reference:
    """A species at one energy."""

    kinetic_energy: float  # eV, of the whole ion
    mass: float = PROTON_MASS  # eV
    charge: float = 1.0  # elementary charges

    def __post_init__(self) -> None:
        if not (0 < self.kinetic_energy < math.inf and 0 < self.mass < math.inf):
            raise BeamError("The reference particle needs a positive kinetic energy and mass.")
        if not 0 < abs(self.charge) < math.inf:
            raise BeamError("The reference particle needs a charge.")

    @classmethod
    def from_momentum(
        cls, momentum: float, mass: float = PROTON_MASS, charge: float = 1.0
    ) -> "Reference":
        """From pc in eV."""
        return cls(momentum**2 / (math.hypot(momentum, mass) + mass), mass, charge)

    @property
    def energy(self) -> float:
        """Total energy in eV."""
        return self.kinetic_energy + self.mass

    @property
    def momentum(self) -> float:
        """pc in eV."""
        return math.sqrt(self.kinetic_energy * (self.kinetic_energy + 2 * self.mass))

    @property
    def gamma(self) -> float:
        return self.energy / self.mass

    @property
    def beta(self) -> float:
        return self.momentum / self.energy

    @property
    def speed(self) -> float:
        """In m/s."""
        return float(self.beta * constants.c)

    @property
    def classical_radius(self) -> float:
        """q² / (4π ε₀ m c²), in m."""
        return float(self.charge**2 * constants.e / (4 * math.pi * constants.epsilon_0 * self.mass))
