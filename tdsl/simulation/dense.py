"""The steps of a small core, as matrices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.stages import DenseStages
from tdsl.simulation.step import Layout, Step


class DenseMaps:
    def __init__(self, layout: Layout) -> None:
        self.layout, core = layout, layout.core
        A, B = core.rates[:, : core.order], core.rates[:, core.order :]
        self._stages = DenseStages(A, B, layout.basis)
        self._unpacked: dict[bool, tuple[Reals, Reals]] = {}

    def unpacked(self, samples: bool) -> tuple[Reals, Reals]:
        """The maps from the operand to `[variable, node]` past the states, and to the memory."""
        if samples not in self._unpacked:
            units = np.eye(self.layout.operand_size)
            self._unpacked[samples] = self.layout.unpacked(units, samples)
        return self._unpacked[samples]

    def steps(self, lengths: Sequence[float], samples: bool) -> Sequence[Step]:
        core, size, width = self.layout.core, self.layout.basis.size, self.layout.operand_size
        order, count, nodal = core.order, len(lengths), len(core.delays) * size
        states, stored = self._stages.responses(lengths), core.reading(core.stored)
        recurrences = np.empty((count, nodal + core.carried, width))
        if core.carried > order:
            given, recurrences[:, nodal + order :] = self.unpacked(samples)
            states = states @ np.concatenate([np.eye(order, width), *given])
        recurrences[:, nodal : nodal + order] = states[:, :, -1]
        storing = recurrences[:, :nodal].reshape(count, len(stored), size * width)
        np.matmul(stored[:, :order], states.reshape(count, order, size * width), out=storing)
        if np.count_nonzero(direct := stored[:, order:]):
            storing += direct @ self.unpacked(samples)[0].reshape(-1, size * width)
        solved = states.reshape(count, order * size, width)
        return [
            DenseStep(self, length, samples, solved[k], recurrences[k])
            for k, length in enumerate(lengths)
        ]


class DenseStep(Step):
    """`recurrence` is the end of the map, which later steps read.

    `solved` gives the first variables at the nodes, which the operand does not hold as they are.
    """

    def __init__(
        self, maps: DenseMaps, length: float, samples: bool, states: Reals, recurrence: Reals
    ) -> None:
        super().__init__(maps.layout, length, samples)
        self._maps, self.solved, self.recurrence = maps, states, recurrence
        if self._is_open:
            responses = recurrence[:, self._columns]
            passed = self._closing(responses) @ self._read_back(recurrence)
            self.recurrence = recurrence + responses @ passed
            delayed = maps.unpacked(samples)[0][: len(maps.layout.core.delays)]
            self.solved = np.concatenate([states, *delayed])
            self.solved += self.solved[:, self._columns] @ passed

    def apply(self, operands: Reals) -> Reals:
        return self._matrix @ operands

    def _responses(self, columns: slice) -> Reals:
        return self._matrix[:, columns]

    @cached_property
    def _matrix(self) -> Reals:
        layout, core, size = self._layout, self._layout.core, self._layout.basis.size
        matrix = np.empty((layout.result_size, layout.operand_size))
        rows = matrix[: core.rows * size].reshape(core.rows, size, layout.operand_size)
        rows[core.order : core.variables] = self._maps.unpacked(self.samples)[0]
        matrix[: len(self.solved)] = self.solved
        flat = rows.reshape(core.rows, size * layout.operand_size)
        np.matmul(core.readings, flat[: core.variables], out=flat[core.variables :])
        matrix[core.stored.start * size :] = self.recurrence
        return matrix
