"""The passes of the restriction from one start, and the grid that grows with them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from tdsl.analysis.peaks import largest_gain, peak
from tdsl.analysis.responses import Response
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import Band, peaks
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.problem import Problem
from tdsl.tuning.restriction_goals import Demands
from tdsl.tuning.restriction_measures import (
    IntegralGain,
    PeakGain,
    Sensitivity,
    Weighted,
    at_point,
    on_axis,
)
from tdsl.tuning.restriction_steps import INSIDE, Limit, Program
from tdsl.tuning.starts import is_stable

_ENTERING = 50
MARGIN = 2e-5
"""How far inside each bound the grid is held, to leave room for the peaks between its points."""
_WORTHWHILE = 2e-4
_PER_DECADE = 30
_AROUND_A_PEAK = 1 + np.array([-0.03, -0.015, -0.007, -0.003, 0, 0.003, 0.007, 0.015, 0.03])
_GUARD = 1e3
"""A bound on the sensitivity that is always there: it keeps the loop off the edge of stability."""
_RUNAWAY = 1e9
_CRAWLING = 0.03
_MOMENTUM = 0.9
_REFINEMENTS = 10


class Descent:
    """The passes from one stable start. The loop is stable at each point that it moves to."""

    def __init__(self, demands: Demands, integral: IntegralGain, x: Reals) -> None:
        self._demands, self.x, self.passes, self.is_inside = demands, x, 0, False
        w = self._grid()
        guard = Limit(Sensitivity(demands.loops, demands.cut, is_complementary=False), _GUARD, w)
        self._bounded: list[tuple[Limit, float | None]] = []
        for bound in demands.bounds:
            measure, level = bound.measure, bound.level
            if isinstance(measure, Weighted):
                measure.anchor(x, _probing_steps(guard, x), guard.w[:: len(guard.w) // 12 + 1])
            if isinstance(measure, IntegralGain):
                level = level and 1 / level
            points = np.ones(1) if isinstance(measure, IntegralGain) else w
            self._bounded.append((Limit(measure, level and level * (1 - MARGIN), points), level))
        limits = [limit for limit, _ in self._bounded]
        if not any(isinstance(limit.measure, Sensitivity) for limit in limits):
            guard.level = max(_GUARD, 2 * guard.gains(x).max())
            limits.append(guard)
        rows = np.reshape(demands.rows, (-1, 1 + len(x)))
        self.program = Program(limits, demands.problem.box, rows, demands.cost)

    def _fine_grid(self) -> Reals:
        return Band(0.0, np.inf).grid(
            self._demands.loops.diagram(self._demands.cut.diagram, self.x)
        )

    def _grid(self) -> Reals:
        """Even in the logarithm, and closer where the fine grid is: at resonances and ripples."""
        fine = self._fine_grid()
        count = int(_PER_DECADE * np.log10(fine[-1] / fine[0]))
        return np.union1d(np.geomspace(fine[0], fine[-1], count), fine[:: len(fine) // 100 + 1])

    def run(self, most: int, show: Callable[[int, str], None]) -> bool:
        """Whether it came to rest. The last passes only bring the exact peaks inside the bounds."""
        if not np.isfinite(self.program.excess(self.x) + self.program.aim(self.x)):
            return True
        is_at_rest = not self._demands.problem.objective
        for refinements in range(_REFINEMENTS):
            if not self._enter(show):
                break
            is_at_rest = is_at_rest or self._improve(most, show)
            aim = self.program.aim(self.x)
            if not self._refine(tighten=refinements >= 2):
                self.is_inside = True
                break
            is_near = self.program.excess(self.x) < 1.01 and self.program.aim(self.x) == aim
            is_at_rest &= is_near or not self._demands.problem.objective
        return is_at_rest

    def _enter(self, show: Callable[[int, str], None]) -> bool:
        """Move inside the bounds, if they can be reached."""
        for _ in range(_ENTERING):
            if (excess := self.program.excess(self.x)) <= INSIDE:
                return True
            show(self.passes, "meeting the bounds")
            self._advance(excess)
            if self.program.excess(self.x) - 1 > 0.99 * (excess - 1):
                break
        return False

    def _improve(self, most: int, show: Callable[[int, str], None]) -> bool:
        program, first, ahead = self.program, self.x, None
        while self.passes < most:
            show(self.passes, f"pass {self.passes + 1}")
            last, before = self.x, program.aim(self.x)
            if ahead is None or not self._leap(ahead, before - _WORTHWHILE * abs(before)):
                self._advance(1.0)
            if abs(self.x).max() > _RUNAWAY * (abs(first).max() or 1.0):
                raise _unbounded(self._demands.problem)
            gain = before - program.aim(self.x)
            if gain <= _WORTHWHILE * abs(before):
                return True
            is_crawling = gain < _CRAWLING * abs(before)
            ahead = program.box.clip(self.x + _MOMENTUM * (self.x - last)) if is_crawling else None
        return False

    def _advance(self, excess: float) -> None:
        """Take a step, or as much of it as keeps the loop stable."""
        self.passes += 1
        target = self.program.step(self.x, excess)
        for _ in range(6):
            is_better = excess > INSIDE or self.program.aim(target) <= self.program.aim(self.x)
            if is_better and self._moved_to(target, excess):
                return
            target = (self.x + target) / 2

    def _leap(self, ahead: Reals, aim: float) -> bool:
        """A restriction holds around any point, and one further on saves passes on a plateau."""
        if not np.isfinite(self.program.excess(ahead) + self.program.aim(ahead)):
            return False
        target = self.program.step(ahead, 1.0)
        has_moved = self.program.aim(target) < aim and self._moved_to(target, 1.0)
        self.passes += has_moved
        return has_moved

    def _moved_to(self, x: Reals, excess: float) -> bool:
        is_sound = self.program.excess(x) <= excess * INSIDE and is_stable(self._demands.problem, x)
        self.x = x if is_sound else self.x
        return is_sound

    def _refine(self, tighten: bool) -> bool:
        """Add the frequencies of the peaks that pass their bounds; say if there were any."""
        watched = [pair for pair in self._bounded if isinstance(pair[0].measure, PeakGain)]
        for is_exact in (False, True):
            if [pair for pair in watched if self._widened(*pair, is_exact, tighten)]:
                return True
        return False

    def _widened(self, limit: Limit, level: float | None, is_exact: bool, tighten: bool) -> bool:
        """The peaks next to the grid's are cheap to find; the exact search misses none."""
        assert isinstance(limit.measure, PeakGain)
        response, gains = limit.measure.response(self.x), limit.gains(self.x)
        level = level or gains.max() * (1 + 1e-3)
        if is_exact and (top := peak(response)).value <= level:
            return False
        high = np.convolve(gains > 0.9 * level, np.ones(3), "same") > 0
        grid = self._fine_grid() if is_exact else limit.w[high]
        if not len(grid):
            return False
        where, heights = peaks(partial(_gains, response), grid, most=6, zooms=2)
        if not is_exact and heights[0] <= level:
            return False
        where = where[heights > 0.99 * level]
        if is_exact:
            where = np.append(where, [grid[0], grid[-1], top.frequency])
        limit.add(np.outer(where[(where > 0) & np.isfinite(where)], _AROUND_A_PEAK).ravel())
        if is_exact and tighten and limit.level and np.isfinite(top.value):
            # A peak that is only approached, at either end of the axis, has no frequency.
            limit.level *= min(1.0, limit.gains(self.x).max() / top.value) * (1 - MARGIN)
        return True


def _gains(response: Response, w: Reals) -> Reals:
    return largest_gain(on_axis(response, w))


def _probing_steps(guard: Limit, x: Reals) -> Reals:
    """For each unknown, a change that the loop feels, but that leaves it far from singular."""
    relative = guard.below[:, 1:] @ np.linalg.inv(at_point(guard.below, x))[:, None]
    slopes = abs(relative).max(axis=(0, 2, 3))
    return np.asarray(0.2 / np.where(slopes > 0, slopes, 1.0))


def _unbounded(problem: Problem) -> TuningFailed:
    hint = "bound the control effort, as in `hinf(tf(r -> u)) <= 10`, or the gains themselves"
    return failed("the goals put no limit on the gains", problem.span, hint)
