import math

import numpy as np
import pytest
from analysis.loops import WOOD_BERRY, WOOD_BERRY_PI, Asked, feedback, smith
from pytest import approx
from scipy.optimize import brentq

from tdsl.analysis.margins import margins
from tdsl.diagram.ports import cut_at
from tdsl.diagram.values import Undefined


def margins_of(ask):
    return margins(cut_at(ask.evaluation.diagram, "y"))


def test_first_order_loop():
    found = margins_of(feedback("2*exp(-s)/(5*s + 1)"))
    assert (found.gain.value, found.gain.frequency) == approx((4.25121, 1.68868), rel=1e-5)
    assert (found.phase.value, found.phase.frequency) == approx((100.152, 0.34641), rel=1e-5)
    assert found.delay.value == approx(5.04600, rel=1e-5)
    assert found.lower_gain.value == 0


def test_a_narrow_resonance_destabilises_a_loop_with_a_wide_first_margin():
    ask = feedback(
        "(0.04*s^2 + 0.0001*s + 1.1)/(s^2 + 0.03*s + 254.9)*0.25/(s^2 + s + 0.25)*exp(-s)",
        "0.6 + 30*s",
    )
    assert ask("unstable_roots()") == 2
    assert ask("lower_gain_margin(y)") == approx(0.11434, rel=1e-4)
    assert margins_of(ask).lower_gain.frequency == approx(15.9626, rel=1e-5)
    assert "the loop is unstable, so `lower_gain_margin(y)`" in ask.warnings


def test_a_conditionally_stable_loop():
    found = margins_of(feedback("(s^2 + 0.5*s + 0.05)/s^3"))
    lower = found.lower_gain
    assert (lower.value, lower.frequency) == approx((0.1, math.sqrt(0.05)))
    assert found.gain.value == math.inf
    assert found.phase.value == approx(63.842, abs=1e-3)


def test_a_badly_scaled_loop():
    found = margins_of(feedback("1e15/(10*s^2 + 1.01e7*s + 1e11)"))
    assert found.gain.value == math.inf
    assert (found.phase.value, found.phase.frequency) == approx((5.7822, 9.97503e6), rel=1e-5)


def test_an_unstable_controller():
    """The characteristic polynomial is s^2 + (4 k - 3) s + 8 k - 4."""
    ask = feedback("1/(s + 1)", "4*(s + 2)/(s - 4)")
    assert ask("lower_gain_margin(y)") == approx(0.75)
    assert ask("gain_margin(y)") == math.inf
    assert not ask.warnings


@pytest.mark.parametrize(
    ("loop", "question", "expected"),
    [
        ("2/(s - 1)", "lower_gain_margin", 0.5),
        ("-0.25/(s + 1)", "gain_margin", 4),
        ("-0.5*(s + 0.1)/(s + 1)", "gain_margin", 2),
        ("(0.2 + 0.1/s + 0.9*s)*exp(-s)/(s + 1)", "gain_margin", 1 / 0.9),
        ("(0.2 + 0.1/s + 0.9*s)*exp(-s)/(s + 1)", "ms", 10),
        ("(0.2 + 0.1/s + 0.9*s)*exp(-s)/(s + 1)", "mt", 9),
        ("2*(s + 1)/(s + 3)", "delay_margin", 0),
        ("0.5/(s + 1)", "phase_margin", math.inf),
        ("0.5/(s + 1)", "delay_margin", math.inf),
        ("1e-12*exp(-s)/s", "delay_margin", math.pi / 2 * 1e12 - 1),
        ("1/s^1.5", "phase_margin", 45),
        ("1/s^1.5", "ms", math.sqrt(2)),
        ("1/s^2", "ms", math.inf),
        ("1/(s*(s + 2e-5))", "mt", 1 / (2e-5 * math.sqrt(1 - 1e-10))),
        ("3*(s + 2)*exp(-s)/(s*(s + 20))", "integral_gain", 0.3),
    ],
)
def test_closed_forms(loop, question, expected):
    assert feedback(loop)(f"{question}(y)") == approx(expected, rel=1e-7)


