"""Convex conditions that keep a loop stable: the sign of its integral action, and a polyhedron."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.bands import Band
from tdsl.tuning.cone import Rows
from tdsl.tuning.exchange import Family

_SAME_ORDER = 0.05


def _return_difference(loop: Complexes) -> Complexes:
    return np.asarray(loop + np.eye(1, loop.shape[1]))


def low_frequency_gain(
    loop: Callable[[Reals], Complexes], low: float, reference: float
) -> Reals | None:
    """The row c with 1 + L(s) = c (1, x) (reference/s)^p as s -> 0, if the unknowns move it.

    A real root crosses the origin where it changes sign, and no frequency sample can see that.
    """
    upper, lower = _return_difference(loop(np.array([10 * low, low])))
    with np.errstate(all="ignore"):
        orders = np.nan_to_num(np.log10(abs(lower / upper)), nan=-np.inf)
    order = orders.max()
    is_leading = orders > order - _SAME_ORDER
    if not is_leading[1:].any() or not np.isfinite(order):
        return None
    if abs(order - round(order)) < _SAME_ORDER:
        order = round(order)
    return np.asarray(np.where(is_leading, (lower * (1j * low / reference) ** order).real, 0.0))


def signed(gain: Reals, sign: float, least: float) -> Family:
    return Family(lambda w: [Rows(-sign * gain[None, :]).shifted(least)])


class Polyhedron:
    """The x for which 1 + L stays, at each frequency, on the side of 0 that it has at `centre`.

    The curve then circles -1 as the centre's does, so around a stable centre this lies inside the
    stable region, which for a sampled loop is Jury's (Henrion, Sebek and Kucera 2003). As an aim,
    `clearance` pushes the curve away from -1.
    """

    def __init__(self, loop: Callable[[Reals], Complexes], centre: Reals) -> None:
        self._loop, self.centre = loop, centre
        self.clearance = Family(self.faces, band=Band(0.0, math.inf))

    def faces(self, w: Reals) -> list[Rows]:
        """Minus the distance from -1, along the direction that the centre's curve has from it."""
        terms = _return_difference(self._loop(w))
        direction = np.exp(-1j * np.angle(terms[:, 0] + terms[:, 1:] @ self.centre))
        return [Rows(-(direction[:, None] * terms).real)]

    def keeping(self, distance: float) -> Family:
        """As a limit, it implies Ms <= 1/distance."""
        return replace(self.clearance, rows_at=lambda w: [self.faces(w)[0].shifted(distance)])

    def distance(self, x: Reals) -> float:
        """The least distance from -1 that the faces vouch for; negative outside."""
        return float(-np.nanmax(self._on_grid().values(x)))

    def move_toward(self, x: Reals) -> None:
        """Make `x` the centre, or if it lies outside, a point short of the face on the way."""
        faces = self._on_grid()
        here, there = faces.values(self.centre), faces.values(x)
        crossed = there >= 0
        share = 0.8 * np.min(here[crossed] / (here - there)[crossed]) if crossed.any() else 1.0
        self.centre = self.centre + share * (x - self.centre)

    def _on_grid(self) -> Rows:
        assert self.clearance.grid is not None
        return self.faces(self.clearance.grid)[0]
