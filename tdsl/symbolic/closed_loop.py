"""The transfer functions and the characteristic function of a linear diagram, as formulas."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram import graph
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Route
from tdsl.diagram.values import Matrix, Transfer, entries, variable_of
from tdsl.language.diagnostics import CannotTell, error
from tdsl.symbolic import flow, poles, ratio, sampling
from tdsl.symbolic.enclosure import with_constants_rounded
from tdsl.symbolic.factoring import Layout, factored_with_floats
from tdsl.symbolic.field import Field
from tdsl.symbolic.flow import Channel, Wiring
from tdsl.symbolic.ratio import Ratio
from tdsl.symbolic.rewriting import is_rounded
from tdsl.symbolic.roots import coefficients


def transfer(route: Route) -> Transfer:
    """A scalar between scalar signals, otherwise a matrix with a row for each target component.

    If any block of the diagram is in `z`, so is the result: the input is held over each period.
    """
    return route.diagram.derived(_transfer, route.source, route.target, route.column)


def characteristic(diagram: Diagram) -> Scalar:
    """The function whose zeros are the modes of the diagram as drawn, the hidden ones too.

    It is given up to a constant factor. In `z` each of its factors is monic.
    """
    return diagram.derived(_characteristic)


def _transfer(diagram: Diagram, source: str, target: str, column: int | None) -> Transfer:
    sources = flow.channels(diagram, diagram.signals[source])
    if column is not None:
        sources = [sources[column]]
    targets = flow.channels(diagram, diagram.signals[target])
    wiring = flow.between(flow.wiring_of(diagram), sources, targets)
    flow.check_linear(diagram, wiring)
    with _located_division(diagram):
        if _blocks_in(diagram, "z"):
            wiring = _at_samples(diagram, wiring, sources, targets)
        gains = Matrix.of(_solved(diagram, wiring, sources, targets))
    return gains.rows[0][0] if gains.shape == (1, 1) else gains


def _solved(
    diagram: Diagram, wiring: Wiring, sources: list[Channel], targets: list[Channel]
) -> list[list[Scalar]]:
    field = Field(flow.gains_of(wiring))
    layout = Layout(field)
    rows = flow.Equations(diagram, wiring, field).solve(sources, targets)
    return [[layout.factored(gain) for gain in row] for row in rows]


def _blocks_in(diagram: Diagram, variable: str) -> dict[int, graph.Block]:
    return {
        number: node
        for number, node in enumerate(diagram.nodes)
        if isinstance(node, graph.Block) and variable_of(node.gain) == variable
    }


def _continuous_part(diagram: Diagram, wiring: Wiring) -> Wiring:
    """With the outputs of the blocks in `z` cut loose."""
    sampled = _blocks_in(diagram, "z")
    return {channel: {} if channel.node in sampled else row for channel, row in wiring.items()}


def _at_samples(
    diagram: Diagram, wiring: Wiring, inputs: list[Channel], targets: list[Channel]
) -> Wiring:
    """The wiring between the values at the sample instants, all in `z`."""
    sampled = _blocks_in(diagram, "z")
    if not {channel.node for channel in wiring} & _blocks_in(diagram, "s").keys():
        return wiring
    assert diagram.period is not None
    found = {c: row for c, row in wiring.items() if c.node in sampled or c in inputs}
    held = list(found)
    read = [source for row in found.values() for source in row]
    read = [channel for channel in dict.fromkeys([*read, *targets]) if channel not in found]
    continuous = flow.between(_continuous_part(diagram, wiring), held, read)
    for channel, row in zip(read, _solved(diagram, continuous, held, read), strict=True):
        gains = (sampling.held_and_sampled(gain, diagram.period) for gain in row)
        found[channel] = dict(zip(held, gains, strict=True))
    return _rounded(found) if is_rounded(*flow.gains_of(found)) else found


def _rounded(wiring: Wiring) -> Wiring:
    """Once one number is rounded, exact constants only make the formula longer."""
    return {
        channel: {source: factored_with_floats(gain) for source, gain in row.items()}
        for channel, row in wiring.items()
    }


def _characteristic(diagram: Diagram) -> Scalar:
    wiring = flow.wiring_of(diagram)
    flow.check_linear(diagram, wiring)
    with _located_division(diagram):
        continuous, sampled = _blocks_in(diagram, "s"), _blocks_in(diagram, "z")
        if not (continuous and sampled):
            return _modes(diagram, wiring, list((continuous | sampled).values()))
        assert diagram.period is not None
        inner = _modes(diagram, _continuous_part(diagram, wiring), list(continuous.values()))
        carried = sampling.sampled_modes(inner, diagram.period)
        wiring = _at_samples(diagram, wiring, [], [])
        if is_rounded(carried, *flow.gains_of(wiring)):
            wiring, carried = _rounded(wiring), with_constants_rounded(carried)
        return _modes(diagram, wiring, list(sampled.values()), carried)


def _modes(
    diagram: Diagram, wiring: Wiring, blocks: Sequence[graph.Block], carried: Scalar | None = None
) -> Scalar:
    """det(I - gains) times the poles of the blocks, and times those `carried` through holds."""
    gains = [gain for block in blocks for gain in entries(block.gain)]
    field = Field([*flow.gains_of(wiring), *gains, carried or ex.ONE])
    total = flow.Equations(diagram, wiring, field).determinant()
    outside: list[Scalar] = []
    for block in blocks:
        copies = 1 if isinstance(block.gain, Matrix) else block.size
        total *= Ratio.of(poles.denominator(block.gain, field)) ** copies
        removed = ex.power(poles.removable(block.gain), Fraction(-copies))
        if field.holds(removed):
            total *= field.element(removed)
        else:
            outside.append(removed)
    if carried is not None:
        total *= field.element(carried)
        # What is left below is the delay of the continuous part: a power of `z`.
        total *= Ratio.of(total.bottom.term_content())
    total = field.normal(total)
    if field.rounded or carried is not None:
        total = _without_remainder(field, total, ex.Z if _has_z(gains) else ex.S)
    return ex.multiply(Layout(field).zeros_only(total), *outside)


def _has_z(gains: list[Scalar]) -> bool:
    return any(isinstance(gain, Expr) and gain.has_z for gain in gains)


def _without_remainder(field: Field, total: Ratio, variable: Expr) -> Ratio:
    """A quotient of polynomials that has no poles divides out; what remains is rounding error,
    or a zero that the field does not see.
    """
    above, below = (coefficients(field, p, variable) for p in (total.top, total.bottom))
    if above is None or below is None or len(below) == 1:
        return total
    quotient = field.constant(0)
    for coefficient in ratio.divided(above, below):
        quotient = quotient * field.element(variable) + coefficient
    return quotient


@contextmanager
def _located_division(diagram: Diagram) -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError:
        for node in diagram.nodes:
            if isinstance(node, graph.Block) and not _is_defined(node.gain):
                message = f"`{node.name}` divides by something that is always zero"
                raise error(message, node.span) from None
        raise CannotTell("the formula divides by something that is always zero") from None


def _is_defined(gain: Transfer) -> bool:
    try:
        field = Field(entries(gain))
        for entry in entries(gain):
            field.element(entry)
    except ZeroDivisionError:
        return False
    return True
