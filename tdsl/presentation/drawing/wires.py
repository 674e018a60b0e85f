"""Wires at right angles, each the cheapest path over the grid.

Graphviz's own orthogonal edges neither branch nor keep clear of labels, so they are found here.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product

from tdsl.presentation.drawing.schematic import Feed, Net, Part
from tdsl.presentation.drawing.shapes import Point, Shape, name_length

_WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1))
_BEND, _CROSSING, _BESIDE, _ABOVE_MAIN_PATH, _IN_THE_WAY = 6.0, 14.0, 1.5, 1.5, 300.0
_LEAD_IN = 3
"""Grid steps of straight wire before an arrowhead."""
_BORDER = 10

Heading = tuple[Point, Point]


@dataclass(frozen=True)
class Wire:
    """From a point of its net to the part that it feeds, where it ends in an arrowhead."""

    feed: Feed
    points: list[Point]
    mark_at: Point


def _moved(point: Point, way: Point, steps: int = 1) -> Point:
    return point[0] + steps * way[0], point[1] + steps * way[1]


def stub(shape: Shape, net: Net) -> list[Point]:
    """The straight start of a net, under its name."""
    length = max(name_length(net) + 1, 1) if shape.part.kind != "input" or net.name else 0
    return [_moved(shape.outlet(net), (shape.ahead, 0), k) for k in range(length + 1)]


def wires_of(shapes: dict[Part, Shape]) -> list[Wire]:
    board = _Board(shapes)
    feeds = [(feed, part) for part in shapes for feed in part.feeds]

    def effort(pair: tuple[Feed, Part]) -> tuple[bool, bool, int]:
        source, target = shapes[pair[0].net.source], shapes[pair[1]]
        is_straight = source.y == target.y and source.ahead * (target.x - source.x) > 0
        is_first = pair[0] is pair[1].feeds[0]
        return not (is_straight and is_first), pair[0].is_feedback, abs(source.x - target.x)

    return [board.connect(feed, shapes[part]) for feed, part in sorted(feeds, key=effort)]


class _Board:
    def __init__(self, shapes: dict[Part, Shape]) -> None:
        self.shapes = shapes
        self.blocked: set[Point] = set()
        self.near: set[Point] = set()
        self.used: dict[Point, dict[Net, set[bool]]] = {}
        """For each net at a point, whether it runs level there, upright, or both."""
        self.starts: dict[Net, list[Point]] = {}
        self.entered: set[Point] = set()
        self.levels = {part.lane: shape.y for part, shape in shapes.items() if part.side == 0}
        self.right = max(x.x + x.reach[0] for x in shapes.values()) + _BORDER
        self.bottom = max(x.y + x.reach[1] for x in shapes.values()) + _BORDER + len(shapes) // 2
        for part, shape in shapes.items():
            for cells, margin in ((self.blocked, 0), (self.near, 2)):
                width, height = (reach + margin for reach in shape.reach)
                cells.update(
                    product(
                        range(shape.x - width, shape.x + width + 1),
                        range(shape.y - height, shape.y + height + 1),
                    )
                )
            for net in part.nets:
                points = stub(shape, net)
                self._lay(net, points)
                self.starts[net] = points[-1:]
                self.blocked.update(
                    (x, y - up) for x, y in points[:-1] if net.name for up in (1, 2)
                )

    def _lay(self, net: Net, points: list[Point]) -> None:
        for a, b in pairwise(points):
            for point in (a, b):
                self.used.setdefault(point, {}).setdefault(net, set()).add(a[1] == b[1])

    def _inlets(self, shape: Shape, is_first: bool) -> Iterator[tuple[Heading, float]]:
        """Each point of the outline where a wire may end, its way there, and a cost."""
        (width, height), kind = shape.reach, shape.part.kind
        rear, way = shape.x - shape.ahead * width, (shape.ahead, 0)
        yield ((rear, shape.y), way), 0
        if kind == "sum" or len(shape.part.feeds) > 1:
            cost = 0 if kind == "sum" and not is_first else 4
            for side, shift in product((1, -1), range(0, width, 2)):
                yield (
                    ((shape.x - shape.ahead * shift, shape.y + side * height), (0, -side)),
                    cost + shift,
                )
            for side, shift in product((1, -1), range(2, height, 2)):
                yield ((rear, shape.y + side * shift), way), shift

    def _cost(self, net: Net, point: Point, way: Point, is_feedback: bool) -> float:
        cost = 1.0 + _IN_THE_WAY * (point in self.blocked) + _BESIDE * (point in self.near)
        for other, runs in self.used.get(point, {}).items():
            is_crossing = other is not net and runs == {way[0] == 0}
            cost += _CROSSING if is_crossing else _IN_THE_WAY
        for side in ((way[1], way[0]), (-way[1], -way[0])):
            cost += _BESIDE * (_moved(point, side) in self.used)
        return cost + _ABOVE_MAIN_PATH * (
            is_feedback and point[1] < self.levels.get(net.source.lane, 0)
        )

    def connect(self, feed: Feed, target: Shape) -> Wire:
        net, source = feed.net, self.shapes[feed.net.source]
        goals: dict[Point, list[tuple[list[Point], Point, float]]] = {}
        for (inlet, way), cost in self._inlets(target, feed is target.part.feeds[0]):
            lead = [_moved(inlet, way, -k) for k in range(_LEAD_IN - 1, -1, -1)]
            cost += sum(self._cost(net, point, way, False) - 1 for point in lead[1:-1])
            cost += 100 * _IN_THE_WAY * (inlet in self.entered)
            goals.setdefault(lead[0], []).append((lead, way, cost))
        starts = [(point, way) for point in self.starts[net] for way in _WAYS]
        if source.part.kind == "input" and source.part.side and len(self.starts[net]) == 1:
            side = source.part.side
            starts = [(self.starts[net][0], (1, 0)), ((source.x, source.y - side), (0, -side))]
        points = self._search(feed, starts, goals)
        self._lay(net, points)
        self.entered.add(points[-1])
        self.starts[net] += [x for x in points[1 : -_LEAD_IN + 1] if len(self.used[x]) == 1]
        x, y = points[-2]
        mark_at = (x, y - 1) if y == points[-1][1] else (x + target.ahead, y)
        if feed.mark:
            self.blocked.add(mark_at)
        return Wire(feed, points, mark_at)

    def _search(
        self,
        feed: Feed,
        starts: list[Heading],
        goals: dict[Point, list[tuple[list[Point], Point, float]]],
    ) -> list[Point]:
        """A*, over points and the way in which they are reached."""

        def estimate(point: Point) -> int:
            return min(abs(point[0] - x) + abs(point[1] - y) for x, y in goals)

        queue: list[tuple[float, float, Heading, Heading | None]] = [
            (estimate(point), 0.0, (point, way), None) for point, way in starts
        ]
        heapq.heapify(queue)
        before: dict[Heading, Heading | None] = {}
        best: tuple[float, Heading, list[Point]] | None = None
        while queue and (best is None or queue[0][0] < best[0]):
            _, spent, heading, previous = heapq.heappop(queue)
            if heading in before:
                continue
            before[heading] = previous
            point, way = heading
            turning = _BEND + _IN_THE_WAY * any(x is not feed.net for x in self.used.get(point, ()))
            for lead, last, cost in goals.get(point, ()):
                total = spent + cost + turning * (last != way)
                if _moved(way, last) != (0, 0) and (best is None or total < best[0]):
                    best = total, heading, lead
            for onward in _WAYS:
                x, y = following = _moved(point, onward)
                if 0 <= x <= self.right and 0 <= y <= self.bottom and _moved(way, onward) != (0, 0):
                    cost = spent + self._cost(feed.net, following, onward, feed.is_feedback)
                    cost += turning * (onward != way)
                    heapq.heappush(
                        queue, (cost + estimate(following), cost, (following, onward), heading)
                    )
        assert best is not None
        points, step = best[2][::-1], before[best[1]]
        while step is not None:
            points.append(step[0])
            step = before[step]
        return points[::-1]
