"""Samples of a response along the frequency axis, dense enough that nothing hides between them.

An interval is halved until the logarithm of each denominator changes little over it, which finds
a resonance however narrow. A delay makes ripple at all frequencies; past its first few turns, the
ripple is followed only where a few scattered samples show that it may matter.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from tdsl.analysis.network import Flags, on_axis
from tdsl.analysis.neutral import common_step
from tdsl.analysis.responses import Probe, Response
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import Complexes, Reals

Tracked: TypeAlias = Callable[[Probe], Complexes]
"""The logarithms that must change little from one sample to the next."""

MOST_SAMPLES = 400_000

_DECADES = 10.0 ** np.arange(-24, 25)
_PER_DECADE = 8
_LARGEST_CHANGE = 0.6
_STEPS_A_TURN = 8
_FIRST_STEPS = 32
_LONGEST_PATTERN = 20_000
_QUARTERS = np.array([0.25, 0.5, 0.75])
_SCATTER = (np.arange(8) + np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) % 1) / 8


def denominators(probe: Probe) -> Complexes:
    return probe.logs


def span(response: Response, tracked: Tracked = denominators) -> tuple[float, float]:
    """The lowest and the highest frequency at which the response bends, or a delay shows."""
    memory = response.memory
    top = math.pi / response.period if response.period else math.inf
    w = _DECADES[top > _DECADES]
    probe = response.probe(1j * w, 1j * np.minimum(w, 0.77 / memory) if memory else None)
    with np.errstate(all="ignore"):
        sizes = np.abs(probe.values).max(axis=(1, 2), initial=0.0)
        sizes[~(probe.errors.max(axis=(1, 2), initial=0.0) < 1e-5 * sizes)] = np.nan
        levels = np.column_stack([tracked(probe).real, np.log(sizes)])
        bends = np.abs(np.diff(levels, 2, axis=0))
    found = w[1:-1][((bends > 0.01) & (bends < np.inf)).any(axis=1)].tolist()
    found += [1 / memory, 1 / response.delays.min()] if memory else []
    found += [top] if response.period else []
    return (min(found), max(found)) if found else (1.0, 1.0)


def logarithmic(low: float, high: float, per_decade: float = _PER_DECADE) -> Reals:
    steps = max(1, math.ceil(per_decade * math.log10(high / low)))
    return np.asarray(low * (high / low) ** (np.arange(steps + 1) / steps))


class Sweep:
    """`w` rises; `values`, `errors` and `logs` follow it. Up to `edge` all ripple is resolved.

    The samples lie on the line s = `direction` w. With `top`, the sweep ends there and is
    resolved throughout.
    """

    def __init__(
        self,
        response: Response,
        tracked: Tracked = denominators,
        top: float | None = None,
        direction: complex = 1j,
    ) -> None:
        self.response, self.tracked, self.direction = response, tracked, direction
        memory = response.memory
        self.step = 2 * math.pi / _STEPS_A_TURN / memory if memory else math.inf
        low, self.last_bend = span(response, tracked)
        if top is None and response.period:
            top = math.pi / response.period
        high = top or min(3e3 * self.last_bend, 1e11 * self.step)
        self.edge = min(high, top or _FIRST_STEPS * self.step)
        if self.edge / self.step > MOST_SAMPLES:
            raise CannotTell("the delays turn the phase too often to follow it this far")
        self.cells = self._skeleton(high) if self.edge < high else np.zeros(0)
        grid = [logarithmic(min(low, self.edge) / 300, self.edge)[:-1], [self.edge]]
        if memory:
            grid.append(np.arange(3, self.edge / self.step - 0.5) * self.step)
        self.w: Reals = np.zeros(0)
        self.values: Complexes
        self.errors: Reals
        self.logs: Complexes
        self.add(np.concatenate([*grid, self.cells[1:]]))

    @property
    def resolved(self) -> Flags:
        """For each interval, whether it is short against the ripple."""
        return np.asarray(np.diff(self.w) <= 1.6 * self.step)

    def add(self, w: Reals) -> None:
        """Sample here too, and wherever that shows a need for more."""
        while len(w):
            if len(self.w) + len(w) > MOST_SAMPLES:
                raise CannotTell("the response varies too fast to be followed")
            probe = self.response.probe(np.asarray(self.direction * w, dtype=complex))
            fresh: list[np.ndarray] = [w, probe.values, probe.errors, self._logs(probe)]
            if len(self.w):
                kept = self.w, self.values, self.errors, self.logs
                fresh = [np.concatenate(pair) for pair in zip(kept, fresh, strict=True)]
            _, order = np.unique(fresh[0], return_index=True)
            self.w, self.values, self.errors, self.logs = (array[order] for array in fresh)
            w = _inserted(self.w, self.logs, self.resolved)

    def _logs(self, probe: Probe) -> Complexes:
        with np.errstate(all="ignore"):
            return self.tracked(probe)

    def _skeleton(self, high: float) -> Reals:
        """Frequencies past the edge that resolve everything but the ripple."""
        w = logarithmic(self.edge, high, 5)
        for _ in range(20):
            probe = self.response.probe(on_axis(w), np.full(len(w), 0.9j * self.edge))
            logs = self._logs(probe)
            # A steady slope is no feature, however steep.
            slopes = np.diff(logs.real, axis=0) / np.diff(np.log(w))[:, None]
            padded = np.vstack([slopes[:1], slopes, slopes[-1:]])
            bent = np.abs(np.diff(padded, axis=0)) > 0.3
            turned = np.abs(_wrapped(np.diff(logs.imag, axis=0))) > _LARGEST_CHANGE
            more = _inserted(w, logs, np.asarray((bent[1:] | bent[:-1] | turned).any(axis=1)))
            if not len(more) or len(w) > 2000:
                break
            w = np.sort(np.concatenate([w, more]))
        return w

    def scatter(self) -> tuple[Complexes, Flags]:
        """For each cell past the edge, a few of its values, and whether a pole may be near."""
        starts, widths = self.cells[:-1, None], np.diff(self.cells)[:, None]
        w = starts + widths * np.concatenate([[0.0], _SCATTER, [1.0]])
        probe = self.response.probe(1j * w.ravel())
        levels = probe.logs.real.reshape(*w.shape, probe.logs.shape[1])
        trend = (
            levels[:, :1] + (levels[:, -1:] - levels[:, :1]) * ((w - starts) / widths)[..., None]
        )
        is_sharp = (np.ptp(levels - trend, axis=1) > 1).any(axis=1)
        return probe.values.reshape(*w.shape, *probe.values.shape[1:]), is_sharp

    @cached_property
    def _pattern(self) -> int:
        """The number of steps after which the ripple repeats, up to a limit."""
        common = common_step(self.response.delays)
        steps = 2 * math.pi / common / self.step if common else math.inf
        return math.ceil(min(steps, _LONGEST_PATTERN)) + _STEPS_A_TURN

    @property
    def stretch(self) -> int:
        return min(self._pattern, 32 * _STEPS_A_TURN)

    def follow(self, cells: Flags, most: int = 0) -> float:
        """Resolve the ripple in these cells: all of it if it is short, or else a stretch.

        Up to `most` steps are spent on long cells. Returns where the first gap is left.
        """
        fresh, first_gap = [np.zeros(0)], math.inf
        for start, stop in zip(self.cells[:-1][cells], self.cells[1:][cells], strict=True):
            steps = math.ceil((stop - start) / self.step)
            if steps <= max(4 * self.stretch, most):
                fresh.append(start + (stop - start) * np.arange(1, steps) / steps)
                most -= steps
            else:
                fresh.append(stop - self.step * np.arange(1, self.stretch))
                first_gap = min(first_gap, float(start))
        if cells[-1] and self._pattern > self.stretch:
            # The last cell stands for all higher frequencies, so it gets the whole pattern.
            fresh.append(self.cells[-1] + self.step * np.arange(1, self._pattern))
        self.add(np.concatenate(fresh))
        return first_gap

    def close_in(self, frequency: float) -> bool:
        """Resolve more of the gaps on both sides of a frequency. False if none is near it."""
        gaps = np.flatnonzero(~self.resolved)
        if frequency <= self.edge or frequency > 100 * self.last_bend:
            return False
        starts, stops = self.w[gaps], self.w[gaps + 1]
        near = np.maximum(starts - frequency, frequency - stops) <= self.stretch * self.step
        fresh = []
        for start, stop in zip(starts[near], stops[near], strict=True):
            steps = math.ceil((stop - start) / self.step)
            if steps <= 8 * self.stretch:
                fresh.append(start + (stop - start) * np.arange(1, steps) / steps)
            else:
                places = start + (stop - start) * _QUARTERS
                fresh.append((places[:, None] + self.step * np.arange(self.stretch)).ravel())
        if fresh:
            self.add(np.concatenate(fresh))
        return bool(fresh)


def _wrapped(angles: Reals) -> Reals:
    return np.asarray((angles + math.pi) % (2 * math.pi) - math.pi)


def _inserted(w: Reals, logs: Complexes, allowed: Flags) -> Reals:
    """New frequencies inside the intervals over which a logarithm changes much."""
    widths = np.diff(w)
    with np.errstate(all="ignore"):
        steps = np.diff(logs, axis=0)
        changes = np.hypot(steps.real, _wrapped(steps.imag))
        # A double root in the middle of an interval shows only in the slopes on both sides.
        slopes = steps.real / widths[:, None]
        dips = np.minimum(-slopes[:-2], slopes[2:]) * widths[1:-1, None]
        changes[1:-1] = np.fmax(changes[1:-1], dips)
    # A lone sample that rounding error hides has hit a root.
    hidden = np.isnan(logs)
    hit = hidden[1:] & ~hidden[:-1]
    hit[:-1] &= ~hidden[2:]
    changes[hit] = changes[1:][hit[:-1]] = math.inf
    rough = (changes > _LARGEST_CHANGE).any(axis=1) & allowed & (widths > 1e-11 * w[1:])
    return np.asarray((w[:-1][rough, None] + widths[rough, None] * _QUARTERS).ravel())
