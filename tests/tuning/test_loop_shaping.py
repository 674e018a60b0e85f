import cmath
import math

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from support import command

import tdsl
from tdsl.tuning.bands import Band
from tdsl.tuning.stabilising import Polyhedron

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")

LAG = "2*exp(-s)/(5*s + 1)"
PI = "kp + ki/s", "kp, ki"
PID = "kp + ki/s + kd*s/(0.1*s + 1)", "kp, ki, kd"
SHAPING = "loop_shaping(y)"
CROSSOVER = "crossover(0.4, phase_margin=60)"


def lag(w):
    return 2 * np.exp(-1j * w) / (5j * w + 1)


def pi_for(w, margin, plant):
    needed = -cmath.exp(1j * math.radians(margin)) / plant
    return [needed.real, -w * needed.imag]


@pytest.mark.parametrize("gain", [1, -3, 1e-8, 1e8])
@pytest.mark.parametrize("time", [1, 1e-4, 1e5])
def test_crossover_in_any_units(loop, gain, time):
    plant = f"{2 * gain}*exp(-{time}*s)/({5 * time}*s + 1)"
    design = loop(plant, *PI, SHAPING, f"crossover({0.4 / time}, phase_margin=60)")
    assert design.values == approx(pi_for(0.4 / time, 60, gain * lag(0.4)), rel=1e-6)


@pytest.mark.parametrize(
    "equations",
    [
        "e = r - y; u = kp*e + ki/s*e",
        "u = (kp*s + ki)/s*(r - y)",
        "u = kp*(0.5*r - y) + ki*((r - y)/s)",
        "block K = multi_fopid([kp, ki], [0, -1]).C; u = sat(K*(r - y), -1, 1)",
    ],
)
@pytest.mark.parametrize("cut", ["y", "u", "P"])
def test_any_wiring_that_is_affine(equations, cut):
    text = f"param kp, ki; block P = {LAG}; input r; y = P*u; {equations}\n"
    model = tdsl.loads(text + f"tune kp, ki by loop_shaping({cut}) {{ {CROSSOVER} }}")
    assert list(model.params.values()) == approx(pi_for(0.4, 60, lag(0.4)), rel=1e-6)


def test_fixed_part_of_the_controller_and_gains_of_another_size(loop):
    design = loop(LAG, "0.05/s + 1e-9*(kp + ki/s)", "kp, ki", SHAPING, CROSSOVER)
    kp, ki = pi_for(0.4, 60, lag(0.4))
    assert design.values == approx([1e9 * kp, 1e9 * (ki - 0.05)], rel=1e-6)


@pytest.mark.parametrize(
    ("controller", "names", "culprit"),
    [
        ("kp*(1 + 1/(Ti*s))", "kp, Ti", "`Ti`, in `C`"),
        ("kp*(1 + ki/s)", "kp, ki", "`ki` and `kp`"),
        ("kp + 0.1/s^mu", "kp, mu", "`mu`"),
        ("kp + kd*s/(1e-30*kd*s + 1)", "kp, kd", "`kd`"),
        ("max(kp, -1e9) + ki/s", "kp, ki", "`kp`"),
        ("(kp if kp < 1e9 else 0) + ki/s", "kp, ki", "`kp`"),
    ],
)
def test_a_block_that_is_not_affine(loop, controller, names, culprit):
    message = loop(LAG, controller, names, SHAPING, CROSSOVER).raised(tdsl.ModelError)
    assert message.startswith("<text>:3:") or "u = C*" in message
    assert f"not affine in {culprit}" in message
    assert "by search" in message


@pytest.mark.parametrize(
    ("equation", "why"),
    [
        ("e = kp*(r - y); u = (1 + ki/s)*e", "stand in series"),
        ("block C = kp + ki/s; u = smith(r, y, C, 2/(5*s + 1), 1)", "a loop that stays closed"),
    ],
)
def test_a_wiring_that_is_not_affine(equation, why):
    text = f"param kp, ki; block P = {LAG}; input r; y = P*u; {equation}\n"
    with pytest.raises(tdsl.ModelError, match=f"not affine in `ki` and `kp`.*{why}"):
        tdsl.loads(text + f"tune kp, ki by loop_shaping(y) {{ {CROSSOVER} }}").run()


