"""One step of the linear core, as a linear map.

Its operand holds what is carried from the step before (states, then memory), and then the delayed,
shaped and fed variables at the nodes. Its result holds every row at the nodes, then what is carried
on. A delay shorter than the step reads the step itself; the map solves for that.
"""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.stages import DenseStages, SparseStages

_DENSE_ORDER = 24
_DENSE_ENTRIES = 400_000
_ENTRIES_KEPT = 8_000_000
_FEW_SHORT_DELAYS = 24


def overlap(lengths: Reals, delays: Reals, basis: Basis) -> Reals:
    """Where in its own step each `[step, delay, node]` reads; not positive if it reads the past."""
    return basis.nodes - (delays / lengths[:, None])[:, :, None]


def reads_own_step(places: Reals) -> np.typing.NDArray[np.bool_]:
    return places > 1e-9


class Steps:
    """Makes the steps of one core, and keeps them by length."""

    def __init__(self, core: Core, basis: Basis) -> None:
        self.core, self.basis = core, basis
        self.operand_size = core.carried + (core.fed.stop - core.order) * basis.size
        self.result_size = core.rows * basis.size + core.carried
        entries = self.operand_size * self.result_size
        self.is_dense = core.order <= _DENSE_ORDER and entries <= _DENSE_ENTRIES
        self.most_kept = _ENTRIES_KEPT // max(entries, 1000) if self.is_dense else 64
        self.shortest_delay = core.delays.min(initial=math.inf)
        A = core.rates[:, : core.order]
        self._stages = (DenseStages if self.is_dense else SparseStages)(A, basis)
        self._B: Any = core.rates[:, core.order :]
        self._readings: Any = core.readings
        if not self.is_dense:
            from scipy.sparse import csr_array

            self._B, self._readings = csr_array(self._B), csr_array(self._readings)
        self._lengths: list[float] = []
        self._kept: dict[tuple[float, bool], Step] = {}

    def in_operand(self, variables: slice) -> slice:
        first = self.core.carried - self.core.order * self.basis.size
        size = self.basis.size
        return slice(first + variables.start * size, first + variables.stop * size)

    def in_result(self, rows: slice) -> slice:
        return slice(rows.start * self.basis.size, rows.stop * self.basis.size)

    def along(self, ends: Reals, lengths: Reals) -> list[Step]:
        """A negative length marks a step that starts with a sample.

        Lengths that differ only by the rounding of their ends share one step.
        """
        if len(self._kept) > self.most_kept:
            self._lengths, self._kept = [], {}
        keys = lengths.tolist()
        found, new = {}, []
        for length, end in dict(zip(keys, ends.tolist(), strict=True)).items():
            key = self._known_length(abs(length), 3 * math.ulp(end)), length < 0
            if key not in self._kept:
                self._kept[key] = Step(self, *key)
                new.append(self._kept[key])
            found[length] = self._kept[key]
        for samples in {step.samples for step in new} if self.is_dense else ():
            alike = [step for step in new if step.samples == samples]
            spans = np.array([step.length for step in alike])
            matrices = self.respond(spans, samples, np.eye(self.operand_size))
            for step, matrix in zip(alike, matrices, strict=True):
                step.keep(matrix)
        return [found[key] for key in keys]

    def _known_length(self, length: float, slack: float) -> float:
        place = bisect_left(self._lengths, length - slack)
        if place < len(self._lengths) and self._lengths[place] <= length + slack:
            return self._lengths[place]
        insort(self._lengths, length)
        return length

    def respond(self, lengths: Reals, samples: bool, operands: Reals) -> Reals:
        """`[length, result, case]` from `[operand, case]`, with all delays reading the past."""
        core, size, cases = self.core, self.basis.size, operands.shape[1]
        order, nodal = core.order, core.rows * size
        start, memory = operands[:order], operands[order : core.carried]
        given, free = np.empty((core.variables - order, size, cases)), core.fed.stop - order
        given[:free] = operands[core.carried :].reshape(free, size, cases)
        if samples:
            given[free:] = 0
            memory = core.update @ np.concatenate(
                [start, given[:, 0], memory[: core.discrete_order]]
            )
        given[free:] = memory[core.discrete_order :, None]
        results = np.empty((len(lengths), self.result_size, cases))
        rows = results[:, :nodal].reshape(len(lengths), core.rows, size, cases)
        if order:
            pushes = (self._B @ given.reshape(-1, size * cases)).reshape(order, size, cases)
            forcing = lengths[:, None, None, None] * (self.basis.integration @ pushes[:, 1:])
            forcing += start[:, None]
            rows[:, :order, 0], rows[:, :order, 1:] = start, self._stages.solve(lengths, forcing)
        rows[:, order : core.variables] = given
        flat = rows.reshape(len(lengths), core.rows, size * cases)
        if self.is_dense:
            np.matmul(self._readings, flat[:, : core.variables], out=flat[:, core.variables :])
        else:
            flat[0, core.variables :] = self._readings @ flat[0, : core.variables]
        results[:, nodal : nodal + order] = rows[:, :order, -1]
        results[:, nodal + order :] = memory
        return results


