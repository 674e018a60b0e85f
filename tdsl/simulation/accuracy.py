"""Error control. A step's error is the size of the last two Chebyshev terms of each of its rows."""

from __future__ import annotations

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.step import Step
from tdsl.simulation.steps import Steps

_SAFETY = 0.1
_ROUNDING = 3e-14
_NEGLIGIBLE = 1e-14
"""A row that is this much smaller than the largest cannot be told from rounding error."""
_CANCELLED = 1e-3
_DELAYS_IN_SERIES = 2
_HOPELESS = 1e30


class Accuracy:
    """`scales` holds the size that each row has reached in the accepted steps."""

    def __init__(self, steps: Steps, tolerance: float) -> None:
        self._steps = steps
        self.tolerance = max(_SAFETY * tolerance, _ROUNDING)
        self.scales = np.zeros(steps.core.rows)
        self._tails, self._mean = steps.basis.to_last_terms, steps.basis.to_mean
        self._reached = self.scales[None]
        self._errors = self._allowed = self._reached

    def excess(self, rows: Reals, missed: Reals | None) -> Reals:
        """For each step of `rows[step, row, node]`, its error over what is allowed."""
        shape, flat = rows.shape[:2], rows.reshape(-1, rows.shape[2])
        tails = abs(flat.dot(self._tails))
        self._errors = (tails[:, 0] + tails[:, 1]).reshape(shape)
        if missed is not None:
            delayed = self._errors[:, self._steps.core.delayed]
            np.maximum(delayed, missed, out=delayed)
        sizes = abs(flat).dot(self._mean).reshape(shape)
        np.maximum(sizes[0], self.scales, out=sizes[0])
        self._reached = np.maximum.accumulate(sizes)
        self._allowed = self.tolerance * self._reached + 1e-300
        return self._worst()

    def excess_beyond_rounding(
        self, rows: Reals, ends: Reals, taken: list[Step], blur: Reals
    ) -> Reals:
        """The same steps again, excusing what no shorter step could remove.

        That is the rounding of late times, of signals that cancel, and the `blur` of each row.
        """
        first = int((self._worst() > 1).argmax())
        if not np.isfinite(self._reached[first]).all():
            return self._worst()
        lengths = np.array([step.length for step in taken])
        swings = abs(rows - rows[:, :, :1]) @ self._mean
        self._allowed += swings * (16 * np.spacing(ends) / lengths)[:, None] + blur
        ingredients = self._ingredients(taken[first], rows[first], self._reached[first])
        self._allowed += max(_CANCELLED * self.tolerance, _ROUNDING) * ingredients
        largest = self._reached.max(axis=1, keepdims=True)
        self._allowed += _NEGLIGIBLE * largest * (self._reached < _NEGLIGIBLE * largest)
        return self._worst()

    def _worst(self) -> Reals:
        worst: Reals = (self._errors / self._allowed).max(axis=1)
        return np.fmin(worst, _HOPELESS)

    def _ingredients(self, step: Step, rows: Reals, reached: Reals) -> Reals:
        """How large each row would be if nothing in it cancelled, found with scrambled operands.

        The states enter as they start, lest an unstable step excuse its own error.
        """
        steps, core, size = self._steps, self._steps.core, self._steps.basis.size
        sizes = abs(rows).max(axis=1)
        memory = np.r_[np.zeros(core.discrete_order), sizes[core.held]]
        carried = np.concatenate([abs(rows[: core.order, 0]), memory])
        scramble = np.sin(np.arange(1.0, 2 * steps.operand_size + 1) ** 2).reshape(-1, 2)
        for _ in range(_DELAYS_IN_SERIES):
            operands = np.concatenate([carried, sizes[core.order : core.fed.stop].repeat(size)])
            results = step.apply(operands[:, None] * scramble)[: core.rows * size]
            found: Reals = np.fmax(abs(results).reshape(core.rows, -1).max(axis=1), 0.0)
            found[core.delayed] = np.maximum(found[core.stored], reached[core.stored])
            cancelled = reached[core.stored] < _CANCELLED * found[core.stored]
            # A delay passes on the rounding of what it stores.
            cancelled &= sizes[core.delayed] < _CANCELLED * found[core.delayed]
            if not cancelled.any():
                break
            sizes[core.delayed][cancelled] = found[core.delayed][cancelled]
        return found

    def accept(self, count: int, last: Reals | None = None) -> None:
        """Take in the first steps. If the last was cut short, `last` holds its rows."""
        if count > (last is not None):
            self.scales = self._reached[count - 1 - (last is not None)]
        if last is not None:
            self.scales = np.maximum(self.scales, abs(last) @ self._mean)
