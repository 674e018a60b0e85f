"""Expressions and loops as affine functions of the tuned parameters.

Affinity is decided from structure, not from trial values: each block must be affine as written,
and no signal on the way may pass through two tuned blocks, or through one twice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.evaluating import missing_value, substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.values import each, entries, params_of
from tdsl.language.diagnostics import ModelError, Span, error, listed
from tdsl.numeric.system import Complexes, Reals

USE_SEARCH = "write the controller as a sum of gains times fixed terms, or tune it `by search`"


class NotAffine(Exception):
    """`names` are the symbols at fault."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = sorted({name.partition("[")[0] for name in names})
        super().__init__(*self.names)


def coefficients(value: Scalar, symbols: Sequence[ex.Symbol]) -> dict[int | None, Scalar]:
    """What multiplies each symbol, by its place in `symbols`; under None, what is left."""
    places = {symbol.name: k for k, symbol in enumerate(symbols)}
    found: dict[Scalar, dict[int | None, Scalar]] = {}

    def tuned(part: Scalar) -> set[str]:
        return places.keys() & params_of(part)

    for node in filter(tuned, ex.postorder(value)):
        moving = [operand for operand in node.operands if tuned(operand)]
        fixed = [operand for operand in node.operands if not tuned(operand)]
        if isinstance(node, ex.Symbol):
            found[node] = {places[node.name]: ex.ONE}
        elif isinstance(node, ex.Sum):
            total = found.setdefault(node, {None: ex.add(*fixed)})
            for k, term in (item for operand in moving for item in found[operand].items()):
                total[k] = ex.add(total.get(k, ex.ZERO), term)
        elif isinstance(node, ex.Product) and len(moving) == 1:
            found[node] = {k: ex.multiply(*fixed, term) for k, term in found[moving[0]].items()}
        else:
            raise NotAffine(tuned(node))
    return found[value] if tuned(value) else {None: value}


def bound(diagram: Diagram, symbols: Sequence[ex.Symbol], x: Reals) -> Diagram:
    """The diagram with numbers for these symbols. No `assume` is consulted."""
    numbers: Mapping[Expr, Scalar] = dict(zip(symbols, map(float, x), strict=True))

    def filled(entry: Scalar) -> Scalar:
        return substitute(entry, numbers) if params_of(entry) else entry

    nodes = [
        replace(node, gain=each(node.gain, filled)) if isinstance(node, graph.Block) else node
        for node in diagram.nodes
    ]
    return replace(diagram, nodes=tuple(nodes))


class AffineResponse:
    """A frequency response G(w) = G_0(w) + sum of x_k G_k(w), in s or in z, of any size.

    `params` are the symbols that it depends on.
    """

    def __init__(
        self,
        way: Route,
        symbols: Sequence[ex.Symbol],
        subject: str,
        respond: Callable[[Diagram, Reals], Complexes],
        diagram: Diagram,
    ) -> None:
        self.params = _checked_params(way, symbols, subject)
        self._symbols, self._respond, self._diagram = symbols, respond, diagram
        self._probes: dict[int | None, tuple[float, Diagram]] = {}
        self._known: dict[float, Complexes] = {}

    def at(self, w: ArrayLike) -> Complexes:
        """G_0, G_1, ... as an array (frequencies, 1 + unknowns, outputs, inputs)."""
        frequencies = np.atleast_1d(np.asarray(w, dtype=float)).tolist()
        if fresh := sorted(set(frequencies) - self._known.keys()):
            with np.errstate(invalid="ignore"):  # at a pole
                self._known.update(zip(fresh, self._computed(np.array(fresh)), strict=True))
        return np.array([self._known[frequency] for frequency in frequencies])

    def _computed(self, frequencies: Reals) -> Complexes:
        fixed = self._respond(self._probe(None, 0.0)[1], frequencies)
        terms = np.zeros((len(fixed), 1 + len(self._symbols), *fixed.shape[1:]), dtype=complex)
        terms[:, 0] = fixed
        for k, symbol in enumerate(self._symbols):
            if symbol.name in self.params:
                terms[:, 1 + k] = self._term(k, frequencies, fixed)
        return terms

    def _probe(self, k: int | None, size: float) -> tuple[float, Diagram]:
        if k not in self._probes:
            x = np.array([size if j == k else 0.0 for j in range(len(self._symbols))])
            self._probes[k] = size, bound(self._diagram, self._symbols, x)
        return self._probes[k]

    def _term(self, k: int, w: Reals, fixed: Complexes) -> Complexes:
        is_first = k not in self._probes
        size, probe = self._probe(k, 1.0)
        change = self._respond(probe, w) - fixed
        if is_first and np.abs(change).max() < 1e-4 * np.abs(fixed).max():
            # The difference has lost digits to the fixed part: a larger gain wins them back.
            share = max(np.abs(change).max() / np.abs(fixed).max(), 1e-12)
            del self._probes[k]
            size, probe = self._probe(k, 1 / share)
            change = self._respond(probe, w) - fixed
        return change / size


def affine_loop(cut: Cut, symbols: Sequence[ex.Symbol]) -> AffineResponse:
    """The return ratio at a cut of a diagram that has these symbols in it."""
    from tdsl.analysis.frequency import loop_response

    def respond(diagram: Diagram, w: Reals) -> Complexes:
        return loop_response(replace(cut, diagram=diagram), w)

    return AffineResponse(cut.opened, symbols, f"the loop at `{cut.name}`", respond, cut.diagram)


def affine_route(route: Route, symbols: Sequence[ex.Symbol], subject: str) -> AffineResponse:
    """`subject` names the route in an error. It may lie in `cut.opened.diagram`."""
    from tdsl.analysis.frequency import route_response

    def respond(diagram: Diagram, w: Reals) -> Complexes:
        return route_response(replace(route, diagram=diagram), w)

    return AffineResponse(route, symbols, subject, respond, route.diagram)


def not_affine(subject: str, names: Iterable[str], why: str, span: Span | None) -> ModelError:
    culprits = listed(NotAffine(names).names)
    return error(f"{subject} is not affine in {culprits}{why}", span, USE_SEARCH)


def _checked_params(route: Route, symbols: Sequence[ex.Symbol], subject: str) -> frozenset[str]:
    diagram, names = route.diagram, frozenset(symbol.name for symbol in symbols)
    if unset := diagram.params - names:
        raise missing_value(unset)
    if diagram.period is not None and params_of(diagram.period):
        raise not_affine(subject, params_of(diagram.period), ", the sample period", None)
    readers: list[list[int]] = [[] for _ in diagram.nodes]
    for number, node in enumerate(diagram.nodes):
        for source in node.sources:
            readers[source].append(number)
    on_the_way = _reached(diagram.signals[route.source], readers) & _reached(
        diagram.signals[route.target], [node.sources for node in diagram.nodes]
    )
    tuned = {
        number: node
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block) and params_of(node.gain)
    }
    for block in tuned.values():
        try:
            for entry in entries(block.gain):
                coefficients(entry, symbols)
        except NotAffine as fault:
            raise not_affine(subject, fault.names, f", in `{block.name}`", block.span) from None
    tuned = {number: block for number, block in tuned.items() if number in on_the_way}
    for number, block in tuned.items():
        for later in sorted(_reached(number, readers) & tuned.keys()):
            why = f": `{block.name}` and `{tuned[later].name}` stand in series"
            if number in _reached(later, readers):
                why = f": `{block.name}` lies in a loop that stays closed"
            culprits = params_of(block.gain) | params_of(tuned[later].gain)
            raise not_affine(subject, culprits, why, block.span)
    return frozenset().union(*(params_of(block.gain) for block in tuned.values()))


def _reached(start: int, links: Sequence[Sequence[int]]) -> set[int]:
    """The nodes one or more links away."""
    found: set[int] = set()
    pending = list(links[start])
    while pending:
        if (number := pending.pop()) not in found:
            found.add(number)
            pending += links[number]
    return found
