import pytest
import sympy
from support import value_of

from tdsl.diagram import expression as ex
from tdsl.symbolic.convert import from_sympy, to_sympy
from tdsl.symbolic.field import is_zero, numerator_denominator
from tdsl.symbolic.printing import as_latex, as_text, tidy

PARAMS = "param a, b, d, k, L, mu, tau, lambda, tau_m, K[2, 2]"


def exact(expression):
    return value_of(PARAMS, expression, exact=True)


@pytest.mark.parametrize(
    "identity",
    [
        "exp(-(a + b)*s) - exp(-a*s)*exp(-b*s)",
        "exp(-L*s/2)^2 - exp(-L*s)",
        "exp(-93.9*s)*exp(-90.01*s) - exp(-183.91*s)",
        "exp(-L*(s + 1/tau)) - exp(-L/tau)*exp(-L*s)",
        "exp(a/(a + b))*exp(b/(a + b)) - exp(1)",
        "z^(-d - 1)*z - 1/z^d",
        "s^(mu + 0.5)*s^0.5 - s*s^mu",
        "sqrt(8) - 2*sqrt(2)",
        "(sqrt(a + b) - 1)*(sqrt(a + b) + 1) - (a + b - 1)",
        "sin(2*a) - 2*sin(a)*cos(a)",
    ],
)
def test_identities_vanish(identity):
    assert is_zero(exact(identity))


@pytest.mark.parametrize(
    "difference",
    [
        "sqrt(a^2) - a",
        "sqrt(a*b) - a*sqrt(b/a)",
        "(a^2)^mu - a^(2*mu)",
        "exp(-L*s) - (1 - L*s)",
        "exp(-1.000000000000000001*s) - exp(-s)",
        "(s - s)/(a - a)",
    ],
)
def test_near_identities_do_not(difference):
    assert not is_zero(exact(difference))


def test_a_rounded_zero_is_no_identity():
    assert not is_zero(ex.subtract(ex.multiply(0.5, ex.S), ex.multiply(0.5, ex.S)))


def test_numerator_and_denominator_are_in_lowest_terms():
    top, bottom = numerator_denominator(exact("(1 - exp(-2*L*s))/(1 + exp(-L*s))/(s/2 + 1)"))
    assert is_zero(ex.subtract(top, exact("2 - 2*exp(-L*s)")))
    assert is_zero(ex.subtract(bottom, exact("s + 2")))


@pytest.mark.parametrize(
    ("written", "text"),
    [
        ("k/(tau*s^2 + s)*exp(-a*s)*exp(-a*s)", "k*exp(-2*a*s)/(s*(tau*s + 1))"),
        ("1 - exp(-L*s)/(lambda*s + 1)", "(lambda*s + 1 - exp(-L*s))/(lambda*s + 1)"),
        ("5.6/(40.2*s + 1)", "5.6/(40.2*s + 1)"),
        ("1/(1 - 0.9/z)", "z/(z - 0.9)"),
        ("-(a - b)", "b - a"),
        ("-s^2", "-s^2"),
        ("1/(5*s)", "0.2/s"),
        ("K[1, 2]/3", "K[1, 2]/3"),
        ("[[1/s, 0], [a, 1]]", "[[1/s, 0], [a, 1]]"),
    ],
)
def test_tidied_text(written, text):
    assert as_text(tidy(exact(written))) == text


@pytest.mark.parametrize(
    "written",
    ["(-a)^2", "(a^b)^d", "a^(b^d)", "a/(b/d)", "a - (b - d)", "(1/3)^a", "z^-d", "2^-a*1e-30"],
)
def test_text_keeps_the_grouping(written):
    assert is_zero(ex.subtract(exact(as_text(exact(written))), exact(written)))


def test_latex():
    found = as_latex(tidy(exact("K[1, 2]*exp(-L*s)/(tau_m*s + 1)")))
    assert found == r"\frac{K_{1,2}\,\mathrm{e}^{-L\,s}}{\tau_{m}\,s + 1}"


def test_sympy_gets_plain_symbols_and_gives_them_back():
    value = exact("k*exp(-L*s)/(lambda*s^0.5 + 0.1)")
    k, delay, lag, s = sympy.symbols("k L lambda s")
    expected = k * sympy.exp(-delay * s) / (lag * sympy.sqrt(s) + sympy.Rational(1, 10))
    assert to_sympy(value) == expected
    assert is_zero(ex.subtract(from_sympy(expected), value))
