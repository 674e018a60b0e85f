"""Points at which the loop is stable, for the restriction to start from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tdsl.analysis.peaks import largest_gain
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import Band
from tdsl.tuning.failure import TuningFailed
from tdsl.tuning.restriction_goals import Demands
from tdsl.tuning.restriction_measures import IntegralGain, at_point
from tdsl.tuning.starts import is_stable, stable_point

_GENTLE = 1.2
"""The peak sensitivity of a start with little gain."""


def starts(demands: Demands, integral: IntegralGain) -> Iterator[tuple[Reals, str]]:
    """Each with its description. The later ones are only computed if they are asked for."""
    problem = demands.problem
    given = problem.box.clip(problem.unknowns.start)
    given = np.where(problem.box.lower == problem.box.upper, problem.box.lower, given)
    if not np.isnan(given).any() and is_stable(problem, given):
        yield given, "the present values"
    with suppress(CannotTell):
        if (gentle := _low_gain(demands, integral)) is not None and is_stable(problem, gentle):
            yield gentle, "a low gain"
    with suppress(CannotTell, ModelError, TuningFailed):
        from tdsl.tuning.ilmi import stabilised

        yield stabilised(problem).x, "the result of `ilmi`"
    if (drawn := stable_point(problem)) is not None:
        yield drawn, "a stable point found by search"


def _low_gain(demands: Demands, integral: IntegralGain) -> Reals | None:
    """The loop as near to a small multiple of I/s as the gains allow: stable if the plant is."""
    box, cut = demands.problem.box, demands.cut
    terms = integral.fraction(np.ones(1))[1][0, 1:].real
    sizes = abs(terms).max(axis=(1, 2))
    if not sizes.any():
        return None
    scales = np.where(sizes > 0, sizes, 1.0)
    direction = _nearest_identity(terms / scales[:, None, None]) / scales
    w = Band(0.0, np.inf).grid(demands.loops.diagram(cut.diagram, box.clip(direction)))
    w = np.geomspace(w[0], w[-1], 200)
    difference = demands.loops.difference(cut, w)
    found = None
    for size in np.geomspace(w[0], w[-1], 40) ** max(-integral.order, 0.5):
        x = box.clip(size * direction)
        with np.errstate(all="ignore"):
            peak = np.nanmax(
                largest_gain(np.asarray(np.linalg.inv(at_point(difference, x)), complex))
            )
        if peak > _GENTLE:
            return x if found is None else found
        found = x
    return box.clip(direction * np.sqrt(w[0] * w[-1]))


def _nearest_identity(terms: Reals) -> Reals:
    """The mix of these matrices that is nearest to I, in units that balance them."""
    from scipy.linalg import matrix_balance

    _, (units, _) = matrix_balance(abs(terms).sum(axis=0), permute=False, separate=True)
    columns = (terms * units / units[:, None]).reshape(len(terms), -1).T
    return np.asarray(np.linalg.lstsq(columns, np.eye(len(units)).ravel(), rcond=1e-11)[0])
