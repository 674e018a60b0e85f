"""The return ratio at a cut, and whether a sampled diagram has one there."""

from __future__ import annotations

import numpy as np

from tdsl.analysis.formulas import response_of
from tdsl.analysis.linear import diagram_network, feeds_itself, split_off_samplers
from tdsl.analysis.responses import NetworkResponse
from tdsl.analysis.winding import log_characteristic
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import variable_of
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Complexes

_TEST_ANGLES = (0.05 + 1j) * np.array([0.013, 0.17, 0.9, 2.3])


def is_in_a_loop(cut: Cut) -> bool:
    return feeds_itself(cut.diagram, cut.node)


def loop_of(cut: Cut) -> NetworkResponse:
    return response_of(usable(cut).opened, -1)


def usable(cut: Cut) -> Cut:
    """The cut itself, or one in series with it where a sampled loop has a return ratio in z.

    Between two continuous blocks there is none: it would add a sampler that the loop lacks. If
    no loop is sampled, the cut is in the continuous part alone.
    """
    period = lower_linear(cut.diagram).period
    if period is None:
        return cut
    return cut.diagram.derived(_usable, cut.name, cut.node, cut.component, period)


def _usable(diagram: Diagram, name: str, node: int, component: int | None, period: float) -> Cut:
    if (parts := split_off_samplers(diagram)) is not None:
        return Cut(parts[0], name, node, component)
    cut, points = Cut(diagram, name, node, component), _TEST_ANGLES / period
    if _closes_to_the_diagram(cut, points):
        return cut
    broken = _characteristic(cut.opened.diagram, points)
    for number, block in enumerate(diagram.nodes):
        if isinstance(block, graph.Block) and variable_of(block.gain) == "z":
            other = Cut(diagram, block.name, number)
            is_in_series = cut.size == other.size == 1 and _agree(
                broken, _characteristic(other.opened.diagram, points)
            )
            if is_in_series and _closes_to_the_diagram(other, points):
                return other
    raise CannotTell(
        f"`{name}` is neither sampled nor held, so the loop has no transfer function in z there; "
        "cut at the input or the output of a block in z"
    )


def _closes_to_the_diagram(cut: Cut, points: Complexes) -> bool:
    loop = response_of(cut.opened, -1).probe(points).values
    closed = np.log(np.linalg.det(np.eye(cut.size) + loop))
    closed += _characteristic(cut.opened.diagram, points)
    whole = _characteristic(cut.diagram, points)
    # A direct gain round the loop scales the determinant, and moves no root.
    return _agree(closed - closed[0], whole - whole[0])


def _characteristic(diagram: Diagram, points: Complexes) -> Complexes:
    return log_characteristic(diagram_network(diagram).compacted(), points)


def _agree(first: Complexes, second: Complexes) -> bool:
    return bool((np.abs(np.expm1(first - second)) < 1e-7).all())
