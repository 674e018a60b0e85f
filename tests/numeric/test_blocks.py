import math

import numpy as np
import pytest
from numeric_support import as_written, assert_realises, block, count, modes, response, roots_inside

from tdsl.language.diagnostics import ModelError
from tdsl.numeric.system import Delay, Derivative, FractionalIntegral, Shift, Window

UNSTABLE = """
let k = 3.433; let tau = 103.1; let L = 20; let lam = 20.2
let alpha = 2*lam + lam^2/tau
let dz = tau*((1 + lam/tau)^2*exp(L/tau) - 1)
let Gm = k/(tau*s - 1)
let C = (2*tau + lam)/(k*lam)*(1 + 1/(alpha*s))
let Fr = (dz*s + 1)/(alpha*s + 1)
let Rounded = (75.93*s + 1)/(44.36*s + 1)
"""
INTEGRATING = """
let k = 0.2; let tau = 4; let L = 1; let lam = 1.723
let alpha = 3*lam; let beta = 3*lam^2 - lam^3/tau; let dz = 3*lam + L
let c = dz*tau + tau^2*((1 - lam/tau)^3*exp(-L/tau) - 1)
let Gm = k/(s*(tau*s + 1))
let C = 3*tau/(k*lam^2)*(1 + 1/(alpha*s) + beta/alpha*s)
let Fr = (c*s^2 + dz*s + 1)/(beta*s^2 + alpha*s + 1)
"""
PREDICTOR = "Gm*(1 - Fr*exp(-L*s))"
EQUIVALENT = f"C*Fr/(1 + C*{PREDICTOR})"


@pytest.mark.parametrize(
    ("formula", "poles"),
    [
        ("2 + 0/s", []),
        ("(s - 1)/((s - 1)*(s + 2))", [-2]),
        ("(s^2 - 1)/(s^2 + s - 2)", [-2]),
        ("(s - exp(1))*(s + 1)/(s^2 + (2 - exp(1))*s - 2*exp(1))", [-2]),
        ("(s - 1.000000001)/((s - 1)*(s + 2))", [-2, 1]),
        ("(s^3 - 3*s^2 + 3*s - 1)/((s - 1)^2*(s + 3))", [-3]),
        ("1/(s - 1) - 2/(s^2 - 1)", [-1]),
        ("(1 - exp(-s))/s", []),
        ("(1 - exp(-s))^3/s^3", []),
        ("(1 - exp(-s))/s^2", [0]),
        ("(1 - 0.999999999*exp(-s))/s", [0]),
        ("(1 - exp(-2*pi*s))/(s^2 + 1)", []),
        ("(1 - exp(-2*(s - 1.5)))/((s - 1.5)*(s + 1))", [-1]),
        ("(exp(-0.5*s) - 2*exp(-s) + exp(-1.5*s))/s^2", []),
        ("(s - 1 + exp(-s))/s^2", []),
        ("exp(2*s)*exp(-3*s)/(s + 1)", [-1]),
        ("1e7*(1e-7*s + 1)/(s*(1e5*s + 1))", [-1e-5, 0]),
        ("(z - 2)/((z - 2)*(z - 0.5))", [0.5]),
        ("z^-50*0.1/(z - 0.9)", [0.9]),
    ],
)
def test_a_block_has_just_the_poles_that_do_not_cancel(formula, poles):
    system = assert_realises(formula, tolerance=1e-10)
    assert modes(system) == pytest.approx(poles, abs=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "(s - 2 + (s - 2)*exp(-100*s) + exp(-150*s) - exp(20 - 160*s))/(s - 2)",
        "((s - 2)*(1 - exp(-400*s)) + s*(exp(-400*s) - exp(2 - 401*s)))/(s*(s - 2))",
        "((z - 2)*(1 - z^-90) + (z - 1)*(z^-90 - 2^20*z^-110))/((z - 1)*(z - 2))",
    ],
)
def test_a_fast_unstable_pole_cancelled_over_a_long_delay(formula):
    assert np.abs(modes(assert_realises(formula, tolerance=1e-9))).max(initial=0) < 1


def test_a_window_is_exact_at_the_pole_that_it_cancels():
    assert response(block("(1 - exp(-3*s))/s"), [0]) == pytest.approx(3)
    assert response(block("(1 - exp(-3*s))^2/s^2"), [0]) == pytest.approx(9)
    assert response(block("(1 - exp(-2*(s - 1)))/(s - 1)"), [1]) == pytest.approx(2)


