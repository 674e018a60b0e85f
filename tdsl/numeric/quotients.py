"""An expression of numbers as one polynomial over another."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import Any, NamedTuple

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.statespace import StateSpaceEntry
from tdsl.language.diagnostics import error
from tdsl.numeric import coefficients, factoring, rational, terms
from tdsl.numeric.coefficients import Polynomial, multiplied
from tdsl.numeric.terms import Real, Term
from tdsl.numeric.vanishing import vanishing_order

_EXACT_STATES = 8


class NotRational(Exception):
    """It is no quotient of polynomials, even with one delay taken out."""


class Quotient(NamedTuple):
    """x^shift top/bottom exp(-delay s) in lowest terms. `bottom` is monic; neither is 0 at 0."""

    top: Polynomial
    bottom: Polynomial
    shift: int = 0
    delay: Real = 0

    @property
    def numerator(self) -> Polynomial:
        return _shifted(self.top, self.shift)

    @property
    def denominator(self) -> Polynomial:
        return _shifted(self.bottom, -self.shift)


def _shifted(polynomial: Polynomial, powers: int) -> Polynomial:
    if len(polynomial) + powers > limits.STATES:
        raise error(f"this polynomial is past the limit of {limits.STATES} on its coefficients")
    return [ex.ZERO] * powers + polynomial


def _made(top: Polynomial, bottom: Polynomial, shift: int, delay: Real) -> Quotient:
    if not top:
        return Quotient([], [ex.ONE])
    low = next(k for k, x in enumerate(top) if x)
    top, leading = top[low:], bottom[-1]
    if leading != 1:
        top, bottom = [x / leading for x in top], [x / leading for x in bottom]
    return Quotient(top, bottom, shift + low, delay)


@lru_cache(maxsize=512)
def quotient_of(value: Scalar) -> Quotient:
    """Raises NotRational, and ZeroDivisionError and OverflowError as numbers do."""
    known: dict[Expr, Quotient] = {}
    centre = float(isinstance(value, Expr) and value.has_z)

    def of(operand: Scalar) -> Quotient:
        if isinstance(operand, Expr) and ex.is_dynamic(operand):
            if operand not in known:
                raise NotRational
            return known[operand]
        number = operand if isinstance(operand, complex) else factoring.real_number(operand)
        if isinstance(number, complex):
            if abs(number.imag) > rational.ROUNDING * abs(number):
                raise NotRational
            number = number.real
        return Quotient([number] if number else [], [ex.ONE])

    for node in ex.postorder(value):
        if isinstance(node, ex.Symbol) and ex.is_dynamic(node):
            known[node] = Quotient([ex.ONE], [ex.ONE], 1)
        elif ex.is_dynamic(node):
            try:
                if isinstance(node, ex.Sum | ex.Product):
                    join = _sum if isinstance(node, ex.Sum) else _product
                    parts = map(of, node.operands)
                    known[node] = reduce(lambda a, b: join(a, b, centre), parts)
                elif isinstance(node, ex.Power):
                    known[node] = _power(of(node.base), factoring.real_number(node.exponent))
                elif isinstance(node, ex.Implicit) and not _is_large(node):
                    known[node] = quotient_of(node.explicit())
            except NotRational:
                pass
            if node not in known and (found := _from_factors(node)):
                known[node] = found
    return of(value)


def _is_large(node: Expr) -> bool:
    return isinstance(node, StateSpaceEntry) and node.order > _EXACT_STATES


def _from_factors(node: Expr) -> Quotient | None:
    """For a delay, and for what only comes to a quotient once its other parts cancel."""
    try:
        form = factoring.factored(node)
    except factoring.Unrealisable:
        return None
    (function, delay, integrals), factors = factoring.in_lowest_terms(form) if node.has_s else form
    if factors or integrals:
        return None
    gain = ex.ONE if function.gain == 1 and not function.roots else function.gain
    shift = function.power_at(rational.ORIGIN)
    function = function.over(rational.VARIABLE.raised(shift))
    top = coefficients.trimmed(coefficients.expanded(gain, function.zeros))  # type: ignore[arg-type]
    bottom = coefficients.expanded(1.0, function.poles) if function.poles else [ex.ONE]
    return _made(top, bottom, shift, delay)


def _product(left: Quotient, right: Quotient, centre: float) -> Quotient:
    first, under_second = coefficients.without_common_factor(left.top, right.bottom, centre)
    second, under_first = coefficients.without_common_factor(right.top, left.bottom, centre)
    delay = 0 if terms.close(left.delay, -right.delay) else left.delay + right.delay
    bottom = multiplied(under_first, under_second)
    return _made(multiplied(first, second), bottom, left.shift + right.shift, delay)


def _sum(left: Quotient, right: Quotient, centre: float) -> Quotient:
    if not left.top or not right.top:
        return left if left.top else right
    if not terms.close(left.delay, right.delay):
        raise NotRational
    mine, theirs = coefficients.without_common_factor(left.bottom, right.bottom, centre)
    shift = min(left.shift, right.shift)
    top = coefficients.added(
        _shifted(multiplied(left.top, theirs), left.shift - shift),
        _shifted(multiplied(right.top, mine), right.shift - shift),
    )
    top, bottom, shift, delay = _made(top, multiplied(left.bottom, theirs), shift, left.delay)
    if len(mine) < len(left.bottom):
        # Only what the denominators share can cancel (Henrici 1956).
        top, bottom = coefficients.without_common_factor(top, bottom, centre)
    return _made(top, bottom, shift, delay)


def _power(base: Quotient, exponent: Real) -> Quotient:
    whole = round(exponent)
    if whole != exponent:
        raise NotRational
    if whole < 0 and not base.top:
        raise ZeroDivisionError
    top, bottom = (_raised(part, abs(whole)) for part in base[:2][:: 1 if whole >= 0 else -1])
    return _made(top, bottom, base.shift * whole, base.delay * whole)


def _raised(polynomial: Polynomial, exponent: int) -> Polynomial:
    if exponent < 2 or polynomial == [1]:
        return polynomial if exponent else [ex.ONE]
    half = _raised(polynomial, exponent // 2)
    square = multiplied(half, half)
    return multiplied(square, polynomial) if exponent % 2 else square


def roots_of(value: Scalar, of_denominator: bool) -> list[Any]:
    """In no order. Rounded ones come from the factors as written, where those are all of them."""
    try:
        found = quotient_of(value)
    except NotRational:
        if not of_denominator:
            raise
        return _poles_among_delays(value)
    polynomial = found.bottom if of_denominator else found.top
    origin = _shifted([], -found.shift if of_denominator else found.shift)
    if len(polynomial) > limits.ORDER + 1:
        raise error(f"this has more roots than the limit of {limits.ORDER} on the order")
    if coefficients.is_exact(polynomial) or len(polynomial) < 3:
        return origin + coefficients.exact_roots(polynomial)
    form = factoring.factored(value)
    written = form.lead.rational.poles if of_denominator else form.lead.rational.zeros
    roots = coefficients.listed([root for root in written if root.value])
    if len(roots) != len(polynomial) - 1 or any(power < 0 for _, power in form.factors):
        centre = float(isinstance(value, Expr) and value.has_z)
        roots = coefficients.listed(coefficients.factored(polynomial, centre).roots)
    return origin + roots


def _poles_among_delays(value: Scalar) -> list[Any]:
    try:
        form = factoring.in_lowest_terms(factoring.factored(value))
    except factoring.Unrealisable:
        raise NotRational from None
    if any(power < 0 for _, power in form.factors):
        raise NotRational
    sum_ = factoring.expanded(form, (), sampled=False)
    if any(term.integrals for term in sum_):
        raise NotRational
    poles = rational.common_denominator(term.rational for term in sum_)
    sum_ = terms.scaled(sum_, Term(poles))
    left = [x.raised(x.power - vanishing_order(sum_, x, x.power, False)) for x in poles.roots]
    return [x or ex.ZERO for x in coefficients.listed(left)]
