"""How far numbers are from meeting a goal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from tdsl.analysis.frequency import transfer_response, unwrapped_phase
from tdsl.diagram import conditions, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate, missing_value
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import Matrix, Transfer, Truth, Undefined, each, entries, variable_of
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, NeedsValue, error
from tdsl.language.program import Program
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import Band, peaks
from tdsl.tuning.goals import AtFrequency, Goal, W, reach

EQUAL_WITHIN = 1e-6
"""The relative error at which an equation counts as met."""
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Reading:
    """A goal at one point. Each of `excesses` must be at most 0, and each of `errors` 0.

    Both are relative to the bound where that is a number other than 0. An objective has one
    excess: the value to make small.
    """

    excesses: Reals
    errors: Reals
    achieved: str

    @property
    def met(self) -> bool:
        return bool(np.all(self.excesses <= _ROUNDING) and np.all(abs(self.errors) <= EQUAL_WITHIN))


@dataclass
class _Gaps:
    """As in a Reading, but each may be a function of `W`. `shown` are the sides worth showing."""

    excesses: list[Scalar] = field(default_factory=list)
    errors: list[Scalar] = field(default_factory=list)
    shown: dict[str, Transfer] = field(default_factory=dict)

    def include(self, other: _Gaps) -> None:
        self.excesses += other.excesses
        self.errors += other.errors
        self.shown |= other.shown

    def worst(self) -> Scalar:
        sizes = (ex.subtract(ex.apply("abs", x), EQUAL_WITHIN) for x in self.errors)
        return reduce(lambda a, b: ex.apply("max", a, b), [*self.excesses, *sizes])


def read(goal: Goal, evaluation: Evaluation) -> Reading:
    """Raises CannotTell where a value that the goal needs is undefined."""
    if band := goal.band(evaluation):
        return _over_band(goal, band, evaluation)
    scopes = goal.scopes(evaluation)
    readings = [_reading(_gaps(goal, scope), evaluation) for scope in scopes]
    if goal.domain is None:
        return readings[0]
    k = int(np.argmax([max([*r.excesses, *abs(r.errors)]) for r in readings]))
    where = (
        f"{goal.domain.variable.text} = {kinds.number_text(scopes[k].lookup(goal.domain.variable))}"
    )
    counted = readings if goal.kind == "require" else [readings[k]]
    return Reading(
        np.concatenate([reading.excesses for reading in counted]),
        np.concatenate([reading.errors for reading in counted]),
        f"{readings[k].achieved} at {where}",
    )


def _over_band(goal: Goal, band: Band, evaluation: Evaluation) -> Reading:
    assert goal.domain is not None
    name = goal.domain.variable.text

    def gaps_at(w: Scalar) -> _Gaps:
        return _gaps(goal, evaluation.top.binding(name, w))

    try:
        worst = gaps_at(W).worst()
    except NeedsValue:  # the goal takes one frequency at a time
        one = np.vectorize(lambda w: _number(gaps_at(float(w)).worst(), None, evaluation))
        where, _ = peaks(one, band.grid(evaluation.diagram), most=2)
    else:
        transfers = [x.transfer for x in ex.postorder(worst) if isinstance(x, AtFrequency)]
        grid = band.grid(evaluation.diagram, transfers)
        where, _ = peaks(lambda w: np.real(_number(worst, w, evaluation)), grid)
    found = _reading(gaps_at(float(where[0])), evaluation)
    excesses = np.sort(found.excesses)[-1:]
    return Reading(excesses, found.errors, f"{found.achieved} at {name} = {where[0]:.4g}")


def _number(value: Scalar, w: Reals | None, evaluation: Evaluation) -> Any:
    if not isinstance(value, Expr):
        return value if isinstance(value, complex) else float(value)
    known: dict[Expr, Any] = {} if w is None else {W: w}
    for node in ex.postorder(value):
        if isinstance(node, AtFrequency):
            period = None if evaluation.period is None else kinds.real(evaluation.period, None)
            known[node] = _response(node, np.atleast_1d(evaluate(node.operands[0], known)), period)
    return evaluate(value, known)


def _response(node: AtFrequency, w: Reals, period: float | None) -> Any:
    period = period if variable_of(node.transfer) == "z" else None
    if node.part == "phase":
        return np.degrees(unwrapped_phase(kinds.scalar(node.transfer, None), w, period))
    values = transfer_response(node.transfer, w, period)
    if isinstance(node.part, str):
        return values[:, 0, 0]
    return np.linalg.svd(np.nan_to_num(values, nan=1e150), compute_uv=False)[:, node.part]


def _reading(gaps: _Gaps, evaluation: Evaluation) -> Reading:
    excesses, errors = (
        np.array([_number(gap, None, evaluation) for gap in part], dtype=float)
        for part in (gaps.excesses, gaps.errors)
    )
    if np.isnan(excesses).any() or np.isnan(errors).any():
        raise CannotTell("a value in a goal is not a number")
    shown = [f"{text} = {kinds.number_text(value)}" for text, value in gaps.shown.items()]
    return Reading(excesses, errors, ", ".join(shown))


def _gaps(goal: Goal, scope: Scope) -> _Gaps:
    if goal.kind == "require":
        return _condition(goal.body, scope)
    value = kinds.scalar(_side(goal.body, scope), goal.body.span)
    if isinstance(value, complex):
        raise kinds.wrong_kind(value, "a real number", goal.body.span)
    return _Gaps(
        [value if goal.kind == "minimize" else ex.negate(value)], [], {goal.body.span.text: value}
    )


def _side(node: syntax.Expression, scope: Scope) -> Transfer:
    value = scope.evaluate(node)
    if isinstance(value, Undefined):
        raise CannotTell(f"`{node.span.text}` is undefined: {value.reason}")
    numbers = kinds.static(value, node.span)
    if isinstance(numbers, Matrix) and not numbers.rows:
        raise CannotTell(f"`{node.span.text}` is empty")
    return numbers


def _condition(node: syntax.Expression, scope: Scope) -> _Gaps:
    gaps = _Gaps()
    match node:
        case syntax.Comparison() if "!=" not in node.operators:
            for relation, left, right in zip(
                node.operators, node.operands, node.operands[1:], strict=False
            ):
                gaps.include(_compared(relation, left, right, scope))
        case syntax.Near():
            allowed = kinds.real(scope.evaluate(node.tolerance), node.tolerance.span)
            for a, b in _pairs(node.left, node.right, scope, gaps):
                width = ex.multiply(allowed / 100, ex.apply("abs", b)) if node.percent else allowed
                excess = ex.subtract(ex.apply("abs", ex.subtract(a, b)), width)
                gaps.excesses.append(ex.divide(excess, _unit(b)))
        case syntax.Logic(operator="and"):
            for operand in node.operands:
                gaps.include(_condition(operand, scope))
        case syntax.Logic(operator="or" | "not"):
            parts = [_condition(operand, scope) for operand in node.operands]
            least = reduce(lambda a, b: ex.apply("min", a, b), [part.worst() for part in parts])
            gaps.excesses.append(
                least if node.operator == "or" else ex.subtract(2 * _ROUNDING, least)
            )
            gaps.shown = {text: value for part in parts for text, value in part.shown.items()}
        case _:
            gaps.excesses.append(ex.MINUS_ONE if _holds(node, scope) else ex.ONE)
    return gaps


def _holds(node: syntax.Expression, scope: Scope) -> bool:
    value = scope.evaluate(node)
    if isinstance(value, kinds.TRANSFERS):
        hint = f"compare it, as in `{node.span.text} <= 2`, or write `minimize {node.span.text}`"
        raise error(f"`{node.span.text}` is a value, not a goal", node.span, hint)
    verdict = kinds.condition(value, node.span)
    if not isinstance(verdict, Truth):
        raise missing_value(conditions.params_in(verdict))
    if verdict.holds is None:
        raise CannotTell(verdict.detail)
    return verdict.holds


def _compared(
    relation: str, left: syntax.Expression, right: syntax.Expression, scope: Scope
) -> _Gaps:
    gaps = _Gaps()
    program = scope.evaluation.program
    for a, b in _pairs(left, right, scope, gaps):
        unit = 1.0 if _moves(left, program) else _unit(a)
        gap = ex.divide(ex.subtract(a, b), unit if _moves(right, program) else _unit(b))
        if isinstance(gap, complex) and relation == "==":
            gaps.errors += [gap.real, gap.imag]
        elif isinstance(gap, complex):
            hint = "use `re(...)` or `abs(...)`"
            raise error(f"`{relation}` cannot compare complex numbers", left.span, hint)
        elif relation == "==":
            gaps.errors.append(gap)
        else:
            excess = gap if relation.startswith("<") else ex.negate(gap)
            gaps.excesses.append(excess if "=" in relation else ex.add(excess, 3 * _ROUNDING))
    return gaps


def _pairs(
    left: syntax.Expression, right: syntax.Expression, scope: Scope, gaps: _Gaps
) -> Iterator[tuple[Scalar, Scalar]]:
    """Entry against entry, a scalar against every entry. The sides are noted in `gaps`."""
    a, b = _side(left, scope), _side(right, scope)
    for node, value in ((left, a), (right, b)):
        if _moves(node, scope.evaluation.program):
            gaps.shown[node.span.text] = value
    if isinstance(a, Matrix) and isinstance(b, Matrix):
        if a.shape != b.shape:
            raise CannotTell(f"`{left.span.text}` and `{right.span.text}` differ in size")
    elif isinstance(a, Matrix):
        b = each(a, lambda _: kinds.scalar(b, None))
    elif isinstance(b, Matrix):
        a = each(b, lambda _: kinds.scalar(a, None))
    return zip(entries(a), entries(b), strict=True)


def _unit(bound: Scalar) -> float:
    size = 1.0 if isinstance(bound, Expr) else abs(complex(bound))
    return size if 0 < size < np.inf else 1.0


@lru_cache(maxsize=256)
def _moves(node: syntax.Expression, program: Program) -> bool:
    """Whether tuning may change it. This picks what to show and what to scale by, nothing more."""
    return any(
        isinstance(part, syntax.Equation | syntax.Field)
        or (isinstance(part, syntax.Param) and part.name.text in program.tuned)
        or (isinstance(part, syntax.Call) and (not part.arguments or part.function.text == "roots"))
        for part in reach(node, program)
    )
