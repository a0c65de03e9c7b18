"""A passive winding, fitted to an impedance sweep.

The unknowns are the logarithms of the parts' values, so every fit is a passive circuit. Branches
join the eddy ladder one at a time, for as long as each one lowers the error by more than noise.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from circuits.arrays import ComplexArray, FloatArray
from circuits.errors import CircuitError
from circuits.instruments.sweep import Sweep
from circuits.winding import Winding

MAX_BRANCHES = 8
MIN_POINTS = 4
GOOD_FIT = 0.02  # rms error

_LEAST_PHASE = math.radians(5)
_MOST_POINTS = 1500
_EXACT = 1e-5  # an error that leaves nothing to explain
_R, _L, _G, _C, _LADDER = range(5)  # the unknowns; then each branch's inductance and corner


class NotInductiveError(CircuitError):
    """The load is no magnet or choke."""


@dataclass(frozen=True)
class WindingFit:
    """`rms_error` is that of |Z_fit / Z − 1| over the sweep's points.

    `resonances` (Hz) are those of the sweep, and are sought only if the fit is not good.
    """

    winding: Winding
    rms_error: float
    resonances: tuple[float, ...] = ()


def fit_winding(sweep: Sweep, branches: int = MAX_BRANCHES) -> WindingFit:
    """Fit a passive `Winding` to the impedance in `sweep`, from `instruments.read_sweep`.

    The fit has inductance, resistance, winding capacitance and up to `branches` of an eddy ladder.
    A sweep cannot tell leakage inductance from an eddy branch, so the fit has none: all of the flux
    counts as field.

    The result has the `winding`, and its `rms_error`, the rms of |Z_fit / Z − 1|.
    """
    if len(sweep.frequency) < MIN_POINTS or not 0 <= branches <= MAX_BRANCHES:
        raise CircuitError(
            f"a fit takes {MIN_POINTS} frequencies or more and 0 to {MAX_BRANCHES} branches, and "
            f"this one has {len(sweep.frequency)} and {branches}. Widen the range of frequencies"
        )
    _check_inductive(sweep)
    problem = _Problem(sweep)
    error, values = min((problem.solve(start) for start in problem.starts()), key=lambda x: x[0])
    for _ in range(min(branches, (len(sweep.frequency) - 3) // 2)):
        if error < _EXACT:
            break
        trials = (problem.solve(start) for start in problem.with_branch(values))
        lower, wider = min(trials, key=lambda trial: trial[0])
        if not problem.is_better(lower, error, 2):
            break
        error, values = lower, wider
        if len(fewer := _merged(values)) < len(values):
            error, values = problem.solve(fewer)
    for part in (_G, _C):
        higher, plainer = problem.solve(np.where(np.arange(len(values)) == part, -np.inf, values))
        if not problem.is_better(error, higher, 1):
            error, values = higher, plainer
    winding = problem.winding(values)
    misfit = np.abs(winding.impedance(sweep.frequency) / sweep.impedance - 1)
    rms = float(np.sqrt(np.mean(misfit**2)))
    winding = replace(winding, ground_capacitance=_ground_capacitance(sweep))
    return WindingFit(winding, rms, _resonances(sweep) if rms > GOOD_FIT else ())


def _merged(values: FloatArray) -> FloatArray:
    """Branches with the same corner frequency are one branch."""
    branches: list[list[float]] = []
    for inductance, corner in sorted(values[_LADDER:].reshape(-1, 2), key=lambda row: row[1]):
        if branches and corner - branches[-1][1] < 0.05:
            branches[-1][0] = -np.logaddexp(-branches[-1][0], -inductance)
        else:
            branches.append([inductance, corner])
    return np.append(values[:_LADDER], branches)


def _check_inductive(sweep: Sweep) -> None:
    """Coming up from its lowest frequency, a winding's phase rises before it ever falls."""
    phase = np.angle(sweep.impedance)
    phase = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(phase, 1, "edge"), 3), axis=1)
    clear = np.flatnonzero(np.abs(phase) > _LEAST_PHASE)
    if not len(clear):
        raise NotInductiveError(
            "The load is not inductive: its phase stays within 5° of a resistor's. Sweep to "
            "higher frequencies, or check what is connected."
        )
    if phase[clear[0]] < 0:
        raise NotInductiveError(
            f"The load is not inductive: its phase is {math.degrees(phase[clear[0]]):.0f}° at "
            f"{sweep.frequency[clear[0]]:.4g} Hz, so it is capacitive. Sweep from below a "
            "winding's resonance, or check the sign of the phase and what is connected."
        )
    if np.median(np.abs(phase[clear[: len(clear) // 4 + 1]])) > math.radians(110):
        raise NotInductiveError(
            "The load is not inductive, nor passive: its resistance is negative. Check the sign "
            "of the current, the calibration and the meaning of the columns."
        )


class _Problem:
    """Scaled, so that the middle of the sweep has a frequency and an impedance of one."""

    def __init__(self, sweep: Sweep) -> None:
        logs, count = np.log(sweep.frequency), len(sweep.frequency)
        # Half of the weight goes by points and half by decades: a linear sweep has few low ones.
        share = (np.gradient(logs) / np.gradient(logs).sum() + 1 / count) / 2
        kept = np.arange(count)
        if count > _MOST_POINTS:
            marks = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS
            kept, repeats = np.unique(np.searchsorted(np.cumsum(share), marks), return_counts=True)
            share = repeats / _MOST_POINTS
        self.weight = np.sqrt(share)
        self.omega = 2 * np.pi * math.exp((logs[0] + logs[-1]) / 2)
        self.ohms = math.exp(np.mean(np.log(np.abs(sweep.impedance))))
        self.s = 2j * np.pi * sweep.frequency[kept] / self.omega
        self.z = sweep.impedance[kept] / self.ohms

    def is_better(self, error: float, other: float, unknowns: int) -> bool:
        """By Schwarz's criterion, and by enough to be worth a part."""
        count = 2 * len(self.s)
        return other > _EXACT and error < other * min(0.95, count ** (-unknowns / (2 * count)))

    def starts(self) -> list[FloatArray]:
        omega, z = self.s.imag, self.z
        first = int(np.argmax(np.angle(z) > min(0.5 * np.angle(z).max(), 0.5)))
        inductance = max(z[first].imag, 1e-3 * abs(z[first])) / omega[first]
        resistance = max(z[0].real, 1e-3 * abs(z[0]))
        falls = np.flatnonzero(z.imag[first:] < 0)
        resonance = omega[first + falls[0]] if len(falls) else 3 * omega[-1]
        return [
            np.log([resistance, inductance, loss / (resonance * inductance), capacitance])
            for loss, capacitance in (
                (0.02, 1 / (resonance**2 * inductance)),
                (1.0, 1 / (resonance**2 * inductance)),
            )
        ]

    def with_branch(self, values: FloatArray) -> list[FloatArray]:
        # Parts that an earlier fit shrank to nothing are brought back within reach.
        top, revived = math.log(self.s[-1].imag), values.copy()
        revived[_R] = max(values[_R], math.log(0.1 * max(self.z[0].real, 1e-3 * abs(self.z[0]))))
        revived[_G] = max(values[_G], -values[_L] - top - 5)
        revived[_C] = max(values[_C], -values[_L] - 2 * top - 5)
        corners = np.linspace(math.log(self.s[0].imag), top, 9)[1::2]
        return [np.append(revived, [values[_L] + 2, corner]) for corner in corners]

    def solve(self, start: FloatArray) -> tuple[float, FloatArray]:
        """The error and the values at the nearest minimum. A value of −∞ stays so."""
        from scipy.optimize import least_squares

        free, values = np.isfinite(start), start.copy()
        low, high = np.full(len(start), -45.0), np.full(len(start), 45.0)
        low[_R] = math.log(1e-6 * np.abs(self.z).min())
        # A branch with its corner below the sweep would make the inductance a guess.
        low[_LADDER + 1 :: 2] = math.log(self.s[0].imag)
        high[_LADDER + 1 :: 2] = math.log(10 * self.s[-1].imag)

        def parts(unknowns: FloatArray, slopes: bool) -> FloatArray:
            values[free] = unknowns
            result = self._misfit(values, slopes) * self.weight
            stacked = np.concatenate([result.real, result.imag], axis=-1)
            return stacked[free].T if slopes else stacked

        result = least_squares(
            lambda x: parts(x, False),
            np.clip(start, low + 1e-6, high - 1e-6)[free],
            lambda x: parts(x, True),
            bounds=(low[free], high[free]),
            ftol=1e-5,
            gtol=1e-14,
            max_nfev=80,
        )
        values[free] = result.x
        return math.sqrt(2 * result.cost), values

    def _misfit(self, logs: FloatArray, slopes: bool) -> ComplexArray:
        """ln(Z_fit / Z), or its derivatives by each unknown."""
        s, values = self.s, np.exp(logs)
        inductances, corners = values[_LADDER::2, None], values[_LADDER + 1 :: 2, None]
        branches = 1 / (inductances * (s + corners))
        core = 1 / (s * values[_L]) + values[_G] + branches.sum(axis=0)
        coil = values[_R] + 1 / core
        z = 1 / (1 / coil + s * values[_C])
        if not slopes:
            return np.log(z / self.z)
        by_core, rows = -z / (coil * core) ** 2, np.empty((len(logs), len(s)), complex)
        rows[_R], rows[_C] = z * values[_R] / coil**2, -z * s * values[_C]
        rows[_L], rows[_G] = -by_core / (s * values[_L]), by_core * values[_G]
        rows[_LADDER::2] = -by_core * branches
        rows[_LADDER + 1 :: 2] = -by_core * branches * corners / (s + corners)
        return rows

    def winding(self, logs: FloatArray) -> Winding:
        """With six digits, so that the files that are written from it are this very model."""
        values, henries = np.exp(logs), self.ohms / self.omega

        def short(value: float) -> float:
            return float(f"{value:.6g}")

        ladder = sorted(zip(values[_LADDER + 1 :: 2], values[_LADDER::2], strict=True))
        return Winding(
            inductance=short(values[_L] * henries),
            resistance=short(values[_R] * self.ohms),
            eddy_resistance=short(self.ohms / values[_G]) if values[_G] else math.inf,
            eddy_ladder=tuple((short(w * x * self.ohms), short(x * henries)) for w, x in ladder),
            capacitance=short(values[_C] / (self.ohms * self.omega)),
        )


def _ground_capacitance(sweep: Sweep) -> float:
    """What a two-port shows, if one capacitance explains it."""
    admittance, omega = sweep.ground_admittance, 2 * np.pi * sweep.frequency
    if admittance is None or not np.all(np.isfinite(admittance)):
        return 0.0
    capacitance = float(omega @ admittance.imag / (omega @ omega))
    left = np.linalg.norm(admittance - 1j * omega * capacitance)
    shows = capacitance * np.max(omega * np.abs(sweep.impedance)) > 1e-4
    return float(f"{capacitance:.6g}") if shows and left < 0.3 * np.linalg.norm(admittance) else 0.0


def _resonances(sweep: Sweep) -> tuple[float, ...]:
    """The sharp poles of a rational fit that assumes no circuit: scikit-rf's vector fitting."""
    import skrf
    from skrf.vectorFitting import VectorFitting

    every = slice(None, None, len(sweep.frequency) // 500 + 1)
    frequency, impedance = sweep.frequency[every], sweep.impedance[every]
    if len(frequency) < 40:
        return ()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        points = skrf.Frequency.from_f(frequency, unit="Hz")
        fit = VectorFitting(skrf.Network(frequency=points, z=impedance[:, None, None]))
        fit.max_iterations = 15
        try:
            fit.vector_fit(2, 8, "log", "z", fit_proportional=True, enforce_dc=False)
        except (ValueError, ArithmeticError):
            return ()
        peaks, heights = fit.poles.imag / (2 * np.pi), np.abs(fit.residues[0] / fit.poles.real)
        sharp = fit.poles.imag > -4 * fit.poles.real
    # A pole that only follows noise is narrower than the points' spacing, or adds little.
    spacing = np.interp(peaks, frequency, np.gradient(frequency))
    real = (heights > 0.2 * np.interp(peaks, frequency, np.abs(impedance))) & (
        -fit.poles.real / np.pi > 0.02 * spacing
    )
    inside = (peaks > frequency[0]) & (peaks < frequency[-1])
    return tuple(sorted(map(float, peaks[sharp & real & inside])))
