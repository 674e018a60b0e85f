"""`stable()` of a diagram as a condition on its parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Block, Diagram
from tdsl.diagram.values import (
    Condition,
    Connective,
    IsStable,
    Matrix,
    Truth,
    entries,
    params_of,
    variable_of,
)
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import closed_loop, flow
from tdsl.symbolic.factoring import Factor, irreducible_factors
from tdsl.symbolic.field import Field, is_zero
from tdsl.symbolic.proof import criteria, domain, identities, logic
from tdsl.symbolic.proof.lowering import is_inexact
from tdsl.symbolic.proof.reals import ROUNDED
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.rewriting import is_call

_NOT_POLYNOMIAL = Truth(
    None,
    "the characteristic function keeps a delay or a fractional power, so it does not factor into "
    "polynomials; `check stable()` judges given values",
)
_MAY_CANCEL = Truth(None, "an unstable pole of a block may cancel at special values")
_NOT_STRONG = Truth(None, "only `stable()` can be proved for a continuous loop with delays")


@dataclass(frozen=True)
class Stability:
    """Wherever `needs` hold, `condition` is sufficient, and necessary save in the `exceptions`.

    Those are the special values at which an unstable pole cancels inside a block, as that of
    `kp + ki/s` does at ki = 0. `function` is None if it could not be derived.
    """

    function: Scalar | None
    condition: Condition
    needs: tuple[Condition, ...] = ()
    exceptions: tuple[Condition, ...] = ()


def stability(question: IsStable) -> Stability:
    return question.diagram.derived(_stability, question.strongly)


def relaxed(condition: Condition, with_exceptions: bool = True) -> Condition:
    """A condition without `stable()` that follows from this one, which is in normal form."""
    match condition:
        case IsStable():
            found = stability(condition)
            exceptions = found.exceptions if with_exceptions else ()
            return logic.any_of([found.condition, *exceptions, *map(logic.negated, found.needs)])
        case Connective("not", (IsStable() as question,)):
            found = stability(question)
            return logic.negated(logic.all_of([found.condition, *found.needs]))
        case Connective(word, operands):
            join = logic.all_of if word == "and" else logic.any_of
            return join(relaxed(operand, with_exceptions) for operand in operands)
    return condition


def _stability(diagram: Diagram, strongly: bool) -> Stability:
    gains = logic.gains(diagram)
    if is_inexact(*gains):
        return Stability(None, Truth(None, ROUNDED))
    is_sampled = any(variable_of(gain) == "z" for gain in gains)
    try:
        function = closed_loop.characteristic(diagram)
        parts = list(_root_conditions(function, ex.Z if is_sampled else ex.S))
        needs = [*domain.conditions([function]), *_well_posed(diagram), *_causal(gains)]
        blocks = [node for node in diagram.nodes if isinstance(node, Block)]
        exceptions = [found for block in blocks for found in _cancellations(block)]
    except CannotTell as doubt:
        return Stability(None, Truth(None, str(doubt)))
    if is_sampled and isinstance(diagram.period, Expr):
        needs.append(logic.versus_zero(diagram.period, ">"))
    if strongly and any(is_call(x, "exp") and x.has_s for x in ex.postorder(*gains)):
        parts.append(_NOT_STRONG)
    possible = (x for x in exceptions if not (isinstance(x, Truth) and x.holds is False))
    return Stability(
        function, logic.all_of(parts), tuple(dict.fromkeys(needs)), tuple(dict.fromkeys(possible))
    )


def _root_conditions(function: Scalar, variable: Expr) -> Iterator[Condition]:
    field = Field([function])
    found = field.element(function)
    if any(g.is_dynamic for x in _moving(field, found.bottom) for g in field.generators_of(x)):
        yield _NOT_POLYNOMIAL
        return
    for factor in _moving(field, found.top):
        yield _stable_factor(field, factor, variable)


def _moving(field: Field, polynomial: Polynomial) -> list[Polynomial]:
    """The irreducible factors, less the pure delays."""
    factors = (factor.polynomial for factor in irreducible_factors(polynomial))
    return [factor for factor in factors if not _is_delay(field, factor)]


def _is_delay(field: Field, factor: Polynomial) -> bool:
    generators = field.generators_of(factor)
    return len(factor) == 1 and all(g.is_delay or g.base is ex.Z for g in generators)


def _stable_factor(field: Field, factor: Polynomial, variable: Expr) -> Condition:
    if not criteria.is_polynomial(field, factor, variable):
        return _NOT_POLYNOMIAL
    return criteria.stable_roots(field, factor, variable)


def _well_posed(diagram: Diagram) -> list[Condition]:
    """That the return difference is not zero, nor tends to zero at high frequency."""
    wiring = flow.wiring_of(diagram)
    field = Field(flow.gains_of(wiring))
    difference = flow.Equations(diagram, wiring, field).determinant()
    needs = domain.nonzero_factors(field, difference.top)
    for variable in (ex.S, ex.Z):
        sides = difference.top, difference.bottom
        if all(criteria.is_polynomial(field, side, variable) for side in sides):
            above, below = (criteria.coefficients(field, side, variable) for side in sides)
            if len(above) < len(below):
                raise CannotTell("the gain of the loop tends to 1 at high frequency")
            if len(above) == len(below):
                return domain.nonzero_factors(field, Ratio.of(above[0], below[0]).top)
    return needs


def _causal(gains: list[Scalar]) -> Iterator[Condition]:
    """That no delay of a block is negative."""
    for gain in filter(params_of, gains):
        field = Field([gain])
        found = field.element(gain)
        above, below = (
            {
                growth.rate
                for shape in identities.by_shape(field, side)
                if (growth := identities.growth(shape))
            }
            for side in (found.top, found.bottom)
        )
        if len(below) == 1:
            delays = (ex.subtract(next(iter(below)), rate) for rate in above)
            for delay in sorted(filter(params_of, delays), key=lambda x: sorted(params_of(x))):
                field = Field([delay])
                yield logic.versus_zero(field.scalar(field.element(delay)), ">=")


def _cancellations(block: Block) -> Iterator[Condition]:
    if not params_of(block.gain):
        return
    variable = ex.Z if variable_of(block.gain) == "z" else ex.S
    is_scalar = not isinstance(block.gain, Matrix) or block.gain.shape == (1, 1)
    for gain in entries(block.gain):
        field = Field([gain])
        found = field.element(gain)
        for pole in irreducible_factors(found.bottom):
            generators = field.generators_of(pole.polynomial)
            if _is_delay(field, pole.polynomial) or not any(g.is_dynamic for g in generators):
                continue
            unstable = logic.negated(_stable_factor(field, pole.polynomial, variable))
            ways = _meetings(field, found.top, pole, variable) if is_scalar else [_MAY_CANCEL]
            yield from (logic.all_of([way, unstable]) for way in ways)


def _meetings(field: Field, top: Polynomial, pole: Factor, variable: Expr) -> Iterator[Condition]:
    """Conditions, one of which holds if the numerator vanishes at a root of this factor."""
    if not criteria.is_polynomial(field, pole.polynomial, variable):
        yield _MAY_CANCEL
        return
    row = criteria.coefficients(field, pole.polynomial, variable)
    for zero in _moving(field, top):
        if criteria.is_polynomial(field, zero, variable):
            resultant = zero.resultant(pole.polynomial, field.index(variable))
            yield from map(logic.negated, domain.nonzero_factors(field, resultant))
        elif len(row) == 2 and pole.power == 1 and variable is ex.S:
            root = field.scalar(Ratio.of(-row[1], row[0]))
            value = substitute(field.expanded(zero), {variable: root})
            if not is_zero(value):
                yield logic.versus_zero(value, "==")
        else:
            yield _MAY_CANCEL
