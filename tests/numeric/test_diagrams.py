import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numeric_support import POINTS, as_written, block, count, modes, response
from support import diagram_of

from tdsl.language.diagnostics import ModelError
from tdsl.numeric.lowering import lower, lower_linear
from tdsl.numeric.response import characteristic_matrix, transfer_at
from tdsl.numeric.system import CONSTANT, Nonlinear
from tdsl.numeric.validity import check_diagram

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
numbers = st.sampled_from(["0.5", "2", "3.7", "(-1.3)", "0.04", "11"])
lags = st.sampled_from(["0.5", "1", "2.3"])


def _leaves(*patterns):
    return st.builds(str.format, st.sampled_from(patterns), numbers, lags)


def _formulas(leaves):
    joins = st.sampled_from(["({} + {})", "({} - {})", "({}*{})", "({}/(1 + {}))"])
    return st.recursive(leaves, lambda x: st.builds(str.format, joins, x, x), max_leaves=5)


in_s = _formulas(
    _leaves(
        "{0}/({1}*s + 1)",
        "{0}/s",
        "({0} + {1}*s)",
        "exp(-{1}*s)/(s + {0})",
        "(1 - exp(-{1}*s))/s",
        "{0}*exp(-{1}*s)",
        "1/(s^2 + {0}*s + {1})",
        "{0}*s^-0.4",
    )
)
in_z = _formulas(
    _leaves(
        "{0}/(z - 1)", "(z - {0})/(z - {1})", "{0}*z^-1", "z^-25/(z + {0})", "(1 - z^-20)/(z - 1)"
    )
)


def _matrices(entries):
    return st.builds("[[{}, {}], [{}, {}]]".format, *[entries] * 4)


shared = _leaves(
    "{0}*exp(-{1}*s)/s",
    "{0}/(s*({1}*s + 1))",
    "exp(-{1}*s)/(s - 0.2)",
    "{0}/s^2",
    "{0}/(s + 1)",
    "0",
)


@seeded
@given(st.one_of(in_s, in_z, _matrices(shared)))
def test_a_block_responds_as_its_formula(formula):
    system = block(formula)
    points = POINTS[1:] if system.period is None else np.exp(POINTS[1:])
    expected = as_written(formula, points)
    scale = np.abs(expected).max()
    assume(scale > 1e-12)
    assert np.abs(response(system, points) - expected).max() <= 1e-9 * scale


@settings(seeded, max_examples=40)
@given(numbers, numbers, numbers, lags, lags)
def test_the_characteristic_function_is_that_of_the_loop(k, pole, ki, tau, delay):
    system = lower(
        diagram_of(f"""
        block P = {k}*exp(-{delay}*s)/(s - {pole})
        block C = (s - {pole})/({tau}*s + 1)*(1 + {ki}/s)
        input r
        y = P*C*(r - y)""")
    )
    lag = f"s*({tau}*s + 1) + {k}*(s + {ki})*exp(-{delay}*s)"
    formula = f"(s - {pole})*({lag})/{tau}"
    assume((ki, tau) != ("2", "0.5"))
    found = np.linalg.det(characteristic_matrix(system, POINTS))
    assert found == pytest.approx(as_written(formula, POINTS).ravel(), rel=1e-10)


def test_nothing_cancels_between_blocks():
    blocks = "block C = (s - 1)/(s + 2); block P = 1/(s - 1); input r\n"
    assert modes(lower(diagram_of(blocks + "y = P*C*r"))) == pytest.approx([-2, 1])
    assert modes(lower(diagram_of(blocks + "let G = P*C; y = G*r"))) == pytest.approx([-2])


def test_a_static_loop_is_solved():
    system = lower(diagram_of("input r; e = r - y; y = 1e7*e"))
    assert transfer_at(system, "r", "e", [1j]).item() == pytest.approx(1 / (1 + 1e7), rel=1e-14)


def test_a_long_chain():
    lines = [f"x{k + 1} = 1/({k + 1}*s + 1)*x{k}" for k in range(300)]
    system = lower(diagram_of("input x0\n" + "\n".join(lines)))
    expected = np.prod(1 / (np.arange(1, 301) * 0.001j + 1))
    assert transfer_at(system, "x0", "x300", [0.001j]).item() == pytest.approx(expected, rel=1e-12)


def test_nonlinear_elements_and_constants():
    diagram = diagram_of("input r; y = 1/s*sat(r - y + 2, -1, 1)")
    assert count(lower(diagram), Nonlinear) == 1
    assert CONSTANT in lower(diagram).inputs
    assert modes(lower_linear(diagram)) == pytest.approx([-1])
    with pytest.raises(ModelError, match="nonlinear element `abs`"):
        lower_linear(diagram_of("input r; y = 1/s*abs(r - y)"))


@pytest.mark.parametrize(
    ("text", "message", "line"),
    [
        ("input r\ne = r + y\ny = e", "through `e` and `y` is ill-posed", 2),
        ("input r\ny = (s + 2)/(s + 1)*(r + y)", "through `y` is ill-posed", 2),
        ("input r\ny = (0.1 + 0.2)*exp(0.5)/(0.3*exp(0.5))*(r + y)", "ill-posed", 2),
        ("input r[2]\ny = r + [[0.5, 0.5], [0.5, 0.5]]*y", "ill-posed", 2),
        ("sample 1\ninput r\ny = z/(z - 0.5)*(r + y)", "ill-posed", 3),
        ("param L = -1\ninput r\ny = exp(-L*s)*r", "negative delay", 3),
        ("sample 1\ninput r\ny = z*r", "into the future", 3),
    ],
)
def test_faults_have_a_place(text, message, line):
    with pytest.raises(ModelError, match=message) as caught:
        check_diagram(diagram_of(text))
    assert caught.value.diagnostics[0].span.line == line


@pytest.mark.parametrize("gain", ["k/s", "exp(-s^0.5)"])
def test_a_diagram_without_a_numeric_form_can_still_be_derived(gain):
    diagram = diagram_of(f"param k; input r; y = {gain}*(r - y)")
    check_diagram(diagram)
    with pytest.raises(ModelError):
        lower(diagram)
