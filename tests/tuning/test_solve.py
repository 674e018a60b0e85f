import math

import numpy as np
import pytest
from pytest import approx

import tdsl

LAG = "2*exp(-s)/(5*s + 1)"


def predictor(rule, plant, delay, goal="ms(y) == 2", more=""):
    return tdsl.loads(f"""
        param lambda; {more}
        let t = {rule}, {delay}, lambda)
        block P = {plant}*exp(-{delay}*s)
        input r
        y = P*u
        u = fsp(r, y, t.C, t.Gm, {delay}, F=t.F, Fr=t.Fr)
        tune lambda by solve {{ {goal} }}""")


@pytest.mark.parametrize(
    ("rule", "plant", "delay", "expected"),
    [
        ("imc_slow_foptd(100, 100", "100/(100*s + 1)", 1, 1.2388),
        ("imc_unstable_foptd(3.433, 103.1", "3.433/(103.1*s - 1)", 20, 37.07),
        ("imc_iptd(0.2", "0.2/s", 7.4, 9.314),
        ("imc_iptd(0.2", "0.2/s", 7400, 9314),
        ("imc_iptd(0.2", "0.2/s", 7.4e-3, 9.314e-3),
    ],
)
def test_lambda_for_a_peak_sensitivity(rule, plant, delay, expected):
    assert predictor(rule, plant, delay).params["lambda"] == approx(expected, rel=1e-4)


def test_a_plant_a_million_times_slower_than_the_first_guess():
    model = predictor("imc_ifoptd(1e-3, 1e6", "1e-3/(s*(1e6*s + 1))", 1e6, "ms(y) == 1.8")
    lag, s = model.params["lambda"] / 1e6, 1j * np.geomspace(0.01, 100, 20_000)
    load = (3 * lag + (1 - lag) ** 3 / math.e) * s**2 + (3 * lag + 1) * s + 1
    assert abs(1 - load * np.exp(-s) / (lag * s + 1) ** 3).max() == approx(1.8, rel=1e-6)


def test_no_solution_in_the_assumed_range():
    model = predictor("imc_slow_foptd(100, 100", "100/(100*s + 1)", 1, more="assume lambda > 3")
    with pytest.raises(tdsl.TuningFailed) as caught:
        model.params  # noqa: B018
    assert "<text>:8:9: error: `solve` found no solution" in str(caught.value)
    assert "the nearest point is lambda = 3" in str(caught.value)
    assert "`imc_slow_foptd` needs `lambda < 2*tau`" in str(caught.value)


@pytest.mark.parametrize("gain", [1, -1e-4, 1e5])
def test_either_sign_and_any_size(loop, gain):
    design = loop(f"{gain}*exp(-s)/s", "k", "k", "solve", "gain_margin(y) == 2")
    assert design.values == approx([math.pi / 4 / gain], rel=1e-10)


def test_a_narrow_window_of_stability(loop):
    design = loop("exp(-0.8*s)/(s - 1)", "k", "k", "solve", "lower_gain_margin(y) == 0.8")
    assert design.values == approx([1.25], rel=1e-9)


def test_an_unstable_root_is_outside_unless_uncertified(loop):
    arguments = "exp(-s)/s", "k", "k"
    goal = "abs(freq(loop(y), 2)) == 1; k > 0"
    assert "the closed loop is unstable" in loop(*arguments, "solve", goal).raised(
        tdsl.TuningFailed
    )
    design = loop(*arguments, "solve(certify=false)", goal)
    assert design.values == approx([2])
    assert "unstable" in design.design.warnings[0]


def test_two_equations(loop):
    # Only with the lag cancelled, k exp(-s)/s, are these margins met together.
    goals = "phase_margin(y) == 60; gain_margin(y) == 3"
    design = loop(LAG, "kp + ki/s", "kp, ki", "solve", goals)
    assert design.values == approx([5 * math.pi / 12, math.pi / 12], rel=1e-8)


def test_a_measure_of_a_scenario(loop):
    scenario = "scenario servo { r = step(1); until 30; measure top = overshoot(y) }"
    design = loop("1/(s*(s + 1))", "k", "k", "solve", "servo.top == 10", scenario)
    damping = math.log(10) / math.hypot(math.pi, math.log(10))
    assert design.values == approx([1 / (2 * damping) ** 2], rel=1e-6)


@pytest.mark.parametrize(
    ("declared", "goals", "expected"),
    [
        ("a", "a^2 == 2", math.sqrt(2)),
        ("a = -1", "a^2 == 2", -math.sqrt(2)),
        ("a", "a^2 == 2; a < 0", -math.sqrt(2)),
        ("a; assume a < 0", "a^2 == 2", -math.sqrt(2)),
        ("a", "(a - 3)^2 == 0.0001; a^2 > 9", 3.01),
        ("a", "sqrt(a - 50) == 0.01", 50.0001),
        ("a", "a^3 + a == 0", 0),
        ("a", "sin(a) == 0.5; 100 < a < 102", math.pi / 6 + 32 * math.pi),
        ("a", "a == 3", 3),
        ("a[2]", "[[1, 2], [3, 4]]*a == [5, 6]", [-4, 4.5]),
    ],
)
def test_plain_equations(declared, goals, expected):
    model = tdsl.loads(f"param {declared}\ntune a by solve {{ {goals} }}")
    assert model.params["a"] == approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("goals", ["a^2 == -1", "floor(a) == 0.5", "1/(a - 3) == 0; a < 9"])
def test_a_jump_or_a_pole_is_no_root(goals):
    with pytest.raises(tdsl.TuningFailed, match="no solution"):
        tdsl.loads(f"param a\ntune a by solve {{ {goals} }}").params  # noqa: B018


@pytest.mark.parametrize(
    ("names", "goals", "expected"),
    [
        ("kp, ki", "ms(y) == 1.5", "needs 2 equations"),
        ("kp", "ms(y) <= 1.5", "needs an equation"),
        ("kp", "minimize ms(y)", "by search"),
        ("kp", "ms(C*P) == 2", "the loop is cut at the name"),
        ("kp, kp", "ms(y) == 2", "listed twice"),
    ],
)
def test_problems_that_cannot_be_posed(loop, names, goals, expected):
    design = loop(LAG, "kp + ki/s", names, "solve", goals, start="kp, ki = 0.1")
    assert expected in design.raised(tdsl.ModelError)


def test_conflicting_bounds():
    with pytest.raises(tdsl.TuningFailed, match="`a` must be at least 2 and at most 1"):
        tdsl.loads("param a; assume a >= 2; tune a by solve { a^2 == 1; a <= 1 }").params  # noqa: B018


def test_a_value_that_only_a_later_tune_finds(loop):
    more = "tune kp by solve { ms(y) == 1.5 }"
    design = loop(LAG, "kp + ki/s", "ki", "solve", "phase_margin(y) == 60", more, start="kp, ki")
    assert "`ki`, which only a later `tune` finds" in design.raised(tdsl.ModelError)
