"""Cuts a source into tokens, and decides which newlines end a statement."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from tdsl.language.diagnostics import Source, Span

STATEMENT_WORDS = frozenset(
    "param assume let block sample input output use diagram rule "
    "measure check derive prove refute scenario until tune".split()
)
JOINING_WORDS = frozenset("extends by for in if else and or not implies iff within".split())
KEYWORDS = STATEMENT_WORDS | JOINING_WORDS
OPERATORS = frozenset("+ - * / ^ < <= > >= == != ~ = -> , : .. .".split())
RUNS_ON = (OPERATORS - {"."}) | JOINING_WORDS

_TOKEN = re.compile(
    r"""[ \t]*(?:\#[^\n]*)?(?:
      (?P<NAME>[^\W\d]\w*)
    | (?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<STRING>"[^"\n]*")
    | (?P<sign>\*\*|->|[<>=!]=|\.\.|.|\Z)
    )""",
    re.VERBOSE | re.DOTALL,
)
_VARIABLE = re.compile(r"[sz](?!\w)")


@dataclass(slots=True)
class Token:
    kind: str
    text: str
    span: Span
    type: str = ""


def tokens(source: Source) -> Iterator[Token]:
    depth = 0
    last = "END"
    pending = None
    in_tune = False
    for match in _TOKEN.finditer(source.text):
        group = match.lastgroup or ""
        text = match[group]
        kind = text if group == "sign" or text in KEYWORDS else group
        span = Span(source, *match.span(group))
        if kind == "\n":
            if not depth and last not in RUNS_ON and last not in ("END", "{"):
                pending = pending or Token("END", text, span)
            continue
        if pending and kind != "{":
            yield pending
            last = "END"
        pending = None
        if kind in (";", "}", "") and last not in ("END", "{"):
            yield Token("END", text, span)
            last = "END"
        if kind in (";", ""):
            continue
        if kind in STATEMENT_WORDS:
            in_tune = kind == "tune"
        if in_tune and text in ("minimize", "maximize") and last in ("END", "{"):
            kind = text
        if kind == "NUMBER" and _VARIABLE.match(source.text, span.end):
            kind = "COEFFICIENT"
        depth += (kind in "([") - (kind in ")]")
        last = "^" if kind == "**" else kind
        yield Token(last, text, span)
