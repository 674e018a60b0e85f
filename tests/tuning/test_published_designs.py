"""The optima of the examples of Merrikh-Bayat (2017), and of Najafizadegan and Merrikh-Bayat."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

import tdsl

pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")

AS_WRITTEN = "loop_shaping(y, certify=false)"
UNSTABLE = "1/(s^2.5 + s^2 - 1)"
FIRST = """crossover(5, phase_margin=65); flat_phase(3, phase_margin=65)
phase_crossover(1, gain_margin=0.1, below=[0.001, 0.01, 0.1], above=[10, 100])"""
HIGH_GAIN = "2/((1 - 4*s^(1/2))*(1 + 7*s^(2/3))*(1 + 5*s))"
SECOND = """crossover(500, phase_margin=70); flat_phase(300, phase_margin=70)
phase_crossover(100, gain_margin=1/3, below=[0.1, 10, 50], above=[2000, 10000])"""
DELAYED = f"exp(-0.05*s)*{UNSTABLE}"
THIRD = f"""phase_crossover(1, gain_margin=0.1, tolerance=0.05)
half_planes([[1, 1], [-0.3, -0.3], [0.3, 0.2]], [0.001, 0.01, 0.1], [4, 8, 16],
  {list(range(30, 511, 30))})"""
THIRD_IN_FULL = """im(freq(loop(y), w)) >= re(freq(loop(y), w)) + 1 for w in [0.001, 0.01, 0.1]
im(freq(loop(y), w)) <= -0.3*re(freq(loop(y), w)) - 0.3 for w in [4, 8, 16]
im(freq(loop(y), 30*i)) <= 0.3*re(freq(loop(y), 30*i)) + 0.2 for i in 1..17
abs(im(freq(loop(y), 1))) <= 0.05; re(freq(loop(y), 1)) <= -10"""
FOURTH = """crossover(0.008, phase_margin=60); flat_phase(0.08, phase_margin=60)
im(freq(loop(y), 0.0004)) <= -11; abs(freq(loop(y), 0.4)) <= 1/11"""


def controller(kind, lag="1"):
    """The formula and the gains of a "pid", a "tid", or a multi-term PID of this extra order."""
    if kind in ("pid", "tid"):
        return f"kp*s^{0 if kind == 'pid' else -0.5} + ki/s + kd*s/({lag})", "kp, ki, kd"
    return f"kp + ki/s + (kd1*s + kd2*s^{kind})/({lag})", "kp, ki, kd1, kd2"


def gamma_of(design, crossover, flat, margin):
    at_crossover, at_flat = (design[f"freq(loop(y), {w})"] for w in (crossover, flat))
    angle = math.radians(margin)
    off_line = at_flat.imag - math.tan(angle) * at_flat.real
    return max(abs(at_crossover + cmath.exp(1j * angle)), abs(off_line))


@pytest.mark.parametrize(
    ("kind", "gamma", "gains", "unstable"),
    [
        ("pid", 2.794564, [27.064, 0.06565943, 7.163798], 0),
        ("tid", 1.948519, [38.27427, -0.8558054, 33.30633], 1),
        (0.4, 0.6976903, [68.95666, -0.001882317, 37.46864, -51.76469], 1),
        (0.5, 0.6334665, [59.3268, -0.0009805022, 39.29168, -45.6065], 1),
        (0.6, 0.5736293, [52.86935, -0.0005200739, 42.54203, -43.87863], 1),
        (0.7, 0.5180108, [48.23397, -0.0002812705, 48.56438, -46.59973], 1),
    ],
)
def test_first_example(loop, kind, gamma, gains, unstable):
    design = loop(UNSTABLE, *controller(kind), AS_WRITTEN, FIRST)
    assert gamma_of(design, 5, 3, 65) == approx(gamma, abs=1e-6)
    assert design.values[1] == approx(gains[1], abs=1e-4)
    assert np.delete(design.values, 1) == approx(np.delete(gains, 1), rel=1e-5)
    assert any("unstable" in warning for warning in design.design.warnings) == bool(unstable)


@pytest.mark.parametrize(
    ("kind", "is_bounded", "gamma", "gains"),
    [
        ("pid", False, 0.4193271, [-4148230.0, -1314707000.0, -143613.1]),
        ("pid", True, 0.7671191, [-4575052.0, -99895290.0, -22974.09]),
        ("tid", False, 0.171135, [-58984630.0, -671488000.0, -120997.3]),
        ("tid", True, 0.3484553, [-66765820.0, -74446770.0, -68177.75]),
        (0.6, False, 0.04094014, [-7118596.0, -694298600.0, -121304.9, 312193.8]),
        (0.6, True, 0.1188452, [-18948840.0, -98183590.0, -158956.1, 947764.5]),
        (0.7, False, 0.04362232, [-6540242.0, -709902300.0, -128652.3, 204453.5]),
        (0.7, True, 0.1338195, [-18009430.0, -98362600.0, -184916.6, 652680.3]),
        (0.8, False, 0.04644216, [-6112617.0, -724559300.0, -143043.2, 154880.8]),
        (0.8, True, 0.1503888, [-17402070.0, -98472550.0, -236705.6, 518949.4]),
        (0.9, False, 0.04940118, [-5785405.0, -738497900.0, -185557.6, 160030.3]),
        (0.9, True, 0.1687441, [-17020950.0, -98538410.0, -391749.7, 561884.9]),
    ],
)
def test_second_example_has_gains_of_1e7(loop, kind, is_bounded, gamma, gains):
    formula, names = controller(kind, "1 + 1e-4*s")
    bound = f"; norm([{names}]) <= 1e8" * is_bounded
    design = loop(HIGH_GAIN, formula, names, AS_WRITTEN, SECOND + bound)
    assert gamma_of(design, 500, 300, 70) == approx(gamma, abs=1e-6)
    assert design.values == approx(gains, rel=1e-3)


@pytest.mark.parametrize("goals", [THIRD, THIRD_IN_FULL])
@pytest.mark.parametrize(("kind", "shortfall"), [("pid", "0.0282144"), ("tid", "0.0204749")])
def test_third_example_has_no_pid_and_no_tid(loop, kind, shortfall, goals):
    message = loop(DELAYED, *controller(kind), AS_WRITTEN, goals).raised(tdsl.TuningFailed)
    assert f"infeasible: the goals in conflict must all give {shortfall}" in message
    assert "binds at 16" in message


@pytest.mark.parametrize("goals", [THIRD, THIRD_IN_FULL])
@pytest.mark.parametrize(
    ("kind", "room", "gains"),
    [
        (0.6, 0.03033481, [62.29186, -0.06142228, 57.20291, -60.41414]),
        (0.7, 0.0376783, [55.26599, -0.05438723, 64.23764, -62.71333]),
        (0.8, 0.04592208, [49.93147, -0.04900217, 79.55516, -74.82329]),
        (0.9, 0.05, None),
    ],
)
def test_third_example_takes_the_gains_with_most_room(loop, kind, room, gains, goals):
    design = loop(DELAYED, *controller(kind), AS_WRITTEN, goals)
    kp, ki, kd1, kd2 = design.values

    def at(*w):
        s = 1j * np.array(w)
        return (kp + ki / s + kd1 * s + kd2 * s**kind) * np.exp(-0.05 * s) / (s**2.5 + s**2 - 1)

    low, middle, high, one = at(0.001, 0.01, 0.1), at(4, 8, 16), at(*range(30, 511, 30)), at(1)
    slacks = [
        low.imag - low.real - 1,
        -0.3 * middle.real - 0.3 - middle.imag,
        0.3 * high.real + 0.2 - high.imag,
        0.05 - abs(one.imag),
        -10 - one.real,
    ]
    assert np.concatenate(slacks).min() == approx(room, abs=1e-7)
    assert gains is None or design.values == approx(gains, rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "ranges"),
    [
        (0.6, [[43.7499, 95.1847], [-0.0942977, 22.543], [52.3101, 68.6567], [-74.7138, -29.1061]]),
        (0.7, [[38.8311, 95.8638], [-0.0949671, 24.8918], [57.114, 81.5228], [-82.2713, -26.8494]]),
        (0.8, [[35.4409, 98.2896], [-0.097355, 26.9736], [62.3511, 108.413], [-105.346, -28.4747]]),
        (0.9, [[33.0461, 101.916], [-0.10095, 28.8305], [77.5599, 191.79], [-185.851, -40.9393]]),
    ],
)
def test_third_example_range_of_each_gain(loop, kind, ranges):
    formula, names = controller(kind)
    for k, name in enumerate(names.split(", ")):
        designs = [
            loop(DELAYED, formula, names, AS_WRITTEN, f"{THIRD}; {aim} {name}")
            for aim in ("minimize", "maximize")
        ]
        assert [design.values[k] for design in designs] == approx(ranges[k], rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "direction", "ends"),
    [
        (0.5, [-0.06324555, 0.0003843676, -1.899951], [-6.833867, 9.963509]),
        (0.9, [-0.002028212, 2.487763e-05, -1.211991], [-49.89699, 57.91626]),
        (1.2, [0.0009412183, -1.725893e-05, -0.6317673], [-38.66583, 36.69522]),
    ],
)
def test_fourth_example_has_a_segment_of_optima(loop, kind, direction, ends):
    def optimum(aim):
        plant = "3.13*exp(-50*s)/(433.33*s + 1)"
        design = loop(plant, *controller(kind), AS_WRITTEN, f"{FOURTH}; {aim}")
        assert gamma_of(design, 0.008, 0.08, 60) < 1e-6
        return np.array(design.values)

    low, high, chosen = optimum("minimize kd2"), optimum("maximize kd2"), optimum("")
    assert [low[3], high[3]] == approx(ends, abs=1e-3)
    assert ends[0] < chosen[3] < ends[1]
    # The base comes from the found slope: far out, the rounding of `direction` would move it.
    slope = (high - low)[:3] / (high - low)[3]
    assert slope == approx(direction, rel=1e-6)
    for x in (low, high, chosen):
        assert x[:3] - x[3] * slope == approx([1.059716, 0.003935926, 4.799407], rel=1e-6)


@pytest.mark.parametrize(
    ("plant", "crossover", "flat", "taps", "tolerance"),
    [
        ("exp(-s)/s^2", 0.73, 0.002, [7.084879, -7.084122], 1e-4),
        ("exp(-s)/s^2", 0.73, 0.002, [30.67952, -54.33522, 23.65645], 1e-3),
        ("exp(-s)/s^2", 0.73, 0.657, [7.148863, -7.228154], 1e-4),
        ("0.2*exp(-s)/(s*(4*s + 1))", 0.5, 0.45, [98.72516, -95.98905], 2e-3),
        ("0.2*exp(-s)/(s*(4*s + 1))", 0.5, 0.45, [594.9122, -1085.371, 494.2497], 2e-2),
    ],
)
def test_fir_taps_without_the_hold(loop, plant, crossover, flat, taps, tolerance):
    names = [f"c{i}" for i in range(len(taps))]
    formula = " + ".join(f"{name}*exp(-0.1*{i}*s)" for i, name in enumerate(names))
    slope = f"tan((-120 - phase(P, {flat}))*pi/180)"
    goals = f"""crossover({crossover}, phase_margin=60); abs(freq(loop(y), 100)) <= 0.01
    abs(im(freq(C, {flat})) - {slope}*re(freq(C, {flat}))) <= 1e-4"""
    design = loop(plant, formula, ", ".join(names), AS_WRITTEN, goals)
    assert design.values == approx(taps, abs=tolerance)
    assert any("unstable" in warning for warning in design.design.warnings) == (sum(taps) < 0)
