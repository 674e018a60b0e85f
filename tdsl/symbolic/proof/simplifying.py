"""Shortening a condition for reading."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.values import Condition, Relation, Truth
from tdsl.symbolic.factoring import factored
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof import logic
from tdsl.symbolic.proof.decomposition import Decomposition
from tdsl.symbolic.proof.formulas import SIGNS, Formula, Polynomial, Sign
from tdsl.symbolic.proof.lowering import Lowered
from tdsl.symbolic.proof.reals import Reals

_EFFORT = 20_000
"""Steps of the solver for one question. Steps, unlike seconds, give the same text on every run."""
_TERMS = 300
_SIGN_CHANGE = SIGNS["<"]


def simplified(condition: Condition, assumptions: Sequence[Condition]) -> Condition:
    """An equivalent condition under the assumptions, without the parts that the rest implies."""
    condition = logic.normal(condition)
    relevant = [logic.normal(x) for x in logic.bearing_on(condition, assumptions)]
    if isinstance(condition, Truth) or Lowered([condition]).doubts:
        return condition
    lowered = Lowered([condition, *relevant])
    formula, *known = lowered.formulas + lowered.definitions
    if not all(map(lowered.ranges.learn, 2 * known)):
        return condition
    formula = lowered.ranges.simplified(formula)
    if _size(formula) <= _TERMS:
        formula = _Pruner().pruned(formula, known)
    return _condition(formula, lowered.reals)


def _size(formula: Formula) -> int:
    return sum(len(factor) for atom in f.atoms(formula) for factor in atom.factors)


class _Pruner:
    """Simplifies each part given that its siblings do not decide (Dillig et al. 2010)."""

    def __init__(self) -> None:
        self._solver = Decomposition()

    def pruned(self, formula: Formula, known: list[Formula]) -> Formula:
        if isinstance(formula, bool):
            return formula
        if self._follows(f.negated(formula), known):
            return False
        if isinstance(formula, Sign):
            return self._follows(formula, known) or self._without_known_factors(formula, known)
        parts = list(formula.parts)
        for k in sorted(range(len(parts)), key=lambda k: (-_size(parts[k]), -k)):
            others = parts[:k] + parts[k + 1 :]
            siblings = others if formula.needs_all else map(f.negated, others)
            parts[k] = self.pruned(parts[k], [*known, *siblings])
        return f.joined(formula.needs_all, parts)

    def _follows(self, formula: Formula, known: list[Formula]) -> bool:
        return self._solver.refutes([*known, f.negated(formula)], _EFFORT)

    def _without_known_factors(self, atom: Sign, known: list[Formula]) -> Formula:
        allowed, kept = atom.allowed, list(atom.factors)
        for factor in atom.factors if len(kept) > 1 else ():
            for signs in (SIGNS[">"], SIGNS["<"]):
                if self._follows(Sign((factor,), signs), known):
                    allowed = f.times(allowed, signs)
                    kept.remove(factor)
                    break
        return Sign(tuple(kept), allowed) if kept else 1 in allowed


def _condition(formula: Formula, reals: Reals) -> Condition:
    if isinstance(formula, bool):
        return Truth(formula)
    if not isinstance(formula, Sign):
        parts = [_condition(part, reals) for part in sorted(formula.parts, key=_size)]
        return logic.all_of(parts) if formula.needs_all else logic.any_of(parts)
    if len(formula.factors) == 1:
        return _balanced(formula.factors[0], formula.allowed, reals)
    counts = Counter(factored(reals.expanded(factor)) for factor in formula.factors)
    product = ex.multiply(*(ex.power(factor, Fraction(n)) for factor, n in counts.items()))
    return logic.versus_zero(product, f.OPERATORS[formula.allowed])


def _balanced(polynomial: Polynomial, allowed: f.Signs, reals: Reals) -> Relation:
    """With no minus signs: `a + b^2 < 1` for `1 - a - b^2 > 0`. A lone number goes to the right."""
    ring = polynomial.context()
    left = ring.from_dict({powers: c for powers, c in polynomial.terms() if c > 0})
    right = left - polynomial
    if left.is_constant():
        left, right, allowed = right, left, f.times(allowed, _SIGN_CHANGE)
    if right.is_constant():
        constant = left.to_dict().get((0,) * ring.nvars(), 0)
        scale = left.leading_coefficient() if len(left - constant) == 1 else 1
        left, right = (left - constant) / scale, (right - constant) / scale
    return Relation(f.OPERATORS[allowed], reals.expanded(left), reals.expanded(right))
