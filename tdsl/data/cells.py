"""What one cell of a table says: a number, a date or a clock time, or nothing."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass

_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--"})
_SWITCH = {"true": "1", "on": "1", "false": "0", "off": "0"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def _number_pattern(mark: str, separators: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?"
    return re.compile(rf"[+-]?(?:{grouped}|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?)")


_NUMBER = {".": _number_pattern(".", ", '’"), ",": _number_pattern(",", ". '’")}
_PART = r"(\d{1,4}|[a-z]{3,9})"
_DATE = re.compile(rf"{_PART}([-/. ]) ?{_PART}(?:\2|, ) ?(\d{{1,4}})\.?", re.IGNORECASE | re.ASCII)
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d)(?::(\d\d))?(?:[.,](\d+))? ?([ap]m)?"
    r" ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_LONGEST_VALUE = 60


@dataclass(frozen=True, slots=True)
class Stamp:
    """A date, a clock time or both, before the order of day and month is known."""

    date: tuple[int, int, int] | None
    date_order: str | None
    """Where the spelling settles it: "ymd", "dmy" or "mdy"."""
    clock: tuple[int, float] | None
    """Whole seconds and their fraction, with `a:b` taken as hours and minutes."""
    clock_unclear: bool = False
    """`a:b` could as well be minutes and seconds."""
    wraps_after: int = 86_400
    zone: int | None = None


def plain(cell: str) -> str:
    """Without typographic variants: full-width digits, the minus sign, no-break spaces."""
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return cell.strip()  # 10³ is not 103
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\ufeff", "")
    return cell.strip()


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def number(text: str, mark: str) -> float | None:
    """The finite number that `text` spells when `mark` is the decimal mark."""
    found = _NUMBER[mark].fullmatch(text) if len(text) <= _LONGEST_VALUE else None
    if found is None:
        return float(_SWITCH[text.lower()]) if text.lower() in _SWITCH else None
    if found[1]:
        text = text.replace(found[1], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark, if only one makes a number of `text`."""
    if "." not in text and "," not in text:
        return None
    marks = [mark for mark in ".," if number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def is_value(text: str) -> bool:
    return any(number(text, mark) is not None for mark in ".,") or stamp(text) is not None


def stamp(text: str) -> Stamp | None:
    if len(text) > _LONGEST_VALUE:
        return None
    clock = _CLOCK.search(text)
    before = text[: clock.start()].rstrip("T ,_") if clock else text
    date, order = _date(before) if before else (None, None)
    if date is None and (before or clock is None):
        return None
    if clock is None:
        return Stamp(date, order, None)
    first, second, third, digits, half, zone = clock.groups()
    if int(second) > 59 or int(third or 0) > 60:
        return None
    fraction = float(f"0.{digits or 0}")
    if third is None and digits:
        seconds = int(first) * 60 + int(second)
        return None if date or half else Stamp(None, None, (seconds, fraction), wraps_after=3600)
    hours = int(first) % 12 + 12 * (half.lower() == "pm") if half else int(first)
    seconds = hours * 3600 + int(second) * 60 + int(third or 0)
    unclear = not (third or date or half or zone)
    return Stamp(date, order, (seconds, fraction), unclear, zone=_offset(zone) if zone else None)


def _date(text: str) -> tuple[tuple[int, int, int] | None, str | None]:
    found = _DATE.fullmatch(text)
    if found is None:
        return None, None
    parts = [found[1], found[3], found[4]]
    order = "ymd" if len(parts[0]) == 4 and parts[0].isdigit() else None
    named = [place for place, part in enumerate(parts) if not part.isdigit()]
    if named:
        month = parts[named[0]][:3].lower()
        if len(named) > 1 or month not in _MONTHS:
            return None, None
        parts[named[0]] = str(_MONTHS.index(month) + 1)
        order = order or ("mdy", "dmy")[named[0]]
    elif found[2] == " ":
        return None, None
    elif found[2] == "." and len(parts[2]) == 4:
        order = order or "dmy"
    return (int(parts[0]), int(parts[1]), int(parts[2])), order


def _offset(zone: str) -> int:
    if zone[0] not in "+-":
        return 0
    digits = zone[1:].replace(":", "")
    return int(f"{zone[0]}1") * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)
