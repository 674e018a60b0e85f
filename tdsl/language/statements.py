"""Groups tokens into statements: decides which line ends count, and follows the brackets."""

from __future__ import annotations

import re
from collections.abc import Iterator

from tdsl import limits
from tdsl.language.building import too_deep
from tdsl.language.diagnostics import Source, Span
from tdsl.language.tokens import JOINING_WORDS, OPERATORS, STATEMENT_WORDS, Token, tokens

RUNS_ON = OPERATORS | JOINING_WORDS
GOAL_WORDS = ("minimize", "maximize")
_DEFINED = re.compile(r"[^\S\n]*=(?!=)")
_LISTED = re.compile(r"[^\S\n]*[=,)\]]")


def terminated(source: Source) -> Iterator[Token]:
    """The tokens with END after each statement, and $END last.

    A statement that is left open also gets its END where the next one plainly starts, so that
    one missing bracket is one error.
    """
    depth = 0
    last = "END"
    after_last = 0
    starts_line = is_tune = False
    bodies: list[bool] = []  # for each open brace, whether it holds goals
    for token in tokens(source):
        kind = token.kind
        if kind == "\n":
            starts_line = True
            continue
        separates = kind == ";" and not depth
        if last not in ("END", "{") and (
            separates or kind in ("}", "") or (starts_line and _starts_anew(token, last, depth))
        ):
            yield Token("END", "", Span(source, after_last, after_last))
            last, depth = "END", 0
        starts_line = False
        if separates:
            continue
        if kind == "NAME":
            may_be_goal = token.text in GOAL_WORDS and last in ("END", "{", ",") and not depth
            if may_be_goal and bodies and bodies[-1]:
                token.kind = token.text
        elif kind in ("(", "["):
            depth += 1
        elif kind in (")", "]"):
            depth = max(0, depth - 1)
        elif kind == "{":
            bodies.append(is_tune)
        elif kind == "}":
            del bodies[-1:]
        elif kind in STATEMENT_WORDS:
            is_tune = kind == "tune"
        elif not kind:
            token.kind = "$END"
        if depth + len(bodies) > limits.NESTING:
            raise too_deep(token.span)
        last, after_last = token.kind, token.span.end
        yield token


def _starts_anew(first: Token, last: str, depth: int) -> bool:
    """Whether the first token of a line belongs to another statement than the one before it."""
    if not depth and last not in RUNS_ON:
        return first.kind != "{"
    text, end = first.span.source.text, first.span.end
    if first.kind in STATEMENT_WORDS:
        return not _LISTED.match(text, end)
    return first.kind == "NAME" and last not in (",", "(") and bool(_DEFINED.match(text, end))