@pytest.mark.parametrize("text", [UNSTABLE, INTEGRATING])
def test_the_filtered_smith_predictor_is_stable(text):
    system = assert_realises(PREDICTOR, text)
    assert count(system, Window) == 1
    assert modes(system).real.max() < -0.01


@pytest.mark.parametrize("text", [UNSTABLE, INTEGRATING])
def test_the_equivalent_controller_keeps_only_its_integrator(text):
    system = assert_realises(EQUIVALENT, text, tolerance=1e-10)
    assert roots_inside(system, -1e-3, 5, 20) == 1


@pytest.mark.parametrize(
    ("formula", "unstable"),
    [
        ("1/(s + exp(-s))", 0),
        ("1/(s + 2*exp(-s))", 2),
        ("s/(s + 1 - exp(-s))", 0),
        ("(s - 1)/(s - exp(1 - s))", 0),
        ("(1 - exp(2 - 2*s))/(s - exp(1 - s))", 0),
        ("(s + 2*exp(-s))/((s + 2*exp(-s))*(s + 1))", 0),
        ("(s^2 - 4*exp(-2*s))/((s + 2*exp(-s))*(s + 1))", 0),
        ("(s^2 + (2*s + s^2/2)*exp(-s) + s*exp(-2*s))/(s^2 + 2.1*s*exp(-s) + 0.2*exp(-2*s))", 0),
        ("(1 - exp(-100*s))/(s - 0.1 + 0.001*exp(-7*s))", 1),
        ("1/(s + 2*exp(-s))^2", 4),
        ("1/(1 + 0.5*exp(-s))", 0),
        ("1/(s^1.5 - 1)", 1),
    ],
)
def test_delays_in_a_denominator(formula, unstable):
    left = 1e-3 if "1.5" in formula else -1e-3
    assert roots_inside(assert_realises(formula), left, 8, 30) == unstable


@pytest.mark.parametrize(
    ("formula", "derivatives", "integrals"),
    [
        ("2*(1 + 1/(3*s) + 0.5*s)", 1, 0),
        ("(s + 1)^3*exp(-s)/(s + 2)", 2, 0),
        ("s^-0.5", 0, 1),
        ("s^0.5*s^0.5/(s + 1)", 0, 0),
        ("1 + 2/s^1.2 + 3*s^0.7", 1, 2),
        ("exp(-s)/(2*s + 1)^1.5", 0, 1),
        ("1/(0.8*s^2.2 + 0.5*s^0.9 + 1)", 0, 3),
        ("1/(s^(1/pi) + 1)", 0, 2),
        ("((s + 1)/(3*s + 1))^0.4", 1, 2),
        ("(1 - exp(-s))/s^1.5", 0, 1),
    ],
)
def test_improper_and_fractional_blocks(formula, derivatives, integrals):
    system = assert_realises(formula)
    assert count(system, Derivative) == derivatives
    assert count(system, FractionalIntegral) <= integrals


def test_the_delay_comes_after_the_rational_part():
    system = block("exp(-2*s)/(s + 1)")
    assert count(system, Delay) == 1
    assert system.D[0, system.inputs["in"]] == 0


@pytest.mark.parametrize(
    "formula",
    [
        "0*z + 2",
        "z^-1",
        "z^-1000",
        "(1 - z^-500)*0.1/(z - 0.9)",
        "(1 - z^-30)/(z - 1)",
        "(1 - 1.1^40*z^-40)/(z - 1.1)",
        "1/(1 - 0.5*z^-100)",
        "(z - 1)/(z - 0.9 - 0.1*z^-40)",
        "sum(z^-k/(k + 1) for k in 0..40)",
        "(z^2 + 0.3*z + 1)/(z^2 - z + 0.5)",
    ],
)
def test_blocks_in_z(formula):
    system = assert_realises(formula, tolerance=1e-10)
    assert system.period == 1
    assert len(modes(system)) <= 41


def test_a_long_delay_in_z_is_a_buffer():
    system = block("z^-1000/(z - 0.5)")
    assert [x.samples for x in system.elements if isinstance(x, Shift)] == [1000]


def test_a_pole_cancelled_over_many_samples_is_gone():
    assert np.abs(modes(block("(1 - 1.1^40*z^-40)/(z - 1.1)"))).max() < 1


