"""From a diagram to its delay system."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from tdsl import limits
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Matrix, Transfer
from tdsl.language.diagnostics import Faults, ModelError, error, listed
from tdsl.numeric.factoring import real_number
from tdsl.numeric.network import NO_ORIGIN, Mix, Network, SingularLoop, solved, weighted
from tdsl.numeric.realisation import realise
from tdsl.numeric.system import CONSTANT, DelaySystem, Discrete, Element, Nonlinear, Origin, Shift

_NAMED_IN_A_LOOP = 8


def lower(diagram: Diagram) -> DelaySystem:
    return diagram.derived(_lowered, False)


def lower_linear(diagram: Diagram) -> DelaySystem:
    """With `sat`, `rate_limit` and `quantize` as 1, and without the constants."""
    differs = any(isinstance(node, graph.Nonlinear | graph.Constant) for node in diagram.nodes)
    return diagram.derived(_lowered, differs)


def lower_transfer(value: Transfer, period: float | None = None) -> DelaySystem:
    """One block, from the input "in" to the signal "out". Its errors have no place yet."""
    block = realise(value)
    network = Network(block.inputs)
    outputs = network.include(block, range(block.inputs))
    network.outputs = [*({k: 1.0} for k in range(block.inputs)), *outputs]
    elements = [part.make(NO_ORIGIN) for part in network.parts]
    inputs = {"in": slice(0, block.inputs)}
    signals = {**inputs, "out": slice(block.inputs, len(network.outputs))}
    return _assembled(network, elements, inputs, signals, [NO_ORIGIN] * len(network.rates), period)


def _lowered(diagram: Diagram, linear: bool) -> DelaySystem:
    return _Lowering(diagram, linear).system()


class _Lowering:
    """Each component of each node is one variable of the network."""

    def __init__(self, diagram: Diagram, linear: bool) -> None:
        self.diagram, self.linear = diagram, linear
        self.inputs: dict[str, slice] = {}
        self.elements: list[Element] = []
        self.state_origins: list[Origin] = []
        self.network = network = Network(0)
        inputs = {}
        for name in diagram.inputs:
            inputs[diagram.signals[name]] = taken = network.variables(diagram.size(name))
            self.inputs[name] = slice(taken.start, taken.stop)
        if not linear and any(isinstance(node, graph.Constant) for node in diagram.nodes):
            self.inputs[CONSTANT] = slice(network.variable(), network.size)
        network.inputs = network.size
        self.variables = [
            inputs[number] if number in inputs else network.variables(node.size)
            for number, node in enumerate(diagram.nodes)
        ]

    def system(self) -> DelaySystem:
        diagram, network = self.diagram, self.network
        self._connect()
        signals = {}
        for name, number in diagram.signals.items():
            start = len(network.outputs)
            network.outputs += [{variable: 1.0} for variable in self.variables[number]]
            signals[name] = slice(start, len(network.outputs))
        period = None
        try:
            if any(isinstance(element, Discrete | Shift) for element in self.elements):
                period = None if diagram.period is None else float(real_number(diagram.period))
                solved(network.wires | self._feedthrough_at_samples())
            network.remove_wires()
        except SingularLoop as loop:
            raise self._ill_posed(loop.wires) from None
        return _assembled(network, self.elements, self.inputs, signals, self.state_origins, period)

    def _connect(self) -> None:
        faults = Faults()
        for number, node in enumerate(self.diagram.nodes):
            if isinstance(node, graph.Input):
                continue
            try:
                mixes = self._outputs(number, node, [self.variables[k] for k in node.sources])
            except ModelError as failure:
                failure.locate(node.span)
                faults.found += failure.diagnostics
            else:
                self.network.wires.update(zip(self.variables[number], mixes, strict=True))
            if len(self.network.rates) > limits.STATES:
                raise error(f"the diagram passes the limit of {limits.STATES} states", node.span)
        faults.raise_any()

    def _outputs(self, number: int, node: graph.Node, sources: list[range]) -> list[Mix]:
        if isinstance(node, graph.Block):
            return self._block(number, node, sources[0])
        if isinstance(node, graph.Sum):
            signs = [float(sign) for sign in node.signs]
            return [weighted(signs, _components(sources, k)) for k in range(node.size)]
        if isinstance(node, graph.Select):
            return [{sources[0][node.index]: 1.0}]
        if isinstance(node, graph.Constant):
            if self.linear:
                return [{} for _ in node.levels]
            return [{self.inputs[CONSTANT].start: float(real_number(x))} for x in node.levels]
        if isinstance(node, graph.Nonlinear):
            return self._nonlinear(number, node, sources)
        return [{variable: 1.0} for source in sources for variable in source]

    def _block(self, number: int, node: graph.Block, source: range) -> list[Mix]:
        block, network = realise(node.gain), self.network
        feeds = [source] if isinstance(node.gain, Matrix) else [(variable,) for variable in source]
        outputs = [mix for feed in feeds for mix in network.include(block, feed)]
        if block.rates or block.parts:
            self._claim(Origin(node.name, node.span, number))
        return outputs

    def _nonlinear(self, number: int, node: graph.Nonlinear, sources: list[range]) -> list[Mix]:
        if self.linear:
            if node.function not in graph.UNIT_GAIN_ELEMENTS:
                raise error(
                    f"linear analysis cannot pass the nonlinear element `{node.function}`",
                    hint=f"only {listed(graph.UNIT_GAIN_ELEMENTS)} are taken as 1; "
                    "write the linearised model to analyse it",
                )
            return [_components(sources, k)[0] for k in range(node.size)]
        outputs = []
        for k in range(node.size):
            settings = tuple(_setting(setting, k) for setting in node.settings)
            make = partial(Nonlinear, function=node.function, settings=settings, arity=len(sources))
            outputs.append(self.network.through(make, *_components(sources, k)))
        self._claim(Origin(node.function, node.span, number))
        return outputs

    def _claim(self, origin: Origin) -> None:
        """Give this origin to the states and elements that have none yet."""
        self.state_origins += [origin] * (len(self.network.rates) - len(self.state_origins))
        self.elements += [part.make(origin) for part in self.network.parts[len(self.elements) :]]

    def _feedthrough_at_samples(self) -> dict[int, Mix]:
        return {
            variable: weighted(row, part.reads)
            for element, part in zip(self.elements, self.network.parts, strict=True)
            if isinstance(element, Discrete)
            for variable, row in zip(part.gives, element.D.tolist(), strict=True)
        }

    def _ill_posed(self, wires: Sequence[int]) -> ModelError:
        members = set(wires)
        pairs = zip(self.diagram.nodes, self.variables, strict=True)
        nodes = [node for node, variables in pairs if members.intersection(variables)]
        signals = [node for node in nodes if isinstance(node, graph.Signal)]
        signals.sort(key=lambda node: node.span.start)
        names = listed(node.name for node in signals[:_NAMED_IN_A_LOOP]) if signals else "this"
        more = ", among others," if len(signals) > _NAMED_IN_A_LOOP else ""
        return error(
            f"the algebraic loop through {names}{more} is ill-posed: "
            "its direct gain is 1, so it has no unique solution",
            (signals or nodes)[0].span,
            "check the sign of the feedback, or put a lag or a delay in the loop",
        )


def _components(sources: Sequence[range], k: int) -> list[Mix]:
    return [{source[k if len(source) > 1 else 0]: 1.0} for source in sources]


def _setting(value: Transfer, k: int) -> float:
    if isinstance(value, Matrix):
        value = value.rows[k if len(value.rows) > 1 else 0][0]
    return value if isinstance(value, float) else float(real_number(value))


def _assembled(
    network: Network,
    elements: Sequence[Element],
    inputs: dict[str, slice],
    signals: dict[str, slice],
    state_origins: Sequence[Origin],
    period: float | None,
) -> DelaySystem:
    sampled = [element for element in elements if isinstance(element, Discrete | Shift)]
    if sampled and period is None:
        span = sampled[0].origin.span
        raise error(
            "a block in `z` needs a sample period",
            None if span is NO_ORIGIN.span else span,
            "declare one, such as `sample 0.1`",
        )
    table, order = network.matrix(), len(network.rates)
    if not np.isfinite(table).all():
        raise error("the gains of the diagram multiply to more than the limit of 1e308")
    first_input = sum(len(part.gives) for part in network.parts)
    first_signal = len(table) - order - len(network.outputs)
    return DelaySystem(
        table[:order, :order].copy(),
        table[:order, order:].copy(),
        table[order:, :order].copy(),
        table[order:, order:].copy(),
        tuple(elements),
        {name: slice(x.start + first_input, x.stop + first_input) for name, x in inputs.items()},
        {name: slice(x.start + first_signal, x.stop + first_signal) for name, x in signals.items()},
        tuple(state_origins),
        period if sampled else None,
    )
