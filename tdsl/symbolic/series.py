"""Power series about a point, with exact coefficients.

A coefficient stays an unsimplified expression. Whether it vanishes is first asked of its value in
ball arithmetic at a generic point, and only where that cannot rule zero out is it canonicalised.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Relation
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.derivatives import differentiated
from tdsl.symbolic.enclosure import ZeroTest
from tdsl.symbolic.factoring import factored
from tdsl.symbolic.rewriting import conjugate, exp, holds, is_whole

_WIDTHS = (2, 4, 8, 16, 32, 64)
_TERMS = 400
_VANISHING = Fraction(1, 2**200)
"""The order of a remainder of which it is known only that it tends to zero."""
_DUMMY = ex.symbol("(argument)")


class _TooShort(Exception):
    """Every term that was kept has cancelled."""


@dataclass(frozen=True)
class Series:
    """The sum of `terms[n]*x^n` and a remainder of order `x^known`, for a small `x` > 0."""

    terms: dict[Fraction, Scalar]
    known: Fraction | float = math.inf

    @property
    def start(self) -> Fraction | float:
        return min(self.terms, default=self.known)


def constant(value: Scalar) -> Series:
    return Series({ex.ZERO: value} if value != 0 else {})


def around(point: Scalar, side: Fraction = ex.ONE) -> Series:
    """The variable just above a point, or just below it if `side` is -1."""
    return Series(constant(point).terms | {ex.ONE: side})


class Expander:
    """Expands in `x`, where `variable` is `place`: a series such as `point + x`, or `1/x`.

    `conditions` gathers what the parameters must satisfy for the results to hold.
    """

    def __init__(self, variable: Expr, place: Series, zeros: ZeroTest) -> None:
        self.variable, self.place, self.zeros = variable, place, zeros
        self.conditions: list[Relation] = []
        self._width = _WIDTHS[0]

    def expand(self, formula: Scalar, is_enough: Callable[[Series], bool]) -> Series:
        """A series that starts at a term that does not vanish, lengthened until it `is_enough`."""
        for width in _WIDTHS:
            self._width = width
            self.conditions.clear()
            try:
                found = self._trimmed(self._of(formula))
            except _TooShort:
                continue
            if is_enough(found):
                return found
        raise CannotTell("the series at this point does not settle this")

    def _of(self, formula: Scalar) -> Series:
        done: dict[Scalar, Series] = {self.variable: self.place}
        for node in ex.postorder(formula):
            if node is not self.variable and any(x in done for x in node.operands):
                operands = [done[x] if x in done else constant(x) for x in node.operands]
                done[node] = self._combined(node, operands, node.operands[-1] in done)
        return done[formula] if formula in done else constant(formula)

    def _combined(self, node: Expr, operands: list[Series], last_varies: bool) -> Series:
        match node:
            case ex.Sum():
                return self._sum(operands)
            case ex.Product():
                product = operands[0]
                for factor in operands[1:]:
                    product = self._product(product, factor)
                return product
            case ex.Power() if last_varies:
                return self._exp(self._product(operands[1], self._call("log", operands[0])))
            case ex.Power():
                return self._power(operands[0], node.exponent)
            case ex.Apply(function="exp"):
                return self._exp(operands[0])
            case ex.Apply(function="min" | "max"):
                gap = self._call(
                    "abs", self._sum([operands[0], _scaled(operands[1], ex.MINUS_ONE)])
                )
                signed = _scaled(gap, ex.ONE if node.function == "max" else ex.MINUS_ONE)
                return _scaled(self._sum([*operands, signed]), Fraction(1, 2))
        assert isinstance(node, ex.Apply)
        return self._call(node.function, operands[0])

    def _gathered(
        self, terms: Iterable[tuple[Fraction, Scalar]], known: Fraction | float
    ) -> Series:
        groups: dict[Fraction, list[Scalar]] = {}
        for power, term in terms:
            if power < known:
                groups.setdefault(power, []).append(term)
        end = min(groups, default=known) + self._width
        if any(power >= end for power in groups):
            known = end
        kept = sorted(power for power in groups if power < known)
        if len(kept) > _TERMS:
            kept, known = kept[:_TERMS], kept[_TERMS]
        sums = {power: ex.add(*groups[power]) for power in kept}
        return Series({power: term for power, term in sums.items() if term != 0}, known)

    def _sum(self, parts: list[Series]) -> Series:
        terms = (term for part in parts for term in part.terms.items())
        return self._gathered(terms, min(part.known for part in parts))

    def _product(self, left: Series, right: Series) -> Series:
        known = min(left.known + right.start, right.known + left.start)
        end = left.start + right.start + self._width
        if left.terms and right.terms and max(left.terms) + max(right.terms) >= end:
            known = min(known, end)
        pairs = ((m + n, a, b) for m, a in left.terms.items() for n, b in right.terms.items())
        return self._gathered(((n, ex.multiply(a, b)) for n, a, b in pairs if n < known), known)

    def _trimmed(self, series: Series) -> Series:
        """Starting at a term that does not vanish."""
        terms = dict(series.terms)
        while terms and self.zeros.vanishes(terms[min(terms)]):
            del terms[min(terms)]
        return Series(terms, series.known)

    def require(self, operator: str, value: Scalar) -> None:
        """Go on as if `value operator 0`, for the operator > or !=."""
        if isinstance(value, Expr) and self.zeros.has_params(value):
            self.conditions.append(Relation(operator, value, ex.ZERO))
        elif operator == ">" and self.zeros.sign(value) != 1:
            raise CannotTell("the function has no power series at this point")

    def _composed(self, small: Series, coefficient: Callable[[int], Scalar]) -> Series:
        """The sum of `coefficient(n)*small^n`, where `small` tends to zero."""
        known = min(small.known, self._width) if small.terms else small.known
        parts, power = [Series(constant(coefficient(0)).terms, known)], small
        while power.terms and power.start < known:
            if len(parts) > _TERMS:
                parts.append(Series({}, power.start))
                break
            parts.append(_scaled(power, coefficient(len(parts))))
            power = self._product(Series(power.terms, min(power.known, known)), small)
        return self._sum(parts)

    def _power(self, base: Series, exponent: Scalar) -> Series:
        if exponent == 0:
            return constant(ex.ONE)
        if isinstance(exponent, Fraction) and is_whole(exponent) and exponent > 0:
            half = self._power(base, Fraction(exponent // 2))
            square = self._product(half, half)
            return self._product(square, base) if exponent % 2 else square
        base = self._trimmed(base)
        if not base.terms:
            raise ZeroDivisionError if base.known == math.inf else _TooShort
        start = min(base.terms)
        leading = base.terms[start]
        if start and not isinstance(exponent, Fraction):
            self.require(">", ex.multiply(start, exponent))
            return Series({}, _VANISHING)
        self.require("!=", leading)
        inverse = ex.power(leading, ex.MINUS_ONE)
        rest = {n - start: ex.multiply(c, inverse) for n, c in base.terms.items() if n != start}

        def binomial(n: int) -> Scalar:
            falling = (ex.subtract(exponent, Fraction(k)) for k in range(n))
            return ex.multiply(Fraction(1, math.factorial(n)), *falling)

        unit = self._composed(Series(rest, base.known - start), binomial)
        shift = start * exponent if isinstance(exponent, Fraction) else ex.ZERO
        is_root = isinstance(exponent, Fraction) and not is_whole(exponent)
        if is_root and self.zeros.sign(leading) == -1:
            raise CannotTell("a fractional power of a negative number is not real")
        return self._product(Series({shift: ex.power(leading, exponent)}), unit)

    def _split(self, series: Series) -> tuple[Scalar, Series]:
        """The limit of a bounded series, and the rest."""
        if series.known <= 0:
            raise _TooShort
        rest = {power: term for power, term in series.terms.items() if power}
        return series.terms.get(ex.ZERO, ex.ZERO), Series(rest, series.known)

    def _exp(self, argument: Series) -> Series:
        argument = self._trimmed(argument)
        if argument.terms and argument.start < 0:
            rate = argument.terms[min(argument.terms)]
            if holds(rate, ex.J):
                raise CannotTell("the function keeps turning as it nears this point")
            self.require(">", ex.negate(rate))
            return Series({}, Fraction(self._width))
        centre, small = self._split(argument)
        unit = self._composed(small, lambda n: Fraction(1, math.factorial(n)))
        return _scaled(unit, exp(centre))

    def _call(self, function: str, argument: Series) -> Series:
        if function in ("re", "im"):
            parts: dict[Fraction, Scalar] = {
                n: ex.apply(function, c) for n, c in argument.terms.items()
            }
            return Series(parts, argument.known)
        argument = self._trimmed(argument)
        is_real = not any(holds(term, ex.J) for term in argument.terms.values())
        if function in ("abs", "sign") and is_real:
            return self._by_sign(function, argument)
        if function == "abs":
            mirror = Series({n: conjugate(c) for n, c in argument.terms.items()}, argument.known)
            return self._power(self._product(argument, mirror), Fraction(1, 2))
        if argument.terms and argument.start < 0:
            if function in ("sin", "cos") and is_real:
                return Series({}, ex.ZERO)
            raise CannotTell(f"`{function}` has no power series at infinity")
        centre, small = self._split(argument)
        if function == "tan":
            cosine = self._power(self._call("cos", argument), ex.MINUS_ONE)
            return self._product(self._call("sin", argument), cosine)
        if function in ("floor", "sign") or (function == "log" and centre == 0):
            raise CannotTell(f"`{function}` may have no power series at this point")
        derivatives: list[Scalar] = [ex.apply(function, _DUMMY)]

        def taylor(n: int) -> Scalar:
            while len(derivatives) <= n:
                derivatives.append(factored(differentiated(derivatives[-1], _DUMMY)))
            at_centre = substitute(derivatives[n], {_DUMMY: centre})
            return ex.divide(at_centre, Fraction(math.factorial(n)))

        return self._composed(small, taylor)

    def _by_sign(self, function: str, argument: Series) -> Series:
        if not argument.terms:
            if function == "sign" and argument.known < math.inf:
                raise _TooShort
            return argument
        leading = argument.terms[min(argument.terms)]
        self.require("!=", leading)
        sign = ex.apply("sign", leading)
        return constant(sign) if function == "sign" else _scaled(argument, sign)


def _scaled(series: Series, factor: Scalar) -> Series:
    if factor == 0:
        return Series({})
    return Series({n: ex.multiply(factor, c) for n, c in series.terms.items()}, series.known)
