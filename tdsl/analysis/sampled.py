"""The roots in z of a sampled network."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from tdsl.analysis.network import Network, on_axis
from tdsl.analysis.winding import RootOnPath, turn_along, vanishes
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes

MANY_STATES = 400
"""Past this, eigenvalues are found only when nothing else will do."""

_NEAR_CIRCLE = 1e-3
_NEAR_EACH_OTHER = 3e-3
_LARGEST_CHECKED = 24
_BETWEEN = np.array([0.31, 0.5, 0.77, 1.0])


@lru_cache(maxsize=4)
def sampled_roots(network: Network) -> Complexes:
    """Largest first; a conjugate pair is there once. One on the unit circle is put on it."""
    parts = [_of_loop(loop) for loop in network.loops()]
    roots = np.concatenate([np.zeros(0, complex), *parts])
    roots = np.append(roots, np.zeros(network.size - len(roots)))
    roots = roots[roots.imag >= 0]
    return np.asarray(roots[np.argsort(-np.abs(roots), kind="stable")])


def count_outside(network: Network) -> int | None:
    """The roots outside the unit circle, by the argument principle; None if that fails.

    A long delay is one element here, where eigenvalues would need a state for each period.
    """
    assert network.period is not None
    path = on_axis(np.append(0, np.geomspace(1e-5, math.pi, 30)) / network.period)
    try:
        turns = sum(turn_along(loop, path) for loop in network.compacted().loops())
    except (RootOnPath, CannotTell):
        return None
    return round(-turns / math.pi)


def blurred_radius(network: Network, roots: Complexes) -> float:
    """The largest modulus among those of these roots that are only rounding error.

    An exact predictor has a root of high multiplicity at 0, which rounding spreads into a ring.
    """
    assert network.period is not None
    sizes = np.abs(roots[roots != 0])
    inside = in_s(0.9 * sizes * np.exp(1.1j), network.period)
    return float(sizes[vanishes(network.compacted(), inside)].max(initial=0.0))


def is_on_circle(roots: Complexes) -> np.ndarray:
    return np.asarray(np.abs(np.abs(roots) - 1) < 1e-15)


def in_s(points: Complexes, period: float) -> Complexes:
    with np.errstate(all="ignore"):
        return np.asarray(np.log(points) / period)


def _of_loop(loop: Network) -> Complexes:
    roots = np.linalg.eigvals(loop.K).astype(complex)
    roots = roots[np.argsort(-np.abs(roots))]
    compact = loop.compacted()

    def joined(start: complex, stop: complex) -> bool:
        """Whether only rounding error lies between the two."""
        assert loop.period is not None
        between = start + (stop - start) * _BETWEEN
        return bool(vanishes(compact, in_s(between, loop.period)).all())

    # Rounding spreads a multiple root into a ring, whose mean is accurate.
    free = np.ones(len(roots), dtype=bool)
    for k in range(min(len(roots), _LARGEST_CHECKED)):
        near = np.flatnonzero(free & (np.abs(roots - roots[k]) < _NEAR_EACH_OTHER * abs(roots[k])))
        if free[k] and 1 < len(near) <= _LARGEST_CHECKED:
            ring = [j for j in near if j == k or joined(roots[k], roots[j])]
            mean = roots[ring].mean()
            roots[ring] = mean.real if abs(mean.imag) < 1e-12 else mean
            free[ring] = False
    for k in np.flatnonzero(np.abs(np.abs(roots) - 1) < _NEAR_CIRCLE).tolist():
        nearest = roots[k] / abs(roots[k])
        if abs(roots[k] - nearest) < 1e-13 or joined(roots[k], nearest):
            roots[k] = nearest
    return roots
