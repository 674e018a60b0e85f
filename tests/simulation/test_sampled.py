"""Blocks in `z`, alone and around continuous plants."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter
from simulation.tools import Scenario, assert_close, method_of_steps, references


def test_a_discrete_diagram_follows_its_difference_equation():
    run = Scenario(
        "sample 0.5\nu = (0.3*z - 0.25)/(z - 1)*(r - y)\ny = 0.2*z^-7/(z - 0.8)*u",
        "r = step(1); until 100",
    )
    numerator = np.r_[np.zeros(8), 0.06, -0.05]
    exact = lfilter(numerator, np.r_[1, -1.8, 0.8, np.zeros(7)] + numerator, np.ones(201))
    assert_close(run.at("y", np.arange(201) * 0.5), exact)
    assert_close(run.at("y", np.arange(200) * 0.5 + 0.499), exact[:-1])


def test_blocks_in_z_that_feed_each_other_update_together():
    run = Scenario("sample 1\nblock C = z/(z - 0.5)\ny = C*(r - y)", "r = step(1); until 10")
    assert_close(run.at("y", np.arange(11)), lfilter([1], [2, -0.5], np.ones(11)))


def test_a_long_delay_in_samples_is_a_buffer():
    run = Scenario("sample 0.01\ny = z^-3000*r", "r = ramp(1); until 40")
    assert run.at("y", [29.999, 30.01, 35.005, 40]) == pytest.approx([0, 0.01, 5, 10], abs=1e-12)
    assert len(run.response.form.system.A) == 0


@pytest.mark.parametrize(("at", "seen"), [(0.3, 0.3), (0.3000001, 0.4), (0.2999999, 0.3)])
def test_a_sample_sees_a_jump_at_its_own_instant(at, seen):
    run = Scenario("sample 0.1\ny = z/(z - 0.5)*r", f"r = step(1, at={at}); until 1")
    assert run.at("y", [seen - 1e-9, seen, seen + 0.1]) == pytest.approx([0, 1, 1.5])


@pytest.mark.parametrize("delay", [0, 0.03, 0.2, 0.53, 0.2 * math.sqrt(7)])
def test_the_response_between_samples_with_any_delay(delay):
    period, count = 0.2, 150
    run = Scenario(
        f"sample {period}\nu = (0.9*z - 0.75)/(z - 1)*(r - y)\ny = exp(-{delay}*s)/(s + 1)*u",
        "r = step(1); until 30",
    )
    moves = np.zeros(count)

    def output(t):
        return moves @ -np.expm1(-(t - delay - period * np.arange(count)).clip(0))

    before = 0
    for k in range(count):
        error = 1 - output(k * period)
        moves[k], before = 0.9 * error - 0.75 * before, error
    times = np.linspace(0, 29.9, 417)
    assert_close(run.at("y", times), [output(t) for t in times])


def test_a_delay_in_a_continuous_loop_inside_a_sampled_one():
    run = Scenario(
        "sample 0.5\nu = 0.3*z/(z - 1)*(r - y)\ny = (u - exp(-0.37*s)*y)/s", "r = step(1); until 3"
    )
    edges = np.unique(np.round([0.5 * i + 0.37 * j for i in range(7) for j in range(9)], 9))

    def rates(t, x, past):
        held = 0.3 * sum(1 - past(0.5 * k)[0] for k in range(int(t / 0.5) + 1))
        return held - past(t - 0.37)

    times = np.linspace(0, 3, 41)
    assert_close(run.at("y", times), method_of_steps(rates, 1, edges[edges <= 3])(times)[:, 0])


def test_a_stiff_plant_is_resolved_after_every_sample():
    run = Scenario("sample 1\nu = z/(z + 0.9)*r\ny = u/(0.0001*s + 1)", "r = step(1); until 50")
    held = np.r_[0, lfilter([1], [1, 0.9], np.ones(50))]
    assert_close(run.at("y", np.arange(50) + 0.0002), held[1:] - np.diff(held) * math.exp(-2))


def test_a_period_longer_than_the_horizon():
    run = Scenario("sample 100\nu = z/(z - 1)*r\ny = u/s", "r = step(1); until 3")
    assert run("value(y, 3)") == pytest.approx(3)


def test_step_metrics_of_a_sampled_loop():
    run = Scenario("sample 1\ny = 1.5/(z + 0.5)*r", "r = step(2); until 30")
    assert run("[final(y), overshoot(y), rise_time(y), settling_time(y)]") == pytest.approx(
        [2, 50, 0, 6]
    )


@pytest.mark.parametrize("name", references("fir"))
def test_fir_loops_of_najafizadegan_and_merrikh_bayat(name):
    case = references("fir")[name]
    taps = " + ".join(f"({tap})*z^-{k}" for k, tap in enumerate(case["taps"]))

    def run(loads=""):
        equations = f"sample 0.1\ny = {case['plant']}*(u + d) + n\nu = ({taps})*(r - y)"
        return Scenario(equations, f"r = step(1); until 100\n{loads}", "r, d, n")

    servo = run()
    assert servo("iae(r - y)") == pytest.approx(case["IAE_sp"], abs=1e-4)
    assert servo("overshoot(y)") == pytest.approx(case["overshoot"], abs=1e-3)
    for figure, lateness in (("IAE", 0), ("IAE_late_sample", 1e-7)):
        if figure in case:
            loaded = run(f"n = step(-0.5, at={case['load_at'] + lateness})")
            assert loaded("iae(r - y)") == pytest.approx(case[figure], abs=1e-4)
    if "input_load" in case:
        loaded = run(f"d = step(-0.5, at={case['load_at']})")
        assert loaded("value(y, 100)") == pytest.approx(case["input_load"], rel=1e-5)
