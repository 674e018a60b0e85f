"""Quotients of polynomials in lowest terms, with a guard against results too large to compute."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

import flint

from tdsl import limits
from tdsl.language.diagnostics import CannotTell

Polynomial: TypeAlias = Any
"""A `flint.fmpq_mpoly`."""
Monomial: TypeAlias = tuple[int, ...]
Key = TypeVar("Key", bound=Hashable)

_TERM_PRODUCTS = 100 * limits.SYMBOLIC_TERMS


def too_large() -> CannotTell:
    return CannotTell(
        f"the formula grows past the limit of {limits.SYMBOLIC_TERMS} terms or degree "
        f"{limits.SYMBOLIC_DEGREE}; write numbers in place of some parameters"
    )


def to_flint(number: Fraction | int) -> Any:
    return flint.fmpq(number.numerator, number.denominator)


def from_flint(number: Any) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def terms(polynomial: Polynomial) -> list[tuple[Monomial, Fraction]]:
    return [(tuple(map(int, powers)), from_flint(c)) for powers, c in polynomial.terms()]


def content(polynomial: Polynomial) -> Fraction:
    """The positive number that leaves coprime whole coefficients when divided out."""
    coefficients = polynomial.coeffs()
    return Fraction(
        math.gcd(*(int(c.p) for c in coefficients)), math.lcm(*(int(c.q) for c in coefficients))
    )


def monic(polynomial: Polynomial) -> Polynomial:
    return polynomial / polynomial.leading_coefficient()


def collected(
    polynomial: Polynomial, split: Callable[[Monomial], tuple[Key, Monomial]]
) -> dict[Key, Polynomial]:
    """The terms by group; `split` gives a monomial's group and what is left of the monomial."""
    groups: dict[Key, dict[Monomial, Any]] = {}
    for powers, coefficient in polynomial.terms():
        key, rest = split(tuple(map(int, powers)))
        groups.setdefault(key, {})[rest] = coefficient
    return {key: polynomial.context().from_dict(group) for key, group in groups.items()}


def split_by(polynomial: Polynomial, mask: list[bool]) -> dict[Monomial, Polynomial]:
    """The coefficient of each monomial in the generators that the mask picks."""

    def split(powers: Monomial) -> tuple[Monomial, Monomial]:
        key = tuple(map(operator.mul, powers, mask))
        return key, tuple(map(operator.sub, powers, key))

    return collected(polynomial, split)


def by_power(polynomial: Polynomial, index: int) -> dict[int, Polynomial]:
    """The coefficient of each power of one generator."""
    return collected(polynomial, lambda m: (m[index], (*m[:index], 0, *m[index + 1 :])))


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) * len(right) > _TERM_PRODUCTS:
        raise too_large()
    product = left * right
    if len(product) > limits.SYMBOLIC_TERMS or product.total_degree() > limits.SYMBOLIC_DEGREE:
        raise too_large()
    return product


def raised(polynomial: Polynomial, exponent: int) -> Polynomial:
    if exponent < 2:
        return polynomial**exponent
    half = raised(polynomial, exponent // 2)
    square = times(half, half)
    return times(square, polynomial) if exponent % 2 else square


def common_multiple(left: Polynomial, right: Polynomial) -> Polynomial:
    return times(left, right / left.gcd(right))


@dataclass(frozen=True, slots=True, eq=False)
class Ratio:
    """`top/bottom` without a common factor, `bottom` monic. Build one with `Ratio.of`."""

    top: Polynomial
    bottom: Polynomial

    @staticmethod
    def of(top: Polynomial, bottom: Polynomial | None = None) -> Ratio:
        if bottom is None:
            return Ratio(top, top.context().constant(1))
        if bottom.is_zero():
            raise ZeroDivisionError
        common = top.gcd(bottom) * bottom.leading_coefficient()
        return Ratio(top / common, bottom / common)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        # Henrici (1956): only what the denominators share can cancel.
        shared = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / shared, other.bottom / shared
        top = times(self.top, theirs) + times(other.top, mine)
        if top.is_zero():
            return Ratio.of(top)
        common = top.gcd(shared)
        return Ratio(top / common, times(mine, other.bottom / common))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        return Ratio(
            times(self.top / first, other.top / second),
            times(self.bottom / second, other.bottom / first),
        )

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other**-1

    def __pow__(self, exponent: int) -> Ratio:
        if exponent >= 0:
            return Ratio(raised(self.top, exponent), raised(self.bottom, exponent))
        if not self:
            raise ZeroDivisionError
        leading = self.top.leading_coefficient()
        return Ratio(self.bottom / leading, self.top / leading) ** -exponent

    def scaled(self, factor: Fraction | int) -> Ratio:
        return Ratio(self.top * to_flint(factor), self.bottom) if factor else self - self

    def as_number(self) -> Fraction | None:
        if not self:
            return Fraction(0)
        if self.top.is_constant() and self.bottom.is_one():
            return from_flint(self.top.leading_coefficient())
        return None


def divided(above: list[Polynomial], below: list[Polynomial]) -> list[Ratio]:
    """Long division of coefficients given lowest power first; the quotient's, highest first."""
    rest = [Ratio.of(part, below[-1]) for part in above]
    divisor = [Ratio.of(part, below[-1]) for part in below[:-1]]
    quotient = []
    while len(rest) > len(divisor):
        quotient.append(rest.pop())
        for k, part in enumerate(divisor, len(rest) - len(divisor)):
            rest[k] -= quotient[-1] * part
    return quotient
