"""The last diagram of a program, bound to new values without reading its equations again.

That is right where the equations have the same shape whatever the values, and all that has moved
are blocks that they only apply to signals.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from tdsl.diagram import graph, kinds
from tdsl.diagram.graph import Diagram
from tdsl.diagram.reuse import FORMS, PURE_FUNCTIONS
from tdsl.diagram.values import Matrix, Transfer, variable_of
from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError, Span
from tdsl.language.program import Program

if TYPE_CHECKING:
    from tdsl.diagram.evaluation import Evaluation

_PLAIN_FORMS = (*FORMS, syntax.Number, syntax.Name, syntax.Index)
_PLAIN_FUNCTIONS = (*PURE_FUNCTIONS, "sat", "deadzone", "rate_limit", "relay", "quantize")


class _Binding(NamedTuple):
    """`values` are those that the equations read. `applied` has the nodes of each mere block."""

    diagram: Diagram
    values: dict[str, Transfer]
    applied: dict[str, list[tuple[int, graph.Block]]]


_last: WeakKeyDictionary[Program, _Binding] = WeakKeyDictionary()
_mentioned: WeakKeyDictionary[Program, dict[str, set[Span]] | None] = WeakKeyDictionary()


def rebound(evaluation: Evaluation) -> Diagram | None:
    """None if the equations have to be read."""
    last = _last.get(evaluation.program) if _is_plain(evaluation) else None
    if last is None:
        return None
    nodes = list(last.diagram.nodes)
    try:
        if evaluation.period is not last.diagram.period:
            return None
        for name, before in last.values.items():
            if (value := evaluation.value(name)) is before:
                continue
            if name not in last.applied or not isinstance(value, kinds.TRANSFERS):
                return None
            if _kind(value) != _kind(before):
                return None
            for number, x in last.applied[name]:
                nodes[number] = graph.Block(x.sources, x.size, x.span, x.scope, x.name, value, True)
    except ModelError:  # reading the equations reports it, with all other faults
        return None
    old = last.diagram
    return Diagram(tuple(nodes), old.signals, old.inputs, old.outputs, old.period)


def remember(evaluation: Evaluation, diagram: Diagram) -> None:
    program = evaluation.program
    if not _is_plain(evaluation) or evaluation.warnings:
        return
    if program not in _mentioned:
        _mentioned[program] = _mentions(program)
    if (mentions := _mentioned[program]) is None:
        return
    values = {
        name: x for name in mentions if isinstance(x := evaluation.value(name), kinds.TRANSFERS)
    }
    if len(values) < len(mentions):
        return
    blocks = {
        node.span: (number, node)
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block) and node.is_named
    }
    applied = {
        name: [blocks[span] for span in spans]
        for name, spans in mentions.items()
        if spans <= blocks.keys()
    }
    _last[program] = _Binding(replace(diagram), values, applied)


def _is_plain(evaluation: Evaluation) -> bool:
    return not (evaluation.exact or evaluation.free or evaluation.scenario)


def _kind(gain: Transfer) -> object:
    return variable_of(gain), gain.shape if isinstance(gain, Matrix) else None


def _mentions(program: Program) -> dict[str, set[Span]] | None:
    """Where the equations name each value; None if they can read more than that, or less."""
    pending: list[syntax.Node] = [equation.value for equation in program.all(syntax.Equation)]
    pending += [declared.size for declared in program.all(syntax.Input) if declared.size]
    found: dict[str, set[Span]] = {}
    while pending:
        node = pending.pop()
        if not isinstance(node, _PLAIN_FORMS):
            return None
        if isinstance(node, syntax.Call):
            if node.function.text not in _PLAIN_FUNCTIONS or program.find(node.function):
                return None
            pending += [*node.arguments, *(keyword.value for keyword in node.keywords)]
        elif not isinstance(node, syntax.Name):
            pending += node.children()
        elif not isinstance(program.find(node), syntax.Equation | syntax.Input | None):
            found.setdefault(node.text, set()).add(node.span)
    return found
