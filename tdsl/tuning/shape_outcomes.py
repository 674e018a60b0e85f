"""What a tuned loop makes of the named goals, measured on its diagram, not its affine form."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

import numpy as np

from tdsl.analysis.frequency import loop_response
from tdsl.analysis.margins import margins
from tdsl.diagram.ports import Cut
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import peaks
from tdsl.tuning.problem import Outcome
from tdsl.tuning.shapes import Region, Shape

_ROUNDING = 1e-9
_FAR_OFF = 0.9


def shape_outcome(text: str, shapes: list[Shape], cut: Cut) -> Outcome:
    regions = [region for shape in shapes for region in shape.regions]
    worst = max(_excess(region, cut) for region in regions)
    parts = [
        "at {:g} the gain is {:.5g} and the phase {:.5g}".format(w, *_gain_and_phase(cut, w))
        for shape in shapes
        if (w := shape.frequency)
    ]
    if regions[0].is_soft:
        return Outcome(text, "; ".join([*parts, f"off by {round(max(worst, 0), 7):.7g}"]), None)
    is_met = worst <= _ROUNDING
    remark = f"room {round(-worst, 6) + 0:.3g}" if is_met else f"misses by {worst:.3g}"
    return Outcome(text, "; ".join([*parts, remark]), is_met)


def shape_warnings(text: str, shapes: list[Shape], cut: Cut) -> Iterator[str]:
    for shape in shapes:
        if shape.frequency is None or shape.phase is None:
            continue
        gain, phase = _gain_and_phase(cut, shape.frequency)
        if shape.name == "crossover" and _excess(shape.regions[0], cut) > _FAR_OFF:
            yield f"`{text}` is missed widely: gain {gain:.3g} and phase {phase:.4g}"
        elif shape.name == "crossover":
            yield from _thin_margin(text, shape.phase + 180, cut)
        if shape.name == "flat_phase" and math.cos(math.radians(phase - shape.phase)) < -0.5:
            yield (
                f"`{text}` fixes the phase only up to 180 degrees, and it came out as "
                f"{phase:.5g}, not {shape.phase:g}"
            )


def _thin_margin(text: str, asked: float, cut: Cut) -> Iterator[str]:
    """The goal looks at one frequency, and the gain may cross 1 at others."""
    try:
        found = margins(cut).phase
    except CannotTell:
        return
    if found.frequency is not None and abs(found.value) < asked / 2:
        yield (
            f"`{text}` is only a target: the loop's phase margin is {found.value:.3g}, at "
            f"{found.frequency:.4g}; add a goal such as `ms({cut.name}) <= 2`"
        )


def _gain_and_phase(cut: Cut, w: float) -> tuple[float, float]:
    value = complex(loop_response(cut, [w])[0, 0, 0])
    return abs(value), -(-math.degrees(cmath.phase(value)) % 360)


def _excess(region: Region, cut: Cut) -> float:
    def excess(w: Reals) -> Reals:
        rows = region.rows(loop_response(cut, w)[:, 0])
        found = np.max([part.values(np.zeros(0)) for part in rows], axis=0)
        return np.asarray(np.where(np.isnan(found), -np.inf, found))

    if region.band is None:
        return float(excess(region.points).max())
    return float(peaks(excess, region.band.grid(cut.opened.diagram))[1].max())
