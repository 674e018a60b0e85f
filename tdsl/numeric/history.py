"""The continuous part of a sampled-data system, at any time, in terms of past samples.

Times are in periods, with the present sample at 0. In a form that is returned, the power of a
variable is the number of samples by which it lies in the past.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import Form, alone, combined, raised
from tdsl.numeric.network import strong_components
from tdsl.numeric.system import Delay, Reals, Window
from tdsl.numeric.windows import leaving

_Copy: TypeAlias = tuple[int, Fraction]
"""A state or a held signal, some time ago."""

_SAME_INSTANT = 1e-12
_MOST_COPIES = 1_500


def in_periods(time: float) -> Fraction:
    """Exact, and whole where only rounding error keeps it from being so."""
    simple = Fraction(time).limit_denominator(10_000)
    return simple if abs(simple - time) <= _SAME_INSTANT * max(1, abs(time)) else Fraction(time)


class History:
    """The states of a Window are found from its input alone, so they add no mode."""

    def __init__(self, equations: Equations, period: float) -> None:
        self.period = period
        self.rates = dict(equations.rates)
        self.passes: dict[int, tuple[Form, Fraction]] = {}
        self.windows: dict[int, tuple[int, Fraction]] = {}
        self.fillings: set[int] = set()
        for link in equations.links:
            if isinstance(link.element, Delay):
                self.passes[link.gives[0]] = link.reads[0], self._periods(link.element.delay)
            elif isinstance(link.element, Window):
                self._add_window(equations, link.element, link.reads[0], link.gives[0])
        self.levels = self._levels(equations)
        self._flow = cache(self._flow_of)
        self._contents = cache(self._contents_of)

    def _periods(self, delay: float) -> Fraction:
        if delay > limits.STATES * self.period:
            raise too_long(delay / self.period)
        return in_periods(delay / self.period) or Fraction(delay / self.period)

    def _add_window(self, equations: Equations, window: Window, read: Form, output: int) -> None:
        """Its contents obey an equation with a delay; without that, they fill from empty."""
        size, length = len(window.A), self._periods(window.length)
        contents, filling = (
            [equations.variable(window.origin) for _ in window.A] for _ in range(2)
        )
        old = equations.variable(window.origin)
        self.passes[old] = read, length
        weights = window.c.ravel().tolist()
        self.passes[output] = combined(zip(weights, map(alone, contents), strict=True)), Fraction(0)
        for states, out in ((contents, leaving(window)), (filling, np.zeros(size))):
            table = np.column_stack([window.A, window.b.ravel(), -out]).tolist()
            for state, row in zip(states, table, strict=True):
                parts = [*map(alone, states), read, alone(old)]
                self.rates[state] = combined(zip(row, parts, strict=True))
        self.windows.update({x: (y, length) for x, y in zip(contents, filling, strict=True)})
        self.fillings.update(filling)

    def _levels(self, equations: Equations) -> dict[int, int]:
        """How many delays lie upstream of each state since the last hold."""
        reads = self.rates | {variable: read for variable, (read, _) in self.passes.items()}
        edges = {variable: [v for v, _ in read] for variable, read in reads.items()}
        levels: dict[int, int] = {}
        for group in strong_components(edges):
            delays = [variable for variable in group if variable in self.passes]
            if delays and (len(group) > 1 or group[0] in edges[group[0]]):
                raise CannotTell(
                    f"the delay in `{equations.origins[delays[0]].name}` lies inside a continuous "
                    "loop, so no finite model in `z` is exact"
                )
            level = max((levels.get(v, 0) for member in group for v in edges[member]), default=0)
            levels.update(dict.fromkeys(group, level + len(delays)))
        return levels

    def value(self, form: Form, time: Fraction = Fraction(0), order: int = 0) -> Form:
        """The right limit of a derivative of the form, at a time not after the present."""
        copies = self._copies(form, -time)
        if order:
            return combined(
                (weight, self.value(self.rates[variable], -age, order - 1))
                for (variable, age), weight in copies.items()
                if variable in self.rates
            )
        return combined((weight, self._past(*copy)) for copy, weight in copies.items())

    def next_value(self, state: int) -> Form:
        return self._flow(self.levels[state], Fraction(1))[state]

    def _past(self, variable: int, age: Fraction) -> Form:
        samples = math.ceil(age)
        if variable in self.windows:
            return self._contents(variable, age)
        if variable not in self.rates or samples == age:
            return alone(variable, samples)
        return raised(self._flow(self.levels[variable], samples - age)[variable], samples)

    def _copies(self, form: Form, age: Fraction) -> dict[_Copy, float]:
        """The form as it was at that age, followed back through the delays."""
        found: dict[_Copy, float] = {}
        pending = {(variable, age): weight for (variable, _), weight in form.items()}
        while pending:
            if len(pending) + len(found) > _MOST_COPIES:
                raise _too_many()
            copy = max(pending, key=lambda copy: self.levels.get(copy[0], -1))
            weight = pending.pop(copy)
            if copy[0] not in self.passes:
                found[copy] = weight
                continue
            read, delay = self.passes[copy[0]]
            older = _older(copy[1], delay)
            for (variable, _), factor in read.items():
                pending[variable, older] = pending.get((variable, older), 0.0) + weight * factor
        return found

    def _flow_of(self, level: int, duration: Fraction) -> dict[int, Form]:
        """The states of one level, this long after the present sample."""
        inner = {*self.windows, *self.fillings}
        states = [x for x in self.rates if self.levels[x] == level and x not in inner]
        return dict(zip(states, self._integrate(states, Fraction(0), duration), strict=True))

    def _contents_of(self, state: int, age: Fraction) -> Form:
        filling, length = self.windows[state]
        return self._integrate([filling], _older(age, length), length)[0]

    def _integrate(self, states: list[int], age: Fraction, duration: Fraction) -> list[Form]:
        """These states, `duration` after the time of that age."""
        copies, held, table = self._equation(states, age)
        cuts = {Fraction(0), duration}
        for _, its in held:
            cuts.update(its % 1 + k for k in range(math.ceil(duration - its % 1)))
        transition = cache(lambda length: _exponential(table * (float(length) * self.period)))
        weights = np.eye(len(states), len(copies))
        parts: list[list[tuple[float, Form]]] = [[] for _ in states]
        for stop, start in pairwise(sorted(cuts, reverse=True)):
            moved = weights @ transition(stop - start)[: len(copies)]
            weights = moved[:, : len(copies)]
            samples = [alone(variable, math.ceil(its - start)) for variable, its in held]
            for part, row in zip(parts, moved[:, len(copies) :].tolist(), strict=True):
                part += zip(row, samples, strict=True)
        starts = [{} if copy[0] in self.fillings else self._past(*copy) for copy in copies]
        return [
            combined([*part, *zip(row, starts, strict=True)])
            for part, row in zip(parts, weights.tolist(), strict=True)
        ]

    def _equation(self, states: list[int], age: Fraction) -> tuple[list[_Copy], list[_Copy], Reals]:
        """One equation without delays for the states, and for copies of all that lie upstream."""
        copies = [(state, age) for state in states]
        seen = set(copies)
        held: list[_Copy] = []
        rows = []
        for state, its in copies:
            rows.append(self._copies(self.rates[state], its))
            for copy in rows[-1]:
                if copy not in seen:
                    seen.add(copy)
                    (copies if copy[0] in self.rates else held).append(copy)
            if len(seen) > _MOST_COPIES + len(states):
                raise _too_many()
        columns = {copy: k for k, copy in enumerate([*copies, *held])}
        table = np.zeros((len(columns), len(columns)))
        for number, row in enumerate(rows):
            table[number, [columns[copy] for copy in row]] = list(row.values())
        return copies, held, table


def _older(age: Fraction, by: Fraction) -> Fraction:
    total = age + by
    whole = round(total)
    return Fraction(whole) if abs(total - whole) < _SAME_INSTANT * whole else total


def _exponential(matrix: Reals) -> Reals:
    """Balanced first, and exactly zero wherever no path leads."""
    from scipy.linalg import expm, matrix_balance

    balanced, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
    reach = (matrix != 0) + np.eye(len(matrix))
    for _ in range(len(matrix).bit_length()):
        reach = np.sign(reach @ reach)
    with np.errstate(all="ignore"):
        result = expm(balanced) * reach * scales[:, None] / scales
    if not np.isfinite(result).all():
        raise CannotTell("a mode grows by more than 1e308 in one sample period")
    return np.asarray(result)


def too_long(samples: float) -> CannotTell:
    return CannotTell(
        f"the model in `z` needs {samples:.0f} states for its delays, "
        f"past the limit of {limits.STATES} on states"
    )


def _too_many() -> CannotTell:
    return CannotTell(f"the delays combine into more than {_MOST_COPIES} different paths")
