"""From the goals of `loop_shaping` to families of cone rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from typing import Any

import numpy as np

from tdsl.analysis.frequency import frequency_grid
from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Builtin, Call, builtin
from tdsl.diagram.evaluating import missing_value
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import (
    IsStable,
    Relation,
    Transfer,
    Truth,
    Undefined,
    Value,
    each,
    entries,
    params_of,
)
from tdsl.functions import topic
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError, NeedsValue, Span, error, listed
from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.affine import (
    USE_SEARCH,
    AffineResponse,
    NotAffine,
    affine_loop,
    affine_route,
    bound,
    not_affine,
)
from tdsl.tuning.bands import Band
from tdsl.tuning.cone import Rows
from tdsl.tuning.convex import Lowering, NotConvex, ResponseEntry
from tdsl.tuning.exchange import Family
from tdsl.tuning.failure import failed
from tdsl.tuning.goals import SHAPING_GOALS, AtFrequency, Goal, W, with_functions
from tdsl.tuning.problem import Problem, located
from tdsl.tuning.shapes import Shape, shape_of
from tdsl.tuning.unknowns import conjuncts

_PEAK_SENSITIVITY = ex.symbol("(ms)")
_NOT_CONVEX = (
    "a magnitude can be bounded from above only; for a gain floor, bound `im(...)` or `re(...)`;"
    " `by search` takes any condition"
)
_OTHER_METHODS = "`by restriction` takes `integral_gain`, `mt` and `hinf`, `by search` any measure"


class Compiled:
    """A problem sorted for the solver.

    `limits` must hold, and so must `given`, which come from `assume`. `targets` share gamma, and
    `objective` is the user's own. `most_ms` bounds the peak sensitivity.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.symbols = problem, problem.unknowns.symbols
        self.limits: list[Family] = []
        self.given: list[Family] = []
        self.targets: list[Family] = []
        self.objective: list[Family] = []
        self.shapes: dict[Goal, list[Shape]] = {}
        self.most_ms, self.minimises_ms, self.wants_stability = np.inf, False, False
        self._loops: dict[tuple[int, int | None], AffineResponse] = {}
        self._evaluation = self._with_affine_functions(problem.symbolic)
        with self._explained("the loop", problem.span):
            self.cut = problem.cut(self._evaluation)
            self.loop = self._loop_at(self.cut)
        problem.objective  # noqa: B018  (refuses a second one)
        for goal in problem.goals:
            with located(goal.span), self._explained(f"`{goal.text}`", goal.span):
                self._add(goal)
        self._add_assumptions()

    def scalar_loop(self, w: Reals) -> Complexes:
        return self.loop.at(w)[:, :, 0, 0]

    def _require_one_loop(self) -> None:
        if self.cut.size != 1:
            name = self.cut.name
            message = f"this needs one loop, but `{name}` has size {self.cut.size}"
            raise error(message, hint=f"cut one channel, as in `{name}[1]`, or use `restriction`")

    def diagram_at(self, x: Reals) -> Diagram:
        return bound(self.cut.diagram, self.symbols, x)

    @cached_property
    def period(self) -> float | None:
        period = self._evaluation.period
        return None if period is None else kinds.real(period, None)

    def _loop_at(self, cut: Cut) -> AffineResponse:
        if cut.diagram is not self._evaluation.diagram:
            raise error("`loop_shaping` reads the nominal loop only", hint=_OTHER_METHODS)
        if (key := (cut.node, cut.component)) not in self._loops:
            self._loops[key] = affine_loop(cut, self.symbols)
        return self._loops[key]

    def _is_the_loop(self, other: AffineResponse) -> bool:
        """A single loop is the same wherever it is cut."""
        if other is self.loop:
            return True
        w = frequency_grid(self.diagram_at(np.zeros(len(self.symbols))))
        mine, theirs = self.loop.at(w), other.at(w)
        return mine.shape == theirs.shape and np.allclose(mine, theirs, 1e-8, 0, equal_nan=True)

    def _with_affine_functions(self, symbolic: Evaluation) -> Evaluation:
        numeric = symbolic.builtins["freq"].implementation

        @builtin
        def loop(call: Call, at: Cut) -> Value:
            return ResponseEntry.matrix(self._loop_at(at), at.size, at.size)

        @builtin
        def tf(call: Call, way: Route) -> Value:
            response = affine_route(way, self.symbols, f"`{call.node.span.text}`")
            columns = way.diagram.size(way.source) if way.column is None else 1
            return ResponseEntry.matrix(response, way.diagram.size(way.target), columns)

        @builtin
        def freq(call: Call, G: Transfer, w: Transfer) -> Any:
            if not params_of(G):
                return numeric(call, G, w)
            return each(G, lambda entry: AtFrequency.of(entry, kinds.scalar(w, None)))

        @builtin
        def ms(call: Call, at: Cut) -> Value:
            if at.size != 1 or not self._is_the_loop(self._loop_at(at)):
                raise error(
                    "`ms` here must be that of the one loop being shaped", hint=_OTHER_METHODS
                )
            return _PEAK_SENSITIVITY

        pointwise = {*topic("elementary"), *topic("matrices"), "norm", "phase", "sigma"}
        guarded = {n: _guarded(f) for n, f in symbolic.builtins.items() if n not in pointwise}
        return with_functions(symbolic, guarded | {"loop": loop, "tf": tf, "freq": freq, "ms": ms})

    @contextmanager
    def _explained(self, subject: str, span: Span) -> Iterator[None]:
        try:
            yield
        except NotAffine as fault:
            raise not_affine(subject, fault.names, "", span) from None
        except NotConvex:
            raise error(
                f"{subject} is not convex in the tuned parameters", span, _NOT_CONVEX
            ) from None
        except NeedsValue as missing:
            found, tuned = missing.diagnostics[0], self.problem.unknowns.names
            if not any(f"`{name}`" in found.message for name in (*tuned, "(ms)", "(w)")):
                raise
            named = [name for name in tuned if f"`{name}`" in found.message]
            if span == self.problem.span:
                message = f"{subject} is not affine in {listed(named or tuned)}"
                raise error(message, found.span or span, USE_SEARCH) from None
            where = f" in {listed(named)}" if named else ""
            message = f"{subject} is not a convex goal{where} that `loop_shaping` can read"
            raise error(message, span, _OTHER_METHODS) from None

    def _add(self, goal: Goal) -> None:
        band, scopes = goal.band(self._evaluation), goal.scopes(self._evaluation)
        if isinstance(goal.body, syntax.Call) and goal.body.function.text in SHAPING_GOALS:
            if goal.kind != "require":
                raise error(
                    f"`{goal.body.span.text}` is a goal by itself", hint=f"drop `{goal.kind}`"
                )
            shapes = [shape_of(goal.body, scope, band, self.problem.certify) for scope in scopes]
            self._add_shapes(goal, shapes)
        elif goal.domain is None or band:
            self._add_written(goal, scopes[0], np.array([np.nan]), band)
        else:
            variable = goal.domain.variable
            points = np.array([kinds.real(x.lookup(variable), variable.span) for x in scopes])
            try:
                self._add_written(
                    goal, self._evaluation.top.binding(variable.text, W), points, None
                )
            except (ModelError, NotConvex):  # the variable may be an index, or pick a branch
                for scope, point in zip(scopes, points, strict=True):
                    self._add_written(goal, scope, np.array([point]), None)

    def _add_shapes(self, goal: Goal, shapes: list[Shape]) -> None:
        self._require_one_loop()
        self.shapes[goal] = shapes
        for region in (region for shape in shapes for region in shape.regions):
            family = Family(
                self._on_loop(region.rows), region.points, region.band, goal.span, (), W
            )
            (self.targets if region.is_soft else self.limits).append(family)

    def _on_loop(self, rows: Callable[[Complexes], list[Rows]]) -> Callable[[Reals], list[Rows]]:
        return lambda w: rows(self.scalar_loop(w))

    def _family(
        self, stated: Relation | tuple[Scalar, int], points: Reals, band: Band | None, span: Span
    ) -> Family:
        """A limit, or an objective with its sign."""

        def rows_at(w: Reals) -> list[Rows]:
            at = Lowering(self.symbols, self.period, w)
            return at.constraint(stated) if isinstance(stated, Relation) else at.objective(*stated)

        rows_at(np.array([band.low or min(1.0, band.high)]) if band else points)  # for its errors
        sides = (stated.left, stated.right) if isinstance(stated, Relation) else stated[:1]
        taken = [x for x in ex.postorder(*sides) if isinstance(x, AtFrequency)]
        parts = ex.postorder(*(entry for x in taken for entry in entries(x.transfer)))
        weights = (x for x in parts if isinstance(x, ex.Power | ex.Implicit) and not x.params)
        frequency = taken[0].operands[0] if taken else None
        return Family(rows_at, points, band, span, tuple(weights), frequency)

    def _add_written(self, goal: Goal, scope: Scope, points: Reals, band: Band | None) -> None:
        value = scope.evaluate(goal.body)
        if isinstance(value, Undefined):
            raise CannotTell(value.reason)
        if goal.kind != "require":
            aim, sign = kinds.scalar(value, goal.body.span), 1 if goal.kind == "minimize" else -1
            if aim is _PEAK_SENSITIVITY and sign > 0:
                self.minimises_ms = True
            else:
                self.objective.append(self._family((aim, sign), points, band, goal.span))
            return
        found = []
        for part in conjuncts(kinds.condition(value, goal.body.span)):
            if isinstance(part, IsStable):
                self.wants_stability = True
            elif isinstance(part, Truth):
                if not part.holds:
                    message = (
                        f"`{goal.text}` does not hold, and the tuned parameters do not change it"
                    )
                    raise failed(message, goal.span, notes=filter(None, [part.detail]))
            elif not isinstance(part, Relation):
                raise NotConvex
            elif (most := _bound_on_ms(part)) is not None:
                self.most_ms = min(self.most_ms, most)
            elif not _is_vacuous(part):
                found.append(self._family(part, points, band, goal.span))
        self.limits += found

    def _add_assumptions(self) -> None:
        """Those that are not convex in the unknowns are left to the final test."""
        evaluation = self._evaluation
        spans = [assume.condition.span for assume in evaluation.program.all(syntax.Assume)]
        stated = [*zip(evaluation.assumptions, spans, strict=True)]
        for condition, span in stated + [(c, self.problem.span) for c in evaluation.obligations]:
            for part in conjuncts(condition):
                if isinstance(part, Relation) and not _is_vacuous(part):
                    with suppress(NotAffine, NotConvex, ModelError):
                        self.given.append(self._family(part, np.array([np.nan]), None, span))


def _guarded(function: Builtin) -> Builtin:
    """One that refuses the loop, which is known here by its frequency response alone."""

    @wraps(function.implementation)
    def implementation(call: Call, *given: Any, **named: Any) -> Any:
        for value in (*given, *named.values()):
            if isinstance(value, kinds.TRANSFERS) and params_of(value) & W.params:
                raise missing_value(W.params)
        return function.implementation(call, *given, **named)

    return builtin(implementation)


def _bound_on_ms(relation: Relation) -> float | None:
    sides = (relation.left, relation.right)
    small, large = sides[::-1] if relation.operator.startswith(">") else sides
    if small is _PEAK_SENSITIVITY and relation.operator[0] in "<>" and not params_of(large):
        if (most := kinds.real(large, None)) <= 0:
            raise error("a bound on `ms` must be positive")
        return most
    return None


def _is_vacuous(relation: Relation) -> bool:
    """As in `kp <= inf`."""
    sides = (relation.left, relation.right)
    small, large = sides[::-1] if relation.operator.startswith(">") else sides
    return relation.operator != "==" and (large == np.inf or small == -np.inf)
