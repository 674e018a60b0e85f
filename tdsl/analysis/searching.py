"""Maxima and zeros of a sampled function of frequency, many at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tdsl.analysis.network import Flags
from tdsl.numeric.system import Indices, Reals

Curve: TypeAlias = Callable[[Reals], Reals]

_STENCIL = np.linspace(-1, 1, 9)
_NOISE = 1e-11
_STEPS_BEFORE_HALVING, _MOST_STEPS = 10, 120


def summits(levels: Reals, linked: Flags) -> Indices:
    """The samples that are above both neighbours, where `linked` joins them to both."""
    middle, before, after = levels[1:-1], levels[:-2], levels[2:]
    is_top = (middle >= before) & (middle >= after) & linked[1:] & linked[:-1]
    with np.errstate(invalid="ignore"):
        is_top &= middle - np.minimum(before, after) > _NOISE * np.abs(middle)
    return np.flatnonzero(is_top) + 1


def climbed(curve: Curve, lows: Reals, highs: Reals) -> tuple[Reals, Reals]:
    """The place and the height of the maximum in each bracket. `curve` gives no nan."""
    centres, halves = (lows + highs) / 2, (highs - lows) / 2
    places, heights = centres.copy(), np.full(len(lows), -np.inf)
    active = np.arange(len(lows))
    for _ in range(40):
        if not len(active):
            break
        w = centres[active, None] + halves[active, None] * _STENCIL
        w = np.clip(w, lows[active, None], highs[active, None])
        levels = curve(w.ravel()).reshape(w.shape)
        rows, best = np.arange(len(w)), levels.argmax(axis=1)
        inner = np.clip(best, 1, len(_STENCIL) - 2)
        before, middle, after = (levels[rows, inner + k] for k in (-1, 0, 1))
        cell, top = halves[active] / 4, levels[rows, best]
        with np.errstate(all="ignore"):
            bend = 2 * middle - before - after
            offset = np.nan_to_num((after - before) / (2 * bend), posinf=0.0, neginf=0.0)
        is_inside = best == inner
        centres[active] = w[rows, best] + is_inside * np.clip(offset, -0.5, 0.5) * cell
        halves[active] = np.where(is_inside, cell / 4, 3 * cell)
        is_higher = top >= heights[active]
        places[active[is_higher]] = w[rows, best][is_higher]
        heights[active[is_higher]] = top[is_higher]
        is_flat = ~(np.abs(top - np.minimum(before, after)) > 1e-10 * np.abs(top))
        at_end = (w[rows, best] == lows[active]) | (w[rows, best] == highs[active])
        active = active[~is_flat & ~at_end & (cell > 1e-16 * centres[active])]
    return places, heights


def zeros(curve: Curve, w: Reals, levels: Reals, linked: Flags) -> Reals:
    """Where the curve changes sign, also twice between two samples. Nan levels are skipped."""
    sizes = np.abs(levels)
    dips = summits(-sizes, linked)
    around = levels[dips[:, None] + np.arange(-1, 2)]
    dips = dips[(np.abs(np.sign(around).sum(axis=1)) == 3) & (sizes[dips] < np.ptp(around, axis=1))]
    lows, highs = [], []
    for sign in (-1, 1) if len(dips) else ():
        chosen = dips[np.sign(levels[dips]) == sign]

        def flipped(at: Reals, sign: int = sign) -> Reals:
            return np.nan_to_num(-sign * curve(at), nan=-np.inf)

        places, heights = climbed(flipped, w[chosen - 1], w[chosen + 1])
        crosses = heights > _NOISE
        lows += [w[chosen - 1][crosses], places[crosses]]
        highs += [places[crosses], w[chosen + 1][crosses]]
    clear = np.flatnonzero(sizes > _NOISE)
    left, right = clear[:-1], clear[1:]
    breaks = np.concatenate([[0], np.cumsum(~linked)])
    changes = (levels[left] * levels[right] < 0) & (breaks[left] == breaks[right])
    lows.append(w[left[changes]])
    highs.append(w[right[changes]])
    return np.sort(bracketed(curve, np.concatenate(lows), np.concatenate(highs)))


def bracketed(curve: Curve, old: Reals, new: Reals, precision: float = 1e-15) -> Reals:
    """Regula falsi as modified by Anderson and Björck (1973).

    It creeps along a flat stretch, so after a while every other step halves the bracket.
    """
    if not len(old):
        return old
    at_old, at_new = curve(np.concatenate([old, new])).reshape(2, -1)
    active = np.arange(len(old))
    with np.errstate(all="ignore"):
        for step in range(_MOST_STEPS):
            a, b, fa, fb = old[active], new[active], at_old[active], at_new[active]
            c = b - fb * (b - a) / (fb - fa)
            halves = step >= _STEPS_BEFORE_HALVING and step % 2 == 0
            c = np.where(np.isfinite(c) & (not halves), c, (a + b) / 2)
            fc = curve(c)
            crossed, shrink = fc * fb < 0, 1 - fc / fb
            old[active] = np.where(crossed, b, a)
            at_old[active] = np.where(crossed, fb, fa * np.where(shrink > 0, shrink, 0.5))
            new[active], at_new[active] = c, fc
            active = active[(np.abs(fc) > 1e-13) & (np.abs(c - b) > precision * c)]
            if not len(active):
                break
    return new
