"""Where each part stands. Graphviz finds the columns and the order within them."""

from __future__ import annotations

from collections import defaultdict

import pygraphviz

from tdsl.presentation.drawing.schematic import Feed, Part

_SHAPES = {"input": "plaintext", "output": "none", "sum": "circle"}

Row = tuple[int, int]
"""A lane, and how far below its main path."""


def dot_graph(parts: list[Part]) -> pygraphviz.AGraph:
    """Feedback edges are stored backwards, so that they rank from left to right as well."""
    drawn = pygraphviz.AGraph(directed=True, strict=False, rankdir="LR")
    keys = {part: f"n{number}" for number, part in enumerate(parts)}
    for part, key in keys.items():
        look = {"shape": _SHAPES.get(part.kind, "box"), "label": _literal(part.text)}
        look |= {"width": "0.25", "fixedsize": "true"} if part.kind == "sum" else {}
        drawn.add_node(key, group=f"lane{part.lane}" if part.side == 0 else "", **look)
    for part in parts:
        for feed in part.feeds:
            net, source = feed.net, feed.net.source
            look = {"xlabel": _literal(net.name), "penwidth": "2.5" if net.is_vector else "1"}
            ends = keys[source], keys[part]
            if feed.is_feedback:
                ends, look = ends[::-1], look | {"dir": "back", "taillabel": feed.mark}
            else:
                look |= {"headlabel": feed.mark}
            is_main = part.side == source.side == 0 and not feed.is_feedback
            drawn.add_edge(*ends, weight=20 if is_main else 1, minlen=_gap(feed, part), **look)
    return drawn


def _gap(feed: Feed, part: Part) -> int:
    """A disturbance stands right over its sum, and a feedback block under the part it reads."""
    source = feed.net.source
    is_over = (
        source.kind == "input"
        and source.side
        and part.kind in ("sum", "structure")
        and not part.side
    )
    return 0 if is_over or (part.faces_left and not source.faces_left) else 1


def _literal(text: str) -> str:
    """Graphviz reads backslashes, entities, and a label in angle brackets."""
    return text.replace("\\", "\\\\").replace("&", "&amp;").replace("<", "&lt;")


def cells(parts: list[Part]) -> dict[Part, tuple[int, int]]:
    """Column and row, from the top left."""
    drawn = dot_graph(parts)
    for edge in drawn.edges():
        edge.attr.update(xlabel="", headlabel="", taillabel="")
    for node in drawn.nodes():  # only the ranks matter, and labels would need fonts
        node.attr.update(label="", fixedsize="true", width="0.5", height="0.5")
    drawn.layout("dot", args="-Gsplines=none")
    spots = {
        part: [round(float(x)) for x in drawn.get_node(f"n{number}").attr["pos"].split(",")]
        for number, part in enumerate(parts)
    }
    columns = {x: k for k, x in enumerate(sorted({x for x, _ in spots.values()}))}
    levels = {part.lane: spots[part][1] for part in parts if part.side == 0}
    mates: dict[Part, list[Part]] = defaultdict(list)
    for part in parts:
        for source in (feed.net.source for feed in part.feeds):
            if _band(source) == _band(part):
                mates[part].append(source)
                mates[source].append(part)

    def nearness(part: Part) -> tuple[int, bool, int]:
        return abs(part.side), part.faces_left, abs(spots[part][1] - levels.get(part.lane, 0))

    placed: dict[Part, tuple[int, Row]] = {}
    taken: set[tuple[int, Row]] = set()
    for part in sorted(parts, key=nearness):
        column, lane = columns[spots[part][0]], part.lane
        ahead = [row for x, (_, (_, row)) in placed.items() if x.lane == lane and not x.faces_left]
        first = max(ahead, default=0) + 1 if part.faces_left else part.side
        rows = [placed[mate][1][1] for mate in mates[part] if mate in placed]
        row = next((row for row in rows if (column, (lane, row)) not in taken), first)
        while (column, (lane, row)) in taken:
            row += part.side or 1
        placed[part] = column, (lane, row)
        taken.add(placed[part])
    numbers = {row: k for k, row in enumerate(sorted({row for _, row in taken}))}
    return {part: (column, numbers[row]) for part, (column, row) in placed.items()}


def _band(part: Part) -> tuple[int, int, bool]:
    return part.lane, part.side, part.faces_left
