"""From a data file to text: delimited text in any usual encoding, or one sheet of a workbook."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from tdsl import limits
from tdsl.language.diagnostics import ModelError, Source, Span, error, listed

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "cp932", "cp949", "cp950")
_SAVE_AGAIN = "save the table as CSV or as .xlsx"
_TOO_LARGE = "keep only the columns and the stretch of time that you need"


def load(path: Path, sheet: str | None = None, names: Sequence[str] = ()) -> tuple[Source, bool]:
    """The text, and whether it was a workbook. `names` are columns that the user asks for."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.TABLE_BYTES + 1)
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", None) or failure
        raise error(f"cannot read `{path}`: {reason}", hint="check the file's path") from None
    if len(raw) > limits.TABLE_BYTES:
        raise _about(path, f"the file is over {limits.TABLE_BYTES // 10**6} MB", _TOO_LARGE)
    if raw.startswith(b"PK\x03\x04"):
        return Source(str(path), _workbook_text(path, raw, sheet)), True
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise _about(path, "this is an old .xls workbook, or one with a password", _SAVE_AGAIN)
    if sheet is not None:
        raise _about(path, f"there is no sheet `{sheet}`: this is no workbook", "leave `sheet` out")
    text = _decode(raw, names).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 16:
        raise _about(path, "this is a binary file, not a table", _SAVE_AGAIN)
    return Source(str(path), text.rstrip("\x00\x1a")), False


def _about(path: Path, message: str, hint: str) -> ModelError:
    return error(message, Span(Source(str(path), ""), 0, 0), hint)


def _decode(raw: bytes, names: Sequence[str]) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    head = raw[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4:
            return raw.decode(encoding, "replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        pass
    # Numbers read the same in every code page, so the one that spells the wanted names will do.
    for encoding in (*_CODE_PAGES, "utf-8"):
        heading = raw[:65_536].decode(encoding, "replace").casefold()
        if all(name.casefold() in heading for name in names):
            return raw.decode(encoding, "replace")
    return raw.decode(_CODE_PAGES[0], "replace")


def _workbook_text(path: Path, raw: bytes, sheet: str | None) -> str:
    """One line a row, so that a message's line number is the row's number."""
    try:
        sheets = _sheets(path, raw)
    except ModelError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        raise _about(path, "this is no .xlsx workbook, or a damaged one", _SAVE_AGAIN) from None
    if sheet is None:
        filled = [name for name, rows in sheets.items() if _has_data(rows)] or list(sheets)[:1]
        if len(filled) > 1:
            hint = f'choose one with --sheet, or sheet="{filled[0]}"'
            raise _about(path, f"the sheets {listed(filled)} all hold data", hint)
        sheet = filled[0] if filled else ""
    if sheet not in sheets:
        hint = f"the workbook has {listed(sheets)}" if sheets else _SAVE_AGAIN
        raise _about(path, f"there is no sheet `{sheet}`", hint)
    width = max(map(len, sheets[sheet]), default=0)
    if width * len(sheets[sheet]) > limits.TABLE_CELLS:
        raise _about(path, f"the sheet has over {limits.TABLE_CELLS:,} cells", _TOO_LARGE)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [*map(_spelled, row), *[""] * (width - len(row))] for row in sheets[sheet]
    )
    return text.getvalue()


def _sheets(path: Path, raw: bytes) -> dict[str, list[Sequence[Any]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.TABLE_BYTES:
            message = f"the workbook unpacks to over {limits.TABLE_BYTES // 10**6} MB"
            raise _about(path, message, _TOO_LARGE)
    sheets: dict[str, list[Sequence[Any]]] = {}
    cells = 0
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs store a wrong size
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                rows.append(row)
                cells += len(row) + 1
                if cells > limits.TABLE_CELLS:
                    message = f"the workbook has over {limits.TABLE_CELLS:,} cells"
                    raise _about(path, message, _TOO_LARGE)
    return sheets


def _has_data(rows: Iterable[Sequence[Any]]) -> bool:
    def digits_in(row: Sequence[Any]) -> int:
        return sum(_spelled(cell).lstrip("+-")[:1].isdigit() for cell in row)

    return sum(digits_in(row) >= 2 for row, _ in zip(rows, range(200), strict=False)) >= 2


def _spelled(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        # A fourth decimal keeps 1.234 from looking like a thousand.
        return re.sub(r"^(-?\d+\.\d{3})$", r"\g<1>0", repr(cell))
    if isinstance(cell, datetime.timedelta):
        return _spelled(cell.total_seconds())
    return " ".join(str(cell).split())
