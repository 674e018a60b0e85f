"""What a loop does at high frequency: its type, and a radius beyond which it has no roots.

Rows and columns of the characteristic matrix are scaled by powers of s until it has a regular
limit. The powers come from a maximum-weight matching; where terms cancel, rows are combined first
(combinatorial relaxation, Murota 1995). So derivatives and fractional powers need no special case.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from tdsl.analysis.matrices import contracting, singular
from tdsl.analysis.network import Network, Wire, strong_components
from tdsl.analysis.neutral import DifferenceEquation
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Derivative, FractionalIntegral, Indices, Reals

_CANCELLED = 1e-11
_SAME_POWER = 1e-9

Terms: TypeAlias = dict[float, Reals]
"""For each power of s, two coefficient matrices: the plain one, and one whose column k is also
multiplied by the delay of element k (or, for a fractional element, by a factor of size <= 1)."""


@dataclass(frozen=True, eq=False)
class Asymptote:
    """The scaled matrix is I - `feedback` z + the terms in `lower`, with z the delays.

    `lower` pairs the power of s in each entry, which is negative, with the sizes of its terms.
    """

    network: Network
    feedback: Reals
    inverse: Reals
    lower: list[tuple[Reals, Reals]]

    @cached_property
    def _delayed(self) -> Indices:
        return np.flatnonzero(self.network.delays)

    @cached_property
    def looped(self) -> Indices:
        """The delays that a signal goes round without being smoothed."""
        among = self.feedback[np.ix_(self._delayed, self._delayed)]
        if not among.any():
            return self._delayed[:0]
        parts = [p for p in strong_components(among != 0) if among[np.ix_(p, p)].any()]
        return self._delayed[np.concatenate(parts)] if parts else self._delayed[:0]

    @cached_property
    def difference(self) -> DifferenceEquation | None:
        """None for a retarded loop."""
        matrix = self.feedback[np.ix_(self.looped, self.looped)]
        if contracting(np.abs(matrix)[None] / _CANCELLED)[0]:
            return None
        return DifferenceEquation(matrix, self.network.delays[self.looped])

    def root_radius(self, line: float = 0.0) -> float:
        """No root with Re s >= `line` is this far from the origin."""
        shifts = np.exp(-line * self.network.delays)
        weighted = np.abs(self.feedback) * shifts
        reach, direct = self.inverse, weighted
        if self.difference is not None and not contracting(weighted[None])[0]:
            reach, direct = self._through_difference(line, weighted) @ reach, 0 * weighted
        terms = [(power, sizes[0] + sizes[1] * shifts) for power, sizes in self.lower]

        def clears(radius: float) -> bool:
            rest = sum((size * radius**power for power, size in terms), 0 * direct)
            return bool(contracting((direct + 1.05 * reach @ rest)[None])[0])

        elements = self.network.elements
        least = max((2 * e.shift for e in elements if isinstance(e, FractionalIntegral)), default=0)
        low, high = -40, 216
        if not clears(2.0**high):
            raise CannotTell("the loop gain falls too slowly at high frequency to bound the roots")
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if clears(2.0**middle) else (middle, high)
        return max(1.5 * 2.0**high, least)

    def _through_difference(self, line: float, weighted: Reals) -> Reals:
        """Bounds on (I - feedback z)^-1: the looped delays first, then the paths between them."""
        assert self.difference is not None
        inner = np.ix_(self.looped, self.looped)
        bound, outer = np.eye(len(weighted)), weighted.copy()
        bound[inner], outer[inner] = self.difference.inverse_bound(line), 0.0
        total, term = bound, bound
        for _ in range(len(self._delayed) + 1):
            term = bound @ outer @ term
            if not term.any():
                break
            total = total + term
        return total


def asymptote_of(loop: Network) -> Asymptote | None:
    """None if the loop is of advanced type."""
    network = loop.unwindowed()
    terms = _terms(network)
    plain = not (network.where(Derivative) | network.where(Wire)).any()
    for _ in range(2 * network.size + 1):
        if plain:
            rows, columns = np.zeros(network.size), network.is_state.astype(float)
        else:
            rows, columns = _scaling_powers(terms)
        powers = {power: power - rows[:, None] - columns for power in terms}
        leading = np.sum([terms[p] * (powers[p] > -_SAME_POWER) for p in terms], axis=0)
        if leading[1][:, network.delays == 0].any():
            break
        if not singular(leading[:1], np.abs(leading[:1]), _CANCELLED)[0]:
            lower = [
                (np.minimum(powers[p], 0), np.abs(terms[p]) * (powers[p] <= -_SAME_POWER))
                for p in terms
            ]
            inverse = np.linalg.inv(leading[0])
            inverse[~_structure_of_inverse(leading[0], inverse)] = 0.0
            return Asymptote(network, _product(-inverse, leading[1]), np.abs(inverse), lower)
        if _regular_with_delays(network, leading):
            return None
        weights = _left_null_vector(np.hstack(tuple(leading)))
        if weights is None:
            break
        terms, plain = _rows_combined(terms, weights, rows), False
    raise CannotTell("terms of the loop cancel at high frequency, so that its type is not clear")


def _terms(network: Network) -> Terms:
    size = network.size
    terms: Terms = defaultdict(lambda: np.zeros((2, size, size)))
    terms[0.0][0] = network.fixed
    for k, element in enumerate(network.elements):
        column = network.varying[:, k]
        if isinstance(element, FractionalIntegral):
            terms[_rounded(-element.order)][0, :, k] += column
            if element.shift:
                terms[_rounded(-element.order - 1)][1, :, k] += 4 * element.shift * column
        elif isinstance(element, Wire):
            terms[0.0][0, :, k] = _cancelled(
                network.fixed[:, k] + column, np.abs(network.fixed[:, k])
            )
        elif network.delays[k]:
            terms[0.0][1, :, k] += column
        else:
            terms[1.0][0, :, k] += column
    return dict(terms)


def _rounded(power: float) -> float:
    return round(float(power), 12) + 0.0


def _cancelled(values: Reals, sizes: Reals) -> Reals:
    return np.where(np.abs(values) > _CANCELLED * sizes, values, 0.0)


def _product(left: Reals, right: Reals) -> Reals:
    return _cancelled(left @ right, np.abs(left) @ np.abs(right))


def _structure_of_inverse(matrix: Reals, inverse: Reals) -> np.ndarray:
    """Where the inverse is more than the rounding error of its own computation."""
    sizes = np.abs(inverse)
    return np.asarray(sizes > 1e-14 * sizes @ np.abs(matrix) @ sizes)


def _scaling_powers(terms: Terms) -> tuple[Reals, Reals]:
    """Powers for rows and columns whose sums bound those of the entries, tightly on a matching."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    degrees = np.max([np.where(m.any(axis=0), p, -np.inf) for p, m in terms.items()], axis=0)
    present = np.isfinite(degrees)
    # Whole numbers, because rounded weights can make the matching cycle.
    costs = np.where(present, np.round((max(terms) + 1 - degrees) * 1e10), 0.0)
    try:
        _, matched = min_weight_full_bipartite_matching(csr_array(costs))
    except ValueError:
        raise CannotTell("the equations of the loop do not determine its signals") from None
    tight = degrees[np.arange(len(degrees)), matched]
    columns = np.zeros(len(degrees))
    for _ in range(len(degrees)):
        needed = (degrees + (columns[matched] - tight)[:, None]).max(axis=0)
        if (needed <= columns + 1e-12).all():
            break
        columns = np.maximum(columns, needed)
    return tight - columns[matched], columns


