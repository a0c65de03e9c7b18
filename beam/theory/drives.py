"""What drives each betatron resonance, from the Hamiltonian of the rippling field.

With the complex amplitudes a of the two modes, whose squares are the actions, a unit of ΔI/I in a
magnet adds a polynomial in ā_x, a_x, ā_y, a_y and δ to a turn's Hamiltonian H. Its terms with l_x
more ā_x than a_x, and l_y more ā_y than a_y, make up h. They drive the resonance l_x Qx + l_y Qy.
To second order in the ripple, the mean action in plane k then grows by

    l_k ⟨(l_x ∂/∂Jx + l_y ∂/∂Jy) |Σ h|²⟩,

with the sum over the magnets and the turns: the drift that goes with any Hamiltonian diffusion.
The mean is over a Gaussian beam.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from beam.arrays import PX, PY, FloatArray, X, Y, Z
from beam.bunch.distributions import BeamSizes
from beam.optics.twiss import start_dispersion
from beam.theory.response import DrivingTerm, Response

# The powers of ā_x, a_x, ā_y, a_y and δ.
Monomial = tuple[int, ...]
# i H. Each coefficient is (2, magnets): its value, and its change with the tune of the line.
Polynomial = dict[Monomial, np.ndarray]

# In place of a power of δ: its change in a turn over sin 2πQs, which is δ a quarter period later.
QUADRATURE = -1

_VARIABLES = [tuple(row) for row in np.eye(5, dtype=int).tolist()]
_ROUNDING = 1e-16  # of the strongest drive's power: the rest is the differences' rounding


@dataclass(frozen=True, eq=False)
class BetatronDrive:
    """All that drives one resonance. Each part is a term of h, and they add with their phases."""

    name: str  # such as "Qx", "2Qx" or "Qx-2Qy"
    orders: tuple[int, int]  # l_x and l_y
    tune: float  # a real signal excites it at ± this, plus any whole number
    weights: np.ndarray  # (parts, magnets) for a unit of ΔI/I
    powers: tuple[int, ...]  # for each part, that of δ / σδ, or QUADRATURE
    # (planes, parts, parts): the relative growth in x, y and z, for a unit of two parts' product.
    growth: FloatArray
    slopes: np.ndarray | None = None  # what a line of tune ν adds to `weights`, over ν

    @classmethod
    def of_term(cls, term: DrivingTerm, plane: int, factor: float) -> "BetatronDrive":
        """One term alone, whose spectrum adds `factor` to the relative growth of one plane."""
        growth = factor * np.eye(3)[plane, :, None, None]
        return cls(term.name, term.orders, term.tune, term.weights[None], (0,), growth)

    @property
    def is_dipole(self) -> bool:
        """Whether it is the resonance of the beam's centre."""
        return self.name in ("Qx", "Qy") and 0 in self.powers

    @property
    def strength(self) -> float:
        """About the most growth that a unit of ΔI/I in one turn can give."""
        sums = np.abs(self.weights).sum(axis=1) + (
            0 if self.slopes is None else np.abs(self.slopes).sum(axis=1)
        )
        return float((np.abs(self.growth) @ sums @ sums).max())


def divisors(sizes: BeamSizes) -> FloatArray:
    """The emittances in x and y, by which growth is divided. A plane that has none gets NaN."""
    return np.array([sizes.emittance_x or math.nan, sizes.emittance_y or math.nan])


def separate_drives(response: Response, sizes: BeamSizes) -> list[BetatronDrive]:
    """One for each of the response's terms, in a linear bucket, and with none of their phases
    against each other."""
    length = sizes.sigma_z if sizes.sigma_z < math.inf else 0.0  # the RF has not yet bunched it
    actions = [sizes.emittance_x, sizes.emittance_y, length**2, sizes.sigma_delta**2, 1.0]
    drives = []
    for plane, emittance in enumerate(divisors(sizes)):
        for term in response.resonances(plane) if emittance > 0 else ():
            drive = BetatronDrive.of_term(term, plane, term.actions @ actions / emittance)
            # A coasting beam's kick by dispersion is at the dipole's own tune.
            by_delta = drive.is_dipole and not term.actions[-1]
            drives.append(replace(drive, powers=(1,)) if by_delta else drive)
    return _felt(drives)


def whole_drives(response: Response, sizes: BeamSizes, arrival: bool) -> list[BetatronDrive]:
    """One for each resonance. With `arrival`, each particle meets the ripple at its own time."""
    linear = _linear(response)
    late = _lateness(response, linear) if arrival else {}
    uneven = _by_cavities(response, arrival)
    return _grouped(response, sizes, _sum(linear, late, uneven, _multipoles(response)))


