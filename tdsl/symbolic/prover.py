"""Deciding claims for all values of the parameters, by exact means."""

from __future__ import annotations

import functools
import time
from collections.abc import Iterable, Iterator, Sequence

from tdsl import limits
from tdsl.diagram.conditions import params_in
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Condition, Connective, Relation, Truth
from tdsl.language.diagnostics import error
from tdsl.symbolic.proof import domain, logic, reasons, splitting
from tdsl.symbolic.proof.confirmation import Witness
from tdsl.symbolic.proof.equalities import Reduction, eliminated
from tdsl.symbolic.proof.lowering import check_comparable
from tdsl.symbolic.proof.satisfiability import (
    Answer,
    Impossible,
    Method,
    Unknown,
    combined,
    examine,
)
from tdsl.symbolic.proof.stability import stability

_SIDE_SECONDS = 1.0
"""For a question on the way: an `if`, a side condition, whether the assumptions can hold."""


def implied(condition: Condition, assumptions: Sequence[Condition]) -> bool | None:
    """True if the assumptions imply the condition, False if they imply its opposite."""
    holds, fails = (_follows(x, assumptions) for x in (condition, logic.negated(condition)))
    if holds and fails and contradiction(assumptions):
        raise error("the assumptions contradict each other", hint="remove or change an `assume`")
    return holds if holds != fails else None


def contradiction(assumptions: Sequence[Condition]) -> list[Condition]:
    """A smallest set of the assumptions that cannot hold together; empty if none is found."""
    remaining = list(assumptions)
    while remaining:
        group = logic.bearing_on(remaining[0], remaining) or remaining[:1]
        if _is_impossible(group):
            for assumption in list(group):
                if _is_impossible(others := [x for x in group if x is not assumption]):
                    group = others
            return group
        remaining = [x for x in remaining if x not in group]
    return []


def decide(
    claim: Condition,
    assumptions: Sequence[Condition],
    obligations: Sequence[Condition] = (),
    operands: Iterable[Scalar] = (),
) -> Truth:
    """True with a proof, False with a counterexample; the detail gives the reason.

    `obligations` are what the rules behind the claim ask for, and `operands` are values that it was
    derived from, whose divisors may have cancelled since. The assumptions must not contradict.
    """
    deadline = time.process_time() + limits.PROOF_SECONDS / 2
    for leaf in logic.leaves(claim):
        check_comparable(leaf)
    assumptions = [*assumptions, *_taken_for_granted(assumptions)]
    owed = _not_implied(obligations, assumptions)
    if owed and (clash := contradiction([*assumptions, *owed])):
        needed = reasons.quoted(x for x in clash if x in owed)
        raise error(
            f"the assumptions are contradictory: this claim needs {needed}, which cannot hold here",
            hint="change the `assume`, or use a rule that is meant for this case",
        )
    known = [*assumptions, *owed]
    sides = [*owed, *_not_implied(_needs(claim, known, operands), known)]
    hypotheses = [*_relevant(logic.all_of([claim, *sides]), assumptions), *sides]
    if isinstance(setting := _examined(hypotheses), Impossible):
        return Truth(
            None, f"it is not defined under the assumptions: it needs {reasons.quoted(sides)}"
        )
    if sides and _rules_out_premise(sides, claim, assumptions):
        return Truth(None, f"it needs {reasons.quoted(sides)}, which its premise rules out")
    is_positive = functools.cache(lambda x: _follows(logic.versus_zero(x, ">"), hypotheses))
    answer = combined(
        examine([*hypotheses, case], deadline - time.process_time())
        for case in logic.split(logic.negated(splitting.split(claim, is_positive)), "or")
    )
    if isinstance(answer, Witness):
        return Truth(False, reasons.counterexample(claim, answer))
    if isinstance(answer, Unknown):
        return Truth(None, answer.reason)
    if isinstance(setting, Unknown) and answer.method != Method.ALGEBRA:
        return Truth(
            None, "it follows from the assumptions, but no values were found that meet them"
        )
    return Truth(True, reasons.proof(claim, answer.method, sides))


def _examined(conditions: Sequence[Condition]) -> Answer:
    return examine(conditions, _SIDE_SECONDS)


def _is_impossible(conditions: Sequence[Condition]) -> bool:
    return isinstance(_examined(conditions), Impossible)


def _relevant(subject: Condition, assumptions: Sequence[Condition]) -> list[Condition]:
    """An assumption that could not be evaluated shows no parameters, yet may bear on any."""
    return [*logic.bearing_on(subject, assumptions), *(x for x in assumptions if not params_in(x))]


def _follows(condition: Condition, assumptions: Sequence[Condition]) -> bool:
    parts = (x for found in assumptions for x in logic.split(found, "and"))
    if condition in parts and not isinstance(condition, Truth):
        return True
    return _is_impossible([*_relevant(condition, assumptions), logic.negated(condition)])


def _not_implied(wanted: Iterable[Condition], known: Sequence[Condition]) -> list[Condition]:
    kept: list[Condition] = []
    for condition in dict.fromkeys(x for found in wanted for x in logic.split(found, "and")):
        if not _follows(condition, [*known, *kept]):
            kept.append(condition)
    for condition in kept[:-1]:
        if _follows(condition, [*known, *(others := [x for x in kept if x is not condition])]):
            kept = others
    return kept


def _rules_out_premise(
    sides: Sequence[Condition], claim: Condition, assumptions: Sequence[Condition]
) -> bool:
    """Whether the side conditions would make an `implies` hold with nothing left to say."""
    if not (isinstance(claim, Connective) and claim.operator == "implies"):
        return False
    never = logic.negated(claim.operands[0])
    return _follows(never, [*assumptions, *sides]) and not _follows(never, assumptions)


def _taken_for_granted(assumptions: Sequence[Condition]) -> list[Condition]:
    """A comparison that is assumed to hold is also defined."""
    parts = logic.split(logic.normal(logic.all_of(assumptions)), "and")
    return domain.conditions(logic.scalars(*(x for x in parts if isinstance(x, Relation))))


def _needs(
    claim: Condition, known: Sequence[Condition], operands: Iterable[Scalar]
) -> Iterator[Condition]:
    """What must hold for the claim to have a meaning."""
    yield from domain.conditions([*operands, *logic.scalars(claim)])
    if questions := logic.questions(claim, *known):
        # An assumption such as L == 2*T may be what gives the diagram a characteristic function.
        start = Reduction(list(logic.split(logic.normal(logic.all_of(known)), "and")), {})
        solved = eliminated(start).solved
        for question in logic.questions(*(logic.substituted(x, solved) for x in questions)):
            yield from stability(question).needs
