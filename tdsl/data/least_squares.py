"""The least-squares fit of one process model, with the delay searched over the whole record.

Gain and baseline enter linearly and are eliminated (Golub and Pereyra, 1973). For each shape on a
grid, one cross-correlation gives the error at every delay; the best valleys are then polished.
"""

from __future__ import annotations

import enum
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, optimize

from tdsl.data.process_models import Form, HeldInput
from tdsl.data.table import Floats

LONGEST_LAG = 100.0
"""In lengths of the record."""
LEAST_DAMPING = 1e-4
_DAMPINGS = (0.1, 0.3, 0.6, 1.0, 1.6, 4.0)
_VALLEYS = 5
_SCREENING_SAMPLES = 3000
_MOST_BINS = 2**17
_UNIT_STEP = HeldInput(np.zeros(1), np.ones(1))

Seed = tuple[tuple[float, ...], float]
"""A shape and a delay."""


class Start(enum.Enum):
    """How the record begins."""

    REST = enum.auto()
    STEP = enum.auto()
    """The input had another value, which is fitted, until the first row."""
    DRIFT = enum.auto()
    """An integrator's first input does not balance it."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Time runs from 0 to 1; input and output are of order 1."""

    t: Floats
    y: Floats
    input: HeldInput
    form: Form
    start: Start = Start.REST

    @cached_property
    def step(self) -> float:
        gaps = np.diff(self.t)
        return max(float(np.median(gaps[gaps > 0])), 1e-9)

    @property
    def longest_delay(self) -> float:
        return 1.0 if self.start is Start.STEP else float(1 - self.input.times[0])

    def delayed_columns(self, times: Floats, shape: tuple[float, ...]) -> list[Floats]:
        if self.form.has_zero:
            lead = self.step / 20
            now, soon = (self.form.respond(self.input.at(times + h), *shape) for h in (0, lead))
            return [now, (soon - now) / lead]
        inputs = [self.input, _UNIT_STEP] if self.start is Start.STEP else [self.input]
        return [self.form.respond(source.at(times), *shape) for source in inputs]

    def fixed_columns(self, times: Floats) -> list[Floats]:
        return [np.ones_like(times), times] if self.start is Start.DRIFT else [np.ones_like(times)]

    def columns(self, times: Floats, shape: tuple[float, ...], delay: float) -> Floats:
        """The response first, the constant second, then what the start or a zero adds."""
        response, *added = self.delayed_columns(times - delay, shape)
        return np.array([response, *self.fixed_columns(times), *added])

    def solve(self, shape: tuple[float, ...], delay: float) -> Solution:
        columns = self.columns(self.t, shape, delay)
        norms = np.maximum(np.linalg.norm(columns, axis=1), 1e-100)
        weights = np.linalg.lstsq(columns.T / norms, self.y, rcond=1e-10)[0] / norms
        return Solution(self, shape, delay, weights, self.y - weights @ columns)


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    shape: tuple[float, ...]
    delay: float
    weights: Floats
    residuals: Floats
    rivals: tuple[Solution, ...] = ()
    """The best of other valleys."""

    @cached_property
    def cost(self) -> float:
        """The mean square error, above a floor at which only rounding is left."""
        return float(np.mean(self.residuals**2)) + 1e-18

    def predict(self, times: Floats) -> Floats:
        return self.weights @ self.problem.columns(times, self.shape, self.delay)


def rough_fits(problem: Problem, seeds: Iterable[Seed]) -> list[Solution]:
    """A few steps from each seed, on some of the samples; the best first."""
    screening = _thinned(problem)
    rough = (_polish(screening, *seed, rounds=15) for seed in seeds)
    return sorted(rough, key=lambda found: found.cost)


def best_fit(problem: Problem, more_seeds: Iterable[Seed] = ()) -> Solution:
    rough = rough_fits(problem, [*_seeds(problem), *more_seeds])
    valleys: list[Solution] = []
    for found in rough:
        distinct = all(abs(found.delay - other.delay) > problem.step for other in valleys)
        if distinct and found.cost < 1.2 * rough[0].cost and len(valleys) < 3:
            valleys.append(found)
    valleys = [_polish(problem, found.shape, found.delay, rounds=100) for found in valleys]
    best, *rivals = sorted(valleys, key=lambda found: found.cost)
    return replace(_cross_kinks(best), rivals=tuple(rivals))


def _cross_kinks(best: Solution) -> Solution:
    """The error has a kink wherever a delayed jump passes a sample, and a dip may lie beyond."""
    problem = best.problem
    offsets = (-2, -1, -0.5, 0.5, 1, 2) if len(problem.t) <= _SCREENING_SAMPLES else ()
    for offset in offsets:
        tried = _polish(problem, best.shape, best.delay + offset * problem.step, rounds=15)
        if tried.cost < best.cost * (1 - 1e-6):
            best = _polish(problem, tried.shape, tried.delay, rounds=100)
    if best.delay < problem.step / 100:
        undelayed = _polish(problem, best.shape, 0.0, rounds=15, delay_is_free=False)
        if undelayed.cost <= best.cost * (1 + 1e-6):
            return undelayed
    return best


def _thinned(problem: Problem) -> Problem:
    count = len(problem.t)
    if count <= _SCREENING_SAMPLES:
        return problem
    # At random, because a stride could fall in step with a periodic input.
    kept = np.random.default_rng(0).choice(count, _SCREENING_SAMPLES, replace=False)
    kept = np.union1d(kept, [0, count - 1])
    return replace(problem, t=problem.t[kept], y=problem.y[kept])


