"""The rules and diagrams that are always in scope. A file is parsed when first needed."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from tdsl.language import syntax
from tdsl.language.diagnostics import Source
from tdsl.language.parser import parse_file

_FOLDER = Path(__file__).parent.parent / "library"
_HEAD = re.compile(r"^(?:rule|diagram)\s+(\w+)", re.MULTILINE)


@cache
def sources() -> tuple[Source, ...]:
    return tuple(
        Source(f"tdsl/library/{path.name}", path.read_text("utf-8"), _FOLDER, is_library=True)
        for path in sorted(_FOLDER.glob("*.tds"))
    )


@cache
def _homes() -> dict[str, Source]:
    return {name: source for source in sources() for name in _HEAD.findall(source.text)}


@cache
def templates(source: Source) -> dict[str, syntax.Template]:
    statements = parse_file(source).statements
    return {found.name.text: found for found in statements if isinstance(found, syntax.Template)}


def public_names() -> list[str]:
    """A name with a leading underscore serves the library alone."""
    return [name for name in _homes() if not name.startswith("_")]


def find(name: str, asker: Source) -> syntax.Template | None:
    home = _homes().get(name)
    if home is None or (name.startswith("_") and not asker.is_library):
        return None
    return templates(home)[name]
