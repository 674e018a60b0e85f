"""Units and coordinates in which the iterative LMIs do not depend on how the plant was written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.tuning.ilmi_feedback import Feedback
from tdsl.tuning.unknowns import Box

_NEGLIGIBLE = 1e-4
"""The characteristic value under which a state has no say in any loop of this bandwidth."""
_MOST_STATES = 36
_STATE_WEIGHT = 1e-2
_ROBUST = 1.8
_FAST = 100.0


@dataclass(frozen=True, eq=False)
class Scaled:
    """Time is in units of 1/`rate`, and the wanted decay is added to A, so that stable is enough.

    F is the sum of p_k `gains[k]`, where p lies in `box` and x is `units` times p.
    """

    A: Reals
    B: Reals
    C: Reals
    gains: Reals
    units: Reals
    box: Box
    rate: float

    def closed(self, p: Reals) -> Reals:
        return np.asarray(self.A + self.B @ np.tensordot(p, self.gains, 1) @ self.C)

    def growth(self, p: Reals) -> float:
        return float(np.linalg.eigvals(self.closed(p)).real.max())

    def riccati(self, state_weight: float = _STATE_WEIGHT) -> Reals:
        """The cost matrix of the state feedback that weighs inputs and measurements alike."""
        return _riccati(self.A, self.B, self.C.T @ self.C + state_weight * np.eye(len(self.A)))

    def reduced(self) -> Scaled:
        """Balanced in closed loop, less the states of no weight (Jonckheere and Silverman 1983)."""
        seen = _root(self.riccati(0.0))
        reached = _root(_riccati(self.A.T, self.C.T, self.B @ self.B.T))
        left, values, right = np.linalg.svd(seen.T @ reached)
        kept = max(1, min(np.sum(values > _NEGLIGIBLE), max(_MOST_STATES, np.sum(values > 0.02))))
        into = (seen @ left[:, :kept] / np.sqrt(values[:kept])).T
        back = reached @ right[:kept].T / np.sqrt(values[:kept])
        return replace(self, A=into @ self.A @ back, B=into @ self.B, C=self.C @ back)

    @cached_property
    def imitation(self) -> Reals:
        """The gains that come nearest to that state feedback, over the states that it visits."""
        from scipy.linalg import solve_continuous_lyapunov

        wanted = -self.B.T @ self.riccati(0.0)
        visited = _root(solve_continuous_lyapunov(self.A + self.B @ wanted, -self.B @ self.B.T))
        columns = (self.gains @ self.C @ visited).reshape(len(self.gains), -1).T
        nearest = np.linalg.lstsq(columns, (wanted @ visited).ravel(), rcond=1e-9)[0]
        return self.box.clip(np.asarray(nearest, float))

    def promise(self) -> tuple[int, float]:
        """Smaller is better: fast if the imitation is robust, else robust, else nearly stable."""
        if (growth := self.growth(self.imitation)) >= 0:
            return 2, growth * self.rate
        feedback = np.tensordot(self.imitation, self.gains, 1) @ self.C
        points = 1j * np.geomspace(0.03, 30, 40)[:, None, None] * np.eye(len(self.A))
        around = feedback @ np.linalg.solve(points - self.closed(self.imitation), self.B[None])
        peak = np.linalg.norm(np.eye(len(feedback)) + around, 2, axis=(1, 2)).max()
        return (0, -self.rate) if peak <= _ROBUST else (1, float(peak))


def _riccati(A: Reals, B: Reals, Q: Reals) -> Reals:
    from scipy.linalg import solve_continuous_are

    return np.asarray(solve_continuous_are(A, B, (Q + Q.T) / 2, np.eye(B.shape[1])))


def _root(square: Reals) -> Reals:
    values, vectors = np.linalg.eigh((square + square.T) / 2)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def rates(feedback: Feedback, decay: float) -> Reals:
    """Bandwidths worth a try: from well under the slowest dynamics to what the delays allow."""
    poles = np.linalg.eigvals(feedback.A)
    sizes = abs(poles)[abs(poles) > 1e-6 * abs(poles).max(initial=0.0)]
    own = np.array([*sizes, *(1 / delay for delay in feedback.delays)] or [1.0])
    high = min(own.max(), 3 * own.min()) if not feedback.delays else 1 / min(feedback.delays)
    high = max(high, 4 * decay, 4 * poles.real.max(initial=0.0))
    low = max(min(own.min(), high) / 30, high * 1e-6)
    return np.geomspace(high, low, 2 + int(4 * np.log10(high / low)))


def scaled(feedback: Feedback, box: Box, rate: float, decay: float) -> Scaled:
    """With each input and each measurement at a gain of about 1, at the frequency `rate`."""
    from scipy.linalg import matrix_balance

    A, B, C = feedback.A / rate, feedback.B / rate, feedback.C
    if feedback.D.any():  # a fast lag on the measurements breaks the direct way
        count = len(C)
        A = np.block([[A, np.zeros((len(A), count))], [_FAST * C, -_FAST * np.eye(count)]])
        B, C = np.vstack([B, _FAST * feedback.D]), np.eye(count, len(A), len(A) - count)
    sizes = abs(C @ np.linalg.solve((0.3 + 1j) * np.eye(len(A)) - A, B)) ** 2
    inputs, outputs = np.ones(B.shape[1]), np.ones(len(C))
    for _ in range(10):
        outputs = _inverse(sizes @ inputs)
        inputs = _inverse(outputs @ sizes) * len(outputs) / len(inputs)
    inputs, outputs = np.sqrt(inputs), np.sqrt(outputs)
    B, C = B * inputs, outputs[:, None] * C
    links = np.block([[abs(A), abs(B).sum(1, keepdims=True)], [abs(C).sum(0), np.zeros(1)]])
    np.fill_diagonal(links, 0.0)
    _, (states, _) = matrix_balance(links, permute=False, separate=True)
    states = states[:-1] / states[-1]
    A = A * states / states[:, None] + decay / rate * np.eye(len(A))
    gains = feedback.gains / np.outer(inputs, outputs)
    units = _inverse(abs(gains).max(axis=(1, 2)))
    box = replace(box, lower=box.lower / units, upper=box.upper / units)
    return Scaled(
        A, B / states[:, None], C * states, gains * units[:, None, None], units, box, rate
    )


def _inverse(sizes: Reals) -> Reals:
    return np.asarray(1 / np.where(sizes > 0, sizes, 1.0))


def candidates(feedback: Feedback, box: Box, decay: float) -> Iterator[tuple[Scaled, Scaled]]:
    """The model at each bandwidth, whole and reduced, the most promising first."""
    found = []
    for rate in rates(feedback, decay):
        whole = scaled(feedback, box, rate, decay)
        with suppress(np.linalg.LinAlgError, ValueError):  # a Riccati equation has no solution
            small = whole.reduced()
            found.append((small.promise(), whole, small))
            if found[-1][0][0] == 0:
                yield found.pop()[1:]
    yield from (pair[1:] for pair in sorted(found, key=lambda pair: pair[0]))
