"""The block diagram: nodes that each compute one vector signal from those of other nodes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Transfer, params_of
from tdsl.language.diagnostics import Span

if TYPE_CHECKING:
    import networkx as nx

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Node:
    """`sources` index `Diagram.nodes`. `span` is in the user's files, also for a library part.

    `scope` lists the calls of reusable diagrams that hold the node, outermost first: ("smith",).
    """

    sources: tuple[int, ...]
    size: int
    span: Span
    scope: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Input(Node):
    name: str


@dataclass(frozen=True, eq=False)
class Signal(Node):
    """A name for its one source; inside a reusable diagram, with the scope: `smith.u`."""

    name: str


@dataclass(frozen=True, eq=False)
class Block(Node):
    """One instance of a linear block. A scalar gain acts on each component of its source.

    `name` is the user's name for the block, or its text if it is anonymous. A gain is in `s` or
    in `z`, never both.
    """

    name: str
    gain: Transfer
    is_named: bool


@dataclass(frozen=True, eq=False)
class Sum(Node):
    signs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Select(Node):
    """One component of its source, counted from 0."""

    index: int


@dataclass(frozen=True, eq=False)
class Stack(Node):
    """Its sources one below the other."""


@dataclass(frozen=True, eq=False)
class Constant(Node):
    """A level that is there from t = 0. Linear analysis leaves it out."""

    levels: tuple[Scalar, ...]


@dataclass(frozen=True, eq=False)
class Nonlinear(Node):
    """A nonlinear element, component by component; a source of size 1 serves every component.

    One source: "sat" (settings lo, hi), "deadzone" (width), "rate_limit" (rate), "relay" (level,
    hysteresis), "quantize" (step), "power" (exponent), "abs", "sqrt", "exp", "log", "sin", "cos",
    "tanh". Two sources: "min", "max", "product", "quotient". A setting is a scalar, or a vector
    with one entry for each component.
    """

    function: str
    settings: tuple[Transfer, ...]


UNIT_GAIN_ELEMENTS = ("sat", "rate_limit", "quantize")
"""The nonlinear elements that linear analysis takes as 1."""


@dataclass(frozen=True, eq=False)
class Diagram:
    """`signals` maps each name, the inputs' too, to its node. `period` is what `z` stands for."""

    nodes: tuple[Node, ...]
    signals: Mapping[str, int]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    period: Scalar | None
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def size(self, signal: str) -> int:
        return self.nodes[self.signals[signal]].size

    @cached_property
    def params(self) -> frozenset[str]:
        """The parameters that are still symbols in it."""
        held: list[Transfer] = [] if self.period is None else [self.period]
        for node in self.nodes:
            if isinstance(node, Block):
                held.append(node.gain)
            elif isinstance(node, Nonlinear):
                held += node.settings
            elif isinstance(node, Constant):
                held += node.levels
        return frozenset().union(*map(params_of, held))

    def derived(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(self, *arguments)`, computed once for this diagram."""
        key = (make, *arguments)
        if key not in self._derived:
            self._derived[key] = make(self, *arguments)
        found: T = self._derived[key]
        return found


def to_networkx(diagram: Diagram) -> nx.MultiDiGraph:
    """Signals are keyed by name, other nodes by kind and number; edges into a sum have a `sign`."""
    import networkx as nx

    graph = nx.MultiDiGraph()
    keys = []
    for number, node in enumerate(diagram.nodes):
        kind = type(node).__name__.lower()
        keys.append(node.name if isinstance(node, Input | Signal) else f"{kind} {number}")
        graph.add_node(
            keys[-1],
            kind=kind,
            name=getattr(node, "name", None) or getattr(node, "function", None),
            size=node.size,
            scope=node.scope,
            file=node.span.source.name,
            line=node.span.line,
            column=node.span.column,
        )
    for key, node in zip(keys, diagram.nodes, strict=True):
        for place, source in enumerate(node.sources):
            sign = {"sign": node.signs[place]} if isinstance(node, Sum) else {}
            graph.add_edge(keys[source], key, **sign)
    return graph
