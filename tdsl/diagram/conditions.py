"""Comparisons and logic. With numbers they give a Truth; with symbols, a condition to prove."""

from __future__ import annotations

import cmath
import operator
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from tdsl.diagram import algebra
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.diagram.values import (
    Condition,
    Connective,
    IsStable,
    Matrix,
    Relation,
    Transfer,
    Truth,
    params_of,
)
from tdsl.language.diagnostics import error

_ORDER: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ROUNDING = 1e-12
"""Rounded numbers that differ by less than this, relatively, are equal."""
_DOUBT = 1e-8
"""Up to this difference, `==` on rounded numbers is undecided."""
_S_PROBES = np.logspace(-6, 6, 49) * np.exp(1.5707j)
_Z_PROBES = np.exp(1e-4 + 1j * np.logspace(-3, 0.49, 49))
_USE_NEAR = "they differ by no more than rounding might; compare with `~ ... within ...`"


def _pairs(left: Transfer, right: Transfer) -> Iterator[tuple[Scalar, Scalar]]:
    if isinstance(left, Matrix) and isinstance(right, Matrix):
        if left.shape != right.shape:
            shapes = f"{algebra.shape_text(left)} with {algebra.shape_text(right)}"
            raise error(f"size mismatch: cannot compare {shapes}")
        return zip(left.entries(), right.entries(), strict=True)
    if isinstance(left, Matrix):
        assert not isinstance(right, Matrix)
        return ((entry, right) for entry in left.entries())
    if isinstance(right, Matrix):
        return ((left, entry) for entry in right.entries())
    return iter([(left, right)])


def compare(relation: str, left: Transfer, right: Transfer, exact: bool) -> Condition:
    """Matrices compare entry by entry, and a scalar with every entry."""
    parts = [_compared(relation, a, b, exact) for a, b in _pairs(left, right)]
    if not parts:
        return Truth(None, "there is nothing to compare")
    return connect("or" if relation == "!=" else "and", parts)


def _compared(relation: str, left: Scalar, right: Scalar, exact: bool) -> Condition:
    if isinstance(left, Fraction) and isinstance(right, Fraction):
        return Truth(_ORDER[relation](left, right))
    is_equality = relation in ("==", "!=")
    if exact or params_of(left) or params_of(right):
        return Relation(relation, left, right)
    if isinstance(left, Expr) or isinstance(right, Expr):
        if not is_equality:
            hint = "compare a number, such as `dcgain(G)` or `hinf(G)`"
            raise error(f"`{relation}` cannot compare transfer functions", hint=hint)
        same = _same_function(left, right)
    elif cmath.isnan(left) or cmath.isnan(right):
        return Truth(None, "a value is undefined")
    elif is_equality:
        same = _same_number(left, right)
    elif left.imag or right.imag:
        raise error(
            f"`{relation}` cannot compare complex numbers", hint="use `re(...)` or `abs(...)`"
        )
    elif _same_number(left, right).holds:
        return Truth(relation in ("<=", ">="))
    else:
        return Truth(_ORDER[relation](left.real, right.real))
    return same if relation == "==" else connect("not", [same])


def _same_number(left: Number, right: Number) -> Truth:
    if left == right or cmath.isinf(left) or cmath.isinf(right):
        return Truth(left == right)
    gap, size = abs(complex(left - right)), max(abs(complex(left)), abs(complex(right)))
    if gap <= _ROUNDING * size:
        return Truth(True)
    is_doubtful = gap <= _DOUBT * size or (size <= _ROUNDING and not (left and right))
    return Truth(None, _USE_NEAR) if is_doubtful else Truth(False)


