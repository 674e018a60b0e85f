"""The IMC rules in a filtered Smith predictor. Figures: Ahmadi et al. 2020, recomputed."""

import pytest

import tdsl

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")


def loop(rule, delay, scenario=""):
    return tdsl.loads(f"""
        let t = {rule}
        block P = t.Gm*exp(-{delay}*s)
        input r, d
        y = P*(u + d)
        u = fsp(r, y, t.C, t.Gm, {delay}, F=t.F, Fr=t.Fr)
        {scenario}
    """)


# Kc, Ti, the coefficient of s in Fr's numerator, and for a PID also Td, Ti*Td and that of s^2.
DESIGNS = [
    ("imc_slow_foptd(100, 100, 1, 1.24)", 1, [1.602903, 2.464624, 3.435117], 1.9992),
    ("imc_slow_foptd(100, 100, 1, 1.2388)", 1, [1.604466, 2.462254, 3.432771], 2.0),
    ("imc_unstable_foptd(3.433, 103.1, 20, 20.2)", 20, [3.26476, 44.35771, 75.92543], 2.4835),
    ("imc_iptd(0.2, 7.4, 7.8)", 7.4, [1.282051, 15.6, 23], 2.1485),
    (
        "imc_ifoptd(0.2, 4, 1, 1.723)",
        1,
        [20.21067, 5.169, 6.169, 1.475606, 7.627407, 10.97456],
        2.0264,
    ),
    (
        "imc_ifoptd(100, 100, 1, 2.282)",
        1,
        [0.5760895, 6.846, 7.846, 2.264642, 15.50374, 22.65969],
        2.0083,
    ),
    (
        "imc_ifoptd(100, 100, 1, 2.0856)",
        1,
        [0.6896984, 6.2568, 7.2568, 2.071101, 12.95846, 19.55348],
        2.0971,
    ),
]


@pytest.mark.parametrize(("rule", "delay", "design", "ms"), DESIGNS)
def test_published_designs(rule, delay, design, ms):
    model = loop(rule, delay, "let lead = t.Fr*(t.Ti*t.Td*s^2 + t.Ti*s + 1)")
    found = model.evaluate("[t.Kc, t.Ti, coeff(lead, 1), t.Td, t.Ti*t.Td, coeff(lead, 2)]")
    assert list(found)[: len(design)] == pytest.approx(design, abs=1e-5)
    assert model.evaluate("ms(y)") == pytest.approx(ms, abs=2e-4)


@pytest.mark.parametrize(
    ("rule", "delay", "area", "tolerance"),
    [
        ("imc_foptd(2, 5, 10, 1.5)", 10, 2 * 11.5, 1e-6),
        ("imc_slow_foptd(100, 100, 1, 1.2388)", 1, 4.4829, 4e-4),
        ("imc_unstable_foptd(3.433, 103.1, 20, 20.2)", 20, 53.299, 5e-3),
        ("imc_iptd(0.2, 7.4, 7.8)", 7.4, 40.732, 4e-3),
        ("imc_ifoptd(0.2, 4, 1, 1.723)", 1, 0.72013, 7e-5),
        ("imc_ifoptd(100, 100, 1, 2.282)", 1, 30.888, 3e-3),
        ("imc_diptd(1, 1, 2)", 1, 8 + 12 + 3 + 1 / 6, 1e-6),
    ],
)
def test_load_is_rejected_for_good(rule, delay, area, tolerance):
    """The horizon is so long that a pole left in the predictor would show."""
    model = loop(rule, delay, f"scenario load {{ d = step(1); until {1000 * delay} }}")
    assert model.simulate("load").evaluate("iae(y)") == pytest.approx(area, abs=tolerance)


@pytest.mark.parametrize(
    "name", ["foptd", "slow_foptd", "unstable_foptd", "iptd", "ifoptd", "diptd"]
)
@pytest.mark.parametrize(
    ("gain", "lag", "delay", "speed"),
    [
        (-1, 1, 1, 0.2),
        (50, 1, 3, 1),
        (1e3, 1e4, 1, 2),
        (1e-3, 0.01, 0.001, 0.01),
        (2, 100, 0.1, 150),
    ],
)
def test_nominal_loop_is_internally_stable_at_any_scale(name, gain, lag, delay, speed):
    tau = f"{lag}, " if "foptd" in name else ""
    assert loop(f"imc_{name}({gain}, {tau}{delay}, {speed})", delay).evaluate("stable()")


@pytest.mark.parametrize("rule", ["imc_unstable_foptd(1, 2, 0, 1)", "imc_ifoptd(1, 2, 0, 1)"])
def test_no_delay(rule):
    model = loop(rule, 0, "scenario servo { r = step(1); until 40 }")
    assert model.evaluate("stable()")
    assert model.simulate("servo").evaluate("iae(r - y)") == pytest.approx(1)


def test_an_unstable_model_needs_its_predictor_filter():
    text = "input r; y = exp(-s)/(4*s - 1)*fsp(r, y, 3 + 1/s, 1/(4*s - 1), 1)"
    assert tdsl.loads(text).evaluate("stable()") is False


@pytest.mark.parametrize(
    ("call", "condition"),
    [
        ("imc_foptd(0, 1, 1, 1)", "k != 0"),
        ("imc_foptd(1, -1, 1, 1)", "tau > 0"),
        ("imc_slow_foptd(1, 1, 1, 2)", "lambda < 2*tau"),
        ("imc_unstable_foptd(1, 1, -1, 1)", "L >= 0"),
        ("imc_iptd(1, 1, 0)", "lambda > 0"),
        ("imc_ifoptd(1, 1, 1, 3)", "lambda < 3*tau"),
        ("imc_diptd(1, 1, -1)", "lambda > 0"),
    ],
)
def test_value_out_of_range_is_refused(call, condition):
    with pytest.raises(tdsl.ModelError) as refusal:
        tdsl.loads(f"let t = {call}")
    assert f"`{call.partition('(')[0]}` needs `{condition}`" in str(refusal.value)
