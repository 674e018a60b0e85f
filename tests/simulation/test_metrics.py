"""Time metrics, steady states, and the horizon that is chosen when none is given."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from simulation.tools import Scenario, step_of
from support import value_of

from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError

STEP_METRICS = ("final", "overshoot", "undershoot", "rise_time", "settling_time")


def exactly(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_metrics_of_a_delayed_lag():
    run = step_of("exp(-2*s)/(3*s + 1)", 200)
    assert run("[iae(r - y), ise(r - y), itae(r - y), tv(y), tv(r - y)]") == exactly(
        [5, 3.5, 17, 1, 2]
    )
    assert run("[final(y), overshoot(y), undershoot(y), peak(y)]") == exactly([1, 0, 0, 1])
    assert run("rise_time(y)") == exactly(3 * math.log(9))
    assert run("settling_time(y)") == exactly(2 + 3 * math.log(50))
    assert run("settling_time(y, band=0.05)") == exactly(2 + 3 * math.log(20))


def test_metrics_of_a_damped_swing():
    run, decay = step_of("-2/(s^2 + 0.6*s + 1)", 120), math.exp(-0.3 * math.pi / math.sqrt(0.91))
    assert run("[overshoot(y), peak(y), tv(y)]") == exactly(
        [100 * decay, 2 + 2 * decay, 2 * (1 + decay) / (1 - decay)]
    )


def test_integrals_across_changes_of_sign():
    run = Scenario("y = r", "r = sine(2, 1); until 10*pi")
    assert run("[iae(y), ise(y), itae(y), tv(y)]") == exactly([40, 20 * math.pi, 200 * math.pi, 40])
    assert run("iae(y, 1, 5)") == exactly(2 * (2 + math.cos(1) + math.cos(5)))
    weighted = quad(lambda t: (t - 1) * abs(2 * math.sin(t)), 1, 5, points=[math.pi])[0]
    assert run("itae(y, stop=5, start=1)") == exactly(weighted)


def test_undershoot_of_an_inverse_response():
    assert step_of("(1 - s)/(s + 1)^2", 40)("undershoot(y)") == exactly(
        100 * (2 / math.sqrt(math.e) - 1)
    )


def test_a_jump_counts_at_the_start_of_a_span_and_not_at_its_end():
    run = Scenario("y = r", "r = step(1) + step(2, at=5); until 10")
    assert run("[tv(y), tv(y, 0, 5), tv(y, 5), peak(y, stop=5), value(y, 5)]") == exactly(
        [3, 1, 2, 1, 3]
    )


def test_metrics_of_a_vector():
    run = Scenario(
        "y = diag(1/(s + 1), 1/(2*s + 1))*r", "r = [step(1), step(-3)]; until 100", "r[2]"
    )
    assert run("[iae(r - y), tv(y), peak(y), iae(r[2] - y[2])]") == exactly([7, 4, 3, 6])
    assert run("final(y)") == exactly([1, -3])
    assert run("rise_time(y)") == exactly([math.log(9), 2 * math.log(9)])
    assert run("value([[1, 1], [0, 2]]*y + [1, r[1]], 100)") == exactly([-1, -5])


def test_any_expression_in_signals_can_be_measured():
    run = step_of("1/(s + 1)", 60)
    assert run("[iae((r - y)*(r - y)), peak(abs(y - 0.75)), value((r - y)/s, 60)]") == exactly(
        [0.5, 0.75, 1]
    )
    assert run("[final(3*y - 1), final(y*y + r), rise_time(2*y)]") == exactly([2, 2, math.log(9)])


def test_a_linear_combination_is_not_simulated_again(monkeypatch):
    run = step_of("1/(s + 1)", 60)
    assert run.response.until == 60
    monkeypatch.setattr("tdsl.functions.time.simulate", None)
    assert run("iae(2*(r - y))") == exactly(2)


def test_each_step_of_a_scenario_has_its_own_metrics():
    run = Scenario("y = r/(s + 1)", "r = step(1) + step(-3, at=50); until 100")
    assert run("[final(y), final(y, stop=50), overshoot(y, stop=50)]") == exactly([-2, 1, 0])
    assert run("[rise_time(y, 50), settling_time(y, 50)]") == exactly([math.log(9), math.log(50)])


def test_a_signal_that_comes_back_settles_against_its_peak_and_has_no_overshoot():
    run = step_of("s/(s + 1)", 20)
    assert run("settling_time(y)") == exactly(math.log(50))
    assert "no step" in run("overshoot(y)").reason


def test_the_steady_state_does_not_depend_on_the_horizon():
    run = step_of("2/(100*s + 1)", 10)
    assert run("final(y)") == exactly(2)
    assert "has not settled by t = 10" in run("settling_time(y)").reason
    assert "has not risen" in run("rise_time(y)").reason
    assert run("overshoot(y)") == 0
    assert "has not yet settled" in run.warnings


def test_a_question_past_the_horizon_runs_on():
    run = step_of("1/(s + 1)", 1)
    assert run("[value(y, 3), iae(r - y, 0, 3)]") == exactly([1 - math.exp(-3)] * 2)
    assert run.response.until == 1


@pytest.mark.parametrize(
    ("equations", "drive", "level"),
    [
        ("y = r/s", "pulse(2, 1, 3)", 6),
        ("y = r/(s + 1)\ncost = y/(s - 1)", "step(1)", 1),
        ("y = r - 4*exp(-0.1*s)/s*y", "ramp(1)", 0.25),
        ("y = r/(s + 1)", "ramp(1) - ramp(1, at=2)", 2),
        ("y = (s^2 + 4)/(s + 1)^2*r", "sine(1, 2)", 0),
        ("y = r/(1 + 0.1*exp(-5*s)/((10*s + 1)*(100*s + 1)))", "step(1)", 1 / 1.1),
        ("y = r/(s^0.5 + 1)", "step(1)", 1),
    ],
)
def test_steady_states(equations, drive, level):
    assert Scenario(equations, f"r = {drive}; until 10")("final(y)") == exactly(level)


@pytest.mark.parametrize(
    ("block", "drive"),
    [
        ("1/(s*(s + 1))", "step(1)"),
        ("1/(s - 0.001)", "step(1)"),
        ("60/(s^3 + 6*s^2 + 11*s + 66)", "step(1)"),
        ("1/(s + 1)", "sine(1, 1)"),
        ("1/(s + 1)", "ramp(1)"),
        ("1/(s + 1)", "step(1) + noise(0.01, 0.5, 1)"),
    ],
)
def test_step_metrics_are_not_invented(block, drive):
    run = Scenario(f"y = {block}*r", f"r = {drive}; until 20")
    assert all("no steady state" in run(f"{name}(y)").reason for name in STEP_METRICS)


def test_roots_on_the_axis_keep_a_signal_swinging():
    run = step_of("60/(s^3 + 6*s^2 + 11*s + 66)", 200)
    assert run("[2 - peak(2 - y, 150), peak(y, 150)]") == pytest.approx(
        [0.11346, 1.70472], abs=1e-5
    )


def test_overshoot_of_a_response_that_starts_with_a_jump():
    run = step_of(
        "(0.6287*s^4 + 37.74*s^3 + 774.4*s^2 + 5797*s + 7515)"
        "/(1.629*s^4 + 45.74*s^3 + 788.4*s^2 + 5809*s + 7515)"
    )
    assert run("overshoot(y)") == pytest.approx(18.2706, abs=1e-4)


def test_step_metrics_of_a_negative_gain():
    run = step_of("(3.32*s^2 - 162.8)/(s^4 + 24.56*s^3 + 186.5*s^2 + 457.8*s + 116.2)")
    found = run("[final(y), rise_time(y), settling_time(y)]")
    assert found == pytest.approx([-1.40103, 7.7042, 14.1314], rel=1e-5)


def test_step_metrics_of_a_stiff_block_without_a_horizon():
    run = step_of("(1.067e5*s + 5.791e4)/(10.67*s^2 + 1.067e5*s + 5.791e4)")
    assert run("[rise_time(y), settling_time(y)]") == pytest.approx(
        [2.1969e-4, 3.9096e-4], rel=3e-5
    )


@pytest.mark.parametrize(
    ("equations", "drive", "least", "most"),
    [
        ("y = r/(1e-6*s + 1)", "step(1)", 1e-5, 3e-5),
        ("y = exp(-500*s)/(s + 1)*r", "step(1, at=100)", 610, 1000),
        ("y = 1.5*exp(-s)/s*(r - y)", "step(1)", 300, 600),
        ("y = r/(s^2 + 0.02*s + 1)", "step(1)", 1000, 2000),
        ("y = r/(s + 1)\nt = r/s", "step(1)", 8, 40),
        ("sample 0.1\ny = 0.01/(z - 0.99)*r", "step(1)", 100, 200),
        ("y = r/(s - 1)", "step(1)", 3, 20),
        ("y = r/(s + 1)", "sine(1, 0.1)", 200, 600),
        ("y = relay(r - exp(-s)/(s + 1)*y, 1)", "0", 10, 60),
        ("y = 2*r", "step(1)", 1, 20),
    ],
)
def test_the_horizon_follows_the_dynamics(equations, drive, least, most):
    assert least <= Scenario(equations, f"r = {drive}").response.until <= most


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ("value(y, -1)", "0 or more"),
        ("iae(y, 5, 2)", "not before `stop`"),
        ("iae(y, 20)", "not before the horizon"),
        ("iae(y, stop=inf)", "finite"),
        ("settling_time(y, band=2)", "between 0 and 1"),
        ("iae(G)", "a signal is needed"),
    ],
)
def test_bad_questions_are_refused(question, words):
    with pytest.raises(ModelError, match=words):
        step_of("1/(s + 1)", 10)(question)


def test_a_time_metric_needs_a_scenario():
    with pytest.raises(ModelError, match="needs a scenario"):
        value_of("input r\ny = r/(s + 1)", "iae(y)")


@pytest.mark.parametrize("block", ["exp(-s)/(s + 1)", "2"])
def test_a_diagram_at_rest(block):
    run = Scenario(f"y = {block}*r", "until 10")
    assert run("[iae(y), peak(y), tv(y), final(y), settling_time(y)]") == [0] * 5
    assert isinstance(run("rise_time(y)"), Undefined)
    assert not np.any(run.response.curve("y")[1])
