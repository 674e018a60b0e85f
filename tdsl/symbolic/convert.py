"""Expressions to and from sympy, node by node: no text is parsed."""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import Any

import sympy

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.diagram.values import Matrix, Transfer
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.rewriting import as_formula, exp

_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "atan": sympy.atan,
    "tanh": sympy.tanh,
    "abs": sympy.Abs,
    "sign": sympy.sign,
    "floor": sympy.floor,
    "re": sympy.re,
    "im": sympy.im,
    "min": sympy.Min,
    "max": sympy.Max,
}
_NAMES = {function: name for name, function in _FUNCTIONS.items()}
_CONSTANTS: dict[Any, Scalar] = {
    sympy.pi: ex.PI,
    sympy.I: ex.J,
    sympy.E: exp(ex.ONE),
    sympy.oo: math.inf,
    -sympy.oo: -math.inf,
}


def to_sympy(value: Transfer) -> Any:
    """A sympy expression or matrix. Symbols carry no assumptions: `sympy.Symbol(name)`."""
    if isinstance(value, Matrix):
        return sympy.Matrix(*value.shape, [to_sympy(entry) for entry in value.entries()])
    formula = as_formula(value)
    done: dict[Expr, Any] = {ex.PI: sympy.pi, ex.J: sympy.I}

    def of(operand: Scalar) -> Any:
        return done[operand] if isinstance(operand, Expr) else _number(operand)

    for node in ex.postorder(formula):
        if node not in done:
            done[node] = _node(node, [of(operand) for operand in node.operands])
    return of(formula)


def _number(number: Number) -> Any:
    if isinstance(number, Fraction):
        return sympy.Rational(number.numerator, number.denominator)
    if isinstance(number, complex):
        return sympy.Float(number.real) + sympy.I * sympy.Float(number.imag)
    return sympy.Float(number)


def _node(node: Expr, operands: list[Any]) -> Any:
    match node:
        case ex.Symbol():
            return sympy.Symbol(node.name)
        case ex.Apply():
            return _FUNCTIONS[node.function](*operands)
        case ex.Power():
            return sympy.Pow(*operands)
        case ex.Sum():
            return sympy.Add(*operands)
    return sympy.Mul(*operands)


def from_sympy(expression: Any) -> Transfer:
    """Raises CannotTell for what the language cannot say. A sympy Float stays a float."""
    if isinstance(expression, sympy.MatrixBase):
        return Matrix.of(map(_scalar, row) for row in expression.tolist())
    return _scalar(expression)


@functools.lru_cache(maxsize=4096, typed=True)
def _scalar(expression: Any) -> Scalar:
    if expression.is_Rational:
        return Fraction(int(expression.p), int(expression.q))
    if expression.is_Float:
        return float(expression)
    if expression.is_Symbol:
        return ex.symbol(expression.name)
    if expression in _CONSTANTS:
        return _CONSTANTS[expression]
    if expression.is_Add:
        return ex.add(*map(_scalar, expression.args))
    if expression.is_Mul:
        return ex.multiply(*map(_scalar, expression.args))
    if expression.is_Pow:
        return ex.power(*map(_scalar, expression.args))
    if expression.func in (sympy.sinh, sympy.cosh):
        return _scalar(expression.rewrite(sympy.exp))
    if expression.func not in _NAMES:
        raise CannotTell(f"the language has no form for `{expression}`")
    name, operands = _NAMES[expression.func], [_scalar(x) for x in expression.args]
    if len(operands) == 1:
        return ex.apply(name, *operands)
    return functools.reduce(lambda left, right: ex.apply(name, left, right), operands)
