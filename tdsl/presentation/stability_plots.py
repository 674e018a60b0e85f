"""Roots in the complex plane, and the stable region of two parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from tdsl.analysis.stability import spectrum
from tdsl.diagram.graph import Diagram
from tdsl.numeric.lowering import lower_linear
from tdsl.presentation.figures import GUIDE, legend, panels
from tdsl.running.region import Region

_CONTINUOUS_ROOTS, _SAMPLED_ROOTS = 8, 200
_STABLE, _UNKNOWN = "#b7dcb0", "0.85"


def roots_figure(diagrams: Mapping[str, Diagram]) -> Figure:
    figure, ((axes,),) = panels(1, size=(6.4, 3.8))
    is_sampled = any(lower_linear(diagram).period for diagram in diagrams.values())
    for number, (label, diagram) in enumerate(diagrams.items()):
        found = spectrum(diagram, _SAMPLED_ROOTS if is_sampled else _CONTINUOUS_ROOTS)
        roots = np.concatenate([found.roots, found.roots.conj()])
        axes.plot(roots.real, roots.imag, "x", color=f"C{number}", label=label)
        if math.isfinite(found.chain):
            axes.axvline(found.chain, color=f"C{number}", linestyle=":", label="endless chain")
    axes.axhline(0, **GUIDE)
    if is_sampled:
        circle = np.exp(1j * np.linspace(0, 2 * math.pi, 200))
        axes.plot(circle.real, circle.imag, color="C3", linewidth=0.9)
        axes.set_aspect("equal", adjustable="datalim")
    else:
        axes.axvline(0, color="C3", linewidth=0.9)
    axes.set(xlabel="real part", ylabel="imaginary part")
    axes.set_title("Largest roots, in z" if is_sampled else "Rightmost roots", fontsize="medium")
    legend(axes)
    return figure


def region_figure(region: Region) -> Figure:
    figure, ((axes,),) = panels(1, size=(6.4, 3.8))
    for label, colour, inside in (
        ("stable", _STABLE, region.stable == 1),
        ("no verdict", _UNKNOWN, np.isnan(region.stable)),
    ):
        if inside.any():
            axes.contourf(*region.axes, inside.astype(float), levels=[0.5, 1.5], colors=[colour])
            axes.add_patch(Rectangle((math.nan, math.nan), 0, 0, color=colour, label=label))
    if region.nominal:
        axes.plot(*region.nominal, "o", color="C0", label="nominal")
    x, y = region.axes
    axes.set(xlabel=region.names[0], ylabel=region.names[1], xlim=x[[0, -1]], ylim=y[[0, -1]])
    axes.set_title(
        "Stable region" if (region.stable == 1).any() else "No stable point was found",
        fontsize="medium",
    )
    legend(axes)
    return figure
