"""Linear algebra on stacks of matrices, where a singular one gives nan and stops nothing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdsl.analysis.network import Flags
from tdsl.numeric.system import Complexes, Reals

ROUNDING = 1e-13
"""The relative error granted to each number of a model."""

_ENTRIES_AT_ONCE = 500_000


def batches(count: int, size: int) -> Iterator[slice]:
    """Slices that keep a stack of `size` by `size` matrices small."""
    step = max(1, _ENTRIES_AT_ONCE // max(1, size * size))
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


def solved(stack: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    right = np.broadcast_to(right, (len(stack), *right.shape[-2:]))
    try:
        return np.linalg.solve(stack, right)
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(stack).sign != 0
        result = np.full(right.shape, np.nan, dtype=np.result_type(stack, right))
        result[regular] = np.linalg.solve(stack[regular], right[regular])
        return result


def log_determinants(stack: Complexes) -> Complexes:
    sign, magnitude = np.linalg.slogdet(stack)
    return np.asarray(magnitude + 1j * np.angle(sign))


def contracting(stack: Reals) -> Flags:
    """Whether each non-negative matrix P has spectral radius below 1: then (I - P)^-1 1 > 0."""
    size = stack.shape[-1]
    reach = solved(np.eye(size) - stack, np.ones((size, 1)))
    return np.asarray(((reach > 0.5) & (reach < np.inf)).all(axis=(1, 2)))


def singular(stack: NDArray[Any], sizes: Reals, error: float = ROUNDING) -> Flags:
    """Whether changing each entry by `error` times its size might make the matrix singular.

    Unlike a condition number, this does not depend on the units of the signals (Rohn 1989).
    """
    inverse = solved(stack, np.eye(stack.shape[-1]))
    return ~contracting(error / ROUNDING * inverse_noise(stack, inverse, sizes))


def inverse_noise(stack: NDArray[Any], inverse: NDArray[Any], sizes: Reals) -> Reals:
    """Bounds on I - inverse M, for each M that is the matrix to within rounding error."""
    residual = np.abs(np.eye(stack.shape[-1]) - inverse @ stack)
    return np.asarray(residual + ROUNDING * np.abs(inverse) @ sizes)


def spectral_radius(matrix: NDArray[Any]) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))
