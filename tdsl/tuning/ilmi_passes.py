"""Static output feedback by iterative LMIs (Cao, Lam and Sun 1998; Belhaj and Boubaker 2017).

A + B F C has no eigenvalue right of alpha/2 if X > 0 and, for any Y,

    M = [[A'X + XA - YBB'X - XBB'Y + YBB'Y - alpha X, (B'X + FC)'], [B'X + FC, -I]] < 0.

For fixed Y and alpha this is linear in X and F. Each pass lowers alpha, and its X is the next Y.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.tuning.ilmi_restart import restart
from tdsl.tuning.ilmi_scaling import Scaled
from tdsl.tuning.semidefinite import Blocks, adjoint, minimise, scalar_rows

_LEAST_X = 1e-6
_LARGEST = 1e3
"""How far X may outgrow Y, and the gains their units."""
_BISECTIONS = 3
_CLEAR = 1e-12
_GAINING = 0.7
"""A pass that leaves more of alpha than this has stalled."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """X and the gains p make M negative definite at `alpha` and above."""

    X: Reals
    p: Reals
    alpha: float


class Inequality:
    """M for one Y. The unknowns are the upper triangle of X, the gains, and a bound t on M."""

    def __init__(self, model: Scaled, Y: Reals) -> None:
        self._model, self._Y = model, Y
        n, inputs = model.B.shape
        self._upper = rows, columns = np.triu_indices(n)
        self._first_gain = count = len(rows)
        self._X = np.zeros((count + len(model.gains) + 2, n, n))
        self._X[1 + np.arange(count), rows, columns] = 1
        self._X[1 + np.arange(count), columns, rows] = 1
        pull = model.B.T @ Y
        half = self._X @ (model.A - model.B @ pull)
        coupling = model.B.T @ self._X
        coupling[1 + count : -1] = model.gains @ model.C
        corner = np.zeros((len(half), inputs, inputs))
        self._M = np.block([[half + adjoint(half), adjoint(coupling)], [coupling, corner]])
        self._M[0, :n, :n], self._M[0, n:, n:] = pull.T @ pull, -np.eye(inputs)

    def _matrix(self, alpha: float) -> Reals:
        M, n = self._M.copy(), len(self._Y)
        M[:, :n, :n] -= alpha * self._X
        return M

    def _blocks(self, alpha: float, most_t: float) -> list[Blocks]:
        M, X, box = -self._matrix(alpha), self._X.copy(), self._model.box
        M[-1], X[0] = np.eye(M.shape[1]), -_LEAST_X * np.eye(X.shape[1])
        own = np.eye(len(M))
        gains, room = own[1 + self._first_gain : -1], np.trace(self._Y) * _LARGEST
        is_free = box.lower < box.upper
        lower = np.where(is_free, np.maximum(box.lower, np.minimum(box.upper, 0) - _LARGEST), -1)
        upper = np.where(is_free, np.minimum(box.upper, np.maximum(box.lower, 0) + _LARGEST), 1)
        rows = np.vstack(
            [
                gains - np.outer(lower, own[0]),
                np.outer(upper, own[0]) - gains,
                room * own[0] - np.trace(self._X, axis1=1, axis2=2),
                *([most_t * own[0] - own[-1]] if np.isfinite(most_t) else []),
            ]
        )
        return [M[None], X[None], scalar_rows(rows / abs(rows).max(axis=1, keepdims=True))]

    def certificate(self, unknowns: Reals) -> Certificate | None:
        """With the least alpha that these unknowns prove, by eigenvalues and not by the solver."""
        from scipy.linalg import eigh

        p = self._model.box.clip(unknowns[self._first_gain : -1])
        point = np.concatenate([[1.0], unknowns[: self._first_gain], p, [0.0]])
        X, M, n = np.tensordot(point, self._X, 1), np.tensordot(point, self._M, 1), len(self._Y)
        if not np.isfinite(point).all() or np.linalg.eigvalsh(X)[0] <= _CLEAR * np.trace(X):
            return None
        condensed = M[:n, :n] + M[:n, n:] @ M[n:, :n]
        condensed += _CLEAR * abs(M).max() * np.eye(n)
        return Certificate(X, p, float(eigh(condensed, X, eigvals_only=True)[-1]))

    def tried(self, alpha: float, hasty: bool) -> Certificate | None:
        """What the most negative M at this alpha proves; if `hasty`, what the first one does."""
        cost = np.eye(len(self._M) - 1)[-1]

        def is_enough(unknowns: Reals) -> bool:
            found = self.certificate(unknowns) if hasty and unknowns[-1] < 0 else None
            return found is not None and found.alpha < alpha

        return self.certificate(minimise(cost, self._blocks(alpha, np.inf), 1e-5, is_enough))

    def least_trace(self, alpha: float) -> Certificate | None:
        cost = np.trace(self._X[1:], axis1=1, axis2=2) / np.trace(self._Y)
        return self.certificate(minimise(cost, self._blocks(alpha, 0.0), 1e-3))


def passes(model: Scaled, Y: Reals) -> Iterator[Certificate]:
    """The best certificate of each pass. They end with one of negative alpha, or in a stall."""
    best, has_restarted = None, False
    while True:
        before, best = best, _pass(Inequality(model, Y), best)
        if best is None:
            return
        yield best
        if best.alpha < 0:
            return
        Y = best.X
        is_stalled = before is not None and best.alpha > _GAINING * before.alpha
        if is_stalled or model.growth(best.p) < 0:
            if has_restarted or (fresh := restart(model, best.p)) is None:
                return
            Y, best, has_restarted = fresh, None, True


def _pass(inequality: Inequality, known: Certificate | None) -> Certificate | None:
    """Try alpha = 0; failing that, bisect for the least alpha, and take the least X there."""
    found = filter(None, [known, inequality.tried(0.0, hasty=False)])
    best, low = min(found, key=lambda certificate: certificate.alpha, default=None), 0.0
    if best is None or best.alpha < 0:
        return best
    for _ in range(_BISECTIONS):
        middle = (low + min(best.alpha, 4 * max(low, 1.0))) / 2
        tried = inequality.tried(middle, hasty=True)
        best = tried if tried and tried.alpha < best.alpha else best
        low = low if best.alpha < middle else middle
    smallest = inequality.least_trace(best.alpha)
    return smallest if smallest and smallest.alpha < 1.05 * best.alpha else best
