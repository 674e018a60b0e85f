"""Polynomials on one step, held as their values at its start and at its Radau points."""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from tdsl.numeric.system import Reals

DEGREE = 12
DEGREE_OF_STAIRS = 2
"""The least degree that the error estimate allows. It serves where all signals are held."""


class Basis:
    """A step runs from 0 to 1. Values lie along the last axis."""

    def __init__(self, degree: int) -> None:
        self.degree, self.size = degree, degree + 1
        radau = legendre.legroots([0.0] * (degree - 1) + [-1.0, 1.0]).real
        self.nodes: Reals = np.concatenate([[0.0], (np.sort(radau)[:-1] + 1) / 2, [1.0]])
        gaps = self.nodes[:, None] - self.nodes + np.eye(self.size)
        barycentric = 1 / gaps.prod(axis=1)
        self._barycentric = barycentric / abs(barycentric).max()
        self._ones = np.ones(self.size)
        slopes = barycentric / barycentric[:, None] / gaps
        self.differentiation: Reals = slopes - np.diag(slopes.sum(axis=1))
        self.integration: Reals = np.linalg.inv(self.differentiation[1:, 1:])
        """The matrix of the Radau IIA method (Hairer and Wanner, 1996)."""
        from_chebyshev = chebyshev.chebvander(2 * self.nodes - 1, degree)
        self.to_chebyshev: Reals = np.linalg.inv(from_chebyshev).T.astype(float)
        self.to_last_terms: Reals = self.to_chebyshev[:, -2:].copy()
        self.to_mean: Reals = self._ones / self.size

    def weights(self, places: Reals) -> Reals:
        """What the values are multiplied by to interpolate (Berrut and Trefethen, 2004)."""
        terms = places[..., None] - self.nodes
        terms += 1e-200  # at a node, its own term outweighs all the others
        np.divide(self._barycentric, terms, out=terms)
        terms /= (terms @ self._ones)[..., None]
        terms += 1e-100  # and what is left of those others is rounded away
        terms -= 1e-100
        return terms

    def restricted(self, values: Reals, start: float, stop: float) -> Reals:
        """The same polynomials on a part of the step."""
        first = values[..., :1]
        return first + (values - first) @ self.weights(start + (stop - start) * self.nodes).T

    def powers(self, places: Reals) -> Reals:
        """As rows: the place times falling powers of `2*place - 1`, and then 1."""
        powers, centred = np.empty((self.size, len(places))), 2 * places - 1
        powers[-1], powers[-2] = 1, places
        for row in range(self.degree - 1, 0, -1):
            np.multiply(powers[row], centred, out=powers[row - 1])
        return powers

    def coefficients(self, values: Reals) -> Reals:
        """Of the `powers`, with the axes reversed. The start comes last, so it is met exactly."""
        to_series, to_powers = self._quotient_maps
        nodal = values.T.reshape(self.size, -1)
        found = np.empty(nodal.shape)
        # Through the Chebyshev series, whose small high terms keep the powers from cancelling.
        to_powers.dot(to_series.dot(nodal[1:] - nodal[0]), found[:-1])
        found[-1] = nodal[0]
        return found.reshape(values.shape[::-1])

    @cached_property
    def _quotient_maps(self) -> tuple[Reals, Reals]:
        places = self.nodes[1:]
        to_series = np.linalg.inv(chebyshev.chebvander(2 * places - 1, self.degree - 1)) / places
        to_powers = np.eye(self.degree)
        for k in range(2, self.degree):
            to_powers[:, k] = 2 * np.roll(to_powers[:, k - 1], 1) - to_powers[:, k - 2]
        return to_series, to_powers[::-1].copy()

    def slopes(self, values: Reals) -> Reals:
        return (values - values[..., :1]) @ self.differentiation.T

    @cached_property
    def quadrature(self) -> tuple[Reals, Reals]:
        """Gauss points and weights, exact for the product of two of these polynomials."""
        points, weights = legendre.leggauss(self.size + 1)
        return (points + 1) / 2, weights / 2

    def turning_places(self, values: Reals, scale: float) -> Reals:
        """For each row, rising places from 0 to 1 between which it is monotone; some repeat.

        What is only rounding error in a signal of that `scale` makes no turn.
        """
        series = (values - values[:, :1]) @ self.to_chebyshev
        series[abs(series) <= 1e-14 * scale] = 0
        slope = series @ self._chebyshev_slope
        places = np.ones((len(values), self.size))
        places[:, 0] = 0
        turns = abs(slope[:, 0]) < abs(slope[:, 1:]).sum(axis=1)
        degrees = (self.degree - 1 - (slope[:, ::-1] != 0).argmax(axis=1)) * turns
        for degree in set(degrees[turns].tolist()):
            rows = np.flatnonzero(degrees == degree)
            roots = _chebyshev_roots(slope[rows, : degree + 1])
            inside = (abs(roots.imag) < 1e-4) & (abs(roots.real) < 1)
            places[rows, 1 : degree + 1] = np.sort(np.where(inside, (roots.real + 1) / 2, 1.0))
        return places

    def at(self, values: Reals, places: Reals) -> Reals:
        """Each row of values at its own row of places."""
        first = values[:, :1]
        found: Reals = first + np.vecdot(self.weights(places), (values - first)[:, None])
        return found

    def zeros_between(self, values: Reals, low: Reals, high: Reals) -> Reals:
        """The zero of each row, which is monotone from its `low` to its `high` and changes sign."""
        rates = self.slopes(values)
        rising = np.vecdot(self.weights(high) - self.weights(low), values) > 0
        place = (low + high) / 2
        for _ in range(60):
            weights = self.weights(place)
            level, rate = np.vecdot(weights, values), np.vecdot(weights, rates)
            past = (level > 0) == rising
            low, high = np.where(past, low, place), np.where(past, place, high)
            newton = place - level / np.where(rate == 0, 1e-200, rate)
            better = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            moved, place = abs(better - place), better
            if moved.max(initial=0.0) < 1e-14:
                break
        return place

    @cached_property
    def _chebyshev_slope(self) -> Reals:
        return np.asarray(chebyshev.chebder(np.eye(self.size), axis=1))


def _chebyshev_roots(series: Reals) -> Reals:
    """Eigenvalues of the colleague matrices (Good, 1961), which may be complex."""
    count, degree = len(series), series.shape[1] - 1
    if degree == 1:
        return -series[:, :1] / series[:, 1:]
    colleague = np.tile((np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2, (count, 1, 1))
    colleague[:, 0, 1] = 1
    colleague[:, -1] -= series[:, :-1] / (2 * series[:, -1:])
    return np.asarray(np.linalg.eigvals(colleague.swapaxes(1, 2)[:, ::-1, ::-1]))


@cache
def basis_of(degree: int) -> Basis:
    return Basis(degree)
