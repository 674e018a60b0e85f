"""Solvers of the collocation equations X = F + h (A X) a', for the states at the Radau points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis

_SHORT_STEP = 2.0
_SERIES_STEP, _TERMS = 6.0, 48
_EXPONENTS = np.arange(float(_TERMS))
_FACTORS_KEPT = 48


class DenseStages:
    """For few states and many lengths at once, by a series for short steps, else by elimination."""

    def __init__(self, A: Reals, B: Reals, basis: Basis) -> None:
        self._A, self._B, self._basis = A, B, basis
        sizes = abs(A)
        self._speeds = sizes.sum(axis=1)
        # The norm of a high power depends far less on the scaling of the states than that of A.
        norm = max(self._speeds.tolist(), default=0.0) or 1.0
        power = sizes / norm
        for _ in range(4):
            power = power.dot(power)
        self._speed = norm * max(float(power.sum()) ** (1 / 16), 1e-6)
        powers = _powers_of(A / self._speed)
        self._powers = powers.T.copy()
        self._pushes = powers.reshape(_TERMS * len(A), len(A)).dot(B).reshape(_TERMS, -1).T.copy()

    def responses(self, lengths: Sequence[float]) -> Reals:
        """The states as `[length, state, node, cause]`.

        The causes are the states at the start, then each column of B at each node.
        """
        spans, longest = np.array(lengths), _SERIES_STEP / self._speed
        if max(lengths) <= longest:
            return self._summed(spans)
        short = spans <= longest
        if not short.any():
            return self._eliminated(spans)
        summed = self._summed(spans[short])
        found = np.empty((len(spans), *summed.shape[1:]))
        found[short], found[~short] = summed, self._eliminated(spans[~short])
        return found

    def _summed(self, lengths: Reals) -> Reals:
        (order, inputs), size, count = self._B.shape, self._basis.size, len(lengths)
        from_start, from_inputs = _method_powers(self._basis)
        factors = (lengths[:, None] * self._speed) ** _EXPONENTS
        free = (factors[:, None] * self._powers).reshape(-1, _TERMS).dot(from_start)
        factors *= lengths[:, None]
        pushes = factors[:, None] * self._pushes
        forced = pushes.reshape(-1, _TERMS).dot(from_inputs)
        found = np.empty((count, order, size, order + inputs * size))
        found[..., :order] = free.reshape(count, order, order, size).swapaxes(2, 3)
        parts = found[..., order:].reshape(count, order, size, inputs, size)
        parts[...] = forced.reshape(count, order, inputs, size, size).swapaxes(2, 3)
        return found

    def _eliminated(self, lengths: Reals) -> Reals:
        (order, inputs), basis = self._B.shape, self._basis
        h, count, unknowns = lengths[:, None, None], len(lengths), order * basis.degree
        found = np.zeros((count, order, basis.size, order + inputs * basis.size))
        found[..., :order] = np.eye(order)[:, None]
        pushes = found[..., order:].reshape(count, order, basis.size, inputs, basis.size)
        pushes[:, :, 1:, :, 1:] = np.multiply.outer(lengths, self._spread(self._B))
        balance = 1 / (1 + h * self._speeds.repeat(basis.degree)[:, None])
        systems = (-h * balance) * self._spread(self._A).reshape(unknowns, unknowns)
        systems.reshape(count, -1)[:, :: unknowns + 1] += balance[:, :, 0]
        later = found[:, :, 1:]
        right = later.reshape(count, unknowns, found.shape[3]) * balance
        solved = np.linalg.solve(systems, right)
        # Pivoting mixes states of very different sizes; one refinement undoes it (Skeel, 1980).
        solved += np.linalg.solve(systems, right - systems @ solved)
        later[...] = solved.reshape(later.shape)
        return found

    def _spread(self, matrix: Reals) -> Reals:
        """Its Kronecker product with the method's matrix, as `[row, node, column, node]`."""
        return matrix[:, None, :, None] * self._basis.integration[:, None]


def _powers_of(matrix: Reals) -> Reals:
    """Each as one row."""
    order = len(matrix)
    powers = np.zeros((_TERMS, order * order))
    powers[0, :: order + 1], powers[1] = 1, matrix.ravel()
    stacked, known = powers[1:].reshape((_TERMS - 1) * order, order), order
    while more := min(known, len(stacked) - known):
        stacked[:more].dot(stacked[known - order : known], stacked[known : known + more])
        known += more
    return powers


@cache
def _method_powers(basis: Basis) -> tuple[Reals, Reals]:
    """What each power of h A does at the nodes: to the start, and to the pushes at the nodes."""
    integration = np.pad(basis.integration, (1, 0))
    powers = _powers_of(integration).reshape(_TERMS, *integration.shape)
    return powers.sum(axis=2), (powers @ integration).reshape(_TERMS, -1)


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

    def solve(self, h: float, forcing: Reals) -> Reals:
        """`forcing[state, node, case]`."""
        method = self._iterated if h * self._speed <= _SHORT_STEP else self._factored
        return method(h, forcing)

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
