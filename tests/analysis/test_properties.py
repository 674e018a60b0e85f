"""Random delay loops: the verdict against a simulation, and each margin against the verdict."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from analysis.loops import Asked
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx

import tdsl


@dataclass
class Loop:
    plant: str
    controller: str
    model: str
    head: str = ""

    def text(self, gain=1.0, delay=0.0):
        return f"""{self.head}
            block P = {self.plant}
            block C = {self.controller}
            block M = {self.model}
            input r
            y = {gain}*exp(-{delay}*s)*(P*u)
            u = C*(r - y - M*u)
            """

    def is_stable(self, **changes):
        return Asked(self.text(**changes))("stable()").holds


@st.composite
def loops(draw, kinds):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def between(low, high):
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 3)

    kind, delay, lag = rng.choice(kinds), between(0.3, 2), f"({between(0.5, 4)}*s + 1)"
    second = ["1", "s", f"({between(5, 20)}*s - 1)", f"(s^2 + {between(0.2, 2)}*s + 1)"]
    plant = f"1/({lag}*{second[0 if kind in ('neutral', 'predictor') else rng.integers(4)]})"
    terms = {
        "neutral": f"1/({between(2, 20)}*s) + {between(0.1, 0.5)}*s",
        "fractional": f"s^-{between(0.3, 1.3)}/{between(2, 20)}",
        "sampled": f"0.25*z/(z - 1)/{between(2, 20)}",
    }
    controller = f"{between(0.15, 4)}*(1 + {terms.get(kind, f'1/({between(2, 20)}*s)')})"
    model = f"{plant}*(1 - exp(-{delay * between(0.5, 2):.3f}*s))" if kind == "predictor" else "0"
    return Loop(f"{plant}*exp(-{delay}*s)", controller, model, "sample 0.25")


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@pytest.mark.filterwarnings("ignore:`u` holds impulses", "ignore:the response diverges")
@seeded(30)
@given(loops(["retarded", "predictor", "neutral", "sampled"]))
def test_the_verdict_agrees_with_a_long_simulation(loop):
    ask = Asked(loop.text())
    is_stable = ask("stable()").holds
    root = ask("rightmost_root()")
    assume(isinstance(root, complex))
    rate = math.log(abs(root)) / 0.25 if "z" in loop.controller else root.real
    assume(abs(rate) > 0.02)
    horizon = 20 + 14 / abs(rate)
    model = tdsl.loads(f"{loop.text()}\nscenario kick {{ r = pulse(1, 0, 1); until {horizon} }}")
    sizes = np.abs(model.simulate("kick", times=np.linspace(0, horizon, 900), tolerance=1e-6)["y"])
    growth = sizes[-200:].max() / sizes[:300].max()
    assert growth < 0.01 if is_stable else growth > 100
    assert is_stable is (rate < 0)


@seeded(25)
@given(loops(["retarded", "predictor", "neutral", "fractional", "sampled"]))
def test_a_loop_is_stable_just_inside_each_margin_and_unstable_just_outside(loop):
    ask = Asked(loop.text())
    assume(ask("stable()").holds)
    upper, lower, delay = (ask(f"{x}_margin(y)") for x in ("gain", "lower_gain", "delay"))
    assert loop.is_stable(gain=upper * 0.998)
    assert loop.is_stable(gain=upper * 1.002) is False
    assert loop.is_stable(gain=lower * 1.002 if lower else 1e-3)
    if lower:
        assert loop.is_stable(gain=lower * 0.998) is False
    assert loop.is_stable(delay=min(delay * 0.998, 6))
    if delay < 6:
        assert loop.is_stable(delay=delay * 1.002) is False


@seeded(25)
@given(loops(["retarded", "predictor", "fractional"]))
def test_peaks_and_the_phase_margin_agree_with_a_dense_grid(loop):
    ask = Asked(loop.text())
    assume(ask("stable()").holds)
    s = 1j * np.geomspace(1e-4, 100, 60_000)
    plant, controller, model = (
        eval(formula.replace("^", "**"), {"s": s, "exp": np.exp})  # noqa: S307
        for formula in (loop.plant, loop.controller, loop.model)
    )
    ratio = controller * plant / (1 + controller * model)
    on_grid = np.abs(1 / (1 + ratio)).max()
    assume(on_grid < 20)
    assert on_grid * (1 - 1e-9) <= ask("ms(y)") <= on_grid * 1.001
    lags = np.degrees(np.angle(-ratio))[np.flatnonzero(np.diff(np.abs(ratio) > 1))]
    assume(len(lags))
    assert ask("phase_margin(y)") == approx(lags[np.abs(lags).argmin()], abs=0.2)
