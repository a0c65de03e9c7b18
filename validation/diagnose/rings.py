"""Rings whose optics are off, and what a supply's ripple does to them, by MAD-X and by pyAT.

Nothing here uses Ripplebeam. A line is far below every resonance, so its orbit is the closed one.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "faulty_supply"
BEAT = 0.03  # the rms error of the β functions
OFFSET = 100e-6  # m rms, of the beam in each quadrupole
FULL_SCALE = 1e-3  # rad
BANDWIDTH, DELAY = 300.0, 200e-6  # of the feedback, in Hz and s
_STEP = 1e-4  # of ΔI/I


class Orbits(NamedTuple):
    """For a unit of ΔI/I in each of some supplies."""

    labels: list[str]  # of the monitors, with their planes
    orbits: np.ndarray  # (supplies, monitors) in m
    beat: float  # the rms error of β at the monitors


class MadxRing:
    """Its supplies have the names that the example's study gives them, where BA is the main one."""

    correctors = tuple(f"{name}[{k}]" for name in ("ch", "cv") for k in range(1, 13))
    supplies = (*correctors, "BA", "BB")

    def __init__(self) -> None:
        from cpymad.madx import Madx

        self._madx = madx = Madx(stdout=False)
        madx.call(str(EXAMPLE / "ring.madx"))
        madx.input("eoption, add=true;")
        table = madx.twiss()
        self._names = np.array([name.split(":")[0] for name in table.name])
        self._monitors, self._beta = self._names == "bpm", np.array([table.betx, table.bety])
        self.tunes = np.array([table.summary.q1, table.summary.q2])
        self._vertical = np.array([table.bety, table.muy, table.s / table.summary.length])
        self.labels = [f"BPM{k} {plane}" for plane in "xy" for k in range(1, 25)]
        self.design = self.response(self.correctors)
        self._spread = gradient_spread(
            self._beta[:, np.isin(self._names, ("qf", "qd"))], self.tunes
        )

    def close(self) -> None:
        self._madx.quit()

    def optics(self, name: str) -> np.ndarray:
        """The design's βy, its phase in turns, and the share of the ring, at each such element."""
        return self._vertical[:, self._names == name]

    def tune_slopes(self, family: str, rng: np.random.Generator | None = None) -> np.ndarray:
        """Qx and Qy for a unit of ΔI/I in a family of quadrupoles: by design, or with the errors
        that `rng` draws."""
        madx, magnet = self._madx, self._madx.elements[family.lower()]
        self._spoil(rng)
        before = self.present_tunes()
        madx.input(
            f'select, flag=error, clear; select, flag=error, pattern="^{family.lower()}";'
            f"efcomp, dkn={{0, {_STEP * magnet.k1 * magnet.l}}};"
        )
        return (self.present_tunes() - before) / _STEP

    def present_tunes(self) -> np.ndarray:
        summary = self._madx.twiss().summary
        return np.array([summary.q1, summary.q2])

    def draw(self, rng: np.random.Generator, supplies: list[str]) -> Orbits:
        self._spoil(rng)
        table = self._madx.twiss()
        beat = (np.array([table.betx, table.bety]) / self._beta - 1)[:, self._monitors]
        return Orbits(self.labels, self.response(supplies), float(np.sqrt(np.mean(beat**2))))

    def _spoil(self, rng: np.random.Generator | None) -> None:
        """Give every quadrupole a new error, or none."""
        self._madx.input("use, sequence=ring;")
        if rng:
            self._madx.input(
                f"eoption, seed={rng.integers(10**9)}, add=true;"
                'select, flag=error, clear; select, flag=error, pattern="^q[fd]";'
                f"efcomp, dkn:={{0, {self._spread} * gauss()}};"
            )

    def response(self, supplies: Any) -> np.ndarray:
        before, orbits = self._orbit(), []
        for supply in supplies:
            self._change(supply, _STEP)
            orbits.append((self._orbit() - before) / _STEP)
            self._change(supply, -_STEP)
        return np.array(orbits)

    def _orbit(self) -> np.ndarray:
        table = self._madx.twiss(tolerance=1e-13)
        return np.append(table.x[self._monitors], table.y[self._monitors])

    def _change(self, supply: str, ripple: float) -> None:
        name, madx = supply.partition("[")[0].lower(), self._madx
        chosen = f"range={supply}" if "[" in supply else f'pattern="^{name}"'
        if name in ("qf", "qd"):
            # A quadrupole's ripple kicks as a move by that share of the beam's offset in it does.
            change = f"ealign, dx:={ripple * OFFSET} * gauss(), dy:={ripple * OFFSET} * gauss()"
        elif name in ("ba", "bb"):
            change = f"efcomp, dkn={{{ripple * madx.elements[name].angle}}}"
        else:
            change = f"efcomp, dk{'n' if name == 'ch' else 's'}={{{ripple * FULL_SCALE}}}"
        madx.input(f"select, flag=error, clear; select, flag=error, {chosen}; {change};")


