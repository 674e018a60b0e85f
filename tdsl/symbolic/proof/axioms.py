"""True statements about the atoms of a ring.

Roots, abs, sign, min and max are described completely. The transcendental functions are only
bounded, so a solution of the formulas need not be a real one; `sharpened` then cuts it off
(incremental linearisation: Cimatti, Griggio, Irfan, Roveri and Sebastiani 2018).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import acb, arb

from tdsl.diagram import expression as ex
from tdsl.symbolic.proof import intervals
from tdsl.symbolic.proof.formulas import Formula, all_of, any_of, implies
from tdsl.symbolic.proof.quantity import Quantity
from tdsl.symbolic.proof.reals import Angle, Atom, Reals
from tdsl.symbolic.ratio import to_flint

_PAIRED = 8
_LARGEST_EXPONENT = 200


@dataclass(frozen=True)
class Exponential:
    """`value` is exp(argument) wherever `guard` holds."""

    argument: Quantity
    value: Quantity
    guard: Formula


def definitions(reals: Reals) -> list[Formula]:
    """The simplest facts of each atom, inner atoms first."""
    found = []
    for atom in reals.atoms:  # a power adds atoms to this list
        found.append(implies(_defined(*atom.arguments), *_defining(reals, atom)))
        found.append(_enclosed(atom))
        if atom.function == "exp":
            found.append(atom.value.compare(">"))
    for each in _exponentials(reals):
        found.append(implies(each.guard, *_ordered_alike(each.argument, each.value - 1)))
    return found


def is_algebraic(atom: Atom) -> bool:
    """Whether `definitions` leaves the atom no freedom."""
    if atom.function == "symbol":
        return atom.meaning is not ex.PI
    return atom.function in ("root", "abs", "sign", "min", "max")


def bounds(reals: Reals, order: int) -> list[Formula]:
    """Taylor bounds up to this odd order, and monotony."""
    found = []
    exponentials = _exponentials(reals)
    for each in exponentials:
        if each.argument.as_number() is None:
            x, value = each.argument, each.value
            guard = all_of(each.guard, x.compare("!="))
            found.append(implies(guard, *_taylor(x, value, order), *_taylor(-x, value**-1, order)))
    for a, b in itertools.combinations(exponentials[:_PAIRED], 2):
        found.append(implies(all_of(a.guard, b.guard), *_compared(a, b)))
    for x, angle in list(reals.angles.items()):
        found.append(implies(_defined(x), *_trigonometric(reals, x, angle, order)))
    arcs = [atom for atom in reals.atoms if atom.function == "atan"]
    for one, other in itertools.combinations(arcs[:_PAIRED], 2):
        alike = _ordered_alike(one.arguments[0] - other.arguments[0], one.value - other.value)
        found.append(implies(_defined(*one.arguments, *other.arguments), *alike))
    return found


def sharpened(reals: Reals, values: Mapping[int, Fraction]) -> list[Formula]:
    """Tangents that hold everywhere, and are tight near these values of the variables."""
    found = []
    for each in _exponentials(reals):
        if (near := _near(each.argument, values)) is not None:
            step = each.argument - near
            above = (step + 1) * intervals.ends(arb(to_flint(near)).exp())[0]
            below = (-step + 1) * intervals.ends(arb(to_flint(-near)).exp())[0]
            tangents = each.value.compare(">=", above), (each.value * below).compare("<=", 1)
            found.append(implies(each.guard, *tangents))
    for x, angle in reals.angles.items():
        if (near := _near(x, values)) is not None:
            sin, cos = (intervals.ends(y, 32)[0] for y in arb(to_flint(near)).sin_cos())
            step = x - near
            # The second term covers both the curvature and the rounding of sin and cos.
            slack = step**2 * Fraction(51, 100) + Fraction(1, 10**8)
            for error in (angle.sin - step * cos - sin, angle.cos + step * sin - cos):
                within = error.compare("<=", slack), error.compare(">=", -slack)
                found.append(implies(_defined(x), *within))
    return found


def _near(x: Quantity, values: Mapping[int, Fraction]) -> Fraction | None:
    if x.as_number() is not None or not x.variables <= values.keys():
        return None
    point = {index: to_flint(values[index]) for index in x.variables}
    bottom = x.bottom.subs(point)
    value = None if bottom.is_zero() else Quantity.of(x.top.subs(point), bottom).as_number()
    if value is None or abs(value) > _LARGEST_EXPONENT:
        return None
    return value.limit_denominator(1000)


def _defined(*ratios: Quantity) -> Formula:
    return all_of(*(ratio.is_defined() for ratio in ratios))


def _exponentials(reals: Reals) -> list[Exponential]:
    found = [Exponential(x, value, _defined(x)) for x, value in reals.exponentials.items()]
    for atom in reals.atoms:
        if atom.function == "log":
            (x,) = atom.arguments
            if x:
                found.append(Exponential(atom.value, x, x.compare(">")))
    return found


def _defining(reals: Reals, atom: Atom) -> Iterator[Formula]:
    value = atom.value
    match atom.function, atom.arguments:
        case "root", (x, exponent):
            degree = (exponent**-1).as_number() or 1
            root = value.compare(">="), (value ** int(degree)).compare("==", x)
            yield implies(x.compare(">="), *root)
        case "power", (x, exponent):
            positive = value.compare("==", reals.exp(exponent * reals.log(x)))
            yield implies(x.compare(">"), value.compare(">"), positive)
            yield implies(all_of(x.compare("=="), exponent.compare(">")), value.compare("=="))
        case "abs", (x,):
            yield value.compare(">=")
            yield any_of(value.compare("==", x), value.compare("==", -x))
        case "sign", (x,):
            for operator, sign in (("<", -1), ("==", 0), (">", 1)):
                yield implies(x.compare(operator), value.compare("==", sign))
        case "min" | "max", (x, y):
            side = "<=" if atom.function == "min" else ">="
            yield all_of(value.compare(side, x), value.compare(side, y))
            yield any_of(value.compare("==", x), value.compare("==", y))
        case "floor", (x,):
            yield all_of(value.compare("<=", x), value.compare(">", x - 1))
        case "atan", (x,):
            yield (value**2 * 4).compare("<", reals.of(ex.PI) ** 2)
            yield from _ordered_alike(x, value)
            yield from _ordered_alike(x, x - value)
        case "sin", (x,):
            yield (reals.angles[x].cos ** 2 + value**2).compare("==", 1)


def _enclosed(atom: Atom) -> Formula:
    """Rational bounds on a constant such as pi or exp(-1)."""
    ball = acb(intervals.Valuation({}).of(atom.meaning))
    if not intervals.sign(ball) or not abs(abs(ball).log()) < _LARGEST_EXPONENT:
        return True
    low, high = intervals.ends(ball.real, 80)
    return all_of(atom.value.compare(">=", low), atom.value.compare("<=", high))


def _ordered_alike(x: Quantity, y: Quantity) -> Iterator[Formula]:
    for operator in ("<", "==", ">"):
        yield implies(x.compare(operator), y.compare(operator))


def _taylor(x: Quantity, value: Quantity, order: int) -> Iterator[Formula]:
    """For x != 0, exp(x) less its series up to x^n has the sign of x^(n + 1)."""
    rest = value - 1
    for n in range(1, order + 1):
        rest -= x**n / math.factorial(n)
        yield (rest if n % 2 else rest * x).compare(">")
    if order > 1:
        # The same for the Pade approximant of order 1.
        yield ((x + 2 - value * (-x + 2)) * x).compare(">")


def _compared(a: Exponential, b: Exponential) -> Iterator[Formula]:
    yield from _ordered_alike(a.argument - b.argument, a.value - b.value)
    ratio = (a.argument / b.argument).as_number()
    if ratio is not None and abs(ratio.numerator) + ratio.denominator <= _PAIRED:
        yield (a.value**ratio.denominator).compare("==", b.value**ratio.numerator)


def _trigonometric(reals: Reals, x: Quantity, angle: Angle, order: int) -> Iterator[Formula]:
    pi = reals.of(ex.PI)
    yield implies(x.compare("=="), angle.cos.compare("==", 1))
    yield implies((x**2 * 4).compare("<", pi**2), angle.cos.compare(">"))
    yield implies((x**2).compare("<", pi**2), *_ordered_alike(x, angle.sin))
    # The partial sums of both series lie above and below in turn.
    rests = [angle.cos - 1, angle.sin]
    for n in range(1, order + 2):
        sign = -1 if n // 2 % 2 else 1
        rests[n % 2] -= x**n * sign / math.factorial(n)
        yield implies(x.compare("!="), (rests[n % 2] * x ** (n % 2) * sign).compare("<"))
