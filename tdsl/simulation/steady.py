"""The level at which a signal comes to rest."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tdsl.analysis.frequency import steady_gain
from tdsl.analysis.stability import verdict
from tdsl.diagram import graph, kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.values import entries
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lowering import lower
from tdsl.numeric.system import Reals
from tdsl.simulation.feeds import Drives
from tdsl.simulation.horizon import first_guess
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.probing import upstream
from tdsl.simulation.response import Response
from tdsl.simulation.simulate import simulate
from tdsl.simulation.sources import final_level

_AT_REST, _STILL_AT_REST = 1e-9, 1e-6
_NEARLY_AT_REST = 0.02
_TOLERANCE = 1e-10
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


def _saturations(diagram: Diagram) -> dict[str, graph.Nonlinear]:
    return {
        f"(limited {number})": node
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Nonlinear) and node.function == "sat"
    }


def _with_limited_signals(diagram: Diagram) -> Diagram:
    """With a name for what enters each saturation."""
    nodes, signals = list(diagram.nodes), dict(diagram.signals)
    for name, node in _saturations(diagram).items():
        signals[name] = len(nodes)
        nodes.append(graph.Signal(node.sources, nodes[node.sources[0]].size, node.span, (), name))
    return replace(diagram, nodes=tuple(nodes), signals=signals)


def _level_within_limits(response: Response, name: str, drives: Drives) -> Reals | None:
    """The linear steady state, if the run closes in on it with room to spare at every limit."""
    diagram, until = response.diagram, response.until
    for key, node in _saturations(diagram).items():
        if (level := _linear_level(diagram, key, drives)) is None:
            return None
        low, high = (np.array([kinds.real(x, None) for x in entries(y)]) for y in node.settings)
        late = response.signal(key).between(until / 2, until).values
        distance = abs(late - level[:, None]).max(axis=(0, 2))
        if not (distance < _NEARLY_AT_REST * np.minimum(level - low, high - level)).all():
            return None
    return _linear_level(diagram, name, drives)


def _by_running_on(
    diagram: Diagram, name: str, drives: Drives, horizon: float, elements: set[str]
) -> Reals:
    """Each run is four times as long as the last, while the signal keeps calming down."""
    horizon = 2 * max(horizon, first_guess(lower(diagram), drives))
    swings, level = [math.inf, math.inf], None
    for _ in range(_RUNS):
        response = simulate(diagram, drives, horizon, _TOLERANCE, _RUN_STEPS)
        if response.failure:
            raise CannotTell(f"the signal has no steady state: {response.failure}")
        signal, until = response.signal(name), response.until
        is_long_enough = until >= horizon / 2
        only_saturates = elements == {"sat"} and is_long_enough
        if only_saturates and (exact := _level_within_limits(response, name, drives)) is not None:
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
