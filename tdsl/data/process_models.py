"""The process models that can be fitted, and their exact responses to a held input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from tdsl.data.table import Floats


class HeldInput:
    """A signal that is zero until it jumps by `jumps` at `times`."""

    def __init__(self, times: Floats, jumps: Floats) -> None:
        self.times = np.concatenate([times[:1], times])
        self.jumps = np.concatenate([[0.0], jumps])
        self.levels = np.cumsum(self.jumps)
        self.gaps = np.diff(self.times)
        self.areas = np.concatenate([[0.0], np.cumsum(self.levels[:-1] * self.gaps)])

    def at(self, times: Floats) -> Reading:
        last = np.maximum(np.searchsorted(self.times, times) - 1, 0)
        return Reading(self, last, np.maximum(times - self.times[last], 0))


@dataclass(frozen=True)
class Reading:
    """A held input seen from some instants: the last jump before each, and its age."""

    input: HeldInput
    last: NDArray[np.intp]
    age: Floats

    def level(self) -> Floats:
        return self.input.levels[self.last]

    def integral(self) -> Floats:
        return np.asarray(self.input.areas[self.last] + self.level() * self.age)

    def transient(self, pole: complex) -> NDArray[Any]:
        """The sum of jump * exp(pole * age) over all earlier jumps."""
        # The recursion from jump to jump is a bidiagonal system, which LAPACK runs at C speed.
        decay = np.exp(pole * self.input.gaps)
        bands = np.ones((2, len(decay) + 1), dtype=decay.dtype, order="F")
        bands[1, :-1] = -decay
        solve = get_lapack_funcs("tbtrs", (bands,))
        states, _ = solve(bands, self.input.jumps.astype(decay.dtype), uplo="L", diag="U")
        return np.asarray(states[self.last] * np.exp(pole * self.age))


def _lag(reading: Reading, tau: float) -> Floats:
    return np.asarray(reading.level() - reading.transient(-1 / tau))


def _unstable_lag(reading: Reading, tau: float) -> Floats:
    return np.asarray(reading.transient(1 / tau) - reading.level())


def _integrator_and_lag(reading: Reading, tau: float) -> Floats:
    return reading.integral() - tau * _lag(reading, tau)


def _two_lags(reading: Reading, tau: float, tau2: float) -> Floats:
    if abs(tau - tau2) < 1e-5 * tau:  # the formula below is 0/0 at a double pole
        tau, tau2 = (tau + tau2) / 2 * (1 + 5e-6), (tau + tau2) / 2 * (1 - 5e-6)
    return (tau * _lag(reading, tau) - tau2 * _lag(reading, tau2)) / (tau - tau2)


def lags_of(tau: float, zeta: float) -> tuple[float, float]:
    """The two time constants of an overdamped second order, the longer first."""
    ratio = zeta + (zeta**2 - 1) ** 0.5
    return tau * ratio, tau / ratio


def _second_order(reading: Reading, tau: float, zeta: float) -> Floats:
    if zeta >= 1:
        return _two_lags(reading, *lags_of(tau, zeta))
    swing = (1 - zeta**2) ** 0.5
    transient = reading.transient(complex(-zeta, swing) / tau)
    return np.asarray(reading.level() - transient.real - zeta / swing * transient.imag)


@dataclass(frozen=True)
class Form:
    """K*exp(-L*s)/`denominator`. `respond` takes a reading and the values of `shape`."""

    model: str
    denominator: str
    shape: tuple[str, ...]
    respond: Callable[..., Floats]
    integrates: bool = False
    has_zero: bool = False
    """The response's slope is added, with a weight of its own."""
    shortest_lag: float = 0.0
    """In lengths of the record."""

    @property
    def expression(self) -> str:
        return f"K*exp(-L*s)/{self.denominator}"


IPTD = Form("iptd", "s", (), Reading.integral, integrates=True)
FOPTD = Form("foptd", "(tau*s + 1)", ("tau",), _lag)
IFOPTD = Form("ifoptd", "(s*(tau*s + 1))", ("tau",), _integrator_and_lag, integrates=True)
SOPTD = Form("soptd", "(tau^2*s^2 + 2*zeta*tau*s + 1)", ("tau", "zeta"), _second_order)
TWO_LAGS = Form("soptd", "((tau*s + 1)*(tau2*s + 1))", ("tau", "tau2"), _two_lags)
FORMS = {form.model: form for form in (IPTD, FOPTD, IFOPTD, SOPTD)}
"""By name, the simplest first."""

UNSTABLE = Form("unstable", "(tau*s - 1)", ("tau",), _unstable_lag, shortest_lag=1 / 30)
"""Never the result, nor is a form with a zero: they tell why none of the others will do."""
