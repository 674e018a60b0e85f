"""Guessing, in floating point, at values that satisfy some conditions. A guess proves nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.random import default_rng

from tdsl.diagram import expression as ex
from tdsl.diagram.conditions import params_in
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Expr
from tdsl.diagram.values import Condition, Connective, Relation, Truth
from tdsl.symbolic.proof import logic
from tdsl.symbolic.rewriting import numbers_in

_ROUND = [Fraction(x) for x in ("1", "2", "3", "0.5", "4", "5", "0.25", "10", "0.1", "1.5", "0.75")]
_SCALES = [Fraction(10) ** k for k in (0, -1, -2, 1, -3, 2, -5, 4)]
_FIRST = [*_ROUND, *(-x for x in _ROUND), ex.ZERO]
_LAST = [scale * n * sign / 10 for scale in _SCALES for n in range(10, 100, 4) for sign in (1, -1)]
_LAST_ROUNDED = [float(x) for x in _LAST]
_POINTS = 1500
_WIDTHS = (4, 12, 40, 160, 1000)
"""From how many of the first values each round draws: round numbers make better examples."""
_LANDMARKS = 12
_PROBE = 0.7 + 0.4j


def guesses(conditions: Sequence[Condition], count: int) -> Iterator[dict[Expr, Fraction]]:
    """At most `count` points for each round, the roundest numbers first."""
    symbols = logic.symbols(*conditions)
    if not symbols:
        yield {}
        return
    pools, rounded = zip(*(_pool(symbol, conditions) for symbol in symbols), strict=True)
    if not all(pools):
        return
    random = default_rng(0)
    seen: set[tuple[int, ...]] = set()
    for width in _WIDTHS:
        picks = np.array([random.integers(min(width, len(x)), size=_POINTS) for x in pools])
        at: dict[Expr, Any] = {
            symbol: pool[row] for symbol, pool, row in zip(symbols, rounded, picks, strict=True)
        }
        kept = picks[:, _passing(conditions, at, _POINTS)]
        # Equal values make sides agree by accident, and hide which parameter is which.
        points = sorted(set(map(tuple, kept.T.tolist())) - seen, key=_plainness)
        chosen = points[: count // 2] + points[count // 2 :: max(1, 2 * len(points) // count)]
        for point in chosen:
            seen.add(point)
            yield {symbol: pool[k] for symbol, pool, k in zip(symbols, pools, point, strict=True)}


def roundings(values: Mapping[Expr, Fraction]) -> Iterator[dict[Expr, Fraction]]:
    """The point with ever more decimal places, and at last as it is."""
    for places in (0, 1, 2, 3, 5, 8, 12):
        yield {symbol: round(value, places) for symbol, value in values.items()}
    yield dict(values)


def _plainness(point: tuple[int, ...]) -> tuple[int, int, tuple[int, ...]]:
    return sum(point) + 2 * (len(point) - len(set(point))), max(point), point


def _pool(symbol: ex.Symbol, conditions: Sequence[Condition]) -> tuple[list[Fraction], Any]:
    """Values that pass the conditions on this parameter alone, exact and rounded."""
    own = [condition for condition in conditions if params_in(condition) == symbol.params]
    near = [condition for condition in conditions if symbol.name in params_in(condition)]
    written = (x for x in numbers_in(*logic.scalars(*own, *near)) if isinstance(x, Fraction))
    marks = sorted(list(dict.fromkeys(x for x in written if abs(x) < 10**100))[:_LANDMARKS])
    between = [a + (b - a) * k / 10 for a, b in itertools.pairwise(marks) for k in (5, 2, 8, 1, 9)]
    beyond = [mark * factor for mark in marks for factor in (1, -1, 2, Fraction(1, 2), 10)]
    values = [*_FIRST, *between, *beyond]
    rounded = np.array([*map(float, values), *_LAST_ROUNDED])
    values += _LAST
    distinct = np.sort(np.unique(rounded, return_index=True)[1])
    kept = distinct[_passing(own, {symbol: rounded[distinct]}, len(distinct))]
    return [values[k] for k in kept], rounded[kept]


def _passing(conditions: Sequence[Condition], at: Mapping[Expr, Any], size: int) -> Any:
    at = {**at, ex.S: _PROBE, ex.Z: _PROBE}
    passing = np.ones(size, dtype=bool)
    with np.errstate(all="ignore"):
        for condition in conditions:
            try:
                passing &= _plausible(condition, at)
            except OverflowError:
                continue
    return passing


def _plausible(condition: Condition, at: Mapping[Expr, Any]) -> Any:
    match condition:
        case Truth():
            return condition.holds is not False
        case Connective("and", operands):
            return np.all(np.broadcast_arrays(*(_plausible(x, at) for x in operands)), axis=0)
        case Connective("or", operands):
            return np.any(np.broadcast_arrays(*(_plausible(x, at) for x in operands)), axis=0)
        case Relation(operator, left, right):
            a, b = evaluate(left, at), evaluate(right, at)
            if operator == "==":
                return np.isclose(a, b, rtol=1e-9, atol=1e-12)
            if operator == "!=":
                # A difference too small for floating point is still a difference.
                return (a != b) | (right != 0)
            gap = np.real(a - b) * (1 if ">" in operator else -1)
            return gap >= 0 if "=" in operator else gap > 0
    return True
