"""On random diagrams the formula, the numeric form and the simulation tell the same story."""

import numpy as np
from hypothesis import given, settings
from random_diagrams import DELAY_UNIT, GROWTH, PERIOD, continuous_diagrams, sampled_diagrams
from support import diagram_of, evaluation_of, value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.ports import Route
from tdsl.numeric.lifting import lift
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.response import characteristic_matrix, transfer_at
from tdsl.symbolic import closed_loop
from tdsl.symbolic.field import is_zero
from tdsl.symbolic.printing import as_text, tidy

POINTS = np.array([0.3j, 0.1 + 1.7j, -0.2 + 0.9j, 6j, 2.3 + 0.4j])


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def formula(text, exact=True):
    return closed_loop.transfer(Route(diagram_of(text, exact), "r", "y"))


def at(value, text, points):
    numbers = {ex.symbol(k): float(v) for k, v in evaluation_of(text).parameters().items()}
    return evaluate(value, {**numbers, ex.S: points, ex.Z: points}) * np.ones_like(points)


def step_response(text, until):
    from tdsl.functions.time import response_of

    scenario = f"scenario run {{ r = step(1); until {until} }}"
    return response_of(evaluation_of(text + scenario, "run"))


@examples(60)
@given(continuous_diagrams(fractional=True))
def test_the_formula_has_the_frequency_response_of_the_numeric_form(text):
    expected = transfer_at(lower_linear(diagram_of(text)), "r", "y", POINTS)[:, 0, 0]
    for exact in (True, False):
        np.testing.assert_allclose(at(formula(text, exact), text, POINTS), expected, rtol=1e-9)


@examples(25)
@given(continuous_diagrams())
def test_the_formula_is_the_laplace_transform_of_the_simulated_response(text):
    until, points = 8, GROWTH + np.array([3.0, 3 + 2j, 4 + 7j])
    nodes, weights = np.polynomial.legendre.leggauss(10)
    starts = np.arange(0, until, DELAY_UNIT)
    times = (starts[:, None] + DELAY_UNIT * (nodes + 1) / 2).ravel()
    y = step_response(text, until).at("y", times)[:, 0]
    transform = np.exp(-np.outer(points, times)) @ (y * np.tile(weights, len(starts)))
    expected = at(formula(text), text, points) / points
    np.testing.assert_allclose(transform * DELAY_UNIT / 2, expected, rtol=1e-7, atol=1e-11)


@examples(50)
@given(continuous_diagrams())
def test_the_characteristic_function_is_the_determinant_of_the_numeric_form(text):
    numeric = np.linalg.det(characteristic_matrix(lower_linear(diagram_of(text)), POINTS))
    for exact in (True, False):
        ratios = at(closed_loop.characteristic(diagram_of(text, exact)), text, POINTS) / numeric
        np.testing.assert_allclose(ratios, ratios[0], rtol=1e-8)


@examples(30)
@given(sampled_diagrams())
def test_a_sampled_loop_agrees_with_its_lifted_model(text):
    model = lift(lower_linear(diagram_of(text)))
    points = 1.2 * np.exp(1j * np.array([0.3, 1.1, 2.0, 2.9]))
    pencils = points[:, None, None] * np.eye(len(model.A)) - model.A
    response = model.C @ np.linalg.solve(pencils, model.B[None]) + model.D
    expected = response[:, model.signals["y"], model.inputs["r"]].ravel()
    for exact in (True, False):
        np.testing.assert_allclose(at(formula(text, exact), text, points), expected, rtol=1e-8)
        found = at(closed_loop.characteristic(diagram_of(text, exact)), text, points)
        # The two may differ in their number of roots at the origin.
        ratios = found / np.linalg.det(pencils)
        surplus = round(np.log(abs(ratios[0])) / np.log(1.2))
        np.testing.assert_allclose(ratios, points**surplus, rtol=1e-8)


@examples(15)
@given(sampled_diagrams())
def test_a_sampled_formula_is_the_z_transform_of_the_simulated_samples(text):
    count, points = 24, np.array([8.0, 8j, -6 + 6j])
    y = step_response(text, count * PERIOD).at("y", np.arange(count) * PERIOD)[:, 0]
    expected = at(formula(text), text, points) * points / (points - 1)
    np.testing.assert_allclose(np.polyval(y[::-1], 1 / points), expected, rtol=1e-7, atol=1e-11)


@examples(50)
@given(continuous_diagrams(fractional=True) | sampled_diagrams())
def test_printed_text_parses_back_to_an_equal_value(text):
    exact = formula(text)
    assert is_zero(ex.subtract(value_of(text, as_text(tidy(exact)), exact=True), exact))
    rounded = value_of(text, as_text(tidy(formula(text, exact=False), numeric=True)))
    np.testing.assert_allclose(at(rounded, text, POINTS), at(exact, text, POINTS), rtol=1e-9)
