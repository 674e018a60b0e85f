import io
import math
import sys

import numpy as np
import pytest
from pytest import approx

import tdsl

PI = "kp + ki/s", "kp, ki"


def found(declared, names, goals, method="search"):
    return tdsl.loads(f"param {declared}\ntune {names} by {method} {{ {goals} }}").params


@pytest.mark.parametrize(
    ("goals", "expected"),
    [
        ("minimize (a - 300)^2/1e4 + (b + 0.02)^2*1e4 + 1", [300, -0.02]),
        ("minimize 100*(b - a^2)^2 + (1 - a)^2", [1, 1]),
        ("maximize a + b; norm(a, b) <= 2", [math.sqrt(2)] * 2),
        ("minimize a^2 + b^2; a + 2*b == 5", [1, 2]),
        ("minimize abs(a - 2) + abs(b - 3) + 1", [2, 3]),
        ("minimize (a + 1)^2 + (b - 1)^2; a >= 0; b == 4", [0, 4]),
        ("minimize a^2 + (b - 1)^2; a >= 2 or a <= -30", [2, 1]),
        ("minimize abs(a*x + b - x^2) for x in band(1, 2)", [3, -2.125]),
    ],
)
def test_known_optima(goals, expected):
    assert list(found("a, b", "a, b", goals).values()) == approx(expected, rel=5e-3, abs=1e-6)


def test_twelve_unknowns_and_no_bounds():
    target = np.arange(-5.5, 6).reshape(3, 4)
    values = found("K[3, 4]", "K", f"minimize norm(K - {target.tolist()})^2 + 1")
    assert np.array(values["K"]) == approx(target, abs=0.01)


def test_a_time_measure_with_a_closed_form(loop):
    # The ISE of 1/(s^2 + 2 zeta s + 1) is zeta + 1/(4 zeta).
    scenario = "scenario servo { r = step(1); until 60; measure error = ise(r - y) }"
    design = loop("1/(s*(s + 2*zeta))", "1", "zeta", "search", "minimize servo.error", scenario)
    assert design.values == approx([0.5], rel=1e-3)
    assert design.design.goals[0].achieved == "servo.error = 1"


def test_most_integral_gain_under_a_bound_on_ms(loop):
    # Astrom, Panagopoulos and Hagglund (1998) give kp = 0.633 and Ti = 1.95.
    design = loop("1/(s + 1)^3", *PI, "search", "maximize ki; ms(y) <= 1.4")
    kp, ki = design.values
    assert [kp, kp / ki] == approx([0.633, 1.95], abs=0.01)
    assert design["ms(y) <= 1.4"] is True


def test_it_stabilises_a_plant_that_few_gains_do(loop):
    design = loop("exp(-0.85*s)/(s - 1)", *PI, "search", "ki > 0")
    assert design["stable()"] is True


def test_it_stops_at_the_edge_of_stability(loop):
    design = loop("exp(-s)/s", "k", "k", "search(evaluations=120)", "maximize k")
    assert 0.99 * math.pi / 2 < design.values[0] < math.pi / 2


def test_a_scenario_that_a_goal_reads_must_be_stable_too(loop):
    scenario = "scenario slow { P = exp(-2*s)/s; measure gain = k }"
    design = loop("exp(-s)/s", "k", "k", "search(evaluations=120)", "maximize slow.gain", scenario)
    assert 0.99 * math.pi / 4 < design.values[0] < math.pi / 4


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        ("abs(freq(loop(y), w)) <= 0.5 for w in band(1, inf)", 0.5 * 0.002 * 7.3**2),
        ("sigma(loop(y), w) <= 0.5 for w in band(1, inf)", 0.5 * 0.002 * 7.3**2),
        ("abs(freq(loop(y), w)) <= 0.5 for w in [1, 2]", 0.5 * (7.3**2 - 4)),
    ],
)
def test_bands_and_lists(loop, goal, expected):
    plant = "1/(s^2 + 0.002*7.3*s + 7.3^2)"
    design = loop(plant, "k", "k", "search", f"maximize k; {goal}", start="k = 0.03")
    assert design.values == approx([expected], rel=1e-5)


def test_it_starts_from_present_values_or_an_earlier_tune():
    wells = "minimize (a^2 - 4)^2"
    assert found("a = -3", "a", wells)["a"] == approx(-2, abs=1e-3)
    assert found("a = 3", "a", wells)["a"] == approx(2, abs=1e-3)
    earlier = "a = 3; tune a by solve { a^3 == -27 }"
    assert found(earlier, "a", wells)["a"] == approx(-2, abs=1e-3)


def test_the_seed_decides_the_result():
    def result(seed):
        return found("a, b", "a, b", "a*b >= 5; a + b <= -5", f"search(seed={seed})")

    assert result(1) == result(1) != result(2)


def test_goals_that_cannot_be_met(loop):
    message = loop("exp(-s)/(s + 1)", "k", "k", "search", "ms(y) <= 1.1; k >= 1").raised(
        tdsl.TuningFailed
    )
    assert "the nearest point is k = 1" in message
    assert "`ms(y) <= 1.1` is not met" in message


def test_a_loop_that_no_gain_stabilises(loop):
    design = loop("exp(-2*s)/(s - 1)", "k", "k", "search", "minimize k^2")
    assert "the closed loop is unstable" in design.raised(tdsl.TuningFailed)


def test_warnings_for_a_search_that_does_not_end():
    def warnings(method):
        model = tdsl.loads(f"param a = 1\ntune a by {method} {{ maximize a }}")
        return model._study.designs[0].warnings[0]

    assert "may need bounds" in warnings("search")
    assert "used up its 9 evaluations" in warnings("search(evaluations=9)")


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, capsys, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    found("a", "a", "minimize (a - 2)^2")
    assert ("search" in stream.getvalue()) == is_terminal
    assert is_terminal or not stream.getvalue()
    assert not capsys.readouterr().out


def test_an_optimum_on_a_kink_is_reached_with_many_unknowns():
    # The weighted distances are all equal at the optimum: 7 = t*(1 + 1/2 + ... + 1/6).
    distances = ", ".join(f"{k}*abs(x[{k}] - 2)" for k in range(1, 7))
    total = " + ".join(f"x[{k}]" for k in range(1, 7))
    model = tdsl.loads(
        f"""param x = [0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
        tune x by search {{ minimize max({distances}); {total} <= 5 }}"""
    )
    worst = max(k * abs(x - 2) for k, x in enumerate(model.params["x"], 1))
    assert worst == pytest.approx(7 / 2.45, rel=2e-3)
