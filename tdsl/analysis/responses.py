"""A transfer matrix as something to sample, with an estimate of each sample's rounding error."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdsl.analysis.elements import gains_at
from tdsl.analysis.expansion import ORIGIN, Place, expand
from tdsl.analysis.matrices import batches, log_determinants, solved
from tdsl.analysis.network import Network
from tdsl.analysis.series import Series
from tdsl.analysis.tearing import Equations, Torn, whole_equations, with_shared_sums
from tdsl.numeric.system import Complexes, Reals

EPSILON = 4e-16
TRUSTED = 1e-4
"""The relative error past which a sample is too rough to steer a search."""

_ACCURATE = 1e-10
_LARGEST_WHOLE = 10


@dataclass(frozen=True)
class Probe:
    """Along the first axis, one entry a point.

    `logs` are the logarithms of the denominators, which change fast near any pole, however little
    of it shows in `values`. They are nan where rounding error hides them.
    """

    values: Complexes
    errors: Reals
    logs: Complexes


class Response(ABC):
    """A function of s, also if it is sampled: then z = exp(s `period`)."""

    period: float | None
    delays: Reals
    memory: float
    """A bound on the total delay of any term."""

    @abstractmethod
    def probe(self, points: Complexes, held: Complexes | None = None) -> Probe:
        """With `held`, the delays are taken at those points instead."""

    @abstractmethod
    def series(self, place: Place) -> list[list[Series]]: ...

    @cached_property
    def at_origin(self) -> list[list[Series]]:
        return self.series(ORIGIN)

    def at(self, points: Complexes) -> Complexes:
        """The values, as limits where the formula is singular; infinite at a pole."""
        found = self.probe(points)
        values = found.values.copy()
        rough = ~(found.errors <= _ACCURATE * np.abs(values)) | ~np.isfinite(values)
        is_regular = (np.isfinite(found.logs).all(axis=1) & (points == 0))[:, None, None]
        is_zero = is_regular & np.isfinite(values) & (np.abs(values) <= found.errors)
        values[is_zero], rough[is_zero] = 0.0, False
        for k, row, column in np.argwhere(rough).tolist():
            point = complex(points[k])
            near = self.at_origin[row][column].near(point)
            if near is not None:
                values[k, row, column] = near
            elif not np.isfinite(values[k, row, column]) or np.isnan(found.logs[k]).any():
                values[k, row, column] = self.series(Place(point))[row][column].limit()
        return values

    def steady(self) -> Reals:
        return np.asarray(self.at(np.zeros(1, complex))[0].real + 0.0)


class NetworkResponse(Response):
    def __init__(self, network: Network) -> None:
        network = network.compacted() if network.period else network
        self.network = network = with_shared_sums(network) if network.size > 24 else network
        self.period = network.period
        self.delays = network.memories[network.memories > 0]
        self._torn = Torn(network) if network.size > _LARGEST_WHOLE else None
        self.memory = self._torn.memory if self._torn else float(self.delays.sum())

    def probe(self, points: Complexes, held: Complexes | None = None) -> Probe:
        network, torn = self.network, self._torn
        width = len(torn.torn) + network.D.shape[1] if torn else network.size
        parts = []
        with np.errstate(all="ignore"):
            for part in batches(len(points), math.isqrt(network.size * width)):
                gains = gains_at(network, points[part], None if held is None else held[part])
                # Substitution would divide by zero at an integrator that the loop moves.
                if torn and points.all():
                    parts.append(_solved(torn.equations(gains)))
                else:
                    parts.append(_solved(whole_equations(network, gains)))
        if len(parts) == 1:
            return Probe(*parts[0])
        values, errors, logs = map(np.concatenate, zip(*parts, strict=True))
        return Probe(values, errors, logs)

    def series(self, place: Place) -> list[list[Series]]:
        return expand(self.network, place).response


def _solved(equations: Equations) -> tuple[Complexes, Reals, Complexes]:
    table, sizes, n = equations.table, equations.sizes, equations.unknowns
    matrices, feed, reading = table[:, :n, :n], table[:, :n, n:], table[:, n:, :n]
    inverse = solved(matrices, np.eye(n))
    inner, outer = inverse @ feed, reading @ inverse
    # Correcting by the residual undoes all but an extreme of bad scaling (Skeel 1980).
    correction = outer @ (feed - matrices @ inner)
    values = reading @ inner + correction + table[:, n:, n:]
    defect = np.abs(1 - np.einsum("kij,kji->ki", matrices, inverse)).sum(axis=1)
    rows = np.abs(outer) @ sizes[:, :n] + sizes[:, n:]
    errors = EPSILON * (rows[:, :, :n] @ np.abs(inner) + rows[:, :, n:])
    errors += np.abs(correction) * np.minimum(1, 10 * defect)[:, None, None]
    defect += EPSILON * np.einsum("kij,kji->k", np.abs(inverse), sizes[:, :n, :n])
    logs = log_determinants(matrices) + equations.log_factor
    return values, errors, np.where(defect < TRUSTED, logs, np.nan)[:, None]
