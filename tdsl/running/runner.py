"""Doing all that a file asks: tune, derive, prove, simulate, measure and check."""

from __future__ import annotations

import cmath
import sys
from collections.abc import Iterable, Iterator
from fractions import Fraction

from tdsl.diagram import conditions, kinds
from tdsl.diagram.evaluating import missing_value
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Scalar, postorder
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import (
    Condition,
    Drive,
    Items,
    Record,
    Transfer,
    Truth,
    Undefined,
    Value,
    entries,
    params_of,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, Faults, Span, error
from tdsl.language.program import Program
from tdsl.language.resolution import TIME
from tdsl.running.findings import Claim, Findings, Verdict
from tdsl.running.guard import deep_stack
from tdsl.running.study import Study
from tdsl.tuning.failure import TuningFailed

_VERDICTS: dict[bool | None, Verdict] = {True: "holds", False: "fails", None: "undecided"}


def run(study: Study, scenario: str | None = None, proofs: bool = True) -> Findings:
    """With `scenario`, the others are left out; without `proofs`, all that needs symbols is."""
    program = study.program
    names = [study.scenario_name(scenario)] if scenario is not None else list(program.scenarios)
    findings, faults = Findings(program.source), Faults()
    with deep_stack(program.source):
        try:
            nominal = study.nominal
        except TuningFailed as failure:
            findings.failures.append(str(failure))
            findings.params = study.untuned.parameters()
            _leave_undecided(study, names, findings)
        else:
            findings.designs = list(study.designs)
            findings.warnings += [text for design in study.designs for text in design.warnings]
            findings.warnings += [
                f"`{name}` is tuned, so the value that is set for it serves only as a start"
                for name in (() if study.is_tuned else study.values)
                if name in program.tuned
            ]
            findings.params = nominal.parameters()
            _answer(nominal, findings, faults)
            for name in names:
                with faults.collecting(program.scenarios[name].name.span):
                    _answer(study.scenario(name), findings, faults)
            _gather_warnings([nominal, *map(nominal.in_scenario, program.scenarios)], findings)
        faults.raise_any()
        if proofs:
            derive_and_prove(study, findings)
    if proofs and not (
        findings.scenarios
        or findings.measures
        or findings.claims
        or findings.derived
        or program.tuned
    ):
        findings.warnings.append("the file asks nothing: add a `measure`, `check` or `scenario`")
    order = [None, *names]
    findings.claims.sort(key=lambda claim: (order.index(claim.scenario), claim.span.start))
    return findings


def derive_and_prove(study: Study, findings: Findings, numeric: bool = False) -> None:
    """With `numeric`, the derived formulas take the values of the parameters."""
    derivations = study.program.all(syntax.Derive)
    claims = [claim for claim in study.program.all(syntax.Claim) if claim.kind != "check"]
    faults = Faults()
    if derivations:
        from tdsl.running.formulas import derived, with_numbers

        exact = study.exact
        if study.program.all(syntax.Assume) and not claims:
            from tdsl.running.proofs import check_assumptions

            check_assumptions(exact)
        for derivation in derivations:
            name = derivation.name.text
            with faults.collecting(derivation.value.span):
                try:
                    value = with_numbers(study, derivation.value) if numeric else exact.value(name)
                    if isinstance(value, Undefined):
                        raise CannotTell(value.reason)
                    for label, part in _fields(name, value):
                        findings.derived[label] = derived(derivation.value.span.text, part, numeric)
                except CannotTell as doubt:
                    findings.failures.append(f"{derivation.span}: cannot derive `{name}`: {doubt}")
        _gather_warnings([exact], findings)
    for claim in claims:
        from tdsl.running.proofs import judge

        exact = study.exact
        with faults.collecting(claim.condition.span):
            findings.claims.append(_claim(claim, None, *judge(claim, exact)))
        _gather_warnings([exact], findings)
    faults.raise_any()


def _fields(name: str, value: Value) -> Iterator[tuple[str, Value]]:
    """A record has no text that parses again, so each field stands alone, as `name.field`."""
    if not isinstance(value, Record):
        yield name, value
    for field, part in value.fields.items() if isinstance(value, Record) else ():
        yield from _fields(f"{name}.{field}", part)


def checks_of(program: Program, scenario: str | None) -> Iterable[syntax.Claim]:
    if scenario is not None:
        return program.scenarios[scenario].checks
    return (claim for claim in program.all(syntax.Claim) if claim.kind == "check")


def _claim(claim: syntax.Claim, scenario: str | None, verdict: Verdict, detail: str) -> Claim:
    name = claim.name.text if claim.name else None
    return Claim(claim.kind, name, scenario, claim.condition.span.text, claim.span, verdict, detail)


def _leave_undecided(study: Study, scenarios: list[str], findings: Findings) -> None:
    for scenario in (None, *scenarios):
        for check in checks_of(study.program, scenario):
            findings.claims.append(_claim(check, scenario, "undecided", "tuning found nothing"))


def _answer(evaluation: Evaluation, findings: Findings, faults: Faults) -> None:
    """The measures and checks of the top level, or of one scenario with its response."""
    program, scenario = evaluation.program, evaluation.scenario
    definitions = program.scenarios[scenario].definitions if scenario else program.definitions
    if scenario and (evaluation.until or evaluation.drives()):
        from tdsl.functions.time import response_of

        evaluation.require_values()
        try:
            findings.responses[scenario] = response_of(evaluation)
        except CannotTell as doubt:
            evaluation.warn(f"there is no response: {doubt}")
    for name, found in definitions.items():
        if isinstance(found, syntax.Measure):
            with faults.collecting(found.value.span):
                value = reportable(evaluation.measure(name), found.value.span)
                findings.measures[f"{scenario}.{name}" if scenario else name] = value
                if isinstance(value, Undefined):
                    evaluation.warn(f"`{name}` is undefined: {value.reason}")
    for check in checks_of(program, scenario):
        with faults.collecting(check.condition.span):
            truth = _judged(
                kinds.condition(evaluation.evaluate(check.condition), check.condition.span)
            )
            findings.claims.append(_claim(check, scenario, _VERDICTS[truth.holds], truth.detail))


def _judged(condition: Condition) -> Truth:
    if not isinstance(condition, Truth):
        raise missing_value(conditions.params_in(condition))
    return condition


def reportable(value: Value, span: Span) -> Value:
    """The value, if it is one that a measure can have."""
    if isinstance(value, SignalExpr | Drive):
        hint = "ask for a figure of it in a scenario, such as `iae(y)` or `value(y, 10)`"
        raise error(f"`{span.text}` is {kinds.describe(value)}, and has no one value", span, hint)
    if isinstance(value, Items):
        return Items(tuple(reportable(item, span) for item in value.items))
    if isinstance(value, Record):
        return Record(value.name, {k: reportable(v, span) for k, v in value.fields.items()})
    if isinstance(value, kinds.TRANSFERS) and (missing := params_of(value) - {TIME}):
        raise missing_value(missing)
    if isinstance(value, kinds.TRANSFERS) and any(map(_overflows, entries(value))):
        raise error("this is too large a number, past the limit of 1e308", span)
    if isinstance(value, kinds.TRANSFERS) and _has_infinite_coefficient(value):
        return Undefined("a coefficient of this formula is not finite")
    return _judged(value) if isinstance(value, Condition) else value


def _overflows(number: Scalar) -> bool:
    return isinstance(number, Fraction) and abs(number) > sys.float_info.max


def _has_infinite_coefficient(value: Transfer) -> bool:
    operands = (x for node in postorder(*entries(value)) for x in node.operands)
    return any(isinstance(x, float | complex) and not cmath.isfinite(x) for x in operands)


def _gather_warnings(evaluations: Iterable[Evaluation], findings: Findings) -> None:
    for evaluation in evaluations:
        prefix = f"scenario {evaluation.scenario}: " if evaluation.scenario else ""
        new = [text for text in evaluation.warnings if text not in findings.warnings]
        findings.warnings += [prefix + text for text in new]
