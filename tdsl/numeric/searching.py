"""The zeros of a sum with delays that are not stable, by Newton's method from a net of points."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from tdsl import limits
from tdsl.numeric import rational, terms
from tdsl.numeric.rational import Root, root_at
from tdsl.numeric.system import Complexes, Reals
from tdsl.numeric.terms import Term, Terms
from tdsl.numeric.vanishing import HIGHEST_MULTIPLICITY, expansion, is_stable, vanishing_order

_DECADES = 9
_MOST_TURNS = 200
_NEWTON_STEPS = 60
_SAME_ZERO = 1e-5
_DIVERGED = 1e30


@lru_cache(maxsize=256)
def unstable_roots(sum_: Terms, sampled: bool) -> tuple[Root, ...] | None:
    """The zeros and poles of a monic sum, on the boundary too. None if they have no bound."""
    starts = _round_the_circle(sum_) if sampled else _across_the_half_plane(sum_)
    if starts is None:
        return None
    poles = rational.common_denominator(term.rational for term in sum_)
    if sampled:
        poles = poles._replace(roots=tuple(root for root in poles.roots if root.value))
    cleared = terms.scaled(sum_, Term(poles))
    known = [root_at(float(sampled)), *poles.roots]
    found: list[Root] = []
    for root in known:
        if not is_stable(root, sampled) and not any(root.meets(other) for other in found):
            most = poles.power_at(root) + HIGHEST_MULTIPLICITY
            found.append(root.raised(_multiplicity(cleared, root, most, sampled)))
    seen = [root.value for root in found if root.power]
    centre, least = float(sampled), np.abs(starts - float(sampled)).min()
    for point in _converged(cleared, starts):
        near = _SAME_ZERO * max(abs(point - centre), least / _SAME_ZERO)
        margin = 1 - abs(point) if sampled else -point.real
        if margin < near and all(abs(point - other) > near for other in seen):
            seen.append(point)
            found.append(_as_root(cleared, point.real if point.imag < near else point, sampled))
    net = [root.raised(root.power - poles.power_at(root)) for root in found]
    return tuple(root for root in net if root.power and not is_stable(root, sampled))


def _with_delays(sum_: Terms, sampled: bool) -> Terms:
    """In `z`, with the poles at the origin as delays."""
    lags = [-term.rational.power_at(rational.ORIGIN) if sampled else 0 for term in sum_]
    return tuple(
        term.times(Term(rational.VARIABLE.raised(lag), lag)) if lag > 0 else term
        for term, lag in zip(sum_, lags, strict=True)
    )


def _multiplicity(sum_: Terms, root: Root, most: int, sampled: bool) -> int:
    return vanishing_order(_with_delays(sum_, sampled), root, most, sampled)


def _as_root(sum_: Terms, point: complex, sampled: bool) -> Root:
    """Newton's method finds a multiple zero poorly; it is a simple zero of a derivative."""
    sum_ = _with_delays(sum_, sampled)
    for power in (3, 2, 1):
        root = root_at(point, power)
        for _ in range(3):
            values, sizes = expansion(sum_, root, power + 1, sampled)
            slope = power * values[power] or math.inf
            step = values[power - 1] / slope
            if abs(step) > 100 * _SAME_ZERO * abs(point):
                break
            moved = root.value - (step if point.imag else step.real)
            root = Root(moved, power, abs(moved) + sizes[power - 1] / abs(slope))
        else:
            if power == 1 or all(abs(values[k]) < 1e-12 * sizes[k] for k in range(power - 1)):
                return root
    return root_at(point)


def _values(sum_: Terms, points: Complexes) -> tuple[Complexes, Complexes]:
    """Each term at each point, and the derivative of their sum."""
    values, slope = [], np.zeros_like(points)
    for term in sum_:
        value, rate = term.at(points), np.full_like(points, -float(term.delay))
        for root in term.rational.roots:
            for place in (root.value, root.value.conjugate())[: root.width]:
                rate += root.power / (points - place)
        for shift, order in term.integrals:
            rate -= float(order) / (points + shift)
        values.append(value)
        slope += value * rate
    return np.array(values), slope


def _converged(sum_: Terms, points: Complexes) -> list[complex]:
    arrived = []
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            values, slope = _values(sum_, points)
            total = values.sum(axis=0)
            step = np.where(total == 0, 0, total / slope)
            points = points - step
            moving = np.abs(step) > 1e-10 * np.abs(points)
            arrived.append(points[~moving & np.isfinite(points)])
            points, step = points[moving], step[moving]
        arrived.append(points[np.abs(step) <= 0.1 * _SAME_ZERO * np.abs(points)])
        points = np.concatenate(arrived)
        points = points[np.abs(points) < _DIVERGED]
    points = points.real + 1j * np.abs(points.imag)
    _, first = np.unique(points.astype(np.complex64), return_index=True)
    return [complex(point) for point in points[first]]


def _radius(sum_: Terms, start: float) -> float | None:
    """Outside it, in the right half plane, the principal term outweighs all the others."""
    roots = [abs(root.value) for term in sum_ for root in term.rational.roots]
    radius = max(start, 2 * max(roots, default=0.0))
    for _ in range(100):
        if sum(_bound(term, radius) for term in sum_[1:]) < 1 - 1e-9:
            return radius
        radius *= 2
    return None


def _bound(term: Term, radius: float) -> float:
    if term.growth > 0:
        return math.inf
    size = math.log(abs(term.rational.gain))
    for root in term.rational.roots:
        distance = radius + math.copysign(abs(root.value), root.power)
        size += root.power * root.width * math.log(distance / root.scale)
    size -= sum(float(order) * math.log(radius) for _, order in term.integrals)
    return math.exp(min(size, 1.0))


def _across_the_half_plane(sum_: Terms) -> Complexes | None:
    longest = float(sum_[-1].delay)
    radius = _radius(sum_, 1 / (longest or 1.0))
    if radius is None:
        return None
    moduli: Reals = radius * np.logspace(-_DECADES, 0, 6 * _DECADES)
    fan = np.outer(moduli, np.exp(0.5j * np.pi * np.linspace(0, 1, 6))).ravel()
    # Along the axis the zeros lie a turn of the longest delay apart, where the delays matter.
    peaks = [x.value.imag * (1 + 1e-6) for term in sum_ for x in term.rational.poles if x.width > 1]
    axis = 1j * np.concatenate([radius * np.logspace(-_DECADES, 0, 40 * _DECADES), peaks])
    with np.errstate(all="ignore"):
        strong = np.abs(_values(sum_[1:], axis * (1 - 1e-9j))[0]).sum(axis=0) > 0.9
    turns = 1.1 * axis.imag[strong].max(initial=0.0) * longest / (2 * math.pi)
    if turns > _MOST_TURNS:
        return None
    heights = np.arange(1, 6 * turns + 2) * math.pi / 3 / (longest or 1.0)
    return np.concatenate(
        [fan, 1j * np.array(peaks), 1j * heights, 1j * heights + 2 / (longest or 1.0)]
    )


def _round_the_circle(sum_: Terms) -> Complexes | None:
    degree = rational.common_denominator(term.rational for term in sum_).degree
    radius = _radius(sum_, 2.0)
    if radius is None or degree > limits.STATES:
        return None
    near = np.exp(1j * np.linspace(0, math.pi, 4 * degree + 2)[1:]) * (1 + 1 / degree)
    moduli = radius * np.logspace(-_DECADES, 0, 6 * _DECADES)
    fan = np.outer(moduli, np.exp(1j * np.linspace(0, math.pi, 12))).ravel()
    return np.concatenate([near, 1 + fan])
