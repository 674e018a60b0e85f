"""Statements about the signs of polynomials, joined by `and` and `or`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

Polynomial: TypeAlias = Any
"""A flint fmpq_mpoly."""
Signs: TypeAlias = frozenset[int]

SIGNS: dict[str, Signs] = {
    "<": frozenset({-1}),
    "<=": frozenset({-1, 0}),
    "==": frozenset({0}),
    "!=": frozenset({-1, 1}),
    ">=": frozenset({0, 1}),
    ">": frozenset({1}),
}
OPERATORS = {signs: operator for operator, signs in SIGNS.items()}
ANY_SIGN: Signs = frozenset({-1, 0, 1})


@dataclass(frozen=True, eq=False)
class Sign:
    """The product of these irreducible factors has one of the allowed signs.

    A factor of even multiplicity is listed twice.
    """

    factors: tuple[Polynomial, ...]
    allowed: Signs


@dataclass(frozen=True, eq=False)
class Junction:
    needs_all: bool
    parts: tuple[Formula, ...]


Formula: TypeAlias = bool | Sign | Junction


def sign_of(number: Any) -> int:
    return int(number > 0) - int(number < 0)


def times(left: Signs, right: Signs) -> Signs:
    return frozenset(a * b for a in left for b in right)


def has_sign(polynomials: Iterable[Polynomial], allowed: Signs) -> Formula:
    """That the product of the polynomials has one of these signs."""
    factors: list[Polynomial] = []
    for polynomial in polynomials:
        if polynomial.is_zero():
            return 0 in allowed
        constant, found = polynomial.factor()
        allowed = times(allowed, frozenset({sign_of(constant)}))
        for factor, multiplicity in found:
            factors += [factor] * (2 - multiplicity % 2)
    return Sign(tuple(factors), allowed) if factors else 1 in allowed


def joined(needs_all: bool, parts: Iterable[Formula]) -> Formula:
    kept: list[Formula] = []
    for part in parts:
        if isinstance(part, bool):
            if part != needs_all:
                return part
        elif isinstance(part, Junction) and part.needs_all == needs_all:
            kept += part.parts
        else:
            kept.append(part)
    if not kept:
        return needs_all
    return kept[0] if len(kept) == 1 else Junction(needs_all, tuple(kept))


def all_of(*parts: Formula) -> Formula:
    return joined(True, parts)


def any_of(*parts: Formula) -> Formula:
    return joined(False, parts)


def negated(formula: Formula) -> Formula:
    if isinstance(formula, bool):
        return not formula
    if isinstance(formula, Sign):
        return Sign(formula.factors, ANY_SIGN - formula.allowed)
    return Junction(not formula.needs_all, tuple(map(negated, formula.parts)))


def implies(premise: Formula, *conclusions: Formula) -> Formula:
    return any_of(negated(premise), all_of(*conclusions))


def conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if isinstance(formula, Junction) and formula.needs_all else (formula,)


def atoms(formula: Formula) -> Iterator[Sign]:
    if isinstance(formula, Sign):
        yield formula
    elif isinstance(formula, Junction):
        for part in formula.parts:
            yield from atoms(part)


def variables(polynomial: Polynomial) -> list[int]:
    return [index for index, degree in enumerate(polynomial.degrees()) if degree > 0]


def variables_in(formula: Formula) -> set[int]:
    return {x for atom in atoms(formula) for factor in atom.factors for x in variables(factor)}


def coefficients(polynomial: Polynomial, variable: int) -> list[Polynomial]:
    """By rising power of the variable; none for the zero polynomial."""
    generator = polynomial.context().gen(variable)
    found = []
    while not polynomial.is_zero():
        polynomial, constant = divmod(polynomial, generator)
        found.append(constant)
    return found
