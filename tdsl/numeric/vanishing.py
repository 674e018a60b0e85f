"""Where a sum with delays is zero, which is where it cancels a pole."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence

from tdsl.numeric import rational
from tdsl.numeric.rational import Root, Series
from tdsl.numeric.terms import Term

HIGHEST_MULTIPLICITY = 8
"""Of a zero of a sum with delays."""

_THROUGH_DELAY = 1e-13
_NEAR_A_BRANCH_POINT = 0.2718


def is_stable(root: Root, sampled: bool) -> bool:
    margin = 1 - abs(root.value) if sampled else -root.value.real
    return margin > rational.ROUNDING * root.reach


def by_integrals(terms: Iterable[Term]) -> list[list[Term]]:
    groups: list[list[Term]] = []
    for term in terms:
        for group in groups:
            if group[0].has_integrals_of(term):
                group.append(term)
                break
        else:
            groups.append([term])
    return groups


def convolved(left: Sequence[complex], right: Sequence[complex]) -> list[complex]:
    return [sum(left[j] * right[k - j] for j in range(k + 1)) for k in range(len(left))]


def delay_series(delay: float, at: complex, length: int, sampled: bool) -> list[complex]:
    """The Taylor coefficients of a delay, of either sign, about a point."""
    values = [at**-delay if sampled else cmath.exp(-delay * at)]
    for k in range(1, length):
        values.append(values[-1] * (-(delay + k - 1) / at if sampled else -delay) / k)
    return values


def dominant_delay(terms: Sequence[Term], at: Root, sampled: bool) -> float:
    """The delay whose factor is largest at this point."""
    pick = max if is_stable(at, sampled) else min
    return float(pick(term.delay for term in terms))


def expansion(
    terms: Sequence[Term], at: Root, length: int, sampled: bool, advance: float = 0.0
) -> Series:
    """The Taylor series of polynomials times delays, each shortened by `advance`.

    At its own branch point a fractional integral has no series; one from near there stands in.
    """
    parts = []
    for term in terms:
        values, sizes = rational.taylor(term.rational, at, length)
        delay = float(term.delay) - advance
        if delay:
            factor = delay_series(delay, at.value, length, sampled)
            drift = 1 + abs(delay) * at.reach / (at.scale if sampled else 1)
            sizes = [size + abs(value) * drift for size, value in zip(sizes, values, strict=True)]
            sizes = [size.real for size in convolved(sizes, [*map(abs, factor)])]
            values = convolved(values, factor)
        for shift, order in term.integrals:
            base = at.value + shift or _NEAR_A_BRANCH_POINT
            factor = delay_series(float(order), base, length, sampled=True)
            sizes = [size.real for size in convolved(sizes, [*map(abs, factor)])]
            values = convolved(values, factor)
        parts.append(Series(values, sizes))
    return rational.summed(parts, length)


def vanishing_order(terms: Sequence[Term], at: Root, most: int, sampled: bool) -> int:
    """How many times, up to `most`, a sum of polynomials times delays has this root."""
    for group in by_integrals(x for x in terms if x.rational.power_at(at) < most):
        order = min(term.rational.power_at(at) for term in group)
        if len(group) > 1 and order < most and (at.value or not sampled):
            advance = dominant_delay(group, at, sampled)
            plain = [Term(term.rational, term.delay) for term in group]
            values, sizes = expansion(plain, at, most, sampled, advance)
            while order < most and abs(values[order]) < _THROUGH_DELAY * sizes[order] < math.inf:
                order += 1
        most = min(most, order)
    return most


def cancels_between_powers(sums: Sequence[Sequence[Term]], at: Root, order: int) -> bool:
    """Whether all these sums have the root more than `order` times, through their integrals."""
    if not any(term.integrals for sum_ in sums for term in sum_):
        return False
    series = (expansion(sum_, at, order + 1, sampled=False) for sum_ in sums)
    return all(abs(values[order]) <= _THROUGH_DELAY * sizes[order] for values, sizes in series)
