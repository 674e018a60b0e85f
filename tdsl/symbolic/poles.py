"""The poles that one block has as a transfer function, after all that cancels inside it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from fractions import Fraction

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


def denominator(gain: Transfer, field: Field) -> Polynomial:
    """For a matrix, the least common denominator of its minors (MacFarlane and Karcanias, 1976)."""
    return functools.reduce(ratio.common_multiple, (x.bottom for x in _minors(gain, field)))


def _minors(gain: Transfer, field: Field) -> list[Ratio]:
    """Those that can add to the common denominator."""
    table = [[field.element(entry) for entry in row] for row in algebra.as_matrix(gain).rows]
    cells = {(i, j): x for i, row in enumerate(table) for j, x in enumerate(row) if x}
    with_poles = [place for place, x in cells.items() if field.is_dynamic(x.bottom)]
    found = [field.constant(1), *cells.values()]
    if not any(
        a[0] != b[0] and a[1] != b[1] and field.is_dynamic(cells[a].bottom.gcd(cells[b].bottom))
        for a, b in itertools.combinations(with_poles, 2)
    ):
        return found
    level: dict[tuple[tuple[int, ...], tuple[int, ...]], Ratio]
    level = {((i,), (j,)): x for (i, j), x in cells.items()}
    while level:
        larger: dict[tuple[tuple[int, ...], tuple[int, ...]], Ratio] = {}
        for ((rows, columns), minor), ((i, j), x) in itertools.product(
            level.items(), cells.items()
        ):
            if i > rows[-1] and j not in columns:
                key = (*rows, i), tuple(sorted((*columns, j)))
                term = (minor * x).scaled((-1) ** sum(k > j for k in columns))
                larger[key] = larger[key] + term if key in larger else term
                if len(found) + len(larger) > _MINORS:
                    raise ratio.too_large()
        level = {key: minor for key, x in larger.items() if (minor := field.normal(x))}
        found += level.values()
    return found


def removable(gain: Transfer) -> Scalar:
    """The factor of `denominator` whose roots are no poles, although it divides no numerator.

    That is `s` in `(1 - exp(-s))/s`, or a factor that cancels to rounding error.
    """
    variable = ex.Z if variable_of(gain) == "z" else ex.S
    field = Field(entries(gain))
    minors = _minors(gain, field)
    common = irreducible_factors(
        functools.reduce(ratio.common_multiple, (x.bottom for x in minors))
    )
    pairs = [(irreducible_factors(x.top), irreducible_factors(x.bottom)) for x in minors]
    factors = {str(f.polynomial): f.polynomial for f in common + [f for x in pairs for f in x[0]]}
    plain = [p for p in factors.values() if coefficients(field, p, variable) is not None]
    is_near = any(is_call(node, "cancel") for node in ex.postorder(*entries(gain)))
    if not (field.rounded or is_near) and sum(len(p) > 1 for p in factors.values()) == sum(
        len(p) > 1 for p in plain
    ):
        return ex.ONE
    found: list[Scalar] = []
    for root in _candidates(field, plain, variable):
        orders = _Orders(field, variable, root)
        if drawn := orders.of(common):
            kept = max(orders.of(below) - orders.of(above) for above, below in pairs)
            if kept and is_near and _is_unstable(root, variable):
                raise CannotTell("`cancel` removes a pole that does not cancel exactly")
            if kept < drawn:
                found.append(ex.power(root.factor(variable), drawn - kept))
    return factored(ex.multiply(*found))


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
        point = self._zeros.hidden(Root(*parts[:2]).points[0])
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
