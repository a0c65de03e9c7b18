"""How a resonance builds up over a beam's stay: the one place where that is worked out.

A line adds to a particle's amplitude on every turn. The sum S = Σ s(n) exp(2πi detuning n) has the
particle's own phase factor in s: from its chromaticity and its arrival time. The build-up is the
mean of |S|² over the particles. It is N² on the resonance of a cold beam, and about 1 far from it.

A short stay is followed turn by turn. A steady beam answers through the spectrum of its tunes,
which a few thousand turns give as well as a billion do. Its store only sets how finely a line
resolves that spectrum.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, ndimage

from beam.arrays import FloatArray
from beam.theory.drives import gaussian_moments
from beam.theory.store import FINE, WINDOW, Store, TuneSpectrum, cross_power, steady_spectra

# Against the detuning: the resonance's bare tune less the line's.
BuildUp = Callable[[FloatArray], FloatArray]
# The same for several signals, which interfere: ⟨S_i S_j*⟩ of shape (f, signals, signals).
BuildUps = Callable[[FloatArray], np.ndarray]

_FOLLOWED_FINE = 8  # points of a followed beam's spectrum to 1 / turns


def followed(signals: np.ndarray, turns: float, bridged: bool = True) -> BuildUps:
    """For `signals` (signals, particles, turns) that hold the line's envelope, and the root of each
    particle's share. `turns` is the envelope's sum.

    `bridged` fills the nulls, 1 / turns apart: no tune is steady enough to rely on one.
    """
    count = signals.shape[2]
    coarse, fine = (fft.next_fast_len(times * count) for times in (2, _FOLLOWED_FINE))
    lags = fft.fft(cross_power(signals, coarse), axis=0, norm="forward")
    padded = np.zeros((fine, *lags.shape[1:]), complex)
    padded[:count], padded[1 - count :] = lags[:count], lags[1 - count :]
    spectrum = fft.ifft(padded, axis=0, norm="forward")
    each = np.maximum(np.einsum("cii->ci", spectrum).real, 1e-300)
    if bridged:
        width = 2 * round(fine / turns / 2) + 1
        peaks = ndimage.maximum_filter1d(each, width, 0, mode="wrap")
        each = np.exp(ndimage.uniform_filter1d(np.log(peaks), width, 0, mode="wrap"))
        spectrum = ndimage.convolve1d(spectrum, np.ones(width), 0, mode="wrap")
    return _interfering([*map(_interpolated, each.T)], spectrum)


def steady(
    signals: np.ndarray,
    stride: int,
    store: Store,
    plane: int,
    reshape: Callable[[int, TuneSpectrum], TuneSpectrum],
    detail: float,
) -> BuildUps:
    """For `signals` (signals, particles, samples) of a steady bunch, one in `stride` turns.

    `reshape` gives the spectrum of each signal, by its index, what the samples leave out.
    `detail` is as for `over_store`.
    """
    shares, line = steady_spectra(signals, stride)
    spectra = (TuneSpectrum(shares[:, k, k].real, line[k, k].real) for k in range(len(line)))
    each = [
        over_store(reshape(k, spectrum), store, plane, detail) for k, spectrum in enumerate(spectra)
    ]
    if len(each) > 1:
        shares[0] += line
        kernel = fft.fft(_kernels(store, plane, len(shares))[0])[:, None, None]
        shares = fft.ifft(fft.fft(shares, axis=0) * kernel, axis=0)
    return _interfering(each, shares)


def coasting(
    spectrum: TuneSpectrum, shift: float, powers: tuple[int, ...], store: Store, plane: int
) -> BuildUps:
    """For the signals (δ / σδ)^power of a Gaussian beam in which δ = σδ moves the tune by `shift`.

    Its `spectrum` has that spread already. Within it, a line picks the particles of one δ.
    """
    whole, sums = over_store(spectrum, store, plane), np.add.outer(powers, powers)
    width = math.hypot(shift, store.tune_spread, _sharpest(store, plane))
    rest, top = 1 - (shift / width) ** 2, store.remembered(plane) / (math.sqrt(2 * math.pi) * width)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)  # exact up to δ⁶

    def build_up(detuning: FloatArray) -> np.ndarray:
        away, total = detuning - np.round(detuning), whole(detuning)
        core = np.minimum(top * np.exp(-0.5 * (away / width) ** 2), total)[:, None, None]
        picked = np.add.outer(-away * shift / width**2, math.sqrt(rest) * nodes)
        within = picked[:, None, None] ** sums[..., None] @ weights / weights.sum()
        return core * within + (total[:, None, None] - core) * gaussian_moments(powers)

    return build_up


def over_store(
    spectrum: TuneSpectrum,
    store: Store,
    plane: int,
    detail: float = math.inf,
    excess: FloatArray | float = 0.0,
) -> BuildUp:
    """From a steady beam's spectrum of tunes.

    `detail` is the rms width of its narrowest peaks. What the sample's length has blurred of their
    height is given back to them. `excess` is a further share, by cell, of what is resonant. The far
    tails keep their height, since the shares' sum is exact.
    """
    cells, peak = len(spectrum.shares), store.summed(store.radiation[plane]) ** 2
    kernels = _kernels(store, plane, cells)
    rest = fft.irfft(fft.rfft(spectrum.shares) * fft.rfft(kernels), cells).max(axis=0)
    blurred = math.hypot(1, WINDOW * FINE / cells / math.hypot(detail, _sharpest(store, plane)))
    resonant = np.minimum(store.remembered(plane) * cells * spectrum.shares, rest)
    rest += (blurred * (1 + excess) - 1) * resonant
    broad = _interpolated(np.maximum(rest, 1e-15 * rest.max() + 1e-300))
    width = math.hypot(spectrum.width, _sharpest(store, plane))
    top = min(store.remembered(plane) / (math.sqrt(2 * math.pi) * width), peak)

    def build_up(detuning: FloatArray) -> FloatArray:
        """The sharp line has no nulls either."""
        away = detuning - spectrum.centre
        start, end = _flank(store, plane, away := away - np.round(away))
        core = top * np.exp(-0.5 * (away / width) ** 2)
        sharp = np.maximum(core, np.minimum(start * (1 + end) ** 2, top))
        return spectrum.line * sharp + broad(detuning)

    return build_up


def of_gaussian_bunch(turns: int, steady: float, swing: float, synchrotron: float) -> BuildUp:
    """Exactly, for a line that starts and stops at once.

    The tunes have two Gaussian spreads: a steady one, and one that swings at `synchrotron`.
    """
    lags = np.arange(turns)
    variance = steady**2 + (swing * np.sinc(synchrotron * lags)) ** 2
    terms = (turns - lags) * np.exp(-2 * variance * (np.pi * lags) ** 2)
    terms = terms[: np.flatnonzero(terms > 1e-14 * turns)[-1] + 1]
    # As a square, so that the sum over the lags takes few exponentials.
    side = math.ceil(math.sqrt(len(terms)))
    square = np.pad(terms, (0, side**2 - len(terms))).reshape(side, side)

    def build_up(detuning: FloatArray) -> FloatArray:
        phases = 2j * np.pi * np.outer(detuning % 1, np.arange(side))
        total = np.sum((np.exp(side * phases) @ square) * np.exp(phases), axis=1)
        return np.maximum(2 * total.real - turns, 0)

    return build_up


def switching_on(detuning: FloatArray) -> FloatArray:
    """The build-up that a line has from its sudden start alone, for ten turns at most."""
    return 1 / np.maximum(4 * np.sin(np.pi * detuning) ** 2, 1e-2)


def alone(build_up: BuildUp) -> BuildUps:
    return lambda detuning: build_up(detuning)[:, None, None]


def by_harmonic(tune: float, signals: int, near: Callable[[float], BuildUps]) -> BuildUps:
    """Against the signed tune of a line. `near` gives the build-up about the sideband that is
    nearest to it, `tune` plus a whole number: arrival times make each one different."""

    def build_up(tunes: FloatArray) -> np.ndarray:
        harmonics = np.round(tunes - tune)
        values = np.zeros((len(tunes), signals, signals), complex)
        for harmonic in np.unique(harmonics).tolist():
            rows = harmonics == harmonic
            values[rows] = near(tune + harmonic)(tune - tunes[rows])
        return values

    return build_up


def _flank(store: Store, plane: int, away: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What the line's start leaves, and the share of that which its end adds."""
    rate = store.radiation[plane]
    end = math.exp(-rate * store.turns) / np.sqrt(1 + 8 * (away * store.fade) ** 4)
    return 1 / (rate**2 + 4 * np.sin(np.pi * away) ** 2 + 1e-300), end


