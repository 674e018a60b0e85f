"""Scalars: numbers, and expressions in `s`, `z` and the parameters that were left as symbols.

Numbers fold, and nothing else is simplified: `0*z` is still a sampled block, and a product keeps
the factors that the user wrote. Equal expressions are one object, so they make cheap cache keys.
Subexpressions are shared; `postorder` visits each once.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self, TypeAlias
from weakref import WeakValueDictionary

from tdsl import limits
from tdsl.language.diagnostics import error

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Number: TypeAlias = Fraction | float | complex
"""A Fraction is exact. A float or a complex is rounded, and has no place in a proof."""

ZERO, ONE, MINUS_ONE = Fraction(0), Fraction(1), Fraction(-1)

_FLATTENED_OPERANDS = 64
_EXACT_BITS = 40_000
_NO_NAMES: frozenset[str] = frozenset()
_interned: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


class Expr:
    __slots__ = ("__weakref__", "degree", "has_s", "has_z", "operands", "order", "params")

    operands: tuple[Scalar, ...]
    has_s: bool
    has_z: bool
    params: frozenset[str]
    order: int
    degree: int

    @classmethod
    def _made(cls, label: Hashable, operands: tuple[Scalar, ...]) -> Self:
        key = (cls.__qualname__, label, *map(_identity, operands))
        node = _interned.get(key)
        if not isinstance(node, cls):
            node = object.__new__(cls)
            node._describe(label, operands)
            _interned[key] = node
        return node

    def _describe(self, label: Any, operands: tuple[Scalar, ...]) -> None:
        self.operands = operands
        self.has_s = self.has_z = False
        self.params = _NO_NAMES
        self.order = self.degree = 0
        for operand in operands:
            if isinstance(operand, Expr):
                self.has_s |= operand.has_s
                self.has_z |= operand.has_z
                if operand.params:
                    self.params |= operand.params
                self.order = max(self.order, operand.order)
                self.degree = max(self.degree, operand.degree)

    def _grow_to(self, order: int, degree: int) -> None:
        if order > limits.ORDER:
            raise error(f"this has order {order}, past the limit of {limits.ORDER} on the order")
        if degree > limits.DEGREE:
            raise error(
                f"this has degree {degree}, past the limit of {limits.DEGREE} on the degree"
            )
        self.order, self.degree = order, degree


Scalar: TypeAlias = Number | Expr


class Symbol(Expr):
    """`S`, `Z`, the constants `PI` and `J`, or a parameter: `Kp[1, 2]` for a matrix entry."""

    __slots__ = ("name",)
    name: str

    def _describe(self, label: str, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.name = label
        self.has_s, self.has_z = label == "s", label == "z"
        if label not in ("s", "z", "pi", "sqrt(-1)"):
            self.params = frozenset([label])
        self.order, self.degree = int(self.has_s or self.has_z), 1


class Sum(Expr):
    __slots__ = ()


class Product(Expr):
    __slots__ = ()

    def _describe(self, label: None, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        above = below = degree = 0
        for factor in operands:
            if isinstance(factor, Expr):
                degree += factor.degree
                if _is_divisor(factor):
                    below += factor.order
                else:
                    above += factor.order
        self._grow_to(max(above, below), degree)


class Power(Expr):
    """Also a quotient: `a/b` is `a * b^-1`."""

    __slots__ = ()

    @property
    def base(self) -> Scalar:
        return self.operands[0]

    @property
    def exponent(self) -> Scalar:
        return self.operands[1]

    def _describe(self, label: None, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        base, exponent = operands
        if isinstance(base, Expr) and base is not Z and not isinstance(exponent, Expr):
            times = math.ceil(magnitude(exponent))
            self._grow_to(base.order * times, base.degree * times)


class Apply(Expr):
    """A named function of scalars: one of `evaluating.ELEMENTARY`, or `cancel(G, tolerance)`.

    A delay is `exp` of a multiple of `s`.
    """

    __slots__ = ("function",)
    function: str

    def _describe(self, label: str, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.function = label
        if label == "exp":
            self.order = 0


class Implicit(Expr):
    """A transfer function held in a form that computes better than its formula does."""

    __slots__ = ()

    def explicit(self) -> Scalar:
        """The same function as a formula."""
        raise NotImplementedError

    def at(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Its values at these values of `s`, or of `z` if it is in `z`."""
        raise NotImplementedError


def _identity(operand: Scalar) -> Hashable:
    return operand.as_integer_ratio() if type(operand) is Fraction else operand


def _is_divisor(factor: Expr) -> bool:
    return (
        isinstance(factor, Power)
        and isinstance(factor.exponent, Fraction)
        and factor.exponent.numerator < 0
    )


def symbol(name: str) -> Symbol:
    return Symbol._made(name, ())


S, Z, PI, J = symbol("s"), symbol("z"), symbol("pi"), symbol("sqrt(-1)")


