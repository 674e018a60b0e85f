"""How far a loop is from instability at a cut: in gain, in phase, in delay and in sensitivity."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdsl.analysis.added_delay import least_destabilising
from tdsl.analysis.cuts import loop_of, usable
from tdsl.analysis.formulas import response_of
from tdsl.analysis.judging import findings
from tdsl.analysis.linear import diagram_network
from tdsl.analysis.network import on_axis
from tdsl.analysis.peaks import Peak, limit_at_infinity, peak
from tdsl.analysis.responses import TRUSTED, Probe, Response
from tdsl.analysis.searching import zeros
from tdsl.analysis.sweep import Sweep
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut
from tdsl.numeric.system import Complexes, Reals

_STEPS_FOR_CROSSOVERS = 50_000
_PASSES_COUNTED = 4096
_ON_THE_BOUNDARY = 1e-11
"""A curve this near -1 has no margin, on whichever side rounding error puts it."""


@dataclass(frozen=True)
class Margin:
    """`frequency` is None if no change of this kind reaches instability, or if it is not known.

    `channel` (from 0) is the component of a vector cut that has the least margin.
    """

    value: float
    frequency: float | None = None
    channel: int | None = None


class Margins:
    """Each is worked out when first asked for. A vector cut is broken one loop at a time."""

    def __init__(self, cut: Cut) -> None:
        self._cut = cut

    @cached_property
    def _curves(self) -> dict[int | None, _NyquistCurve]:
        cut = self._cut
        if cut.size == 1:
            return {cut.component: _NyquistCurve(loop_of(cut))}
        return {k: _NyquistCurve(loop_of(replace(cut, component=k))) for k in range(cut.size)}

    def _each(self, kind: str) -> list[Margin]:
        return [replace(getattr(curve, kind), channel=k) for k, curve in self._curves.items()]

    @cached_property
    def gain(self) -> Margin:
        return min(self._each("gain"), key=lambda margin: margin.value)

    @cached_property
    def lower_gain(self) -> Margin:
        return max(self._each("lower_gain"), key=lambda margin: margin.value)

    @cached_property
    def phase(self) -> Margin:
        """In degrees."""
        return min(self._each("phase"), key=lambda margin: abs(margin.value))

    @cached_property
    def delay(self) -> Margin:
        found = self._each("delay")
        period = max(curve.loop.period or 0.0 for curve in self._curves.values())
        if period and findings(diagram_network(self._cut.diagram))[0].stable:
            found = [self._with_real_delay(margin, period) for margin in found]
        return min(found, key=lambda margin: margin.value)

    def _with_real_delay(self, by_phase: Margin, period: float) -> Margin:
        """If it is not within a period of the phase's, it comes from another frequency."""
        cut = replace(self._cut, component=by_phase.channel)
        value = least_destabilising(cut, _periods_taken)
        frequency = by_phase.frequency if abs(value - by_phase.value) <= period else None
        return Margin(value, frequency, by_phase.channel)

    @cached_property
    def crossovers(self) -> Reals:
        """The frequencies at which the loop gain is 1, rising."""
        return np.sort(np.concatenate([curve.crossovers for curve in self._curves.values()]))

    @property
    def has_all_crossovers(self) -> bool:
        """False if the gain keeps crossing 1, so that `crossovers` holds only the first ones."""
        return all(curve.complete_up_to == math.inf for curve in self._curves.values())

    @cached_property
    def ms(self) -> Peak:
        return peak(response_of(usable(self._cut).sensitivity))

    @cached_property
    def mt(self) -> Peak:
        return peak(response_of(usable(self._cut).complementary))


def margins(cut: Cut) -> Margins:
    return cut.diagram.derived(_margins, cut.name, cut.node, cut.component)


def _margins(diagram: Diagram, name: str, node: int, component: int | None) -> Margins:
    return Margins(Cut(diagram, name, node, component))


def _periods_taken(cut: Cut) -> float:
    return _NyquistCurve(loop_of(cut)).periods_taken()


def small_gain_peak(cut: Cut, gain: float, delay: float) -> Peak:
    """The peak of |T| |(1 + g) exp(-j w d) - 1| over all |g| <= `gain` and |d| <= `delay`.

    In a sampled loop the delay is first rounded up to whole periods.
    """
    response = response_of(usable(cut).complementary)
    if response.period is not None:
        delay = math.ceil(delay / response.period - 1e-9) * response.period

    def radius(w: Reals) -> Reals:
        return np.abs((1 + gain) * np.exp(1j * np.minimum(w * delay, math.pi)) - 1)

    return peak(response, radius)


def _trusted(values: Complexes, errors: Reals) -> Complexes:
    return np.where(errors[:, 0, 0] < TRUSTED * np.abs(values[:, 0, 0]), values[:, 0, 0], np.nan)


def _tracked(probe: Probe) -> Complexes:
    """The distance from -1 is there for its bend at the crossover, and is kept off zero."""
    loop = _trusted(probe.values, probe.errors)
    return np.column_stack([probe.logs, np.log(loop), np.log1p(np.abs(loop))])


