"""The level at which a signal comes to rest."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tdsl.analysis.formulas import response_of
from tdsl.analysis.frequency import steady_gain
from tdsl.analysis.series import Series
from tdsl.analysis.stability import verdict
from tdsl.diagram import graph, kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.values import entries
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lowering import lower
from tdsl.numeric.system import FractionalIntegral, Reals
from tdsl.simulation.feeds import Drives
from tdsl.simulation.horizon import first_guess
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.probing import upstream
from tdsl.simulation.response import Response
from tdsl.simulation.simulate import simulate
from tdsl.simulation.sources import final_level, final_line

_AT_REST, _STILL_AT_REST = 1e-9, 1e-6
_NEARLY_AT_REST = 0.02
_TOLERANCE = 1e-10
_LIMITERS = {"sat", "rate_limit"}
_LEAVING = " leaving"
_RUNS = 5
_RUN_STEPS = 40_000


def steady_state(diagram: Diagram, name: str, drives: Drives, horizon: float) -> Reals:
    """Exact for a stable linear loop whose inputs come to rest, and else found by running on."""
    part = diagram.derived(upstream, name)
    drives = {key: drive for key, drive in drives.items() if key in part.inputs}
    elements = {node.function for node in part.nodes if isinstance(node, graph.Nonlinear)}
    if not elements and verdict(part).unstable:
        raise CannotTell("the signal has no steady state, because the diagram is unstable")
    if not elements and (level := _linear_level(part, name, drives)) is not None:
        return level
    if not elements and (level := _level_under_ramps(part, name, drives)) is not None:
        return level
    return _by_running_on(_with_limited_signals(part), name, drives, horizon, elements)


def _linear_level(diagram: Diagram, name: str, drives: Drives) -> Reals | None:
    """With any limits left out."""
    levels = {key: [final_level(drive) for drive in each] for key, each in drives.items()}
    has_constants = any(isinstance(node, graph.Constant) for node in diagram.nodes)
    if has_constants or any(None in x for x in levels.values()) or not verdict(diagram).stable:
        return None
    total = np.zeros(diagram.size(name))
    for key, level in levels.items():
        if any(level):
            total += steady_gain(Route(diagram, key, name)) @ np.array(level)
    return total


def _level_under_ramps(diagram: Diagram, name: str, drives: Drives) -> Reals | None:
    """By the final value theorem, for a continuous diagram whose inputs end as straight lines."""
    lines = {key: [final_line(drive) for drive in each] for key, each in drives.items()}
    has_constants = any(isinstance(node, graph.Constant) for node in diagram.nodes)
    if has_constants or lower(diagram).period or any(None in x for x in lines.values()):
        return None
    totals = [Series()] * diagram.size(name)
    try:
        for key, each in lines.items():
            gains = response_of(Route(diagram, key, name)).at_origin
            for column, (level, slope) in enumerate(filter(None, each)):
                drive = Series.constant(level) + Series.constant(slope, -1.0)
                totals = [x + row[column] * drive for x, row in zip(totals, gains, strict=True)]
        levels = np.array([total.limit().real for total in totals])
    except CannotTell:
        return None
    if not np.isfinite(levels).all():
        raise CannotTell("the signal has no steady state: it grows without bound")
    return levels if verdict(diagram).stable else None


def _limiters(diagram: Diagram) -> dict[str, tuple[int, graph.Nonlinear]]:
    return {
        f"(limited {number})": (number, node)
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Nonlinear) and node.function in _LIMITERS
    }


def _with_limited_signals(diagram: Diagram) -> Diagram:
    """With a name for what enters each limiter, and for what leaves it."""
    nodes, signals = list(diagram.nodes), dict(diagram.signals)
    for name, (number, node) in _limiters(diagram).items():
        for label, source in (name, node.sources[0]), (name + _LEAVING, number):
            signals[label] = len(nodes)
            nodes.append(graph.Signal((source,), nodes[source].size, node.span, (), label))
    return replace(diagram, nodes=tuple(nodes), signals=signals)


def _level_within_limits(response: Response, name: str, drives: Drives) -> Reals | None:
    """The linear steady state, if the run closes in on it with room to spare at every limit."""
    diagram, until = response.diagram, response.until
    for key, (_, node) in _limiters(diagram).items():
        if (level := _linear_level(diagram, key, drives)) is None:
            return None
        limits = [np.array([kinds.real(x, None) for x in entries(y)]) for y in node.settings]
        if node.function == "sat":
            late = response.signal(key).between(until / 2, until).values - level[:, None]
            room = np.minimum(level - limits[0], limits[1] - level)
        else:
            late = response.signal(key + _LEAVING).between(until / 2, until).derivative().values
            room = limits[0]
        if not (abs(late).max(axis=(0, 2)) < _NEARLY_AT_REST * room).all():
            return None
    return _linear_level(diagram, name, drives)


def _by_running_on(
    diagram: Diagram, name: str, drives: Drives, horizon: float, elements: set[str]
) -> Reals:
    """Each run is four times as long as the last, while the signal keeps calming down."""
    system = lower(diagram)
    horizon = 2 * max(horizon, first_guess(system, drives))
    # Each sample starts a fractional power's transient anew, which takes many costly steps.
    is_costly = system.period and any(isinstance(x, FractionalIntegral) for x in system.elements)
    most_steps = _RUN_STEPS / 10 if is_costly else _RUN_STEPS
    swings, level = [math.inf, math.inf], None
    for _ in range(_RUNS):
        response = simulate(diagram, drives, horizon, _TOLERANCE, most_steps)
        if response.failure:
            raise CannotTell(f"the signal has no steady state: {response.failure}")
        signal, until = response.signal(name), response.until
        is_long_enough = until >= horizon / 2
        only_limits = bool(elements) and elements <= _LIMITERS and is_long_enough
        if only_limits and (exact := _level_within_limits(response, name, drives)) is not None:
            return exact
        swing, end = _late_swing(signal, until), signal.values[-1, :, -1]
        # Signals that grow beside it add rounding error, so the first level is the best.
        if level is not None and max(swing, *(abs(end - level) / _sizes(signal))) > _STILL_AT_REST:
            level = None
        if level is None and swing <= _AT_REST and is_long_enough:
            level = np.where(abs(end) <= _TOLERANCE * _sizes(signal), 0.0, end)
        if level is not None:
            # While another signal still moves, such as a wound-up integral, this one may again.
            if not elements or _late_swing(response.rows, until) <= _AT_REST:
                break
        elif _keeps_swinging(signal, until) or (min(swings) > _AT_REST and swing > swings[0] / 2):
            break
        if until < horizon:
            break
        horizon, swings = 4 * horizon, [swings[1], swing]
    if level is None:
        raise CannotTell(
            f"the signal has no steady state that tdsl can find: it still moves at "
            f"t = {until:g}; `value(y, t)` gives its level at one time"
        )
    return level


def _sizes(signal: Piecewise) -> Reals:
    sizes: Reals = abs(signal.values).max(axis=(0, 2))
    return sizes.clip(1e-4 * sizes.max() + 1e-300)


def _late_swing(signal: Piecewise, until: float) -> float:
    """How far any component moves in the second half of the run, against its size."""
    late = signal.between(until / 2, until).values
    return float((np.ptp(late, axis=(0, 2)) / _sizes(signal)).max())


def _keeps_swinging(signal: Piecewise, until: float) -> bool:
    """Whether some component covers the same range in the last two quarters of the run."""
    third, last = (signal.between(k * until / 4, (k + 1) * until / 4).values for k in (2, 3))
    width = np.ptp(last, axis=(0, 2))
    shift = sum(abs(end(last, axis=(0, 2)) - end(third, axis=(0, 2))) for end in (np.min, np.max))
    return bool(((shift < 1e-2 * width) & (width > _STILL_AT_REST * _sizes(signal))).any())
