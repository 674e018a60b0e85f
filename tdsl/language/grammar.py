"""The LALR tables of tds.lark.

Importing Lark and building them takes longer than solving most models, so tables.json holds them
ready, with the checksum of the grammar. After a change to the grammar they are built at each start,
until `python -m tdsl.language.grammar` stores them again.
"""

from __future__ import annotations

import json
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

from tdsl.files import write_whole

_STORED = Path(__file__).with_name("tables.json")


class Production(NamedTuple):
    origin: str
    length: int
    method: str
    """The builder's method; empty where the parts are spliced into the rule above."""
    passes_single: bool
    """A single part stands for the whole, as under a `?` in the grammar."""
    absent: list[int]
    """Where an optional part that is not there leaves a None."""


class Tables(TypedDict):
    checksum: int
    starts: dict[str, int]
    ends: dict[str, int]
    productions: list[list[Any]]
    states: list[dict[str, str]]
    """For each action, its symbols. An action is the next state, or ~n to reduce production n."""


def grammar_text() -> str:
    shipped = Path(__file__).with_name("tds.lark")
    path = shipped if shipped.exists() else Path(__file__).parents[2] / "grammar" / "tds.lark"
    return path.read_text(encoding="utf-8")


@cache
def tables() -> Tables:
    grammar = grammar_text()
    stored: Tables = json.loads(_STORED.read_bytes())
    return stored if stored["checksum"] == zlib.crc32(grammar.encode()) else build_tables(grammar)


def build_tables(grammar: str) -> Tables:
    from lark import Lark

    lark = Lark(
        grammar, parser="lalr", lexer="basic", start=["file", "formula"], keep_all_tokens=True
    )
    table: Any = lark.parse_interactive(start="file").parser_state.parse_conf.parse_table
    literals = {terminal.name: terminal.pattern.value for terminal in lark.terminals}
    rules = sorted(lark.rules, key=str)
    starts = sorted(table.start_states)

    # Lark's numbering differs from run to run, so the states are numbered as they are reached.
    order = [table.start_states[start] for start in starts]
    states = []
    for state in order:
        symbols: dict[str, list[str]] = {}
        for name, (_, target) in sorted(table.states[state].items()):
            if isinstance(target, int) and target not in order:
                order.append(target)
            action = order.index(target) if isinstance(target, int) else ~rules.index(target)
            symbol = literals.get(name, name) if name.isupper() else f"<{name}>"
            symbols.setdefault(str(action), []).append(symbol)
        states.append({action: " ".join(names) for action, names in symbols.items()})
    return Tables(
        checksum=zlib.crc32(grammar.encode()),
        starts={start: order.index(table.start_states[start]) for start in starts},
        ends={start: order.index(table.end_states[start]) for start in starts},
        productions=[list(_production(rule)) for rule in rules],
        states=states,
    )


def _production(rule: Any) -> Production:
    name = str(rule.origin.name)
    return Production(
        origin=f"<{name}>",
        length=len(rule.expansion),
        method="" if name.startswith("_") else str(rule.alias or name),
        passes_single=rule.options.expand1 and not rule.alias,
        absent=[index for index, empty in enumerate(rule.options.empty_indices) if empty],
    )


if __name__ == "__main__":
    write_whole(_STORED, json.dumps(build_tables(grammar_text())).replace("}, {", "},\n{") + "\n")
