"""How much the loops of a multivariable plant interact."""

from __future__ import annotations

import numpy as np

from tdsl.analysis.expansion import Place, eliminate
from tdsl.analysis.matrices import singular
from tdsl.analysis.responses import Response
from tdsl.analysis.series import Series
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals


def relative_gains(response: Response, w: float) -> Complexes:
    """G times the transpose of its inverse, entry by entry (Bristol 1966); a limit at a pole."""
    gains = response.at(np.array([1j * w]))[0]
    if np.isfinite(gains).all():
        if gains.shape[0] != gains.shape[1]:
            return np.asarray(gains * np.linalg.pinv(gains).T)
        if not singular(gains[None], np.abs(gains))[0]:
            return np.asarray(gains * np.linalg.inv(gains).T)
    entries = response.series(Place(1j * w))
    size = len(entries)
    if size != len(entries[0]):
        raise CannotTell("the matrix is not square, and has a pole at this frequency")
    rows = [
        {**dict(enumerate(row)), size + k: Series.constant(1.0)} for k, row in enumerate(entries)
    ]
    rows += [{k: Series.constant(-1.0)} for k in range(size)]
    try:
        eliminate(rows, size)
        return np.array(
            [
                [(x * rows[size + j].get(size + i, Series())).limit() for j, x in enumerate(row)]
                for i, row in enumerate(entries)
            ],
            dtype=complex,
        )
    except CannotTell:
        raise CannotTell("the matrix is singular, so it has no relative gains") from None


def off_diagonal_shares(response: Response, w: float, by_column: bool) -> Reals:
    """For each row or column, the share of its summed magnitudes that lies off the diagonal."""
    sizes = np.abs(response.at(np.array([1j * w]))[0])
    sizes = sizes.T if by_column else sizes
    if not (is_regular := np.isfinite(sizes).all(axis=1) & sizes.any(axis=1)).all():
        rows = response.series(Place(1j * w))
        lines = [*zip(*rows, strict=True)] if by_column else [tuple(row) for row in rows]
        for k in np.flatnonzero(~is_regular).tolist():
            if not any(entry.terms for entry in lines[k]):
                raise CannotTell(
                    f"{'column' if by_column else 'row'} {k + 1} of the matrix is zero"
                )
            order = min(entry.order for entry in lines[k])
            sizes[k] = [abs(entry.coefficient(order)) for entry in lines[k]]
    return np.asarray(1 - np.diag(sizes) / sizes.sum(axis=1))
