"""`by restriction`: the best gains under bounds on peaks, by a sequence of convex problems.

It reads only the frequency response, so delays and fractional powers are exact. The problems see
a grid, which grows by the frequencies of the exact peaks until those meet their bounds.
"""

from __future__ import annotations

import numpy as np

from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.tuning.certification import certified, outcome
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.progress import progress
from tdsl.tuning.restriction_descent import MARGIN, Descent
from tdsl.tuning.restriction_goals import Demands
from tdsl.tuning.restriction_measures import (
    IntegralGain,
    Sensitivity,
)
from tdsl.tuning.restriction_starts import starts

ARGUMENTS = ("cut", "passes")

_PASSES = 100


def design(problem: Problem) -> Design:
    demands = Demands(problem)
    integral = IntegralGain(demands.loops, demands.cut, problem.span)
    _check(demands, integral)
    passes = problem.whole("passes", _PASSES, least=1)
    misses: list[Descent] = []
    with progress("restriction", None) as show:
        for x, origin in starts(demands, integral):
            descent = Descent(demands, integral, x)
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
        if is_mt and (bound.level or np.inf) < 1 + 5 * MARGIN and integral.order < 0:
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
