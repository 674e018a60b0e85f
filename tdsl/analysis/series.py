"""Truncated series in real powers of a small quantity, for limits at singular points."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tdsl.language.diagnostics import CannotTell

TERMS = 10
_CANCELLED = 1e-12
_SAME_POWER = 1e-10


@dataclass(frozen=True)
class Series:
    """The sum of coefficient t^power over `terms`, in rising powers, plus O(t^`error`)."""

    terms: tuple[tuple[float, complex], ...] = ()
    error: float = math.inf

    @staticmethod
    def of(terms: Iterable[tuple[float, complex]], error: float = math.inf) -> Series:
        """Gather like powers. Coefficients that cancel to rounding error are taken as zero."""
        sums: dict[int, list[complex]] = {}
        for power, coefficient in terms:
            if power < error - _SAME_POWER:
                sums.setdefault(round(power * 1e9), [power]).append(coefficient)
        kept = []
        for _, (place, *parts) in sorted(sums.items()):
            total = sum(parts)
            if abs(total) > _CANCELLED * max(map(abs, parts)) or not cmath.isfinite(total):
                kept.append((place.real, total))
        return Series(tuple(kept[:TERMS]), kept[TERMS][0] if len(kept) > TERMS else error)

    @staticmethod
    def constant(value: complex) -> Series:
        return Series(((0.0, value),) if value else ())

    @staticmethod
    def taylor(coefficients: Sequence[complex]) -> Series:
        return Series.of(enumerate(coefficients), len(coefficients))

    @property
    def order(self) -> float:
        """The leading power; a lower bound on it if no term is known."""
        power = self.terms[0][0] if self.terms else self.error
        return 0.0 if abs(power) < _SAME_POWER else power

    @property
    def leading(self) -> complex:
        if not self.terms:
            raise CannotTell("too many terms cancel here to find the limit")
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
            parts = [coefficient * offset**power for power, coefficient in self.terms]
        except OverflowError:
            return None
        total = sum(parts, 0j)
        if self.error == math.inf or (len(parts) > 1 and abs(parts[-1]) <= 1e-11 * abs(total)):
            return total
        return None

    def coefficient(self, power: float) -> complex:
        if power >= self.error - _SAME_POWER:
            raise CannotTell("too many terms cancel here to find the limit")
        return next((a for p, a in self.terms if abs(p - power) < _SAME_POWER), 0.0)

    def __add__(self, other: Series) -> Series:
        return Series.of(self.terms + other.terms, min(self.error, other.error))

    def __mul__(self, other: Series) -> Series:
        error = min(self.error + other.order, other.error + self.order)
        limit = error - _SAME_POWER
        products = [(p + q, a * b) for p, a in self.terms for q, b in other.terms if p + q < limit]
        return Series.of(products, error)

    def scaled(self, factor: complex, shift: float = 0.0) -> Series:
        """This times factor t^shift."""
        if not factor:
            return Series()
        return Series(tuple((p + shift, a * factor) for p, a in self.terms), self.error + shift)

    def __pow__(self, exponent: float) -> Series:
        if not self.terms and exponent > 0:
            return Series((), self.error * exponent)
        leading = complex(self.leading)
        rest = Series(self.terms[1:], self.error).scaled(1 / leading, -self.order)
        binomials: list[complex] = [1.0]
        for k in range(TERMS - 1):
            binomials.append(binomials[-1] * (exponent - k) / (k + 1))
        return rest._inside(binomials).scaled(leading**exponent, self.order * exponent)

    def exp(self) -> Series:
        if self.order < 0:
            raise CannotTell("the exponent is unbounded here, so that there is no series")
        level = self.limit()
        rest = Series(self.terms[1:], self.error) if self.order == 0 else self
        return rest._inside([1 / math.factorial(k) for k in range(TERMS)]).scaled(cmath.exp(level))

    def _inside(self, coefficients: Sequence[complex]) -> Series:
        """The power series with these coefficients, of this series, which must vanish at 0."""
        error = len(coefficients) * self.order
        terms, power = [(0.0, coefficients[0])], Series(((0.0, 1.0),))
        for coefficient in coefficients[1:]:
            power = power * self
            error = min(error, power.error)
            if power.order >= error:
                break
            power = Series(power.terms, error)
            terms += [(p, a * coefficient) for p, a in power.terms]
        return Series.of(terms, error)
