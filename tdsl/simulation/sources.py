"""The signals that drive a simulation. Each is zero before t = 0."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tdsl import limits
from tdsl.diagram.values import Drive
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.simulation.piecewise import RESOLUTION

SMOOTH = 99
"""The order of a break at which nothing breaks."""


class Source(ABC):
    @abstractmethod
    def over(self, horizon: float) -> Lines | Sine:
        """The source in a form that can be evaluated up to that time."""

    @abstractmethod
    def without_events_from(self, time: float) -> Source:
        """The source as it would go on if nothing new happened at that time or later."""

    @property
    @abstractmethod
    def last_event(self) -> float:
        """When the last scheduled change happens."""

    @property
    def time_scale(self) -> float:
        """How long it must run to show its character."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Lines(Source):
    """From each of the rising `times` it starts at that level and moves at that slope."""

    times: Reals
    levels: Reals
    slopes: Reals

    @staticmethod
    def of(*corners: tuple[float, float, float]) -> Lines:
        """From (time, level, slope), after a rest."""
        return Lines(*np.array([(-1.0, 0.0, 0.0), *corners]).T.copy())

    @staticmethod
    def through(times: Reals, levels: Reals, hold: bool) -> Lines:
        """Through points whose times may repeat, and level before the first and after the last."""
        times, levels = np.r_[min(times[0], 0.0), times], np.r_[levels[0], levels]
        gaps = np.diff(times, append=math.inf)
        kept = gaps > 0
        slopes = np.diff(levels, append=levels[-1])[kept] / gaps[kept] * (not hold)
        times, levels = times[kept], levels[kept]
        first = int(times.searchsorted(0.0, "right")) - 1
        at_zero = levels[first] - slopes[first] * times[first]
        return Lines(
            np.r_[-1.0, 0.0, times[first + 1 :]],
            np.r_[0.0, at_zero, levels[first + 1 :]],
            np.r_[0.0, slopes[first:]],
        )

    def over(self, horizon: float) -> Lines:
        return self if self.times[-1] < horizon else self.without_events_from(horizon)

    def without_events_from(self, time: float) -> Lines:
        count = int(self.times.searchsorted(time * (1 - RESOLUTION)))
        return Lines(self.times[:count], self.levels[:count], self.slopes[:count])

    @property
    def last_event(self) -> float:
        return max(0.0, float(self.times[-1]))

    @cached_property
    def is_stairs(self) -> bool:
        return not self.slopes.any()

    @property
    def breaks(self) -> Reals:
        return self.times[1:]

    def orders(self) -> list[int]:
        """For each break, the lowest derivative that jumps there."""
        lines = zip(self.times.tolist(), self.levels.tolist(), self.slopes.tolist(), strict=True)
        orders = []
        for (start, old, old_slope), (time, new, slope) in pairwise(lines):
            jumps = abs(new - old - old_slope * (time - start)) > 1e-13 * (abs(old) + abs(new))
            orders.append(0 if jumps else 1 if slope != old_slope else SMOOTH)
        return orders

    def on_steps(self, starts: Reals, offsets: Reals, derivative: int) -> Reals:
        """At `offsets[step, node]` from the starts of steps that hold no break."""
        line = self.times.searchsorted(starts + offsets[:, -1] / 2, "right")[:, None] - 1
        if derivative:
            return self.slopes[line] * (derivative == 1)
        if self.is_stairs:
            return self.levels[line]
        return self.levels[line] + self.slopes[line] * (
            starts[:, None] - self.times[line] + offsets
        )


@dataclass(frozen=True)
class Sine(Source):
    amplitude: float
    frequency: float
    start: float
    is_stairs = False

    def over(self, horizon: float) -> Sine:
        if abs(self.frequency) * (horizon - self.start) > math.pi * limits.STEPS:
            raise error(
                f"a sine of frequency {self.frequency:g} needs more than the limit of "
                f"{limits.STEPS} steps to reach the horizon",
                hint="shorten `until`, or lower the frequency",
            )
        return self

    def without_events_from(self, time: float) -> Source:
        return self if self.start < time else Lines.of()

    @property
    def last_event(self) -> float:
        return self.start

    @property
    def time_scale(self) -> float:
        return 10 * math.pi / abs(self.frequency)

    @property
    def breaks(self) -> Reals:
        return np.array([self.start])

    def orders(self) -> list[int]:
        return [1]

    def on_steps(self, starts: Reals, offsets: Reals, derivative: int) -> Reals:
        # Reducing the phase first keeps the rounding of a late time out of the nodes.
        phase = (self.frequency * (starts - self.start) + derivative * math.pi / 2) % math.tau
        running = (starts + offsets[:, -1] / 2 > self.start) * self.amplitude
        wave: Reals = np.sin(phase[:, None] + self.frequency * offsets)
        return wave * (running[:, None] * self.frequency**derivative)


@dataclass(frozen=True)
class Noise(Source):
    deviation: float
    every: float
    seed: int

    def over(self, horizon: float) -> Lines:
        if horizon / self.every > limits.STEPS:
            raise error(
                f"noise that changes every {self.every:g} needs more than the limit of "
                f"{limits.STEPS} steps to reach the horizon",
                hint="shorten `until`, or let the noise change less often",
            )
        count = math.ceil(horizon / self.every)
        levels = np.random.default_rng(self.seed).normal(0.0, self.deviation, count)
        times = np.r_[-1.0, np.arange(count) * self.every]
        return Lines(times, np.r_[0.0, levels], np.zeros(count + 1))

    def without_events_from(self, time: float) -> Source:
        return self

    @property
    def last_event(self) -> float:
        return 0.0

    @property
    def time_scale(self) -> float:
        return 20 * self.every


def sources_of(drive: Drive) -> list[Source]:
    return [source for weight, source in drive.terms if weight]


def without_events_from(drive: Drive, time: float) -> Drive:
    terms = tuple((weight, source.without_events_from(time)) for weight, source in drive.terms)
    return replace(drive, terms=terms)


def final_line(drive: Drive) -> tuple[float, float] | None:
    """(a, b) if it ends as a + b t; ramps may cancel each other."""
    if not all(isinstance(source, Lines) for source in sources_of(drive)):
        return None
    lines = [(weight, source) for weight, source in drive.terms if weight]
    slopes = [weight * line.slopes[-1] for weight, line in lines]
    slope = math.fsum(slopes)
    level = math.fsum(w * (line.levels[-1] - line.slopes[-1] * line.times[-1]) for w, line in lines)
    return level, slope if abs(slope) > 1e-15 * math.fsum(map(abs, slopes)) else 0.0


def final_level(drive: Drive) -> float | None:
    """The level at which it comes to rest, if it does."""
    line = final_line(drive)
    return line[0] if line and not line[1] else None
