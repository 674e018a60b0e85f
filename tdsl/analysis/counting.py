"""How many roots a continuous loop has to the right of a line, by the argument principle."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.expansion import expand
from tdsl.analysis.infinity import Asymptote
from tdsl.analysis.network import Network, on_axis
from tdsl.analysis.winding import RootOnPath, log_characteristic, turn_along, vanishes
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

ABOVE_CUT = 1e-7
"""The angle by which a contour stays clear of the branch cut of the fractional powers."""

_MOST_DETOURS = 60
_CLEAR_OF_NOISE = 1e-11
_SQUARE = np.array([-1j, 1 - 1j, 1, 1 + 1j, 1j, -1 + 1j, -1, -1 - 1j, -1j])


class Hidden(CannotTell):
    """The loop's numbers have lost too many digits for any root of it to be trusted."""

    def __init__(self, height: float) -> None:
        super().__init__(f"rounding error hides the characteristic function near s = {height:.3g}j")


@dataclass(frozen=True)
class Count:
    """`on_axis` holds the roots on the upper half of the imaginary axis, each place once."""

    unstable: int
    on_axis: tuple[complex, ...] = ()


def count_unstable(loop: Network, radius: float) -> Count:
    """The contour runs up the axis to `radius`, passing to the right of each root that it meets."""
    start, unseen, marginal = 0.0, 0, []
    if loop.branch_point == 0:
        start = branch_radius(loop)
        unseen = _real_roots_inside(loop, start)
    elif vanishes(loop, np.zeros(1, complex))[0]:
        start = _clearance(loop, 0j)
        marginal.append(0j)
    radius = max(radius, 4 * start, loop.rates[0] / 16)
    heights = _heights(start or min(loop.rates[0], radius / 4) / 16, radius)
    first = np.array([start, start + 1j * start] if start else [0j])
    detours: dict[float, float] = {}
    while len(detours) < _MOST_DETOURS:
        path = np.concatenate([first, _indented(heights, detours), _way_back(loop, 0.0, radius)])
        try:
            return Count(_roots_inside(loop, path) + unseen, tuple(marginal))
        except RootOnPath as met:
            height = met.point.imag
            width = _clearance(loop, met.point)
            crowded = any(abs(height - other) <= width + detours[other] for other in detours)
            if met.point.real or crowded or height - width <= start:
                raise Hidden(height) from None
            detours[height] = width
            if _surrounds_root(loop, met.point, width):
                marginal.append(met.point)
    raise CannotTell("too many roots lie on the imaginary axis to count the others")


def count_right_of(loop: Network, asymptote: Asymptote, line: float) -> int:
    """Roots on the branch cut are left out. Raises RootOnPath if the line passes through one."""
    radius = max(asymptote.root_radius(line), 2 * abs(line))
    branch = loop.branch_point
    if branch is None or line > branch:
        lowest = min(loop.rates[0], radius / 4, abs(line) or math.inf) / 16
        first = np.array([line + 0j])
    else:
        near = -1e-9 * branch if branch else branch_radius(loop)
        near = min(near, (branch - line) / 4)
        along_cut = (-1 + 1j * ABOVE_CUT) * _heights(near, branch - line)
        first = branch + np.concatenate([near * np.array([1, 1 + 1j, -1 + 1j]), along_cut])
        lowest = min(loop.rates[0], branch - line) / 16
        lowest = max(lowest, 2 * ABOVE_CUT * (branch - line))
    upward = line + 1j * _heights(lowest, radius)
    return _roots_inside(loop, np.concatenate([first, upward, _way_back(loop, line, radius)]))


def branch_radius(loop: Network) -> float:
    """How near the origin, where fractional powers are singular, a contour can go."""
    radii = loop.rates[0] * 10.0 ** -np.arange(1, 25)
    clear = ~vanishes(loop, 1j * radii, 1e-9)
    if not clear.any():
        raise Hidden(radii[0])
    return float(radii[clear][-1])


def _real_roots_inside(loop: Network, radius: float) -> int:
    """One, if the function changes sign between this small radius and the origin."""
    outside = math.cos(log_characteristic(loop, np.array([radius + 0j]))[0].imag)
    return int(outside * expand(loop).determinant.leading.real < 0)


def _roots_inside(loop: Network, path: Complexes) -> int:
    """The path runs clockwise through the upper half-plane; its mirror image closes it."""
    count = -turn_along(loop, path) / math.pi
    if abs(count - round(count)) > 0.1 or count < -0.5:
        raise CannotTell("the argument principle gave no whole number of roots")
    return round(count)


def _heights(lowest: float, highest: float) -> Reals:
    steps = max(2, math.ceil(2.5 * math.log(highest / lowest)))
    return np.asarray(lowest * (highest / lowest) ** (np.arange(steps + 1) / steps))


def _indented(heights: Reals, detours: dict[float, float]) -> Complexes:
    points = on_axis(heights)
    for height, width in detours.items():
        below, above = points[points.imag < height - width], points[points.imag > height + width]
        points = np.concatenate([below, 1j * height + width * _SQUARE[:5], above])
    return points


def _way_back(loop: Network, line: float, radius: float) -> Complexes:
    """From the top of the line to the real axis, in short steps while the delays still matter."""
    width = radius - line
    first = min(width / 4, 0.5 / (loop.memories.max() or 1e-300))
    across = line + first * 2.0 ** np.arange(math.ceil(math.log2(width / first)))
    down = radius + 1j * radius * np.array([1, 0.75, 0.5, 0.25, 0])
    return np.concatenate([across + 1j * radius, down])


def _clearance(loop: Network, point: complex) -> float:
    """The half-width of a square round a root, on which the function stands clear of rounding."""
    scale = abs(point) or loop.rates[0]
    for width in scale * 1e-12 * 4.0 ** np.arange(18):
        if not vanishes(loop, point + width * _SQUARE[1:], _CLEAR_OF_NOISE).any():
            return float(width)
    raise Hidden(point.imag)


def _surrounds_root(loop: Network, centre: complex, width: float) -> bool:
    try:
        return turn_along(loop, centre + width * _SQUARE) > math.pi
    except RootOnPath:
        raise Hidden(centre.imag) from None
