"""Which rows of a grid are titles, column names, data and totals."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from tdsl.data import cells
from tdsl.data.grid import BLANKS, Grid, Row
from tdsl.language.diagnostics import error

_SAMPLED_CELLS = 4000
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?$)|//|%|```)")
_SUMMARY = re.compile(
    r"(grand )?(total|sum|mean|average|avg|min|max|count|std|end\b)", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[-%1]|.?°.?|deg ?[cf]?|[mµμk]?([svawlmgnk]|pa|hz|bar)|[cfh]|secs?"
    r"|seconds|min|minutes|hours|percent|volts?|rpm|psi|ppm|rad|\w{1,3}/\w{1,3}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """One for each column; empty where it has none."""
    aliases: list[list[str]]
    """What else stands above each column: a group, a unit."""
    heading: Row | None
    data: list[Row]
    value_columns: list[int]
    notes: list[str]


def find_layout(grid: Grid) -> Layout:
    rows = [row for row in grid.rows if not _COMMENT.match(row.cells[0])]
    if not grid.rows:
        raise error("the file is empty", grid.span(), "export the table again")
    columns = _value_columns(rows)
    start = next((index for index, row in enumerate(rows) if _is_full(row, columns)), None)
    if start is None:
        hint = "a table has a time and at least one value on each row"
        raise error("there are no rows with two or more numbers", grid.span(grid.rows[-1]), hint)
    notes = []
    if _numbers_its_columns(rows[start]) and start + 1 < len(rows):
        start += 1
    while start > 1 and _is_damaged_data(rows[start - 1], columns, len(rows[start].cells)):
        start -= 1
    stop = len(rows)
    while stop > start + 1 and _is_footer(rows[stop - 1], columns):
        stop -= 1
    if any(_count_values(row, columns) for row in rows[stop:]):
        notes.append(f"the summary from line {rows[stop].line + 1} on is left out")
    data = rows[start:stop]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    headings = _headings(grid, rows[start], columns, width)
    heading = _name_row(headings, columns)
    if heading is not None and _count_values(heading, columns):
        notes.append(f"line {heading.line + 1} is taken as the names of the columns")
    if len(data) > 1 and len(data[-1].cells) < width and not grid.source.text.endswith("\n"):
        notes.append(f"line {data.pop().line + 1} is cut short and is left out")
    _check_widths(grid, data, heading, columns, width)
    width = max(width, columns[-1] + 1, len(heading.cells) if heading else 0)
    names = [" ".join(heading.cell(k).split()) if heading else "" for k in range(width)]
    aliases = [[row.cell(k) for row in headings if row.cell(k)] for k in range(width)]
    return Layout(names, aliases, heading, data, columns, notes)


def _value_columns(rows: list[Row]) -> list[int]:
    """Those that hold mostly values, in the rows that hold two or more."""
    width = max((len(row.cells) for row in rows), default=1)
    step = len(rows) // max(20, _SAMPLED_CELLS // width) + 1
    sample = [row for row in rows[::step] if _count_values(row, list(range(len(row.cells)))) >= 2]
    if not sample:
        sample = [row for row in rows[:5000] if _count_values(row, [0, 1, 2]) >= 2]
    votes: Counter[int] = Counter()
    for row in sample:
        for column in range(len(row.cells)):
            if not cells.is_missing(text := row.cell(column)):
                votes[column] += 2 if cells.is_value(text) else -1
    present = Counter(column for row in sample for column in range(len(row.cells)))
    return sorted(k for k, vote in votes.items() if vote > 0 and 2 * present[k] >= len(sample))


def _count_values(row: Row, columns: list[int]) -> int:
    return sum(cells.is_value(row.cell(column)) for column in columns)


def _is_full(row: Row, columns: list[int]) -> bool:
    texts = [text for column in columns if not cells.is_missing(text := row.cell(column))]
    return len(texts) >= 2 and all(map(cells.is_value, texts))


def _numbers_its_columns(row: Row) -> bool:
    """The heading that pandas gives to a frame without names."""
    return len(row.cells) > 2 and row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _is_damaged_data(row: Row, columns: list[int], width: int) -> bool:
    values = _count_values(row, columns)
    words = sum(row.cell(k)[:1].isalpha() and not cells.is_missing(row.cell(k)) for k in columns)
    return len(row.cells) == width and values > words and not _numbers_its_columns(row)


def _is_footer(row: Row, columns: list[int]) -> bool:
    first = next(cell for cell in row.cells if cell.strip()).strip()
    if _SUMMARY.match(first) and (row.cell(columns[0]) in ("", first)):
        return True
    return not _count_values(row, columns) and not any(
        row.cell(column)[:1].isdigit() for column in columns
    )


def _headings(grid: Grid, first: Row, columns: list[int], width: int) -> list[Row]:
    """The last few rows above the data that have a word for most columns."""
    found = []
    for row in [row for row in grid.rows[:10_000] if row.line < first.line][-4:]:
        texts = row.cells
        if marker := re.match(r"\s*(#|//|%)\s*(?=\S)|#$", texts[0]):
            rest = texts[0][marker.end() :]
            texts = [rest, *texts[1:]] if rest or grid.separator != BLANKS else texts[1:]
            if len(texts) == 1:
                texts = rest.split()
            if len(texts) != width:
                continue
        if grid.separator == BLANKS and len(texts) != width:
            line = grid.span(row).start
            texts = re.split(r"\s{2,}|\t", grid.source.text[line:].partition("\n")[0].strip())
            if len(texts) != width:
                continue
        named = Row(row.line, texts)
        filled = sum(bool(named.cell(column)) for column in columns)
        if filled >= 2 or (filled and len(texts) >= width and named.cell(columns[-1])):
            found.append(named)
    return found


def _name_row(headings: list[Row], columns: list[int]) -> Row | None:
    def rank(row: Row) -> tuple[bool, bool, int, int]:
        texts = [text for column in columns if (text := row.cell(column))]
        units = sum(bool(_UNIT.fullmatch(text)) for text in texts)
        wordy = not _count_values(row, columns)
        return wordy, 2 * units <= len(texts), len(set(texts)), row.line

    return max(headings, key=rank, default=None)


def _check_widths(
    grid: Grid, data: list[Row], heading: Row | None, columns: list[int], width: int
) -> None:
    """A cell too many or too few moves its neighbours into other columns."""
    named = max(k for k, cell in enumerate(heading.cells) if cell.strip()) + 1 if heading else width
    allowed = max(named, len(heading.cells)) if heading else width
    for row in data:
        count = len(row.cells)
        extra = [k for k in range(allowed, count) if row.cell(k)] if count > allowed else ()
        if extra and (cells.is_value(row.cell(extra[0])) or grid.separator != BLANKS):
            others = f"line {heading.line + 1} names {named}" if heading else f"most have {width}"
            hint = "give each column a name, or remove the extra cell"
            if grid.separator == ",":
                hint = f"with decimal commas, separate the cells by `;`; otherwise {hint}"
            message = f"this row has {count} cells, but {others}"
            raise error(message, grid.span(row, extra[0]), hint)
        if count < width and count <= columns[-1] and _count_values(row, columns):
            hint = "complete the row or remove it; write NaN for a missing value"
            message = f"this row has {count} cells, but most have {width}"
            raise error(message, grid.span(row, count), hint)
