"""State-space matrices without their hidden modes, and as a gain and roots."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from tdsl.numeric import rational
from tdsl.numeric.rational import ROUNDING, Rational, Root
from tdsl.numeric.residues import Modes
from tdsl.numeric.response import spread
from tdsl.numeric.system import Reals


def minimal(modes: Modes) -> Modes:
    """Balanced, and in the same states as before if none is hidden (Kalman 1963)."""
    for _ in range(2):
        A, B, C = _reached(modes)
        modes = Modes(A.T, C.T, B.T)
    modes = _balanced(modes)
    for _ in range(2):
        A, B, C = _controllable(modes)
        modes = Modes(A.T, C.T, B.T)
    return modes


def _reached(modes: Modes) -> Modes:
    A, B, C = modes
    found = spread(A != 0, B.any(axis=1))
    return Modes(A[np.ix_(found, found)], B[found], C[:, found])


def _balanced(modes: Modes) -> Modes:
    """Osborne's (1960) scaling by powers of two, of the states against inputs and outputs too."""
    A, B, C = modes
    if not len(A):
        return modes
    speed = np.abs(np.linalg.eigvals(A)).max() or 1.0
    table = np.abs(np.pad(A, (0, 1)))
    table[:-1, -1] = speed * (np.abs(B) / _largest(B)).max(axis=1)
    table[-1, :-1] = speed * (np.abs(C.T) / _largest(C.T)).max(axis=1)
    if not np.isfinite(table).all():
        raise OverflowError
    np.fill_diagonal(table, 0)
    scales, changed = np.ones(len(table)), True
    while changed:
        changed = False
        for k in range(len(table)):
            ratio = table[k].sum() / table[:, k].sum()
            if not 0.25 < ratio < 4:
                factor, changed = 2.0 ** round(np.log2(ratio) / 2), True
                table[k] /= factor
                table[:, k] *= factor
                scales[k] *= factor
    scales = scales[:-1] / scales[-1]
    return Modes(A * scales / scales[:, None], B / scales[:, None], C * scales)


def _largest(columns: Reals) -> Reals:
    sizes = np.abs(columns).max(axis=0, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)


def _controllable(modes: Modes) -> Modes:
    """Arnoldi's process; then the modes that its rounding errors let through, one at a time."""
    A, B, C = modes
    basis = np.zeros((len(A), 0))
    pending = [(column, np.abs(column)) for column in B.T]
    while pending and basis.shape[1] < len(A):
        vector, sizes = pending.pop(0)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > ROUNDING * np.linalg.norm(sizes):
            basis = np.column_stack([basis, vector / length])
            pending.append((A @ basis[:, -1], np.abs(A) @ np.abs(basis[:, -1])))
    if basis.shape[1] < len(A):
        A, B, C = _projected(modes, basis)
    while len(A):
        _, vectors = np.linalg.eig(A.T)
        drives = np.abs(vectors.T @ B) <= ROUNDING * (np.abs(vectors.T) @ np.abs(B))
        if not drives.all(axis=1).any():
            break
        hidden = vectors[:, drives.all(axis=1).argmax()]
        plane = np.column_stack([hidden.real, hidden.imag][: 1 + bool(hidden.imag.any())])
        others = np.linalg.qr(plane, mode="complete").Q[:, plane.shape[1] :]
        A, B, C = _projected(Modes(A, B, C), others)
    return Modes(A, B, C)


def _projected(modes: Modes, basis: Reals) -> Modes:
    """What cancels to rounding error becomes zero, so that an integrator stays one."""

    def product(left: Reals, middle: Reals, right: Reals) -> Reals:
        values, sizes = left @ middle @ right, np.abs(left) @ np.abs(middle) @ np.abs(right)
        return np.where(np.abs(values) > 1e-15 * sizes, values, 0.0)

    A, B, C = modes
    return Modes(
        product(basis.T, A, basis),
        product(basis.T, B, np.eye(B.shape[1])),
        product(np.eye(len(C)), C, basis),
    )


def as_rational(A: Reals, b: Reals, c: Reals) -> Rational:
    """From polynomials in exact arithmetic, which loses nothing at any order.

    Each entry is read as the shortest decimal that gives it, so multiple roots stay multiple.
    """
    import flint

    def exact(matrix: Reals) -> Any:
        numbers = [
            flint.fmpq(*Fraction(repr(x)).as_integer_ratio()) for x in matrix.ravel().tolist()
        ]
        return flint.fmpq_mat(*matrix.shape, numbers)

    below = exact(A).charpoly()
    above = (exact(A) - exact(b[:, None]) * exact(c[None])).charpoly() - below
    speed = float(np.abs(np.linalg.eigvals(A)).max())
    found, ratio = rational.ONE, flint.fmpq(1)
    for polynomial, sign in ((above, 1), (below, -1)):
        if polynomial == 0:
            return rational.ZERO
        gain, roots = polynomial.coeffs()[-1], []
        for ball, power in polynomial.complex_roots():
            value = complex(ball)
            if sign > 0 and abs(value) * ROUNDING > speed > 0:
                gain *= (
                    flint.fmpq(*(abs(value) if value.imag else -value.real).as_integer_ratio())
                    ** power
                )
            elif value.imag >= 0:
                reach = abs(value) + min(speed, 1e3 * abs(value))
                roots.append(Root(value if abs(value) > 1e-15 * speed else 0j, power, reach))
                gain *= flint.fmpq(*roots[-1].scale.as_integer_ratio()) ** (power * roots[-1].width)
        for root in roots:
            found = found.times(Rational(1.0, (root.raised(sign * root.power),)))
        ratio *= gain**sign
    return found.scaled(int(ratio.p) / int(ratio.q))
