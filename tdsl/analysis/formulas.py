"""The response of a formula, which may hold the transfer functions of routes through a diagram."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, reduce
from operator import add, mul
from typing import Any

import numpy as np

from tdsl.analysis.expansion import ORIGIN, Place
from tdsl.analysis.linear import route_network
from tdsl.analysis.network import Integrator, Network
from tdsl.analysis.responses import EPSILON, TRUSTED, NetworkResponse, Probe, Response
from tdsl.analysis.sampled import in_s
from tdsl.analysis.series import Series
from tdsl.diagram import algebra
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import ELEMENTARY, evaluate, missing_value
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.statespace import StateSpaceEntry
from tdsl.diagram.values import Matrix, Transfer, params_of, variable_of
from tdsl.language.diagnostics import CannotTell, Source, Span, error
from tdsl.numeric.system import Complexes, Origin

_UNNAMED = Origin("ss", Span(Source("", ""), 0, 0), 0)


def response_of(route: Route, sign: int = 1) -> NetworkResponse:
    return route.diagram.derived(_response, route.source, route.target, route.column, sign)


def _response(
    diagram: Diagram, source: str, target: str, column: int | None, sign: int
) -> NetworkResponse:
    network = route_network(Route(diagram, source, target, column))
    return NetworkResponse(replace(network, C=sign * network.C, D=sign * network.D))


class RouteEntry(ex.Implicit):
    """One entry of `sign` times the transfer matrix of a route."""

    __slots__ = ("column", "route", "row", "sign")
    route: Route
    sign: int
    row: int
    column: int

    def _describe(self, label: tuple[Route, int, int, int], operands: tuple[Scalar, ...]) -> None:
        super()._describe(label, operands)
        self.route, self.sign, self.row, self.column = label
        self.has_z = response_of(self.route, self.sign).period is not None
        self.has_s = not self.has_z

    def explicit(self) -> Scalar:
        route = self.route
        matrix = route.diagram.derived(_formula, route.source, route.target, route.column)
        entry = matrix.rows[self.row][self.column]
        return entry if self.sign > 0 else ex.negate(entry)

    def at(self, points: Complexes) -> Complexes:
        response = response_of(self.route, self.sign)
        points = points if response.period is None else in_s(points, response.period)
        return response.at(points)[:, self.row, self.column]


def _formula(diagram: Diagram, source: str, target: str, column: int | None) -> Matrix:
    from tdsl.symbolic.closed_loop import transfer

    return algebra.as_matrix(transfer(Route(diagram, source, target, column)))


def implicit_transfer(route: Route, sign: int = 1) -> Transfer:
    network = response_of(route, sign).network
    rows, columns = network.D.shape
    matrix = Matrix.of(
        (RouteEntry._made((route, sign, i, j), ()) for j in range(columns)) for i in range(rows)
    )
    return algebra.unwrapped(matrix)


@lru_cache(maxsize=256)
def _state_space(entry: StateSpaceEntry) -> NetworkResponse:
    states = (Integrator(_UNNAMED),) * len(entry.A)
    network = Network(entry.A, entry.b[:, None], entry.c[None], np.zeros((1, 1)), states)
    return NetworkResponse(network.trimmed())


def _leaf(node: ex.Implicit) -> tuple[Response, int, int]:
    if isinstance(node, RouteEntry):
        return response_of(node.route, node.sign), node.row, node.column
    if isinstance(node, StateSpaceEntry):
        return _state_space(node), 0, 0
    return FormulaResponse(node.explicit(), None), 0, 0


def _number(value: Scalar) -> complex:
    return complex(evaluate(value, {}))


class FormulaResponse(Response):
    def __init__(self, value: Transfer, period: float | None) -> None:
        if names := params_of(value):
            raise missing_value(names)
        if variable_of(value) == "z" and period is None:
            raise error("a function of `z` needs a sample period", hint="declare one: `sample 0.1`")
        self.rows = algebra.as_matrix(value).rows
        if not self.rows:
            raise error("a transfer function is needed here, but this is an empty list")
        self.step = period or 0.0
        order = ex.postorder(*(entry for row in self.rows for entry in row))
        self.nodes = [node for node in order if ex.is_dynamic(node)]
        self.leaves = {node: _leaf(node) for node in self.nodes if isinstance(node, ex.Implicit)}
        self.inner = list(dict.fromkeys(response for response, _, _ in self.leaves.values()))
        is_periodic = variable_of(value) == "z" and not any(node.has_s for node in self.nodes)
        self.period = period if is_periodic else None
        own = list(self._own_delays())
        self.delays = np.concatenate([own, *(response.delays for response in self.inner)])
        self.memory = sum(own) + sum(response.memory for response in self.inner)

    @cached_property
    def pure_delays(self) -> dict[Expr, float]:
        """For each exp(-delay s + constant), its delay."""
        found: dict[Expr, float] = {}
        for node in self.nodes:
            if isinstance(node, ex.Apply) and node.function == "exp" and not node.has_z:
                zero, one, far = evaluate(node.operands[0], {ex.S: np.array([0, 1, 1e3j])})
                if abs(far - zero - 1e3j * (one - zero)) <= 1e-9 * abs(far):
                    found[node] = -float((one - zero).real)
        return found

    def _own_delays(self) -> Iterator[float]:
        """Their sum bounds how fast the phase of any term turns."""
        for node in self.nodes:
            if node is ex.Z:
                yield self.step
            elif self.pure_delays.get(node):
                yield abs(self.pure_delays[node])
            elif isinstance(node, ex.Power):
                times = math.ceil(abs(_number(node.exponent)))
                inside = list(ex.postorder(node.base))
                lags = [abs(self.pure_delays.get(x, self.step * (x is ex.Z))) for x in inside]
                if times > 1 and any(lags):
                    yield (times - 1) * sum(lags)

    def probe(self, points: Complexes, held: Complexes | None = None) -> Probe:
        slow = points if held is None else held
        inner = {response: response.probe(points, held) for response in self.inner}
        logs = [probe.logs for probe in inner.values()]
        known: dict[Expr, tuple[Any, Any]] = {}

        def of(value: Scalar) -> tuple[Any, Any]:
            return (
                known[value] if isinstance(value, Expr) and value in known else (_number(value), 0)
            )

        with np.errstate(all="ignore"):
            for node in self.nodes:
                if isinstance(node, ex.Implicit):
                    response, i, j = self.leaves[node]
                    known[node] = inner[response].values[:, i, j], inner[response].errors[:, i, j]
                elif node is ex.S:
                    known[node] = points, 0
                elif node is ex.Z:
                    known[node] = np.exp(slow * self.step), EPSILON
                elif node in self.pure_delays:
                    value = np.exp(evaluate(node.operands[0], {ex.S: slow}))
                    known[node] = value, EPSILON * np.abs(value)
                else:
                    known[node] = _combined(node, [*map(of, node.operands)])
                    if isinstance(node, ex.Power) and _number(node.exponent).real < 0:
                        base, rounding = of(node.base)
                        is_clear = rounding < TRUSTED * np.abs(base)
                        logs.append(np.where(is_clear, np.log(base), np.nan)[:, None])
        values = np.empty((len(points), len(self.rows), len(self.rows[0])), dtype=complex)
        errors = np.empty(values.shape)
        for i, row in enumerate(self.rows):
            for j, entry in enumerate(row):
                values[:, i, j], errors[:, i, j] = of(entry)
        return Probe(values, errors, np.hstack([np.zeros((len(points), 0), complex), *logs]))

    def series(self, place: Place) -> list[list[Series]]:
        inner = {r: r.at_origin if place == ORIGIN else r.series(place) for r in self.inner}
        known: dict[Expr, Series] = {ex.S: place.variable}

        def of(value: Scalar) -> Series:
            if isinstance(value, Expr) and value in known:
                return known[value]
            return Series.constant(_number(value))

        for node in self.nodes:
            if isinstance(node, ex.Implicit):
                response, i, j = self.leaves[node]
                known[node] = inner[response][i][j]
            elif node is ex.Z:
                known[node] = place.in_delays.scaled(self.step).exp()
            elif node in self.pure_delays:
                level = complex(evaluate(node, {ex.S: 0.0}))
                known[node] = place.in_delays.scaled(-self.pure_delays[node]).exp().scaled(level)
            elif isinstance(node, ex.Power):
                known[node] = of(node.base) ** _number(node.exponent).real
            elif isinstance(node, ex.Apply):
                known[node] = _applied(node.function, of(node.operands[0]))
            elif node is not ex.S:
                known[node] = reduce(
                    add if isinstance(node, ex.Sum) else mul, map(of, node.operands)
                )
        return [[of(entry) for entry in row] for row in self.rows]


def _combined(node: Expr, operands: list[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The value of a node, and a bound of first order on its rounding error."""
    value, rounding = operands[0]
    if isinstance(node, ex.Sum):
        return sum(x for x, _ in operands), sum(e + EPSILON * abs(x) for x, e in operands)
    if isinstance(node, ex.Product):
        for factor, error_ in operands[1:]:
            value, rounding = value * factor, rounding * abs(factor) + error_ * abs(value)
        return value, rounding
    if isinstance(node, ex.Power):
        exponent = operands[1][0].real
        slope = np.abs(exponent * np.abs(value) ** (exponent - 1))
        return value**exponent, np.where(rounding == 0, 0, slope * rounding)
    assert isinstance(node, ex.Apply)
    if node.function == "cancel":
        return value, rounding
    function = ELEMENTARY[node.function]
    result, moved = (function(x, *(y for y, _ in operands[1:])) for x in (value, value + rounding))
    return result + 0j, np.abs(moved - result) + EPSILON * np.abs(result)


def _applied(function: str, argument: Series) -> Series:
    if function == "cancel":
        return argument
    if function == "exp":
        return argument.exp()
    if function not in ("sin", "cos", "tan", "tanh"):
        raise CannotTell(f"the limit of a formula with `{function}` is not found here")
    turn = 1 if function == "tanh" else 1j
    rising, falling = argument.scaled(turn).exp(), argument.scaled(-turn).exp()
    even, odd = (rising + falling).scaled(0.5), (rising + falling.scaled(-1)).scaled(0.5 / turn)
    return {"sin": odd, "cos": even}.get(function) or odd * even**-1
