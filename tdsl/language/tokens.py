"""Cuts a source into tokens. Typeset signs are read as the plain ones that they stand for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from tdsl.language.diagnostics import Source, Span

_STATEMENT_WORDS = """param assume let block sample input output use diagram rule
    measure check derive prove refute scenario until tune"""
_JOINING_WORDS = "extends by for in if else and or not implies iff within"
_OPERATORS = "+ - * / ^ < <= > >= == != ~ = -> , : .."
STATEMENT_WORDS = frozenset(_STATEMENT_WORDS.split())
JOINING_WORDS = frozenset(_JOINING_WORDS.split())
KEYWORDS = STATEMENT_WORDS | JOINING_WORDS
OPERATORS = frozenset(_OPERATORS.split())
CLOSERS = {"(": ")", "[": "]", "{": "}"}

_LOOK_ALIKES = {"-": "−‐‑‒–—―﹣", "*": "·×⋅∙∗•✕⨯", "/": "÷∕⁄", "^": "ˆ", "~": "≈∼˜", "'": "‘’′"}
_SPELLINGS = {
    "**": "^",
    "≤": "<=",
    "⩽": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≠": "!=",
    "→": "->",
    "⟶": "->",
}
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED_DIGITS + "⁺⁻", "0123456789+-")
_NO_LETTER = _RAISED_DIGITS + "¼-¾⅐-⅟"
_TOKEN = re.compile(
    rf"""[^\S\n]*+(?:\#[^\n]*+)?(?:
      (?P<NAME>[^\W\d{_NO_LETTER}](?:[^\W{_NO_LETTER}]++|[\u0300-\u036f])*+)
    | (?P<NUMBER>(?:[0-9]++(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)
    | (?P<STRING>"[^"\n]*+"|["“”„«][^"“”„«»\n]*+["“”»])
    | (?P<raised>[⁺⁻]?[{_RAISED_DIGITS}]++)
    | (?P<sign>\n\s*+|\*\*|->|[<>=!~:+]=|=[<>]|<>|&&|\|\||\.\.\.?|\.[*/^]|//[^\n]*+|.|\Z)
    )""",
    re.VERBOSE,
)
_VARIABLE = re.compile(rf"[sz](?![^\W{_NO_LETTER}])")


@dataclass(slots=True)
class Token:
    """`kind` is a terminal of the grammar, or the text itself for a sign that is none."""

    kind: str
    text: str
    span: Span


def tokens(source: Source) -> Iterator[Token]:
    """A run of line ends has the kind "\\n". The last token, at the end, has the kind ""."""
    plain = source.text if source.text.isascii() else "".join(map(_plain, source.text))
    position = 0
    last = "\n"
    awaits_percent = False
    while match := _TOKEN.match(plain, position):
        group = match.lastgroup or ""
        start, position = match.span(group)
        kind = text = match[group]
        if group == "NAME":
            if text not in KEYWORDS:
                kind, text = group, unicodedata.normalize("NFC", text)
            elif text == "within":
                awaits_percent = True
        elif group == "NUMBER":
            kind = "COEFFICIENT" if _VARIABLE.match(plain, position) else group
        elif group == "STRING":
            kind, text = group, source.text[start:position]
        elif group == "raised":
            yield from _exponent(text, Span(source, start, position))
            last = "NUMBER"
            continue
        elif text == "%" and awaits_percent and last in ("NUMBER", "NAME", ")", "]"):
            awaits_percent = False
        elif text == "%":
            # After a value it may mean percent or remainder, and `%{` hides whole lines.
            position = _line_end(plain, position)
            if last in ("\n", ";", ",", "{", "}", "%") and plain[start:position].rstrip() != "%{":
                continue
            kind, text = "% remark", plain[start:position]
        elif text.startswith("\n"):
            kind = "\n"
        elif text.startswith("//"):
            kind = "// remark"
        else:
            kind = _SPELLINGS.get(text, text)
        if kind in STATEMENT_WORDS or kind == ";":
            awaits_percent = False
        yield Token(kind, text, Span(source, start, position))
        if not kind:
            return
        last = kind


def quoted(text: str, width: int = 60) -> str:
    """The user's text for a message: in backticks, of bounded length and safe to print."""
    shown = "".join(c if c.isprintable() else " " for c in text[:width]).strip()
    return f"`{shown}...`" if len(text) > width else f"`{shown}`"


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end


def _exponent(raised: str, span: Span) -> Iterator[Token]:
    text = raised.translate(_LOWERED)
    yield Token("^", raised, span)
    if text[0] == "-":
        yield Token("-", raised, span)
    yield Token("NUMBER", text.lstrip("+-"), span)


@cache
def _plain(character: str) -> str:
    """Always one character for one, so that every place stays where it is."""
    for sign, look_alikes in _LOOK_ALIKES.items():
        if character in look_alikes:
            return sign
    if unicodedata.decomposition(character).startswith(("<wide>", "<font>")):
        upright = unicodedata.normalize("NFKC", character)
        return upright if len(upright) == 1 else character
    return character
