import math

import numpy as np
import pytest
from analysis.loops import feedback
from pytest import approx
from scipy.optimize import brentq


def windows(loop, low, high, head="param k = 1"):
    return feedback(loop, head=head)(f"stable_range(k, {low}, {high})")


@pytest.mark.parametrize(
    ("loop", "low", "high", "expected"),
    [
        ("k*exp(-s)/s", -10, 1000, [[0, math.pi / 2]]),
        ("exp(-k*s)/s", 0, 5, [[0, math.pi / 2]]),
        ("k/(s + 1)^3", -100, 100, [[-1, 8]]),
        ("k*(s^2 + 0.5*s + 0.05)/s^3", 0, 10, [[0.1, 10]]),
        ("k*(0.2 + 0.1/s + 0.9*s)*exp(-s)/(s + 1)", 0, 10, [[0, 1 / 0.9]]),
        ("1/s^k", 0.5, 3, [[0.5, 2]]),
    ],
)
def test_closed_forms(loop, low, high, expected):
    assert windows(loop, low, high) == approx(np.array(expected), rel=1e-8)


def test_a_narrow_window_in_a_wide_range():
    w = brentq(lambda w: math.atan(w) - 0.99 * w, 0.01, 1)
    found = windows("k*exp(-0.99*s)/(s - 1)", 0, 100, head="param k")
    assert found == approx(np.array([[1, math.hypot(1, w)]]), rel=1e-8)


def test_every_window_in_a_delay():
    """Roots leave at the upper crossover and come back at the lower one, once each turn."""
    upper, lower = np.sqrt(np.roots([1, -1.99, 1 - 0.25**2]))
    lags = {w: np.angle(-1 / (1 - w**2 + 0.1j * w)) % (2 * math.pi) for w in (upper, lower)}
    turns = 2 * math.pi * np.arange(10)
    starts, stops = np.append(0, (lags[lower] + turns[:-1]) / lower), (lags[upper] + turns) / upper
    expected = np.column_stack([starts, stops])[starts < stops]
    assert len(expected) > 2
    assert windows("0.25*exp(-k*s)/(s^2 + 0.1*s + 1)", 0, 40) == approx(expected, rel=1e-8)


def test_the_windows_in_the_delay_of_a_neutral_loop():
    """The gain is 1 where 0.91 w^4 - 1.69 w^2 + 0.75 = 0, and 0.3 at high frequency."""
    w = np.sqrt(np.roots([0.91, -1.69, 0.75]))
    leaves, returns = np.angle((0.3 * w**2 - 0.5) / (1 - w**2 + 0.1j * w)) % (2 * math.pi) / w
    ask = feedback("(0.3*s^2 + 0.5)*exp(-k*s)/(s^2 + 0.1*s + 1)", head="param k = 1")
    expected = [[0.1, leaves], [returns, leaves + 2 * math.pi / w[0]]]
    assert ask("stable_range(k, 0.1, 8)") == approx(np.array(expected), rel=1e-8)
    assert not ask.warnings


def test_a_sampled_loop():
    found = windows("k/(z - 1)/z^2", -1, 5, head="param k = 0.5; sample 1")
    assert found == approx(np.array([[0, (math.sqrt(5) - 1) / 2]]), rel=1e-8)


def test_no_window():
    assert len(windows("k*exp(-1.01*s)/(s - 1)", 0, 10)) == 0


def test_values_without_a_verdict_are_left_out_with_a_warning():
    ask = feedback("exp(-k*s)/s", head="param k = 1")
    assert ask("stable_range(k, -1, 1)") == approx(np.array([[0, 1]]))
    assert "negative delay" in ask.warnings
