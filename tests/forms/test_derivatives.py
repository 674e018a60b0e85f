from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import diagram_of

from tdsl.language.diagnostics import ModelError
from tdsl.numeric.lowering import lower
from tdsl.numeric.proper import AdvancedLoop, proper, without_derivatives
from tdsl.numeric.response import characteristic_matrix, transfer_at
from tdsl.numeric.system import Delay, Derivative, Nonlinear

POINTS = np.array([0.3 + 0.7j, 1.1 - 2.3j, 0.05 + 9j])
PID = "block C = 2 + 0.5/s + 0.7*s\n"


def system_of(text):
    return lower(diagram_of(text if "input" in text else f"input r\n{text}"))


def linear(system):
    elements = (Delay(x.origin, 0.0) if isinstance(x, Nonlinear) else x for x in system.elements)
    return replace(system, elements=tuple(elements))


def response(form, source, target):
    """With the derivatives of signals and of inputs put back."""
    start = form.system.inputs[source].start
    columns = {0: form.system.inputs[source]}
    columns |= {x.order: slice(x.column, x.column + 1) for x in form.input_rates if x.of == start}
    rows = [form.system.signals[target], *form.derivatives.get(target, ())]
    system = replace(linear(form.system), inputs=columns, signals=dict(enumerate(rows)))
    return sum(
        POINTS[:, None, None] ** (i + j) * transfer_at(system, i, j, POINTS)
        for i in columns
        for j in range(len(rows))
    )


def checked(text):
    system = system_of(text)
    form = without_derivatives(system)
    assert not any(isinstance(element, Derivative) for element in form.system.elements)
    for source in system.inputs:
        for target in system.signals:
            expected = transfer_at(linear(system), source, target, POINTS)
            assert response(form, source, target) == pytest.approx(expected, rel=1e-9, abs=1e-11)
    return form


@pytest.mark.parametrize(
    ("text", "impulsive"),
    [
        (PID + "u = C*(r - y)\ny = exp(-s)/(3*s + 1)*u", {"u": 1}),
        (PID + "u = C*(r - y)\ny = 1/(3*s + 1)*u", {"u": 1}),
        (PID + "u = C*(r - y)\nv = exp(-s)*u\ny = 1/(3*s + 1)*v", {"u": 1, "v": 1}),
        (PID + "u = C*(r - y)\ny = 2*u", {}),
        (PID + "u = C*(r - y - (1 - exp(-s))/(3*s + 1)*u)\ny = exp(-s)/(3*s + 1)*u", {"u": 1}),
        (PID + "u = C*(r - y - (1 - exp(-s))/s*u)\ny = exp(-s)/s*u", {"u": 1}),
        ("u = (1 + s + s^2)*(r - y)\ny = exp(-s)/(s + 1)^2*u", {"u": 2}),
        ("u = (1 + s + s^2)*(r - y)\ny = 1/(s + 1)*u", {"u": 1}),
        ("u = s^3*(r - y)\ny = (1 - exp(-s))/s*u", {"u": 1}),
        ("u = 2*r - (1 + s)*y\ny = exp(-s)/(s + 1)^3*u", {}),
        ("u = (1 - 3*s)*(r - y)\ny = 1/(3*s + 1)*u", {"u": 2, "y": 1}),
        ("y = s*r + 0.5*exp(-s)*y", {"y": 1}),
        ("u = (s + 1)^2*(r - y + exp(-s)/(s + 2)*u)\ny = exp(-s)/(s + 2)*u", {"u": 2, "y": 1}),
        (PID + "u = C*(r - y)\ny = exp(-s)/(s^2.5 + s^2 - 1)*u", {"u": 1}),
        (
            "input r[2]\nu = [[1 + s, 0.3*s], [0.2/s, 2 + 0.5*s]]*(r - y)\n"
            "y = [[exp(-s)/(s + 1), 2/(s + 3)], [exp(-2*s)/(s + 2), 1/(4*s + 1)]]*u",
            {"u": 1},
        ),
    ],
)
def test_causal_loops_keep_their_responses(text, impulsive):
    assert {name: len(rows) for name, rows in checked(text).derivatives.items()} == impulsive


