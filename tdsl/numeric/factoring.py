"""A scalar expression as a product of factors, with all that cancels taken out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple
from weakref import WeakKeyDictionary

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import missing_value, settle
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.statespace import StateSpaceEntry
from tdsl.language.diagnostics import Diagnostic, ModelError, error
from tdsl.numeric import rational, terms
from tdsl.numeric.cancelling import cancelled
from tdsl.numeric.kalman import as_rational
from tdsl.numeric.rational import Rational
from tdsl.numeric.terms import Integral, Real, Term, Terms

_REALISABLE = "a block holds polynomials, delays `exp(-L*s)`, and powers of `s` or of `T*s + 1`"


class Unrealisable(ModelError):
    """A valid function of `s` or `z` that no delay system has as its transfer function."""


class Factor(NamedTuple):
    """A power of a sum whose principal term is 1."""

    terms: Terms
    power: int


class Factored(NamedTuple):
    lead: Term
    factors: tuple[Factor, ...] = ()


ZERO = Factored(Term(rational.ZERO))

_known: WeakKeyDictionary[Expr, Factored] = WeakKeyDictionary()
"""New values for a few parameters leave most parts of a formula as they were."""


def unrealisable(what: str, hint: str = _REALISABLE) -> Unrealisable:
    return Unrealisable(Diagnostic(f"{what} cannot be realised as a block", hint=hint))


def real_number(value: Scalar) -> Real:
    if type(value) is Fraction:
        return value
    if isinstance(value, Expr):
        if value.params:
            raise missing_value(value.params)
        value = settle(value)
    if isinstance(value, Expr) or (isinstance(value, complex) and value.imag):
        raise unrealisable("a complex coefficient", "write a conjugate pair as one real quadratic")
    if not isinstance(value, Fraction) and not math.isfinite(value.real):
        raise error("a block needs finite coefficients")
    return value if isinstance(value, Fraction) else value.real


def factored(value: Scalar) -> Factored:
    """Raises ZeroDivisionError and OverflowError as numbers do."""
    if not isinstance(value, Expr) or not (value.has_s or value.has_z):
        return Factored(Term(Rational(float(real_number(value)))))
    if value.params:
        raise missing_value(value.params)
    pending = [value]
    while pending:
        node = pending[-1]
        inside = () if node in _known or isinstance(node, ex.Implicit) else node.operands
        new = [x for x in inside if isinstance(x, Expr) and ex.is_dynamic(x) and x not in _known]
        if new:
            pending += new
        elif pending.pop() not in _known:
            _known[node] = _from_operands(node)
    return _known[value]


def _from_operands(node: Expr) -> Factored:
    if isinstance(node, StateSpaceEntry):
        return Factored(Term(as_rational(node.A, node.b, node.c)))
    if isinstance(node, ex.Implicit):
        return factored(node.explicit())
    if isinstance(node, ex.Symbol):
        return Factored(Term(rational.VARIABLE))
    if isinstance(node, ex.Power):
        return _power(_of(node.base), real_number(node.exponent), node.has_z)
    if isinstance(node, ex.Apply):
        return _applied(node, _of(node.operands[0]))
    parts = [*map(_of, node.operands)]
    return total(parts, node.has_z) if isinstance(node, ex.Sum) else product(parts)


def _of(operand: Scalar) -> Factored:
    return (isinstance(operand, Expr) and _known.get(operand)) or factored(operand)


def product(parts: Sequence[Factored]) -> Factored:
    lead, factors = parts[0]
    for part in parts[1:]:
        lead = lead.times(part.lead)
        if part.factors:
            factors = _merged(factors, part.factors)
    return Factored(lead, factors) if lead.rational.gain else ZERO


def _merged(factors: Iterable[Factor], others: Iterable[Factor]) -> tuple[Factor, ...]:
    merged = list(factors)
    for new in others:
        for place, old in enumerate(merged):
            if terms.equal(old.terms, new.terms):
                merged[place] = Factor(old.terms, old.power + new.power)
                break
        else:
            merged.append(new)
    return tuple(factor for factor in merged if factor.power and len(factor.terms) > 1)


def _raised(factors: Iterable[Factor], power: int) -> tuple[Factor, ...]:
    return tuple(Factor(factor.terms, factor.power * power) for factor in factors if power)


def power_of(wanted: Terms, factors: Iterable[Factor]) -> int:
    return next((f.power for f in factors if terms.equal(f.terms, wanted)), 0)


def common_denominator(parts: Iterable[Factored]) -> tuple[Factor, ...]:
    found: tuple[Factor, ...] = ()
    for part in parts:
        for sum_, power in part.factors:
            missing = -power - power_of(sum_, found)
            if missing > 0:
                found = _merged(found, [Factor(sum_, missing)])
    return found


def expanded(part: Factored, multiplier: Iterable[Factor], sampled: bool) -> Terms:
    """The terms of `part` times factors that clear its denominator."""
    result: Terms = (part.lead,) if part.lead.rational.gain else ()
    spent = 0
    for sum_, power in _merged(part.factors, multiplier):
        for left in range(power, 0, -1):
            # A power only grows, so what is left costs at least this much.
            if spent + left * len(result) * len(sum_) > limits.BLOCK_PRODUCTS:
                raise terms.too_many(f"{limits.BLOCK_PRODUCTS} multiplications")
            spent += len(result) * len(sum_)
            result = terms.product(result, sum_, sampled)
    return result


def from_terms(sum_: Terms) -> Factored:
    if len(sum_) < 2:
        return Factored(sum_[0]) if sum_ else ZERO
    return Factored(sum_[0], (Factor(terms.monic(sum_), 1),))


def total(parts: Sequence[Factored], sampled: bool) -> Factored:
    parts = [part for part in parts if part.lead.rational.gain]
    if not any(part.factors for part in parts):
        if len(parts) == 2 and parts[0].lead[1:] == parts[1].lead[1:]:
            line = rational.binomial(parts[0].lead.rational, parts[1].lead.rational)
            if line is not None:
                return Factored(Term(line, *parts[0].lead[1:]))
        return from_terms(terms.collected([part.lead for part in parts], sampled))
    shared = [
        Factor(sum_, least)
        for sum_, _ in parts[0].factors
        if (least := min(power_of(sum_, part.factors) for part in parts)) > 0
    ]
    outside = _merged(shared, _raised(common_denominator(parts), -1))
    inside = [term for part in parts for term in expanded(part, _raised(outside, -1), sampled)]
    return product([from_terms(terms.collected(inside, sampled)), Factored(terms.ONE, outside)])


def in_lowest_terms(value: Factored) -> Factored:
    """Without the sums that divide both a numerator and a denominator in `s`."""
    for above in value.factors:
        for below in value.factors:
            if above.power > 0 > below.power and (split := _split(above, below)):
                rest = [factor for factor in value.factors if factor not in (above, below)]
                return in_lowest_terms(Factored(value.lead, _merged(rest, split)))
    return value


def _split(above: Factor, below: Factor) -> list[Factor]:
    for divisor in _divisors(above.terms, below.terms):
        top = terms.quotient(above.terms, divisor)
        bottom = top and terms.quotient(below.terms, divisor)
        if top and bottom:
            shared = Factor(divisor, above.power + below.power)
            return [Factor(top, above.power), Factor(bottom, below.power), shared]
    return []


def _divisors(left: Terms, right: Terms) -> Iterable[Terms]:
    if not terms.may_share_a_factor(left, right):
        return
    yield from (left, right)
    if common := terms.common_factor(left, right):
        yield common


def _power(base: Factored, exponent: Real, sampled: bool) -> Factored:
    whole = round(exponent)
    if whole == exponent or terms.close(whole, exponent):
        return Factored(base.lead.raised(whole), _raised(base.factors, whole))
    (gain, roots), delay, integrals = base.lead
    if not gain:
        return Factored(Term(Rational(gain ** float(exponent))))
    if sampled:
        raise unrealisable(
            "a fractional power in `z`", "a delay in `z` is a whole number of samples"
        )
    if base.factors or gain < 0 or any(r.value.imag or r.value.real > 0 for r in roots):
        raise unrealisable("a fractional power of anything but `s` and stable first-order factors")
    powers = [Integral(shift, order * exponent) for shift, order in integrals]
    powers += [Integral(abs(root.value), -root.power * exponent) for root in roots]
    size = math.prod(root.scale ** float(-root.power * exponent) for root in roots)
    factor = Rational(gain ** float(exponent) * size)
    return Factored(terms.with_integrals(factor, delay * exponent, powers))


def _cancelled(value: Factored, tolerance: float, sampled: bool) -> Factored:
    value = value if sampled else in_lowest_terms(value)
    below = common_denominator([value])
    divisors = [sum_ for sum_, power in below for _ in range(power)]
    top = cancelled(expanded(value, below, sampled), divisors, tolerance, sampled)
    return product([from_terms(top), Factored(terms.ONE, _raised(below, -1))])


def _applied(node: ex.Apply, argument: Factored) -> Factored:
    if node.function == "cancel":
        return _cancelled(argument, float(real_number(node.operands[1])), node.has_z)
    if node.function != "exp" or node.has_z:
        raise unrealisable(f"`{node.function}` of `{'z' if node.has_z else 's'}`")
    written = node.operands[0]
    if isinstance(written, ex.Product) and written.operands[1:] == (ex.S,):
        slope = written.operands[0]
        if not isinstance(slope, Expr):
            return Factored(Term(rational.ONE, -real_number(slope)))
    line, delay, integrals = argument.lead
    if argument.factors or delay or integrals or line.poles or line.degree > 1:
        raise unrealisable("`exp` of anything but a multiple of `s`")
    level, rate = rational.taylor(line, rational.ORIGIN, 2).values
    return Factored(Term(Rational(math.exp(level.real)), -rate.real))
