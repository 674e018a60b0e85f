"""Frequency responses of routes, loops and formulas, with an axis each for outputs and inputs."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from tdsl.analysis.cuts import loop_of
from tdsl.analysis.formulas import FormulaResponse, response_of
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.network import on_axis
from tdsl.analysis.responses import TRUSTED, NetworkResponse, Probe, Response
from tdsl.analysis.sweep import Sweep, logarithmic, span
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Scalar
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.values import Transfer
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

_MOST_RIPPLE_POINTS = 400


def route_response(route: Route, w: ArrayLike) -> Complexes:
    return response_of(route).at(on_axis(w))


def loop_response(cut: Cut, w: ArrayLike) -> Complexes:
    return loop_of(cut).at(on_axis(w))


def transfer_response(value: Transfer, w: ArrayLike, period: float | None = None) -> Complexes:
    return FormulaResponse(value, period).at(on_axis(w))


def steady_gain(route: Route) -> Reals:
    """The limit at zero frequency; infinite, with its sign, where the route integrates."""
    return response_of(route).steady()


def frequency_grid(diagram: Diagram) -> Reals:
    """Rising frequencies that cover the diagram's dynamics, closer together at its resonances."""
    response = NetworkResponse(diagram_network(diagram))
    sweep = Sweep(response)
    low, high = span(response)
    low, high = low / 10, sweep.w[-1] if response.period else 10 * high
    parts = [np.append(logarithmic(low, high, 50)[:-1], high)]
    parts.append(sweep.w[(sweep.w > low) & (sweep.w < high)])
    if len(response.delays):
        ripple = sweep.step / 2 * np.arange(8, _MOST_RIPPLE_POINTS)
        parts.append(ripple[ripple < high])
    w = np.unique(np.concatenate(parts))
    return np.asarray(w[np.append(np.diff(w) > 1e-9 * w[1:], True)])


def leading_coefficient(response: Response) -> Reals:
    """The matrix that multiplies the lowest power of s at low frequency."""
    rows = response.at_origin
    order = min(entry.order for row in rows for entry in row)
    if not any(entry.terms for row in rows for entry in row):
        return np.zeros((len(rows), len(rows[0])))
    return np.array([[entry.coefficient(order).real for entry in row] for row in rows])


def unwrapped_phase(value: Scalar, w: Reals, period: float | None) -> Reals:
    """In radians, continued from zero frequency, where a negative gain counts as a lag of pi.

    The path runs just right of the axis, so a pole or zero on it counts as lightly damped.
    """
    factors = value.operands if isinstance(value, ex.Product) else (value,)
    delays = FormulaResponse(value, period).pure_delays
    delay = sum(delays[x] for x in factors if isinstance(x, ex.Expr) and x in delays)
    rest = ex.multiply(*(x for x in factors if x not in delays))
    response, heights = FormulaResponse(rest, period), np.abs(w)
    series = response.at_origin[0][0]
    if not series.terms:
        raise CannotTell("a transfer function that is zero has no phase")
    start = series.order * math.pi / 2 - math.pi * (series.leading.real < 0)
    phases = np.full(len(w), start)
    if (positive := heights > 0).any():
        # A multiple root on the axis is passed at a distance that rounding error allows.
        for damping in (1e-9, 1e-6, 1e-3):
            sweep = Sweep(response, _with_numerator, float(heights.max()), damping + 1j)
            sweep.add(heights[positive])
            known = np.isfinite(sweep.logs[:, -1])
            if known[known.argmax() :].all():
                break
        followed = np.unwrap(np.append(start, sweep.logs[known, -1].imag))
        near = np.interp(heights[positive], np.append(0, sweep.w[known]), followed)
        exact = response.at(1j * heights[positive])[:, 0, 0]
        exact = np.where(np.isfinite(exact) & (exact != 0), np.angle(exact), np.nan)
        phases[positive] = exact + 2 * math.pi * np.round((near - exact) / (2 * math.pi))
    return np.asarray(np.where(w < 0, -1, 1) * (phases - delay * heights))


def _with_numerator(probe: Probe) -> Complexes:
    values = probe.values[:, 0, 0]
    is_clear = probe.errors[:, 0, 0] < TRUSTED * np.abs(values)
    return np.column_stack([probe.logs, np.where(is_clear, np.log(values), np.nan)])
