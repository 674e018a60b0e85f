"""Improper, fractional and sampled loops from text to time response."""

import math

import mpmath
import numpy as np
import pytest
from scipy.special import erfc, erfcx, gammainc
from support import diagram_of

import tdsl
from tdsl.numeric.lifting import lift
from tdsl.numeric.lowering import lower

pytestmark = pytest.mark.filterwarnings("ignore:`u` holds")
TIMES = np.array([0.001, 0.3, 1.2, 4.1, 10])


def step_response(equations, times=TIMES, signal="y"):
    text = f"input r\n{equations}\nscenario a {{ r = step(1); until {times[-1]} }}"
    return tdsl.loads(text).simulate("a", times=times)[signal].ravel()


def mittag_leffler(order, x):
    with mpmath.workdps(50):
        terms = (mpmath.mpf(x) ** k / mpmath.gamma(mpmath.mpf(order) * k + 1) for k in range(400))
        return float(mpmath.fsum(terms))


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("y = 1/(s^0.5 + 1)*r", 1 - erfcx(np.sqrt(TIMES))),
        ("y = s^0.5*(r - y)", erfcx(np.sqrt(TIMES))),
        ("y = (s + 1)^-0.5*r", 1 - erfc(np.sqrt(TIMES))),
        ("y = exp(-s)/(2*s + 1)^1.7*r", gammainc(1.7, (TIMES - 1).clip(0) / 2)),
    ],
)
def test_closed_forms(equations, expected):
    assert step_response(equations) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("order", [0.3, 1.3, 1.95])
def test_mittag_leffler_responses(order):
    expected = [1 - mittag_leffler(order, -(t**order)) for t in TIMES]
    assert step_response(f"y = s^-{order}*(r - y)") == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("equations", "loop"),
    [
        (
            "u = (1 + s^-0.7 + s^1.2)*(r - y)\ny = 1/(s + 1)*u",
            lambda s: (1 + s**-0.7 + s**1.2) / (s + 1),
        ),
        (
            "u = (2 + s^1.9)*(r - y)\ny = 1/(s^1.95 + s + 1)*u",
            lambda s: (2 + s**1.9) / (s**1.95 + s + 1),
        ),
        (
            "u = (1 + 1/s + s + s^2)*(r - y)\ny = 1/(s + 2)*u",
            lambda s: (1 + 1 / s + s + s**2) / (s + 2),
        ),
    ],
)
def test_loops_against_inverse_laplace(equations, loop):
    def transform(s):
        return loop(s) / (1 + loop(s)) / s

    expected = [float(mpmath.invertlaplace(transform, t, degree=60)) for t in TIMES]
    assert step_response(equations) == pytest.approx(expected, abs=1e-7)


def test_an_ideal_derivative_gives_a_neutral_loop():
    """With loop gain (a + b/s) exp(-s), each pass round the loop adds a polynomial."""
    a, b, times = 0.4, 0.3, np.array([0.5, 1.0, 1.7, 2.0, 3.3, 6.9])
    expected = [
        sum(
            (-1) ** (k - 1)
            * math.comb(k, j)
            * a ** (k - j)
            * (b * (t - k)) ** j
            / math.factorial(j)
            for k in range(1, int(t) + 1)
            for j in range(k + 1)
        )
        for t in times
    ]
    equations = "u = (1.3 + 0.3/s + 1.2*s)*(r - y)\ny = exp(-s)/(3*s + 1)*u"
    assert step_response(equations, times) == pytest.approx(expected, abs=1e-10)


def test_the_lifted_model_meets_the_simulation_at_the_samples():
    equations = (
        "sample 0.5\nu = 0.2*(z - 0.7)/(z - 1)*(r - y) - 0.1*z^-5*a\n"
        "a = exp(-0.3*s)/(s + 1)*u + 0.2*exp(-0.85*s)*r\n"
        "y = exp(-0.45*s)/(s^2 + s + 1)*a + (1 - exp(-0.7*s))/s*a"
    )
    model = lift(lower(diagram_of(f"input r\n{equations}")))
    state, rows, expected = np.zeros(len(model.A)), model.signals["y"], []
    for _ in range(30):
        expected += list(model.C[rows] @ state + model.D[rows, 0])
        state = model.A @ state + model.B[:, 0]
    assert step_response(equations, 0.5 * np.arange(30)) == pytest.approx(expected, abs=1e-9)
