import numpy as np
import pytest
from support import diagram_of, value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.ports import Route, cut_at
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.symbolic.closed_loop import characteristic, transfer
from tdsl.symbolic.factoring import factored
from tdsl.symbolic.field import is_zero
from tdsl.symbolic.printing import as_text

LOOP = "input r, d\ny = P*(u + d)\n"
UNSTABLE_PREDICTOR = f"""
param k = 3.433, tau = 103.1, L = 20, lambda = 20.2
let alpha = 2*lambda + lambda^2/tau
let lead = tau*((1 + lambda/tau)^2*exp(L/tau) - 1)
block Gm = k/(tau*s - 1)
block P = Gm*exp(-L*s)
block C = (2*tau + lambda)/(k*lambda)*(1 + 1/(alpha*s))
block F = (lambda*s + 1)/(alpha*s + 1)
block Fr = (lead*s + 1)/(alpha*s + 1)
block S = Gm*(1 - Fr*exp(-L*s))
{LOOP}"""
PARAMS = "param k = 2, a = 3, b = 5, L = 0.7, M = 0.4, tau = 7, n = 4, mu = 0.5\n"


def tf(text, source="r", target="y"):
    return transfer(Route(diagram_of(text, exact=True), source, target))


def equals(found, text, expected):
    return is_zero(ex.subtract(found, value_of(text, expected, exact=True)))


def has_modes(text, expected):
    """With symbols exactly, and with numbers to rounding error, up to a constant factor."""
    exact = characteristic(diagram_of(text, exact=True))
    assert not ex.is_dynamic(factored(ex.divide(exact, value_of(text, expected, exact=True))))
    points = dict.fromkeys((ex.S, ex.Z), np.array([0.02 + 0.3j, 1.1j, -0.6 + 0.1j]))
    rounded = ex.divide(characteristic(diagram_of(text)), value_of(text, expected))
    ratios = evaluate(rounded, points) * np.ones(3)
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-9)


def test_a_nominal_predictor_reads_as_its_design():
    text = UNSTABLE_PREDICTOR + "u = C*(F*r - Fr*y - S*u)"
    assert as_text(tf(text)) == "exp(-L*s)/(lambda*s + 1)"
    assert equals(tf(text, "d"), text, "P*(1 - (lead*s + 1)*exp(-L*s)/(lambda*s + 1)^2)")


@pytest.mark.parametrize(
    ("controller", "modes"),
    [
        ("C*(F*r - Fr*y - S*u)", "(lambda*s + 1)^2*(alpha*s + 1)^3"),
        (
            "C*(F*r - Gm*u - Fr*(y - P*u))",
            "(lambda*s + 1)^2*(alpha*s + 1)^2*(tau*s - 1)^2",
        ),
        ("C*Fr/(1 + C*S)*(r - y)", "(lambda*s + 1)^2"),
    ],
    ids=["one stable block", "drawn literally", "one equivalent controller"],
)
def test_the_modes_of_a_predictor_depend_on_how_it_is_drawn(controller, modes):
    has_modes(f"{UNSTABLE_PREDICTOR}u = {controller}", modes)


def test_a_pole_that_another_block_cancels_is_a_hidden_mode():
    text = f"{PARAMS}block P = 1/(s - a)\nblock C = k*(s - a)/s\n{LOOP}u = C*(r - y)"
    assert equals(tf(text), text, "k/(s + k)")
    has_modes(text, "(s - a)*(s + k)")


@pytest.mark.parametrize(
    ("block", "poles"),
    [
        ("(s - a)/((s - a)*(s + b))", "s + b"),
        ("(1 - exp(-L*s))/s", "1"),
        ("(1 - exp(-L*s))/s^2", "s"),
        ("(1 - exp(-L*s) - L*s)/(s^2*(s + a))", "s + a"),
        ("(1 - exp(L/tau)*exp(-L*s))/(tau*s - 1)", "1"),
        ("(1 - exp(M/tau)*exp(-L*s))/(tau*s - 1)", "tau*s - 1"),
        ("(1 - exp(-2*pi*s/a))/(s^2 + a^2)", "1"),
        ("(1 - exp(-pi*s/a))/(s^2 + a^2)", "s^2 + a^2"),
        ("(1 - exp(sqrt(2) - s))/(s^2 - 2)", "s + sqrt(2)"),
        ("s/(s + 1 - exp(-L*s))", "(s + 1 - exp(-L*s))/s"),
        ("(1 - exp(-M*s))/(s + 1 - exp(-L*s))", "(s + 1 - exp(-L*s))/s"),
        ("(1 - exp(-L*s))/(s*(s^mu + 1))", "s^mu + 1"),
        ("(1 - (a/z)^4)/(z - a)", "z^4"),
        ("(1 - a^n*z^-n)/(z - a)", "z^n"),
        ("(1 - z^-n)/(z - a)", "z^n*(z - a)"),
    ],
)
def test_what_cancels_inside_one_block_is_gone(block, poles):
    has_modes(f"{PARAMS}sample 1\nblock G = {block}\ninput r\ny = G*r", poles)