def _sharpest(store: Store, plane: int) -> float:
    """The rms width of a Gaussian with the height and the area of a cold beam's build-up."""
    peak = store.summed(store.radiation[plane]) ** 2
    return store.remembered(plane) / (math.sqrt(2 * math.pi) * peak)


def _kernels(store: Store, plane: int, cells: int) -> FloatArray:
    """A cold beam's build-up in even cells. The first is the mean over its side lobes."""
    peak, grid = store.summed(store.radiation[plane]) ** 2, fft.fftfreq(cells)
    start, end = _flank(store, plane, grid)
    kernels = [np.minimum(start * (1 + end**2), peak)]
    if cells > FINE * store.turns:
        # So fine a spectrum can lie within one lobe. The mean then only fills the nulls.
        kernels.append(start * np.abs(1 - end * np.exp(2j * np.pi * grid * store.turns)) ** 2)
        kernels[1][0] = peak
    else:
        unresolved = store.remembered(plane) * cells - kernels[0][1:].sum()
        kernels[0][0] = max(unresolved, 0)
    return np.array(kernels)


def _interfering(each: Sequence[BuildUp], cross: np.ndarray) -> BuildUps:
    """With each signal's own build-up, and the correlations that `cross` (cells, n, n) has."""
    if len(each) == 1:
        return alone(each[0])
    sizes = np.sqrt(np.abs(np.einsum("cii->ci", cross).real) + 1e-300)
    correlation = cross / (sizes[:, :, None] * sizes[:, None])

    def build_up(detuning: FloatArray) -> np.ndarray:
        roots = np.sqrt(np.column_stack([one(detuning) for one in each]))
        cells = np.round(detuning * len(cross)).astype(int) % len(cross)
        return correlation[cells] * roots[:, :, None] * roots[:, None]

    return build_up


def _interpolated(spectrum: FloatArray) -> BuildUp:
    """From its values at even detunings from 0 to 1."""
    closed = np.append(spectrum, spectrum[:2])

    def build_up(detuning: FloatArray) -> FloatArray:
        share, cell = np.modf(detuning % 1 * len(spectrum))
        return closed[below := cell.astype(int)] * (1 - share) + closed[below + 1] * share

    return build_up
