"""Rational stand-ins for delays: Pade approximants, and orthogonal collocation.

A delay is transport along a line. Collocation holds the signal on that line at the zeros of a
Jacobi polynomial and at its end (Villadsen and Michelsen 1978; Belhaj and Boubaker 2017).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as poly

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import error
from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import alone, combined
from tdsl.numeric.sharing import move_upstream, share
from tdsl.numeric.system import Delay, DelaySystem, Reals, Window


class Approximant(NamedTuple):
    """exp(-x) as a quotient of polynomials in x, lowest power first."""

    numerator: Sequence[Fraction]
    denominator: Sequence[Fraction]

    def of(self, delay: Scalar) -> Scalar:
        def written(coefficients: Sequence[Fraction]) -> Scalar:
            powers = [ex.ONE, *(ex.power(delay, Fraction(k)) for k in range(1, len(coefficients)))]
            return ex.polynomial([*map(ex.multiply, coefficients, powers)][::-1], ex.S)

        return ex.divide(written(self.numerator), written(self.denominator))

    def is_stable(self) -> bool:
        """By Routh's array, in exact arithmetic."""
        upper, lower = [*self.denominator[::-2]], [*self.denominator[-2::-2]]
        while lower:
            if upper[0] * lower[0] <= 0:
                return False
            ratio, padded = upper[0] / lower[0], [*lower[1:], ex.ZERO]
            upper, lower = lower, [a - ratio * b for a, b in zip(upper[1:], padded, strict=False)]
        return True

    def reach(self, tolerance: float) -> float:
        """The least w times the delay at which the error in the frequency response is this."""
        above, below = ([*map(float, part)] for part in self)
        low, high = 0.0, 4.0 * len(below)
        for _ in range(3):
            x = np.linspace(low, high, 1001)
            gap = np.abs(
                poly.polyval(1j * x, above) / poly.polyval(1j * x, below) - np.exp(-1j * x)
            )
            first = int(np.argmax(gap > tolerance))
            low, high = x[first - 1], x[first]
        return float(low)


def pade(order: int) -> Approximant:
    below = [Fraction(math.comb(order, k), math.perm(2 * order, k)) for k in range(order + 1)]
    return Approximant([(-1) ** k * x for k, x in enumerate(below)], below)


def collocation(nodes: int, alpha: Fraction = ex.ONE, beta: Fraction = ex.ZERO) -> Approximant:
    """From the derivatives of the node polynomial at the ends of the line (Norsett 1975)."""
    jacobi = [ex.ONE]
    for k in range(nodes):
        jacobi.append(
            jacobi[-1] * (k - nodes) * (nodes + alpha + beta + 1 + k) / (beta + 1 + k) / (k + 1)
        )
    at_start = [a - b for a, b in zip([ex.ZERO, *jacobi], [*jacobi, ex.ZERO], strict=True)]
    size = len(at_start)
    at_end = [
        sum((math.comb(j, k) * at_start[j] for j in range(k, size)), ex.ZERO) for k in range(size)
    ]
    above, below = (
        [(-1) ** j * taylor[-1 - j] / taylor[-1] / math.perm(size - 1, j) for j in range(size)]
        for taylor in (at_end, at_start)
    )
    return Approximant(above[:-1], below)


def approximated(value: Scalar, approximant: Approximant) -> tuple[Scalar, list[Scalar]]:
    """The expression with its delays replaced, and those delays. A product has one delay."""
    delays: list[Scalar] = []
    split: dict[Expr, tuple[Scalar, Scalar]] = {}

    def parts(operand: Scalar) -> tuple[Scalar, Scalar]:
        return (
            split.get(operand, (operand, ex.ZERO))
            if isinstance(operand, Expr)
            else (operand, ex.ZERO)
        )

    def whole(operand: Scalar) -> Scalar:
        rest, delay = parts(operand)
        if not isinstance(delay, Expr) and not delay:
            return rest
        delays.append(delay)
        return ex.multiply(rest, approximant.of(delay))

    def visit(root: Scalar) -> None:
        for node in ex.postorder(root):
            if isinstance(node, ex.Implicit):
                visit(formula := node.explicit())
                split[node] = parts(formula)
            elif not node.has_s:
                continue
            elif isinstance(node, ex.Sum):
                split[node] = ex.add(*map(whole, node.operands)), ex.ZERO
            elif isinstance(node, ex.Product):
                rests, lags = zip(*map(parts, node.operands), strict=True)
                split[node] = ex.multiply(*rests), ex.add(*lags)
            elif isinstance(node, ex.Power):
                rest, delay = parts(node.base)
                delay = ex.multiply(delay, node.exponent) if delay else delay
                split[node] = ex.power(rest, node.exponent), delay
            elif isinstance(node, ex.Apply) and node.function == "exp":
                split[node] = _gain_and_delay(node.operands[0])
            elif isinstance(node, ex.Apply):
                split[node] = ex.apply(node.function, *map(whole, node.operands)), ex.ZERO

    visit(value)
    return whole(value), delays


