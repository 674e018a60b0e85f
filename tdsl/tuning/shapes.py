"""The named goals of `loop_shaping`, as conditions on the Nyquist curve (Merrikh-Bayat 2017)."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdsl.diagram import kinds
from tdsl.diagram.arguments import matched
from tdsl.diagram.scope import Scope
from tdsl.diagram.values import Matrix, entries
from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError, error
from tdsl.numeric.system import Complexes, Reals
from tdsl.tuning.bands import Band
from tdsl.tuning.cone import Rows
from tdsl.tuning.goals import W, band_of

_CROSSING_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Region:
    """Where the loop must lie at `points`, and on all of `band`; if `is_soft`, where it aims.

    `rows` takes the loop's coefficients, one row for each frequency.
    """

    rows: Callable[[Complexes], list[Rows]]
    points: Reals
    band: Band | None = None
    is_soft: bool = False


@dataclass(frozen=True, eq=False)
class Shape:
    """`frequency` is where to report the loop. `phase` is what it should be there, in degrees."""

    name: str
    regions: list[Region]
    frequency: float | None = None
    phase: float | None = None


class _Arguments:
    def __init__(self, call: syntax.Call, scope: Scope, band: Band | None, between: bool) -> None:
        required, optional, self.make = _SHAPES[call.function.text]
        form = (
            f"{call.function.text}({', '.join([*required, *(f'[{name}]' for name in optional)])})"
        )
        self.given = matched(call, [*required, *optional], required, lambda: form)
        self._scope, self._band, self._between = scope, band, between

    def refusal(self, name: str, need: str) -> ModelError:
        return error(f"`{name}` must {need}", self.given[name].span)

    def number(self, name: str, low: float, high: float = math.inf) -> float:
        node = self.given[name]
        value = kinds.real(self._scope.evaluate(node), node.span)
        if not low <= value < high:
            raise self.refusal(
                name,
                f"be at least {low:g} and {'finite' if math.isinf(high) else f'below {high:g}'}",
            )
        return value

    def matrix(self, name: str) -> Reals:
        node = self.given[name]
        value = kinds.static(self._scope.evaluate(node), node.span)
        numbers = np.array([kinds.real(entry, node.span) for entry in entries(value)])
        return numbers.reshape(value.shape if isinstance(value, Matrix) else (1, 1))

    def frequencies(self, name: str) -> tuple[Reals, Band | None]:
        """A list holds between its samples too, unless the result is not to be certified."""
        node = self.given[name]
        band = band_of(node, self._scope)
        if not band and self._scope.evaluate(node) is W:
            band = self._band
        if band:
            return np.array([np.nan]), band
        points = np.unique(self.matrix(name))
        if not len(points) or not 0 < points[0] <= points[-1] < math.inf:
            raise self.refusal(name, "hold positive frequencies")
        return points, Band(points[0], points[-1]) if self._between and len(points) > 1 else None

    def frequency(self) -> float:
        if (w := self.number("w", 0)) == 0:
            raise self.refusal("w", "be positive")
        return w


def shape_of(call: syntax.Call, scope: Scope, band: Band | None, between: bool) -> Shape:
    """`band` is that of the goal's own `for`."""
    arguments = _Arguments(call, scope, band, between)
    return arguments.make(arguments)


def _minus(loop: Complexes, point: complex) -> Complexes:
    return np.asarray(loop - point * np.eye(1, loop.shape[1]))


def _half_plane(normal: complex, offset: float) -> Callable[[Complexes], list[Rows]]:
    """Re(normal) Re L + Im(normal) Im L <= offset."""
    return lambda loop: [Rows((loop * normal.conjugate()).real).shifted(-offset)]


def _strip(normal: complex, width: float) -> Callable[[Complexes], list[Rows]]:
    return lambda loop: _half_plane(normal, width)(loop) + _half_plane(-normal, width)(loop)


def _tolerance(arguments: _Arguments, default: float) -> float:
    return arguments.number("tolerance", 0) if "tolerance" in arguments.given else default


def _crossover(arguments: _Arguments) -> Shape:
    w, margin = arguments.frequency(), arguments.number("phase_margin", 0, 180)
    target, radius = -cmath.exp(1j * math.radians(margin)), _tolerance(arguments, 0.0)

    def disc(loop: Complexes) -> list[Rows]:
        return [Rows.modulus(_minus(loop, target)).shifted(-radius)]

    region = Region(disc, np.array([w]), is_soft="tolerance" not in arguments.given)
    return Shape("crossover", [region], w, margin - 180)


def _flat_phase(arguments: _Arguments) -> Shape:
    (points, band), margin = arguments.frequencies("w"), arguments.number("phase_margin", 0, 180)
    normal = 1 if margin == 90 else 1j - math.tan(math.radians(margin))
    strip = _strip(complex(normal), _tolerance(arguments, 0.0))
    region = Region(strip, points, band, is_soft="tolerance" not in arguments.given)
    return Shape("flat_phase", [region], None if band else float(points[0]), margin - 180)


def _phase_crossover(arguments: _Arguments) -> Shape:
    w = arguments.frequency()
    margin = arguments.number("gain_margin", 0) if "gain_margin" in arguments.given else 1.0
    if margin == 0:
        raise arguments.refusal("gain_margin", "be positive")
    side = 1 if margin >= 1 else -1  # around one unstable pole, the curve passes left of -1
    regions = [
        Region(_strip(1j, _tolerance(arguments, _CROSSING_TOLERANCE)), np.array([w])),
        Region(_half_plane(complex(-side), side / margin), np.array([w])),
    ]
    for name, sign in (("below", 1), ("above", -1)):
        if name in arguments.given:
            points, band = arguments.frequencies(name)
            ends = np.array([band.low, band.high]) if band else points
            if np.any(sign * (ends - w) > 0):
                raise arguments.refusal(name, f"hold frequencies {name} {w:g}")
            regions.append(Region(_half_plane(1j * sign * side, 0.0), points, band))
    return Shape("phase_crossover", regions, w)


def _half_planes(arguments: _Arguments) -> Shape:
    lines = arguments.matrix("lines")
    if lines.shape != (3, 2):
        raise arguments.refusal("lines", "be [[a1, b1], [a2, b2], [a3, b3]], for Im L = a Re L + b")
    (a1, b1), (a2, b2), (a3, b3) = lines
    if not (0 < a3 < a1 and b3 > 0):
        raise arguments.refusal("lines", "have 0 < a3 < a1 and b3 > 0")
    if not (b1 >= a1 and b2 <= a2 and b3 <= a3):
        raise arguments.refusal("lines", "keep the curve off -1: b1 >= a1, b2 <= a2 and b3 <= a3")
    regions = [
        Region(_half_plane(sign * complex(-a, 1), sign * b), *arguments.frequencies(name))
        for name, sign, (a, b) in zip(("low", "middle", "high"), (-1, 1, 1), lines, strict=True)
    ]
    return Shape("half_planes", regions)


_SHAPES: dict[str, tuple[list[str], list[str], Callable[[_Arguments], Shape]]] = {
    "crossover": (["w", "phase_margin"], ["tolerance"], _crossover),
    "flat_phase": (["w", "phase_margin"], ["tolerance"], _flat_phase),
    "phase_crossover": (["w"], ["gain_margin", "below", "above", "tolerance"], _phase_crossover),
    "half_planes": (["lines", "low", "middle", "high"], [], _half_planes),
}
