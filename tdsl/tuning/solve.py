"""`by solve`: parameters from as many equations, on any measures."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, error
from tdsl.numeric.system import Reals
from tdsl.tuning.certification import certified
from tdsl.tuning.chart import Chart
from tdsl.tuning.descent import restored
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.starts import calm_middle, descended_to_stability, is_hasty, usable_points
from tdsl.tuning.trials import OutOfTrials, Trial, Trials

ARGUMENTS = ("evaluations", "seconds")

_REACHES = ((2, 1), (4, 1), (8, 1), (16, 2), (12, 0.25), (32, 4))
"""Each scan goes so many doublings from the start, in steps of so many."""
_EDGE_HALVINGS = 36
_STARTS = 8


def design(problem: Problem) -> Design:
    if problem.objective:
        hint = "`by search` minimises and maximises"
        raise error("`solve` takes equations, not an objective", problem.objective.span, hint)
    if not any(_has_equation(goal.body) for goal in problem.goals):
        hint = "write one, as in `{ ms(y) == 2 }`; `by search` takes inequalities alone"
        raise error("`solve` needs an equation", problem.span, hint)
    moving = np.flatnonzero(problem.box.lower < problem.box.upper)
    trials = Trials(problem, problem.whole("evaluations", 600 * max(1, len(moving)), least=1))
    line = _Line(trials, int(moving[0]), calm_middle(problem)) if len(moving) == 1 else None
    sound = None
    with suppress(OutOfTrials):
        if line:
            line.solve()
            may_have_missed_a_window = trials.best is None and problem.certify
            stable = descended_to_stability(problem, 0) if may_have_missed_a_window else None
            if stable is not None:
                (line := _Line(trials, line.place, stable)).solve()
        else:
            sound = _solve_several(trials, len(moving))
    hint = "ask for a value that can be reached, widen the range, or give a start value"
    if trials.best is None or not trials.best.is_feasible:
        raise trials.failure("`solve` found no solution", hint)
    if line and (limit := line.limit_tended_to):
        name = problem.unknowns.symbols[line.place].name
        message = f"`solve` found no solution: the value is only approached, as `{name}` {limit}"
        raise trials.failure(message, hint)
    return certified(problem, (sound or trials.best).x)


def _has_equation(node: syntax.Node) -> bool:
    if isinstance(node, syntax.Comparison):
        return "==" in node.operators
    return isinstance(node, syntax.Near) or any(map(_has_equation, node.children()))


def _solve_several(trials: Trials, count: int) -> Trial | None:
    """The first solution; but for a loop with no start values, the first with gains of one sign."""
    problem = trials.problem
    takes_any = not problem.evaluation.program.all(syntax.Equation)
    takes_any |= not np.isnan(problem.unknowns.start).any()

    def starts() -> Iterator[Trial]:
        if first := trials.at(calm_middle(problem)):
            yield first
        if count:
            points = usable_points(trials, 0, 10 * count, 60 + 30 * count)
            yield from sorted(points, key=_has_both_signs)[:_STARTS]

    for start in starts():
        if 0 < len(start.errors) < count and not len(start.excesses):
            message = (
                f"`solve` needs {count} equations for its unknowns, but has {len(start.errors)}"
            )
            raise error(message, problem.span, "add one, or use `by search` with an objective")
        for _ in range(3 if count else 0):
            chart = Chart(trials, start)
            restored(chart, chart.start, enough=1e-13)
            before, start = start, chart.best
            if start.is_feasible or start.violation > 0.9 * before.violation:
                break
        if start.is_feasible and (takes_any or not _has_both_signs(start)):
            return start
    return None


def _has_both_signs(trial: Trial) -> bool:
    return bool(trial.x.min() < 0 < trial.x.max())


class _Line:
    """One unknown: scan outward from the start for a change of sign, then Brent's method."""

    def __init__(self, trials: Trials, place: int, origin: Reals) -> None:
        self.trials, self.place, self.origin = trials, place, origin
        self.start = float(self.origin[place])
        self.low, self.high = (
            float(x[place]) for x in (trials.problem.box.lower, trials.problem.box.upper)
        )
        self.seen: dict[float, float] = {}
        self._examined: set[tuple[float, ...]] = set()

    def _point(self, value: float) -> Reals:
        return np.where(np.arange(len(self.origin)) == self.place, value, self.origin)

    def _is_worth_trying(self, value: float) -> bool:
        """A hasty loop is, only next to the best value so far, and while the error shrinks."""
        if not self.seen or not is_hasty(self.trials.problem, self._point(value)):
            return True
        best = self.trials.best.x[self.place] if self.trials.best else self.start
        if self.is_solved or any(min(best, value) < x < max(best, value) for x in self.seen):
            return False
        before = self._neighbour(best)
        return before is None or not abs(self.seen[best]) > 0.99 * abs(self.seen[before])

    def _is_hopeless(self, value: float) -> bool:
        """Whether it lies between two values that miss to one side, by far more than the best."""
        below = max((x for x in self.seen if x < value), default=None)
        above = min((x for x in self.seen if x > value), default=None)
        if below is None or above is None or self.trials.best is None:
            return False
        left, right = self.seen[below], self.seen[above]
        least = max(1.0, 2 * self.trials.best.violation)
        return left * right > 0 and min(abs(left), abs(right)) > least

    def _neighbour(self, value: float) -> float | None:
        """The nearest other usable value."""
        usable = (x for x, miss in self.seen.items() if x != value and not np.isnan(miss))
        return min(usable, key=lambda x: abs(x - value), default=None)

    def miss(self, value: float) -> float:
        """The signed error, or nan outside."""
        trial = self.trials.at(self._point(value))
        found = (
            np.nan if trial is None else trial.errors[0] if len(trial.errors) else trial.violation
        )
        self.seen[value] = float(found)
        return float(found)

    @property
    def is_solved(self) -> bool:
        return bool(self.trials.best and self.trials.best.is_feasible)

    @property
    def limit_tended_to(self) -> str | None:
        """Where the unknown is heading, if the error only fades that way and has no root."""
        if (best := self.trials.best) is None or best.violation <= 1e-13:
            return None
        value = float(best.x[self.place])
        if value in (self.start, self.low, self.high) or (before := self._neighbour(value)) is None:
            return None
        usable = [seen for seen, miss in self.seen.items() if not np.isnan(miss)]
        if value not in (min(usable), max(usable)) or abs(before - value) < 0.1 * abs(value):
            return None
        return "tends to 0" if abs(value) < abs(before) else "grows without end"

    def solve(self) -> None:
        for reach, step in _REACHES:
            for value in self._scan(reach, step):
                if self._is_hopeless(value) or not self._is_worth_trying(value):
                    continue
                self.miss(value)
                if self._try_brackets():
                    return
            if self._try_edges() or self._try_dips():
                return

    def _scan(self, reach: int, step: float) -> Iterator[float]:
        """Nearest first; the other sign, and the ends of the range, after the first few."""
        size = self.start or min(1.0, (self.high - self.low) / 4)
        rings = np.arange(0, reach + step / 2, step)
        values = [size * 2.0 ** (side * ring) for ring in rings for side in (1, -1)]
        if reach > 4 or not self.start:
            values += [-value for value in values]
        if reach > 4 and np.isfinite(self.high - self.low):
            values += list(np.linspace(self.low, self.high, int(8 / step) + 3)[1:-1])
        ends = [end for end in (self.low, self.high, 0.0) if end == 0 or abs(end) > 1e-50]
        values = [self.start, *values, *(e for e in ends if min(values) <= e <= max(values))]
        return (float(v) for v in values if self.low <= v <= self.high and v not in self.seen)

    def _runs(self, length: int) -> list[tuple[float, ...]]:
        """Neighbouring points that are not yet examined, nearest to the start first."""
        points = sorted(self.seen)
        runs = zip(*(itertools.islice(points, k, None) for k in range(length)), strict=False)
        fresh = [run for run in runs if run not in self._examined]
        return sorted(fresh, key=lambda run: min(abs(value - self.start) for value in run))

    def _try_brackets(self) -> bool:
        from scipy.optimize import brentq

        def inside(value: float) -> float:
            if np.isnan(found := self.miss(value)):
                raise CannotTell("the bracket holds a gap")
            return found

        for a, b in self._runs(2):
            if self.seen[a] * self.seen[b] < 0 and b - a > 1e-12 * abs(a):
                with suppress(CannotTell):
                    brentq(inside, a, b, xtol=1e-16 * (b - a), rtol=1e-15, maxiter=60, disp=False)
                if self.is_solved:
                    return True
                # A jump, or a root that breaks another goal: leave this stretch alone.
                self._examined.update(
                    run
                    for run in self._runs(2)
                    if a <= run[0] < b and not np.isnan(self.seen[run[0]] * self.seen[run[1]])
                )
        return self.is_solved and bool(self.trials.best and self.trials.best.violation <= 1e-13)

    def _try_edges(self) -> bool:
        """Close in on the border of the usable values, while the error shrinks toward it."""
        for a, b in self._runs(2):
            if np.isnan(self.seen[a]) == np.isnan(self.seen[b]):
                continue
            inner, outer = (b, a) if np.isnan(self.seen[a]) else (a, b)
            setbacks = 0
            for _ in range(_EDGE_HALVINGS):
                if not self._is_worth_trying(half := (inner + outer) / 2):
                    break
                if np.isnan(found := self.miss(half)):
                    outer = half
                    continue
                if self._try_brackets():
                    return True
                setbacks += abs(found) > (1 - 1e-4) * abs(self.seen[inner])
                inner = half
                if setbacks > 4:
                    break
            self._examined.add((min(inner, outer), max(inner, outer)))
        return False

    def _try_dips(self) -> bool:
        """Two roots may lie between neighbours of one sign."""
        from scipy.optimize import minimize_scalar

        for a, b, c in self._runs(3):
            left, centre, right = (np.sign(self.seen[b]) * self.seen[value] for value in (a, b, c))
            if centre < (1 - 1e-3) * min(left, right) and not np.isnan(left + right):
                sign = np.sign(self.seen[b])
                minimize_scalar(
                    lambda value, sign=sign: np.nan_to_num(sign * self.miss(float(value)), nan=1e3),
                    bounds=(a, c),
                    options={"xatol": 1e-7 * (c - a), "maxiter": 30},
                )
                if self._try_brackets() or self.is_solved:
                    return True
        return False
