"""Second-order cone programs in the tuned parameters, scaled and handed to Clarabel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tdsl.numeric.system import Complexes, Reals

_TOLERANCE = 1e-11
_SLIP = 1e-7
"""How far past a limit the solver may end, relative to its coefficients."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Convex functions `linear` p + the sum of |N p| over `norms`, with p = (1, x).

    `linear` is (rows, 1 + unknowns) and each N is (rows, length, 1 + unknowns). As constraints
    they are at most 0, or with `is_equality`, 0.
    """

    linear: Reals
    norms: tuple[Reals, ...] = ()
    is_equality: bool = False

    @staticmethod
    def modulus(terms: Complexes) -> Rows:
        return Rows(np.zeros(terms.shape), (np.stack([terms.real, terms.imag], axis=1),))

    def __len__(self) -> int:
        return len(self.linear)

    def __add__(self, other: Rows) -> Rows:
        return Rows(self.linear + other.linear, self.norms + other.norms)

    def shifted(self, amount: float | Reals) -> Rows:
        linear = self.linear.copy()
        linear[:, 0] += amount
        return replace(self, linear=linear)

    def times(self, weights: Reals) -> Rows:
        """Each row by its own positive weight."""
        norms = tuple(norm * weights[:, None, None] for norm in self.norms)
        return Rows(self.linear * weights[:, None], norms, self.is_equality)

    def picked(self, rows: Any) -> Rows:
        return Rows(self.linear[rows], tuple(norm[rows] for norm in self.norms), self.is_equality)

    def values(self, x: Reals) -> Reals:
        p = np.concatenate([[1.0], x])
        found = self.linear @ p + sum(np.linalg.norm(norm @ p, axis=1) for norm in self.norms)
        return np.asarray(abs(found) if self.is_equality else found)

    def in_units(self, scale: Reals) -> Rows:
        """As functions of x/scale."""
        units = np.concatenate([[1.0], scale])
        return Rows(self.linear * units, tuple(n * units for n in self.norms), self.is_equality)

    def sizes(self, scale: Reals) -> Reals:
        """The largest coefficient of each row, in those units."""
        scaled = self.in_units(scale)
        parts = [abs(scaled.linear).max(axis=1), *(abs(n).max(axis=(1, 2)) for n in scaled.norms)]
        largest = np.max(parts, axis=0)
        return np.asarray(np.where(largest == 0, 1.0, largest))


@dataclass(frozen=True, eq=False)
class Solution:
    """`levels` has the value of each aim, in order."""

    status: Literal["solved", "infeasible", "unbounded", "failed"]
    x: Reals
    levels: tuple[float, ...] = ()

    @property
    def level(self) -> float:
        return self.levels[0]


def aim_unit(aim: Sequence[Rows], scale: Reals) -> float:
    """A size for the level: that of the smaller rows, as the large ones are seldom the highest."""
    return float(np.quantile(np.concatenate([rows.sizes(scale) for rows in aim]), 0.1))


def highest(aim: Sequence[Rows], x: Reals, scale: Reals) -> tuple[float, float]:
    """The value of the highest row, and the size of its coefficients."""
    values = np.concatenate([rows.values(x) for rows in aim])
    sizes = np.concatenate([rows.sizes(scale) for rows in aim])
    top = values.max()
    return float(top), float(sizes[values >= top - 1e-6 * abs(top) - 1e-9].min())


def minimise(aim: Sequence[Rows], limits: Sequence[Rows], scale: Reals) -> Solution:
    """The least level that all rows of `aim` can stay under, within `limits`.

    The solver sees x/scale, and each row divided by its largest coefficient. Without that it
    reports wrong optima as solved once the gains reach 1e7.
    """
    import clarabel
    from scipy import sparse

    count, unit = len(scale), aim_unit(aim, scale)
    everything = [(rows, unit) for rows in aim] + [(rows, 0.0) for rows in limits]
    width = count + 1 + sum(len(rows) * len(rows.norms) for rows, _ in everything)
    equal: list[Reals] = []
    positive: list[Reals] = []
    conic, cones = [], []
    spare = count + 1  # the next variable to stand for a norm

    def widened(terms: Reals) -> Reals:
        return np.hstack([terms, np.zeros((len(terms), width - count))])

    for raw, share in everything:
        weights = 1 / np.maximum(raw.sizes(scale), share)
        rows = raw.in_units(scale).times(weights)
        slack = -widened(rows.linear)
        slack[:, 1 + count] = share * weights
        for norm in rows.norms:
            for k, vector in enumerate(norm):
                block = widened(np.vstack([np.zeros(1 + count), vector]))
                block[0, 1 + spare], slack[k, 1 + spare] = 1, -1
                conic.append(block)
                cones.append(clarabel.SecondOrderConeT(len(block)))
                spare += 1
        (equal if rows.is_equality else positive).append(slack)
    table = np.vstack([*equal, *positive, *conic])
    leading = [
        clarabel.ZeroConeT(sum(map(len, equal))),
        clarabel.NonnegativeConeT(sum(map(len, positive))),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    cost = np.eye(1, width, count)[0]
    matrices = sparse.csc_matrix((width, width)), cost, sparse.csc_matrix(-table[:, 1:])
    found = clarabel.DefaultSolver(*matrices, table[:, 0], leading + cones, settings).solve()
    x, status = np.array(found.x[:count]) * scale, str(found.status)
    if "PrimalInfeasible" in status:
        return Solution("infeasible", x)
    if "DualInfeasible" in status:
        return Solution("unbounded", x)
    slip = max((np.max(rows.values(x) / rows.sizes(scale)) for rows in limits), default=0.0)
    if "Solved" not in status or not slip <= _SLIP * max(1.0, *abs(x / scale)):
        return Solution("failed", x)
    return Solution("solved", x, (highest(aim, x, scale)[0],))
