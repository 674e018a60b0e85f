"""Lifting uses matrix exponentials and `c2d` uses residues, so each checks the other."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import diagram_of, value_of

from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.expression import Z
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.lifting import lift
from tdsl.numeric.lowering import lower

POINTS = np.array([1.3 + 0.4j, -0.2 + 1.1j, 2.0])


def lifted(text, period=0.5):
    return lift(lower(diagram_of(f"sample {period}\ninput r\n{text}")))


def response(model, target="y"):
    B, C = model.B[:, model.inputs["r"]], model.C[model.signals[target]]
    D = model.D[model.signals[target], model.inputs["r"]]
    inside = [np.linalg.solve(z * np.eye(len(B)) - model.A, B) for z in POINTS]
    return np.array([C @ x + D for x in inside])[:, 0, 0]


def held(formula, period=0.5):
    return evaluate(value_of(f"sample {period}", f"c2d({formula})"), {Z: POINTS})


def modes(model):
    values = np.linalg.eigvals(model.A)
    return np.sort_complex(values[np.abs(values) > 1e-4])


def test_first_order_plant_with_a_fractional_delay():
    model = lifted("u = 0.4*z^0*(r - y)\ny = 2*exp(-1.2*s)/(3*s + 1)*u")
    a, late = math.exp(-0.5 / 3), math.exp(-0.3 / 3)
    top = 0.8 * np.array([1 - late, late - a])
    loop = np.polyval(top, POINTS) / (POINTS**3 * (POINTS - a))
    assert response(model) == pytest.approx(loop / (1 + loop), rel=1e-12)
    assert modes(model) == pytest.approx(np.sort_complex(np.roots([1, -a, 0, *top])), abs=1e-12)
    assert len(model.A) == 4


@pytest.mark.parametrize(
    ("equations", "whole"),
    [
        ("a = exp(-0.3*s)/(s + 1)*u\ny = exp(-0.45*s)/s*a", "exp(-0.75*s)/(s*(s + 1))"),
        ("a = exp(-0.1*s)*u\nb = exp(-0.2*s)*a\ny = exp(-0.7*s)*b", "exp(-s)"),
        ("a = exp(-pi*s)*u\ny = exp(-(4 - pi)*s)*(s + 2)/(s + 1)*a", "exp(-4*s)*(s + 2)/(s + 1)"),
        ("y = exp(-0.3*s)/s*u + exp(-1.1*s)*u", "exp(-0.3*s)/s + exp(-1.1*s)"),
        ("v = 3/s*(u - v)\ny = exp(-0.8*s)/(s + 2)*v", "3*exp(-0.8*s)/((s + 3)*(s + 2))"),
        ("y = (1 - exp(-1.3*s))/s*u", "(1 - exp(-1.3*s))/s"),
        ("a = (1 - exp(-0.2*s))/s*u\ny = 1/(s + 1)*a", "(1 - exp(-0.2*s))/(s*(s + 1))"),
        ("a = 1/(s + 1)*u\ny = ((1 - exp(-0.7*s))/s)^2*a", "((1 - exp(-0.7*s))/s)^2/(s + 1)"),
        ("a = (s + 3)*u\ny = exp(-0.6*s)/(s + 1)^2*a", "(s + 3)*exp(-0.6*s)/(s + 1)^2"),
        ("a = exp(-0.6*s)/(s + 1)*u\ny = (s + 3)*a", "(s + 3)*exp(-0.6*s)/(s + 1)"),
        (
            "y = 1e7*exp(-0.2*s)/((1e-4*s + 1)*(1e7*s + 1))*u",
            "1e7*exp(-0.2*s)/((1e-4*s + 1)*(1e7*s + 1))",
        ),
    ],
)
def test_a_loop_around_the_continuous_part(equations, whole):
    loop = held(whole) * 0.3 * (POINTS - 0.2) / (POINTS - 1)
    model = lifted(f"u = 0.3*(z - 0.2)/(z - 1)*(r - y)\n{equations}")
    assert response(model) == pytest.approx(loop / (1 + loop), rel=1e-10)


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    st.lists(
        st.tuples(st.integers(0, 30), st.integers(-2, 4), st.integers(0, 2)), min_size=1, max_size=4
    )
)
def test_random_chains_of_delayed_blocks(stages):
    kinds = ["1/(s + {0})", "(s + 7)/(s + {0})", "(1 - exp(-0.35*(s + {0})))/(s + {0})"]
    blocks = [f"exp(-{d}/20*s)*{kinds[kind].format(f'({p})/4')}" for d, p, kind in stages]
    chain = "\n".join(f"a{k + 1} = {block}*a{k}" for k, block in enumerate(blocks))
    model = lifted(f"a0 = z^0*r\n{chain}\ny = a{len(blocks)}")
    assert response(model) == pytest.approx(held("*".join(blocks)), rel=1e-8)
    assert len(modes(model)) == sum(kind < 2 for _, _, kind in stages)


def test_a_hidden_mode_is_kept():
    model = lifted("block C = (z - exp(0.5))/z\nblock P = exp(-0.2*s)/(s - 1)\ny = P*(C*(r - y))")
    assert np.abs(modes(model) - math.exp(0.5)).min() < 1e-12


def test_a_pole_cancelled_through_a_delay_is_no_mode():
    model = lifted("u = z^0*r\ny = (1 - exp(1.3 - 1.3*s))/(s - 1)*u")
    assert len(modes(model)) == 0


def test_a_purely_discrete_loop_with_a_buffer():
    model = lifted("y = 0.1*z^-40/(z - 0.9)*(r - y)")
    expected = np.roots([1, -0.9, *[0] * 39, 0.1])
    assert len(model.A) == 41
    assert np.abs(modes(model)[:, None] - expected).min(axis=0).max() < 1e-10


def test_a_signal_with_impulses_is_marked():
    model = lifted("u = z^0*r\nv = s*u + 2*u\ny = 1/(s + 1)*v")
    assert model.impulsive == {"v"}
    assert response(model, "v") == pytest.approx(2)


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ("block P = exp(-s)/(s + 1)\ny = P*(z^0*r - y)", "`P` lies inside a continuous loop"),
        ("block P = 1/(s^0.5 + 1)\ny = P*(z^0*r)", "`P` has a fractional power"),
        ("y = exp(-1e6*s)*(z^0*r)", "limit of 5000"),
        ("y = 1/(s - 2000)*(z^0*r)", "grows"),
    ],
)
def test_no_finite_model(equations, reason):
    with pytest.raises(CannotTell, match=reason):
        lifted(equations)
