"""The canonical form: expressions as rational functions of a few generators.

The generators are the symbols, delays, constants such as `exp(-L/tau)`, powers such as `s^mu` and
`z^d`, roots, and calls of other functions. Every identity used holds for all real values of the
parameters at which the expression is defined, so what vanishes here is zero. The converse can fail:
`log(a*b) - log(a) - log(b)` does not vanish.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import flint

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import generators, ratio
from tdsl.symbolic.generators import IMAGINARY, Basis, Direction, Generator
from tdsl.symbolic.ratio import Monomial, Polynomial, Ratio
from tdsl.symbolic.rewriting import as_decimal, as_formula, in_exponentials, is_rounded, numbers_in


class _Tie(NamedTuple):
    """A generator to the power `order` equals `base^power`."""

    order: int
    base: Scalar
    power: int = 1


class Field:
    """The rational functions of the generators that `values` need.

    `element` takes those values, their parts, and sums, products and quotients of them. It raises
    ZeroDivisionError for a divisor that is identically zero. A floating-point number is read as a
    decimal of 15 digits, and makes the field `rounded`: numbers then leave it as floats.
    """

    def __init__(self, values: Iterable[Scalar]) -> None:
        formulas = [as_formula(value) for value in values]
        self.numbers = list(numbers_in(*formulas))
        self.rounded = not all(isinstance(number, Fraction) for number in self.numbers)
        if any(isinstance(number, complex) for number in self.numbers):
            formulas.append(ex.J)
        self.nodes = list(ex.postorder(*formulas))
        leaves = [node for node in self.nodes if not generators.is_rational_operation(node)]
        operands = [operand for node in leaves for operand in node.operands]
        self._basis = Basis(leaves, Field(operands) if operands else None)
        self.generators: Sequence[Generator] = self._basis.generators
        self._context = flint.fmpq_mpoly_ctx.get(("x", max(1, len(self.generators))), "lex")
        self._elements: dict[Expr, Ratio] = {}
        self._ties = {
            index: tie for index, g in enumerate(self.generators) if (tie := self._tie(g))
        }
        self._directions: dict[Direction, list[int]] = {}
        for index, generator in enumerate(self.generators):
            self._directions.setdefault((generator.base, generator.term), []).append(index)

    def _tie(self, generator: Generator) -> _Tie | None:
        """A root of a symbol needs no tie: the symbol is a power of the root."""
        base, unit = generator.base, generator.unit
        if generator == IMAGINARY:
            return _Tie(2, ex.MINUS_ONE)
        if base is None or isinstance(base, ex.Symbol) or generator.term != 1:
            return None
        if unit != 1 or not isinstance(base, ex.Apply):
            return _Tie(unit.denominator, base, unit.numerator)
        if base.function == "sin":
            cosine = ex.apply("cos", *base.operands)
            if Generator(cosine) in self.generators:
                return _Tie(2, ex.subtract(ex.ONE, ex.multiply(cosine, cosine)))
        return None

    def constant(self, number: Fraction | int) -> Ratio:
        return Ratio.of(self._context.constant(ratio.to_flint(number)))

    def monomial(self, powers: Monomial) -> Polynomial:
        return self._context.term(1, powers)

    def index(self, symbol: Expr) -> int | None:
        """The place of a symbol among the generators, if it is one of them."""
        wanted = Generator(symbol)
        return self.generators.index(wanted) if wanted in self.generators else None

    def generators_of(self, polynomial: Polynomial) -> list[Generator]:
        return [g for g, n in zip(self.generators, polynomial.degrees(), strict=False) if n > 0]

    def is_dynamic(self, polynomial: Polynomial) -> bool:
        return any(generator.is_dynamic for generator in self.generators_of(polynomial))

    def holds(self, value: Scalar) -> bool:
        """Whether `element` takes the value."""
        nodes = ex.postorder(value)
        return all(generators.is_rational_operation(x) or x in self._basis.images for x in nodes)

    def element(self, value: Scalar) -> Ratio:
        return self.normal(self.as_written(as_formula(value)))

    def as_written(self, formula: Scalar) -> Ratio:
        """The element before `normal`, of one of `nodes`."""
        if not isinstance(formula, Expr):
            return self._number(formula)
        if formula not in self._elements:
            for node in ex.postorder(formula):
                if node not in self._elements:
                    self._elements[node] = self._combined(node)
        return self._elements[formula]

    def _number(self, number: Number) -> Ratio:
        if isinstance(number, complex):
            imaginary = self._number(number.imag) * self.as_written(ex.J)
            return self._number(number.real) + imaginary
        if isinstance(number, float) and not math.isfinite(number):
            raise CannotTell("an infinite value has no formula")
        return self.constant(as_decimal(number) if isinstance(number, float) else number)

    def _combined(self, node: Expr) -> Ratio:
        if not generators.is_rational_operation(node):
            factors = [self._power(*factor) for factor in self._basis.images[node].factors]
            for index, power in self._basis.powers_of(node).items():
                factors.append(Ratio.of(self._context.gen(index)) ** power)
            return functools.reduce(operator.mul, factors, self.constant(1))
        if isinstance(node, ex.Power):
            assert isinstance(node.exponent, Fraction)
            return self._power(node.base, int(node.exponent))
        combine = operator.add if isinstance(node, ex.Sum) else operator.mul
        return functools.reduce(combine, map(self.as_written, node.operands))

    def _power(self, base: Scalar, exponent: int) -> Ratio:
        found = self.as_written(base)
        if exponent < 0 and not self.normal(found):
            raise ZeroDivisionError
        return found**exponent

    def normal(self, value: Ratio) -> Ratio:
        """With the ties between generators applied. Only in this form is zero sure to show."""
        for index, tie in reversed(self._ties.items()):
            if max(value.top.degrees()[index], value.bottom.degrees()[index]) >= tie.order:
                top, bottom = (self._lowered(p, index, tie) for p in (value.top, value.bottom))
                value = top / bottom
        if len(self._directions) < len(self.generators):
            top, bottom = self._merged(value.top), self._merged(value.bottom)
            if len(top) + len(bottom) < len(value.top) + len(value.bottom):
                return Ratio.of(top, bottom)
        return value

    def _lowered(self, polynomial: Polynomial, index: int, tie: _Tie) -> Ratio:
        """With the powers of one generator brought below the order of its tie."""

        def split(powers: Monomial) -> tuple[int, Monomial]:
            whole, rest = divmod(powers[index], tie.order)
            return whole, (*powers[:index], rest, *powers[index + 1 :])

        base = self.as_written(tie.base)
        groups = ratio.collected(polynomial, split).items()
        return sum((Ratio.of(p) * base ** (n * tie.power) for n, p in groups), self.constant(0))

    def _merged(self, polynomial: Polynomial) -> Polynomial:
        """With like terms added, where several generators share a direction."""
        scales = [
            [(k, int(self.generators[k].unit / unit)) for k in indices]
            for indices in self._directions.values()
            for unit in [generators.common_unit(self.generators[k].unit for k in indices)]
        ]
        first: dict[Monomial, Monomial] = {}
        sums: dict[Monomial, Any] = {}
        for powers, coefficient in polynomial.terms():
            totals = tuple(sum(powers[k] * scale for k, scale in group) for group in scales)
            chosen = first.setdefault(totals, powers)
            sums[chosen] = sums.get(chosen, 0) + coefficient
        return self._context.from_dict({powers: c for powers, c in sums.items() if c})

    def number(self, value: Fraction) -> Number:
        """A coefficient as it leaves the field."""
        if not self.rounded:
            return value
        try:
            return float(value)
        except OverflowError:
            raise CannotTell("a coefficient is past the limit of 1e308") from None

    def exponents(self, powers: Sequence[int]) -> dict[Direction, Fraction]:
        """How far a monomial goes in each direction."""
        totals: dict[Direction, Fraction] = {}
        for generator, power in zip(self.generators, powers, strict=False):
            if power:
                direction, amount = (generator.base, generator.term), generator.unit * power
                totals[direction] = totals[direction] + amount if direction in totals else amount
        return {direction: total for direction, total in totals.items() if total}

    def expanded(self, polynomial: Polynomial, exact: bool = False) -> Scalar:
        """The polynomial as a plain sum of terms; `exact` leaves rounded numbers as decimals."""
        return ex.add(
            *(
                ex.multiply(
                    coefficient if exact else self.number(coefficient),
                    *(
                        generators.raised(base, ex.multiply(amount, term))
                        for (base, term), amount in self.exponents(powers).items()
                    ),
                )
                for powers, coefficient in ratio.terms(polynomial)
            )
        )

    def scalar(self, value: Ratio, exact: bool = False) -> Scalar:
        return ex.divide(self.expanded(value.top, exact), self.expanded(value.bottom, exact))


class Quotient(NamedTuple):
    numerator: Scalar
    denominator: Scalar


def is_zero(value: Scalar) -> bool:
    """True only if the value is zero wherever it is defined. Never for a rounded value."""
    if is_rounded(value):
        return False
    try:
        formula = in_exponentials(value)
        field = Field([formula])
        return not field.element(formula) and not field.rounded
    except ZeroDivisionError:
        return False


def numerator_denominator(value: Scalar) -> Quotient:
    """Expanded polynomials in the generators, without a common factor, in whole coefficients.

    Raises ZeroDivisionError if the value divides by something that is identically zero.
    """
    field = Field([value])
    found = field.element(value)
    scale = 1
    if found and not field.rounded:
        scale = ratio.to_flint(
            generators.common_unit([ratio.content(found.top), ratio.content(found.bottom)])
        )
    return Quotient(field.expanded(found.top / scale), field.expanded(found.bottom / scale))
