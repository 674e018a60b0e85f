"""The parts that a drawing shows, and which way each one faces."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal

import networkx as nx

from tdsl import limits
from tdsl.diagram import graph, kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.roles import roles
from tdsl.language.diagnostics import error

MINUS = "\u2212"
_OPERATOR_MARKS = {"product": "××", "quotient": "×÷"}


@dataclass(eq=False)
class Net:
    """One signal, from the part that gives it."""

    source: Part
    is_vector: bool
    name: str = ""


@dataclass(eq=False)
class Feed:
    """`mark` stands by the arrowhead, such as the sign at a sum."""

    net: Net
    mark: str = ""
    is_feedback: bool = False


@dataclass(eq=False)
class Part:
    """Each measured signal has a `lane`. `side` is 0 on its main path, 1 below, and -1 above."""

    kind: Literal["input", "output", "sum", "block", "nonlinear", "structure"]
    text: str = ""
    feeds: list[Feed] = field(default_factory=list)
    nets: list[Net] = field(default_factory=list)
    faces_left: bool = False
    side: int = 1
    lane: int = 0


def schematic(diagram: Diagram, expand: bool) -> list[Part]:
    """Without `expand`, each call of a reusable diagram is one box."""
    parts, named = _parts(diagram, expand)
    if len(parts) > limits.DRAWN_PARTS:
        raise error(f"this diagram is past the limit of {limits.DRAWN_PARTS} parts in a drawing")
    found = roles(diagram)
    read = {feed.net for part in parts for feed in part.feeds}
    unread = [net for net in named.values() if net not in read and net.source.kind != "input"]
    shown = dict.fromkeys([*(named[name] for name in found.measured), *unread])
    outputs = {net: Part("output", feeds=[Feed(net)]) for net in shown}
    parts += outputs.values()
    ends = []
    for name in found.measured:
        inputs = [found.set_points.get(name), *found.set_points.values(), *diagram.inputs]
        ends.append(([named[x].source for x in inputs if x], outputs[named[name]]))
    _orient(parts, ends)
    return [piece for part in parts for piece in _split(part)]


def _parts(diagram: Diagram, expand: bool) -> tuple[list[Part], dict[str, Net]]:
    nodes = diagram.nodes
    owners: dict[object, Part] = {}
    nets: dict[int, Net] = {}

    def origin(number: int) -> int:
        """Past names and factors of 1, to the node that computes the signal."""
        for _ in nodes:
            node = nodes[number]
            is_one = isinstance(node, graph.Block) and node.gain == 1 and not node.is_named
            is_one |= isinstance(node, graph.Sum) and node.signs == (1,)
            if not (isinstance(node, graph.Signal) or is_one):
                break
            number = nodes[number].sources[0]
        return number

    def owner(number: int) -> Part:
        scope = () if expand else nodes[number].scope[:1]
        fresh = Part("structure", scope[0].partition("#")[0]) if scope else _part(nodes[number])
        return owners.setdefault(scope or number, fresh)

    def net(number: int) -> Net:
        if (number := origin(number)) not in nets:
            nets[number] = Net(owner(number), nodes[number].size > 1)
            owner(number).nets.append(nets[number])
        return nets[number]

    for number, node in enumerate(nodes):
        if origin(number) == number:
            part = owner(number)
            for source, mark in zip(node.sources, _marks(node), strict=True):
                if part.kind != "structure":
                    part.feeds.append(Feed(net(source), mark))
                elif owner(origin(source)) is not part and all(
                    x.net is not net(source) for x in part.feeds
                ):
                    part.feeds.append(Feed(net(source)))
    named: dict[str, Net] = {}
    for name, number in sorted(diagram.signals.items(), key=lambda x: len(nodes[x[1]].scope)):
        if not nodes[number].scope:
            named[name] = found = net(number)
            if not isinstance(nodes[number], graph.Input) and name not in found.name.split(" = "):
                found.name = f"{found.name} = {name}" if found.name else name
        elif expand and not (short := name.rpartition(".")[2]).startswith("_"):
            found = net(number)
            found.name = found.name or short * (found.source.kind != "input")
    return list(owners.values()), named


def _part(node: graph.Node) -> Part:
    match node:
        case graph.Input():
            return Part("input", node.name)
        case graph.Sum() if len(node.sources) > 1:
            return Part("sum")
        case graph.Sum():
            return Part("block", "-1")
        case graph.Block():
            return Part("block", node.name.rpartition(".")[2] if node.is_named else node.name)
        case graph.Select():
            return Part("block", f"[{node.index + 1}]")
        case graph.Constant():
            is_own = len(node.span.text) < 20 and not node.scope
            return Part(
                "input",
                node.span.text if is_own else ", ".join(map(kinds.number_text, node.levels)),
            )
        case graph.Nonlinear(function="power"):
            return Part("nonlinear", f"^{kinds.number_text(node.settings[0])}")
        case graph.Nonlinear():
            return Part("nonlinear", node.function)
    return Part("block", "[ ]")


def _marks(node: graph.Node) -> list[str]:
    count = len(node.sources)
    if isinstance(node, graph.Sum) and count > 1:
        return ["+" if sign > 0 else MINUS for sign in node.signs]
    if isinstance(node, graph.Stack):
        return [str(k + 1) for k in range(count)]
    return list(_OPERATOR_MARKS.get(getattr(node, "function", ""), [""] * count))


def _main_paths(flow: nx.DiGraph, ends: list[tuple[list[Part], Part]]) -> list[list[Part]]:
    """For each output, the shortest way from the first input that has one clear of the others."""
    paths: list[list[Part]] = []
    for inputs, output in ends:
        free = nx.restricted_view(flow, [part for path in paths for part in path[1:]], [])
        ways = (nx.shortest_path(free, x, output) for x in inputs if nx.has_path(free, x, output))
        paths += islice(ways, 1)
    return paths


def _orient(parts: list[Part], ends: list[tuple[list[Part], Part]]) -> None:
    """Find the main paths, the feeds that close loops, and the parts that only serve those."""
    flow, forward = nx.DiGraph(), nx.DiGraph()
    flow.add_nodes_from(parts)
    flow.add_edges_from((feed.net.source, part) for part in parts for feed in part.feeds)
    forward.add_nodes_from(parts)
    paths = _main_paths(flow, ends)
    lanes = {part: k for k, path in reversed(list(enumerate(paths))) for part in path}
    for path in paths:
        nx.add_path(forward, path)
    main_edges = set(forward.edges)
    # Edges nearest a main path come first, so a loop is broken where it re-enters that path.
    distance = nx.multi_source_dijkstra_path_length(flow, list(lanes) or parts[:1])
    aside = nx.restricted_view(flow, [part for path in paths for part in path[1:]], [])
    for path in paths:  # what an input feeds directly runs forwards
        distance |= {x: k - len(parts) for x, k in nx.shortest_path_length(aside, path[0]).items()}
    for tail, head in sorted(flow.edges, key=lambda edge: distance.get(edge[0], -len(parts))):
        if not nx.has_path(forward, head, tail):
            forward.add_edge(tail, head)
    outputs = [part for part in parts if part.kind == "output"]
    leading = set(outputs).union(*(nx.ancestors(forward, output) for output in outputs))
    fed_by_main = set().union(*(nx.descendants(forward, path[1]) for path in paths))
    for part in parts:
        joined = next((lanes[x] for x in nx.bfs_tree(flow, part) if x in lanes), None)
        part.lane = max(len(paths) - 1, 0) if joined is None else joined
        part.faces_left = part not in leading and part in distance
        is_above = part in leading and part not in fed_by_main and joined is not None
        part.side = 0 if part in lanes else -1 if is_above else 1
    for part in parts:
        for feed in part.feeds:
            source = feed.net.source
            turns = part.faces_left or source.faces_left
            feed.is_feedback = turns or not forward.has_edge(source, part)
        # The main path first; of the loops, the outer ones.
        part.feeds.sort(
            key=lambda x: (
                (x.net.source, part) not in main_edges,
                x.is_feedback,
                x.net.source not in lanes,
            )
        )


def _split(part: Part) -> list[Part]:
    """A circle takes two signals, so a longer sum is a row of them."""
    pieces = []
    while part.kind == "sum" and len(part.feeds) > 2:
        earlier = replace(part, feeds=part.feeds[:2], nets=[])
        earlier.nets.append(Net(earlier, part.feeds[0].net.is_vector))
        part.feeds[:2] = [Feed(earlier.nets[0], "+", part.faces_left)]
        pieces.append(earlier)
    return [*pieces, part]
