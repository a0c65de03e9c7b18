"""The spectrum of Ornstein-Uhlenbeck noise as a beam meets it: sampled once a turn."""

import math

import numpy as np

from beam.theory.growth import Spectrum

_MAX_LAGS = 2**17


def ou_spectrum(
    rms: float,
    correlation_time: float,
    period: float,
    cutoff: float | None = None,
    rectified: bool = False,
) -> Spectrum:
    """Σ C(k) cos(2π tune k), for C(t) = rms² exp(-|t| / correlation_time) and t = k · period.

    `cutoff`, in Hz, is the corner of a first-order low pass between the current and the field.
    `rectified` then takes the absolute value; its mean, which drives nothing, is left out.
    """
    decay = period / correlation_time
    terms = {decay: rms**2}  # C(k) as a sum of exponentials: their rates and sizes
    if cutoff:
        corner = 2 * math.pi * cutoff * period
        if abs(corner / decay - 1) < 1e-5:  # where the two terms would be infinite
            corner = decay * (1 + 1e-5)
        scale = rms**2 * corner / (corner**2 - decay**2)
        terms = {decay: scale * corner, corner: -scale * decay}
    if rectified and rms:
        return _rectified(terms)

    def spectrum(tune: float) -> float:
        gaps = -np.expm1(-np.array(list(terms)))
        each = gaps * (2 - gaps) / (gaps**2 + 4 * (1 - gaps) * math.sin(math.pi * tune) ** 2)
        return max(float(each @ list(terms.values())), 0.0)

    return spectrum


def _rectified(terms: dict[float, float]) -> Spectrum:
    """From the covariance of the absolute values of two Gaussians with the correlation ρ."""
    lags, variance = np.arange(min(math.ceil(20 / min(terms)) + 1, _MAX_LAGS)), sum(terms.values())
    rho = np.minimum(np.exp(-np.outer(lags, list(terms))) @ list(terms.values()) / variance, 1)
    covariance = 2 * variance / np.pi * (np.sqrt(1 - rho**2) + rho * np.arcsin(rho) - 1)
    if len(lags) == _MAX_LAGS:  # a sudden end would ring
        covariance *= np.exp(-((6 * lags / _MAX_LAGS) ** 2))

    def spectrum(tune: float) -> float:
        return max(float(2 * covariance @ np.cos(2 * np.pi * tune * lags) - covariance[0]), 0.0)

    return spectrum
