"""A continuous linear delay system at complex values of `s`."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from tdsl.numeric.system import (
    Complexes,
    Delay,
    DelaySystem,
    Derivative,
    Element,
    FractionalIntegral,
    Window,
)

_ENTRIES_AT_ONCE = 1_000_000
_TAYLOR_TERMS = 14


def element_response(element: Element, points: ArrayLike) -> Complexes:
    s = np.asarray(points, dtype=complex)
    with np.errstate(all="ignore"):
        if isinstance(element, Delay):
            return np.asarray(np.exp(-element.delay * s))
        if isinstance(element, Derivative):
            return s
        if isinstance(element, FractionalIntegral):
            return np.where(s == -element.shift, np.inf, (s + element.shift) ** -element.order)
        if isinstance(element, Window):
            return _window_response(element, s.ravel()).reshape(s.shape)
    raise TypeError(f"a {type(element).__name__} has no response in s")


def _window_response(window: Window, s: Complexes) -> Complexes:
    A, b, c = window.A * window.length, window.b.ravel() * window.length, window.c.ravel()
    s = s * window.length
    if len(A) == 1:
        x = A[0, 0] - s
        return np.asarray(c[0] * b[0] * np.where(x == 0, 1, np.expm1(x) / x))
    # The integral over a short window by its series, then doubled up to the whole length. Unlike
    # the closed form, this divides by nothing that vanishes at the cancelled poles.
    size = np.abs(A).sum(axis=1).max() + np.abs(s[np.isfinite(s)]).max(initial=0.0)
    doublings = max(0, math.ceil(math.log2(2 * size + 1e-300)))
    step = 0.5**doublings
    A, s = A * step, s * step
    identity = np.eye(len(A))
    start = np.broadcast_to(b[:, None], (len(A), len(s))).astype(complex)
    integral, series = start, identity
    for k in range(_TAYLOR_TERMS, 1, -1):
        integral = start + (A @ integral - s * integral) / k
        series = identity + A @ series / k
    growth = A @ series
    for _ in range(doublings):
        integral = integral + np.exp(-s) * (integral + growth @ integral)
        growth, s = 2 * growth + growth @ growth, 2 * s
    return np.asarray(step * (c @ integral))


def _responses(system: DelaySystem, s: Complexes) -> Complexes:
    responses = np.empty((len(s), len(system.elements)), dtype=complex)
    for k, element in enumerate(system.elements):
        responses[:, k] = element_response(element, s)
    return responses


def characteristic_matrix(system: DelaySystem, points: ArrayLike) -> Complexes:
    """[[s I - A, -B_w E(s)], [-C_v, I - D_vw E(s)]] for each point, along the first axis."""
    s = np.asarray(points, dtype=complex).ravel()
    return _characteristic(system, s, _responses(system, s))


def _characteristic(system: DelaySystem, s: Complexes, responses: Complexes) -> Complexes:
    order, count = len(system.A), len(system.elements)
    size = order + count
    matrix = np.empty((len(s), size, size), dtype=complex)
    matrix[:, :, :order] = -np.vstack([system.A, system.C[:count]])
    feedback = -np.vstack([system.B[:, :count], system.D[:count, :count]])
    with np.errstate(all="ignore"):
        np.multiply(feedback, responses[:, None, :], out=matrix[:, :, order:])
    diagonal = matrix.reshape(len(s), size * size)[:, :: size + 1]
    diagonal[:, :order] += s[:, None]
    diagonal[:, order:] += 1
    return matrix


def transfer_at(system: DelaySystem, source: str, target: str, points: ArrayLike) -> Complexes:
    """The transfer matrix at each point; nan at a mode that lies between the two."""
    s = np.asarray(points, dtype=complex).ravel()
    system = between(system, source, target)
    order, count = len(system.A), len(system.elements)
    drive = np.vstack([system.B[:, count:], system.D[:count, count:]])
    reading = np.hstack([system.C[count:], system.D[count:, :count]])
    result = np.empty((len(s), len(reading), drive.shape[1]), dtype=complex)
    batch = max(1, _ENTRIES_AT_ONCE // max(1, len(drive)) ** 2)
    with np.errstate(all="ignore"):
        for start in range(0, len(s), batch):
            part = s[start : start + batch]
            responses = _responses(system, part)
            inner = _solve(_characteristic(system, part, responses), drive.astype(complex))
            inner[:, order:] *= responses[:, :, None]
            result[start : start + batch] = reading @ inner + system.D[count:, count:]
    return result


def between(system: DelaySystem, source: str, target: str) -> DelaySystem:
    """Only the states and elements that lie on a path from this input to this signal."""
    order, count = len(system.A), len(system.elements)
    table = np.block([[system.A, system.B], [system.C, system.D]])
    size = order + count
    columns = np.arange(system.D.shape[1])[system.inputs[source]] + order
    rows = np.arange(system.D.shape[0])[system.signals[target]] + order
    links = table[:size, :size] != 0
    reached = spread(links, table[:size, columns].any(axis=1))
    seen = spread(links.T, table[rows, :size].any(axis=0))
    kept = np.flatnonzero(reached & seen)
    table = table[np.ix_(np.concatenate([kept, rows]), np.concatenate([kept, columns]))]
    states = kept[kept < order]
    n, m = len(states), len(kept) - len(states)
    return DelaySystem(
        table[:n, :n],
        table[:n, n:],
        table[n:, :n],
        table[n:, n:],
        tuple(system.elements[k - order] for k in kept[n:]),
        {source: slice(m, m + len(columns))},
        {target: slice(m, m + len(rows))},
        tuple(system.state_origins[k] for k in states),
    )


def spread(links: np.typing.NDArray[np.bool_], start: ArrayLike) -> np.typing.NDArray[np.bool_]:
    """All that the links lead to from `start`; entry (i, j) leads from j to i."""
    found = fresh = np.asarray(start, dtype=bool)
    while fresh.any():
        fresh = links[:, fresh].any(axis=1) & ~found
        found = found | fresh
    return found


def _solve(matrices: Complexes, drive: Complexes) -> Complexes:
    """With one step of refinement, which undoes the effect of bad scaling (Skeel 1980)."""
    try:
        first = np.linalg.solve(matrices, drive[None])
        return np.asarray(first + np.linalg.solve(matrices, drive - matrices @ first), complex)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full((1, *drive.shape), np.nan, dtype=complex)
        return np.concatenate([_solve(half, drive) for half in np.array_split(matrices, 2)])
