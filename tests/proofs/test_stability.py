import pytest
from claims import counterexample, judged

INTEGRATOR = """
param k, L, lambda
assume k > 0, L > 0, lambda > 0
block P = k*exp(-L*s)/s
input r, d
y = P*(u + d)
"""
FILTERED = (
    INTEGRATOR + "let t = imc_iptd(k, L, lambda)\nu = fsp(r, y, t.C, t.Gm, L, F=t.F, Fr=t.Fr)"
)
PLAIN = INTEGRATOR + "u = smith(r, y, 1/(k*lambda), k/s, L)"
PI = "param kp, ki\nblock P = 1/(s + 1)\nblock C = kp + ki/s\ninput r\ny = P*C*(r - y)"
SAMPLED = """
param K, T, tau, kp
assume K > 0, T > 0, tau > 0
sample T
block P = K/(tau*s + 1)
block C = kp*z^0
input r
y = P*C*(r - y)
"""
DELAYED = "param k, L\nassume k > 0, L > 0\ninput r\ny = k*exp(-L*s)/s*(r - y)"


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("prove", "tf(r -> y) == exp(-L*s)/(lambda*s + 1)"),
        ("prove", "limit(tf(d -> y), s, 0) == 0"),
        ("prove", "stable()"),
        ("refute", "limit(tf(d -> y)/s, s, 0) == k*(lambda^2 - L^2)"),
    ],
)
def test_the_filtered_predictor_for_an_integrator(kind, claim):
    verdict, reason = judged(FILTERED, claim, kind)
    assert verdict == "holds"
    assert "provided" not in reason


def test_a_hidden_mode_counts():
    assert judged(PLAIN, "tf(r -> y) == exp(-L*s)/(lambda*s + 1)")[0] == "holds"
    assert judged(PLAIN, "stable()")[0] == "fails"
    assert judged(PLAIN, "not stable()")[0] == "holds"


def test_a_pole_that_a_controller_cancels_counts():
    model = "param p\nblock P = 1/(s - p)\nblock C = (s - p)/(s + 1)\ninput r\ny = P*C*(r - y)"
    assert judged(model, "stable() iff p < 0")[0] == "holds"


def test_a_pole_that_cancels_inside_a_block_at_one_value_is_gone_there():
    assert judged(PI, "stable() iff (kp > -1 and ki >= 0)")[0] == "holds"
    verdict, reason = judged(PI, "stable() iff (kp > -1 and ki > 0)")
    assert verdict == "fails"
    assert counterexample(reason)["ki"] == "0"


def test_a_loop_that_is_ill_posed_at_one_value_has_a_side_condition():
    model = "param k\ninput r\ny = k*(s + 2)/(s + 1)*(r - y)"
    verdict, reason = judged(model, "stable() iff (k > -1/2 or k < -1)")
    assert verdict == "holds"
    assert reason.endswith("provided that k + 1 != 0")


def test_a_delay_that_may_be_negative_is_a_side_condition():
    model = "param L\ninput r\ny = exp(-L*s)/(s + 1)*r"
    assert judged(model, "stable()")[1].endswith("provided that L >= 0")


def test_the_gain_limit_of_a_sampled_lag():
    limit = "(1 + exp(-T/tau))/(1 - exp(-T/tau))"
    assert judged(SAMPLED, f"stable() iff -1 < K*kp < {limit}")[0] == "holds"
    assert judged(SAMPLED, "kp > 0 implies stable()")[0] == "fails"


def test_an_assumed_equation_gives_the_delay_in_samples():
    model = """
    param K, T, L
    assume K > 0, T > 0, L == T
    sample T
    block P = exp(-L*s)/s
    block C = K*z^0
    input r
    y = P*C*(r - y)
    """
    assert judged(model, "stable() iff K*T < 1")[0] == "holds"


def test_a_predictor_with_a_symbolic_delay_in_samples():
    model = """
    param d, p, q
    assume 0 < p < 1, d >= 1
    sample 1
    block G = 1/(z - p)
    block P = G*z^-d
    block C = (1 - q)*(z - p)/(z - 1)
    input r
    y = P*u
    u = C*(r - y - G*(1 - z^-d)*u)
    """
    assert judged(model, "-1 < q < 1 implies stable()")[0] == "holds"
    assert judged(model, "stable()")[0] == "fails"


def test_a_delay_in_the_characteristic_function_allows_a_counterexample_but_no_proof():
    assert judged(DELAYED, "k*L < 1 implies stable()")[0] == "undecided"
    verdict, reason = judged(DELAYED, "k*L < 2 implies stable()", "refute")
    values = counterexample(reason)
    assert verdict == "holds"
    assert 1.5707 < float(values["k"]) * float(values["L"]) < 2


def test_a_diagram_of_numbers_is_proved_exactly():
    loop = "input r\ny = {}/(s^3 + 6*s^2 + 11*s + 6)*(r - y)"
    assert judged(loop.format("59.99999999999999999999"), "stable()")[0] == "holds"
    assert judged(loop.format("60"), "stable()")[0] == "fails"


def test_strong_stability_of_a_predictor_is_not_taken_for_granted():
    model = "param L\nassume L > 0\ninput r\ny = exp(-L*s)*u\nu = smith(r, y, 5, 1, L)"
    assert judged(model, "strongly_stable()")[0] != "holds"
