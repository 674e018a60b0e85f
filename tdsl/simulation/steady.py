"""The level at which a signal comes to rest."""

from __future__ import annotations

import math

import numpy as np

from tdsl.analysis.frequency import steady_gain
from tdsl.analysis.stability import verdict
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lowering import lower
from tdsl.numeric.system import Reals
from tdsl.simulation.feeds import Drives
from tdsl.simulation.horizon import first_guess
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.probing import upstream
from tdsl.simulation.simulate import simulate
from tdsl.simulation.sources import final_level

_AT_REST = 1e-9
_TOLERANCE = 1e-10
_RUNS = 5
_RUN_STEPS = 40_000


def steady_state(diagram: Diagram, name: str, drives: Drives, horizon: float) -> Reals:
    """Exact for a stable linear loop whose inputs come to rest, and else found by running on."""
    part = diagram.derived(upstream, name)
    drives = {key: drive for key, drive in drives.items() if key in part.inputs}
    levels = {key: [final_level(drive) for drive in each] for key, each in drives.items()}
    if not any(isinstance(node, graph.Nonlinear) for node in part.nodes):
        judged = verdict(part)
        if judged.unstable:
            raise CannotTell("the signal has no steady state, because the diagram is unstable")
        has_constants = any(isinstance(node, graph.Constant) for node in part.nodes)
        if judged.stable and not has_constants and not any(None in x for x in levels.values()):
            total = np.zeros(part.size(name))
            for key, level in levels.items():
                if any(level):
                    total += np.real(steady_gain(Route(part, key, name))) @ np.array(level)
            return total
    return _by_running_on(part, name, drives, horizon)


def _by_running_on(diagram: Diagram, name: str, drives: Drives, horizon: float) -> Reals:
    """Each run is four times as long as the last, while the signal keeps calming down."""
    horizon = 2 * max(horizon, first_guess(lower(diagram), drives))
    swings = [math.inf, math.inf]
    for run in range(1, _RUNS + 1):
        response = simulate(diagram, drives, horizon, _TOLERANCE, _RUN_STEPS)
        if response.failure:
            raise CannotTell(f"the signal has no steady state: {response.failure}")
        is_last = run == _RUNS or response.until < horizon
        signal = response.signal(name)
        swing = _late_swing(signal, response.until)
        # While some other signal still moves, such as a wound-up integral, this one may move again.
        if swing <= _AT_REST and (is_last or _late_swing(response.rows, horizon) <= _AT_REST):
            if response.until < horizon / 4:
                break
            end = signal.values[-1, :, -1]
            return np.where(abs(end) <= _TOLERANCE * abs(signal.values).max(axis=(0, 2)), 0.0, end)
        if is_last or swing > max(_AT_REST, swings[-2] / 2):
            break
        horizon, swings = 4 * horizon, [*swings, swing]
    raise CannotTell(
        f"the signal has no steady state that tdsl can find: it still moves at "
        f"t = {response.until:g}; `value(y, t)` gives its level at one time"
    )


def _late_swing(signal: Piecewise, until: float) -> float:
    """How far any component moves in the second half of the run, against its size."""
    late = signal.between(until / 2, until).values
    sizes = abs(signal.values).max(axis=(0, 2))
    sizes = np.maximum(sizes, 1e-4 * sizes.max() + 1e-300)
    return float((np.ptp(late, axis=(0, 2)) / sizes).max())