class _NyquistCurve:
    """A scalar return ratio: where it crosses the unit circle and the negative real axis."""

    def __init__(self, loop: Response) -> None:
        self.loop, self.sweep = loop, Sweep(loop, _tracked)
        self.complete_up_to = math.inf
        self.least = self.most = np.zeros(0)
        sweep = self.sweep
        if len(sweep.cells):
            values, is_sharp = sweep.scatter()
            gains = np.abs(values[..., 0, 0])
            slack = np.ptp(gains, axis=1) * np.where(is_sharp, 1e3, 0.5)
            self.least, self.most = gains.min(axis=1) - slack, gains.max(axis=1) + slack
            self.complete_up_to = sweep.follow(
                (self.least <= 1) & (self.most >= 1), _STEPS_FOR_CROSSOVERS
            )

    def _at(self, w: Reals) -> Complexes:
        return self.loop.probe(on_axis(w)).values[:, 0, 0]

    def _sampled(self) -> Complexes:
        return _trusted(self.sweep.values, self.sweep.errors)

    @cached_property
    def _all_crossovers(self) -> Reals:
        w = self.sweep.w
        with np.errstate(all="ignore"):
            levels, linked = np.log(np.abs(self._sampled())), np.ones(len(w) - 1, dtype=bool)
            found = zeros(lambda at: np.log(np.abs(self._at(at))), w, levels, linked)
        if len(found) and found[-1] < self.complete_up_to:
            self.complete_up_to = math.inf
        return found

    @property
    def crossovers(self) -> Reals:
        found = self._all_crossovers
        return found if len(found) <= 1000 else found[:1000]

    @cached_property
    def _lags(self) -> Reals:
        """At each crossover, the phase lag that takes the curve to -1, in (-pi, pi]."""
        lags = np.angle(-self._at(self._all_crossovers))
        return np.where(np.abs(lags) < _ON_THE_BOUNDARY, 0.0, lags)

    @cached_property
    def phase(self) -> Margin:
        if not len(self._lags):
            return Margin(math.inf)
        least = np.abs(self._lags).argmin()
        return Margin(math.degrees(self._lags[least]) + 0.0, float(self._all_crossovers[least]))

    @cached_property
    def delay(self) -> Margin:
        w, gains = self.sweep.w, np.abs(self._sampled())
        if self.loop.period is None and (gains[w > w[-1] / 3] > 1 - 1e-6).any():
            return Margin(0.0, math.inf)
        if not len(self._lags):
            return Margin(math.inf)
        delays = self._lags % (2 * math.pi) / self._all_crossovers
        return Margin(float(delays.min()), float(self._all_crossovers[delays.argmin()]))

    def periods_taken(self) -> float:
        """Rounded up, the fewest whole periods of delay that destabilise a stable sampled loop.

        A falling crossover that turns past -1 adds two unstable roots, and a rising one takes two
        away. If the gain is above 1 at z = -1, each period adds one more.
        """
        period, w = self.loop.period, self._all_crossovers
        assert period is not None
        edges = np.concatenate([[0], w, [math.pi / period]])
        above = (np.abs(self._at((edges[1:] + edges[:-1]) / 2)) > 1).astype(int)
        falls = above[:-1] - above[1:]
        first, every = self._lags % math.tau / (w * period), math.tau / (w * period)
        passes = np.arange(2 + _PASSES_COUNTED // (1 + len(w)) ** 2)
        times = (first[falls > 0, None] + every[falls > 0, None] * passes).ravel()
        if above[-1]:
            times = np.concatenate([times, passes + 1.0])
        whole = np.ceil(times)
        unstable = 2 * (np.floor((whole[:, None] - first) / every) + 1) @ falls + above[-1] * whole
        return float(times[unstable > 0].min(initial=math.inf))

    def _phase_crossovers(self) -> tuple[Reals, Reals]:
        """Their frequencies, and the loop gain at each."""
        angles = np.angle(-self._sampled())
        linked = self.sweep.resolved & (np.abs(np.diff(angles)) < 2)
        w = zeros(lambda at: np.angle(-self._at(at)), self.sweep.w, angles, linked)
        values = self._at(w)
        places, ends = self._ends
        return np.concatenate([places, w]), np.concatenate([ends, np.abs(values)])

    @cached_property
    def _ends(self) -> tuple[Reals, Reals]:
        """The ends of the curve that lie on the negative real axis."""
        loop, sampled = self.loop, self._sampled()
        ends = {}
        if not sampled[0].real > 0:
            ends[0.0] = loop.at(np.zeros(1, complex))[0, 0, 0]
        if loop.period is not None:
            ends[math.pi / loop.period] = sampled[-1]
        elif not len(loop.delays) and sampled[-1].real < 0:
            ends[math.inf] = limit_at_infinity(loop)[0, 0]
        kept = {w: -value.real for w, value in ends.items() if -math.inf < value.real < 0}
        return np.array([*kept], dtype=float), np.array([*kept.values()], dtype=float)

    def _nearest(self, is_upper: bool) -> Margin:
        w, gains = self._phase_crossovers()
        gains[np.abs(gains - 1) < _ON_THE_BOUNDARY] = 1.0
        chosen = gains <= 1 if is_upper else gains >= 1
        if not chosen.any():
            return Margin(math.inf if is_upper else 0.0)
        w, gains = w[chosen], gains[chosen]
        # Of margins that agree to rounding error, the one at the lowest frequency is reported.
        best = np.abs(np.log(gains)).round(12).argmin()
        is_limit = self.loop.period is None and w[best] > self.sweep.w[-1] / 3
        return Margin(float(1 / gains[best]), math.inf if is_limit else float(w[best]))

    def _searched(self, is_upper: bool) -> Margin:
        found = self._nearest(is_upper)
        gain = 1 / found.value if found.value else math.inf
        cells = (self.most >= min(gain, 1)) & (self.least <= max(gain, 1))
        if cells.any():
            self.sweep.follow(cells)
            found = self._nearest(is_upper)
            while found.frequency and self.sweep.close_in(found.frequency):
                found = self._nearest(is_upper)
        return found

    @cached_property
    def gain(self) -> Margin:
        return self._searched(is_upper=True)

    @cached_property
    def lower_gain(self) -> Margin:
        return self._searched(is_upper=False)
