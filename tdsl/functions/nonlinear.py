"""Nonlinear elements. On a vector they act on each component, and a setting may be a vector."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from tdsl.diagram import algebra, conditions, kinds, signals
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Transfer, Truth, Value, entries
from tdsl.language.diagnostics import error


def element(call: Call, function: str, operands: Sequence[Value], *settings: Transfer) -> Value:
    span, path = call.scope.place(call.node.span), call.scope.path
    sources = tuple(kinds.signal(operand, span, path) for operand in operands)
    fixed = tuple(algebra.unwrapped(kinds.static(setting, None)) for setting in settings)
    return signals.Element(span, path, sources, function, fixed)


def _require(setting: Transfer, test: Callable[[Fraction | float], bool], message: str) -> None:
    for entry in entries(setting):
        if isinstance(entry, complex) or (isinstance(entry, Fraction | float) and not test(entry)):
            raise error(f"{message}, but it is {kinds.number_text(setting)}")


def _is_everywhere(setting: Transfer, level: float) -> bool:
    return all(entry == level for entry in entries(setting))


@builtin
def sat(call: Call, x: Value, lo: Transfer, hi: Transfer) -> Value:
    """`x` limited to the range from `lo` to `hi`; either may be infinite (`inf`)."""
    ordered = conditions.compare("<=", kinds.static(lo, None), kinds.static(hi, None), exact=False)
    if isinstance(ordered, Truth) and ordered.holds is False:
        raise error("the lower limit of `sat` is above its upper limit", hint="`sat(x, lo, hi)`")
    if _is_everywhere(lo, -math.inf) and _is_everywhere(hi, math.inf):
        return x
    return element(call, "sat", (x,), lo, hi)


@builtin
def deadzone(call: Call, x: SignalExpr, width: Transfer) -> Value:
    """Zero while `abs(x) <= width`; beyond that, `x` moved towards zero by `width`."""
    _require(width, lambda w: 0 <= w < math.inf, "the width of `deadzone` must be 0 or more")
    return element(call, "deadzone", (x,), width)


@builtin
def rate_limit(call: Call, x: SignalExpr, rate: Transfer) -> Value:
    """Follows `x`, but moves by no more than `rate` per time unit."""
    _require(rate, lambda r: r > 0, "the rate of `rate_limit` must be positive")
    return x if _is_everywhere(rate, math.inf) else element(call, "rate_limit", (x,), rate)


@builtin
def relay(call: Call, x: SignalExpr, level: Transfer, hysteresis: Transfer = Fraction(0)) -> Value:
    """Switches to `level` when `x` rises past `hysteresis`, and to `-level` when it falls past
    `-hysteresis`. It starts at `level`."""
    _require(level, math.isfinite, "the level of `relay` must be finite")
    _require(hysteresis, lambda h: 0 <= h < math.inf, "the hysteresis must be 0 or more")
    return element(call, "relay", (x,), level, hysteresis)


@builtin
def quantize(call: Call, x: SignalExpr, step: Transfer) -> Value:
    """`x` rounded to the nearest multiple of `step`; a tie goes away from zero."""
    _require(step, lambda q: 0 < q < math.inf, "the step of `quantize` must be positive")
    return element(call, "quantize", (x,), step)
