"""What the delays read: the polynomials of all earlier steps.

Piece k ends at `edges[k]`. Piece 0 is the rest before t = 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.steps import overlap, reads_own_step

Indices: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Lookups:
    """The piece that each `[step, delay, node]` reads, and its weights there.

    Where each step is the image of one whole piece, there is no node axis and no `weights`.
    """

    pieces: Indices
    weights: Reals | None = None


class History:
    """A record holds one piece: the stored rows at the nodes, then what is carried on."""

    def __init__(self, core: Core, basis: Basis) -> None:
        self._delays, self._basis = core.delays, basis
        self._nodal = len(core.delays) * basis.size
        self._used = self._nodal + core.carried
        self.width = -(-max(self._used, 1) // basis.size) * basis.size
        self.count = 0
        """The last piece that has been accepted."""
        self.edges = np.zeros(1)
        self.table = np.zeros((1, self.width))

    @property
    def time(self) -> float:
        return float(self.edges[self.count])

    @property
    def records(self) -> Reals:
        return self.table[:, : self._used]

    @property
    def carried(self) -> Reals:
        return self.table[:, self._nodal : self._used]

    @property
    def stored(self) -> Reals:
        """`[piece, delay, node]`."""
        return self.table[:, : self._nodal].reshape(len(self.table), -1, self._basis.size)

    def propose(self, ends: Reals) -> None:
        """Make room for steps after the accepted ones."""
        first, stop = self.count + 1, self.count + 1 + len(ends)
        if stop > len(self.edges):
            room = max(stop, 2 * len(self.edges))
            edges, table = np.zeros(room), np.zeros((room, self.width))
            edges[:first], table[:first] = self.edges[:first], self.table[:first]
            self.edges, self.table = edges, table
        self.edges[first:stop] = ends

    def lookups(self, lengths: Reals, slack: Reals) -> Lookups:
        """For the proposed steps. Times within a step's `slack` of each other are one instant."""
        first, basis = self.count, self._basis
        edges = self.edges[: first + len(lengths) + 1]
        images, slack = edges[first:, None] - self._delays, slack[:, None]
        starts, ends = images[:-1], images[1:]
        pieces = edges.searchsorted(starts + slack, "right")
        own = np.arange(first + 1, len(edges))[:, None]
        if (pieces < own).all():
            misfit = np.maximum(abs(edges[pieces - 1] - starts), abs(edges[pieces] - ends))
            if (np.where(pieces, misfit, ends) <= slack).all():
                return Lookups(pieces)
        offsets = (lengths[:, None] * basis.nodes)[:, None]
        times = starts[:, :, None] + offsets
        times[:, :, 0] += slack
        times[:, :, -1] -= slack
        pieces = np.minimum(edges.searchsorted(times, "right"), own[:, :, None] - 1)
        begins = edges[pieces - 1]
        spans = np.where(pieces, edges[pieces] - begins, 1.0)
        # In this order the rounding of a late time is the same at all nodes.
        weights = basis.weights(((starts[:, :, None] - begins + offsets) / spans).clip(0.0, 1.0))
        if lengths.max() > self._delays.min():
            weights[reads_own_step(overlap(lengths, self._delays, basis))] = 0
        return Lookups(pieces, weights)

    def operand_places(self, pieces: Indices) -> Indices:
        """Where in the flat table whole pieces lie, after what is carried into each step."""
        count, size = len(pieces), self._basis.size
        places = np.empty((count, self._used), np.intp)
        before = np.arange(self.count, self.count + count)[:, None] * self.width
        carried = self._used - self._nodal
        places[:, :carried] = before + np.arange(self._nodal, self._used)
        places[:, carried:] = (pieces * self.width).repeat(size, axis=1) + np.arange(self._nodal)
        return places

    def block_places(self, pieces: Indices) -> Indices:
        """The same for nodes, in the table cut into rows of one polynomial each."""
        channels = np.arange(len(self._delays))[:, None]
        return pieces * (self.width // self._basis.size) + channels

    def missed(self, lookups: Lookups, delayed: Reals) -> Reals | None:
        """How far each `[step, delay]` is from the pieces that fell between its nodes, if any did.

        Without this check a narrow pulse could pass through a delay unseen.
        """
        if lookups.weights is None:
            return None
        pieces = lookups.pieces[: len(delayed)]
        skipped = pieces[:, :, 1:] - pieces[:, :, :-1] - 1
        steps, channels, nodes = np.nonzero(skipped > 0)
        if not len(steps):
            return None
        counts = skipped[steps, channels, nodes]
        first = pieces[steps, channels, nodes] + 1 + counts - counts.cumsum()
        between = first.repeat(counts) + np.arange(counts.sum())
        steps, channels = steps.repeat(counts), channels.repeat(counts)
        node, edges = self._basis.size // 2, self.edges
        starts = edges[self.count + steps]
        offsets = edges[between - 1] - (starts - self._delays[channels])
        offsets += self._basis.nodes[node] * (edges[between] - edges[between - 1])
        weights = self._basis.weights(offsets / (edges[self.count + steps + 1] - starts))
        seen = np.vecdot(weights, delayed[steps, channels])
        worst = np.zeros(pieces.shape[:2])
        np.maximum.at(worst, (steps, channels), abs(seen - self.stored[between, channels, node]))
        return worst
