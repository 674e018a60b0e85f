"""The rightmost roots of a continuous network: estimated, polished, and confirmed by a count."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tdsl.analysis.counting import ABOVE_CUT, count_right_of
from tdsl.analysis.estimates import estimates
from tdsl.analysis.infinity import Asymptote, asymptote_of
from tdsl.analysis.network import Network
from tdsl.analysis.neutral import DifferenceEquation
from tdsl.analysis.polishing import distinct, polished, with_multiplicity
from tdsl.analysis.predictors import without_idle_delays
from tdsl.analysis.winding import RootOnPath, vanishes
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Window

_EFFORTS = 4
_SPARE = 4
_CLEAR_OF_CHAIN = 2e-3


@dataclass(frozen=True)
class Spectrum:
    """Rightmost first; a conjugate pair is there once, as its upper root.

    A list that is short may stop at the real part `chain`, towards which endlessly many roots
    crowd, or at `unconfirmed`, past which they could not be counted. In z, the roots of a modulus
    up to `blurred` are lost in rounding error.
    """

    roots: Complexes
    chain: float = -math.inf
    unconfirmed: float = -math.inf
    blurred: float = 0.0


def rightmost(network: Network, count: int) -> Spectrum:
    parts = [_of_loop(loop, count) for loop in network.loops()]
    chain = max((part.chain for part in parts), default=-math.inf)
    unconfirmed = max((part.unconfirmed for part in parts), default=-math.inf)
    roots = _ordered(np.concatenate([np.zeros(0, complex), *(part.roots for part in parts)]))
    roots = roots[roots.real >= max(chain, unconfirmed)][:count]
    return Spectrum(roots) if len(roots) == count else Spectrum(roots, chain, unconfirmed)


def some_roots(loop: Network, radius: float, effort: int = 0) -> Complexes:
    """Roots that a quick search finds, rightmost first. Others may lie to their right."""
    if loop.size == 1 and loop.is_state_space:
        return np.array(loop.K[0], dtype=complex)
    starts = _likeliest(estimates(loop, effort, radius), loop, 12 << 2 * effort)
    return on_axis_exactly(loop, distinct(loop, polished(loop, starts), 12))


def on_axis_exactly(loop: Network, roots: Complexes) -> Complexes:
    """With the real part dropped where it is only rounding error."""
    near = (np.abs(roots.real) < 1e-5 * roots.imag) & (roots.real != 0)
    near[near] = vanishes(loop, 1j * roots[near].imag)
    return np.where(near, 1j * roots.imag, roots)


def _ordered(roots: Complexes) -> Complexes:
    """Real parts that agree to nine digits count as equal; the lower frequency then comes first."""
    parts = [float(f"{part:.9g}") for part in roots.real]
    return np.asarray(roots[np.lexsort((roots.imag, np.negative(parts)))])


def _of_loop(loop: Network, count: int) -> Spectrum:
    if loop.size == 1 and loop.is_state_space:
        return Spectrum(loop.K[0].astype(complex))
    if (plain := without_idle_delays(loop)) is not None:
        poles = [np.linalg.eigvals(e.A) for e in loop.elements if isinstance(e, Window)]
        added = [pole for each in poles for pole in each if pole.imag >= 0]
        found = rightmost(plain, count + len(added))
        roots = found.roots
        for pole in added:
            gaps = np.abs(roots - pole)
            if gaps.min(initial=math.inf) <= 1e-4 * max(abs(pole), loop.rates[0]):
                roots = np.delete(roots, gaps.argmin())
        return replace(found, roots=roots)
    asymptote = asymptote_of(loop)
    if asymptote is None:
        raise CannotTell("the loop is of advanced type: its roots go ever further to the right")
    difference = asymptote.difference
    if difference is not None and difference.step is not None and loop.delays.all():
        return Spectrum(on_axis_exactly(loop, _of_difference(difference, count)))
    return _searched(loop, asymptote, count)


def _of_difference(difference: DifferenceEquation, count: int) -> Complexes:
    assert difference.step is not None
    multipliers = difference.multipliers[np.abs(difference.multipliers) > 1e-7]
    roots = (np.log(multipliers)[:, None] + 2j * np.pi * np.arange(count + 1)).ravel()
    return _ordered(roots[roots.imag >= 0] / difference.step)[:count]


def _searched(loop: Network, asymptote: Asymptote, count: int) -> Spectrum:
    chain = floor = -math.inf
    if asymptote.difference is not None:
        chain = asymptote.difference.abscissa
        floor = chain + _CLEAR_OF_CHAIN / asymptote.difference.delays.max()
    radius = asymptote.root_radius(max(0.0, floor + 0.1 / (loop.memories.max() or 1.0)))
    points = roots = np.zeros(0, complex)
    for effort in range(_EFFORTS):
        starts = estimates(loop, effort + (count > 6) + (count > 16), radius)
        starts = _likeliest(starts, loop, (2 * count + 2 * _SPARE) << 2 * effort)
        known = np.concatenate([roots, roots[roots.imag > 0].conj()]) if effort else None
        points = np.concatenate([roots, polished(loop, starts, known)])
        points = distinct(loop, points, count + 2 * _SPARE)
        roots = _ordered(with_multiplicity(loop, points, count + _SPARE))
        line = max(_line_below(loop, roots, count, radius), floor)
        listed = roots[roots.real > line]
        if math.isfinite(line):
            with suppress(CannotTell):
                radius = max(radius, asymptote.root_radius(line))
            is_enough = len(listed) >= count or line == floor or not loop.memories.any()
            if is_enough and _is_confirmed(loop, asymptote, listed, line):
                return Spectrum(
                    on_axis_exactly(loop, listed), chain if line == floor else -math.inf
                )
    fewer = min(count - 1, len(roots))
    while fewer:
        line = max(_line_below(loop, roots, fewer, radius), floor)
        if _is_confirmed(loop, asymptote, listed := roots[roots.real > line], line):
            return Spectrum(on_axis_exactly(loop, listed), unconfirmed=line)
        fewer //= 2
    raise CannotTell("the roots that were found could not be confirmed by a count")


def _is_confirmed(loop: Network, asymptote: Asymptote, roots: Complexes, line: float) -> bool:
    try:
        return count_right_of(loop, asymptote, line) == _weight(loop, roots)
    except (RootOnPath, CannotTell):
        return False


def _likeliest(starts: Complexes, loop: Network, most: int) -> Complexes:
    """The real part of a start means little if it is not from a discretisation."""
    if loop.branch_point is not None:
        return starts
    return np.asarray(starts[np.argsort(-starts.real)][: most + int((starts.real == 0).sum())])


def _line_below(loop: Network, roots: Complexes, count: int, radius: float) -> float:
    """A real part just left of the wanted roots, or left of all if the loop has no more."""
    memory = float(loop.memories.max())
    if len(roots) < count:
        return -math.inf if memory else -radius
    last = roots[count - 1]
    beyond = roots.real[roots.real < last.real - 1e-6 * abs(last)]
    gap = min(abs(last) or loop.rates[0], 0.4 / memory if memory else math.inf)
    return float(last.real - 0.47 * min(gap, last.real - beyond.max(initial=-math.inf)))


def _weight(loop: Network, roots: Complexes) -> int:
    """How many roots these stand for inside the contour."""
    if loop.branch_point is not None:
        offsets = roots - loop.branch_point
        roots = roots[offsets.imag >= -ABOVE_CUT * offsets.real]
    return len(roots) + int((roots.imag > 0).sum())
