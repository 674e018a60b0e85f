"""Nonlinear elements against closed forms and against other integrators."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from simulation.tools import Scenario, assert_close, method_of_steps

from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError

TIMES = np.linspace(0, 10, 403)


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("sat(r, -1, 0.5)", lambda r: r.clip(-1, 0.5)),
        ("sat(r, 0.5, inf)", lambda r: r.clip(0.5)),
        ("sat(r, 1, 1)", lambda r: r.clip(1, 1)),
        ("deadzone(r, 0.7)", lambda r: r - r.clip(-0.7, 0.7)),
        ("quantize(r, 0.3)", lambda r: 0.3 * np.round(r / 0.3)),
        ("relay(r, 2)", lambda r: np.where(r >= 0, 2, -2)),
        ("abs(r)", abs),
        ("min(r, 1 - r)", lambda r: np.minimum(r, 1 - r)),
        ("max(r, 0.2, r*r - 1)", lambda r: np.maximum(r.clip(0.2), r * r - 1)),
        ("sqrt(r + 3)", lambda r: np.sqrt(r + 3)),
        ("sqrt(max(r, 0))", lambda r: np.sqrt(r.clip(0))),
        ("abs(r)^1.5", lambda r: abs(r) ** 1.5),
        ("exp(r) + sin(r) - cos(3*r)", lambda r: np.exp(r) + np.sin(r) - np.cos(3 * r)),
        ("tanh(50*r)", lambda r: np.tanh(50 * r)),
        ("log(r + 2.1)", lambda r: np.log(r + 2.1)),
        ("r^3 + (r - 3)^-2", lambda r: r**3 + (r - 3) ** -2),
        ("r/(r - 2.5)", lambda r: r / (r - 2.5)),
        ("r/max(r, 0.1)", lambda r: r / r.clip(0.1)),
    ],
)
def test_static_elements(formula, exact):
    run = Scenario(f"y = {formula}", "r = sine(2, 1.3); until 10")
    assert_close(run.at("y", TIMES), exact(2 * np.sin(1.3 * TIMES)))
    assert run.response.failure is None


def test_elements_act_on_each_component():
    run = Scenario("y = sat(r, [-1, -2], [1, 0.5])", "r = [ramp(1), sine(3, 1)]; until 10", "r[2]")
    assert_close(run.at("y", TIMES), np.c_[TIMES.clip(0, 1), (3 * np.sin(TIMES)).clip(-2, 0.5)])


def test_a_brief_touch_of_a_limit_is_found():
    run = Scenario("y = relay(r - 0.999999, 1)", "r = sine(1, 1); until 100")
    assert run("iae(y + 1)") == pytest.approx(16 * 4 * math.acos(0.999999), rel=1e-6)


def test_a_saturated_loop_leaves_its_limit_at_the_right_instant():
    run = Scenario("y = sat(2*(r - y), -1, 1)/s", "r = step(3); until 10")
    assert_close(run.at("y", TIMES), np.where(TIMES < 2.5, TIMES, 3 - np.exp(5 - 2 * TIMES) / 2))
    assert run("[final(y), rise_time(y)]") == pytest.approx([3, 2.2 + math.log(5 / 3) / 2])


def test_anti_windup_on_a_delayed_plant():
    run = Scenario(
        "v = 2*e + (0.5*e + u - v)/s\nu = sat(v, -0.2, 1.2)\ny = exp(-s)/(4*s + 1)*u\ne = r - y",
        "r = pulse(1, 0, 10); until 20",
    )

    def rates(t, x, past):
        e = (t < 10) - past(t - 1)[0]
        v = 2 * e + x[1]
        u = min(max(v, -0.2), 1.2)
        return [(u - x[0]) / 4, 0.5 * e + u - v]

    times = np.linspace(0, 19, 96)
    assert_close(run.at("y", times + 1), method_of_steps(rates, 2, np.arange(21.0))(times)[:, 0])


@pytest.mark.parametrize("hysteresis", [0, 0.2])
def test_a_relay_on_a_delayed_lag_swings_as_the_formula_says(hysteresis):
    run = Scenario(f"u = relay(r - y, 1, {hysteresis})\ny = 2*exp(-1.5*s)/(4*s + 1)*u", "until 300")
    amplitude = 2 - (2 - hysteresis) * math.exp(-1.5 / 4)
    half_period = 4 * math.log((2 + amplitude) / (2 - amplitude))
    first = 3 - 4 * math.log(1 - hysteresis / 2)
    count = np.arange(80)
    assert_close(run.at("y", first + count * half_period), amplitude * (-1.0) ** count)
    assert run("peak(y)") == pytest.approx(amplitude, rel=1e-9)
    assert isinstance(run("final(y)"), Undefined)


def test_a_rate_limit_ramps_to_each_step():
    run = Scenario(
        "y = rate_limit(r, 0.5)", "r = step(1, at=1) - step(3, at=4) + step(2, at=6); until 10"
    )
    assert_close(run.at("y", TIMES), np.interp(TIMES, [1, 3, 4, 6], [0, 1, 1, 0]))


def test_a_rate_limit_lets_go_of_a_sine_and_catches_it_again():
    run = Scenario("y = rate_limit(r, 0.9)", "r = sine(1, 1); until 10")
    caught = brentq(lambda t: math.sin(t) - 0.9 * t, 0.1, 2)
    lost = math.acos(-0.9)
    falling = math.sin(lost) - 0.9 * (TIMES - lost)
    exact = np.where(caught > TIMES, 0.9 * TIMES, np.sin(TIMES))
    exact = np.where(lost < TIMES, np.maximum(exact, falling), exact)
    assert_close(run.at("y", TIMES)[TIMES < 5], exact[TIMES < 5])


def test_a_rate_limit_sees_the_jump_of_a_relay():
    run = Scenario("y = rate_limit(relay(r, 1), 2)", "r = sine(1, 1); until 10")
    corners = np.r_[0, 0.5, (np.pi * np.arange(1, 4)[:, None] + [0, 1]).ravel()]
    assert_close(run.at("y", TIMES), np.interp(TIMES, corners, [0, 1, 1, -1, -1, 1, 1, -1]))


def test_a_root_stays_at_rest_while_its_argument_does():
    run = Scenario(
        "a = abs(r - y)/(s + 1)\ny = sqrt(abs(exp(-s)*a))/(s + 1)", "r = step(1); until 2"
    )
    assert not run.at("y", np.linspace(0, 1, 11)).any()
    exact = quad(lambda q: math.exp(q - 1) * math.sqrt(-math.expm1(-q)), 0, 1, epsabs=1e-12)[0]
    assert run("value(y, 2)") == pytest.approx(exact, rel=1e-9)


def test_a_tank_fills_from_empty():
    run = Scenario("h = (r - sqrt(h))/s", "r = step(1); until 30")
    root = np.linspace(0, 0.9999, 80)
    assert_close(run.at("h", -2 * (root + np.log1p(-root))), root**2)
    assert run("final(h)") == pytest.approx(1, abs=1e-9)


def test_a_tank_drains_in_finite_time_and_stays_empty():
    run = Scenario("h = (r - sqrt(h))/s", "r = pulse(1, 0, 60) + step(1, at=80); until 100")
    times = np.linspace(60, 80, 201)
    assert_close(run.at("h", times), (1 - (times - 60) / 2).clip(0) ** 2)
    assert run("value(h, 80 - 2*(0.5 + log(0.5)))") == pytest.approx(0.25, abs=1e-9)


def test_two_tanks_level_out():
    run = Scenario(
        "q = sqrt(max(a - b, 0)) - sqrt(max(b - a, 0))\na = (r - q)/s\nb = q/s",
        "r = pulse(2, 0, 30); until 50",
    )
    times = np.linspace(30, 50, 81)
    assert_close(run.at("a", times), 30 + (31 - times).clip(0) ** 2 / 2)


def test_a_stiff_oscillator_of_van_der_pol():
    run = Scenario("v = (r + 30*(1 - y^2)*v - y)/s\ny = v/s", "r = step(0.5); until 60")
    times = np.linspace(0, 60, 61)
    exact = solve_ivp(
        lambda t, x: [x[1], 0.5 + 30 * (1 - x[0] ** 2) * x[1] - x[0]],
        (0, 60),
        [0, 0],
        "DOP853",
        times,
        rtol=1e-13,
        atol=1e-14,
    )
    assert_close(run.at("y", times), exact.y[0])


def test_a_product_with_a_delayed_signal():
    run = Scenario("y = (r + y*(1 - exp(-s)*y))/s", "r = step(0.1); until 20")
    exact = method_of_steps(lambda t, x, past: 0.1 + x * (1 - past(t - 1)), 1, np.arange(21.0))
    assert_close(run.at("y", 2 * TIMES), exact(2 * TIMES)[:, 0])


@pytest.mark.parametrize(
    "drive", ["sine(3, 1)", "step(0.5) + step(4, at=2) - step(9, at=5) + step(4, at=7)"]
)
def test_an_algebraic_loop_through_a_saturation(drive):
    run = Scenario("y = sat(10*(r - y), -1, 1)", f"r = {drive}; until 10")
    assert_close(run.at("y", TIMES), (run.at("r", TIMES) * 10 / 11).clip(-1, 1))


@pytest.mark.parametrize(
    ("formula", "function"), [("y^3", lambda y: y**3), ("20*tanh(y)", lambda y: 20 * np.tanh(y))]
)
def test_an_algebraic_loop_through_a_smooth_element(formula, function):
    run = Scenario(
        f"y = r - {formula}", "r = sine(5, 1) + step(30, at=3) - step(33, at=6); until 10"
    )
    y = run.at("y", TIMES)
    assert_close(y + function(y), run.at("r", TIMES))


def test_limits_inside_a_sampled_loop():
    run = Scenario(
        """sample 0.1
        u = sat((2*z - 1.8)/(z - 1)*(r - quantize(y, 0.013)), 0, 1.3)
        y = u/(s + 1)""",
        "r = step(1); until 10",
    )
    y, v, before = [0.0], 0.0, 0.0
    for _ in range(100):
        e = 1 - 0.013 * round(y[-1] / 0.013)
        v, before = v + 2 * e - 1.8 * before, e
        y.append(y[-1] + (min(max(v, 0), 1.3) - y[-1]) * -math.expm1(-0.1))
    assert_close(run.at("y", np.arange(101) * 0.1), y)


def test_a_limit_between_blocks_in_z_acts_at_the_same_instant():
    run = Scenario("sample 1\ny = sat(r + z^-1*y, 0, 3.5)\nw = z/(z - 1)*y", "r = step(1); until 6")
    assert run.at("w", np.arange(6)) == pytest.approx([1, 3, 6, 9.5, 13, 16.5])


def test_a_derivative_of_a_smooth_input_may_feed_an_element():
    run = Scenario("y = sat(s*r, -1, 1)", "r = sine(1, 2); until 10")
    assert_close(run.at("y", TIMES), (2 * np.cos(2 * TIMES)).clip(-1, 1))


def test_an_impulse_into_an_element_is_refused():
    with pytest.raises(ModelError, match=r"(?s)`C`.*`sat`.*filter"):
        Scenario("block C = 1 + s\ny = sat(C*r, -1, 1)", "r = step(1); until 10")("peak(y)")


@pytest.mark.parametrize(
    ("equations", "drive", "words", "time"),
    [
        ("y = relay(r - y, 1)/s", "step(2)", "chatters", 2),
        ("y = relay(r - y, 1, 1e-8)/s", "step(2)", "chatters", 2),
        ("y = quantize(r - y, 1)/s - 0.3*r/s", "step(1)", "chatters", 0.5 / 0.7),
        ("y = relay(r - y, 1)", "step(0.5)", "algebraic loop", 0),
        ("y = sqrt(1 - r)", "ramp(0.5)", "negative argument", 2),
        ("y = 1/(1 - r)", "ramp(0.5)", "cannot be followed|divides by", 2),
        ("y = 1/r", "step(1, at=1)", "divides by a signal that is zero", 0),
        ("y = log(1 - r)", "step(2, at=1)", "not positive", 1),
        ("y = (r + y^2)/s", "step(1)", "diverges", math.pi / 2),
    ],
)
def test_a_run_that_cannot_go_on_ends_with_a_message(equations, drive, words, time):
    run = Scenario(equations, f"r = {drive}; until 10")
    assert any(word in run.response.failure for word in words.split("|"))
    assert run.response.until == pytest.approx(time, abs=1e-4)
    assert isinstance(run("iae(y)"), Undefined)
    assert len(run.response.curve("y")[0])


def test_a_wound_up_integral_does_not_pass_for_a_steady_state():
    run = Scenario(
        "v = (r - y)/s\ny = sat(v, -1, 1)/(s + 1)", "r = pulse(10, 0, 10) + step(0.9); until 50"
    )
    assert run("value(y, 50)") == pytest.approx(1)
    assert run("final(y)") == pytest.approx(0.9, abs=1e-9)


def test_a_loop_stuck_at_its_limit_has_a_steady_output():
    run = Scenario("v = (r - y)/s\ny = sat(v, -1, 1)/(s + 1)", "r = step(2); until 20")
    assert run("final(y)") == pytest.approx(1, abs=1e-9)
    assert isinstance(run("final(v)"), Undefined)
