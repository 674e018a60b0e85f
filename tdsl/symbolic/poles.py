"""The poles that one block has as a transfer function, after all that cancels inside it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from tdsl.diagram import algebra
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Transfer, entries, variable_of
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import ratio
from tdsl.symbolic.enclosure import ZeroTest
from tdsl.symbolic.factoring import Factor, factored, irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.rewriting import is_call
from tdsl.symbolic.roots import Root, coefficients, roots_of
from tdsl.symbolic.series import Expander, around

_MINORS = 5_000
_Place: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""The rows and the columns of a minor."""


class _Cells(NamedTuple):
    """The entries of a block that are not zero, by row and column."""

    field: Field
    entries: dict[tuple[int, int], Ratio]


def denominator(gain: Transfer, field: Field) -> Polynomial:
    """For a matrix, the least common denominator of its minors (MacFarlane and Karcanias, 1976)."""
    return _common_denominator(_telling_minors(_cells(gain, field)), field)


def _common_denominator(values: list[Ratio], field: Field) -> Polynomial:
    bottoms = (value.bottom for value in values)
    return functools.reduce(ratio.common_multiple, bottoms, field.constant(1).top)


def _cells(gain: Transfer, field: Field) -> _Cells:
    rows = algebra.as_matrix(gain).rows
    cells = {(i, j): field.element(x) for i, row in enumerate(rows) for j, x in enumerate(row)}
    return _Cells(field, {place: x for place, x in cells.items() if x})


def _telling_minors(cells: _Cells) -> list[Ratio]:
    """Larger minors add poles only if entries in different rows and columns share one."""
    with_poles = [item for item in cells.entries.items() if cells.field.is_dynamic(item[1].bottom)]
    for (a, first), (b, second) in itertools.combinations(with_poles, 2):
        if (
            a[0] != b[0]
            and a[1] != b[1]
            and cells.field.is_dynamic(first.bottom.gcd(second.bottom))
        ):
            return _minors(cells)
    return list(cells.entries.values())


def _minors(cells: _Cells) -> list[Ratio]:
    """All that are not zero, each size by expansion along the last row."""
    found: list[Ratio] = []
    level: dict[_Place, Ratio] = {((i,), (j,)): x for (i, j), x in cells.entries.items()}
    while level:
        found += level.values()
        larger: dict[_Place, Ratio] = {}
        for (rows, columns), minor in level.items():
            for (i, j), entry in cells.entries.items():
                if i > rows[-1] and j not in columns:
                    key = (*rows, i), tuple(sorted((*columns, j)))
                    term = (minor * entry).scaled((-1) ** sum(k > j for k in columns))
                    larger[key] = larger[key] + term if key in larger else term
            if len(found) + len(larger) > _MINORS:
                raise ratio.too_large()
        level = {key: minor for key, x in larger.items() if (minor := cells.field.normal(x))}
    return found


def removable(gain: Transfer) -> Scalar:
    """The factor of `denominator` whose roots are no poles, although it divides no numerator.

    That is `s` in `(1 - exp(-s))/s`, or a factor that cancels to rounding error.
    """
    variable = ex.Z if variable_of(gain) == "z" else ex.S
    field = Field(entries(gain))
    cells = _cells(gain, field)
    minors = _telling_minors(cells)
    common = irreducible_factors(_common_denominator(minors, field))
    pairs = _factored_pairs(minors)
    factors = {str(f.polynomial): f.polynomial for f in common + [f for x in pairs for f in x[0]]}
    plain = [p for p in factors.values() if coefficients(field, p, variable) is not None]
    is_near = any(is_call(node, "cancel") for node in ex.postorder(*entries(gain)))
    is_rational = all(len(p) == 1 or p in plain for p in factors.values())
    if is_rational and not (field.rounded or is_near):
        return ex.ONE
    all_pairs = functools.cache(lambda: _factored_pairs(_minors(cells)))
    found: list[Scalar] = []
    for root in _candidates(field, plain, variable):
        orders = _Orders(field, variable, root)
        if drawn := [order for factor in common if (order := orders.of([factor]))]:
            # Different factors that meet at this root hide from `_telling_minors`.
            telling = pairs if len(drawn) == 1 else all_pairs()
            kept = max(ex.ZERO, *(orders.of(below) - orders.of(above) for above, below in telling))
            if kept and is_near and _is_unstable(root, variable):
                raise CannotTell("`cancel` removes a pole that does not cancel exactly")
            if kept < sum(drawn):
                found.append(ex.power(root.factor(variable), sum(drawn) - kept))
    return factored(ex.multiply(*found))


def _factored_pairs(values: list[Ratio]) -> list[tuple[list[Factor], list[Factor]]]:
    return [(irreducible_factors(x.top), irreducible_factors(x.bottom)) for x in values]


def _candidates(field: Field, plain: list[Polynomial], variable: Expr) -> list[Root]:
    """The roots in closed form, and the point where every delay is 1."""
    usable = []
    for polynomial in plain:
        held = [generator.value for generator in field.generators_of(polynomial)]
        is_numeric = field.rounded and not any(isinstance(x, Expr) and x.params for x in held)
        if is_numeric or len(coefficients(field, polynomial, variable) or ()) <= 3:
            usable.append(Factor(polynomial, 1))
    steady = ex.ONE if variable is ex.Z else ex.ZERO
    roots = roots_of(field, usable, variable)
    if variable is ex.Z:
        roots = [root for root in roots if root.points != [0]]
    if any(
        isinstance(x := root.points[0], Fraction) and _is_at(x, steady, field) for root in roots
    ):
        return roots
    return [*roots, Root(steady)]


def _is_at(point: Fraction, steady: Fraction, field: Field) -> bool:
    return point == steady or (field.rounded and abs(point - steady) < 1e-12 * steady)


def _is_unstable(root: Root, variable: Expr) -> bool:
    excess = root.real
    if variable is ex.Z:
        squares = (ex.multiply(x, x) for x in (root.real, root.imaginary))
        excess = factored(ex.add(*squares, ex.MINUS_ONE))
    return excess == 0 or ZeroTest().sign(excess) == 1


class _Orders:
    """How often polynomials in the generators vanish at one point."""

    def __init__(self, field: Field, variable: Expr, root: Root) -> None:
        self._field, self._zeros = field, ZeroTest()
        parts = [
            float(x) if field.rounded and isinstance(x, Fraction) else x
            for x in (root.real, root.imaginary)
        ]
        point = self._zeros.hidden(Root(parts[0], parts[1]).points[0])
        self._expander = Expander(variable, around(point), self._zeros)

    def of(self, factors: Sequence[Factor]) -> Fraction:
        return sum((self._order(factor.polynomial) * factor.power for factor in factors), ex.ZERO)

    def _order(self, polynomial: Polynomial) -> Fraction:
        formula = self._zeros.hidden(self._field.expanded(polynomial))
        try:
            series = self._expander.expand(formula, lambda found: bool(found.terms))
        except CannotTell:
            held = self._field.generators_of(polynomial)
            if any(g.is_dynamic and not g.is_delay and g.value is not g.base for g in held):
                return ex.ZERO  # a branch point or a branch cut, where nothing cancels
            raise
        return min(series.terms)
