"""From rough estimates to roots of the exact characteristic function, with their multiplicity."""

from __future__ import annotations

import numpy as np

from tdsl import limits
from tdsl.analysis.elements import gains_at, slopes_at
from tdsl.analysis.matrices import batches, solved
from tdsl.analysis.network import Network
from tdsl.analysis.winding import smooth_radius, vanishes
from tdsl.numeric.system import Complexes

_NEWTON_STEPS = 40
_CIRCLE = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_BETWEEN = np.array([0.31, 0.5, 0.77])


def log_derivative(loop: Network, points: Complexes) -> Complexes:
    """f'/f of the characteristic function; nan where its matrix is exactly singular."""
    found = []
    for part in batches(len(points), loop.size):
        gains = gains_at(loop, points[part])
        diagonal = np.einsum("kii->ki", solved(loop.matrices(gains), loop.varying))
        found.append((diagonal * slopes_at(loop, points[part], gains)).sum(axis=1))
    return np.concatenate(found)


def polished(loop: Network, starts: Complexes, known: Complexes | None = None) -> Complexes:
    """The roots that Newton's method reaches, in the upper half-plane; it avoids `known` ones."""
    points, active = starts.copy(), np.arange(len(starts))
    settled = np.zeros(len(starts), dtype=bool)
    reach = 2 / (loop.memories.max() or 1e-300)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            if not len(active):
                break
            here = points[active]
            slope = log_derivative(loop, here)
            if known is not None:
                slope -= (1 / (here[:, None] - known)).sum(axis=1)
            step = np.nan_to_num(1 / slope, posinf=0.0, neginf=0.0)
            longest = np.maximum(reach, 0.1 * np.abs(here))
            if loop.branch_point is not None:
                longest = np.minimum(longest, 0.8 * np.abs(here - loop.branch_point))
            here = here - step / np.maximum(1, np.abs(step) / longest)
            points[active] = here.real + 1j * np.abs(here.imag)
            done = np.abs(step) <= 1e-11 * np.abs(here)
            settled[active[done & np.isfinite(slope)]] = True
            active = active[~done]
        points, settled = points[np.isfinite(points)], settled[np.isfinite(points)]
        finite = np.isfinite(gains_at(loop, points)).all(axis=1)
    return np.asarray(points[finite & (settled | vanishes(loop, points))])


def distinct(loop: Network, points: Complexes, most: int) -> Complexes:
    """One of each group that rounding error cannot tell apart; the rightmost groups first."""
    if loop.branch_point != 0 and vanishes(loop, np.zeros(1, complex))[0]:
        others = points[np.abs(points) > 1e-9 * loop.rates[0]]
        points = np.append(others[~_joined(loop, 0j, others)], 0j)
    points = points[np.argsort(-points.real)]
    kept: list[complex] = []
    while len(points) and len(kept) < most:
        first, gaps = points[0], np.abs(points - points[0])
        same = gaps <= 1e-8 * abs(first)
        near = ~same & (gaps < 0.2 * abs(first))
        same[near] = _joined(loop, first, points[near])
        mean = points[same].mean()
        is_real = mean.imag <= 1e-8 * abs(mean) or (
            mean.imag < 0.2 * abs(mean) and _joined(loop, mean, np.array([mean.real + 0j]))[0]
        )
        kept.append(complex(mean.real) if is_real else mean)
        points = points[~same]
    return np.array(kept, dtype=complex)


def _joined(loop: Network, point: complex, others: Complexes) -> np.ndarray:
    if not len(others):
        return np.zeros(0, dtype=bool)
    between = point + np.outer(others - point, _BETWEEN)
    return np.asarray(vanishes(loop, between.ravel()).reshape(between.shape).all(axis=1))


def with_multiplicity(loop: Network, roots: Complexes, count: int) -> Complexes:
    """The first `count` of these distinct roots, each as often as it occurs.

    A contour integral round each gives the number of roots inside and their power sums (Delves
    and Lyness 1967). Their mean is accurate where a multiple root itself is not.
    """
    centres = roots[:count]
    if not len(centres):
        return centres
    gaps = np.abs(centres[:, None] - np.concatenate([roots, roots.conj()]))
    gaps[gaps == 0] = np.inf
    scale = np.where(centres == 0, loop.rates[0], np.abs(centres))
    radii = np.minimum(np.minimum(gaps.min(axis=1), scale) / 4, smooth_radius(loop, centres))
    found: list[complex] = []
    with np.errstate(all="ignore"):
        for centre, radius, sums in zip(
            centres, radii, _power_sums(loop, centres, radii), strict=True
        ):
            for _ in range(6):
                if not radius or _is_whole(sums[0]):
                    break
                radius /= 3
                sums = _power_sums(loop, np.array([centre]), np.array([radius]))[0]
            found += _inside(loop, centre, radius, sums)
    return np.array(found, dtype=complex)


def _power_sums(loop: Network, centres: Complexes, radii: np.ndarray) -> Complexes:
    offsets = radii[:, None] * _CIRCLE
    slopes = log_derivative(loop, (centres[:, None] + offsets).ravel()).reshape(offsets.shape)
    return np.asarray((slopes * offsets) @ _CIRCLE[:, None] ** np.arange(12) / len(_CIRCLE))


def _is_whole(count: complex) -> bool:
    return bool(
        0 <= np.round(count.real) <= limits.STATES and abs(count - round(count.real)) < 1e-6
    )


def _inside(loop: Network, centre: complex, radius: float, sums: Complexes) -> list[complex]:
    number = round(sums[0].real) if radius and _is_whole(sums[0]) else 1
    if number <= 1:
        return [centre] * number
    mean = centre + radius * sums[1] / number
    mean = mean if centre.imag else complex(mean.real)
    if number < len(sums):
        coefficients = [1 + 0j]
        for k in range(1, number + 1):
            coefficients.append(-np.dot(coefficients[::-1], sums[1 : k + 1]) / k)
        apart = centre + radius * np.roots(coefficients if centre.imag else np.real(coefficients))
        if (
            not vanishes(loop, np.array([mean]), 1e-11)[0]
            or not _joined(loop, centre, np.array([mean]))[0]
        ):
            return list(polished(loop, apart[apart.imag >= 0].astype(complex)))
    return [mean if centre else 0j] * number
