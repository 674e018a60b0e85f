import math
import time
from fractions import Fraction

import pytest
from claims import counterexample, judged
from support import value_of

from tdsl import limits
from tdsl.language.diagnostics import ModelError
from tdsl.symbolic.proof import budget

FREE = """
param a, b, d, x, k, L, tau, lambda, mu, w
assume L > 0, 0 < lambda < 2*tau, 0 < mu < 1, w > 0
"""


@pytest.mark.parametrize(
    "claim",
    [
        "exp(-(a + b)*s) == exp(-a*s)*exp(-b*s)",
        "exp(-L/tau)^2 == exp(-2*L/tau)",
        "s^mu*s == s^(mu + 1)",
        "(tau*s)^mu == tau^mu*s^mu",
        "re(freq(s^mu, w)) == w^mu*cos(mu*pi/2)",
        "z^-d*z == z^(1 - d)",
        "log(L*tau) == log(L) + log(tau)",
        "exp(-a*s) == exp(-b*s) iff a == b",
        "a*s + b == 0 iff (a == 0 and b == 0)",
        "a^2 + b^2 >= 2*a*b",
        "abs(a + b) <= abs(a) + abs(b)",
        "(L + tau + w)^3 >= 27*L*tau*w",
        "1 - L/tau < exp(-L/tau) < 1/(1 + L/tau)",
        "2*lambda + L > tau*(1 - (1 - lambda/tau)^2*exp(-L/tau))",
        "abs(freq(exp(-L*s)/(tau*s + 1), w)) < 1",
        "sin(L) < L and log(L) <= L - 1 and atan(L) < pi/2",
        "w > 1 implies w^mu < w",
        "3.14159 < pi < 3.1416",
        "(1 if lambda < 3*tau else 2) == 1",
    ],
)
def test_a_true_claim_is_proved_without_side_conditions(claim):
    verdict, reason = judged(FREE, claim)
    assert verdict == "holds"
    assert reason.startswith("by ")
    assert "provided" not in reason


@pytest.mark.parametrize(
    "claim",
    [
        "z^-d == z^-1",
        "(a*s)^2 == a*s^2",
        "1/(tau*s + 1) == 1/(tau*s + 1.0000000000000000000001)",
        "exp(-L*s) == 1 - L*s",
        "sqrt(x^2) == x",
        "(x^2)^mu == abs(x)^mu*sign(x)",
        "a^2 + b^2 > 2*a*b",
        "(x - 123.456)^2 + (a + 7.77)^2 > 1e-8",
        "x^2 != 2",
        "s + x != s",
        "exp(x) >= 1 + x + x^2/2",
        "sin(x) < 0.9999999",
        "exp(1) < 2.71828",
        "lambda < tau",
        "[[x, 1], [0, a]] == [[x, 1], [0, 2*a]]",
    ],
)
def test_a_false_claim_fails_with_the_values_of_both_sides(claim):
    verdict, reason = judged(FREE, claim)
    assert verdict == "fails"
    assert ("left = " in reason and "right = " in reason) or "same function" in reason


def test_a_counterexample_meets_the_assumptions_and_shows_true_values():
    _, reason = judged("param a, b\nassume 100 < a < 101, b == 2*a", "exp(a/b) == b")
    a, b = (Fraction(counterexample(reason)[name]) for name in "ab")
    assert 100 < a < 101 and b == 2 * a
    assert f"left = {math.exp(0.5):.7g}, right = {float(b):g}" in reason


def test_a_delay_in_samples_is_whole_in_a_counterexample():
    assert judged("param d\nassume 0 < d < 2", "z^-d == z^-1")[0] == "undecided"


def test_refute_is_the_reverse_of_prove():
    assert judged(FREE, "L > 1", "refute") == ("holds", judged(FREE, "L > 1")[1])
    verdict, reason = judged(FREE, "L^2 > 0", "refute")
    assert verdict == "fails"
    assert reason.startswith("it is true")


def test_a_value_in_the_file_does_not_help_a_proof():
    assert judged("param k = 2", "k == 2")[0] == "fails"


@pytest.mark.parametrize(
    ("claim", "condition"),
    [
        ("k/k == 1", "k != 0"),
        ("(a^2 - b^2)/(a - b) == a + b", "a - b != 0"),
        ("sqrt(x)^2 == x", "x >= 0"),
        ("exp(log(x)) == x", "x > 0"),
        ("limit(k*s/(k*s), s, 0) == 1", "k != 0"),
        ("limit(k/(k + s), s, 0) == 1", "k != 0"),
        ("diff(s*k/k, s) == 1", "k != 0"),
        ("degree(k*s + 1) == 1", "k != 0"),
        ("subs(a/a*k/k, a=2) == 1", "k != 0"),
    ],
)
def test_a_side_condition_is_stated(claim, condition):
    verdict, reason = judged(FREE, claim)
    assert verdict == "holds"
    assert reason.endswith(f"provided that {condition}")


