"""A system rewritten for stepping, with three kinds of element: delays, holds and nonlinear ones.

A Shift becomes a hold and a delay. A Window becomes states and a delay,

    x' = A x + b v(t) - exp(A length) b v(t - length),    w = c x,

whose modes `windows` keeps from drifting.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from tdsl.numeric.system import Delay, DelaySystem, Discrete, Nonlinear, Reals, Shift, Window


@dataclass(frozen=True)
class WindowStates:
    element: Window
    states: slice
    channel: int


def exponentials(A: Reals, times: Reals) -> Reals:
    """exp(A t) for each time."""
    scaled = times[..., None, None] * A
    if len(A) == 1:
        return np.exp(scaled)
    from scipy.linalg import expm

    return np.asarray(expm(scaled))


class Core:
    """The variables are, in order: states, `delayed`, `shaped`, `fed` and `held` ones.

    `shaped` are the outputs of the nonlinear elements. `rates` gives the states' derivatives from
    the variables. `readings` gives further rows, which follow the variables in a step's results:
    the `arguments` of the nonlinear elements, the `signals`, and what is `stored` for the delays.
    The memory is the discrete states and then the held variables; at a sample it becomes `update`
    times the variables and the discrete states.
    """

    def __init__(self, system: DelaySystem, driven: Sequence[int]) -> None:
        elements = system.elements
        self.period = system.period
        self.nonlinear = [element for element in elements if isinstance(element, Nonlinear)]
        self.order = len(system.A) + sum(len(x.A) for x in elements if isinstance(x, Window))
        self.discrete_order = sum(len(x.A) for x in elements if isinstance(x, Discrete))
        self.delayed = _after(self.order, _number(elements, Delay, Window, Shift))
        self.shaped = _after(self.delayed.stop, len(self.nonlinear))
        self.fed = _after(self.shaped.stop, len(driven))
        held = sum(x.outputs for x in elements if isinstance(x, Discrete | Shift))
        self.held = _after(self.fed.stop, held)
        self.variables = self.held.stop
        self.arguments = _after(self.variables, sum(x.arity for x in self.nonlinear))
        self.first_signal = system.element_inputs
        self.signals = _after(self.arguments.stop, len(system.C) - self.first_signal)
        self.stored = _after(self.signals.stop, self.delayed.stop - self.delayed.start)
        self.rows = self.stored.stop
        self.carried = self.order + self.discrete_order + held
        self.windows: list[WindowStates] = []
        self._connect(system, self._substituted(system, driven))

    def _substituted(self, system: DelaySystem, driven: Sequence[int]) -> Reals:
        """[A B; C D] as rows over the variables."""
        order = len(system.A)
        gains = np.concatenate([system.B, system.D])
        table = np.zeros((len(gains), self.variables))
        table[:order, :order], table[order:, :order] = system.A, system.C
        columns, targets = list(driven), list(range(self.fed.start, self.fed.stop))
        delayed, shaped, held = (count(x.start) for x in (self.delayed, self.shaped, self.held))
        column = 0
        for element in system.elements:
            if isinstance(element, Window):
                states = _after(order, len(element.A))
                table[:, states], order = np.outer(gains[:, column], element.c), states.stop
                self.windows.append(WindowStates(element, states, next(delayed) - self.order))
            else:
                if isinstance(element, Shift):
                    next(held)
                kind = {Discrete: held, Nonlinear: shaped}.get(type(element), delayed)
                columns += range(column, column + element.outputs)
                targets += [next(kind) for _ in range(element.outputs)]
            column += element.outputs
        for target, column in zip(targets, columns, strict=True):
            table[:, target] = gains[:, column]
        return table

    def _connect(self, system: DelaySystem, table: Reals) -> None:
        row, size = len(system.A), self.variables
        self.rates = np.zeros((self.order, size))
        self.rates[:row] = table[:row]
        self.update = np.zeros((self.carried - self.order, size + self.discrete_order))
        arguments, stored, delays = [], [], []
        state = held = 0
        for element in system.elements:
            reads, row = table[row : row + element.inputs], row + element.inputs
            if isinstance(element, Nonlinear):
                arguments.append(reads)
            elif isinstance(element, Discrete):
                states = _after(state, len(element.A))
                own = _after(size + state, len(element.A))
                outputs = _after(self.discrete_order + held, element.outputs)
                self.update[states, :size], self.update[states, own] = element.B @ reads, element.A
                self.update[outputs, :size] = element.D @ reads
                self.update[outputs, own] = element.C
                state, held = states.stop, held + element.outputs
            elif isinstance(element, Shift):
                self.update[self.discrete_order + held, :size] = reads
                stored.append(np.eye(1, size, self.held.start + held))
                delays.append(element.samples * (self.period or 0.0))
                held += 1
            elif isinstance(element, Delay | Window):
                stored.append(reads)
                delays.append(element.delay if isinstance(element, Delay) else element.length)
        self.delays = np.array(delays, dtype=float)
        self.readings = np.concatenate([*arguments, table[row:], *stored])
        for window in self.windows:
            A, b = window.element.A, window.element.b
            self.rates[window.states] = np.outer(b, stored[window.channel])
            self.rates[window.states, window.states] += A
            leaving = exponentials(A, self.delays[window.channel]) @ b
            self.rates[window.states, self.order + window.channel] -= leaving
        if held:
            self._solve_samples()

    def _solve_samples(self) -> None:
        """Blocks in `z` that feed each other update together, so each reads the new held values."""
        outputs = slice(self.discrete_order, None)
        direct = self.update[:, self.held].copy()
        self.update[:, self.held] = 0
        solved = np.linalg.solve(np.eye(direct.shape[1]) - direct[outputs], self.update[outputs])
        self.update += direct @ solved

    def reading(self, rows: slice) -> Reals:
        return self.readings[rows.start - self.variables : rows.stop - self.variables]


def _after(start: int, size: int) -> slice:
    return slice(start, start + size)


def _number(elements: Iterable[object], *kinds: type) -> int:
    return sum(isinstance(element, kinds) for element in elements)
