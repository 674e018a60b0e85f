"""Convex programs with conditions on whole bands, solved by adding the frequencies that fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Transfer
from tdsl.language.diagnostics import CannotTell, Span, error
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import ZOOMS, Band, peaks
from tdsl.tuning.cone import Rows, Solution, highest, minimise
from tdsl.tuning.goals import W

_ROUNDS = 40
_FIRST_POINTS = 24
_ADDED = 8
_TIE = 1e-9
"""How much of an earlier aim a later one may spend."""
_WORTHWHILE = 1e-3


@dataclass(eq=False)
class Family:
    """Rows at each of `points`, which grow until the rows hold on all of `band`.

    A family with no `for` has the one point nan. `span` is the goal that it comes from,
    and `weights` are transfer functions in it whose resonances the band's grid must resolve.
    `frequency` is where it reads a response, as a function of `W`; None if it reads none.
    """

    rows_at: Callable[[Reals], list[Rows]]
    points: Reals = field(default_factory=lambda: np.array([np.nan]))
    band: Band | None = None
    span: Span | None = None
    weights: tuple[Transfer, ...] = ()
    frequency: Scalar | None = None
    grid: Reals | None = None

    def frequencies(self) -> Reals:
        """One for each point."""
        found = np.nan if self.frequency is None else evaluate(self.frequency, {W: self.points})
        return np.broadcast_to(found, self.points.shape).astype(float)

    def rows(self) -> list[Rows]:
        found = self.rows_at(self.points)
        for rows in found:
            is_finite = np.isfinite(rows.sizes(np.ones(rows.linear.shape[1] - 1)))
            if not is_finite.all() and self.band is None:
                w = self.frequencies()[np.argmin(is_finite)]
                where = "" if np.isnan(w) else f" at the frequency {w:g}"
                raise error(
                    f"this is not finite{where}", self.span, "keep off the poles of the loop"
                )
            if not is_finite.all():
                self.points = self.points[is_finite]
                return self.rows()
        return found


Aim = Sequence[Family]
"""To be minimised: the largest of all its rows."""


@dataclass(frozen=True, eq=False)
class Program:
    """Each of `aims` only breaks the ties that those before it leave.

    `scale` is a typical size for each unknown, and `diagram` has the dynamics of the open
    loop. Inequalities are kept by `margin`, relative to their largest coefficient.
    """

    aims: tuple[Aim, ...]
    limits: tuple[Family, ...]
    scale: Reals
    diagram: Diagram
    margin: float = 1e-10

    def adding(self, *limits: Family) -> Program:
        return replace(self, limits=(*self.limits, *limits))

    def solve(self, refine: bool = True) -> Solution:
        """`refine` also looks between the points of each band's grid."""
        self.seed()
        for _ in range(_ROUNDS):
            found = self._solve_at_points()
            if found.status == "unbounded" and self._fill_bands():
                continue
            if found.status != "solved":
                return found
            if not self._exchange(found, False) and not (refine and self._exchange(found, True)):
                return found
        raise CannotTell(f"the conditions on a band still fail after {_ROUNDS} rounds")

    def _banded(self) -> Iterator[Family]:
        return (family for part in (self.limits, *self.aims) for family in part if family.band)

    def seed(self) -> None:
        """Give each band its grid, and a few points to begin with."""
        for family in self._banded():
            if family.grid is None and family.band:
                family.grid = grid = family.band.grid(self.diagram, family.weights)
                even = np.geomspace(grid[0], grid[-1], _FIRST_POINTS)
                given = family.points[~np.isnan(family.points)]
                family.points = np.union1d(given, grid[np.searchsorted(grid[:-1], even)])

    def _fill_bands(self) -> bool:
        sparse = [f for f in self._banded() if f.grid is not None and len(f.points) < len(f.grid)]
        for family in sparse:
            family.points = np.union1d(family.points, family.grid)  # type: ignore[arg-type]
        return bool(sparse)

    def _kept(self, family: Family) -> float:
        """The rows of a band need more room, or the points to add would never end."""
        return max(self.margin, 1e-7) if family.band and self.margin else self.margin

    def limit_rows(self) -> list[Rows]:
        return [
            rows if rows.is_equality else rows.shifted(self._kept(family) * rows.sizes(self.scale))
            for family in self.limits
            for rows in family.rows()
        ]

    def _sizes_near(self, x: Reals) -> Reals:
        return np.asarray(abs(x) + 1e-3 * self.scale)

    def _solve_at_points(self) -> Solution:
        aims = [[rows for family in aim for rows in family.rows()] for aim in self.aims]
        limits, x = self.limit_rows(), None
        for aim in aims:
            found = minimise(aim, limits, self.scale)
            if found.status == "unbounded" or (x is None and found.status != "solved"):
                return found
            x = found.x if x is None else x
            level, unit = highest(aim, x, self._sizes_near(x))
            # An optimum that is unique gives way by a hair too, which is not worth taking.
            if found.status == "solved" and found.level < level - _WORTHWHILE * unit:
                x, level = found.x, found.level
            near = self._sizes_near(x)
            limits += [rows.shifted(-level - _TIE * rows.sizes(near)) for rows in aim]
        assert x is not None
        return Solution("solved", x, tuple(highest(aim, x, self.scale)[0] for aim in aims))

    def _exchange(self, found: Solution, refine: bool) -> bool:
        """Add the worst frequencies of each band; say whether there were any."""
        allowed = [(family, 0.0) for family in self.limits]
        for aim, level in zip(self.aims, found.levels, strict=True):
            allowed += [(family, level + 1e-6 * abs(level) + 1e-9) for family in aim]
        added = False
        for family, level in allowed:
            if family.grid is None or family.band is None:
                continue

            def excess(w: Reals, family: Family = family, level: float = level) -> Reals:
                parts = [
                    (r.values(found.x) - level) / r.sizes(self.scale) for r in family.rows_at(w)
                ]
                return np.asarray(np.nan_to_num(np.max(parts, axis=0), nan=-np.inf))

            where, heights = peaks(excess, family.grid, _ADDED, zooms=ZOOMS * refine)
            fresh = np.setdiff1d(where[heights > (0 if self.margin else 1e-9)], family.points)
            family.points = np.union1d(family.points, fresh)
            added |= bool(len(fresh))
        return added
