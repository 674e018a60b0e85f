"""The size and the position of each part, on the grid that the wires follow."""

from __future__ import annotations

import math
import re
import textwrap
import warnings
from dataclasses import dataclass
from itertools import accumulate

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from tdsl.presentation.drawing.schematic import MINUS, Net, Part

STEP = 8.0
"""Points between two grid lines."""
FONT_SIZE, LINE_HEIGHT = 10.5, 14.0
_LINE_LENGTH, _MOST_LINES = 26, 8
_COLUMN_GAP, _ROW_GAP, _MARGIN = 4, 6, 6

Point = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Shape:
    """`x`, `y` is the centre, and `reach` half the width and height. A fraction has `below`."""

    part: Part
    x: int
    y: int
    reach: Point
    above: list[str]
    below: list[str]

    @property
    def ahead(self) -> int:
        return -1 if self.part.faces_left else 1

    def outlet(self, net: Net) -> Point:
        k = self.part.nets.index(net)
        return self.x + self.ahead * self.reach[0], self.y + 3 * ((k + 1) // 2) * (
            1 if k % 2 else -1
        )


def text_width(text: str) -> float:
    with warnings.catch_warnings(action="ignore"):
        font = FontProperties(size=FONT_SIZE, weight="bold" if len(text) < 4 else "normal")
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def name_length(net: Net) -> int:
    """Grid steps of straight wire that a signal's name needs."""
    return math.ceil(1.1 * text_width(net.name) / STEP) + 1 if net.name else 0


def _top_level(text: str, signs: str) -> list[int]:
    depths = accumulate((c in "([") - (c in ")]") for c in text)
    return [k for k, depth in enumerate(depths) if depth == 0 and text[k] in signs]


def _lines(text: str) -> list[str]:
    if text.startswith("(") and _top_level(text, ")")[:1] == [len(text) - 1]:
        text = text[1:-1]
    spaced = re.sub(r"(?<![\d.]e)-", MINUS, text.replace("**", "^")).replace("*", "·\t")
    lines = textwrap.wrap(
        spaced,
        _LINE_LENGTH,
        expand_tabs=False,
        replace_whitespace=False,
        max_lines=_MOST_LINES,
        placeholder=" …",
    )
    return [line.replace("\t", "") for line in lines]


def _formula(text: str) -> tuple[list[str], list[str]]:
    """A plain quotient is set as a fraction."""
    bars = _top_level(text, "/")
    is_sum = any(k and text[k - 1] not in "^*" for k in _top_level(text, "+- "))
    if len(bars) == 1 and not is_sum and not _top_level(text[bars[0] :].replace("**", "^"), "*"):
        return _lines(text[: bars[0]]), _lines(text[bars[0] + 1 :])
    return _lines(text), []


def _reach(part: Part, lines: list[str]) -> Point:
    if part.kind in ("sum", "output"):
        return (1, 1) if part.kind == "sum" else (0, 0)
    half_width = max(map(text_width, lines), default=0) / 2
    if part.kind == "input":
        return math.ceil((half_width + 3) / STEP), 1
    half_height = math.ceil((len(lines) * LINE_HEIGHT / 2 + 5) / STEP)
    for_wires = max(2 * (len(part.feeds) // 2) + 1, 3 * (len(part.nets) // 2) + 1)
    return max(2, math.ceil((half_width + 8) / STEP)), max(2, half_height, for_wires)


def shapes_of(cells: dict[Part, tuple[int, int]]) -> dict[Part, Shape]:
    texts = {part: _formula(part.text) for part in cells}
    reaches = {part: _reach(part, [*above, *below]) for part, (above, below) in texts.items()}
    across: dict[int, list[int]] = {column: [0, 0] for column, _ in cells.values()}
    down: dict[int, list[int]] = {row: [0, 0] for _, row in cells.values()}
    for part, (column, row) in cells.items():
        width, height = reaches[part]
        front = width + max(map(name_length, part.nets), default=0)
        rear = (
            width
            + max(0, len(part.feeds) - 2)
            + (part.kind not in ("sum", "output") and len(part.feeds) > 1)
        )
        across[column] = list(
            map(max, across[column], (front, rear) if part.faces_left else (rear, front))
        )
        down[row] = list(map(max, down[row], (height, height)))
    xs, ys = _centres(across, _COLUMN_GAP), _centres(down, _ROW_GAP)
    return {
        part: Shape(part, xs[column], ys[row], reaches[part], *texts[part])
        for part, (column, row) in cells.items()
    }


def _centres(extents: dict[int, list[int]], gap: int) -> dict[int, int]:
    centres, edge = {}, _MARGIN
    for key, (before, after) in sorted(extents.items()):
        centres[key] = edge + before
        edge += before + after + gap
    return centres
