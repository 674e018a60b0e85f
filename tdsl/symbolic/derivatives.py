"""Differentiation by the chain rule, without simplifying."""

from __future__ import annotations

from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.rewriting import HALF, as_formula, holds

_TWO = Fraction(2)


def differentiated(value: Scalar, variable: Expr) -> Scalar:
    formula = as_formula(value)
    slopes: dict[Scalar, Scalar] = {variable: ex.ONE}
    for node in ex.postorder(formula):
        varying = [k for k, operand in enumerate(node.operands) if operand in slopes]
        if varying:
            slopes[node] = ex.add(*(_through(node, k, slopes[node.operands[k]]) for k in varying))
    return slopes.get(formula, ex.ZERO)


def _through(node: Expr, place: int, slope: Scalar) -> Scalar:
    """The node's rate of change due to one operand, which changes at the rate `slope`."""
    match node:
        case ex.Sum():
            return slope
        case ex.Product():
            return ex.multiply(*node.operands[:place], slope, *node.operands[place + 1 :])
        case ex.Power() if place == 0:
            lower = ex.subtract(node.exponent, ex.ONE)
            return ex.multiply(node.exponent, ex.power(node.base, lower), slope)
        case ex.Power():
            return ex.multiply(node, ex.apply("log", node.base), slope)
        case ex.Apply(function="re" | "im"):
            return ex.apply(node.function, slope)
        case ex.Apply(function="abs") if holds(node, ex.J):
            return ex.multiply(node, ex.apply("re", ex.divide(slope, node.operands[0])))
    assert isinstance(node, ex.Apply)
    return ex.multiply(_slope_of_call(node, place), slope)


def _slope_of_call(call: ex.Apply, place: int) -> Scalar:
    """Where a function has a corner, its slope is written so that it is undefined there."""
    x = call.operands[place]
    match call.function:
        case "exp":
            return call
        case "log":
            return ex.divide(ex.ONE, x)
        case "sin":
            return ex.apply("cos", x)
        case "cos":
            return ex.negate(ex.apply("sin", x))
        case "tan":
            return ex.add(ex.ONE, ex.power(call, _TWO))
        case "tanh":
            return ex.subtract(ex.ONE, ex.power(call, _TWO))
        case "atan":
            return ex.divide(ex.ONE, ex.add(ex.ONE, ex.power(x, _TWO)))
        case "abs":
            return ex.divide(x, call)
        case "min" | "max":
            lead = ex.subtract(x, call.operands[1 - place])
            side = ex.divide(lead, ex.apply("abs", lead))
            return ex.multiply(
                HALF, ex.add(ex.ONE, side if call.function == "max" else ex.negate(side))
            )
    raise CannotTell(f"`{call.function}` jumps, so it has no derivative everywhere")
