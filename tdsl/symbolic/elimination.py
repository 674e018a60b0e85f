"""Square linear systems with polynomial entries, solved without fractions."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

from tdsl.symbolic.ratio import Polynomial, times

_EXPANDED_SIZE = 5


class Solution(NamedTuple):
    """Each unknown is its row of `numerators` over the determinant."""

    determinant: Polynomial
    numerators: list[list[Polynomial]]


def solve(rows: list[list[Polynomial]], vanishes: Callable[[Polynomial], bool]) -> Solution | None:
    """Each row holds the matrix and then the right-hand sides. None if the matrix is singular."""
    if len(rows) > _EXPANDED_SIZE:
        return _by_elimination([list(row) for row in rows], vanishes)
    found = _by_minors(rows)
    return None if vanishes(found.determinant) else found


def _by_minors(rows: list[list[Polynomial]]) -> Solution:
    """Cramer's rule. Unlike elimination, it forms nothing larger than the result."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        last = rows[len(columns) - 1]
        if len(columns) == 1:
            return last[columns[0]]
        terms = (
            times(last[column], minor(columns[:k] + columns[k + 1 :])) * _sign(len(columns) - 1 - k)
            for k, column in enumerate(columns)
            if last[column]
        )
        return sum(terms, last[0] * 0)

    size = len(rows)
    every, sides = tuple(range(size)), range(size, len(rows[0]))
    numerators = [
        [minor((*every[:k], *every[k + 1 :], side)) * _sign(size - 1 - k) for side in sides]
        for k in every
    ]
    return Solution(minor(every), numerators)


def _sign(swaps: int) -> int:
    return -1 if swaps % 2 else 1


def _by_elimination(
    rows: list[list[Polynomial]], vanishes: Callable[[Polynomial], bool]
) -> Solution | None:
    """Fraction-free Gauss-Jordan elimination (Bareiss, 1968)."""
    size, previous = len(rows), rows[0][0].context().constant(1)
    for k in range(size):
        usable = [i for i in range(k, size) if not vanishes(rows[i][k])]
        if not usable:
            return None
        best = min(usable, key=lambda i: len(rows[i][k]))
        if best != k:
            rows[k], rows[best] = rows[best], [-entry for entry in rows[k]]
        pivots = rows[k]
        for row in rows[:k] + rows[k + 1 :] if len(pivots) > size else rows[k + 1 :]:
            row[k + 1 :] = [
                (times(pivots[k], entry) - times(row[k], above)) / previous
                for entry, above in zip(row[k + 1 :], pivots[k + 1 :], strict=True)
            ]
        previous = pivots[k]
    return Solution(previous, [row[size:] for row in rows])
