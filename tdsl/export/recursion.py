"""A delay system as one explicit update for each period."""

from __future__ import annotations

import graphlib
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import block_diag

from tdsl.export.filters import filter_of, reachable, sampled
from tdsl.language.diagnostics import error, listed
from tdsl.numeric.system import Delay, DelaySystem, Discrete, Nonlinear, Reals, Shift

_ILL_POSED = 1e12


@dataclass(frozen=True, eq=False)
class Line:
    """A ring buffer of past values of `stored`. Memory `slot` is their sum, weighted by age."""

    slot: int
    name: str
    stored: Reals
    taps: dict[int, float]


@dataclass(frozen=True, eq=False)
class Switch:
    """Memory `slot` is a nonlinear element's output, from the rows `arguments`."""

    slot: int
    element: Nonlinear
    arguments: Reals


@dataclass(frozen=True, eq=False)
class Recursion:
    """Each row weighs the states, then the memories, then the system's inputs.

    The memories of `lines` are known first; those of `switches` follow in order.
    """

    period: float
    states: int
    memories: int
    lines: list[Line]
    switches: list[Switch]
    signals: dict[str, Reals]
    next_states: Reals


def recursion_of(system: DelaySystem, period: float) -> Recursion:
    elements, count = system.elements, system.element_outputs
    reads, gives = _slices([e.inputs for e in elements]), _slices([e.outputs for e in elements])
    held = _held(system, reads, gives)
    core = sampled(system.A, system.B, system.C, system.D, period, held)
    filters = [
        filter_of(element, period, bool(system.D[read][:, held].any()))
        for element, read in zip(elements, reads, strict=True)
    ]
    A, B, C, D = (block_diag(np.zeros((0, 0)), *(getattr(f, x) for f in filters)) for x in "ABCD")
    sizes = [len(core.A), len(A), count, system.B.shape[1] - count]
    x, q, memory, r = np.split(np.eye(sum(sizes)), list(accumulate(sizes[:-1])))
    # The elements' outputs w solve w = C q + memory + D v, where v holds w again.
    is_used = np.zeros((count, 1))
    for element, digital, give in zip(elements, filters, gives, strict=True):
        is_used[give] = bool(digital.taps) or isinstance(element, Nonlinear)
    opened = core.C @ x + core.D[:, count:] @ r
    v_rows = slice(system.element_inputs)
    loop = D @ core.D[v_rows, :count]
    w = _closed(loop) @ (C @ q + is_used * memory + D @ opened[v_rows])
    rows = opened + core.D[:, :count] @ w
    next_states = np.vstack([core.A @ x + core.B @ np.vstack([w, r]), A @ q + B @ rows[v_rows]])
    if not (np.isfinite(rows).all() and np.isfinite(next_states).all()):
        raise error("at this period the coefficients overflow", hint="choose a shorter period")
    parts = list(zip(elements, filters, reads, gives, strict=True))
    lines = [Line(g.start, e.origin.name, rows[k.start], f.taps) for e, f, k, g in parts if f.taps]
    switches = [Switch(g.start, e, rows[k]) for e, _, k, g in parts if isinstance(e, Nonlinear)]
    signals = {name: rows[place] for name, place in system.signals.items()}
    states = len(next_states)
    return Recursion(period, states, count, lines, _ordered(switches, states), signals, next_states)


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def _held(system: DelaySystem, reads: list[slice], gives: list[slice]) -> list[bool]:
    """For each column of B: what a sampler or a nonlinear element gives is held, also delayed.

    So no algebraic loop arises through an actuator limit, whose output really is held.
    """
    held = np.zeros(system.B.shape[1], dtype=bool)
    for _ in range(len(system.elements)):
        before = held.sum()
        for element, read, give in zip(system.elements, reads, gives, strict=True):
            passes = isinstance(element, Delay) and system.D[read][:, held].any()
            held[give] = passes or isinstance(element, Discrete | Shift | Nonlinear)
        if held.sum() == before:
            break
    return [bool(flag) for flag in held]


def _closed(loop: Reals) -> Reals:
    """The inverse of 1 - loop."""
    difference = np.eye(len(loop)) - loop
    if len(loop) and np.abs(1 - np.linalg.eigvals(loop)).min() < 1 / _ILL_POSED:
        raise error("at this period a loop has a direct gain of 1", hint="choose another period")
    return np.asarray(np.linalg.inv(difference) * reachable(loop))


def _ordered(switches: list[Switch], states: int) -> list[Switch]:
    needs = {a: [b for b in switches if a.arguments[:, states + b.slot].any()] for a in switches}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as cycle:
        origins = [switch.element.origin for switch in cycle.args[1][1:]]
        raise error(
            f"the loop through {listed(x.name for x in origins)} closes within one period",
            origins[0].span,
            "put a lag, or a delay of at least one period, in that loop",
        ) from None
