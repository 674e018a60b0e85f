"""From a file, or from pasted text, to a clean source."""

from __future__ import annotations

from pathlib import Path

from tdsl.language.diagnostics import Source


def read_source(path: str | Path) -> Source:
    path = Path(path)
    return source_from_text(path.read_text(encoding="utf-8-sig"), str(path), path.parent)


def source_from_text(text: str, name: str = "<text>", folder: Path = Path()) -> Source:
    return Source(name, text.replace("\r\n", "\n").replace("\r", "\n"), folder)
