"""Local methods over trials: Gauss-Newton onto the goals, SQP along them, and a simplex."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tdsl.diagram.values import entries
from tdsl.numeric.system import Reals
from tdsl.tuning.trials import Trial, Trials

_STEP = 1e-6
_MARGIN = 2e-8
"""How far inside its bounds a point is steered, so that it truly meets them."""
_REACH = 6.0
_FAINT = 3e-3
_OUTSIDE = 1e3
_PATIENCE = 6
_SIMPLEX = 0.3


class _Stalled(Exception):
    pass


class Chart:
    """Coordinates about one trial: x = scale sinh(u), logarithmic far from 0 and linear across it.

    Unknowns that the bounds fix are left out. `best` is the best trial seen through this chart.
    """

    def __init__(self, trials: Trials, origin: Trial) -> None:
        self.trials, self.origin, self.best = trials, origin, origin
        box = trials.problem.box
        self._moving = box.lower < box.upper
        self._unit = 0.1 * abs(origin.objective) or 1.0
        self._set(self._natural_scale())
        for _ in range(3):  # an unknown near 0 has no size of its own: take one that has an effect
            effect = abs(self.slopes(self.start)).max(axis=0)
            is_faint = (effect < _FAINT) & ((effect > 0) | (abs(origin.x[self._moving]) < 1e-9))
            if not is_faint.any() or is_faint.all():
                break
            growth = np.minimum(10 * _FAINT / (effect + 1e-300), 1e3)
            self._set(self._scale * np.where(is_faint, growth, 1.0))

    def _natural_scale(self) -> Reals:
        sizes, first = abs(self.origin.x), 0
        for form in self.trials.problem.unknowns.forms.values():
            part = slice(first, first := first + len(list(entries(form))))
            sizes[part] = np.maximum(sizes[part], 0.3 * sizes[part].max())
        return np.asarray(0.5 * np.where(sizes > 1e-50, sizes, 1e-3)[self._moving])

    def _set(self, scale: Reals) -> None:
        box, self._scale = self.trials.problem.box, scale
        self.start, low, high = (
            np.arcsinh(x[self._moving] / scale) for x in (self.origin.x, box.lower, box.upper)
        )
        self.low = np.maximum(low, self.start - _REACH)
        self.high = np.minimum(high, self.start + _REACH)

    def trial(self, u: Reals) -> Trial | None:
        x = self.origin.x.copy()
        moved = self._scale * np.sinh(np.clip(u, self.low - _STEP, self.high + _STEP))
        x[self._moving] = np.where(u == self.start, x[self._moving], moved)
        found = self.trials.at(x)
        if found and found.rank < self.best.rank:
            self.best = found
        return found

    def values(self, u: Reals) -> Reals | None:
        """The objective, the excesses, then the errors."""
        if not (found := self.trial(u)):
            return None
        return np.array([np.arcsinh(found.objective / self._unit), *found.excesses, *found.errors])

    def slopes(self, u: Reals) -> Reals:
        """One-sided differences, to whichever side is inside."""
        here = self.values(u)
        slopes = np.zeros((1 + len(self.origin.excesses) + len(self.origin.errors), len(u)))
        for k in range(len(u) if here is not None else 0):
            for step in (_STEP, -_STEP) if u[k] + _STEP <= self.high[k] else (-_STEP,):
                if (there := self.values(u + step * np.eye(len(u))[k])) is not None:
                    slopes[:, k] = (there - here) / step
                    break
        return slopes


def restored(chart: Chart, u: Reals, enough: float = 0.0, steps: int = 30) -> Reals:
    """Damped Gauss-Newton steps of least length, until the goals are met to within `enough`."""
    bounded = len(chart.origin.excesses)

    def misses(u: Reals) -> Reals | None:
        if (values := chart.values(u)) is None:
            return None
        return np.concatenate(
            [np.maximum(values[1 : 1 + bounded] + _MARGIN, 0), values[1 + bounded :]]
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

    def values(u: Reals) -> Reals:
        found = chart.values(u)
        return np.full(size, _OUTSIDE) if found is None else found

    def gradient(u: Reals) -> Reals:
        nonlocal last
        if not (trial := chart.trial(u)):
            raise _Stalled
        last = u.copy()
        merits.append(values(u)[0] + 3 * trial.violation)
        if (
            len(merits) > 2 * _PATIENCE
            and min(merits[-_PATIENCE:]) > min(merits[:-_PATIENCE]) - 1e-5
        ):
            raise _Stalled
        return np.array(chart.slopes(u)[0])

    constraints = [
        {
            "type": kind,
            "fun": lambda u, rows=rows, margin=margin: -values(u)[rows] - margin,
            "jac": lambda u, rows=rows: -chart.slopes(u)[rows],
        }
        for kind, rows, margin in (
            ("ineq", slice(1, first), _MARGIN),
            ("eq", slice(first, size), 0),
        )
        if rows.start < rows.stop
    ]
    with suppress(_Stalled):
        found = minimize(
            lambda u: values(u)[0],
            chart.start,
            jac=gradient,
            method="SLSQP",
            bounds=list(zip(chart.low, chart.high, strict=True)),
            constraints=constraints,
            options={"maxiter": 100, "ftol": 1e-8},
        )
        last = found.x if chart.trial(found.x) else last
    restored(chart, last, enough=np.inf, steps=8)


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
