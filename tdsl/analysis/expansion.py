"""Series of a network's determinant and response about a point, by sparse elimination."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.elements import kernel_of
from tdsl.analysis.network import Network, Wire
from tdsl.analysis.series import TERMS, Series
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Delay, Element, FractionalIntegral, Window


@dataclass(frozen=True)
class Expansion:
    """The determinant is known only up to a positive factor."""

    determinant: Series
    response: list[list[Series]]


@dataclass(frozen=True)
class Place:
    """Where a series is taken: in powers of s - `point`.

    If `is_infinite`, in powers of 1/s instead, with the delays held at their values at `point`.
    """

    point: complex = 0.0
    is_infinite: bool = False

    @property
    def variable(self) -> Series:
        if self.is_infinite:
            return Series.constant(1.0, power=-1.0)
        return Series.constant(self.point) + Series.constant(1.0, power=1.0)

    @property
    def in_delays(self) -> Series:
        return Series.constant(self.point) if self.is_infinite else self.variable


ORIGIN = Place()


def expand(network: Network, place: Place = ORIGIN) -> Expansion:
    if place.is_infinite:
        network = network.unwindowed()
    size, (outputs, inputs) = network.size, network.D.shape
    gains = [_element_series(element, place) for element in network.elements]
    fixed = np.block([[network.fixed, network.B], [-network.C * network.is_state, network.D]])
    varying = np.zeros_like(fixed)
    varying[:, :size] = np.vstack([network.varying, -network.C * ~network.is_state])
    rows: list[dict[int, Series]] = [{} for _ in fixed]
    for row, column in np.argwhere((fixed != 0) | (varying != 0)).tolist():
        entry = Series.constant(float(fixed[row, column]))
        if varying[row, column]:
            entry += gains[column].scaled(float(varying[row, column]))
        rows[row][column] = entry
    determinant = eliminate(rows, size)
    response = [
        [rows[size + i].get(size + j, Series()) for j in range(inputs)] for i in range(outputs)
    ]
    return Expansion(determinant, response)


def _element_series(element: Element, place: Place) -> Series:
    variable, point = place.variable, place.point
    match element:
        case Delay():
            return place.in_delays.scaled(-element.delay).exp()
        case FractionalIntegral():
            return (variable + Series.constant(element.shift)) ** -element.order
        case Wire():
            return Series.constant(1.0)
        case Window():
            kernel = kernel_of(element)
            weights = kernel.weights * kernel.inside[0] * np.exp(-point * kernel.nodes)
            parts = [weights * (-kernel.nodes) ** k / math.factorial(k) for k in range(TERMS)]
            terms = [(k, complex(x.sum()), float(np.abs(x).sum())) for k, x in enumerate(parts)]
            return Series.of(terms, TERMS)
    return variable


def _badness(row: dict[int, Series], column: int) -> tuple[float, float, int]:
    """A pivot should not be small against the rest of its row, in order or in size."""
    pivot, lowest = row[column], min(entry.order for entry in row.values())
    largest = max(abs(x.leading) for x in row.values() if x.terms and x.order <= pivot.order)
    return round(pivot.order - lowest, 6), max(1e3, largest / abs(pivot.leading)), len(row)


def eliminate(rows: list[dict[int, Series]], size: int) -> Series:
    """Leave the Schur complement of the first `size` rows and columns; return their determinant.

    Pivots are chosen to make little fill (Markowitz 1957).
    """
    columns: dict[int, set[int]] = {column: set() for column in range(size)}
    for number, row in enumerate(rows):
        for column in row.keys() & columns.keys():
            columns[column].add(number)
    determinant, waiting = Series.constant(1.0), list(range(size))
    while columns:
        column = min(columns, key=lambda k: len(columns[k]) * len(rows[k] or rows))
        column_place = list(columns).index(column)
        readers = columns.pop(column)
        usable = [r for r in readers if r < size and rows[r][column].terms]
        if not usable:
            raise CannotTell("too many terms cancel here to find the limit")
        chosen = min(usable, key=lambda r: _badness(rows[r], column))
        pivot_row, rows[chosen] = rows[chosen], {}
        pivot = pivot_row.pop(column)
        sign = (-1) ** (column_place + waiting.index(chosen))
        waiting.remove(chosen)
        determinant *= pivot.scaled(sign / abs(pivot.leading))
        for other in pivot_row.keys() & columns.keys():
            columns[other].discard(chosen)
        if len(readers) > 1:
            reciprocal = (pivot**-1).scaled(-1.0)
        for reader in readers - {chosen}:
            factor = rows[reader].pop(column) * reciprocal
            for other, entry in pivot_row.items():
                rows[reader][other] = rows[reader].get(other, Series()) + factor * entry
                if other in columns:
                    columns[other].add(reader)
    return determinant
