"""Linear equations between states, elements and wires, and their solution for the wires."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from tdsl.language.diagnostics import Source, Span
from tdsl.numeric.rational import ROUNDING
from tdsl.numeric.system import Element, Origin, Reals

Mix: TypeAlias = dict[int, float]
"""A linear combination: the weight of each variable."""

NO_ORIGIN = Origin(
    "the transfer function", Span(Source("<transfer function>", "", is_library=True), 0, 0), 0
)
"""Of a block that stands in no diagram."""

Maker: TypeAlias = Callable[[Origin], Element]


class Part(NamedTuple):
    """An element that has no origin yet, what it reads, and the variables that it gives."""

    make: Maker
    reads: Sequence[Mix]
    gives: Sequence[int]


class SingularLoop(Exception):
    """These wires define one another, and have no unique solution."""

    def __init__(self, wires: Sequence[int]) -> None:
        super().__init__(wires)
        self.wires = wires


class Network:
    """Variables are numbered, the inputs first. `rates` holds each state's derivative, or in `z`
    its next value; `wires` holds the variables that only name a combination."""

    def __init__(self, inputs: int) -> None:
        self.inputs = self.size = inputs
        self.rates: dict[int, Mix] = {}
        self.wires: dict[int, Mix] = {}
        self.parts: list[Part] = []
        self.outputs: list[Mix] = []
        self.may_repeat_poles = False
        """Whether it may hold unstable poles more often than its transfer matrix does."""

    def variable(self) -> int:
        self.size += 1
        return self.size - 1

    def variables(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def through(self, make: Maker, *reads: Mix) -> Mix:
        """The output of a new element."""
        given = self.variable()
        self.parts.append(Part(make, reads, (given,)))
        return {given: 1.0}

    def include(self, other: Network, inputs: Sequence[int]) -> list[Mix]:
        """Add a copy of a network that has no wires, fed by these variables; give its outputs."""
        names = [*inputs, *self.variables(other.size - other.inputs)]

        def renamed(mix: Mix) -> Mix:
            return {names[variable]: weight for variable, weight in mix.items()}

        for state, rate in other.rates.items():
            self.rates[names[state]] = renamed(rate)
        for make, reads, gives in other.parts:
            self.parts.append(Part(make, [*map(renamed, reads)], [names[x] for x in gives]))
        return [*map(renamed, other.outputs)]

    def add_states(self, A: Reals, B: Reals, inputs: Sequence[Mix]) -> list[Mix]:
        states = self.variables(len(A))
        mixes: list[Mix] = [{state: 1.0} for state in states]
        for state, row in zip(states, np.hstack([A, B]), strict=True):
            self.rates[state] = weighted(row.tolist(), [*mixes, *inputs])
        return mixes

    def remove_wires(self) -> None:
        if not self.wires:
            return
        known = solved(self.wires)
        self.wires = {}
        self.rates = {state: substituted(rate, known) for state, rate in self.rates.items()}
        self.outputs = [substituted(output, known) for output in self.outputs]
        self.parts = [
            Part(make, [substituted(read, known) for read in reads], gives)
            for make, reads, gives in self.parts
        ]

    def matrix(self) -> Reals:
        """[[A, B], [C, D]]: from states, elements and inputs to rates, elements and outputs."""
        given = [variable for part in self.parts for variable in part.gives]
        columns = {v: k for k, v in enumerate([*self.rates, *given, *range(self.inputs)])}
        reads = [read for part in self.parts for read in part.reads]
        rows = [*self.rates.values(), *reads, *self.outputs]
        table = np.zeros((len(rows), len(columns)))
        for number, row in enumerate(rows):
            for variable, weight in row.items():
                table[number, columns[variable]] = weight
        return table


def weighted(weights: Iterable[float], mixes: Iterable[Mix]) -> Mix:
    """The weighted sum. What cancels to rounding error is left out, so that no false path stays."""
    result: Mix = {}
    for factor, mix in zip(weights, mixes, strict=True):
        if factor:
            _accumulate(result, mix, factor)
    return result


def added(*mixes: Mix) -> Mix:
    return weighted([1.0] * len(mixes), mixes)


def _accumulate(result: Mix, mix: Mix, factor: float) -> None:
    for variable, weight in mix.items():
        weight *= factor
        if variable not in result:
            result[variable] = weight
        elif abs(both := result[variable] + weight) > 1e-15 * abs(weight):
            result[variable] = both
        else:
            del result[variable]


def substituted(mix: Mix, known: Mapping[int, Mix]) -> Mix:
    result: Mix = {}
    for variable, weight in mix.items():
        if variable in known or variable in result:
            _accumulate(result, known.get(variable, {variable: 1.0}), weight)
        else:
            result[variable] = weight
    return result


def solved(wires: Mapping[int, Mix]) -> dict[int, Mix]:
    """Each wire in terms of the other variables. Raises SingularLoop."""
    known: dict[int, Mix] = {}
    for group in strong_components(wires):
        if len(group) == 1 and group[0] not in wires[group[0]]:
            known[group[0]] = substituted(wires[group[0]], known)
        else:
            known.update(_solved_loop({wire: substituted(wires[wire], known) for wire in group}))
    return known


def _solved_loop(rows: dict[int, Mix]) -> dict[int, Mix]:
    """Eliminate the wires that have a safe pivot, and solve for the rest together."""
    members = list(rows)
    eliminated: list[tuple[int, Mix]] = []
    for wire in members:
        if wire not in rows[wire]:
            eliminated.append((wire, rows.pop(wire)))
            definition = dict(eliminated[-1:])
            for other, row in rows.items():
                if wire in row:
                    rows[other] = substituted(row, definition)
    known: dict[int, Mix] = {}
    if rows:
        loop = np.array([[row.get(wire, 0.0) for wire in rows] for row in rows.values()])
        try:
            inverse = np.linalg.inv(np.eye(len(rows)) - loop)
            # Bauer's condition number, which the units of the signals do not change.
            condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(loop))).max()
        except np.linalg.LinAlgError:
            raise SingularLoop(members) from None
        if condition * ROUNDING > 1:
            raise SingularLoop(members)
        outside = [{v: x for v, x in row.items() if v not in rows} for row in rows.values()]
        known = {wire: weighted(inverse[k].tolist(), outside) for k, wire in enumerate(rows)}
    for wire, row in reversed(eliminated):
        known[wire] = substituted(row, known)
    return known


def strong_components(edges: Mapping[int, Iterable[int]]) -> Iterator[list[int]]:
    """Each after those that it points to (Tarjan 1972). Targets that are no key are ignored."""
    done = len(edges)
    low: dict[int, int] = {}
    stack: list[int] = []
    for start in edges:
        if start in low:
            continue
        low[start] = 0
        stack.append(start)
        path = [(start, 0, iter(edges[start]))]
        while path:
            node, place, targets = path[-1]
            for target in targets:
                if target not in edges:
                    continue
                if target not in low:
                    low[target] = len(stack)
                    path.append((target, len(stack), iter(edges[target])))
                    stack.append(target)
                    break
                if low[target] < low[node]:
                    low[node] = low[target]
            else:
                path.pop()
                if low[node] == place:
                    group = stack[place:]
                    del stack[place:]
                    for member in group:
                        low[member] = done
                    yield group
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])
