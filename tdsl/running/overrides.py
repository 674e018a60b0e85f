"""Noticing an override that retunes the controller along with the plant."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import lru_cache

from tdsl.language import library, syntax
from tdsl.language.diagnostics import listed
from tdsl.language.program import Program


def moved_together(program: Program, moved: Collection[str]) -> list[str]:
    """A warning for each rule whose result follows a parameter that the diagram also follows."""
    directly, by_rule = _readers(program)
    return [
        f"overriding {listed(shared)} moves the plant and the result of `{rule}` together, so "
        f"the controller is retuned; pass `nominal({shared[0]})` to the rule to keep it fixed"
        for rule, read in by_rule.items()
        if (shared := [name for name in moved if name in directly and name in read])
    ]


@lru_cache(maxsize=16)
def _readers(program: Program) -> tuple[set[str], dict[str, set[str]]]:
    """The names that reach the equations past no rule, and those that do through each rule."""
    reached: dict[str | None, set[str]] = {None: set()}
    pending: list[tuple[syntax.Node, str | None]] = [
        (equation.value, None) for equation in program.all(syntax.Equation)
    ]
    while pending:
        node, rule = pending.pop()
        if isinstance(node, syntax.Call):
            own = program.find(node.function)
            if own is None and node.function.text == "nominal":
                continue
            called = own or library.find(node.function.text, node.span.source)
            if rule is None and isinstance(called, syntax.Rule):
                rule = node.function.text
        seen = reached.setdefault(rule, set())
        if not isinstance(node, syntax.Name):
            pending += [(part, rule) for part in _parts(node)]
        elif node.text not in seen and (found := program.find(node)):
            seen.add(node.text)
            pending.append((found, rule))
    return reached[None], {rule: names for rule, names in reached.items() if rule}


def _parts(node: syntax.Node) -> Iterator[syntax.Node]:
    label = getattr(node, "name", None)
    return (child for child in node.children() if child is not label)
