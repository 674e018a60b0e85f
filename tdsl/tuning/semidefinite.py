"""Dense semidefinite programs, by a primal-dual interior-point method.

The direction is that of Helmberg, Rendl, Vanderbei and Wolkowicz (1996), with Mehrotra's corrector.
A sparse conic solver factors a system with a row for each entry of each inequality. This one
factors a row for each unknown, and takes Hermitian blocks as they are, many at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tdsl.numeric.system import Reals

Blocks: TypeAlias = NDArray[Any]
"""Inequalities F_0 + sum of x_k F_k >= 0, as an array (inequalities, 1 + unknowns, size, size)."""

_STEPS = 60
_SHORT_OF_THE_EDGE = 0.95


def adjoint(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.conj().swapaxes(-1, -2)


def scalar_rows(rows: Reals) -> Blocks:
    """Each row times (1, x) is at least 0."""
    return rows[:, :, None, None]


def minimise(
    cost: Reals,
    inequalities: Sequence[Blocks],
    tolerance: float = 1e-7,
    is_enough: Callable[[Reals], bool] = lambda x: False,
) -> Reals:
    """The x of least cost, or the first that `is_enough`.

    Where there is none, or rounding ends the descent, it is the last iterate: test the result.
    """
    cones = [_Cone(blocks) for blocks in inequalities if blocks.size]
    x = np.zeros(len(cost))
    with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(over="raise"):
        for _ in range(_STEPS):
            x = x + _step(cost, cones, x)
            gap = sum(cone.gap(0.0, 0.0) for cone in cones)
            is_inside = max(cone.defect for cone in cones) < 1e-2 * tolerance
            if (is_inside and gap < tolerance * (1 + abs(cost @ x))) or is_enough(x):
                break
    return x


def _step(cost: Reals, cones: list[_Cone], x: Reals) -> Reals:
    from scipy.linalg import cho_factor, cho_solve

    schur = np.asarray(sum(cone.linearised(x) for cone in cones))
    schur[np.diag_indices_from(schur)] *= 1 + 1e-13
    factor = cho_factor(schur, check_finite=False)

    def direction(centre: float | None) -> tuple[Reals, float, float]:
        pull = sum(cone.pull(centre) for cone in cones) - cost
        change = cho_solve(factor, pull, check_finite=False)
        primal, dual = np.max([cone.follow(change) for cone in cones], axis=0) / _SHORT_OF_THE_EDGE
        return change, 1 / max(1.0, primal), 1 / max(1.0, dual)

    _, primal, dual = direction(None)
    gap = sum(cone.gap(0.0, 0.0) for cone in cones)
    shrinking = sum(cone.gap(primal, dual) for cone in cones) / gap
    change, primal, dual = direction(min(1.0, shrinking**2) * gap / sum(c.rank for c in cones))
    for cone in cones:
        cone.advance(primal, dual)
    return np.asarray(primal * change)


def _real(entries: NDArray[Any]) -> Reals:
    """Real rows whose dot products are the real parts of those of the rows given."""
    return np.ascontiguousarray(entries).view(np.float64)


class _Cone:
    """Inequalities of one size, with their slack S and their multiplier Z."""

    def __init__(self, blocks: Blocks) -> None:
        count, _, size, _ = blocks.shape
        self.rank, self.defect = count * size, np.inf
        self._fixed = blocks[:, 0]
        self._rows = _real(blocks[:, 1:].swapaxes(0, 1).reshape(blocks.shape[1] - 1, -1))
        self._sideways = blocks[:, 1:].swapaxes(1, 2).reshape(count, size, -1)
        identity = np.tile(np.eye(size, dtype=blocks.dtype), (count, 1, 1))
        sizes = np.maximum(1.0, 2 * abs(self._fixed).max(axis=(1, 2), keepdims=True))
        self._slack, self._dual = identity * sizes, identity / sizes
        self._slack_change = self._dual_change = self._target = self._residual = 0 * identity
        self._inverse, self._inverse_roots = identity, np.array([identity, identity])

    def _combined(self, x: Reals) -> NDArray[Any]:
        return np.asarray(x @ self._rows).view(self._fixed.dtype).reshape(self._fixed.shape)

    def linearised(self, x: Reals) -> Reals:
        """Prepare a step from x, and give this cone's part of the Schur complement."""
        count, size, _ = self._fixed.shape
        roots = np.linalg.cholesky(np.array([self._slack, self._dual]))
        self._inverse_roots = np.linalg.inv(roots)
        left = self._inverse_roots[0]
        self._inverse = adjoint(left) @ left
        self._residual = self._fixed + self._combined(x) - self._slack
        scaled = (left @ self._sideways).reshape(count, -1, size) @ roots[1]
        rows = _real(np.moveaxis(scaled.reshape(count, size, -1, size), 2, 0).reshape(len(x), -1))
        return rows @ rows.T

    def pull(self, centre: float | None) -> Reals:
        """The right side of Newton's equation: for the predictor, or the corrector to a centre."""
        self._target = 0 * self._dual
        if centre is not None:
            second_order = self._inverse @ self._slack_change @ self._dual_change
            self._target = centre * self._inverse - second_order
        aim = self._target - self._inverse @ self._residual @ self._dual
        return self._rows @ _real(aim.ravel())

    def follow(self, change: Reals) -> Reals:
        """Set the changes of S and Z; give the inverse of the step that takes each to the edge."""
        self._slack_change = self._combined(change) + self._residual
        moved = self._target - self._inverse @ self._slack_change @ self._dual
        self._dual_change = (moved + adjoint(moved)) / 2 - self._dual
        changes = np.array([self._slack_change, self._dual_change])
        relative = self._inverse_roots @ changes @ adjoint(self._inverse_roots)
        return np.asarray(-np.linalg.eigvalsh(relative).min(axis=(1, 2)))

    def gap(self, primal: float, dual: float) -> float:
        """The duality gap after steps of these lengths."""
        slack = self._slack + primal * self._slack_change
        return float(np.vdot(slack, self._dual + dual * self._dual_change).real)

    def advance(self, primal: float, dual: float) -> None:
        self._slack = self._slack + primal * self._slack_change
        self._dual = self._dual + dual * self._dual_change
        self.defect = (1 - primal) * float(abs(self._residual).max())