def _gain_and_delay(exponent: Scalar) -> tuple[Scalar, Scalar]:
    level, slope = _line(exponent)
    return (ex.apply("exp", level) if level else ex.ONE), ex.negate(slope)


def _line(value: Scalar) -> tuple[Scalar, Scalar]:
    """The coefficients of 1 and of `s`."""
    if not isinstance(value, Expr) or not value.has_s:
        return value, ex.ZERO
    if value is ex.S:
        return ex.ZERO, ex.ONE
    if isinstance(value, ex.Sum):
        levels, slopes = zip(*map(_line, value.operands), strict=True)
        return ex.add(*levels), ex.add(*slopes)
    varying = [x for x in value.operands if ex.is_dynamic(x)]
    if not isinstance(value, ex.Product) or len(varying) > 1:
        raise error("only a delay, `exp` of a multiple of `s`, can be approximated")
    others = [x for x in value.operands if not ex.is_dynamic(x)]
    level, slope = _line(varying[0])
    return (ex.multiply(level, *others) if level else level), ex.multiply(slope, *others)


def transport_line(nodes: int, alpha: float = 1.0, beta: float = 0.0) -> tuple[Reals, Reals]:
    """The places on a line of length 1, both ends included, and the matrix of d/dz at them."""
    from scipy.special import roots_jacobi

    inside = (roots_jacobi(nodes, alpha, beta)[0] + 1) / 2 if nodes else []
    places = np.array([0.0, *inside, 1.0])
    gaps = places[:, None] - places + np.eye(len(places))
    products = gaps.prod(axis=1)
    slopes = products[:, None] / products / gaps
    return places, slopes - np.diag(slopes.sum(axis=1))


def collocated(system: DelaySystem, nodes: int) -> DelaySystem:
    """With `nodes` + 1 states for each Window and for each independent delayed signal."""
    equations = Equations(system)
    move_upstream(equations, Delay)
    share(equations, Delay)
    places, slopes = transport_line(nodes)
    for link in list(equations.links):
        if isinstance(element := link.element, Delay | Window):
            length = element.delay if isinstance(element, Delay) else element.length
            states = [equations.variable(element.origin) for _ in places[1:]]
            line = [link.reads[0], *map(alone, states)]
            for state, row in zip(states, (slopes[1:] / -length).tolist(), strict=True):
                equations.rates[state] = combined(zip(row, line, strict=True))
            if isinstance(element, Window):
                weights = _window_weights(element, places[1:]).tolist()
                equations.replace(link, combined(zip(weights, line[1:], strict=True)))
            else:
                equations.replace(link, line[-1])
    equations.solve()
    return equations.assembled().system


def _window_weights(window: Window, places: Reals) -> Reals:
    """The integral of the window's kernel against the polynomial through the line's states."""
    from numpy.polynomial.legendre import leggauss, legvander
    from scipy.linalg import expm

    spread = np.abs(np.linalg.eigvals(window.A)).max() * window.length
    points, weights = leggauss(len(places) + len(window.A) + 10 + min(math.ceil(spread), 1000))
    kernel = expm(window.A * (window.length * (points[:, None, None] + 1) / 2))
    moments = (weights * (kernel @ window.b.ravel() @ window.c.ravel())) @ legvander(
        points, len(places) - 1
    )
    return (
        np.linalg.solve(legvander(2 * places - 1, len(places) - 1).T, moments) * window.length / 2
    )
