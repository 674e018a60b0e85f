"""The measures of `restriction`, each as the largest gain of N Z^-1 with N and Z affine in x."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from tdsl.analysis.cuts import is_in_a_loop, loop_of, usable
from tdsl.analysis.formulas import FormulaResponse, implicit_transfer, response_of
from tdsl.analysis.responses import Response
from tdsl.diagram import algebra, graph, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut, Route, cut_at
from tdsl.diagram.values import Matrix, Transfer, each, entries, params_of, variable_of
from tdsl.language.diagnostics import CannotTell, ModelError, Span, error
from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.affine import AffineResponse, affine_loop, bound
from tdsl.tuning.problem import Problem

Fraction = tuple[Complexes, Complexes]
"""The terms of N and of Z, each as an array (frequencies, 1 + unknowns, rows, columns)."""

_AFFINE_WITHIN = 1e-6


def at_point(terms: Complexes, x: Reals) -> Complexes:
    return np.asarray(terms[:, 0] + np.tensordot(x, terms[:, 1:], (0, 1)))


def on_axis(response: Response, w: Reals) -> Complexes:
    return response.at(np.asarray(1j * w, complex))


class Loops:
    """What the measures share: diagrams at given points, affine loops, and routes as symbols."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.symbols = problem, problem.unknowns.symbols
        self.routes: dict[Transfer, tuple[Route, int]] = {}
        self._loops: dict[tuple[Diagram, int, int | None], AffineResponse] = {}
        self._diagrams: dict[tuple[Diagram, bytes], Diagram] = {}

    def at(self, cut: Cut) -> AffineResponse:
        if (key := (cut.diagram, cut.node, cut.component)) not in self._loops:
            if not is_in_a_loop(cut):
                raise error(f"no loop passes through `{cut.name}`", hint="cut inside the loop")
            self._loops[key] = affine_loop(cut, self.symbols)
        return self._loops[key]

    def difference(self, cut: Cut, w: Reals) -> Complexes:
        """The terms of the return difference, I + loop."""
        terms = self.at(cut).at(w)
        terms[:, 0] += np.eye(cut.size)
        return terms

    def diagram(self, symbolic: Diagram, x: Reals) -> Diagram:
        if (key := (symbolic, x.tobytes())) not in self._diagrams:
            self._diagrams[key] = bound(symbolic, self.symbols, x)
        return self._diagrams[key]

    def cut(self, symbolic: Cut, x: Reals) -> Cut:
        return replace(symbolic, diagram=self.diagram(symbolic.diagram, x))

    def placeholder(self, route: Route, sign: int) -> Transfer:
        columns = route.diagram.size(route.source) if route.column is None else 1
        found = Matrix.of(
            (ex.symbol(f"(route {len(self.routes)} {i} {j})") for j in range(columns))
            for i in range(route.diagram.size(route.target))
        )
        self.routes[found] = route, sign
        return algebra.unwrapped(found)


class PeakGain(ABC):
    @abstractmethod
    def response(self, x: Reals) -> Response:
        """The exact response whose peak is the measure."""

    @abstractmethod
    def fraction(self, w: Reals) -> Fraction: ...


class Sensitivity(PeakGain):
    def __init__(self, loops: Loops, cut: Cut, is_complementary: bool) -> None:
        self._loops, self.cut, self.is_complementary = loops, cut, is_complementary
        loops.at(cut)

    def response(self, x: Reals) -> Response:
        cut = usable(self._loops.cut(self.cut, x))
        return response_of(cut.complementary if self.is_complementary else cut.sensitivity)

    def fraction(self, w: Reals) -> Fraction:
        below = self._loops.difference(self.cut, w)
        if self.is_complementary:
            return self._loops.at(self.cut).at(w), below
        above = np.zeros_like(below)
        above[:, 0] = np.eye(self.cut.size)
        return above, below


