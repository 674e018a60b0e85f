"""Where in the history the delays of a batch of steps read."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdsl.numeric.system import Indices, Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.step import overlap, reads_own_step


class Wave(NamedTuple):
    """Steps that do not read each other.

    For each `[step, delay, node]`: the polynomial that it reads, counted through the history's
    table, and its weights there.
    """

    steps: slice
    polynomials: Indices
    weights: Reals


class Probes(NamedTuple):
    """One point in each piece that falls between two nodes of a step's delayed variable.

    `weights` interpolate that variable there, and `places` find the stored value in the flat table.
    """

    steps: Indices
    channels: Indices
    readers: Indices
    weights: Reals
    places: Indices


class Lookups:
    """For the last steps of `edges`, in a table whose rows use `used` of their `width`.

    Where each step is the image of one whole piece there are no `waves`, and `places` tell where
    in the flat table the first part of each operand lies. Times within a step's `slack` of each
    other are one instant.
    """

    places: Indices

    def __init__(
        self,
        edges: Reals,
        lengths: Reals,
        slack: Reals,
        delays: Reals,
        basis: Basis,
        used: int,
        width: int,
    ) -> None:
        self._edges, self._delays, self._basis, self._width = edges, delays, basis, width
        self._first = first = len(edges) - len(lengths) - 1
        self._probes: dict[int, Probes | None] = {}
        self.waves: list[Wave] = []
        images, slack = edges[first:, None] - delays, slack[:, None]
        starts, ends = images[:-1], images[1:]
        pieces = edges.searchsorted(starts + slack, "right")
        own = np.arange(first + 1, len(edges))[:, None]
        if (pieces < own).all():
            misfit = np.maximum(abs(edges[pieces - 1] - starts), abs(edges[pieces] - ends))
            if (np.where(pieces, misfit, ends) <= slack).all():
                self.places = self._whole_pieces(pieces, own - 1, used)
                return
        offsets = (lengths[:, None] * basis.nodes)[:, None]
        times = starts[:, :, None] + offsets
        times[:, :, 0] += slack
        times[:, :, -1] -= slack
        self._pieces = pieces = np.minimum(edges.searchsorted(times, "right"), own[:, :, None] - 1)
        begins = edges[pieces - 1]
        spans = np.where(pieces, edges[pieces] - begins, 1.0)
        # In this order the rounding of a late time is the same at all nodes.
        weights = basis.weights(((starts[:, :, None] - begins + offsets) / spans).clip(0.0, 1.0))
        if lengths.max() > delays.min():
            weights[reads_own_step(overlap(lengths, delays, basis))] = 0
        self.waves = self._in_waves(weights)

    def _whole_pieces(self, pieces: Indices, before: Indices, used: int) -> Indices:
        size, width = self._basis.size, self._width
        nodal = len(self._delays) * size
        places = np.empty((len(pieces), used), np.intp)
        places[:, : used - nodal] = before * width + np.arange(nodal, used)
        places[:, used - nodal :] = (pieces * width).repeat(size, axis=1) + np.arange(nodal)
        return places

    def _in_waves(self, weights: Reals) -> list[Wave]:
        channels = np.arange(len(self._delays))[:, None]
        polynomials = self._pieces * (self._width // self._basis.size) + channels
        starts = [0]
        for step, newest in enumerate(self._pieces.max(axis=(1, 2)).tolist()):
            if newest > self._first + starts[-1]:
                starts.append(step)
        ranges = [slice(*ends) for ends in pairwise([*starts, len(weights)])]
        return [Wave(steps, polynomials[steps], weights[steps]) for steps in ranges]

    def probes(self, count: int) -> Probes | None:
        """For so many of the steps."""
        if count not in self._probes:
            self._probes[count] = self._skipped(self._pieces[:count]) if self.waves else None
        return self._probes[count]

    def _skipped(self, pieces: Indices) -> Probes | None:
        skipped = pieces[:, :, 1:] - pieces[:, :, :-1] - 1
        steps, channels, nodes = np.nonzero(skipped > 0)
        if not len(steps):
            return None
        counts = skipped[steps, channels, nodes]
        first = pieces[steps, channels, nodes] + 1 + counts - counts.cumsum()
        between = first.repeat(counts) + np.arange(counts.sum())
        steps, channels = steps.repeat(counts), channels.repeat(counts)
        basis, edges = self._basis, self._edges
        node, starts = basis.size // 2, edges[self._first + steps]
        offsets = edges[between - 1] - (starts - self._delays[channels])
        offsets += basis.nodes[node] * (edges[between] - edges[between - 1])
        weights = basis.weights(offsets / (edges[self._first + steps + 1] - starts))
        places = between * self._width + channels * basis.size + node
        return Probes(steps, channels, steps * len(self._delays) + channels, weights, places)
