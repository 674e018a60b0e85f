"""Numbers from expressions, and expressions with symbols replaced."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import Diagnostic, NeedsValue, error, listed

ELEMENTARY: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "tanh": np.tanh,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "re": np.real,
    "im": np.imag,
    "min": np.minimum,
    "max": np.maximum,
}


def value_hint(param: str) -> str:
    return f"write `param {param} = ...`, pass `--set {param}=...`, or tune it"


def missing_value(names: frozenset[str]) -> NeedsValue:
    params = sorted({name.partition("[")[0] for name in names})
    verb = "has" if len(params) == 1 else "have"
    return NeedsValue(
        Diagnostic(
            f"a number is needed here, but {listed(params)} {verb} no value",
            hint=value_hint(params[0]),
        )
    )


def evaluate(value: Scalar, at: Mapping[Expr, Any]) -> Any:
    """The value in floating point, given numbers or arrays for its symbols.

    This is the formula as written: a removable singularity gives nan.
    """
    known: dict[Expr, Any] = {ex.PI: math.pi, ex.J: 1j, **at}

    def of(operand: Scalar) -> Any:
        if isinstance(operand, Expr):
            return known[operand]
        return np.float64(operand) if isinstance(operand, Fraction) else operand

    with np.errstate(all="ignore"):
        for node in ex.postorder(value):
            if node in known:
                continue
            if isinstance(node, ex.Symbol):
                raise missing_value(node.params or frozenset([node.name]))
            if isinstance(node, ex.Implicit):
                points = np.asarray(known[ex.Z if node.has_z else ex.S], dtype=complex)
                known[node] = node.at(points.ravel()).reshape(points.shape)
            else:
                known[node] = _combined(node, [of(operand) for operand in node.operands])
    return of(value)


def _combined(node: Expr, operands: list[Any]) -> Any:
    if isinstance(node, ex.Apply):
        return operands[0] if node.function == "cancel" else ELEMENTARY[node.function](*operands)
    if isinstance(node, ex.Power):
        return np.power(operands[0], operands[1])
    return functools.reduce(operator.add if isinstance(node, ex.Sum) else operator.mul, operands)


def settle(value: Scalar) -> Scalar:
    """Round a constant such as `exp(-1)` to a number; leave anything with a symbol as it is."""
    if not isinstance(value, Expr) or value.has_s or value.has_z or value.params:
        return value
    number = evaluate(value, {})
    if np.isnan(number):
        raise error("this has no real value")
    if np.isinf(number) and not any(_is_infinite(operand) for operand in value.operands):
        raise error("this is too large a number, past the limit of 1e308")
    return complex(number) if np.iscomplexobj(number) else float(number)


def _is_infinite(value: Scalar) -> bool:
    return isinstance(value, float) and math.isinf(value)


def substitute(value: Scalar, replacements: Mapping[Expr, Scalar]) -> Scalar:
    """The expression with symbols replaced, all at once."""
    done: dict[Expr, Scalar] = dict(replacements)
    for node in ex.postorder(value):
        if node in done:
            continue
        if isinstance(node, ex.Implicit):
            done[node] = substitute(node.explicit(), replacements)
            continue
        operands = [done[x] if isinstance(x, Expr) else x for x in node.operands]
        match node:
            case ex.Sum():
                done[node] = ex.add(*operands)
            case ex.Product():
                done[node] = ex.multiply(*operands)
            case ex.Power():
                done[node] = ex.power(*operands)
            case ex.Apply():
                done[node] = ex.apply(node.function, *operands)
            case _:
                done[node] = node
    return done[value] if isinstance(value, Expr) else value
