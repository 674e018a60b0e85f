"""The roots of a polynomial in `s` or `z`: in closed form where its factors allow it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import ratio
from tdsl.symbolic.enclosure import ZeroTest, approximation, complex_roots
from tdsl.symbolic.factoring import Factor, factored, irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.ratio import Monomial, Polynomial, Ratio
from tdsl.symbolic.rewriting import HALF, is_whole

IsPositive: TypeAlias = Callable[[Scalar], bool]
"""Whether an expression in the parameters is known to be positive."""
_Point: TypeAlias = tuple[Fraction, Fraction]

_TWO = Fraction(2)
_CLUSTER_RADII = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9)
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Root:
    """A real root, or the pair `real` +- j `imaginary`. One that is not exact has many digits."""

    real: Scalar
    imaginary: Scalar = ex.ZERO
    count: int = 1
    is_exact: bool = True

    @property
    def points(self) -> list[Scalar]:
        if self.imaginary == 0:
            return [self.real]
        turn = ex.multiply(self.imaginary, ex.J)
        return [ex.add(self.real, turn), ex.subtract(self.real, turn)]

    def factor(self, variable: Expr) -> Scalar:
        """The monic real polynomial that has this root once."""
        gap = ex.subtract(variable, self.real)
        if self.imaginary == 0:
            return gap
        return ex.add(ex.power(gap, _TWO), ex.power(self.imaginary, _TWO))


def coefficients(field: Field, polynomial: Polynomial, variable: Expr) -> list[Polynomial] | None:
    """Lowest power first; None if the variable also stands in a delay or a fractional power."""
    dynamic = [generator.is_dynamic for generator in field.generators] or [False]

    def split(powers: Monomial) -> tuple[Fraction | None, Monomial]:
        moving = [n * chosen for n, chosen in zip(powers, dynamic, strict=True)]
        exponents = field.exponents(moving)
        power = exponents.pop((variable, ex.ONE), ex.ZERO)
        rest = tuple(n - k for n, k in zip(powers, moving, strict=True))
        return None if exponents or not is_whole(power) else power, rest

    groups = ratio.collected(polynomial, split)
    if None in groups:
        return None
    degree = int(max((power for power in groups if power is not None), default=0))
    return [groups.get(Fraction(k), polynomial * 0) for k in range(degree + 1)]


def roots_of(
    field: Field, factors: Sequence[Factor], variable: Expr, is_positive: IsPositive | None = None
) -> list[Root]:
    """Of irreducible polynomials in the variable.

    A quadratic with symbols is taken to have complex roots unless `is_positive` says otherwise.
    Where it has real ones after all, the square root in them is undefined.
    """
    found: list[Root] = []
    numeric: list[_Point] = []
    for factor in factors:
        parts = coefficients(field, factor.polynomial, variable)
        assert parts is not None
        monic = [Ratio.of(part, parts[-1]) for part in parts]
        values = [field.scalar(x, exact=True) for x in monic]
        has_params = any(isinstance(x, Expr) and x.params for x in values)
        if not has_params and (field.rounded or len(parts) > 3):
            numeric += complex_roots([*map(approximation, values)]) * factor.power
        elif len(parts) == 2:
            found.append(Root(factored(ex.negate(values[0])), count=factor.power))
        elif len(parts) == 3:
            pair = _quadratic_roots(field, monic[1], monic[0], is_positive)
            found += [replace(root, count=factor.power) for root in pair]
        elif len(parts) > 3:
            raise CannotTell(
                f"a factor of degree {len(parts) - 1} with symbols in it has no roots in closed "
                "form; write it as a product of first- and second-order factors"
            )
    merged = Counter(_clustered(numeric, _CLUSTER_RADII) if field.rounded else numeric)
    return found + [Root(*point, n, False) for point, n in merged.items() if point[1] >= 0]


def _quadratic_roots(
    field: Field, linear: Ratio, constant: Ratio, is_positive: IsPositive | None
) -> list[Root]:
    centre = linear.scaled(-HALF)
    square = centre * centre - constant
    outside = field.constant(1)
    for factor in irreducible_factors(square.top):
        outside *= Ratio.of(factor.polynomial) ** (factor.power // 2)
    for factor in irreducible_factors(square.bottom):
        outside /= Ratio.of(factor.polynomial) ** ((factor.power + 1) // 2)
    middle, scale, inside = (
        factored(field.scalar(x, exact=True)) for x in (centre, outside, square / outside**2)
    )
    if isinstance(inside, Expr) and inside.params:
        is_real = is_positive is not None and is_positive(inside)
    else:
        is_real = ZeroTest().sign(inside) == 1
    gap = factored(ex.multiply(scale, ex.power(inside if is_real else ex.negate(inside), HALF)))
    if is_real:
        return [Root(ex.add(middle, gap)), Root(ex.subtract(middle, gap))]
    return [Root(middle, gap)]


def _clustered(points: list[_Point], radii: Sequence[float]) -> Iterator[_Point]:
    """Rounding splits a multiple root into a ring of simple ones; this joins them again."""
    if not radii:
        yield from points
        return
    groups: dict[complex, list[_Point]] = {}
    for point in points:
        place = complex(*point)
        near = next((x for x in groups if abs(x - place) <= radii[0] * abs(x)), place)
        groups.setdefault(near, []).append(point)
    for members in groups.values():
        real, imaginary = (sum(part, ex.ZERO) / len(members) for part in zip(*members, strict=True))
        size = abs(complex(real, imaginary)) or 1.0
        offsets = [complex(x - real, y - imaginary) / size for x, y in members]
        if np.abs(np.poly(offsets)[1:]).max() < _ROUNDING:
            yield from [(real, imaginary)] * len(members)
        else:
            yield from _clustered(members, radii[1:])
