"""The spectrum of a signal that is sampled once a turn, such as the centroid."""

import numpy as np

from beam.arrays import FloatArray


def amplitude_spectrum(signal: FloatArray, padding: int = 4) -> tuple[FloatArray, FloatArray]:
    """Tunes from 0 to 0.5, and the peak amplitude there, along the last axis.

    The mean is removed and a Hann window applied. With the default padding, a line's height is
    right to 1 % wherever it falls.
    """
    turns = signal.shape[-1]
    window = _hann(turns)
    swing = signal - (signal @ window)[..., None]
    transform = np.fft.rfft(swing * window, padding * turns)
    return np.fft.rfftfreq(padding * turns), 2 * np.abs(transform)


def line_amplitudes(signal: np.ndarray, tunes: FloatArray) -> FloatArray:
    """|c| of each term c exp(2πi tune · turn) in a complex signal, under a Hann window."""
    turns = np.arange(len(signal))
    return np.abs(np.exp(-2j * np.pi * np.outer(tunes, turns)) @ (signal * _hann(len(signal))))


def _hann(turns: int) -> FloatArray:
    window = np.hanning(turns + 2)[1:-1]
    return window / window.sum()
