"""A table of measurements, read as it was saved: its columns, as numbers and as times."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tdsl.data import cells
from tdsl.data.clock import TIME_FORMATS, elapsed
from tdsl.data.grid import split
from tdsl.data.layout import find_layout
from tdsl.data.loading import load
from tdsl.language.diagnostics import ModelError, Span, did_you_mean, error, listed

Floats = NDArray[np.float64]
Column = str | int

_TIME_NAME = re.compile(
    r"t|secs?|seconds|minutes|hours|ms|millis|temps|tid|tijd|czas|время|时间|時間|시간|datum|date"
    r"|elapsed.*|t[_ ](s|ms|sec|min|h)|.*(time|stamp|zeit)|(time|tiempo|tempo|zeit)([_ ].*)?"
)
_INDEX_NAME = re.compile(r"|#|n|i|k|id|no\.?|nr\.?|index|idx|row|samples?|scan|unnamed: 0")
_BRACKETED = re.compile(r"\s*([(\[].*|/ ?\S{1,4})$")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SHOWN_COLUMNS = 12


@dataclass(frozen=True)
class Dialect:
    """What a file may leave open. Each is needed only where a message asks for it."""

    decimal: str | None = None
    time_format: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise error(f"`{self.decimal}` is no decimal mark", hint='give "." or ","')
        if self.time_format not in (None, *TIME_FORMATS):
            hint = f"the formats are {listed(TIME_FORMATS)}"
            raise error(f"there is no time format `{self.time_format}`", hint=hint)


class Table:
    """Columns count from 0 here, and from 1 for the user. A missing value is NaN."""

    def __init__(self, path: Path, dialect: Dialect, wanted: Sequence[Column | None] = ()) -> None:
        source, workbook = load(path, dialect.sheet, [c for c in wanted if isinstance(c, str)])
        self._dialect = dialect
        self._grid = split(source, "\t" if workbook else None)
        self._layout = find_layout(self._grid)
        self.notes = list(self._layout.notes)

    def span(self, row: int | None = None, column: int = 0) -> Span:
        """Of a cell of data, or of the column's heading."""
        layout = self._layout
        found = layout.heading or layout.data[0] if row is None else layout.data[row]
        return self._grid.span(found, column)

    def name(self, column: int) -> str:
        return self._layout.names[column] or f"column {column + 1}"

    def bare_name(self, column: int) -> str:
        """In lower case and without its unit; empty if the column has none."""
        return _BRACKETED.sub("", self._layout.names[column]).casefold()

    def ask(self, message: str, hint: str) -> ModelError:
        """An error about the choice of columns, which lists them."""
        names = self._layout.names
        shown = [f"{k + 1} `{name}`" for k, name in enumerate(names) if name]
        more = ", ..." if len(shown) > _SHOWN_COLUMNS else ""
        known = ", ".join(shown[:_SHOWN_COLUMNS]) + more or f"1 to {len(names)}, without names"
        return error(message, self.span(), f"{hint}; the columns are {known}")

    def find(self, column: Column) -> int:
        names = self._layout.names
        if isinstance(column, str) and (found := self._named(column)):
            if len(found) > 1:
                numbers = " and ".join(str(k + 1) for k in found)
                raise self.ask(f"`{column}` fits columns {numbers}", "give the column's number")
            return found[0]
        if re.fullmatch(r"-?[0-9]{1,9}", str(column).strip()):
            if not 1 <= int(column) <= len(names):
                raise self.ask(f"there is no column {column}", "columns count from 1")
            return int(column) - 1
        hint = did_you_mean(str(column), filter(None, names)) or "give a name, or a number from 1"
        raise self.ask(f"there is no column `{column}`", hint)

    def _named(self, asked: str) -> list[int]:
        names, aliases = self._layout.names, self._layout.aliases
        exact = [k for k, name in enumerate(names) if name and name == cells.plain(asked)]
        if exact or not _key(asked) or asked.strip().isdigit():
            return exact
        for spellings in (
            [[name] for name in names],
            [[_BRACKETED.sub("", name)] for name in names],
            [[*above, " ".join(above)] for above in aliases],
        ):
            if found := [k for k, own in enumerate(spellings) if _key(asked) in map(_key, own)]:
                return found
        return []

    def signal_columns(self, taken: Sequence[int]) -> list[int]:
        """The other columns of numbers, without those that count rows or tell the time."""
        return [
            column
            for column in self._layout.value_columns
            if column not in taken and not self._has_stamps(column) and not self._is_index(column)
        ]

    def guess_time(self, taken: Sequence[int], signals_wanted: int) -> int:
        free = [column for column in self._layout.value_columns if column not in taken]
        stamped = [column for column in free if self._has_stamps(column)]
        if len(stamped) == 2 and self._date_and_clock(stamped[0]):
            stamped = stamped[1:]
        named = [k for k in free if _TIME_NAME.fullmatch(self.bare_name(k))]
        named = [column for column in named if not self._has_stamps(column)]
        # `T` is as often a temperature.
        certain = [k for k in named if _BRACKETED.sub("", self.name(k)) != "T"]
        candidates = certain + stamped
        if len(candidates) > 1:
            candidates = [k for k in certain if self._rises(k)] + stamped
        if not candidates:
            unindexed = [column for column in free if not self._is_index(column)]
            free = unindexed if len(unindexed) > signals_wanted else free
            if len(free) == signals_wanted + 1 and self._layout.heading is None:
                return free[0]
            candidates = [column for column in free if self._rises(column)]
            if len(free) == signals_wanted + 1 and free[0] in candidates:
                return free[0]
        if len(candidates) == 2 and self._tell_same_time(*candidates):
            return candidates[0]
        if len(candidates) != 1:
            hint = 'choose it with --time (time="..." in a model or in Python)'
            raise self.ask("it is not clear which column is the time", hint)
        return candidates[0]

    def _tell_same_time(self, first: int, second: int) -> bool:
        one, other = self._raw_times(first), self._raw_times(second)
        return bool(np.allclose(one - one[0], other - other[0], rtol=1e-3, atol=1e-3))

    def _rises(self, column: int) -> bool:
        try:
            values = self.numbers(column)
        except ModelError:
            return False
        steps = np.diff(values[~np.isnan(values)])
        return bool(len(steps) and (steps >= 0).all() and (steps > 0).mean() > 0.6)

    def _is_index(self, column: int) -> bool:
        if self._layout.heading is None and column > 0:
            return False
        texts = self._texts(column) if _INDEX_NAME.fullmatch(self.bare_name(column)) else [""]
        first = int(texts[0]) if re.fullmatch("[0-9]{1,9}", texts[0]) else 0
        return texts == [str(first + step) for step in range(len(texts))]

    def _texts(self, column: int) -> list[str]:
        return [row.cell(column) for row in self._layout.data]

    def _first_stamp(self, column: int) -> cells.Stamp | None:
        texts = (row.cell(column) for row in self._layout.data)
        text = next(filter(cells.is_value, texts), "")
        return cells.stamp(text)

    def _has_stamps(self, column: int) -> bool:
        return self._first_stamp(column) is not None

    def _date_and_clock(self, column: int) -> tuple[int, int] | None:
        """The two columns, where this one holds half of each stamp and its neighbour the rest."""
        for date, clock in ((column, column + 1), (column - 1, column), (column + 1, column)):
            if not {date, clock} <= set(self._layout.value_columns):
                continue
            day, hour = self._first_stamp(date), self._first_stamp(clock)
            if day and hour and not (day.clock and day.clock[0]) and hour.date is None:
                return date, clock
        return None

    def numbers(self, column: int) -> Floats:
        texts = self._texts(column)
        mark = self._decimal_mark(column, texts)
        values = np.full(len(texts), np.nan)
        for row, text in enumerate(texts):
            if (value := cells.number(text, mark)) is not None:
                values[row] = value
            elif not cells.is_missing(text):
                hint = "write a plain number, or leave the cell empty"
                if cells.decimal_mark(text):
                    hint = f"the decimal mark of this column is `{mark}`; use one throughout"
                message = f"`{_short(text)}` in `{self.name(column)}` is not a number"
                raise error(message, self.span(row, column), hint)
        if np.isnan(values).all():
            raise self.ask(f"`{self.name(column)}` holds no numbers", "choose another column")
        return values

    def _decimal_mark(self, column: int, texts: list[str]) -> str:
        if mark := self._dialect.decimal or next(filter(None, map(cells.decimal_mark, texts)), ""):
            return mark
        row = next((k for k, text in enumerate(texts) if _EITHER_MARK.fullmatch(text)), None)
        if row is None:
            return "."
        written = texts[row][-4]
        marks = self._marks_in_file
        if marks == {written} or (written == "." and self._grid.separator == "," and not marks):
            return written
        hint = 'say which is the decimal mark: --decimal . or --decimal , (decimal="," in a model)'
        if len(marks) == 1 and not any(map(cells.decimal_mark, texts)):
            # A program that groups thousands leaves the smaller numbers bare.
            if not all(map(_EITHER_MARK.fullmatch, texts)):
                return next(iter(marks))
        elif written == "." and not marks and self._grid.separator != ";":
            return "."
        whole = texts[row].replace(written, "")
        message = f"`{texts[row]}` can be {whole} or {texts[row].replace(',', '.')}"
        raise error(message, self.span(row, column), hint)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        rows, columns = self._layout.data, self._layout.value_columns
        firsts = (
            next(filter(None, (cells.decimal_mark(row.cell(column)) for row in rows)), None)
            for column in columns
        )
        return set(filter(None, firsts))

    def _raw_times(self, column: int) -> Floats:
        if not self._has_stamps(column):
            return self.numbers(column)
        texts = self._texts(column)
        if pair := self._date_and_clock(column):
            texts = [
                f"{date.removesuffix(' 00:00:00')} {clock}".strip()
                for date, clock in zip(*map(self._texts, pair), strict=True)
            ]
        rows = [row for row, text in enumerate(texts) if not cells.is_missing(text)]
        stamps = []
        for row in rows:
            if (stamp := cells.stamp(texts[row])) is None:
                hint = "write it like 2024-01-31 14:05:09, or as 14:05:09"
                message = f"`{_short(texts[row])}` is not a date or a clock time"
                raise error(message, self.span(row, column), hint)
            stamps.append(stamp)
        times = np.full(len(texts), np.nan)
        times[rows] = elapsed(
            stamps, self._dialect.time_format, lambda index: self.span(rows[index], column)
        )
        return times

    def series(self, time: int, columns: Sequence[int]) -> list[Floats]:
        """The times, oldest first, and then each column. Stamps become seconds from the first."""
        times = self._raw_times(time)
        values = [self.numbers(column) for column in columns]
        untimed = np.isnan(times) & ~np.isnan(values).all(axis=0)
        if untimed.any():
            span = self.span(int(untimed.argmax()), time)
            raise error("this row has values but no time", span, "fill it in, or remove the row")
        rows = np.flatnonzero(~np.isnan(times))
        later, earlier = times[rows[1:]], times[rows[:-1]]
        if (later <= earlier).all() and (later < earlier).any():
            rows = rows[::-1]
        elif (later < earlier).any():
            row = int(rows[1:][(later < earlier).argmax()])
            hint = "sort the rows by time, and keep one test in a file"
            raise error(f"the time in `{self.name(time)}` goes back", self.span(row, time), hint)
        if self._has_stamps(time):
            times = times - times[rows[0]]
        elif 30_000 < times[rows[0]] <= times[rows[-1]] < min(60_000, times[rows[0]] + 30):
            self.notes.append(
                f"if `{self.name(time)}` holds spreadsheet dates, its unit is the day"
            )
        return [times[rows], *(column[rows] for column in values)]


def read_series(
    path: str | os.PathLike[str],
    column: Column | None = None,
    *,
    time: Column | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
) -> tuple[Floats, Floats]:
    """The times, which never fall but may repeat, and the values of the rows that have one."""
    table = Table(Path(path), Dialect(decimal, time_format, sheet), (column, time))
    taken = [] if column is None else [table.find(column)]
    clock = table.guess_time(taken, 1 - len(taken)) if time is None else table.find(time)
    candidates = taken or table.signal_columns([clock])
    if len(candidates) != 1:
        raise table.ask("it is not clear which column to read", "give its name or its number")
    times, values = table.series(clock, candidates)
    known = ~np.isnan(values)
    return times[known], values[known]


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", cells.plain(name)).casefold()


def _short(text: str) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:40])
    return shown + "..." * (len(text) > 40)
