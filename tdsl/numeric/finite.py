"""Modes that cancel through delays: their response starts at the first and ends at the last."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import error
from tdsl.numeric.network import Maker
from tdsl.numeric.rational import Root
from tdsl.numeric.system import Reals, Window
from tdsl.numeric.terms import Real

_STEEP = 4.0
"""Growth by more than e to this power would magnify rounding errors, so it is run backwards."""
_NEGLIGIBLE = 50.0


class Cancelled(NamedTuple):
    """x' = A x + b v, read by one row at each delay. `rates` holds each state's rate of growth."""

    A: Reals
    b: Reals
    rows: Mapping[Real, Reals]
    rates: Sequence[float]

    @property
    def span(self) -> float:
        return float(max(self.rows) - min(self.rows))

    @property
    def is_steep(self) -> bool:
        return self.rates[0] * self.span > _STEEP


def growth_rate(root: Root, sampled: bool) -> float:
    return math.log(abs(root.value) or 1e-300) if sampled else root.value.real


def _by_growth(modes: Cancelled) -> Iterator[Cancelled]:
    """A is block lower triangular, the fastest growth first. Steep modes are parted from others."""
    A, b, rows, rates = modes
    gaps = (k for k in range(1, len(A)) if (rates[k - 1] - rates[k]) * modes.span > 1)
    if not modes.is_steep or not (k := next(gaps, 0)):
        yield modes
        return
    from scipy.linalg import solve_sylvester

    X = solve_sylvester(A[k:, k:], -A[:k, :k], -A[k:, :k])
    yield Cancelled(A[:k, :k], b[:k], {d: c[:k] + c[k:] @ X for d, c in rows.items()}, rates[:k])
    rest = {delay: c[k:] for delay, c in rows.items()}
    yield from _by_growth(Cancelled(A[k:, k:], b[k:] - X @ b[:k], rest, rates[k:]))


def _expm(A: Reals) -> Reals:
    if len(A) == 1:
        return np.exp(A)
    from scipy.linalg import expm

    return np.asarray(expm(A))


def windows(modes: Cancelled) -> Iterator[tuple[Real, Maker]]:
    """A window for each gap between two delays, and the delay at which it starts."""
    for part in _by_growth(modes):
        A, b, rows, rates = part
        row, gaps = np.zeros(len(A)), list(pairwise(sorted(rows)))
        for start, stop in gaps[::-1] if part.is_steep else gaps:
            length = float(stop - start)
            if part.is_steep:
                kept = min(length, _NEGLIGIBLE / max(rates[-1], 1e-300))
                end = row - rows[stop]
                make = partial(Window, A=A, b=b, c=end @ _expm(-A * kept), length=kept)
                yield (start if kept == length else float(stop) - kept), make
                row = end @ _expm(-A * length)
            else:
                row = row + rows[start]
                yield start, partial(Window, A=A, b=b, c=row, length=length)
                if stop != gaps[-1][1]:
                    row = row @ _expm(A * length)


def finite_filter(modes: Cancelled) -> Iterator[tuple[int, float]]:
    """The same in `z`: the weight of the input at each number of samples back."""
    first, last = int(min(modes.rows)), int(max(modes.rows))
    if last - first > limits.STATES:
        raise error(
            f"a pole cancelled over {last - first} samples needs as many states, "
            f"past the limit of {limits.STATES} on states"
        )
    for part in _by_growth(modes):
        A, b, rows, _ = part
        row = np.zeros(len(A))
        if part.is_steep:
            backwards = np.linalg.inv(A)
            for delay in range(last, first, -1):
                row = (row - rows.get(delay, 0.0)) @ backwards
                yield delay, float(row @ b)
        else:
            for delay in range(first, last):
                row = row @ A + rows.get(delay, 0.0)
                yield delay + 1, float(row @ b)
