"""From signal values to a diagram: collect them, infer their sizes, and number them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from tdsl import limits
from tdsl.diagram import graph, signals
from tdsl.diagram.expression import Scalar
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Matrix, variable_of
from tdsl.language.diagnostics import Faults, error

OBSERVED = "(observed)"


@dataclass(frozen=True)
class Wiring:
    """A diagram, and the node of each signal. `observing` extends it by one more expression."""

    diagram: graph.Diagram
    numbers: Mapping[SignalExpr, int]

    @staticmethod
    def of(named: Sequence[SignalExpr], outputs: Sequence[str], period: Scalar | None) -> Wiring:
        inputs = tuple(signal.name for signal in named if isinstance(signal, signals.External))
        numbers: dict[SignalExpr, int] = {}
        bare = graph.Diagram((), {}, inputs, tuple(outputs), period)
        return Wiring(_extended(bare, named, numbers), numbers)

    def observing(self, signal: SignalExpr) -> tuple[graph.Diagram, str]:
        if isinstance(signal, signals.Named | signals.External) and signal in self.numbers:
            return self.diagram, signal.name
        probe = signals.Named(signal.span, (), OBSERVED, lambda: signal, list)
        return _extended(self.diagram, [probe], dict(self.numbers)), OBSERVED


def _extended(
    diagram: graph.Diagram, roots: Iterable[SignalExpr], numbers: dict[SignalExpr, int]
) -> graph.Diagram:
    sizes = {signal: diagram.nodes[number].size for signal, number in numbers.items()}
    added = _collected(roots, numbers, len(diagram.nodes))
    _infer_sizes(added, sizes)
    faults = Faults()
    for signal in added:
        _check(signal, sizes, diagram.period, faults)
    faults.raise_any()
    nodes = [_node(s, tuple([numbers[x] for x in s.sources]), sizes[s]) for s in added]
    names = {s.name: numbers[s] for s in added if isinstance(s, signals.Named | signals.External)}
    return replace(diagram, nodes=(*diagram.nodes, *nodes), signals={**diagram.signals, **names})


def _collected(
    roots: Iterable[SignalExpr], numbers: dict[SignalExpr, int], first: int
) -> list[SignalExpr]:
    """Number the signals that are new, in the order of the equations."""
    added: list[SignalExpr] = []
    faults = Faults()
    waiting = deque(roots)
    while waiting:
        pending = [waiting.popleft()]
        while pending:
            signal = pending.pop()
            if signal in numbers:
                continue
            if first + len(added) >= limits.DIAGRAM_NODES:
                message = f"the diagram expands past the limit of {limits.DIAGRAM_NODES} nodes"
                raise error(message, signal.span)
            numbers[signal] = first + len(added)
            added.append(signal)
            if isinstance(signal, signals.Named):
                with faults.collecting(signal.span):
                    pending += signal.sources
                waiting += signal.company()
            else:
                pending += reversed(signal.sources)
    faults.raise_any()
    return added


def _size_from_sources(signal: SignalExpr, sizes: dict[SignalExpr, int]) -> int | None:
    if isinstance(signal, signals.External):
        return signal.size
    if isinstance(signal, signals.Level):
        return len(signal.levels)
    if isinstance(signal, signals.Component):
        return 1
    if isinstance(signal, signals.Through) and isinstance(signal.gain, Matrix):
        return signal.gain.shape[0]
    known = [sizes[source] for source in signal.sources if source in sizes]
    complete = len(known) == len(signal.sources)
    if isinstance(signal, signals.Stacked):
        return sum(known) if complete else None
    if isinstance(signal, signals.Element) and not complete and known == [1]:
        return None  # the other source may yet turn out to be a vector
    return max(known, default=None)


def _infer_sizes(added: list[SignalExpr], sizes: dict[SignalExpr, int]) -> None:
    readers: dict[SignalExpr, list[SignalExpr]] = {}
    for signal in added:
        for source in signal.sources:
            readers.setdefault(source, []).append(signal)

    def spread(pending: list[SignalExpr]) -> None:
        while pending:
            signal = pending.pop()
            if signal not in sizes and (size := _size_from_sources(signal, sizes)) is not None:
                if size > limits.MATRIX_SIZE:
                    message = f"this signal is past the limit of {limits.MATRIX_SIZE} components"
                    raise error(message, signal.span)
                sizes[signal] = size
                pending += readers.get(signal, ())

    spread(list(added))
    # A loop that nothing sizes from outside is scalar.
    for signal in added:
        if signal not in sizes and isinstance(signal, signals.Named):
            sizes[signal] = 1
            spread(list(readers.get(signal, ())))


def _check(
    signal: SignalExpr, sizes: dict[SignalExpr, int], period: Scalar | None, faults: Faults
) -> None:
    def described(source: SignalExpr) -> str:
        text = source.span.text
        if isinstance(source, signals.Named | signals.External):
            text = source.name
        return f"`{text}` has size {sizes[source]}"

    def mismatch(detail: str, wanted: int) -> None:
        scalars = [s for s in signal.sources if isinstance(s, signals.External) and s.size == 1]
        hint = f"declare `input {scalars[0].name}[{wanted}]`" if scalars else None
        hint = hint or "pick a component as in `y[1]`, or stack signals as in `[a, b]`"
        faults.add(f"size mismatch: {detail}", signal.span, hint)

    size, sources = sizes[signal], signal.sources
    match signal:
        case signals.Through():
            if isinstance(signal.gain, Matrix) and signal.gain.shape[1] != sizes[sources[0]]:
                rows, columns = signal.gain.shape
                detail = f"`{signal.name}` is {rows}x{columns}, but {described(sources[0])}"
                mismatch(detail, columns)
            if period is None and variable_of(signal.gain) == "z":
                message = f"`{signal.name}` is in `z`, but there is no sample period"
                faults.add(message, signal.span, "add a line such as `sample 0.1`")
        case signals.Combination() | signals.Element():
            allowed = (size, 1) if isinstance(signal, signals.Element) else (size,)
            if any(sizes[source] not in allowed for source in sources):
                distinct = {sizes[source]: source for source in reversed(sources)}
                mismatch(", but ".join(map(described, distinct.values())), max(distinct))
            for setting in getattr(signal, "settings", ()):
                if isinstance(setting, Matrix) and setting.shape != (size, 1):
                    mismatch(f"a setting has {len(setting.rows)} entries for size {size}", size)
        case signals.Component() if not 0 <= signal.index < sizes[sources[0]]:
            message = f"{described(sources[0])}, so it has no component {signal.index + 1}"
            faults.add(message, signal.span, "indices start at 1")
        case signals.Named() if sizes[sources[0]] != size:
            mismatch(f"`{signal.name}` is defined as a larger vector of itself", size)


def _node(signal: SignalExpr, sources: tuple[int, ...], size: int) -> graph.Node:
    common = (sources, size, signal.span, signal.scope)
    match signal:
        case signals.Through():
            return graph.Block(*common, signal.name, signal.gain, signal.is_named)
        case signals.Named():
            return graph.Signal(*common, signal.name)
        case signals.Combination():
            return graph.Sum(*common, signal.signs)
        case signals.External():
            return graph.Input(*common, signal.name)
        case signals.Component():
            return graph.Select(*common, signal.index)
        case signals.Level():
            return graph.Constant(*common, signal.levels)
        case signals.Element():
            return graph.Nonlinear(*common, signal.function, signal.settings)
    return graph.Stack(*common)
