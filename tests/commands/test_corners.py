"""Corners of the language in which an answer could mislead."""

import json

import numpy as np
import pytest
import sympy
from claims import judged
from support import command

import tdsl
from tdsl.language.reading import source_from_text
from tdsl.running.findings import Findings
from tdsl.running.runner import derive_and_prove
from tdsl.running.study import Study

BRANCH = "param a\nassume a > 0\nlet g = 1 if a > 0 else 2"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("subs(g, a=-1) == 1", "undecided"),
        ("subs(limit(a/(a + s), s, 0), a=0) == 1", "undecided"),
        ("subs(g, a=2*a) == 1", "holds"),
    ],
)
def test_subs_cannot_leave_the_range_that_a_formula_was_found_for(claim, verdict):
    assert judged(BRANCH, claim)[0] == verdict


def test_subs_states_what_the_new_values_must_meet():
    assert judged(BRANCH, "subs(g, a=a - 1) == 1")[1].endswith("provided that a - 1 > 0")


def test_a_nominal_predictor_has_no_poles_from_rounding():
    model = tdsl.loads(
        "sample 0.2; input r; let G0 = c2d(1/(s + 1))\n"
        "y = exp(-4*s)/(s + 1)*u; u = gp(r, y, 2, 1, G0, 20, 0.8)"
    )
    found, z = model.tf("r", "y", numeric=True), sympy.Symbol("z")
    assert sympy.degree(sympy.denom(sympy.together(found * z**20)), z) == 1
    pole = sympy.exp(-0.2)
    expected = 2 * (1 - pole) / (1.5 - pole + 2 * (1 - pole)) / 1.5**20
    assert float(found.subs(z, 1.5)) == pytest.approx(float(expected), rel=1e-10)


def test_derivations_can_take_the_values():
    study = Study.of(source_from_text("param K = 3; derive g = K/(s + K)"))
    derive_and_prove(study, findings := Findings(study.program.source), numeric=True)
    assert findings.derived["g"].text == "3/(s + 3)"


def test_a_derivation_that_grows_too_large_keeps_the_other_results(tmp_path):
    path = tmp_path / "m.tds"
    path.write_text("param a, b, c, d, e\nderive g = (a+b+c+d+e+s)^150 + 1\nmeasure m = 1")
    status, out, err = command("run", path, "--json")
    assert (status, json.loads(out)["measures"]) == (1, {"m": 1})
    assert err.startswith(f"{path}:2:8: cannot derive `g`")


def test_a_value_reads_those_set_before_it():
    model = tdsl.loads("param K = 2, L = 1").with_params(K=3, L="2*K")
    assert model.params == {"K": 3, "L": 6}


def test_a_vector_times_a_source_drives_each_component():
    model = tdsl.loads("input r[2]; scenario a { r = [1, 2]*step(3) + [0, ramp(1)]; until 2 }")
    assert model.evaluate("value(r, 1)", "a") == pytest.approx([3, 7])


def test_contradictory_assumptions_are_reported_once():
    with pytest.raises(tdsl.ModelError) as caught:
        tdsl.loads("param a; assume a > 1, a < 0; prove a == 5; prove a == 6").run()
    assert len(caught.value.diagnostics) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("input r; y = poles(1)*r", "empty list"),
        ("measure G = ss(-1, freq(s, 1), 1)", "real numbers"),
        ("check 1 ~ 2 within 1/s", "a transfer function"),
        ("param n = 2; derive g = sum(s^i for i in 1..n)", "write `let`"),
    ],
)
def test_misuse_is_named(text, words):
    with pytest.raises(tdsl.ModelError, match=words):
        tdsl.loads(text).run()


def test_a_dense_matrix_product_has_a_limit():
    ones = f"[{', '.join(['1'] * 101)}]"
    with pytest.raises(tdsl.ModelError, match="limit of 1000000 multiplications"):
        tdsl.loads(f"let A = {ones}*transpose({ones}); let B = A*A")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_state_space_block_that_overflows_is_refused():
    with pytest.raises(tdsl.ModelError, match="1e308"):
        tdsl.loads("input r; y = ss(-1, 1e300, 1e300)*r")


@pytest.mark.parametrize(("parts", "limit"), [(100, "100 parts"), (1000, "10000 parts in all")])
def test_a_derivative_that_swells_is_given_up(monkeypatch, parts, limit):
    monkeypatch.setattr("tdsl.limits.DERIVATIVE_PARTS", parts)
    result = tdsl.loads("measure m = diff(exp(-s)/(s^2 + exp(-2*s) + s^0.5), s, 50)").run()
    assert result.measures["m"] is None
    assert f"past the limit of {limit}" in result.warnings[0]


def test_matrices_with_zeros_in_awkward_places_are_inverted_and_raised():
    rows = [[0, 2, 0, 1], [0, 0, 3, 0], [5, 0, 0, -1], [1, 1, 0, 0]]
    model = tdsl.loads(f"let A = {rows}")
    assert model.evaluate("det(A)") == pytest.approx(np.linalg.det(rows))
    for power in (-3, -1, 5):
        expected = np.linalg.matrix_power(rows, power)
        assert np.allclose(model.evaluate(f"A^({power})"), expected, rtol=1e-13, atol=1e-13)


def test_a_polynomial_of_high_order_is_multiplied_out():
    found = tdsl.loads("").evaluate("coeff((s + 1.01)^400, 397)")
    assert found == pytest.approx(400 * 399 * 398 / 6 * 1.01**3, rel=1e-14)


def test_subs_inside_a_rule_keeps_the_premise_of_a_limit():
    text = "param a; assume a > 0; rule f(x) { let v = subs(limit(x/(x + s), s, 0), a=0) }\n"
    assert tdsl.loads(text + "prove f(a).v == 1").run().claims[0]["verdict"] == "undecided"


def test_a_proof_through_den_states_that_nothing_cancels():
    (claim,) = tdsl.loads("param a; prove degree(den((s + a)/(s + 1))) == 1").run().claims
    assert "no pole meets a zero" in claim["detail"]


def test_a_derived_record_gives_its_fields():
    text = "param a, b; derive x = solve([a + b == 3, a - b == 1], [a, b])"
    assert tdsl.loads(text).run().derived == {"x.a": "2", "x.b": "1"}


def test_a_finite_number_is_never_reported_as_infinite():
    with pytest.raises(tdsl.ModelError, match="too large"):
        tdsl.loads("measure m = 2^5000").run()


def test_a_formula_with_an_infinite_coefficient_spoils_only_its_own_measure():
    result = tdsl.loads("measure x = s*dcgain(1/s); measure y = 2").run()
    assert result.measures == {"x": None, "y": 2}
    assert "not finite" in repr(result)
