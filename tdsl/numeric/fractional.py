"""Fractional integrals as banks of lags.

s^-a is sin(pi a)/pi times the integral of x^-a/(s + x) over x > 0. The trapezoid rule in log x,
with step h, is off by about exp(-pi^2/h) (Trefethen and Weideman 2014). Its endless tails are
replaced by Gauss rules in x and in 1/x. All poles and weights are positive.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import combined
from tdsl.numeric.growth import LINEAR
from tdsl.numeric.response import element_response
from tdsl.numeric.system import (
    Complexes,
    FractionalIntegral,
    Nonlinear,
    Reals,
)

_BEST_ACCURACY = 1e-7
"""A tolerance above this does not thin the banks; the default of 1e-9 asks for just this."""

_RESOLUTION = 1e6
"""The least width of a bank: its highest frequency times the horizon."""

_SETTLING = 10.0
_ABOVE_CROSSOVER = 300.0
_ABOVE_CORNER = 30.0
_MOST_AMPLIFICATION = 1e3
_SLOW_NODES, _FAST_NODES = 4, 3
_TAIL_TERMS = 48
_SCANNED_DECADES = 16


def lag_bank(order: float, low: float, high: float, step: float) -> tuple[Reals, Reals]:
    """Poles x and weights g with s^-order near sum g/(s + x), for |s| from `low` to `high`."""
    count = max(1, math.ceil(math.log(high / low) / step))
    poles = low * np.exp(step * np.arange(count))
    scale = step * math.sin(math.pi * order) / math.pi
    slow, slow_weights = _tail(1 - order, step, _SLOW_NODES)
    fast, fast_weights = _tail(order, step, _FAST_NODES)
    weights = poles ** (1 - order)
    weights = np.concatenate(
        [weights[0] * slow_weights, weights, weights[-1] * fast_weights / fast]
    )
    return np.concatenate([low * slow, poles, poles[-1] / fast]), scale * weights


def _tail(power: float, step: float, count: int) -> tuple[Reals, Reals]:
    """The Gauss rule for the weights y^power at y = exp(-step), exp(-2 step), ..., by Lanczos."""
    nodes = np.exp(-step * np.arange(1, _TAIL_TERMS + 2))
    weights = nodes**power
    # The last node stands for all the rest, with their mass and mean.
    weights[-1] /= -math.expm1(-power * step)
    nodes[-1] *= math.expm1(-power * step) / math.expm1(-(power + 1) * step)
    basis = np.sqrt(weights / weights.sum())[:, None]
    for _ in range(count - 1):
        vector = nodes * basis[:, -1]
        for _ in range(2):
            vector -= basis @ (basis.T @ vector)
        basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
    found, vectors = np.linalg.eigh(basis.T @ (nodes[:, None] * basis))
    return found, weights.sum() * vectors[0] ** 2


def replace_by_lags(equations: Equations, horizon: float, tolerance: float, blur: float) -> float:
    """Gives the time after a jump from which the banks hold their accuracy: `blur` at most."""
    accuracy = min(_BEST_ACCURACY, max(100 * tolerance, 1e-12))
    high, sensitivity = _survey(equations, horizon)
    high = max(high, _SETTLING / blur)
    step = math.pi**2 / math.log(4 * sensitivity / accuracy)
    banks = []
    for link in equations.links:
        if isinstance(element := link.element, FractionalIntegral):
            low = max(2 / horizon, element.shift / 2)
            poles, weights = lag_bank(
                element.order, low, max(high, _ABOVE_CORNER * element.shift), step
            )
            # Each state is its lag's share of the output, so that all have the output's scale.
            lags = [
                equations.lag(element.origin, pole + element.shift, link.reads[0], weight)
                for pole, weight in zip(poles.tolist(), weights.tolist(), strict=True)
            ]
            link.reads[0] = combined((1.0, lag) for lag in lags)
            banks.append(link)
    # The lags absorb derivatives of other banks' outputs before those are spelled out as sums.
    equations.solve()
    for link in banks:
        equations.replace(link, link.reads[0])
    equations.solve()
    return _SETTLING / high


def _survey(equations: Equations, horizon: float) -> tuple[float, float]:
    """The highest frequency that the banks must reach, and how far loops amplify their error."""
    source = equations.source
    corner = np.abs(np.linalg.eigvals(source.A)).max(initial=1 / (source.period or horizon))
    w = np.logspace(0, _SCANNED_DECADES, 8 * _SCANNED_DECADES + 1) / horizon
    # Off the imaginary axis, delays and resonances do not hide the last crossover.
    is_high = _loop_gains(equations, w.astype(complex) * (1 + 1j)) > 0.5
    crossover = w[1:][(is_high[1:] != is_high[:-1]).any(axis=1)].max(initial=0.0)
    high = max(_RESOLUTION / horizon, _ABOVE_CROSSOVER * crossover, _ABOVE_CORNER * corner)
    peak = _loop_gains(equations, 2 / horizon + 1j * w[w < high]).max(initial=1.0)
    return float(high), min(float(peak), _MOST_AMPLIFICATION)


def _loop_gains(equations: Equations, s: Complexes) -> Reals:
    """The complementary sensitivity at each fractional element, nonlinear ones counting as 1."""
    gains = {state: (rate, 1 / s) for state, rate in equations.rates.items()}
    for link in equations.links:
        if isinstance(link.element, Nonlinear):
            gains[link.gives[0]] = link.reads[0], np.ones_like(s)
        elif isinstance(link.element, LINEAR):
            gains[link.gives[0]] = link.reads[0], element_response(link.element, s)
    places = {variable: k for k, variable in enumerate(gains)}
    fractional = [
        places[x.gives[0]] for x in equations.links if isinstance(x.element, FractionalIntegral)
    ]
    found = np.zeros((len(s), len(fractional)))
    entries = [
        (row, places[variable], weight * s**power * gain)
        for row, (form, gain) in enumerate(gains.values())
        for (variable, power), weight in form.items()
        if variable in places
    ]
    if entries:
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        for k in range(len(s)):
            loop = np.zeros((len(places), len(places)), dtype=complex)
            np.add.at(loop, (rows, columns), values[:, k])
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                closed = np.linalg.solve(np.eye(len(loop)) - loop, loop[:, fractional])
                found[k] = np.abs(np.diag(closed[fractional]))
    return np.nan_to_num(found)
