"""Sums of terms, each a rational function times a delay and fractional integrals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import ModelError, error
from tdsl.numeric import rational
from tdsl.numeric.rational import ROUNDING, Rational, root_at
from tdsl.numeric.system import Complexes

Real: TypeAlias = Fraction | float

_SHORT_SAMPLES = 16
_EUCLID_STEPS = 24
_RUNAWAY = 1e250
_PROBE, _PROBE_TOLERANCE = complex(0.8315, 1.3791), 1e-9


class Integral(NamedTuple):
    """(s + shift)^-order, with 0 < order < 1."""

    shift: float
    order: Real


class Term(NamedTuple):
    """In `z` there is only the rational part, and a delay is a pole at the origin."""

    rational: Rational
    delay: Real = 0
    integrals: tuple[Integral, ...] = ()

    @property
    def growth(self) -> float:
        """The power of the variable that it follows at high frequency."""
        return self.rational.degree - float(sum(order for _, order in self.integrals))

    def times(self, other: Term) -> Term:
        product, delay = self.rational.times(other.rational), _net(self.delay, other.delay)
        if self.integrals and other.integrals:
            return with_integrals(product, delay, self.integrals + other.integrals)
        return Term(product, delay, self.integrals or other.integrals)

    def at(self, points: Complexes) -> Complexes:
        values: Complexes = self.rational.at(points) * np.exp(-float(self.delay) * points)
        for shift, order in self.integrals:
            values = values * (points + shift) ** -float(order)
        return values

    def raised(self, power: int) -> Term:
        integrals = [Integral(shift, order * power) for shift, order in self.integrals]
        return with_integrals(self.rational.raised(power), self.delay * power, integrals)

    def has_integrals_of(self, other: Term) -> bool:
        return len(self.integrals) == len(other.integrals) and all(
            close(mine.shift, its.shift) and abs(float(mine.order - its.order)) <= ROUNDING
            for mine, its in zip(self.integrals, other.integrals, strict=True)
        )

    def is_like(self, other: Term) -> bool:
        return close(self.delay, other.delay) and self.has_integrals_of(other)


Terms: TypeAlias = tuple[Term, ...]
"""A sum, with its principal term first: the fastest of those with the least delay."""

ONE, MINUS_ONE = Term(rational.ONE), Term(Rational(-1.0))


def close(first: Real, second: Real) -> bool:
    return math.isclose(first, second, rel_tol=ROUNDING)


def _net(first: Real, second: Real) -> Real:
    if not first or not second:
        return first or second
    return 0 if close(first, -second) else first + second


def with_integrals(factor: Rational, delay: Real, integrals: Iterable[Integral]) -> Term:
    """The term for integrals of any real order: their whole parts join the rational factor."""
    merged: list[Integral] = []
    for shift, order in sorted(integrals):
        if merged and close(merged[-1].shift, shift):
            order += merged.pop().order
        merged.append(Integral(shift, order))
    kept = []
    for shift, order in merged:
        whole = math.floor(order + ROUNDING)
        if whole:
            factor = factor.times(Rational(shift or 1.0, (root_at(-shift),)).raised(-whole))
        if order - whole > ROUNDING:
            kept.append(Integral(shift, order - whole))
    return Term(factor, delay, tuple(kept))


def collected(terms: Iterable[Term], sampled: bool) -> Terms:
    """The sum with like terms added, and those that cancel left out."""
    present = [term for term in terms if term.rational.gain]
    groups = _near_in_samples(present) if sampled else _alike(present)
    sums = [
        Term(rational.total([term.rational for term in group], float(sampled)), *group[0][1:])
        for group in groups
    ]
    sums = [term for term in sums if term.rational.gain]
    if len(sums) > 1:
        sums.sort(key=lambda term: (term.delay, -term.growth, term.integrals))
    return tuple(sums)


def _alike(terms: Sequence[Term]) -> list[list[Term]]:
    groups: list[list[Term]] = []
    same_delay: list[list[Term]] = []
    for term in sorted(terms, key=lambda term: term.delay):
        if same_delay and not close(same_delay[0][0].delay, term.delay):
            same_delay = []
        for group in same_delay:
            if group[0].has_integrals_of(term):
                group.append(term)
                break
        else:
            delay = same_delay[0][0].delay if same_delay else term.delay
            same_delay.append([Term(term.rational, delay, term.integrals)])
            groups.append(same_delay[-1])
    return groups


def _near_in_samples(terms: Sequence[Term]) -> list[list[Term]]:
    """Terms a few samples apart make one rational function; long delays and filters stay apart."""
    by_lag: dict[int, list[Term]] = {}
    for term in terms:
        by_lag.setdefault(-term.rational.degree, []).append(term)
    runs: list[list[int]] = []
    for lag in sorted(by_lag):
        if not runs or lag - runs[-1][-1] > _SHORT_SAMPLES:
            runs.append([])
        runs[-1].append(lag)
    groups = []
    for run in runs:
        if run[-1] - run[0] <= _SHORT_SAMPLES:
            groups.append([term for lag in run for term in by_lag[lag]])
        else:
            groups += [by_lag[lag] for lag in run]
    return groups


def scaled(terms: Iterable[Term], factor: Term) -> Terms:
    return tuple(term.times(factor) for term in terms)


def too_many(limit: str) -> ModelError:
    message = f"multiplied out, this passes the limit of {limit} in one block"
    return error(message, hint="write its factors as blocks in series")


def product(left: Terms, right: Terms, sampled: bool) -> Terms:
    if len(left) * len(right) > limits.BLOCK_TERMS:
        raise too_many(f"{limits.BLOCK_TERMS} terms")
    return collected((a.times(b) for a in left for b in right), sampled)


def monic(terms: Terms) -> Terms:
    """The sum divided by its principal term."""
    return (ONE, *scaled(terms[1:], terms[0].raised(-1)))


def equal(left: Terms, right: Terms) -> bool:
    return left is right or (
        len(left) == len(right)
        and all(
            a.is_like(b) and a.rational.equals(b.rational) for a, b in zip(left, right, strict=True)
        )
    )


def _reduced(terms: Terms, divisor: Terms) -> Terms:
    """`terms` less the multiple of a monic divisor that removes its principal term."""
    return collected(terms[1:] + scaled(divisor[1:], terms[0].times(MINUS_ONE)), sampled=False)


def quotient(terms: Terms, divisor: Terms) -> Terms | None:
    """The quotient by a monic sum in `s`, if that leaves no remainder."""
    found: list[Term] = []
    longest = terms[-1].delay - divisor[-1].delay + ROUNDING * terms[-1].delay
    while terms and terms[0].delay <= longest and len(found) < _EUCLID_STEPS:
        found.append(terms[0])
        terms = _reduced(terms, divisor)
    return None if terms else collected(found, sampled=False)


def may_share_a_factor(left: Terms, right: Terms) -> bool:
    """Euclid's algorithm on the values at one point, which costs little and usually says no."""
    if any(term.integrals for term in left + right):
        return True
    longest = float(max(left[-1].delay, right[-1].delay))
    first, second = (
        [(float(term.delay) / longest, term.rational.at(_PROBE / longest)) for term in sum_]
        for sum_ in (left, right)
    )
    for _ in range(2 * _EUCLID_STEPS):
        if first[-1][0] - first[0][0] < second[-1][0] - second[0][0] - _PROBE_TOLERANCE:
            first, second = second, first
        if len(second) == 1 or not second[0][1]:
            return False
        lag, ratio = first[0][0] - second[0][0], first[0][1] / second[0][1]
        parts = first[1:] + [(delay + lag, -ratio * value) for delay, value in second[1:]]
        # Where the delays are unrelated the remainders run away, and lost ones must not cancel.
        if not all(1 / _RUNAWAY < abs(x.real) + abs(x.imag) < _RUNAWAY for _, x in parts):
            return False
        first = []
        for delay, value in sorted(parts, key=lambda part: part[0]):
            if not first or delay - first[-1][0] > _PROBE_TOLERANCE:
                first.append((delay, value))
            elif abs(total := first.pop()[1] + value) > _PROBE_TOLERANCE * abs(value):
                first.append((delay, total))
        if not first:
            return True
    return False


def common_factor(left: Terms, right: Terms) -> Terms | None:
    """A sum with delays that divides two monic sums in `s`, by Euclid's algorithm in the delay."""
    if any(term.integrals for term in left + right):
        return None
    highest = 2 * max(len(term.rational.roots) for term in left + right) + 4
    for _ in range(_EUCLID_STEPS):
        if left[-1].delay < right[-1].delay:
            left, right = right, left
        if len(right) == 1 or any(len(term.rational.roots) > highest for term in right):
            return None
        rest = _reduced(left, right)
        if not rest:
            return right
        left = monic(rest)
    return None
