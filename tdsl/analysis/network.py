"""The form that analysis reads: scalar elements, wired together by one constant matrix.

    v = K w + B u,    w = elements(v),    y = C w + D u

A state is one more element, an integrator. A sampled model is a network of delays of one period,
so that z = exp(s T) and the same code serves both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tdsl.numeric import network as graphs
from tdsl.numeric.system import (
    Complexes,
    Delay,
    Element,
    FractionalIntegral,
    Indices,
    Reals,
    Window,
)

Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Integrator(Element):
    """w' = v."""


@dataclass(frozen=True, eq=False)
class Wire(Element):
    """w = v: an algebraic unknown."""


@dataclass(frozen=True, eq=False)
class Network:
    """The characteristic matrix is `fixed + varying @ diag(g)`.

    `g` holds s for an integrator, and the response of any other element.
    """

    K: Reals
    B: Reals
    C: Reals
    D: Reals
    elements: tuple[Element, ...]
    period: float | None = None

    @property
    def size(self) -> int:
        return len(self.elements)

    def where(self, kind: type[Element]) -> Flags:
        return np.array([isinstance(element, kind) for element in self.elements], dtype=bool)

    @cached_property
    def is_state(self) -> Flags:
        return self.where(Integrator)

    @cached_property
    def delays(self) -> Reals:
        """The delay of each element; 0 for one that is no pure delay."""
        return np.array([e.delay if isinstance(e, Delay) else 0.0 for e in self.elements])

    @cached_property
    def memories(self) -> Reals:
        """How far back each delay or window reads."""
        return self.delays + [e.length if isinstance(e, Window) else 0.0 for e in self.elements]

    @cached_property
    def branch_point(self) -> float | None:
        """Where the cut along the negative real axis starts, if there are fractional powers."""
        shifts = [e.shift for e in self.elements if isinstance(e, FractionalIntegral)]
        return -min(shifts) if shifts else None

    @cached_property
    def special(self) -> list[tuple[int, Window | FractionalIntegral | Wire]]:
        """The elements whose response is neither s nor a delay, with their places."""
        kinds = (Window, FractionalIntegral, Wire)
        return [(k, e) for k, e in enumerate(self.elements) if isinstance(e, kinds)]

    @cached_property
    def is_state_space(self) -> bool:
        return bool(self.is_state.all())

    @cached_property
    def fixed(self) -> Reals:
        return np.where(self.is_state, -self.K, np.eye(self.size))

    @cached_property
    def varying(self) -> Reals:
        return np.where(self.is_state, np.eye(self.size), -self.K)

    @cached_property
    def rates(self) -> Reals:
        """Frequencies at which something is likely to happen, in rising order; at least one."""
        lags = np.abs(np.diag(self.K)[self.is_state])
        shifts = [e.shift for e in self.elements if isinstance(e, FractionalIntegral)]
        found = np.concatenate([lags, 1 / self.memories[self.memories > 0], shifts])
        found = found[found > 1e-14 * found.max(initial=0.0)]
        return np.sort(found) if found.size else np.ones(1)

    def matrices(self, gains: Complexes) -> Complexes:
        return self.fixed + self.varying * gains[:, None, :]

    def sizes(self, gains: Complexes) -> Reals:
        """The size of the terms in each entry of `matrices`, which sets its rounding error."""
        return np.asarray(np.abs(self.fixed) + np.abs(self.varying) * np.abs(gains)[:, None, :])

    def restricted(self, kept: Indices) -> Network:
        elements = tuple(self.elements[k] for k in kept)
        wiring = self.K[np.ix_(kept, kept)]
        return Network(wiring, self.B[kept], self.C[:, kept], self.D, elements, self.period)

    def without_ports(self) -> Network:
        return replace(self, B=self.B[:, :0], C=self.C[:0], D=self.D[:0, :0])

    def trimmed(self) -> Network:
        """Without the elements that lie on no path from an input to an output."""
        links = self.K != 0
        driven, seen = _reached(links, self.B.any(axis=1)), _reached(links.T, self.C.any(axis=0))
        return self.restricted(np.flatnonzero(driven & seen))

    def loops(self) -> list[Network]:
        """The strongly connected parts. Their roots together are those of the whole."""
        bare = self.without_ports()
        return [
            bare.restricted(part)
            for part in strong_components(self.K != 0)
            if len(part) > 1 or self.is_state[part[0]] or self.K[part[0], part[0]]
        ]

    def compacted(self) -> Network:
        """With the delays along each unbranched chain gathered into one."""
        pure = (self.delays > 0) & (np.diag(self.K) == 0)
        if pure.sum() < 2:
            return self
        links = (self.K != 0) & ~np.eye(self.size, dtype=bool)
        reader = links.argmax(axis=0)
        one_source = (links.sum(axis=1) == 1) & ~self.B.any(axis=1)
        chained = (links.sum(axis=0) == 1) & ~self.C.any(axis=0) & one_source[reader]
        wiring, feed, elements = self.K.copy(), self.B.copy(), list(self.elements)
        delays, gone = self.delays.copy(), np.zeros(self.size, dtype=bool)
        for delay in np.flatnonzero(pure & chained):
            later = reader[delay]
            while chained[later] and (gone[later] or not pure[later]):
                later = reader[later]
            if pure[later] and later != delay:
                delays[later] += delays[delay]
                elements[later] = Delay(elements[later].origin, float(delays[later]))
                target = np.flatnonzero(wiring[:, delay])[0]
                weight, wiring[target, delay] = wiring[target, delay], 0.0
                wiring[target] += weight * wiring[delay]
                feed[target] += weight * feed[delay]
                wiring[delay], gone[delay] = 0.0, True
        merged = replace(self, K=wiring, B=feed, elements=tuple(elements))
        return merged.restricted(np.flatnonzero(~gone))

    def unwindowed(self) -> Network:
        """With each window as states and a delay. This adds the poles that the windows cancel."""
        windows = [(k, e) for k, e in enumerate(self.elements) if isinstance(e, Window)]
        if not windows:
            return self
        from scipy.linalg import expm

        added = sum(len(window.A) + 1 for _, window in windows)
        wiring, elements = np.pad(self.K, (0, added)), list(self.elements)
        reading = np.pad(self.C, ((0, 0), (0, added)))
        for place, window in windows:
            states = slice(len(elements), len(elements) + len(window.A))
            delay = states.stop
            elements += [Integrator(window.origin)] * len(window.A)
            elements.append(Delay(window.origin, window.length))
            elements[place] = Wire(window.origin)
            wiring[states, states] = window.A
            wiring[states, place] = np.ravel(window.b)
            wiring[states, delay] = -expm(window.A * window.length) @ np.ravel(window.b)
            wiring[delay, place] = 1.0
            wiring[: self.size, states] = np.outer(self.K[:, place], window.c)
            wiring[: self.size, place] = 0.0
            reading[:, states] = np.outer(self.C[:, place], window.c)
            reading[:, place] = 0.0
        return Network(wiring, np.pad(self.B, ((0, added), (0, 0))), reading, self.D, (*elements,))


def _reached(links: Flags, start: ArrayLike) -> Flags:
    fresh = np.asarray(start, dtype=bool)
    reached = fresh.copy()
    while fresh.any():
        fresh = links[:, fresh].any(axis=1) & ~reached
        reached |= fresh
    return reached


def on_axis(w: ArrayLike) -> Complexes:
    """The points s = j w, as a flat array."""
    return np.asarray(1j * np.asarray(w, dtype=float).ravel())


def strong_components(links: Flags) -> list[Indices]:
    edges: dict[int, list[int]] = {k: [] for k in range(len(links))}
    for row, column in np.argwhere(links).tolist():
        edges[row].append(column)
    return [np.array(sorted(part)) for part in graphs.strong_components(edges)]
