"""The part of a transfer function that belongs to one pole, and the fewest states that give it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdsl.numeric import rational, terms
from tdsl.numeric.rational import Rational, Root
from tdsl.numeric.system import Complexes, Reals
from tdsl.numeric.terms import Term, Terms
from tdsl.numeric.vanishing import HIGHEST_MULTIPLICITY, expansion, vanishing_order

_DEPENDENT = 1e-11


class Modes(NamedTuple):
    """C (x I - A)^-1 B"""

    A: Reals
    B: Reals
    C: Reals


def principal_part(
    top: Terms, bottom: Terms, at: Root, sampled: bool, advance: float = 0.0
) -> list[complex]:
    """The coefficients of (x - at)^-1, (x - at)^-2, ... of a quotient, less a delay `advance`."""
    poles = rational.common_denominator(term.rational for term in top + bottom)
    top, bottom = terms.scaled(top, Term(poles)), terms.scaled(bottom, Term(poles))
    most = poles.power_at(at) + HIGHEST_MULTIPLICITY * (len(bottom) > 1)
    order = vanishing_order(bottom, at, most, sampled)
    cancelled = vanishing_order(top, at, order, sampled)
    if cancelled == order:
        return []
    above = expansion(top, at, order, sampled, advance).values[cancelled:]
    below = expansion(bottom, at, 2 * order, sampled).values[order:]
    found: list[complex] = []
    for k, value in enumerate(above):
        found.append((value - sum(x * below[k - j] for j, x in enumerate(found))) / below[0])
    return found[::-1]


def as_rationals(coefficients: Sequence[complex], at: Root) -> list[Rational]:
    """The terms of a principal part, each with its conjugate if the pole is complex."""
    found = []
    for power, value in enumerate(coefficients, start=1):
        above = Rational(value.real)
        if at.value.imag:
            mirrored = value * np.poly([at.value.conjugate()] * power)
            above = rational.polynomial((2 * mirrored.real[::-1]).tolist())
        if above.gain:
            found.append(above.times(Rational(at.scale**-at.width, (at.raised(-1),)).raised(power)))
    return found


def fewest_modes(coefficients: Complexes, at: Root, radius: float) -> Modes:
    """For the principal part of a matrix; `radius` is the distance over which its terms compare.

    The states are independent columns of the Hankel matrix, from the highest power down. That
    makes A triangular, so a multiple pole stays exactly where it is.
    """
    order, outputs, inputs = coefficients.shape
    scaled = coefficients / radius ** np.arange(order)[:, None, None]
    padded = np.concatenate([scaled, np.zeros_like(scaled)])
    hankel = np.block([[padded[i + k] for k in range(order)] for i in range(order)])
    sizes = np.abs(scaled).max(axis=(0, 1))
    row_sizes = np.abs(scaled / np.where(sizes > 0, sizes, 1)).max(axis=(0, 2))
    even = hankel / np.tile(np.where(row_sizes > 0, row_sizes, 1), order)[:, None]
    chosen, weights = _column_basis(even, inputs)
    following = np.hstack([weights[:, inputs:], np.zeros((len(chosen), inputs))])
    A = at.value * np.eye(len(chosen)) + radius * following[:, chosen]
    B, C = weights[:, :inputs], hankel[:outputs, chosen]
    if not at.value.imag:
        return Modes(A.real, B.real, C.real)
    return Modes(
        np.block([[A.real, -A.imag], [A.imag, A.real]]),
        np.vstack([B.real, B.imag]),
        2 * np.hstack([C.real, -C.imag]),
    )


def _column_basis(matrix: Complexes, width: int) -> tuple[list[int], Complexes]:
    """Independent columns, the last `width` first, and every column as a sum of those so far."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    rest = unit = matrix / norms
    chosen: list[int] = []
    weights = np.zeros((len(norms), len(norms)), dtype=complex)
    for start in range(len(norms) - width, -1, -width):
        level = slice(start, start + width)
        while (left := np.linalg.norm(rest[:, level], axis=0)).max() > _DEPENDENT:
            chosen.append(start + int(left.argmax()))
            direction = rest[:, chosen[-1]] / left.max()
            for _ in range(2):
                rest = rest - np.outer(direction, direction.conj() @ rest)
        if chosen:
            weights[: len(chosen), level] = np.linalg.lstsq(unit[:, chosen], unit[:, level])[0]
    weights = weights[: len(chosen)]
    weights[np.abs(weights) < 8 * math.ulp(1.0)] = 0
    weights[:, chosen] = np.eye(len(chosen))
    return chosen, weights * norms / norms[chosen, None]
