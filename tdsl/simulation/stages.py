"""Solvers of the collocation equations X = F + h (A X) a', for the states at the Radau points."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis

_SHORT_STEP = 2.0
_FACTORS_KEPT = 48


class DenseStages:
    """For few states: one linear system for each length, all solved at once."""

    def __init__(self, A: Reals, basis: Basis) -> None:
        size = len(A) * basis.degree
        self._coupling = (A[:, None, :, None] * basis.integration[:, None]).reshape(size, size)
        self._speeds = abs(A).sum(axis=1).repeat(basis.degree)[:, None]

    def solve(self, lengths: Reals, forcing: Reals) -> Reals:
        """`forcing[length, state, node, case]`."""
        h, size = lengths[:, None, None], len(self._coupling)
        balance = 1 / (1 + h * self._speeds)
        systems = (-h * balance) * self._coupling
        systems.reshape(len(h), -1)[:, :: size + 1] += balance[:, :, 0]
        right = forcing.reshape(len(h), size, forcing.shape[-1]) * balance
        return np.asarray(np.linalg.solve(systems, right)).reshape(forcing.shape)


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
            splu(identity - h * pole * self._A, diag_pivot_thresh=0.0)
            for pole in self._schur[0].diagonal()[::2]
        ]
        return self._factors[h]
