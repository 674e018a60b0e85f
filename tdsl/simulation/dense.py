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
        core, size = self.layout.core, self.layout.basis.size
        order, count, nodal = core.order, len(lengths), len(core.delays) * size
        states, stored = self._stages.responses(lengths), core.reading(core.stored)
        causes = states.shape[3]
        recurrences = np.empty((count, nodal + order, causes))
        recurrences[:, nodal:] = states[:, :, -1]
        storing = recurrences[:, :nodal].reshape(count, len(stored), size * causes)
        np.matmul(stored[:, :order], states.reshape(count, order, size * causes), out=storing)
        if np.count_nonzero(direct := stored[:, order:]):
            given = recurrences[:, :nodal, order:].reshape(count, len(stored), size, -1, size)
            np.einsum("lsnvn->nlsv", given)[...] += direct
        solved = states.reshape(count, order * size, causes)
        if core.carried > order:
            given, memory = self.unpacked(samples)
            to_causes = np.concatenate([np.eye(order, self.layout.operand_size), *given])
            solved, memory = solved @ to_causes, memory[None].repeat(count, axis=0)
            recurrences = np.concatenate([recurrences @ to_causes, memory], axis=1)
        return [
            DenseStep(self, length, samples, solved[k], recurrences[k])
            for k, length in enumerate(lengths)
        ]


class DenseStep(Step):
    """Three parts of the map: `recurrence` is its end, which later steps read; `states` gives
    those at the nodes; `passed` gives what short delays add at their `nodes`."""

    passed: Reals | None = None

    def __init__(
        self, maps: DenseMaps, length: float, samples: bool, states: Reals, recurrence: Reals
    ) -> None:
        super().__init__(maps.layout, length, samples)
        self._maps, self.states, self.recurrence = maps, states, recurrence
        if self._is_open:
            responses = recurrence[:, self._columns]
            self.passed = self._closing(responses) @ self._read_back(recurrence)
            self.recurrence = recurrence + responses @ self.passed
            self.states = states + states[:, self._columns] @ self.passed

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
        matrix[: len(self.states)] = self.states
        if self.passed is not None:
            matrix[len(self.states) + self.nodes] += self.passed
        flat = rows.reshape(core.rows, size * layout.operand_size)
        np.matmul(core.readings, flat[: core.variables], out=flat[core.variables :])
        matrix[core.stored.start * size :] = self.recurrence
        return matrix
