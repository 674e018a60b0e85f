import re

import numpy as np
import pytest
from tuning.multivariable import roots_right_of, tuned

import tdsl

EDGE = -1e-6


@pytest.mark.parametrize(("plant", "order"), [("column", 14), ("reactor", 14), ("tanks", 30)])
def test_the_riccati_start_stabilises(plant, order):
    model = tuned(plant, ["ilmi(y)"])
    assert roots_right_of(EDGE, plant, model.params) == 0
    assert re.search(rf"alpha = -\S+ in pass \d+, on a model of order {order}\b", repr(model.run()))


def test_the_count_that_judges_these_tests_sees_an_unstable_loop():
    gains = {
        "Kp": np.array([[0.1945, 0.2953], [0.1946, 0.2955]]),
        "Ki": np.array([[0.0432, 0.0006], [0.0429, 0.00059]]),
    }
    assert roots_right_of(EDGE, "column", gains) == 1


@pytest.mark.parametrize(
    ("plant", "epsilon"), [("column", 0.001), ("reactor", 0.002), ("tanks", 0.205)]
)
def test_the_published_start_stabilises(plant, epsilon):
    model = tuned(plant, [f"ilmi(y, epsilon={epsilon})"])
    assert roots_right_of(EDGE, plant, model.params) == 0


@pytest.mark.parametrize(("plant", "decay"), [("column", 0.3), ("reactor", 0.2)])
def test_a_decay_rate_is_met_with_the_exact_delays(plant, decay):
    assert roots_right_of(-decay, plant, tuned(plant, [f"ilmi(y, decay={decay})"]).params) == 0


def test_a_filtered_derivative_is_tuned_too():
    gains = tuned("reactor", ["ilmi(y)"], lag=0.1).params
    assert np.any(gains["Kd"])
    assert roots_right_of(EDGE, "reactor", gains, lag=0.1) == 0


def test_an_unstable_plant_gets_gains_that_pass_routh(loop):
    # The closed loop is s^2 + (kp - 1) s + ki.
    kp, ki = loop("1/(s - 1)", "kp + ki/s", "kp, ki", "ilmi(y)", "kp <= 5").values
    assert 1 < kp <= 5
    assert ki > 0


def test_more_inputs_than_outputs():
    model = tdsl.loads(
        """param Kp[2, 1], Ki[2, 1]
        input r
        y = [[exp(-s)/(5*s + 1), -2*exp(-3*s)/(8*s + 1)]]*u
        u = (Kp + Ki/s)*(r - y)
        tune Kp, Ki by ilmi(y)
        check stable()"""
    )
    assert model.run().ok
    assert np.array([1, -2]) @ np.ravel(model.params["Ki"]) > 0


def test_more_integrators_than_inputs_is_explained():
    model = tdsl.loads(
        """param Kp[1, 2], Ki[1, 2]
        input r[2]
        y = [[exp(-s)/(5*s + 1)], [2*exp(-3*s)/(8*s + 1)]]*u
        total = (r - y)/s
        u = Kp*(r - y) + Ki*total
        tune Kp, Ki by ilmi(y)"""
    )
    with pytest.raises(tdsl.TuningFailed, match="no values of the gains move the mode at s = 0"):
        model.params  # noqa: B018


def test_failure_is_not_called_a_proof(loop):
    # No PI stabilises exp(-L s)/(s - 1) for L >= 1.
    hopeless = loop("exp(-1.5*s)/(s - 1)", "kp + ki/s", "kp, ki", "ilmi(y, passes=4)", "kp >= 0")
    assert "no proof that there are none" in hopeless.raised(tdsl.TuningFailed)


def test_a_goal_on_a_peak_is_sent_to_another_method(loop):
    asked = loop("exp(-s)/(s + 1)", "kp + ki/s", "kp, ki", "ilmi(y)", "ms(y) <= 1.4")
    assert "`by restriction`" in asked.raised(tdsl.ModelError)


def test_a_sampled_controller_is_refused_as_such(loop):
    tuned = loop("1/(s + 1)", "kp + ki*z/(z - 1)", "kp, ki", "ilmi(y)", "", more="sample 0.3")
    assert "needs a continuous loop" in tuned.raised(tdsl.ModelError)
