"""The steps of a large core, which are solved anew for each operand."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.stages import SparseStages
from tdsl.simulation.step import Layout, Step

_FEW_SHORT_DELAYS = 24


class SparseMaps:
    def __init__(self, layout: Layout) -> None:
        from scipy.sparse import csr_array

        self.layout, core = layout, layout.core
        self._stages = SparseStages(core.rates[:, : core.order], layout.basis)
        self._B, self._readings = csr_array(core.rates[:, core.order :]), csr_array(core.readings)

    def steps(self, lengths: Sequence[float], samples: bool) -> Sequence[Step]:
        return [SparseStep(self, length, samples) for length in lengths]

    def respond(self, length: float, samples: bool, operands: Reals) -> Reals:
        """`[result, case]` from `[operand, case]`, with all delays reading the past."""
        layout, core, cases = self.layout, self.layout.core, operands.shape[1]
        order, size = core.order, layout.basis.size
        start, nodal = operands[:order], core.rows * size
        given, memory = layout.unpacked(operands, samples)
        results = np.empty((layout.result_size, cases))
        rows = results[:nodal].reshape(core.rows, size, cases)
        if order:
            pushes = (self._B @ given.reshape(-1, size * cases)).reshape(order, size, cases)
            forcing = length * (layout.basis.integration @ pushes[:, 1:]) + start[:, None]
            rows[:order, 0], rows[:order, 1:] = start, self._stages.solve(length, forcing)
        rows[order : core.variables] = given
        flat = rows.reshape(core.rows, size * cases)
        flat[core.variables :] = self._readings @ flat[: core.variables]
        results[nodal : nodal + order] = rows[:order, -1]
        results[nodal + order :] = memory
        return results


class SparseStep(Step):
    def __init__(self, maps: SparseMaps, length: float, samples: bool) -> None:
        super().__init__(maps.layout, length, samples)
        self._maps, self._stored = maps, maps.layout.in_result(maps.layout.core.stored)

    def apply(self, operands: Reals) -> Reals:
        results = self._open(operands)
        if not self._is_open:
            return results
        closed = operands.copy()
        closed[self._columns] += self._closed(self._read_back(results[self._stored]))
        return self._open(closed)

    def _responses(self, columns: slice) -> Reals:
        return self.apply(self._units(range(columns.start, columns.stop)))

    def _open(self, operands: Reals) -> Reals:
        return self._maps.respond(self.length, self.samples, operands)

    def _units(self, columns: Any) -> Reals:
        units = np.zeros((self._layout.operand_size, len(columns)))
        units[columns, np.arange(len(columns))] = 1
        return units

    @cached_property
    def _closed(self) -> Callable[[Reals], Reals]:
        """From what the short delays would pass on if they fed nothing, to what they do pass on."""
        if len(self._short) <= _FEW_SHORT_DELAYS:
            return self._closing(self._open(self._units(self._columns))[self._stored]).dot
        from scipy import sparse
        from scipy.sparse.linalg import splu

        core, basis = self._layout.core, self._layout.basis
        states, columns = slice(core.order), core.order + self._short
        stored = core.reading(core.stored)[self._short]
        later_nodes, integration = np.eye(basis.size)[1:], self.length * basis.integration

        def spread(matrix: Reals, nodes: Reals) -> Any:
            return sparse.kron(sparse.csr_array(matrix), sparse.csr_array(nodes), "csr")

        reading = sparse.block_diag(self._weights, "csr")
        loop = sparse.block_array(
            [
                [
                    spread(core.rates[:, states], integration),
                    spread(core.rates[:, columns], integration @ later_nodes),
                ],
                [
                    reading @ spread(stored[:, states], later_nodes.T),
                    reading @ spread(stored[:, columns], np.eye(basis.size)),
                ],
            ]
        )
        solve = splu((sparse.eye_array(loop.shape[0]) - loop).tocsc(), diag_pivot_thresh=1e-3).solve
        first = core.order * basis.degree
        return lambda passed: solve(np.pad(passed, ((first, 0), (0, 0))))[first:]
