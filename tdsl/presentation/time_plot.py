"""Responses in time: the measured signals over the control effort."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdsl.diagram.graph import Diagram
from tdsl.diagram.roles import roles
from tdsl.presentation.figures import legend, panels
from tdsl.simulation.response import Response

_MOST_PANELS = 8
_MOST_LABELLED = 10


def plotted_signals(diagram: Diagram) -> list[str]:
    """Without an `output` statement, the inputs that are no effort are left out."""
    found, shown = roles(diagram), list(diagram.outputs)
    own = [name for name, k in diagram.signals.items() if not diagram.nodes[k].scope]
    hidden = set(diagram.inputs) - set(found.effort) if len(shown) == len(own) else set()
    hidden |= {r for y, r in found.set_points.items() if y in shown}
    ranked = dict.fromkeys([*found.measured, *found.effort, *shown])
    return [name for name in ranked if name in shown and name not in hidden] or shown


def response_figure(responses: Mapping[str, Response]) -> Figure:
    """Several scenarios are overlaid, and then each component has a panel of its own."""
    first = next(iter(responses.values()))
    names, is_overlay = plotted_signals(first.diagram), len(responses) > 1
    places: list[tuple[str, int | None]] = [
        (name, k)
        for name in names
        for k in (range(first.diagram.size(name)) if is_overlay else [None])
    ]
    shown = places[:_MOST_PANELS]
    figure, (column,) = panels(len(shown), size=(7.2, 2.2 if len(shown) < 4 else 1.6), sharex=True)
    for axes, (name, component) in zip(column, shown, strict=True):
        for number, (scenario, response) in enumerate(responses.items()):
            _draw(axes, response, name, component, (scenario, f"C{number}") if is_overlay else None)
        is_part = component is not None and first.diagram.size(name) > 1
        axes.set_ylabel(f"{name}[{(component or 0) + 1}]" if is_part else name)
        if axes is column[0] or (not is_overlay and len(axes.lines) > 1):
            legend(axes)
    notes = [] if is_overlay else list(responses)
    notes += [f"{name} ended early" for name, found in responses.items() if found.failure]
    notes += [f"the first {len(shown)} of {len(places)} signals"] * (len(shown) < len(places))
    column[0].set_title("; ".join(notes), fontsize="medium")
    column[-1].set(xlabel="time", xlim=(0, max(found.until for found in responses.values()) or 1))
    figure.align_ylabels()
    return figure


def _draw(
    axes: Axes, response: Response, name: str, component: int | None, style: tuple[str, str] | None
) -> None:
    """`style` is the label and the colour of an overlaid scenario."""
    times, values = response.curve(name)
    width = values.shape[1]
    chosen = range(width) if component is None else range(component, min(component + 1, width))
    for k in chosen:
        own = f"{name}[{k + 1}]" if width > 1 else name
        label, colour = style or (own if width <= _MOST_LABELLED else "", f"C{k}")
        axes.plot(times, values[:, k], color=colour, linewidth=1.4, label=label)
    if set_point := roles(response.diagram).set_points.get(name):
        times, values = response.curve(set_point)
        for k in chosen:
            colour = "0.35" if len(chosen) == 1 else f"C{k}"
            axes.plot(times, values[:, k], "--", color=colour, linewidth=0.9, label=set_point)
    if len(response.infinities(name)):  # values there are arbitrary, and would flatten the rest
        regular = response.at(name, np.linspace(0, response.until, 500)[1:])
        margin = 0.1 * np.ptp(regular) or 1.0
        axes.set_ylim(regular.min() - margin, regular.max() + margin)
