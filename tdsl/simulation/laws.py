"""The nonlinear elements. Each is smooth within a mode, and has guards that end that mode."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tdsl.numeric.system import Nonlinear, Reals
from tdsl.simulation.collocation import Basis

Guard: TypeAlias = tuple[Reals, int | str]
"""Values at the nodes that must not fall below zero, and the next mode or else what went wrong."""
Tangent: TypeAlias = tuple[Reals | float, Sequence[Reals | float]]
"""The output at the nodes, and its slope in each argument."""


@dataclass(frozen=True, slots=True)
class Situation:
    """Of one element in one step. `before` is its output as the step begins.

    `scale` is the size of its arguments and `noise` their rounding error; a guard may fall below
    zero by `margin` unheeded, and those of the elements that feed it by `inherited`.
    """

    basis: Basis
    length: float
    before: float
    output_scale: float
    scale: float
    noise: float
    margin: float
    inherited: float


class Law:
    """Arguments are `v[argument, node]`, and `w[node]` is the latest estimate of the output."""

    is_affine = True
    first_mode = 0
    order_of_switch = 1

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        raise NotImplementedError

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        return []

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        """The mode to try next, when the arguments have jumped to `v` out of mode `earlier`."""
        return mode


class _Pieces(Law):
    """Straight lines `(offset, slope)` that meet at corners."""

    def __init__(self, corners: Sequence[float], lines: Sequence[tuple[float, float]]) -> None:
        self._bounds, self._lines = [-math.inf, *corners, math.inf], lines
        self.first_mode = next(k for k in range(len(lines)) if self._bounds[k + 1] > 0)

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        offset, slope = self._lines[mode]
        return offset + slope * v[0], (slope,)

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        sides = (self._bounds[mode], 1), (self._bounds[mode + 1], -1)
        return [
            (side * (v[0] - bound), mode - side) for bound, side in sides if math.isfinite(bound)
        ]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        low, high = self._bounds[mode : mode + 2]
        return mode + (v[0] > high + at.margin) - (v[0] < low - at.margin)


class _Choice(Law):
    """The mode is the argument that passes: the least for `sign` 1, the greatest for -1."""

    def __init__(self, sign: int) -> None:
        self._sign = sign

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        return v[mode], (1.0 - mode, float(mode))

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        return [(self._sign * (v[1 - mode] - v[mode]), 1 - mode)]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        return 1 - mode if self._sign * (v[1 - mode] - v[mode]) < -at.margin else mode


class _Relay(Law):
    first_mode = 1
    order_of_switch = 0

    def __init__(self, level: float, hysteresis: float) -> None:
        self._level, self._hysteresis = level, hysteresis

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        return mode * self._level, (0.0,)

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        return [(mode * v[0] + self._hysteresis, -mode)]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        return -earlier if earlier * v[0] + self._hysteresis < -at.margin else earlier


class _Quantizer(Law):
    order_of_switch = 0

    def __init__(self, step: float) -> None:
        self._step = step

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        return mode * self._step, (0.0,)

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        off = v[0] - mode * self._step
        return [(self._step / 2 - off, mode + 1), (self._step / 2 + off, mode - 1)]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        """A tie goes away from zero."""
        steps = abs(v[0]) / self._step + 0.5
        return int(math.copysign(math.floor(steps), v[0])) if math.isfinite(steps) else mode


class _RateLimit(Law):
    """In mode 0 it follows; in mode 1 or -1 it rises or falls at its rate."""

    def __init__(self, rate: float) -> None:
        self._rate = rate

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        if not mode:
            return v[0], (1.0,)
        return at.before + mode * self._rate * at.length * at.basis.nodes[: len(w)], (0.0,)

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        if mode:
            return [(mode * (v[0] - w), 0)]
        if math.isinf(self._rate):
            return []
        # Differentiation magnifies errors by about the square of the degree.
        damping = at.basis.degree**2
        room, moved = self._rate * at.length / damping, at.basis.slopes(v[0]) / damping
        return [(room - moved, 1), (room + moved, -1)]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        if abs(gap := v[0] - at.before) <= at.margin or math.isinf(self._rate):
            return earlier
        return 1 if gap > 0 else -1


class _Smooth(Law):
    is_affine = False

    def __init__(self, tangent: Callable[..., Tangent]) -> None:
        self._tangent = tangent

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        return self._tangent(*v)


class _AwayFromZero(_Smooth):
    """Its last argument must keep its sign. That sign is the mode, unless it must be positive."""

    first_mode = 1

    def __init__(self, tangent: Callable[..., Tangent], either_sign: bool, fault: str) -> None:
        super().__init__(tangent)
        self._either_sign, self._fault = either_sign, fault

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        # Any value will do where it is not defined, for the guard ends the run there.
        defined = v[-1] != 0 if self._either_sign else v[-1] > 0
        return self._tangent(*v[:-1], np.where(defined, v[-1], 1.0))

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        return [(mode * v[-1] - 2 * at.margin - 1e-300, self._fault)]

    def after_jump(self, mode: int, earlier: int, v: Sequence[float], at: Situation) -> int:
        return -1 if self._either_sign and v[-1] < 0 else 1


class _FractionalPower(Law):
    """Below 1 its slope is infinite at zero, so the inverse function is linearised instead."""

    is_affine = False
    _NEGATIVE_TAKEN_AS_ZERO = 1e4

    def __init__(self, exponent: float) -> None:
        self._exponent = exponent

    def tangent(self, mode: int, v: Reals, w: Reals, at: Situation) -> Tangent:
        p, size = self._exponent, abs(v[0])
        if p > 1:
            return v[0] * size ** (p - 1), (p * size ** (p - 1),)
        least_slope = 1e-13 * max(at.scale, float(size.max()), 1e-200) ** (1 - p)
        direct = np.copysign(np.minimum(size**p, size / least_slope), v[0])
        w = np.where(abs(direct) < abs(w), direct, w)  # the nearer to zero cannot overshoot
        bent = abs(w) ** (1 / p - 1)
        slope = 1 / (bent / p + least_slope)
        return w + slope * (v[0] - (bent + least_slope) * w), (slope,)

    def guards(self, mode: int, v: Reals, w: Reals, at: Situation) -> list[Guard]:
        fault = "gets a negative argument; keep it from going below zero, as in `max(x, 0)`"
        return [(v[0] + self._NEGATIVE_TAKEN_AS_ZERO * (at.margin + at.inherited), fault)]


def _power(exponent: float) -> Law:
    def tangent(x: Reals) -> Tangent:
        return x**exponent, (exponent * x ** (exponent - 1) if exponent else 0.0,)

    if exponent < 0:
        return _AwayFromZero(tangent, exponent.is_integer(), "gets a base that is not positive")
    return _Smooth(tangent) if exponent.is_integer() else _FractionalPower(exponent)


_LAWS: dict[str, Callable[..., Law]] = {
    "sat": lambda lo, hi: _Pieces((lo, hi), ((lo, 0.0), (0.0, 1.0), (hi, 0.0))),
    "deadzone": lambda width: _Pieces((-width, width), ((width, 1.0), (0.0, 0.0), (-width, 1.0))),
    "abs": lambda: _Pieces((0.0,), ((0.0, -1.0), (0.0, 1.0))),
    "min": lambda: _Choice(1),
    "max": lambda: _Choice(-1),
    "relay": _Relay,
    "quantize": _Quantizer,
    "rate_limit": _RateLimit,
    "power": _power,
    "sqrt": lambda: _FractionalPower(0.5),
    "exp": lambda: _Smooth(lambda x: (np.exp(x), (np.exp(x),))),
    "sin": lambda: _Smooth(lambda x: (np.sin(x), (np.cos(x),))),
    "cos": lambda: _Smooth(lambda x: (np.cos(x), (-np.sin(x),))),
    "tanh": lambda: _Smooth(lambda x: (np.tanh(x), (1 - np.tanh(x) ** 2,))),
    "product": lambda: _Smooth(lambda x, y: (x * y, (y, x))),
    "log": lambda: _AwayFromZero(
        lambda x: (np.log(x), (1 / x,)), False, "gets an argument that is not positive"
    ),
    "quotient": lambda: _AwayFromZero(
        lambda x, y: (x / y, (1 / y, -x / y / y)), True, "divides by a signal that is zero"
    ),
}


def law_of(element: Nonlinear) -> Law:
    return _LAWS[element.function](*element.settings)
