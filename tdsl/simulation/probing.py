"""Signals that a question adds to a diagram, and the part of a diagram that a signal depends on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tdsl.diagram import algebra, graph, kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Matrix, params_of, variable_of
from tdsl.numeric.system import Reals
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.response import Response


def is_combination(base: Diagram, extended: Diagram) -> bool:
    """Whether all that was added is one static linear expression in the signals of `base`."""
    added = extended.nodes[len(base.nodes) :]
    return sum(isinstance(node, graph.Signal) for node in added) <= 1 and not any(
        isinstance(node, graph.Nonlinear)
        or (isinstance(node, graph.Block) and (variable_of(node.gain) or params_of(node.gain)))
        or any(
            source < len(base.nodes)
            and not isinstance(base.nodes[source], graph.Signal | graph.Input)
            for source in node.sources
        )
        for node in added
    )


def ingredients(base: Diagram, extended: Diagram, name: str) -> set[str]:
    """The signals of `base` that such an expression reads."""
    read = {source for node in extended.nodes[len(base.nodes) :] for source in node.sources}
    return {key for key, number in base.signals.items() if key == name or number in read}


def combined(response: Response, extended: Diagram, name: str) -> Piecewise:
    """Such an expression, from signals that have been simulated."""
    pieces, _, nodes = response.rows.values.shape

    def values(number: int) -> Reals:
        node = extended.nodes[number]
        if isinstance(node, graph.Signal | graph.Input) and number < len(response.diagram.nodes):
            return response.signal(node.name).values
        parts = [values(source) for source in node.sources]
        if isinstance(node, graph.Block):
            rows = algebra.as_matrix(node.gain).rows
            gain: Reals = np.array(
                [[kinds.real(entry, node.span) for entry in row] for row in rows]
            )
            return np.asarray(gain @ parts[0] if isinstance(node.gain, Matrix) else gain * parts[0])
        if isinstance(node, graph.Sum):
            return np.asarray(sum(sign * x for sign, x in zip(node.signs, parts, strict=True)))
        if isinstance(node, graph.Select):
            return parts[0][:, node.index : node.index + 1]
        if isinstance(node, graph.Constant):
            levels = np.array([[kinds.real(level, node.span)] for level in node.levels])
            return np.broadcast_to(levels, (pieces, node.size, nodes))
        return np.concatenate(parts, axis=1)

    return response.rows.with_values(values(extended.signals[name]))


def upstream(diagram: Diagram, name: str) -> Diagram:
    """The diagram without the blocks that cannot affect that signal; itself if there are none."""
    kept, pending = set[int](), [diagram.signals[name]]
    while pending:
        if (number := pending.pop()) not in kept:
            kept.add(number)
            pending += diagram.nodes[number].sources
    dropped = (node for number, node in enumerate(diagram.nodes) if number not in kept)
    if not any(
        isinstance(node, graph.Block | graph.Nonlinear | graph.Constant) for node in dropped
    ):
        return diagram
    places = {number: place for place, number in enumerate(sorted(kept))}
    nodes = tuple(
        replace(node, sources=tuple(places[source] for source in node.sources))
        for node in (diagram.nodes[number] for number in places)
    )
    signals = {key: places[number] for key, number in diagram.signals.items() if number in kept}
    inputs = tuple(key for key in diagram.inputs if key in signals)
    return Diagram(nodes, signals, inputs, (name,), diagram.period)
