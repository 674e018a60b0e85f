"""Keeps the states of a Window equal to the integral that they stand for.

Rounding would otherwise excite the very pole that the window cancels.
"""

from __future__ import annotations

import math

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core, WindowStates, exponentials
from tdsl.simulation.history import History

_GROWTH_ALLOWED = 3.0
"""The logarithm of the factor by which an error may grow before the states are renewed."""
_DRIFT_ALLOWED = 1e4


class Windows:
    def __init__(self, core: Core, basis: Basis) -> None:
        self._basis = basis
        poles = [np.linalg.eigvals(window.element.A) for window in core.windows]
        self._drifting = [
            (window, float(abs(own).max()))
            for window, own in zip(core.windows, poles, strict=True)
            if own.real.max() * window.element.length > -1
        ]
        growth = max((float(own.real.max()) for own in poles), default=0.0)
        runs = [_GROWTH_ALLOWED / growth if growth > 0 else math.inf]
        # Poles near the axis let an error grow like a power of time.
        runs += [
            window.element.length * max(4.0, _DRIFT_ALLOWED ** (1 / len(window.element.A)))
            for window, _ in self._drifting
        ]
        self.longest_run = min(runs)
        self._interval = self.longest_run / 4
        self._renewed = 0.0

    def renew(self, history: History) -> None:
        if history.time - self._renewed >= self._interval:
            self._renewed = history.time
            for window, speed in self._drifting:
                states = self._integral(history, window, speed)
                history.carried[history.count, window.states] = states

    def _integral(self, history: History, window: WindowStates, speed: float) -> Reals:
        element, now, edges = window.element, history.time, history.edges[: history.count + 1]
        length = min(element.length, now)
        first = min(int(edges.searchsorted(now - length, "right")), history.count)
        # Ages run back from now. Each part is short enough for the kernel to be a polynomial.
        regular = np.linspace(0.0, length, math.ceil(speed * length / 2) + 1)
        ages = np.union1d(np.r_[regular, length], now - edges[first:])
        points, weights = self._basis.quadrature
        spans = np.diff(ages)[:, None]
        nodes = ages[:-1, None] + spans * points
        pieces = edges.searchsorted(now - (ages[:-1] + ages[1:]) / 2).clip(first, history.count)
        begins, ends = edges[pieces - 1, None], edges[pieces, None]
        places = (now - begins - nodes) / (ends - begins)
        values = self._basis.at(history.stored[pieces, window.channel], places.clip(0.0, 1.0))
        kernel = exponentials(element.A, nodes) @ element.b
        return np.asarray(np.tensordot(spans * weights * values, kernel, 2))
