"""How far the characteristic function turns along a path, with no turn missed.

Along a segment each element stays in a disc. With M the characteristic matrix at the centres, the
function is det M det(I + X) where |X| <= P entry by entry. If P has spectral radius below 1, the
segment holds no root and the turn is known. A segment that fails this test is split.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tdsl.analysis.elements import Discs, discs_along, gains_at
from tdsl.analysis.matrices import (
    ROUNDING,
    batches,
    contracting,
    inverse_noise,
    log_determinants,
    singular,
    solved,
)
from tdsl.analysis.network import Flags, Network
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

_CIRCLE_POINTS = 16
_LOOSEST_ESTIMATE = 1.4
_EVEN = np.linspace(0, 1, 5)
_FROM_ORIGIN = np.array([0, 1 / 512, 1 / 64, 1 / 8, 1])


class RootOnPath(Exception):
    """The function vanishes at `point`, to within rounding error."""

    def __init__(self, point: complex) -> None:
        super().__init__(point)
        self.point = point


@dataclass(frozen=True)
class Segments:
    starts: Complexes
    stops: Complexes

    @staticmethod
    def through(points: Complexes) -> Segments:
        return Segments(points[:-1], points[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, chosen: Flags | slice) -> Segments:
        return Segments(self.starts[chosen], self.stops[chosen])

    @property
    def middles(self) -> Complexes:
        return (self.starts + self.stops) / 2

    @property
    def lengths(self) -> Reals:
        return np.abs(self.stops - self.starts)

    def split(self) -> Segments:
        shares = np.where(self.starts[:, None] == 0, _FROM_ORIGIN, _EVEN)
        points = self.starts[:, None] + shares * (self.stops - self.starts)[:, None]
        points[:, -1] = self.stops
        return Segments(points[:, :-1].ravel(), points[:, 1:].ravel())


@dataclass(frozen=True)
class Enclosure:
    """For each segment: X = `coupling` diag(g - centres), and `spread` is P."""

    discs: Discs
    inverse: Complexes
    coupling: Complexes
    spread: Reals
    noise: Reals


def enclose(network: Network, segments: Segments) -> Enclosure:
    discs = discs_along(network, segments.starts, segments.stops)
    matrices = network.matrices(discs.centres)
    inverse = solved(matrices, np.eye(network.size))
    coupling = inverse @ network.varying
    noise = inverse_noise(matrices, inverse, network.sizes(discs.centres))
    return Enclosure(discs, inverse, coupling, np.abs(coupling) * discs.radii[:, None, :], noise)


def vanishes(network: Network, points: Complexes, error: float = ROUNDING) -> Flags:
    """Whether the characteristic function is zero at each point, to within rounding error."""
    found = []
    with np.errstate(all="ignore"):
        for part in batches(len(points), network.size):
            gains = gains_at(network, points[part])
            found.append(singular(network.matrices(gains), network.sizes(gains), error))
    return np.concatenate(found)


def log_characteristic(network: Network, points: Complexes) -> Complexes:
    parts = [
        log_determinants(network.matrices(gains_at(network, points[part])))
        for part in batches(len(points), network.size)
    ]
    return np.concatenate(parts)


def taylor(network: Network, centres: Complexes, radii: Reals, count: int) -> Complexes:
    """Coefficients in (s - centre)/radius, up to a positive factor, from values on the circle."""
    circle = np.exp(2j * np.pi * np.arange(count) / count)
    points = centres[:, None] + radii[:, None] * circle
    logs = log_characteristic(network, points.ravel()).reshape(points.shape)
    values = np.exp(logs - logs.real.max(axis=1, keepdims=True))
    return np.asarray(np.fft.fft(values, axis=1) / count)


def smooth_radius(network: Network, points: Complexes) -> Reals:
    """A radius round each point on which a short Taylor series holds the function."""
    total = network.memories.sum()
    radius = np.full(len(points), 2 / total if total else np.inf)
    if network.branch_point is not None:
        offset = points - network.branch_point
        to_cut = np.where(offset.real > 0, np.abs(offset), np.abs(offset.imag))
        radius = np.minimum(radius, to_cut / 4)
    return radius


def steady(network: Network, segments: Segments) -> Flags:
    """Whether the function stays near its middle value, judged by its Taylor series.

    This settles the segments where terms cancel, which bounds on single entries cannot see.
    """
    result = segments.lengths <= smooth_radius(network, segments.middles)
    if result.any():
        short = segments[result]
        sizes = np.abs(taylor(network, short.middles, short.lengths, _CIRCLE_POINTS))
        change = sizes[:, 1:] @ 0.5 ** np.arange(1, _CIRCLE_POINTS)
        converged = sizes[:, -4:].max(axis=1) < 1e-4 * sizes[:, 0]
        result[result] = converged & (change < 0.7 * sizes[:, 0])
    return result


def budget(network: Network) -> int:
    """How many segments are worth a few seconds."""
    return int(max(2000, 1 / (1e-5 + 3e-8 * network.size**2 + 2e-11 * network.size**3)))


def turn_along(network: Network, path: Complexes) -> float:
    """The change of argument along the polygon `path`, in radians."""
    pending, total, spent, depth = Segments.through(path), 0.0, 0, 0
    with np.errstate(all="ignore"):
        while len(pending):
            spent += len(pending)
            if spent > budget(network):
                raise CannotTell("the characteristic function turns too often to be followed")
            turns = np.concatenate(
                [
                    _turns(network, pending[part], thorough=depth >= 3)
                    for part in batches(len(pending), network.size)
                ]
            )
            total += float(np.nansum(turns))
            pending, depth = pending[np.isnan(turns)].split(), depth + 1
    return total


def _turns(network: Network, segments: Segments, thorough: bool) -> Reals:
    """The turn along each segment, or nan where it is not certain."""
    found = enclose(network, segments)
    spread = found.spread + found.noise
    clear = contracting(spread)
    turns = np.full(len(segments), np.nan)
    if clear.any():
        turns[clear] = _certain_turns(network, segments[clear], found, clear, spread[clear])
    if thorough and not clear.all():
        failed = segments[~clear]
        lost = vanishes(network, failed.middles, 2 * ROUNDING)
        lost |= failed.lengths <= 1e-14 * np.abs(failed.middles) + 1e-290
        if lost.any():
            raise RootOnPath(complex(failed.middles[lost][0]))
        step = _steps(network, failed)
        calm = np.abs(step) < 0.7
        calm[calm] = steady(network, failed[calm])
        turns[~clear] = np.where(calm, step.imag, np.nan)
    return turns


def _steps(network: Network, segments: Segments) -> Complexes:
    """The change of the logarithm over each segment, its angle taken in (-pi, pi]."""
    points, places = np.unique(np.stack([segments.starts, segments.stops]), return_inverse=True)
    before, after = log_characteristic(network, points)[places.reshape(2, -1)]
    return np.asarray((after - before).real + 1j * np.angle(np.exp(1j * (after - before).imag)))


def _certain_turns(
    network: Network, segments: Segments, found: Enclosure, chosen: Flags, spread: Reals
) -> Reals:
    """The diagonal of X gives the turn to within a known error; else its eigenvalues give it."""
    coupling, centres = found.coupling[chosen], found.discs.centres[chosen]
    offsets = np.stack([gains_at(network, segments.starts), gains_at(network, segments.stops)])
    offsets -= centres
    angles = np.angle(1 + np.einsum("kii->ki", coupling) * offsets).sum(axis=2)
    error = np.log1p(-np.einsum("kii->ki", spread)).sum(axis=1)
    error -= np.linalg.slogdet(np.eye(network.size) - spread).logabsdet
    loose = error > _LOOSEST_ESTIMATE
    if loose.any():
        changes = coupling[loose] * offsets[:, loose, None, :]
        angles[:, loose] = np.angle(1 + np.linalg.eigvals(changes)).sum(axis=2)
    step = _steps(network, segments).imag
    return np.asarray(step + 2 * np.pi * np.round((angles[1] - angles[0] - step) / (2 * np.pi)))
