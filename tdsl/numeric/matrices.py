"""A matrix of transfer functions, with each pole as few times as it needs.

Entries of one column share the states of their common poles. Where several columns would still
repeat a pole, its principal part is taken out of them all and realised once. What is left of each
entry has that pole cancelled, through a delay if the delays of the entries differ.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from tdsl.numeric import factoring, rational, residues, terms
from tdsl.numeric.accuracy import require_accurate
from tdsl.numeric.column import realise_column, realise_term, with_samples_as_delay
from tdsl.numeric.factoring import Factor, Factored
from tdsl.numeric.network import Network, added, weighted
from tdsl.numeric.rational import Rational, Root
from tdsl.numeric.residues import Modes
from tdsl.numeric.searching import unstable_roots
from tdsl.numeric.terms import Term, Terms
from tdsl.numeric.vanishing import is_stable

Place: TypeAlias = tuple[int, int]

_WORST_SPLIT = 1e3
_LARGEST_CHECKED = 800


class Lags(NamedTuple):
    """The delay and fractional integrals before each input and after each output."""

    before: dict[int, Term]
    after: dict[int, Term]

    def of(self, place: Place) -> Term:
        return self.after[place[0]].times(self.before[place[1]])


def realise_matrix(forms: Sequence[Sequence[Factored]], sampled: bool) -> Network:
    network = Network(len(forms[0]))
    network.outputs = [{} for _ in forms]
    entries = {
        (i, j): form
        for i, row in enumerate(forms)
        for j, form in enumerate(row)
        if form.lead.rational.gain
    }
    if len(entries) == 1 and not sampled and not any(x.factors for x in entries.values()):
        (((i, j), form),) = entries.items()
        network.outputs[i] = realise_term(network, {j: 1.0}, form.lead, sampled)
        return network
    matrix = _Matrix(network, entries, sampled)
    with np.errstate(all="ignore"):
        if len(entries) == 1:
            matrix.realise_group(list(entries))
        else:
            matrix.realise()
    network.remove_wires()
    has_loops = any(power < 0 for form in entries.values() for _, power in form.factors)
    if (matrix.absent or has_loops) and network.size <= _LARGEST_CHECKED:
        require_accurate(network, entries, sampled)
    return network


def separated(lags: Mapping[Place, Term]) -> Lags:
    """As much of each entry's delay as fits after its output, then before its input."""
    sample = {i: lag for (i, _), lag in lags.items()}
    by_rows = all(lag.has_integrals_of(sample[i]) for (i, _), lag in lags.items())
    after: dict[int, Term] = {}
    before: dict[int, Term] = {}
    for (i, _), lag in lags.items():
        if i not in after or lag.delay < after[i].delay:
            after[i] = Term(rational.ONE, lag.delay, lag.integrals if by_rows else ())
    for (i, j), lag in lags.items():
        rest = 0 if terms.close(lag.delay, after[i].delay) else lag.delay - after[i].delay
        if j not in before or rest < before[j].delay:
            before[j] = Term(rational.ONE, rest, () if by_rows else lag.integrals)
    return Lags(before, after)


def add_modes(network: Network, modes: Modes, lags: Lags, sampled: bool) -> None:
    feeds = [
        realise_term(network, {j: 1.0}, lags.before[j], sampled) if j in lags.before else {}
        for j in range(network.inputs)
    ]
    states = network.add_states(modes.A, modes.B, feeds)
    for i, lag in lags.after.items():
        mix = realise_term(network, weighted(modes.C[i].tolist(), states), lag, sampled)
        network.outputs[i] = added(network.outputs[i], mix)


@lru_cache(maxsize=256)
def _on_its_own(term: Term) -> Network:
    """An entry in `s` that shares no state. A new parameter value leaves most entries alone."""
    network = Network(1)
    network.outputs = [realise_term(network, {0: 1.0}, term, False)]
    return network


