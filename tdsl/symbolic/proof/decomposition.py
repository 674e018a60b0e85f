"""The complete decision procedure for real polynomial formulas.

It is z3's nlsat, a search over cylindrical cells with exact algebraic numbers (Jovanovic and
de Moura 2012), so boundaries and isolated points count.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import z3

from tdsl import limits
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof.formulas import Formula, Polynomial, Sign

_DIGITS = 40
_FIRST_TRY = 0.2
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class Sample:
    """A solution. For an irrational coordinate `values` holds a close fraction, and `irrational`
    the coefficients, by rising power, of a polynomial that it is a root of.
    """

    values: Mapping[int, Fraction]
    irrational: Mapping[int, tuple[int, ...]] = field(default_factory=dict)


class Decomposition:
    """Answers questions about formulas of one ring, which it translates once."""

    def __init__(self) -> None:
        self._context = z3.Context()
        self._variables: dict[int, Any] = {}
        self._translated: dict[Formula, Any] = {}

    def solve(self, formulas: Iterable[Formula], seconds: float) -> Sample | bool | None:
        """A solution, False if there is none, or None if the processor time ran out."""
        terms = [self._formula(formula) for formula in formulas]
        deadline = time.process_time() + seconds
        # The order of the variables matters greatly, so tries grow longer and take turns with it.
        for attempt in itertools.count():
            left = deadline - time.process_time()
            if left <= 0:
                break
            solver = self._solver(max(_FIRST_TRY, min(left, _FIRST_TRY * 2 ** (attempt // 3))))
            if attempt % 3:
                solver.set(shuffle_vars=True, reorder=False, seed=attempt)
            solver.add(*terms)
            answer = solver.check()
            if answer == z3.unsat:
                return False
            if answer == z3.sat:
                return self._sample(solver.model(), terms)
        return None

    def refutes(self, formulas: Iterable[Formula], steps: int) -> bool:
        """Whether this many steps show that there is no solution."""
        solver = self._solver(_LONGEST_STEP)
        solver.set(rlimit=steps)
        solver.add(*map(self._formula, formulas))
        return bool(solver.check() == z3.unsat)

    def _solver(self, seconds: float) -> Any:
        solver = z3.Tactic("qfnra-nlsat", self._context).solver()
        solver.set(timeout=round(1000 * seconds), ctrl_c=False)
        return solver

    def _sample(self, model: Any, terms: list[Any]) -> Sample | None:
        values, irrational = {}, {}
        for index, variable in self._variables.items():
            value = model.eval(variable, model_completion=True)
            if z3.is_algebraic_value(value):
                irrational[index] = tuple(c.as_long() for c in value.poly())
                value = value.approx(_DIGITS)
            if len(value.as_string()) > limits.NUMBER_DIGITS:
                return None
            values[index] = value.as_fraction()
        if not all(z3.is_true(model.eval(term, model_completion=True)) for term in terms):
            return None
        return Sample(values, irrational)

    def _formula(self, formula: Formula) -> Any:
        if isinstance(formula, bool):
            return z3.BoolVal(formula, self._context)
        if formula not in self._translated:
            if isinstance(formula, Sign):
                term = self._sign(formula)
            else:
                term = (z3.And if formula.needs_all else z3.Or)(*map(self._formula, formula.parts))
            self._translated[formula] = term
        return self._translated[formula]

    def _sign(self, atom: Sign) -> Any:
        """By the signs of the factors, which keeps their product from being multiplied out."""
        factors = [self._polynomial(factor) for factor in atom.factors]
        vanishes = z3.Or(*(factor == 0 for factor in factors))
        if atom.allowed in (f.SIGNS["=="], f.SIGNS["!="]):
            return vanishes if 0 in atom.allowed else z3.Not(vanishes)
        negative = factors[0] < 0
        for factor in factors[1:]:
            negative = negative != (factor < 0)
        side = negative if -1 in atom.allowed else z3.Not(negative)
        return z3.Or(vanishes, side) if 0 in atom.allowed else z3.And(z3.Not(vanishes), side)

    def _polynomial(self, polynomial: Polynomial) -> Any:
        present = f.variables(polynomial)
        for index in present:
            self._variables.setdefault(index, z3.Real(f"x{index}", self._context))
        terms = []
        for exponents, coefficient in polynomial.terms():
            factors = [self._variables[x] for x in present for _ in range(int(exponents[x]))]
            terms.append(z3.Product(z3.RealVal(str(coefficient), self._context), *factors))
        return z3.Sum(terms)
