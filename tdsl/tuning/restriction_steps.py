"""One convex step of the iterated restriction (Boyd, Hast and Astrom 2016).

The gain of N Z^-1 is at most 1 where Z*Z >= N*N. With Z0 the present value, E = Z Z0^-1 and
V = N Z0^-1, that follows from the linear inequality [[E + E* - I, V*], [V, I]] >= 0, which the
present point meets if it meets the bound. It also keeps Z regular on the way, so no root crosses
the axis at a frequency of the grid.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tdsl.analysis.peaks import largest_gain
from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.restriction_measures import IntegralGain, PeakGain, at_point
from tdsl.tuning.semidefinite import Blocks, adjoint, minimise, scalar_rows
from tdsl.tuning.unknowns import Box

INSIDE = 1 + 2e-6
"""The excess up to which the bounds count as met, for the solver's error."""

_SLIP = 1e-6
_REACH = 300.0
"""The longest step of an unknown, in units that change some E or V by 1."""
_EXCHANGES = 12
_COARSE_PER_DECADE = 1.5
_AIM_WHILE_OUTSIDE = 1e-3


class Limit:
    """A measure at a set of frequencies, to stay under `level`; if that is None, to be least.

    `working` marks the frequencies that the convex problem sees.
    """

    def __init__(self, measure: PeakGain | IntegralGain, level: float | None, w: Reals) -> None:
        self.measure, self.level = measure, level
        above, below = measure.fraction(w)
        finite = np.isfinite(above).all(axis=(1, 2, 3)) & np.isfinite(below).all(axis=(1, 2, 3))
        self.w, self.above, self.below = w[finite], above[finite], below[finite]
        self.working = np.zeros(len(self.w), bool)
        self._gains: dict[bytes, Reals] = {}

    def add(self, w: Reals) -> None:
        fresh = Limit(self.measure, self.level, w)
        self.w, order = np.unique(np.append(self.w, fresh.w), return_index=True)
        self.above = np.concatenate([self.above, fresh.above])[order]
        self.below = np.concatenate([self.below, fresh.below])[order]
        self.working = np.append(self.working, fresh.working)[order]
        self._gains.clear()

    def gains(self, x: Reals) -> Reals:
        if (key := x.tobytes()) not in self._gains:
            try:
                inverse = np.linalg.inv(at_point(self.below, x))
            except np.linalg.LinAlgError:
                return np.full(len(self.w), np.inf)
            self._gains[key] = largest_gain(at_point(self.above, x) @ inverse)
        return self._gains[key]

    def excess(self, x: Reals) -> float:
        """The peak over the level; 0 for an aim."""
        return float(self.gains(x).max() / self.level) if self.level else 0.0


class _Restricted:
    """A limit around a point. An aim is measured against its value there."""

    def __init__(self, limit: Limit, x: Reals) -> None:
        self.limit, gains = limit, limit.gains(x)
        self._level = limit.level or gains.max() or 1.0
        inverse = np.linalg.inv(at_point(limit.below, x))[:, None]
        self.E: Complexes = limit.below @ inverse
        self.V: Complexes = np.asarray(limit.above @ inverse / self._level, complex)
        self.E[:, 0], self.V[:, 0] = at_point(self.E, x), at_point(self.V, x)
        relative = gains / self._level
        steps = np.floor(_COARSE_PER_DECADE * np.log10(limit.w))
        limit.working &= relative > 0.9
        limit.working[np.unique(steps, return_index=True)[1]] = limit.working[-1] = True
        limit.working[_summits(relative, 0.5)] = True

    def slopes(self) -> Reals:
        return np.asarray(abs(np.concatenate([self.E, self.V], axis=2)[:, 1:]).max(axis=(0, 2, 3)))

    def blocks(self, basis: Reals) -> Blocks:
        """In the step's own unknowns, then two more: the slack of the bounds, and the aim."""
        E, V = (
            np.einsum("wkij,kl->wlij", x[self.limit.working], basis, optimize=True)
            for x in (self.E, self.V)
        )
        count, terms, rows, n = V.shape
        found = np.zeros((count, terms + 2, n + rows, n + rows), complex)
        found[:, :terms, :n, :n] = E + adjoint(E)
        found[:, :terms, n:, :n], found[:, :terms, :n, n:] = V, adjoint(V)
        found[:, 0, :n, :n] -= np.eye(n)
        found[:, 0, n:, n:] = np.eye(rows)
        if self.limit.level:
            found[:, -2, n:, n:] = np.eye(rows)
        else:  # the aim is the share by which the square of the measure improves
            present = V[:, 0]
            if isinstance(self.limit.measure, IntegralGain):
                found[:, -1, :n, :n] = -adjoint(present) @ present
            else:
                found[:, -1, n:, n:] = -np.eye(rows)
        return found

    def admit(self, change: Reals, allowed: float) -> bool:
        """Work also on the frequencies at which the step goes wrong; say if there were any."""
        E, V = at_point(self.E, change), at_point(self.V, change)
        turning = 0.5 - np.linalg.eigvalsh(E + adjoint(E))[:, 0]
        wrong = _summits(turning, 0.0)
        if not len(wrong):
            wrong = _summits(largest_gain(V @ np.linalg.inv(E)), allowed * (1 + _SLIP))
        wrong = wrong[~self.limit.working[wrong]]
        for side in (-1, 0, 1):
            self.limit.working[np.clip(wrong + side, 0, len(E) - 1)] = True
        return bool(len(wrong))