@pytest.mark.parametrize(
    ("goals", "expected"),
    [
        ("abs(freq(loop(y), 0.1)) >= 2", "is not convex"),
        ("kp <= 1 or ki <= 1", "is not convex"),
        ("kp*ki <= 1", "not affine in `ki` and `kp`"),
        ("phase_margin(y) >= 50", "is not a convex goal"),
        ("dcgain(s*loop(y)) >= 0.5", "is not a convex goal"),
        ("hinf(loop(y)) <= 3", "is not a convex goal"),
        ("mt(y) <= 1.2", "by restriction"),
        ("abs(freq(tf(r -> y), 1)) <= 1", "a loop that stays closed"),
        ("freq(loop(y), 1) <= 1", "complex"),
        ("loop(y) == 1", "freq(G, w)"),
        ("abs(freq(loop(y), 0)) <= 1", "not finite"),
        ("kp", "a condition"),
        ("crosover(1, 60)", "did you mean `crossover`"),
        ("crossover(1)", "needs `phase_margin`"),
        ("crossover(-1, 60)", "`w` must"),
        ("crossover(kp, 60)", "`kp`"),
        ("crossover(1, 200)", "below 180"),
        ("phase_crossover(2, 3, below=[3])", "frequencies below 2"),
        ("half_planes([[1, 0], [0, 0], [0.3, 0.2]], [1], [2], [3])", "keep the curve off -1"),
        ("kp <= 1 for w in band(2, 1)", "low < high"),
        ("minimize kp; maximize ki", "one `minimize` or `maximize`"),
        ("", "needs goals"),
    ],
)
def test_goals_that_cannot_be_used(loop, goals, expected):
    assert expected in loop(LAG, *PI, SHAPING, goals).raised(tdsl.ModelError)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("loop_shaping", "needs `cut`"),
        ("loopshaping(y)", "did you mean `loop_shaping`"),
        ("loop_shaping(y, certify=2)", "`true` or `false`"),
        ("loop_shaping(y, certfy=false)", "did you mean `certify`"),
        ("loop_shaping(r)", "is an input"),
        ("search", "goal of `loop_shaping`"),
    ],
)
def test_methods_that_cannot_be_used(loop, method, expected):
    assert expected in loop(LAG, *PI, method, CROSSOVER).raised(tdsl.ModelError)


def test_a_parameter_that_changes_nothing(loop):
    design = loop(LAG, PI[0], "kp, ki, b", SHAPING, CROSSOVER)
    assert "do not depend on `b`" in design.raised(tdsl.ModelError)


@pytest.mark.parametrize(
    "ceiling",
    [
        "abs(freq(loop(y), 2)) <= 0.1",
        "db(freq(loop(y), 2)) <= -20",
        "0.1 > abs(freq(C*P, 2))",
        "abs(freq(10*L, w))^2 <= 1 for w in [2, 3]",
        "re(freq(L, 2))^2 + im(freq(L, 2))^2 <= 0.01",
        "max(abs(freq(L, 2)), 0.01*kp) + abs(freq(L, 2)) <= 0.2",
        "freq(L, 2) ~ 0 within 0.1",
    ],
)
def test_ways_to_write_a_ceiling(loop, ceiling):
    design = loop(LAG, "kp", "kp", SHAPING, f"maximize kp; {ceiling}", "let L = loop(y)")
    assert design.values == approx([0.1 / abs(lag(2))], rel=1e-6)


def test_a_band_holds_at_a_narrow_resonance_that_a_list_misses(loop):
    def peak(domain):
        goals = f"maximize kp; abs(freq(loop(y), w)) <= 0.5 for w in {domain}"
        design = loop("1/(s^2 + 0.0002*7.3*s + 7.3^2)", "kp", "kp", SHAPING, goals)
        return design.values[0] / (0.0002 * 7.3**2)

    assert peak("band(1, 100)") == approx(0.5, rel=1e-4)
    assert peak("[1, 100]") > 100


def test_a_band_holds_at_the_resonance_of_a_weight(loop):
    goals = "maximize kp; abs(freq(loop(y)/(s^2 + 0.0003*s + 9), w)) <= 1 for w in band(0, inf)"
    design = loop(LAG, "kp", "kp", SHAPING, goals)
    assert design.values == approx([0.0009 / abs(lag(3))], rel=1e-4)


def test_sign_conditions_hold_between_their_samples(loop):
    goals = "kp >= 0.1; phase_crossover(1.7, gain_margin=3, above=[2, 9])"
    assert lag(6).imag < 0 < min(lag(2).imag, lag(9).imag)
    assert loop(LAG, "kp", "kp", "loop_shaping(y, certify=false)", goals).values[0] >= 0.1
    assert "infeasible" in loop(LAG, "kp", "kp", SHAPING, goals).raised(tdsl.TuningFailed)


