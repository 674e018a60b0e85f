"""States for rational functions, made from their roots and never from expanded polynomials."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from tdsl.numeric.network import Mix, Network, weighted
from tdsl.numeric.rational import Rational, Root
from tdsl.numeric.system import Derivative


def singly(roots: Iterable[Root]) -> list[Root]:
    return [root.raised(1) for root in roots for _ in range(root.power)]


class Chain:
    """Lags in series, each of unit gain, from which any numerator over their poles can be read.

    The states are a Newton basis. It is most accurate with the slowest poles last.
    """

    def __init__(self, network: Network, feed: Mix, poles: Sequence[Root], centre: float) -> None:
        self.network, self.poles, self.centre = network, poles, centre
        self.gains = [1.0]
        self.states: list[int] = []
        self._rates: dict[int, Mix] = {}
        self._derivatives = [feed]
        # Within the chain, the variable -1 - k stands for the k-th derivative of the feed.
        self.taps = [{-1: 1.0}]
        for pole in poles:
            self._append(pole)
        for state in self.states:
            network.rates[state] = self.outside(self._rates[state])

    def _append(self, pole: Root) -> None:
        (source,) = self.taps[-1]
        speed = abs(pole.value - self.centre) or 1.0
        first = self.network.variable()
        self.states.append(first)
        if pole.value.imag:
            second = self.network.variable()
            self.states.append(second)
            damping = 2 * pole.value.real - self.centre
            self._rates[first] = {first: self.centre, second: speed}
            self._rates[second] = {first: -speed, second: damping, source: speed}
        else:
            self._rates[first] = {first: pole.value.real, source: speed}
        self.taps.append({first: 1.0})
        self.gains.append(self.gains[-1] * (pole.scale / speed) ** pole.width)

    def rate(self, state: int) -> Mix:
        return self._rates[state]

    def _advanced(self, mix: Mix) -> Mix:
        """Times `s`, or times `z`."""
        return weighted(mix.values(), [self._rates.get(v) or {v - 1: 1.0} for v in mix])

    def read(self, numerator: Rational) -> Mix:
        """The numerator over all the poles, in the chain's own variables."""
        zeros, depth = singly(numerator.zeros), len(self.poles)
        while depth and (same := [z for z in zeros if z.meets(self.poles[depth - 1])]):
            zeros.remove(same[0])
            depth -= 1
        mix = weighted([numerator.gain * self.gains[depth]], [self.taps[depth]])
        for zero in sorted(zeros, key=lambda zero: abs(zero.value - self.centre)):
            weights = [1 / zero.scale, -zero.value.real / zero.scale]
            once = weighted(weights, [self._advanced(mix), mix])
            if zero.value.imag:
                weights.append((zero.value.imag / zero.scale) ** 2)
                once = weighted(weights, [self._advanced(once), once, mix])
            mix = once
        return mix

    def outside(self, mix: Mix) -> Mix:
        """The same in the network's variables, with Derivative elements where it needs them."""
        while len(self._derivatives) < -min(mix, default=0):
            self._derivatives.append(self.network.through(Derivative, self._derivatives[-1]))
        parts = [self._derivatives[-1 - v] if v < 0 else {v: 1.0} for v in mix]
        return weighted(mix.values(), parts)


@dataclass
class _Section:
    poles: list[Root]
    zeros: list[Root] = field(default_factory=list)

    @property
    def room(self) -> int:
        return sum(pole.width for pole in self.poles) - sum(zero.width for zero in self.zeros)


def in_series(network: Network, feed: Mix, function: Rational, centre: float) -> Mix:
    """The output of one rational function, as sections of first and second order.

    No section passes more than its input straight on, which keeps the couplings balanced.
    """
    gain = function.gain
    for section in _sections(function, centre):
        chain = Chain(network, feed, section.poles, centre)
        mix = chain.read(Rational(1.0, tuple(section.zeros)))
        if (direct := abs(mix.get(-1, 0.0))) > 1:
            mix, gain = weighted([1 / direct], [mix]), gain * direct
        feed = chain.outside(mix)
    return weighted([gain], [feed])


def _sections(function: Rational, centre: float) -> list[_Section]:
    """Each zero goes with the nearest pole that has room for it; what is improper comes last."""
    sections = [_Section([pole]) for pole in singly(function.poles)]
    for zero in sorted(singly(function.zeros), key=lambda z: (-z.width, abs(z.value - centre))):
        free = [section for section in sections if section.room > 0]
        free.sort(key=lambda x: (x.room < zero.width, _distance(x.poles[0], zero, centre)))
        if not free:
            sections.append(_Section([], [zero]))
            continue
        if free[0].room < zero.width and len(free) > 1:
            free[0].poles += free[1].poles
            sections = [section for section in sections if section is not free[1]]
        free[0].zeros.append(zero)
    return sorted(sections, key=lambda section: section.room < 0)


def _distance(pole: Root, zero: Root, centre: float) -> float:
    tiny = 1e-100
    return abs(math.log((abs(pole.value - centre) + tiny) / (abs(zero.value - centre) + tiny)))
