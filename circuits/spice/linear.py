"""The formula of a behavioural or Laplace source, as a sum of probes, each with a gain in s."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from circuits.arrays import ComplexArray
from circuits.errors import CircuitError
from circuits.spice.expression import Formula, Operation, Sensed

S = "s"  # the Laplace variable, 2πi f
MAX_ORDER = 24
_MAX_TERMS = 2000
_COMPLEX: dict[tuple[str, int], Callable[..., ComplexArray]] = {
    ("+", 2): np.add, ("-", 2): np.subtract, ("*", 2): np.multiply, ("/", 2): np.divide,
    ("^", 2): np.power, ("pow", 2): np.power, ("pwr", 2): np.power, ("sqrt", 1): np.sqrt,
    ("exp", 1): np.exp, ("ln", 1): np.log, ("log", 1): np.log, ("log10", 1): np.log10,
    ("sinh", 1): np.sinh, ("cosh", 1): np.cosh, ("tanh", 1): np.tanh, ("abs", 1): np.abs,
    ("sin", 1): np.sin, ("cos", 1): np.cos, ("tan", 1): np.tan, ("atan", 1): np.arctan,
}  # fmt: skip
_NOT_LINEAR = (
    "this source is not linear in its voltages and currents. Give its slope at the operating point"
)


@dataclass(frozen=True)
class LaplaceGain:
    """A function of s, in 1/s, that is no ratio of polynomials."""

    formula: Formula

    def __post_init__(self) -> None:
        if not np.all(np.isfinite(self(2j * np.pi * np.geomspace(1e-3, 1e5, 9)))):
            raise CircuitError("this Laplace source is not finite at every frequency")

    def __call__(self, s: ComplexArray) -> ComplexArray:
        with np.errstate(all="ignore"):
            return _value(self.formula, s)


def _value(formula: Formula, s: ComplexArray) -> ComplexArray:
    if not isinstance(formula, Operation):
        return s if formula == S else np.full(s.shape, formula, complex)
    if not (function := _COMPLEX.get((formula.name, len(formula.arguments)))):
        raise CircuitError(f"a Laplace source cannot hold {formula.name[:40]} of s")
    return function(*(_value(argument, s) for argument in formula.arguments)) + 0j


def linear_terms(formula: Formula) -> dict[Sensed | None, Formula]:
    """The gain of each probe. Under None stands what depends on none."""
    left, size = [formula], 0
    while left:
        inside = left.pop()
        left += inside.arguments if isinstance(inside, Operation) else ()
        if (size := size + 1) > _MAX_TERMS:
            raise CircuitError(f"a source's formula may have {_MAX_TERMS:,} terms. Simplify it")
    return _terms(formula)


def _terms(formula: Formula) -> dict[Sensed | None, Formula]:
    if isinstance(formula, Sensed):
        return {formula: 1.0}
    if not isinstance(formula, Operation):
        return {None: formula}
    name, parts = formula.name, [_terms(argument) for argument in formula.arguments]
    plain = [list(terms) == [None] for terms in parts]
    if all(plain):
        return {None: formula}
    if name in ("+", "-"):
        first, second = parts
        return {
            probe: Operation(name, (first.get(probe, 0.0), second.get(probe, 0.0)))
            for probe in first | second
        }
    if name in ("ddt", "sdt", "idt") and len(parts) == 1:
        return {x: Operation("*" if name == "ddt" else "/", (y, S)) for x, y in parts[0].items()}
    if name in ("*", "/") and plain[1]:
        return {x: Operation(name, (gain, parts[1][None])) for x, gain in parts[0].items()}
    if name == "*" and plain[0]:
        return {x: Operation(name, (gain, parts[0][None])) for x, gain in parts[1].items()}
    raise CircuitError(_NOT_LINEAR)


def as_ratio(formula: Formula) -> tuple[Polynomial, Polynomial] | None:
    """The numerator and the denominator in s, if it is a ratio of polynomials of low order."""
    one = Polynomial([1.0])
    if not isinstance(formula, Operation):
        return Polynomial([formula] if isinstance(formula, float) else [0.0, 1.0]), one
    parts = [ratio for argument in formula.arguments if (ratio := as_ratio(argument))]
    if len(parts) != 2 or len(formula.arguments) != 2:
        return None
    (a, b), (c, d), power = *parts, formula.arguments[1]
    with np.errstate(all="ignore"):
        if formula.name in ("+", "-"):
            c = c if formula.name == "+" else -c
            top, bottom = (a + c, b) if b == d else (a * d + c * b, b * d)
        elif formula.name in ("*", "/"):
            top, bottom = (a * c, b * d) if formula.name == "*" else (a * d, b * c)
        elif formula.name in ("^", "pow", "pwr") and power in range(-MAX_ORDER, MAX_ORDER + 1):
            assert isinstance(power, float)
            top, bottom = (x ** abs(int(power)) for x in ((a, b) if power > 0 else (b, a)))
        else:
            return None
    if not (bottom.coef.any() and np.isfinite([*top.coef, *bottom.coef]).all()):
        raise CircuitError("this source divides by zero, or has no finite gain")
    # A power of s that both have would leave the source undefined at DC.
    shared = min(np.flatnonzero(x.coef)[0] for x in (top, bottom)) if top.coef.any() else 0
    top, bottom = (Polynomial(x.coef[shared:]).trim() for x in (top, bottom))
    return (top, bottom) if max(top.degree(), bottom.degree()) <= MAX_ORDER else None
