"""The three loops, each as a text for tdsl and as delay equations for the other tools."""

import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
POINTS = 2001


@dataclass(frozen=True)
class Lag:
    """A state `gain/(tau*s + 1)` of one control, and the delays with which it is read.

    `reads` lists (error, sign, delay). A part of the plant is also an output, by its first read.
    """

    gain: float
    tau: float
    control: int
    reads: tuple[tuple[int, int, float], ...]
    is_plant: bool = True


@dataclass(frozen=True)
class Loop:
    """The parameter `K` is the gain of the first lag. Each controller is a PI's (Kc, Ti)."""

    name: str
    text: str
    horizon: float
    lags: tuple[Lag, ...]
    controllers: tuple[tuple[float, float], ...]

    @property
    def gain(self):
        return self.lags[0].gain

    @property
    def times(self):
        return np.linspace(0, self.horizon, POINTS)

    def equations(self):
        """`{h: A}` and `b` of x' = sum of A x(t - h), plus b. The lags' states come first."""
        count = len(self.lags)
        order = count + len(self.controllers)
        errors = np.eye(order)[:, count:]
        undelayed = np.zeros((order, order))
        for state, lag in enumerate(self.lags):
            Kc, Ti = self.controllers[lag.control]
            undelayed[state, state] = -1 / lag.tau
            errors[state, lag.control] = lag.gain * Kc / lag.tau
            undelayed[state, count + lag.control] = errors[state, lag.control] / Ti
        matrices = {0.0: undelayed}
        for state, lag in enumerate(self.lags):
            for error, sign, delay in lag.reads:
                matrix = matrices.setdefault(float(delay), np.zeros((order, order)))
                matrix[:, state] -= sign * errors[:, error]
        return matrices, errors[:, 0]

    def outputs(self):
        """(output, state, delay) for each term of `y`."""
        plant = ((state, lag.reads[0]) for state, lag in enumerate(self.lags) if lag.is_plant)
        return [(output, state, delay) for state, (output, _, delay) in plant]


LOOPS = W1, W2, W3 = (
    Loop(
        "W1",
        """param K = 1
        block P = K*exp(-s)/(5*s + 1)
        block C = 2.5*(1 + 1/(5*s))
        input r
        y = P*u
        u = C*(r - y)
        scenario servo { r = step(1); until 50 }""",
        50,
        (Lag(1, 5, 0, ((0, 1, 1),)),),
        ((2.5, 5),),
    ),
    Loop(
        "W2",
        """param K = 5.6
        block P = K*exp(-93.9*s)/(40.2*s + 1)
        block Gm = 5.6/(40.2*s + 1)
        block C = 0.0501*(1 + 1/(47.35*s))
        input r
        y = P*u
        u = C*(r - y - Gm*(1 - exp(-90*s))*u)
        scenario servo { r = step(1); until 1000 }""",
        1000,
        (Lag(5.6, 40.2, 0, ((0, 1, 93.9),)), Lag(5.6, 40.2, 0, ((0, 1, 0), (0, -1, 90)), False)),
        ((0.0501, 47.35),),
    ),
    Loop(
        "W3",
        """param K = 12.8
        block P = [[K*exp(-s)/(16.7*s + 1), -18.9*exp(-3*s)/(21*s + 1)],
                   [6.6*exp(-7*s)/(10.9*s + 1), -19.4*exp(-3*s)/(14.4*s + 1)]]
        block C = diag(0.375*(1 + 1/(8.29*s)), -0.075*(1 + 1/(23.6*s)))
        input r[2]
        y = P*u
        u = C*(r - y)
        scenario servo { r = [step(1), 0]; until 200 }""",
        200,
        (
            Lag(12.8, 16.7, 0, ((0, 1, 1),)),
            Lag(-18.9, 21, 1, ((0, 1, 3),)),
            Lag(6.6, 10.9, 0, ((1, 1, 7),)),
            Lag(-19.4, 14.4, 1, ((1, 1, 3),)),
        ),
        ((0.375, 8.29), (-0.075, 23.6)),
    ),
)


def from_tests(module):
    sys.path.append(str(ROOT / "tests"))
    return import_module(module)


def reference(loop):
    """`y` as [time, output], by the tests' method of steps, which shares no code with tdsl.

    Also its own error, at the points where the tests hold values found in 35-digit arithmetic.
    """
    tools = from_tests("simulation.tools")
    matrices, forcing = loop.equations()

    def rates(t, x, past):
        return forcing + sum(A @ (past(t - h) if h else x) for h, A in matrices.items())

    breaks = {0.0}
    for delay in filter(None, matrices):
        later = np.arange(0, loop.horizon, delay)
        breaks = {round(t + more, 9) for t in breaks for more in later if t + more < loop.horizon}
    states = tools.method_of_steps(rates, len(forcing), [*sorted(breaks), loop.horizon])

    def response(times):
        y = np.zeros((len(times), len(loop.controllers)))
        for output, state, delay in loop.outputs():
            y[:, output] += states(times - delay)[:, state]
        return y

    exact = np.array(tools.references("workloads")[loop.name])
    return response(loop.times), abs(response(exact[:, 0]) - exact[:, 1:]).max()
