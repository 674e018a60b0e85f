"""A sweep's CSV file. It grows row by row, so that an interrupted sweep can go on."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdsl.files import replacing
from tdsl.language.diagnostics import ModelError, error
from tdsl.running.plain import as_python, json_ready
from tdsl.sweeping.rows import Finished, Job, Row, in_order
from tdsl.sweeping.variants import Variants

_FORMULA_SIGNS = ("=", "+", "-", "@")


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(_FORMULA_SIGNS) else text  # for spreadsheets
    ready = json_ready(value)
    return "" if ready is None else ready if isinstance(ready, str) else json.dumps(ready)


def _value(cell: str) -> Any:
    if cell in ("inf", "-inf"):
        return float(cell)
    with suppress(ValueError):
        return json.loads(cell)
    return cell or None


def csv_line(values: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, values))
    return line.getvalue()


class Journal:
    def __init__(self, path: Path, job: Job, variants: Variants) -> None:
        self.path, self.job, self.variants = path, job, variants
        self._length = 0
        """Bytes of whole rows in the file. Whatever follows them was cut off."""

    def earlier(self) -> Iterator[Finished]:
        """The whole rows that the file holds, if they are this sweep's."""
        self._length = 0
        if not self.path.is_file():
            return
        columns, header = self.job.columns, csv_line(self.job.columns).encode()
        with self.path.open("rb") as file:
            for line in file:
                is_header = not self._length
                if is_header and not header.startswith(line.replace(b"\r\n", b"\n")):
                    raise self._foreign("its columns differ")
                if not line.endswith(b"\n"):
                    return
                self._length += len(line)
                if not is_header:
                    cells = next(csv.reader([line.decode(errors="replace")]))
                    if len(cells) != len(columns):
                        raise self._foreign("one of its rows is damaged")
                    yield self._checked(dict(zip(columns, map(_value, cells), strict=True)))

    def _checked(self, row: Row) -> Finished:
        number = row[self.job.own("variant")]
        if row[self.job.own("model")] != self.job.fingerprint:
            raise self._foreign("the model has changed since")
        if not isinstance(number, int) or not 1 <= number <= self.variants.count:
            raise self._foreign("it has other variants")
        for name, value in self.variants.values(number).items():
            if _cell(row[name]) != _cell(as_python(value)):
                raise self._foreign(f"it has other values of `{name}`")
        return Finished(number, row)

    def _foreign(self, why: str) -> ModelError:
        hint = "repeat the first command exactly, or write to another file"
        return error(f"`{self.path}` is not the start of this sweep: {why}", hint=hint)

    def add(self, row: Row) -> None:
        """The file is first touched here, and never keeps part of a row."""
        text = csv_line(row.values())
        payload = (text if self._length else csv_line(self.job.columns) + text).encode()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.path.open("ab") as file:
                file.truncate(self._length)
                file.write(payload)
        except OSError as failure:
            with suppress(OSError):
                os.truncate(self.path, self._length)
            raise OSError(failure.errno, failure.strerror, str(self.path)) from failure
        self._length += len(payload)

    def sort(self) -> None:
        with replacing(self.path) as file:
            file.write(csv_line(self.job.columns).encode())
            for finished in in_order(self.earlier()):
                file.write(csv_line(finished.row.values()).encode())
