"""The errors for derivatives that cannot be removed, each naming the block that differentiates."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from tdsl.language.diagnostics import Diagnostic, ModelError, error
from tdsl.numeric.system import DelaySystem, Derivative, Element, Nonlinear, Origin


class AdvancedLoop(ModelError):
    """A delayed loop whose gain grows with frequency: it has infinitely many unstable roots."""


def _filter_hint(block: Origin) -> str:
    return f"filter the derivative in `{block.name}`: write `s/(Tf*s + 1)` for `s`, with a small Tf"


def advanced_loop(system: DelaySystem, delay: Origin) -> AdvancedLoop:
    block = differentiator(system, delay, in_loop=True)
    message = (
        f"`{block.name}` makes the loop through the delay in `{delay.name}` advanced: its gain "
        "grows without bound with frequency, so it has infinitely many unstable roots"
    )
    return AdvancedLoop(Diagnostic(message, block.span, _filter_hint(block)))


def impulse_into(system: DelaySystem, reader: Element, what: str) -> ModelError:
    block = differentiator(system, reader.origin)
    kind = "the nonlinear element" if isinstance(reader, Nonlinear) else "the sampled block"
    message = f"`{block.name}` would send {what} into {kind} `{reader.origin.name}`"
    return error(message, block.span, _filter_hint(block))


def differentiator(system: DelaySystem, reader: Origin, in_loop: bool = False) -> Origin:
    """The nearest block with a Derivative upstream of `reader`, or else `reader` itself."""
    order = len(system.A)
    table = np.block([[system.A, system.B], [system.C, system.D]]) != 0
    size = order + len(system.elements)
    rows = np.repeat(np.arange(size), [1] * order + [x.inputs for x in system.elements])
    columns = np.repeat(np.arange(size), [1] * order + [x.outputs for x in system.elements])
    reads = np.zeros((size, size), dtype=bool)
    row, column = table[: len(rows), : len(columns)].nonzero()
    reads[rows[row], columns[column]] = True
    start = np.array([False] * order + [x.origin == reader for x in system.elements])
    distance = _distances(reads, start)
    if in_loop:
        distance[np.isinf(_distances(reads.T, start))] = np.inf
    found = [
        (distance[order + k], k)
        for k, element in enumerate(system.elements)
        if isinstance(element, Derivative) and np.isfinite(distance[order + k])
    ]
    return system.elements[min(found)[1]].origin if found else reader


def _distances(edges: NDArray[np.bool_], fresh: NDArray[np.bool_]) -> NDArray[np.float64]:
    distance, steps = np.full(len(edges), np.inf), 0
    while fresh.any():
        distance[fresh] = steps
        fresh, steps = edges[fresh].any(axis=0) & np.isinf(distance), steps + 1
    return distance
