import math

import numpy as np
import pytest
from analysis.loops import WOOD_BERRY, WOOD_BERRY_PI, Asked, feedback, smith
from pytest import approx
from support import value_of

from tdsl.analysis.frequency import frequency_grid, route_response, steady_gain
from tdsl.diagram.ports import Route
from tdsl.diagram.values import Undefined


@pytest.mark.parametrize(
    ("formula", "gain"),
    [
        ("exp(-5*s)*(s + 1)/((s + 2)*(s + 0.5))", 1),
        ("(1 - exp(-0.1*s))/s", 0.1),
        ("1/(1 + 0.1*exp(-5*s)/((10*s + 1)*(100*s + 1)))", 1 / 1.1),
        ("1/(1 + (2 - 2*exp(-s))/(s*(s + 1)))", 1 / 3),
        ("diag(exp(-3*s)/(10*s + 1), 2*exp(-5*s)/(12*s + 1))", np.diag([1, 2])),
        ("(s - 1 + exp(-s))/s^2", 0.5),
        ("(1 + s^-0.5)/(2 + 4*s^-0.5)", 0.25),
        ("(1 - z^-5)/(z - 1)", 5),
        ("s*ss([[0, 1], [0, -2]], [[0], [1]], [[1, 0]], 0)", 0.5),
        ("-1/s^2", -math.inf),
    ],
)
def test_dcgain(formula, gain):
    assert Asked()(f"dcgain({formula})") == approx(gain, rel=1e-12)


def test_limits_of_a_closed_loop():
    ask = smith("exp(-100*s)/(s + 1)", "1/(s + 1)", 100, "5*(1 + 1/s)")
    assert ask("dcgain(tf(d -> y))") == 0
    assert ask("dcgain(tf(d -> y)/s)") == approx(100.2)
    assert ask("hinf(tf(d -> y)/s)") == approx(100.2)
    assert ask("dcgain(loop(y))") == math.inf


def test_the_steady_gain_passes_a_hidden_integrator():
    diagram = smith("exp(-2*s)/s", "1/s", 2, "1").evaluation.diagram
    assert steady_gain(Route(diagram, "d", "y"))[0, 0] == approx(3)


def test_with_symbols_dcgain_is_a_limit():
    text = "param k, L; assume k > 0; input r; y = k*(1 - exp(-L*s))/s*r"
    assert value_of(text, "subs(dcgain(tf(r -> y)), k=2, L=3)") == 6


@pytest.mark.parametrize(
    ("formula", "w", "value"),
    [
        ("exp(-2*s)/(s + 1)", 3, np.exp(-6j) / (1 + 3j)),
        ("(1 - exp(-2*pi*s))/(s^2 + 1)", 1, -1j * math.pi),
        ("(s - 1 + exp(-s))/s^2", 1e-9, 0.5 - 1e-9j / 6),
        ("s^0.5", 4, math.sqrt(2) * (1 + 1j)),
        ("1/(z - 0.5)", 2, 1 / (np.exp(0.2j) - 0.5)),
    ],
)
def test_freq(formula, w, value):
    assert Asked("sample 0.1")(f"freq({formula}, {w})") == approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "w", "degrees"),
    [
        ("exp(-2*s)/(s + 1)", 10, -1230.205),
        ("1/(s + 1)^3", 1.78, -182.018),
        ("1/(s - 1)", 1, -135),
        ("s^-2.5", 1, -225),
        ("1/(s^2 + 1)^2", 2, -360),
        ("1/(s^4 + 2*s^2 + 1)", 2, -360),
        ("((1 - s)/(1 + s))^8", 100, -16 * math.degrees(math.atan(100))),
        ("exp(-1000*s)", 1000, -math.degrees(1e6)),
        ("z^-30", 1, -math.degrees(3)),
        ("loop(y)", 50, -90 - math.degrees(50)),
    ],
)
def test_phase_is_unwrapped(formula, w, degrees):
    ask = feedback("exp(-s)/s", head="sample 0.1")
    assert ask(f"phase({formula}, {w})") == approx(degrees, abs=1e-3)


