"""Expressions as polynomials in one variable, whose coefficients hold the other symbols."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import ratio
from tdsl.symbolic.factoring import irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.rewriting import holds


class Split(NamedTuple):
    """Coefficients, lowest power first, with `bottom` monic; and the factor that is a delay."""

    top: list[Ratio]
    bottom: list[Ratio]
    delay: Scalar


class Univariate:
    def __init__(self, values: Sequence[Scalar], variable: Expr) -> None:
        self.field = Field([*values, variable])
        self.variable, self.index = variable, self.field.index(variable)

    def split(self, value: Scalar) -> Split | None:
        """None unless the value is one polynomial over another, times at most one delay."""
        element = self.field.element(value)
        top, bottom = self._without_delay(element.top), self._without_delay(element.bottom)
        if top is None or bottom is None:
            return None
        above, below = self._coefficients(top[0]), self._coefficients(bottom[0])
        delay = ex.divide(self.field.expanded(top[1], True), self.field.expanded(bottom[1], True))
        return Split([x / below[-1] for x in above], [x / below[-1] for x in below], delay)

    def _without_delay(self, polynomial: Polynomial) -> tuple[Polynomial, Polynomial] | None:
        delay = [0] * len(self.field.generators)
        for k, generator in enumerate(self.field.generators):
            if k != self.index and holds(generator.value, self.variable):
                powers = {int(monomial[k]) for monomial in polynomial.monoms()} or {0}
                if len(powers) > 1 or (max(powers) and not generator.is_delay):
                    return None
                delay[k] = max(powers)
        monomial = self.field.monomial(tuple(delay))
        return polynomial / monomial, monomial

    def _coefficients(self, polynomial: Polynomial) -> list[Ratio]:
        parts = {0: polynomial} if self.index is None else ratio.by_power(polynomial, self.index)
        length = 0 if polynomial.is_zero() else max(parts) + 1
        return [Ratio.of(parts.get(k, polynomial * 0)) for k in range(length)]

    def scalars(self, coefficients: Sequence[Ratio]) -> list[Scalar]:
        return [self.field.scalar(self.field.normal(x)) for x in coefficients]

    def roots(self, coefficients: Sequence[Ratio]) -> list[Scalar]:
        """Of a polynomial whose irreducible factors are linear or quadratic."""
        whole = self.field.constant(0)
        for coefficient in reversed(coefficients):
            whole = whole * self.field.element(self.variable) + coefficient
        found: list[Scalar] = []
        for factor in irreducible_factors(whole.top) if coefficients[1:] else ():
            found += self._roots_of_factor(self._coefficients(factor.polynomial)) * factor.power
        return found

    def _roots_of_factor(self, coefficients: list[Ratio]) -> list[Scalar]:
        monic = [x / coefficients[-1] for x in coefficients]
        if len(monic) < 3:
            return self.scalars([-x for x in monic[:-1]])
        if len(monic) > 3:
            raise CannotTell(f"a factor of degree {len(monic) - 1} has no formula for its roots")
        centre = monic[1].scaled(Fraction(-1, 2))
        gap = centre * centre - monic[0]
        # A gap that cannot be positive, such as -w^2, is written as an imaginary part.
        signs = {(c > 0, any(n % 2 for n in m)) for m, c in ratio.terms(gap.top * gap.bottom)}
        is_negative = signs == {(False, False)}
        middle, square = self.scalars([centre, -gap if is_negative else gap])
        root = ex.multiply(ex.J if is_negative else ex.ONE, ex.power(square, Fraction(1, 2)))
        return [ex.add(middle, root), ex.subtract(middle, root)]
