"""Coordinates in which a local method sees all unknowns at one scale."""

from __future__ import annotations

import numpy as np

from tdsl.diagram.values import entries
from tdsl.numeric.system import Reals
from tdsl.tuning.trials import Trial, Trials

MARGIN = 2e-8
"""How far inside its bounds a point is steered, so that it truly meets them."""
_STEP = 1e-6
_REACH = 6.0
_FAINT = 0.02
_WIDENINGS = (1, 8, 64, 1e3, 3e4, 1e6, 3e7, 1e9)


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
        for k in range(len(self.start)):
            self._widen(k)

    def _widen(self, k: int) -> None:
        """An unknown near 0 has no size of its own: find one at which it has an effect."""
        here, natural = self.values(self.start), self._scale
        for factor in _WIDENINGS:
            self._set(natural * np.where(np.arange(len(natural)) == k, factor, 1.0))
            step = 0.5 if self.start[k] + 0.5 <= self.high[k] else -0.5
            there = self.values(self.start + step * np.eye(len(natural))[k])
            if there is None or here is None or abs(there - here).max() > _FAINT:
                return
        self._set(natural)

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
        if here is None:
            return slopes
        for k in range(len(u)):
            for step in (_STEP, -_STEP) if u[k] + _STEP <= self.high[k] else (-_STEP,):
                if (there := self.values(u + step * np.eye(len(u))[k])) is not None:
                    slopes[:, k] = (there - here) / step
                    break
        return slopes
