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


@lru_cache(maxsize=64)
def _special(network: Network) -> list[tuple[int, Window | FractionalIntegral | Wire]]:
    kinds = (Window, FractionalIntegral, Wire)
    return [(k, e) for k, e in enumerate(network.elements) if isinstance(e, kinds)]


def gains_at(network: Network, points: Complexes) -> Complexes:
    """The vector `g` of the characteristic matrix, one row a point."""
    column = points[:, None]
    gains = np.where(network.delays > 0, np.exp(-column * network.delays), column)
    for place, element in _special(network):
        gains[:, place] = 1 if isinstance(element, Wire) else element_response(element, points)
    return gains


def discs_along(network: Network, starts: Complexes, stops: Complexes) -> Discs:
    middle, half = (starts + stops) / 2, np.abs(stops - starts) / 2
    leftmost = np.minimum(starts.real, stops.real)
    centres = gains_at(network, middle)
    largest = np.exp(-leftmost[:, None] * network.delays)
    swing = half[:, None] * network.delays
    centres[swing > 1] = 0.0
    radii = np.where(network.delays > 0, largest * np.minimum(swing, 1), half[:, None])
    for place, element in _special(network):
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
