"""From a column of dates and clock times to the seconds since its first row."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from tdsl.data.cells import Stamp
from tdsl.language.diagnostics import Span, error

DATE_ORDERS = ("dmy", "mdy", "ymd")
TIME_FORMATS = (*DATE_ORDERS, "h:m", "m:s")
_DAY = 86_400


def elapsed(
    stamps: Sequence[Stamp], time_format: str | None, place: Callable[[int], Span]
) -> NDArray[np.float64]:
    """`place` gives the cell of a stamp, for messages."""
    first = stamps[0]
    for index, other in enumerate(stamps):
        if (other.date is None, other.zone is None) != (first.date is None, first.zone is None):
            message = "this time is not written like the first: a date or a time zone differs"
            raise error(message, place(index), "write all times in one way")
    whole = np.array([(s.clock[0] if s.clock else 0) - (s.zone or 0) for s in stamps], dtype=float)
    fractions = np.array([s.clock[1] if s.clock else 0.0 for s in stamps])
    if first.date is not None:
        whole = _with_dates(stamps, whole, time_format, place)
    else:
        period = first.wraps_after
        unclear = np.array([s.clock_unclear for s in stamps])
        if unclear.any() and time_format not in ("h:m", "m:s"):
            span = place(int(unclear.argmax()))
            message = f"`{span.text}` can be hours and minutes, or minutes and seconds"
            raise error(message, span, _choose("h:m", "m:s"))
        if unclear.any() and time_format == "m:s":
            whole[unclear] /= 60
            period = 3600
        if whole.max() < period:
            whole = np.unwrap(whole, period=period, discont=0.75 * period)
    return np.asarray(np.round(whole - whole[0] + (fractions - fractions[0]), 9))


def _choose(*formats: str) -> str:
    options = " or ".join(f"--time-format {name}" for name in formats)
    return f'say which: {options} (time_format="{formats[0]}" in a model or in Python)'


def _with_dates(
    stamps: Sequence[Stamp],
    clock: NDArray[np.float64],
    time_format: str | None,
    place: Callable[[int], Span],
) -> NDArray[np.float64]:
    dates = {(s.date, s.date_order) for s in stamps}
    readings = {}
    reached = 0
    for order in [time_format] if time_format in DATE_ORDERS else DATE_ORDERS:
        day_of = {key: _day(key[0], key[1] or str(order)) for key in dates}
        days = np.array([day_of[s.date, s.date_order] for s in stamps])
        if np.isnan(days).any():
            reached = max(reached, int(np.isnan(days).argmax()))
        else:
            readings[str(order)] = (days - days[0]) * _DAY + clock
    if not readings:
        span = place(reached)
        raise error(f"`{span.text}` is no date of the calendar", span, "mend it or remove the row")
    ordered = {name: times for name, times in readings.items() if _is_monotone(times)} or readings
    chosen, *rivals = ordered.values()
    for rival in rivals:
        if (rival != chosen).any():
            span = place(int((rival != chosen).argmax()))
            message = f"the order of day, month and year in `{span.text}` is not clear"
            raise error(message, span, _choose(*ordered))
    return np.asarray(chosen)


def _is_monotone(times: NDArray[np.float64]) -> bool:
    steps = np.diff(times)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _day(date: tuple[int, int, int] | None, order: str) -> float:
    year, month, day = ((date or (0, 0, 0))[order.index(letter)] for letter in "ymd")
    try:
        return datetime.date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return np.nan
