import math

import pytest
from analysis.loops import Asked, feedback, smith
from pytest import approx
from support import value_of

from tdsl import ModelError, loads
from tdsl.analysis.stability import verdict
from tdsl.diagram.values import IsStable, Undefined


@pytest.mark.parametrize(
    ("loop", "unstable"),
    [
        ("1.5707*exp(-s)/s", 0),
        ("1.5709*exp(-s)/s", 2),
        ("8*exp(-s)/s", 4),
        ("1000*exp(-s)/s", 2 * math.ceil((1000 - math.pi / 2) / (2 * math.pi))),
        ("1.5e6*exp(-1e-6*s)/s", 0),
        ("1.6e-6*exp(-1e6*s)/s", 2),
        ("-1e-12*exp(-s)/s", 1),
        ("(s^2 + 0.5*s + 0.05)/s^3", 0),
        ("1.01*exp(-0.99*s)/(s - 1)", 0),
        ("0.99*exp(-0.99*s)/(s - 1)", 1),
        ("0.99*exp(-s)", 0),
        ("1.01*exp(-s)", math.inf),
        ("0.001*s*exp(-s)", math.inf),
        ("(0.2 + 0.1/s + 0.9*s)*exp(-s)/(s + 1)", 0),
        ("1/s^1.9", 0),
        ("1/s^2.1", 2),
        ("-2/(s + 1)^0.5", 1),
        ("s + 1", 0),
    ],
)
def test_number_of_unstable_roots(loop, unstable):
    ask = feedback(loop)
    assert ask("unstable_roots()") == unstable
    assert ask("stable()").holds is (unstable == 0)


@pytest.mark.parametrize(
    "block", ["(1 - exp(-0.1*s))/s", "1/(1 + 0.1*exp(-5*s)/((10*s + 1)*(100*s + 1)))", "s^0.5"]
)
def test_a_block_without_unstable_poles_is_stable(block):
    assert Asked(f"input r; y = ({block})*r")("stable()").holds


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("y = 60/(s^3 + 6*s^2 + 11*s + 66)*r", "±3.31662j"),
        ("y = pi/2*exp(-s)/s*(r - y)", "±1.5708j"),
        ("y = 1/(s^2 + 1)^2*r", "±1j"),
        ("y = exp(-s)*(r - y)", "±3.14159j"),
        ("y = -exp(-s)/(s + 1)*(r - y)", "s = 0"),
    ],
)
def test_roots_on_the_axis_are_reported_as_such(text, place):
    ask = Asked(f"input r; {text}")
    found = ask("stable()")
    assert found.holds is False
    assert "on the imaginary axis" in found.detail
    assert place in found.detail
    assert ask("unstable_roots()") == 0
    assert ask("rightmost_root()").real == 0


def test_unstable_roots_are_counted_past_a_root_on_the_axis():
    assert feedback("5*pi/2*exp(-s)/s")("unstable_roots()") == 2


@pytest.mark.parametrize(("model", "pole"), [("1/s", "s = 0 "), ("1/(5*s - 1)", "s = 0.2 ")])
def test_the_plain_smith_predictor_keeps_the_pole_of_its_model(model, pole):
    found = smith(f"{model}*exp(-2*s)", model, 2, "3 + 1/s")("stable()")
    assert found.holds is False
    assert f"{pole}of `P` and `Gm`" in found.detail


@pytest.mark.parametrize(
    ("plant", "controller", "head", "blamed"),
    [
        ("1/(s - 1)", "(s - 1)/(s + 1)", "", "`P`"),
        ("s*exp(-s)/(s + 1)^2", "1 + 1/s", "", "`C`"),
        ("1/s", "s^0.5", "", "`P`"),
        ("s/(s + 1)", "s^-0.5", "", "`C`"),
        ("1/s^2", "0.1*(z - 1)^2/z^2", "sample 1", "`P`"),
        ("(z - 2)/z^2", "0.1/(z - 2)", "sample 1", "`C`"),
    ],
)
def test_a_hidden_mode_counts_and_its_block_is_named(plant, controller, head, blamed):
    found = feedback(plant, controller, head)("stable()")
    assert found.holds is False
    assert f"of {blamed} " in found.detail


@pytest.mark.parametrize("speed", [0.5, 0.01])
def test_the_filtered_predictor_is_stable_on_an_unstable_plant(speed):
    ask = Asked(
        f"""let t = imc_unstable_foptd(1, 1, 1, {speed})
        input r
        y = t.Gm*exp(-s)*fsp(r, y, t.C, t.Gm, 1, t.F, t.Fr)"""
    )
    assert ask("stable()").holds
    assert ask("roots(9)")[-2:] == approx([-1 / speed] * 2, rel=1e-6)


