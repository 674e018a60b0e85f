"""Finding the faults of a model before anything is tuned, simulated or proved."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.language import syntax
from tdsl.language.diagnostics import Faults, ModelError, NeedsValue, Span
from tdsl.numeric.validity import check_diagram, check_transfer


def _attempt(faults: Faults, span: Span, action: Callable[[], object]) -> None:
    """A missing value is no fault yet: proofs need none."""
    try:
        action()
    except NeedsValue:
        pass
    except ModelError as failure:
        faults.take(failure, span)


def check_values(evaluation: Evaluation) -> None:
    """The faults that other parameter values can bring."""
    faults, start = Faults(), Span(evaluation.program.source, 0, 0)
    for name, param in evaluation.program.params.items():
        _attempt(faults, param.span, partial(evaluation.value, name))
    _attempt(faults, start, evaluation.check_assumptions)
    faults.raise_any()
    _attempt(faults, start, lambda: check_diagram(evaluation.diagram))
    faults.raise_any()


def check_file(evaluation: Evaluation) -> None:
    """Every fault that shows without answering a question, the independent ones together."""
    program, faults = evaluation.program, Faults()
    start = Span(program.source, 0, 0)
    _attempt(faults, start, evaluation.check_assumptions)
    if not faults.found:  # a value out of range explains whatever follows from it
        for name, found in program.definitions.items():
            if isinstance(found, syntax.Param | syntax.Let):
                _attempt(faults, found.span, partial(evaluation.value, name))
            elif isinstance(found, syntax.Block):
                _attempt(faults, found.value.span, partial(_check_block, evaluation, name))
        _attempt(faults, start, lambda: evaluation.diagram)
    faults.raise_any()
    _attempt(faults, start, lambda: check_diagram(evaluation.diagram))
    faults.raise_any()
    checks = [claim for claim in program.all(syntax.Claim) if claim.kind == "check"]
    _check_questions(evaluation, program.all(syntax.Measure), checks, faults)
    for name, scenario in program.scenarios.items():
        with faults.collecting(scenario.name.span):
            _check_scenario(evaluation.in_scenario(name), name, faults)
    faults.raise_any()


def _check_block(evaluation: Evaluation, name: str) -> None:
    check_transfer(evaluation.block_in_use(name))


def _check_scenario(evaluation: Evaluation, name: str, faults: Faults) -> None:
    scenario = evaluation.program.scenarios[name]
    if evaluation.diagram_owner is evaluation:
        check_values(evaluation)
    _attempt(faults, scenario.name.span, evaluation.drives)
    _attempt(faults, scenario.name.span, lambda: evaluation.until)
    measures = [d for d in scenario.definitions.values() if isinstance(d, syntax.Measure)]
    _check_questions(evaluation, measures, list(scenario.checks), faults)


def _check_questions(
    evaluation: Evaluation,
    measures: list[syntax.Measure],
    checks: list[syntax.Claim],
    faults: Faults,
) -> None:
    def check(condition: syntax.Expression) -> None:
        kinds.condition(evaluation.evaluate(condition), condition.span)

    for measure in measures:
        _attempt(faults, measure.span, partial(evaluation.measure, measure.name.text))
    for claim in checks:
        _attempt(faults, claim.span, partial(check, claim.condition))