def _regular_with_delays(network: Network, leading: Reals) -> bool:
    points = 1j * np.array([0.7, 2.3, 11.9]) / (network.delays.max() or 1.0)
    stack = leading[0] + leading[1] * np.exp(-points[:, None, None] * network.delays)
    return not singular(stack, np.abs(leading).sum(axis=0), _CANCELLED).all()


def _left_null_vector(matrix: Reals) -> Reals | None:
    scaled, weights = matrix.copy(), np.ones(len(matrix))
    for _ in range(8):
        columns = np.abs(scaled).max(axis=0)
        scaled /= np.where(columns > 0, columns, 1.0)
        rows = np.abs(scaled).max(axis=1)
        rows[rows == 0] = 1.0
        scaled, weights = scaled / rows[:, None], weights / rows
    vector = np.linalg.svd(scaled, full_matrices=False).U[:, -1]
    weights *= np.where(np.abs(vector) > 1e-13, vector, 0.0)
    return None if _product(weights, matrix).any() else weights


def _rows_combined(terms: Terms, weights: Reals, rows: Reals) -> Terms:
    """Replace one row by the weighted sum of the scaled rows, whose leading terms cancel."""
    used = np.flatnonzero(weights)
    target = used[rows[used].argmax()]
    sums: Terms = defaultdict(lambda: np.zeros((2, 2, len(rows))))
    for power, matrices in terms.items():
        for row in used:
            part = matrices[:, row] * weights[row] / weights[target]
            sums[_rounded(power + rows[target] - rows[row])] += [part, np.abs(part)]
    combined = {p: terms.get(p, 0 * terms[0.0]).copy() for p in {*terms, *sums}}
    for power, matrices in combined.items():
        matrices[:, target] = _cancelled(*sums[power])
    return {p: matrices for p, matrices in combined.items() if p == 0 or matrices.any()}
