"""Rewrites of an expression that keep its value, to leave fewer kinds of node to deal with."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Number, Scalar

HALF = Fraction(1, 2)


def exp(argument: Scalar) -> Scalar:
    return ex.ONE if argument == 0 else ex.apply("exp", argument)


def is_call(value: Scalar, *functions: str) -> bool:
    return isinstance(value, ex.Apply) and value.function in functions


def holds(value: Scalar, symbol: Expr) -> bool:
    return any(node is symbol for node in ex.postorder(value))


def numbers_in(*values: Scalar) -> Iterator[Number]:
    operands = [x for node in ex.postorder(*values) for x in node.operands]
    return (x for x in (*values, *operands) if not isinstance(x, Expr))


def is_rounded(*values: Scalar) -> bool:
    """Whether a floating-point number is among their parts."""
    return any(not isinstance(x, Fraction) for x in numbers_in(*map(as_formula, values)))


def is_constant(value: Scalar) -> bool:
    return not isinstance(value, Expr) or not (ex.is_dynamic(value) or value.params)


def has_constants(value: Scalar) -> bool:
    """Whether a constant such as `exp(-1)` or `pi` is among its parts."""
    return any(map(is_constant, ex.postorder(value)))


def rebuilt(node: Expr, operands: list[Scalar]) -> Scalar:
    match node:
        case ex.Sum():
            return ex.add(*operands)
        case ex.Product():
            return ex.multiply(*operands)
        case ex.Power():
            return ex.power(*operands)
        case ex.Apply():
            return ex.apply(node.function, *operands)
    return node


def rewritten(value: Scalar, rule: Callable[[Expr, list[Scalar]], Scalar | None]) -> Scalar:
    """Bottom up: `rule` gets a node and its rewritten operands, and returns None to keep it."""
    done: dict[Expr, Scalar] = {}
    for node in ex.postorder(value):
        inside = () if isinstance(node, ex.Implicit) else node.operands
        operands = [done[x] if isinstance(x, Expr) else x for x in inside]
        changed = rule(node, operands)
        if changed is None:
            same = all(new is old for new, old in zip(operands, inside, strict=True))
            changed = node if same else rebuilt(node, operands)
        done[node] = changed
    return done[value] if isinstance(value, Expr) else value


def as_formula(value: Scalar) -> Scalar:
    """Without implicit parts or `cancel`, and with powers of powers merged where that is safe."""
    return rewritten(value, _formula_rule)


def _formula_rule(node: Expr, operands: list[Scalar]) -> Scalar | None:
    if isinstance(node, ex.Implicit):
        return as_formula(node.explicit())
    if is_call(node, "cancel"):
        return operands[0]
    if not operands or not isinstance(inner := operands[0], Expr):
        return None
    if is_call(node, "log") and _is_real_exponential(inner) and not ex.is_dynamic(inner):
        return inner.operands[0]
    if is_call(node, "exp") and not ex.is_dynamic(inner):
        factors = list(inner.operands) if isinstance(inner, ex.Product) else [inner]
        for place, factor in enumerate(factors):
            if isinstance(factor, ex.Apply) and factor.function == "log":
                others = factors[:place] + factors[place + 1 :]
                return as_formula(ex.power(factor.operands[0], ex.multiply(*others)))
    if isinstance(node, ex.Power) and not is_whole(operands[1]):
        if _is_real_exponential(inner):
            return exp(ex.multiply(operands[1], inner.operands[0]))
        if isinstance(inner, ex.Power) and _powers_multiply(inner):
            return ex.power(inner.base, ex.multiply(inner.exponent, operands[1]))
    return None


def is_whole(value: Scalar) -> bool:
    return isinstance(value, Fraction) and value.denominator == 1


def _is_real_exponential(value: Expr) -> bool:
    return is_call(value, "exp") and not holds(value, ex.J)


def _powers_multiply(inner: ex.Power) -> bool:
    """Whether (a^b)^c is a^(b c); it is not for a = -1, b = 2 and c = 1/2."""
    if inner.base is ex.Z:
        return True
    if isinstance(inner.base, Fraction):
        return inner.base > 0 and not holds(inner.exponent, ex.J)
    return isinstance(inner.exponent, Fraction) and -1 < inner.exponent < 1


def conjugate(value: Scalar) -> Scalar:
    """Of a value without `s` or `z`: the parameters are real."""
    return substitute(value, {ex.J: ex.negate(ex.J)})


def in_exponentials(value: Scalar) -> Scalar:
    """With `exp` and square roots in place of the functions that they can express."""
    return rewritten(as_formula(value), _exponential_rule)


def _exponential_rule(node: Expr, operands: list[Scalar]) -> Scalar | None:
    if not isinstance(node, ex.Apply):
        return None
    x = operands[0]
    if node.function in ("sin", "cos", "tan", "tanh"):
        turn = ex.ONE if node.function == "tanh" else ex.J
        forth, back = exp(ex.multiply(turn, x)), exp(ex.multiply(ex.MINUS_ONE, turn, x))
        even = ex.multiply(HALF, ex.add(forth, back))
        odd = ex.divide(ex.multiply(HALF, ex.subtract(forth, back)), turn)
        return {"sin": odd, "cos": even}.get(node.function, ex.divide(odd, even))
    if any(map(ex.is_dynamic, operands)):
        return None
    match node.function:
        case "re":
            return ex.multiply(HALF, ex.add(x, conjugate(x)))
        case "im":
            return ex.multiply(HALF, ex.J, ex.subtract(conjugate(x), x))
        case "abs":
            return ex.power(ex.multiply(x, conjugate(x)), HALF)
        case "min" | "max":
            gap = ex.power(ex.power(ex.subtract(*operands), Fraction(2)), HALF)
            signed = gap if node.function == "max" else ex.negate(gap)
            return ex.multiply(HALF, ex.add(*operands, signed))
    return None


def as_decimal(number: float) -> Fraction:
    """The decimal of 15 digits that a rounded number stands for."""
    return Fraction(f"{number:.15g}")


def with_decimals(value: Scalar) -> Scalar:
    """With each finite rounded number as a decimal, so that no further digits are lost."""

    def exact(x: Scalar) -> Scalar:
        if isinstance(x, complex):
            return ex.add(exact(x.real), ex.multiply(exact(x.imag), ex.J))
        return as_decimal(x) if isinstance(x, float) and math.isfinite(x) else x

    return exact(rewritten(as_formula(value), lambda node, xs: rebuilt(node, [*map(exact, xs)])))
