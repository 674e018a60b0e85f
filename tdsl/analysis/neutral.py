"""The difference equation w(t) = N w(t - delays) that a loop obeys at high frequency.

Its roots repeat for ever along vertical lines, and chains of the loop's roots approach them.
See Hale and Verduyn Lunel (2002) for strong stability.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from tdsl.analysis.matrices import batches, contracting, solved, spectral_radius
from tdsl.analysis.network import on_axis
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

_MOST_STEPS = 1500
_FEW_STEPS = 200
_MOST_PHASES = 200_000
_UNIT = 1e-11


def common_step(delays: Reals) -> float | None:
    """The longest time of which each delay is a multiple, unless their ratios are too fine."""
    longest, shares = float(delays.max()), np.unique(delays / delays.max())
    ratios = [Fraction(share).limit_denominator(_MOST_STEPS) for share in shares]
    if (np.abs(np.array(ratios, float) - shares) > 1e-13 * shares).any():
        return None
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    return longest / parts if parts < 1e9 else None


@dataclass(frozen=True)
class GainBounds:
    """Bounds on the largest spectral radius of N over all phases of the delays.

    `norm` is that of diag(`scaling`) N diag(`scaling`)^-1.
    """

    lower: float
    upper: float
    scaling: Reals
    norm: float


@dataclass(frozen=True, eq=False)
class DifferenceEquation:
    matrix: Reals
    delays: Reals

    @cached_property
    def gain(self) -> GainBounds:
        return _gain_bounds(self.matrix)

    @property
    def strongly_stable(self) -> bool | None:
        """Whether it is stable for all delays, and so after any small change of them."""
        if self.gain.lower >= 1 - _UNIT:
            return False
        return True if self.gain.upper < 1 else None

    @cached_property
    def step(self) -> float | None:
        """The time of which every delay is a modest multiple, if there is one."""
        step = common_step(self.delays)
        return step if step and self.delays.sum() <= _MOST_STEPS * step else None

    @cached_property
    def multipliers(self) -> Complexes:
        """exp(s `step`) at the roots, for commensurate delays."""
        assert self.step is not None
        lengths = np.round(self.delays / self.step).astype(int)
        ends = np.cumsum(lengths)
        starts = ends - lengths
        update = np.eye(ends[-1], k=-1)
        update[starts] = 0.0
        update[np.ix_(starts, ends - 1)] = self.matrix
        return np.linalg.eigvals(update).astype(complex)

    @cached_property
    def abscissa(self) -> float:
        """The real part that the rightmost chain tends to; a bound on it if `step` is None."""
        if self.step is not None:
            radius = float(np.abs(self.multipliers).max())
            return 0.0 if abs(radius - 1) < _UNIT else math.log(max(radius, 1e-300)) / self.step
        low, high = sorted(
            math.log(self.gain.upper) / d for d in (self.delays.min(), self.delays.max())
        )
        for _ in range(40):
            middle = (low + high) / 2
            inside = _gain_bounds(self.matrix * np.exp(-middle * self.delays)).upper < 1
            low, high = (low, middle) if inside else (middle, high)
        return float(high)

    def has_unstable_chain(self) -> bool | None:
        if self.strongly_stable:
            return False
        is_long = self.step is None or self.delays.sum() > _FEW_STEPS * self.step
        if is_long and self._finds_unstable_root():
            return True
        return None if self.step is None else self.abscissa > 0

    def _finds_unstable_root(self) -> bool:
        """One root to the right of the axis recurs for ever, as the function is almost periodic."""
        spacing = 1 / float(self.delays.max())
        scan = on_axis(spacing * np.arange(20_000))
        points = scan[np.argsort(np.abs(self._determinants(scan)))[:200]]
        for _ in range(30):
            value = self._determinants(points)
            move = 1e-7 * spacing * value / (self._determinants(points + 1e-7 * spacing) - value)
            points = points - np.nan_to_num(move / np.maximum(1, np.abs(move) / spacing))
        return bool(((np.abs(move) < 1e-9 * spacing) & (points.real > 1e-7 * spacing)).any())

    def _stack(self, points: Complexes) -> Complexes:
        shifts = np.exp(-points[:, None, None] * self.delays)
        return np.asarray(np.eye(len(self.delays)) - self.matrix * shifts)

    def _determinants(self, points: Complexes) -> Complexes:
        parts = batches(len(points), len(self.delays))
        return np.concatenate([np.linalg.det(self._stack(points[part])) for part in parts])

    def inverse_bound(self, line: float) -> Reals:
        """Bounds on the entries of (I - N exp(-s delays))^-1 for Re s >= `line`."""
        weighted, identity = self.matrix * np.exp(-line * self.delays), np.eye(len(self.delays))
        if contracting(np.abs(weighted)[None])[0]:
            return np.asarray(np.abs(np.linalg.inv(identity - np.abs(weighted))))
        gain = _gain_bounds(weighted)
        if gain.norm < 1:
            return np.asarray(np.outer(1 / gain.scaling, gain.scaling) / (1 - gain.norm))
        if self.step is None or line <= self.abscissa:
            raise CannotTell("the loop is neutral, and its chains of roots cannot be placed")
        # The entries are largest on the line itself, and change little over a fraction of the
        # distance to the nearest root.
        spacing = min(line - self.abscissa, 1 / self.delays.max()) / 4
        count = math.ceil(math.pi / self.step / spacing)
        if count > _MOST_PHASES:
            raise CannotTell("the loop is neutral, and a chain of roots lies too near the axis")
        points = line + 1j * np.linspace(0, math.pi / self.step, count + 1)
        peaks = [
            np.abs(solved(self._stack(points[part]), identity)).max(axis=0)
            for part in batches(len(points), len(identity))
        ]
        return np.asarray(1.5 * np.max(peaks, axis=0))


def _gain_bounds(matrix: Reals) -> GainBounds:
    """The power iteration of Packard, Fan and Doyle (1988), from a few fixed starts."""
    size = len(matrix)
    ceiling = spectral_radius(np.abs(matrix))
    lower, upper, best = spectral_radius(matrix), math.inf, np.ones(size)
    starts = np.exp(2j * np.pi * np.random.default_rng(0).random((4, size)))
    for phases in [np.ones(size), *starts]:
        for _ in range(30):
            turned = matrix * phases
            values, vectors = np.linalg.eig(turned)
            top = np.abs(values).argmax()
            duals, covectors = np.linalg.eig(turned.T)
            right, left = vectors[:, top], covectors[:, np.abs(duals - values[top]).argmin()]
            scaling = np.sqrt((np.abs(left) + 1e-12) / (np.abs(right) + 1e-12))
            norm = float(np.linalg.norm(scaling[:, None] * matrix / scaling, 2))
            lower = max(lower, float(abs(values[top])))
            if norm < upper:
                upper, best = norm, scaling
            if min(upper, ceiling) <= lower * (1 + 1e-9):
                return GainBounds(lower, min(upper, ceiling), best, upper)
            shares = left * right / (left @ right + 1e-300)
            phases = phases * np.exp(-0.7j * np.angle(shares))
    return GainBounds(lower, min(upper, ceiling), best, upper)
