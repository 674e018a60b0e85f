"""From text to rows of cells, with the separator found from the text itself."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from tdsl import limits
from tdsl.data import cells
from tdsl.language.diagnostics import Source, Span, error

BLANKS = " "
_SEPARATORS = ("\t", ";", ",", "|", BLANKS)
# A unit in brackets stays with the name before it.
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^()\[\]\d][^()\[\]]{0,20}[)\]](?!\S))?')
_SNIFFED_LINES = 120


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    """Counted from 0."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return cells.plain(self.cells[column]) if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    source: Source
    separator: str
    rows: list[Row]
    """Those that hold anything."""

    def span(self, row: Row | None = None, column: int = 0) -> Span:
        if row is None:
            return Span(self.source, 0, 0)
        text = self.source.text
        position = _line_start(text, row.line)
        for cell in row.cells[:column]:
            position = max(position, text.find(cell, position)) + len(cell)
            if self.separator != BLANKS:
                position = max(position, text.find(self.separator, position) + 1)
        if column >= len(row.cells):
            start = _line_start(text, row.line)
            end = start + len(text[start:].partition("\n")[0])
            return Span(self.source, end, end)
        start = max(position, text.find(row.cells[column], position))
        return Span(self.source, start, start + len(row.cells[column]))


def split(source: Source, separator: str | None = None) -> Grid:
    text = source.text
    whole = Span(source, 0, 0)
    if text.count("\n") > limits.TABLE_CELLS // 4:
        message = f"the table has over {limits.TABLE_CELLS // 4:,} lines"
        raise error(message, whole, "keep only the stretch of time that you need")
    lines = text.split("\n")
    separator = separator or _find_separator(lines)
    if text.count(separator) > limits.TABLE_CELLS * (5 if separator == BLANKS else 1):
        message = f"the table has over {limits.TABLE_CELLS:,} cells"
        raise error(message, whole, "keep only the columns that you need")
    grid = Grid(source, separator, [])
    try:
        for row, last_line in _rows(lines, separator):
            if len(row.cells) > limits.TABLE_COLUMNS:
                message = f"this row has over {limits.TABLE_COLUMNS:,} cells"
                raise error(message, grid.span(row), "put one sample on each row")
            if last_line > row.line and _is_data(lines[row.line + 1], separator, len(row.cells)):
                message = "a quotation mark on this line is not closed, and swallows the rows below"
                raise error(message, grid.span(row), "close it or remove it")
            if "".join(row.cells).strip():
                grid.rows.append(row)
    except csv.Error:
        span = grid.span(Row(grid.rows[-1].line + 1, [""]) if grid.rows else None)
        raise error("a cell here is too long", span, "is a quotation mark left open?") from None
    return grid


def _line_start(text: str, line: int) -> int:
    return len(text) - len(text.split("\n", line)[-1])


def _rows(lines: list[str], separator: str) -> Iterator[tuple[Row, int]]:
    """Each row, and the line on which it ends."""
    if separator == BLANKS:
        for index, line in enumerate(lines):
            yield Row(index, [word.strip('"') for word in _WORD.findall(line)]), index
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    for found in reader:
        yield Row(start, found), reader.line_num - 1
        start = reader.line_num


def _values(line: str, separator: str) -> list[str]:
    try:
        row, _ = next(_rows([line[:2000]], separator))
    except csv.Error:
        return []
    if len(row.cells) < 2:
        return []
    # `0,5 100,2` is two numbers between blanks, not three between commas.
    texts = [cell for cell in row.cells if separator != "," or not re.search(r"\d \d{3}", cell)]
    return [text for text in map(cells.plain, texts) if cells.is_value(text)]


def _is_data(line: str, separator: str, width: int) -> bool:
    return (
        len(_values(line.replace('"', ""), separator)) >= 2 and line.count(separator) >= width - 1
    )


def _find_separator(lines: list[str]) -> str:
    """The one under which most of the digits stand in cells that are values."""
    filled = [line for line in lines if line.strip() and not line.startswith("# ")]
    sample = filled[:: len(filled) // _SNIFFED_LINES + 1]

    def digits_read(separator: str) -> int:
        values = "".join(value for line in sample for value in _values(line, separator))
        return sum(map(str.isdigit, values))

    scores = {separator: digits_read(separator) for separator in _SEPARATORS}
    return max(scores, key=scores.__getitem__)
