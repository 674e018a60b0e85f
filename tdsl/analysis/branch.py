"""Stability at s = 0 where fractional powers make it a branch point rather than a root."""

from __future__ import annotations

from dataclasses import replace

from tdsl.analysis.expansion import expand
from tdsl.analysis.linear import route_network
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import INJECTED, RETURNED, Route
from tdsl.diagram.values import variable_of


def drifting_blocks(diagram: Diagram) -> list[graph.Block]:
    """The blocks whose output grows without end under a constant added at some block's input."""
    blocks = {
        number: node
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block) and variable_of(node.gain)
    }
    response = expand(route_network(_between_blocks(diagram, blocks))).response
    owners = [block for block in blocks.values() for _ in range(block.size)]
    unbounded = (
        owner
        for owner, row in zip(owners, response, strict=True)
        if any(entry.order < 0 and entry.leading for entry in row)
    )
    return list(dict.fromkeys(unbounded))


def _between_blocks(diagram: Diagram, blocks: dict[int, graph.Block]) -> Route:
    nodes = list(diagram.nodes)
    span = next(iter(blocks.values())).span

    def added(node: graph.Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    widths = [nodes[block.sources[0]].size for block in blocks.values()]
    injected = added(graph.Input((), sum(widths), span, (), INJECTED))
    channels = iter(range(sum(widths)))
    for (number, block), width in zip(blocks.items(), widths, strict=True):
        parts = [graph.Select((injected,), 1, span, (), next(channels)) for _ in range(width)]
        stacked = added(graph.Stack(tuple(map(added, parts)), width, span, ()))
        summed = added(graph.Sum((block.sources[0], stacked), width, span, (), (1, 1)))
        nodes[number] = replace(block, sources=(summed,))
    size = sum(block.size for block in blocks.values())
    outputs = added(graph.Stack(tuple(blocks), size, span, ()))
    signals = {**diagram.signals, INJECTED: injected, RETURNED: outputs}
    inputs = (*diagram.inputs, INJECTED)
    probed = replace(diagram, nodes=tuple(nodes), signals=signals, inputs=inputs)
    return Route(probed, INJECTED, RETURNED)
