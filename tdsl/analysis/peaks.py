"""The largest singular value of a response over all frequencies."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.expansion import Place
from tdsl.analysis.network import on_axis
from tdsl.analysis.responses import Response
from tdsl.analysis.searching import Curve, climbed, summits
from tdsl.analysis.sweep import Sweep
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

_MOST_SUMMITS = 200


@dataclass(frozen=True, order=True)
class Peak:
    """The frequency is infinite if the value is only approached as it grows."""

    value: float
    frequency: float


def largest_gain(values: Complexes | Reals) -> Reals:
    """The largest singular value of each matrix in the last two axes."""
    sizes = np.abs(values)
    if values.shape[-2:] == (1, 1):
        return np.asarray(sizes[..., 0, 0])
    gains = np.asarray(sizes.max(axis=(-2, -1)))
    finite = np.isfinite(gains)
    gains[finite] = np.linalg.svd(values[finite], compute_uv=False)[..., 0]
    return gains


def limit_at_infinity(response: Response) -> Complexes:
    """With delays there may be no limit; this is then one of the values that keep recurring."""
    held = 1.234j / response.delays.min() if len(response.delays) else 0j
    rows = response.series(Place(held, is_infinite=True))
    return np.array([[entry.limit() for entry in row] for row in rows], dtype=complex)


def peak(response: Response, weight: Curve = np.ones_like) -> Peak:
    """`weight` multiplies the gain; it is bounded, and rises smoothly with frequency."""
    at_rest = float(largest_gain(response.at(np.zeros(1, complex)))[0])
    if at_rest == math.inf:
        return Peak(math.inf, 0.0)
    resting = Peak(at_rest * float(weight(np.zeros(1))[0]), 0.0)
    search = _Search(Sweep(response), weight)
    if not np.isfinite(search.sweep.values).any():
        raise CannotTell("the response is not a finite number at any frequency")
    best = search.highest(resting.value)
    if search.is_pole(best):
        return Peak(math.inf, best.frequency)
    if response.period is None:
        best = max(best, search.beyond_the_top(max(best.value, resting.value)))
    return best if best.value > resting.value * (1 + 1e-12) else resting


@dataclass(frozen=True)
class _Search:
    sweep: Sweep
    weight: Curve

    def _levels(self, w: Reals, values: Complexes, errors: Reals) -> Reals:
        """The gain less its rounding error, so that noise makes no peak."""
        with np.errstate(all="ignore"):
            levels = (largest_gain(values) - errors.max(axis=(1, 2))) * self.weight(w)
        return np.where(levels > 0, levels, 0.0)

    def _curve(self, w: Reals) -> Reals:
        probe = self.sweep.response.probe(on_axis(w))
        return self._levels(w, probe.values, probe.errors)

    def _sampled(self) -> Reals:
        return self._levels(self.sweep.w, self.sweep.values, self.sweep.errors)

    def highest(self, floor: float) -> Peak:
        sweep = self.sweep
        if sweep.edge < sweep.w[-1]:
            values, is_sharp = sweep.scatter()
            gains = largest_gain(values) * self.weight(sweep.cells[1:])[:, None]
            spread = np.ptp(gains, axis=1)
            reach = gains.max(axis=1) + spread * np.where(is_sharp, 1e3, 0.5)
            sweep.follow((reach >= max(floor, self._sampled().max())) & (spread > 1e-10 * reach))
        best = self._refined()
        while best.value > floor and sweep.close_in(best.frequency):
            best = self._refined()
        return best

    def _refined(self) -> Peak:
        w, levels, linked = self.sweep.w, self._sampled(), self.sweep.resolved
        if self.sweep.response.period:
            # The gain mirrors about the Nyquist frequency, so a peak may lie just before it.
            w, levels = np.append(w, 2 * w[-1] - w[-2]), np.append(levels, levels[-2])
            linked = np.append(linked, True)
        best = Peak(float(levels.max()), float(w[levels.argmax()]))
        tops = summits(levels, np.ones_like(linked))
        reach = 2 * levels[tops] - np.minimum(levels[tops - 1], levels[tops + 1])
        tops = tops[reach >= best.value]
        tops = tops[np.argsort(-levels[tops])[:_MOST_SUMMITS]]
        if len(tops):
            places, heights = climbed(self._curve, w[tops - 1], w[tops + 1])
            best = max(best, Peak(float(heights.max()), float(places[heights.argmax()])))
        return best

    def is_pole(self, best: Peak) -> bool:
        """Whether the peak is so narrow, or so rough, that only rounding error bounds it."""
        w = best.frequency * np.array([1, 1 - 1e-10, 1 + 1e-10])
        probe = self.sweep.response.probe(on_axis(w))
        gain, *beside = largest_gain(probe.values)
        is_rough = probe.errors[0].max() > 0.01 * gain and np.isnan(probe.logs[0]).any()
        return best.value > 0 and bool(is_rough or max(beside) < 0.5 * gain)

    def beyond_the_top(self, best: float) -> Peak:
        """The gain at infinite frequency, unless the samples show that it cannot matter."""
        w, levels = self.sweep.w, self._sampled()
        last = levels[w >= w[-1] / 3].max()
        earlier = levels[(w < w[-1] / 3) & (w >= w[-1] / 100)].max(initial=0.0)
        if last >= best * (1 - 1e-6) or (last > 1.001 * earlier):
            try:
                gain = largest_gain(limit_at_infinity(self.sweep.response)[None])[0]
                last = max(last, gain * self.weight(np.full(1, 1e150))[0])
            except CannotTell:
                if last > 1.001 * earlier:
                    raise
        return Peak(float(last) * (1 + 1e-15), math.inf)
