"""Chooses the generators over which given expressions are rational functions.

Exponents are taken apart into independent directions, so that `exp(-(a + b)*s)` becomes the product
of the generators of `exp(-a*s)` and `exp(-b*s)`, and `z^(d + 1)` becomes `z` times that of `z^d`.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

import flint

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.symbolic import ratio as polynomials
from tdsl.symbolic.ratio import Ratio
from tdsl.symbolic.rewriting import exp, is_call, is_whole

if TYPE_CHECKING:
    from tdsl.symbolic.field import Field

_STEPS_OF_ONE_UNIT = 48
_TRIAL_PRIME_BITS = 20

Direction: TypeAlias = tuple[Scalar | None, Scalar]
"""A base, None for e, and a term of an exponent without its numeric factor."""


@dataclass(frozen=True)
class Generator:
    """`base^(unit*term)`, or `exp(unit*term)` if `base` is None."""

    base: Scalar | None
    term: Scalar = ex.ONE
    unit: Fraction = ex.ONE

    @functools.cached_property
    def is_delay(self) -> bool:
        return self.base is None and ex.is_dynamic(self.term)

    @functools.cached_property
    def is_dynamic(self) -> bool:
        return self.is_delay or (self.base is not None and ex.is_dynamic(self.base))

    @functools.cached_property
    def is_root(self) -> bool:
        return self.base is not None and self.term == 1 and self.unit != 1

    @functools.cached_property
    def value(self) -> Scalar:
        return raised(self.base, ex.multiply(self.unit, self.term))


IMAGINARY = Generator(ex.J)


def raised(base: Scalar | None, exponent: Scalar) -> Scalar:
    if base is None:
        return exp(exponent)
    return ex.ONE if exponent == 0 else ex.power(base, exponent)


def exponent(direction: Direction, amount: Fraction) -> Scalar:
    return ex.multiply(amount, direction[1])


@dataclass
class Image:
    """What a node equals: whole powers of simpler expressions times powers along directions."""

    factors: list[tuple[Scalar, int]] = field(default_factory=list)
    powers: dict[Direction, Fraction] = field(default_factory=dict)

    def raise_by(self, base: Scalar | None, term: Scalar, amount: Fraction) -> None:
        self.powers[base, term] = self.powers.get((base, term), ex.ZERO) + amount


def is_rational_operation(node: Expr) -> bool:
    return isinstance(node, ex.Sum | ex.Product) or (
        isinstance(node, ex.Power) and is_whole(node.exponent)
    )


class Basis:
    """The generators for some nodes, given in postorder. `inner` is the field of their operands."""

    def __init__(self, nodes: Sequence[Expr], inner: Field | None) -> None:
        self.images: dict[Expr, Image] = {}
        self._bases: list[Scalar] = []
        self._calls: list[ex.Apply] = []
        symbols = sorted((n for n in nodes if isinstance(n, ex.Symbol)), key=_alphabetical)
        for symbol in symbols:
            self.images[symbol] = Image(powers={(symbol, ex.ONE): ex.ONE})
        if inner is not None:
            others = [node for node in nodes if not isinstance(node, ex.Symbol)]
            raising = [n for n in others if isinstance(n, ex.Power) or is_call(n, "exp")]
            exponents = _decomposed([node.operands[-1] for node in raising], inner)
            parts = dict(zip(raising, exponents, strict=True))
            for node in others:
                self.images[node] = self._image(node, parts.get(node, {}), inner)
        self.generators: list[Generator] = []
        self._counts: dict[tuple[Direction, Fraction], Counter[int]] = {}
        amounts: dict[Direction, list[Fraction]] = {}
        for image in self.images.values():
            for direction, amount in image.powers.items():
                if amount:
                    amounts.setdefault(direction, []).append(amount)
        for direction, found in amounts.items():
            self._add_generators(direction, found)

    def powers_of(self, node: Expr) -> Counter[int]:
        """The power of each generator, by its index, in the node's image."""
        total: Counter[int] = Counter()
        for direction, amount in self.images[node].powers.items():
            if amount:
                total.update(self._counts[direction, amount])
        return total

    def _image(self, node: Expr, exponent: dict[Scalar, Fraction], inner: Field) -> Image:
        if isinstance(node, ex.Power):
            return self._power_image(node.base, exponent, inner)
        assert isinstance(node, ex.Apply)
        if node.function != "exp":
            return self._call_image(node, inner)
        image = Image()
        for term, amount in exponent.items():
            if _is_half_turn(term) and is_whole(2 * amount):
                image.factors.append((ex.J, int(2 * amount) % 4))
            else:
                image.raise_by(None, term, amount)
        return image

    def _power_image(self, base: Scalar, exponent: dict[Scalar, Fraction], inner: Field) -> Image:
        image = Image()
        for term, amount in exponent.items():
            if term == 1 and is_whole(amount):
                image.factors.append((base, int(amount)))
                continue
            for part, times in self._parts_of(base, inner):
                if term == 1 and is_whole(times * amount):
                    image.factors.append((part, int(times * amount)))
                elif term == 1 and part == 0:
                    image.factors.append((part, 1 if amount > 0 else -1))
                else:
                    image.raise_by(part, term, times * amount)
        return image

    def _parts_of(self, base: Scalar, inner: Field) -> list[tuple[Scalar, int]]:
        """The base as a product of primes and one base that stands for all its multiples."""
        found = inner.element(base)
        number = found.as_number()
        if number is not None:
            sign: list[tuple[Scalar, int]] = [(ex.MINUS_ONE, 1)] if number < 0 else []
            return sign + _primes(abs(number)) if number else [(ex.ZERO, 1)]
        symbols = [node for node in ex.postorder(base) if isinstance(node, ex.Symbol)]
        for known in (*symbols, *self._bases):
            multiple = (found / inner.element(known)).as_number()
            if multiple is not None and multiple > 0:
                return [*_primes(multiple), (known, 1)]
        self._bases.append(base)
        return [(base, 1)]

    def _call_image(self, node: ex.Apply, inner: Field) -> Image:
        arguments = [inner.element(operand) for operand in node.operands]
        numbers = [n for argument in arguments if (n := argument.as_number()) is not None]
        if len(numbers) == len(arguments):
            value = exact_call(node.function, numbers)
            if value is not None:
                return Image(factors=[(value, 1)])
        for known in self._calls:
            if known.function == node.function and not any(
                inner.normal(inner.element(operand) - argument)
                for operand, argument in zip(known.operands, arguments, strict=True)
            ):
                return self.images[known]
        self._calls.append(node)
        return Image(powers={(node, ex.ONE): ex.ONE})

    def _add_generators(self, direction: Direction, amounts: list[Fraction]) -> None:
        base, term = direction
        sizes = sorted({abs(amount) for amount in amounts})
        if base is not None and term == 1:
            sizes = [ex.ONE, *(size for size in sizes if size != 1)]
        decays = base is None and (ex.is_dynamic(term) or amounts[0] < 0)
        sign = -1 if decays else 1
        places: dict[Fraction, int] = {}
        for size, units in _in_units(sizes).items():
            for unit in units:
                if unit not in places:
                    places[unit] = len(self.generators)
                    self.generators.append(Generator(base, term, sign * unit))
            for way in (1, -1):
                counts = Counter({places[unit]: way * sign * n for unit, n in units.items()})
                self._counts[direction, way * size] = counts


