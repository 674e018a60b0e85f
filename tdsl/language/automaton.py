"""Runs the LALR tables over tokens, and has the tree built as it reduces."""

from __future__ import annotations

from functools import cache
from typing import Any

from tdsl import limits
from tdsl.language.building import TreeBuilder, too_deep
from tdsl.language.grammar import Production, tables
from tdsl.language.tokens import Token

_STACK = 20 * limits.NESTING
"""No level of nesting takes this many entries, so a longer stack is past the limit."""


@cache
def _unpacked() -> tuple[list[dict[str, int]], list[Production]]:
    actions: list[dict[str, int]] = []
    for state in tables()["states"]:
        actions.append({})
        for action, symbols in state.items():
            actions[-1].update(dict.fromkeys(symbols.split(), int(action)))
    return actions, [Production(*row) for row in tables()["productions"]]


class Automaton:
    def __init__(self, start: str) -> None:
        self._actions, self._productions = _unpacked()
        self._builder = TreeBuilder()
        self._states = [tables()["starts"][start]]
        self._end = tables()["ends"][start]
        self._values: list[Any] = []

    @property
    def result(self) -> Any:
        return self._values[-1]

    def feed(self, token: Token) -> bool:
        """Take the next token; False if it cannot stand here."""
        actions, productions, states = self._actions, self._productions, self._states
        kind = token.kind
        while (action := actions[states[-1]].get(kind)) is not None:
            if action >= 0:
                states.append(action)
                self._values.append(token)
                if len(states) > _STACK:
                    raise too_deep(token.span)
                return True
            production = productions[~action]
            if production.passes_single and production.length == 1:
                states[-1] = actions[states[-2]][production.origin]
            else:
                self._reduce(production)
        return kind == "$END" and states[-1] == self._end

    def _reduce(self, production: Production) -> None:
        kept = len(self._values) - production.length
        parts: list[Any] = []
        for value in self._values[kept:]:
            if type(value) is not list:
                parts.append(value)
            elif parts:
                parts += value
            else:
                parts = value  # growing the list in place keeps a long sum linear in time
        for index in production.absent:
            parts.insert(index, None)
        made = getattr(self._builder, production.method)(parts) if production.method else parts
        self._values[kept:] = [made]
        self._states[kept + 1 :] = [self._actions[self._states[kept]][production.origin]]

    def acceptable(self) -> frozenset[str]:
        """The kinds of token that could come next."""
        candidates = self._actions[self._states[-1]]
        return frozenset(kind for kind in candidates if self._would_shift(kind))

    def _would_shift(self, kind: str) -> bool:
        states = self._states.copy()
        while (action := self._actions[states[-1]].get(kind)) is not None and action < 0:
            production = self._productions[~action]
            del states[len(states) - production.length :]
            states.append(self._actions[states[-1]][production.origin])
        return action is not None

    def abandon_statement(self, brace: Token | None) -> None:
        """Go back to just after this open brace, or to the start of the file."""
        while self._values and self._values[-1] is not brace:
            self._values.pop()
            self._states.pop()
