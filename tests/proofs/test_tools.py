import math
from fractions import Fraction

import pytest
from claims import judged
from support import value_of

from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError
from tdsl.symbolic.printing import as_text

FREE = "param a, b, c, k, L, tau\nassume tau > 0, L > 0"


@pytest.mark.parametrize(
    ("call", "text"),
    [
        ("jury(z^3 - z^2 + a*z + b)", "a + b > 0 and a + b^2 + b < 1"),
        ("routh(tau*s^3 + s^2 + a*s + b)", "b > 0 and a > b*tau"),
        ("routh(-s^2 + a*s + b)", "a < 0 and b < 0"),
        ("routh((tau*s + 1)^3*(s + 2*a - 1))", "a > 0.5"),
    ],
)
def test_conditions_are_short(call, text):
    assert as_text(value_of(FREE, call, exact=True)) == text


@pytest.mark.parametrize(
    "claim",
    [
        "routh(a*s + b) iff (a*b > 0 or (a == 0 and b != 0))",
        "routh(a*s^2 + s + 1) iff a >= 0",
        "routh(k*(s + 1)) iff k != 0",
        "not routh(s^3 + a*s + b)",
        "not routh(0*s)",
        "routh(s^3 + a*s^2 + b*s + c) iff (a > 0 and c > 0 and a*b > c)",
        "jury(a*z + b) iff (abs(b) < abs(a) or (a == 0 and b != 0))",
        "jury(z^2 + a*z + b) iff (b < 1 and abs(a) < 1 + b)",
        "jury(1 + a*z^-1) iff abs(a) < 1",
        "jury(z^2 - z + k) iff 0 < k < 1",
        "not jury((z - 1)*(z + a))",
        "jury(z - exp(-L/tau))",
        "jury(z - exp(-1)) and not jury(z - exp(0.000000000000000000001))",
    ],
)
def test_degenerate_and_textbook_cases(claim):
    assert judged(FREE, claim)[0] == "holds"


def test_a_criterion_that_the_assumptions_rule_out_has_a_counterexample():
    verdict, reason = judged(FREE, "routh(s - tau)")
    assert verdict == "fails"
    assert reason.startswith("counterexample tau = ")


def test_a_criterion_may_be_assumed():
    assert judged("param a, b\nassume routh(s^2 + a*s + b)", "a*b > 0")[0] == "holds"


@pytest.mark.parametrize(
    ("call", "holds"),
    [
        ("jury(z^51 - z^50 + 0.031)", True),  # the limit is 2*sin(pi/202) = 0.0311
        ("jury(z^51 - z^50 + 0.0312)", False),
        ("jury(z - exp(-1))", True),
        ("jury((z - 1)*(z - exp(-1)))", None),
        ("jury((z - 1)*(z - exp(1)))", False),
        ("routh(s*(s + exp(1)))", False),
        ("routh((s^2 + pi)*(s + exp(1)))", None),
    ],
)
def test_numbers_and_rounded_numbers(call, holds):
    assert value_of("", call).holds is holds


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("routh(z + a)", "polynomial in `s`"),
        ("jury(s + a)", "polynomial in `z`"),
        ("routh(s + exp(-L*s))", "polynomial in `s`"),
        ("routh(1/(s - 1))", "not a quotient"),
        ("routh((s + 1)/s)", "not a quotient"),
        ("solve([a > 1], [a])", "equations with `==`"),
        ("solve([a == 1], [2*a])", "not a parameter"),
        ("solve([a == 1], [a, b])", "do not fix `b`"),
        ("solve([a*b == 1], [a, b])", "do not fix"),
        ("solve([a == L, a == 2], [a])", "no real solution"),
        ("solve([a^2 == -1], [a])", "no real solution"),
        ("solve([a^2 == L], [a])", "2 solutions"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ModelError, match=message):
        value_of(FREE, call, exact=True)


def test_a_criterion_of_too_high_a_degree_is_undefined():
    assert isinstance(value_of(FREE, "jury(z^99 - z^98 + k)", exact=True), Undefined)


@pytest.mark.parametrize(
    ("call", "claim"),
    [
        ("[a + b == k, a - b == L], [a, b]", "x.a == (k + L)/2 and x.b == (k - L)/2"),
        ("[s^2 + a*s + b == (s + k)^2], [a, b]", "x.a == 2*k and x.b == k^2"),
        ("[a*(1 + 1/(b*s)) == (tau*s + 1)/(L*s)], [a, b]", "x.a == tau/L and x.b == tau"),
        ("[(1 - a/tau)*exp(L/tau) == 1], [a]", "x.a == tau*(1 - exp(-L/tau))"),
        ("[tau^2 == L], [tau]", "x.tau == sqrt(L)"),
        ("[exp(-L/a) == 0.5], [a]", "x.a == L/log(2)"),
    ],
)
def test_solutions(call, claim):
    assert judged(f"{FREE}\nlet x = solve({call})", claim)[0] == "holds"


def test_a_solution_that_divides_says_so():
    assert judged(FREE, "solve([k*a == k], [a]).a == 1")[1].endswith("provided that k != 0")


def test_solving_for_a_matrix():
    model = "param X[2, 2]\nlet found = solve([[[1, 2], [3, 4]]*X == eye(2)], [X])"
    assert judged(model, "found.X == [[-2, 1], [1.5, -0.5]]")[0] == "holds"


def test_with_numbers_the_value_of_an_unknown_is_not_read():
    model = "param a = 9, b = 9, k = 3\nassume b > 0"
    assert value_of(model, "solve([k*a == 1], [a]).a") == Fraction(1, 3)
    assert value_of(model, "solve([b^2 == k], [b]).b") == pytest.approx(math.sqrt(3))
    assert value_of(model, "solve([b^2 == exp(k)], [b]).b") == pytest.approx(math.exp(1.5))
