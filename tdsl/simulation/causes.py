"""The breaks that are known before a run, and the paths along which the delays repeat a break.

A break has an order: the lowest derivative that jumps. Each delay repeats it, and each integration
on the way raises the order (Bellen and Zennaro, 2003). High orders are left to the error control.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tdsl.analysis.network import strong_components
from tdsl.numeric.system import Reals
from tdsl.simulation.core import Core
from tdsl.simulation.feeds import Feed
from tdsl.simulation.piecewise import RESOLUTION
from tdsl.simulation.recall import recalled
from tdsl.simulation.sources import Lines, Sine

HIGHEST_ORDER = 6
_ORDER_ALWAYS_FOLLOWED = 2
_IMAGES_OF_ONE_BREAK = 500
_IMAGES_OF_ALL_BREAKS = 20_000
_SMALL_LATTICE = 320
_TICK_BITS = 62
_NUMBERS_OF_A_BREAK = 20

_Fed = tuple[int, int, Lines | Sine]
"""A variable, and the derivative of the source that it takes."""


class Path(NamedTuple):
    """To a delay's variable. `gain` tells how a break fades on a direct path from a delay."""

    ticks: int
    target: int
    rise: int
    gain: float


def causes_of(core: Core, feeds: Sequence[Feed], end: float) -> Causes:
    """Gains count only if delays form a loop with no state, so most runs share their causes."""
    rates, stored = core.rates, core.reading(core.stored)
    if core.nonlinear:
        through = _through_nonlinear(core)
        rates, stored = (abs(x) + abs(x[:, core.shaped]) @ through for x in (rates, stored))
    fed = tuple(
        (variable, feed.derivative, source)
        for variable, feed in enumerate(feeds, start=core.fed.start)
        for _, source in feed.terms
    )
    shaped, held = (
        range(core.shaped.start, core.shaped.stop),
        range(core.held.start, core.held.stop),
    )
    size = _size(fed, rates.size + stored.size)
    shape = (
        end,
        core.period,
        core.delays,
        fed,
        shaped,
        held,
        rates.astype(bool),
        stored.astype(bool),
    )
    causes = recalled(size, Causes, *shape)
    return recalled(size, Causes, *shape, stored[:, core.delayed]) if causes.is_neutral else causes


def _size(fed: Sequence[_Fed], links: int) -> int:
    return links + _NUMBERS_OF_A_BREAK * sum(len(source.breaks) for *_, source in fed)


def _through_nonlinear(core: Core) -> Reals:
    """The direct gain from each variable to each nonlinear element, taking those as 1."""
    firsts = np.cumsum([0, *(element.arity for element in core.nonlinear[:-1])])
    through = direct = np.add.reduceat(abs(core.reading(core.arguments)), firsts)
    for _ in core.nonlinear:
        through = np.where(through, through, direct[:, core.shaped] @ through)
    return through


class Causes:
    """All multiples of `lattice` are breakpoints, and so are the `scheduled` times.

    With `has_images`, the delays repeat the `first_breaks`, and those of the `held` variables.
    `rates` and `stored` tell which variables each state and delay reads.
    """

    def __init__(
        self,
        end: float,
        period: float | None,
        delays: Reals,
        fed: tuple[_Fed, ...],
        shaped: range,
        held: range,
        rates: NDArray[np.bool_],
        stored: NDArray[np.bool_],
        between_delays: Reals | None = None,
    ) -> None:
        self.end, self.period, self.delays, self.held = end, period, delays, held
        self._fed, self._shaped = fed, shaped
        self._rates, self._stored, self._between_delays = rates, stored, between_delays
        self.delayed = slice(len(rates), len(rates) + len(delays))
        self.variables = rates.shape[1]
        self.size = _size(fed, rates.size + stored.size)
        self.tick = 2.0 ** (math.frexp(end)[1] - _TICK_BITS)
        self.scheduled = np.concatenate([np.zeros(1), *(source.breaks for *_, source in fed)])
        self.scheduled.sort()
        self.lattice, self.has_images = period, len(delays) > 0
        if self.has_images and (unit := self._common_unit()):
            self.lattice, self.scheduled, self.has_images = unit, np.zeros(0), False

    def first_breaks(self) -> Iterator[tuple[float, int, int]]:
        """The time, variable and order of each."""
        if not self.has_images:
            return
        for variable in self._shaped:
            yield 0.0, variable, 0
        for variable, derivative, source in self._fed:
            for time, order in zip(source.breaks.tolist(), source.orders(), strict=True):
                yield time, variable, order - derivative

    def _common_unit(self) -> float | None:
        """A step that meets every break and all its images, if it is not wastefully short."""
        period = self.period
        shortest = min(self.end / _SMALL_LATTICE, period / 2.5 if period else math.inf)
        times = [*self.delays.tolist(), period or 0.0, *self.scheduled.tolist()]
        least = min(time for time in times if time)
        for parts in range(1, int(min(least / shortest, _SMALL_LATTICE)) + 1):
            unit = least / parts
            for time in times:
                if abs(math.remainder(time, unit)) > RESOLUTION / 8 * time:
                    break
            else:
                return unit
        return None

    @cached_property
    def is_neutral(self) -> bool:
        """Whether a break may go round a loop of delays and keep its order."""
        if not self.has_images:
            return False
        direct = self._stored[:, self.delayed]
        return any(direct[np.ix_(part, part)].any() for part in strong_components(direct))

    @cached_property
    def onward(self) -> list[list[Path]]:
        """For each variable, the delays that it reaches."""
        order, rates, stored = len(self._rates), self._rates * 1.0, self._stored * 1.0
        rises = np.where(stored[:, order:], 0, HIGHEST_ORDER + 1)
        reached, A = rates[:, order:], rates[:, :order]
        for rise in range(1, min(HIGHEST_ORDER, order) + 1):
            rises[(stored[:, :order] @ reached > 0) & (rises > rise)] = rise
            reached = A @ reached
        ticks = [round(min(delay, self.end) / self.tick) for delay in self.delays.tolist()]
        onward: list[list[Path]] = [[] for _ in range(self.variables)]
        for channel, column in np.argwhere(rises <= HIGHEST_ORDER).tolist():
            gain = 1.0
            if self._between_delays is not None and column < len(ticks):
                gain = abs(float(self._between_delays[channel, column]))
            rise = int(rises[channel, column])
            onward[order + column].append(Path(ticks[channel], order + channel, rise, gain))
        return onward

    @cached_property
    def highest_order(self) -> int:
        """With many different delays, or many breaks, the images of high order are too many."""
        breaks = 1 + len(self.scheduled) + (self.end / self.period if self.period else 0)
        allowed = min(_IMAGES_OF_ONE_BREAK, _IMAGES_OF_ALL_BREAKS / breaks)
        distinct = len(set(self.delays.tolist()))
        spread = max(len({path.ticks for path in paths}) for paths in self.onward[self.delayed])
        for order in range(HIGHEST_ORDER, _ORDER_ALWAYS_FOLLOWED, -1):
            if min(math.comb(distinct + order, order), spread**order + order) <= allowed:
                return order
        return _ORDER_ALWAYS_FOLLOWED