def _alphabetical(symbol: ex.Symbol) -> tuple[bool, str, str]:
    return ex.is_dynamic(symbol), symbol.name.lower(), symbol.name


def _is_half_turn(term: Scalar) -> bool:
    return isinstance(term, ex.Product) and Counter(term.operands) == Counter([ex.J, ex.PI])


def exact_call(function: str, numbers: Sequence[Fraction]) -> Fraction | None:
    """The value of a function at rational numbers, if that is rational."""
    x = numbers[0]
    exact: dict[str, Fraction | int] = {
        "abs": abs(x),
        "sign": (x > 0) - (x < 0),
        "floor": math.floor(x),
        "re": x,
        "im": 0,
    }
    exact |= {"min": min(numbers), "max": max(numbers)}
    if x == 0:
        exact |= {"exp": 1, "cos": 1, "sin": 0, "tan": 0, "atan": 0, "tanh": 0}
    if x == 1:
        exact["log"] = 0
    return Fraction(exact[function]) if function in exact else None


def _primes(number: Fraction) -> list[tuple[Scalar, int]]:
    return [
        (Fraction(int(prime)), sign * int(times))
        for whole, sign in ((number.numerator, 1), (number.denominator, -1))
        for prime, times in flint.fmpz(whole).factor_smooth(_TRIAL_PRIME_BITS)
    ]


