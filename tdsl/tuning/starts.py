"""Where to begin when the parameters have no useful values: seeded draws, and a stable point."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from tdsl.analysis.stability import rightmost_roots
from tdsl.diagram.values import entries
from tdsl.language.diagnostics import CannotTell, ModelError, NeedsValue
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.response import characteristic_matrix
from tdsl.numeric.system import Delay, Reals
from tdsl.tuning.certification import instability
from tdsl.tuning.problem import Problem
from tdsl.tuning.trials import Trial, Trials

_HASTY = 30.0
"""Radians of delay past which a loop should have no gain left."""
_BEYOND_ALL = 1e21
"""Radians of delay past the dynamics of any guess, where only a neutral loop has gain left."""
_FAR = 1e9
_DESCENTS = 4


def middle(problem: Problem) -> Reals:
    """The present values; for one that is missing or out of range, a plain value in its range."""
    low, high, start = problem.box.lower, problem.box.upper, problem.unknowns.start
    with np.errstate(invalid="ignore"):
        plain = np.where(low >= 1, 2 * low, np.where(high <= 1, high - np.maximum(1, -high), 1.0))
        between = np.where(low > 1e-50, np.sqrt(low * high), (low + high) / 2)
        plain = np.where(np.isfinite(low) & np.isfinite(high), between, plain)
        plain = np.where((low <= 0) & (high > 10), 1.0, plain)
    return np.asarray(np.where((low <= start) & (start <= high), start, plain))


def _draws(problem: Problem, seed: int) -> Iterator[Reals]:
    """Points of every size and sign, near the middle at first.

    The gains of a loop tend to be large or small together, so they share a random factor.
    """
    random, low, high = np.random.default_rng(seed), problem.box.lower, problem.box.upper
    centre = calm_middle(problem)
    size, count = np.where(centre == 0, 0.1, abs(centre)), len(centre)
    owners = np.array(
        [k for k, form in enumerate(problem.unknowns.forms.values()) for _ in entries(form)]
    )
    is_bounded = np.isfinite(low) & np.isfinite(high)
    for number in itertools.count():
        decades = min(3.0, 1.0 + number / (10 + 5 * count))
        shared = decades * random.normal() - 0.5
        own = 0.5 * decades * random.normal(size=count)[owners] + 0.3 * random.normal(size=count)
        signs = [np.ones(count), random.choice([-1.0, 1.0], count)][number % 2]
        signs = signs * np.where(centre < 0, -1, 1) * (-1 if number % 8 == 6 else 1)
        x = signs * size * 10 ** np.clip(shared + own, -12, 12)
        x = np.where((x < low) | (x > high), -x, x)
        share = random.uniform(size=count)
        with np.errstate(invalid="ignore"):
            even = low + share * (high - low)
            is_narrow = is_bounded & (random.uniform(size=count) < 0.5)
            x = np.where(is_narrow | (is_bounded & ((x < low) | (x > high))), even, x)
            x = np.where(x < low, low + abs(x), np.where(x > high, high - abs(x), x))
        yield x


def is_hasty(problem: Problem, x: Reals) -> bool:
    """Whether the loop is far too fast for its delays: seldom good, and slow to analyse."""
    try:
        system = lower_linear(problem.at(x).diagram)
    except (ModelError, CannotTell):
        return False
    delay = max((e.delay for e in system.elements if isinstance(e, Delay)), default=0.0)
    if not delay or system.period is not None:
        return False
    order = len(system.A)

    def gain(w: float) -> float:
        matrix = characteristic_matrix(system, [1j * w])[0]
        inner = matrix[order:, :order] @ np.linalg.solve(
            matrix[:order, :order], matrix[:order, order:]
        )
        around = abs(np.eye(len(inner)) - matrix[order:, order:] + inner)
        return float(abs(np.linalg.eigvals(around)).max())

    try:
        return gain(_HASTY / delay) > max(1.0, 1.5 * gain(_BEYOND_ALL / delay))
    except np.linalg.LinAlgError:
        return False


def calm_middle(problem: Problem) -> Reals:
    """The middle, its guessed values moved by powers of ten if they make the loop hasty."""
    centre = middle(problem)
    is_guess = centre != problem.unknowns.start
    powers = (side * k for k in range(10) for side in (1, -1)) if is_guess.any() else ()
    moved = (problem.box.clip(np.where(is_guess, centre * 10.0**k, centre)) for k in powers)
    return next((x for x in moved if not is_hasty(problem, x)), centre)


def _calm_draws(problem: Problem, seed: int, count: int) -> Iterator[Reals]:
    """The middle, and those of `count` draws that are not hasty; some of all, if all are."""
    yield calm_middle(problem)
    drawn, calm = list(itertools.islice(_draws(problem, seed), count)), 0
    for x in drawn:
        if not is_hasty(problem, x):
            calm += 1
            yield x
    yield from () if calm else drawn[: count // 4]


def usable_points(trials: Trials, seed: int, wanted: int, most: int) -> list[Trial]:
    """Up to `wanted` points that are not outside, best first, from at most `most` draws."""
    found: list[Trial] = []
    for x in _calm_draws(trials.problem, seed, most):
        if trial := trials.at(x):
            found.append(trial)
            if len(found) >= wanted:
                break
    if not found and trials.problem.certify:
        stable = descended_to_stability(trials.problem, seed)
        if stable is not None and (trial := trials.at(stable)):
            found.append(trial)
    return sorted(found, key=lambda trial: trial.rank)


def is_stable(problem: Problem, x: Reals) -> bool:
    try:
        evaluation = problem.at(x)
        evaluation.check_assumptions()
        return instability(problem, evaluation) is None
    except NeedsValue:
        raise
    except (ModelError, CannotTell):
        return False


def stable_point(problem: Problem, seed: int = 0) -> Reals | None:
    """A point within the bounds at which the loop is stable; the present values if they are."""
    for x in _calm_draws(problem, seed, 20 + 10 * len(problem.unknowns)):
        if is_stable(problem, x):
            return x
    return descended_to_stability(problem, seed)


def descended_to_stability(problem: Problem, seed: int) -> Reals | None:
    """Push the rightmost root to the left, from the draws at which it is furthest left already."""
    from scipy.optimize import minimize

    count = len(problem.unknowns)
    points = list(_calm_draws(problem, seed, 20 + 10 * count))
    growths = np.array([_growth(problem, x) for x in points])
    for k in np.argsort(growths, kind="stable")[:_DESCENTS]:
        if growths[k] >= _FAR:
            break
        scale = np.where(points[k] == 0, 1.0, 0.3 * abs(points[k]))

        def point(u: Reals, scale: Reals = scale) -> Reals:
            return problem.box.clip(scale * np.sinh(np.clip(u, -30, 30)))

        first = np.arcsinh(points[k] / scale)
        simplex = np.vstack([first, first + np.eye(count)])
        options = {"initial_simplex": simplex, "maxfev": 60 * count, "adaptive": True}
        found = minimize(
            lambda u: _growth(problem, point(u)), first, method="Nelder-Mead", options=options
        )
        if found.fun < 0 and is_stable(problem, point(found.x)):
            return point(found.x)
    return None


def _growth(problem: Problem, x: Reals) -> float:
    """How fast the least stable mode grows; negative if it decays."""
    try:
        evaluation = problem.at(x)
        evaluation.check_assumptions()
        if is_hasty(problem, x):
            return _FAR
        roots = np.asarray(rightmost_roots(evaluation.diagram, 1))
        is_sampled = lower_linear(evaluation.diagram).period is not None
    except (ModelError, CannotTell):
        return _FAR
    if not len(roots):
        return -1.0
    return float(abs(roots[0]) - 1 if is_sampled else roots[0].real)
