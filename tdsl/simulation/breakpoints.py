"""The times at which a step must end because some derivative of a signal jumps there."""

from __future__ import annotations

import heapq
import math
from copy import copy

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation import mesh
from tdsl.simulation.causes import HIGHEST_ORDER, Causes
from tdsl.simulation.piecewise import RESOLUTION

_FADED, _FADING_BY_ORDER = 1e-12, 0.02

_Break = tuple[int, int, int, float]
"""Its time in ticks, the variable, the order, and a rough size, to see when it fades."""


class Breakpoints:
    """Images of breaks are added up in whole ticks, so that rounding does not pile up."""

    def __init__(self, causes: Causes) -> None:
        self._causes, inside = causes, causes.delayed.stop
        self._pending: list[_Break] = []
        self._largest = [0.0] * inside + [1.0] * (causes.variables - inside)
        self._ahead = np.zeros(0)
        self._next_sample = 0 if causes.has_images and causes.period else math.inf
        for cause in causes.first_breaks():
            self.add(*cause)

    def copy(self) -> Breakpoints:
        other = copy(self)
        other._pending, other._largest = list(self._pending), list(self._largest)
        return other

    def add(self, time: float, variable: int, order: int) -> None:
        causes = self._causes
        if len(causes.delays) and order <= HIGHEST_ORDER and time < causes.end:
            heapq.heappush(self._pending, (round(time / causes.tick), variable, order, 1.0))

    def plan(
        self, time: float, limit: float, most: int, slack: float, longest: float
    ) -> tuple[Reals, Reals]:
        """The ends of steps towards `limit` over at most so many breakpoints, and those points."""
        return mesh.planned(time, *self._after(time, limit, most, slack), longest)

    def _after(self, time: float, limit: float, most: int, slack: float) -> tuple[Reals, float]:
        """At most so many breakpoints after `time`, and the time up to which they are all."""
        time += slack
        scheduled, lattice = self._causes.scheduled, self._causes.lattice
        first = scheduled.searchsorted(time, "right")
        found = [scheduled[first : first + most]]
        if lattice:
            last = min(time / lattice + most, limit / lattice)
            found.append(np.arange(math.floor(time / lattice) + 1, last + 1) * lattice)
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
        pending, tick, causes = self._pending, self._causes.tick, self._causes
        while causes.period and self._next_sample * causes.period <= limit:
            for variable in causes.held:
                if causes.onward[variable]:
                    self.add(self._next_sample * causes.period, variable, 0)
            self._next_sample += 1
        onward, highest, last = causes.onward, causes.highest_order, int(causes.end / tick)
        largest, outside = self._largest, causes.delayed.stop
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