def test_gain_margin_of_a_stable_plant(loop):
    goals = """crossover(0.5, phase_margin=60)
    phase_crossover(2, gain_margin=3, below=[0.01, 0.1], above=[3])
    abs(freq(loop(y), w)) <= 0.05 for w in [50, 100]"""
    design = loop(LAG, *PID, SHAPING, goals)
    assert design["gain_margin(y)"] >= 2.95
    assert design["phase_margin(y)"] == approx(60, abs=0.01)
    assert [outcome.met for outcome in design.design.goals] == [None, True, True]


def test_bounds_and_assumptions_hold_exactly(loop):
    design = loop(LAG, *PID, SHAPING, f"{CROSSOVER}; ki >= 0.4; kd == 0", "assume kp < 0.7")
    kp, ki, kd = design.values
    assert 0.7 - 1e-6 < kp < 0.7
    assert 0.4 <= ki < 0.4 + 1e-6
    assert kd == 0


def test_a_tie_goes_to_the_loop_nearest_to_the_ideal_one(loop):
    # The controller can make the loop exactly s^(-4/3), which has this crossover and margin.
    controller = "a + b*s^(-1/3) + c/s"
    design = loop("1/s", controller, "a, b, c", SHAPING, "crossover(1, phase_margin=60)")
    assert design.values == approx([0, 1, 0], abs=1e-4)


def test_the_integral_action_is_given_its_sign(loop):
    goals = """crossover(5, phase_margin=65); flat_phase(3, phase_margin=65)
    phase_crossover(1, gain_margin=0.1, below=[0.001, 0.01, 0.1], above=[10, 100])"""
    design = loop("1/(s^2.5 + s^2 - 1)", "kt/s^0.5 + ki/s + kd*s", "kt, ki, kd", SHAPING, goals)
    assert design.values[1] > 0
    assert design["stable()"]
    assert "sign" in design.design.notes[0]


def test_an_unstable_result_fails_or_warns(loop, tmp_path):
    def run(method):
        path = tmp_path / "m.tds"
        path.write_text(loop(LAG, *PI, method, "crossover(6.5, phase_margin=60)").text)
        return command("run", path)

    status, _, message = run(SHAPING)
    assert status == 1
    assert "m.tds:8:1" in message
    assert "the closed loop is unstable" in message
    status, _, message = run("loop_shaping(y, certify=false)")
    assert status == 0
    assert "warning" in message
    assert "the closed loop is unstable" in message


def test_a_conflict_names_its_goals_and_what_each_must_give(loop):
    goals = "kp >= 2\nabs(freq(loop(y), 2)) <= 0.1\nkp <= 50"
    message = loop(LAG, "kp", "kp", SHAPING, goals).raised(tdsl.TuningFailed)
    gain = abs(lag(2))
    assert f"`kp >= 2` (line 9) binds; alone it must give {2 - 0.1 / gain:.5g}" in message
    assert f"(line 10) binds at 2; alone it must give {2 * gain - 0.1:.5g}" in message
    assert "kp <= 50" not in message


def test_an_objective_without_an_optimum(loop):
    assert "no optimum" in loop(LAG, *PI, SHAPING, "maximize ki").raised(tdsl.TuningFailed)


def test_most_integral_gain_under_a_bound_on_ms(loop):
    # Astrom, Panagopoulos and Hagglund (1998) give kp = 0.633 and Ti = 1.95.
    design = loop("1/(s + 1)^3", *PI, SHAPING, "maximize ki; ms(y) <= 1.4")
    kp, ki = design.values
    assert [kp, kp / ki] == approx([0.633, 1.95], abs=0.01)
    assert 1.3999 < design["ms(y)"] <= 1.4


def test_a_bound_on_ms_that_cannot_be_met(loop):
    design = loop("exp(-0.5*s)/(s - 1)", "kp", "kp", SHAPING, "ms(y) <= 1.2")
    assert "the least Ms that they allowed" in design.raised(tdsl.TuningFailed)


def is_in_jury_region(a, b):
    """For z^4 - z^3 + a z + b."""
    return (abs(b) < 1) & (a + b > 0) & (1 - a - a * a - a * b - 2 * b - b * b + b**3 > 0)


def test_the_polygon_lies_inside_the_jury_region():
    def terms(w):
        z = np.exp(1j * w)
        return np.stack([0 * z, z, z**0], axis=1) / (z**3 * (z - 1))[:, None]

    (faces,) = Polyhedron(terms, np.array([0.35, -0.2])).faces(np.linspace(1e-4, np.pi, 600))
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (4000, 2))
    inside = np.array([faces.values(x).max() < 0 for x in points])
    is_stable = is_in_jury_region(*points.T)
    assert is_stable[inside].all()
    assert inside.sum() > 0.5 * is_stable.sum()


