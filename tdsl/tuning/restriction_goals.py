"""The goals that `restriction` takes: peaks, the integral gain, and linear terms in the gains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Builtin, Call, builtin
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import IsStable, Relation, Transfer, Truth, Value
from tdsl.language.diagnostics import ModelError, NeedsValue, error
from tdsl.numeric.system import Reals
from tdsl.tuning.affine import USE_SEARCH, NotAffine, coefficients
from tdsl.tuning.failure import failed
from tdsl.tuning.goals import Goal, with_functions
from tdsl.tuning.problem import Problem, located
from tdsl.tuning.restriction_measures import IntegralGain, Loops, PeakGain, Sensitivity, Weighted
from tdsl.tuning.unknowns import conjuncts

_TAKES = (
    "it takes upper bounds on `ms`, `mt` and `hinf`, a lower bound on `integral_gain`, and linear"
    " inequalities in the gains, or one of these as the aim; `by search` takes any goal"
)


@dataclass(eq=False)
class Bound:
    """The level is None for the measure that is the aim."""

    measure: PeakGain | IntegralGain
    level: float | None
    goal: Goal


class Demands:
    """`rows` times (1, x) must be at least 0, and `cost`, if any, times x is to be least."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.loops = problem, Loops(problem)
        self.bounds: list[Bound] = []
        self.rows: list[Reals] = []
        self.cost: Reals | None = None
        self._measures: list[PeakGain | IntegralGain] = []
        self._symbols = list(problem.unknowns.symbols)
        evaluation = with_functions(problem.symbolic, self._functions())
        try:
            self.cut = problem.cut(evaluation)
        except NeedsValue as missing:
            if not any(f"`{name}`" in str(missing) for name in problem.unknowns.names):
                raise
            message = "the loop is not affine in the tuned parameters"
            raise error(message, missing.diagnostics[0].span, USE_SEARCH) from None
        self.loops.at(self.cut)
        problem.objective  # noqa: B018  (refuses a second one)
        for goal in problem.goals:
            if goal not in problem.box.goals:
                with located(goal.span):
                    self._add(goal, goal.scopes(evaluation))

    def _functions(self) -> dict[str, Builtin]:
        def named(measure: PeakGain | IntegralGain) -> Value:
            self._measures.append(measure)
            self._symbols.append(ex.symbol(f"(measure {len(self._measures)})"))
            return self._symbols[-1]

        @builtin
        def ms(call: Call, at: Cut) -> Value:
            return named(Sensitivity(self.loops, at, is_complementary=False))

        @builtin
        def mt(call: Call, at: Cut) -> Value:
            return named(Sensitivity(self.loops, at, is_complementary=True))

        @builtin
        def hinf(call: Call, G: Transfer) -> Value:
            return named(Weighted(self.loops, G, self.cut, call.node.span))

        @builtin
        def integral_gain(call: Call, at: Cut) -> Value:
            return named(IntegralGain(self.loops, at, call.node.span))

        @builtin
        def tf(call: Call, route: Route) -> Value:
            return self.loops.placeholder(route, 1)

        @builtin
        def loop(call: Call, at: Cut) -> Value:
            return self.loops.placeholder(at.opened, -1)

        return {f.name: f for f in (ms, mt, hinf, integral_gain, tf, loop)}

    def _add(self, goal: Goal, scopes: list[Scope]) -> None:
        if goal.band(self.problem.evaluation) or (goal.domain and goal.kind != "require"):
            hint = "to bound a band, use a weight, as in `hinf(W*tf(r -> u)) <= 1`"
            raise error(f"`restriction` cannot take `{goal.text}`", hint=hint)
        for scope in scopes:
            try:
                value = scope.evaluate(goal.body)
            except NeedsValue as missing:
                ours = [*(f"`{name}`" for name in self.problem.unknowns.names), "`("]
                is_ours = any(name in missing.diagnostics[0].message for name in ours)
                raise (_refusal(goal) if is_ours else missing) from None
            if goal.kind != "require":
                aim = kinds.scalar(value, goal.body.span)
                self._add_small(goal, aim if goal.kind == "minimize" else ex.negate(aim))
                continue
            for part in conjuncts(kinds.condition(value, goal.body.span)):
                if isinstance(part, Relation) and part.operator[0] in "<>":
                    gap = ex.subtract(part.left, part.right)
                    self._add_small(goal, gap if part.operator[0] == "<" else ex.negate(gap))
                elif not isinstance(part, IsStable | Truth):
                    raise _refusal(goal)
                elif isinstance(part, Truth) and not part.holds:
                    reason = "does not hold, and the tuned parameters do not change it"
                    raise failed(f"`{goal.text}` {reason}", goal.span)

    def _add_small(self, goal: Goal, value: Scalar) -> None:
        """A value that must be at most 0, or is to be least."""
        try:
            terms = coefficients(value, self._symbols)
        except NotAffine:
            raise _refusal(goal) from None
        row, first = np.zeros(1 + len(self._symbols)), 1 + len(self.problem.unknowns)
        for k, term in terms.items():
            if isinstance(term, Expr | complex):
                raise _refusal(goal)
            row[0 if k is None else 1 + k] = float(term)
        if row[0] == -np.inf:
            return
        if row[first:].any():
            k = int(np.argmax(abs(row[first:])))
            measure, slope = self._measures[k], row[first + k]
            if np.count_nonzero(row[1:]) > 1 or (slope > 0) == isinstance(measure, IntegralGain):
                raise _refusal(goal)
            level = float(-row[0] / slope) if goal.kind == "require" else None
            if level is not None and not 0 < level < np.inf:
                raise error(f"the bound in `{goal.text}` must be positive")
            self.bounds.append(Bound(measure, level, goal))
        elif goal.kind == "require":
            self.rows.append(-row[:first])
        elif row[1:].any():
            self.cost = row[1:first]


def _refusal(goal: Goal) -> ModelError:
    return error(f"`restriction` cannot take `{goal.text}`", goal.span, _TAKES)
