"""Arithmetic on scalars and matrices alike."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import TypeVar

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.diagram.values import Matrix, Transfer, each
from tdsl.language.diagnostics import ModelError, error

Entry = TypeVar("Entry", bound=Scalar)


def shape_text(value: Transfer) -> str:
    if not isinstance(value, Matrix):
        return "a scalar"
    rows, columns = value.shape
    return f"a vector of {rows}" if value.is_vector else f"a {rows}x{columns} matrix"


def unwrapped(value: Transfer) -> Transfer:
    """A 1x1 matrix as its entry."""
    return value.rows[0][0] if isinstance(value, Matrix) and value.shape == (1, 1) else value


def as_matrix(value: Transfer) -> Matrix:
    return value if isinstance(value, Matrix) else Matrix(((value,),))


def _is_zero(value: Scalar) -> bool:
    return not isinstance(value, Expr) and not value


def identity(size: int) -> Matrix:
    if not 1 <= size <= limits.MATRIX_SIZE:
        raise error(f"a matrix has from 1 up to the limit of {limits.MATRIX_SIZE} rows")
    return Matrix.of((ex.ONE if i == j else ex.ZERO for j in range(size)) for i in range(size))


def transpose(matrix: Matrix) -> Matrix:
    return Matrix.of(zip(*matrix.rows, strict=True))


def negate(value: Transfer) -> Transfer:
    return each(value, ex.negate)


def add(terms: Sequence[Transfer]) -> Transfer:
    matrices = [term for term in terms if isinstance(term, Matrix)]
    if not matrices:
        return ex.add(*terms)  # type: ignore[arg-type]
    first = matrices[0]
    summed = []
    for term in terms:
        if not isinstance(term, Matrix) and _is_zero(term):
            continue
        if as_matrix(term).shape != first.shape:
            rows, columns = first.shape
            needs_eye = rows == columns and not isinstance(term, Matrix)
            raise error(
                f"size mismatch: {shape_text(first)} and {shape_text(term)} cannot be added",
                hint=f"multiply the scalar by `eye({rows})`" if needs_eye else None,
            )
        summed.append(as_matrix(term).rows)
    rows_of_sums = (map(ex.add, *rows) for rows in zip(*summed, strict=True))
    return Matrix(tuple(map(tuple, rows_of_sums)), first.is_vector)


def multiply(left: Transfer, right: Transfer, among: int = 1) -> Transfer:
    """It may be one `among` several products that share the limit on multiplications."""
    if not isinstance(left, Matrix):
        if not isinstance(right, Matrix):
            return ex.multiply(left, right)
        return _scaled(right, left)
    if not isinstance(right, Matrix):
        return _scaled(left, right)
    if left.shape[1] != right.shape[0]:
        raise error(
            f"size mismatch: {shape_text(left)} cannot multiply {shape_text(right)}",
            hint="`*` is the matrix product: the left needs as many columns as the right has rows",
        )
    product = Matrix(_product_rows(left, right, among), right.is_vector)
    return unwrapped(product) if right.is_vector else product


def _scaled(matrix: Matrix, factor: Scalar) -> Matrix:
    # A zero times `z` stays in `z`, or a sampled block would turn continuous.
    keeps_zeros = isinstance(factor, Expr) and factor.has_z
    return matrix.map(lambda x: x if _is_zero(x) and not keeps_zeros else ex.multiply(factor, x))


def _product_rows(left: Matrix, right: Matrix, among: int) -> tuple[tuple[Scalar, ...], ...]:
    rows, others = ([_present(row) for row in matrix.rows] for matrix in (left, right))
    if among * sum(len(others[k]) for row in rows for k, _ in row) > limits.MATRIX_PRODUCTS:
        raise _too_costly("product" if among == 1 else "power")
    return tuple(_combination(row, others, right.shape[1]) for row in rows)


def _too_costly(what: str) -> ModelError:
    return error(
        f"this matrix {what} is past the limit of {limits.MATRIX_PRODUCTS} multiplications"
    )


def _present(row: Sequence[Entry]) -> list[tuple[int, Entry]]:
    """The entries that are not zero, with their places."""
    return [(k, x) for k, x in enumerate(row) if x is not ex.ZERO and not _is_zero(x)]


def _combination(
    weights: list[tuple[int, Scalar]], rows: list[list[tuple[int, Scalar]]], width: int
) -> tuple[Scalar, ...]:
    terms: dict[int, list[Scalar]] = {}
    for k, weight in weights:
        for column, entry in rows[k]:
            terms.setdefault(column, []).append(ex.multiply(weight, entry))
    found: list[Scalar] = [ex.ZERO] * width
    for column, parts in terms.items():
        found[column] = ex.add(*parts)
    return tuple(found)


def divide(top: Transfer, bottom: Transfer) -> Transfer:
    divisor = unwrapped(bottom)
    if isinstance(divisor, Matrix):
        raise error(f"cannot divide by {shape_text(divisor)}", hint="multiply by `inv(...)`")
    if isinstance(top, Matrix):
        return _scaled(top, ex.divide(ex.ONE, divisor))
    return ex.divide(top, divisor)


def power(base: Transfer, exponent: Scalar) -> Transfer:
    base = unwrapped(base)
    if not isinstance(base, Matrix):
        return ex.power(base, exponent)
    _require_square(base, "a power")
    if not isinstance(exponent, Fraction) or exponent.denominator != 1:
        raise error("a matrix can be raised to a whole number only")
    if abs(exponent) > limits.EXPONENT:
        raise error(f"this exponent is past the limit of {limits.EXPONENT} on exponents")
    square: Transfer = inverse(base) if exponent < 0 else base
    result: Transfer = identity(base.shape[0])
    remaining = abs(exponent.numerator)
    products = remaining.bit_length() + remaining.bit_count() - 1
    while remaining:
        if remaining % 2:
            result = multiply(result, square, products)
        if remaining := remaining // 2:
            square = multiply(square, square, products)
    return result


def _require_square(matrix: Matrix, purpose: str) -> int:
    rows, columns = matrix.shape
    if rows != columns:
        raise error(f"size mismatch: {purpose} needs a square matrix, not {shape_text(matrix)}")
    return rows


def determinant(matrix: Matrix) -> Scalar:
    size = _require_square(matrix, "a determinant")
    if not any(isinstance(entry, Expr) for entry in matrix.entries()):
        return _eliminated(matrix)[0]
    return _Minors(matrix).of(tuple(range(size)), tuple(range(size)))


def inverse(matrix: Matrix) -> Matrix:
    size = _require_square(matrix, "an inverse")
    if not any(isinstance(entry, Expr) for entry in matrix.entries()):
        inverted = _eliminated(matrix)[1]
        if inverted is None:
            raise error("this matrix is singular, so it has no inverse")
        return inverted
    minors, every = _Minors(matrix), tuple(range(size))
    whole = minors.of(every, every)
    if _is_zero(whole):
        raise error("this matrix is singular, so it has no inverse")

    def cofactor(row: int, column: int) -> Scalar:
        minor = minors.of(every[:row] + every[row + 1 :], every[:column] + every[column + 1 :])
        return ex.negate(minor) if (row + column) % 2 else minor

    return _scaled(
        Matrix.of((cofactor(j, i) for j in every) for i in every), ex.power(whole, ex.MINUS_ONE)
    )


class _Minors:
    """Laplace expansion with shared minors: it needs no pivots, which formulas cannot offer."""

    def __init__(self, matrix: Matrix) -> None:
        if matrix.shape[0] > limits.SYMBOLIC_MATRIX_SIZE:
            raise error(
                "`inv` and `det` of a matrix of formulas have a limit of "
                f"{limits.SYMBOLIC_MATRIX_SIZE} rows",
                hint="use `ss(A, B, C, D)`, or write the state equation `x = (A*x + B*u)/s`",
            )
        self._entries = matrix.rows
        self.of = cache(self._expanded)

    def _expanded(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> Scalar:
        if not rows:
            return ex.ONE
        terms: list[Scalar] = []
        for place, column in enumerate(columns):
            entry = self._entries[rows[0]][column]
            if _is_zero(entry):
                continue
            minor = self.of(rows[1:], columns[:place] + columns[place + 1 :])
            if not _is_zero(minor):
                terms.append(ex.multiply(ex.MINUS_ONE if place % 2 else ex.ONE, entry, minor))
        return ex.add(*terms)


def _eliminated(matrix: Matrix) -> tuple[Number, Matrix | None]:
    """Determinant and inverse by Gauss-Jordan elimination, exact on fractions."""
    size = matrix.shape[0]
    rows: list[list[Number]] = [
        [entry for entry in (*row, *unit) if not isinstance(entry, Expr)]
        for row, unit in zip(matrix.rows, identity(size).rows, strict=True)
    ]
    product: Number = ex.ONE
    spent = 0
    for k in range(size):
        candidates = _present([row[k] for row in rows[k:]])
        if not candidates:
            return ex.ZERO, None
        below, pivot = max(candidates, key=lambda found: abs(complex(found[1])))
        product *= -pivot if below else pivot
        rows[k + below], rows[k] = rows[k], rows[k + below]
        scaled = [(j, entry / pivot) for j, entry in _present(rows[k])]
        for j, entry in scaled:
            rows[k][j] = entry
        weights = _present([row[k] for row in rows])
        spent += (work := (len(weights) - 1) * len(scaled))
        # A cautious forecast, to refuse a dense matrix at once.
        if spent + work * (size - k - 1) // 3 > limits.MATRIX_PRODUCTS:
            raise _too_costly("inverse or determinant")
        for i, weight in weights:
            for j, entry in scaled if i != k else ():
                rows[i][j] -= weight * entry
    return product, Matrix.of(row[size:] for row in rows)
