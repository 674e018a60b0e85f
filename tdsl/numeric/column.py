"""One input to several outputs, over one denominator that may hold delays.

All terms are read from one chain of lags, so each pole is there once. A root that numerators and
denominator share goes last in the chain, where Window elements take the place of its states.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from tdsl.numeric import finite, rational, terms
from tdsl.numeric.chain import Chain, in_series, singly
from tdsl.numeric.factoring import unrealisable
from tdsl.numeric.network import Mix, Network, added, weighted
from tdsl.numeric.rational import ORIGIN, Rational, Root, root_at
from tdsl.numeric.searching import unstable_roots
from tdsl.numeric.system import Delay, FractionalIntegral, Reals, Shift
from tdsl.numeric.terms import Real, Term, Terms
from tdsl.numeric.vanishing import (
    HIGHEST_MULTIPLICITY,
    by_integrals,
    cancels_between_powers,
    is_stable,
    vanishing_order,
)

_SHORTEST_BUFFER = 4


def with_samples_as_delay(term: Term) -> Term:
    """A causal term in `z`, with the poles at the origin that it can spare as its delay."""
    spare = min(-term.rational.power_at(ORIGIN), -term.rational.degree)
    if spare <= 0:
        return term
    return Term(term.rational.times(rational.VARIABLE.raised(spare)), term.delay + spare)


def _as_written(sum_: Terms, sampled: bool) -> Terms:
    """In `z`, with the delays as poles at the origin again."""
    if not sampled:
        return sum_
    return tuple(Term(x.rational.times(rational.VARIABLE.raised(-int(x.delay)))) for x in sum_)


def delayed(network: Network, mix: Mix, delay: Real, sampled: bool) -> Mix:
    if not delay or not mix:
        return mix
    if sampled:
        return network.through(partial(Shift, samples=int(delay)), mix)
    return network.through(partial(Delay, delay=float(delay)), mix)


def _integrated(network: Network, mix: Mix, term: Term) -> Mix:
    for shift, order in term.integrals if mix else ():
        mix = network.through(partial(FractionalIntegral, order=float(order), shift=shift), mix)
    return mix


def realise_term(network: Network, feed: Mix, term: Term, sampled: bool) -> Mix:
    mix = in_series(network, feed, term.rational, float(sampled))
    return delayed(network, _integrated(network, mix, term), term.delay, sampled)


def realise_column(
    network: Network,
    feed: Mix,
    numerators: Sequence[Terms],
    denominator: Terms,
    sampled: bool,
    absent: Sequence[Root] = (),
) -> list[Mix]:
    """The outputs. The denominator is monic; `absent` lists poles that are known to cancel."""
    if len(numerators) == len(numerators[0]) == len(denominator) == 1 and not absent:
        return [realise_term(network, feed, numerators[0][0], sampled)]
    sums = [denominator, *numerators]
    poles = rational.common_denominator(term.rational for sum_ in sums for term in sum_)
    sums = [terms.scaled(sum_, Term(poles)) for sum_ in sums]
    shared = _shared_roots(sums, denominator, poles, sampled, absent)
    centre = float(sampled)
    kept, padding = _kept_poles(poles, shared, sums[0], centre)
    if padding.roots:
        sums = [terms.scaled(sum_, Term(padding)) for sum_ in sums]
    gone = sorted(singly(shared.roots), key=lambda root: -finite.growth_rate(root, sampled))
    inner = network.variable()
    chain = Chain(network, {inner: 1.0}, kept + gone, centre)
    reader = _Reader(chain, len(kept), sampled)
    if len(denominator) == 1:
        network.wires[inner] = feed
    else:
        # inner = feed / (denominator / poles), solved for the direct part of that quotient.
        direct = chain.read(sums[0][0].rational)[-1]
        rest = reader.output(sums[0], less=direct)
        network.wires[inner] = weighted([1 / direct, -1 / direct], [feed, rest])
    return [reader.output(sum_) for sum_ in sums[1:]]


def _shared_roots(
    sums: Sequence[Terms],
    denominator: Terms,
    poles: Rational,
    sampled: bool,
    absent: Sequence[Root],
) -> Rational:
    candidates = list(poles.roots)
    if len(sums[0]) > 1:
        others = [root_at(float(sampled)), *sums[1][0].rational.zeros, *_crossings(*sums[:2])]
        if min(map(len, sums)) > 1:
            others += unstable_roots(_as_written(denominator, sampled), sampled) or ()
        for other in [*absent, *others]:
            if not any(other.meets(known) for known in candidates):
                candidates.append(other)
    shared = []
    for root in candidates:
        order = poles.power_at(root) + HIGHEST_MULTIPLICITY * (len(sums[0]) > 1)
        for sum_ in sums[:1] if any(root.meets(other) for other in absent) else sums:
            order = order and vanishing_order(sum_, root, order, sampled)
        if not is_stable(root, sampled) and cancels_between_powers(sums, root, order):
            raise unrealisable(
                "an unstable pole that cancels only between different fractional powers",
                "divide the common factor out of the formula",
            )
        if order:
            shared.append(root.raised(order))
    return Rational(1.0, tuple(shared))


def _crossings(left: Terms, right: Terms) -> list[Root]:
    """The only places where two sums with the same one delay can both be zero."""
    if not len(left) == len(right) == 2:
        return []
    if not terms.close(left[1].delay - left[0].delay, right[1].delay - right[0].delay):
        return []
    first, second = (a.rational.times(b.rational) for a, b in zip(left, right[::-1], strict=True))
    return rational.total([first, second.scaled(-1)]).zeros


def _kept_poles(
    poles: Rational, shared: Rational, denominator: Terms, centre: float
) -> tuple[list[Root], Rational]:
    """The poles that keep their states, fastest first, and a factor to extend the fraction by.

    In a loop the chain's poles are no modes, so any will do; but with the shared roots they must
    match the degree of the denominator. If those alone exceed it, a fast stable mode is added.
    """
    kept = singly(poles.over(shared).zeros)
    kept.sort(key=lambda pole: -abs(pole.value - centre))
    room = poles.degree - shared.degree
    while kept and sum(pole.width for pole in kept) > room:
        kept.pop()
    missing = room - sum(pole.width for pole in kept)
    if not missing:
        return kept, rational.ONE
    spare = ORIGIN if centre else root_at(-10 / float(denominator[-1].delay or 1))
    if missing > 0:
        return [spare] * missing + kept, rational.ONE
    return kept, Rational(1.0, (spare.raised(-missing),))


class _Reader:
    """Builds sums of terms from a chain whose poles past `depth` cancel in each of them."""

    def __init__(self, chain: Chain, depth: int, sampled: bool) -> None:
        self.chain, self.network, self.sampled = chain, chain.network, sampled
        self.gone = chain.states[sum(pole.width for pole in chain.poles[:depth]) :]
        if self.gone:
            self.rates = [
                finite.growth_rate(pole, sampled)
                for pole in chain.poles[depth:]
                for _ in range(pole.width)
            ]
            (source,) = chain.taps[depth]
            self.source = chain.outside(chain.taps[depth])
            rates = [chain.rate(state) for state in self.gone]
            self.A = np.array([[rate.get(x, 0.0) for x in self.gone] for rate in rates])
            self.b = np.array([rate.get(source, 0.0) for rate in rates])
            for state in self.gone:
                del self.network.rates[state]

    def output(self, sum_: Terms, less: float = 0.0) -> Mix:
        """The sum, with `less` times the chain's feed taken from its principal term."""
        outputs = []
        for group in by_integrals(sum_):
            taps: dict[Real, Mix] = {}
            for term in group:
                mix = self.chain.read(term.rational)
                if less and term is sum_[0]:
                    del mix[-1]
                delay = next((d for d in taps if terms.close(d, term.delay)), term.delay)
                taps[delay] = added(taps.get(delay, {}), mix)
            rows = {d: np.array([mix.pop(x, 0.0) for x in self.gone]) for d, mix in taps.items()}
            taps = {delay: self.chain.outside(mix) for delay, mix in taps.items()}
            for delay, mix in self._cancelled(rows):
                taps[delay] = added(taps.get(delay, {}), mix)
            outputs.append(_integrated(self.network, self._joined(taps), group[0]))
        return added(*outputs)

    def _cancelled(self, rows: dict[Real, Reals]) -> Iterable[tuple[Real, Mix]]:
        rows = {delay: row for delay, row in rows.items() if row.any()}
        if len(rows) < 2:
            return []
        modes = finite.Cancelled(self.A, self.b, rows, self.rates)
        if self.sampled:
            return [(d, weighted([x], [self.source])) for d, x in finite.finite_filter(modes)]
        return [(d, self.network.through(make, self.source)) for d, make in finite.windows(modes)]

    def _joined(self, taps: dict[Real, Mix]) -> Mix:
        network = self.network
        if not self.sampled:
            return added(*(delayed(network, mix, delay, False) for delay, mix in taps.items()))
        # One line of stores serves all the taps, the longest delay entering first.
        delays = sorted({0, *(delay for delay, mix in taps.items() if mix)}, reverse=True)
        line = taps.get(delays[0], {})
        for longer, shorter in pairwise(delays):
            gap = int(longer - shorter)
            if gap >= _SHORTEST_BUFFER:
                line = delayed(network, line, gap, True)
            else:
                for state in network.variables(gap):
                    network.rates[state], line = line, {state: 1.0}
            line = added(line, taps.get(shorter, {}))
        return line
