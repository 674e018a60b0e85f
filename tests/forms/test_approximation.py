from fractions import Fraction

import numpy as np
import pytest
from support import diagram_of, evaluation_of, value_of

from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import S, symbol
from tdsl.language.diagnostics import ModelError
from tdsl.numeric.approximation import collocated, collocation, transport_line
from tdsl.numeric.lowering import lower, lower_transfer
from tdsl.numeric.response import transfer_at

POINTS = np.array([0.3j, 1j, 0.2 + 2j])
CHEBYSHEV = (Fraction(-1, 2), Fraction(-1, 2))


def at(expression, points=POINTS):
    return evaluate(value_of("", expression), {S: points})


def second_order(x):
    return (12 - 6 * x + x**2) / (12 + 6 * x + x**2)


def test_pade_replaces_delays_wherever_they_stand():
    delay = second_order(3 * POINTS)
    assert at("pade(exp(-3*s)/(s + 2*exp(-3*s)), 2)") == pytest.approx(delay / (POINTS + 2 * delay))
    assert at("pade(exp(-s)^2*exp(1 - s), 2)") == pytest.approx(np.e * delay)
    assert at("pade(exp(-3*s), 0)") == 1


def test_pade_of_a_symbolic_delay():
    formula = value_of("param L = 1", "pade(exp(-L*s), 2)", exact=True)
    assert evaluate(formula, {S: POINTS, symbol("L"): 3.0}) == pytest.approx(
        second_order(3 * POINTS)
    )


@pytest.mark.parametrize("function", ["pade", "collocate"])
@pytest.mark.parametrize("length", [1e-4, 93.9, 1e5])
@pytest.mark.parametrize("n", [12, 20, 30])
def test_high_orders_are_realised_accurately(function, length, n):
    system = lower_transfer(value_of("", f"{function}(exp(-{length}*s), {n})"))
    x = 1j * np.linspace(0.1, n / 2, 7)
    assert transfer_at(system, "in", "out", x / length).ravel() == pytest.approx(
        np.exp(-x), abs=1e-9
    )
    assert np.linalg.eigvals(system.A).real.max() < 0


def test_the_line_of_belhaj_and_boubaker():
    places, slopes = transport_line(3, -0.5, -0.5)
    assert places == pytest.approx([0, 0.0669873, 0.5, 0.933013, 1], abs=1e-6)
    expected = [
        [-11.1962, 10.3923, 1.1547, -1.1547, 0.803848],
        [3, -4.6188, 0, 4.6188, -3],
        [-0.803848, 1.1547, -1.1547, -10.3923, 11.1962],
        [1, -1.42906, 1.33333, -19.9043, 19],
    ]
    assert slopes[1:] == pytest.approx(np.array(expected), abs=1e-4)
    above, below = collocation(3, *CHEBYSHEV)
    assert [768 * x for x in above] == [768, -288, 36, -1]
    assert [768 * x for x in below] == [768, 480, 132, 19, 1]


@pytest.mark.parametrize(
    ("n", "shape", "errors", "reach"),
    [
        (2, CHEBYSHEV, [0.0512724, 0.209439, 0.738788], 1.31),
        (3, CHEBYSHEV, [0.00507682, 0.0403249, 0.349399], 2.279),
        (4, CHEBYSHEV, [0.000223582, 0.00339199, 0.0890599], 3.527),
        (6, CHEBYSHEV, [3.50698e-07, 7.27406e-06, 0.000274451], 6.684),
        (2, (), [0.00733678, 0.063143, 0.503199], 2.115),
        (3, (), [0.000158825, 0.00342116, 0.106796], 3.48),
        (4, (), [2.01878e-06, 0.000102012, 0.0107683], 4.957),
        (6, (), [1.01836e-10, 2.7127e-08, 2.5689e-05], 8.113),
    ],
)
def test_frequency_errors(n, shape, errors, reach):
    x = np.array([2j, 3j, 5j])
    found = at(f"collocate(exp(-s), {', '.join(map(str, (n, *shape)))})", x)
    assert np.abs(found - np.exp(-x)) == pytest.approx(errors, rel=1e-3)
    assert collocation(n, *shape).reach(0.01) == pytest.approx(reach, abs=0.002)


def test_the_error_is_reported_for_the_longest_delay():
    evaluation = evaluation_of("let G = collocate([exp(-s), exp(-10*s)/s], 3)")
    evaluation.value("G")
    assert "within 1 % up to w = 0.348" in evaluation.warnings[0]


REACTOR = (
    "[[22.89*exp(-0.2*s)/(4.572*s + 1), -11.64*exp(-0.4*s)/(1.807*s + 1)],"
    " [4.689*exp(-0.2*s)/(2.174*s + 1), 5.8*exp(-0.4*s)/(1.801*s + 1)]]"
)


def test_a_system_gets_the_same_model_as_its_formula():
    system = collocated(lower_transfer(value_of("", REACTOR)), 3)
    expected = [
        evaluate(x, {S: POINTS}) for x in value_of("", f"collocate({REACTOR}, 3)").entries()
    ]
    assert not system.elements
    assert (
        pytest.approx(np.array(expected))
        == transfer_at(system, "in", "out", POINTS).reshape(3, 4).T
    )
    assert len(system.A) == 4 + 2 * 4


def test_equal_delays_of_one_signal_share_a_line():
    text = "input r\na = exp(-s)*r\nb = 3*exp(-s)*r\ny = 1/(s + 1)*(exp(-2*s)*a + exp(-2*s)*y + b)"
    exact = lower(diagram_of(text))
    system = collocated(exact, 8)
    assert len(system.A) == 1 + 2 * 9
    expected = transfer_at(exact, "r", "y", POINTS)
    assert transfer_at(system, "r", "y", POINTS) == pytest.approx(expected, abs=1e-8)


def test_a_window_does_not_bring_its_pole_back():
    exact = lower_transfer(value_of("", "(1 - exp(1 - 2*s))/(s - 0.5)"))
    system = collocated(exact, 8)
    assert np.linalg.eigvals(system.A).real.max() < 0
    expected = (1 - np.exp(1 - 2 * POINTS)) / (POINTS - 0.5)
    assert transfer_at(system, "in", "out", POINTS).ravel() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("pade(exp(-s), -1)", "from 0 up to"),
        ("pade(exp(-s), 1000)", "limit"),
        ("pade(exp(-s^2), 2)", "multiple of `s`"),
        ("collocate(exp(-s), 3, alpha=-1)", "above -1"),
        ("collocate(exp(-s), 20, alpha=8, beta=8)", "unstable"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ModelError, match=message):
        value_of("", call)
