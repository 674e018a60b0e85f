"""An equation in `s` or `z` is an identity: a statement about the coefficients of its terms."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Condition, Relation
from tdsl.symbolic import ratio
from tdsl.symbolic.field import Field, numerator_denominator
from tdsl.symbolic.generators import Direction
from tdsl.symbolic.proof import logic
from tdsl.symbolic.ratio import Polynomial

Shape = frozenset[tuple[Direction, Fraction]]
"""How a term depends on `s` and `z`."""

_PLAIN = ((ex.S, ex.ONE), (ex.Z, ex.ONE), (None, ex.S))


@dataclass(frozen=True)
class Growth:
    """The term `exp(rate*s) * s^s_power * z^z_power`."""

    rate: Scalar
    s_power: Scalar
    z_power: Scalar


def by_shape(field: Field, polynomial: Polynomial) -> dict[Shape, Polynomial]:
    """The coefficient, free of `s` and `z`, of each term."""
    dynamic = [generator.is_dynamic for generator in field.generators] or [False]

    def apart(powers: ratio.Monomial) -> tuple[Shape, ratio.Monomial]:
        moving = [n if is_dynamic else 0 for n, is_dynamic in zip(powers, dynamic, strict=True)]
        rest = tuple(n - m for n, m in zip(powers, moving, strict=True))
        return frozenset(field.exponents(moving).items()), rest

    return ratio.collected(polynomial, apart)


def growth(shape: Shape) -> Growth | None:
    """None for any other function of `s` or `z`."""
    totals: dict[Scalar | None, Scalar] = {None: ex.ZERO, ex.S: ex.ZERO, ex.Z: ex.ZERO}
    for (base, term), amount in shape:
        if base is None:
            term = ex.divide(*numerator_denominator(ex.divide(term, ex.S)))
        if base not in totals or ex.is_dynamic(term):
            return None
        totals[base] = ex.add(totals[base], ex.multiply(amount, term))
    return Growth(*totals.values())


@functools.lru_cache(maxsize=256)
def _terms(difference: Scalar) -> dict[Shape, Scalar]:
    field = Field([difference])
    groups = by_shape(field, field.element(difference).top)
    return {shape: field.expanded(coefficient) for shape, coefficient in groups.items()}


def weakened(relation: Relation) -> Condition:
    """A condition without `s` and `z` that follows from an `==` or a `!=`."""
    terms = _terms(ex.subtract(relation.left, relation.right))
    if relation.operator == "!=":
        return logic.any_of(logic.versus_zero(x, "!=") for x in terms.values())
    growths = {shape: growth(shape) for shape in terms}
    if None in growths.values():
        return logic.TRUE
    # A coefficient need not vanish where its term coincides with another, as when two delays meet.
    return logic.all_of(
        logic.any_of(
            [logic.versus_zero(coefficient, "==")]
            + [
                _coincide(growths[shape], growths[other])
                for other in terms
                if not is_plain(shape ^ other)
            ]
        )
        for shape, coefficient in terms.items()
    )


def is_exact(relation: Relation) -> bool:
    """Whether `weakened` gives an equivalent condition."""
    terms = _terms(ex.subtract(relation.left, relation.right))
    return all(map(is_plain, terms))


def is_plain(shape: Shape) -> bool:
    """Whether it holds only numbers, so that no value of a parameter makes it equal another."""
    return all(direction in _PLAIN for direction, _ in shape)


def _coincide(one: Growth | None, other: Growth | None) -> Condition:
    assert one is not None and other is not None
    pairs = (one.s_power, other.s_power), (one.z_power, other.z_power), (one.rate, other.rate)
    if any(isinstance(a, Fraction) and isinstance(b, Fraction) and a != b for a, b in pairs):
        return logic.FALSE
    return logic.all_of(Relation("==", a, b) for a, b in pairs if a != b)
