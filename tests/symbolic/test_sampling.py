import numpy as np
import pytest
from scipy import signal
from support import diagram_of, value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.ports import Route
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.closed_loop import characteristic, transfer
from tdsl.symbolic.field import is_zero, numerator_denominator
from tdsl.symbolic.printing import as_text, tidy
from tdsl.symbolic.sampling import c2d

PARAMS = "param k, tau, T, L, w, c0, c1\nlet a = exp(-T/tau)\nlet h = exp(-T/(2*tau))\n"


def exact(expression):
    return value_of(PARAMS, expression, exact=True)


@pytest.mark.parametrize(
    ("plant", "expected"),
    [
        ("k/(tau*s + 1)", "k*(1 - a)/(z - a)"),
        ("k*exp(-2*T*s)/(tau*s + 1)", "k*(1 - a)/(z - a)*z^-2"),
        ("k*exp(-T*s/2)/(tau*s + 1)", "k*((1 - h)*z + h - a)/(z*(z - a))"),
        ("k/s^2", "k*T^2*(z + 1)/(2*(z - 1)^2)"),
        ("exp(-1.25*T*s)/s", "T*(0.75*z + 0.25)/(z^2*(z - 1))"),
        ("w^2/(s^2 + w^2)", "(1 - cos(w*T))*(z + 1)/(z^2 - 2*cos(w*T)*z + 1)"),
        ("tau*s/(tau*s + 1)", "(z - 1)/(z - a)"),
        ("k*exp(-T*s/3)", "k/z"),
        ("(1 - exp(-2*T*s))/s", "T*(z + 1)/z^2"),
    ],
)
def test_c2d_gives_the_tabulated_formula(plant, expected):
    assert is_zero(ex.subtract(c2d(exact(plant), ex.symbol("T")), exact(expected)))


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([1.0, 2], [1.0, 2, 3, 1]),
        ([3.0, 0, 1], [1.0, 3, 1]),
        ([1.0], np.poly([-1 + 2j, -1 - 2j] * 2)),
        ([1.0], np.poly([-1 / 3] * 3)),
        ([1.0, -1], np.poly([0, 0.3, -np.pi])),
    ],
)
def test_c2d_of_rounded_numbers_reproduces_the_delayed_step_response(numerator, denominator):
    period, delay, count = 0.3, 0.7, 40
    top, bottom = (ex.polynomial([float(c) for c in p], ex.S) for p in (numerator, denominator))
    plant = ex.multiply(ex.divide(top, bottom), ex.apply("exp", ex.multiply(-delay, ex.S)))
    fine = signal.step((numerator, denominator), T=0.1 * np.arange(3 * count))[1]
    samples = np.concatenate([np.zeros(7), fine])[::3]
    z = np.array([2.5, 3j, -2 + 2j])
    expected = np.polyval(samples[::-1], 1 / z) * (z - 1) / z
    np.testing.assert_allclose(evaluate(c2d(plant, period), {ex.Z: z}), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        ("exp(-L*s)/s", "how many periods of `T` the delay `L`"),
        ("1/(s + exp(-T*s))", "delay inside a continuous loop"),
        ("1/(s^0.5 + 1)", "fractional power"),
        ("tau*s + 1", "improper"),
        ("1/(s^3 + k*s + 1)", "degree 3"),
    ],
)
def test_c2d_says_why_there_is_no_formula(plant, reason):
    with pytest.raises(CannotTell, match=reason):
        c2d(exact(plant), ex.symbol("T"))


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        ("L", "z^3 - z^2 + k*L*(c0*z + c1)"),
        ("L/2", "z^4 - z^3 + k*L/2*(c0*z + c1)"),
        ("2*L", "z^3 - z^2 + k*L*(z + 1)*(c0*z + c1)"),
    ],
)
def test_two_taps_around_a_delayed_integrator(period, expected):
    text = f"{PARAMS}sample {period}\ninput r\ny = k*exp(-L*s)/s*u\nu = (c0 + c1/z)*(r - y)"
    assert is_zero(ex.subtract(characteristic(diagram_of(text, exact=True)), exact(expected)))


def test_blocks_in_series_are_sampled_together_and_keep_their_hidden_modes():
    text = f"""{PARAMS}sample T
    block P = 1/(tau*s + 1)
    block Q = (tau*s + 1)/s
    input r
    y = P*Q*u
    u = k*z/z*(r - y)
    """
    diagram = diagram_of(text, exact=True)
    assert is_zero(ex.subtract(transfer(Route(diagram, "r", "y")), exact("k*T/(z - 1 + k*T)")))
    assert is_zero(ex.subtract(characteristic(diagram), exact("(z - a)*(z - 1 + k*T)")))


def test_two_holds_and_two_samplers_share_one_pair_of_poles():
    text = f"""{PARAMS}sample T
    input r[2]
    y = ss([[0, w], [-w, 0]], eye(2), eye(2), 0*eye(2))*u
    u = k/z*(r - y)
    """
    found = characteristic(diagram_of(text, exact=True))
    assert not ex.is_dynamic(numerator_denominator(found).denominator)
    # As a complex loop: x' = -j w x + u, so x+ = p x + (p - 1)/(-j w) u, where p = exp(-j w T).
    k, w, period, z = 0.3, 2.0, 0.4, 0.7 + 0.2j
    turns = np.array([1j, -1j]) * w
    poles = np.exp(turns * period)
    expected = np.prod(z * (z - poles) + k * (poles - 1) / turns)
    at = {ex.symbol("k"): k, ex.symbol("w"): w, ex.symbol("T"): period, ex.Z: z}
    assert evaluate(found, at) == pytest.approx(expected, rel=1e-12)


def test_a_delay_in_a_continuous_inner_loop_has_no_form_in_z():
    text = "sample 1\ninput r\ny = exp(-s)/s*(u - y)\nu = 1/z*(r - y)"
    with pytest.raises(CannotTell, match="no exact formula in `z`"):
        transfer(Route(diagram_of(text), "r", "y"))
    with pytest.raises(CannotTell, match="no exact formula in `z`"):
        characteristic(diagram_of(text))


@pytest.mark.parametrize("lags", [4, 8])
def test_fast_sampling_keeps_its_low_frequencies_in_rounded_text(lags):
    plant = "*".join(f"({k + 1.5}*s + 1)" for k in range(lags))
    text = f"sample 0.001\ninput r\ny = 3*exp(-0.0025*s)/({plant})*u\nu = 0.5/z*(r - y)"
    shown = as_text(tidy(transfer(Route(diagram_of(text), "r", "y")), numeric=True))
    assert evaluate(value_of(text, shown), {ex.Z: 1.0}) == pytest.approx(1.5 / 2.5, rel=1e-5)