def multipole_drives(response: Response, sizes: BeamSizes) -> list[BetatronDrive]:
    """Only the terms of third and fourth order, from rippling sextupoles and octupoles."""
    return _grouped(response, sizes, _multipoles(response))


def gaussian_moments(powers: tuple[int, ...]) -> FloatArray:
    """⟨uⁱ uʲ⟩ of a standard normal u, for each two `powers`."""
    sums, apart = np.add.outer(*[np.abs(powers)] * 2), np.equal(powers, QUADRATURE)
    moments = np.vectorize(lambda n: 0.0 if n % 2 else float(math.prod(range(1, n, 2))))(sums)
    return moments * np.equal.outer(apart, apart)


def _kicks_by_dispersion(response: Response, plane: int) -> list[tuple[float, np.ndarray]]:
    """Each term that kicks a plane by δ: its tune less the plane's, and its weights for δ = 1."""
    (kick, *others), dispersion = response.resonances(plane), start_dispersion(response.optics)
    return [
        (term.tune - kick.tune, term.weights * np.conj(term.moment[1] @ dispersion))
        for term in others
        if term.orders == kick.orders
    ]


def _linear(response: Response) -> Polynomial:
    """The terms up to second order, from the tracker's own maps: da/dturn is ∂(i H)/∂ā."""
    terms: Polynomial = defaultdict(lambda: np.zeros((2, len(response.delays)), complex))
    for plane, chromaticity in enumerate((response.optics.dqx, response.optics.dqy)):
        kick, *others = response.resonances(plane)
        alone = _VARIABLES[2 * plane]
        by_delta = _product(alone, _VARIABLES[4])
        terms[alone][0] = kick.weights
        # The build-up has each whole turn's chromatic phase. This is the part before the magnet.
        before = response.delays if response.delays.any() else 1
        terms[by_delta][0] = -2j * np.pi * chromaticity * before * kick.weights
        terms[by_delta][0] += sum(weights for _, weights in _kicks_by_dispersion(response, plane))
        for term in others:
            if term.orders != kick.orders and (plane == 0 or not term.orders[0]):
                x, y = term.orders
                terms[x, 0, max(y, 0), max(-y, 0), 0][0] = term.weights / max(x, y)
    return terms


def _by_cavities(response: Response, arrival: bool) -> Polynomial:
    """The cavities break the ring's symmetry, so these terms are left where that cancels all else.

    One is the difference of the drives of Q + Qs and Q − Qs: the cavities change a particle's δ,
    and so kick it by their dispersion. The other is the phase that the kick by dispersion gains
    within the turn, from the chromaticity and the slip.
    """
    terms, optics = {}, response.optics
    for plane, chromaticity in enumerate((optics.dqx, optics.dqy)) if response.tunes[2] else ():
        (_, below), (_, above) = sorted(_kicks_by_dispersion(response, plane), key=lambda x: x[0])
        alone, phase = _VARIABLES[2 * plane][:4], -2j * np.pi * response.delays
        terms[*alone, QUADRATURE] = np.outer([1j, 0], above - below)
        terms[*alone, 2] = np.outer([chromaticity, -optics.slip * arrival], phase * (above + below))
    return terms


def _lateness(response: Response, linear: Polynomial) -> Polynomial:
    """The kicks, times the phase −2π ν z / C of the z that a particle has gained within the turn,
    or has by its betatron motion. The z that it began the turn with is in the build-up."""
    forced, dispersion = response.forced, start_dispersion(response.optics)
    middle = (forced.matrices[forced.elements] + forced.matrices[forced.elements + 1]) / 2
    local, ahead = middle @ dispersion, {}
    ahead[_VARIABLES[4]], kicks = local[:, Z], {}
    for plane in (0, 1):
        mode, (bar, plain) = middle @ response.modes[plane], _VARIABLES[2 * plane : 2 * plane + 2]
        # A betatron mode is symplectically orthogonal to the dispersion, which fixes its z.
        z = np.sum(local[:, [X, Y]] * mode[:, [PX, PY]] - local[:, [PX, PY]] * mode[:, [X, Y]], 1)
        ahead[plain], ahead[bar] = z, z.conj()
        kicks[bar], kicks[plain] = linear[bar][0], -linear[bar][0].conj()
    phase = np.array([[0], [-2j * np.pi / response.optics.length]])
    return {monomial: phase * values for monomial, values in _times(kicks, ahead).items()}