def _same_function(left: Scalar, right: Scalar) -> Truth:
    """Compare along the frequency axis, against the size of the functions nearby."""
    at: dict[Expr, Any] = {ex.S: _S_PROBES, ex.Z: _Z_PROBES}
    a, b = (np.broadcast_to(evaluate(side, at), _S_PROBES.shape) for side in (left, right))
    usable = np.isfinite(a) & np.isfinite(b)
    if not usable.any():
        return Truth(None, "the two sides cannot be evaluated")
    gaps, sizes = np.abs(a - b)[usable], np.maximum(np.abs(a), np.abs(b))[usable]
    if np.all(gaps <= _DOUBT * sizes + _ROUNDING * np.median(sizes)):
        return Truth(True, "equal to rounding error at the frequencies tried")
    if np.median(sizes) <= _ROUNDING or np.all(gaps <= 1e-6 * np.maximum(sizes, np.median(sizes))):
        return Truth(None, "they differ by no more than rounding might; `prove` decides it exactly")
    return Truth(False, "the two transfer functions differ")


def near(left: Transfer, right: Transfer, tolerance: Scalar, percent: bool) -> Condition:
    if isinstance(left, Matrix) and isinstance(right, Matrix) and len(left.rows) != len(right.rows):
        return Truth(False, f"{algebra.shape_text(left)} against {algebra.shape_text(right)}")
    parts = [_near(a, b, tolerance, percent) for a, b in _pairs(left, right)]
    return connect("and", parts) if parts else Truth(None, "there is nothing to compare")


def _near(left: Scalar, right: Scalar, tolerance: Scalar, percent: bool) -> Condition:
    if ex.is_dynamic(left) or ex.is_dynamic(right):
        raise error("`~` compares numbers", hint="use `==`, or compare `freq(G, w)` at a frequency")
    if isinstance(left, Expr) or isinstance(right, Expr) or isinstance(tolerance, Expr):
        scale = ex.divide(ex.apply("abs", right), Fraction(100)) if percent else ex.ONE
        gap = ex.apply("abs", ex.subtract(left, right))
        return Relation("<=", gap, ex.multiply(tolerance, scale))
    if tolerance.imag or tolerance.real < 0:
        raise error("the tolerance after `within` cannot be negative")
    if cmath.isnan(left) or cmath.isnan(right):
        return Truth(None, "a value is undefined")
    if cmath.isinf(left) or cmath.isinf(right):
        return Truth(left == right)
    allowed = tolerance * abs(right) / 100 if percent else tolerance  # type: ignore[operator]
    return Truth(bool(abs(left - right) <= allowed))  # type: ignore[operator]


def connect(word: str, operands: Sequence[Condition]) -> Condition:
    """Three-valued logic, so that an undecided part matters only where it could tip the whole."""
    if word == "not":
        (only,) = operands
        if isinstance(only, Truth):
            return Truth(None if only.holds is None else not only.holds, only.detail)
        return Connective(word, (only,))
    judged = [operand for operand in operands if isinstance(operand, Truth)]
    detail = "; ".join(dict.fromkeys(truth.detail for truth in judged if truth.detail))
    if word in ("implies", "iff"):
        if len(judged) < 2:
            return Connective(word, tuple(operands))
        first, second = judged
        if word == "implies":
            return connect("or", [connect("not", [first]), second])
        undecided = first.holds is None or second.holds is None
        return Truth(None if undecided else first.holds == second.holds, detail)
    deciding = word == "or"
    for truth in judged:
        if truth.holds is deciding:
            return truth
    if len(judged) == len(operands):
        return Truth(None if any(t.holds is None for t in judged) else not deciding, detail)
    left = tuple(x for x in operands if not isinstance(x, Truth) or x.holds is None)
    return left[0] if len(left) == 1 else Connective(word, left)


def params_in(condition: Condition) -> frozenset[str]:
    """The symbols that keep a condition from being judged."""
    match condition:
        case Relation():
            return params_of(condition.left) | params_of(condition.right)
        case Connective():
            return frozenset().union(*map(params_in, condition.operands))
        case IsStable():
            return condition.diagram.params
    return frozenset()
