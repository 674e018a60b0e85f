"""Solvers of the collocation equations X = F + h (A X) a', for the states at the Radau points."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis

_SHORT_STEP = 2.0
_SERIES_STEP, _TERMS = 6.0, 48
_TOO_FEW_FOR_A_SERIES = 2
_FACTORS_KEPT = 48


class DenseStages:
    """For few states and many lengths at once, by elimination, or by a series for short steps."""

    def __init__(self, A: Reals, basis: Basis) -> None:
        self._A, self._basis = A, basis
        self._speeds = abs(A).sum(axis=1)
        self._lengths_met = 0

    @cached_property
    def _speed(self) -> float:
        # The norm of a high power depends far less on the scaling of the states than that of A.
        norm = float(self._speeds.max(initial=0.0)) or 1.0
        power = abs(self._A) / norm
        for _ in range(4):
            power = power @ power
        return norm * max(float(power.sum() ** (1 / 16)), 1e-6)

    def solve(self, lengths: Reals, forcing: Reals) -> Reals:
        """`forcing[length, state, node, case]`."""
        right = forcing.reshape(len(lengths), -1, forcing.shape[-1])
        self._lengths_met += len(lengths)
        if self._lengths_met <= _TOO_FEW_FOR_A_SERIES:
            return self._eliminated(lengths, right).reshape(forcing.shape)
        short = lengths * self._speed <= _SERIES_STEP
        if short.all():
            return self._summed(lengths, right).reshape(forcing.shape)
        solved = np.empty_like(right)
        solved[~short] = self._eliminated(lengths[~short], right[~short])
        if short.any():
            solved[short] = self._summed(lengths[short], right[short])
        return solved.reshape(forcing.shape)

    @cached_property
    def _powers(self) -> Reals:
        return _powers_of(self._A / self._speed)

    def _summed(self, lengths: Reals, right: Reals) -> Reals:
        order, nodes = len(self._A), self._basis.degree
        factors = (lengths[:, None] * self._speed) ** np.arange(_TERMS)
        terms = (factors[:, None] * self._powers.T).reshape(-1, _TERMS)
        inverses = (terms @ _method_powers(self._basis)).reshape(-1, order, order, nodes, nodes)
        return inverses.swapaxes(2, 3).reshape(len(lengths), order * nodes, -1) @ right

    def _eliminated(self, lengths: Reals, right: Reals) -> Reals:
        h, size = lengths[:, None, None], right.shape[1]
        coupling = self._A[:, None, :, None] * self._basis.integration[:, None]
        balance = 1 / (1 + h * self._speeds.repeat(self._basis.degree)[:, None])
        systems = (-h * balance) * coupling.reshape(size, size)
        systems.reshape(len(h), -1)[:, :: size + 1] += balance[:, :, 0]
        return np.asarray(np.linalg.solve(systems, right * balance))


def _powers_of(matrix: Reals) -> Reals:
    """Each as one row."""
    powers = np.empty((_TERMS, *matrix.shape))
    powers[0], known = np.eye(len(matrix)), 1
    while known < _TERMS:
        np.matmul(powers[: min(known, _TERMS - known)], matrix, out=powers[known : 2 * known])
        matrix, known = matrix @ matrix, 2 * known
    return powers.reshape(_TERMS, -1)


@cache
def _method_powers(basis: Basis) -> Reals:
    return _powers_of(basis.integration)


class SparseStages:
    """For many states and one length at a time.

    A short step is iterated. Otherwise the Schur form of the method's matrix splits the equations
    into one sparse system of the size of A for each node.
    """

    def __init__(self, A: Reals, basis: Basis) -> None:
        from scipy.sparse import csc_array

        self._A, self._integration = csc_array(A), basis.integration
        self._speed = abs(A).sum(axis=1).max(initial=0.0)
        self._factors: dict[float, list[Any]] = {}

    def solve(self, lengths: Reals, forcing: Reals) -> Reals:
        h = float(lengths[0])
        method = self._iterated if h * self._speed <= _SHORT_STEP else self._factored
        return method(h, forcing[0])[None]

    def _iterated(self, h: float, forcing: Reals) -> Reals:
        total, term, integration = forcing.copy(), forcing, h * self._integration
        bound = 1.0
        # The powers of the method's matrix fall like 1/k! at first, and then geometrically.
        for power in range(1, 40):
            term = integration @ (self._A @ term.reshape(len(term), -1)).reshape(term.shape)
            total += term
            bound *= h * self._speed / min(power, len(integration))
            if bound < 1e-18 or not term.any():
                break
        return total

    @cached_property
    def _schur(self) -> tuple[Any, Any]:
        """Its diagonal holds conjugate pairs."""
        from scipy.linalg import rsf2csf, schur

        triangle, unitary = rsf2csf(*schur(self._integration))
        return triangle, unitary

    def _factored(self, h: float, forcing: Reals) -> Reals:
        triangle, unitary = self._schur
        factors = self._factors.get(h) or self._factorise(h)
        order, nodes, cases = forcing.shape
        solved = unitary.conj().T @ forcing.swapaxes(0, 1).reshape(nodes, -1)
        couplings = np.triu(triangle / triangle.diagonal()[:, None], 1)
        for node in reversed(range(nodes)):
            # Written so that no state is multiplied by A, which would magnify its rounding.
            later = couplings[node] @ solved
            right, solve = (solved[node] + later).reshape(order, cases), factors[node // 2].solve
            solved[node] = (
                solve(right.conj()).conj() if node % 2 else solve(right)
            ).ravel() - later
        return np.asarray((unitary @ solved).real.reshape(nodes, order, cases).swapaxes(0, 1))

    def _factorise(self, h: float) -> list[Any]:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        if len(self._factors) >= _FACTORS_KEPT:
            del self._factors[next(iter(self._factors))]
        identity = eye_array(self._A.shape[0], format="csc")
        # Pivots on the diagonal do not mix states of very different sizes.
        self._factors[h] = [
            splu(identity - h * pole * self._A, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
            for pole in self._schur[0].diagonal()[::2]
        ]
        return self._factors[h]
