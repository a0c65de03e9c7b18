"""What can keep a capture from fixing its noise, each with its remedy."""

import math

import numpy as np
from scipy.fft import idct

from circuits.arrays import FloatArray
from circuits.options import option
from powersupply.noise_fit import NoiseFit
from powersupply.tones import ToneFit

_REJECTION = 1e-3  # the p-value below which the noise is not Ornstein-Uhlenbeck


def of_samples(values: FloatArray, fit: ToneFit, noise: NoiseFit) -> dict[str, str]:
    """Clipping, and steps of the converter that are too coarse to act as a white floor."""
    levels, counts = np.unique(values, return_counts=True)
    found = {}
    # A sine dwells at its peaks too, but on its last level under 2.5 times as long as on the next.
    piled = [
        (levels[end], counts[end])
        for end, inner in ((0, counts[1:4]), (-1, counts[-4:-1]))
        if len(levels) > 8 and counts[end] >= 4 * inner.max() + 3
    ]
    if piled:
        where = " and ".join(f"{count:,} samples lie at {level:.6g}" for level, count in piled)
        found["clipped"] = f"The capture is clipped: {where}. Capture again on a wider range."
    step = float(np.median(np.diff(levels))) if len(levels) < len(values) / 4 else 0.0
    # Rounding adds a white floor of step² / 12, but only if the signal moves between samples.
    floor = noise.floor / (2 * noise.record.interval) / float(np.mean(fit.weight**2))
    moves = np.mean(np.diff(values) != 0)
    if step and noise.detected and floor < 0.5 * step**2 / 12 and moves < 0.5:
        found["coarse"] = (
            f"The converter's step of {step:.3g} is too coarse for this noise, and distorts its "
            "spectrum. Use a finer range, AC coupling or a high-resolution mode."
        )
    return found


def of_noise(fit: ToneFit, noise: NoiseFit) -> dict[str, str]:
    record, tau = noise.record, noise.correlation_time
    step = record.interval * record.thinning
    found = {}
    if not noise.detected:
        found["too_slow"] = (
            "No correlated noise stands above the white floor: either the capture is too slow, "
            f"and the correlation time is below its {_time(step)}, or the noise is too weak. "
            "Sample faster, or on a finer range."
        )
    elif noise.too_slow:
        found["too_slow"] = (
            f"The capture is too slow: the correlation time may be below {_time(step / 2)}, where "
            "the noise cannot be told from the floor. Sample faster."
        )
    if noise.too_short:
        found["too_short"] = (
            f"The capture is too short to fix the rms and the correlation time, which is at least "
            f"{_time(tau.low, 2)}. Capture 50 correlation times or more, so well over "
            f"{_time(max(50 * tau.low, record.duration), 2)}."
        )
    innovations = idct(fit.coefficients / np.sqrt(fit.variances()), norm="ortho")
    squares = fit.weight**2
    gaussian = 3 * np.mean(squares**2) / np.mean(squares) ** 2  # at most, with an uneven floor
    kurtosis = np.mean(innovations**4) / max(float(np.mean(innovations**2)) ** 2, 1e-300)
    if noise.p_value < _REJECTION:
        found["not_ou"] = (
            "The noise is not Ornstein-Uhlenbeck: its spectrum differs from the fit "
            f"(p = {max(noise.p_value, 1e-99):.1g}). If the instrument's bandwidth is the cause, "
            f"stop the fit below it with {option('max-frequency')}; otherwise replay the capture."
        )
    elif kurtosis > gaussian * (1.5 + 10 / math.sqrt(fit.count)):
        found["not_ou"] = (
            f"The noise is not Ornstein-Uhlenbeck: it has spikes or jumps (kurtosis {kurtosis:.3g} "
            "against a Gaussian's 3). Replay the capture instead."
        )
    return found


def of_proportion(fit: ToneFit, noise: NoiseFit) -> list[str]:
    """A note, if the noise keeps its amperes instead of its share of the current."""
    own, floor = noise.variances(fit.count)
    clear = own > 3 * floor
    low = fit.weight > np.median(fit.weight)
    if clear.sum() < 200 or np.ptp(fit.weight) < 0.3 * fit.weight.max():
        return []
    squares = idct(clear * fit.coefficients / np.sqrt(own + floor), norm="ortho") ** 2
    measured = math.log(squares[low].mean() / squares[~low].mean())
    if_constant = math.log(np.mean(fit.weight[low] ** 2) / np.mean(fit.weight[~low] ** 2))
    if measured < max(0.6 * if_constant, 12 / math.sqrt(clear.sum())):
        return []
    lowest = 1 / fit.weight.max()
    return [
        "The noise keeps its amperes as the current rises, so its ΔI/I is "
        f"{fit.weight.max() / math.sqrt(np.mean(fit.weight**2)):.2g} times the fitted rms at the "
        f"lowest current. For that value, add {option('reference')} {lowest:.4g}."
    ]


def _time(seconds: float, digits: int = 3) -> str:
    rounded = float(f"{seconds:.{digits}g}")
    units = (1.0, "s"), (1e-3, "ms"), (1e-6, "µs")
    size, unit = next((pair for pair in units if rounded >= pair[0]), (1e-9, "ns"))
    return f"{rounded / size:g} {unit}"
