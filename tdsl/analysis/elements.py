"""The value of each element at a point, and a disc that holds its values along a segment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tdsl.analysis.network import Network, Wire
from tdsl.numeric.response import element_response
from tdsl.numeric.system import Complexes, FractionalIntegral, Reals, Window

_QUADRATURE_SLACK = 1.1


@dataclass(frozen=True)
class Discs:
    """One row a segment, one column an element."""

    centres: Complexes
    radii: Reals


@dataclass(frozen=True)
class Kernel:
    """A window's weight function at Gauss nodes, and at its two ends.

    The rows of `inside` and `ends` are the function and its first two derivatives.
    """

    nodes: Reals
    weights: Reals
    inside: Reals
    ends: Reals


@lru_cache(maxsize=64)
def kernel_of(window: Window) -> Kernel:
    from scipy.linalg import expm

    turns = float(np.abs(np.linalg.eigvals(window.A)).max()) * window.length
    nodes, weights = _gauss_rule(min(32 * (1 + int(turns / 8)), 1024))
    nodes, weights = (nodes + 1) * window.length / 2, weights * window.length / 2
    lags = np.concatenate([nodes, [0.0, window.length]])
    row = np.ravel(window.c)
    states = expm(lags[:, None, None] * window.A) @ np.ravel(window.b)
    values = np.array([row, row @ window.A, row @ window.A @ window.A]) @ states.T
    return Kernel(nodes, weights, values[:, :-2], values[:, -2:])


_gauss_rule = lru_cache(maxsize=8)(np.polynomial.legendre.leggauss)


def gains_at(network: Network, points: Complexes, held: Complexes | None = None) -> Complexes:
    """The vector `g` of the characteristic matrix, one row a point.

    With `held`, the delays stay at those points, which leaves a response without ripple.
    """
    slow = points if held is None else held
    gains = np.repeat(points[:, None], network.size, axis=1)
    delayed = network.delays > 0
    gains[:, delayed] = np.exp(slow[:, None] * -network.delays[delayed])
    for place, element in network.special:
        if isinstance(element, Wire):
            gains[:, place] = 1
        elif isinstance(element, Window) and held is not None:
            gains[:, place] = element_response(element, held) * held / points
        else:
            gains[:, place] = element_response(element, points)
    return gains


def slopes_at(network: Network, points: Complexes, gains: Complexes) -> Complexes:
    """The derivative of `gains` in s; for a window, to about ten digits."""
    slopes = np.where(network.delays > 0, -network.delays * gains, 1)
    for place, element in network.special:
        if isinstance(element, Wire):
            slopes[:, place] = 0
        elif isinstance(element, Window):
            step = 1e-5 / element.length
            after, before = element_response(element, points + np.array([[step], [-step]]))
            slopes[:, place] = (after - before) / (2 * step)
        else:
            slopes[:, place] = -element.order * gains[:, place] / (points + element.shift)
    return slopes


def discs_along(network: Network, starts: Complexes, stops: Complexes) -> Discs:
    middle, half = (starts + stops) / 2, np.abs(stops - starts) / 2
    leftmost = np.minimum(starts.real, stops.real)
    centres = gains_at(network, middle)
    largest = np.exp(-leftmost[:, None] * network.delays)
    swing = half[:, None] * network.delays
    centres[swing > 1] = 0.0
    radii = np.where(network.delays > 0, largest * np.minimum(swing, 1), half[:, None])
    for place, element in network.special:
        if isinstance(element, Wire):
            radii[:, place] = 0.0
        elif isinstance(element, FractionalIntegral):
            nearest = np.maximum(np.abs(middle + element.shift) - half, 0.0)
            radii[:, place] = element.order * (half / nearest) * nearest**-element.order
        else:
            centres[:, place], radii[:, place] = _window_disc(
                element, centres[:, place], middle, half, leftmost
            )
    return Discs(centres, radii)


def _window_disc(
    window: Window, value: Complexes, middle: Complexes, half: Reals, leftmost: Reals
) -> tuple[Complexes, Reals]:
    """The smaller of a disc from the slope and one that holds all phases of the far end.

    Integration by parts gives the bounds that fall with frequency.
    """
    kernel = kernel_of(window)
    weight, slope, bend = kernel.inside
    (first, last), (first_slope, last_slope), _ = kernel.ends
    growth = np.exp(-leftmost * window.length)
    measure = _QUADRATURE_SLACK * kernel.weights * np.exp(-leftmost[:, None] * kernel.nodes)
    inverse = 1 / np.maximum(np.abs(middle) - half, 1e-300)
    moment = window.length * abs(last) * growth + measure @ np.abs(weight + kernel.nodes * slope)
    close = half * np.minimum(measure @ np.abs(kernel.nodes * weight), moment * inverse)
    twice = (abs(first_slope) + abs(last_slope) * growth + measure @ np.abs(bend)) * inverse
    rest = np.minimum(measure @ np.abs(slope), twice)
    wide = (abs(first) * half * inverse + abs(last) * growth + rest) * inverse
    return np.where(wide < close, first / middle, value), np.fmin(wide, close)
