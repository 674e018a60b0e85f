"""`by search`: any measure under any conditions, by local descent from several seeded starts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from tdsl.language.diagnostics import error
from tdsl.tuning.certification import certified
from tdsl.tuning.chart import Chart
from tdsl.tuning.cutting import slide
from tdsl.tuning.descent import crawl, descend, is_stationary, restored
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.progress import progress
from tdsl.tuning.starts import middle, usable_points
from tdsl.tuning.trials import OutOfTrials, Trial, Trials

ARGUMENTS = ("seed", "evaluations", "seconds", "starts")

_ROUNDS = 12
_CRAWLS = 2
_TWO_STARTS_UP_TO = 3
_CRAWLS_UP_TO = 5
"""Past so many unknowns, a second start or a simplex gains too little for its cost."""
_WORTHWHILE = 5e-4
"""The relative gain for which a descent is started again from where it ended."""


def design(problem: Problem) -> Design:
    if not problem.goals:
        hint = "write them in braces, as in `{ minimize servo.error; ms(y) <= 1.6 }`"
        raise error("`search` needs goals", problem.span, hint)
    budget = problem.whole("evaluations", 400 + 300 * len(problem.unknowns), least=1)
    is_at_rest = is_optimum = False
    with progress("search", budget) as show, suppress(OutOfTrials):
        trials = Trials(problem, budget, lambda trials: show(len(trials), _remark(trials)))
        is_at_rest = _explore(trials)
        if is_at_rest and problem.objective and trials.best and not trials.shortage:
            is_optimum = is_stationary(Chart(trials, trials.best))
    if trials.best is None or not trials.best.is_feasible:
        hint = "loosen a goal, or try other start values, `seed=`, `starts=` or `evaluations=`"
        raise trials.failure("`search` found no values that meet the goals", hint)
    if not problem.objective:
        return certified(problem, trials.best.x)
    warnings = []
    if shortage := trials.shortage:
        warnings = [shortage]
    elif not is_at_rest:
        warnings = ["`search` was still gaining when it stopped: the parameters may need bounds"]
    note = f"{'a local optimum, ' * is_optimum}the best of {len(trials)} evaluations"
    return certified(problem, trials.best.x, [note], warnings)


def _remark(trials: Trials) -> str:
    aim, best = trials.problem.objective, trials.best
    if best is None:
        return "looking for a stable start"
    return best.readings[aim].achieved if aim and best.is_feasible else "meeting the conditions"


def _explore(trials: Trials) -> bool:
    """Whether the descent that found the best point came to rest."""
    problem, count = trials.problem, len(trials.problem.unknowns)
    given = None if np.isnan(problem.unknowns.start).any() else trials.at(middle(problem))
    if np.all(problem.box.lower == problem.box.upper):
        trials.at(problem.box.lower)
        return True
    wanted = problem.whole("starts", 1 if given or count > _TWO_STARTS_UP_TO else 2, least=1)
    seed = problem.whole("seed", 0)
    ends = [_refined(trials, given)] if given else []

    def is_done() -> bool:
        return bool(trials.best and trials.best.is_feasible) and (
            len(ends) >= wanted or not problem.objective
        )

    if not is_done():
        for start in usable_points(trials, seed, 8 + 4 * count, 60 + 30 * count)[: wanted + 3]:
            ends.append(_refined(trials, start))
            if is_done():
                break
    if not ends:
        return True
    best, is_at_rest = min(ends, key=lambda end: end[0].rank)
    for _ in range(_CRAWLS if problem.objective and is_at_rest and best.is_feasible else 0):
        if is_stationary(chart := Chart(trials, best)):
            break
        (crawl if count <= _CRAWLS_UP_TO else slide)(chart)
        if not _gains(best, chart.best, 2 * _WORTHWHILE):
            break
        best, is_at_rest = _refined(trials, chart.best)
    return is_at_rest


def _refined(trials: Trials, start: Trial) -> tuple[Trial, bool]:
    """The end of a descent, and whether it came to rest there."""
    aim, best = trials.problem.objective, start
    for _ in range(_ROUNDS):
        before, chart = best, Chart(trials, best)
        if not best.is_feasible and (aim is None or best.violation > 0.5):
            restored(chart, chart.start, enough=np.inf)
            chart = Chart(trials, chart.best)
        if aim:
            descend(chart)
        if not chart.best.is_feasible and not _gains(before, chart.best):
            crawl(chart := Chart(trials, chart.best))
        best = chart.best
        if not _gains(before, best) or (best.is_feasible and not aim):
            return best, True
        if best.is_feasible and is_stationary(Chart(trials, best)):
            return best, True
    return best, False


def _gains(before: Trial, after: Trial, share: float = _WORTHWHILE) -> bool:
    if not before.is_feasible:
        return after.is_feasible or after.violation < 0.98 * before.violation
    return after.objective < before.objective - share * abs(before.objective) - 1e-14
