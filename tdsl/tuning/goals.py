"""The goals of a `tune`, and the functions that exist only inside them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.arguments import matched
from tdsl.diagram.builtin import Builtin, Call, builtin
from tdsl.diagram.evaluating import settle
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.interpreter import bindings
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import Transfer, Value, each, entries, params_of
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
        return self.domain and band_of(self.domain.domain, evaluation.top)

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
        body, domain = node.expression, None
        if isinstance(body, syntax.ForEach):
            body, domain = body.body, body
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
    """`freq(transfer, w)`, left unevaluated. Its one operand is `w`."""

    __slots__ = ("transfer",)
    transfer: Scalar

    @staticmethod
    def of(transfer: Scalar, w: Scalar) -> Scalar:
        return AtFrequency._made(transfer, (w,)) if ex.is_dynamic(transfer) else transfer

    def _describe(self, label: Any, operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.transfer = label
        self.params |= params_of(label) | W.params


def with_functions(evaluation: Evaluation, functions: Mapping[str, Builtin]) -> Evaluation:
    table = {**evaluation.builtins, **functions}
    return replace(evaluation, services=replace(evaluation.services, builtins=table))


def with_goal_functions(evaluation: Evaluation) -> Evaluation:
    """With `norm`, and a `freq` that takes a whole band."""
    ordinary = evaluation.builtins

    @builtin
    def freq(call: Call, G: Transfer, w: Transfer) -> Any:
        if not isinstance(w, Expr) or not W.params <= w.params:
            return call.evaluate(
                replace(call.node, function=replace(call.node.function, text="(freq)"))
            )
        return each(G, lambda entry: AtFrequency.of(entry, w))

    extra = {"freq": freq, "norm": norm, "band": band, **dict.fromkeys(SHAPING_GOALS, shaping_goal)}
    if "freq" in ordinary:
        extra["(freq)"] = ordinary["freq"]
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
