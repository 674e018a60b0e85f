"""A diagram as static output feedback: z' = A z + B v, m = C z, and v = F m with F affine in x.

Each tuned block is split into a bank of fixed filters, which joins the plant, and a matrix of
gains. For `Kp + Ki/s` the bank gives the error and its integral, and F holds Kp and Ki.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tdsl.diagram import algebra, graph
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate, missing_value, substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Matrix, each, params_of, variable_of
from tdsl.language.diagnostics import error
from tdsl.numeric.approximation import collocated
from tdsl.numeric.lowering import lower_linear, lower_transfer
from tdsl.numeric.proper import without_derivatives
from tdsl.numeric.response import between
from tdsl.numeric.system import Delay, DelaySystem, Derivative, FractionalIntegral, Reals, Window
from tdsl.tuning.affine import NotAffine, coefficients, not_affine
from tdsl.tuning.unknowns import Box

_DRIVEN, _MEASURED = "(driven)", "(measured)"
_OTHER_METHODS = "`by restriction` and `by search` work on the exact loop"


@dataclass(frozen=True, eq=False)
class Feedback:
    """F is the sum of x_k `gains[k]`. `D` is the direct way from v to m, mostly zero."""

    A: Reals
    B: Reals
    C: Reals
    D: Reals
    gains: Reals
    delays: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class _Split:
    """A block is [I F] times `bank`, or if `is_after`, `bank` times [I; F]."""

    bank: Matrix
    gains: Reals
    is_after: bool = False

    def burden(self) -> tuple[int, int]:
        """A bank with more integrators than the block would have modes that nothing moves."""
        poles = np.linalg.eigvals(lower_transfer(self.bank).A)
        return int(np.sum(poles.real > -1e-9 * abs(poles).max(initial=1.0))), len(poles)


def feedback_of(diagram: Diagram, symbols: Sequence[ex.Symbol], box: Box, nodes: int) -> Feedback:
    """Unknowns that the box fixes count as numbers. Each delayed signal gets `nodes` + 1 states."""
    from scipy.linalg import block_diag

    if unset := diagram.params - {symbol.name for symbol in symbols}:
        raise missing_value(unset)
    if any(isinstance(x, graph.Block) and variable_of(x.gain) == "z" for x in diagram.nodes):
        raise error("`ilmi` needs a continuous loop, but this one is sampled", hint=_OTHER_METHODS)
    ends = zip(symbols, box.lower, box.upper, strict=True)
    fixed: dict[Expr, Scalar] = {symbol: float(low) for symbol, low, high in ends if low == high}
    parts, splits = list(diagram.nodes), {}
    for number, node in enumerate(parts):
        if isinstance(node, graph.Block) and params_of(node.gain):
            gain = each(node.gain, lambda entry: substitute(entry, fixed))
            parts[number] = block = replace(node, gain=gain)
            if params_of(gain):
                splits[number] = _best_split(block, symbols)
    if not splits:
        raise error("no block of the diagram holds a gain that is free to be tuned")
    exact = lower_linear(_opened(replace(diagram, nodes=tuple(parts)), splits))
    _require_supported(exact)
    exact = between(exact, _DRIVEN, _MEASURED)
    proper = without_derivatives(collocated(exact, nodes))
    if _MEASURED in proper.derivatives or proper.input_rates:
        origin = next(x.origin for x in exact.elements if isinstance(x, Derivative))
        message = f"`ilmi` cannot take the ideal derivative in `{origin.name}` on this plant"
        raise error(message, origin.span, "filter it, as in `Kd*s/(0.1*s + 1)`")
    model = between(proper.system, _DRIVEN, _MEASURED)
    gains = [block_diag(*(x.gains[k] for x in splits.values())) for k in range(len(symbols))]
    delays = [x.delay for x in exact.elements if isinstance(x, Delay)]
    delays += [x.length for x in exact.elements if isinstance(x, Window)]
    return Feedback(model.A, model.B, model.C, model.D, np.array(gains), tuple(delays))


def _require_supported(system: DelaySystem) -> None:
    for element in system.elements:
        if isinstance(element, FractionalIntegral):
            message = f"`ilmi` needs whole powers of `s`, but `{element.origin.name}` has others"
            raise error(message, hint=_OTHER_METHODS)


def _best_split(block: graph.Block, symbols: Sequence[ex.Symbol]) -> _Split:
    gain = block.gain
    if not isinstance(gain, Matrix):
        channels = range(block.size)
        gain = Matrix.of((gain if i == j else ex.ZERO for j in channels) for i in channels)
    try:
        before, mirrored = _split(gain, symbols), _split(algebra.transpose(gain), symbols)
    except NotAffine as fault:
        raise not_affine(f"`{block.name}`", fault.names, "", block.span) from None
    after = _Split(algebra.transpose(mirrored.bank), mirrored.gains.swapaxes(1, 2), is_after=True)
    return after if after.burden()[0] < before.burden()[0] else before


def _split(gain: Matrix, symbols: Sequence[ex.Symbol]) -> _Split:
    """With the filters ahead of the gains: one for each column and each distinct term in it."""
    rows, columns = gain.shape
    untuned: list[list[Scalar]] = [[ex.ZERO] * columns for _ in range(rows)]
    weights: dict[tuple[int, Scalar], Reals] = defaultdict(lambda: np.zeros((len(symbols), rows)))
    for i, j in np.ndindex(rows, columns):
        for k, term in coefficients(gain.rows[i][j], symbols).items():
            if k is None:
                untuned[i][j] = term
                continue
            factors = term.operands if isinstance(term, ex.Product) else (term,)
            number = ex.multiply(ex.ONE, *(x for x in factors if not ex.is_dynamic(x)))
            if weight := float(evaluate(number, {}) if isinstance(number, Expr) else number.real):
                weights[j, ex.multiply(ex.ONE, *filter(ex.is_dynamic, factors))][k, i] += weight
    filters = [[term if j == own else ex.ZERO for j in range(columns)] for own, term in weights]
    gains = np.reshape([*weights.values()], (len(weights), len(symbols), rows))
    return _Split(Matrix.of([*untuned, *filters]), gains.transpose(1, 2, 0))


def _opened(diagram: Diagram, splits: dict[int, _Split]) -> Diagram:
    """The diagram without the gains: what they read is one signal, what they drive one input."""
    nodes, span = list(diagram.nodes), diagram.nodes[min(splits)].span

    def added(node: graph.Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def stacked(sources: Sequence[int]) -> int:
        return added(graph.Stack(tuple(sources), sum(nodes[k].size for k in sources), span, ()))

    def taken(source: int, first: int, count: int) -> int:
        return stacked(
            [added(graph.Select((source,), 1, span, (), first + k)) for k in range(count)]
        )

    width = sum(split.gains.shape[1] for split in splits.values())
    driven, first, measured = added(graph.Input((), width, span, (), _DRIVEN)), 0, []
    for number, split in splits.items():
        block, (_, outputs, inputs) = nodes[number], split.gains.shape
        assert isinstance(block, graph.Block)
        own, first = taken(driven, first, outputs), first + outputs
        if split.is_after:
            measured.append(block.sources[0])
            nodes[number] = replace(block, gain=split.bank, sources=(stacked([measured[-1], own]),))
        else:
            bank = added(replace(block, gain=split.bank, size=block.size + inputs))
            measured.append(taken(bank, block.size, inputs))
            terms = taken(bank, 0, block.size), own
            nodes[number] = graph.Sum(terms, block.size, block.span, block.scope, (1, 1))
    together = stacked(measured)
    signal = added(graph.Signal((together,), nodes[together].size, span, (), _MEASURED))
    signals = {**diagram.signals, _DRIVEN: driven, _MEASURED: signal}
    return replace(diagram, nodes=tuple(nodes), signals=signals, inputs=(*diagram.inputs, _DRIVEN))
