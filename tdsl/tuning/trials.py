"""Trying the goals at one point after another, and remembering the best."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tdsl.language.diagnostics import CannotTell, ModelError, NeedsValue, error
from tdsl.numeric.system import Reals
from tdsl.numeric.validity import check_diagram
from tdsl.tuning.certification import instability
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.goals import Goal
from tdsl.tuning.measuring import Reading, read
from tdsl.tuning.problem import Problem

_HUGE = 1e100
_SAME_FAULTS = 20
_SECONDS = 300.0


class OutOfTrials(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Trial:
    """`excesses` and `errors` are those of all the goals, with large ones compressed."""

    x: Reals
    objective: float
    excesses: Reals
    errors: Reals
    readings: dict[Goal, Reading]

    @property
    def is_feasible(self) -> bool:
        return all(found.met for goal, found in self.readings.items() if goal.kind == "require")

    @property
    def violation(self) -> float:
        return float(np.linalg.norm([*np.maximum(self.excesses, 0), *self.errors]))

    @property
    def rank(self) -> tuple[float, float, float]:
        """Smaller is better."""
        return (0, self.objective, self.violation) if self.is_feasible else (1, self.violation, 0)


@dataclass(eq=False)
class Trials:
    """A point is outside where an `assume` fails, a goal is undefined, or the loop is unstable.

    `budget` counts points. The method's argument `seconds` limits the processor time as well.
    """

    problem: Problem
    budget: int
    watch: Callable[[Trials], None] = lambda trials: None
    best: Trial | None = None
    _tried: dict[bytes, Trial | None] = field(default_factory=dict)
    _reasons: Counter[str] = field(default_factory=Counter)
    _goal_faults: dict[str, ModelError] = field(default_factory=dict)
    _sizes: dict[tuple[Goal, str], int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._began = time.process_time()
        self.seconds = self.problem.number("seconds", _SECONDS)
        if not self.seconds > 0:
            raise error("`seconds` must be positive", self.problem.arguments["seconds"].span)

    def __len__(self) -> int:
        return len(self._tried)

    @property
    def _time_spent(self) -> float:
        """As a share of `seconds`."""
        return (time.process_time() - self._began) / self.seconds

    @property
    def is_nearly_spent(self) -> bool:
        """What is left is kept for stepping back inside the goals."""
        return self.shortage is not None

    @property
    def shortage(self) -> str | None:
        """What is nearly spent, in words for the user."""
        kept = 5 * (len(self.problem.unknowns) + 2)
        if self.budget - len(self) < min(kept, self.budget / 4):
            what, argument = f"{self.budget} evaluations", "evaluations"
        elif self._time_spent > max(0.75, len(self) / (len(self) + kept)):
            what, argument = f"{self.seconds:g} seconds, in {len(self)} evaluations", "seconds"
        else:
            return None
        return f"`{self.problem.method}` used up its {what}; `{argument}=` allows more"

    def at(self, x: Reals) -> Trial | None:
        """None for a point outside. Raises OutOfTrials once the budget is spent."""
        x = self.problem.box.clip(x)
        key = x.tobytes()
        if key not in self._tried:
            if len(self) >= self.budget or (self._tried and self._time_spent > 1):
                raise OutOfTrials
            self._tried[key] = trial = self._tried_at(x)
            if trial and (self.best is None or trial.rank < self.best.rank):
                self.best = trial
            self.watch(self)
        return self._tried[key]

    def _tried_at(self, x: Reals) -> Trial | None:
        try:
            return self._trial(x, self._readings(x))
        except NeedsValue:
            raise
        except ModelError as refusal:
            reason = refusal.diagnostics[0].message.partition(", but ")[0]
        except CannotTell as doubt:
            reason = str(doubt)
        self._reasons[reason] += 1
        fault = self._fault_of_the_goals()
        if fault and self._reasons[reason] > _SAME_FAULTS and reason in str(fault):
            raise fault
        return None

    def _readings(self, x: Reals) -> dict[Goal, Reading]:
        problem = self.problem
        evaluation = problem.at(x)
        evaluation.check_assumptions()
        check_diagram(evaluation.diagram)
        if problem.certify and (reason := instability(problem, evaluation)):
            raise CannotTell(reason)
        try:
            return {g: read(g, evaluation) for g in problem.goals if g not in problem.box.goals}
        except ModelError as fault:
            self._goal_faults[str(fault)] = fault
            raise

    def _trial(self, x: Reals, readings: dict[Goal, Reading]) -> Trial:
        def gathered(part: str) -> Reals:
            found: list[float] = []
            for goal, reading in readings.items():
                values = getattr(reading, part) if goal.kind == "require" else ()
                # A list such as `crossovers(y)` may change its length from point to point.
                size = self._sizes.setdefault((goal, part), len(values))
                worst = max(values, key=abs if part == "errors" else float, default=0.0)
                found += list(values) if len(values) == size else [worst] * size
            return np.asarray(np.arcsinh(np.clip(found, -_HUGE, _HUGE)))

        aim = self.problem.objective
        objective = float(np.clip(readings[aim].excesses[0], -_HUGE, _HUGE)) if aim else 0.0
        return Trial(x, objective, gathered("excesses"), gathered("errors"), readings)

    def _fault_of_the_goals(self) -> ModelError | None:
        """An error that is the same wherever the goals are read lies in their text."""
        is_constant = self.best is None and len(self._goal_faults) == 1
        return next(iter(self._goal_faults.values())) if is_constant else None

    def failure(self, message: str, hint: str) -> TuningFailed | ModelError:
        """Why nothing was found: the nearest miss, or what kept the points outside."""
        problem = self.problem
        if fault := self._fault_of_the_goals():
            return fault
        notes = [
            f"at {count} of {len(self)} points tried, {reason}"
            for reason, count in self._reasons.most_common(3)
        ]
        notes += filter(None, [self.shortage])
        if self.best is None:
            hint = "give the parameters start values or bounds at which the loop is stable"
            if any("cannot be confirmed" in reason for reason in self._reasons):
                hint += ", or pass `certify=false` to tune without the test of stability"
            return failed(f"{message}: no point tried was usable", problem.span, hint, notes)
        missed = [
            f"`{goal.text}` is not met: {reading.achieved or 'it is false'}"
            for goal, reading in self.best.readings.items()
            if goal.kind == "require" and not reading.met
        ]
        nearest = f"the nearest point is {problem.unknowns.text(self.best.x)}"
        return failed(message, problem.span, hint, [nearest, *missed, *notes])
