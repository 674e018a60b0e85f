"""Tells whether a coefficient vanishes, exactly or to rounding error, by ball arithmetic."""

from __future__ import annotations

import functools
import math
import operator
import zlib
from collections.abc import Callable, Sequence
from decimal import Context
from fractions import Fraction
from typing import Any

import flint

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import settle, substitute
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.language.diagnostics import CannotTell, error
from tdsl.symbolic.field import is_zero
from tdsl.symbolic.ratio import to_flint
from tdsl.symbolic.rewriting import (
    as_decimal,
    as_formula,
    is_constant,
    is_whole,
    rebuilt,
    rewritten,
    with_decimals,
)

_BITS = 400
_ROUNDING = 1e-12
_GENERIC_POINTS = 4
_KEPT_DIGITS = 50


class ZeroTest:
    """Rounded numbers are `hidden` as symbols, so that their errors can be followed."""

    def __init__(self) -> None:
        self._hidden: dict[Expr, Number] = {}
        self._balls: list[dict[Expr, Any]] = [{} for _ in range(_GENERIC_POINTS)]

    def hidden(self, value: Scalar) -> Scalar:
        def hide(operand: Scalar) -> Scalar:
            if isinstance(operand, Expr | Fraction):
                return operand
            if isinstance(operand, complex):
                return ex.add(hide(operand.real), ex.multiply(hide(operand.imag), ex.J))
            if not math.isfinite(operand):
                raise CannotTell("an infinite value has no formula")
            if not operand:
                return ex.ZERO
            name = ex.symbol(f"({operand!r})")
            self._hidden[name] = operand
            return name

        def rule(node: Expr, operands: list[Scalar]) -> Scalar:
            if isinstance(node, ex.Power) and isinstance(node.exponent, float):
                self._hidden[ex.symbol("(exponent)")] = node.exponent
                return ex.power(hide(operands[0]), as_decimal(node.exponent))
            return rebuilt(node, [hide(operand) for operand in operands])

        return hide(rewritten(as_formula(value), rule))

    @property
    def rounded(self) -> bool:
        return bool(self._hidden)

    def shown(self, value: Scalar) -> Scalar:
        """With the rounded numbers back in their places."""
        if not self.rounded:
            return value
        found = substitute(value, self._hidden)
        return float(found) if isinstance(found, Fraction) else found

    def has_params(self, value: Expr) -> bool:
        return bool(value.params - {name for symbol in self._hidden for name in symbol.params})

    def vanishes(self, value: Scalar) -> bool:
        """For all values of the parameters. Raises CannotTell if neither answer can be shown."""
        if not isinstance(value, Expr):
            return value == 0
        balls = [self.ball(value, 0)]
        if balls[0].contains(0) and not is_zero(value):
            balls += [self.ball(value, point) for point in range(1, _GENERIC_POINTS)]
            if all(ball.contains(0) for ball in balls):
                if self.rounded and any(ball.is_finite() for ball in balls):
                    return True
                raise CannotTell("a coefficient seems to be zero, but that cannot be shown exactly")
        return all(ball.contains(0) for ball in balls)

    def sign(self, value: Scalar) -> int | None:
        """Of a real constant that is not zero; otherwise None."""
        if isinstance(value, Expr) and (self.has_params(value) or ex.is_dynamic(value)):
            return None
        ball = self.ball(value, 0)
        if not ball.imag.is_zero():
            return None
        return 1 if ball.real > 0 else -1 if ball.real < 0 else None

    def ball(self, value: Scalar, point: int = 0) -> Any:
        """An enclosure of the value, with the parameters at one of a few generic points."""
        known = self._balls[point]

        def of(operand: Scalar) -> Any:
            if isinstance(operand, Expr):
                return known[operand]
            return flint.acb(to_flint(operand) if isinstance(operand, Fraction) else operand)

        with flint.ctx.workprec(_BITS):
            for node in ex.postorder(value):
                if node not in known:
                    known[node] = self._node(node, [of(x) for x in node.operands], point)
            return of(value)

    def _node(self, node: Expr, operands: list[Any], point: int) -> Any:
        match node:
            case ex.Symbol() if node in self._hidden:
                number = self._hidden[node]
                return flint.acb(flint.arb(number, ex.magnitude(number) * _ROUNDING))
            case ex.Symbol():
                return _symbol_ball(node, point)
            case ex.Power() if isinstance(node.exponent, Fraction) and is_whole(node.exponent):
                return operands[0] ** int(node.exponent)
            case ex.Power():
                return operands[0] ** operands[1]
            case ex.Apply():
                return _call_ball(node.function, operands)
        return functools.reduce(
            operator.add if isinstance(node, ex.Sum) else operator.mul, operands
        )


