"""A diagram as linear equations between scalar channels, and their exact solution."""

from __future__ import annotations

import functools
import heapq
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Matrix
from tdsl.language.diagnostics import ModelError, error, listed
from tdsl.symbolic import elimination, ratio
from tdsl.symbolic.field import Field
from tdsl.symbolic.ratio import Ratio


class Channel(NamedTuple):
    """One component of a node's signal."""

    node: int
    component: int


Wiring: TypeAlias = dict[Channel, dict[Channel, Scalar]]
"""Each channel as a weighted sum of others. A channel without terms is zero, or an input."""
Links: TypeAlias = Mapping[Channel, Iterable[Channel]]
Row: TypeAlias = dict[Channel, Ratio]


def channels(diagram: Diagram, node: int) -> list[Channel]:
    return [Channel(node, k) for k in range(diagram.nodes[node].size)]


def wiring_of(diagram: Diagram) -> Wiring:
    """With each nonlinear element as 1; `check_linear` tells where that may be done."""
    wiring: Wiring = {}
    for number in range(len(diagram.nodes)):
        for channel in channels(diagram, number):
            row = wiring[channel] = {}
            for source, gain in _terms(diagram, channel):
                row[source] = ex.add(row[source], gain) if source in row else gain
    return wiring


def _terms(diagram: Diagram, channel: Channel) -> Iterator[tuple[Channel, Scalar]]:
    node = diagram.nodes[channel.node]
    feeds = [channels(diagram, source) for source in node.sources]
    alongside = [feed[channel.component % len(feed)] for feed in feeds]
    match node:
        case graph.Block(gain=Matrix() as gain):
            pairs = zip(feeds[0], gain.rows[channel.component], strict=True)
            yield from ((source, entry) for source, entry in pairs if entry != 0)
        case graph.Block(gain=gain):
            assert not isinstance(gain, Matrix)
            yield alongside[0], gain
        case graph.Sum():
            signs = (ex.ONE * sign for sign in node.signs)
            yield from zip(alongside, signs, strict=True)
        case graph.Select():
            yield feeds[0][node.index], ex.ONE
        case graph.Stack():
            yield [source for feed in feeds for source in feed][channel.component], ex.ONE
        case _:
            yield from ((source, ex.ONE) for source in alongside)


# These searches stand in for networkx, which takes longer to import than a loop takes to derive.
def _postorder(links: Links, starts: Iterable[Channel], seen: set[Channel]) -> Iterator[Channel]:
    """The channels reached that are not yet `seen`, each after those that it leads on to."""
    pending = [(start, False) for start in starts]
    while pending:
        channel, is_finished = pending.pop()
        if is_finished:
            yield channel
        elif channel not in seen:
            seen.add(channel)
            pending += [(channel, True), *((other, False) for other in links.get(channel, ()))]


def _readers(feeds: Links) -> Links:
    readers: dict[Channel, list[Channel]] = {}
    for channel, row in feeds.items():
        for source in row:
            readers.setdefault(source, []).append(channel)
    return readers


def _strong_components(feeds: Links) -> list[list[Channel]]:
    """Each after those that feed it (Sharir, 1981)."""
    seen: set[Channel] = set()
    order = reversed(list(_postorder(_readers(feeds), feeds, set())))
    return [sorted(_postorder(feeds, [start], seen)) for start in order if start not in seen]


def between(wiring: Wiring, sources: Iterable[Channel], targets: Iterable[Channel]) -> Wiring:
    """The part that lies on a path from a source to a target."""
    after = set(_postorder(_readers(wiring), sources, set()))
    before = set(_postorder(wiring, targets, set()))
    kept = after & before
    return {
        channel: {source: gain for source, gain in row.items() if source in kept}
        for channel, row in wiring.items()
        if channel in kept
    }


def check_linear(diagram: Diagram, wiring: Wiring) -> None:
    for number in dict.fromkeys(channel.node for channel in wiring):
        node = diagram.nodes[number]
        if isinstance(node, graph.Nonlinear) and node.function not in graph.UNIT_GAIN_ELEMENTS:
            raise error(
                f"`{node.span.text}` is nonlinear, so the diagram has no transfer function",
                node.span,
                hint=f"linear analysis takes only {listed(graph.UNIT_GAIN_ELEMENTS)}, each as 1",
            )


def gains_of(wiring: Wiring) -> list[Scalar]:
    return [gain for row in wiring.values() for gain in row.values()]