def gradient_spread(beta: np.ndarray, tunes: np.ndarray) -> float:
    """The rms error of each quadrupole's k₁l that gives BEAT, in the mean over both planes."""
    squares = np.sum(beta**2, axis=1) / (8 * np.sin(2 * np.pi * tunes) ** 2)
    return BEAT / float(np.sqrt(squares.mean()))


def with_feedback(
    design: np.ndarray, real: np.ndarray, gains: np.ndarray, orbit: np.ndarray, frequency: float
) -> np.ndarray:
    """The orbit that is left. The controller inverts the `design`'s response (correctors,
    monitors), reads monitors that have `gains`, and acts through the `real` response."""
    loop = BANDWIDTH / (1j * frequency) * np.exp(-2j * np.pi * frequency * DELAY)
    return np.linalg.solve(
        np.eye(len(gains)) + loop * real.T @ np.linalg.pinv(design.T) * gains, orbit
    )


class EsrfRing:
    """pyAT's example, with radiation and RF. Its supplies are its 192 correctors."""

    def __init__(self) -> None:
        import at
        import machine_data

        self.file = Path(machine_data.__path__[0]) / "hmba.mat"
        with warnings.catch_warnings(action="ignore"):
            cell = at.load_lattice(self.file).enable_6d(copy=True)
        self._ring = ring = cell.repeat(32).deepcopy()
        self._monitors = ring.get_uint32_index("BPM*")
        self._quadrupoles = [(x, x.PolynomB[1]) for x in ring[at.Quadrupole]]
        _, whole, optics = ring.get_optics(at.All)
        self._beta = optics.beta[self._monitors]
        beta = optics.beta[ring.get_uint32_index(at.Quadrupole)].T
        self._spread = gradient_spread(beta, whole.tune[:2])
        self.labels = [f"{name} {plane}" for plane in "xy" for name in _numbered(ring["BPM*"])]
        self._correctors = dict(zip(_numbered(ring["SH*"]), ring["SH*"], strict=True))
        self.supplies = tuple(f"{name} kick_{x}" for name in self._correctors for x in "xy")

    def close(self) -> None:
        pass

    def draw(self, rng: np.random.Generator, supplies: list[str]) -> Orbits:
        for magnet, strength in self._quadrupoles:
            magnet.PolynomB[1] = strength + self._spread * rng.normal() / magnet.Length
        optics, orbits = self._ring.get_optics(self._monitors)[2], []
        for name, plane in map(str.split, supplies):
            magnet = self._correctors[name]
            field, sign = (magnet.PolynomB, -1) if plane == "kick_x" else (magnet.PolynomA, 1)
            field[0] += (step := sign * 10 * _STEP * FULL_SCALE / magnet.Length)
            moved = self._ring.find_orbit6(self._monitors)[1] - optics.closed_orbit
            field[0] -= step
            orbits.append(moved[:, [0, 2]].T.ravel() / (10 * _STEP))
        beat = float(np.sqrt(np.mean((optics.beta / self._beta - 1) ** 2)))
        return Orbits(self.labels, np.array(orbits), beat)


def _numbered(elements: Any) -> list[str]:
    names = [element.FamName for element in elements]
    return [f"{name}[{names[: k + 1].count(name)}]" for k, name in enumerate(names)]
