"""From a file, or from pasted text, to a clean source."""

from __future__ import annotations

import codecs
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

from tdsl import limits
from tdsl.language.diagnostics import ModelError, Source, did_you_mean, error

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DOCUMENT_HEADS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"%PDF-", b"{\\rtf", b"MATLAB 5.0 MAT")
_SNIFFED = 4096
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_LINE_END = re.compile("\r\r\n|\r\n|[\r\v\u2028\u2029]")
_INVISIBLE = "[\xad\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069\ufeff]"


def read_source(path: str | Path) -> Source:
    path = Path(path)
    raw = _bytes_of(path)
    text = _decoded(raw).rstrip("\0")
    if raw.startswith(_DOCUMENT_HEADS) or "\0" in text or _is_full_of_controls(text):
        raise error(f"`{path}` is not a text file", hint="save the model as plain text, in UTF-8")
    return source_from_text(text, str(path), path.parent)


def source_from_text(text: str, name: str = "<text>", folder: Path = Path()) -> Source:
    """Drops only what takes no room on the screen, so that columns count what the user sees."""
    if not isinstance(text, str):
        raise error(f"a text is needed here, not a value of type {type(text).__name__}")
    if len(text) > limits.FILE_BYTES:
        raise _too_large(name)
    text = _LINE_END.sub("\n", text).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if not text.isascii():
        text = re.sub(f'("[^"\n]*")|{_INVISIBLE}', r"\1", text)
    return Source(name, text, folder)


def _bytes_of(path: Path) -> bytes:
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            with path.open("rb") as file:
                raw = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise error(f"there is no file `{path}`", hint=_similar_file(path)) from None
    except (OSError, ValueError) as failure:
        reason = getattr(failure, "strerror", None) or failure
        hint = "check the path, and that you may read the file"
        raise error(f"cannot read `{path}`: {reason}", hint=hint) from None
    if stat.S_ISDIR(mode):
        raise error(f"`{path}` is a folder, not a file", hint="name a .tds file in it")
    if not stat.S_ISREG(mode):
        raise error(f"`{path}` is a device or a pipe, not a file", hint="name a saved .tds file")
    if len(raw) > limits.FILE_BYTES:
        raise _too_large(str(path))
    return raw


def _similar_file(path: Path) -> str:
    names: list[str] = []
    with suppress(OSError):
        names = [name for name in os.listdir(path.parent) if ".tds" in name.lower()]
    return did_you_mean(path.name, names) or "check the name and the folder"


def _too_large(name: str) -> ModelError:
    return error(
        f"`{name}` is over {limits.FILE_BYTES / 1e6:g} MB, which is the limit on file size",
        hint='keep long data in a table, and read it with `table("file.csv", column)`',
    )


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    head = raw[:_SNIFFED]
    if b"\0" in head:
        plainness, encoding = max((_plainness(head, name), name) for name in _WIDE_ENCODINGS)
        if plainness > len(head) / 50:
            return raw.decode(encoding, "replace")
    # Byte by byte, since a UTF-8 file may have had a line added by a Windows-1252 editor.
    return re.sub("[\udc80-\udcff]+", _as_windows_1252, raw.decode("utf-8", "surrogateescape"))


def _plainness(head: bytes, encoding: str) -> int:
    """The characters in runs of plain ASCII, less those that do not read at all."""
    text = head.decode(encoding, "replace")
    return sum(map(len, re.findall("[\t\n\r -~]{2,}", text))) - text.count("\ufffd")


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _is_full_of_controls(text: str) -> bool:
    head = text[:_SNIFFED]
    return len(_CONTROL.findall(head)) > 2 + len(head) / 100
