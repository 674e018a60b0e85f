"""The transfer functions and the characteristic function of a linear diagram, as formulas."""

from __future__ import annotations

from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.values import Matrix, Transfer, entries
from tdsl.symbolic import flow
from tdsl.symbolic.factoring import Layout
from tdsl.symbolic.field import Field


def transfer(route: Route) -> Transfer:
    """A scalar between scalar signals, otherwise a matrix with a row for each target component."""
    diagram = route.diagram
    sources = flow.channels(diagram, diagram.signals[route.source])
    if route.column is not None:
        sources = [sources[route.column]]
    targets = flow.channels(diagram, diagram.signals[route.target])
    wiring = flow.between(flow.wiring_of(diagram), sources, targets)
    flow.check_linear(diagram, wiring)
    field = Field(flow.gains_of(wiring))
    layout = Layout(field)
    rows = flow.Equations(diagram, wiring, field).solve(sources, targets)
    gains = Matrix.of(map(layout.factored, row) for row in rows)
    return gains.rows[0][0] if gains.shape == (1, 1) else gains


def characteristic(diagram: Diagram) -> Scalar:
    wiring = flow.wiring_of(diagram)
    flow.check_linear(diagram, wiring)
    field = Field(flow.gains_of(wiring))
    total = flow.Equations(diagram, wiring, field).determinant()
    raise NotImplementedError