def common_unit(sizes: Iterable[Fraction]) -> Fraction:
    tops, bottoms = zip(*(size.as_integer_ratio() for size in sizes), strict=True)
    return Fraction(math.gcd(*tops), math.lcm(*bottoms))


def _in_units(sizes: list[Fraction]) -> dict[Fraction, Counter[Fraction]]:
    """Each size as a sum of units.

    One unit for the delays 93.9 and 90.01 would make polynomials of degree 9390, so such sizes get
    a unit each, and `Field.normal` merges the products of them that are equal.
    """
    unit = common_unit(sizes)
    if max(sizes) <= _STEPS_OF_ONE_UNIT * unit:
        return {size: Counter({unit: int(size / unit)}) for size in sizes}
    found: dict[Fraction, Counter[Fraction]] = {}
    for size in sizes:
        multiples = (
            Counter({unit: n * int(size / known) for unit, n in units.items()})
            for known, units in found.items()
            if is_whole(size / known) and size / known * units.total() <= _STEPS_OF_ONE_UNIT
        )
        sums = (found[known] + found[size - known] for known in found if size - known in found)
        found[size] = next(itertools.chain(multiples, sums), Counter({size: 1}))
    return found


def _decomposed(exponents: list[Scalar], inner: Field) -> list[dict[Scalar, Fraction]]:
    """Each exponent as a sum of terms, all of which are linearly independent over the rationals."""
    terms: dict[Scalar, Ratio] = {ex.ONE: inner.constant(1)}
    sums = []
    for exponent in exponents:
        whole = inner.element(exponent)
        scale = polynomials.content(whole.bottom)
        bottom = whole.bottom / polynomials.to_flint(scale)
        parts: dict[Scalar, Fraction] = {}
        for powers, amount in polynomials.terms(whole.top):
            part = Ratio.of(inner.monomial(powers), bottom)
            below = part.bottom * bottom.leading_coefficient()
            above = part.top * bottom.leading_coefficient()
            term = ex.divide(inner.expanded(above, exact=True), inner.expanded(below, exact=True))
            terms[term] = part
            parts[term] = amount / scale
        sums.append(parts)
    if all(len(part.bottom) == 1 for part in terms.values()):
        return sums
    independent = _in_independent_terms(terms)
    for parts in sums:
        for term, amount in [(term, parts.pop(term)) for term in list(parts)]:
            for other, share in independent[term].items():
                parts[other] = parts.get(other, ex.ZERO) + amount * share
    return sums


def _in_independent_terms(terms: dict[Scalar, Ratio]) -> dict[Scalar, dict[Scalar, Fraction]]:
    """Terms can depend on each other through a denominator: b/(a + b) is 1 - a/(a + b)."""
    order = sorted(terms, key=lambda term: terms[term].bottom.total_degree())
    common = functools.reduce(polynomials.common_multiple, (t.bottom for t in terms.values()))
    columns = [(terms[term].top * (common / terms[term].bottom)).to_dict() for term in order]
    monomials = {monomial for column in columns for monomial in column}
    echelon, rank = flint.fmpq_mat([[c.get(m, 0) for c in columns] for m in monomials]).rref()
    rows = [[polynomials.from_flint(x) for x in row] for row in echelon.tolist()[:rank]]
    pivots = [order[row.index(ex.ONE)] for row in rows]
    return {
        term: {pivot: row[k] for pivot, row in zip(pivots, rows, strict=True) if row[k]}
        for k, term in enumerate(order)
    }