def test_two_taps_reach_the_edge_of_the_jury_region(loop):
    design = loop("exp(-2*s)/s", "a + b/z", "a, b", SHAPING, "maximize a", "sample 1")
    assert is_in_jury_region(*design.values)
    assert 0.95 < design.values[0] < 1.11261
    assert "edge of stability" in design.design.warnings[0]


def test_three_taps_stay_stable_when_the_target_is_out_of_reach(loop):
    arguments = "exp(-2*s)/s", "a + b/z + c/z^2", "a, b, c"
    goals = "crossover(1.5, phase_margin=60)"

    def radius(method):
        taps = loop(*arguments, method, goals, "sample 1").values
        return abs(np.roots([1, -1, 0, *taps])).max()

    assert radius(SHAPING) < 1 < radius("loop_shaping(y, certify=false)")


def test_a_sampled_loop_has_its_hold(loop):
    design = loop(
        "1/s", "a + b/z", "a, b", SHAPING, "crossover(0.5, phase_margin=70)", "sample 0.5"
    )
    (a, b), z = design.values, cmath.exp(0.25j)
    assert (a + b / z) * 0.5 / (z - 1) == approx(cmath.rect(1, math.radians(-110)), abs=1e-6)


def test_matrix_gains_and_a_vector_cut():
    text = """param K[2, 2]; block G = [[2, 1], [0.5, 1]]/(s + 1); input r[2]
    y = G*u; u = K/s*(r - y)
    tune K by loop_shaping(y) { freq(loop(y), 1) == freq(1/(s*(s + 1)), 1)*eye(2) }"""
    assert np.array(tdsl.loads(text).params["K"]) == approx(np.linalg.inv([[2, 1], [0.5, 1]]))
    with pytest.raises(tdsl.ModelError, match="`y` has size 2"):
        tdsl.loads(text[: text.rindex("{")] + "{ crossover(1, 60) }").run()


@pytest.mark.parametrize("form", ["cone", "lmi"])
@pytest.mark.parametrize(
    ("bound", "gamma"), [("", 0.4193271), ("norm(kp, ki, kd) <= 1e8", 0.7671191)]
)
def test_both_cvxpy_forms_reach_the_optimum(loop, form, bound, gamma):
    design = loop(
        "2/((1 - 4*s^(1/2))*(1 + 7*s^(2/3))*(1 + 5*s))",
        "kp + ki/s + kd*s/(1e-4*s + 1)",
        "kp, ki, kd",
        "loop_shaping(y, certify=false)",
        f"""crossover(500, 70); flat_phase(300, 70); {bound}
        phase_crossover(100, gain_margin=1/3, below=[0.1, 10, 50], above=[2000, 10000])""",
    )
    shaping = tdsl.LoopShaping(design.model)
    problem = shaping.problem(form)
    assert problem.solve(solver=cp.CLARABEL) == approx(gamma, abs=1e-5)
    assert [float(gain.value) for gain in shaping.gains.values()] == approx(design.values, rel=1e-3)
    assert any(isinstance(c, cp.constraints.PSD) for c in problem.constraints) == (form == "lmi")


def test_a_cvxpy_problem_of_ones_own(loop):
    shaping = tdsl.LoopShaping(loop(LAG, "kp", "kp", SHAPING, "kp >= 0").model)
    problem = cp.Problem(cp.Maximize(shaping.gains["kp"]), [cp.abs(shaping.loop(2)) <= 0.1])
    assert problem.solve(solver=cp.CLARABEL) == approx(0.1 / abs(lag(2)), rel=1e-6)
    with pytest.raises(tdsl.ModelError, match="has no `tune"):
        tdsl.LoopShaping(tdsl.loads("param k = 1"))


def test_a_sampled_band_ends_at_the_nyquist_frequency(loop):
    diagram = loop(LAG, "k/z", "k", SHAPING, "k == 0.1", "sample 0.5").model._study.nominal.diagram
    assert Band(1, math.inf).grid(diagram)[[0, -1]] == approx([1, 2 * math.pi])


def test_a_thin_margin_at_another_crossover_is_said(loop):
    tuned = loop("exp(-0.5*s)/(s^2 + 0.1*s + 1)", *PI, SHAPING, "crossover(0.1, phase_margin=50)")
    kp, ki = pi_for(0.1, 50, np.exp(-0.05j) / (0.99 + 0.01j))
    s = 1j * np.linspace(0.5, 0.9, 40_000)
    curve = (kp + ki / s) * np.exp(-0.5 * s) / (s**2 + 0.1 * s + 1)
    margin = np.angle(-curve[abs(abs(curve) - 1).argmin()], deg=True)
    assert f"phase margin is {margin:.3g}," in tuned.design.warnings[0]
