"""The verdict of a `prove` or a `refute`."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal

from tdsl import limits
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Builtin, Call
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr, Scalar, postorder
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.values import IsStable, Truth, entries, params_of
from tdsl.functions import topic
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, Diagnostic, ModelError, error, listed
from tdsl.symbolic import prover
from tdsl.symbolic.proof import budget, domain, logic

Verdict = Literal["holds", "fails", "undecided"]

_IN_A_VARIABLE = ("limit", "diff", "series", "subs")
"""Built-ins that read a formula themselves, and then vary or replace something in it."""
_IN_LOWEST_TERMS = ("num", "den", "poles", "zeros")
_NUMERICAL_TOPICS = ("stability", "margins", "time")
"""Their answers come from floating point even where they look exact, as a count or `inf` does."""
_EXACT_AMONG_THEM = ("charpoly",)
_OFTEN_NEEDED = ("symbolic.calculus", "symbolic.proof.solving", "analysis.formulas")
"""Each proof has a process of its own, which would import them anew."""


def judge(claim: syntax.Claim, evaluation: Evaluation) -> tuple[Verdict, str]:
    """The verdict and its reason, in an exact evaluation."""
    for module in _OFTEN_NEEDED:
        import_module(f"tdsl.{module}")
    try:
        truth, warnings = budget.within(limits.PROOF_SECONDS, lambda: _decided(claim, evaluation))
    except budget.OutOfBudget:
        return "undecided", f"it ran past the limit of {limits.PROOF_SECONDS} s on one proof"
    for warning in warnings:
        evaluation.warn(warning)
    if truth.holds is None:
        return "undecided", truth.detail
    if claim.kind == "prove":
        return "holds" if truth.holds else "fails", truth.detail
    return ("fails", f"it is true, {truth.detail}") if truth.holds else ("holds", truth.detail)


def check_assumptions(evaluation: Evaluation) -> None:
    """Refuse assumptions that no values can meet: anything would follow from them."""
    assumptions = evaluation.assumptions
    stated = evaluation.program.all(syntax.Assume)
    spans = [stated[assumptions.index(x)].condition.span for x in prover.contradiction(assumptions)]
    if spans:
        clash = listed(span.text for span in spans)
        raise error(
            f"the assumptions are contradictory: no values satisfy {clash}",
            spans[-1],
            "remove or change an `assume`; as they stand, anything would follow from them",
        )


def _decided(claim: syntax.Claim, shared: Evaluation) -> tuple[Truth, list[str]]:
    # A new evaluation reads each definition again, and so gathers this claim's obligations only.
    trace = _Trace()
    builtins = {name: trace.watching(function) for name, function in shared.builtins.items()}
    evaluation = replace(shared, services=replace(shared.services, builtins=builtins))
    span = claim.condition.span
    try:
        check_assumptions(shared)
        condition = kinds.condition(evaluation.evaluate(claim.condition), span)
        if trace.numerical:
            raise CannotTell(
                f"`{trace.numerical[0]}` is computed in floating point, and a proof needs exact "
                "values; `check` tests it"
            )
        operands, obligations = trace.operands, evaluation.obligations
        truth = prover.decide(condition, shared.assumptions, obligations, operands)
        if truth.holds is not None and trace.general:
            names = listed(dict.fromkeys(trace.general))
            proviso = f"{names} taken for general values, at which no pole meets a zero"
            truth = Truth(truth.holds, f"{truth.detail}; with {proviso}")
    except CannotTell as doubt:
        truth = Truth(None, str(doubt))
    except ZeroDivisionError:
        raise ModelError(
            Diagnostic("this divides by something that is always zero", span)
        ) from None
    except ModelError as failure:
        failure.locate(span)
        raise
    return truth, evaluation.warnings


@dataclass
class _Trace:
    """What a result no longer shows: divisors that cancelled, and numbers that were rounded."""

    operands: list[Scalar] = field(default_factory=list)
    numerical: list[str] = field(default_factory=list)
    general: list[str] = field(default_factory=list)

    def watching(self, function: Builtin) -> Builtin:
        @functools.wraps(function.implementation)
        def watched(call: Call, *arguments: Any, **keywords: Any) -> Any:
            result = function.implementation(call, *arguments, **keywords)
            if function.name in _IN_A_VARIABLE:
                self.operands += _fixed_parts(call, arguments, keywords)
            else:
                self.operands += _operands(call, [*arguments, *keywords.values()])
            if function.name in _IN_LOWEST_TERMS and any(map(params_of, arguments)):
                self.general.append(function.name)
            if function.name == "degree":
                call.evaluation.obligations.extend(domain.full_degree(*arguments))
            if _is_numerical(function, kinds.from_python(result)):
                self.numerical.append(call.node.span.text)
            return result

        return Builtin(watched)


def _operands(call: Call, arguments: list[Any]) -> Iterator[Scalar]:
    if not arguments:
        yield from logic.gains(call.evaluation.diagram)
    for argument in arguments:
        if isinstance(argument, Route | Cut):
            yield from logic.gains(argument.diagram)
        elif isinstance(argument, kinds.TRANSFERS) and not isinstance(argument, float):
            yield from entries(argument)


def _fixed_parts(call: Call, arguments: Sequence[Any], keywords: Iterable[str]) -> Iterator[Scalar]:
    formula, *others = (x for x in arguments if isinstance(x, syntax.Expression))
    varied = {*keywords, *(variable.span.text for variable in others)}
    value = kinds.transfer(call.evaluate(formula), formula.span)
    return (node for node in postorder(*entries(value)) if node.params.isdisjoint(varied))


def _is_numerical(function: Builtin, result: Any) -> bool:
    if any(function.name in topic(name) for name in _NUMERICAL_TOPICS):
        return function.name not in _EXACT_AMONG_THEM and not isinstance(result, IsStable | Expr)
    return isinstance(result, kinds.TRANSFERS) and any(
        isinstance(x, complex) or (isinstance(x, float) and not math.isinf(x))
        for x in entries(result)
    )
