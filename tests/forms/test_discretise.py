import math

import numpy as np
import pytest
from scipy.signal import cont2discrete
from scipy.special import gammainc
from support import diagram_of, evaluation_of, value_of

from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Z, symbol
from tdsl.language.diagnostics import ModelError
from tdsl.numeric.factoring import factored
from tdsl.numeric.lifting import lift
from tdsl.numeric.lowering import lower
from tdsl.numeric.system import Shift

POINTS = np.array([1.3 + 0.4j, -0.2 + 1.1j, 2.0])


def sampled(formula, period=0.5):
    return value_of(f"sample {period}", f"c2d({formula})")


@pytest.mark.parametrize(
    ("formula", "top", "bottom"),
    [
        ("1/s^3", [1], [1, 0, 0, 0]),
        ("(s - 2)/(s^2 + 0.4*s + 9)", [1, -2], [1, 0.4, 9]),
        ("(s^2 + 1)/(s - 0.5)^2", [1, 0, 1], [1, -1, 0.25]),
        ("s/(s^2 + 4)^2", [1, 0], [1, 0, 8, 0, 16]),
        ("1/((s + 1)*(s + 1.000000001))", [1], [1, 2.000000001, 1.000000001]),
        ("(s + 3)/((1e-4*s + 1)*(s + 1))", [1, 3], [1e-4, 1.0001, 1]),
        ("1/(s^2 + 4*pi^2)", [1], [1, 0, 4 * math.pi**2]),
    ],
)
def test_rational_blocks_against_scipy(formula, top, bottom):
    above, below, _ = cont2discrete((top, bottom), 0.5)
    expected = np.polyval(above[0], POINTS) / np.polyval(below, POINTS)
    assert evaluate(sampled(formula), {Z: POINTS}) == pytest.approx(expected, rel=1e-10)


def test_a_fractional_delay():
    a, late = math.exp(-0.5 / 3), math.exp(-0.3 / 3)
    expected = 2 * ((1 - late) * POINTS + late - a) / (POINTS**3 * (POINTS - a))
    found = evaluate(sampled("2*exp(-1.2*s)/(3*s + 1)"), {Z: POINTS})
    assert found == pytest.approx(expected, rel=1e-14)


def test_a_whole_delay_adds_no_zero_and_integrators_sit_at_one():
    term = factored(sampled("exp(-0.3*s)/s^2", 0.1)).lead
    assert {root.value: root.power for root in term.rational.roots} == {-1: 1, 1: -2, 0: -3}


def test_fast_sampling_gives_the_limiting_zeros():
    """They tend to the roots of an Eulerian polynomial (Astrom, Hagander and Sternby 1984)."""
    zeros = factored(sampled("1/(s + 1)^5", 1e-7)).lead.rational.zeros
    expected = np.sort(np.roots([1, 26, 66, 26, 1]))
    assert np.sort([zero.value.real for zero in zeros]) == pytest.approx(expected, rel=1e-6)


def test_many_slow_zeros_keep_their_places():
    formula = "product((s + k)/(s + k + 0.5) for k in 1..12)"
    zeros = factored(sampled(formula, 1e-6)).lead.rational.zeros
    rates = np.sort([-math.log(zero.value.real) / 1e-6 for zero in zeros])
    assert rates == pytest.approx(np.arange(1, 13), rel=1e-4)


def test_fast_lags_that_add_up_to_a_slow_response():
    steps = np.diff(gammainc(60, 70.0 * np.arange(6)))
    expected = np.polyval([*steps[::-1], 0], 1 / POINTS)
    assert evaluate(sampled("1/(s/140 + 1)^60"), {Z: POINTS}) == pytest.approx(expected, rel=1e-10)
    assert evaluate(sampled("s/(1e-9*s + 1)^2"), {Z: 2.0}) == 0


def test_a_long_delay_is_a_buffer():
    system = lower(diagram_of("sample 0.01\ninput r\ny = c2d(exp(-500.003*s)/(s + 1))*r"))
    assert [x.samples for x in system.elements if isinstance(x, Shift)] == [50001]


def test_a_pole_cancelled_through_a_delay_stays_cancelled():
    text = "sample 0.5\ninput r\nblock G = c2d((1 - exp(1.3 - 1.3*s))/(s - 1))\ny = G*r"
    assert np.abs(np.linalg.eigvals(lift(lower(diagram_of(text))).A)).max() < 1e-3


def test_a_matrix_goes_entry_by_entry():
    found = value_of("", "c2d([[1/s, 0], [2, exp(-0.3*s)]], 0.25)")
    values = [evaluate(entry, {Z: 3.0}) for entry in found.entries()]
    assert values == pytest.approx([0.125, 0, 2, 1 / 9])


def test_symbols_give_the_same_function():
    formula = value_of("param k, tau\nsample 0.5", "c2d(k*exp(-1.2*s)/(tau*s + 1))")
    found = evaluate(formula, {Z: POINTS, symbol("k"): 2.0, symbol("tau"): 3.0})
    assert found == pytest.approx(evaluate(sampled("2*exp(-1.2*s)/(3*s + 1)"), {Z: POINTS}))


def test_another_period_than_the_file_has_is_warned_of():
    evaluation = evaluation_of("sample 0.5\nlet G = c2d(1/s, 0.2)")
    evaluation.value("G")
    assert "period of 0.2" in evaluation.warnings[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("c2d(1/s)", "needs a sample period"),
        ("c2d(1/s, 0)", "must be positive"),
        ("c2d(1/z, 1)", "already"),
        ("c2d(s + 1, 1)", "proper"),
        ("c2d(s^-0.5, 1)", "fractional"),
        ("c2d(1/(s + exp(-s)), 1)", "denominator"),
        ("c2d(exp(s), 1)", "negative delay"),
        ("c2d(1/(s - 1000), 1)", "1e308"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ModelError, match=message):
        value_of("", call)