@pytest.mark.parametrize(
    ("block", "poles"),
    [
        ("[[1, 2], [3, 4]]/s", "s^2"),
        ("[[k, a], [b*k, b*a]]/s", "s"),
        ("[[1/(s + a), 1/(s + a)], [1/(s + b), 1/s]]", "s*(s + a)*(s + b)"),
        ("[[exp(-L*s), exp(-M*s)], [1, 1]]/s", "s"),
        ("diag((s + exp(-1))/(s^2 + (exp(-1) + 1)*s + exp(-1)), 1/(s + 1))", "(s + 1)^2"),
        ("diag(1/(s + 1 - exp(-L*s)), 1/s)", "s*(s + 1 - exp(-L*s))"),
        ("k/(s + a)", "(s + a)^2"),
    ],
)
def test_a_block_of_vectors_has_its_minimal_number_of_poles(block, poles):
    has_modes(f"{PARAMS}block G = {block}\ninput r[2]\ny = G*r", poles)


def test_a_pole_that_only_nearly_cancels_has_no_formula():
    text = "block G = cancel((1 - 2.718*exp(-s))/(s - 1))\ninput r\ny = G*r"
    with pytest.raises(CannotTell, match="does not cancel exactly"):
        characteristic(diagram_of(text))


def test_a_two_by_two_loop_is_its_matrix_formula():
    text = """
    param K[2, 2], D[2, 2], Kp[2, 2], Ki[2, 2], a, b
    block P = [[K[1, 1]*exp(-D[1, 1]*s)/(a*s + 1), K[1, 2]*exp(-D[1, 2]*s)/(b*s + 1)],
               [K[2, 1]*exp(-D[2, 1]*s)/(b*s + 1), K[2, 2]*exp(-D[2, 2]*s)/s]]
    block C = Kp + Ki/s
    input r[2]
    y = P*C*(r - y)
    """
    expected = value_of(text, "inv(eye(2) + P*C)*P*C", exact=True)
    pairs = zip(tf(text).entries(), expected.entries(), strict=True)
    assert all(is_zero(ex.subtract(found, wanted)) for found, wanted in pairs)


def test_delays_meet_however_they_are_written():
    text = f"{PARAMS}input r\ny = exp(-(L + M)*s)*r - exp(-L*s)*x\nx = exp(-M*s)*r"
    assert tf(text) == 0


def test_a_cut_gives_the_return_ratio():
    text = f"{PARAMS}block P = exp(-L*s)/s^mu\n{LOOP}u = k*(r - y)"
    opened = cut_at(diagram_of(text, exact=True), "u").opened
    assert equals(transfer(opened), text, "-k*P")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y = r + x\nx = (s + 1)/(s + 1)*y", "ill-posed"),
        ("y = 1/s*deadzone(r - y, 1)", "nonlinear"),
        ("block G = 1/(s - s)\ny = G*r", "`G` divides by something that is always zero"),
    ],
)
def test_a_diagram_without_a_transfer_function_is_refused(equations, message):
    with pytest.raises(ModelError, match=message):
        tf(f"input r\n{equations}")


@pytest.mark.parametrize("size", [3, 7])
def test_states_that_all_feed_each_other(size):
    A = (np.arange(size * size).reshape(size, size) ** 3 % 11) - 5
    text = f"input r[{size}]\ny = {A.tolist()}*(exp(-s)/s*y) + r"
    s = 0.4 + 1.3j
    pencil = np.eye(size) - A * np.exp(-s) / s
    found = [[evaluate(gain, {ex.S: s}) for gain in row] for row in tf(text).rows]
    np.testing.assert_allclose(found, np.linalg.inv(pencil), rtol=1e-10)
    modes = evaluate(characteristic(diagram_of(text)), {ex.S: s})
    assert modes == pytest.approx(np.linalg.det(s * pencil), rel=1e-10)
