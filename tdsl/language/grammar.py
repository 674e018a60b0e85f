"""The LALR parser for tds.lark."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from lark import Lark

from tdsl.language.building import TreeBuilder


@cache
def lalr() -> Lark:
    shipped = Path(__file__).with_name("tds.lark")
    path = shipped if shipped.exists() else Path(__file__).parents[2] / "grammar" / "tds.lark"
    return Lark(
        path.read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=["file", "formula"],
        keep_all_tokens=True,
        transformer=TreeBuilder(),
    )
