"""The equations of a network at given points, whole or torn down to a few unknowns.

With a few elements torn out, the rest have no loops and are solved by substitution (Kron 1963).
A large network is then sampled at a cost near that of its links, not the cube of its size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tdsl.analysis.network import Flags, Network, Wire, strong_components
from tdsl.numeric.system import Complexes, Indices, Reals


@dataclass(frozen=True)
class Equations:
    """M x = B u and y = C x + D u, as `table` [[M, B], [C, D]] for each point.

    `sizes` are those of the terms in each entry. The logarithm of the characteristic function is
    that of det M, plus `log_factor`.
    """

    table: Complexes
    sizes: Reals
    unknowns: int
    log_factor: Complexes | float = 0.0


def whole_equations(network: Network, gains: Complexes) -> Equations:
    size, (outputs, inputs) = network.size, network.D.shape
    table = np.empty((len(gains), size + outputs, size + inputs), dtype=complex)
    table[:, :size, :size] = network.matrices(gains)
    table[:, size:, :size] = network.C * np.where(network.is_state, 1, gains)[:, None, :]
    table[:, :size, size:], table[:, size:, size:] = network.B, network.D
    sizes = np.abs(table)
    diagonal = np.arange(size)
    sizes[:, diagonal, diagonal] = np.abs(network.fixed.diagonal()) + np.abs(
        network.varying.diagonal() * gains
    )
    return Equations(table, sizes, size)


class Torn:
    def __init__(self, network: Network) -> None:
        self.network = network
        links = (network.K != 0) & ~np.eye(network.size, dtype=bool)
        self.torn = _tears(links)
        done = np.zeros(network.size, dtype=bool)
        done[self.torn] = True
        self.levels: list[tuple[Indices, Indices]] = []
        lag = network.memories * done
        while not done.all():
            ready = np.flatnonzero(~done & ~links[:, ~done].any(axis=1))
            self.levels.append((ready, np.flatnonzero(links[ready].any(axis=0))))
            done[ready] = True
            lag[ready] = network.memories[ready] + (links[ready] * lag).max(axis=1)
        longest = ((network.K[self.torn] != 0) * lag).max(axis=1, initial=0.0).sum()
        longest += ((network.C != 0) * lag).max(initial=0.0)
        self.memory = min(float(longest), float(network.memories.sum()))

    def equations(self, gains: Complexes) -> Equations:
        network, torn, count = self.network, self.torn, len(self.torn)
        # Each element obeys `below` w = `above` v.
        above = np.where(network.is_state, 1, gains).T
        below = np.where(network.is_state, gains, 1).T
        own = above * network.K.diagonal()[:, None]
        pivots = below - own
        steps, noise = above / pivots, (np.abs(below) + np.abs(own)) / np.abs(pivots)
        feeds = np.pad(np.vstack([network.B, network.D]), ((0, 0), (count, 0)))[:, None, :]
        flows = np.zeros((network.size, len(gains), feeds.shape[-1]), dtype=complex)
        flows[torn, :, np.arange(count)] = 1.0
        sizes = np.abs(flows)
        for ready, sources in self.levels:
            weights, step = network.K[np.ix_(ready, sources)], steps[ready, :, None]
            flows[ready] = step * (_mixed(weights, flows[sources]) + feeds[ready])
            sizes[ready] = np.abs(step) * _mixed(np.abs(weights), sizes[sources])
            sizes[ready] += noise[ready, :, None] * np.abs(flows[ready])
        weights = np.vstack([network.K[torn], network.C])
        direct = np.concatenate([feeds[torn], feeds[network.size :]])
        table = _mixed(weights, flows) + direct
        bounds = _mixed(np.abs(weights), sizes) + np.abs(direct)
        table[:count] *= above[torn, :, None]
        bounds[:count] *= np.abs(above[torn, :, None])
        table[:count, :, :count] *= -1
        table[np.arange(count), :, np.arange(count)] += below[torn]
        bounds[np.arange(count), :, np.arange(count)] += np.abs(below[torn])
        log_factor = np.log(np.delete(pivots, torn, axis=0)).sum(axis=0)
        return Equations(table.swapaxes(0, 1), bounds.swapaxes(0, 1), count, log_factor)


def with_shared_sums(network: Network) -> Network:
    """With a wire for each sum that several elements read, since it is a good place to tear."""
    size = network.size
    own = np.diag(network.K.diagonal())
    rows = np.hstack([network.K - own, network.B])
    alike: dict[bytes, list[int]] = {}
    for k in np.flatnonzero((rows != 0).sum(axis=1) > 2).tolist():
        alike.setdefault((rows[k] != 0).tobytes(), []).append(k)
    sums, readings, wires = [], [], []
    for members in alike.values():
        first = rows[members[0]].copy()
        ratios = rows[members][:, first != 0] / first[first != 0]
        same = np.ptp(ratios, axis=1) <= 1e-15 * np.abs(ratios[:, 0])
        if same.sum() > 1:
            readers = np.array(members)[same]
            sums.append(first)
            readings.append(np.zeros(size))
            readings[-1][readers], rows[readers] = ratios[same, 0], 0.0
            wires.append(Wire(network.elements[members[0]].origin))
    if not wires:
        return network
    rows = np.vstack([rows, *sums])
    wiring = np.pad(rows[:, :size], ((0, 0), (0, len(wires))))
    wiring[:size] += np.column_stack([own, *readings])
    reading = np.pad(network.C, ((0, 0), (0, len(wires))))
    elements = (*network.elements, *wires)
    return Network(wiring, rows[:, size:], reading, network.D, elements, network.period)


def _mixed(weights: Reals, stack: NDArray[Any]) -> NDArray[Any]:
    """A real matrix times the first axis of a real or complex stack."""
    flat = stack.reshape(len(stack), stack.shape[1] * stack.shape[2]).view(float)
    return np.asarray((weights @ flat).view(stack.dtype).reshape(len(weights), *stack.shape[1:]))


def _tears(links: Flags) -> Indices:
    """Elements that break every loop between them; the busiest are taken first."""
    torn, pending = [], [np.arange(len(links))]
    while pending:
        members = pending.pop()
        for part in strong_components(links[np.ix_(members, members)]):
            if len(part) > 1:
                inside = links[np.ix_(members[part], members[part])]
                busiest = (inside.sum(axis=0) * inside.sum(axis=1)).argmax()
                torn.append(members[part[busiest]])
                pending.append(np.delete(members[part], busiest))
    return np.array(torn, dtype=np.intp)
