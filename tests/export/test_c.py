import numpy as np
import pytest
from compiled import close_loop, controller, needs_compiler
from support import ROOT, command

import tdsl

pytestmark = needs_compiler

PLANT = "input r; y = 2*exp(-1.3*s)/(5*s + 1)*u; scenario a { r = step(1); until 40 }\n"


def exported(tmp_path, text, inputs="r,y", period=None, outputs=1):
    model = tdsl.loads(text)
    model.export(tmp_path / "controller.c", inputs, "u", period)
    return model, controller(tmp_path / "controller.c", outputs)


@pytest.mark.parametrize(
    "law",
    [
        "u = (0.8 + 0.1*z/(z - 1))*(r - y)",
        "block G = c2d(2/(5*s + 1)); u = (1 + 0.1*z/(z - 1))*(r - y - G*(1 - z^-3)*u)",
        "u = sat(v, -0.6, 0.6); v = 0.8*z^0*(r - y) + 0.1/(z - 1)*(r - y + u - v)",
        "u = quantize(0.77*z^-1*(r - y), 0.05) + 0.1*z^-30*r",
        "u = relay(z^-2*(r - y), 0.9, 0.1) + 0.1*quantize(-0.5*z^0*r, 1)",
    ],
)
def test_a_controller_in_z_matches_the_simulator(tmp_path, law):
    model, step = exported(tmp_path, f"sample 0.5; {PLANT}{law}")
    y, u = close_loop(step, -0.2, 0.4, 1.3, 0.5, 80)
    run = model.simulate(times=0.5 * np.arange(80))
    np.testing.assert_allclose([y, u], [run["y"], run["u"]], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        "u = (1 + 0.2/s)*(r - y)",
        "u = (1 + 0.2/s)*(r - y) - 0.3*s*y",
        "u = (0.5 + 0.3/s^0.8)*(r - y)",
        "u = sat((2 + 0.4/s)*(r - y - 2/(5*s + 1)*(1 - exp(-1.234*s))*u), -1, 1)",
        "u = rate_limit(deadzone((1 + 0.2/s)*(r - y), 0.1), 0.5)",
    ],
)
def test_a_continuous_controller_converges_with_the_period(tmp_path, law):
    errors = []
    for period in (0.05, 0.01):
        folder = tmp_path / str(period)
        model, step = exported(folder, PLANT + law, period=period)
        y, _ = close_loop(step, -0.2, 0.4, 1.3, period, round(30 / period))
        errors.append(np.abs(y - model.simulate(times=period * np.arange(len(y)))["y"]).max())
    assert errors[1] < min(0.005, errors[0] / 3)


def test_a_predictor_on_an_unstable_plant_stays_settled(tmp_path):
    text = """
    block P = 3.433*exp(-20*s)/(103.1*s - 1)
    let t = imc_unstable_foptd(3.433, 103.1, 20, 20)
    input r; y = P*u; u = fsp(r, y, t.C, t.Gm, 20, t.F, t.Fr)
    """
    _, step = exported(tmp_path, text, period=0.75)
    y, _ = close_loop(step, 1 / 103.1, 3.433 / 103.1, 20, 0.75, 27_000, load=0.1)
    assert np.abs(y[-1000:] - 1).max() < 1e-9


def test_vectors(tmp_path):
    text = "sample 1; input r[2], y[2]; u = ([[1, 2], [3, 4]] + eye(2)*z^-1)*(r - y)"
    _, step = exported(tmp_path, text, outputs=2)
    assert list(step([1, 0], [0, -1])) == [3, 7]
    assert list(step([0, 0], [0, 0])) == [1, 1]


def test_names_and_text_cannot_break_the_code(tmp_path):
    model = tmp_path / "a*" / "m??.tds"
    model.parent.mkdir()
    model.write_text("input double, λ, unread; u = 2*double + exp(-s)*λ + 1", "utf-8")
    arguments = ["--inputs", "double,λ,unread", "--outputs", "u", "--period", 1]
    assert command("export", model, *arguments, "-o", tmp_path / "c.c")[0] == 0
    step = controller(tmp_path / "c.c")
    assert [step(1, 5, 0), step(0, 0, 0)] == [3, 6]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--inputs r --outputs u --period 1", "depend on the input `d`"),
        ("--inputs r,yy --outputs u --period 1", "did you mean `y`"),
        ("--inputs r,y --outputs u", "--period"),
        ("--inputs r,y --outputs u --period 1e-9", "limit"),
    ],
)
def test_a_refusal_writes_nothing(tmp_path, arguments, words):
    model = ROOT / "models/smith/heat_exchanger.tds"
    status, _, err = command("export", model, *arguments.split(), "-o", tmp_path / "c.c")
    assert (status, words in err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_period_near_the_delay_margin_is_warned_of(tmp_path):
    with pytest.warns(tdsl.ModelWarning, match="shorter period"):
        exported(tmp_path, PLANT + "u = (1 + 0.2/s)*(r - y)", period=2)