class Equations:
    """A wiring over a field that holds its gains."""

    def __init__(self, diagram: Diagram, wiring: Wiring, field: Field) -> None:
        self._diagram, self._field = diagram, field
        element = functools.cache(field.element)
        self._rows: dict[Channel, Row] = {
            channel: {source: found for source, gain in row.items() if (found := element(gain))}
            for channel, row in wiring.items()
        }
        self._components = _strong_components(self._rows)

    def determinant(self) -> Ratio:
        """Of I - A, where A holds the gains."""
        total = self._field.constant(1)
        for members in self._components:
            inside = set(members)
            rows = {c: {k: g for k, g in self._rows[c].items() if k in inside} for c in members}
            _eliminate(rows)
            if rows:
                total *= self._solved_core(rows, [], members).determinant
        return self._field.normal(total)

    def solve(self, sources: list[Channel], targets: list[Channel]) -> list[list[Ratio]]:
        """The gain to each target, a row each, from each source."""
        one, zero = self._field.constant(1), self._field.constant(0)
        known: dict[Channel, Row] = {source: {source: one} for source in sources}

        def in_sources(row: Row) -> Row:
            total: Row = {}
            for channel, gain in row.items():
                _accumulate(total, gain, known.get(channel, {channel: one}))
            return total

        wanted = set(targets)
        for members in self._components:
            inside = set(members)
            wanted.update(k for c in members for k in self._rows[c] if k not in inside)
        for members in self._components:
            if members[0] in known:
                continue
            rows = {c: in_sources(self._rows[c]) for c in members}
            eliminated = _eliminate(rows, last=wanted)
            if rows:
                known |= self._solved_core(rows, sources, members).rows
            for channel in eliminated:
                if channel in wanted:
                    wanted.update(eliminated[channel])
            for channel in reversed(eliminated):
                if channel in wanted:
                    known[channel] = in_sources(eliminated[channel])
        return [
            [self._field.normal(known.get(target, {}).get(source, zero)) for source in sources]
            for target in targets
        ]

    def _solved_core(
        self, rows: dict[Channel, Row], sources: list[Channel], members: list[Channel]
    ) -> _Solution:
        """The channels that feed back, each row cleared of its denominators."""
        one, zero = self._field.constant(1), self._field.constant(0)
        scale, matrix = one, []
        for channel, row in rows.items():
            entries = [(one if k == channel else zero) - row.get(k, zero) for k in rows]
            entries += [row.get(source, zero) for source in sources]
            common = functools.reduce(ratio.common_multiple, (x.bottom for x in entries))
            matrix.append([ratio.times(x.top, common / x.bottom) for x in entries])
            scale *= Ratio.of(common)
        found = elimination.solve(matrix, lambda x: not self._field.normal(Ratio.of(x)))
        if found is None:
            raise self._ill_posed(members)
        solved = {
            channel: {
                c: Ratio.of(top, found.determinant) for c, top in zip(sources, row, strict=True)
            }
            for channel, row in zip(rows, found.numerators, strict=True)
        }
        return _Solution(Ratio.of(found.determinant) / scale, solved)

    def _ill_posed(self, members: list[Channel]) -> ModelError:
        nodes = [self._diagram.nodes[k] for k in dict.fromkeys(c.node for c in members)]
        signals = [n for n in nodes if isinstance(n, graph.Signal) and not n.name.startswith("(")]
        through = f" through {listed(n.name for n in signals)}" if signals else ""
        return error(
            f"the loop{through} is ill-posed: its equations have no unique solution",
            (signals or nodes)[0].span,
            hint="its gain is exactly 1; check the sign of the feedback",
        )


@dataclass(frozen=True)
class _Solution:
    determinant: Ratio
    rows: dict[Channel, Row]


def _accumulate(total: Row, gain: Ratio, row: Row) -> None:
    for channel, term in row.items():
        found = total[channel] + gain * term if channel in total else gain * term
        if found:
            total[channel] = found
        else:
            total.pop(channel, None)


def _eliminate(rows: dict[Channel, Row], last: Iterable[Channel] = ()) -> dict[Channel, Row]:
    """Substitute away every channel that does not feed itself, which takes no division.

    The sparsest go first (Markowitz, 1957). Returns their rows, in the order of removal.
    """
    readers: dict[Channel, set[Channel]] = {channel: set() for channel in rows}
    for channel, row in rows.items():
        for source in row.keys() & readers.keys():
            readers[source].add(channel)
    kept_longer = rows.keys() & last

    def cost(channel: Channel) -> tuple[int, bool, Channel]:
        return len(readers[channel]) * len(rows[channel]), channel in kept_longer, channel

    removed: dict[Channel, Row] = {}
    queue = sorted(map(cost, rows))
    while queue:
        entry = heapq.heappop(queue)
        channel = entry[-1]
        if channel not in rows or channel in rows[channel] or entry != cost(channel):
            continue
        row = removed[channel] = rows.pop(channel)
        users = [user for user in readers.pop(channel) if channel in rows.get(user, ())]
        for user in users:
            _accumulate(rows[user], rows[user].pop(channel), row)
        feeds = [source for source in row if source in rows]
        for source in feeds:
            readers[source].discard(channel)
            readers[source].update(users)
        for touched in (*users, *feeds):
            heapq.heappush(queue, cost(touched))
    return removed
