"""A signal as polynomials on the pieces of a mesh. It may jump where two pieces meet."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdsl.numeric.system import Indices, Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.recall import recalled

RESOLUTION = 2.0**-43
"""Two times that differ by less than this part of themselves are one instant."""
SHORTEST_STEP = 32
"""A step of so many instants is not divided further."""
_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Piecewise:
    """`values[piece, component, node]`, between `edges[piece]` and `edges[piece + 1]`."""

    basis: Basis
    edges: Reals
    values: Reals

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    @cached_property
    def lengths(self) -> Reals:
        return self.edges[1:] - self.edges[:-1]

    def with_values(self, values: Reals) -> Piecewise:
        return Piecewise(self.basis, self.edges, values)

    def components(self) -> list[Piecewise]:
        return [self.with_values(self.values[:, k : k + 1]) for k in range(self.size)]

    def at(self, times: Reals, from_left: bool = False) -> Reals:
        """Right limits, or left ones, as `[time, component]`. Before the start it is at rest."""
        if len(times) > _AT_ONCE:
            parts = range(0, len(times), _AT_ONCE)
            return np.concatenate([self.at(times[k : k + _AT_ONCE], from_left) for k in parts])
        size = self.basis.size * (len(times) + len(self.edges))
        pieces, runs, powers = recalled(size, _located, self.edges, times, from_left, self.basis)
        terms = self._coefficients.take(pieces, axis=2).repeat(runs, axis=2)
        found: Reals = np.einsum("kct,kt->ct", terms, powers)
        return found.T

    @cached_property
    def _coefficients(self) -> Reals:
        return self.basis.coefficients(self.values)

    def between(self, start: float, stop: float) -> Piecewise:
        inner = self.edges[1:-1]
        first = int(inner.searchsorted(start * (1 + RESOLUTION), "right"))
        last = max(first, int(inner.searchsorted(stop * (1 - RESOLUTION), "left")))
        edges, values = self.edges[first : last + 2].copy(), self.values[first : last + 1].copy()
        for piece in {0, last - first}:
            begin, length = self.edges[first + piece], self.lengths[first + piece]
            low, high = max(0.0, (start - begin) / length), min(1.0, (stop - begin) / length)
            values[piece] = self.basis.restricted(values[piece], low, high)
        edges[0], edges[-1] = start, stop
        return Piecewise(self.basis, edges, values)

    def derivative(self) -> Piecewise:
        """Without the impulses that its jumps make."""
        return self.with_values(self.basis.slopes(self.values) / self.lengths[:, None, None])

    def jumps(self) -> Reals:
        """At the start of each piece; the first is from rest."""
        jumps = self.values[:, :, 0].copy()
        jumps[1:] -= self.values[:-1, :, -1]
        return jumps

    @cached_property
    def outline(self) -> Outline:
        """Of the first component."""
        basis, values = self.basis, self.values[:, 0]
        parts, scale = [], float(abs(values).max())
        for first in range(0, len(values), _AT_ONCE):
            rows = values[first : first + _AT_ONCE]
            places = basis.turning_places(rows, scale)
            pieces, columns = np.nonzero(np.diff(places, prepend=-1.0))
            places = places[pieces, columns]
            parts.append((first + pieces, places, basis.at(rows[pieces], places[:, None])[:, 0]))
        return Outline(self, *(np.concatenate(column) for column in zip(*parts, strict=True)))


def _located(
    edges: Reals, times: Reals, from_left: bool, basis: Basis
) -> tuple[Indices, Indices, Reals]:
    """The pieces that the times lie in, how many in a row in each, and their places' powers."""
    nudged = times * (1 - RESOLUTION if from_left else 1 + RESOLUTION)
    pieces = edges[1:-1].searchsorted(nudged, "left" if from_left else "right")
    starts = edges.take(pieces)
    places = (times - starts) / (edges[1:].take(pieces) - starts)
    powers = basis.powers(np.minimum(np.maximum(places, 0.0), 1.0))
    powers[:, times <= 0 if from_left else times < 0] = 0
    bounds = np.concatenate([[-1], pieces, [-1]])
    firsts = np.flatnonzero(bounds[1:] != bounds[:-1])
    return pieces[firsts[:-1]], firsts[1:] - firsts[:-1], powers


@dataclass(frozen=True, eq=False)
class Outline:
    """Points of a scalar signal, in order, between which it is monotone or jumps."""

    signal: Piecewise
    pieces: np.typing.NDArray[np.intp]
    places: Reals
    levels: Reals

    def crossings(self, segments: np.typing.NDArray[np.intp], level: float) -> Reals:
        """The times at which it passes `level` after each of these points, before the next."""
        signal, pieces = self.signal, self.pieces[segments]
        low, high = self.places[segments], self.places[segments + 1]
        within = pieces == self.pieces[segments + 1]
        values = signal.values[pieces[within], 0] - level
        low[within] = signal.basis.zeros_between(values, low[within], high[within])
        return signal.edges[pieces] + low * signal.lengths[pieces]

    def crossing(self, segment: int, level: float) -> float:
        return float(self.crossings(np.array([segment]), level)[0])