class Weighted(PeakGain):
    """Any transfer H for which H Z or Z H is affine, Z being a return difference or I.

    K S fits the difference at the plant's output, and K S G that at its input. Which one fits is
    found by trial, in `anchor`; a left fraction is transposed, which keeps its singular values.
    """

    def __init__(self, loops: Loops, formula: Transfer, cut: Cut, span: Span) -> None:
        self._loops, self._formula, self._cut, self._span = loops, formula, cut, span
        held = params_of(formula)
        self._routes = {k: way for k, way in loops.routes.items() if params_of(k) & held}
        self._form: tuple[Cut | None, bool] = None, False
        self._centre = self._steps = np.empty(0)
        self._probes: list[Response] = []

    def response(self, x: Reals) -> Response:
        loops = self._loops
        known: dict[Expr, Scalar] = dict(zip(loops.symbols, map(float, x), strict=True))
        for symbols, (route, sign) in self._routes.items():
            found = implicit_transfer(replace(route, diagram=loops.diagram(route.diagram, x)), sign)
            pairs = zip(entries(symbols), entries(found), strict=True)
            known |= {symbol: value for symbol, value in pairs if isinstance(symbol, Expr)}
        value = each(self._formula, lambda entry: substitute(entry, known))
        period = self._cut.diagram.period if variable_of(value) == "z" else None
        return FormulaResponse(value, None if period is None else kinds.real(period, None))

    def anchor(self, centre: Reals, steps: Reals, w: Reals) -> None:
        """Probe around a point at which the loop is well posed, and find the fraction."""
        self._centre, self._steps = centre, steps
        self._probes = [self.response(x) for x in (centre, *(centre + np.diag(steps)))]
        elsewhere = centre + steps * np.random.default_rng(0).uniform(0.3, 2, len(steps))
        gains = np.linalg.norm(on_axis(self.response(elsewhere), w), axis=(1, 2))
        for form in self._forms():
            self._form = form
            above, below = (at_point(terms, elsewhere) for terms in self.fraction(w))
            fitted = np.linalg.norm(above @ np.linalg.inv(below), axis=(1, 2))
            if np.all(abs(fitted - gains) <= _AFFINE_WITHIN * (gains + 1e-3 * gains.max())):
                return
        hint = "bound the transfer from one input to one signal, times fixed weights"
        message = f"`restriction` cannot write `{self._span.text}` as a ratio of affine terms"
        raise error(message, self._span, f"{hint}, or tune `by search`")

    def _forms(self) -> Iterator[tuple[Cut | None, bool]]:
        sizes = algebra.as_matrix(self._formula).shape
        for cut in self._cuts():
            yield from ((cut, left) for left in (False, True) if cut.size == sizes[not left])
        yield None, False

    def _cuts(self) -> Iterator[Cut]:
        for diagram in dict.fromkeys(route.diagram for route, _ in self._routes.values()):
            named = (x.name for x in diagram.nodes if isinstance(x, graph.Block) and x.is_named)
            for name in dict.fromkeys([self._cut.name, *diagram.signals, *named]):
                with suppress(ModelError, CannotTell):
                    component = self._cut.component if name == self._cut.name else None
                    cut = cut_at(diagram, name, component)
                    self._loops.difference(cut, np.ones(1))
                    yield cut

    def fraction(self, w: Reals) -> Fraction:
        cut, is_left = self._form
        values = np.stack([on_axis(probe, w) for probe in self._probes], axis=1)
        if cut is None:
            below = np.zeros((*values.shape[:2], values.shape[3], values.shape[3]), complex)
            below[:, 0] = np.eye(values.shape[3])
        else:
            below = self._loops.difference(cut, w)
        if is_left:
            values, below = values.swapaxes(2, 3), below.swapaxes(2, 3)
        steps, central = self._steps[:, None, None], at_point(below, self._centre)[:, None]
        fixed = values[:, :1] @ central
        slopes = (values[:, 1:] @ (central + steps * below[:, 1:]) - fixed) / steps
        above = np.concatenate([fixed, slopes], axis=1)
        above[:, 0] = at_point(above, -self._centre)
        return above, below


class IntegralGain:
    """The least singular value of R is one over the largest of I R^-1."""

    def __init__(self, loops: Loops, cut: Cut, span: Span) -> None:
        self._loops, self.cut, self.span = loops, cut, span
        loops.at(cut)

    @cached_property
    def _leading(self) -> tuple[float, Complexes]:
        box, count = self._loops.problem.box, len(self._loops.symbols)
        is_free = box.lower < box.upper
        base = np.where(is_free, 0.0, box.lower)
        series = [
            loop_of(self._loops.cut(self.cut, x)).at_origin
            for x in (base, *(base + np.eye(count)[is_free]))
        ]
        order = min((x.order for rows in series for row in rows for x in row if x.terms), default=0)
        found = np.array([[[x.coefficient(order).real for x in row] for row in s] for s in series])
        terms = np.zeros((1 + count, *found.shape[1:]), complex)
        terms[0], terms[1:][is_free] = found[0], found[1:] - found[0]
        return order, terms[None]

    @property
    def order(self) -> float:
        """The power of s that the loop follows at low frequency."""
        return self._leading[0]

    def fraction(self, w: Reals) -> Fraction:
        below = self._leading[1]
        above = np.zeros_like(below)
        above[:, 0] = np.eye(self.cut.size)
        return above, below

    def can_be_regular(self) -> bool:
        terms = self._leading[1]
        sizes = abs(terms[0]).max(axis=(1, 2))
        weights = np.random.default_rng(0).uniform(1, 2, len(sizes)) / np.where(sizes, sizes, 1)
        generic = np.tensordot(weights, terms[0], 1)
        for axis in (1, 0):
            generic = generic / np.maximum(abs(generic).max(axis=axis, keepdims=True), 1e-300)
        return bool(np.linalg.matrix_rank(generic, rtol=1e-11) == self.cut.size)
