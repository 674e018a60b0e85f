"""Runs consecutive steps on trial, after the accepted ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import cast

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.dense import DenseStep
from tdsl.simulation.feeds import Feed
from tdsl.simulation.history import History
from tdsl.simulation.steps import Steps
from tdsl.simulation.switching import Switch, Switchboard


class Batch:
    """`rows[step, row, node]` holds the results, up to a step that fails or has a `switch`."""

    rows: Reals

    def __init__(
        self, steps: Steps, history: History, feeds: Sequence[Feed], ends: Reals, slack: Reals
    ) -> None:
        self._steps, self._history, self._slack = steps, history, slack
        core, size = steps.core, steps.basis.size
        history.propose(ends)
        self._starts = starts = history.edges[history.count : history.count + len(ends)]
        self.lengths = ends - starts
        marked = self.lengths
        if core.period:
            sampling = abs(starts - np.rint(starts / core.period) * core.period) <= slack
            marked = np.where(sampling, -marked, marked)
        self._sorting, self._kinds = steps.along(ends, marked)
        self.taken = [self._kinds[kind] for kind in self._sorting.kinds.tolist()]
        spans = np.array([step.length for step in self._kinds]).take(self._sorting.kinds)
        self.lookups = history.lookups(spans, slack)
        self._operands = np.zeros((len(ends), steps.operand_size))
        fed = self._operands[:, steps.in_operand(core.fed)].reshape(len(ends), len(feeds), size)
        offsets = self.lengths[:, None] * steps.basis.nodes
        for place, feed in enumerate(feeds):
            for weight, source in feed.terms:
                fed[:, place] += weight * source.on_steps(starts, offsets, feed.derivative)
        self.switch: Switch | None = None
        self.blur = np.zeros(1)

    def run(self, switchboard: Switchboard | None, scales: Reals) -> None:
        if self._steps.is_dense and not switchboard:
            self._run_recurrence()
        else:
            self._run_each(switchboard, scales)

    def _filled(self) -> Iterator[Reals]:
        """Each operand, completed from the history just when it is needed."""
        history, lookups, steps = self._history, self.lookups, self._steps
        delayed = steps.in_operand(steps.core.delayed)
        if not lookups.waves:
            take, known = history.table.ravel().take, self._operands[:, : delayed.stop]
            for operand, part, place in zip(self._operands, known, lookups.places, strict=True):
                take(place, None, part, "clip")
                yield operand
            return
        take = history.table.reshape(-1, steps.basis.size).take
        parts = self._operands[:, delayed].reshape(len(self._operands), -1, steps.basis.size)
        starts, carried = self._operands[:, : delayed.start], history.carried[history.count :]
        pending = zip(self._operands, starts, carried, strict=False)
        for wave, polynomials, weights in lookups.waves:
            np.vecdot(weights, take(polynomials, 0), parts[wave])
            for operand, start, before in islice(pending, len(weights)):
                start[...] = before
                yield operand

    def _run_recurrence(self) -> None:
        """Only what later steps read is computed in turn; all else follows for the whole batch."""
        core, history, operands = self._steps.core, self._history, self._operands
        after = slice(history.count + 1, history.count + 1 + len(operands))
        taken, kinds = (cast("list[DenseStep]", steps) for steps in (self.taken, self._kinds))
        for step, operand, record in zip(
            taken, self._filled(), history.records[after], strict=True
        ):
            step.recurrence.dot(operand, record)
        self.rows = rows = np.empty((len(operands), core.rows, self._steps.basis.size))
        flat, first = rows.reshape(len(rows), -1), core.order * rows.shape[2]
        flat[:, first : core.fed.stop * rows.shape[2]] = operands[:, core.carried :]
        if core.period:
            rows[:, core.held] = history.carried[after, core.order + core.discrete_order :, None]
        order, states = self._sorting.order, np.empty((len(rows), first))
        in_order = operands.take(order, 0)
        for step, members in zip(kinds, self._sorting.members, strict=True):
            in_order[members].dot(step.states.T, states[members])
            if step.passed is not None:
                flat[order[members, None], first + step.nodes] += in_order[members] @ step.passed.T
        flat[order, :first] = states
        np.matmul(core.readings, rows[:, : core.variables], out=rows[:, core.variables :])

    def _run_each(self, switchboard: Switchboard | None, scales: Reals) -> None:
        steps, core, history = self._steps, self._steps.core, self._history
        nodal, stored = core.rows * steps.basis.size, steps.in_result(core.stored).start
        arguments = steps.in_result(core.arguments)
        records, found = history.records[history.count + 1 :], []
        if switchboard:
            switchboard.begin(scales)
        for number, (step, operand) in enumerate(zip(self.taken, self._filled(), strict=True)):
            result = step.apply(operand[:, None])[:, 0]
            if switchboard:
                slack = float(self._slack[number])
                shaped, self.switch = switchboard.solve(step, result[arguments], slack)
                result += step.from_shaped @ shaped
            records[number] = result[stored:]
            found.append(result[:nodal])
            if self.switch or not np.isfinite(result).all():
                break
        self.rows = np.array(found).reshape(len(found), core.rows, -1)
        if switchboard:
            self.blur = switchboard.blur()

    def rewrite(self, step: int, rows: Reals) -> None:
        core, history = self._steps.core, self._history
        self.rows[step] = rows
        history.stored[history.count + 1 + step] = rows[core.stored]
        history.carried[history.count + 1 + step, : core.order] = rows[: core.order, -1]

    def cut_at_switch(self) -> int:
        """End the last step at its switch. Gives the number of steps that are left."""
        last, place = len(self.rows) - 1, self.switch.place if self.switch else 1.0
        if place == 0:
            return last
        if place < 1:
            self.rewrite(last, self._steps.basis.restricted(self.rows[last], 0.0, place))
            end = self._starts[last] + place * self.lengths[last]
            self._history.edges[self._history.count + 1 + last] = end
        return last + 1
