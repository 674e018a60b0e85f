"""Tools for derivations: solving for parameters, and the conditions of Jury and Routh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from tdsl.diagram import conditions, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.evaluating import settle
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import (
    Condition,
    Connective,
    Items,
    Matrix,
    Record,
    Relation,
    Transfer,
    Truth,
    Undefined,
    Value,
    each,
    entries,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError, Span, error

if TYPE_CHECKING:
    from tdsl.symbolic.proof.solving import Solution

_FORM = "the form is `solve([a + b == 1, a - b == 0], [a, b])`"


@builtin
def jury(call: Call, poly: Scalar) -> Condition:
    """The condition for all roots of a polynomial in `z` to lie inside the unit circle, as
    inequalities on its coefficients, shortened under the assumptions."""
    return _root_conditions(call.evaluation, poly, ex.Z)


@builtin
def routh(call: Call, poly: Scalar) -> Condition:
    """The condition for all roots of a polynomial in `s` to have a negative real part, as
    inequalities on its coefficients, shortened under the assumptions."""
    return _root_conditions(call.evaluation, poly, ex.S)


@builtin
def solve(call: Call, equations: syntax.Expression, params: syntax.Expression) -> Record:
    """The values of the parameters that satisfy the equations, as one field for each. An equation
    in `s` or `z` must hold for every `s` or `z`. Of several solutions, the assumptions must leave
    one."""
    from tdsl.symbolic.proof.solving import solutions

    names = params.items if isinstance(params, syntax.Brackets) else (params,)
    scope = _with_unknowns_free(call.scope, names)
    unknowns = {name.span.text: _unknown(name, scope) for name in names}
    symbols = [x for value in unknowns.values() for x in entries(value) if isinstance(x, ex.Symbol)]
    if not symbols:
        raise error("there is nothing to solve for", params.span, _FORM)
    zeros = list(_zeros(scope.evaluate(equations), equations.span))
    found = _only(solutions(zeros, list(dict.fromkeys(symbols))), scope.evaluation)
    evaluation = call.evaluation
    if evaluation.exact:
        evaluation.obligations.extend(x for x in found.needs if x not in evaluation.obligations)

    def solved(symbol: Scalar) -> Scalar:
        assert isinstance(symbol, Expr)
        return found.values[symbol] if evaluation.exact else settle(found.values[symbol])

    return Record("solve", {name: each(value, solved) for name, value in unknowns.items()})


def _root_conditions(evaluation: Evaluation, poly: Scalar, variable: Expr) -> Condition:
    from tdsl.symbolic.proof.root_conditions import root_conditions

    assumptions = _assumptions(evaluation) if evaluation.exact else []
    return root_conditions(poly, variable, assumptions, evaluation.exact)


def _assumptions(evaluation: Evaluation) -> list[Condition]:
    """None of them where they rest on this very call, as in `assume jury(p)`."""
    try:
        return evaluation.assumptions
    except ModelError:
        return []


def _with_unknowns_free(scope: Scope, names: Sequence[syntax.Expression]) -> Scope:
    """An unknown may have a value in the file, which `solve` does not read."""
    evaluation = scope.evaluation
    given = {name.span.text for name in names} & evaluation.program.params.keys()
    is_plain = scope.parent is None or scope is evaluation.questions
    if evaluation.exact or given <= evaluation.free or not is_plain:
        return scope
    freed = replace(evaluation, free=evaluation.free | given)
    return freed.top if scope.parent is None else freed.questions


def _unknown(name: syntax.Expression, scope: Scope) -> Transfer:
    value = scope.evaluate(name)
    if not (
        isinstance(name, syntax.Name)
        and isinstance(value, ex.Symbol | Matrix)
        and all(isinstance(x, ex.Symbol) and x.params for x in entries(value))
    ):
        hint = "declare it without a value, as in `param a`, and give its name"
        raise error(
            f"`{name.span.text}` is not a parameter that can be solved for", name.span, hint
        )
    return value


def _zeros(value: Value, span: Span) -> Iterator[Scalar]:
    match value:
        case Items(parts) | Connective("and", parts):
            yield from (zero for part in parts for zero in _zeros(part, span))
        case Relation("==", left, right):
            yield ex.subtract(left, right)
        case Undefined(reason) | Truth(None, reason):
            raise CannotTell(reason)
        case Truth(holds):
            yield ex.ZERO if holds else ex.ONE
        case _:
            found = "another condition" if isinstance(value, Condition) else kinds.describe(value)
            raise error(f"equations with `==` are needed here, not {found}", span, _FORM)


def _only(found: list[Solution], evaluation: Evaluation) -> Solution:
    from tdsl.symbolic.printing import as_text

    if not found:
        hint = "the other parameters are free, so a solution must serve all their values"
        raise error("the equations have no real solution", hint=hint)
    if len(found) > 1:
        assumptions = _assumptions(evaluation)
        found = [x for x in found if not _breaks(x, assumptions, evaluation)]
    if not found:
        raise error("no solution of the equations meets the assumptions")
    if len(found) > 1:
        shown = (
            ", ".join(f"{as_text(k)} = {as_text(x)}" for k, x in s.values.items()) for s in found
        )
        raise error(
            f"the equations have {len(found)} solutions: {'; '.join(shown)}",
            hint="add an `assume` on the unknowns that leaves one",
        )
    return found[0]


def _breaks(solution: Solution, assumptions: list[Condition], evaluation: Evaluation) -> bool:
    """Whether the assumptions on the unknowns rule this solution out."""
    from tdsl.symbolic.proof import logic

    def judged(leaf: Condition) -> Condition:
        if evaluation.exact or not isinstance(leaf, Relation):
            return leaf
        return conditions.compare(leaf.operator, settle(leaf.left), settle(leaf.right), False)

    names = {name for unknown in solution.values for name in unknown.params}
    own = [x for x in assumptions if conditions.params_in(x) & names]
    others = [x for x in assumptions if x not in own]
    try:
        met = logic.mapped(logic.substituted(logic.all_of(own), solution.values), judged)
    except ZeroDivisionError:
        return True
    return evaluation.services.implied(met, others) is False
