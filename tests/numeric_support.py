"""A delay system's response and characteristic function, in `s` or in `z`."""

import numpy as np
from support import value_of

from tdsl.diagram import algebra
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.numeric.lowering import lower_transfer
from tdsl.numeric.response import characteristic_matrix, transfer_at
from tdsl.numeric.system import Discrete, Shift

POINTS = np.array([0.013j, 0.31j, 1.7j, 23.4j, 0.4 + 0.9j, -0.05 + 0.6j])


def block(formula, text=""):
    return lower_transfer(value_of(text, formula), period=1.0)


def count(system, kind):
    return sum(isinstance(element, kind) for element in system.elements)


def as_written(formula, points, text=""):
    rows = algebra.as_matrix(value_of(text, formula)).rows
    at = {ex.S: points, ex.Z: points}
    return np.moveaxis([[evaluate(x, at) + 0 * points for x in row] for row in rows], 2, 0)


def response(system, points):
    if system.period is None:
        return transfer_at(system, "in", "out", points)
    return np.array([_sampled_response(system, z) for z in points])


def _sampled_response(system, z):
    v, w = system.element_inputs, system.element_outputs
    gains, row, column = np.zeros((w, v), dtype=complex), 0, 0
    for element in system.elements:
        if isinstance(element, Shift):
            gain = z**-element.samples
        else:
            inner = np.linalg.solve(z * np.eye(len(element.A)) - element.A, element.B)
            gain = element.C @ inner + element.D
        gains[row : row + element.outputs, column : column + element.inputs] = gain
        row, column = row + element.outputs, column + element.inputs
    D, out = system.D, system.signals["out"]
    return D[out, w:] + D[out, :w] @ np.linalg.solve(
        np.eye(w) - gains @ D[:v, :w], gains @ D[:v, w:]
    )


def modes(system):
    """The eigenvalues of the states, which are all the modes if no loop passes an element."""
    matrices = [system.A, *(x.A for x in system.elements if isinstance(x, Discrete))]
    return np.sort_complex(np.concatenate([np.linalg.eigvals(A) for A in matrices]))


def assert_realises(formula, text="", tolerance=1e-11, like=None):
    system = block(formula, text)
    points = POINTS if system.period is None else np.exp(POINTS)
    expected = as_written(like or formula, points, text)
    scale = np.abs(expected).max(axis=(1, 2), keepdims=True)
    assert (np.abs(response(system, points) - expected) <= tolerance * scale).all()
    return system


def roots_inside(system, left, right, height):
    """Of the characteristic function in a rectangle, by the argument principle."""
    corners = [right - 1j * height, right + 1j * height, left + 1j * height, left - 1j * height]
    along = (1 + np.sinh(np.linspace(-8, 8, 1501)) / np.sinh(8)) / 2
    path = np.concatenate(
        [a + (b - a) * along for a, b in zip(corners, np.roll(corners, -1), strict=True)]
    )
    turns = np.unwrap(np.angle(np.linalg.slogdet(characteristic_matrix(system, path)).sign))
    return round((turns[-1] - turns[0]) / (2 * np.pi))
