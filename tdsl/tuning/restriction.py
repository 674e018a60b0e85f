"""`by restriction`: the best gains under bounds on peaks, by a sequence of convex problems.

It reads only the frequency response, so delays and fractional powers are exact. The problems see
a grid, which grows by the frequencies of the exact peaks until those meet their bounds.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tdsl.analysis.peaks import largest_gain, peak
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import Band, peaks
from tdsl.tuning.certification import certified, outcome
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.progress import progress
from tdsl.tuning.restriction_goals import Demands
from tdsl.tuning.restriction_measures import IntegralGain, Sensitivity, Weighted, at_point
from tdsl.tuning.restriction_starts import starts
from tdsl.tuning.restriction_steps import SLIP, Limit, Program
from tdsl.tuning.starts import is_stable

ARGUMENTS = ("cut", "passes")

_PASSES = 100
_MARGIN = 2e-5
"""How far inside each bound the grid is held, to leave room for the peaks between its points."""
_WORTHWHILE = 2e-4
_PER_DECADE = 30
_AROUND_A_PEAK = 1 + np.array([-0.03, -0.015, -0.007, -0.003, 0, 0.003, 0.007, 0.015, 0.03])
_GUARD = 1e3
"""A bound on the sensitivity that is always there: it keeps the loop off the edge of stability."""
_RUNAWAY = 1e9


def design(problem: Problem) -> Design:
    demands = Demands(problem)
    integral = IntegralGain(demands.loops, demands.cut, problem.span)
    _check(demands, integral)
    passes = problem.whole("passes", _PASSES, least=1)
    misses: list[_Descent] = []
    with progress("restriction", None) as show:
        for x, origin in starts(demands, integral):
            descent = _Descent(demands, integral, x)
            is_at_rest = descent.run(passes, show)
            if descent.is_inside:
                note = f"a local optimum, after {descent.passes} passes from {origin}"
                warning = f"`restriction` was still gaining after {passes} passes"
                warnings = [] if is_at_rest else [f"{warning}; `passes=` allows more"]
                return certified(problem, descent.x, [note] if problem.objective else [], warnings)
            misses.append(descent)
    if not misses:
        hint = "give the parameters start values at which it is, or check that the controller fits"
        raise failed("`restriction` found no gains that make the loop stable", problem.span, hint)
    nearest = min(misses, key=lambda miss: miss.program.excess(miss.x)).x
    if not problem.certify:
        return certified(problem, nearest)
    raise _out_of_reach(problem, nearest)


def _check(demands: Demands, integral: IntegralGain) -> None:
    problem, cut = demands.problem, demands.cut
    measures = [bound.measure for bound in demands.bounds]
    if all(isinstance(measure, IntegralGain) for measure in measures):
        hint = f"as in `{{ maximize integral_gain({cut.name}); ms({cut.name}) <= 1.4 }}`"
        raise error("`restriction` needs a bound on `ms`, `mt` or `hinf`", problem.span, hint)
    for bound in demands.bounds:
        measure = bound.measure
        is_mt = isinstance(measure, Sensitivity) and measure.is_complementary
        if is_mt and (bound.level or np.inf) < 1 + 5 * _MARGIN and integral.order < 0:
            message = "with integral action `mt` is at least 1, and `restriction` needs some room"
            raise error(message, bound.goal.span, "use a bound above 1, such as 1.02")
        if isinstance(measure, IntegralGain) and not measure.can_be_regular():
            raise error(
                f"`{measure.span.text}` is 0 whatever the gains: at low frequency the loop at "
                f"`{measure.cut.name}` does not act in all its {measure.cut.size} directions alike",
                measure.span,
                "with more outputs than inputs, cut at the plant's input; if only some channels "
                "integrate, use `minimize hinf(tf(d -> y)/s)` for a load `d`",
            )


def _out_of_reach(problem: Problem, x: Reals) -> TuningFailed:
    outcomes = [outcome(goal, problem.at(x)) for goal in problem.goals]
    missed = [f"`{o.text}` is not met: {o.achieved}" for o in outcomes if o.met is False]
    return failed(
        "`restriction` found no gains that meet the bounds",
        problem.span,
        "loosen a bound, or add a term to the controller; the method is local, so other start "
        "values may do better",
        [f"the nearest point is {problem.unknowns.text(x)}", *missed],
    )


class _Descent:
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
            self._bounded.append((Limit(measure, level and level * (1 - _MARGIN), points), level))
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
        problem, program = self._demands.problem, self.program
        excess, first = program.excess(self.x), self.x
        if not np.isfinite(excess + program.aim(self.x)):
            return True
        is_at_rest, refinements = False, 0
        while refinements < 10:
            before, was_inside = program.aim(self.x), excess <= 1 + 2 * SLIP
            if was_inside and not problem.objective:
                has_moved = False
            else:
                has_moved = self._advance()
                self.passes += 1
            previous, excess, after = excess, program.excess(self.x), program.aim(self.x)
            show(self.passes, "meeting the bounds" if excess > 1 + 2 * SLIP else "improving")
            if abs(self.x).max() > _RUNAWAY * (abs(first).max() or 1.0):
                raise _unbounded(problem)
            if excess > 1 + 2 * SLIP:
                if excess - 1 > 0.99 * (previous - 1) or self.passes > most + 30:
                    return True
                continue
            is_at_rest |= not has_moved or (
                was_inside and before - after < _WORTHWHILE * abs(before)
            )
            if is_at_rest or self.passes >= most:
                if not self._refine(tighten=refinements >= 2):
                    self.is_inside = True
                    return is_at_rest
                excess, refinements = program.excess(self.x), refinements + 1
                is_at_rest &= excess < 1.01
        return True

    def _advance(self) -> bool:
        """Take a step, or as much of it as keeps the loop stable."""
        target = self.program.step(self.x)
        worst = max(1.0, self.program.excess(self.x)) * (1 + 2 * SLIP)
        for _ in range(6):
            if self.program.excess(target) <= worst and is_stable(self._demands.problem, target):
                self.x = target
                return True
            target = (self.x + target) / 2
        return False

    def _refine(self, tighten: bool) -> bool:
        """Add the frequencies of the exact peaks that pass their bounds; say if there were any."""
        fine, is_broken = self._fine_grid(), False
        for limit, level in self._bounded:
            if isinstance(limit.measure, IntegralGain):
                continue
            response, seen = limit.measure.response(self.x), limit.gains(self.x).max()
            top = peak(response)
            if top.value <= (level or seen * (1 + 1e-3)):
                continue
            is_broken = True
            where, heights = peaks(lambda w, r=response: largest_gain(r.at(1j * w)), fine, zooms=2)
            where = np.append(where[heights > 0.98 * seen], top.frequency)
            where = where[(where > 0) & np.isfinite(where)]
            limit.add(np.append(np.outer(where, _AROUND_A_PEAK), fine[[0, -1]]))
            if tighten and limit.level and np.isfinite(top.value):
                # A peak that is only approached, at either end of the axis, has no frequency.
                limit.level *= min(1.0, limit.gains(self.x).max() / top.value) * (1 - _MARGIN)
        return is_broken


def _probing_steps(guard: Limit, x: Reals) -> Reals:
    """For each unknown, a change that the loop feels, but that leaves it far from singular."""
    relative = guard.below[:, 1:] @ np.linalg.inv(at_point(guard.below, x))[:, None]
    slopes = abs(relative).max(axis=(0, 2, 3))
    return np.asarray(0.2 / np.where(slopes > 0, slopes, 1.0))


def _unbounded(problem: Problem) -> TuningFailed:
    hint = "bound the control effort, as in `hinf(tf(r -> u)) <= 10`, or the gains themselves"
    return failed("the goals put no limit on the gains", problem.span, hint)
