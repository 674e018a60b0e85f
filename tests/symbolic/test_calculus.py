import math

import numpy as np
import pytest
from scipy import signal
from support import evaluation_of, value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.values import Undefined
from tdsl.language.diagnostics import ModelError
from tdsl.language.parser import parse_expression
from tdsl.language.reading import source_from_text
from tdsl.symbolic.field import is_zero
from tdsl.symbolic.printing import as_text, tidy

PARAMS = "param k = 2, a = 0.5, L = 3, tau = 5, n = 4, mu = 0.7, zeta = 0.3\n"
T = ex.symbol("t")


def asked(text, question):
    evaluation = evaluation_of(PARAMS + text, exact=True)
    return evaluation.evaluate(parse_expression(source_from_text(question))), evaluation


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ("limit((1 - exp(-L*s))/s, s, 0)", "L"),
        ("limit((1 - exp(-L*s) - L*s)/s^2, s, 0)", "-L^2/2"),
        ("limit((1 - exp(-L/tau)*exp(-L*s))/(tau*s + 1), s, -1/tau)", "L/tau"),
        ("limit((1 - z^-n)/(z - 1), z, 1)", "n"),
        ("limit((1 - a^n*z^-n)/(z - a), z, a)", "n/a"),
        ("limit((k*s + exp(-L*s))/(tau*s + 1), s, inf)", "k/tau"),
        ("limit((k + a/s^mu)/(s + 1 + k + a/s^mu), s, 0)", "1"),
        ("limit(s^0.5/(k*s^0.5 + s), s, 0)", "1/k"),
        ("limit(tau*(1 - exp(-L/tau)), tau, inf)", "L"),
        ("limit((1 + k/n)^n, n, inf)", "exp(k)"),
        ("limit(step_response(k*exp(-L*s)/(tau*s + 1)), t, inf)", "k"),
        ("diff(exp(-L*s)/(tau*s + 1), s)", "-exp(-L*s)*(L/(tau*s + 1) + tau/(tau*s + 1)^2)"),
        ("diff(s^mu, s, 2)", "mu*(mu - 1)*s^mu/s^2"),
        ("diff(k^2*exp(-L/tau), tau)", "k^2*L*exp(-L/tau)/tau^2"),
        ("subs(k*exp(-L*s), L=2*tau, tau=k, k=a)", "a*exp(-2*tau*s)"),
        ("subs((1 + 1/s)/(k + 1/s), s=0)", "1"),
        ("subs(z - 1, z=exp(tau*s))", "exp(tau*s) - 1"),
        ("series(exp(-L*s), s, 3)", "1 - L*s + L^2*s^2/2"),
        ("series(exp(-L*s)/(s*(tau*s + 1)), s, 1)", "1/s - L - tau"),
        ("series(1/(1 + s^0.5), s, 2)", "1 - s^0.5 + s - s^1.5"),
        ("series(exp(-L/tau), L, 2)", "1 - L/tau"),
    ],
)
def test_with_symbols_and_with_numbers(question, answer):
    exact = ex.subtract(*(value_of(PARAMS, text, exact=True) for text in (question, answer)))
    assert is_zero(exact)
    at = {ex.S: 0.3 + 0.8j}
    found, expected = (evaluate(value_of(PARAMS, text), at) for text in (question, answer))
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_pole_is_infinite_only_where_its_sign_is_known():
    assert asked("", "limit(-2/s, s, 0)")[0] == -math.inf
    assert as_text(tidy(asked("", "limit(exp(-L*s)/(s + 1), s, -1)")[0])) == "inf"
    assert asked("assume k > 0", "limit(k/s, s, 0)")[0] == math.inf
    assert "sign of `k`" in asked("", "limit(k/s, s, 0)")[0].reason


@pytest.mark.parametrize(
    "question",
    [
        "limit(abs(k)/k, k, 0)",
        "limit(sin(k), k, inf)",
        "limit(s^mu/s, s, 0)",
        "series(s^mu, s, 2)",
        "step_response(s + 1)",
        "step_response(1/(s + exp(-s)))",
        "step_response(1/s^0.5)",
    ],
)
def test_what_has_no_answer_is_undefined(question):
    assert isinstance(asked("", question)[0], Undefined)


def test_a_coefficient_taken_not_to_vanish_is_stated_unless_it_is_assumed():
    question = "limit(k/(k + s), s, 0)"
    value, evaluation = asked("", question)
    assert value == 1
    assert [as_text(x) for x in evaluation.obligations] == ["k != 0"]
    assert "provided that `k != 0`" in evaluation.warnings[0]
    assert not asked("assume k > 0", question)[1].warnings
    assert isinstance(asked("assume k == 0", question)[0], Undefined)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ("subs((1 - exp(-s))/s, s=0)", "divides by zero"),
        ("subs(1/(exp(1)*s + 1), s=-exp(-1))", "divides by zero"),
        ("diff(s, 2)", "`2` is not a variable"),
        ("diff(s, s, 1000)", "limit of 50"),
        ("limit(s, s, s)", "cannot depend on `s`"),
        ("subs(k, k=[1, 2])", "size mismatch"),
        ("step_response(1/z)", "in `z`"),
    ],
)
def test_bad_questions_are_refused(question, message):
    for exact in (True, False):
        with pytest.raises(ModelError, match=message):
            value_of(PARAMS, question, exact=exact)


@pytest.mark.parametrize(
    ("plant", "numerator", "denominator"),
    [
        ("k/(tau*s + 1)", [2], [5, 1]),
        ("(a*s + 1)/(tau*s + 1)", [0.5, 1], [5, 1]),
        ("k^2/(s^2 + 2*zeta*k*s + k^2)", [4], [1, 1.2, 4]),
        ("(1 - s)/(s*(a*s + 1)^3)", [-8, 8], np.poly([0, -2, -2, -2])),
        ("k/(s^2 + 3*s + 1)", [2], [1, 3, 1]),
        ("s/(s^2 + k^2)^2", [1, 0], [1, 0, 8, 0, 16]),
        ("k/(s^3 + 2*s^2 + 3*s + 1)", [2], [1, 2, 3, 1]),
    ],
)
def test_a_step_response_matches_the_state_space_solution(plant, numerator, denominator):
    times = np.arange(41) / 4
    undelayed = signal.step((numerator, denominator), T=times)[1]
    expected = np.concatenate([np.zeros(12), undelayed[:-12]])
    at = {ex.symbol(name): float(x) for name, x in evaluation_of(PARAMS).parameters().items()}
    for exact in (True, False):
        found = value_of(PARAMS, f"step_response({plant}*exp(-L*s))", exact=exact)
        reread = value_of(PARAMS, as_text(tidy(found)), exact=exact)
        np.testing.assert_allclose(evaluate(reread, {**at, T: times}), expected, atol=1e-11)


def test_assumptions_pick_the_form_of_a_step_response():
    late = asked("param t\nassume t > L", "step_response(k*exp(-L*s)/(tau*s + 1))")[0]
    assert is_zero(ex.subtract(late, asked("", "k*(1 - exp(-(t - L)/tau))")[0]))
    damped = asked("assume zeta > 1", "step_response(1/(s^2 + 2*zeta*s + 1))")[0]
    found = evaluate(damped, {ex.symbol("zeta"): 1.25, T: 2.0})
    assert found == pytest.approx(1 - 4 / 3 * math.exp(-1) + math.exp(-4) / 3)
