"""Functions that have no vector instruction: sine, exponential, and a Gaussian beam's field."""

import math

import numpy as np

from beam.kernels.jit import inline
from beam.kernels.raw import add_to_exponent, is_single
from beam.kernels.simd import Lanes, floor, full, where


def _weideman(terms: int) -> tuple[float, tuple[float, ...]]:
    """Scale and coefficients, highest first, of the rational series for the Faddeeva function in
    J. A. C. Weideman's "Computation of the complex error function" (1994)."""
    scale = math.sqrt(terms / math.sqrt(2))
    angle = np.arange(1 - 2 * terms, 2 * terms) * np.pi / (2 * terms)
    t = scale * np.tan(angle / 2)
    samples = np.exp(-t * t) * (scale**2 + t * t)
    series = np.cos(np.outer(np.arange(terms, 0, -1), angle)) @ samples / (4 * terms)
    return scale, tuple(series.tolist())


def _powers_of_two(degree: int) -> tuple[float, ...]:
    """2^f for |f| ≤ 1/2, at Chebyshev's points stretched to both ends, so that pieces join."""
    points = np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))
    points /= 2 * points[0]
    return tuple(np.polyfit(points, 2**points, degree).tolist())


_SCALE, _FADDEEVA = _weideman(20)
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(9, -1, -1))
_SINGLE, _DOUBLE = map(_powers_of_two, (5, 8))  # to 1.3e-7 and 2e-12
_ROUNDEST = 1e-4  # the least relative difference of the two sizes; the formula is 0/0 at none


@inline
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    value = full(x, coefficients[0])
    for n in range(1, len(coefficients)):
        value = value * x + coefficients[n]
    return value


@inline
def sine(angle: Lanes) -> Lanes:
    half_turns = floor(angle * (1 / math.pi) + 0.5)
    rest = angle - half_turns * math.pi
    sign = 1 - 2 * (half_turns - 2 * floor(0.5 * half_turns))
    return sign * rest * _polynomial(_SINE, rest * rest)


@inline
def decay(t: Lanes) -> Lanes:
    """exp(-t) for t ≥ 0. It stops falling at t = 40, well above the denormals."""
    exponent = where(t < 40, t, 40) * -math.log2(math.e)
    rounder = 1.5 * 2**23 if is_single(t) else 1.5 * 2**52  # leaves no bits for a fraction
    whole = exponent + rounder
    rest = exponent - (whole - rounder)
    power = _polynomial(_SINGLE, rest) if is_single(t) else _polynomial(_DOUBLE, rest)
    return add_to_exponent(power, whole)


@inline
def _faddeeva(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """Real and imaginary part of w(x + iy), for y ≥ 0."""
    norm = 1 / (x * x + (y + _SCALE) * (y + _SCALE))
    a, b = (y + _SCALE) * norm, x * norm  # 1 / (scale - iz)
    u, v = 2 * _SCALE * a - 1, 2 * _SCALE * b  # (scale + iz) / (scale - iz)
    # The coefficients are real, so Goertzel's recurrence halves the work of Horner's.
    twice, square = 2 * u, u * u + v * v
    latest, before = full(x, _FADDEEVA[0]), full(x, 0)
    for n in range(1, len(_FADDEEVA) - 1):
        latest, before = twice * latest + (_FADDEEVA[n] - square * before), latest
    re, im = u * latest + (_FADDEEVA[-1] - square * before), v * latest
    re, im = 2 * (re * a - im * b) + 1 / math.sqrt(math.pi), 2 * (re * b + im * a)
    return re * a - im * b, re * b + im * a


@inline
def _signed(size: Lanes, like: Lanes) -> Lanes:
    return where(like > 0, size, where(like < 0, -size, 0))


@inline
def gaussian_field(x: Lanes, y: Lanes, sigma_x: float, sigma_y: float) -> tuple[Lanes, Lanes]:
    """The field of a Gaussian line charge, by Bassetti and Erskine, scaled to 1/r far away."""
    upright = sigma_y > sigma_x
    u, v = (abs(y), abs(x)) if upright else (abs(x), abs(y))
    mean, excess = (sigma_x + sigma_y) / 2, abs(sigma_x - sigma_y) / 2
    excess = max(excess, _ROUNDEST / 2 * mean)
    major, minor = mean + excess, mean - excess
    inverse = 1 / math.sqrt(8 * mean * excess)
    outer = _faddeeva(u * inverse, v * inverse)
    inner = _faddeeva(u * (inverse * minor / major), v * (inverse * major / minor))
    density = decay(u * u * (0.5 / major**2) + v * v * (0.5 / minor**2))
    along = (outer[1] - density * inner[1]) * (math.sqrt(math.pi) * inverse)
    across = (outer[0] - density * inner[0]) * (math.sqrt(math.pi) * inverse)
    if upright:
        along, across = across, along
    return _signed(along, x), _signed(across, y)
