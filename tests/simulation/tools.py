"""Short ways from a text to its response, and independent ways to the same response."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from support import evaluation_of

from tdsl.diagram.values import Matrix
from tdsl.functions.time import response_of
from tdsl.language.parser import parse_expression
from tdsl.language.reading import source_from_text


class Scenario:
    def __init__(self, equations, script, inputs="r"):
        self.evaluation = evaluation_of(
            f"input {inputs}\n{equations}\nscenario a {{{script}}}", "a"
        )

    @property
    def response(self):
        return response_of(self.evaluation)

    @property
    def steps(self):
        return len(self.response.rows.lengths)

    @property
    def warnings(self):
        return "\n".join(self.evaluation.warnings)

    def at(self, name, times):
        values = self.response.at(name, times)
        return values[:, 0] if values.shape[1] == 1 else values

    def __call__(self, expression):
        value = self.evaluation.evaluate(parse_expression(source_from_text(expression)))
        return [float(x) for x in value.entries()] if isinstance(value, Matrix) else value


def step_of(block, until=None):
    return Scenario(f"block G = {block}\ny = G*r", "r = step(1)" + f"; until {until}" * bool(until))


def references(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())


def assert_close(found, expected, tolerance=1e-9):
    """Within the tolerance of the signal's scale."""
    assert np.abs(np.asarray(found) - expected).max() <= tolerance * np.abs(expected).max()


def method_of_steps(rates, order, edges, method="DOP853"):
    """x(t) for x' = rates(t, x, past). No delay may be shorter than the gap between two edges."""
    solved = []

    def past(t):
        if t <= 0 or not solved:
            return np.zeros(order)
        return solved[min(np.searchsorted(edges, t) - 1, len(solved) - 1)](t)

    state = np.zeros(order)
    for span in pairwise(edges):
        low, high = np.nextafter(span, span[::-1])

        def inside(t, x, low=low, high=high):
            return rates(min(max(t, low), high), x, past)

        piece = solve_ivp(inside, span, state, method, dense_output=True, rtol=1e-12, atol=1e-14)
        solved.append(piece.sol)
        state = piece.y[:, -1]
    return lambda times: np.array([past(t) for t in times])
