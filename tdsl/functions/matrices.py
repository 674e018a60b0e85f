"""Matrices, of numbers or of transfer functions."""

from __future__ import annotations

from tdsl import limits
from tdsl.diagram import algebra, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.statespace import transfer_matrix
from tdsl.diagram.values import Matrix, Transfer, Value
from tdsl.language.diagnostics import error


@builtin
def diag(call: Call, *entries: Matrix) -> Value:
    """The matrix with these entries, this vector or these matrices on its diagonal."""
    if len(entries) == 1 and min(entries[0].shape) > 1:
        return Matrix.vector(row[k] for k, row in enumerate(entries[0].rows) if k < len(row))
    parts = [
        part
        for entry in entries
        for part in (map(algebra.as_matrix, entry.entries()) if entry.is_vector else [entry])
    ]
    width = sum(part.shape[1] for part in parts)
    if not 1 <= width <= limits.MATRIX_SIZE:
        raise error(f"`diag` takes from 1 up to the limit of {limits.MATRIX_SIZE} entries")
    rows, before = [], 0
    for part in parts:
        after = width - before - part.shape[1]
        rows += [(*[ex.ZERO] * before, *row, *[ex.ZERO] * after) for row in part.rows]
        before += part.shape[1]
    return Matrix.of(rows)


@builtin
def eye(call: Call, n: int) -> Value:
    """The identity matrix of size `n`."""
    return algebra.identity(n)


@builtin
def inv(call: Call, M: Transfer) -> Value:
    """The inverse."""
    return algebra.inverse(M) if isinstance(M, Matrix) else ex.divide(ex.ONE, M)


@builtin
def det(call: Call, M: Matrix) -> Value:
    """The determinant."""
    return algebra.determinant(M)


@builtin
def transpose(call: Call, M: Transfer) -> Value:
    """The transpose. A vector is a column, and becomes a row."""
    return algebra.transpose(M) if isinstance(M, Matrix) else M


@builtin
def length(call: Call, v: Matrix) -> Value:
    """How many entries a vector has, or how many rows a matrix has."""
    return ex.ONE * len(v.rows)


@builtin
def ss(call: Call, A: Matrix, B: Matrix, C: Matrix, D: Transfer = ex.ZERO) -> Value:
    """The transfer function `C*inv(s*eye(n) - A)*B + D`. A vector `C` is taken as a row."""
    for matrix in (A, B, C, D):
        kinds.static(matrix, None)
    if C.is_vector and A.shape[0] > 1:
        C = algebra.transpose(C)
    dynamics = transfer_matrix(A, B, C)
    if isinstance(D, Matrix) and D.is_vector and dynamics.shape[0] == 1:
        D = algebra.transpose(D)
    return algebra.unwrapped(algebra.add([dynamics, D]))
