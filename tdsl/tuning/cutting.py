"""Cutting planes (Kelley 1960), for goals with kinks.

An optimum often lies where two peaks are equally high. The slope of one peak then leads up the
other, so each step here keeps to the tangents of the steps before it as well.
"""

from __future__ import annotations

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.tuning.chart import MARGIN, Chart

_STEPS_INSIDE = 10
_FIRST_GAIN = 4e-3
_LEAST_GAIN = 2e-4
_ROOM = 0.1
"""The share of a step's gain that it aims to stay inside the bounds, which curve away."""
_RADIUS = 0.4


class _Tangents:
    """Of the objective and of the excesses, at the latest points."""

    def __init__(self, chart: Chart) -> None:
        self._chart = chart
        self._taken: list[tuple[Reals, Reals, Reals]] = []

    def take(self, u: Reals, values: Reals) -> None:
        self._taken = [*self._taken[-2 * len(u) :], (u, values, self._chart.slopes(u))]

    def step(self, u: Reals, values: Reals, levels: Reals) -> Reals | None:
        """The shortest step from `u` that takes each tangent to its level, where that is finite."""
        rows, axes = np.isfinite(levels), np.eye(len(u))
        normals, offsets = [axes, -axes], [self._chart.high - u, u - self._chart.low]
        for point, heights, slopes in self._taken:
            # Where a goal is not convex, a tangent may pass above it.
            here = np.minimum(heights + slopes @ (u - point), values)
            normals.append(slopes[rows])
            offsets.append((levels - here)[rows])
        return _shortest(np.vstack(normals), np.concatenate(offsets))


def step_inside(chart: Chart, outside: Reals) -> None:
    """Find a point near by that meets the inequalities."""
    tangents, u, first = _Tangents(chart), outside, chart.values(outside)
    for _ in range(_STEPS_INSIDE):
        trial, values = chart.trial(u), chart.values(u)
        if trial is None or values is None or first is None or trial.is_feasible:
            return
        tangents.take(u, values)
        levels = np.full(len(values), -MARGIN - 0.02 * trial.violation)
        levels[0] = np.inf
        if (step := tangents.step(outside, first, levels)) is None:
            return
        u = outside + step / max(1.0, abs(step).max())


def slide(chart: Chart) -> None:
    """Descend along a kink by a level method (Lemarechal, Nemirovskii and Nesterov 1995)."""
    centre, gain, tangents = chart.start, _FIRST_GAIN, _Tangents(chart)
    if (values := chart.values(centre)) is None or len(chart.origin.errors):
        return
    tangents.take(centre, values)
    for _ in range(5 * len(centre)):
        if gain < _LEAST_GAIN or chart.trials.is_nearly_spent:
            return
        levels = np.full(len(values), -_ROOM * gain)
        levels[0] = values[0] - gain
        step, best = tangents.step(centre, values, levels), chart.best
        is_near = step is not None and abs(step).max() <= _RADIUS
        if step is None or not is_near or (found := chart.values(centre + step)) is None:
            gain /= 3
            continue
        has_gained = chart.best is not best
        tangents.take(centre + step, found)
        if has_gained:
            gain *= 1.5 if values[0] - found[0] > gain / 2 else 1.0
            centre, values = centre + step, found


def _shortest(normals: Reals, offsets: Reals) -> Reals | None:
    """The shortest x with `normals` x <= `offsets`, if any (Lawson and Hanson 1974)."""
    from scipy.optimize import nnls

    lengths = np.linalg.norm(normals, axis=1)
    rows = np.column_stack([normals, offsets]) / np.where(lengths > 0, lengths, 1.0)[:, None]
    target = np.eye(rows.shape[1])[-1]
    residual = -rows.T @ nnls(-rows.T, target)[0] - target
    return np.asarray(-residual[:-1] / residual[-1]) if residual[-1] < -1e-9 else None
