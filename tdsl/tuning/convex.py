"""From a condition written in the language to cone rows, or to the reason that it is not convex."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Matrix, Relation, Transfer, params_of
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.affine import AffineResponse, NotAffine
from tdsl.tuning.cone import Rows
from tdsl.tuning.goals import AtFrequency, W

_MOST_PIECES = 512
_HALF = Fraction(1, 2)


class NotConvex(Exception):
    pass


class ResponseEntry(Expr):
    """One entry of a transfer function that is known by its affine frequency response."""

    __slots__ = ("column", "response", "row")
    response: AffineResponse
    row: int
    column: int

    @staticmethod
    def matrix(response: AffineResponse, rows: int, columns: int) -> Transfer:
        found = Matrix.of(
            (ResponseEntry._made((response, i, j), ()) for j in range(columns)) for i in range(rows)
        )
        return found.rows[0][0] if found.shape == (1, 1) else found

    def _describe(self, label: Any, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.response, self.row, self.column = label
        self.has_s, self.params = True, self.response.params | W.params


class Lowering:
    """Expressions in the unknowns and `W`, at some values of `W`. Raises NotAffine or NotConvex."""

    def __init__(self, symbols: Sequence[ex.Symbol], period: float | None, w: Reals) -> None:
        self._places = {symbol.name: 1 + k for k, symbol in enumerate(symbols)}
        self._period, self._w = period, w

    def constraint(self, relation: Relation) -> list[Rows]:
        small, large = relation.left, relation.right
        if relation.operator == "!=":
            raise NotConvex
        if relation.operator == "==":
            terms = self._affine(ex.subtract(small, large))
            return [Rows(part, is_equality=True) for part in (terms.real, terms.imag) if part.any()]
        if relation.operator.startswith(">"):
            small, large = large, small
        if not self._moves(large):
            small, large = _peeled(small, large)
        elif not self._moves(small) and _logarithm(large):
            large, small = _peeled(large, small)
        return self._pieces(ex.subtract(small, large), 1)

    def objective(self, value: Scalar, sign: int) -> list[Rows]:
        """Rows whose largest is least where `sign*value` is."""
        if sign > 0 or _logarithm(value):
            value = _peeled(value, ex.ONE)[0]
        return self._pieces(value, sign)

    def _moves(self, value: Scalar) -> bool:
        return not self._places.keys().isdisjoint(params_of(value))

    def _pieces(self, value: Scalar, sign: int) -> list[Rows]:
        """`sign*value` as the largest of some rows."""
        try:
            return [Rows(sign * _real(self._affine(value)))]
        except NotAffine:
            assert isinstance(value, Expr)
        moving = [operand for operand in value.operands if self._moves(operand)]
        function = value.function if isinstance(value, ex.Apply) else None
        if isinstance(value, ex.Sum):
            parts = [self._pieces(operand, sign) for operand in value.operands]
            if np.prod([float(len(part)) for part in parts]) > _MOST_PIECES:
                raise error(f"this splits into more than {_MOST_PIECES} cases", hint="use `norm`")
            return [reduce(Rows.__add__, choice) for choice in itertools.product(*parts)]
        if isinstance(value, ex.Product) and len(moving) == 1:
            fixed = ex.multiply(*(x for x in value.operands if x is not moving[0]))
            weights = sign * _real(self._affine(fixed))[:, 0]
            if weights.min() < 0 < weights.max():
                raise NotConvex
            pieces = self._pieces(moving[0], -1 if weights.min() < 0 else 1)
            return [piece.times(abs(weights)) for piece in pieces]
        if function == ("max" if sign > 0 else "min"):
            return [piece for operand in value.operands for piece in self._pieces(operand, sign)]
        if function == "abs" and sign > 0:
            terms = self._affine(value.operands[0])
            return (
                [Rows.modulus(terms)] if terms.imag.any() else [Rows(terms.real), Rows(-terms.real)]
            )
        if isinstance(value, ex.Power) and value.exponent == _HALF and sign > 0:
            vector = np.stack(self._squared(value.base), axis=1)
            return [Rows(np.zeros_like(vector[:, 0]), (vector,))]
        if not function and not _is_square(value):
            self._affine(value)  # to name the parameters at fault
        raise NotConvex

    def _squared(self, value: Scalar) -> list[Reals]:
        """Affine functions whose squares add up to this."""
        if not self._moves(value):
            if (terms := _real(self._affine(value))).min() < 0:
                raise NotConvex
            return [np.sqrt(terms)]
        assert isinstance(value, Expr)
        moving = [operand for operand in value.operands if self._moves(operand)]
        if isinstance(value, ex.Sum):
            return [part for operand in value.operands for part in self._squared(operand)]
        if isinstance(value, ex.Product) and len(moving) == 1:
            (root,) = self._squared(ex.multiply(*(x for x in value.operands if x is not moving[0])))
            return [root[:, :1] * part for part in self._squared(moving[0])]
        if not _is_square(value):
            raise NotConvex
        base = value.operands[0]
        if isinstance(base, ex.Power) and base.exponent == _HALF:
            return self._squared(base.base)
        if isinstance(base, ex.Apply) and base.function == "abs":
            modulus = self._affine(base.operands[0])
            return [modulus.real, modulus.imag] if modulus.imag.any() else [modulus.real]
        return [_real(self._affine(base))]

    def _affine(self, value: Scalar, w: Reals | None = None) -> Complexes:
        """Coefficients (points, 1 + unknowns). Inside a `freq`, `w` is its frequency."""
        if w is None and ex.is_dynamic(value):
            hint = "take its value at a frequency, with `freq(G, w)`"
            raise error("a goal cannot compare transfer functions", hint=hint)
        found: dict[Scalar, Complexes] = {}
        known = self._known(w)

        def of(part: Scalar) -> Complexes:
            return found[part] if isinstance(part, Expr) else self._constant(complex(part))

        with np.errstate(all="ignore"):
            for node in ex.postorder(value):
                if self._moves(node) or isinstance(node, AtFrequency | ResponseEntry):
                    found[node] = terms = self._combined(node, list(map(of, node.operands)), w)
                    known[node] = terms[:, 0]
                else:
                    known[node] = evaluate(node, known)
                    found[node] = self._constant(known[node])
        return of(value)

    def _combined(self, node: Expr, operands: list[Complexes], w: Reals | None) -> Complexes:
        moving = [terms for x, terms in zip(node.operands, operands, strict=True) if self._moves(x)]
        if isinstance(node, AtFrequency) and not moving:
            if node.part != "value" or isinstance(node.transfer, Matrix):
                raise NotConvex
            return self._affine(node.transfer, _real(operands[0])[:, 0])
        if isinstance(node, ResponseEntry) and w is not None:
            return node.response.at(w)[:, :, node.row, node.column]
        if isinstance(node, ex.Symbol) and node.name in self._places:
            terms = self._constant(0)
            terms[:, self._places[node.name]] = 1
            return terms
        if isinstance(node, ex.Sum):
            return np.asarray(sum(operands))
        if isinstance(node, ex.Product) and len(moving) == 1:
            return reduce(
                lambda a, b: a * b[:, :1], [x for x in operands if x is not moving[0]], moving[0]
            )
        if isinstance(node, ex.Apply) and node.function in ("re", "im"):
            return (moving[0].real if node.function == "re" else moving[0].imag).astype(complex)
        raise NotAffine(self._places.keys() & node.params)

    def _known(self, w: Reals | None) -> dict[Expr, Any]:
        if w is None:
            return {W: self._w}
        return {W: self._w, ex.S: 1j * w, ex.Z: np.exp(1j * w * (self._period or np.nan))}

    def _constant(self, value: Any) -> Complexes:
        terms = np.zeros((len(self._w), 1 + len(self._places)), dtype=complex)
        terms[:, 0] = value
        return terms


def _real(terms: Complexes) -> Reals:
    if np.any(abs(terms.imag) > 1e-12 * abs(terms.real)):
        raise error("this compares complex numbers", hint="use `re(...)`, `im(...)` or `abs(...)`")
    return terms.real


def _is_square(value: Scalar) -> bool:
    return isinstance(value, ex.Power) and value.exponent == 2


def _logarithm(value: Scalar) -> tuple[Scalar, Scalar] | None:
    """The positive number and the argument in `number*log(argument)`, which is what `db` gives."""
    *numbers, last = value.operands if isinstance(value, ex.Product) else (value,)
    weight = ex.multiply(ex.ONE, *numbers)
    if not isinstance(last, ex.Apply) or last.function != "log":
        return None
    return (
        (weight, last.operands[0]) if isinstance(weight, Fraction | float) and weight > 0 else None
    )


def _peeled(value: Scalar, limit: Scalar) -> tuple[Scalar, Scalar]:
    """Both sides of a comparison without the logarithm, or the squaring, around `value`."""
    if found := _logarithm(value):
        return _peeled(found[1], ex.apply("exp", ex.divide(limit, found[0])))
    terms = value.operands if isinstance(value, ex.Sum) else (value,)
    factors = (x for t in terms for x in (t.operands if isinstance(t, ex.Product) else (t,)))
    if any(_is_square(x) and params_of(x) - W.params for x in factors):
        root = ex.multiply(ex.apply("sign", limit), ex.power(ex.apply("abs", limit), _HALF))
        return ex.power(value, _HALF), root
    return value, limit
