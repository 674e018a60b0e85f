"""Which model and which start the data support, and whether they call for a model not on offer."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

from tdsl.data.least_squares import Problem, Solution, Start, best_fit, rough_fits
from tdsl.data.process_models import FORMS, IFOPTD, SOPTD, UNSTABLE, Form
from tdsl.data.uncertainty import correlation, independent_samples

CLEAR_EVIDENCE = 10.0
"""In twice the log likelihood: what one more parameter must gain."""
_ROUNDING = 1e-14
"""The cost below which the polish goes no further."""


@dataclass(frozen=True)
class Choice:
    fits: list[Solution]
    """One for each form asked for."""
    best: Solution
    outsider: Solution | None = None
    """An unstable model, or one with a zero, that is clearly better than any on offer."""


def choose(problem: Problem, forms: Sequence[Form], start_is_known: bool) -> Choice:
    @cache
    def at_rest(form: Form) -> Solution:
        return best_fit(replace(problem, form=form))

    resting = [at_rest(form) for form in forms]
    fits = resting if start_is_known else [_with_best_start(fit) for fit in resting]
    best = _simplest(fits)
    if best.problem.start is Start.REST and not _is_systematic(best):
        return Choice(fits, best)
    unstable = at_rest(UNSTABLE)
    may_be_unstable = evidence(unstable, best) > CLEAR_EVIDENCE
    if best.problem.start is Start.REST and not may_be_unstable and not _may_have_zero(best):
        return Choice(fits, best)
    offered = _simplest(map(at_rest, FORMS.values()))
    with_zero = _simplest(_with_zero(at_rest(form)) for form in (IFOPTD, SOPTD))
    if best.problem.start is not Start.REST:
        if not any(_displaces(rival, best) for rival in (offered, unstable, with_zero)):
            return Choice(fits, best)
        fits, best = resting, _simplest(resting)
    outsider = unstable if evidence(unstable, offered) > CLEAR_EVIDENCE else None
    other = outsider or offered
    if with_zero.cost < other.cost / 3 and _is_better(with_zero, other):
        outsider = with_zero
    if outsider:  # the error is then misfit, for which a test against noise is too strict
        least = min(fit.cost for fit in fits)
        best = next(fit for fit in fits if fit.cost < 1.5 * least)
    return Choice(fits, best, outsider)


def evidence(better: Solution, worse: Solution) -> float:
    ratio = (worse.cost + _ROUNDING) / (better.cost + _ROUNDING)
    return independent_samples(better.residuals) * math.log(ratio)


def _with_best_start(at_rest: Solution) -> Solution:
    """From rest, unless another start explains most of what that leaves."""
    best, problem = at_rest, at_rest.problem
    starts = [Start.DRIFT] * problem.form.integrates + [Start.STEP] * _is_systematic(at_rest)
    for start in starts if at_rest.cost > _ROUNDING else []:
        other = best_fit(replace(problem, start=start))
        only_noise_is_left = start is Start.DRIFT and not _is_systematic(other)
        if (other.cost < at_rest.cost / 3 or only_noise_is_left) and _is_better(other, best):
            best = other
    return best


def _may_have_zero(fit: Solution) -> bool:
    """A quick look, which spares most records with correlated noise the full search."""
    if fit.cost > 0.1 * fit.problem.y.var():
        return True
    form, lag = IFOPTD if fit.problem.form.integrates else SOPTD, (*fit.shape, fit.delay)[0]
    shape = (max(lag, fit.problem.step) / 2, 1.1)[: len(form.shape)]
    problem = replace(fit.problem, form=replace(form, has_zero=True))
    rough = rough_fits(problem, [(shape, fit.delay * share) for share in (0.2, 0.7)])
    return rough[0].cost < fit.cost / 2


def _with_zero(plain: Solution) -> Solution:
    problem = replace(plain.problem, form=replace(plain.problem.form, has_zero=True))
    # The plain fit takes a weak inverse response for delay, and the scan may miss it too.
    return best_fit(problem, [(plain.shape, plain.delay * share) for share in (0, 0.5, 0.8)])


def _displaces(resting: Solution, started: Solution) -> bool:
    """A fitted start can mimic a zero or a pole, at a wrong gain. So it loses a tie in size."""
    return evidence(resting, started) > CLEAR_EVIDENCE * (max(_added(resting, started), 0) - 0.5)


def _is_systematic(fit: Solution) -> bool:
    return correlation(fit.residuals) > 0.25 and fit.cost > _ROUNDING


def _simplest(fits: Iterable[Solution]) -> Solution:
    """Of fits in order of size, each replaces the one before only if it earns its parameters."""
    return reduce(lambda best, other: other if _is_better(other, best) else best, fits)


def _added(new: Solution, old: Solution) -> int:
    return len(new.shape) + len(new.weights) - len(old.shape) - len(old.weights)


def _is_better(new: Solution, old: Solution) -> bool:
    return evidence(new, old) > CLEAR_EVIDENCE * _added(new, old)
