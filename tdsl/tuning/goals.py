"""The goals of a `tune`, and the functions that exist only inside them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from tdsl.diagram import algebra, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.arguments import matched
from tdsl.diagram.builtin import Builtin, Call, builtin
from tdsl.diagram.evaluating import settle
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.interpreter import bindings
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import Matrix, Transfer, Value, each, entries, params_of
from tdsl.language import syntax
from tdsl.language.diagnostics import Span, error
from tdsl.language.program import Program
from tdsl.tuning.bands import Band

W = ex.symbol("(w)")
"""The variable of a `for` over a band, kept as a symbol so that arrays can stand for it."""

SHAPING_GOALS = ("crossover", "flat_phase", "phase_crossover", "half_planes")


@dataclass(frozen=True, eq=False)
class Goal:
    """`kind` is "require", "minimize" or "maximize". `domain` is the goal's `for`, if any.

    `scenarios` are those whose measures it reads.
    """

    kind: str
    body: syntax.Expression
    domain: syntax.ForEach | None
    span: Span
    scenarios: frozenset[str]

    @property
    def text(self) -> str:
        return self.span.text

    def band(self, evaluation: Evaluation) -> Band | None:
        return band_of(self.domain.domain, evaluation.top) if self.domain else None

    def scopes(self, evaluation: Evaluation) -> list[Scope]:
        """Where the body is read: once for each listed point, or with `W` for a band."""
        if self.domain is None:
            return [evaluation.top]
        if self.band(evaluation):
            return [evaluation.top.binding(self.domain.variable.text, W)]
        if scopes := list(bindings(self.domain, evaluation.top)):
            return scopes
        raise error("this `for` runs over nothing", self.domain.domain.span)


def goals_of(statement: syntax.Tune, program: Program) -> tuple[Goal, ...]:
    def goal(node: syntax.Goal) -> Goal:
        domain = node.expression if isinstance(node.expression, syntax.ForEach) else None
        body = domain.body if domain else node.expression
        scenarios = frozenset(
            part.base.text
            for part in reach(body, program)
            if isinstance(part, syntax.Field)
            and isinstance(part.base, syntax.Name)
            and part.base.text in program.scenarios
        )
        return Goal(node.kind, body, domain, node.span, scenarios)

    return tuple(map(goal, statement.goals))


def reach(node: syntax.Node, program: Program) -> Iterator[syntax.Node]:
    """The parts of an expression, and of the top-level definitions that it rests on."""
    pending, seen = [node], {node}
    while pending:
        yield (part := pending.pop())
        defined = program.find(part) if isinstance(part, syntax.Name) else None
        fresh = [x for x in (*part.children(), defined) if x is not None and x not in seen]
        seen.update(fresh)
        pending += fresh


def band_of(node: syntax.Expression, scope: Scope) -> Band | None:
    if not isinstance(node, syntax.Call) or node.function.text != "band":
        return None
    given = matched(node, ["low", "high"], ["low", "high"], lambda: "band(low, high)")
    low, high = (kinds.real(scope.evaluate(given[end]), given[end].span) for end in ("low", "high"))
    if not 0 <= low < high or math.isinf(low):
        raise error("a band needs 0 <= low < high", node.span, "list one frequency as `[w]`")
    return Band(low, high)


class AtFrequency(Expr):
    """A transfer function at the frequency that is its one operand, left unevaluated.

    `part` is "value", "phase", or the place of a singular value.
    """

    __slots__ = ("part", "transfer")
    transfer: Transfer
    part: str | int

    @staticmethod
    def of(transfer: Transfer, w: Scalar, part: str | int = "value") -> Scalar:
        return AtFrequency._made((transfer, part), (w,))

    def _describe(self, label: Any, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.transfer, self.part = label
        self.params |= params_of(self.transfer) | W.params


def with_functions(evaluation: Evaluation, functions: Mapping[str, Builtin]) -> Evaluation:
    table = {**evaluation.builtins, **functions}
    return replace(evaluation, services=replace(evaluation.services, builtins=table))


def with_goal_functions(evaluation: Evaluation) -> Evaluation:
    """With `norm`, and with `freq`, `phase` and `sigma` taking a whole band."""

    def widened(name: str) -> Builtin:
        def function(call: Call, G: Transfer, w: Transfer) -> Any:
            if not isinstance(w, Expr) or not W.params <= w.params:
                return evaluation.builtins[name].implementation(call, G, w)
            if name == "sigma":
                values = [AtFrequency.of(G, w, k) for k in range(min(algebra.as_matrix(G).shape))]
                return Matrix.vector(values) if isinstance(G, Matrix) else values[0]
            return each(G, lambda x: AtFrequency.of(x, w, "value" if name == "freq" else name))

        function.__name__ = name
        return builtin(function)

    extra = {name: widened(name) for name in ("freq", "phase", "sigma")}
    extra |= {"norm": norm, "band": band, **dict.fromkeys(SHAPING_GOALS, shaping_goal)}
    return with_functions(evaluation, extra)


@builtin
def norm(call: Call, *values: Transfer) -> Value:
    """The Euclidean norm of all the entries of its arguments."""
    sizes = (ex.apply("abs", entry) for value in values for entry in entries(value))
    squares = ex.add(*(ex.power(size, Fraction(2)) for size in sizes))
    return settle(ex.power(squares, Fraction(1, 2)))


@builtin
def band(call: Call, *ends: syntax.Expression, **named: syntax.Expression) -> Value:
    raise error("a band is not a value", hint="write `... for w in band(low, high)`")


@builtin
def shaping_goal(call: Call, *given: syntax.Expression, **named: syntax.Expression) -> Value:
    raise error(
        f"`{call.node.function.text}` is a whole goal of `loop_shaping`, and of no other method",
        hint="elsewhere, put conditions on `phase_margin(y)`, `crossovers(y)` or `gain_margin(y)`",
    )
