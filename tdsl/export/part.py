"""The part of a diagram that lies between some signals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.language.diagnostics import did_you_mean, error, listed


def part_between(diagram: Diagram, inputs: Sequence[str], outputs: Sequence[str]) -> Diagram:
    """All that the outputs depend on, with the inputs cut from their own equations."""
    names = [*inputs, *outputs]
    if not outputs:
        raise error("name at least one output")
    for place, name in enumerate(names):
        if name not in diagram.signals:
            hint = did_you_mean(name, diagram.signals) or f"there are {listed(diagram.signals)}"
            raise error(f"there is no signal `{name}`", hint=hint)
        if name in names[:place]:
            raise error(f"`{name}` is named twice among the inputs and outputs")
    nodes = list(diagram.nodes)
    for name in inputs:
        node = nodes[diagram.signals[name]]
        nodes[diagram.signals[name]] = graph.Input((), node.size, node.span, (), name)
    kept = {diagram.signals[name]: k for k, name in enumerate(names)}
    pending = list(kept)
    while pending:
        node = nodes[pending.pop()]
        if isinstance(node, graph.Input) and node.name not in inputs:
            raise error(
                f"the outputs depend on the input `{node.name}`, which is not among those named",
                node.span,
                "name every signal that the controller reads, the measured ones too",
            )
        for source in node.sources:
            if source not in kept:
                kept[source] = len(kept)
                pending.append(source)
    part = [replace(nodes[n], sources=tuple(kept[k] for k in nodes[n].sources)) for n in kept]
    signals = {name: k for k, name in enumerate(names)}
    return Diagram(tuple(part), signals, tuple(inputs), tuple(outputs), diagram.period)
