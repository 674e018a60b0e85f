"""The value of an expression at a point: exact where it is rational, else in a certain ball."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from flint import acb, arb, ctx, fmpq

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.symbolic.proof.formulas import sign_of
from tdsl.symbolic.ratio import to_flint

Enclosure: TypeAlias = Any
"""An fmpq, or an acb that holds the value; the acb is not finite where there may be no value."""

BITS = 256
_EXACT_BITS = 20_000
_AT_ZERO = {"exp": 1, "cos": 1, "sin": 0, "tan": 0, "atan": 0, "tanh": 0}
_NO_VALUE = acb(arb.nan(), arb.nan())


class Valuation:
    """Values of expressions at one point, each subexpression computed once."""

    def __init__(self, point: Mapping[Expr, Enclosure]) -> None:
        self._known = dict(point)

    def of(self, value: Scalar) -> Enclosure:
        if not isinstance(value, Expr):
            return to_flint(value) if isinstance(value, Fraction) else _NO_VALUE
        if value not in self._known:
            with ctx.workprec(BITS):
                for node in ex.postorder(value):
                    if node not in self._known:
                        self._known[node] = self._computed(node)
        return self._known[value]

    def _computed(self, node: Expr) -> Enclosure:
        if isinstance(node, ex.Implicit):
            return self.of(node.explicit())
        if isinstance(node, ex.Symbol):
            return {ex.PI: acb.pi(), ex.J: acb(0, 1)}.get(node, _NO_VALUE)
        operands = [self.of(operand) for operand in node.operands]
        if not all(map(is_finite, operands)):
            return _NO_VALUE
        if isinstance(node, ex.Power):
            return _power(operands[0], operands[1], may_be_complex=ex.is_dynamic(node))
        if isinstance(node, ex.Apply):
            return _applied(node.function, operands)
        return functools.reduce(
            operator.add if isinstance(node, ex.Sum) else operator.mul, operands
        )


def is_finite(value: Enclosure) -> bool:
    return isinstance(value, fmpq) or bool(value.is_finite())


def is_whole(value: Enclosure) -> bool:
    return isinstance(value, fmpq) and bool(value.q == 1)


def sign(value: Enclosure) -> int | None:
    """None unless the value is real and its sign is certain."""
    if isinstance(value, fmpq):
        return sign_of(value)
    if not value.imag.is_zero():
        return None
    return 0 if value.is_zero() else sign_of(value.real) or None


def is_nonzero(value: Enclosure) -> bool:
    if isinstance(value, fmpq):
        return bool(value != 0)
    return is_finite(value) and bool(sign_of(value.real) or sign_of(value.imag))


def ends(ball: Any, bits: int = 24) -> tuple[Fraction, Fraction]:
    """Short fractions below and above a real ball."""
    with ctx.workprec(bits):
        low, high = (end.man_exp() for end in (ball.lower(), ball.upper()))
    return int(low[0]) * Fraction(2) ** int(low[1]), int(high[0]) * Fraction(2) ** int(high[1])


def _power(base: Enclosure, exponent: Enclosure, may_be_complex: bool) -> Enclosure:
    if is_whole(exponent):
        if exponent < 0 and not is_nonzero(base):
            return _NO_VALUE
        if isinstance(base, fmpq) and base.height_bits() * abs(exponent) > _EXACT_BITS:
            base = acb(base)
        return base ** int(exponent.p)
    if sign(base) == 0:
        return base if sign(exponent) == 1 else _NO_VALUE
    if isinstance(base, fmpq) and isinstance(exponent, fmpq) and base > 0 and exponent.q < 100:
        root = fmpq(base.p.root(int(exponent.q)), base.q.root(int(exponent.q)))
        if root ** int(exponent.q) == base:
            return _power(root, fmpq(exponent.p), may_be_complex)
    if sign(base) == 1 or may_be_complex or sign_of(acb(base).imag):
        return acb(base) ** acb(exponent)
    return _NO_VALUE


def _applied(function: str, arguments: list[Enclosure]) -> Enclosure:
    x = arguments[0]
    if function in ("min", "max"):
        side = sign(x - arguments[1])
        if side is None:
            balls = [acb(argument) for argument in arguments]
            is_real = all(ball.imag.is_zero() for ball in balls)
            return acb(balls[0].real.union(balls[1].real)) if is_real else _NO_VALUE
        return x if (side > 0) == (function == "max") else arguments[1]
    if function == "sign":
        return _NO_VALUE if sign(x) is None else fmpq(sign(x))
    if function == "abs":
        return abs(x) if isinstance(x, fmpq) else acb(abs(x))
    if function in ("re", "im"):
        parts = (x, fmpq(0)) if isinstance(x, fmpq) else (acb(x.real), acb(x.imag))
        return parts[function == "im"]
    if function == "floor":
        whole = x.floor() if isinstance(x, fmpq) else x.real.floor().unique_fmpz()
        return _NO_VALUE if whole is None else fmpq(whole)
    if function == "log":
        return acb(x).log() if sign(x) == 1 else _NO_VALUE
    if function not in _AT_ZERO:
        return _NO_VALUE
    return fmpq(_AT_ZERO[function]) if sign(x) == 0 else getattr(acb(x), function)()