def _polish(
    problem: Problem,
    shape: tuple[float, ...],
    delay: float,
    rounds: int,
    delay_is_free: bool = True,
) -> Solution:
    shortest = max(problem.step * 1e-4, problem.form.shortest_lag)
    ranges = [
        np.log((LEAST_DAMPING, 1e3) if name == "zeta" else (shortest, LONGEST_LAG))
        for name in problem.form.shape
    ]
    first = list(np.log(shape))
    if delay_is_free:
        # From 1 to 2, since the solver sizes its first step by the starting point.
        ranges.append(np.array([1, 1 + problem.longest_delay]))
        first.append(1 + delay)
    if not first:
        return problem.solve(shape, delay)

    def solved(point: Floats) -> Solution:
        logs, lateness = (point[:-1], float(point[-1] - 1)) if delay_is_free else (point, delay)
        return problem.solve(tuple(np.exp(logs).tolist()), lateness)

    low, high = np.transpose(ranges)
    result = optimize.least_squares(
        lambda point: solved(point).residuals,
        np.clip(first, low, high),
        bounds=(low, high),
        x_scale="jac",
        ftol=1e-10,
        xtol=1e-12,
        gtol=1e-15,
        max_nfev=rounds,
    )
    return solved(result.x)


def _seeds(problem: Problem) -> list[Seed]:
    """One in each of the deepest valleys."""
    scan = _DelayScan(problem)
    shapes = list(_shapes(problem, scan))
    lowest = np.full(scan.delays, np.inf)
    chosen = np.zeros(scan.delays, dtype=int)
    by_shape = []
    for index, shape in enumerate(shapes):
        errors = scan.errors(shape)
        chosen[errors < lowest] = index
        lowest = np.minimum(lowest, errors)
        by_shape.append((errors.min(), index, int(errors.argmin())))
    padded = np.pad(lowest, 1, constant_values=np.inf)
    dips = np.flatnonzero((lowest < padded[:-2]) & (lowest <= padded[2:]))
    deepest = dips[np.argsort(lowest[dips])[:_VALLEYS]]
    # Under a periodic input many valleys are nearly as deep, and the earliest is the likeliest.
    earliest = dips[lowest[dips] <= 2 * abs(lowest.min())][:2]
    picks = [(int(chosen[k]), int(k)) for k in (*deepest, *earliest)]
    picks += [(index, k) for _, index, k in sorted(by_shape)[: 2 * len(problem.form.shape)]]
    return [(shapes[index], k / scan.bins) for index, k in dict.fromkeys(picks)]


def _shapes(problem: Problem, scan: _DelayScan) -> Iterator[tuple[float, ...]]:
    if not problem.form.shape:
        yield ()
        return
    shortest = max(0.5 / scan.bins, problem.form.shortest_lag)
    second_order = "zeta" in problem.form.shape
    lags = np.exp(np.arange(np.log(shortest), np.log(4), 0.6 if second_order else 0.4))
    if not second_order:
        yield from ((lag,) for lag in lags.tolist())
        return
    yield from ((lag, zeta) for lag in lags.tolist() for zeta in _DAMPINGS if lag * zeta < 4)
    # A sharp resonance falls between the points of any grid, but shows in the spectrum.
    even = np.interp(np.linspace(0, 1, scan.bins + 1), problem.t, problem.y)
    for signal in (even - even.mean(), np.diff(even)):
        peak = 1 + int(np.abs(fft.rfft(signal, 8 * scan.bins))[1:].argmax())
        yield from ((8 / (2 * np.pi * peak), zeta) for zeta in (0.003, 0.015, 0.05, 0.15))


class _DelayScan:
    """The least error at every delay on an even grid, to which the samples are rounded."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        useful = np.clip(32 * len(problem.input.times), 4096, _MOST_BINS)
        self.bins = int(np.clip(2 / problem.step, 512, useful))
        self.delays = max(1, int(problem.longest_delay * self.bins))
        self._grid = np.linspace(0, 1, self.bins + 1)
        self._size = fft.next_fast_len(2 * self.bins + 2, real=True)
        bin_of = np.rint(problem.t * self.bins).astype(int)
        basis, _ = np.linalg.qr(np.transpose(problem.fixed_columns(problem.t)))
        rest = problem.y - basis @ (basis.T @ problem.y)
        self._total = float(rest @ rest)
        self._counts, self._output, *self._fixed = (
            fft.rfft(np.bincount(bin_of, weights), self._size) for weights in (None, rest, *basis.T)
        )

    def errors(self, shape: tuple[float, ...]) -> Floats:
        columns = self._problem.delayed_columns(self._grid, shape)
        spectra = [fft.rfft(column, self._size).conj() for column in columns]
        fixed = [[self._sums(base, own) for base in self._fixed] for own in spectra]
        fits = [self._sums(self._output, own) for own in spectra]

        def product(i: int, j: int) -> Floats:
            whole = self._sums(self._counts, fft.rfft(columns[i] * columns[j], self._size).conj())
            shared = sum(a * b for a, b in zip(fixed[i], fixed[j], strict=True))
            # The floor outweighs the transform's rounding where little of the response is left.
            floor = 1e-10 * np.abs(whole).max() + 1e-100 if i == j else 0
            return np.asarray(whole - shared + floor)

        size = product(0, 0)
        explained = fits[0] ** 2 / size
        if len(columns) == 2:
            cross = product(0, 1)
            remainder = np.maximum(product(1, 1) - cross**2 / size, 1e-100)
            explained += (fits[1] - cross / size * fits[0]) ** 2 / remainder
        return np.asarray(self._total - explained)

    def _sums(self, weights: Floats, conjugate: Floats) -> Floats:
        return np.asarray(fft.irfft(weights * conjugate, self._size)[: self.delays])
