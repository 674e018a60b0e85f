"""From a diagram, a route or a block to its network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tdsl.analysis.network import Integrator, Network
from tdsl.diagram import graph
from tdsl.diagram.expression import ZERO
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.values import Matrix, Transfer, each, variable_of
from tdsl.language.diagnostics import CannotTell, listed
from tdsl.numeric.lowering import lower_linear, lower_transfer
from tdsl.numeric.realisation import realise
from tdsl.numeric.system import Delay, DelaySystem


def linearisation_warnings(diagram: Diagram) -> tuple[str, ...]:
    found = {node.function for node in diagram.nodes if isinstance(node, graph.Nonlinear)}
    names = [name for name in graph.UNIT_GAIN_ELEMENTS if name in found]
    return (f"linear analysis takes {listed(names)} as 1",) if names else ()


def feeds_itself(diagram: Diagram, node: int) -> bool:
    seen, pending = set[int](), list(diagram.nodes[node].sources)
    while pending:
        if (number := pending.pop()) not in seen:
            seen.add(number)
            pending += diagram.nodes[number].sources
    return node in seen


def blocks_that_may_repeat_poles(diagram: Diagram) -> dict[int, graph.Block]:
    """The matrix blocks whose unstable poles could not be found, so that each column holds them."""
    return {
        number: node
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block)
        and isinstance(node.gain, Matrix)
        and realise(node.gain).may_repeat_poles
    }


def split_off_samplers(diagram: Diagram) -> tuple[Diagram, Diagram] | None:
    """The diagram with only its blocks in s, and with only those in z; None if a loop is sampled.

    The modes of the whole are then those of the two parts.
    """
    blocks = {k: node for k, node in enumerate(diagram.nodes) if isinstance(node, graph.Block)}
    sampled = {k for k, block in blocks.items() if variable_of(block.gain) == "z"}
    if any(feeds_itself(diagram, number) for number in sampled):
        return None

    def without(numbers: set[int]) -> Diagram:
        nodes = list(diagram.nodes)
        for k in numbers:
            nodes[k] = replace(blocks[k], gain=each(blocks[k].gain, lambda _: ZERO))
        return replace(diagram, nodes=tuple(nodes))

    return without(sampled), without(blocks.keys() - sampled)


def diagram_network(diagram: Diagram) -> Network:
    """All states and elements, and no ports."""
    return diagram.derived(_whole)


def _whole(diagram: Diagram) -> Network:
    return _network(lower_linear(diagram))


def route_network(route: Route) -> Network:
    network = _network(lower_linear(route.diagram), route.source, route.target, route.column)
    return network.trimmed()


def block_network(gain: Transfer, period: float | None) -> Network:
    return _network(lower_transfer(gain, period), "in", "out")


def _network(
    system: DelaySystem,
    source: str | None = None,
    target: str | None = None,
    column: int | None = None,
) -> Network:
    if system.period is None:
        table = np.vstack([np.hstack([system.A, system.B]), np.hstack([system.C, system.D])])
        elements = (*map(Integrator, system.state_origins), *system.elements)
        inputs, signals, offset = system.inputs, system.signals, len(system.A)
    else:
        from tdsl.numeric.lifting import lift

        model = lift(system)
        if target in model.impulsive:
            raise CannotTell("the signal holds impulses, so its samples have no transfer function")
        table = np.block([[model.A, model.B], [model.C, model.D]])
        elements = tuple(Delay(origin, model.period) for origin in model.state_origins)
        inputs, signals, offset = model.inputs, model.signals, len(model.A)
    size, shifted = len(elements), np.arange(offset, max(table.shape))
    columns = shifted[inputs[source] if source else slice(0)]
    if column is not None:
        columns = columns[column : column + 1]
    top, bottom = table[:size], table[shifted[signals[target] if target else slice(0)]]
    return Network(
        top[:, :size],
        top[:, columns],
        bottom[:, :size],
        bottom[:, columns],
        elements,
        system.period,
    )
