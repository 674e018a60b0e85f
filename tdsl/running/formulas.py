"""Derived values, tidied for reading."""

from __future__ import annotations

from contextlib import suppress

from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import (
    Drive,
    Items,
    Record,
    Transfer,
    Undefined,
    Value,
    entries,
    variable_of,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError, error
from tdsl.running.findings import Derived
from tdsl.running.study import Study
from tdsl.symbolic.printing import as_latex, as_text, tidy
from tdsl.symbolic.proof import budget
from tdsl.symbolic.rewriting import as_formula, is_rounded

_UNROUNDED_SECONDS = 2.0


def derived(asked: str, value: Value, numeric: bool = False) -> Derived:
    shown = _tidied(value, numeric)
    return Derived(asked, as_text(shown), as_latex(shown))


def _tidied(value: Value, numeric: bool) -> Value:
    if isinstance(value, SignalExpr | Drive):
        hint = "for a closed loop, write `tf(r -> y)`"
        raise error(f"this is {kinds.describe(value)}, and has no formula", hint=hint)
    if isinstance(value, Record):
        return Record(value.name, {k: _tidied(v, numeric) for k, v in value.fields.items()})
    if isinstance(value, Items):
        return Items(tuple(_tidied(item, numeric) for item in value.items))
    return tidy(value, numeric) if isinstance(value, kinds.TRANSFERS) else value


def with_numbers(study: Study, question: syntax.Expression) -> Value:
    """The value with the parameters put in.

    Terms that cancel in a nominal predictor do so only to rounding error, which would show as
    spurious poles. So a rounded formula is found again exactly, where that is quick.
    """
    value = study.nominal.evaluate(question)
    if not isinstance(value, kinds.TRANSFERS) or not variable_of(value):
        return value
    if not is_rounded(*map(as_formula, entries(value))):
        return value

    def unrounded() -> Transfer:
        return tidy(kinds.transfer(study.unrounded.evaluate(question), None), numeric=True)

    with suppress(budget.OutOfBudget, CannotTell, ModelError):
        # Formulas cannot leave the process that the budget watches, so that one only tries.
        budget.within(_UNROUNDED_SECONDS, lambda: as_text(unrounded()))
        return unrounded()
    return value


def closed_loop(study: Study, source: str, target: str, numeric: bool = False) -> Value:
    """From an input to a signal. With `numeric`, parameters that have a value take it."""
    return _closed_loop(study, study.nominal if numeric else study.exact, source, target)


def closed_loops(
    study: Study, source: str | None = None, target: str | None = None, numeric: bool = False
) -> tuple[dict[tuple[str, str], Derived], list[str]]:
    """From each input to each output, or those named, and the warnings that go with them."""
    evaluation = study.nominal if numeric else study.exact
    diagram = evaluation.diagram
    outputs = [name for name in diagram.outputs if name not in diagram.inputs]
    loops = {
        (a, b): derived(f"tf({a} -> {b})", _closed_loop(study, evaluation, a, b), numeric)
        for a in (diagram.inputs if source is None else [source])
        for b in (outputs if target is None else [target])
    }
    return loops, evaluation.warnings


def _closed_loop(study: Study, evaluation: Evaluation, source: str, target: str) -> Value:
    question = study.formula(f"tf({source} -> {target})", name="<closed loop>")
    value = evaluation.evaluate(question) if evaluation.exact else with_numbers(study, question)
    if isinstance(value, Undefined):
        raise error(
            f"there is no closed loop from `{source}` to `{target}`: {value.reason}", study.start
        )
    return value
