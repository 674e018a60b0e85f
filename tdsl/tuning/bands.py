"""A whole interval of frequencies: where to look in it, and where a function peaks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdsl.diagram import kinds
from tdsl.diagram.graph import Diagram
from tdsl.numeric.system import Delay, Reals, Window

_PER_DECADE = 60
_BEYOND_THE_DYNAMICS = 1e3
_RADIANS_OF_DELAY = 0.4
_DELAY_POINTS = 2_000
_PEAKS = 12
_ZOOMS = 4


@dataclass(frozen=True)
class Band:
    """`low` may be 0 and `high` infinite."""

    low: float
    high: float

    def grid(self, diagram: Diagram) -> Reals:
        """Frequencies that resolve this diagram's resonances and the turns of its delays."""
        from tdsl.analysis.frequency import frequency_grid
        from tdsl.numeric.lowering import lower_linear

        system = lower_linear(diagram)
        own = np.asarray(frequency_grid(diagram), dtype=float)
        own = own[own > 0]
        low = self.low or min(own[0], self.high) / _BEYOND_THE_DYNAMICS
        high = self.high
        if math.isinf(high):
            high = max(own[-1], low) * _BEYOND_THE_DYNAMICS
            if system.period is not None:  # the response repeats, mirrored, past this
                high = max(
                    math.pi / system.period, low + 2 * math.pi / system.period * bool(self.low)
                )
        parts = [own, np.geomspace(low, high, 9 + math.ceil(_PER_DECADE * math.log10(high / low)))]
        delay = sum(e.delay for e in system.elements if isinstance(e, Delay))
        delay += sum(e.length for e in system.elements if isinstance(e, Window))
        if delay:
            parts.append(low + np.arange(_DELAY_POINTS) * _RADIANS_OF_DELAY / delay)
        if system.period is not None:
            parts.append(np.linspace(low, high, 400))
        w = np.unique(np.concatenate(parts))
        return np.asarray(w[(low <= w) & (w <= high)])

    def __str__(self) -> str:
        return f"{kinds.number_text(self.low)} to {kinds.number_text(self.high)}"


def peaks(
    function: Callable[[Reals], Reals], grid: Reals, most: int = _PEAKS, zooms: int = _ZOOMS
) -> tuple[Reals, Reals]:
    """The highest local maxima, refined between the grid points: where, and how high.

    A value that is not a number counts as infinitely high.
    """

    def heights(w: Reals) -> Reals:
        values = np.broadcast_to(function(w.ravel()), w.size).reshape(w.shape)
        return np.asarray(np.where(np.isnan(values), np.inf, values))

    values = heights(grid)
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops], kind="stable")[:most]]
    left, right = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    where, best, rows = grid[tops], values[tops], np.arange(len(tops))
    for _ in range(zooms):
        w = np.linspace(left, right, 17, axis=1)
        found = heights(w)
        k = found.argmax(axis=1)
        where, best = (
            np.where(found[rows, k] > best, w[rows, k], where),
            np.maximum(best, found[rows, k]),
        )
        left, right = w[rows, np.maximum(k - 1, 0)], w[rows, np.minimum(k + 1, 16)]
    order = np.argsort(-best, kind="stable")
    return where[order], best[order]
