"""Using an equation among the hypotheses to remove a parameter."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition, Relation, params_of
from tdsl.language.diagnostics import ModelError
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof import logic
from tdsl.symbolic.proof.lowering import Lowered
from tdsl.symbolic.proof.quantity import Quantity


@dataclass(frozen=True)
class Reduction:
    """`solved` gives each removed parameter in terms of those that `conditions` still holds."""

    conditions: list[Condition]
    solved: dict[Expr, Scalar]


def eliminated(start: Reduction, keep: Collection[str] = ()) -> Reduction:
    """An equivalent problem with fewer parameters. Those in `keep` are not removed."""
    for equation in filter(_is_equation, start.conditions):
        others = [condition for condition in start.conditions if condition is not equation]
        for symbol, value in _solutions(equation, others):
            if symbol.name in keep:
                continue
            try:
                changed = logic.all_of(logic.substituted(x, {symbol: value}) for x in others)
                solved = {x: substitute(v, {symbol: value}) for x, v in start.solved.items()}
            except (ZeroDivisionError, ModelError):
                continue
            conditions = list(logic.split(changed, "and"))
            return eliminated(Reduction(conditions, solved | {symbol: value}), keep)
    return start


def _is_plain(condition: Condition) -> bool:
    return isinstance(condition, Relation) and not logic.is_dynamic(condition)


def _is_equation(condition: Condition) -> bool:
    return isinstance(condition, Relation) and condition.operator == "==" and _is_plain(condition)


def _solutions(
    equation: Condition, others: Sequence[Condition]
) -> Iterator[tuple[ex.Symbol, Scalar]]:
    """Each parameter that the equation holds linearly, with a slope that is never zero."""
    assert isinstance(equation, Relation)
    lowered = Lowered([equation, *filter(_is_plain, others)])
    reals, ranges = lowered.reals, lowered.ranges
    for formula in lowered.formulas[1:] + lowered.definitions:
        ranges.learn(formula)
    sign = ranges.simplified(lowered.formulas[0])
    if not isinstance(sign, f.Sign) or any(factor != sign.factors[0] for factor in sign.factors):
        return
    factor = sign.factors[0]
    params = reals.params
    present = [index for index in f.variables(factor) if index in params]
    for index in sorted(present, key=lambda index: params[index] is not equation.left):
        offset, slope, *higher = f.coefficients(factor, index)
        if higher or ranges.simplified(f.has_sign([slope], f.SIGNS["!="])) is not True:
            continue
        value = reals.scalar(Quantity.of(-offset, slope))
        if params[index].name not in params_of(value):
            yield params[index], value
