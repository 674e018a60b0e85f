"""Polynomials as lists of numbers, lowest power first: exact with fractions, else to rounding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest
from typing import Any, TypeAlias

from tdsl.numeric import rational
from tdsl.numeric.rational import ROUNDING, Rational, Root

Polynomial: TypeAlias = list[Any]
"""Its last coefficient is not zero; so 0 is the empty list."""

_NOISE = 1e-14
_LONGEST_EUCLID = 24
_MOST_PLAIN_PRODUCTS = 2_000


def is_exact(polynomial: Polynomial) -> bool:
    return all(isinstance(x, Fraction) for x in polynomial)


def trimmed(polynomial: Polynomial) -> Polynomial:
    end = len(polynomial)
    while end and not polynomial[end - 1]:
        end -= 1
    return polynomial[:end]


def _sum(terms: Sequence[Any]) -> Any:
    """Zero if only rounding error is left."""
    total = sum(terms[1:], terms[0]) if terms else Fraction(0)
    if (
        isinstance(total, float | complex)
        and abs(total) <= _NOISE * max(map(abs, terms)) < math.inf
    ):
        return 0.0
    return total


def added(left: Polynomial, right: Polynomial) -> Polynomial:
    return trimmed([_sum(pair) for pair in zip_longest(left, right, fillvalue=Fraction(0))])


def multiplied(left: Polynomial, right: Polynomial) -> Polynomial:
    present = [(j, b) for j, b in enumerate(right) if b]
    if sum(map(bool, left)) * len(present) > _MOST_PLAIN_PRODUCTS and is_exact(left + right):
        return _from_flint(_to_flint(left) * _to_flint(right))
    terms: list[list[Any]] = [[] for _ in range(len(left) + len(right) - 1)]
    for i, a in enumerate(left):
        for j, b in present if a else ():
            terms[i + j].append(a * b)
    return trimmed([*map(_sum, terms)])


def divided(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Quotient and remainder. The coefficients may be those of any field."""
    terms = [[x] for x in top]
    quotient = []
    present = [(j, b) for j, b in enumerate(bottom[:-1]) if b]
    for k in range(len(top) - len(bottom), -1, -1):
        quotient.append(_sum(terms.pop()) / bottom[-1])
        for j, b in present:
            terms[k + j].append(-(quotient[-1] * b))
    return quotient[::-1], trimmed([*map(_sum, terms)])


def without_common_factor(
    top: Polynomial, bottom: Polynomial, centre: float
) -> tuple[Polynomial, Polynomial]:
    if len(top) < 2 or len(bottom) < 2:
        return top, bottom
    if is_exact(top) and is_exact(bottom):
        common = _exact_divisor(top, bottom)
        return (
            (divided(top, common)[0], divided(bottom, common)[0]) if common[1:] else (top, bottom)
        )
    shorter, longer = sorted((bottom, top), key=len)
    for root in factored(shorter, centre).roots:
        count = min(root.power, _order_at(longer, root))
        if count:
            for place in (root.value, root.value.conjugate())[: root.width] * count:
                top, bottom = _deflated(top, place), _deflated(bottom, place)
            top, bottom = [x.real for x in top], [x.real for x in bottom]
    return top, bottom


def _exact_divisor(left: Polynomial, right: Polynomial) -> Polynomial:
    if min(len(left), len(right)) > _LONGEST_EUCLID:
        return _from_flint(_to_flint(left).gcd(_to_flint(right)))
    while right:
        left, right = right, divided(left, [x / right[-1] for x in right])[1]
    return left


def _order_at(polynomial: Polynomial, root: Root) -> int:
    """How many of the root's `power` Taylor coefficients vanish, given how well it is known."""
    values, sizes = [complex(x) for x in polynomial], [abs(float(x)) for x in polynomial]
    place = root.value
    if abs(place) > 1:
        values, sizes, place = values[::-1], sizes[::-1], 1 / place
    series = []
    for _ in range(min(root.power + 1, len(values))):
        for k in range(len(values) - 2, -1, -1):
            values[k] += place * values[k + 1]
            sizes[k] += abs(place) * sizes[k + 1]
        series.append((abs(values.pop(0)), sizes.pop(0)))
    doubt = root.reach * abs(place) / root.scale
    for k in range(len(series) - 1):
        if series[k][0] > _NOISE * (series[k][1] + (k + 1) * series[k + 1][0] * doubt):
            return k
    return len(series) - 1


def _deflated(polynomial: Polynomial, root: complex) -> Polynomial:
    """Over (x - root), each coefficient from its safer end (Peters and Wilkinson 1971)."""
    downward, value, size = [], 0j, 0.0
    for x in polynomial[:0:-1]:
        value, size = value * root + x, size * abs(root) + abs(x)
        downward.append((size, value))
    found, value, size = [], 0j, 0.0
    for x, other in zip(polynomial, downward[::-1], strict=False):
        if root:
            value, size = (value - x) / root, (size + abs(x)) / abs(root)
        bound, best = (size, value) if root and size < other[0] else other
        found.append(best if abs(best) > _NOISE * bound else 0j)
    return found


def factored(polynomial: Polynomial, centre: float) -> Rational:
    return rational.polynomial(map(float, polynomial), centre)


def expanded(gain: float, roots: Sequence[Root]) -> Polynomial:
    found: Polynomial = [gain]
    for root in roots:
        x, scale = root.value / root.scale, root.scale
        factor = [abs(x) ** 2, -2 * x.real / scale, scale**-2] if x.imag else [-x.real, 1 / scale]
        for _ in range(root.power):
            found = multiplied(found, factor)
    return found


def listed(roots: Sequence[Root]) -> list[Any]:
    """Each root as often as it counts, a real one as a float."""
    found: list[Any] = []
    for root in roots:
        value = root.value
        if abs(value.real) <= ROUNDING * abs(value) / 10:
            value = complex(0, value.imag)
        found += ([value, value.conjugate()] if value.imag else [value.real]) * root.power
    return found


def exact_roots(polynomial: Polynomial) -> list[Any]:
    """Of a polynomial with fractions; a rational root comes as a fraction."""
    if len(polynomial) < 3:
        return [-polynomial[0] / polynomial[1]] if polynomial[1:] else []
    if len(polynomial) == 3:
        product, middle = polynomial[0] / polynomial[2], -polynomial[1] / polynomial[2] / 2
        gap = middle * middle - product
        root = Fraction(math.isqrt(abs(gap.numerator)), math.isqrt(gap.denominator))
        if root * root == gap:
            return [middle + root, middle - root]
        if gap < 0:
            return [complex(middle, math.sqrt(-gap)), complex(middle, -math.sqrt(-gap))]
        larger = middle + math.copysign(math.sqrt(gap), middle)
        return [larger, product / larger]
    found = []
    for factor, power in _to_flint(polynomial).factor()[1]:
        if factor.degree() < 3:
            found += exact_roots(_from_flint(factor)) * power
        else:
            values = [complex(ball) for ball, _ in factor.complex_roots()]
            found += listed([Root(x, power, 0.0) for x in values if x.imag >= 0])
    return found


def _to_flint(polynomial: Polynomial) -> Any:
    import flint

    return flint.fmpq_poly([flint.fmpq(x.numerator, x.denominator) for x in polynomial])


def _from_flint(polynomial: Any) -> Polynomial:
    return [Fraction(int(x.p), int(x.q)) for x in polynomial.coeffs()]
