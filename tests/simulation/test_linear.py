"""Continuous linear diagrams against closed forms and against other integrators."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import gammainc, lambertw
from simulation.tools import Scenario, assert_close, method_of_steps, references, step_of

from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError

WORKLOADS = {
    "W1": ("y = exp(-s)/(5*s + 1)*u\nu = 2.5*(1 + 1/(5*s))*(r - y)", "r = step(1); until 50", "r"),
    "W2": (
        """block Gm = 5.6/(40.2*s + 1)
        block C = 0.0501*(1 + 1/(47.35*s))
        y = 5.6*exp(-93.9*s)/(40.2*s + 1)*u
        u = C*(r - y - Gm*(1 - exp(-90*s))*u)""",
        "r = step(1); until 1000",
        "r",
    ),
    "W3": (
        """block G = [[12.8*exp(-s)/(16.7*s + 1), -18.9*exp(-3*s)/(21*s + 1)],
                      [6.6*exp(-7*s)/(10.9*s + 1), -19.4*exp(-3*s)/(14.4*s + 1)]]
        y = G*u
        u = diag(0.375*(1 + 1/(8.29*s)), -0.075*(1 + 1/(23.6*s)))*(r - y)""",
        "r = [step(1), 0]; until 200",
        "r[2]",
    ),
}


def delayed_integrator_loop(gain, delay, times):
    """The step response of the loop gain*exp(-delay*s)/s, in exact arithmetic."""
    gain, delay = Fraction(gain), Fraction(delay)
    return [
        -float(
            sum(
                (-gain * (t - k * delay)) ** k / math.factorial(k)
                for k in range(1, int(t / delay) + 1)
            )
        )
        for t in map(Fraction, times)
    ]


@pytest.mark.parametrize("name", WORKLOADS)
def test_workloads_match_their_exact_responses(name):
    exact = np.array(references("workloads")[name])
    assert_close(Scenario(*WORKLOADS[name]).response.at("y", exact[:, 0]), exact[:, 1:])


def test_a_delayed_lag_is_exactly_at_rest_until_its_delay():
    run = step_of("3*exp(-10*s)/(2*s + 1)", 30)
    assert not run.at("y", np.linspace(0, 10, 101)).any()
    assert run("value(y, 12)") == pytest.approx(3 * (1 - math.exp(-1)), abs=1e-12)


def test_delays_in_series_add():
    assert step_of("exp(-s)*exp(-s)/s", 5)("value(y, 4)") == pytest.approx(2, abs=1e-12)


def test_a_short_delay_gives_a_clean_jump_and_costs_no_steps():
    run = step_of("exp(-0.01*s)", 100)
    assert run.at("y", [0, 0.01 - 1e-12, 0.01, 0.02, 100]) == pytest.approx(
        [0, 0, 1, 1, 1], abs=1e-14
    )
    assert run.steps <= step_of("exp(-10*s)", 100).steps + 2


def test_an_algebraic_loop_is_solved():
    run = Scenario("y = 2*e\ne = r - y", "r = sine(1, 2); until 10")
    times = np.linspace(0, 10, 77)
    assert_close(run.at("y", times), 2 / 3 * np.sin(2 * times))


@pytest.mark.parametrize(
    ("gain", "delay", "until"),
    [(1, 1, 40), (1.5, 1, 100), (1.7, 1, 60), (3, 0.0625, 12), (1, 0, 20)],
)
def test_a_delayed_integrator_in_a_loop(gain, delay, until):
    run = Scenario(f"y = {gain}*exp(-{delay}*s)/s*(r - y)", f"r = step(1); until {until}")
    times = np.linspace(0, until, 33) * 31 / 32
    exact = delayed_integrator_loop(gain, delay, times) if delay else 1 - np.exp(-gain * times)
    assert_close(run.at("y", times), exact)


@pytest.mark.parametrize("delay", [1e-3, 1e-6, 1e-10, 1e-18])
def test_a_delay_far_shorter_than_the_step(delay):
    run = Scenario(f"y = exp(-{delay}*s)/s*(r - y)", "r = step(1); until 1000")
    root = lambertw(-delay).real / delay
    times = np.r_[np.linspace(0.1, 30, 50), 1000]
    assert_close(run.at("y", times), 1 - np.exp(root * times) / (1 + root * delay))
    assert run.steps < 100


def test_incommensurate_delays_in_the_state():
    a, b = 1.0, math.sqrt(2)
    run = Scenario(
        "y = (r - 0.3*y - 0.5*exp(-s)*y - 0.4*exp(-sqrt(2)*s)*y)/s", "r = step(1); until 25"
    )
    edges = sorted({i * a + j * b for i in range(26) for j in range(6) if i * a + j * b < 26})
    exact = method_of_steps(
        lambda t, x, past: 1 - 0.3 * x - 0.5 * past(t - a) - 0.4 * past(t - b), 1, edges
    )
    times = np.linspace(0, 25, 101)
    assert_close(run.at("y", times), exact(times)[:, 0])


def test_the_jumps_of_a_neutral_loop_come_back_for_ever():
    run = Scenario("y = exp(-0.1*s)*(r - y)", "r = step(1); until 1000")
    count = np.arange(10001)
    assert_close(run.at("y", count * 0.1), count % 2)
    assert_close(run.at("y", count[1:] * 0.1 - 1e-8), count[:-1] % 2)
    assert run("tv(y)") == pytest.approx(9999)


def test_a_neutral_loop_with_incommensurate_delays():
    run = Scenario("y = r - 0.5*exp(-s)*y + 0.4*exp(-pi/4*s)*y", "r = step(1); until 40")
    times = np.linspace(0.013, 40, 60)
    exact = [
        sum(
            math.comb(i + j, i) * (-0.5) ** i * 0.4**j
            for i in range(41)
            for j in range(52)
            if i + j * math.pi / 4 <= t
        )
        for t in times
    ]
    assert_close(run.at("y", times), exact)


def test_a_neutral_loop_with_a_tiny_delay_is_not_followed_once_its_jumps_have_faded():
    run = Scenario("y = 0.9*exp(-0.001*s)*(r - y)", "r = step(1); until 5000")
    count = np.array([0, 1, 2, 50, 201, 1000, 4_000_000])
    assert_close(run.at("y", count * 0.001 + 0.0005), 0.9 / 1.9 * (1 - (-0.9) ** count))
    assert run.steps < 1000


def test_a_loop_that_is_nearly_neutral():
    run = Scenario("y = 0.9*exp(-s)/(0.001*s + 1)*(r - y)", "r = step(1); until 30")
    times = (np.arange(30)[:, None] + [0.0005, 0.004, 0.015, 0.03, 0.5]).ravel()
    k = np.arange(1, 31)
    exact = -((-0.9) ** k * gammainc(k, 1000 * (times[:, None] - k).clip(0))).sum(axis=1)
    assert_close(run.at("y", times), exact)


def test_a_narrow_pulse_is_not_lost_in_a_delay():
    """It starts so smoothly that its start is no breakpoint."""
    run = Scenario(
        "a = r/(0.001*s + 1)^12\nb = exp(-7.3*s)*a\ny = b/s", "r = pulse(1000, 1, 0.001); until 100"
    )
    assert run("value(y, 100)") == pytest.approx(1, abs=1e-9)


def test_a_stiff_derivative_filter_beside_a_long_horizon():
    run = Scenario(
        "u = (1 + 0.1/s + 2*s/(0.0001*s + 1))*(r - y)\ny = exp(-3*s)/(10*s + 1)*u",
        "r = step(1); until 1000",
    )

    def rates(t, x, past):
        e = 1 - past(t - 3)[0]
        return [(e + x[1] + 2e4 * (e - x[2]) - x[0]) / 10, 0.1 * e, 1e4 * (e - x[2])]

    exact = method_of_steps(rates, 3, [0, 3, 6, 9], "LSODA")
    times = np.array([1e-5, 1e-4, 1, 3.0001, 3.0005, 5, 6.0002, 6.001, 8.5])
    assert_close(run.at("y", times + 3), exact(times)[:, 0])
    assert run("value(y, 1000)") == pytest.approx(1, abs=1e-9)
    assert run.steps < 1500


def test_a_gain_of_ten_million():
    run = Scenario("u = 1e7*(r - y)\ny = u/(s + 1)", "r = step(1); until 100")
    times = np.geomspace(1e-9, 100, 40)
    assert_close(run.at("y", times), -np.expm1(-(1e7 + 1) * times) * 1e7 / (1e7 + 1))


def test_a_stiff_loop_in_very_unequal_units():
    run = Scenario(
        """y = 1e-9/(0.0003*s + 1)^6*(1 - exp(-0.4*s))/(0.4*s)*exp(-0.008*s)*u
        e = r - y/(s + 1)^2
        u = (0.2 + 0.1/s)*e/1e-9""",
        "r = step(1); until 400",
    )
    assert run.steps < 1000
    # The error keeps its sign, and the integral term must reach 1.
    assert_close(run("iae(e)"), 10)


def test_a_small_signal_beside_a_large_one_keeps_its_own_accuracy():
    run = Scenario("a = 1e6*r/(100*s + 1)\ny = 1e-5*400/(s^2 + 400)*r", "r = step(1); until 50")
    times = np.linspace(0, 50, 333)
    assert_close(run.at("y", times), 1e-5 * (1 - np.cos(20 * times)))


def test_a_signal_that_cancels_to_rounding_error_costs_no_steps():
    run = Scenario(
        """a = exp(-1.3*s)*(1/(3*s + 1)*r)
        block D = exp(-1.3*s)
        block G = 1/(3*s + 1)
        b = G*D*r
        y = 1000*exp(-0.7*s)/(0.1*s + 1)^2*(a - b)""",
        "r = step(1) + sine(1, 0.9); until 200",
    )
    assert run("peak(y)") < 1e-8
    assert run.steps < 800


def test_an_undamped_swing_keeps_its_phase():
    run = step_of("1/(s^2 + 1)", 20000)
    times = np.linspace(19000, 20000, 77)
    assert_close(run.at("y", times), 1 - np.cos(times))


def test_a_long_chain_of_lags():
    count = 60
    lags = "\n".join(f"x{k + 1} = x{k}/(s + 1)" for k in range(count))
    run = Scenario(f"x0 = exp(-0.01*s)*r\n{lags}", "r = step(1); until 150")
    times = np.linspace(0.01, 150, 99)
    assert_close(run.at(f"x{count}", times), gammainc(count, times - 0.01))


@pytest.mark.parametrize("count", [10, 26])
def test_a_chain_of_lags_with_short_delays(count):
    lags = "\n".join(f"x{k + 1} = exp(-0.013*s)/(s + 1)^3*x{k}" for k in range(count))
    run = Scenario(f"x0 = r\n{lags}", "r = step(1); until 200")
    times = np.linspace(1, 200, 99)
    assert_close(run.at(f"x{count}", times), gammainc(3 * count, times - 0.013 * count))


def test_a_large_plant_with_a_different_delay_in_each_entry():
    size, random = 6, np.random.default_rng(1)
    gains = (np.eye(size) + random.normal(0, 0.1, (size, size))).round(3)
    delays, lags = random.uniform(1, 4, (2, size, size)).round(9)
    entries = np.vectorize("{}*exp(-{}*s)/({}*s + 1)".format)(gains, delays, lags)
    plant = ", ".join(f"[{', '.join(row)}]" for row in entries)
    drive = f"r = [step(1){', 0' * (size - 1)}]; until 150"
    run = Scenario(f"y = [{plant}]*((0.3 + 0.1/s)*(r - y))", drive, f"r[{size}]")
    signal = run.response.signal("y")
    points, weights = np.polynomial.legendre.leggauss(24)
    times = (signal.edges[:-1, None] + signal.lengths[:, None] * (points + 1) / 2).ravel()
    weighted = (signal.lengths[:, None] * weights / 2).reshape(-1, 1) * signal.at(times)
    for s in (0.2, 0.2 + 0.3j, 0.3 + 1j):
        loop = gains * np.exp(-delays * s) / (lags * s + 1) * (0.3 + 0.1 / s)
        transform = np.linalg.solve(np.eye(size) + loop, loop[:, 0]) / s
        assert_close(np.exp(-s * times) @ weighted, transform)


def test_a_pole_cancelled_through_a_delay_is_a_moving_average():
    run = Scenario("y = (1 - exp(-0.1*s))/s*r", "r = sine(1, 3) + step(1); until 500")
    times = np.linspace(0.1, 500, 301)
    assert_close(run.at("y", times), 0.1 + (np.cos(3 * (times - 0.1)) - np.cos(3 * times)) / 3)


@pytest.mark.parametrize(
    ("block", "exact"),
    [
        ("(1 - exp(2)*exp(-2*s))/(s - 1)", lambda t: np.expm1(np.minimum(t, 2))),
        ("((1 - exp(-s))/s)^2", lambda t: (t.clip(0, 2) ** 2 - 2 * (t.clip(1, 2) - 1) ** 2) / 2),
        ("(1 - exp(-2*pi*s))/(s^2 + 1)", lambda t: 1 - np.cos(np.minimum(t, 2 * np.pi))),
    ],
)
def test_a_cancelled_pole_never_comes_back(block, exact):
    times = np.r_[np.linspace(0, 8, 50), 100, 999, 1000]
    assert_close(step_of(block, 1000).at("y", times), exact(times))


def test_the_filtered_smith_predictor_holds_an_unstable_plant_for_good():
    run = Scenario(
        """param k = 3.433, tau = 103.1, L = 20, lam = 20.2
        let alpha = 2*lam + lam^2/tau
        let dz = tau*((1 + lam/tau)^2*exp(L/tau) - 1)
        block C = alpha/(k*(alpha - 2*lam))*(1 + 1/(alpha*s))
        block Fr = (dz*s + 1)/(alpha*s + 1)
        block S = k/(tau*s - 1)*(1 - Fr*exp(-L*s))
        y = k*exp(-L*s)/(tau*s - 1)*(u + d)
        u = C*((lam*s + 1)/(alpha*s + 1)*r - Fr*y - S*u)""",
        "r = step(1); d = step(1, at=1000); until 20000",
        "r, d",
    )
    times = np.linspace(20, 1000, 99)
    assert_close(run.at("y", times), 1 - np.exp(-(times - 20) / 20.2))
    assert run("iae(r - y, 1000)") == pytest.approx(53.299, abs=5e-4)
    assert run("peak(r - y, 3000)") < 1e-9


def test_an_ideal_derivative_reports_its_impulses_and_leaves_them_out():
    run = Scenario("u = (2 + 3*s)*(r - y)\ny = exp(-s)/(10*s + 1)*u", "r = step(1); until 20")
    times = np.linspace(1, 1.99, 20)
    y = 2 - 1.7 * np.exp(-(times - 1) / 10)
    assert_close(run.at("y", times), y)
    assert_close(run.at("u", times), 2 * (1 - y) - 3 * (2 - y) / 10)
    assert run.at("u", [0, 0.5]) == pytest.approx([2, 2])
    assert "`u` holds impulses" in run.warnings
    assert "3 at t = 0, -0.9 at t = 1, 0.27 at t = 2" in run.warnings


def test_a_second_derivative_makes_a_doublet():
    run = Scenario("y = s^2*r", "r = step(2, at=1) + sine(1, 3); until 5")
    times = np.linspace(0, 5, 41)
    assert_close(run.at("y", times), -9 * np.sin(3 * times), 1e-8)
    assert "3 at t = 0, 2 (derivative 1 of an impulse) at t = 1" in run.warnings


def test_the_derivative_of_a_smooth_input_needs_no_warning():
    run = Scenario("y = (s + 1)*r", "r = sine(1, 2); until 10")
    times = np.linspace(0, 10, 41)
    assert_close(run.at("y", times), np.sin(2 * times) + 2 * np.cos(2 * times))
    assert not run.warnings


@pytest.mark.parametrize("name", references("ideal_pid"))
def test_ideal_pid_loops_of_najafizadegan_and_merrikh_bayat(name):
    case = references("ideal_pid")[name]
    run = Scenario(
        f"""block P = {case["plant"]}\nblock C = {case["controller"]}\nblock F = {case["prefilter"]}
        y = P*u + d\nu = C*(F*r - y)""",
        f"r = step(1); d = step(-0.5, at={case['load_at']}); until 100",
        "r, d",
    )
    assert run("iae(r - y)") == pytest.approx(case["IAE"], abs=1e-3)
    assert run("overshoot(y)") == pytest.approx(case["overshoot"], abs=1e-3)


@pytest.mark.parametrize("pole", [0.05, 1, 37, 1000, 1e6])
def test_an_unstable_mode_is_followed_from_its_start(pole):
    run, times = step_of(f"1/(s - {pole})", 1000), np.array([0.1, 1, 5, 20, 45]) / pole
    assert run.at("y", times) == pytest.approx(np.expm1(pole * times) / pole, rel=1e-9)
    assert "diverges" in run.warnings


def test_a_transient_too_fast_for_the_clock_is_reported():
    run = Scenario("y = r/(1e-12*s + 1)", "r = step(1, at=1e4); until 2e4")
    assert run("value(y, 10001)") == pytest.approx(1, abs=1e-9)
    assert "too fast to resolve" in run.warnings


def test_a_diverging_run_says_so_and_keeps_what_it_computed():
    run = step_of("1/(s - 1)", 1000)
    assert run("value(y, 50)") == pytest.approx(math.expm1(50), rel=1e-9)
    assert 60 < run.response.until < 75
    assert "diverges" in run.response.failure
    assert "diverges" in run.warnings
    assert isinstance(run("iae(y)"), Undefined)
    assert run("iae(y, stop=1)") == pytest.approx(math.e - 2)
    assert np.isnan(run.at("y", [100])).all()


@pytest.mark.parametrize(
    ("equations", "script"),
    [
        ("sample 1e-9\ny = r/(z - 0.5)", "r = step(1); until 1e6"),
        ("y = r/(s + 1)", "r = noise(1, 1e-9, 1); until 1e6"),
        ("y = r/(s + 1)", "r = sine(1, 1e9); until 1e6"),
        ("y = 1e12/(s^2 + 1e12)*r", "r = step(1); until 1e6"),
        ("y = exp(-1e-6*s)*(r - y)", "r = step(1); until 1e6"),
    ],
)
def test_a_run_of_too_many_steps_is_refused(equations, script):
    with pytest.raises(ModelError, match=r"limit of \d+ steps") as refusal:
        Scenario(equations, script)("iae(y)")
    assert "until" in refusal.value.diagnostics[0].span.text


def test_the_steps_grow_no_faster_than_the_horizon():
    equations = WORKLOADS["W1"][0]
    short, long = (
        Scenario(equations, f"r = sine(1, 1); until {until}").steps for until in (500, 5000)
    )
    assert long <= 11 * short


def test_the_grid_holds_the_jumps_and_a_curve_shows_them_twice():
    run = Scenario("y = exp(-0.123456*s)*r + r/(1e-5*s + 1)", "r = step(1); until 10")
    grid = run.response.grid()
    assert (grid[0], grid[-1]) == (0, 10)
    assert (np.diff(grid) > 0).all()
    assert 1000 <= len(grid) <= 5000
    assert np.count_nonzero(grid < 5e-5) > 10
    times, values = run.response.curve("y")
    assert values[np.isclose(times, 0.123456, rtol=1e-12), 0] == pytest.approx([1, 2])