def test_two_crossovers_that_nearly_touch():
    """|loop| = 1 where (1 - w^2)^2 + 0.04 w^2 = k^2."""
    gain = 0.2 * math.sqrt(0.99) * (1 + 1e-8)
    expected = np.sqrt(0.98 + np.array([-1, 1]) * math.sqrt(gain**2 - 0.0396))
    assert feedback(f"{gain}/(s^2 + 0.2*s + 1)")("crossovers(y)") == approx(expected, rel=1e-9)


def test_the_delay_margin_of_a_fast_predictor_comes_from_its_last_crossovers():
    """The loop is T/(1 - T) with T = 5 exp(-100 s)/(s + 5): its gain is 1 where Re T = 1/2."""
    w = np.linspace(1e-3, 10, 2_000_001)
    closed = 5 * np.exp(-100j * w) / (1j * w + 5)
    places = np.flatnonzero(np.diff(np.sign(closed.real - 0.5)))
    delays = np.angle(closed / (closed - 1))[places] % (2 * math.pi) / w[places]
    ask = smith("exp(-100*s)/(s + 1)", "1/(s + 1)", 100, "5*(1 + 1/s)")
    assert ask("crossovers(y)") == approx(w[places], abs=1e-5)
    assert ask("delay_margin(y)") == approx(delays.min(), rel=1e-3)


def test_a_vector_cut_is_broken_one_loop_at_a_time():
    def is_stable(gains):
        return feedback(WOOD_BERRY, f"{WOOD_BERRY_PI}*diag({gains})", size=2)("stable()").holds

    ask = feedback(WOOD_BERRY, WOOD_BERRY_PI, size=2)
    first, second = ask("gain_margin(y[1])"), ask("gain_margin(y[2])")
    assert ask("gain_margin(y)") == min(first, second)
    assert is_stable(f"{first * 0.999}, 1") and not is_stable(f"{first * 1.001}, 1")
    assert is_stable(f"1, {second * 0.999}") and not is_stable(f"1, {second * 1.001}")
    steady = np.array([[12.8, -18.9], [6.6, -19.4]]) @ np.diag([0.375 / 8.29, -0.075 / 23.6])
    assert ask("integral_gain(y)") == approx(np.linalg.svd(steady, compute_uv=False)[-1])


def test_a_large_plant_that_is_diagonal_in_disguise():
    """Mixing identical loops by a reflection changes no singular value."""
    reflection = np.eye(4) - 0.5
    rows = [[f"{x}*exp(-s)/(5*s + 1)" for x in row] for row in reflection]
    plant = str(rows).replace("'", "")
    ask = feedback(plant, f"(2 + 0.5/s)*{reflection.tolist()}", size=4)
    w = np.linspace(0.5, 2, 300_001)
    loop = (2 + 0.5 / (1j * w)) * np.exp(-1j * w) / (5j * w + 1)
    assert ask("ms(y)") == approx(np.abs(1 / (1 + loop)).max(), rel=1e-9)


def test_sampled_margins():
    ask = feedback("1/s", "5*z^0", "sample 0.1")
    assert ask("gain_margin(y)") == approx(4)
    assert ask("ms(y)") == approx(4 / 3)
    assert ask("phase_margin(y)") == approx(90 - math.degrees(math.asin(0.25)))
    assert ask("integral_gain(y)") == approx(5)


def test_the_delay_margin_of_a_sampled_loop_is_exact_within_a_period():
    """With gain k and delay d < 1, the roots solve z^2 + (k (1 - d) - 1) z + k d = 0."""
    assert feedback("1/s", "1.25*z^0", "sample 1")("delay_margin(y)") == approx(0.8)


