"""The times at which a step must end because some derivative of a signal jumps there.

A break has an order: the lowest derivative that jumps. Each delay repeats it, and each integration
on the way raises the order (Bellen and Zennaro, 2003). High orders are left to the error control.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.core import Core
from tdsl.simulation.feeds import Feed
from tdsl.simulation.piecewise import RESOLUTION

_HIGHEST_ORDER = 6
_ORDER_ALWAYS_FOLLOWED = 2
_IMAGES_OF_ONE_BREAK = 500
_IMAGES_OF_ALL_BREAKS = 20_000
_SMALL_LATTICE = 320
_FADED, _FADING_BY_ORDER = 1e-12, 0.02
_TICK_BITS = 62

_Break = tuple[int, int, int, float]
"""Its time in ticks, the variable, the order, and a rough size, to see when it fades."""


class Breakpoints:
    """Images of breaks are added up in whole ticks, so that rounding does not pile up."""

    def __init__(self, core: Core, feeds: Sequence[Feed], end: float) -> None:
        self._core, self._end = core, end
        self._tick = 2.0 ** (math.frexp(end)[1] - _TICK_BITS)
        self._pending: list[_Break] = []
        self._largest = [0.0] * core.delayed.stop + [1.0] * (core.variables - core.delayed.stop)
        self._ahead = np.zeros(0)
        breaks = [source.breaks for feed in feeds for _, source in feed.terms]
        self._scheduled = np.concatenate([np.zeros(1), *breaks])
        self._scheduled.sort()
        self.lattice = core.period
        """All its multiples are breakpoints."""
        self._next_sample = math.inf
        if not len(core.delays):
            return
        if unit := self._common_unit():
            self.lattice, self._scheduled = unit, np.zeros(0)
            return
        for variable, feed in enumerate(feeds, start=core.fed.start):
            for _, source in feed.terms:
                for time, order in zip(source.breaks.tolist(), source.orders(), strict=True):
                    self.add(time, variable, order - feed.derivative)
        for variable in range(core.shaped.start, core.shaped.stop):
            self.add(0.0, variable, 0)
        if core.period:
            self._next_sample = 0

    def _common_unit(self) -> float | None:
        """A step that meets every break and all its images, if it is not wastefully short."""
        period = self._core.period
        shortest = min(self._end / _SMALL_LATTICE, period / 2.5 if period else math.inf)
        times = [*self._core.delays.tolist(), period or 0.0, *self._scheduled.tolist()]
        least = min(time for time in times if time)
        for parts in range(1, int(min(least / shortest, _SMALL_LATTICE)) + 1):
            unit = least / parts
            for time in times:
                if abs(math.remainder(time, unit)) > RESOLUTION / 8 * time:
                    break
            else:
                return unit
        return None

    def add(self, time: float, variable: int, order: int) -> None:
        if len(self._core.delays) and order <= _HIGHEST_ORDER and time < self._end:
            heapq.heappush(self._pending, (round(time / self._tick), variable, order, 1.0))

    def after(self, time: float, limit: float, most: int, slack: float) -> tuple[Reals, float]:
        """At most so many breakpoints after `time`, and the time up to which they are all."""
        time += slack
        first = self._scheduled.searchsorted(time, "right")
        found = [self._scheduled[first : first + most]]
        if self.lattice:
            last = min(time / self.lattice + most, limit / self.lattice)
            found.append(np.arange(math.floor(time / self.lattice) + 1, last + 1) * self.lattice)
        for times in found:
            if len(times) >= most:
                limit = min(limit, float(times[most - 1]))
        self._ahead = self._ahead[self._ahead > time]
        if self._pending or self._next_sample < math.inf:
            images, limit = self._follow(time, limit, most)
            self._ahead = np.concatenate([self._ahead, images])
        times = np.concatenate([[time], self._ahead, *found])
        times = times[(times >= time) & (times <= limit)]
        times.sort()
        times = times[1:][times[1:] - times[:-1] > RESOLUTION * times[1:]]
        return times[:most], float(times[most - 1]) if len(times) > most else limit

    def _follow(self, time: float, limit: float, most: int) -> tuple[list[float], float]:
        """New breakpoints, and the time up to which all are now known."""
        pending, tick, core = self._pending, self._tick, self._core
        while core.period and self._next_sample * core.period <= limit:
            for variable in range(core.held.start, core.held.stop):
                if self._onward[variable]:
                    self.add(self._next_sample * core.period, variable, 0)
            self._next_sample += 1
        onward, highest, last = self._onward, self._highest_order, int(self._end / tick)
        largest, outside = self._largest, core.delayed.stop
        found: list[float] = []
        most -= int((self._ahead <= limit).sum())
        pop, push, reach = heapq.heappop, heapq.heappush, limit / tick
        while pending and (now := pending[0][0]) <= reach:
            if len(found) > most and found and found[-1] > time:
                return found, found[-1]
            found.append(now * tick)
            near = int(RESOLUTION * now)
            merged: dict[int, tuple[int, float]] = {}
            while pending and pending[0][0] - now <= near:
                _, variable, order, size = pop(pending)
                if (known := merged.get(variable)) is None or order < known[0]:
                    merged[variable] = order, size
                elif order == known[0]:
                    merged[variable] = order, size + known[1]
            for variable, (order, size) in merged.items():
                for delay, target, rise, gain in onward[variable]:
                    if order + rise <= highest and near < delay < last - now:
                        if rise or variable >= outside:
                            part = size / largest[variable] * _FADING_BY_ORDER**rise
                            left = part * (largest[target] or 1.0)
                        else:
                            left = size * gain
                        if left > _FADED * largest[target]:
                            largest[target] = max(largest[target], left)
                            push(pending, (now + delay, target, order + rise, left))
        return found, limit

    @cached_property
    def _onward(self) -> list[list[tuple[int, int, int, float]]]:
        """For each variable, the delays that it reaches: ticks, variable, rise in order, gain."""
        core, order = self._core, self._core.order
        rates, stored = abs(core.rates), abs(core.reading(core.stored))
        if core.nonlinear:
            through = self._through_nonlinear()
            rates, stored = (rows + rows[:, core.shaped] @ through for rows in (rates, stored))
        rises = np.where(stored[:, order:], 0, _HIGHEST_ORDER + 1)
        reached, A = np.sign(rates[:, order:]), np.sign(rates[:, :order])
        for rise in range(1, min(_HIGHEST_ORDER, order) + 1):
            rises[(stored[:, :order] @ reached > 0) & (rises > rise)] = rise
            reached = A @ reached
        ticks = [round(delay / self._tick) for delay in core.delays.clip(0, self._end).tolist()]
        onward: list[list[tuple[int, int, int, float]]] = [[] for _ in range(core.variables)]
        for channel, column in np.argwhere(rises <= _HIGHEST_ORDER).tolist():
            rise, gain = int(rises[channel, column]), float(stored[channel, order + column])
            onward[order + column].append((ticks[channel], order + channel, rise, gain))
        return onward

    def _through_nonlinear(self) -> Reals:
        """The direct gain from each variable to each nonlinear element, taking those as 1."""
        core = self._core
        firsts = np.cumsum([0, *(element.arity for element in core.nonlinear[:-1])])
        through = direct = np.add.reduceat(abs(core.reading(core.arguments)), firsts)
        for _ in core.nonlinear:
            through = np.where(through, through, direct[:, core.shaped] @ through)
        return through

    @cached_property
    def _highest_order(self) -> int:
        """With many different delays, or many breaks, the images of high order are too many."""
        core = self._core
        breaks = 1 + len(self._scheduled) + (self._end / core.period if core.period else 0)
        allowed = min(_IMAGES_OF_ONE_BREAK, _IMAGES_OF_ALL_BREAKS / breaks)
        distinct = len(set(core.delays.tolist()))
        spread = max(len({delay for delay, *_ in paths}) for paths in self._onward[core.delayed])
        for order in range(_HIGHEST_ORDER, _ORDER_ALWAYS_FOLLOWED, -1):
            if min(math.comb(distinct + order, order), spread**order + order) <= allowed:
                return order
        return _ORDER_ALWAYS_FOLLOWED
