"""One step of the linear core, as a linear map.

Its operand holds what is carried from the step before (states, then memory), and then the delayed,
shaped and fed variables at the nodes. Its result holds every row at the nodes, then what is carried
on. A delay shorter than the step reads the step itself; the map solves for that.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core

_OVERLAP_BY_ROUNDING = 1e-9


def overlap(lengths: Reals, delays: Reals, basis: Basis) -> Reals:
    """Where in its own step each `[step, delay, node]` reads; not positive if it reads the past."""
    return basis.nodes - (delays / lengths[:, None])[:, :, None]


def reads_own_step(places: Reals) -> np.typing.NDArray[np.bool_]:
    return places > _OVERLAP_BY_ROUNDING


class Layout:
    """Where the variables of a core lie in an operand, and its rows in a result."""

    def __init__(self, core: Core, basis: Basis) -> None:
        self.core, self.basis = core, basis
        self.operand_size = core.carried + (core.fed.stop - core.order) * basis.size
        self.result_size = core.rows * basis.size + core.carried
        self.shortest_delay = min(core.delays.tolist(), default=math.inf)

    def in_operand(self, variables: slice) -> slice:
        first = self.core.carried - self.core.order * self.basis.size
        size = self.basis.size
        return slice(first + variables.start * size, first + variables.stop * size)

    def in_result(self, rows: slice) -> slice:
        return slice(rows.start * self.basis.size, rows.stop * self.basis.size)

    def unpacked(self, operands: Reals, samples: bool) -> tuple[Reals, Reals]:
        """From `[operand, case]`: `[variable, node, case]` past the states, and the new memory."""
        core, size, cases = self.core, self.basis.size, operands.shape[1]
        start, memory = operands[: core.order], operands[core.order : core.carried]
        given = np.empty((core.variables - core.order, size, cases))
        free = core.fed.stop - core.order
        given[:free] = operands[core.carried :].reshape(free, size, cases)
        if samples:
            given[free:] = 0
            memory = core.update @ np.concatenate(
                [start, given[:, 0], memory[: core.discrete_order]]
            )
        given[free:] = memory[core.discrete_order :, None]
        return given, memory


class Step(ABC):
    def __init__(self, layout: Layout, length: float, samples: bool) -> None:
        self._layout, self.length, self.samples = layout, length, samples
        is_long = 1 - layout.shortest_delay / length > _OVERLAP_BY_ROUNDING
        self._is_open = is_long and self._find_short_delays()

    @abstractmethod
    def apply(self, operands: Reals) -> Reals:
        """`[result, case]` from `[operand, case]`; not finite if the step is too long to solve."""

    @abstractmethod
    def _responses(self, columns: slice) -> Reals:
        """These columns of the map."""

    @cached_property
    def from_shaped(self) -> Reals:
        """The columns of the map that take the outputs of the nonlinear elements."""
        return self._responses(self._layout.in_operand(self._layout.core.shaped))

    def _find_short_delays(self) -> bool:
        layout, core, basis = self._layout, self._layout.core, self._layout.basis
        places = overlap(np.array([self.length]), core.delays, basis)[0]
        inside = reads_own_step(places)
        self._short = short = np.flatnonzero(inside[:, -1])
        self._weights = basis.weights(places[short].clip(0.0)) * inside[short, :, None]
        self.nodes = (short[:, None] * basis.size + np.arange(basis.size)).ravel()
        self._columns = layout.in_operand(core.delayed).start + self.nodes
        return len(short) > 0

    def _read_back(self, stored: Reals) -> Reals:
        """What the short delays pass on from the step itself, given a result's stored rows."""
        read = stored[self.nodes].reshape(*self._weights.shape[:2], -1)
        return np.reshape(self._weights @ read, (len(self.nodes), -1))

    def _closing(self, stored: Reals) -> Reals:
        """`stored` is the response to the operands of the short delays."""
        loop = np.eye(len(self.nodes)) - self._read_back(stored)
        try:
            return np.asarray(np.linalg.inv(loop))
        except np.linalg.LinAlgError:
            return np.full_like(loop, np.nan)
