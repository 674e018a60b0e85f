"""The values of one parameter for which a diagram is stable.

Between two tried values, a root can cross the boundary only at a frequency where the
characteristic function swings round the origin. An interval is halved until each such swing is
either ruled out or accounted for by a change in the number of unstable roots.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from tdsl.analysis.linear import diagram_network
from tdsl.analysis.network import Network
from tdsl.analysis.responses import NetworkResponse
from tdsl.analysis.stability import verdict
from tdsl.analysis.sweep import Sweep
from tdsl.diagram.graph import Diagram
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.numeric.system import Reals

_FIRST_INTERVALS = 16
_MOST_TRIALS = 1200
_PRECISION = 1e-10
_FAR_FROM_STABLE = 4


@dataclass(frozen=True)
class StableRange:
    intervals: list[tuple[float, float]]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class _Trial:
    """`fault` is why the model has no verdict at this value."""

    value: float
    is_stable: bool = False
    unstable: float = math.inf
    network: Network | None = None
    fault: ModelError | CannotTell | None = None

    @cached_property
    def response(self) -> NetworkResponse:
        assert self.network is not None
        return NetworkResponse(self.network)

    @cached_property
    def frequencies(self) -> Reals:
        sweep = Sweep(self.response)
        if len(sweep.cells):
            sweep.follow(sweep.scatter()[1] & (sweep.cells[:-1] < 10 * sweep.last_bend), 2000)
        return sweep.w


def _tried(build: Callable[[float], Diagram], value: float) -> _Trial:
    try:
        diagram = build(value)
        found = verdict(diagram)
        if found.stable is None:
            raise CannotTell(found.reason)
    except (ModelError, CannotTell) as fault:
        return _Trial(value, fault=fault)
    count = math.inf if found.unstable is None else found.unstable
    return _Trial(value, found.stable, count, diagram_network(diagram))


def stable_range(
    build: Callable[[float], Diagram], low: float, high: float, likely: Iterable[float] = ()
) -> StableRange:
    """`build` makes the diagram for a value. The `likely` values are tried in any case."""
    values = {*_first_values(low, high), *(x for x in likely if low < x < high)}
    trials = [_tried(build, value) for value in sorted(values)]
    faults = [trial.fault for trial in trials if trial.fault]
    if len(faults) == len(trials):
        raise faults[len(faults) // 2]
    floor, settled, warnings = 1e-14 * (high - low), set[_Trial](), []
    while True:
        fewest = min(trial.unstable for trial in trials)
        pending = [
            (left, right)
            for left, right in pairwise(trials)
            if left not in settled
            and right.value - left.value > max(floor, _PRECISION * abs(left.value))
            and _may_hold_boundary(left, right, fewest)
        ]
        if len(trials) > _MOST_TRIALS:
            if any(left.is_stable == right.is_stable for left, right in pending):
                warnings.append("the search was cut short, and may have missed a narrow window")
            pending = [pair for pair in pending if pair[0].is_stable != pair[1].is_stable]
        if not pending:
            return StableRange(_intervals(trials, floor), warnings + _gaps(trials, high - low))
        for left, right in pending:
            middle = _tried(build, (left.value + right.value) / 2)
            trials.append(middle)
            if _is_accounted_for(left, middle, right):
                settled |= {left, middle}
        trials.sort(key=lambda trial: trial.value)


def _first_values(low: float, high: float) -> list[float]:
    """Evenly spaced, and by decades towards zero, where the window of a gain tends to lie."""
    decades = max(abs(low), abs(high)) * 0.1 ** np.arange(1, 7) / 3
    inside = [x for x in [0.0, *decades, *-decades] if low < x < high]
    return [float(x) for x in [*np.linspace(low, high, _FIRST_INTERVALS + 1), *inside]]


def _may_hold_boundary(left: _Trial, right: _Trial, fewest: float) -> bool:
    if left.is_stable != right.is_stable:
        return True
    least = min(left.unstable, right.unstable)
    if max(left.unstable, right.unstable) == math.inf:
        # The characteristic function gives no guide here, so this is only a finer search.
        is_wide = right.value - left.value > 1e-3 * abs(left.value)
        return is_wide and least <= _FAR_FROM_STABLE and bool(left.value and right.value)
    return least <= fewest + _FAR_FROM_STABLE


def _is_accounted_for(left: _Trial, middle: _Trial, right: _Trial) -> bool:
    """Whether the verdict is the same all the way from `left` to `right`."""
    trials = (left, middle, right)
    counts = [trial.unstable for trial in trials]
    if len({trial.is_stable for trial in trials}) > 1 or math.inf in counts:
        return False
    if counts not in (sorted(counts), sorted(counts, reverse=True)):
        return False
    try:
        w = np.unique(np.concatenate([left.frequencies, right.frequencies]))
    except CannotTell:
        return False
    first, centre, last = (trial.response.probe(1j * w).logs[:, 0] for trial in trials)
    with np.errstate(all="ignore"):
        before, after = np.exp(first - centre), np.exp(last - centre)
        bend = np.abs((before + after) / 2 - 1)
        is_bent = bend > np.minimum(_distance_from_zero(before), _distance_from_zero(after))
        swings = (np.abs(np.angle(before)) + np.abs(np.angle(after)) > 2) | is_bent
        if (swings & (bend > 0.2 * np.abs(after - before))).any():
            return False
    places = int(swings[0]) + int((swings[1:] & ~swings[:-1]).sum())
    return places <= math.ceil(abs(counts[0] - counts[2]) / 2)


def _distance_from_zero(ends: np.ndarray) -> Reals:
    """Of the chord from 1 to each end."""
    along = np.clip(np.nan_to_num((1 - ends).real / np.abs(ends - 1) ** 2), 0, 1)
    return np.asarray(np.abs(1 + along * (ends - 1)))


def _intervals(trials: list[_Trial], floor: float) -> list[tuple[float, float]]:
    def end(inside: int, outside: int) -> float:
        if not 0 <= outside < len(trials):
            return trials[inside].value
        pair = trials[inside].value, trials[outside].value
        if outside in (0, len(trials) - 1):
            return pair[1]
        return 0.0 if min(map(abs, pair)) <= floor else float(f"{sum(pair) / 2:.10g}")

    runs = (
        list(run)
        for is_stable, run in groupby(range(len(trials)), key=lambda k: trials[k].is_stable)
        if is_stable
    )
    return [(end(run[0], run[0] - 1), end(run[-1], run[-1] + 1)) for run in runs]


def _gaps(trials: list[_Trial], width: float) -> list[str]:
    """A warning for each stretch without a verdict."""
    notes = []
    for has_fault, group in groupby(trials, key=lambda trial: trial.fault is not None):
        first, *others = group
        if has_fault and others and others[-1].value - first.value > 1e-8 * width:
            fault = others[len(others) // 2].fault
            reason = fault.diagnostics[0].message if isinstance(fault, ModelError) else fault
            notes.append(
                f"the values from {first.value:.7g} to {others[-1].value:.7g} have no verdict, "
                f"and are left out: {reason}"
            )
    return notes
