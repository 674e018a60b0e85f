"""The generalized predictor and its tuning on plants of other kinds than the paper's."""

import numpy as np
import pytest

import tdsl

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")


def loop(model, delay=6, tuning="0.9, 0.8", plant=None, more=""):
    return tdsl.loads(f"""
        sample 0.2
        let G0 = {model}
        let t = gp_tuning(G0, {tuning})
        block P = {plant or f"G0*z^-{delay}"}
        input r, w
        y = P*(u + w)
        u = gp(r, y, t.K, t.Kf, G0, {delay}, 0.85{more})
        scenario both {{ r = step(1); w = step(-0.1, at=40); until 160 }}
    """)


PLANTS = [
    "2/(5*s + 1)",
    "-1/s",
    "1/(4*s - 1)",
    "1/s^2",
    "1/(s*(5*s - 1))",
    "(2*s + 1)/(s*(s + 1))",
    "1/(s*(s + 1)*(2*s + 1))",
    "1/((6*s - 1)*(s + 1)^3)",
    "1/((6*s - 1)*(9*s - 1))",
    "(1 - s)/((8*s - 1)*(2*s + 1))",
    "1/(s^2 + 1)",
    "1/(s*(s^2 + 0.4*s + 1))",
    "(s^2 - s + 2)/(s*(s^2 + s + 1))",
    "(s^2 + s + 2)/((s^2 - 0.1*s + 1)*(s^2 + s + 1))",
    "exp(-0.07*s)/(s*(s + 1))",
    "exp(-0.5*s)/(4*s - 1)",
    "ss([[-1, 1], [1, -1]], [1, 0], [0, 1])",
]


@pytest.mark.parametrize("plant", PLANTS)
def test_sampled_plant_is_stabilised_without_offset(plant):
    model = loop(f"c2d({plant})", plant=f"{plant}*exp(-1.2*s)")
    assert model.evaluate("stable()")
    assert model.evaluate("value(y, 160)", scenario="both") == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "lag"),
    [
        ("0.3/(z - 0.7)", 1),
        ("0.1/(z - 1.05)", 1),
        ("0.1*(z - 0.5)/((z - 1)*(z - 0.8))", 1),
        ("0.1*z/((z - 1)*(z - 0.8))", 1),
        ("0.1/((z - 1)*(z - 0.8))", 2),
        ("0.1*(z^2 - z + 0.5)/((z - 1)^2*(z + 1.1)*(z - 0.3))", 2),
    ],
)
@pytest.mark.parametrize("delay", [0, 1, 9])
def test_set_point_response_is_the_low_pass(model, lag, delay):
    samples = np.arange(40)
    run = loop(model, delay).simulate("both", times=0.2 * samples + 0.1)
    expected = 1 - 0.8 ** np.maximum(samples - delay - lag + 1, 0)
    assert run["y"] == pytest.approx(expected, abs=1e-7)


def test_rise_time_is_met():
    model = loop("0.1/(z - 1)", tuning="0.9, gp_rise_time(5, 0.2, 6).lambda_f")
    assert model.evaluate("value(y, 5)", scenario="both") == pytest.approx(0.9)


def test_plain_gains_are_sampled():
    """A gain of 1 takes an integrator a fifth of the way in each period."""
    text = "sample 0.2; input r; y = 1/s*gp(r, y, 1, 1, c2d(1/s), 0, 0.5)"
    run = tdsl.loads(text + "; scenario a { r = step(1); until 1 }").simulate("a", times=[0.2, 0.4])
    assert run["y"] == pytest.approx([0.2, 0.36])


def test_prediction_stays_exact_at_a_limit():
    model = loop("0.1/(z - 1.02)", more=", lo=-0.5, hi=0.5")
    assert model.evaluate("peak(u)", scenario="both") == pytest.approx(0.5)
    run = model.simulate("both", times=0.2 * np.arange(100) + 0.1)
    assert run["gp.ahead"][:-6] == pytest.approx(run["y"][6:], abs=1e-8)


@pytest.mark.parametrize(
    ("call", "condition"),
    [
        ("gp_tuning(1/(z - 1), 1, 0.5)", "0 <= lambda_c < 1"),
        ("gp_tuning(1/(z - 1), 0.5, 1.5)", "0 <= lambda_f < 1"),
        ("gp_tuning(1/(z - 1), 0.5, 0.5, order=1.5)", "order == floor(order)"),
        ("gp_tuning(1/(s + 1), 0.5, 0.5)", "G0_is_in_z"),
        ("gp_tuning(z/(z - 1), 0.5, 0.5)", "strictly_proper"),
        ("gp_tuning((z - 1)/(z - 0.5)^2, 0.5, 0.5)", "unit_circle"),
        ("gp_tuning((z - 1.05)/((z - 1.1)*(z - 0.5)), 0.9, 0.5)", "Kf_is_stable"),
        ("gp_filters(1/(z - 1), 2.5, 0.5)", "d == floor(d)"),
        ("gp_filters(1/(z - 1), 2, 1)", "-1 < lambda < 1"),
        ("gp_rise_time(4, 0.2, 20)", "rise > d*T"),
    ],
)
def test_value_out_of_range_is_refused(call, condition):
    with pytest.raises(tdsl.ModelError) as refusal:
        tdsl.loads(f"sample 0.2; let t = {call}")
    assert condition in str(refusal.value).splitlines()[0]


@pytest.mark.parametrize(
    ("header", "plant"),
    [
        ("sample 0.2", "1/(s*(s + 1))"),
        ("sample 0.1", "2/((10*s - 1)*(2*s + 1))"),
        ("param k, T; assume k > 0, T > 0; sample T", "k/s"),
        ("param k, T; assume k > 0, T > 0; sample T", "k/s^2"),
        ("param k, T, tau; assume k > 0, T > 0, tau > 0; sample T", "k/(tau*s - 1)"),
        ("param k, T, tau; assume k > 0, T > 0, tau > 0; sample T", "k/(s*(tau*s + 1))"),
    ],
)
def test_case_is_picked_with_symbols(header, plant):
    model = tdsl.loads(f"""
        {header}
        param lc; assume 0 < lc < 1
        let G0 = c2d({plant})
        let t = gp_tuning(G0, lc, 0.5)
        prove limit(1/t.K, z, 1) == 0
    """)
    assert model.run().ok
