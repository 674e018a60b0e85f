import json

import numpy as np
import pytest
from scipy import signal

import tdsl
from tdsl.cli import main
from tdsl.language.diagnostics import ModelError

# Each model's unit step response in closed form, and the parameters that it stands for.
PLANTS = {
    "foptd": (lambda t: 1 - np.exp(-t / 12), {"tau": 12}),
    "iptd": (lambda t: t, {}),
    "ifoptd": (lambda t: t - 9 * (1 - np.exp(-t / 9)), {"tau": 9}),
    "soptd, two lags": (
        lambda t: 1 - (15 * np.exp(-t / 15) - 4 * np.exp(-t / 4)) / 11,
        {"tau": 15, "tau2": 4},
    ),
    "soptd, double lag": (lambda t: 1 - (1 + t / 8) * np.exp(-t / 8), {"tau": 8, "zeta": 1}),
    "soptd, swinging": (
        lambda t: 1 - np.exp(-0.07 * t) * (np.cos(0.24 * t) + 7 / 24 * np.sin(0.24 * t)),
        {"tau": 4, "zeta": 0.28},
    ),
}
LAG = PLANTS["foptd"][0]
T = np.arange(200.0)
STEP = 1.0 * (T >= 10)


def response(unit_step, t, u, delay, before=None):
    jumps = np.diff(u, prepend=u[0] if before is None else before)
    return sum(jumps[k] * unit_step(np.maximum(t - t[k] - delay, 0)) for k in np.flatnonzero(jumps))


def noise(size, count=200, seed=0):
    return np.random.default_rng(seed).normal(0, size, count)


@pytest.mark.parametrize("plant", PLANTS)
def test_exact_data_give_the_model_and_its_parameters(plant):
    unit_step, shape = PLANTS[plant]
    t = np.cumsum(np.random.default_rng(1).uniform(0.3, 1.7, 200))
    u = 40 + 5.0 * (t > 10) - 8.0 * (t > 90)
    found = tdsl.fit(t, u, 300 - 2.5 * response(unit_step, t, u, 7.37))
    assert found.model == plant.partition(",")[0]
    assert found.params == pytest.approx({"K": -2.5, **shape, "L": 7.37}, rel=1e-5)
    assert (found.baseline, found.initial_input) == pytest.approx((300, 40))
    assert found.warnings == ()


@pytest.mark.parametrize("plant", ["foptd", "iptd", "ifoptd", "soptd, swinging"])
def test_auto_does_not_fit_the_noise(plant):
    u = STEP - 1.0 * (T >= 80)
    y = response(PLANTS[plant][0], T, u, 7.37)
    assert tdsl.fit(T, u, y + noise(0.01 * np.ptp(y))).model == plant.partition(",")[0]


@pytest.mark.parametrize("u", [np.sin(T / 3), (T // 9) % 2, np.sign(noise(1))])
@pytest.mark.parametrize("delay", [0, 0.4, 83.6])
def test_the_delay_is_found_among_many_valleys(u, delay):
    found = tdsl.fit(T, u, response(LAG, T, u, delay), model="foptd")
    assert found.params == pytest.approx({"K": 1, "tau": 12, "L": delay}, rel=1e-6, abs=0)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e6, 0), (1, 1.7e9), (1, 0.002)])
def test_any_scale_and_origin(unit, origin):
    y = 1e-7 * response(LAG, T, STEP, 3.3)
    found = tdsl.fit(time=origin + unit * T, input=1e5 * STEP, output=y, model="foptd")
    expected = {"K": 1e-12, "tau": 12 * unit, "L": 3.3 * unit}
    assert found.params == pytest.approx(expected, rel=1e-6, abs=0)


def test_time_zero_twice_and_missing_outputs():
    t, u = np.append(0, T), np.append(0, np.ones(200))
    y = response(LAG, t, u, 3.3)
    y[50::7] = np.nan
    found = tdsl.fit(t, u, y, model="foptd")
    assert found.params == pytest.approx({"K": 1, "tau": 12, "L": 3.3})
    assert "missing on 22 of 201 rows" in found.warnings[0]


@pytest.mark.parametrize(("u", "said"), [(2.0 * (T < 90), "at rest"), (T * 0 + 2, "never moves")])
def test_a_step_at_the_first_row_is_found_and_said(u, said):
    y = response(LAG, T, u, 3.3, before=0)
    found = tdsl.fit(T + 0.002, u, y)
    assert found.params == pytest.approx({"K": 1, "tau": 12, "L": 3.3})
    assert said in found.warnings[0]
    told = tdsl.fit(T, u, y, initial_input=0)
    assert (told.params, told.warnings) == (pytest.approx(found.params), ())


def test_an_integrator_that_starts_out_of_balance():
    y = 0.5 * response(PLANTS["iptd"][0], T, STEP, 6.5) - 0.2 * T
    found = tdsl.fit(T, STEP, y, model="iptd")
    assert found.params == pytest.approx({"K": 0.5, "L": 6.5})
    assert found.initial_input == pytest.approx(0.4)


def test_a_drift_is_found_under_noise():
    y = 0.5 * np.maximum(T - 16.5, 0) - 0.2 * T
    found = tdsl.fit(T, STEP, y + noise(0.5, seed=1), model="iptd")
    assert found.params["K"] == pytest.approx(0.5, rel=0.1)
    assert "drifts" in found.warnings[0]


