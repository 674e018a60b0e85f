"""The recomputed figures of Chen et al. 2016, beyond those that models/gp/ holds as checks."""

import pytest
from support import ROOT

import tdsl

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")

FILES = {1: "integrating", 2: "fractional_delay", 3: "inverse_response", 4: "unstable"}
DELAYS = {1: 20, 2: 33, 3: 1, 4: 50}
PARTS = """
    let f = gp_filters(G0, {d}, lambda)
    let H = f.F2 + f.Fk - f.F2*f.Fk*z^-{d}
    let T = t.K*G0/(1 + t.K*G0)
"""


def example(number, *replacements, more=""):
    text = (ROOT / "models" / "gp" / f"{FILES[number]}.tds").read_text("utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return tdsl.loads(text + PARTS.format(d=DELAYS[number]) + more)


def near(values, tolerance):
    return pytest.approx(values, abs=tolerance, rel=0)


def listed(source, expression, **where):
    return list(source.evaluate(expression, **where))


@pytest.mark.parametrize(
    ("number", "model", "predictor", "controller"),
    [
        (
            1,
            [0.0187307531, -0.935525456, 1, 0.818730753],
            [0.0175230963, 0.884813958, -0.724813958, 0.16],
            [0.0362538494, 74.0740741],
        ),
        (
            2,
            [0.00561563756, -0.981103682, 1, 0.944374199],
            [0.00550952269, 0.651727821, -0.618927821, 0.0328],
            [0.0111251602, 33.3333333],
        ),
        (
            3,
            [-0.0180832333, 1.27232081, 1, 0.909973662],
            [0.023007674, 0.929973662, -0.909973662, 0.02],
            [0.00492444068, 36.9157076],
        ),
        (
            4,
            [0.000493419974, -0.986755537, 1.01005017, 0.951229425],
            [0.000486884891, 0.882443506, -0.841767861, 0.02],
            [0.000980304865, 44.0200668],
        ),
    ],
)
def test_design(number, model, predictor, controller):
    found = example(number, more="let z0 = zeros(G0)[1], zp = poles(G0)[2]")
    assert listed(found, "[coeff(num(G0), 1), z0, poles(G0)[1], zp]") == near(model, 1e-8)
    filters = "[coeff(num(f.Gamma), 0), coeff(num(f.F2), 1), coeff(num(f.F2), 0), num(f.Fk)]"
    assert listed(found, filters) == near(predictor, 1e-8)
    gain, lead = controller
    shape, pole = ("(1 - 1/z0)", 0.503794417) if number == 3 else ("1", 0)
    assert listed(found, "poles(t.K)") == near([1, pole], 1e-6)
    assert sorted(listed(found, "zeros(t.K)")) == near(sorted([1 - 1 / lead, model[3]]), 1e-8)
    scale = f"{shape}*(1 - lambda_c)^2/coeff(num(t.K), 2)"
    assert found.evaluate(scale) == pytest.approx(gain / lead, rel=1e-7)


@pytest.mark.parametrize(
    ("number", "scenario", "load_time", "integrals"),
    [
        (1, "as_modelled", 80, [7.3482268, 7.65917879]),
        (1, "perturbed", 80, [7.42534404, 7.65439201]),
        (2, "as_modelled", 100, [16.5000056, 12.1881267]),
        (2, "perturbed", 100, [19.3740437, 14.8160235]),
        (3, "as_modelled", 40, [2.13442791, 1.94199733]),
        (3, "perturbed", 40, [2.13420061, 1.94624408]),
        (4, "as_modelled", 150, [14.85, 2.14796583]),
        (4, "perturbed", 150, [19.8315326, 5.08557343]),
    ],
)
def test_true_integrals(number, scenario, load_time, integrals):
    both = f"[iae(r - y, 0, {load_time}), iae(r - y, {load_time})]"
    assert listed(example(number), both, scenario=scenario) == near(integrals, 1e-4)


TIMES = {1: [5, 10, 20, 90, 100], 2: [8, 15, 30, 115, 130], 3: [0.3, 1, 5, 42, 50]}


@pytest.mark.parametrize(
    ("number", "scenario", "load_time", "outputs", "first_move", "load_peak"),
    [
        (
            1,
            "as_modelled",
            80,
            [0.24094333, 0.839106687, 0.992595825, 0.519506009, 0.745094444],
            1.59983011,
            0.556197227,
        ),
        (
            1,
            "perturbed",
            80,
            [0.488282977, 0.758228362, 0.91351683, 0.46101247, 0.747898343],
            1.59983011,
            0.53898753,
        ),
        (
            2,
            "as_modelled",
            100,
            [0.0278684673, 0.5081015, 0.949434068, 0.482592354, 0.697793597],
            0,
            0.705610747,
        ),
        (
            2,
            "perturbed",
            100,
            [0, 0.336539318, 1.06245975, 0.673294798, 0.445109611],
            0,
            0.721794907,
        ),
        (
            3,
            "as_modelled",
            40,
            [-0.0901435853, 0.14653247, 0.965276137, 0.807144168, 0.939530683],
            3.47710073,
            0.30937359,
        ),
    ],
)
def test_samples(number, scenario, load_time, outputs, first_move, load_peak):
    values = ", ".join(f"value(y, {time})" for time in TIMES[number])
    figures = f"[{values}, value(u, 0), peak(error, {load_time})]"
    expected = [*outputs, first_move, load_peak]
    assert listed(example(number), figures, scenario=scenario) == near(expected, 1e-6)


@pytest.mark.parametrize(
    ("number", "norms", "fastest"),
    [
        (1, [0.622019939, 1.60472992, 2.2, 0.607727265], 0.950890942),
        (2, [0.671526827, 1.89888724, 41.0904336, 1.59627907], 0.833363064),
        (3, [0.292484376, 1.38052241, 2.2, 0.292484376], 0.785755526),
        (4, [1.18713139, 3.03870335, 1.83667403, 1.17407944], 0.935854542),
    ],
)
def test_robustness(number, norms, fastest):
    model = example(number, more=f"let Delta = c2d(P)/(G0*z^-{DELAYS[number]}) - 1")
    peaks = "[hinf(H*T*Delta), hinf(H*T), hinf(Delta), hinf(H*t.Td*Delta)]"
    assert listed(model, peaks, scenario="perturbed") == near(norms, 1e-3)
    for offset in (-1e-5, 1e-5):
        retuned = model.with_params(lambda_c=fastest + offset)
        assert retuned.evaluate("stable()", scenario="perturbed") is (offset > 0)


def test_ripple_filter_moves_the_poles():
    model = example(1)
    assert listed(model, "poles(T)") == near([0.975657243, 0.969214436, 0.0272289205], 1e-7)
    for offset in (-1e-5, 1e-5):
        assert model.with_params(lambda_c=0.1578222 + offset).evaluate("stable()") is (offset > 0)
    assert model.evaluate("value(y, 4.2)", scenario="as_modelled") == near(0.0299660228, 1e-7)
    gaps = ", ".join(f"value(y, 4 + 0.2*{k}) - (1 - 0.942^{k})" for k in range(60))
    assert model.evaluate(f"max(abs([{gaps}]))", scenario="as_modelled") == near(0.0280339772, 1e-7)


def test_load_response_is_not_that_of_eq_11():
    more = "eq_11 = G0/(1 + t.K*G0)*z^-20*w; scenario load { w = step(-0.1); until 400 }"
    model = example(1, more=more)
    found = listed(model, "[iae(error), iae(eq_11)]", scenario="load")
    assert found == near([7.66255929, 5.48696845], 1e-4)


def test_rise_time_and_quartic():
    model = example(1)
    assert model.evaluate("gp_rise_time(15, 0.2, 20).lambda_f") == near(0.958999061, 1e-9)
    assert model.evaluate("dcgain(den(t.Td)*den(f.F2)^2)") == near(1.86624e-5, 1e-12)


DISCRETE = ("block P = G*exp(-L*s)", "block P = k*G0*z^-floor(L/0.2 + 0.5)")
FIRST_ORDER = [("lambda_f = 0.96", "lambda_f = 0.97"), (", order=2", ""), ("t.Kf*z^-1", "t.Kf")]
MISPRINTED = "0.00049342*(z + 0.9868)/((z - 1.0046)*(z - 0.9564))"
FITTED = ("gp_tuning(G0, lambda_c, lambda_f, order=2)", f"gp_tuning({MISPRINTED}, 0.95, 0.99)")


@pytest.mark.parametrize(
    ("number", "changes", "scenario", "sums"),
    [
        (2, [DISCRETE], "as_modelled", [16.5999994, 12.1879738]),
        (2, [DISCRETE], "perturbed", [19.329464, 14.6135137]),
        (2, FIRST_ORDER, "as_modelled", [13.2666632, 12.1881299]),
        (2, [*FIRST_ORDER, ("k = 0.8*k", "tau = 0.8*tau")], "perturbed", [13.7508404, 12.996934]),
        (4, [FITTED], "as_modelled", [14.7343043, 2.1575072]),
        (4, [("c2d(nominal(G))", MISPRINTED)], "as_modelled", [19.0657843, 3.94874808]),
    ],
)
def test_other_readings_of_the_examples(number, changes, scenario, sums):
    assert listed(example(number, *changes), "IAE", scenario=scenario) == near(sums, 1e-4)


@pytest.mark.parametrize(
    ("scenario", "total"), [("as_modelled", 2.48572671), ("perturbed", 2.48626886)]
)
def test_continuous_rival_as_a_sum_of_samples(scenario, total):
    model = tdsl.load(ROOT / "models" / "gp" / "inverse_response_imc.tds")
    run = model.simulate(scenario, times=[k / 10 for k in range(400)])
    assert 0.1 * abs(1 - run["y"]).sum() == near(total, 1e-3)
