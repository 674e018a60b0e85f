"""Where a question looks at a diagram: from an input to a signal, or around a cut."""

from __future__ import annotations

from dataclasses import dataclass, replace

from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.language.diagnostics import did_you_mean, error

INJECTED, RETURNED, PASSED_ON = "(injected)", "(returned)", "(passed on)"


@dataclass(frozen=True)
class Route:
    """From the input `source`, or its component `column` (from 0), to the signal `target`."""

    diagram: Diagram
    source: str
    target: str
    column: int | None = None


@dataclass(frozen=True)
class Cut:
    """A place to break the loop: a signal for all its readers, or the input of a block.

    `component` (from 0) breaks one channel of a vector and leaves the others closed.
    """

    diagram: Diagram
    name: str
    node: int
    component: int | None = None

    @property
    def size(self) -> int:
        return self.opened.diagram.size(INJECTED)

    @property
    def opened(self) -> Route:
        """The way round the broken loop. The return ratio is minus its transfer function."""
        return Route(self._rewired(closed=False), INJECTED, RETURNED)

    @property
    def sensitivity(self) -> Route:
        """1/(1 + loop): the loop closed, from a signal added at the cut to the sum."""
        return Route(self._rewired(closed=True), INJECTED, PASSED_ON)

    @property
    def complementary(self) -> Route:
        """Minus loop/(1 + loop): the loop closed, from a signal added at the cut to its return."""
        return Route(self._rewired(closed=True), INJECTED, RETURNED)

    def _rewired(self, closed: bool) -> Diagram:
        return self.diagram.derived(_rewired, self.node, self.component, closed)


def cut_at(diagram: Diagram, name: str, component: int | None = None) -> Cut:
    places = [diagram.signals[name]] if name in diagram.signals else _instances(diagram, name)
    if name in diagram.inputs:
        raise error(f"`{name}` is an input, so no loop passes through it", hint="cut at a signal")
    if not places:
        blocks = [n.name for n in diagram.nodes if isinstance(n, graph.Block) and n.is_named]
        raise error(
            f"the diagram has no signal or block `{name}` to cut at",
            hint=did_you_mean(name, [*diagram.signals, *blocks]),
        )
    if len(places) > 1:
        raise error(
            f"the block `{name}` is used {len(places)} times, so it is not one place to cut",
            hint="cut at a signal",
        )
    size = diagram.nodes[diagram.nodes[places[0]].sources[0]].size
    if component is not None and not 0 <= component < size:
        raise error(f"`{name}` has size {size}, so it has no component {component + 1}")
    return Cut(diagram, name, places[0], component)


def _instances(diagram: Diagram, name: str) -> list[int]:
    return [
        number
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block) and node.is_named and node.name == name
    ]


def _rewired(diagram: Diagram, at: int, component: int | None, closed: bool) -> Diagram:
    nodes = list(diagram.nodes)
    place = nodes[at]
    feed, span = place.sources[0], place.span
    width = nodes[feed].size
    size = width if component is None else 1

    def added(node: graph.Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    channels = [feed]
    if component is not None:
        channels = [added(graph.Select((feed,), 1, span, (), k)) for k in range(width)]
    injected = added(graph.Input((), size, span, (), INJECTED))
    returned = added(graph.Signal((channels[component or 0],), size, span, (), RETURNED))
    onward = injected
    if closed:
        onward = added(graph.Sum((injected, returned), size, span, (), (1, 1)))
    passed_on = channels[component or 0] = added(graph.Signal((onward,), size, span, (), PASSED_ON))
    joined = (
        passed_on if component is None else added(graph.Stack(tuple(channels), width, span, ()))
    )
    nodes[at] = replace(place, sources=(joined,))
    signals = {**diagram.signals, INJECTED: injected, RETURNED: returned, PASSED_ON: passed_on}
    return replace(diagram, nodes=tuple(nodes), signals=signals, inputs=(*diagram.inputs, INJECTED))
