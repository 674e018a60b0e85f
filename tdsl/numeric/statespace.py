"""Blocks made with `ss`, realised from their own matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.statespace import StateSpaceEntry
from tdsl.numeric import rational
from tdsl.numeric.column import delayed
from tdsl.numeric.factoring import factored
from tdsl.numeric.kalman import minimal
from tdsl.numeric.matrices import add_modes, separated
from tdsl.numeric.network import Network, added
from tdsl.numeric.residues import Modes
from tdsl.numeric.system import Reals
from tdsl.numeric.terms import ONE, Term

Piece = tuple[StateSpaceEntry | None, Term]


def holds_matrices(value: Scalar) -> bool:
    pending = [value]
    seen: set[Expr] = set()
    for node in pending:
        if isinstance(node, StateSpaceEntry):
            return True
        if isinstance(node, Expr) and node.has_s and node.order and node not in seen:
            seen.add(node)
            pending += node.operands
    return False


def realise_state_space(rows: Sequence[Sequence[Scalar]]) -> Network | None:
    """None unless this is one `ss` with gains and delays at its inputs and outputs."""
    pieces = []
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            found = _pieces(entry)
            if found is None:
                return None
            pieces += [(i, j, part, term) for part, term in found if term.rational.gain]
    dynamic = [(i, j, part, term) for i, j, part, term in pieces if part is not None]
    if not dynamic or any(term.delay < 0 for *_, term in pieces):
        return None
    lags = separated({(i, j): term for i, j, _, term in dynamic})
    A = dynamic[0][2].A
    if not all(
        np.array_equal(x.A, A) and term.is_like(lags.of((i, j))) for i, j, x, term in dynamic
    ):
        return None
    sides = _sides(dynamic, len(rows), len(rows[0]))
    if sides is None:
        return None
    network = Network(len(rows[0]))
    network.outputs = [{} for _ in rows]
    add_modes(network, minimal(Modes(A, *sides)), lags, sampled=False)
    for i, j, part, term in pieces:
        if part is None:
            direct = delayed(network, {j: term.rational.gain}, term.delay, sampled=False)
            network.outputs[i] = added(network.outputs[i], direct)
    return network


def _pieces(value: Scalar, depth: int = 8) -> list[Piece] | None:
    """As a sum of gains and delays, each times at most one entry of an `ss`."""
    if isinstance(value, StateSpaceEntry):
        return [(value, ONE)]
    if not holds_matrices(value):
        lead, factors = factored(value)
        return None if factors or lead.rational.roots or lead.integrals else [(None, lead)]
    assert isinstance(value, Expr)
    parts = [_pieces(operand, depth - 1) if depth else None for operand in value.operands]
    known = [part for part in parts if part is not None]
    if len(known) < len(parts) or not isinstance(value, ex.Sum | ex.Product):
        return None
    if isinstance(value, ex.Sum):
        return [piece for part in known for piece in part]
    if sum(map(holds_matrices, value.operands)) > 1:
        return None
    product: list[Piece] = [(None, ONE)]
    for part in known:
        product = [(a or b, left.times(right)) for a, left in product for b, right in part]
    return product


def _sides(
    pieces: Sequence[tuple[int, int, StateSpaceEntry, Term]], outputs: int, inputs: int
) -> tuple[Reals, Reals] | None:
    """B and C, if each entry's sum of products b c is column j of B times row i of C."""
    order = len(pieces[0][2].A)
    table = np.zeros((outputs, order, inputs, order))
    for i, j, part, term in pieces:
        table[i, :, j, :] += term.rational.gain * np.outer(part.c, part.b)
    flat = table.reshape(outputs * order, inputs * order)
    row, column = np.unravel_index(np.abs(flat).argmax(), flat.shape)
    left, right = flat[:, column], flat[row] / (flat[row, column] or 1.0)
    if (np.abs(np.outer(left, right) - flat) > rational.ROUNDING * np.abs(flat)).any():
        return None
    return right.reshape(inputs, order).T, left.reshape(outputs, order)
