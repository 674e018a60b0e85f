"""The block diagram as a figure, or as a file."""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle

from tdsl.diagram.graph import Diagram
from tdsl.files import write_whole
from tdsl.language.diagnostics import error
from tdsl.presentation.drawing.placing import cells, dot_graph
from tdsl.presentation.drawing.schematic import Net, Part, schematic
from tdsl.presentation.drawing.shapes import FONT_SIZE, LINE_HEIGHT, STEP, Point, Shape, shapes_of
from tdsl.presentation.drawing.wires import Wire, stub, wires_of
from tdsl.presentation.figures import FORMATS, Picture, picture_format, save

_INK = "#1a1a1a"
_FILLS = {"block": "#f3f6fa", "nonlinear": "#fdf3e1", "structure": "#e3ecf7"}
_PADDING = 3


def save_drawing(diagram: Diagram, path: Path, expand: bool) -> Path:
    if picture_format(path, (*FORMATS, "dot", "gv")) in FORMATS:
        return save(diagram_figure(diagram, expand), path)
    return write_whole(path, dot_graph(_parts(diagram, expand)).string())


def _parts(diagram: Diagram, expand: bool) -> list[Part]:
    if not diagram.nodes:
        raise error("there is no diagram to draw", hint="write a signal equation: `y = P*u`")
    return schematic(diagram, expand)


def diagram_figure(diagram: Diagram, expand: bool = False) -> Figure:
    shapes = shapes_of(cells(_parts(diagram, expand)))
    wires = wires_of(shapes)
    points = [point for wire in wires for point in wire.points]
    points += [
        (x.x + k * x.reach[0], x.y + k * x.reach[1]) for x in shapes.values() for k in (1, -1)
    ]
    points += [stub(shape, net)[-1] for part, shape in shapes.items() for net in part.nets]
    (left, right), (top, bottom) = (
        (min(x) - _PADDING, max(x) + _PADDING) for x in zip(*points, strict=True)
    )
    figure = Picture(figsize=((right - left) * STEP / 72, (bottom - top) * STEP / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    for part, shape in shapes.items():
        _draw_part(axes, shape)
        for net in part.nets:
            paths = [stub(shape, net), *(wire.points for wire in wires if wire.feed.net is net)]
            _draw_net(axes, net, paths)
    for wire in wires:
        _draw_arrowhead(axes, wire)
    return figure


def _write(axes: Axes, x: float, y: float, text: str, **look: Any) -> None:
    plain: dict[str, Any] = {
        "ha": "center",
        "va": "center",
        "size": FONT_SIZE,
        "color": _INK,
        "parse_math": False,
    }
    axes.text(x, y, text, **(plain | look))


def _draw_part(axes: Axes, shape: Shape) -> None:
    part, (width, height) = shape.part, shape.reach
    outline: dict[str, Any] = {"edgecolor": _INK, "linewidth": 1.1, "zorder": 3}
    if part.kind == "sum":
        axes.add_patch(Circle((shape.x, shape.y), 1, facecolor="white", **outline))
    elif part.kind in _FILLS:
        corner = shape.x - width, shape.y - height
        axes.add_patch(
            Rectangle(corner, 2 * width, 2 * height, facecolor=_FILLS[part.kind], **outline)
        )
    lines, spacing = [*shape.above, *shape.below], LINE_HEIGHT / STEP
    first = shape.y - spacing * (len(lines) - 1) / 2
    look = _signal_look(part.nets[0]) if part.kind == "input" and part.nets else {}
    for k, line in enumerate(lines):
        _write(axes, shape.x, first + k * spacing, line, zorder=4, **look)
    if shape.below:
        bar, ends = first + spacing * (len(shape.above) - 0.55), (1 - width, width - 1)
        axes.plot([shape.x + end for end in ends], [bar, bar], color=_INK, linewidth=0.7, zorder=4)


def _signal_look(net: Net) -> dict[str, str]:
    return {"weight": "bold"} if net.is_vector else {"style": "italic"}


def _draw_net(axes: Axes, net: Net, paths: list[list[Point]]) -> None:
    """The first path is the stub, and each other ends in an arrowhead."""
    joined: dict[Point, set[Point]] = defaultdict(set)
    for number, path in enumerate(paths):
        for a, b in pairwise(path):
            joined[a].add(b)
            joined[b].add(a)
        shown: list[tuple[float, float]] = list(path)
        if number:  # the line stops inside the arrowhead, which keeps its tip sharp
            (x, y), (u, v) = path[-2:]
            shown[-1] = (x + u) / 2, (y + v) / 2
        width = 2.4 if net.is_vector else 1.0
        axes.plot(*zip(*shown, strict=True), color=_INK, linewidth=width, solid_joinstyle="miter")
    for point, neighbours in joined.items():
        if len(neighbours) > 2:
            axes.add_patch(Circle(point, 0.42 if net.is_vector else 0.3, facecolor=_INK))
    if net.name:
        (start, y), (end, _) = paths[0][0], paths[0][-1]
        _write(axes, (start + end) / 2, y - 0.75, net.name, va="baseline", **_signal_look(net))


def _draw_arrowhead(axes: Axes, wire: Wire) -> None:
    (x, y), (u, v) = wire.points[-2:]
    half = 0.5 if wire.feed.net.is_vector else 0.36
    across = half * (v - y), half * (x - u)
    corners = [(u, v), (x + across[0], y + across[1]), (x - across[0], y - across[1])]
    axes.add_patch(Polygon(corners, facecolor=_INK, zorder=3))
    if wire.feed.mark:
        a, b = wire.mark_at
        _write(axes, a + 0.15 * (a - x), b + 0.1 * (b - y), wire.feed.mark, size=FONT_SIZE - 1.5)
