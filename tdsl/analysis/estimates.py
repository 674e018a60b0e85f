"""Starting points for the search for roots."""

from __future__ import annotations

import math

import numpy as np

from tdsl.analysis.network import Network, Wire
from tdsl.numeric.system import Complexes, FractionalIntegral, Reals

_NODES = 8
_MOST_STATES = 600
_ALONG_AXIS = 60


def estimates(loop: Network, effort: int, radius: float) -> Complexes:
    """Points in the upper half-plane. Each step of `effort`, from 0, doubles their number."""
    found: list[np.ndarray] = [_discretised_roots(loop.unwindowed(), _NODES << effort)]
    memory = float(loop.memories.max())
    if memory and effort:
        count = min(math.ceil(radius * memory), _ALONG_AXIS << 2 * effort)
        found.append(1j * radius * (np.arange(count) + 0.5) / count)
        found.append((np.array([[-4], [-12], [-36]]) + 1j * np.arange(1, 16, 3)).ravel() / memory)
        # A lightly damped mode may lie far above the frequencies that the nodes resolve.
        found.append(np.linalg.eigvals(loop.K[np.ix_(loop.is_state, loop.is_state)]))
    if loop.branch_point is not None:
        radii = radius * 0.1 ** np.arange(0, 10 + 6 * effort, 0.5 / (1 + effort))
        angles = np.exp(1j * np.linspace(0, 3, 4 + effort))
        found.append(loop.branch_point + np.outer(radii, angles).ravel())
    points = np.concatenate(found).astype(complex)
    return np.asarray(points[np.isfinite(points) & (points.imag >= 0)])


def _discretised_roots(network: Network, nodes: int) -> Complexes:
    """With each delay as a transport equation on Chebyshev nodes (Breda, Maset, Vermiglio 2005)."""
    delayed = np.flatnonzero(network.delays)
    size, longest = network.size, network.delays.max()
    nodes = max(1, min(nodes, _MOST_STATES // max(1, len(delayed))))
    orders = [max(1, math.ceil(nodes * math.sqrt(network.delays[k] / longest))) for k in delayed]
    total = size + sum(orders)
    fixed, rising = np.zeros((2, total, total))
    fixed[:size, :size] = network.fixed
    end = size
    for k, order in zip(delayed, orders, strict=True):
        line, end = slice(end, end + order), end + order
        slopes = _differentiation(order) / network.delays[k]
        fixed[line, line], fixed[line, k] = slopes[1:, 1:], slopes[1:, 0]
        rising[line, line] = np.eye(order)
        fixed[:size, end - 1] = network.varying[:, k]
    for k in np.flatnonzero(network.delays == 0):
        is_static = isinstance(network.elements[k], Wire | FractionalIntegral)
        (fixed if is_static else rising)[:size, k] += network.varying[:, k]
    # Shift and invert, because derivatives and algebraic unknowns make the pencil singular.
    shift = 0.7321 * math.sqrt(network.rates[0] * network.rates[-1])
    try:
        inverted = np.linalg.eigvals(np.linalg.solve(fixed + shift * rising, rising))
    except np.linalg.LinAlgError:
        return np.zeros(0, complex)
    inverted = inverted[np.abs(inverted) > 1e-14 * np.abs(inverted).max()]
    return np.asarray(shift - 1 / inverted, dtype=complex)


def _differentiation(order: int) -> Reals:
    nodes = (1 - np.cos(np.pi * np.arange(order + 1) / order)) / 2
    weights = (-1.0) ** np.arange(order + 1)
    weights[[0, -1]] /= 2
    matrix = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(order + 1))
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))
