"""A guess at which signals are measured, which are effort, and which are set-points.

It serves pictures and defaults only. The customary names decide, and failing those, the wiring.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram

_MEASURED = re.compile(r"y_?\d*")
_EFFORT = re.compile(r"u_?\d*")
_SET_POINT = re.compile(r"(r|ref|reference|sp|setpoint|ysp|y_sp|yref|y_ref)_?\d*")


@dataclass(frozen=True)
class Roles:
    measured: list[str]
    effort: list[str]
    set_points: dict[str, str]
    """For a measured signal, the input that it should follow."""


def roles(diagram: Diagram) -> Roles:
    own = [name for name, k in diagram.signals.items() if not diagram.nodes[k].scope]
    inner = [name for name in own if name not in diagram.inputs]
    compared = _compared(diagram)
    measured = [name for name in inner if _MEASURED.fullmatch(name)] or list(compared)
    if not measured:
        read = {source for node in diagram.nodes for source in node.sources}
        measured = [name for name in inner if diagram.signals[name] not in read] or inner[:1]
    plants = {_block_before(diagram, name) for name in measured} - {None}
    measured += [x for x in inner if x not in measured and _block_before(diagram, x) in plants]
    effort = [name for name in own if _EFFORT.fullmatch(name) and name not in measured]
    named = [name for name in diagram.inputs if _SET_POINT.fullmatch(name)]
    is_shared = len(named) == 1 and len(plants) == 1
    pairs = (
        dict(zip(measured, named * (len(measured) if is_shared else 1), strict=False)) or compared
    )
    fitting = {y: r for y, r in pairs.items() if diagram.size(y) == diagram.size(r)}
    return Roles(measured, effort, fitting)


def _block_before(diagram: Diagram, signal: str) -> str | None:
    """Rival loops in one file are copies of one plant."""
    source = diagram.nodes[diagram.nodes[diagram.signals[signal]].sources[0]]
    return source.name if isinstance(source, graph.Block) and source.is_named else None


def _compared(diagram: Diagram) -> dict[str, str]:
    """Each named signal that a sum takes from an input, with that input."""
    found: dict[str, str] = {}
    for node in diagram.nodes:
        if isinstance(node, graph.Sum):
            terms = [
                (diagram.nodes[k], sign) for k, sign in zip(node.sources, node.signs, strict=True)
            ]
            inputs = [x.name for x, sign in terms if isinstance(x, graph.Input) and sign > 0]
            taken = [x for x, sign in terms if isinstance(x, graph.Signal) and sign < 0]
            if inputs and taken and not taken[0].scope:
                found.setdefault(taken[0].name, inputs[0])
    return found
