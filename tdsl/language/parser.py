"""From a source to its syntax tree, or to one error for each statement that is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from tdsl.language import syntax
from tdsl.language.automaton import Automaton
from tdsl.language.building import TooDeep, statements_of
from tdsl.language.diagnostics import Diagnostic, ModelError, Source
from tdsl.language.statements import terminated
from tdsl.language.tokens import Token

_MOST_ERRORS = 20
_TOKENS_READ_ON = 2_000
"""How much of a statement, after its fault, an explanation looks at."""
_TOKENS_SKIPPED = 20_000
"""How far past a fault the next statement is looked for."""


def parse_file(source: Source) -> syntax.File:
    return syntax.File(source, statements_of(_parse(source, "file")))


def parse_expression(source: Source) -> syntax.Expression:
    expression: syntax.Expression = _parse(source, "formula")
    return expression


def _parse(source: Source, start: str) -> Any:
    automaton = Automaton(start)
    stream = terminated(source)
    faults: list[Diagnostic] = []
    statement: list[Token] = []
    braces: list[Token] = []
    try:
        for token in stream:
            statement.append(token)
            try:
                if automaton.feed(token):
                    _follow(token, statement, braces)
                    continue
                faults.append(_explanation(automaton, statement, stream, braces, start))
            except TooDeep:
                raise
            except ModelError as failure:
                faults += failure.diagnostics
            if start == "formula" or len(faults) >= _MOST_ERRORS or not _skip(statement, stream):
                break
            statement.clear()
            automaton.abandon_statement(braces[-1] if braces else None)
    except TooDeep as failure:
        faults += failure.diagnostics
    if faults:
        raise ModelError(*faults)
    return automaton.result


def _follow(token: Token, statement: list[Token], braces: list[Token]) -> None:
    if token.kind == "END":
        statement.clear()
    elif token.kind == "{":
        statement.clear()
        braces.append(token)
    elif token.kind == "}":
        braces.pop()


def _explanation(
    automaton: Automaton,
    statement: list[Token],
    stream: Iterator[Token],
    braces: list[Token],
    start: str,
) -> Diagnostic:
    from tdsl.language.mistakes import explain
    from tdsl.language.stumble import Stumble

    at = len(statement) - 1
    while statement[-1].kind not in ("END", "$END") and len(statement) < at + _TOKENS_READ_ON:
        statement.append(next(stream))
    brace = braces[-1] if braces else None
    return explain(Stumble(statement, at, automaton.acceptable(), brace, start == "formula"))


def _skip(statement: list[Token], stream: Iterator[Token]) -> bool:
    """Read past the statement, with any body that it opens. False if nothing follows it."""
    bodies = 0
    for token in chain(statement, islice(stream, _TOKENS_SKIPPED)):
        bodies = max(0, bodies + (token.kind == "{") - (token.kind == "}"))
        if token.kind == "END" and not bodies:
            return True
    return False
