"""The equations of the nonlinear elements on one step, with their modes fixed.

The linear core makes their arguments affine in their outputs: `v = free + gains w`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.laws import Law, Situation

_ITERATIONS, _UNDAMPED, _HALVINGS = 80, 12, 10
_CONVERGED = 1e-13
_WORST_BLUR = 1e-7


@dataclass(frozen=True, eq=False)
class _Group:
    """Elements that feed each other within the step, or one that is in no such loop."""

    elements: list[int]
    rows: list[int]
    firsts: list[int]
    onward: Reals
    inner: Reals | None


class Coupling:
    """`gains[argument, node, element, node]`; `reads` gives each element's arguments."""

    def __init__(self, laws: Sequence[Law], reads: Sequence[slice], gains: Reals) -> None:
        self._laws, self._reads, self.gains = laws, reads, gains
        feeds = np.logical_or.reduceat(gains.any(axis=(1, 3)), [rows.start for rows in reads])
        self._groups = []
        for elements in _in_order_of_solution(feeds.tobytes(), len(laws)):
            rows = [row for k in elements for row in range(reads[k].start, reads[k].stop)]
            firsts = [rows.index(reads[k].start) for k in elements]
            onward = gains[:, :, elements]
            inner = onward[rows] if feeds[elements[0], elements].any() else None
            onward = onward.reshape(-1, len(elements) * gains.shape[3])
            self._groups.append(_Group(elements, rows, firsts, onward, inner))

    @property
    def looped(self) -> list[int]:
        return [k for group in self._groups if group.inner is not None for k in group.elements]

    def solve(
        self, modes: Sequence[int], free: Reals, guess: Reals, at: Sequence[Situation]
    ) -> tuple[Reals, Reals, Reals]:
        """The arguments, the outputs (not finite if none are found), and their rounding errors."""
        v, w, blur = free.copy(), np.empty((len(guess), free.shape[1])), np.zeros(len(guess))
        for group in self._groups:
            if group.inner is None:
                (k,) = group.elements
                law, found = self._laws[k], w[k]
                found[:] = math.inf
                found[:], slopes = law.tangent(modes[k], v[self._reads[k]], found, at[k])
                if not law.is_affine:
                    blur[k] = _blur(max(np.max(np.abs(slope)) for slope in slopes), found, at[k])
            else:
                members = group.elements
                found, blur[members] = self._newton(
                    group, group.inner, modes, v[group.rows], guess, at
                )
                w[members] = found
            if not math.isfinite(found.sum()):
                return v, np.full_like(w, np.nan), blur
            v += (group.onward @ found.ravel()).reshape(v.shape)
        return v, w, blur

    def _newton(
        self,
        group: _Group,
        gains: Reals,
        modes: Sequence[int],
        free: Reals,
        guess: Reals,
        at: Sequence[Situation],
    ) -> tuple[Reals, list[float]]:
        members = group.elements
        w = guess[members, None].repeat(free.shape[1], axis=1)
        flat, identity = gains.reshape(free.size, w.size), np.eye(w.size)
        values, slopes, change = np.empty_like(w), np.empty_like(free), np.zeros_like(w)
        is_affine = all(self._laws[k].is_affine for k in members)
        least, halvings = math.inf, 0
        for iteration in range(_ITERATIONS):
            v = free + (flat @ w.ravel()).reshape(free.shape)
            for place, (k, first) in enumerate(zip(members, group.firsts, strict=True)):
                own = v[first : first + self._reads[k].stop - self._reads[k].start]
                values[place], tangents = self._laws[k].tangent(modes[k], own, w[place], at[k])
                for row, tangent in enumerate(tangents, start=first):
                    slopes[row] = tangent
            if iteration >= _UNDAMPED:
                residual = float(np.linalg.norm(values - w))
                if not residual < least and halvings < _HALVINGS:
                    change, halvings = change / 2, halvings + 1
                    w = w - change
                    continue
                least, halvings = residual, 0
            loop = np.add.reduceat(slopes[:, :, None, None] * gains, group.firsts)
            try:
                solved = np.linalg.solve(identity - loop.reshape(w.size, -1), (values - w).ravel())
            except np.linalg.LinAlgError:
                break
            change = np.asarray(solved, dtype=float).reshape(w.shape)
            # An output that reads nothing in its mode, such as a limit, is exact.
            w = np.where(np.logical_or.reduceat(slopes != 0, group.firsts), w + change, values)
            if is_affine:
                return w, [0.0] * len(w)
            steepest = np.maximum.reduceat(abs(slopes).max(axis=1), group.firsts).tolist()
            blur = [
                _blur(*each) for each in zip(steepest, w, (at[k] for k in members), strict=True)
            ]
            sizes = np.maximum([at[k].output_scale for k in members], abs(w).max(axis=1))
            moved = abs(change).max(axis=1)
            if (moved <= _CONVERGED * sizes + np.array(blur) / 10).all():
                return w, blur
            if not np.isfinite(moved).all():
                break
        return np.full_like(w, np.nan), [0.0] * len(w)


def _blur(slope: float, output: Reals, at: Situation) -> float:
    return min(slope * at.noise, _WORST_BLUR * max(at.output_scale, float(abs(output).max())))


@lru_cache(maxsize=64)
def _in_order_of_solution(pattern: bytes, count: int) -> list[list[int]]:
    """The strongly connected sets of a pattern `[reader, feeder]`, each after those it reads."""
    reaches = np.frombuffer(pattern, bool).reshape(count, count) | np.eye(count, dtype=bool)
    for k in range(count):
        reaches |= reaches[:, k, None] & reaches[k]
    groups = {tuple(np.flatnonzero(row).tolist()) for row in reaches & reaches.T}
    return [list(group) for group in sorted(groups, key=lambda x: (reaches[x[0]].sum(), x))]
