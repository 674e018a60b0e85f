"""Each linear element as a digital filter.

A held signal is constant over a period, and any other is taken as the straight line between its
samples. Both keep steady-state gains exact, and map each pole p to exp(p T).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

from tdsl import limits
from tdsl.language.diagnostics import error
from tdsl.numeric import system as forms
from tdsl.numeric.fractional import lag_bank
from tdsl.numeric.history import in_periods
from tdsl.numeric.system import Reals

_BANK_SLOWEST, _BANK_FASTEST, _BANK_STEP = 1e-7, 30.0, 1.0
"""A bank of lags spans these frequencies, in radians per period, to about 2e-4."""


@dataclass(frozen=True, eq=False)
class Filter:
    """q[k+1] = A q[k] + B v[k], and w[k] = C q[k] + D v[k] + the sum of taps[j] v[k - j]."""

    A: Reals
    B: Reals
    C: Reals
    D: Reals
    taps: dict[int, float] = field(default_factory=dict)


def _integrals(A: Reals, B: Reals, time: float) -> tuple[Reals, Reals, Reals]:
    """exp(A t), and the states reached from rest under a unit step and a unit-slope ramp."""
    n, m = B.shape
    joined = np.zeros((n + 2 * m, n + 2 * m))
    joined[:n, : n + m] = np.hstack([A, B])
    joined[n : n + m, n + m :] = np.eye(m)
    reached = expm(joined * time)[:n] * reachable(joined)[:n]
    return reached[:, :n], reached[:, n : n + m], reached[:, n + m :]


def reachable(matrix: Reals) -> Reals:
    """1 where some power of the matrix can be other than zero: elsewhere only rounding is."""
    reach: Reals = ((matrix != 0) | np.eye(len(matrix), dtype=bool)).astype(float)
    for _ in range(len(matrix).bit_length()):
        reach = np.sign(reach @ reach)
    return reach


def sampled(A: Reals, B: Reals, C: Reals, D: Reals, period: float, held: list[bool]) -> Filter:
    """`held` has an entry for each input."""
    transition, step, ramp = _integrals(A, B, period)
    ahead = ramp / period * ~np.array(held, dtype=bool)
    return Filter(transition, step + transition @ ahead - ahead, C, D + C @ ahead)


def _tapped(taps: dict[int, float]) -> Filter:
    now = np.array([[taps.get(0, 0.0)]])
    past = {age: weight for age, weight in taps.items() if age and weight}
    return Filter(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), now, past)


def filter_of(element: forms.Element, period: float, held: bool) -> Filter:
    """`held` says whether its input is. A nonlinear element passes nothing linearly."""
    match element:
        case forms.Discrete():
            return Filter(element.A, element.B, element.C, element.D)
        case forms.Shift():
            return _tapped({_length(element.samples, element): 1.0})
        case forms.Delay():
            whole, part = divmod(in_periods(element.delay / period), 1)
            return _tapped({_length(whole, element): float(1 - part), whole + 1: float(part)})
        case forms.Derivative():
            return _tapped({0: 1 / period, 1: -1 / period})
        case forms.Window():
            return _tapped(_window_taps(element, period, held))
        case forms.FractionalIntegral():
            span = _BANK_SLOWEST / period, _BANK_FASTEST / period
            poles, weights = lag_bank(element.order, *span, _BANK_STEP)
            A, C = np.diag(-poles - element.shift), np.ones((1, len(poles)))
            return sampled(A, weights[:, None], C, np.zeros((1, 1)), period, [held])
    nothing = np.zeros((0, element.inputs))
    return Filter(np.zeros((0, 0)), nothing, np.zeros((1, 0)), np.zeros((1, element.inputs)))


def _length(samples: int, element: forms.Element) -> int:
    if samples > limits.BUFFER_SAMPLES:
        message = f"this needs a buffer past the limit of {limits.BUFFER_SAMPLES} samples"
        raise error(message, element.origin.span, "choose a longer period")
    return samples


def _window_taps(window: forms.Window, period: float, held: bool) -> dict[int, float]:
    """Finitely many, so the cancelled pole cannot come back."""
    periods = in_periods(window.length / period)
    count = _length(math.ceil(periods), window)
    taps = dict.fromkeys(range(count + 1), 0.0)
    row, b = window.c.reshape(1, -1), window.b.reshape(-1, 1)
    whole = _integrals(window.A, b, period)
    for age in range(count):
        width = period * min(1.0, float(periods - age))
        transition, step, ramp = whole if width == period else _integrals(window.A, b, width)
        area = (row @ step).item()
        older = area if held else (row @ (width * step - ramp)).item() / period
        taps[age] += area - older
        taps[age + 1] += older
        row = row @ transition
    return taps