def midpoint(ball: Any) -> Fraction:
    """Of a real ball, to many digits; zero if the ball holds zero."""
    if ball.contains(0):
        return ex.ZERO
    digits, _, exponent = ball.mid().mid_rad_10exp(_KEPT_DIGITS)
    if abs(exponent) > limits.NUMBER_DIGITS:
        raise error(f"a number here is past the limit of {limits.NUMBER_DIGITS} digits")
    return Fraction(Context(prec=_KEPT_DIGITS).create_decimal(f"{digits}e{exponent}"))


def approximation(constant: Scalar) -> Fraction:
    """A real constant to many digits."""
    return constant if isinstance(constant, Fraction) else midpoint(ZeroTest().ball(constant).real)


def complex_roots(polynomial: Sequence[Fraction]) -> list[tuple[Fraction, Fraction]]:
    """Real and imaginary parts to many digits. The coefficients go from the lowest power up."""
    if len(polynomial) == 2:
        return [(-polynomial[0] / polynomial[1], ex.ZERO)]
    with flint.ctx.workprec(_BITS):
        balls = flint.fmpq_poly([to_flint(x) for x in polynomial]).complex_roots()
        return [(midpoint(x.real), midpoint(x.imag)) for x, n in balls for _ in range(n)]


def with_constants_approximated(value: Scalar) -> Scalar:
    """With each constant such as `exp(-1)` as a decimal of many digits."""
    balls = ZeroTest()

    def approximated(constant: Scalar) -> Scalar:
        if not isinstance(constant, Expr) or not (ball := balls.ball(constant)).is_finite():
            return constant
        real, imaginary = midpoint(ball.real), midpoint(ball.imag)
        return ex.add(real, ex.multiply(imaginary, ex.J)) if imaginary else real

    return _with_constants(with_decimals(value), approximated)


def with_constants_rounded(value: Scalar) -> Scalar:
    """With each constant such as `exp(-1)` or `1/3` as a floating-point number.

    A constant is rounded once, as a whole, so digits that cancel inside it cost nothing.
    """
    balls = ZeroTest()

    def rounded(constant: Scalar) -> Scalar:
        if isinstance(constant, float | complex) or not (ball := balls.ball(constant)).is_finite():
            return settle(constant)
        real, imaginary = (0.0 if x.contains(0) else float(x) for x in (ball.real, ball.imag))
        if not math.isfinite(real + imaginary):
            raise error("this is too large a number, past the limit of 1e308")
        return complex(real, imaginary) if imaginary else real

    return _with_constants(value, rounded)


def _with_constants(value: Scalar, number: Callable[[Scalar], Scalar]) -> Scalar:
    def changed(x: Scalar) -> Scalar:
        return number(x) if is_constant(x) else x

    def rule(node: Expr, operands: list[Scalar]) -> Scalar:
        if is_constant(node):
            return node
        if isinstance(node, ex.Power) and isinstance(node.exponent, Fraction):
            return ex.power(changed(operands[0]), node.exponent)
        constants = [x for x in operands if is_constant(x)]
        if constants and isinstance(node, ex.Sum | ex.Product):
            operands = [rebuilt(node, constants), *(x for x in operands if not is_constant(x))]
        return rebuilt(node, [changed(x) for x in operands])

    return changed(rewritten(as_formula(value), rule))


def _symbol_ball(symbol: ex.Symbol, point: int) -> Any:
    if symbol is ex.PI:
        return flint.acb.pi()
    if symbol is ex.J:
        return flint.acb(0, 1)
    return flint.acb(0.25 + zlib.crc32(f"{symbol.name} {point}".encode()) / 2**32 * (point + 1))


def _call_ball(function: str, operands: list[Any]) -> Any:
    x = operands[0]
    match function:
        case "abs":
            return flint.acb(abs(x))
        case "re" | "im":
            return flint.acb(x.real if function == "re" else x.imag)
        case "sign":
            return x.sgn()
        case "floor":
            return flint.acb(x.real.floor())
        case "min" | "max":
            return flint.acb(getattr(x.real, function)(operands[1].real))
    return getattr(x, function)()
