"""What the delays read: the polynomials of all earlier steps.

Piece k ends at `edges[k]`. Piece 0 is the rest before t = 0.
"""

from __future__ import annotations

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.lookups import Lookups
from tdsl.simulation.recall import recalled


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
        """For the proposed steps."""
        edges, basis = self.edges[: self.count + len(lengths) + 1], self._basis
        size = len(edges) * (self._nodal * basis.size + self.width)
        return recalled(
            size, Lookups, edges, lengths, slack, self._delays, basis, self._used, self.width
        )

    def missed(self, lookups: Lookups, delayed: Reals) -> Reals | None:
        """How far each `[step, delay]` is from the pieces that fell between its nodes, if any did.

        Without this check a narrow pulse could pass through a delay unseen.
        """
        if not (probes := lookups.probes(len(delayed))):
            return None
        seen = np.vecdot(probes.weights, delayed[probes.steps, probes.channels])
        worst = np.zeros(delayed.shape[:2])
        np.maximum.at(worst.ravel(), probes.readers, abs(seen - self.table.take(probes.places)))
        return worst
