"""Enclosing an unstable root of a characteristic function that has delays in it."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import acb, arb, ctx

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Scalar
from tdsl.symbolic.derivatives import differentiated
from tdsl.symbolic.proof import intervals

_STARTS = np.outer(np.logspace(-3, 3, 25), np.exp(1j * np.array([0.1, 1.0, 1.5]))).ravel()
_STEPS = 40
_TRIED = 3
_RADIUS = 1e-9


def unstable_root(function: Scalar) -> complex | None:
    """Close to a root that certainly has Re s > 0, if Newton's method finds one."""
    slope = differentiated(function, ex.S)
    points = _STARTS
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            step = evaluate(function, {ex.S: points}) / evaluate(slope, {ex.S: points})
            points = points - step
        found = points[(np.abs(step) < _RADIUS * np.abs(points) / 100) & (points.real > 0)]
    for root in sorted(map(complex, found), key=lambda root: -root.real)[:_TRIED]:
        if _is_enclosed(function, slope, root):
            return complex(root.real, abs(root.imag) if abs(root.imag) > _RADIUS * abs(root) else 0)
    return None


def _is_enclosed(function: Scalar, slope: Scalar, root: complex) -> bool:
    """A Newton step that maps a box into itself has a fixed point there (Krawczyk 1969)."""

    def at(value: Scalar, point: Any) -> Any:
        return acb(intervals.Valuation({ex.S: point}).of(value))

    with ctx.workprec(intervals.BITS):
        centre, side = acb(root), arb(0, _RADIUS * abs(root))
        box = centre + acb(side, side)
        scale = 1 / at(slope, centre).mid()
        image = (
            centre - scale * at(function, centre) + (1 - scale * at(slope, box)) * (box - centre)
        )
        return bool(box.real > 0 and image.is_finite() and box.contains_interior(image))