@pytest.mark.parametrize(
    "formula",
    [
        "1/(s + 1)^200",
        "product((1 - s/k)/(1 + s/k) for k in 1..60)",
        "product(1/(s^2/k^2 + 0.01*s/k + 1) for k in 1..40)",
        "sum(1/(s + k) for k in 1..30)",
        "product((s + 10^(k/2))/(s + 10^(k/2 + 0.25)) for k in -12..12)",
    ],
)
def test_high_orders(formula):
    system = assert_realises(formula, tolerance=1e-10)
    assert np.abs(system.A).max() <= 4 * np.abs(np.diag(system.A)).max() + 50


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("exp(2*s)/(s + 1)", "negative delay of -2"),
        ("1/(exp(-s) + exp(-2*s))", "negative delay of -1"),
        ("z^2/(z - 1)", "1 sample into the future"),
        ("z^-0.5", "fractional power in `z`"),
        ("(s^2 + s + 1)^0.5", "fractional power"),
        ("(s - 1)^0.5", "fractional power"),
        ("(s^0.5 - 1)/(s - 1)", "cancels only between"),
        ("exp(-s^0.5)", "`exp` of anything but"),
        ("1/(s - s)", "is zero"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ModelError, match=message):
        block(formula)


def test_cancel_removes_a_pole_that_rounding_left():
    formula = PREDICTOR.replace("Fr", "Rounded")
    assert modes(block(formula, UNSTABLE)).real.max() == pytest.approx(1 / 103.1)
    system = assert_realises(f"cancel({formula})", UNSTABLE, tolerance=2e-4, like=PREDICTOR)
    assert modes(system) == pytest.approx([-1 / 44.36])
    assert abs(response(system, [0])) < 1e-12


@pytest.mark.parametrize(
    ("formula", "like"),
    [
        ("(s - 1.0002)/((s - 1)*(s + 2))", "1/(s + 2)"),
        ("(s^2 - 2*s + 1.0001)/((s - 1)^2*(s + 2))", "1/(s + 2)"),
        ("(1 - 1.649*exp(-s))/(s - 0.5)", "(1 - exp(0.5 - s))/(s - 0.5)"),
        ("(1 - 0.9999*exp(-s))/s", "(1 - exp(-s))/s"),
        ("(1 - 0.9999/(s + 1))/s", "1/(s + 1)"),
        ("(z - 1.10005)/((z - 1.1)*(z - 0.5))", "1/(z - 0.5)"),
        ("(1 - 1.3310*z^-3)/(z - 1.10002)", "(1 - 1.1^3*z^-3)/(z - 1.1)"),
        ("(1 - 1.8114*z^-30)/(z - 1.02)", "(1 - 1.02^30*z^-30)/(z - 1.02)"),
        ("(s - 1)/(s - 2.718*exp(-s))", "(s - 1)/(s - exp(1 - s))"),
    ],
)
def test_cancel(formula, like):
    system = assert_realises(f"cancel({formula})", tolerance=1e-3, like=like)
    if system.period:
        assert np.abs(modes(system)).max() < 0.9
    else:
        assert roots_inside(system, -1e-3, 8, 30) == 0


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cancel(1/(s - 1))", "unstable pole at s = 1 "),
        ("cancel((s - 1.01)/(s - 1))", "unstable pole at s = 1 "),
        ("cancel((s - 1.0002)/(s - 1), 1e-5)", "unstable pole"),
        ("cancel((s - 1)/(s - 1.0001)^2)", "unstable pole"),
        ("cancel((s - 1.03)^2/(s - 1)^2)", "unstable pole"),
        ("cancel((1 - 0.99*exp(-s))/s)", "integrating pole at s = 0 "),
        ("cancel((1 - exp(-s))/s^2)", "integrating pole"),
        ("cancel(1/(s + 2*exp(-s)))", "unstable pole at s = 0.172816 ± 1.67369j"),
        ("cancel(z^-5/(z - 1.2))", "unstable pole at z = 1.2 "),
    ],
)
def test_cancel_fails_if_a_pole_remains(formula, message):
    with pytest.raises(ModelError, match=message):
        block(formula)


def test_a_tiny_fractional_order_is_not_rounded_away():
    (found,) = response(block("s^-1e-6"), [1e6j]).ravel()
    assert found == pytest.approx(as_written("s^-1e-6", np.array([1e6j])).item(), rel=1e-13)
    assert not math.isclose(abs(found), 1, rel_tol=1e-6)


def test_sums_with_unrelated_delays_share_no_factor():
    assert_realises("(1 + 0.3*exp(-0.475*s))/(9*s + 1 + 0.6*exp(-0.188*s))")
