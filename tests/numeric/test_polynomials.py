import cmath
import math
from fractions import Fraction as F

import numpy as np
import pytest
from support import value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.symbolic.field import is_zero

ROUNDED = "let p = exp(-0.3); let q = exp(0.2)"
SYMBOLS = "param a, b, k, L, w"


def vector(expression, text=""):
    return list(value_of(text, expression).entries())


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("coeff(den(3/(2*s + 1)), 0)", F(1, 2)),
        ("coeff(num(3/(2*s + 1)), 0)", F(3, 2)),
        ("coeff(den(z^-2/(2*z - 1)), 2)", F(-1, 2)),
        ("coeff((s + 0.1)^3, 1)", F(3, 100)),
        ("coeff(s + 1, 5)", 0),
        ("coeff(7, 0)", 7),
        ("coeff(1 + 0.3*z^-2, -2)", F(3, 10)),
        ("degree(den((s^2 - 1)/(s^3 - 1)))", 2),
        ("degree(den(1/(s + 1) + s/(s + 1)))", 0),
        ("degree(den(2 + 0/s))", 0),
        ("degree(exp(-2*s)*(s + 1)/s^3)", -2),
        ("degree(0)", 0),
        ("degree(den((z - 0.5)^30/((z - 0.5)^28*(z - 0.1)^2)))", 2),
        ("coeff(remainder(z^200, z - 0.5), 0)", F(1, 2**200)),
        ("coeff(quotient(s^3 + 1, 2*s + 2), 1)", F(-1, 2)),
        ("remainder(s^3 + 1, s + 1)", 0),
        ("coeff(num(exp(-2*s)/(3*s + 1))*exp(2*s), 0)", F(1, 3)),
        ("coeff(den(ss([[0, 1], [-2, -0.3]], [[0], [1]], [[1, 0]], 0)), 1)", F(3, 10)),
    ],
)
def test_fractions_stay_exact(expression, expected):
    found = value_of("", expression)
    assert isinstance(found, F)
    assert found == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("poles(1/(s*(2*s + 1)*(5*s - 1)))", [F(1, 5), 0, F(-1, 2)]),
        ("poles(z^-1/((z - 1)*(z + 1.1)*(z - 0.3)^2))", [F(-11, 10), 1, F(3, 10), F(3, 10), 0]),
        ("zeros(exp(-s)*(s^2 + 3*s + 2)/(s + 1))", [-2]),
        ("zeros(1/s)", []),
        ("poles(1/(s^2 + 2*s + 5))", [-1 + 2j, -1 - 2j]),
        ("poles((1 - exp(-s))/(s^2*(s + 2)))", [0, -2]),
    ],
)
def test_roots_come_least_stable_first(expression, expected):
    assert vector(expression) == expected


def test_irrational_roots():
    third = 2 ** (1 / 3) * cmath.exp(2j * math.pi / 3)
    assert vector("zeros(s^3 - 2)") == pytest.approx([2 ** (1 / 3), third, third.conjugate()])
    assert vector("zeros(s^2 + 1e8*s + 1)") == pytest.approx([-1e-8, -1e8], rel=1e-14)


def test_rounded_factors_cancel_and_near_misses_do_not():
    common = "(z^2 - (p + q)*z + p*q)/((z - 1)*(z - {}))"
    assert vector(f"poles({common.format('q')})", ROUNDED) == pytest.approx([1])
    assert vector(f"zeros({common.format('q')})", ROUNDED) == pytest.approx([math.exp(-0.3)])
    assert value_of(ROUNDED, f"degree(den({common.format('q*(1 + 1e-10)')}))") == 2
    assert vector("poles(1/(z - p)^4)", ROUNDED) == pytest.approx([math.exp(-0.3)] * 4, rel=1e-14)


@pytest.mark.parametrize("d", [3, 40, 300])
def test_an_unstable_root_divides_out_of_a_long_polynomial(d):
    found = value_of(ROUNDED, f"num((z^{d} - q^{d})/(z - q))")
    for k in (0, d // 2, d - 1):
        coefficient = value_of(ROUNDED, f"coeff(num((z^{d} - q^{d})/(z - q)), {k})")
        assert coefficient == pytest.approx(math.exp(0.2 * (d - 1 - k)), rel=1e-12)
    expected = (math.exp(0.2 * d) - 1) / (math.exp(0.2) - 1)
    assert evaluate(found, {ex.Z: 1.0}) == pytest.approx(expected, rel=1e-12)


def test_rounded_division_matches_numpy():
    p, q = math.exp(-0.3), math.exp(0.2)
    expected = np.polydiv(np.poly([0] * 9 + [p, p]), np.poly([1, q]))
    for name, polynomial in zip(("quotient", "remainder"), expected, strict=True):
        found = value_of(ROUNDED, f"{name}(z^9*(z - p)^2, (z - 1)*(z - q))")
        assert evaluate(found, {ex.Z: 0.7}) == pytest.approx(np.polyval(polynomial, 0.7), rel=1e-12)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("num(k*exp(-L*s)/(a*s + 1))", "k/a*exp(-L*s)"),
        ("den((s + b)/((a*s + 1)*(s + b)))", "s + 1/a"),
        ("coeff((z - a)*(z - exp(-L)), 1)", "-a - exp(-L)"),
        ("coeff(s^2 + k*(a*s + 1), 1, k)", "a*s + 1"),
        ("degree(k^3*s, k)", "3"),
        ("remainder(z^3, (z - 1)*(z - a))", "(a^2 + a + 1)*z - a^2 - a"),
        ("quotient(z^2, b*z - 1)", "z/b + 1/b^2"),
        ("poles(k/((z - a)*(z - 1)))[1]", "1"),
        ("poles(k/((z - a)*(z - 1)))[2]", "a"),
        ("poles(1/(s^2 - 2))[1]^2", "2"),
        ("poles(1/(s^2 + w^2))[1]^2", "-w^2"),
        ("zeros(s^2 + a*s + b)[1]*zeros(s^2 + a*s + b)[2]", "b"),
        ("zeros(s + exp(-1))[1]", "-exp(-1)"),
    ],
)
def test_symbols(expression, expected):
    assert is_zero(value_of(SYMBOLS, f"{expression} - ({expected})", exact=True))


def test_a_cubic_with_symbols_has_no_formula():
    try:
        reason = value_of(SYMBOLS, "zeros(s^3 + a*s + b)", exact=True).reason
    except CannotTell as failure:
        reason = str(failure)
    assert "degree 3" in reason


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("den(1/(s + exp(-s)))", "one polynomial over another"),
        ("poles(1/(s + exp(-s)))", "one polynomial over another"),
        ("zeros(s^0.5 + 1)", "one polynomial over another"),
        ("num(s^0.5 + a)", "one polynomial over another"),
        ("coeff(1/(s + 1), 0)", "needs a polynomial"),
        ("coeff(s*exp(-s), 1)", "needs a polynomial"),
        ("quotient(s, 1/s)", "needs a polynomial"),
        ("remainder(s, s - s)", "is zero"),
        ("remainder(s, z)", "cannot mix"),
        ("coeff(s, 1, 2)", "variable of a polynomial"),
        ("cancel(1/s, -1)", "tolerance"),
    ],
)
def test_refusals(expression, message):
    with pytest.raises(ModelError, match=message) as caught:
        value_of(SYMBOLS, expression)
    assert caught.value.diagnostics[0].span is not None
