"""A whole interval of frequencies: where to look in it, and where a function peaks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.formulas import FormulaResponse
from tdsl.analysis.frequency import frequency_grid
from tdsl.analysis.sweep import Sweep
from tdsl.diagram import kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Transfer, variable_of
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Delay, Reals, Window

_PER_DECADE = 25
_BEYOND_THE_DYNAMICS = 1e2
_RADIANS_OF_DELAY = 0.4
_DELAY_POINTS = 600
_PEAKS = 12
ZOOMS = 4


@dataclass(frozen=True)
class Band:
    """`low` may be 0 and `high` infinite."""

    low: float
    high: float

    def grid(self, diagram: Diagram, transfers: Iterable[Transfer] = ()) -> Reals:
        """Frequencies that resolve the resonances of all these, and the turns of the delays."""
        system = lower_linear(diagram)
        own = frequency_grid(diagram)
        for transfer in filter(variable_of, dict.fromkeys(transfers)):
            is_sampled = variable_of(transfer) == "z" and diagram.period is not None
            period = kinds.real(diagram.period or 0.0, None) if is_sampled else None
            own = np.union1d(own, Sweep(FormulaResponse(transfer, period)).w)
        low = self.low or min(own[0], self.high) / _BEYOND_THE_DYNAMICS
        high = self.high
        if math.isinf(high):
            high = max(own[-1], low) * _BEYOND_THE_DYNAMICS
            if system.period is not None:  # the response repeats, mirrored, past this
                nyquist = math.pi / system.period
                high = nyquist * (1 + math.floor(low / nyquist))
        parts = [own, np.geomspace(low, high, 9 + math.ceil(_PER_DECADE * math.log10(high / low)))]
        delay = sum(e.delay for e in system.elements if isinstance(e, Delay))
        delay += sum(e.length for e in system.elements if isinstance(e, Window))
        if delay:
            parts.append(low + np.arange(_DELAY_POINTS) * _RADIANS_OF_DELAY / delay)
        if system.period is not None:
            parts.append(np.linspace(low, high, 400))
        w = np.unique(np.concatenate(parts))
        return np.asarray(w[(low <= w) & (w <= high)])


def peaks(
    function: Callable[[Reals], Reals], grid: Reals, most: int = _PEAKS, zooms: int = ZOOMS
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
