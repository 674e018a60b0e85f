import math

import numpy as np
import pytest
from analysis.loops import WOOD_BERRY, WOOD_BERRY_PI, Asked, feedback, smith
from pytest import approx
from scipy.special import lambertw

from tdsl.diagram.values import Undefined


def test_a_pi_loop_keeps_the_pole_that_it_cancels():
    expected = [-0.2, -0.794023632345 + 0.770111750510j, -2.772069015153 + 7.499943028342j]
    ask = feedback("exp(-s)/(5*s + 1)", "2.5*(1 + 1/(5*s))")
    assert ask("roots(3)") == approx(expected, abs=1e-11)


def test_the_wood_berry_column():
    pair = -0.080610835011 + 0.032050857793j
    expected = [-0.019429325552, -0.046161582767, pair, -0.112888311758]
    assert feedback(WOOD_BERRY, WOOD_BERRY_PI, size=2)("roots(4)") == approx(expected, abs=1e-11)


@pytest.mark.parametrize(("gain", "delay"), [(1, 1), (30, 1), (1e5, 1e-5), (1e-5, 1e5)])
def test_roots_of_a_delayed_integrator_are_the_branches_of_lamberts_function(gain, delay):
    expected = [lambertw(-gain * delay, branch) / delay for branch in range(25)]
    assert feedback(f"{gain}*exp(-{delay}*s)/s")("roots(25)") == approx(expected, rel=1e-10)


def test_a_very_slow_root_keeps_its_digits():
    assert feedback("1e-12*exp(-s)/s")("rightmost_root()") == approx(-1e-12, rel=1e-9, abs=0)


def test_a_fast_lightly_damped_root_is_not_missed():
    root = feedback("0.5*exp(-s)/(s + 1)/((s/900)^2 + 1e-5*s/900 + 1)")("rightmost_root()")
    assert root.imag == approx(900, rel=1e-3)
    residual = (root + 1) * ((root / 900) ** 2 + 1e-5 * root / 900 + 1) + 0.5 * np.exp(-root)
    assert abs(residual) < 1e-9


@pytest.mark.parametrize(("loop", "times"), [("exp(-1 - s)/s", 2), ("1/(s^3 + 3*s^2 + 3*s)", 3)])
def test_a_multiple_root_is_accurate_and_repeated(loop, times):
    assert feedback(loop)(f"roots({times})") == approx([-1] * times, abs=1e-9)


def test_an_exact_predictor_has_only_the_roots_of_its_delay_free_loop():
    ask = smith("exp(-100*s)/(2*s + 1)", "1/(2*s + 1)", 100, "5*(2 + 1/s)")
    assert ask("roots(9)") == approx([-0.5, -0.5, -5])


def test_fractional_roots_lie_on_the_principal_sheet():
    assert feedback("1/s^1.5")("roots(5)") == approx([np.exp(2j * math.pi / 3)])
    assert isinstance(feedback("1/s^0.5")("rightmost_root()"), Undefined)


def test_a_neutral_chain_ends_the_list():
    expected = [math.log(0.5) + 1j * math.pi * k for k in (1, 3)]
    assert feedback("0.5*exp(-s)")("roots(2)") == approx(expected)
    ask = feedback("exp(-s)/(s + 1)", "1 + 1/s + 0.4*s")
    assert len(ask("roots(3)")) == 1
    assert f"crowd towards Re s = {math.log(0.4):.6g}" in ask.warnings


def test_sampled_roots_are_in_z():
    expected = sorted((x for x in np.roots([1, -1, 0, 0.5]) if x.imag >= 0), key=abs, reverse=True)
    ask = feedback("exp(-2*s)/s", "0.5*z^0", "sample 1")
    assert ask("roots(2)") == approx(expected)
    assert ask("spectral_radius()") == approx(abs(expected[0]))


def test_roots_that_are_rounding_error_come_with_a_warning():
    ask = Asked(
        """sample 1; input r; block G = 0.5/(z - 0.5)
        u = 0.4*z/(z - 1)*(r - y - G*(1 - z^-90)*u); y = G*z^-90*u"""
    )
    assert ask("spectral_radius()") < 1
    assert "lost in rounding error" in ask.warnings