def test_the_modes_stay():
    system = system_of(PID + "u = C*(r - y)\ny = exp(-s)/(3*s + 1)*u")
    plain = without_derivatives(system).system
    before, after = (np.linalg.det(characteristic_matrix(x, POINTS)) for x in (system, plain))
    assert after == pytest.approx(before, rel=1e-12)


BLOCKS = [
    "s",
    "(s + 2)",
    "s^2",
    "1/(s + 1)",
    "1/s^2",
    "exp(-s)",
    "exp(-0.3*s)/(s + 3)",
    "(1 - exp(-s))/s",
    "0.4",
]


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 3), st.sampled_from(BLOCKS)),
        min_size=3,
        max_size=7,
    )
)
def test_random_diagrams_are_kept_or_are_truly_advanced(edges):
    terms = [["r"], ["0*r"], ["0*r"], ["0*r"]]
    for k, (target, source, block) in enumerate(edges):
        terms[target].append(f"{0.31 + 0.173 * k**1.5:.4f}*{block}*x{source}")
    text = "\n".join(f"x{k} = {' - '.join(row)}" for k, row in enumerate(terms))
    system = system_of(text)

    def swing(w):
        """How much the delays change the characteristic function at this frequency."""
        near, far = np.linalg.slogdet(characteristic_matrix(system, [1j * w, 150 + 1j * w]))[1]
        return near - far

    try:
        checked(text)
    except AdvancedLoop:
        assert swing(1e5) > 4
    else:
        assert swing(1e5) < 4


@pytest.mark.parametrize(
    "text",
    [
        PID + "y = exp(-s)*(C*(r - y))",
        "block C = 1 + s^2\nblock P = exp(-s)/(s + 1)\ny = P*C*(r - s/(s + 1)*y)",
        "block C = 0.8617*(1 + 1/(59.9987*s^0.7419) + 7.0088*s^1.1669)\n"
        "block P = 3.13*exp(-50*s)/(433.33*s + 1)\ny = P*C*(r - y)",
        "block C = s^0.6\nblock P = exp(-s)/(s^0.5 + 1)\ny = P*C*(r - y)",
    ],
)
def test_an_advanced_loop_names_its_block(text):
    with pytest.raises(AdvancedLoop, match="`C` makes the loop") as refusal:
        proper(system_of(text), 10.0, 1e-9)
    (found,) = refusal.value.diagnostics
    assert found.span is not None
    assert "filter" in found.hint


def test_a_derivative_of_the_measurement_may_feed_a_limit():
    form = checked("u = sat(2*(r - y) - 0.7*s*y, -1, 1)\ny = exp(-s)/(3*s + 1)*u")
    assert not form.input_rates
    assert not form.derivatives


def test_a_derivative_of_an_input_into_a_limit_is_left_to_the_source():
    form = checked(PID + "u = sat(C*(r - y), -1, 1)\ny = exp(-s)/(3*s + 1)*u")
    (rate,) = form.input_rates
    assert (rate.order, rate.block.name, rate.reader.name) == (1, "C", "sat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PID + "y = sat(C*relay(r, 1, 0), -1, 1)", "`C` would send the derivative of `relay`"),
        (PID + "sample 1\ny = tanh(exp(-s)*(C*(z^0*r)))", "`C` would send an impulse.*`tanh`"),
        (
            "sample 1\nblock C = s^0.5\nblock K = z^-1\ny = K*(C*r)",
            "`C` would send an infinite.*`K`",
        ),
        ("block C = s + 1\nblock P = 1/(s + 1)\ny = P*C*(r + y)", "`C` is ill-posed"),
    ],
)
def test_what_cannot_be_stepped_is_refused(text, message):
    with pytest.raises(ModelError, match=message) as refusal:
        proper(system_of(text), 10.0, 1e-9)
    assert not isinstance(refusal.value, AdvancedLoop)
