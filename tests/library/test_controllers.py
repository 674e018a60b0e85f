"""Controllers, baseline rules, and actuator limits in the predictors."""

import numpy as np
import pytest

import tdsl

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")

S, Z = 0.7j, np.exp(0.07j)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("standard_pid(2, 5).C", 2 + 0.4 / S),
        ("standard_pid(2, inf, 3).C", 2 + 6 * S),
        ("standard_pid(2, 5, 3, 0.1).C", 2 + 0.4 / S + 6 * S / (0.1 * S + 1)),
        ("standard_pid(2, 5, 3, b=0.5, c=0).F", (2.5 * S + 1) / (15 * S**2 + 5 * S + 1)),
        ("lead_lag(2, 3, 4).C", 2 * (3 * S + 1) / (4 * S + 1)),
        ("fir([3, -2, 1]).C", 3 - 2 / Z + 1 / Z**2),
        ("tid(1, 2, 3, n=3).C", S ** (-1 / 3) + 2 / S + 3 * S),
        ("fopid(1, 2, 3, 0.4, 1.2, Tf=0.5).C", 1 + 2 * S**-0.4 + 3 * S**1.2 / (0.5 * S + 1)),
        ("multi_fopid([1, 2, 3, 4], [0, -1, 1, 0.8]).C", 1 + 2 / S + 3 * S + 4 * S**0.8),
        ("simc(2, 30, 1, tau2=3).C", 7.5 * (1 + 1 / (8 * S)) * (3 * S + 1)),
        ("simc(2, 3, 1, lambda=2).C", 0.5 * (1 + 1 / (3 * S))),
        ("simc_integrating(2, 1, tau=3).C", 0.25 * (1 + 1 / (8 * S)) * (3 * S + 1)),
        ("amigo_pi(2, 1, 1).C", 0.125 * (1 + 1 / S)),
        ("amigo_pid(2, 1, 1).C", 0.325 * (1 + 1.1 / (1.2 * S) + S / 2.6)),
    ],
)
def test_frequency_response(block, expected):
    assert tdsl.loads("sample 0.1").evaluate(f"freq({block}, 0.7)") == pytest.approx(expected)


def test_one_tap_still_samples():
    model = tdsl.loads("sample 1; input r; u = fir([2]).C*r; scenario a { r = ramp(1); until 3 }")
    assert model.evaluate("value(u, 1.5)", scenario="a") == pytest.approx(2)


@pytest.mark.parametrize("lag", [0.1, 1, 10, 100])
@pytest.mark.parametrize(
    ("rule", "lo", "hi"), [("simc", 1.58, 1.71), ("amigo_pi", 1.15, 1.5), ("amigo_pid", 1.15, 1.5)]
)
def test_baselines_have_the_robustness_they_aim_at(rule, lo, hi, lag):
    model = tdsl.loads(f"input r; y = 3*exp(-s)/({lag}*s + 1)*{rule}(3, {lag}, 1).C*(r - y)")
    assert model.evaluate("stable()")
    assert lo < model.evaluate("ms(y)") < hi


@pytest.mark.parametrize(
    "call", ["amigo_pi(1, 2, 0)", "amigo_pid(1, 2, 0)", "simc(1, 2, 0)", "simc_integrating(1, 0)"]
)
def test_delay_of_zero_is_refused_by_name(call):
    with pytest.raises(tdsl.ModelError, match=r"` needs `L( \+ lambda)? > 0`"):
        tdsl.loads(f"let t = {call}")


def test_pid_without_integral_has_no_hidden_integrator():
    model = tdsl.loads("input r; y = 1/(s + 1)*pid(r, y, 2, inf, lo=-1, hi=1)")
    assert model.evaluate("stable()")
    assert model.evaluate("dcgain(tf(r -> y))") == pytest.approx(2 / 3)


def test_back_calculation():
    """Held at the limit 1 by an error of 1, the demand goes from Kc to 1 + Kc*Tt/Ti."""
    model = tdsl.loads("""
        input r, y
        u = pid(r, y, 3, 2, hi=1, Tt=0.5)
        scenario a { r = step(1); until 2 }
    """)
    times = np.array([0.1, 0.5, 2])
    demand = model.simulate("a", times=times)["pid.demand"]
    assert demand == pytest.approx(1.75 + 1.25 * np.exp(-2 * times))


STRUCTURES = [
    "smith(r, y, 2 + 1/s, G, 1",
    "fsp(r, y, 2 + 1/s, G, 1, Fr=(s + 1)/(2*s + 1)",
    "double_controller(r, y, 2 + 1/s, 0.5 + 0.2/s, G, 1",
    "majhi_atherton(r, y, 2 + 1/s, 0.5, 0.4, G, 1",
    "matausek_micic(r, y, 3, 0.4, G, 1",
    "padhan_majhi(r, y, 2, 0.5 + 0.2/s, G, 1",
    "double_two_dof(r, y, 2, 3, 0.4, 0.5, G, 1",
    "liu_two_dof(r, y, 3, 2, 0.5 + 0.2/s, G, 1",
]


@pytest.mark.parametrize("call", STRUCTURES, ids=lambda call: call.partition("(")[0])
def test_limits_do_not_let_the_delay_back_into_the_loop(call):
    """With a perfect model, the limited loop is the one without a delay, shifted by the delay."""
    undelayed = call.replace("G, 1", "G, 0").replace("r, y", "r, y0")
    model = tdsl.loads(f"""
        let G = 1/(2*s + 1)
        input r
        u = {call}, lo=-1.2, hi=1.2)
        y = G*exp(-s)*u
        y0 = G*{undelayed}, lo=-1.2, hi=1.2)
        scenario a {{ r = step(1); until 12 }}
    """)
    run = model.simulate("a")
    assert run.evaluate("peak(u)") == pytest.approx(1.2)
    assert run.evaluate("peak(y - exp(-s)*y0)") < 1e-6


def test_names_in_the_file_do_not_reach_the_library():
    model = tdsl.loads("""
        sample 1
        let num = 1, degree = 2, standard_pid = 3, sum = 4, inf = 5
        let a = imc_iptd(1, 1, 2), b = gp_tuning(1/(z - 1), 0.5, 0.5)
    """)
    assert model.evaluate("abs(freq(a.C, 1))") == pytest.approx(abs(1 + 0.25 / 1j))
    assert model.evaluate("coeff(b.K*(z - 1), 1)") == pytest.approx(1)
