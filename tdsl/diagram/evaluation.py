"""A program with one binding of its parameters: the values of its names, and its diagram."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from tdsl.diagram import conditions, kinds, rebinding, shapes
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Builtin
from tdsl.diagram.drives import drives_of
from tdsl.diagram.evaluating import missing_value, value_hint
from tdsl.diagram.expansion import Expansion
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.products import check_gain
from tdsl.diagram.reuse import Formulas, formulas_of
from tdsl.diagram.scope import Scope
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Condition, Drive, Transfer, Truth, Value
from tdsl.diagram.wiring import Wiring
from tdsl.language import syntax
from tdsl.language.diagnostics import (
    CannotTell,
    Diagnostic,
    Faults,
    NeedsValue,
    Span,
    error,
)
from tdsl.language.program import Program, Scenario, names_given

T = TypeVar("T")


@dataclass(frozen=True)
class Services:
    """What the evaluator needs from later stages of the pipeline.

    `implied` decides a condition with symbols under assumptions; `step` makes a step source.
    """

    builtins: Mapping[str, Builtin]
    implied: Callable[[Condition, Sequence[Condition]], bool | None]
    step: Callable[[float], Drive]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Values are computed when first asked for, and kept.

    `values` replace the nominal values in the file; `overrides` act as a scenario's do. A parameter
    in `free`, or without a value, is a symbol. In an `exact` evaluation all are, unless it
    `keeps_values`, and nothing is rounded.
    Built-ins named in `deferred` raise NeedsValue once their arguments are checked.
    A simulation keeps to `tolerance`, and runs at least to the time `reach`.
    """

    program: Program
    services: Services
    values: Mapping[str, Transfer] = field(default_factory=dict)
    overrides: Mapping[str, Transfer] = field(default_factory=dict)
    scenario: str | None = None
    free: frozenset[str] = frozenset()
    exact: bool = False
    deferred: frozenset[str] = frozenset()
    tolerance: float = 1e-9
    reach: float = 0.0
    keeps_values: bool = False
    warnings: list[str] = field(default_factory=list, init=False)
    obligations: list[Condition] = field(default_factory=list, init=False)
    _kept: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    expansion: Expansion = field(default_factory=Expansion, init=False, repr=False)

    @property
    def builtins(self) -> Mapping[str, Builtin]:
        return self.services.builtins

    @cached_property
    def formulas(self) -> Formulas:
        return formulas_of(self.program)

    @cached_property
    def top(self) -> Scope:
        """Where definitions are read."""
        return Scope(self)

    @cached_property
    def equations(self) -> Scope:
        """Where signal equations are read."""
        return replace(self.top, sees_replacements=True) if self.scenario else self.top

    @cached_property
    def questions(self) -> Scope:
        """Where measures and claims are read."""
        if self._script is None:
            return self.top
        return Scope(self, self.top, self._script.definitions, sees_replacements=True)

    @property
    def _script(self) -> Scenario | None:
        return None if self.scenario is None else self.program.scenarios[self.scenario]

    def _variant(self, **changes: Any) -> Evaluation:
        variant = replace(self, **changes)
        variant._kept["nominal"] = self.nominal
        return variant

    @property
    def nominal(self) -> Evaluation:
        if self.scenario is None and not self.overrides:
            return self
        return self.cached("nominal", lambda: replace(self, overrides={}, scenario=None))

    @property
    def outside_scenario(self) -> Evaluation:
        if self.scenario is None:
            return self
        return self.cached("outside", lambda: self._variant(scenario=None))

    def in_scenario(self, name: str) -> Evaluation:
        if name == self.scenario:
            return self
        outside = self.outside_scenario
        return outside.cached(("scenario", name), lambda: outside.entering(name))

    def entering(self, scenario: str, **changes: Any) -> Evaluation:
        """A new evaluation in this scenario, which shares no results with earlier ones."""
        inside = self._variant(scenario=scenario, **changes)
        inside._kept["outside"] = self
        return inside

    @cached_property
    def diagram_owner(self) -> Evaluation:
        """A scenario that only drives inputs shares the diagram, and all derived from it."""
        definitions = self.program.definitions
        settings = self._script.settings if self._script else ()
        only_drives = all(isinstance(definitions[name], syntax.Input) for name in settings)
        return self.outside_scenario if only_drives else self

    def overridden(self, overrides: Mapping[str, Any]) -> Evaluation:
        """With these parameters moved; tuned values and `nominal(...)` stay."""
        moved = {name: kinds.static(kinds.from_python(x), None) for name, x in overrides.items()}
        variant = self._variant(overrides={**self.overrides, **moved})
        if self.scenario:  # asked from inside a scenario, they outrank its own overrides
            variant._kept["pinned"] = frozenset(moved)
        return variant

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = compute()
        found: T = self._kept[key]
        return found

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def evaluate(self, expression: syntax.Expression) -> Value:
        return self.questions.evaluate(expression)

    def value(self, name: str) -> Value:
        """The value of a top-level name."""
        return self.top.value_of(name, self.program.definitions[name])

    def measure(self, name: str) -> Value:
        """A measure of this scenario, or of the file outside one."""
        if self._script is None:
            return self.value(name)
        return self.questions.value_of(name, self._script.definitions[name])

    def parameters(self) -> dict[str, Transfer]:
        return {name: kinds.transfer(self.value(name), None) for name in self.program.params}

    def parameter(self, param: syntax.Param) -> Transfer:
        name = param.name.text
        if (self.exact and not self.keeps_values) or name in self.free:
            return shapes.symbols(self, param)
        setting = self._script and self._script.settings.get(name)
        span: Span | None = None
        if setting and name not in self._kept.get("pinned", ()):
            before = replace(self.questions, evaluation=self.outside_scenario, known={})
            before.parent = self.outside_scenario.top
            value, span = before.evaluate(setting.value), setting.value.span
        elif name in self.overrides or name in self.values:
            value = self.overrides[name] if name in self.overrides else self.values[name]
        elif param.value is None:
            return shapes.symbols(self, param)
        else:
            value, span = self.top.evaluate(param.value), param.value.span
        return shapes.shaped(self, param, kinds.static(value, span), span or param.name.span)

    @cached_property
    def with_numbers(self) -> Evaluation:
        if not (self.exact or self.free):
            return self
        return replace(self, exact=False, free=frozenset())

    def block_in_use(self, name: str) -> Transfer:
        """A top-level block, or what the scenario puts in its place."""
        setting = self._script and self._script.settings.get(name)
        if not setting:
            return kinds.transfer(self.value(name), None)

        def replacement() -> Transfer:
            scope = replace(self.questions, sees_replacements=False, known={})
            gain = kinds.transfer(scope.evaluate(setting.value), setting.value.span)
            check_gain(name, gain, setting.value.span)
            return gain

        return self.cached(("block", name), replacement)

    @cached_property
    def assumptions(self) -> list[Condition]:
        """One for each `assume` at the top level, in order."""
        stated = [assume.condition for assume in self.program.all(syntax.Assume)]
        with self.expansion.opened(self, "the assumptions", stated[0].span if stated else None):
            return [kinds.condition(self.top.evaluate(x), x.span) for x in stated]

    def check_assumptions(self) -> None:
        """Refuse values that break an `assume`."""
        faults = Faults()
        for assume, found in zip(self.program.all(syntax.Assume), self.assumptions, strict=True):
            if isinstance(found, Truth) and found.holds is False:
                where = f" in the scenario `{self.scenario}`" if self.scenario else ""
                message = f"the assumption `{assume.condition.span.text}` does not hold{where}"
                faults.add(_with_detail(message, found), assume.condition.span, "change the value")
        faults.raise_any()

    def oblige(self, assume: syntax.Assume, scope: Scope, call: Span) -> None:
        """Hold the caller of a template to one of its assumptions."""
        found = kinds.condition(scope.evaluate(assume.condition), assume.condition.span)
        if not isinstance(found, Truth):
            if found not in self.obligations:
                self.obligations.append(found)
        elif found.holds is False:
            message = f"`{scope.owner}` needs `{assume.condition.span.text}`"
            raise error(_with_detail(message, found), call, "change the value, or use another rule")

    def decided(self, condition: Condition, span: Span) -> bool:
        """Which way an `if` goes."""
        if isinstance(condition, Truth):
            if condition.holds is None:
                raise CannotTell(f"`{span.text}` is undecided: {condition.detail}")
            return condition.holds
        if not self.exact:
            raise missing_value(conditions.params_in(condition))
        holds = self.services.implied(condition, [*self.assumptions, *self.obligations])
        if holds is None:
            message = f"the assumptions do not decide `{span.text}`"
            raise error(message, span, "add an `assume` that settles it")
        return holds

    @cached_property
    def period(self) -> Scalar | None:
        for sample in self.program.all(syntax.Sample):
            span = sample.period.span
            with self.expansion.opened(self, "the sample period", span):
                period = kinds.scalar(kinds.static(self.top.evaluate(sample.period), span), span)
            if not isinstance(period, ex.Expr) and not 0 < kinds.real(period, span) < float("inf"):
                raise error("the sample period must be positive", span)
            return period
        return None

    @cached_property
    def _wired(self) -> Wiring | Diagram:
        """Only a diagram, if that of an earlier evaluation could take the new values."""
        program = self.program
        defining = [*program.all(syntax.Input), *program.all(syntax.Equation)]
        with self.expansion.opened(self, "the diagram", defining[-1].span if defining else None):
            if diagram := rebinding.rebound(self):
                return diagram
            named = self._signals()
            outputs = [name.text for output in program.all(syntax.Output) for name in output.names]
            shown = list(dict.fromkeys(outputs or named))
            wiring = Wiring.of(list(named.values()), shown, self.period)
            rebinding.remember(self, wiring.diagram)
            return wiring

    def _signals(self) -> dict[str, SignalExpr]:
        defining = [*self.program.all(syntax.Input), *self.program.all(syntax.Equation)]
        names = [name.text for statement in defining for name in names_given(statement)]
        return {name: x for name in names if isinstance(x := self.value(name), SignalExpr)}

    @property
    def diagram(self) -> Diagram:
        wired = self.diagram_owner._wired
        return wired.diagram if isinstance(wired, Wiring) else wired

    def observe(self, signal: SignalExpr) -> tuple[Diagram, str]:
        wired = self.diagram_owner._wired
        if not isinstance(wired, Wiring):
            wired = Wiring(wired, {x: wired.signals[name] for name, x in self._signals().items()})
        return wired.observing(signal)

    def require_values(self) -> None:
        """Refuse a diagram in which a parameter has no value."""
        names = sorted({name.partition("[")[0] for name in self.diagram.params})
        missing = [
            Diagnostic(f"the parameter `{name}` has no value", param.name.span, value_hint(name))
            for name in names
            if (param := self.program.params.get(name))
        ]
        if missing:
            raise NeedsValue(*missing)

    @property
    def until(self) -> float | None:
        until = self._script and self._script.until
        if not until:
            return self.reach or None
        horizon = kinds.real(self.evaluate(until.horizon), until.horizon.span)
        if not 0 < horizon < float("inf"):
            raise error("the horizon after `until` must be positive and finite", until.horizon.span)
        return max(horizon, self.reach)

    def drives(self) -> dict[str, tuple[Drive, ...]]:
        """What the scenario feeds to each input that it drives."""
        return drives_of(self, self._script) if self._script else {}

    def admit(self, function: Builtin) -> None:
        if function.name in self.deferred:
            raise NeedsValue(Diagnostic(f"`{function.name}` is answered later"))


def _with_detail(message: str, verdict: Truth) -> str:
    return f"{message}, but {verdict.detail}" if verdict.detail else message
