"""Deciding signs factor by factor, from the ranges that the hypotheses give to the variables."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof.formulas import ANY_SIGN, SIGNS, Formula, Polynomial, Sign, Signs

_TERMS = 5_000
_ORDERS = 4


@dataclass(frozen=True)
class _Bound:
    level: Polynomial
    is_open: bool


class Ranges:
    """What the plain inequalities among some hypotheses say of single factors and variables.

    `facts` are those inequalities, each reduced by the earlier ones.
    """

    def __init__(self) -> None:
        self.facts: list[Sign] = []
        self._signs: dict[str, Signs] = {}
        self._lower: dict[int, list[_Bound]] = defaultdict(list)
        self._upper: dict[int, list[_Bound]] = defaultdict(list)

    def learn(self, formula: Formula) -> bool:
        """Take in a hypothesis. False if it contradicts the earlier ones."""
        for part in f.conjuncts(formula):
            reduced = self.simplified(part)
            if reduced is False:
                return False
            for atom in f.conjuncts(reduced):
                if isinstance(atom, Sign):
                    self._record(atom)
        return True

    def _record(self, atom: Sign) -> None:
        self.facts.append(atom)
        if len(atom.factors) == 1:
            self._restrict(atom.factors[0], atom.allowed)
        elif 0 not in atom.allowed:
            for factor in atom.factors:
                self._restrict(factor, SIGNS["!="])

    def _restrict(self, factor: Polynomial, allowed: Signs) -> None:
        allowed = self._signs[str(factor)] = self._signs.get(str(factor), ANY_SIGN) & allowed
        for variable in f.variables(factor):
            offset, slope, *higher = f.coefficients(factor, variable)
            if higher or not slope.is_constant():
                continue
            bound = _Bound(-offset / slope, is_open=0 not in allowed)
            sides = f.times(allowed, frozenset({f.sign_of(slope.leading_coefficient())}))
            if -1 not in sides:
                self._lower[variable].append(bound)
            if 1 not in sides:
                self._upper[variable].append(bound)

    def simplified(self, formula: Formula) -> Formula:
        """An equivalent formula under the hypotheses, without the factors of known sign."""
        if isinstance(formula, bool):
            return formula
        if not isinstance(formula, Sign):
            return f.joined(formula.needs_all, map(self.simplified, formula.parts))
        allowed, possible = formula.allowed, SIGNS[">"]
        kept: list[Polynomial] = []
        rest = list(formula.factors)
        while rest:
            factor = rest.pop(0)
            signs = self.signs(factor)
            squared = factor in rest
            if squared:
                rest.remove(factor)
                signs = frozenset(map(abs, signs))
            if signs in (SIGNS["<"], SIGNS[">"]):
                allowed = f.times(allowed, signs)
            else:
                kept += [factor] * (1 + squared)
                possible = f.times(possible, signs)
        if possible <= allowed or not possible & allowed:
            return possible <= allowed
        return Sign(tuple(kept), allowed)

    def signs(self, factor: Polynomial) -> Signs:
        """The signs that the factor may take, and perhaps more."""
        possible = self._signs.get(str(factor), ANY_SIGN)
        order = f.variables(factor)
        if len(factor) > _TERMS:
            return possible
        attempts = [(order, False)]
        attempts += [(order[k:] + order[:k], True) for k in range(min(len(order), _ORDERS))]
        for first, coupled in attempts:
            if len(possible) > 1:
                possible &= self._expanded(factor, first, coupled, frozenset())
        return possible

    def _expanded(
        self, polynomial: Polynomial, first: list[int], coupled: bool, done: frozenset[int]
    ) -> Signs:
        """Write the polynomial as a sum of coefficients times weights that are never negative.

        With x = low + t, or x = (low + high*t)/(1 + t), the weights are the powers of t >= 0.
        `coupled` allows bounds that hold other variables, which are expanded afterwards.
        """
        present = f.variables(polynomial)
        if not present:
            return frozenset({f.sign_of(polynomial.leading_coefficient() if polynomial else 0)})
        variable = next((x for x in first if x in present), present[0])
        done |= {variable}
        low = _tightest(self._lower[variable], 1, coupled, done)
        high = _tightest(self._upper[variable], -1, coupled, done)
        terms = _in_range(f.coefficients(polynomial, variable), low, high)
        if terms is None:
            return ANY_SIGN
        signs = []
        seen: Signs = frozenset()
        for term in terms:
            signs.append(self._expanded(term, first, coupled, done))
            seen |= signs[-1]
            if seen >= SIGNS["!="]:
                return ANY_SIGN
        nonzero = [0 not in each for each in signs]
        # At a closed end of the range only the term of that end is left.
        ends = [bound for bound in (low, high) if bound]
        at_ends = [nonzero[-place] for place, bound in enumerate(ends) if not bound.is_open]
        strict = (any(nonzero) and all(at_ends)) if ends else nonzero[0]
        return seen - {0} if strict else seen | {0}


def _tightest(
    bounds: list[_Bound], side: int, coupled: bool, done: frozenset[int]
) -> _Bound | None:
    if coupled:
        for bound in reversed(bounds):
            others = f.variables(bound.level)
            if others and done.isdisjoint(others):
                return bound
    return max(
        (bound for bound in bounds if bound.level.is_constant()),
        key=lambda b: (side * b.level.leading_coefficient() if b.level else 0, b.is_open),
        default=None,
    )


def _in_range(
    coefficients: list[Polynomial], low: _Bound | None, high: _Bound | None
) -> list[Polynomial] | None:
    """The coefficients in t; the first belongs to the lower end, or to the only end."""
    if low and high:
        from_high = _shifted(coefficients, high.level, low.level - high.level)
        return _shifted(from_high[::-1], 1, 1)
    if low:
        return _shifted(coefficients, low.level, 1)
    if high:
        return _shifted(coefficients, high.level, -1)
    return None if any(coefficients[1::2]) else coefficients[::2]


def _shifted(
    coefficients: list[Polynomial], origin: Polynomial, step: Polynomial
) -> list[Polynomial]:
    """The coefficients of p(origin + step*t)."""
    shifted = list(coefficients)
    if origin:
        for start in range(len(shifted) - 1):
            for k in range(len(shifted) - 2, start - 1, -1):
                shifted[k] = shifted[k] + origin * shifted[k + 1]
    return [term * step**k for k, term in enumerate(shifted)]
