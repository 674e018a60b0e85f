"""`cancel`: the least change to a numerator that makes it cancel each unstable pole exactly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from tdsl.language.diagnostics import ModelError, error
from tdsl.numeric import rational, residues, terms
from tdsl.numeric.chain import singly
from tdsl.numeric.rational import ORIGIN, Rational, Root, root_at
from tdsl.numeric.searching import unstable_roots
from tdsl.numeric.terms import Term, Terms
from tdsl.numeric.vanishing import by_integrals, expansion, is_stable


def cancelled(top: Terms, divisors: Sequence[Terms], tolerance: float, sampled: bool) -> Terms:
    """The changed numerator of `top` over the product of the monic sums `divisors`."""
    hidden = rational.ONE
    for divisor in divisors:
        roots = unstable_roots(divisor, sampled)
        if roots is None:
            raise error(
                "`cancel` cannot find all the unstable poles of this: it may have very many",
                hint="apply `cancel` to the part that holds the cancellation",
            )
        hidden = hidden.times(Rational(1.0, roots))
    top = terms.scaled(top, Term(hidden.raised(-1)))
    top = tuple(term._replace(rational=_paired(term.rational, tolerance, sampled)) for term in top)
    changes = [x for group in by_integrals(top) for x in _changes(group, tolerance, sampled)]
    return terms.scaled(terms.collected([*top, *changes], sampled), Term(hidden))


def _paired(function: Rational, tolerance: float, sampled: bool) -> Rational:
    """Without the unstable poles that have zeros beside them; the steady gain stays."""
    centre = root_at(float(sampled))
    for pole in function.poles:
        zeros = [] if is_stable(pole, sampled) else _beside(pole, function.zeros, tolerance)
        if zeros:
            above = Rational(1.0, tuple(zeros))
            pair = above.times(Rational(1.0, (pole.raised(-above.degree // pole.width),)))
            level = math.prod(root.scale ** (-root.power * root.width) for root in pair.roots)
            if not pair.power_at(centre):
                level = pair.at(centre.value).real
            function = function.over(pair).scaled(level)
    return function


def _beside(pole: Root, zeros: Sequence[Root], tolerance: float) -> list[Root]:
    """The most zeros whose polynomial is, within the tolerance, that of this pole."""
    nearest = sorted(singly(zeros), key=lambda zero: abs(zero.value - pole.value))
    for count in range(min(pole.power, len(nearest)), 0, -1):
        offsets = [
            (place - pole.value) / (abs(pole.value) or zero.reach)
            for zero in nearest[:count]
            for place in (zero.value, zero.value.conjugate())[: zero.width // pole.width]
        ]
        if count <= len(offsets) <= pole.power and np.abs(np.poly(offsets)[1:]).max() <= tolerance:
            return list(
                reduce(Rational.times, (Rational(1.0, (x,)) for x in nearest[:count])).roots
            )
    return []


def _changes(group: Sequence[Term], tolerance: float, sampled: bool) -> list[Term]:
    """Terms with the longest delay and no new pole, zero in the steady state if they can be."""
    poles = rational.common_denominator(term.rational for term in group)
    unstable = [pole for pole in poles.roots if not is_stable(pole, sampled)]
    for pole in unstable:
        _require_near(terms.scaled(group, Term(poles)), pole, tolerance, sampled)
    last, centre = group[-1], root_at(float(sampled))
    stable = [x for x in last.rational.roots if x.power < 0 and is_stable(x, sampled)]
    shape = Rational(1.0, tuple(stable))
    room = last.rational.degree - shape.degree
    if room >= 0 and not any(pole.meets(centre) for pole in unstable):
        shape = shape.times(Rational(1.0, (centre,)))
    plain = tuple(Term(term.rational.over(shape), term.delay) for term in group)
    return [
        last._replace(rational=piece.times(shape).scaled(-1))
        for pole in unstable
        for part in [residues.principal_part(plain, (terms.ONE,), pole, sampled, float(last.delay))]
        for piece in residues.as_rationals(part, pole)
    ]


def _require_near(sum_: Terms, pole: Root, tolerance: float, sampled: bool) -> None:
    parts = [expansion([term], pole, pole.power, sampled).values for term in sum_]
    for values in zip(*parts, strict=True):
        largest = max(map(abs, values))
        if abs(sum(values)) > tolerance * largest:
            raise _remains(pole, abs(sum(values)) / largest, sampled)


def _remains(pole: Root, miss: float, sampled: bool) -> ModelError:
    place = f"{pole.value.real + 0.0:.6g}" + (f" ± {pole.value.imag:.6g}j" * (pole.width - 1))
    kind = "integrating" if pole.meets(root_at(1) if sampled else ORIGIN) else "unstable"
    hint = "`cancel` is for a block that is stable once its poles cancel"
    if miss < 0.5:
        hint = f"it misses by {miss:.2g}: give the coefficients more digits, or raise `tolerance`"
    return error(
        f"the {kind} pole at {'z' if sampled else 's'} = {place} does not cancel", hint=hint
    )
