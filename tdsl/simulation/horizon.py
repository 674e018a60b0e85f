"""A horizon for a scenario that gives none: long enough for its signals to settle."""

from __future__ import annotations

import math

import numpy as np

from tdsl.diagram.graph import Diagram, Nonlinear
from tdsl.numeric.lowering import lower
from tdsl.numeric.system import Delay, DelaySystem, Discrete, Reals, Shift, Window
from tdsl.simulation.feeds import Drives
from tdsl.simulation.response import Response
from tdsl.simulation.simulate import simulate
from tdsl.simulation.sources import final_level, sources_of

_TIME_CONSTANTS = 8
_SETTLED = 1e-5
_ROUGHLY_SETTLED = 3e-3
_TRIALS = 5
_TRIAL_STEPS = 30_000
_TRIAL_TOLERANCE = 1e-6


def chosen_horizon(diagram: Diagram, drives: Drives) -> float:
    """Trial runs grow fourfold. If none of them settles, the first guess stands."""
    system = lower(diagram)
    quiet = _quiet_from(system, drives)
    horizon = best = first_guess(system, drives)
    before = None
    for _ in range(_TRIALS):
        trial = simulate(diagram, drives, horizon, _TRIAL_TOLERANCE, _TRIAL_STEPS)
        if trial.until < horizon:
            break
        unrest = _unrest(trial)
        late = unrest[int(trial.rows.edges.searchsorted(0.7 * horizon)) - 1]
        # A signal that never settles, such as a ramp, has no say once that is plain.
        settling = np.ones(len(late), bool) if before is None else late <= 0.7 * before
        if (late[~settling] > _SETTLED).any() and _must_settle(diagram, drives):
            settling[:] = True
        if not settling[late > 0].any():
            break
        moving = unrest[:, settling].max(axis=1) > _SETTLED
        if late[settling].max() <= _SETTLED:
            best = 1.2 * max(float(trial.rows.edges[np.count_nonzero(moving)]), quiet) or best
            break
        if before is not None and before[settling].max() > _ROUGHLY_SETTLED:
            best = horizon
        horizon, before = 4 * horizon, late
    return _rounded_up(best)


def _must_settle(diagram: Diagram, drives: Drives) -> bool:
    """A stable linear diagram comes to rest with its inputs, however slowly."""
    from tdsl.analysis.stability import verdict

    is_linear = not any(isinstance(node, Nonlinear) for node in diagram.nodes)
    inputs_rest = all(final_level(drive) is not None for each in drives.values() for drive in each)
    return is_linear and inputs_rest and bool(verdict(diagram).stable)


def _unrest(response: Response) -> Reals:
    """For each `[piece, row]`, the range that the row covers from there on, against its size."""
    values = response.rows.values
    sizes = abs(values).max(axis=(0, 2))
    sizes = np.maximum(sizes, 1e-9 * sizes.max() + 1e-300)
    highest = np.maximum.accumulate(values.max(axis=2)[::-1])
    lowest = np.minimum.accumulate(values.min(axis=2)[::-1])
    return np.asarray((highest - lowest)[::-1] / sizes)


def _quiet_from(system: DelaySystem, drives: Drives) -> float:
    """When the last event of the sources has surely passed through the delays."""
    sources = [x for each in drives.values() for drive in each for x in sources_of(drive)]
    return max((source.last_event for source in sources), default=0.0) + _longest_lag(system)


def first_guess(system: DelaySystem, drives: Drives) -> float:
    sources = [x for each in drives.values() for drive in each for x in sources_of(drive)]
    last = max((source.last_event for source in sources), default=0.0)
    spans = [source.time_scale for source in sources]
    spans += [_TIME_CONSTANTS * _slowest(system), 20 * (system.period or 0.0), last / 4]
    span = max(spans) + 4 * _longest_lag(system)
    return last + (span or 10.0)


def _longest_lag(system: DelaySystem) -> float:
    """A bound: all the delays in series."""
    lags = [x.delay for x in system.elements if isinstance(x, Delay)]
    lags += [x.length for x in system.elements if isinstance(x, Window)]
    lags += [x.samples * (system.period or 0.0) for x in system.elements if isinstance(x, Shift)]
    return sum(lags)


def _slowest(system: DelaySystem) -> float:
    """The longest time constant of the blocks, and of their loops with every element a wire."""
    poles = [np.linalg.eigvals(system.A)]
    if (count := system.element_inputs) == system.element_outputs and count:
        loop = np.eye(count) - system.D[:count, :count]
        closing = np.linalg.lstsq(loop, system.C[:count], rcond=None)[0]
        poles.append(np.linalg.eigvals(system.A + system.B[:, :count] @ closing))
    for element in system.elements:
        if isinstance(element, Discrete):
            sampled = np.linalg.eigvals(element.A).astype(complex)
            poles.append(np.log(sampled[np.abs(sampled) > 1e-6]) / (system.period or 1.0))
    joined = np.concatenate(poles)
    joined = joined[np.abs(joined) > 1e-10 * np.abs(joined).max(initial=0.0)]
    # A lightly damped mode counts for some of its periods; the trial runs find out the rest.
    speeds = np.maximum(np.abs(joined.real), np.abs(joined) / 8)
    return 1 / float(speeds.min(initial=math.inf))


def _rounded_up(time: float) -> float:
    exponent = math.floor(math.log10(time))
    choices = (float(f"{digits}e{exponent}") for digits in (1, 1.5, 2, 3, 4, 5, 6, 8, 10))
    return next(choice for choice in choices if choice >= time * (1 - 1e-9))
