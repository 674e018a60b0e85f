"""Measures of a signal over a span of time, exact for its polynomials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Reals
from tdsl.simulation.piecewise import Piecewise

_ROUNDING = 1e-9


def integral_of_magnitude(signal: Piecewise, weighted_by_time: bool = False) -> float:
    """Summed over the components. Time counts from the start of the signal."""
    total = 0.0
    points, weights = signal.basis.quadrature
    at_points = signal.basis.weights(points).T
    for part in signal.components():
        outline = part.outline
        signs = np.sign(outline.levels) * (abs(outline.levels) > 1e-15 * abs(outline.levels).max())
        changes = (signs[:-1] * signs[1:] < 0) & (outline.pieces[:-1] == outline.pieces[1:])
        zeros = outline.crossings(np.flatnonzero(changes), 0.0)
        edges = np.sort(np.concatenate([part.edges, zeros]))
        lengths = np.diff(edges)[:, None]
        pieces = part.edges[1:-1].searchsorted(edges[:-1], "right")
        values = part.values[pieces, 0] @ at_points
        cut = np.flatnonzero(lengths[:, 0] < part.lengths[pieces])
        offsets = (edges[cut] - part.edges[pieces[cut]])[:, None] + lengths[cut] * points
        places = offsets / part.lengths[pieces[cut], None]
        values[cut] = signal.basis.at(part.values[pieces[cut], 0], places)
        if weighted_by_time:
            values *= (edges[:-1] - edges[0])[:, None] + lengths * points
        total += float(abs((values * lengths) @ weights).sum())
    return total


def integral_of_square(signal: Piecewise) -> float:
    points, weights = signal.basis.quadrature
    values = signal.values @ signal.basis.weights(points).T
    with np.errstate(over="ignore"):
        return float(signal.lengths @ (values**2 @ weights).sum(axis=1))


def total_variation(signal: Piecewise, before: Reals) -> float:
    """With the jump from the values `before` its start."""
    pairs = zip(signal.components(), before.tolist(), strict=True)
    return sum(float(abs(np.diff(x.outline.levels, prepend=level)).sum()) for x, level in pairs)


def largest_magnitude(signal: Piecewise) -> float:
    return max(float(abs(part.outline.levels).max()) for part in signal.components())


@dataclass(frozen=True, eq=False)
class Transient:
    """A scalar signal on its way from the level `initial` to the steady state `final`."""

    signal: Piecewise
    initial: float
    final: float

    @property
    def _moves(self) -> bool:
        size = max(largest_magnitude(self.signal), abs(self.initial))
        return abs(self.final - self.initial) > _ROUNDING * size

    @property
    def _progress(self) -> Reals:
        """At the points of the outline, from 0 at the initial level to 1 at the final one."""
        if not self._moves:
            raise CannotTell(
                "the signal ends at the level that it starts from, so it makes no step"
            )
        return (self.signal.outline.levels - self.initial) / (self.final - self.initial)

    def overshoot(self) -> float:
        return _percent(float(self._progress.max()) - 1)

    def undershoot(self) -> float:
        return _percent(-float(self._progress.min()))

    def rise_time(self) -> float:
        return self._first_reaching(0.9) - self._first_reaching(0.1)

    def _first_reaching(self, part: float) -> float:
        reached = self._progress >= part
        if not reached.any():
            raise CannotTell(
                f"the signal has not risen to 90 % of its step by t = {self.signal.edges[-1]:g}"
            )
        if reached[0]:
            return float(self.signal.edges[0])
        level = self.initial + part * (self.final - self.initial)
        return self.signal.outline.crossing(int(reached.argmax()) - 1, level)

    @property
    def size(self) -> float:
        """Of the step, or of the largest deviation if the signal comes back to where it began."""
        if self._moves:
            return abs(self.final - self.initial)
        return float(abs(self.signal.outline.levels - self.final).max())

    @property
    def late_deviation(self) -> float:
        """The largest, over the last tenth of the span."""
        start, stop = self.signal.edges[[0, -1]].tolist()
        late = self.signal.between(stop - (stop - start) / 10, stop)
        return float(abs(late.values - self.final).max())

    def settling_time(self, band: float) -> float:
        outline, width = self.signal.outline, band * self.size
        deviations = outline.levels - self.final
        if not len(outside := np.flatnonzero(abs(deviations) > width)):
            return 0.0
        if (last := int(outside[-1])) == len(deviations) - 1:
            raise CannotTell(f"the signal has not settled by t = {self.signal.edges[-1]:g}")
        level = self.final + float(np.copysign(width, deviations[last]))
        return outline.crossing(last, level) - float(self.signal.edges[0])


def _percent(part: float) -> float:
    return 100 * part if part > _ROUNDING else 0.0