class _Matrix:
    def __init__(self, network: Network, entries: dict[Place, Factored], sampled: bool) -> None:
        self.network, self.entries, self.sampled = network, entries, sampled
        self.taken_out: dict[Place, Terms] = {}
        self.absent: list[Root] = []

    def realise(self) -> None:
        links = [places for pole, places in self._poles() if not self._take_out(pole, places)]
        groups = {place: [place] for place in self.entries}
        for places in links + [places for _, places in self._denominators()]:
            first: dict[int, Place] = {}
            for place in places:
                group = groups[first.setdefault(place[1], place)]
                if group is not groups[place]:
                    group += groups[place]
                    groups.update(dict.fromkeys(group, group))
        for place, group in groups.items():
            if place == group[0]:
                self.realise_group(group)

    def realise_group(self, places: Sequence[Place]) -> None:
        """Entries of one column, from one set of states."""
        network, (i, j), form = self.network, places[0], self.entries[places[0]]
        if len(places) == 1 and not (form.factors or self.sampled or (i, j) in self.taken_out):
            (mix,) = network.include(_on_its_own(form.lead), [j])
            network.outputs[i] = added(network.outputs[i], mix)
            return
        below = factoring.common_denominator(self.entries[place] for place in places)
        bottom = self._sum(Factored(terms.ONE), below)
        tops = [self._sum(self.entries[place], below) for place in places]
        for k, place in enumerate(places):
            for term in self.taken_out.get(place, ()):
                tops[k] += terms.scaled(bottom, term.times(terms.MINUS_ONE))
        absent = self.absent if any(place in self.taken_out for place in places) else []
        mixes = realise_column(network, {j: 1.0}, tops, bottom, self.sampled, absent)
        for (i, _), mix in zip(places, mixes, strict=True):
            network.outputs[i] = added(network.outputs[i], mix)

    def _sum(self, form: Factored, below: Sequence[Factor]) -> Terms:
        found = factoring.expanded(form, below, self.sampled)
        return tuple(map(with_samples_as_delay, found)) if self.sampled else found

    @cached_property
    def quotients(self) -> dict[Place, tuple[Terms, Terms]]:
        """The numerator and the denominator of each entry."""
        return {place: self._quotient(form) for place, form in self.entries.items()}

    def _quotient(self, form: Factored) -> tuple[Terms, Terms]:
        if not (form.factors or self.sampled):
            return (form.lead,), (terms.ONE,)
        below = factoring.common_denominator([form])
        return self._sum(form, below), self._sum(Factored(terms.ONE), below)

    def _denominators(self) -> list[tuple[Terms, list[Place]]]:
        """Each sum that divides an entry, and the entries that it divides."""
        return [
            (sum_, [p for p, x in self.entries.items() if factoring.power_of(sum_, x.factors) < 0])
            for sum_, _ in factoring.common_denominator(self.entries.values())
        ]

    def _poles(self) -> list[tuple[Root, list[Place]]]:
        """The places where entries may have a pole, and those entries."""
        held = [
            (pole, place)
            for place in self.entries
            for term in self.quotients[place][0]
            for pole in term.rational.poles
        ]
        if self.network.inputs > 1:
            for sum_, places in self._denominators():
                roots = unstable_roots(sum_, self.sampled)
                if roots is None:
                    self.network.may_repeat_poles |= len({j for _, j in places}) > 1
                else:
                    held += [(root, place) for root in roots if root.power > 0 for place in places]
        found: list[tuple[Root, list[Place]]] = []
        for pole, place in sorted(held, key=lambda x: x[0].reach):
            holders = next((others for known, others in found if known.meets(pole)), None)
            if holders is None:
                found.append((pole.raised(1), [place]))
            elif place not in holders:
                holders.append(place)
        return found

    def _take_out(self, pole: Root, places: Sequence[Place]) -> bool:
        """Realise this pole apart, if that saves states. A stable one must come out cleanly."""
        rows, columns = (len(set(line)) for line in zip(*places, strict=True))
        # Entries that share neither a row nor a column, as in decentralised control, share no mode.
        if columns < 2 or rows == columns == len(places) or (self.sampled and not pole.value):
            return False
        quotients = {place: self.quotients[place] for place in places}
        lags = separated({p: min(top, key=lambda x: x.delay) for p, (top, _) in quotients.items()})
        stable = is_stable(pole, self.sampled)
        if stable and not all(
            len(top) == len(bottom) == 1 and top[0].is_like(lags.of(place))
            for place, (top, bottom) in quotients.items()
        ):
            return False
        fits = all(
            all(term.has_integrals_of(lags.of(place)) for term in top)
            and not any(term.integrals for term in bottom)
            for place, (top, bottom) in quotients.items()
        )
        parts = {}
        for place, (top, bottom) in quotients.items():
            top = tuple(Term(*term[:2]) for term in top) if fits else top
            advance = float(lags.of(place).delay)
            parts[place] = residues.principal_part(top, bottom, pole, self.sampled, advance)
        modes = self._fewer_modes(pole, parts, [sum(pair, ()) for pair in quotients.values()])
        if modes is None:
            return False
        if not fits:
            raise factoring.unrealisable(
                "a matrix whose columns share an unstable pole under different fractional powers",
                "write the shared pole as a block of its own, in series",
            )
        pieces = {place: residues.as_rationals(part, pole) for place, part in parts.items()}
        if stable and any(self._is_swamped(p, pieces[p], pole) for p in places):
            return False
        add_modes(self.network, modes, lags, self.sampled)
        self.absent.append(pole)
        for place in places:
            taken = terms.scaled(map(Term, pieces[place]), lags.of(place))
            self.taken_out[place] = self.taken_out.get(place, ()) + taken
        return True

    def _fewer_modes(
        self, pole: Root, parts: dict[Place, list[complex]], sums: Sequence[Terms]
    ) -> Modes | None:
        """None if one set of states for each column is no more than the matrix needs."""
        order = max(map(len, parts.values()))
        if not order:
            return None
        table = np.zeros((order, len(self.network.outputs), self.network.inputs), dtype=complex)
        by_column = [0] * self.network.inputs
        for (i, j), part in parts.items():
            table[: len(part), i, j] = part
            by_column[j] = max(by_column[j], len(part))
        every = [term for sum_ in sums for term in sum_]
        distances = [1 / float(term.delay) for term in every if term.delay]
        for term in every:
            others = (root for root in term.rational.poles if not root.meets(pole))
            distances += [abs(root.value - pole.value) for root in others]
        modes = residues.fewest_modes(table, pole, min(distances, default=pole.scale))
        return modes if len(modes.A) < sum(by_column) * pole.width else None

    def _is_swamped(self, place: Place, pieces: Sequence[Rational], pole: Root) -> bool:
        """Partial fractions of poles that lie close together are large, and cost digits."""
        centre = float(self.sampled)
        point = centre + abs(pole.value - centre) * complex(1, 1) / math.sqrt(2)
        whole = abs(self.quotients[place][0][0].rational.at(point))
        return any(abs(piece.at(point)) > _WORST_SPLIT * whole for piece in pieces)
