"""From a diagram and its drives to the response."""

from __future__ import annotations

import math

import numpy as np

from tdsl.diagram.graph import Diagram
from tdsl.numeric.lowering import lower
from tdsl.numeric.proper import proper
from tdsl.numeric.system import FractionalIntegral
from tdsl.simulation.core import Core
from tdsl.simulation.feeds import Drives, feeds_of
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.response import Response
from tdsl.simulation.stepper import OVERRUN, Stepper

_LOST_TO_A_DERIVATIVE = 100
_LOST_TO_LAGS, _ACCURACY_OF_LAGS = 100, 1e-7
"""The lags that stand for a fractional power are no more accurate, so the steps need not be."""


def simulate(
    diagram: Diagram,
    drives: Drives,
    horizon: float,
    tolerance: float,
    most_steps: float = math.inf,
    blur: float = math.inf,
) -> Response:
    """With `most_steps`, the response may end before the horizon without having failed."""
    system = lower(diagram)
    form = proper(system, horizon, tolerance, blur)
    feeds = feeds_of(form, drives, OVERRUN * horizon)
    if any(isinstance(element, FractionalIntegral) for element in system.elements):
        tolerance = max(tolerance, min(_LOST_TO_LAGS * tolerance, _ACCURACY_OF_LAGS))
    elif form.derivatives:
        tolerance /= _LOST_TO_A_DERIVATIVE
    stepper = Stepper(Core(form.system, [feed.column for feed in feeds]), feeds, horizon, tolerance)
    rows = stepper.run(most_steps)
    until = min(horizon, float(rows.edges[-1]))
    if not until:
        at_rest = np.zeros((1, *rows.values.shape[1:]))
        rows = Piecewise(rows.basis, np.array([0.0, horizon]), at_rest)
    return Response(diagram, form, rows, until, stepper.failure, stepper.unresolved_at)
