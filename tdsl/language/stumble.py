"""A statement that the parser could not finish, and the means to show it mended."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tdsl.language.diagnostics import Diagnostic
from tdsl.language.tokens import CLOSERS, Token, quoted

OPERAND_STARTS = frozenset(("NAME", "NUMBER", "COEFFICIENT", "STRING", "(", "["))
OPERAND_ENDS = frozenset(("NAME", "NUMBER", "STRING", ")", "]"))
TIGHT = "\b"
"""Starts a change that also takes away the space before its token."""
_SHOWN = 120


@dataclass(frozen=True)
class Stumble:
    tokens: list[Token]
    """The statement up to its END; of one with a body, the head and the body's first statement."""
    at: int
    acceptable: frozenset[str]
    brace: Token | None
    """The open brace that the statement stands in."""
    is_formula: bool

    @property
    def token(self) -> Token:
        return self.tokens[self.at]

    def kind(self, offset: int = 0) -> str:
        """The kind of the token this far from the fault; empty outside the statement."""
        index = self.at + offset
        return self.tokens[index].kind if 0 <= index < len(self.tokens) else ""

    def shown(self, offset: int = 0) -> str:
        token = self.tokens[self.at + offset]
        return quoted(token.span.source.text[token.span.start : token.span.end])

    def gap_before(self, index: int) -> str:
        span = self.tokens[index].span
        return span.source.text[self.tokens[index - 1].span.end : span.start] if index else ""

    @cached_property
    def partners(self) -> dict[int, int]:
        """For each round or square bracket that is closed, the index of what closes it."""
        found, opened = {}, []
        for index, token in enumerate(self.tokens):
            if token.kind in ("(", "["):
                opened.append(index)
            elif token.kind in (")", "]") and opened:
                found[opened.pop()] = index
        return found

    @cached_property
    def openers(self) -> list[int]:
        """The brackets that are open at the fault, outermost first."""
        return [
            index
            for index, token in enumerate(self.tokens[: self.at])
            if token.kind in CLOSERS and self.partners.get(index, self.at) >= self.at
        ]

    def mended(self, changes: Mapping[int, str]) -> str:
        """The statement, quoted, with these tokens replaced. `@` stands for the token itself."""
        pieces = []
        for index, token in enumerate(self.tokens):
            if token.kind in ("END", "$END") and index not in changes:
                break
            span = token.span
            is_repeat = index > 0 and span is self.tokens[index - 1].span  # a raised exponent
            written = "" if is_repeat else span.source.text[span.start : span.end]
            if token.kind.endswith("remark"):
                written = ""
            gap = " " if self.gap_before(index) else ""
            change = changes.get(index, "@")
            pieces.append(change[1:] if change.startswith(TIGHT) else gap + change)
            pieces[-1] = pieces[-1].replace("@", written)
            if token.kind == "{":
                pieces.append(" ...")
                break
        before, after = "".join(pieces[: min(changes)]), "".join(pieces[min(changes) :])
        if len(before) + len(after) > _SHOWN and len(before) > _SHOWN // 3:
            before = "..." + before[-_SHOWN // 3 :]
        return quoted(before + after, _SHOWN)

    def fault(self, message: str, hint: str, index: int | None = None) -> Diagnostic:
        span = self.tokens[self.at if index is None else index].span
        return Diagnostic(message, span, hint)

    def mend(
        self, message: str, changes: Mapping[int, str], index: int | None = None
    ) -> Diagnostic:
        return self.fault(message, f"write {self.mended(changes)}", index)
