"""A transfer matrix as something to sample, with an estimate of each sample's rounding error."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdsl.analysis.elements import gains_at
from tdsl.analysis.expansion import ORIGIN, Place, expand
from tdsl.analysis.matrices import batches, log_determinants, solved
from tdsl.analysis.network import Network
from tdsl.analysis.series import Series
from tdsl.numeric.system import Complexes, Reals

EPSILON = 4e-16
TRUSTED = 1e-4
"""The relative error past which a sample is too rough to steer a search."""

_ACCURATE = 1e-10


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
        for k, row, column in np.argwhere(rough).tolist():
            point = complex(points[k])
            near = self.at_origin[row][column].near(point)
            if near is not None:
                values[k, row, column] = near
            elif not np.isfinite(values[k, row, column]) or np.isnan(found.logs[k]).any():
                values[k, row, column] = self.series(Place(point))[row][column].limit()
        return values

    def steady(self) -> Reals:
        return self.at(np.zeros(1, complex))[0].real + 0.0


class NetworkResponse(Response):
    def __init__(self, network: Network) -> None:
        self.network = network.compacted() if network.period else network
        self.period = network.period
        self.delays = self.network.memories[self.network.memories > 0]

    def probe(self, points: Complexes, held: Complexes | None = None) -> Probe:
        with np.errstate(all="ignore"):
            parts = [
                self._solved(points[part], None if held is None else held[part])
                for part in batches(len(points), self.network.size)
            ]
        return Probe(
            *(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True)))
        )

    def _solved(
        self, points: Complexes, held: Complexes | None
    ) -> tuple[Complexes, Reals, Complexes]:
        network = self.network
        gains = gains_at(network, points, held)
        matrices, sizes = network.matrices(gains), network.sizes(gains)
        inverse = solved(matrices, np.eye(network.size))
        reading = network.C * np.where(network.is_state, 1, gains)[:, None, :]
        inner, outer = inverse @ network.B, reading @ inverse
        # Correcting by the residual undoes all but an extreme of bad scaling (Skeel 1980).
        correction = outer @ (network.B - matrices @ inner)
        values = reading @ inner + correction + network.D
        defect = np.abs(1 - np.einsum("kij,kji->ki", matrices, inverse)).sum(axis=1)
        terms = (np.abs(outer) @ sizes + np.abs(reading)) @ np.abs(inner) + np.abs(network.D)
        errors = EPSILON * terms + np.abs(correction) * np.minimum(1, 10 * defect)[:, None, None]
        defect += EPSILON * np.einsum("kij,kji->k", np.abs(inverse), sizes)
        return (
            values,
            errors,
            np.where(defect < TRUSTED, log_determinants(matrices), np.nan)[:, None],
        )

    def series(self, place: Place) -> list[list[Series]]:
        return expand(self.network, place).response
