"""Text that the grammar takes, but whose writer may well mean something else by it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError, Span, error
from tdsl.language.tokens import quoted

_COEFFICIENT = re.compile(r"([^\w.]*[\d.]+(?:[eE]\W?\d+)?)(.*)")
_SIGN_OF_NEXT = re.compile(r"\)*\s+[-+−–]\(*")
_SPACED_SIGN = re.compile(r"\s+(?=[-+−–]\S)")


def _between(first: Span, second: Span) -> str:
    return first.source.text[first.end : second.start]


def scaled_operand(first: Span, scaled: Span) -> ModelError:
    """For `1/5s` and `2^5s`."""
    whole = Span(first.source, first.start, scaled.end)
    head = Span(first.source, first.start, scaled.start).text
    apart = _COEFFICIENT.sub(r"\1)*\2", scaled.text, count=1)
    return error(
        f"{quoted(whole.text)} can be read in two ways",
        whole,
        f"write {quoted(f'{head}({scaled.text})')} or {quoted(f'({head}{apart}')}",
    )


def refuse_raised_point(factors: Sequence[syntax.Expression]) -> None:
    """`0·5` is a decimal in older British print; nobody writes it for zero."""
    for left, right in pairwise(factors):
        is_dotted = _between(left.span, right.span) == "·" and isinstance(left, syntax.Number)
        if is_dotted and left.span.text == "0" and right.span.text[0].isdigit():
            hint = f"write {quoted(f'0.{right.span.text}')}"
            raise error("`·` multiplies; a decimal takes a point", left.span, hint)


def refuse_decimal_comma(conditions: Sequence[syntax.Expression]) -> None:
    """`assume K > 0,5`"""
    for left, right in pairwise(conditions):
        if isinstance(right, syntax.Number) and _between(left.span, right.span) == ",":
            hint = f"write {quoted(f'{left.span.text}.{right.span.text}')}"
            raise error("a decimal takes a point, not a comma", right.span, hint)


def refuse_signs_as_separators(brackets: syntax.Brackets) -> None:
    """`[1 -2]` has two entries in MATLAB, and would have one here."""
    if len(brackets.items) != 1 or not isinstance(only := brackets.items[0], syntax.Sum):
        return
    if any(_SIGN_OF_NEXT.fullmatch(_between(a.span, b.span)) for a, b in pairwise(only.terms)):
        text = brackets.span.text
        several, one = _SPACED_SIGN.sub(", ", text), _SPACED_SIGN.sub("", text)
        hint = f"write {quoted(several)} for separate entries, or {quoted(one)} for one"
        raise error(f"{quoted(text)} can be read in two ways", brackets.span, hint)


def refuse_rows_without_comma(base: syntax.Expression, indices: Span) -> None:
    """`[[1, 2] [3, 4]]` would take entry (3, 4) of the first row."""
    if isinstance(base, syntax.Brackets) and _between(base.span, indices)[:1].isspace():
        hint = f"write {quoted(f'{base.span.text}, {indices.text}')}"
        raise error("a comma is missing between these rows", indices, hint)


def refuse_position_after_name(arguments: Sequence[syntax.Node]) -> None:
    """In `step(at=0,5)` the 5 would become the size."""
    for left, right in pairwise(arguments):
        if isinstance(left, syntax.Keyword) and not isinstance(right, syntax.Keyword):
            named, loose = left.span.text, right.span.text
            hint = f"put it before {quoted(named)}, or give it its name too"
            if _between(left.span, right.span) == "," and (named[-1] + loose[0]).isdigit():
                hint = f"a decimal takes a point: write {quoted(f'{named}.{loose}')}"
            raise error("an argument without a name follows one with a name", right.span, hint)
