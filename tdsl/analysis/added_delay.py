"""The delay margin of a sampled loop, where a part of a period is not just a phase lag."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tdsl.analysis.judging import findings
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.matrices import spectral_radius
from tdsl.analysis.searching import Curve, bracketed
from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import Matrix
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Reals

_QUARTERS_SEARCHED = 12
_FEW_PERIODS = 40
_MOST_PERIODS = 600


def least_destabilising(cut: Cut, by_phase: Callable[[Cut], float]) -> float:
    """The least delay at a scalar cut that destabilises the loop.

    `by_phase` gives the phase margin over the crossover. That is exact for whole periods, so the
    answer lies within a period of it.
    """
    network, estimate = diagram_network(cut.diagram), by_phase(cut)
    period = network.period
    if period is None or estimate == math.inf or not findings(network)[0].stable:
        return estimate
    whole = math.floor(estimate / period) * period

    def phase_lacking(parts: Reals) -> Reals:
        return np.array([whole - by_phase(replace(cut, diagram=_delayed(cut, x))) for x in parts])

    def radius_above_one(parts: Reals) -> Reals:
        networks = (diagram_network(_delayed(cut, whole + part)) for part in parts)
        return np.array([spectral_radius(network.K) - 1 for network in networks])

    if estimate > _FEW_PERIODS * period:
        # Each period of delay is a state, so here only the part of a period goes into the model.
        try:
            return whole + _first_crossing(phase_lacking, period)
        except CannotTell:
            if estimate > _MOST_PERIODS * period:
                raise
    return whole + _first_crossing(radius_above_one, period)


def _first_crossing(excess: Curve, period: float) -> float:
    # A held signal that is sampled again comes a whole period late after the least delay.
    low = np.array([1e-6 * period])
    if excess(low)[0] >= 0:
        return 0.0
    for high in period * np.arange(1, _QUARTERS_SEARCHED)[:, None] / 4:
        if excess(high)[0] >= 0:
            return float(bracketed(excess, low, high, 1e-9)[0])
        low = high
    raise CannotTell("the loop stays stable past the delay that its phase margin allows")


def _delayed(cut: Cut, delay: float) -> Diagram:
    nodes = list(cut.diagram.nodes)
    place = nodes[cut.node]
    feed = place.sources[0]
    channels = range(nodes[feed].size)
    lag = ex.apply("exp", ex.multiply(-float(delay), ex.S))
    diagonal = [lag if cut.component in (None, k) else ex.ONE for k in channels]
    gain = Matrix.of((diagonal[i] if i == j else ex.ZERO for j in channels) for i in channels)
    nodes.append(graph.Block((feed,), len(channels), place.span, (), "added delay", gain, False))
    nodes[cut.node] = replace(place, sources=(len(nodes) - 1,))
    return replace(cut.diagram, nodes=tuple(nodes))
