"""Elementary functions. On a vector or a matrix they act entry by entry."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce

from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.evaluating import settle
from tdsl.diagram.expression import Scalar
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Matrix, Transfer, Undefined, Value, each, entries
from tdsl.functions.nonlinear import element
from tdsl.language.diagnostics import error

_ON_FRACTIONS: dict[str, Callable[..., Fraction | int]] = {
    "abs": abs,
    "sign": lambda x: (x > 0) - (x < 0),
    "floor": math.floor,
    "re": lambda x: x,
    "im": lambda x: 0,
    "min": min,
    "max": max,
}
"""The functions that keep a fraction exact. None of them is analytic."""
_KNOWN = {("exp", 0): 1, ("cos", 0): 1, ("log", 1): 0} | {
    (name, 0): 0 for name in ("sin", "tan", "atan", "tanh")
}
_ORDERING = ("sign", "floor", "min", "max")


def _of_scalars(call: Call, function: str, *arguments: Scalar) -> Scalar:
    if all(isinstance(x, Fraction) for x in arguments):
        if function in _ON_FRACTIONS:
            return Fraction(_ON_FRACTIONS[function](*arguments))
        if (function, arguments[0]) in _KNOWN:
            return Fraction(_KNOWN[function, arguments[0]])  # type: ignore[index]
    if function in _ON_FRACTIONS and any(map(ex.is_dynamic, arguments)):
        hint = "take its value at a frequency first, with `freq(G, w)`"
        raise error(f"`{call.node.function.text}` cannot take a transfer function", hint=hint)
    if function in _ORDERING and any(isinstance(x, complex) for x in arguments):
        if any(isinstance(x, complex) and x.imag for x in arguments):
            raise error(f"`{function}` needs real numbers", hint="use `re(...)` or `abs(...)`")
        arguments = tuple(x.real if isinstance(x, complex) else x for x in arguments)
    if function == "log" and arguments[0] == 0:
        return -math.inf
    return _rounded(call, ex.apply(function, *arguments))


def _rounded(call: Call, value: Scalar) -> Scalar:
    return value if call.evaluation.exact else settle(value)


def _entrywise(call: Call, function: str, x: Transfer) -> Transfer:
    return each(x, lambda entry: _of_scalars(call, function, entry))


def _also_on_signals(call: Call, function: str, x: Value) -> Value:
    if isinstance(x, SignalExpr):
        return element(call, function, (x,))
    return _entrywise(call, function, kinds.transfer(x, None))


def _extreme(call: Call, function: str, values: tuple[Value, ...]) -> Value:
    if any(isinstance(value, SignalExpr) for value in values):
        if len(values) < 2:
            raise error(f"`{function}` of signals needs two of them", hint=f"`{function}(a, b)`")
        return reduce(lambda a, b: element(call, function, (a, b)), values)
    numbers = [entry for value in values for entry in entries(kinds.transfer(value, None))]
    if not numbers:
        return Undefined(f"`{function}` of an empty list")
    return reduce(lambda a, b: _of_scalars(call, function, a, b), numbers)


@builtin
def exp(call: Call, x: Value) -> Value:
    """The exponential. `exp(-L*s)` is a delay; on a signal it is a nonlinear element."""
    if isinstance(x, Matrix) and x.shape[0] == x.shape[1] > 1:
        raise error(
            "`exp` of a square matrix could mean its entries or the matrix exponential",
            hint="write each entry, as in `diag(exp(-s), exp(-2*s))`; `c2d` samples a system",
        )
    return _also_on_signals(call, "exp", x)


@builtin
def log(call: Call, x: Value) -> Value:
    """The natural logarithm, also of a signal."""
    return _also_on_signals(call, "log", x)


@builtin
def sqrt(call: Call, x: Value) -> Value:
    """The square root, also of a signal. `sqrt(s)` is `s^0.5`."""
    if isinstance(x, SignalExpr):
        return element(call, "sqrt", (x,))
    return each(kinds.transfer(x, None), lambda v: _rounded(call, ex.power(v, Fraction(1, 2))))


@builtin
def sin(call: Call, x: Value) -> Value:
    """The sine of an angle in radians, also of a signal."""
    return _also_on_signals(call, "sin", x)


@builtin
def cos(call: Call, x: Value) -> Value:
    """The cosine of an angle in radians, also of a signal."""
    return _also_on_signals(call, "cos", x)


@builtin
def tan(call: Call, x: Transfer) -> Value:
    """The tangent of an angle in radians."""
    return _entrywise(call, "tan", x)


@builtin
def atan(call: Call, x: Transfer) -> Value:
    """The inverse tangent, in radians."""
    return _entrywise(call, "atan", x)


@builtin
def tanh(call: Call, x: Value) -> Value:
    """The hyperbolic tangent, also of a signal."""
    return _also_on_signals(call, "tanh", x)


@builtin
def abs_(call: Call, x: Value) -> Value:
    """The magnitude of a real or complex number, or of a signal."""
    return _also_on_signals(call, "abs", x)


@builtin
def sign(call: Call, x: Transfer) -> Value:
    """-1, 0 or 1. For a signal, use `relay`."""
    return _entrywise(call, "sign", x)


@builtin
def floor(call: Call, x: Transfer) -> Value:
    """The largest whole number that is not above `x`."""
    return _entrywise(call, "floor", x)


@builtin
def re(call: Call, x: Transfer) -> Value:
    """The real part."""
    return _entrywise(call, "re", x)


@builtin
def im(call: Call, x: Transfer) -> Value:
    """The imaginary part."""
    return _entrywise(call, "im", x)


@builtin
def db(call: Call, x: Transfer) -> Value:
    """The magnitude in decibels."""
    per_neper = ex.divide(Fraction(20), _of_scalars(call, "log", Fraction(10)))
    nepers = _entrywise(call, "log", _entrywise(call, "abs", x))
    return each(nepers, lambda entry: ex.multiply(per_neper, entry))


@builtin
def min_(call: Call, *values: Value) -> Value:
    """The least of numbers, of the entries of a vector, or of signals at each time."""
    return _extreme(call, "min", values)


@builtin
def max_(call: Call, *values: Value) -> Value:
    """The greatest of numbers, of the entries of a vector, or of signals at each time."""
    return _extreme(call, "max", values)
