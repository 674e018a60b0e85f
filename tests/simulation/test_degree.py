"""Short steps take a lower degree, and keep the accuracy."""

import numpy as np
import pytest
from scipy.special import gammainc
from simulation.tools import Scenario, assert_close

from tdsl.simulation.collocation import DEGREE


@pytest.mark.parametrize(("gain", "is_lower"), [(0.1, True), (0.4, True), (1.5, False)])
def test_a_slow_loop_takes_a_lower_degree(gain, is_lower):
    run = Scenario(f"y = {gain}*exp(-s)/(s + {gain})*(r - y)", "r = step(1); until 20")
    times, trips = np.linspace(0, 20, 333), np.arange(1, 21)[:, None]
    exact = -((-1.0) ** trips * gammainc(trips, gain * (times - trips).clip(0))).sum(axis=0)
    assert_close(run.at("y", times), exact, 1e-11)
    assert (run.response.rows.basis.degree < DEGREE) == is_lower


def test_a_source_that_moves_keeps_the_full_degree():
    run = Scenario("y = 0.1*exp(-s)/s*(r - y)", "r = sine(1, 5); until 20")
    assert run.response.rows.basis.degree == DEGREE
