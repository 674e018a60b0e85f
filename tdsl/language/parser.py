"""From a source to its syntax tree."""

from __future__ import annotations

from typing import Any

from lark import Token as LarkToken
from lark import UnexpectedToken

from tdsl.language import syntax
from tdsl.language.building import statements_of
from tdsl.language.diagnostics import Source, Span, error
from tdsl.language.grammar import lalr
from tdsl.language.tokens import tokens


def parse_file(source: Source) -> syntax.File:
    return syntax.File(source, statements_of(_parse(source, "file")))


def parse_expression(source: Source) -> syntax.Expression:
    expression: syntax.Expression = _parse(source, "formula")
    return expression


def _parse(source: Source, start: str) -> Any:
    terminals = {terminal.pattern.value: terminal.name for terminal in lalr().terminals}
    parser: Any = lalr().parse_interactive(start=start)
    span = Span(source, 0, 0)
    try:
        for token in tokens(source):
            span = token.span
            token.type = terminals.get(token.kind, token.kind)
            parser.feed_token(token)
        return parser.feed_token(LarkToken("$END", ""))
    except UnexpectedToken:
        raise error("this cannot stand here", span) from None