def _summits(values: Reals, floor: float, most: int = 8) -> NDArray[np.intp]:
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    tops = np.flatnonzero((values > floor) & (values >= padded[:-2]) & (values >= padded[2:]))
    return tops[np.argsort(-values[tops], kind="stable")[:most]]


@dataclass(frozen=True, eq=False)
class Program:
    """`rows` times (1, x) must be at least 0; `cost` times x, if any, is to be least."""

    limits: list[Limit]
    box: Box
    rows: Reals
    cost: Reals | None

    def excess(self, x: Reals) -> float:
        """At most 1 where all the bounds hold."""
        sizes = abs(self.rows) @ abs(np.append(1.0, x)) + 1e-300
        broken = np.max(-self.rows @ np.append(1.0, x) / sizes, initial=0.0)
        return max(1 + broken if broken else 0.0, *(limit.excess(x) for limit in self.limits))

    def aim(self, x: Reals) -> float:
        """The value to make small."""
        aims = [limit.gains(x).max() for limit in self.limits if limit.level is None]
        return float(sum(aims) if self.cost is None else self.cost @ x)

    def step(self, x: Reals, excess: float) -> Reals:
        """The best point that the restriction around x allows.

        With an `excess` above 1 the bounds may give by that much, and give as little as they can.
        """
        around = [_Restricted(limit, x) for limit in self.limits]
        slopes = np.max([part.slopes() for part in around], axis=0)
        moving = (self.box.lower < self.box.upper) & (slopes > 0)
        units = np.append(1.0, 1 / np.where(moving, slopes, 1.0))
        basis = np.diag(units)[:, np.append(True, moving)]
        cost, rows = self._linear_part(x, basis, excess)
        for _ in range(_EXCHANGES):
            by_size = defaultdict(list)
            for blocks in (part.blocks(basis) for part in around):
                by_size[blocks.shape[-1]].append(blocks)
            found = minimise(
                cost, [*map(np.concatenate, by_size.values()), scalar_rows(rows)], 1e-5
            )
            change = basis[1:, 1:] @ found[:-2]
            added = [part.admit(change, _allowed(part.limit, *found[-2:])) for part in around]
            if not any(added):
                break
        return self.box.clip(x + change)

    def _linear_part(self, x: Reals, basis: Reals, excess: float) -> tuple[Reals, Reals]:
        count = basis.shape[1] - 1
        identity = np.eye(len(x))
        given = np.vstack(
            [
                self.rows,
                np.column_stack([-self.box.lower, identity]),
                np.column_stack([self.box.upper, -identity]),
            ]
        )
        given = given[np.isfinite(given[:, 0])]
        given[:, 0] += given[:, 1:] @ x
        given = given @ basis
        sizes = abs(given[:, 1:]).sum(axis=1)
        given = given[(sizes > 0) & (given[:, 0] < _REACH * sizes)]
        given /= abs(given).max(axis=1, keepdims=True)
        given = np.pad(given, ((0, 0), (0, 2)))
        given[:, -2] = np.maximum(-given[:, 0], 0) / max(excess**2 - 1, _SLIP)
        given[:, 0] -= 1e-9
        is_outside = excess > INSIDE
        reach = np.full(count, _REACH)
        lower = np.append(-reach, [0.0, -3.0 if is_outside else -1.0])
        upper = np.append(reach, [excess**2 if is_outside else _SLIP, 3.0 if is_outside else 1e3])
        scale = np.maximum(-lower, upper).clip(1.0)[:, None]
        own = np.eye(count + 2)
        ranges = [np.column_stack([-lower, own]) / scale, np.column_stack([upper, -own]) / scale]
        cost = -own[-1]
        if self.cost is not None:
            cost = np.append(self.cost @ basis[1:, 1:], [0.0, 0.0])
            cost /= max(abs(self.cost @ x), 1e-2 * abs(cost).max()) or 1.0
        elif all(limit.level for limit in self.limits):
            cost = 0 * cost
        if is_outside:
            cost = cost + own[-2] / _AIM_WHILE_OUTSIDE / excess**2
        return cost, np.vstack([given, *ranges])


def _allowed(limit: Limit, slack: float, aim: float) -> float:
    """The relative gain that the solution of a step vouches for."""
    if limit.level:
        return float(np.sqrt(1 + abs(slack)))
    return np.inf if isinstance(limit.measure, IntegralGain) else float(np.sqrt(abs(1 - aim)))
