"""Truncated series in real powers of a small quantity, for limits at singular points."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from tdsl.language.diagnostics import CannotTell

TERMS = 10
_CANCELLED = 1e-13
_SAME_POWER = 1e-10
_TOO_FEW_TERMS = "too many terms cancel here to find the limit"

Term: TypeAlias = tuple[float, complex, float]
"""A power, its coefficient, and the size of all that went into that: its rounding error's scale."""


@dataclass(frozen=True)
class Series:
    """The sum of coefficient t^power over `terms`, in rising powers, plus O(t^`error`)."""

    terms: tuple[Term, ...] = ()
    error: float = math.inf

    @staticmethod
    def of(terms: Iterable[Term], error: float = math.inf) -> Series:
        """Gather like powers. Coefficients that cancel to rounding error are taken as zero."""
        sums: dict[int, Term] = {}
        for term in terms:
            if term[0] < error - _SAME_POWER:
                old = sums.get(key := round(term[0] * 1e9))
                sums[key] = term if old is None else (old[0], old[1] + term[1], old[2] + term[2])
        kept = [x for _, x in sorted(sums.items()) if not abs(x[1]) <= _CANCELLED * x[2] < math.inf]
        return Series(tuple(kept[:TERMS]), kept[TERMS][0] if len(kept) > TERMS else error)

    @staticmethod
    def constant(value: complex, power: float = 0.0) -> Series:
        """value t^power"""
        return Series(((power, value, abs(value)),) if value else ())

    @property
    def order(self) -> float:
        """The leading power; a lower bound on it if no term is known."""
        power = self.terms[0][0] if self.terms else self.error
        return 0.0 if abs(power) < _SAME_POWER else power

    @property
    def leading(self) -> complex:
        if not self.terms or not cmath.isfinite(self.terms[0][1]):
            raise CannotTell(_TOO_FEW_TERMS)
        return self.terms[0][1]

    def limit(self) -> complex:
        """The value as t falls to 0; infinite with the sign of the leading term."""
        if self.order > 0:
            return 0.0
        return self.leading if self.order == 0 else math.copysign(math.inf, self.leading.real)

    def near(self, offset: complex) -> complex | None:
        """The value at t = `offset`, if the known terms have converged there."""
        if not offset:
            return self.limit()
        try:
            parts = [coefficient * offset**power for power, coefficient, _ in self.terms]
        except OverflowError:
            return None
        total = sum(parts, 0j)
        if self.error == math.inf or (len(parts) > 1 and abs(parts[-1]) <= 1e-11 * abs(total)):
            return total
        return None

    def coefficient(self, power: float) -> complex:
        if power >= self.error - _SAME_POWER:
            raise CannotTell(_TOO_FEW_TERMS)
        return next((a for p, a, _ in self.terms if abs(p - power) < _SAME_POWER), 0.0)

    def __add__(self, other: Series) -> Series:
        return Series.of(self.terms + other.terms, min(self.error, other.error))

    def __mul__(self, other: Series) -> Series:
        error = min(self.error + other.order, other.error + self.order)
        limit = error - _SAME_POWER
        products = [
            (p + q, a * b, abs(a) * b_size + abs(b) * (a_size - abs(a)))
            for p, a, a_size in self.terms
            for q, b, b_size in other.terms
            if p + q < limit
        ]
        return Series.of(products, error)

    def scaled(self, factor: complex, shift: float = 0.0) -> Series:
        """This times factor t^shift."""
        if not factor:
            return Series()
        terms = ((p + shift, a * factor, size * abs(factor)) for p, a, size in self.terms)
        return Series(tuple(terms), self.error + shift)

    def __pow__(self, exponent: float) -> Series:
        if not self.terms and exponent > 0:
            return Series((), self.error * exponent)
        leading = complex(self.leading)
        rest = Series(self.terms[1:], self.error).scaled(1 / leading, -self.order)
        binomials: list[complex] = [1.0]
        for k in range(TERMS - 1):
            binomials.append(binomials[-1] * (exponent - k) / (k + 1))
        scale = leading**exponent
        first = (self.order * exponent, scale, abs(scale) * self.terms[0][2] / abs(leading))
        return rest._inside(binomials) * Series((first,))

    def exp(self) -> Series:
        if self.order < 0:
            raise CannotTell("the exponent is unbounded here, so that there is no series")
        level = self.limit()
        rest = Series(self.terms[1:], self.error) if self.order == 0 else self
        return rest._inside([1 / math.factorial(k) for k in range(TERMS)]).scaled(cmath.exp(level))

    def _inside(self, coefficients: Sequence[complex]) -> Series:
        """The power series with these coefficients, of this series, which must vanish at 0."""
        error = len(coefficients) * self.order
        power = Series.constant(1.0)
        terms = list(power.scaled(coefficients[0]).terms)
        for coefficient in coefficients[1:]:
            power = power * self
            error = min(error, power.error)
            if power.order >= error:
                break
            power = Series(power.terms, error)
            terms += power.scaled(coefficient).terms
        return Series.of(terms, error)
