"""The laws of powers and logarithms that hold only for positive factors."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition, IsStable, Relation, Truth
from tdsl.symbolic.factoring import factored
from tdsl.symbolic.proof import logic
from tdsl.symbolic.rewriting import exp, holds, is_call, is_rounded, is_whole, rewritten

_QUARTER_TURN = ex.multiply(Fraction(1, 2), ex.J, ex.PI)


def split(condition: Condition, is_positive: Callable[[Scalar], bool]) -> Condition:
    """With `(a*s)^b` as `a^b*s^b` and `log(a*c)` as `log(a) + log(c)`, where `a` is positive."""

    def rule(node: Expr, operands: list[Scalar]) -> Scalar | None:
        is_power = isinstance(node, ex.Power) and not is_whole(operands[1])
        if not (is_power or is_call(node, "log")) or is_rounded(*operands):
            return None
        positive, rest = _apart(factored(operands[0]), is_positive)
        is_negative = isinstance(rest, Fraction) and rest < 0
        if is_negative or not (positive or rest is ex.J):
            return None
        if is_power:
            powers = (ex.power(base, ex.multiply(times, operands[1])) for base, times in positive)
            return ex.multiply(*powers, _raised(rest, operands[1]))
        logarithms = (ex.multiply(times, _log(base)) for base, times in positive)
        return ex.add(*logarithms, _log(rest))

    def change(leaf: Truth | Relation | IsStable) -> Condition:
        if not isinstance(leaf, Relation):
            return leaf
        return Relation(leaf.operator, rewritten(leaf.left, rule), rewritten(leaf.right, rule))

    return logic.mapped(condition, change)


def _apart(
    value: Scalar, is_positive: Callable[[Scalar], bool]
) -> tuple[list[tuple[Scalar, Scalar]], Scalar]:
    """The positive factors, each as a base and a real exponent, and the product of the others."""
    positive, others = [], []
    for factor in value.operands if isinstance(value, ex.Product) else [value]:
        base, times = factor.operands if isinstance(factor, ex.Power) else (factor, ex.ONE)
        if not ex.is_dynamic(factor) and not holds(factor, ex.J) and is_positive(base):
            positive.append((base, times))
        else:
            others.append(factor)
    return positive, ex.multiply(*others)


def _raised(base: Scalar, exponent: Scalar) -> Scalar:
    if base is ex.J:
        return exp(ex.multiply(_QUARTER_TURN, exponent))
    return ex.ONE if base == 1 else ex.power(base, exponent)


def _log(value: Scalar) -> Scalar:
    return ex.ZERO if value == 1 else ex.apply("log", value)
