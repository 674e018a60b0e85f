"""Everything that an expression of the language can stand for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias

from tdsl.diagram.expression import Expr, Scalar

if TYPE_CHECKING:
    from tdsl.diagram.graph import Diagram
    from tdsl.diagram.signals import SignalExpr


@dataclass(frozen=True)
class Matrix:
    """A matrix of scalars. A vector is one column with `is_vector` set, and may be empty."""

    rows: tuple[tuple[Scalar, ...], ...]
    is_vector: bool = False

    @staticmethod
    def of(rows: Iterable[Iterable[Scalar]]) -> Matrix:
        return Matrix(tuple(tuple(row) for row in rows))

    @staticmethod
    def vector(items: Iterable[Scalar]) -> Matrix:
        return Matrix(tuple((item,) for item in items), is_vector=True)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0]) if self.rows else 1

    def entries(self) -> Iterator[Scalar]:
        return chain.from_iterable(self.rows)

    def map(self, change: Callable[[Scalar], Scalar]) -> Matrix:
        return Matrix(tuple(tuple(map(change, row)) for row in self.rows), self.is_vector)


Transfer: TypeAlias = Scalar | Matrix
"""A number, a transfer function, or a matrix of them."""


def entries(value: Transfer) -> Iterator[Scalar]:
    return value.entries() if isinstance(value, Matrix) else iter((value,))


def each(value: Transfer, change: Callable[[Scalar], Scalar]) -> Transfer:
    return value.map(change) if isinstance(value, Matrix) else change(value)


def variable_of(value: Transfer) -> str | None:
    """ "z" if any entry is in `z`, else "s" if any is in `s`, else None."""
    if isinstance(value, Expr):
        return "z" if value.has_z else "s" if value.has_s else None
    formulas = [entry for entry in entries(value) if isinstance(entry, Expr)]
    if any(formula.has_z for formula in formulas):
        return "z"
    return "s" if any(formula.has_s for formula in formulas) else None


def params_of(value: Transfer) -> frozenset[str]:
    """The symbols, other than `s` and `z`, that it holds."""
    if isinstance(value, Expr):
        return value.params
    return frozenset().union(*(x.params for x in entries(value) if isinstance(x, Expr)))


@dataclass(frozen=True)
class Truth:
    """A condition that has been judged. `holds` is None where tdsl cannot tell."""

    holds: bool | None
    detail: str = ""


@dataclass(frozen=True)
class Relation:
    """`left operator right` with symbols in it; the operator is <, <=, >, >=, == or !=."""

    operator: str
    left: Scalar
    right: Scalar


@dataclass(frozen=True)
class Connective:
    """ "and", "or", "not", "implies" or "iff" over conditions, not all of them judged."""

    operator: str
    operands: tuple[Condition, ...]


@dataclass(frozen=True)
class IsStable:
    """`stable()` of a diagram with symbols in it; `strongly_stable()` if `strongly`."""

    diagram: Diagram
    strongly: bool = False


Condition: TypeAlias = Truth | Relation | Connective | IsStable


@dataclass(frozen=True)
class Undefined:
    """A value that does not exist or cannot be confirmed. It spreads through arithmetic."""

    reason: str


@dataclass(frozen=True, eq=False)
class Record:
    """Named fields: the result of a rule or of `solve`. `name` is for messages."""

    name: str
    fields: Mapping[str, Value]


@dataclass(frozen=True)
class Drive:
    """What a scenario feeds to one scalar input: weighted sources, which the simulator defines."""

    terms: tuple[tuple[float, Any], ...]


@dataclass(frozen=True)
class Items:
    """A list that is no matrix: of conditions, of drives, or the results of a diagram."""

    items: tuple[Value, ...]


Value: TypeAlias = "Transfer | Condition | Undefined | Record | Drive | Items | SignalExpr | str"
