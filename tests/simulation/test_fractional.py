"""Fractional powers of `s`. The loops are those of Merrikh-Bayat (2017)."""

import numpy as np
import pytest
from scipy.special import erf, erfcx
from simulation.tools import Scenario, assert_close, references, step_of

from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError
from tdsl.simulation.metrics import Transient

HORIZONS = {"ex1": 10, "ex2": 0.1, "ex3": 3, "ex4": 1000}


def loop(plant, controller, until):
    equations = f"block P = {plant}\nblock C = {controller}\ny = P*u\nu = C*(r - y)"
    return Scenario(equations, f"r = step(1); until {until}")


@pytest.mark.parametrize(
    ("block", "exact"),
    [
        ("s^-0.5", lambda t: 2 * np.sqrt(t / np.pi)),
        ("1/(s^0.5 + 1)", lambda t: 1 - erfcx(np.sqrt(t))),
        ("(s + 1)^-0.5", lambda t: erf(np.sqrt(t))),
    ],
)
def test_closed_forms(block, exact):
    times = np.geomspace(1e-3, 20, 60)
    assert_close(step_of(block, 20).at("y", times), exact(times), 1e-6)


@pytest.mark.parametrize("name", references("fractional"))
def test_loops_against_inverse_laplace_transforms(name):
    """Rise is to the first time that y is 1, and settling is into 5 % of 1.

    Times that are known to only six decimals come with their `rounding`.
    """
    case, until = references("fractional")[name], HORIZONS[name[:3]]
    run = loop(case["plant"], case["controller"], until)
    if "y" in case:
        assert run.at("y", case["t"]) == pytest.approx(case["y"], abs=1e-6)
    step = Transient(run.response.signal("y").between(0, until), 0.0, 1.0)
    outline = step.signal.outline
    rise = outline.crossing(np.argmax(outline.levels >= 1) - 1, 1.0)
    found = [step.overshoot(), rise, step.settling_time(0.05)]
    assert found == pytest.approx(case["transient"], rel=1e-5, abs=case.get("rounding", 0))


@pytest.mark.parametrize(
    ("name", "until", "exact"),
    [
        ("ex1-mfopid", 1e7, [1.01739315, 2.23490436]),
        ("ex1-tid", 20000, [1.00188299, 8.84115582]),
        ("ex3-mfopid", 20000, [1.02493449, 2.07445994]),
    ],
)
def test_a_slow_divergence_is_followed_in_long_steps(name, until, exact):
    case = references("fractional")[name]
    run = loop(case["plant"], case["controller"], until)
    assert run.at("y", [1000, until]) == pytest.approx(exact, abs=1e-6)
    assert run.steps < 2000


def test_saturation_and_delay_together():
    run = Scenario(
        """block C = 46.15429 + 1/s + (69.07623*s - 62.87158*s^0.8)/(1 + 0.01*s)
        u = sat(C*(r - y), -40, 40)
        y = exp(-0.05*s)/(s^2.5 + s^2 - 1)*u""",
        "r = step(1); until 3",
    )
    exact = [-0.0061954977, -0.12419965, 0.097182324, 1.0088513, 1.3395233]
    assert run.at("y", [0.18, 0.33, 0.72, 1.52, 2.5]) == pytest.approx(exact, abs=1e-6)


def test_a_slow_tail_behind_a_saturation_has_its_exact_steady_state():
    run = Scenario("u = sat((1 + s^-0.8)*(r - y), -1, 1.2)\ny = u/(s + 1)", "r = step(1); until 30")
    assert run("final(y)") == pytest.approx(1, abs=1e-12)


def test_an_advanced_loop_is_refused():
    run = loop(
        "3.13*exp(-50*s)/(433.33*s + 1)", "0.8617 + 0.01436*s^-0.7419 + 6.039*s^1.1669", 1000
    )
    with pytest.raises(ModelError, match=r"`C`.*advanced"):
        run("value(y, 75)")


def test_a_fractional_derivative_of_a_jump_has_no_peak():
    run = step_of("s^0.5", 10)
    assert run("value(y, 4)") == pytest.approx((4 * np.pi) ** -0.5, rel=1e-6)
    assert "infinite" in run.warnings
    for question in ("peak(y)", "tv(y)", "ise(y)", "peak(2*y - r)", "value(y, 0)"):
        assert isinstance(run(question), Undefined)
    assert run("peak(y, 1)") == pytest.approx(np.pi**-0.5, rel=1e-6)


def test_a_fractional_derivative_of_a_ramp_is_finite():
    run = Scenario("y = s^0.5*r", "r = ramp(1); until 4")
    assert run("peak(y)") == pytest.approx(4 / np.sqrt(np.pi), rel=1e-6)
    assert not run.warnings
