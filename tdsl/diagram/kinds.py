"""Asking for a value of one kind, with a message that says what was found instead."""

from __future__ import annotations

import cmath
import numbers
from fractions import Fraction
from typing import Any

import numpy as np

from tdsl.diagram import algebra
from tdsl.diagram.evaluating import missing_value, settle
from tdsl.diagram.expression import Expr, Scalar, is_dynamic
from tdsl.diagram.signals import Level, SignalExpr
from tdsl.diagram.values import (
    Condition,
    Drive,
    Items,
    Matrix,
    Record,
    Transfer,
    Truth,
    Undefined,
    Value,
    entries,
    variable_of,
)
from tdsl.language.diagnostics import ModelError, Span, error

# Fraction comes last: a failed test for it is slow, as it is for any abstract class.
SCALARS = (Expr, float, complex, Fraction)
TRANSFERS = (Matrix, *SCALARS)


def describe(value: Value) -> str:
    if isinstance(value, Matrix):
        return algebra.shape_text(value)
    if isinstance(value, SCALARS):
        return "a transfer function" if is_dynamic(value) else "a number"
    if isinstance(value, Record):
        return f"the result of `{value.name}`"
    if isinstance(value, Undefined):
        return f"undefined ({value.reason})"
    names = {SignalExpr: "a signal", Drive: "a source", Items: "a list", str: "a text"}
    return next((text for kind, text in names.items() if isinstance(value, kind)), "a condition")


def wrong_kind(value: Value, wanted: str, span: Span | None) -> ModelError:
    hint = None
    if isinstance(value, Record):
        hint = f"pick one of its fields: {', '.join(f'.{name}' for name in value.fields)}"
    elif isinstance(value, Drive):
        hint = "a source drives an input inside a scenario, as in `r = step(1)`"
    elif isinstance(value, SignalExpr):
        hint = "`name = ...` makes a signal; `param`, `let` and `block` make other values"
    subject = f"`{span.text}`" if span and len(span.text) < 60 else "this"
    return error(f"{wanted} is needed here, but {subject} is {describe(value)}", span, hint)


def transfer(value: Value, span: Span | None) -> Transfer:
    if not isinstance(value, TRANSFERS):
        raise wrong_kind(value, "a number or a transfer function", span)
    return value


def static(value: Value, span: Span | None) -> Transfer:
    if not isinstance(value, TRANSFERS) or variable_of(value):
        raise wrong_kind(value, "a number, or a matrix of numbers,", span)
    return value


def scalar(value: Value, span: Span | None) -> Scalar:
    single = algebra.unwrapped(transfer(value, span))
    if isinstance(single, Matrix):
        raise wrong_kind(value, "a scalar", span)
    return single


def real(value: Value, span: Span | None) -> float:
    if type(value) is Fraction:
        return value.numerator / value.denominator
    number = settle(scalar(value, span)) if isinstance(value, TRANSFERS) else value
    if isinstance(number, Expr) and not is_dynamic(number):
        failure = missing_value(number.params)
        if span:
            failure.locate(span)
        raise failure
    if not isinstance(number, Fraction | float | complex) or number.imag:
        raise wrong_kind(value, "a real number", span)
    return float(number.real)


def whole(value: Value, span: Span | None) -> int:
    number = real(value, span)
    if not cmath.isfinite(number) or abs(number - round(number)) > 1e-9:
        raise error(f"a whole number is needed here, not {number:g}", span)
    return round(number)


def condition(value: Value, span: Span | None) -> Condition:
    if isinstance(value, Undefined):
        return Truth(None, value.reason)
    if not isinstance(value, Condition):
        raise wrong_kind(value, "a condition, such as `a < b`,", span)
    return value


def signal(value: Value, span: Span, scope: tuple[str, ...]) -> SignalExpr:
    """A number stands for a constant signal."""
    if isinstance(value, SignalExpr):
        return value
    if not isinstance(value, TRANSFERS):
        raise wrong_kind(value, "a signal", span)
    if variable_of(value) or algebra.as_matrix(value).shape[1] != 1:
        raise error(
            f"a signal is needed here, but `{span.text}` is {describe(value)}",
            span,
            "multiply it by the signal that it acts on; to name it, start the line with `block`",
        )
    return Level(span, scope, tuple(entries(value)))


def from_python(result: Any) -> Value:
    """The value of what a built-in returns."""
    if isinstance(result, bool | np.bool_):
        return Truth(bool(result))
    if isinstance(result, np.ndarray):
        return from_python(result.tolist())
    if isinstance(result, list | tuple):
        return gathered([_entry(item) for item in result])
    value = _entry(result)
    if isinstance(value, float | complex) and cmath.isnan(value):
        return Undefined("the result is not a number")
    return value


def _entry(result: Any) -> Value:
    if isinstance(result, bool | np.bool_ | np.ndarray | list | tuple):
        return from_python(result)
    if isinstance(result, numbers.Integral):
        return Fraction(int(result))
    if isinstance(result, np.floating):
        return float(result)
    if isinstance(result, np.complexfloating):
        return complex(result)
    value: Value = result
    return value


def gathered(items: list[Value]) -> Value:
    """Brackets around values: a vector of scalars, a matrix of vectors, or else a list."""
    scalars = [item for item in items if isinstance(item, SCALARS)]
    if len(scalars) == len(items):
        return Matrix.vector(scalars)
    rows = [tuple(item.entries()) for item in items if isinstance(item, Matrix) and item.is_vector]
    if len(rows) == len(items):
        if len({len(row) for row in rows}) > 1 or not rows[0]:
            lengths = ", ".join(str(len(row)) for row in rows)
            raise error(f"size mismatch: the rows of this matrix have {lengths} entries")
        return Matrix.of(rows)
    return Items(tuple(items))


def number_text(value: Value) -> str:
    """A short form for messages."""
    if isinstance(value, Matrix):
        rows = [", ".join(map(number_text, row)) for row in value.rows]
        return f"[{', '.join(rows if value.is_vector else (f'[{row}]' for row in rows))}]"
    if isinstance(value, complex):
        return f"{value.real:.6g} {'-' if value.imag < 0 else '+'} {abs(value.imag):.6g}j"
    return f"{float(value):.7g}" if isinstance(value, Fraction | float) else describe(value)
