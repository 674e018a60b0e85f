"""The order in which the terms of a polynomial are written."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from tdsl.diagram import expression as ex
from tdsl.symbolic import ratio
from tdsl.symbolic.field import Field
from tdsl.symbolic.generators import Generator
from tdsl.symbolic.ratio import Monomial, Polynomial


def is_lag(generator: Generator) -> bool:
    return generator.is_delay or (generator.base is ex.Z and generator.term != 1)


def is_exponential(generator: Generator) -> bool:
    return generator.base is None or generator.term != 1 or isinstance(generator.base, ex.Apply)


COLLECTING: tuple[Callable[[Generator], bool], ...] = (
    is_lag,
    lambda generator: generator.is_dynamic,
    is_exponential,
    lambda generator: True,
)
"""A polynomial is collected in the first of these kinds of generator that it holds."""


def _weights(held: Sequence[Generator]) -> list[list[int]]:
    """What each generator adds to a term's delay, order and decay, in one common unit."""
    scale = math.lcm(*(g.unit.denominator for g in held))
    units = [(g, int(g.unit * scale)) for g in held]
    return [
        [-unit * is_lag(g) for g, unit in units],
        [unit * (g.is_dynamic and not is_lag(g)) for g, unit in units],
        [abs(unit) * (is_exponential(g) and not g.is_dynamic) for g, unit in units],
    ]


class TermOrder:
    def __init__(self, field: Field) -> None:
        self._weights = _weights(field.generators)

    def rank(self, powers: Sequence[int]) -> tuple[Any, ...]:
        """Terms go by rising delay, then by falling power of `s` or `z`."""
        lag, order, decay = (sum(map(operator.mul, weights, powers)) for weights in self._weights)
        return lag, -order, decay, -sum(powers), [-n for n in powers]

    def groups(self, polynomial: Polynomial, mask: list[bool]) -> list[tuple[Monomial, Polynomial]]:
        return sorted(ratio.split_by(polynomial, mask).items(), key=lambda g: self.rank(g[0]))
