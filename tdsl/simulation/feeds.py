"""What the drives of a scenario put into each input column of a system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from tdsl.diagram.values import Drive
from tdsl.language.diagnostics import error
from tdsl.numeric.system import CONSTANT, InputRate, ProperSystem
from tdsl.simulation.sources import Lines, Sine

Drives: TypeAlias = Mapping[str, tuple[Drive, ...]]


@dataclass(frozen=True, eq=False)
class Feed:
    """A derivative of a weighted sum of sources."""

    column: int
    terms: tuple[tuple[float, Lines | Sine], ...]
    derivative: int = 0


def feeds_of(form: ProperSystem, drives: Drives, horizon: float) -> list[Feed]:
    """One for each column that is not zero throughout."""
    inputs, feeds = form.system.inputs, {}
    for name, components in drives.items():
        for column, drive in enumerate(components, start=inputs[name].start):
            if terms := tuple((w, source.over(horizon)) for w, source in drive.terms if w):
                feeds[column] = Feed(column, terms)
    if CONSTANT in inputs:
        column = inputs[CONSTANT].start
        feeds[column] = Feed(column, ((1.0, Lines.of((0.0, 1.0, 0.0))),))
    for rate in form.input_rates:
        if feed := feeds.get(rate.of):
            _refuse_impulses(rate, feed)
            feeds[rate.column] = Feed(rate.column, feed.terms, rate.order)
    return list(feeds.values())


def _refuse_impulses(rate: InputRate, feed: Feed) -> None:
    rough = [
        time
        for _, source in feed.terms
        for time, order in zip(source.breaks.tolist(), source.orders(), strict=True)
        if order < rate.order
    ]
    if rough:
        raise error(
            f"`{rate.block.name}` differentiates an input that changes abruptly at "
            f"t = {min(rough):g}, and `{rate.reader.name}` cannot take the impulse that this makes",
            rate.block.span,
            "filter the derivative, as in `kd*s/(Tf*s + 1)`, or take it of the measurement alone",
        )
