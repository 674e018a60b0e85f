from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import gamma
from support import diagram_of

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.fractional import lag_bank
from tdsl.numeric.lowering import lower
from tdsl.numeric.proper import AdvancedLoop, proper
from tdsl.numeric.response import transfer_at
from tdsl.numeric.system import Delay, Derivative, FractionalIntegral


def system_of(text):
    return lower(diagram_of(f"input r\n{text}"))


@pytest.mark.parametrize("order", [0.003, 0.1, 0.5, 0.9, 0.999])
def test_a_bank_has_the_step_response_of_its_integral(order):
    poles, weights = lag_bank(order, 2.0, 1e6, 0.56)
    t = np.logspace(-5, 0, 60)
    found = -np.expm1(-poles * t[:, None]) @ (weights / poles)
    assert found == pytest.approx(t**order / gamma(1 + order), abs=1e-8)
    assert min(poles.min(), weights.min()) > 0


def test_a_delayed_fractional_plant_takes_one_bank_and_no_large_terms():
    text = "u = (32 + 42/s + 52*s)*(r - y)\ny = exp(-0.05*s)/(s^2.5 + s^2 - 1)*u"
    system = proper(system_of(text), 3.0, 1e-9).system
    assert len(system.A) < 40
    assert np.abs(system.D[system.signals["y"]]).max() <= 1


def test_a_fractional_derivative_is_marked_where_it_meets_jumps():
    text = "u = (1 + s + s^0.5)*(r - y)\ny = 1/(s + 1)^2*u\nv = s^0.5*y\nw = exp(-s)*u"
    assert proper(system_of(text), 3.0, 1e-9).unbounded == {"u", "w"}


def test_an_improper_loop_through_a_window_and_a_fractional_power_is_not_guessed_at():
    with pytest.raises(CannotTell, match="give it a filter"):
        proper(system_of("u = s^1.3*(r - y)\ny = (1 - exp(-s))/s*u"), 3.0, 1e-9)


BLOCKS = ["s^0.5", "s^1.3", "s^-0.5", "(2*s + 1)^-0.7", "1/(s^0.5 + 1)", "exp(-s)/(s^1.5 + 2)"]
BLOCKS += ["s", "1/(s + 1)", "exp(-0.3*s)", "(1 - exp(-s))/s/(s + 1)", "0.4"]
EDGES = st.tuples(st.integers(0, 2), st.integers(0, 2), st.sampled_from(BLOCKS))


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.lists(EDGES, min_size=2, max_size=5))
def test_random_diagrams_keep_their_responses(edges):
    terms = [["r"], ["0*r"], ["0*r"]]
    for k, (target, source, block) in enumerate(edges):
        terms[target].append(f"{0.31 + 0.173 * k**1.5:.4f}*{block}*x{source}")
    system = system_of("\n".join(f"x{k} = {' - '.join(row)}" for k, row in enumerate(terms)))
    try:
        form = proper(system, 10.0, 1e-9)
    except AdvancedLoop:
        assert any(isinstance(element, Delay) for element in system.elements)
        assume(False)
    assert not any(isinstance(x, Derivative | FractionalIntegral) for x in form.system.elements)
    s = np.array([0.3 + 0.7j, 1.1 - 2.3j, 0.5 + 9j])
    for name in system.signals:
        rows = dict(enumerate([form.system.signals[name], *form.derivatives.get(name, ())]))
        parts = replace(form.system, signals=rows)
        found = sum(s**k * transfer_at(parts, "r", k, s).ravel() for k in rows)
        np.testing.assert_allclose(found, transfer_at(system, "r", name, s).ravel(), 1e-6, 1e-7)