class Step:
    """If it is dense, `matrix` is the whole map, and `recurrence` what later steps read."""

    matrix: Reals
    recurrence: Reals

    def __init__(self, steps: Steps, length: float, samples: bool) -> None:
        self._steps, self.length, self.samples = steps, length, samples
        self._is_open = length > steps.shortest_delay and self._find_short_delays()

    def _find_short_delays(self) -> bool:
        steps, core, basis = self._steps, self._steps.core, self._steps.basis
        places = overlap(np.array([self.length]), core.delays, basis)[0]
        inside = reads_own_step(places)
        self._short = short = np.flatnonzero(inside[:, -1])
        self._weights = basis.weights(places[short].clip(0.0)) * inside[short, :, None]
        nodes = (short[:, None] * basis.size + np.arange(basis.size)).ravel()
        self._columns = steps.in_operand(core.delayed).start + nodes
        self._rows = steps.in_result(core.stored).start + nodes
        return len(short) > 0

    def _read_back(self, results: Reals) -> Reals:
        """What the short delays pass on from the step itself."""
        stored = results[self._rows].reshape(*self._weights.shape[:2], -1)
        return np.reshape(self._weights @ stored, (len(self._rows), -1))

    def _closing(self, responses: Reals) -> Reals:
        loop = np.eye(len(self._rows)) - self._read_back(responses)
        try:
            return np.asarray(np.linalg.inv(loop))
        except np.linalg.LinAlgError:
            return np.full_like(loop, np.nan)

    def keep(self, matrix: Reals) -> None:
        if self._is_open:
            responses = matrix[:, self._columns]
            matrix += responses @ (self._closing(responses) @ self._read_back(matrix))
        self.matrix = matrix
        self.recurrence = matrix[self._steps.in_result(self._steps.core.stored).start :]

    def apply(self, operands: Reals) -> Reals:
        """`[result, case]` from `[operand, case]`; not finite if the step is too long to solve."""
        if self._steps.is_dense:
            return self.matrix @ operands
        results = self._open(operands)
        if not self._is_open:
            return results
        closed = operands.copy()
        closed[self._columns] += self._sparse_closing(self._read_back(results))
        return self._open(closed)

    def _open(self, operands: Reals) -> Reals:
        results: Reals = self._steps.respond(np.array([self.length]), self.samples, operands)[0]
        return results

    def _units(self, columns: Any) -> Reals:
        units = np.zeros((self._steps.operand_size, len(columns)))
        units[columns, np.arange(len(columns))] = 1
        return units

    @cached_property
    def _sparse_closing(self) -> Callable[[Reals], Reals]:
        """From what the short delays would pass on if they fed nothing, to what they do pass on."""
        if len(self._short) <= _FEW_SHORT_DELAYS:
            return self._closing(self._open(self._units(self._columns))).dot
        from scipy import sparse
        from scipy.sparse.linalg import splu

        core, basis = self._steps.core, self._steps.basis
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

    @cached_property
    def from_shaped(self) -> Reals:
        """The columns of the map that take the outputs of the nonlinear elements."""
        columns = self._steps.in_operand(self._steps.core.shaped)
        if self._steps.is_dense:
            return self.matrix[:, columns]
        return self.apply(self._units(range(columns.start, columns.stop)))
