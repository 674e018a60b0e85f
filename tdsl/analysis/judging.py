"""What is known about the unstable roots of a network, loop by loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tdsl.analysis.counting import Hidden, count_unstable
from tdsl.analysis.infinity import Asymptote, asymptote_of
from tdsl.analysis.network import Network
from tdsl.analysis.neutral import DifferenceEquation
from tdsl.analysis.predictors import without_idle_delays
from tdsl.analysis.roots import rightmost, some_roots
from tdsl.analysis.sampled import MANY_STATES, count_outside, is_on_circle, sampled_roots
from tdsl.analysis.winding import vanishes
from tdsl.language.diagnostics import CannotTell

_MANY_TURNS = 1000
_ADVANCED = (
    "the loop is of advanced type: its gain through a delay grows with frequency, so that it has "
    "endlessly many unstable roots"
)


@dataclass(frozen=True)
class Finding:
    """`unstable` counts the roots beyond the boundary; `on_boundary` lists upper roots on it.

    `remark` says why the count is endless or unknown. `difference` is there for a neutral loop.
    """

    network: Network
    stable: bool | None
    unstable: float | None
    on_boundary: tuple[complex, ...] = ()
    remark: str = ""
    difference: DifferenceEquation | None = None
    radius: float = 0.0


def findings(network: Network) -> list[Finding]:
    if network.period is not None:
        return [_of_sampled(network)]
    return [_of_loop(loop) for loop in network.loops()]


def has_endless_unstable_roots(network: Network) -> bool:
    """Whether a loop is advanced, or neutral and not clearly stable at high frequency."""
    for loop in network.loops() if network.period is None else ():
        asymptote = asymptote_of(loop)
        if asymptote is None:
            return True
        if asymptote.difference and asymptote.difference.has_unstable_chain() is not False:
            return True
    return False


def _counted(network: Network, unstable: int, on_boundary: tuple[complex, ...] = ()) -> Finding:
    return Finding(network, not unstable and not on_boundary, unstable, on_boundary)


def _of_sampled(network: Network) -> Finding:
    if network.size > MANY_STATES and (count := count_outside(network)) is not None:
        return _counted(network, count)
    roots = sampled_roots(network)
    on_circle = is_on_circle(roots)
    outside = roots[~on_circle & (np.abs(roots) > 1)]
    count = len(outside) + int((outside.imag > 0).sum())
    return _counted(network, count, tuple(dict.fromkeys(roots[on_circle].tolist())))


def _of_loop(loop: Network) -> Finding:
    if loop.is_state_space and (found := _from_eigenvalues(loop)):
        return found
    difference = None
    try:
        asymptote = asymptote_of(loop)
        if asymptote is None:
            return Finding(loop, False, math.inf, remark=_ADVANCED)
        difference = asymptote.difference
        return replace(_by_counting(loop, asymptote), difference=difference)
    except Hidden as doubt:
        return Finding(loop, None, None, remark=str(doubt), difference=difference)
    except CannotTell as doubt:
        return replace(_by_search(loop, str(doubt)), difference=difference)


def _from_eigenvalues(loop: Network) -> Finding | None:
    """None if a root is too near the axis for the eigenvalues to say which side it is on."""
    if loop.size == 1:
        pole = loop.K[0, 0]
        return _counted(loop, int(pole > 0), () if pole else (0j,))
    roots = np.linalg.eigvals(loop.K)
    if np.abs(roots.real).min() <= 1e-9 * np.abs(loop.K).max():
        return None
    nearest = roots[np.argsort(np.abs(roots.real / np.abs(roots)))[:8]]
    if vanishes(loop, 1j * np.append(nearest.imag, 0), 1e-9).any():
        return None
    return replace(_counted(loop, int((roots.real > 0).sum())), radius=float(np.abs(roots).max()))


def _by_counting(loop: Network, asymptote: Asymptote) -> Finding:
    difference = asymptote.difference
    if difference is not None and not difference.strongly_stable:
        gain = f"the loop is neutral, with a gain of {difference.gain.lower:.4g} at high frequency"
        if difference.has_unstable_chain():
            remark = f"{gain}, so that it has endlessly many unstable roots"
            return Finding(loop, False, math.inf, remark=remark)
        if difference.step is None:
            raise CannotTell(f"{gain}, and its delays have no common step")
        if difference.abscissa == 0:
            if not loop.delays.all():
                raise CannotTell(f"{gain}, so that its roots crowd towards the imaginary axis")
            multipliers = difference.multipliers[np.abs(difference.multipliers) > 1 - 1e-9]
            height = np.abs(np.angle(multipliers)).min() / difference.step
            remark = f"{gain}, so that endlessly many roots lie on the imaginary axis"
            return replace(_counted(loop, 0, (1j * height,)), remark=remark)
    radius = asymptote.root_radius()
    if radius * loop.memories.max() > _MANY_TURNS and (found := _without_delays(loop)):
        return replace(found, radius=radius)
    count = count_unstable(loop, radius)
    return replace(_counted(loop, count.unstable, count.on_axis), radius=radius)


def _without_delays(loop: Network) -> Finding | None:
    """A fast exact predictor has few roots, but following its delays would take many steps."""
    plain = without_idle_delays(loop)
    if plain is None or plain.delays.any() or plain.branch_point is not None:
        return None
    found = rightmost(loop, plain.size)
    if found.unconfirmed >= 0:
        return None
    right = found.roots[found.roots.real > 0]
    on_axis = dict.fromkeys(found.roots[found.roots.real == 0].tolist())
    return _counted(loop, len(right) + int((right.imag > 0).sum()), tuple(on_axis))


def _by_search(loop: Network, doubt: str) -> Finding:
    """Without a count, one root that is not stable still settles the verdict."""
    radius = 100 * float(loop.rates[-1])
    roots = some_roots(loop, radius, effort=1)
    roots = roots[roots.real >= 0]
    # A point is no evidence if rounding error hides the function all round it.
    roots = roots[~vanishes(loop, roots + 1e-3 * np.maximum(np.abs(roots), loop.rates[0]))]
    on_axis = tuple(roots[roots.real == 0].tolist())
    return Finding(loop, False if len(roots) else None, None, on_axis, doubt, radius=radius)
