"""A `tune` statement as a problem, the table of methods, and the design that they return.

A method is a module with `ARGUMENTS`, the names that it takes besides `certify`, and
`design(problem) -> Design`. An argument named "cut" comes first and is required.
"""

from __future__ import annotations

import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

from tdsl.diagram import kinds
from tdsl.diagram.arguments import cut_of, matched
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import Transfer, Truth
from tdsl.language import syntax
from tdsl.language.diagnostics import (
    CannotTell,
    ModelError,
    NeedsValue,
    Span,
    did_you_mean,
    error,
    listed,
)
from tdsl.language.resolution import check_expression
from tdsl.numeric.system import Reals
from tdsl.tuning.failure import failed
from tdsl.tuning.goals import Goal, goals_of, with_goal_functions
from tdsl.tuning.unknowns import Box, Unknowns, box_of, unknowns_of

METHODS = {
    "solve": "tdsl.tuning.solve",
    "loop_shaping": "tdsl.tuning.loop_shaping",
    "restriction": "tdsl.tuning.restriction",
    "ilmi": "tdsl.tuning.ilmi",
    "search": "tdsl.tuning.search",
}


@dataclass(frozen=True)
class Outcome:
    """A goal against what was reached. `met` is None for an objective: it is only aimed at."""

    text: str
    achieved: str
    met: bool | None


@dataclass(frozen=True)
class Design:
    method: str
    span: Span
    values: dict[str, Transfer]
    goals: tuple[Outcome, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """`evaluation` is nominal. A point `x` has one entry for each of `unknowns.symbols`."""

    statement: syntax.Tune
    evaluation: Evaluation
    arguments: Mapping[str, syntax.Expression]

    @property
    def method(self) -> str:
        return self.statement.method.function.text

    @property
    def span(self) -> Span:
        """The statement up to its goals."""
        whole = self.statement.span
        return Span(whole.source, whole.start, self.statement.method.span.end)

    @cached_property
    def unknowns(self) -> Unknowns:
        return unknowns_of(self.statement.params, self.evaluation)

    @cached_property
    def goals(self) -> tuple[Goal, ...]:
        return goals_of(self.statement, self.evaluation.program)

    @cached_property
    def objective(self) -> Goal | None:
        aims = [goal for goal in self.goals if goal.kind != "require"]
        if len(aims) > 1:
            hint = "add them up with weights, or turn all but one into bounds"
            raise error("a `tune` has one `minimize` or `maximize`", aims[1].span, hint)
        return aims[0] if aims else None

    @cached_property
    def box(self) -> Box:
        """The range that plain bounds and `assume` leave to each unknown."""
        return box_of(self.unknowns, self.goals, self.symbolic, self.span)

    @cached_property
    def symbolic(self) -> Evaluation:
        """With the unknowns as symbols."""
        return replace(self.evaluation, free=self.evaluation.free | set(self.unknowns.names))

    def at(self, x: Reals) -> Evaluation:
        """With the unknowns at these values."""
        values = {**self.evaluation.values, **self.unknowns.values(x)}
        return replace(self.evaluation, values=values)

    def cut(self, evaluation: Evaluation) -> Cut:
        """The method's cut, in the diagram of this evaluation."""
        with located(self.arguments["cut"].span):
            return cut_of(self.arguments["cut"], evaluation.top)

    @cached_property
    def certify(self) -> bool:
        return self.flag("certify", True)

    def flag(self, name: str, default: bool) -> bool:
        if (node := self.arguments.get(name)) is None:
            return default
        value = self.evaluation.evaluate(node)
        if not isinstance(value, Truth) or value.holds is None:
            raise kinds.wrong_kind(value, "`true` or `false`", node.span)
        return value.holds

    def number(self, name: str, default: float) -> float:
        node = self.arguments.get(name)
        return default if node is None else kinds.real(self.evaluation.evaluate(node), node.span)

    def whole(self, name: str, default: int, least: int = 0) -> int:
        if (node := self.arguments.get(name)) is None:
            return default
        count = kinds.whole(self.evaluation.evaluate(node), node.span)
        if count < least:
            raise error(f"`{name}` must be at least {least}", node.span)
        return count


@contextmanager
def located(span: Span) -> Iterator[None]:
    """Give this place to the errors that have none."""
    try:
        yield
    except ModelError as failure:
        failure.locate(span)
        raise


def tune(statement: syntax.Tune, evaluation: Evaluation) -> Design:
    """Raises ModelError for a problem that cannot be posed, TuningFailed for one with no answer."""
    problem = pose(statement, evaluation)
    with located(problem.span):
        try:
            design: Design = _method(statement).design(problem)
        except CannotTell as doubt:
            raise failed(f"`{problem.method}` cannot go on: {doubt}", problem.span) from None
        except NeedsValue as missing:
            raise _too_early(missing, problem) from None
    return design


def _too_early(missing: NeedsValue, problem: Problem) -> ModelError:
    """A parameter that a later `tune` will find has no value yet."""
    message = missing.diagnostics[0].message
    others = problem.evaluation.program.tuned.difference(problem.unknowns.names)
    if not (later := sorted(name for name in others if f"`{name}`" in message)):
        return missing
    hint = "give start values with which the diagram is stable, or tune them all in one statement"
    return error(f"this needs {listed(later)}, which only a later `tune` finds", problem.span, hint)


def pose(statement: syntax.Tune, evaluation: Evaluation) -> Problem:
    call = statement.method
    names = [*_method(statement).ARGUMENTS, "certify"]
    cuts = int(names[0] == "cut")
    form = (
        f"{call.function.text}({', '.join([*names[:cuts], *(f'{n}=...' for n in names[cuts:])])})"
    )
    arguments = matched(call, names, ["cut"], lambda: form, by_position=cuts)
    free = evaluation.free - {name.text for name in statement.params}
    evaluation = with_goal_functions(replace(evaluation, free=free))
    for goal in statement.goals:
        check_expression(goal.expression, evaluation.program, evaluation.builtins, ())
    return Problem(statement, evaluation, arguments)


def _method(statement: syntax.Tune) -> ModuleType:
    name = statement.method.function
    if name.text not in METHODS:
        hint = did_you_mean(name.text, METHODS) or f"the methods are {listed(METHODS)}"
        raise error(f"there is no tuning method `{name.text}`", name.span, hint)
    return importlib.import_module(METHODS[name.text])