def is_dynamic(value: Scalar) -> bool:
    return isinstance(value, Expr) and (value.has_s or value.has_z)


def _gathered(kind: type[Expr], operands: tuple[Scalar, ...]) -> tuple[list[Number], list[Scalar]]:
    numbers: list[Number] = []
    others: list[Scalar] = []
    for operand in operands:
        if not isinstance(operand, Expr):
            numbers.append(operand)
        elif type(operand) is kind and len(operand.operands) <= _FLATTENED_OPERANDS:
            for inner in operand.operands:
                if isinstance(inner, Expr):
                    others.append(inner)
                else:
                    numbers.append(inner)
        else:
            others.append(operand)
    return numbers, others


def magnitude(number: Number) -> Fraction | float:
    return number.__abs__()


def _bits(number: Fraction) -> int:
    return max(number.numerator.bit_length(), number.denominator.bit_length())


def _bounded(number: Number) -> Number:
    """Round a fraction that has grown too long to compute with."""
    if type(number) is Fraction and _bits(number) > _EXACT_BITS:
        return float(number)
    return number


def add(*terms: Scalar) -> Scalar:
    numbers, others = _gathered(Sum, terms)
    constant = _bounded(sum(numbers[1:], numbers[0])) if numbers else ZERO
    if not others:
        return constant
    if constant:
        others.append(constant)
    return others[0] if len(others) == 1 else Sum._made(None, tuple(others))


def multiply(*factors: Scalar) -> Scalar:
    numbers, others = _gathered(Product, factors)
    constant = numbers[0] if numbers else ONE
    for number in numbers[1:]:
        constant = _bounded(constant * number)
    if not others:
        return constant
    if numbers and constant != 1:
        others.insert(0, constant)
    return others[0] if len(others) == 1 else Product._made(None, tuple(others))


def negate(value: Scalar) -> Scalar:
    return multiply(MINUS_ONE, value) if isinstance(value, Expr) else -value


def subtract(left: Scalar, right: Scalar) -> Scalar:
    return add(left, negate(right))


def divide(top: Scalar, bottom: Scalar) -> Scalar:
    if isinstance(top, Expr) or isinstance(bottom, Expr):
        return multiply(top, power(bottom, MINUS_ONE))
    return _bounded(top / bottom)


def power(base: Scalar, exponent: Scalar) -> Scalar:
    """Raises ZeroDivisionError and OverflowError as numbers do."""
    if isinstance(exponent, Expr):
        if is_dynamic(exponent):
            raise error("`s` and `z` cannot stand in an exponent", hint="a delay is `exp(-L*s)`")
        return Power._made(None, (base, exponent))
    if exponent is not MINUS_ONE and magnitude(exponent) > limits.EXPONENT:
        raise error(f"this exponent is past the limit of {limits.EXPONENT} on exponents")
    if isinstance(exponent, float) and exponent.is_integer():
        exponent = Fraction(exponent)
    if isinstance(base, Expr):
        return base if exponent == 1 else Power._made(None, (base, exponent))
    if isinstance(base, Fraction) and isinstance(exponent, Fraction):
        return _exact_power(base, exponent)
    result: Number = base**exponent
    if isinstance(result, complex) and complex not in (type(base), type(exponent)):
        raise error("a fractional power of a negative number is not real")
    return result


def _exact_power(base: Fraction, exponent: Fraction) -> Scalar:
    if exponent.denominator == 1:
        if _bits(base) * abs(exponent.numerator) <= _EXACT_BITS or abs(base) in (0, 1):
            return base**exponent.numerator
        return float(base) ** exponent.numerator
    if base < 0:
        raise error("a fractional power of a negative number is not real")
    if exponent.denominator == 2:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        if root * root == base:
            return _exact_power(root, 2 * exponent)
    return Power._made(None, (base, exponent))


def polynomial(coefficients: Sequence[Scalar], variable: Expr) -> Scalar:
    """The polynomial with these coefficients, highest power first."""
    terms = (
        multiply(coefficient, power(variable, Fraction(k))) if k else coefficient
        for k, coefficient in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True)
        if isinstance(coefficient, Expr) or coefficient
    )
    return add(*terms)


def apply(function: str, *arguments: Scalar) -> Expr:
    """The unevaluated call; `evaluating.settle` turns one of numbers into a number."""
    return Apply._made(function, arguments)


def postorder(*roots: Scalar) -> Iterator[Expr]:
    """Each distinct subexpression once, operands first. An Implicit counts as a leaf."""
    seen: set[Expr] = set()
    pending = [(root, False) for root in reversed(roots) if isinstance(root, Expr)]
    while pending:
        node, ready = pending.pop()
        if ready:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            if not isinstance(node, Implicit):
                pending += [(x, False) for x in reversed(node.operands) if isinstance(x, Expr)]
