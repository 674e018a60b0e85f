"""Faults that show once there are numbers: negative delays and ill-posed loops."""

from __future__ import annotations

from contextlib import suppress

from tdsl.diagram import graph
from tdsl.diagram.expression import Expr, Implicit, postorder
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Transfer, entries
from tdsl.language.diagnostics import Faults, ModelError, NeedsValue
from tdsl.numeric.factoring import Unrealisable
from tdsl.numeric.lowering import lower
from tdsl.numeric.realisation import arithmetic_faults, causal_form, realise


def check_transfer(value: Transfer) -> None:
    """Refuse a net negative delay. The caller gives the error its place."""
    for entry in entries(value):
        if isinstance(entry, Expr) and entry.has_s and not _holds_implicit(entry):
            with suppress(NeedsValue, Unrealisable), arithmetic_faults():
                causal_form(entry)


def _holds_implicit(entry: Expr) -> bool:
    return any(isinstance(node, Implicit) for node in postorder(entry))


def check_diagram(diagram: Diagram) -> None:
    """What merely has no numeric form passes: it can still be derived and proved."""
    try:
        lower(diagram)
    except ModelError:
        faults, is_numeric = Faults(), True
        for node in diagram.nodes:
            with faults.collecting(node.span):
                is_numeric &= _has_numeric_form(node)
        faults.raise_any()
        if is_numeric and not _has_symbols(diagram.period):
            raise


def _has_symbols(value: Transfer | None) -> bool:
    return value is not None and any(isinstance(x, Expr) and x.params for x in entries(value))


def _has_numeric_form(node: graph.Node) -> bool:
    if isinstance(node, graph.Block):
        try:
            realise(node.gain)
        except (NeedsValue, Unrealisable):
            check_transfer(node.gain)
            return False
    if isinstance(node, graph.Nonlinear):
        return not any(map(_has_symbols, node.settings))
    return not isinstance(node, graph.Constant) or not any(map(_has_symbols, node.levels))