@pytest.mark.parametrize(
    ("formula", "peak"),
    [
        ("(1 - exp(-0.1*s))/s", 0.1),
        ("1/(s^2 + 1e-6*s + 1)", 1e6),
        ("exp(-s)/((s/7000)^2 + 2e-5*s/7000 + 1)", 5e4),
        ("1/(s + 1)^100", 1),
        ("(1 - s)/(1 + s)", 1),
        ("s^0.5/(1 + s^0.5)", 1),
        ("1 + s*exp(-s)/(s + 1)", 2),
        ("1/(1 + 0.9*exp(-s))", 10),
        ("1/(1 + 0.5*exp(-s) - 0.4*exp(-2*s))", 10),
        ("z/(z + 0.5)", 2),
        ("[1/(s + 1), 1/(s + 1)]", math.sqrt(2)),
        ("0*s", 0),
        ("1/s", math.inf),
        ("1/(s^2 + 1)^2", math.inf),
        ("1 + 1e-3/(s^2 + 7)^2", math.inf),
        ("s^1.01/(s + 1)", math.inf),
    ],
)
def test_hinf(formula, peak):
    assert Asked("sample 1")(f"hinf({formula})") == approx(peak, rel=1e-7)


def test_a_small_narrow_resonance_on_a_slope_is_not_missed():
    assert Asked()("hinf(1/(s + 1) + 1e-6/((s/777)^2 + 1e-8*s/777 + 1))") == approx(100, rel=1e-4)


def test_the_peak_of_an_unstable_system_comes_with_a_warning():
    ask = Asked()
    assert ask("hinf(1/(s - 1))") == approx(1)
    assert "is unstable" in ask.warnings


def test_matrix_responses_agree_with_the_formula():
    ask = feedback(WOOD_BERRY, WOOD_BERRY_PI, size=2)
    plant, controller = ask("freq(P, 0.3)"), ask("freq(C, 0.3)")
    closed = np.linalg.solve(np.eye(2) + plant @ controller, plant)
    assert ask("freq(tf(d -> y), 0.3)") == approx(closed)
    assert ask("freq(loop(u), 0.3)") == approx(controller @ plant)
    assert ask("freq(loop(P), 0.3)") == approx(controller @ plant)
    assert ask("freq(tf(d[2] -> y[1]), 0.3)") == approx(closed[0, 1])
    assert ask("sigma(P, 0.3)") == approx(np.linalg.svd(plant, compute_uv=False))
    assert ask("rga(P, 0.3)") == approx(plant * np.linalg.inv(plant).T)


def test_interaction_of_an_integrating_plant_is_a_limit():
    ask = Asked("let G = [[1/s, 2/s], [1/(s + 1), -1]]")
    assert ask("rga(G)") == approx(np.array([[1, 2], [2, 1]]) / 3)
    assert ask("row_interaction(G)") == approx([2 / 3, 1 / 2])
    assert isinstance(ask("rga([[1, 2], [2, 4]])"), Undefined)


def test_the_transfer_function_of_a_sampled_loop_is_in_z():
    ask = feedback("1/s", "5*z^0", "sample 0.1")
    assert ask("freq(tf(r -> y), 3)") == approx(0.5 / (np.exp(0.3j) - 0.5))
    assert ask("poles(tf(r -> y))") == approx([0.5])


def test_the_characteristic_function_vanishes_at_the_roots():
    ask = feedback("pi/2*exp(-s)/s")
    assert abs(ask("freq(charpoly(), pi/2)")) < 1e-12 * abs(ask("freq(charpoly(), 1)"))


def test_the_frequency_grid_finds_a_narrow_resonance():
    diagram = Asked("input r; y = exp(-s)/((s/33)^2 + 1e-4*s/33 + 1)*r").evaluation.diagram
    w = frequency_grid(diagram)
    assert (np.diff(w) > 0).all()
    assert np.abs(route_response(Route(diagram, "r", "y"), w)).max() > 0.9e4