def test_a_smith_predictor_on_a_fractional_plant():
    model = "1/(s^0.34 + 1)"
    assert smith(f"{model}*exp(-1.87*s)", model, 1.87, "0.5")("stable()").holds


def test_a_neutral_loop_that_any_change_of_delay_destabilises_gets_a_warning():
    ask = feedback("0.75*exp(-s) + 0.5*exp(-2*s)")
    assert ask("stable()").holds
    assert "arbitrarily small change" in ask.warnings
    assert ask("strongly_stable()").holds is False
    assert feedback("0.75*exp(-s) + 0.5*exp(-2.01*s)")("unstable_roots()") == math.inf
    assert feedback("0.75*exp(-s) + 0.5*exp(-pi*s)")("stable()").holds is False
    assert feedback("0.45*exp(-s) + 0.5*exp(-pi*s)")("strongly_stable()").holds


def test_where_the_count_cannot_be_confirmed_the_verdict_says_so():
    ask = feedback("(s + 1)*exp(-s)/(s + 2)")
    assert ask("stable()").holds is None
    assert "crowd towards the imaginary axis" in ask("stable()").detail
    assert isinstance(ask("unstable_roots()"), Undefined)
    found = feedback("1/(s + exp(-s))", "0.5*z^0", "sample 0.1")("stable()")
    assert found.holds is None
    assert "inside a continuous loop" in found.detail


def test_one_unstable_root_settles_the_verdict_without_a_count():
    assert feedback("(s + 2)*exp(-s)/(s + 1)")("stable()").holds is False


@pytest.mark.parametrize(("gain", "unstable"), [(0.61, 0), (0.62, 2), (-0.01, 1)])
def test_sampled_loop(gain, unstable):
    ask = feedback("exp(-2*s)/s", f"{gain}*z^0", "sample 1")
    assert ask("unstable_roots()") == unstable
    assert (ask("spectral_radius()") < 1) is (unstable == 0)


@pytest.mark.parametrize(("factor", "unstable"), [(0.999, 0), (1.001, 2), (6, 4), (-0.01, 1)])
def test_a_delay_of_many_samples(factor, unstable):
    """z^(d + 1) - z^d + k is stable for 0 < k < 2 sin(pi/(4 d + 2)) (Levin and May 1976)."""
    gain = factor * 2 * math.sin(math.pi / (4 * 900 + 2))
    assert feedback("exp(-900*s)/s", f"{gain}*z^0", "sample 1")("unstable_roots()") == unstable


def test_saturation_is_taken_as_one_and_other_elements_are_refused():
    ask = Asked("input r; y = exp(-s)/s*sat(r - y, -1, 1)")
    assert ask("stable()").holds
    assert "takes `sat` as 1" in ask.warnings
    with pytest.raises(ModelError, match="`deadzone`"):
        Asked("input r; y = exp(-s)/s*deadzone(r - y, 0.1)")("stable()")


def test_a_rounded_verdict_is_never_handed_to_the_prover():
    assert isinstance(value_of("input r; y = (r - y)/s", "stable()", exact=True), IsStable)
    assert isinstance(value_of("param k; input r; y = k*(r - y)/s", "stable()"), IsStable)


@pytest.mark.parametrize(
    ("text", "question", "message"),
    [
        ("", "stable()", "needs a diagram"),
        ("param k; input r; y = k*(r - y)/s", "roots(1)", "`k` has no value"),
        ("input r; y = (r - y)/s", "spectral_radius()", "block in `z`"),
        ("input r; y = (r - y)/s", "roots(100000)", "limit of"),
        ("input r; y = (r - y)/s", "stable_range(y, 0, 1)", "not the name of a parameter"),
        ("param k = 1; input r; y = k*(r - y)/s", "stable_range(k, 1, 0)", "lo < hi"),
        ("input r; y = (r - y)/s", "robustly_stable(y)", "size of the error"),
        ("", "freq(poles(1), 1)", "empty list"),
        ("", "freq(1/z, 1)", "sample period"),
        ("", "row_interaction([[1, 2]])", "square"),
    ],
)
def test_refusals(text, question, message):
    with pytest.raises(ModelError, match=message):
        Asked(text)(question)


@pytest.mark.parametrize("speed", [200, 0.002])
def test_a_root_made_of_rounding_error_is_no_verdict(speed):
    # With a perfect model the roots are -1/lambda and -1/tau.
    text = f"""let t = imc_ifoptd(1e-3, 1e6, 1e6, {speed})
        input r
        y = 1e-3*exp(-1e6*s)/(s*(1e6*s + 1))*u
        u = fsp(r, y, t.C, t.Gm, 1e6, F=t.F, Fr=t.Fr)"""
    assert verdict(loads(text)._study.diagram).stable is not False
