"""The loops of Merrikh-Bayat (2017), Belhaj and Boubaker (2017) and Chen et al. (2016).

The tables hold figures that were recomputed by independent methods.
"""

import math

import numpy as np
import pytest
from analysis.loops import Asked, feedback, table
from pytest import approx

import tdsl

FRACTIONAL = table("fractional_loops.csv")
FRACTIONAL_PLANTS = {
    "ex1": "1/(s^2.5 + s^2 - 1)",
    "ex2": "2/((1 - 4*s^(1/2))*(1 + 7*s^(2/3))*(1 + 5*s))",
    "ex3": "exp(-0.05*s)/(s^2.5 + s^2 - 1)",
    "ex4": "3.13*exp(-50*s)/(433.33*s + 1)",
}
MULTIVARIABLE = table("multivariable_loops.csv")
REACTOR = """[[22.89/(4.572*s + 1), -11.64/(1.807*s + 1)],
              [4.689/(2.174*s + 1), 5.8/(1.801*s + 1)]]*diag(exp(-0.2*s), exp(-0.4*s))"""


def column(last_integrator="s"):
    return f"""y = [[3.04/s, -278.2/(s*(s + 6)*(s + 30))],
        [0.052/s, 206.6/({last_integrator}*(s + 6)*(s + 30))]]*diag(exp(-0.5*s), exp(-0.6*s))*u"""


def tanks(a1, a2, a3, a4):
    return f"""x1 = ({a3}*exp(-5*s)*x3 + 0.0482*exp(-2*s)*u[1] - {a1}*x1)/s
        x2 = ({a4}*exp(-5*s)*x4 + 0.0350*exp(-2*s)*u[2] - {a2}*x2)/s
        x3 = (0.0775*exp(-4*s)*u[2] - {a3}*x3)/s
        x4 = (0.0559*exp(-4*s)*u[1] - {a4}*x4)/s
        y = 0.5*[x1, x2]"""


PLANTS = {
    "col": column(),
    "col-misprinted": column("1"),
    "isp": f"y = {REACTOR}*u",
    "tank": tanks(0.1993, 0.1422, 0.1230, 0.0873),
    "tank-physical": tanks(0.01582, 0.01094, 0.02563, 0.01782),
}


@pytest.mark.parametrize("name", FRACTIONAL)
def test_fractional_loop(name):
    row = FRACTIONAL[name]
    ask = feedback(FRACTIONAL_PLANTS[row["plant"]], row["controller"])
    assert ask("ms(y)") == approx(float(row["ms"]), rel=float(row["tolerance"]))
    if row["unstable"]:
        assert ask("unstable_roots()") == int(row["unstable"])
        assert ask("stable()").holds is (row["unstable"] == "0")
        assert ("the loop is unstable" in ask.warnings) is (row["unstable"] != "0")
    if row["root"]:
        assert ask("rightmost_root()") == approx(float(row["root"]), rel=1e-6)


def test_a_fractional_derivative_above_the_plants_order_makes_an_advanced_loop():
    controller = "0.8617 + 0.01436197784*s^-0.7419 + 6.03948296*s^1.1669"
    ask = feedback(FRACTIONAL_PLANTS["ex4"], controller)
    assert ask("stable()").holds is False
    assert "advanced" in ask("stable()").detail
    assert ask("unstable_roots()") == math.inf
    assert ask("crossovers(y)")[-1] == approx(141331061.7263, rel=1e-7)
    # The published Ms is only the first peak; the curve passes -1 again near that crossover.
    assert abs(ask("freq(1/(1 + loop(y)), 0.016938)")) == approx(1.413496, rel=1e-6)
    assert ask("ms(y)") > 1e3


@pytest.mark.parametrize("name", MULTIVARIABLE)
def test_multivariable_loop(name):
    row = MULTIVARIABLE[name]
    ask = Asked(
        f"""let V = {row["weight"]}
        block K = V*({row["controller"]})*V
        input r[2]
        u = K*(r - y)
        {PLANTS[row["plant"]]}"""
    )
    assert ask("unstable_roots()") == int(row["unstable"])
    assert ask("stable()").holds is (row["unstable"] == "0")
    roots = [complex(row[key]) for key in ("root", "second_root") if row[key]]
    assert ask(f"roots({len(roots)})") == approx(roots, rel=1e-5)
    for key, question in {"ms": "ms(y)", "mt": "mt(y)", "mq": "hinf(tf(r -> u))"}.items():
        if row[key]:
            assert ask(question) == approx(float(row[key]), rel=1e-4)


def tracking(plant, controller, weight, until):
    """IAE and TV, for a step on the first set-point and, half way, one on the second."""
    model = tdsl.loads(
        f"""let V = {weight}
        block K = V*({controller})*V
        input r[2]
        u = K*(r - y)
        {plant}
        scenario servo {{
          r = [step(1), step(1, at={until / 2})]; until {until}
          measure IAE = iae(r - y); measure TV = tv(u)
        }}"""
    )
    return model.evaluate("[servo.IAE, servo.TV]")


@pytest.mark.parametrize("name", [name for name, row in MULTIVARIABLE.items() if row["iae"]])
def test_multivariable_tracking(name):
    row = MULTIVARIABLE[name]
    until = {"col": 3000, "isp": 1200, "tank": 16000}[row["plant"]]
    iae, tv = tracking(PLANTS[row["plant"]], row["controller"], row["weight"], until)
    assert iae == approx(float(row["iae"]), rel=1e-3)
    assert tv == approx(float(row["tv"]), rel=3e-3)