def test_a_part_of_a_period_destabilises_a_loop_that_has_no_crossover():
    """The plant rings once a period, so its samples hide the overshoot until it is delayed."""
    ask = feedback("(4 + 4*pi^2)/((s + 2)^2 + 4*pi^2)", "0.9*z^0", "sample 1")
    pole = -2 + 2j * math.pi

    def gain_at_minus_one(delay):
        swing = (1 - 1j / math.pi) * np.exp(pole * (1 - delay))
        return 0.9 * (1 - 2 * swing.real / (1 + math.exp(-2)))

    assert ask("delay_margin(y)") == approx(brentq(lambda d: gain_at_minus_one(d) - 1, 0, 0.5))


def test_the_delay_margin_of_a_sampled_loop_with_a_slow_root():
    """The loop has a root at z = -1 when the alternating sum of its pulse response is -1."""
    ask = feedback("(0.5*s + 1)/(0.05*s + 1)*exp(-0.08*s)", "0.07 + 0.002*z/(z - 1)", "sample 0.25")
    age = -0.05 * math.log((1 / 0.071 - 1) * (1 + math.exp(-5)) / 18)
    assert ask("delay_margin(u)") == approx(0.25 - 0.08 - age)


def test_a_sampled_loop_with_a_direct_gain_has_margins():
    """The loop runs from 0.9 to 1.5. With any delay, the roots solve z^2 + 1.2 z - 0.3 = 0."""
    ask = feedback("1", "1.2 - 0.3*z^-1", "sample 1")
    assert ask("ms(y)") == approx(1 / 1.9)
    assert ask("delay_margin(y)") == 0


@pytest.mark.parametrize("cut", ["y", "u"])
def test_the_delay_margin_of_a_finely_sampled_loop(cut):
    margin = feedback("1/s", "z^0", "sample 0.03")(f"delay_margin({cut})")
    for change, is_stable in ((-1e-7, True), (1e-7, False)):
        delayed = feedback(f"exp(-{margin + change}*s)/s", "z^0", "sample 0.03")
        assert delayed("stable()").holds is is_stable
    finest = feedback("1/s", "z^0", "sample 1e-5")(f"delay_margin({cut})")
    assert finest == approx(math.pi / 2 - 0.5e-5, abs=1e-8)


def test_a_cut_between_continuous_blocks_moves_to_the_sampler_or_is_refused():
    text = "sample 0.5; input r; x = 1/s*u; y = 1/(s + 1)*x; u = z^0*(r - y{})"
    ask = Asked(text.format(""))
    assert ask("ms(x)") == approx(ask("ms(u)"))
    found = Asked(text.format(" - 1/(s + 2)*u"))("ms(x)")
    assert isinstance(found, Undefined)
    assert "neither sampled nor held" in found.reason


def test_a_sampled_filter_outside_a_continuous_delay_loop_leaves_it_continuous():
    text = "sample 0.5; input r; y = exp(-s)/s*(1/(z - {})*r - y)"
    ask = Asked(text.format(0.5))
    assert ask("stable()").holds
    assert ask("gain_margin(y)") == approx(math.pi / 2)
    assert ask("delay_margin(y)") == approx(math.pi / 2 - 1)
    assert Asked(text.format(1.5))("unstable_roots()") == 1


def test_a_cut_outside_every_loop_gets_a_warning():
    ask = Asked("input r; y = (r - y)/s; shown = 2*y")
    assert ask("ms(shown)") == 1
    assert "no loop passes through `shown`" in ask.warnings


def test_the_small_gain_test_is_only_sufficient():
    """T = 1/(s + 1), and the delay margin is pi/2."""
    ask = feedback("1/s")
    assert ask("robustly_stable(y, delay=0.99)").holds
    assert ask("robustly_stable(y, gain=0.99)").holds
    failed = ask("robustly_stable(y, delay=1.6)")
    assert failed.holds is None
    assert "only sufficient" in failed.detail
    w = np.linspace(0, 3, 30_001)
    expected = np.abs((1.5 * np.exp(0.9j * w) - 1) / (1 + 1j * w)).max()
    assert f"peaks at {expected:.4g}" in ask("robustly_stable(y, gain=0.5, delay=0.9)").detail
    assert feedback("-1/s")("robustly_stable(y, gain=0.1)").holds is False
