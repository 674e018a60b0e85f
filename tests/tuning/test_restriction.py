import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar
from tuning.multivariable import peaks, response, roots_right_of, tuned

import tdsl

EFFORT = {"column": 3, "reactor": 0.412, "tanks": 40.8}


@pytest.mark.parametrize(
    ("plant", "lag", "objective", "slack"),
    [
        ("column", None, 16.4677, 0.08),
        ("column", 0.1, 6.86197, 0.08),
        ("reactor", None, 0.674175, 0.02),
        ("reactor", 0.1, 0.493614, 0.02),
        ("tanks", None, 78.6073, 0.02),
        ("tanks", 1, 73.4184, 0.02),
    ],
)
def test_full_gains_reach_the_objective_of_plain_lmis(plant, lag, objective, slack):
    bounds = f"ms(y) <= 1.4; mt(y) <= 1.4; hinf(tf(r -> u)) <= {EFFORT[plant]}"
    gains = tuned(plant, [f"restriction(y) {{ maximize integral_gain(y); {bounds} }}"], lag).params
    tiny = 1e-9
    steady = response(plant, np.array([tiny]))[0] * (tiny if plant == "column" else 1)
    assert np.linalg.norm(np.linalg.inv(steady @ gains["Ki"]), 2) <= objective * (1 + slack)
    assert np.all(np.array(peaks(plant, gains, lag)) <= [1.4, 1.4, EFFORT[plant]])
    assert roots_right_of(-1e-6, plant, gains, lag) == 0


def test_diagonal_gains_on_the_wood_berry_column():
    gains = tdsl.loads(
        """param p[2], i[2], d[2]
        input r[2]
        y = [[12.8*exp(-s)/(16.7*s + 1), -18.9*exp(-3*s)/(21*s + 1)],
             [6.6*exp(-7*s)/(10.9*s + 1), -19.4*exp(-3*s)/(14.2*s + 1)]]*u
        u = (diag(p) + diag(i)/s + diag(d)*s/(0.3*s + 1))*(r - y)
        tune p, i, d by restriction(y) {
          maximize integral_gain(y); ms(y) <= 1.4; mt(y) <= 1.4; hinf(tf(r -> u)) <= 0.7381
        }"""
    ).params
    steady = np.array([[12.8, -18.9], [6.6, -19.4]])
    assert np.linalg.norm(np.linalg.inv(steady * gains["i"]), 2) <= 13.45


def test_a_pi_has_the_most_integral_gain_that_a_scan_finds(loop):
    s = 1j * np.geomspace(0.05, 5, 20000)
    plant = np.exp(-s) / (5 * s + 1)

    def most_ki(kp):
        """The least positive ki at which |1 + plant (kp + ki/s)| falls to 1/Ms."""
        centre, radius = (1 / plant + kp) * s, abs(s / plant) / 1.4
        meets = abs(centre.imag) < radius
        roots = -centre.real[meets] - np.sqrt(radius[meets] ** 2 - centre.imag[meets] ** 2)
        return roots[roots > 0].min()

    best = minimize_scalar(lambda kp: -most_ki(kp), bounds=(0.5, 2), method="bounded")
    goals = "maximize integral_gain(y); ms(y) <= 1.4"
    _, ki = loop("exp(-s)/(5*s + 1)", "kp + ki/s", "kp, ki", "restriction(y)", goals).values
    assert ki == approx(-best.fun, rel=2e-3)


def test_an_unstable_plant_is_started_from_ilmi(loop):
    goals = "maximize integral_gain(y); ms(y) <= 2"
    found = loop("exp(-0.2*s)/(s - 1)", "kp + ki/s", "kp, ki", "restriction(y)", goals)
    kp, ki = found.values
    s = 1j * np.geomspace(0.01, 100, 20000)
    assert abs(1 + np.exp(-0.2 * s) / (s - 1) * (kp + ki / s)).min() == approx(0.5, rel=1e-3)
    assert "from the result of `ilmi`" in repr(found.model.run())


def test_bounds_out_of_reach_are_named(loop):
    goals = "maximize integral_gain(y); ms(y) <= 1.05"
    hopeless = loop("exp(-0.5*s)/(s - 1)", "kp + ki/s", "kp, ki", "restriction(y)", goals)
    assert "`ms(y) <= 1.05` is not met" in hopeless.raised(tdsl.TuningFailed)


def test_a_goal_of_another_kind_is_sent_to_search(loop):
    goals = "maximize phase_margin(y); ms(y) <= 1.4"
    asked = loop("exp(-s)/(s + 1)", "kp + ki/s", "kp, ki", "restriction(y)", goals)
    assert "search" in asked.raised(tdsl.ModelError)