@pytest.mark.parametrize(
    ("name", "scale", "iae", "tv"),
    [
        ("tank-pi", 1, 4011.13, 38.0735),
        ("tank-pi", 1.1, 3683.39, 36.2296),
        ("tank-pi", 0.9, 4389.56, 40.4709),
        ("tank-pid", 1, 4106.47, 411.114),
        ("tank-pid", 1.1, 3774.42, 409.011),
        ("tank-pid", 0.9, 4488.5, 413.68),
        ("tank-shaped", 1, 458.98, 109.172),
        ("tank-shaped", 1.1, 417.507, 123.713),
        ("tank-shaped", 0.9, 509.978, 100.633),
    ],
)
def test_tracking_on_the_rounded_transfer_matrix_of_the_tanks(name, scale, iae, tv):
    near, far = f"exp(-2*{scale}*s)", f"exp(-9*{scale}*s)"
    plant = f"""y = {scale}*[
        [0.0241*{near}/(s + 0.1993), 0.0047*{far}/((s + 0.1995)*(s + 0.123))],
        [0.0024*{far}/((s + 0.1422)*(s + 0.0873)), 0.0175*{near}/(s + 0.1422)]]*u"""
    row = MULTIVARIABLE[name]
    found = tracking(plant, row["controller"], row["weight"], 16000)
    assert found[0] == approx(iae, rel=5e-4)
    assert found[1] == approx(tv, rel=3e-3)


def test_a_step_on_the_reactor_under_the_multiloop_pi():
    model = tdsl.loads(
        f"""input r[2]; u = diag(0.4211 + 0.1068/s, 0.1320 + 0.1121/s)*(r - y); {PLANTS["isp"]}
        scenario servo {{ r = [step(1), 0]; until 5 }}"""
    )
    expected = [[0.61344, 0.2549], [1.05566, 0.35061], [1.14392, 0.04661], [0.97984, -0.01748]]
    found = model.simulate("servo", times=[0.5, 1, 2, 5])["y"]
    assert found == approx(np.array(expected), abs=3e-5)


def test_the_tanks_have_a_zero_in_the_right_half_plane():
    model = tdsl.loads(f"input u[2]; {PLANTS['tank']}; let G = tf(u -> y)")
    gains = [[0.120923, 0.194431], [0.196554, 0.123066]]
    assert model.evaluate("dcgain(G)") == approx(np.array(gains), rel=1e-5)
    before, after = (model.evaluate(f"subs(det(G), s={s})") for s in (0.030326, 0.030328))
    assert before * after < 0


def test_the_last_digit_of_a_nearly_singular_gain_decides_stability():
    gains = "[[0.1945, 0.2953], [0.1946, 0.2955]] + [[0.0432, 0.0006], [0.0429, 0.00059]]/s"
    ask = Asked(f"input r[2]; block K = {gains}; u = K*(r - y); {column()}")
    assert ask("unstable_roots()") == 1
    assert ask("rightmost_root()") == approx(0.00191895, rel=1e-5)


@pytest.mark.parametrize(
    ("w", "shares"),
    [
        (0, [0.337098, 0.44704, 0.170021, 0.667431]),
        (1, [0.535394, 0.410363, 0.28604, 0.666866]),
        (10, [0.562359, 0.40122, 0.300921, 0.666695]),
    ],
)
def test_interaction_in_the_reactor(w, shares):
    ask = Asked(f"let G = {REACTOR}")
    found = np.concatenate([ask(f"row_interaction(G, {w})"), ask(f"column_interaction(G, {w})")])
    assert found == approx(shares, abs=1e-6)
    assert ask("rga(G)")[0] == approx([0.708661, 1 - 0.708661], abs=1e-6)


GENERALIZED_PREDICTOR = """param k = 1, L = 4
    sample 0.2
    let G0 = c2d(1/(s*(s + 1)))
    let t = gp_tuning(G0, 0.973, 0.942)
    block P = k*exp(-L*s)/(s*(s + 1))
    input r
    y = P*u
    u = gp(r, y, t.K, t.Kf, G0, 20, 0.84)"""


def test_small_gain_for_the_generalized_predictor():
    ask = Asked(GENERALIZED_PREDICTOR)
    found = ask("robustly_stable(y, gain=0.2, delay=0.8)")
    assert found.holds
    assert "0.622" in found.detail
    assert ask("hinf(loop(y)/(1 + loop(y))*(1.2*z^4 - 1))") == approx(0.622, abs=5e-4)
    assert not ask.warnings
    moved = Asked(GENERALIZED_PREDICTOR.replace("k = 1, L = 4", "k = 1.2, L = 3.2"))
    # The largest root is a pole of the set-point filter, outside the loop.
    assert abs(moved("roots(2)")[1]) == approx(0.98169, abs=1e-5)


@pytest.mark.parametrize(
    ("plant", "taps", "margin"),
    [
        ("0.2*exp(-s)/(s*(4*s + 1))", "101.4935 - 98.6551/z", 54.669),
        ("exp(-s)/s^2", "30.6793 - 54.3350/z + 23.6565/z^2", 57.659),
    ],
)
def test_phase_margin_of_a_sampled_loop_includes_the_hold(plant, taps, margin):
    assert feedback(plant, taps, "sample 0.1")("phase_margin(y)") == approx(margin, abs=1e-2)
