"""The delay margin of a sampled loop, where a part of a period is not just a phase lag.

Each part of a period gives another loop in z, whose Nyquist curve tells how many whole periods it
can take. The parts tried resolve what the continuous blocks do between two samples.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from tdsl.analysis.cuts import usable
from tdsl.analysis.judging import findings
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.matrices import spectral_radius
from tdsl.analysis.searching import bracketed
from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import Matrix
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Delay, DelaySystem, Reals, Window

_FEW_PERIODS = 40
_INSTANT = 1e-6
"""A held signal that is sampled again comes a whole period late after this part of one."""
_LEAST_PARTS, _PARTS_OF_A_TURN, _MOST_PARTS_OF_A_MODE = 4, 16, 128
_TIME_CONSTANTS = 4
_DELAYS_COMBINED = 3


def least_destabilising(cut: Cut, periods_taken: Callable[[Cut], float]) -> float:
    """The least delay at a scalar cut that destabilises a stable sampled loop.

    `periods_taken`, rounded up, is the least number of whole periods that destabilises one.
    """
    system = lower_linear(cut.diagram)
    period = system.period
    assert period is not None

    def taken(part: float) -> float:
        before, after = _delayed(cut, part * period)
        if not findings(diagram_network(before.diagram))[0].stable:
            return 0.0
        try:
            return periods_taken(usable(before))
        except CannotTell:
            return periods_taken(after)

    parts = _parts(system, period)
    whole, best = math.inf, 0
    for number, part in enumerate(parts.tolist()):
        if (periods := float(np.ceil(taken(part)))) < whole:
            whole, best = periods, number
        if not whole:
            break
    if not best:
        return whole * period

    def excess(part: float) -> float:
        if whole > _FEW_PERIODS:  # each period of delay would be a state
            return max(whole - taken(part), -1.0)
        delayed = _delayed(cut, (whole + part) * period)[0]
        return spectral_radius(diagram_network(delayed.diagram).K) - 1

    low, high = parts[best - 1 : best + 1, None]
    found = bracketed(lambda at: np.array([*map(excess, at.tolist())]), low, high, 1e-9)
    return (whole + float(found[0])) * period


def _parts(system: DelaySystem, period: float) -> Reals:
    """Rising, between 0 and 1. They crowd where a sample comes just after a step has arrived."""
    delays = [x.delay for x in system.elements if isinstance(x, Delay)]
    delays += [x.length for x in system.elements if isinstance(x, Window)]
    most = len(delays) if len(delays) <= _DELAYS_COMBINED else 1
    totals = [sum(path) for count in range(most + 1) for path in combinations(delays, count)]
    arrivals = -np.array(totals)[:, None] / period
    found = [np.arange(_LEAST_PARTS) / _LEAST_PARTS, arrivals + np.array([-_INSTANT, _INSTANT])]
    for pole in (np.linalg.eigvals(system.A) * period).tolist():
        pace = max(abs(pole.real), _PARTS_OF_A_TURN * abs(pole.imag) / math.tau)
        if pace > _LEAST_PARTS:
            life = _TIME_CONSTANTS / max(-pole.real, _TIME_CONSTANTS)
            spacing = max(2.0 ** -math.ceil(math.log2(pace)), life / _MOST_PARTS_OF_A_MODE)
            ages = np.arange(0, life, spacing)
            found.append((arrivals if life < 1 else 0) - ages)
    parts = np.concatenate([np.ravel(x) for x in found]) % 1
    return np.unique(parts.clip(_INSTANT, 1 - _INSTANT).round(12))


def _delayed(cut: Cut, delay: float) -> tuple[Cut, Cut]:
    """With the delay before the cut, as a sampled signal needs, and after it, for a held one."""
    nodes = list(cut.diagram.nodes)
    place, first = nodes[cut.node], len(nodes)
    size = nodes[place.sources[0]].size
    lag = ex.apply("exp", ex.multiply(-float(delay), ex.S))
    diagonal = [lag if cut.component in (None, k) else ex.ONE for k in range(size)]
    gain = Matrix.of((diagonal[i] if i == j else ex.ZERO for j in range(size)) for i in range(size))
    nodes.append(graph.Block(place.sources[:1], size, place.span, (), "added delay", gain, False))
    nodes[cut.node] = replace(place, sources=(first,))
    before = replace(cut, diagram=replace(cut.diagram, nodes=tuple(nodes)))
    return before, replace(before, node=first)
