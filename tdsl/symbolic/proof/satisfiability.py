"""Whether some values of the parameters satisfy a list of conditions.

Each step that answers "none" works on consequences of the conditions, and each set of values that
is returned has been confirmed on the conditions themselves.
"""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import TypeAlias

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition, Truth
from tdsl.language.diagnostics import ModelError
from tdsl.symbolic.proof import axioms, domain, logic, search, stability
from tdsl.symbolic.proof.confirmation import Point, Witness, sample_counts
from tdsl.symbolic.proof.decomposition import Decomposition, Sample
from tdsl.symbolic.proof.equalities import Reduction, eliminated
from tdsl.symbolic.proof.formulas import Formula
from tdsl.symbolic.proof.lowering import Lowered, settled

_GUESSES = 8
_TAYLOR_ORDERS = (1, 3, 5)
_REFINEMENTS = 40
_SPECIAL_CASES = 4
_TOO_HARD = "neither a proof nor a counterexample was found in the time allowed"
_NOT_FOUND = "neither a proof nor a counterexample was found"


class Method(IntEnum):
    """From the plainest argument to the deepest."""

    ALGEBRA = 0
    SUBSTITUTION = 1
    SIGNS = 2
    DECOMPOSITION = 3
    BOUNDS = 4


@dataclass(frozen=True)
class Impossible:
    method: Method


@dataclass(frozen=True)
class Unknown:
    reason: str


Answer: TypeAlias = Impossible | Witness | Unknown


def examine(conditions: Sequence[Condition], seconds: float) -> Answer:
    """`seconds` bounds the search, but not the algebra before it."""
    return _Problem(conditions, time.process_time() + seconds, _SPECIAL_CASES).answer()


def combined(answers: Iterable[Answer]) -> Answer:
    """The answer for a union of cases."""
    method, doubt = Method.ALGEBRA, None
    for answer in answers:
        if isinstance(answer, Witness):
            return answer
        if isinstance(answer, Impossible):
            method = max(method, answer.method)
        else:
            doubt = doubt or answer
    return doubt or Impossible(method)


def _flattened(conditions: Iterable[Condition]) -> list[Condition]:
    return list(logic.split(logic.all_of(logic.mapped(x, settled) for x in conditions), "and"))


def _is_false(conditions: list[Condition]) -> bool:
    return any(isinstance(x, Truth) and x.holds is False for x in conditions)


class _Problem:
    def __init__(self, conditions: Sequence[Condition], deadline: float, depth: int) -> None:
        self._given = [logic.normal(condition) for condition in conditions]
        self._deadline, self._depth = deadline, depth
        self._reduction = Reduction(_flattened(self._given), {})

    def answer(self) -> Answer:
        if _is_false(self._reduction.conditions):
            return Impossible(Method.ALGEBRA)
        self._reduction = eliminated(self._reduction)
        conditions = _flattened(self._reduction.conditions)
        if _is_false(conditions):
            return Impossible(Method.SUBSTITUTION)
        try:
            relaxed = [stability.relaxed(x) for x in conditions]
        except ModelError as failure:
            return Unknown(f"at some of the values, {failure.diagnostics[0].message}")
        found = self._decided(relaxed)
        questions = logic.questions(*conditions)
        exceptions = [x for question in questions for x in stability.stability(question).exceptions]
        if not isinstance(found, Unknown) or not exceptions or not self._depth:
            return found
        closer = combined(self._special_cases(conditions, exceptions))
        return found if isinstance(closer, Unknown) and found.reason != _NOT_FOUND else closer

    def _special_cases(
        self, conditions: list[Condition], cases: list[Condition]
    ) -> Iterable[Answer]:
        """Where a pole cancels inside a block, the diagram is another, and is judged by itself."""
        usual = [stability.relaxed(x, with_exceptions=False) for x in conditions]
        yield self._decided([*usual, *map(logic.negated, cases)])
        for case in cases:
            special = [*self._given, case]
            reduction = eliminated(Reduction(_flattened(special), {}))
            is_simpler = len(reduction.solved) > len(self._reduction.solved)
            yield _Problem(special, self._deadline, is_simpler * (self._depth - 1)).answer()

    def _decided(self, conditions: list[Condition]) -> Answer:
        conditions = _flattened(conditions)
        lowered = Lowered(conditions)
        if lowered.has_contradictory_signs():
            return Impossible(Method.SIGNS)
        return self._confirmed(search.guesses(conditions, _GUESSES)) or self._decomposed(lowered)

    def _decomposed(self, lowered: Lowered) -> Answer:
        reals, solver = lowered.reals, Decomposition()
        formulas, method = lowered.reduced(), Method.DECOMPOSITION
        bounds: list[Formula] = []
        is_algebraic = all(map(axioms.is_algebraic, reals.atoms))
        doubt = lowered.doubts[0] if lowered.doubts else None
        for attempt in range(1 if is_algebraic else _REFINEMENTS):
            sample = solver.solve([*formulas, *bounds], self._deadline - time.process_time())
            if sample is False:
                return Impossible(method)
            if not isinstance(sample, Sample):
                return Unknown(doubt or _TOO_HARD)
            values: dict[Expr, Fraction] = {
                symbol: sample.values.get(index, ex.ONE) for index, symbol in reals.params.items()
            }
            if found := self._confirmed(search.roundings(values)):
                return found
            if lowered.is_exact and (found := self._algebraic(values, sample, lowered)):
                return found
            if doubt and attempt >= len(_TAYLOR_ORDERS):
                break
            method = Method.BOUNDS
            if attempt < len(_TAYLOR_ORDERS):
                more = axioms.bounds(reals, _TAYLOR_ORDERS[attempt])
                more += axioms.definitions(reals)
                bounds = list(map(lowered.ranges.simplified, more))
            else:
                formulas += axioms.sharpened(reals, sample.values)
        return Unknown(doubt or _NOT_FOUND)

    def _completed(self, values: Mapping[Expr, Fraction]) -> dict[Expr, Scalar]:
        """With the parameters that were eliminated, or that dropped out."""
        solved = self._reduction.solved
        free: dict[Expr, Scalar] = {
            x: values.get(x, ex.ONE) for x in logic.symbols(*self._given) if x not in solved
        }
        return free | {symbol: substitute(value, free) for symbol, value in solved.items()}

    def _confirmed(self, points: Iterable[Mapping[Expr, Fraction]]) -> Witness | None:
        previous = None
        for values in points:
            if values == previous:
                continue
            previous = values
            try:
                completed = self._completed(values)
            except (ZeroDivisionError, OverflowError, ModelError):
                continue
            if Point(completed).satisfies(self._given):
                return Witness(completed)
        return None

    def _algebraic(
        self, values: Mapping[Expr, Fraction], sample: Sample, lowered: Lowered
    ) -> Witness | None:
        """A solution that has no rational neighbour, as checked in algebraic numbers."""
        if not sample.irrational or logic.questions(*self._given) or sample_counts(self._given):
            return None
        if domain.conditions(self._reduction.solved.values()):
            return None
        roots = sample.irrational.items()
        params = lowered.reals.params
        return Witness(self._completed(values), {params[k]: x for k, x in roots if k in params})
