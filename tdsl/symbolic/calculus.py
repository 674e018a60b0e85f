"""Limits, derivatives, truncated series and substitution."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Relation, Undefined, params_of
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.derivatives import differentiated
from tdsl.symbolic.enclosure import ZeroTest
from tdsl.symbolic.factoring import factored, is_negated
from tdsl.symbolic.field import is_zero, numerator_denominator
from tdsl.symbolic.generators import raised
from tdsl.symbolic.rewriting import as_formula, holds, is_call
from tdsl.symbolic.series import Expander, Series, around


@dataclass(frozen=True)
class Conditional:
    """A result that holds for those values of the parameters that meet the conditions."""

    value: Scalar | Undefined
    conditions: tuple[Relation, ...]

    def shows(self, condition: Relation) -> bool:
        """Whether the value is plainly undefined where the condition fails."""
        if condition.operator != "!=" or isinstance(self.value, Undefined):
            return False
        terms = self.value.operands if isinstance(self.value, ex.Sum) else [self.value]
        return any(condition.left in _factors(term, below=True) for term in terms)


@dataclass(frozen=True)
class Unbounded:
    """A limit that is infinite, with the sign of `coefficient`, which has parameters in it."""

    coefficient: Scalar
    conditions: tuple[Relation, ...]


def limit(value: Scalar, variable: Expr, point: Scalar) -> Conditional | Unbounded:
    """Along the real axis; a finite point is approached from above."""
    zeros = ZeroTest()
    formula = zeros.hidden(_without_negative_powers(as_formula(value), variable))
    if isinstance(point, float) and math.isinf(point):
        place = Series({ex.MINUS_ONE: ex.ONE if point > 0 else ex.MINUS_ONE})
        return _limit(formula, Expander(variable, place, zeros))
    point = zeros.hidden(point)
    found = _limit(formula, Expander(variable, around(point), zeros))
    if isinstance(found, Conditional) and _has_corners(formula, variable):
        below = _limit(formula, Expander(variable, around(point, ex.MINUS_ONE), zeros))
        if not isinstance(below, Conditional) or not _agree(found.value, below.value):
            reason = "the limits from above and from below are not the same"
            return Conditional(Undefined(reason), ())
        return Conditional(found.value, (*found.conditions, *below.conditions))
    return found


def _limit(formula: Scalar, expander: Expander) -> Conditional | Unbounded:
    zeros = expander.zeros
    series = expander.expand(formula, lambda found: bool(found.terms) or found.known > 0)
    if series.start >= 0:
        value = factored(zeros.shown(series.terms.get(ex.ZERO, ex.ZERO)))
        return Conditional(value, _conditions(expander))
    leading = series.terms[min(series.terms)]
    if isinstance(leading, Expr) and zeros.has_params(leading) and not ex.is_dynamic(leading):
        return Unbounded(factored(zeros.shown(leading)), _conditions(expander))
    if sign := zeros.sign(leading):
        return Conditional(sign * math.inf, _conditions(expander))
    return Conditional(Undefined("the function has a pole at this point"), ())


def _conditions(expander: Expander) -> tuple[Relation, ...]:
    found = []
    for condition in expander.conditions:
        value = factored(expander.zeros.shown(condition.left))
        if condition.operator == "!=":
            found += [Relation("!=", base, ex.ZERO) for base in _factors(value, below=False)]
        elif is_negated(value):
            found.append(Relation("<", ex.negate(value), ex.ZERO))
        else:
            found.append(Relation(">", value, ex.ZERO))
    return tuple(dict.fromkeys(x for x in found if params_of(x.left)))


def _factors(value: Scalar, below: bool) -> Iterator[Scalar]:
    """Those that can vanish, of the numerator or the denominator of a factored value."""
    for factor in value.operands if isinstance(value, ex.Product) else [value]:
        base, exponent = factor.operands if isinstance(factor, ex.Power) else (factor, ex.ONE)
        if is_negated(exponent) == below and not is_call(base, "exp"):
            yield base


def _without_negative_powers(formula: Scalar, variable: Expr) -> Scalar:
    """`1/(1 + s^-mu)` as `s^mu/(s^mu + 1)`, in which each power tends to zero with `s`."""
    powers = (node for node in ex.postorder(formula) if isinstance(node, ex.Power))
    if variable is ex.S and any(x.base is ex.S and isinstance(x.exponent, Expr) for x in powers):
        return ex.divide(*numerator_denominator(formula))
    return formula


def _has_corners(formula: Scalar, variable: Expr) -> bool:
    return any(
        is_call(node, "abs", "sign", "min", "max") and holds(node, variable)
        for node in ex.postorder(formula)
    )


def _agree(left: Scalar | Undefined, right: Scalar | Undefined) -> bool:
    if isinstance(left, Undefined) or isinstance(right, Undefined):
        return False
    if isinstance(left, float) and isinstance(right, float):
        return math.isclose(left, right, rel_tol=1e-12)
    return left == right or is_zero(ex.subtract(left, right))


def truncated(value: Scalar, variable: Expr, order: int) -> Conditional:
    """The terms of the series about zero whose power is less than `order`."""
    zeros = ZeroTest()
    expander = Expander(variable, around(ex.ZERO), zeros)
    series = expander.expand(zeros.hidden(value), lambda found: found.known >= order)
    terms = (
        ex.multiply(factored(zeros.shown(term)), raised(variable, power))
        for power, term in sorted(series.terms.items())
        if power < order and not zeros.vanishes(term)
    )
    return Conditional(ex.add(*terms), _conditions(expander))


def derivative(value: Scalar, variable: Expr, order: int) -> Scalar:
    spent = 0
    for done in range(order):
        parts = sum(1 for _ in ex.postorder(value)) if done else 0
        if parts > limits.DERIVATIVE_PARTS:
            raise CannotTell(
                f"derivative {done} is past the limit of {limits.DERIVATIVE_PARTS} parts"
            )
        if spent + (order - done) * parts > limits.DERIVATIVE_WORK:
            raise CannotTell(
                f"{order} derivatives are past the limit of {limits.DERIVATIVE_WORK} parts in all"
            )
        spent += parts
        value = factored(differentiated(value, variable))
    return value


def substituted(value: Scalar, replacements: Mapping[Expr, Scalar]) -> Scalar:
    """Raises ZeroDivisionError where the value is undefined even in lowest terms."""
    try:
        return _substituted(value, replacements)
    except ZeroDivisionError:
        return _substituted(factored(value), replacements)


def _substituted(value: Scalar, replacements: Mapping[Expr, Scalar]) -> Scalar:
    zeros = ZeroTest()
    found = substitute(zeros.hidden(value), {x: zeros.hidden(y) for x, y in replacements.items()})
    # A divisor that is zero to rounding error would give a number made of that error.
    powers = (node for node in ex.postorder(found) if isinstance(node, ex.Power))
    if zeros.rounded and any(is_negated(x.exponent) and zeros.vanishes(x.base) for x in powers):
        raise ZeroDivisionError
    return factored(zeros.shown(found))
