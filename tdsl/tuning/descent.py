"""Local methods over trials: Gauss-Newton onto the goals, SQP along them, and a simplex."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.tuning.chart import MARGIN, Chart
from tdsl.tuning.cutting import step_inside

_RECHART = 3.5
_OUTSIDE = 1e3
_PATIENCE = 6
_SIMPLEX = 0.3
_BINDING = 1e-5
_LEVEL = 2e-3
"""The relative change of the objective, for a step of 1 in a chart, that counts as no slope."""


class _Stalled(Exception):
    pass


def restored(chart: Chart, u: Reals, enough: float = 0.0, steps: int = 30) -> Reals:
    """Damped Gauss-Newton steps of least length, until the goals are met to within `enough`."""
    bounded = len(chart.origin.excesses)

    def misses(u: Reals) -> Reals | None:
        if (values := chart.values(u)) is None:
            return None
        return np.concatenate(
            [np.maximum(values[1 : 1 + bounded] + MARGIN, 0), values[1 + bounded :]]
        )

    for _ in range(steps):
        trial, miss = chart.trial(u), misses(u)
        if trial is None or miss is None or (trial.is_feasible and trial.violation <= enough):
            break
        rows = (miss != 0) | (np.arange(len(miss)) >= bounded)
        slopes = chart.slopes(u)[1:][rows]
        step = np.linalg.lstsq(slopes, -miss[rows], rcond=1e-7)[0]
        blocked = ((u <= chart.low) & (step < 0)) | ((u >= chart.high) & (step > 0))
        step = np.linalg.lstsq(slopes * ~blocked, -miss[rows], rcond=1e-7)[0]
        step /= max(1.0, abs(step).max(initial=0.0))
        for halvings in range(12):
            onward = np.clip(u + step / 2**halvings, chart.low, chart.high)
            left = misses(onward)
            if left is not None and left @ left < (1 - 1e-4) * (miss @ miss):
                u = onward
                break
        else:
            break
    return u


def descend(chart: Chart) -> None:
    """Sequential quadratic programming (Kraft 1988), then back inside the goals."""
    from scipy.optimize import minimize

    first = 1 + len(chart.origin.excesses)
    size = first + len(chart.origin.errors)
    last, merits = chart.start, []
    # The first step is the gradient itself, and should not leap into another valley.
    weight = 1 / max(1.0, abs(chart.slopes(chart.start)[0]).max())

    def values(u: Reals) -> Reals:
        found = chart.values(u)
        return np.full(size, _OUTSIDE) if found is None else found

    def gradient(u: Reals) -> Reals:
        nonlocal last
        if not (trial := chart.trial(u)):
            raise _Stalled
        last = u.copy()
        has_left = abs(u - chart.start).max() > _RECHART and chart.best is not chart.origin
        if has_left or chart.trials.is_nearly_spent:
            raise _Stalled
        merits.append(values(u)[0] + 3 * trial.violation)
        if (
            len(merits) > 2 * _PATIENCE
            and min(merits[-_PATIENCE:]) > min(merits[:-_PATIENCE]) - 1e-4
        ):
            raise _Stalled
        return np.array(weight * chart.slopes(u)[0])

    constraints = [
        {
            "type": kind,
            "fun": lambda u, rows=rows, margin=margin: -values(u)[rows] - margin,
            "jac": lambda u, rows=rows: -chart.slopes(u)[rows],
        }
        for kind, rows, margin in (
            ("ineq", slice(1, first), MARGIN),
            ("eq", slice(first, size), 0),
        )
        if rows.start < rows.stop
    ]
    with suppress(_Stalled):
        found = minimize(
            lambda u: weight * values(u)[0],
            chart.start,
            jac=gradient,
            method="SLSQP",
            bounds=list(zip(chart.low, chart.high, strict=True)),
            constraints=constraints,
            options={"maxiter": 100, "ftol": 1e-8 * weight},
        )
        last = found.x if chart.trial(found.x) else last
    if size > first:
        restored(chart, last, enough=np.inf, steps=8)
    else:
        step_inside(chart, last)


def is_stationary(chart: Chart) -> bool:
    """Whether the bounds that bind at the origin balance the objective's slope there.

    These are the Karush-Kuhn-Tucker conditions. A kink fails them, and a plateau does not count.
    """
    from scipy.optimize import nnls

    origin, axes = chart.origin, np.eye(len(chart.start))
    gradient, excesses, errors = np.split(chart.slopes(chart.start), [1, 1 + len(origin.excesses)])
    if not origin.is_feasible or not gradient.any():
        return False
    normals = [
        *excesses[origin.excesses > -_BINDING],
        *errors,
        *-errors,
        *axes[chart.high - chart.start < _BINDING],
        *-axes[chart.start - chart.low < _BINDING],
    ]
    left = nnls(np.transpose(normals), -gradient[0])[1] if normals else np.linalg.norm(gradient)
    return bool(left < _LEVEL)


def crawl(chart: Chart) -> None:
    """Nelder-Mead, which needs no slopes: for kinks, jumps and plateaus."""
    from scipy.optimize import minimize

    def merit(u: Reals) -> float:
        values, trial = chart.values(u), chart.trial(u)
        if values is None or trial is None:
            return _OUTSIDE**2
        return float(values[0]) if trial.is_feasible else _OUTSIDE + trial.violation

    count = len(chart.start)
    steps = np.diag(np.where(chart.start + _SIMPLEX <= chart.high, _SIMPLEX, -_SIMPLEX))
    options = {
        "initial_simplex": np.vstack([chart.start, chart.start + steps]),
        "maxfev": 30 * count,
        "xatol": 1e-3,
        "fatol": 1e-5,
    }
    bounds = list(zip(chart.low, chart.high, strict=True))
    minimize(merit, chart.start, method="Nelder-Mead", bounds=bounds, options=options)
