"""The degree of the polynomials. It sets the cost of a run, and error control the accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tdsl.simulation.collocation import DEGREE, DEGREE_OF_STAIRS
from tdsl.simulation.core import Core
from tdsl.simulation.feeds import Feed

_LEAST_DEGREE = 8
_PART_OF_TOLERANCE = 0.3


def degree_for(core: Core, feeds: Sequence[Feed], lattice: float | None, tolerance: float) -> int:
    """The full degree, unless the delays or the samples keep all steps within a short `lattice`."""
    is_held = all(source.is_stairs for feed in feeds for _, source in feed.terms)
    if is_held and not core.order and all(x.function != "rate_limit" for x in core.nonlinear):
        return DEGREE_OF_STAIRS
    # A response may start like t^order, and the error estimate takes two more terms.
    least = max(_LEAST_DEGREE, core.order + 2)
    if not (lattice and is_held and least < DEGREE) or core.nonlinear or core.windows:
        return DEGREE
    growth = min(lattice * _fastest_rate(core), DEGREE)
    for degree in range(least, DEGREE):
        # The last Chebyshev term but one of an exponential that grows so much in a step.
        term = 2 * (growth / 4) ** (degree - 1) / math.factorial(degree - 1)
        if term <= _PART_OF_TOLERANCE * tolerance:
            return degree
    return DEGREE


def _fastest_rate(core: Core) -> float:
    """Roughly, if all paths between states, direct or delayed, were to add up."""
    rates, stored, states = abs(core.rates), abs(core.reading(core.stored)), slice(core.order)
    if stored[:, core.delayed].any():
        return math.inf
    with np.errstate(all="ignore"):
        once = rates[:, states] + rates[:, core.delayed] @ stored[:, states]
        twice = once @ once
        late = twice @ twice
        rate = math.sqrt((late @ twice).sum() / (late.sum() or 1.0))
    return rate if math.isfinite(rate) else math.inf