def test_a_divisor_that_cancels_in_the_diagram_is_still_a_side_condition():
    model = "param k\nblock P = k/s\nblock C = 1/k\ninput r\ny = P*C*(r - y)"
    assert judged(model, "tf(r -> y) == 1/(s + 1)")[1].endswith("provided that k != 0")


def test_a_side_condition_may_not_rule_out_the_premise():
    assert judged(FREE, "k == 0 implies limit(k/(k + s), s, 0) == 1")[0] == "undecided"


def test_what_is_assumed_is_defined():
    verdict, reason = judged("param x\nassume sqrt(x) > 1", "x > 1")
    assert verdict == "holds" and "provided" not in reason


def test_a_claim_that_the_assumptions_leave_undefined_is_undecided():
    assert judged("param k\nassume k == 0", "1/k == 7")[0] == "undecided"


RULES = """
param tau, lambda
assume tau < 0
rule fast(lambda) { assume lambda > 0; let gain = 1/lambda }
rule lagging(tau) { assume tau > 0; let gain = 1 }
rule unstable(tau) { assume tau <= 0; let gain = tau }
"""


def test_what_a_rule_assumes_is_implied_or_stated():
    assert judged(RULES, "fast(lambda).gain > 0")[1].endswith("provided that lambda > 0")
    verdict, reason = judged(RULES, "unstable(tau).gain < 0")
    assert verdict == "holds" and "provided" not in reason


def test_what_a_rule_assumes_does_not_reach_other_claims():
    model = RULES + "let t = fast(lambda)\nderive gain = t.gain\nprove gain > 0"
    assert judged(model, "lambda > 0")[0] == "fails"


@pytest.mark.parametrize("kind", ["prove", "refute"])
def test_a_rule_that_contradicts_the_assumptions_proves_nothing(kind):
    with pytest.raises(ModelError, match="needs `tau > 0`"):
        judged(RULES, "lagging(tau).gain == 2", kind)


@pytest.mark.parametrize(
    ("assumptions", "named"),
    [
        ("a > b, c > 0, b > 1, a < 0", "`a > b`, `b > 1` and `a < 0`"),
        ("c > 0, a^2 + b^2 < 1, a*b > 1", "`a^2 + b^2 < 1` and `a*b > 1`"),
        ("exp(a) < a", "`exp(a) < a`"),
        ("1 > 2", "`1 > 2`"),
    ],
)
def test_contradictory_assumptions_are_an_error_that_names_them(assumptions, named):
    with pytest.raises(ModelError) as refusal:
        judged(f"param a, b, c\nassume {assumptions}", "c == c")
    (found,) = refusal.value.diagnostics
    assert found.message.endswith(f"no values satisfy {named}")
    assert found.span.line == 2


def test_an_if_that_the_assumptions_leave_open_is_an_error():
    with pytest.raises(ModelError, match="do not decide `lambda < tau`"):
        value_of(FREE, "1 if lambda < tau else 2", exact=True)


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("prove", "ms(y) < 2"),
        ("refute", "ms(y) > 2"),
        ("prove", "ms(y) ~ 1 within 1"),
        ("prove", "unstable_roots() == 0"),
        ("prove", "lower_gain_margin(y) < 1"),
    ],
)
def test_floating_point_settles_nothing(claim, kind):
    model = "input r\ny = 0.1*exp(-s)/s*(r - y)"
    assert judged(model, claim, kind)[0] == "undecided"


@pytest.mark.parametrize(
    ("claim", "message"),
    [("1/(s + 1) < 1", "`<` cannot compare transfer functions"), ("1/(x - x) == 1", "zero")],
)
def test_a_claim_without_meaning_is_a_located_error(claim, message):
    with pytest.raises(ModelError, match=message) as refusal:
        judged("param x", claim)
    assert refusal.value.diagnostics[0].span.line == 2


@pytest.mark.parametrize("kind", ["prove", "refute"])
def test_a_claim_past_its_budget_is_undecided(monkeypatch, kind):
    monkeypatch.setattr(limits, "PROOF_SECONDS", 0.3)
    names = "abcdefgh"
    model = f"param {', '.join(names)}\nassume {', '.join(f'{x} > 0' for x in names)}"
    claim = f"({' + '.join(names)})^8 >= 8^8*{'*'.join(names)}"
    assert judged(model, claim, kind)[0] == "undecided"


def test_the_budget_ends_work_that_would_never_end(monkeypatch):
    def for_ever():
        while True:
            time.process_time()

    with pytest.raises(budget.OutOfBudget):
        budget.within(0.05, for_ever)
    monkeypatch.delattr("os.fork")
    with pytest.raises(budget.OutOfBudget):
        budget.within(0.05, for_ever)
    assert budget.within(5, lambda: 7) == 7
