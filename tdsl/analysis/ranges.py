"""The values of one parameter for which a diagram is stable.

Values are tried across the range. The interval between two is halved until the crossings that are
predicted in it explain the counts of unstable roots at its ends, and leave no room for a window.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import groupby, pairwise

import numpy as np

from tdsl.analysis.crossings import (
    NUDGE,
    Crossing,
    delay_change,
    located,
    may_alias,
    predicted,
    stretch,
    telling_frequencies,
    within_reach,
)
from tdsl.analysis.judging import has_endless_unstable_roots
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.network import Network
from tdsl.analysis.stability import verdict
from tdsl.diagram.graph import Diagram
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.numeric.system import Reals

_FIRST_INTERVALS = 16
_MOST_TRIALS = 3000
_PRECISION = 1e-10
_NARROWEST_WINDOW = 1e-7
_FAR_FROM_STABLE = 4


@dataclass(frozen=True)
class StableRange:
    intervals: list[tuple[float, float]]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Trial:
    """`unstable` is nan if the roots are not counted. `fault` is why there is no verdict."""

    value: float
    is_stable: bool = False
    unstable: float = math.nan
    network: Network | None = None
    fault: ModelError | CannotTell | None = None

    @property
    def is_marginal(self) -> bool:
        return self.unstable == 0 and not self.is_stable

    @cached_property
    def frequencies(self) -> Reals:
        assert self.network is not None
        return telling_frequencies(self.network)


def stable_range(
    build: Callable[[float], Diagram], low: float, high: float, present: float | None = None
) -> StableRange:
    """`build` makes the diagram for a value. The `present` value is tried in any case."""
    search = _Search(lru_cache(maxsize=4)(build), 1e-9 * min(high - low, abs(present or math.inf)))
    trials = [
        search.tried(value, high - value) for value in search.first_values(low, high, present)
    ]
    faults = [trial.fault for trial in trials if trial.fault]
    if len(faults) == len(trials):
        raise faults[len(faults) // 2]
    search.fewest = min([*(x.unstable for x in trials if x.unstable >= 0), math.inf])
    marks = [_mark(trials[0])]
    for left, right in pairwise(trials):
        marks += search.between(left, right)
    warnings = _gaps(marks, high - low)
    if search.is_cut_short:
        warnings.append("the search was cut short, and may have missed a narrow window")
    return StableRange(search.intervals(marks, low, high), warnings)


@dataclass(frozen=True)
class _Mark:
    """What holds from `value` up to the next mark."""

    value: float
    is_stable: bool
    fault: ModelError | CannotTell | None = None


def _mark(trial: _Trial, value: float | None = None) -> _Mark:
    return _Mark(trial.value if value is None else value, trial.is_stable, trial.fault)


@dataclass
class _Search:
    """Zero is stood for by -`tiny` and `tiny`, since a gain of zero may take poles with it."""

    build: Callable[[float], Diagram]
    tiny: float
    fewest: float = math.inf
    is_cut_short: bool = False
    _spent: int = field(default=0, init=False)

    def first_values(self, low: float, high: float, present: float | None) -> list[float]:
        """Evenly spaced, and by decades towards zero, where the window of a gain tends to lie."""
        decades = [*(max(-low, high) * 0.1 ** np.arange(1, 5) / math.pi), self.tiny]
        values = [*np.linspace(low, high, _FIRST_INTERVALS + 1), *decades, *np.negative(decades)]
        values.append(present or 0.0)
        return sorted({float(x) for x in values if low <= x <= high and abs(x) >= self.tiny})

    def tried(self, value: float, room: float) -> _Trial:
        """The verdict at this value, or just past it if it happens to be a boundary."""
        trial = self._judged(value)
        if trial.is_marginal or trial.fault:
            beside = self._judged(value + min(max(1e-8 * abs(value), self.tiny), room / 100))
            trial = trial if beside.is_marginal or beside.fault else beside
        self.fewest = min(self.fewest, trial.unstable)
        return trial

    def _judged(self, value: float) -> _Trial:
        self._spent += 1
        try:
            diagram = self.build(value)
            found = verdict(diagram)
            if found.stable is None:
                raise CannotTell(found.reason)
        except (ModelError, CannotTell) as fault:
            return _Trial(value, fault=fault)
        count = math.nan if found.unstable is None else found.unstable
        return _Trial(value, found.stable, count, diagram_network(diagram))

    def _network(self, value: float) -> Network:
        return diagram_network(self.build(value))

    def between(self, left: _Trial, right: _Trial) -> Iterator[_Mark]:
        """The marks after `left`, up to and including `right`."""
        middle, width = (left.value + right.value) / 2, right.value - left.value
        differs = left.is_stable != right.is_stable
        least_width = (_PRECISION if differs else _NARROWEST_WINDOW) * abs(middle)
        if width <= max(least_width, 3.1 * self.tiny if abs(middle) <= 2 * self.tiny else 0):
            yield _mark(right, middle)
        elif not differs and not self._may_hide_window(left, right):
            yield _mark(right)
        elif (boundary := self._explained(left, right)) is not None:
            yield _mark(right, boundary)
        else:
            trial = self.tried(middle, width / 2)
            yield from self.between(left, trial)
            yield from self.between(trial, right)

    def _may_hide_window(self, left: _Trial, right: _Trial) -> bool:
        counts = [trial.unstable for trial in (left, right) if trial.unstable < math.inf]
        if not counts or min(counts) > self.fewest + _FAR_FROM_STABLE:
            return False
        if left.is_marginal and right.is_marginal:
            return False
        if len(counts) == 1 and right.value - left.value < 1e-2 * abs(left.value):
            return False
        self.is_cut_short |= self._spent > _MOST_TRIALS
        return not self.is_cut_short

    def _explained(self, left: _Trial, right: _Trial) -> float | None:
        """Where the verdict of `right` starts to hold, if nothing else happens in between."""
        if left.is_marginal or right.is_marginal:
            return None
        try:
            if left.unstable < math.inf and right.unstable < math.inf:
                return self._by_crossings(left, right)
            if math.inf in (left.unstable, right.unstable):
                return self._up_to_endless(left, right)
        except (ModelError, CannotTell):
            pass
        return None

    def _crossings(self, left: _Trial, right: _Trial) -> list[Crossing] | None:
        assert left.network is not None and right.network is not None
        middle, width = (left.value + right.value) / 2, right.value - left.value
        networks = first, centre, last = left.network, self._network(middle), right.network
        if len({network.period is None for network in networks}) > 1:
            return None
        ends = left.frequencies / stretch(first, centre), right.frequencies / stretch(last, centre)
        w = np.unique(np.concatenate(ends))
        w = within_reach(networks, w[np.append(np.diff(w) > 1e-12 * w[1:], True)])
        found = predicted(networks, w)
        if found is None or not (change := delay_change(first, last)):
            return found
        nudged = self._network(middle + NUDGE * width)
        return None if may_alias(centre, nudged, w, change) else found

    def _by_crossings(self, left: _Trial, right: _Trial) -> float | None:
        crossings = self._crossings(left, right)
        if crossings is None or sum(x.change for x in crossings) != right.unstable - left.unstable:
            return None
        if not crossings or left.unstable + sum(min(x.change, 0) for x in crossings) > 0:
            return right.value
        if len(crossings) > 1:
            return None
        return located(self._network, left.value, right.value, crossings[0])

    def _up_to_endless(self, left: _Trial, right: _Trial) -> float | None:
        """Close to where a neutral chain crosses, a count is slow, so none is made there."""
        finite, endless = (left, right) if right.unstable == math.inf else (right, left)
        if not finite.unstable < math.inf:
            return None
        inside, outside = finite.value, endless.value
        while abs(outside - inside) > max(_PRECISION * abs(inside), self.tiny):
            middle = (inside + outside) / 2
            is_endless = has_endless_unstable_roots(self._network(middle))
            inside, outside = (inside, middle) if is_endless else (middle, outside)
        near = inside - 1e-6 * (inside - finite.value)
        pair = sorted([finite, _Trial(near, network=self._network(near))], key=lambda x: x.value)
        crossings = self._crossings(*pair)
        if crossings is None:
            return None
        sign = 1 if finite is left else -1
        fewest = finite.unstable + sum(min(sign * x.change, 0) for x in crossings)
        return inside if fewest > 0 or not crossings else None

    def intervals(self, marks: list[_Mark], low: float, high: float) -> list[tuple[float, float]]:
        def rounded(value: float) -> float:
            for end in (low, high, 0.0):
                if abs(value - end) <= max(
                    10 * self.tiny * (not end), min(2e-8 * abs(end), 1e-6 * (high - low))
                ):
                    return end
            return float(f"{value:.10g}")

        runs = [
            (is_stable, next(run).value) for is_stable, run in groupby(marks, lambda x: x.is_stable)
        ]
        ends = [low, *(rounded(value) for _, value in runs[1:]), high]
        spans = zip(runs, pairwise(ends), strict=True)
        return [
            (start, stop) for (is_stable, _), (start, stop) in spans if is_stable and start < stop
        ]


def _gaps(marks: list[_Mark], width: float) -> list[str]:
    """A warning for each stretch without a verdict."""
    notes = []
    for has_fault, group in groupby(marks, key=lambda mark: mark.fault is not None):
        first, *others = group
        if has_fault and others and others[-1].value - first.value > 1e-8 * width:
            fault = others[len(others) // 2].fault
            reason = fault.diagnostics[0].message if isinstance(fault, ModelError) else fault
            notes.append(
                f"the values from {first.value:.7g} to {others[-1].value:.7g} have no verdict, "
                f"and are left out: {reason}"
            )
    return notes
