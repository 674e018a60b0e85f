"""Where an expression is defined."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition
from tdsl.symbolic.factoring import Layout, irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.proof import identities, logic
from tdsl.symbolic.proof.formulas import coefficients
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.rewriting import holds, is_call, is_rounded, is_whole


def conditions(values: Iterable[Scalar]) -> list[Condition]:
    """What the divisions, roots and logarithms in these values ask of the parameters."""
    found = (condition for node in _nodes(values) for condition in _needs(node))
    return list(dict.fromkeys(found))


def nonzero(value: Scalar) -> list[Condition]:
    """That the value is not the zero function, factor by factor; ZeroDivisionError if it is."""
    if is_rounded(value):
        return []
    field = Field([value])
    if not (found := field.element(value)):
        raise ZeroDivisionError
    return nonzero_factors(field, found.top)


def nonzero_factors(field: Field, polynomial: Polynomial) -> list[Condition]:
    if polynomial.is_zero():
        return [logic.FALSE]
    layout = Layout(field)
    factors = (factor.polynomial for factor in irreducible_factors(polynomial))
    shown = (layout.factored(Ratio.of(factor)) for factor in factors if _may_vanish(field, factor))
    return [logic.versus_zero(_without_number(factor), "!=") for factor in shown]


def full_degree(value: Scalar, variable: Expr | None) -> list[Condition]:
    """That the leading coefficients above and below do not vanish."""
    field = Field([value])
    found = field.element(value)
    variables = [variable] if variable else [ex.S, ex.Z]
    places = [k for x in variables if (k := field.index(x)) is not None]
    rows = (coefficients(side, k) for side in (found.top, found.bottom) for k in places)
    return [condition for row in rows if row for condition in nonzero_factors(field, row[-1])]


def _without_number(value: Scalar) -> Scalar:
    if not isinstance(value, ex.Product):
        return value
    return ex.multiply(*(operand for operand in value.operands if isinstance(operand, Expr)))


def _may_vanish(field: Field, factor: Polynomial) -> bool:
    generators = field.generators_of(factor)
    if len(factor) == 1:
        return not (generators[0].is_dynamic or generators[0].base is None)
    terms = identities.by_shape(field, factor)
    return not (
        all(map(identities.is_plain, terms)) and any(x.is_constant() for x in terms.values())
    )


def _nodes(values: Iterable[Scalar]) -> Iterator[Expr]:
    for node in ex.postorder(*values):
        yield from _nodes([node.explicit()]) if isinstance(node, ex.Implicit) else [node]


def _needs(node: Expr) -> Iterator[Condition]:
    if is_call(node, "log") and _is_real(node):
        yield logic.versus_zero(node.operands[0], ">")
    elif is_call(node, "tan") and _is_real(node):
        yield logic.versus_zero(ex.apply("cos", node.operands[0]), "!=")
    elif isinstance(node, ex.Power):
        base, exponent = node.base, node.exponent
        if isinstance(exponent, Fraction):
            if not is_whole(exponent) and _is_real(node):
                yield logic.versus_zero(base, ">=")
            if exponent < 0:
                yield from nonzero(base)
        elif _is_real(node):
            yield logic.any_of([logic.versus_zero(base, "!="), logic.versus_zero(exponent, ">")])


def _is_real(node: Expr) -> bool:
    return not ex.is_dynamic(node) and not holds(node, ex.J)
