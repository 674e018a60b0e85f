"""A Window as a differential equation driven by its input now and one length ago."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import Form, combined
from tdsl.numeric.rational import ROUNDING
from tdsl.numeric.system import Delay, Reals, Window


def leaving(window: Window) -> Reals:
    """exp(A length) b: the weight of what passes out of the window."""
    from scipy.linalg import expm

    return np.asarray(expm(window.A * window.length) @ window.b.ravel())


def _edge(c: Reals, b: Reals) -> float:
    weight = float(c @ b)
    return weight if abs(weight) > ROUNDING * float(np.abs(c) @ np.abs(b)) else 0.0


def window_rate(equations: Equations, window: Window, read: Form) -> Form:
    """`s` times the window's output, by parts: what enters, what leaves, and another window."""
    c = window.c.ravel()
    parts = [(_edge(c, window.b.ravel()), read)]
    if last := _edge(c, leaving(window)):
        parts.append((-last, equations.through(Delay(window.origin, window.length), read)))
    if (c @ window.A).any():
        parts.append((1.0, equations.through(replace(window, c=c @ window.A), read)))
    return combined(parts)


def window_degrees(window: Window) -> tuple[float, float]:
    """The powers of `s` that its undelayed and its delayed part follow at high frequency."""

    def degree(b: Reals) -> float:
        c = window.c.ravel()
        for k in range(len(c)):
            if _edge(c, b):
                return -1.0 - k
            c = c @ window.A
        return -np.inf

    return degree(window.b.ravel()), degree(leaving(window))
