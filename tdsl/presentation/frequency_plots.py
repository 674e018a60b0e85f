"""A loop over frequency. Each plot overlays the cuts that it is given, by label."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator
from numpy.typing import ArrayLike

from tdsl.analysis.cuts import usable
from tdsl.analysis.frequency import frequency_grid, loop_response, route_response
from tdsl.analysis.margins import Margin, margins
from tdsl.diagram.ports import Cut
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Complexes, Reals
from tdsl.presentation.figures import GUIDE, legend, panels
from tdsl.running.inspection import cut_name

Cuts = Mapping[str, Cut]

_FREQUENCY = "frequency (rad/time unit)"
_POINTS = 2000
_MOST_LAG = 450
"""Degrees shown below the phase at which the curve starts: a delay's lag has no end."""


def _frequencies(cuts: Iterable[Cut], below: float = 50, above: float = 10) -> Reals:
    """Around the frequencies that decide the margins, with the diagrams' resonances."""
    grids, marked, highest = [], [], math.inf
    for cut in cuts:
        found = margins(cut)
        grids.append(frequency_grid(cut.diagram))
        marked += [x.frequency for x in (found.gain, found.lower_gain, found.phase)]
        marked += list(found.crossovers[:3])
        if period := lower_linear(cut.diagram).period:
            highest = min(highest, math.pi / period)
    grid, finite = np.concatenate(grids), [w for w in marked if w and math.isfinite(w)]
    low, high = (min(finite) / below, max(finite) * above) if finite else (grid.min(), grid.max())
    high = min(high, highest)
    return np.union1d(np.geomspace(low, high, _POINTS), grid[(grid > low) & (grid < high)])


def _scalar_loops(cuts: Cuts) -> Iterator[tuple[str, str, Cut]]:
    """A colour, a label and a cut for each loop; a vector's are broken one at a time."""
    loops = [
        (label, cut if cut.size == 1 else replace(cut, component=k))
        for label, cut in cuts.items()
        for k in range(cut.size)
    ]
    for number, (label, cut) in enumerate(loops):
        yield (
            f"C{number}",
            " ".join(filter(None, [label, cut_name(cut) * (len(loops) > len(cuts))])),
            cut,
        )


def _decibels(values: ArrayLike) -> Reals:
    with np.errstate(divide="ignore"):
        return np.asarray(20 * np.log10(np.abs(values)))


def _phase(w: Reals, loop: Complexes) -> Reals:
    """Unwrapped, on the branch that the slope at the lowest frequencies suggests."""
    phase, known = np.full(len(w), np.nan), np.isfinite(loop) & (loop != 0)
    if known.sum() > 1:
        followed = np.degrees(np.unwrap(np.angle(loop[known])))
        slope = np.diff(np.log(np.abs(loop[known][:2]))) / np.diff(np.log(w[known][:2]))
        phase[known] = followed + 360 * np.round((90 * slope[0] - 90 - followed[0]) / 360)
    return phase


def _is_shown(margin: Margin, w: Reals) -> bool:
    return margin.frequency is not None and w[0] <= margin.frequency <= w[-1] * (1 + 1e-9)


def bode_figure(cuts: Cuts) -> Figure:
    figure, ((top, bottom),) = panels(2, size=(7.6, 2.3), sharex=True)
    seen: list[float] = [-180.0]
    w = _frequencies(cuts.values())
    for colour, label, cut in _scalar_loops(cuts):
        found = margins(cut)
        loop = loop_response(cut, w)[:, 0, 0]
        phase = _phase(w, loop)
        top.semilogx(w, _decibels(loop), color=colour, label=label)
        bottom.semilogx(w, phase, color=colour)
        mark: dict[str, Any] = {"color": colour, "linestyle": ":", "marker": "o", "markersize": 3.5}
        for name, margin in (("gain margin", found.gain), ("lower gain margin", found.lower_gain)):
            if _is_shown(margin, w):
                at, text = margin.frequency or 0.0, f"{name} {margin.value:.3g}"
                top.plot(
                    [at, at],
                    [-20 * math.log10(margin.value), 0],
                    label=f"{text} at {at:.3g}",
                    **mark,
                )
                seen.append(float(np.interp(at, w, phase)))
        if _is_shown(found.phase, w):
            at, angle = found.phase.frequency or 0.0, found.phase.value
            reached = float(np.interp(at, w, phase))
            text = f"phase margin {angle:.3g}° at {at:.3g}"
            bottom.plot([at, at], [reached, reached - angle], label=text, **mark)
            seen += [reached, reached - angle]
        if np.isfinite(phase).any():
            start = phase[np.isfinite(phase)][0]
            seen += [np.nanmax(phase), max(np.nanmin(phase), start - _MOST_LAG)]
    low, high = min(seen) - 20, max(seen) + 20
    top.axhline(0, **GUIDE)
    for turn in range(math.ceil((low + 180) / 360), math.floor((high + 180) / 360) + 1)[:20]:
        bottom.axhline(360 * turn - 180, **GUIDE)
    bottom.yaxis.set_major_locator(
        MultipleLocator(45 * 2 ** max(0, math.ceil(math.log2((high - low) / 300))))
    )
    top.set(ylabel="gain (dB)", xmargin=0, ylim=(max(top.get_ylim()[0], -100), None))
    top.set_title(f"Loop at {cut_name(next(iter(cuts.values())))}", fontsize="medium")
    bottom.set(ylabel="phase (degrees)", xlabel=_FREQUENCY, ylim=(low, high), xmargin=0)
    is_one = sum(cut.size for cut in cuts.values()) == 1
    for axes in (top, bottom):
        legend(
            axes, **{"loc": "best", "bbox_to_anchor": None, "borderaxespad": 0.5} if is_one else {}
        )
    figure.align_ylabels()
    return figure


