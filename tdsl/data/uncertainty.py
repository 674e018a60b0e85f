"""Standard errors of a least-squares fit whose residuals need not be independent.

Each parameter's error is a weighted sum of the noise, so its variance follows from a model of the
noise. Two are tried and the larger answer counts: an autoregression for quick correlation, and for
slow wander, most of which the fit itself absorbs, restricted likelihood (Patterson and Thompson,
1971) on block means.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from tdsl.data.least_squares import Solution
from tdsl.data.process_models import FOPTD, SOPTD
from tdsl.data.table import Floats

_BLOCKS = 96
_ORDERS = (1, 2, 4, 8, 16)
_SLOW_SHARES = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.999, 0.9999])
_PRIOR_OF_WHITE = 0.9


def correlation(residuals: Floats) -> float:
    """Of each residual with the next; 0 where it is negative."""
    return max(0.0, float(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)))


def independent_samples(residuals: Floats) -> float:
    """How many independent samples the residuals are worth, from their summed autocorrelation."""
    covariance = _autocovariance(residuals)
    positive = covariance[: int(np.argmax(np.append(covariance, 0) <= 0))]
    length = 2 * positive.sum() / positive[0] - 1 if len(positive) else 1
    return float(max(len(residuals) / length, 3))


def standard_errors(solution: Solution) -> Floats:
    """Of the shape, the delay and the weights, in that order."""
    errors = _linearised(solution)
    form, shape = solution.problem.form, solution.shape
    if not shape or form is SOPTD:
        return errors
    lag, step = len(shape) - 1, _step_at_onset(solution)
    # A lag near zero looks like more delay, and its linearisation then bounds neither. The errors
    # are taken at the shortest lag that the data would show.
    trial, tried = max(shape[lag], step / 16), errors
    while tried[lag] > trial and trial < min(0.05, shape[0] / 6 if lag else 1):
        trial *= 2
        delay = solution.delay + shape[lag] - trial
        tried = _linearised(replace(solution, shape=(*shape[:lag], trial), delay=delay))
        if tried[lag] <= trial:
            errors = tried
            errors[lag : lag + 2] = np.maximum(errors[lag : lag + 2], trial / 2)
    if form is FOPTD and shape[0] < step / 5:  # the whole rise falls between two samples
        errors[:2] = step / 2
    return errors


def _step_at_onset(solution: Solution) -> float:
    problem = solution.problem
    times = np.unique(problem.t)
    after = np.searchsorted(times, problem.input.times + solution.delay).clip(1, len(times) - 1)
    return float(np.median(times[after] - times[after - 1]))


def _linearised(solution: Solution) -> Floats:
    jacobian = _jacobian(solution)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    basis, singular, rotation = np.linalg.svd(jacobian / norms, full_matrices=False)
    influence = (rotation.T / np.maximum(singular, 1e-14)) @ basis.T
    # Even exact data are known only to rounding, which must not pass for proof of a parameter.
    rounding = 1e-18 * (influence**2).sum(axis=1)
    quick = _autoregressive_variance(influence, solution.residuals)
    slow = _wander_variance(influence, basis, solution.residuals)
    return np.asarray(np.sqrt(np.maximum(quick, slow) + rounding) / norms)


def _jacobian(solution: Solution) -> Floats:
    problem = solution.problem
    point = np.array([*solution.shape, solution.delay])
    steps = np.array([*(1e-3 * point[:-1]), 1e-2 * min(problem.step, 1, *solution.shape[:1])])

    def output(at: Floats) -> Floats:
        return replace(solution, shape=tuple(at[:-1]), delay=at[-1]).predict(problem.t)

    slopes = [(output(point + h) - output(point - h)) / (2 * h.sum()) for h in np.diag(steps)]
    return np.transpose([*slopes, *problem.columns(problem.t, solution.shape, solution.delay)])


def _autocovariance(series: Floats) -> Floats:
    count = series.shape[-1]
    size = fft.next_fast_len(2 * count, real=True)
    return np.asarray(fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[:count] / count)


def _autoregressive_variance(influence: Floats, residuals: Floats) -> Floats:
    """By Yule and Walker's equations, of the order that Schwarz's criterion picks."""
    unknowns, count = influence.shape
    covariance = _autocovariance(residuals)[: _ORDERS[-1] + 1] * count / max(count - unknowns, 1)
    covariance[0] = covariance[0] * (1 + 1e-12) + 1e-100
    models = [(np.zeros(0), covariance[0])]
    for order in (order for order in _ORDERS if 10 * order <= count):
        taps = linalg.solve_toeplitz(covariance[:order], covariance[1 : order + 1])
        models.append((taps, max(covariance[0] - taps @ covariance[1 : order + 1], 1e-100)))
    taps, drive = min(models, key=lambda m: count * np.log(m[1]) + len(m[0]) * np.log(count))
    size = fft.next_fast_len(2 * count, real=True)
    spectrum = drive / np.abs(fft.rfft(np.append(1, -taps), size)) ** 2
    spectrum[1:] *= 2
    return np.array([np.abs(fft.rfft(row, size)) ** 2 @ spectrum / size for row in influence])


def _wander_variance(influence: Floats, basis: Floats, residuals: Floats) -> Floats:
    """Averaged over mixtures of white and exponentially correlated noise, by their likelihood."""
    count = len(residuals)
    edges = np.linspace(0, count, min(count, _BLOCKS), endpoint=False).astype(int)
    roots = np.sqrt(np.diff(edges, append=count))

    def blocked(rows: Floats) -> Floats:
        return np.asarray(np.add.reduceat(rows, edges, axis=-1) / roots)

    contrasts = linalg.null_space(blocked(basis.T))
    freedom = contrasts.shape[1]
    if freedom < 3:
        return np.zeros(len(influence))
    seen, effect = blocked(residuals) @ contrasts, blocked(influence)
    distance = np.abs(np.subtract.outer(edges, edges)) / count
    white = (effect**2).sum(axis=1)
    noise = (seen @ seen + 1e-100) / freedom
    evidence = [np.log(_PRIOR_OF_WHITE / (1 - _PRIOR_OF_WHITE)) - freedom / 2 * np.log(noise)]
    variances = [noise * white]
    memories = np.geomspace(0.5 / len(edges), 0.5, 7)
    for memory in memories:
        kernel = np.exp(-distance / memory)
        powers, modes = np.linalg.eigh(contrasts.T @ kernel @ contrasts)
        coloured = ((effect @ kernel) * effect).sum(axis=1)
        for share in _SLOW_SHARES:
            spread = 1 - share + share * powers
            noise = (np.sum((seen @ modes) ** 2 / spread) + 1e-100) / freedom
            likelihood = -freedom / 2 * np.log(noise) - np.log(spread).sum() / 2
            evidence.append(likelihood - np.log(len(memories) * len(_SLOW_SHARES)))
            variances.append(noise * ((1 - share) * white + share * coloured))
    odds = np.exp(np.array(evidence) - max(evidence))
    return np.asarray(odds @ np.array(variances) / odds.sum() * freedom / (freedom - 2))