def _multipoles(response: Response) -> Polynomial:
    """H = Re K wⁿ⁺¹ / (n + 1)! with w = x + iy, by Simpson's rule along each magnet."""
    forced, count = response.forced, len(response.delays)
    if not len(own := np.flatnonzero(response.multipoles.any(axis=1))):
        return {}
    (x, y), at = response.modes[:2], forced.elements[own]
    vectors = np.array([x.conj(), x, y.conj(), y, start_dispersion(response.optics)]).T
    entry, end = forced.matrices[at] @ vectors, forced.matrices[at + 1] @ vectors
    # The middle of the cubic through both ends, with their slopes.
    bulge = np.diff(response.optics.s)[at, None, None] * (entry - end)[:, [PX, PY]] / 8
    entry, end = entry[:, [X, Y]], end[:, [X, Y]]
    places = np.array([entry, (entry + end) / 2 + bulge, end])  # (3, magnets, 2, variables)
    terms = []
    for sign, strengths in (1, response.multipoles[own]), (-1, response.multipoles[own].conj()):
        w = dict(
            zip(
                _VARIABLES,
                (places[:, :, 0] + sign * 1j * places[:, :, 1]).transpose(2, 0, 1),
                strict=True,
            )
        )
        power = _times(w, w)
        for order, strength in enumerate(strengths.T, 3):
            power = _times(power, w) if strengths[:, order - 3 :].any() else {}
            for monomial, values in power.items() if strength.any() else ():
                coefficient = np.zeros((2, count), complex)
                coefficient[0, own] = (
                    0.5j * strength / math.factorial(order) * ([1, 4, 1] @ values) / 6
                )
                terms.append({monomial: coefficient})
    return _sum(*terms)


def _grouped(response: Response, sizes: BeamSizes, hamiltonian: Polynomial) -> list[BetatronDrive]:
    emittances = np.array([sizes.emittance_x, sizes.emittance_y])
    groups: dict[tuple[int, int], Polynomial] = defaultdict(dict)
    for monomial, values in sorted(hamiltonian.items(), key=lambda item: sum(map(abs, item[0]))):
        orders = monomial[0] - monomial[1], monomial[2] - monomial[3]
        if orders > (0, 0):  # the others are their conjugates, or only move the tunes
            groups[orders][monomial] = values * sizes.sigma_delta ** abs(monomial[4])
    drives = []
    for orders, parts in groups.items():
        pairs = itertools.product(parts, repeat=2)
        spread = np.reshape(
            [_spreading(a, b, orders, emittances) for a, b in pairs], (len(parts), -1)
        )
        growth = np.multiply.outer([*np.nan_to_num(orders / divisors(sizes)), 0], spread)
        weights, slopes = np.array([*parts.values()]).swapaxes(0, 1)
        # Parts that do nothing would only cost time.
        sizes_of = np.abs(np.diag(spread)) * np.sum(
            np.abs(weights) ** 2 + np.abs(slopes) ** 2, axis=1
        )
        if len(kept := np.flatnonzero(sizes_of > _ROUNDING * sizes_of.max())):
            powers = tuple(np.array([*parts])[kept, 4].tolist())
            tune = float(np.dot(orders, response.tunes[:2]))
            own = weights[kept], powers, growth[:, kept][:, :, kept], slopes[kept]
            drives.append(BetatronDrive(_name(orders), orders, tune, *own))
    return _felt(drives)


def _spreading(
    one: Monomial, other: Monomial, orders: tuple[int, int], emittances: FloatArray
) -> float:
    """⟨(l · ∂/∂J) one* other⟩, where a Gaussian beam has ⟨Jⁿ⟩ = n! εⁿ."""
    powers = np.array([one[1] + other[0], one[3] + other[2]])
    lowered = (
        orders[k] * np.prod(emittances ** (powers - np.eye(2, dtype=int)[k]))
        for k in (0, 1)
        if orders[k]
    )
    return math.prod(map(math.factorial, powers)) * float(sum(lowered))


def _felt(drives: list[BetatronDrive]) -> list[BetatronDrive]:
    strongest = max((drive.strength for drive in drives), default=0)
    return [drive for drive in drives if drive.strength > _ROUNDING * strongest]


def _name(orders: tuple[int, int]) -> str:
    parts = (f"{n:+d}Q{plane}".replace("1", "") for n, plane in zip(orders, "xy", strict=True) if n)
    return "".join(parts).removeprefix("+")


def _product(one: Monomial, other: Monomial) -> Monomial:
    return tuple(a + b for a, b in zip(one, other, strict=True))


def _times(one: Polynomial, other: Polynomial) -> Polynomial:
    return _sum(*({_product(m, n): a * b} for m, a in one.items() for n, b in other.items()))


def _sum(*polynomials: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for monomial, values in itertools.chain(*(x.items() for x in polynomials)):
        total[monomial] = total.get(monomial, 0) + values
    return total
