"""Transfer functions given by state-space matrices."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from tdsl.diagram import algebra
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Matrix
from tdsl.language.diagnostics import error

if TYPE_CHECKING:
    from numpy.typing import NDArray


class StateSpaceEntry(ex.Implicit):
    """c (sI - A)^-1 b, kept as matrices because its polynomials are ill-conditioned."""

    __slots__ = ("A", "_exact", "b", "c")
    A: NDArray[np.float64]
    b: NDArray[np.float64]
    c: NDArray[np.float64]

    def _describe(self, label: tuple[Matrix, Matrix, Matrix], operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self._exact = label
        self.A, b, c = (np.array(matrix.rows, dtype=float) for matrix in label)
        self.b, self.c = b.ravel(), c.ravel()
        self.has_s = True
        self._grow_to(len(self.A), len(self.A))

    def explicit(self) -> Scalar:
        return _formula(*self._exact)

    def at(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        pencils = points[:, None, None] * np.eye(len(self.A)) - self.A
        regular = np.linalg.slogdet(pencils).sign != 0
        values = np.full(points.shape, np.nan, dtype=complex)
        values[regular] = np.linalg.solve(pencils[regular], self.b) @ self.c
        return values


def transfer_matrix(A: Matrix, B: Matrix, C: Matrix) -> Matrix:
    """C (sI - A)^-1 B"""
    order = A.shape[0]
    if A.shape[1] != order or B.shape[0] != order or C.shape[1] != order:
        shapes = ", ".join("{}x{}".format(*matrix.shape) for matrix in (A, B, C))
        raise error(
            f"size mismatch: A, B and C are {shapes}", hint="they must be n x n, n x m and p x n"
        )
    if any(isinstance(x, complex) for matrix in (A, B, C) for x in matrix.entries()):
        raise error("the matrices of `ss` hold real numbers, not complex ones")
    has_formulas = any(isinstance(x, ex.Expr) for matrix in (A, B, C) for x in matrix.entries())

    def entry(row: tuple[Scalar, ...], column: tuple[Scalar, ...]) -> Scalar:
        parts = (A, Matrix.of((x,) for x in column), Matrix((row,)))
        return _formula(*parts) if has_formulas else StateSpaceEntry._made(parts, ())

    columns = algebra.transpose(B).rows
    return Matrix.of((entry(row, column) for column in columns) for row in C.rows)


def _product(left: Matrix, right: Matrix) -> Matrix:
    return algebra.as_matrix(algebra.multiply(left, right))


@lru_cache(maxsize=16)
def _resolvent(A: Matrix) -> tuple[list[Matrix], Scalar]:
    """The coefficients of adj(sI - A), highest first, and det(sI - A), by Faddeev-LeVerrier."""
    order = A.shape[0]
    unit = algebra.identity(order)
    adjugates, coefficients = [unit], list[Scalar]([ex.ONE])
    for k in range(1, order + 1):
        moved = _product(A, adjugates[-1])
        trace = ex.add(*(moved.rows[i][i] for i in range(order)))
        coefficients.append(ex.divide(trace, ex.MINUS_ONE * k))
        shifted = algebra.add([moved, algebra.multiply(coefficients[-1], unit)])
        adjugates.append(algebra.as_matrix(shifted))
    return adjugates[:-1], ex.polynomial(coefficients, ex.S)


def _formula(A: Matrix, b: Matrix, c: Matrix) -> Scalar:
    adjugates, characteristic = _resolvent(A)
    coefficients = [_product(c, _product(adjugate, b)).rows[0][0] for adjugate in adjugates]
    return ex.divide(ex.polynomial(coefficients, ex.S), characteristic)
