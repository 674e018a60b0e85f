"""The delay margin of a sampled loop, where a part of a period is not just a phase lag."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from tdsl.analysis.judging import findings
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.matrices import spectral_radius
from tdsl.analysis.searching import bracketed
from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import Matrix
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Reals

_LONGEST_SEARCH = 12


def least_destabilising(cut: Cut, estimate: float) -> float:
    """The least delay at the cut that destabilises the loop, found near the `estimate`.

    For whole periods the estimate from the phase is exact, so the two differ by under a period.
    """
    network = diagram_network(cut.diagram)
    period = network.period
    if period is None or estimate == math.inf or not findings(network)[0].stable:
        return estimate

    def excess(delays: Reals) -> Reals:
        networks = (diagram_network(_delayed(cut, float(delay))) for delay in delays)
        return np.array([spectral_radius(network.K) - 1 for network in networks])

    low = math.floor(estimate / period) * period
    # A held signal that is sampled again comes a whole period late after the least delay.
    if excess(np.array([low + 1e-6 * period]))[0] >= 0:
        return low
    for high in low + period * np.arange(1, _LONGEST_SEARCH) / 4:
        if excess(np.array([high]))[0] >= 0:
            start = max(high - period / 4, low + 1e-6 * period)
            return float(bracketed(excess, np.array([start]), np.array([high]))[0])
    raise CannotTell("the loop stays stable past the delay that its phase margin allows")


def _delayed(cut: Cut, delay: float) -> Diagram:
    nodes = list(cut.diagram.nodes)
    place = nodes[cut.node]
    feed = place.sources[0]
    channels = range(nodes[feed].size)
    lag = ex.apply("exp", ex.multiply(-delay, ex.S))
    diagonal = [lag if cut.component in (None, k) else ex.ONE for k in channels]
    gain = Matrix.of((diagonal[i] if i == j else ex.ZERO for j in channels) for i in channels)
    nodes.append(graph.Block((feed,), len(channels), place.span, (), "added delay", gain, False))
    nodes[cut.node] = replace(place, sources=(len(nodes) - 1,))
    return replace(cut.diagram, nodes=tuple(nodes))
