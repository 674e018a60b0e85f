"""A check of a realisation against its formula, for the blocks where digits can be lost."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from tdsl.numeric.factoring import Factored, unrealisable
from tdsl.numeric.network import NO_ORIGIN, Network
from tdsl.numeric.response import element_response
from tdsl.numeric.system import Complexes, Element, Shift
from tdsl.numeric.terms import Term

_TOLERANCE = 1e-7
_POINTS = 6
_DIRECTION = complex(0.2, 0.93)


def require_accurate(
    network: Network, entries: Mapping[tuple[int, int], Factored], sampled: bool
) -> None:
    """Raises Unrealisable. The network has no wires, and in `z` is not yet behind its samplers."""
    points = _points(entries, sampled)
    expected = np.zeros((len(points), len(network.outputs), network.inputs), dtype=complex)
    with np.errstate(all="ignore"):
        for (i, j), (lead, factors) in entries.items():
            expected[:, i, j] = lead.at(points)
            for sum_, power in factors:
                expected[:, i, j] *= sum(term.at(points) for term in sum_) ** power
        sizes = np.abs(expected).max(axis=(1, 2))
        errors = np.abs(_response(network, points) - expected).max(axis=(1, 2))
    usable = np.isfinite(sizes)
    if not (errors[usable] <= _TOLERANCE * sizes[usable].max(initial=0.0)).all():
        raise unrealisable(
            "within rounding error, a formula with this many cancelled poles",
            "write it as an equation between smaller blocks",
        )


def _points(entries: Mapping[tuple[int, int], Factored], sampled: bool) -> Complexes:
    """From the slowest delay up: below that, the formula itself loses digits where poles cancel."""
    every: list[Term] = []
    for lead, factors in entries.values():
        every += [lead, *(term for sum_, _ in factors for term in sum_)]
    if sampled:
        longest = max(1, *(-term.rational.degree for term in every))
        return np.asarray(np.exp(np.geomspace(1 / longest, 2, _POINTS) * _DIRECTION), complex)
    speeds = [1 / float(term.delay) for term in every if term.delay]
    poles = [pole.scale for term in every for pole in term.rational.poles] or [1.0]
    lowest = min(speeds or poles)
    return np.asarray(np.geomspace(lowest, 3 * max(speeds + poles), _POINTS) * _DIRECTION, complex)


def _gain(element: Element, points: Complexes) -> Complexes:
    if isinstance(element, Shift):
        return points**-element.samples
    return element_response(element, points)


def _response(network: Network, points: Complexes) -> Complexes:
    table, order = network.matrix(), len(network.rates)
    size = order + len(network.parts)
    gains = [*[1 / points] * order, *(_gain(x.make(NO_ORIGIN), points) for x in network.parts)]
    found = []
    for gain in np.reshape(gains, (size, len(points))).T:
        loop = np.eye(size) - gain[:, None] * table[:size, :size]
        try:
            inner = np.linalg.solve(loop, gain[:, None] * table[:size, size:])
        except np.linalg.LinAlgError:
            inner = np.full((size, network.inputs), np.nan)
        found.append(table[size:, :size] @ inner + table[size:, size:])
    return np.array(found)
