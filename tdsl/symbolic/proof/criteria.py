"""Conditions on the coefficients of a polynomial for all its roots to be stable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr
from tdsl.diagram.values import Condition, Truth
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import ratio
from tdsl.symbolic.factoring import irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.generators import IMAGINARY, Generator
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof import logic
from tdsl.symbolic.ratio import Polynomial


def is_polynomial(field: Field, polynomial: Polynomial, variable: Expr) -> bool:
    """Whether it is a polynomial in `s`, or in `z`, with real coefficients."""
    generators = field.generators_of(polynomial)
    is_real = IMAGINARY not in generators and not any(
        node is ex.J for node in ex.postorder(*(g.value for g in generators))
    )
    return is_real and all(g == Generator(variable) for g in generators if g.is_dynamic)


def coefficients(field: Field, polynomial: Polynomial, variable: Expr) -> list[Polynomial]:
    """Highest power first."""
    index = field.index(variable)
    return [polynomial] if index is None else f.coefficients(polynomial, index)[::-1]


def stable_roots(field: Field, polynomial: Polynomial, variable: Expr) -> Condition:
    """That the polynomial is not zero, and has no root with Re s >= 0, or with |z| >= 1."""
    if polynomial.is_zero():
        return logic.FALSE
    return logic.all_of(
        _stable(field, coefficients(field, factor.polynomial, variable), variable)
        for factor in irreducible_factors(polynomial)
    )


def stable_numbers(numbers: Sequence[Fraction], variable: Expr) -> bool:
    """By the recursion of Routh in `s`, and of Schur and Cohn in `z`. Highest power first."""
    row = list(numbers)
    while len(row) > 1:
        row = [x / row[0] for x in row]
        if variable is ex.Z:
            if abs(row[-1]) >= 1:
                return False
            row = [x - row[-1] * y for x, y in zip(row[:-1], reversed(row), strict=False)]
        else:
            if row[1] <= 0:
                return False
            after = [*row[2:], ex.ZERO]
            row = [x - k % 2 * after[k] / row[1] for k, x in enumerate(row[1:])]
    return True


def _stable(field: Field, row: list[Polynomial], variable: Expr) -> Condition:
    def signed(polynomial: Polynomial, operator: str) -> Condition:
        if polynomial.is_constant():
            sign = f.sign_of(polynomial.leading_coefficient()) if polynomial else 0
            return Truth(sign in f.SIGNS[operator])
        return logic.versus_zero(field.expanded(polynomial), operator)

    if row[0].is_zero() and len(row) > 1:
        return _stable(field, row[1:], variable)
    if len(row) == 1:
        return signed(row[0], "!=")
    if all(x.is_constant() for x in row):
        numbers = [ratio.from_flint(x.leading_coefficient()) if x else ex.ZERO for x in row]
        return Truth(stable_numbers(numbers, variable))
    if len(row) > limits.CRITERION_DEGREE + 1:
        raise CannotTell(
            f"a factor with symbols has degree {len(row) - 1}, "
            f"past the limit of {limits.CRITERION_DEGREE} for Jury's and Routh's conditions"
        )
    tests = [(row[0], 1), *(_jury(row) if variable is ex.Z else _lienard_chipart(row))]
    # A test of odd degree in the coefficients changes sign when the polynomial does.
    cases = [
        logic.all_of(signed(x, "<" if negated and degree % 2 else ">") for x, degree in tests)
        for negated in (False, True)
    ]
    if not row[0].is_constant():
        cases.append(logic.all_of([signed(row[0], "=="), _stable(field, row[1:], variable)]))
    return logic.any_of(cases)


def _lienard_chipart(row: list[Polynomial]) -> Iterator[tuple[Polynomial, int]]:
    """What is positive along with the leading coefficient (Lienard and Chipart 1914)."""
    yield from ((x, 1) for x in row[1:])
    for size in range(len(row) - 2, 1, -2):
        hurwitz = [[_at(row, 2 * j - i + 1) for j in range(size)] for i in range(size)]
        yield _determinant(hurwitz), size


def _jury(row: list[Polynomial]) -> Iterator[tuple[Polynomial, int]]:
    """The same for the unit circle: the values at 1 and -1, and the inners (Jury 1974)."""
    degree = len(row) - 1
    for point in (1, -1):
        yield sum(x * point**k for k, x in enumerate(row)), 1
    for size in range(degree - 1, 0, -2):
        for sign in (1, -1):
            inner = [
                [_at(row, j - i) + sign * _at(row, degree + size - 1 - i - j) for j in range(size)]
                for i in range(size)
            ]
            yield _determinant(inner), size


def _at(row: list[Polynomial], place: int) -> Polynomial:
    return row[place] if 0 <= place < len(row) else row[0] * 0


def _determinant(rows: list[list[Polynomial]]) -> Polynomial:
    """Fraction-free (Bareiss 1968)."""
    sign, previous = 1, rows[0][0] ** 0
    while rows:
        place = next((k for k, row in enumerate(rows) if row[0]), None)
        if place is None:
            return previous * 0
        pivot, *above = rows.pop(place)
        rows = [
            [
                (ratio.times(pivot, x) - ratio.times(first, y)) / previous
                for x, y in zip(rest, above, strict=True)
            ]
            for first, *rest in rows
        ]
        sign, previous = sign * (-1) ** place, pivot
    return sign * previous