def nyquist_figure(cuts: Cuts) -> Figure:
    """Zoomed to the point -1, the unit circle and the crossings that set the gain margins."""
    figure, ((axes,),) = panels(1, size=(6.8, 4.2))
    circle, reach = np.exp(1j * np.linspace(0, 2 * math.pi, 200)), 2.0
    for colour, label, cut in _scalar_loops(cuts):
        w, found = _frequencies([cut], below=1000, above=30), margins(cut)
        loop = loop_response(cut, w)[:, 0, 0]
        axes.plot(loop.real, loop.imag, color=colour, label=label or "loop")
        axes.plot(loop.real, -loop.imag, color=colour, alpha=0.25, linewidth=0.9)
        if 0 < found.ms.value < math.inf:
            ring = circle / found.ms.value - 1
            axes.plot(
                ring.real,
                ring.imag,
                "--",
                color=colour,
                linewidth=0.9,
                label=f"Ms = {found.ms.value:.3g}",
            )
        if 0.1 < found.lower_gain.value < 1:
            reach = max(reach, 1.2 / found.lower_gain.value)
        _arrow(axes, loop, colour)
    axes.plot(circle.real, circle.imag, ":", **GUIDE)
    axes.plot(-1, 0, "+", color="C3", markersize=9)
    axes.axhline(0, **GUIDE)
    axes.axvline(0, **GUIDE)
    half = (reach + 1.8) / 2
    axes.set(
        xlim=(-reach - 0.3, 1.5),
        ylim=(-half, half),
        aspect="equal",
        xlabel="real part",
        ylabel="imaginary part",
    )
    axes.set_title(f"Loop at {cut_name(next(iter(cuts.values())))}", fontsize="medium")
    legend(axes)
    return figure


def _arrow(axes: Axes, loop: Complexes, colour: str) -> None:
    """Towards rising frequency, where the curve comes into view."""
    for k in np.flatnonzero(np.abs(loop[:-1]) < 1.3)[:1]:
        tail, head = ((point.real, point.imag) for point in loop[k : k + 2])
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", head, tail, arrowprops=style)


def _singular_values(axes: Axes, w: Reals, values: Complexes, colour: str, label: str) -> None:
    """The greatest is drawn full, and the others dashed."""
    known = np.isfinite(values).all(axis=(1, 2))
    gains = _decibels(np.linalg.svd(values[known], compute_uv=False))
    axes.semilogx(w[known], gains[:, 0], color=colour, label=label)
    if gains.shape[1] > 1:
        axes.semilogx(w[known], gains[:, 1:], "--", color=colour, linewidth=0.9)
    axes.set_xmargin(0)


def _finish(axes: Axes, name: str, cut: Cut, floor: float) -> None:
    axes.axhline(0, **GUIDE)
    quantity = f"singular values of {name}" if cut.size > 1 else f"|{name}|"
    high = axes.dataLim.y1
    low = max(axes.dataLim.y0, min(floor, high - 20))
    axes.set(ylabel=f"{quantity} (dB)", ylim=(low - 1, high + 0.08 * (high - low) + 1))
    legend(axes)


def sensitivity_figure(places: Sequence[Cuts]) -> Figure:
    """S over T, in one column for each place at which the loop is cut."""
    figure, columns = panels(
        2, len(places), size=(7.2 if len(places) == 1 else 6, 2.3), sharex=True
    )
    for (top, bottom), cuts in zip(columns, places, strict=True):
        w = _frequencies(cuts.values(), above=20)
        for number, (label, cut) in enumerate(cuts.items()):
            found, closed = margins(cut), usable(cut)
            for axes, route, text in (
                (top, closed.sensitivity, f"Ms = {found.ms.value:.3g}"),
                (bottom, closed.complementary, f"Mt = {found.mt.value:.3g}"),
            ):
                shown = f"{label}: {text}" if label else text
                _singular_values(axes, w, route_response(route, w), f"C{number}", shown)
        _finish(top, "S", cut, -40)
        _finish(bottom, "T", cut, -40)
        top.set_title(f"Sensitivities at {cut_name(cut)}", fontsize="medium")
        bottom.set_xlabel(_FREQUENCY)
    figure.align_ylabels()
    return figure


def singular_values_figure(cuts: Cuts) -> Figure:
    figure, ((axes,),) = panels(1, size=(7.2, 3.2))
    w = _frequencies(cuts.values())
    for number, (label, cut) in enumerate(cuts.items()):
        _singular_values(axes, w, loop_response(cut, w), f"C{number}", label)
    _finish(axes, "L", cut, -80)
    axes.set_xlabel(_FREQUENCY)
    axes.set_title(f"Loop at {cut_name(cut)}", fontsize="medium")
    return figure
