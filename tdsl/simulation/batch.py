"""Runs consecutive steps on trial, after the accepted ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.feeds import Feed
from tdsl.simulation.history import History
from tdsl.simulation.steps import Step, Steps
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
        self.taken = steps.along(ends, marked)
        spans = np.array([step.length for step in self.taken])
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
        if lookups.weights is None:
            take, places = history.table.ravel().take, history.operand_places(lookups.pieces)
            known = self._operands[:, : delayed.stop]
            for operand, part, place in zip(self._operands, known, places, strict=True):
                take(place, None, part, "clip")
                yield operand
            return
        take = history.table.reshape(-1, steps.basis.size).take
        places, carried = history.block_places(lookups.pieces), history.carried[history.count :]
        parts = self._operands[:, delayed].reshape(places.shape)
        for operand, part, place, weights, before in zip(
            self._operands, parts, places, lookups.weights, carried, strict=False
        ):
            operand[: delayed.start] = before
            np.vecdot(weights, take(place, 0), part)
            yield operand

    def _run_recurrence(self) -> None:
        """Only what later steps read is computed in turn; all else follows for the whole batch."""
        steps, core = self._steps, self._steps.core
        records = self._history.records[self._history.count + 1 :]
        for step, operand, record in zip(self.taken, self._filled(), records, strict=False):
            step.recurrence.dot(operand, record)
        nodal = core.rows * steps.basis.size
        alike: dict[Step, list[int]] = {step: [] for step in set(self.taken)}
        if len(alike) == 1:
            rows = self._operands @ self.taken[0].matrix[:nodal].T
        else:
            rows = np.empty((len(self.taken), nodal))
            for number, step in enumerate(self.taken):
                alike[step].append(number)
            for step, numbers in alike.items():
                if len(numbers) == 1:
                    step.matrix[:nodal].dot(self._operands[numbers[0]], rows[numbers[0]])
                else:
                    rows[numbers] = self._operands.take(numbers, 0) @ step.matrix[:nodal].T
        self.rows = rows.reshape(len(rows), core.rows, -1)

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