def test_an_unstable_plant_is_said():
    found = tdsl.fit(
        T, STEP, 2 * response(lambda t: np.expm1(t / 150), T, STEP, 7.3), model="ifoptd"
    )
    assert found.undetermined == ("K", "tau", "L")
    assert "(tau*s - 1) with K = 2, tau = 150, L = 7.3 " in found.warnings[0]


def test_an_inverse_response_is_not_taken_for_an_earlier_move():
    y = response(lambda t: t - 40 * (1 - np.exp(-t / 10)), T, STEP, 7.3)
    found = tdsl.fit(T, STEP, y + noise(1), model="ifoptd")
    assert found.initial_input == 0
    assert found.params["K"] == pytest.approx(1, rel=0.05)
    assert "inverse response" in found.warnings[0]


def test_long_record():
    count = 40_000
    u = np.repeat(np.sign(noise(1, count // 10)), 10)
    pole = np.exp(-1 / 12)
    y = signal.lfilter([0] * 38 + [1 - pole], [1, -pole], u - u[0]) + noise(0.05, count)
    found = tdsl.fit(np.arange(count), u, y, model="foptd")
    assert found.params == pytest.approx({"K": 1, "tau": 12, "L": 37}, rel=5e-3)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_uncertainty_matches_the_scatter(memory):
    scores = []
    for seed in range(20):
        errors = signal.lfilter([1], [1, -memory], noise(0.01, 300, seed))[100:]
        found = tdsl.fit(T, STEP, response(LAG, T, STEP, 20.4) + errors, model="foptd")
        truth = {"K": 1, "tau": 12, "L": 20.4}
        scores += [(found.params[name] - truth[name]) / found.uncertainty[name] for name in truth]
    # Errors that took the residuals as independent would score near 4 with memory.
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


@pytest.mark.parametrize(
    ("unit_step", "model", "size", "unknown"),
    [
        (lambda t: 1 - np.exp(-t / 1e4), "foptd", 2e-4, ("K", "tau")),
        (lambda t: t, "foptd", 0, ("K", "tau")),
        (np.sign, "foptd", 0, ("tau",)),
        (np.sign, "foptd", 0.01, ("tau",)),
        (LAG, "soptd", 0.01, ("tau2",)),
    ],
)
def test_what_the_data_cannot_determine_is_said(unit_step, model, size, unknown):
    found = tdsl.fit(T, STEP, response(unit_step, T, STEP, 20.4) + noise(size), model=model)
    assert found.undetermined == unknown
    assert "do not determine" in found.text
    assert abs(found.params["L"] - 20.4) < 3 * found.uncertainty["L"] + 0.5


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((T, 0 * T, noise(1)), "input` never moves"),
        ((T, 0 * T + 50, noise(1)), "input` never moves"),
        ((T, STEP, 0 * T), "output` never moves"),
        ((T, STEP, noise(1)), "no response"),
        ((T[:5], T[:5], T[:5]), "only 5"),
        ((T, STEP, T[1:]), "200, 200 and 199"),
        ((T % 50, STEP, T), "goes back"),
        ((T, STEP, T * 1e200), "too large"),
        ((T, STEP, "y"), "not a list of numbers"),
        ((T, STEP), "three arrays"),
    ],
)
def test_unusable_data(arrays, cause):
    with pytest.raises(ModelError, match=cause):
        tdsl.fit(*arrays)


@pytest.fixture
def data_file(tmp_path):
    path = tmp_path / "test.csv"
    rows = np.transpose([T, STEP, 20 + 2 * response(LAG, T, STEP, 3.3)])
    heading = 'time,"valve\nparam K = 9\u2028check 0 > 1",$\\temp$'
    np.savetxt(path, rows, delimiter=",", header=heading, comments="", encoding="utf-8")
    return path


def test_the_command_writes_a_usable_model_and_a_plot(data_file, tmp_path, capsys):
    assert main(["fit", str(data_file), "-o", str(tmp_path / "plant.tds"), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["params"] == pytest.approx({"K": 2, "tau": 12, "L": 3.3})
    assert (tmp_path / "plant.png").read_bytes().startswith(b"\x89PNG")
    lines = (tmp_path / "plant.tds").read_text(encoding="utf-8").splitlines()
    assert [line for line in lines if line and not line.startswith("#")] == [
        "param K = 2, tau = 12, L = 3.3",
        "block P = K*exp(-L*s)/(tau*s + 1)",
    ]
    (tmp_path / "loop.tds").write_text('use "plant.tds"\n')
    assert tdsl.load(tmp_path / "loop.tds").evaluate("K*tau") == pytest.approx(24)


@pytest.mark.parametrize("flag", ["-o", "--plot"])
def test_the_data_file_is_never_overwritten(data_file, tmp_path, capsys, flag):
    before = data_file.read_bytes()
    (tmp_path / "link.png").symlink_to(data_file)
    assert main(["fit", str(data_file), flag, str(tmp_path / "link.png")]) == 2
    assert "is the data file" in capsys.readouterr().err
    with pytest.raises(ModelError, match="is the data file"):
        tdsl.fit(data_file, model="foptd").save(data_file)
    assert data_file.read_bytes() == before


def test_the_plot_shows_data_and_model(data_file):
    found = tdsl.fit(data_file, model="foptd")
    for line in found.plot().axes[0].lines:
        assert line.get_ydata() == pytest.approx(20 + 2 * response(LAG, T, STEP, 3.3))
