"""Where roots cross the stability boundary as one parameter moves.

At each frequency the characteristic function is interpolated by a parabola in the parameter, scaled
to t in [-1, 1]. A root crosses where the parabola's own root t is real: to the right if the
imaginary part of t rises with frequency.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.elements import gains_at
from tdsl.analysis.matrices import batches, log_determinants, solved
from tdsl.analysis.network import Network, on_axis
from tdsl.analysis.responses import NetworkResponse
from tdsl.analysis.searching import summits, zeros
from tdsl.analysis.sweep import Sweep
from tdsl.analysis.winding import log_characteristic
from tdsl.numeric.system import Complexes, Reals

NUDGE = 1e-6

_ENDLESS_GAIN = 1e100
_SAMPLES_BEYOND = 3
_MOST_TURN = 6.0
_NEARLY_EQUAL = 0.9
_MOST_BEND = 0.15
_PLACES = np.linspace(-1, 1, 21)[:, None]


@dataclass(frozen=True)
class Crossing:
    """`change` is that of the number of unstable roots, as the parameter rises."""

    place: float
    frequency: float
    change: int


def telling_frequencies(network: Network) -> Reals:
    """Frequencies that resolve the characteristic function wherever it is near zero."""
    sweep = Sweep(NetworkResponse(network))
    if len(sweep.cells):
        sweep.follow(sweep.scatter()[1] & (sweep.cells[:-1] < 10 * sweep.last_bend), 2000)
    return sweep.w


def within_reach(networks: Sequence[Network], w: Reals) -> Reals:
    """The frequencies up to the last at which a root may cross as the delays move.

    Where the gain round the delays is below 1, no phase of theirs makes a root. In a neutral loop
    their ripple never fades, and no parabola describes it.
    """
    if networks[0].period is not None or not delay_change(networks[0], networks[-1]):
        return w
    with np.errstate(all="ignore"):
        gains, logs = np.stack([_with_delays_open(x, w) for x in networks], axis=1)
        is_steady = (np.abs(np.expm1(logs - logs[1])) < _MOST_BEND).all(axis=0)
    largest = gains.real.max(axis=0)
    near = np.flatnonzero(~is_steady | (largest >= min(1, (1 + largest[-1]) / 2)))
    return w[: near.max(initial=0) + _SAMPLES_BEYOND]


def _with_delays_open(network: Network, w: Reals) -> Complexes:
    """A bound on the gain round the delays, and the logarithm of the determinant without them."""
    delayed, found = np.flatnonzero(network.delays), []
    for part in batches(len(w), network.size):
        matrices = network.matrices(gains_at(network, on_axis(w[part])) * (network.delays == 0))
        loops = np.abs(solved(matrices, network.varying[:, delayed])[:, delayed])
        radii = np.abs(np.linalg.eigvals(np.fmin(loops, _ENDLESS_GAIN))).max(axis=1, initial=0.0)
        found.append(np.array([radii, log_determinants(matrices)]))
    return np.concatenate(found, axis=1)


def stretch(network: Network, reference: Network) -> float:
    """The factor on a frequency that keeps `z` the same where the sample period differs."""
    return reference.period / network.period if reference.period and network.period else 1.0


def delay_change(first: Network, last: Network) -> float:
    """The most that any one continuous delay moves, or a bound on it."""
    if first.period is not None:
        return first.period * abs(first.size - last.size)
    if first.size != last.size:
        return float(max(first.memories.max(initial=0.0), last.memories.max(initial=0.0)))
    return float(np.abs(first.memories - last.memories).max(initial=0.0))


def may_alias(centre: Network, nudged: Network, w: Reals, change: float) -> bool:
    """Whether a term that matters turns so far that three values could look alike by chance.

    The delays move by `change` over the interval, and `nudged` lies `NUDGE` of it from `centre`.
    """
    w = w[(w * change > _MOST_TURN) & (w * change < 1 / NUDGE)]
    if not len(w):
        return False
    here, beside = (
        NetworkResponse(x).probe(on_axis(w * stretch(x, centre))).logs[:, 0]
        for x in (centre, nudged)
    )
    with np.errstate(all="ignore"):
        turning = np.expm1(beside - here) / (-1j * w * change * NUDGE)
    # The function is 1 at the centre, and circles round `1 - turning` as the delay moves.
    rest = np.minimum(np.abs(1 - turning), np.abs(1 + turning))
    return bool((np.abs(turning) > _NEARLY_EQUAL * rest).any())


def predicted(networks: Sequence[Network], w: Reals) -> list[Crossing] | None:
    """Between three networks at evenly spaced values, at frequencies of the middle one. None if a
    parabola does not describe them."""
    responses = [(NetworkResponse(x), stretch(x, networks[1])) for x in networks]

    def parabola(at: Reals) -> tuple[Complexes, Complexes, Complexes]:
        first, centre, last = (x.probe(on_axis(at * scale)).logs[:, 0] for x, scale in responses)
        before, after = np.exp(first - centre), np.exp(last - centre)
        slope, bend = (after - before) / 2, (after + before) / 2 - 1
        return -2 / slope / (1 + np.sqrt(1 - 4 * bend / slope**2)), slope, bend

    with np.errstate(all="ignore"):
        t, slope, bend = parabola(w)
        matters = ~(np.abs(slope) + np.abs(bend) < 0.4)
        curvature = np.abs(bend / slope)
        # What a parabola leaves out is of the order of slope * curvature^2.
        clearance = np.abs(1 + slope * _PLACES + bend * _PLACES**2).min(axis=0)
        is_clear = (curvature < 3 * _MOST_BEND) & (clearance > np.abs(slope) * (0.1 + curvature**2))
        if (matters & ~(curvature < _MOST_BEND) & ~is_clear).any():
            return None
        linked = (matters[1:] | matters[:-1]) & (np.maximum(np.abs(t[1:]), np.abs(t[:-1])) < 8)
        dips = summits(-np.abs(t.imag), linked)
        dips = dips[(t.imag[dips - 1] * t.imag[dips + 1] > 0) & (np.abs(t.real[dips]) < 1)]
        if (np.abs(t.imag[dips]) < curvature[dips] ** 2).any():
            return None
        inner = zeros(lambda at: parabola(at)[0].imag, w, t.imag, linked)
        below, above = parabola(np.outer([1 - 1e-7, 1 + 1e-7], inner).ravel())[0].reshape(2, -1)
    found = [
        Crossing(float(low.real + high.real) / 2, float(at), 2 if high.imag > low.imag else -2)
        for at, low, high in zip(inner, below, above, strict=True)
    ]
    found.append(Crossing(float(t[0].real), 0.0, 1 if t[1].imag > t[0].imag else -1))
    if networks[0].period is not None:
        found.append(Crossing(float(t[-1].real), float(w[-1]), 1 if t[-2].imag < 0 else -1))
    return [crossing for crossing in found if abs(crossing.place) <= 1]


def located(
    build: Callable[[float], Network], low: float, high: float, crossing: Crossing
) -> float | None:
    """The value at which the crossing happens, by the secant method; None if that strays."""
    value, w = (low + high + crossing.place * (high - low)) / 2, crossing.frequency
    before = value + (high - low) * (1e-3 if crossing.place < 0 else -1e-3)
    middle, earlier = build((low + high) / 2), build(before)
    if earlier.branch_point == 0 and not w:
        return None
    for _ in range(12):
        network, step = build(value), 1e-7 * w
        with np.errstate(all="ignore"):
            points = 1j * np.array([w, w + step])
            reference = log_characteristic(earlier, points[:1] * stretch(earlier, middle))[0]
            here, beside = np.exp(
                log_characteristic(network, points * stretch(network, middle)) - reference
            )
            by_value = (here - 1) / (value - before)
            by_frequency = (beside - here) / step if abs(crossing.change) == 2 else 1j
            turn = (by_value * by_frequency.conjugate()).imag
            move = -(here * by_frequency.conjugate()).imag / turn
            w += (here * by_value.conjugate()).imag / turn if abs(crossing.change) == 2 else 0.0
        if not (low <= value + move <= high and math.isfinite(w)):
            return None
        before, earlier, value = value, network, value + float(move)
        if abs(move) <= 1e-11 * max(abs(value), 1e-3 * (high - low)):
            return value
    return None
