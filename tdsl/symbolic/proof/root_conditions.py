"""`jury` and `routh` of a polynomial as the user wrote it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram.conditions import params_in
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition, Truth
from tdsl.language.diagnostics import error
from tdsl.symbolic import ratio
from tdsl.symbolic.field import Field
from tdsl.symbolic.proof import criteria
from tdsl.symbolic.proof.confirmation import Point
from tdsl.symbolic.proof.reals import ROUNDED
from tdsl.symbolic.proof.simplifying import simplified

_ROUNDING = 1e-13
_STEPS = 8
_UNSTABLE = "not all roots are stable"
_ON_BOUNDARY = "a root lies on the boundary of stability, to within rounding error"


def root_conditions(
    value: Scalar, variable: Expr, assumptions: Sequence[Condition], exact: bool
) -> Condition:
    """That all roots are stable. In `z`, a polynomial in 1/z serves as well."""
    field = Field([value])
    found = field.element(value)
    name, other = ("z", "s") if variable is ex.Z else ("s", "z")
    sides = found.top, found.bottom
    if not all(criteria.is_polynomial(field, side, variable) for side in sides):
        mends = {"s": "`routh` takes one in `s`", "z": "`jury` takes one in `z`"}
        raise error(
            f"a polynomial in `{name}` with real coefficients is needed here",
            hint=f"{mends[other]}; for a delay or a fractional power, ask `stable()`",
        )
    lower = criteria.coefficients(field, found.bottom, variable)[1:]
    if any(lower) or (lower and variable is ex.S):
        raise error(
            f"a polynomial in `{name}` is needed here, not a quotient",
            hint="pass `den(G)` for the poles of G, or `charpoly()` for those of the diagram",
        )
    if field.rounded and exact:
        return Truth(None, ROUNDED)
    if field.rounded and found and all(g.is_dynamic for g in field.generators):
        row = criteria.coefficients(field, found.top, variable)
        numbers = [ratio.from_flint(x.leading_coefficient()) if x else ex.ZERO for x in row]
        if _rounding_may_decide(np.array(numbers, dtype=float), variable):
            return Truth(None, _ON_BOUNDARY)
    condition = criteria.stable_roots(field, found.top, variable)
    if not params_in(condition) and (truth := Point({}).truth(condition)).holds is not None:
        condition = truth
    short = simplified(condition, assumptions)
    if isinstance(short, Truth) and assumptions:
        # A bare true or false would leave a proof or a counterexample nothing to show.
        short = simplified(condition, [])
    if isinstance(short, Truth):
        return Truth(short.holds, "all roots are stable" if short.holds else _UNSTABLE)
    return short


def _rounding_may_decide(coefficients: np.ndarray, variable: Expr) -> bool:
    """Whether the polynomial nearly vanishes on the boundary, and has no root well outside."""
    roots = np.roots(coefficients)
    nearest = np.exp(1j * np.angle(roots)) if variable is ex.Z else 1j * roots.imag
    outside = np.abs(roots) > 1 if variable is ex.Z else roots.real >= 0
    # Each row leads from the boundary to a root.
    ways = np.linspace(nearest, roots, _STEPS).T
    size = np.polyval(np.abs(coefficients), np.abs(ways))
    vanishes = np.abs(np.polyval(coefficients, ways)) < _ROUNDING * size
    return bool(vanishes[:, 0].any() and not (outside & ~vanishes[:, :-1].all(axis=1)).any())
