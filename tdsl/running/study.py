"""A checked program with its parameter values: what every command and the Python API start from."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdsl import functions
from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Transfer, each, entries, params_of
from tdsl.language import syntax
from tdsl.language.diagnostics import (
    ModelError,
    NeedsValue,
    Source,
    Span,
    did_you_mean,
    error,
    listed,
)
from tdsl.language.parser import parse_expression
from tdsl.language.program import Program
from tdsl.language.reading import read_source, source_from_text
from tdsl.language.resolution import check_expression, read_program
from tdsl.running.guard import deep_stack
from tdsl.running.overrides import moved_together
from tdsl.running.validation import check_file, check_values

if TYPE_CHECKING:
    from tdsl.tuning.problem import Design


@dataclass(frozen=True, eq=False)
class Study:
    """`values` replace the file's nominal values. A variant has `overrides` on its `base`.

    With `is_tuned`, the values hold the results of tuning already.
    """

    program: Program
    values: Mapping[str, Transfer] = field(default_factory=dict)
    overrides: Mapping[str, Transfer] = field(default_factory=dict)
    base: Study | None = None
    is_tuned: bool = False

    @staticmethod
    def of(source: Source, values: Mapping[str, Any] | None = None) -> Study:
        """Read and check a file. A value may be a text in the language, such as `1.2*K`."""
        with deep_stack(source):
            study = Study(read_program(source, functions.services().builtins))
            study = study._with_values(values or {})
            free, deferred = study.program.tuned, functions.questions()
            check_file(replace(study.untuned, free=free, deferred=deferred))
        return study

    @staticmethod
    def read(path: str, values: Mapping[str, Any] | None = None) -> Study:
        try:
            source = read_source(path)
        except ModelError as failure:
            failure.locate(Span(Source(path, ""), 0, 0))
            raise
        return Study.of(source, values)

    def with_params(self, values: Mapping[str, Any]) -> Study:
        study = self._with_values(values)
        tuned = self.program.tuned
        check_values(replace(study.untuned, free=tuned) if tuned else study.untuned)
        return study

    def overridden(self, overrides: Mapping[str, Any]) -> Study:
        """A variant: tuned parameters and `nominal(...)` keep their values."""
        moved = {**self.overrides, **self._converted(overrides)}
        study = Study(self.program, self.values, moved, self.base or self)
        check_values(study.nominal)
        return study

    @cached_property
    def untuned(self) -> Evaluation:
        return Evaluation(self.program, functions.services(), self.values)

    @property
    def exact(self) -> Evaluation:
        """A new one each time, so that no claim inherits the side conditions of another."""
        return replace(self.untuned, exact=True)

    @property
    def unrounded(self) -> Evaluation:
        """With the tuned values, and with constants such as `exp(-1)` kept exact."""
        values = {name: each(value, _as_written) for name, value in self.nominal.values.items()}
        return replace(self.nominal, values=values, exact=True, keeps_values=True)

    @cached_property
    def _tuned(self) -> tuple[Evaluation, tuple[Design, ...]]:
        if self.base is not None:
            return self.base.nominal.overridden(self.overrides), self.base.designs
        evaluation, designs = self.untuned, []
        for statement in () if self.is_tuned else self.program.all(syntax.Tune):
            from tdsl.tuning.problem import tune

            designs.append(tune(statement, evaluation))
            evaluation = replace(evaluation, values={**evaluation.values, **designs[-1].values})
        return evaluation, tuple(designs)

    @property
    def nominal(self) -> Evaluation:
        """Outside any scenario, after tuning. Raises TuningFailed where tuning finds nothing."""
        return self._tuned[0]

    @property
    def designs(self) -> tuple[Design, ...]:
        return self._tuned[1]

    @property
    def diagram(self) -> Diagram:
        """For its structure: it is tuned only if a tuned value decides that."""
        try:
            return self.untuned.diagram
        except NeedsValue:
            return self.nominal.diagram

    def scenario(self, name: str) -> Evaluation:
        return self._checked(self.nominal.in_scenario(self.scenario_name(name)), name)

    def entering(self, name: str, tolerance: float, reach: float) -> Evaluation:
        """A scenario for one run, which shares no response with others."""
        return self._checked(self.nominal.entering(name, tolerance=tolerance, reach=reach), name)

    def _checked(self, evaluation: Evaluation, scenario: str) -> Evaluation:
        if evaluation.diagram_owner is evaluation:
            evaluation.cached("checked", lambda: check_values(evaluation))
            for warning in moved_together(self.program, self.program.scenarios[scenario].settings):
                evaluation.warn(warning)
        return evaluation

    def scenario_name(self, name: str | None) -> str:
        """The name if the file has that scenario; for None, that of its only one."""
        known = self.program.scenarios
        if name is None and len(known) == 1:
            return next(iter(known))
        if name is not None and name in known:
            return name
        if not known:
            raise error("this model has no scenario", self.start, "scenario servo { r = step(1) }")
        choices = f"the scenarios are {listed(known)}"
        if name is None:
            raise error("name the scenario", self.start, choices)
        hint = did_you_mean(str(name), known) or choices
        raise error(f"there is no scenario `{name}`", self.start, hint)

    @property
    def start(self) -> Span:
        """The place for a fault that belongs to no line."""
        return Span(self.program.source, 0, 0)

    def formula(
        self, text: str, scenario: str | None = None, name: str = "<expression>"
    ) -> syntax.Expression:
        """An expression from outside the file, with its names checked."""
        expression = parse_expression(source_from_text(text, name, self.program.source.folder))
        local = self.program.scenarios[scenario].definitions if scenario else ()
        check_expression(expression, self.program, functions.services().builtins, local)
        return expression

    def refuse_to_overwrite(self, target: Path) -> None:
        """A slip such as `-o model.tds` must not cost the user a model or one of its tables."""
        files = [source.folder / Path(source.name).name for source in self.program.visible]
        pending: list[syntax.Node] = list(self.program.statements) if target.exists() else []
        while pending:
            if isinstance(node := pending.pop(), syntax.Text):
                files.append(node.span.source.folder / node.value)
            pending += node.children()
        if target.exists() and any(os.path.exists(x) and target.samefile(x) for x in files):
            message = f"`{target}` is part of the model, and would be lost"
            raise error(message, self.start, "write to another place")

    def _with_values(self, values: Mapping[str, Any]) -> Study:
        """Set in turn, so that `K=3, L="2*K"` reads the new `K`."""
        study = Study(self.program, self.values)
        for name, value in values.items():
            study = Study(self.program, {**study.values, name: study.value_for(name, value)})
        return study

    def _converted(self, values: Mapping[str, Any]) -> dict[str, Transfer]:
        return {name: self.value_for(name, value) for name, value in values.items()}

    def param(self, name: str) -> syntax.Param:
        params = self.program.params
        if name in params:
            return params[name]
        if found := self.program.definitions.get(name):
            raise error(f"`{name}` is not a parameter", found.span, "declare it with `param`")
        hint = did_you_mean(str(name), params) or (
            f"there are {listed(params)}" if params else None
        )
        raise error(f"there is no parameter `{name}`", self.start, hint)

    def value_for(self, name: str, given: Any) -> Transfer:
        """A parameter's value from a Python value, or from a text in the language."""
        span = self.param(name).name.span
        if isinstance(given, str):
            formula = self.formula(given, name=f"<value of {name}>")
            given = kinds.static(self.untuned.evaluate(formula), formula.span)
            if params_of(given):
                kinds.real(next(x for x in entries(given) if params_of(x)), formula.span)
        value = kinds.from_python(given)
        if not isinstance(value, kinds.TRANSFERS) or not all(map(_is_real, entries(value))):
            raise error(
                f"`{name}` takes a real number or a matrix of them, not {given!r:.60}", span
            )
        return each(value, _as_written)


def _is_real(entry: Scalar) -> bool:
    return not math.isnan(entry) if isinstance(entry, float) else isinstance(entry, Fraction)


def _as_written(entry: Scalar) -> Scalar:
    """The float 0.1 means what 0.1 means in a file."""
    if isinstance(entry, float) and math.isfinite(entry):
        return Fraction(*Decimal(repr(entry)).as_integer_ratio())
    return entry
