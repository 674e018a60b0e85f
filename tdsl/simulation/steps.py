"""The steps of one core, kept by length."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdsl.numeric.system import Indices, Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.dense import DenseMaps
from tdsl.simulation.recall import recalled
from tdsl.simulation.sparse import SparseMaps
from tdsl.simulation.step import Layout, Step

_DENSE_ORDER = 24
_DENSE_ENTRIES = 400_000
_ENTRIES_KEPT = 8_000_000


class Sorting(NamedTuple):
    """Steps sorted into kinds that share a map. A negative length starts with a sample.

    `order` lists the steps kind by kind, and `members` cuts that list.
    """

    lengths: list[float]
    slacks: list[float]
    kinds: Indices
    order: Indices
    members: list[slice]


class Steps(Layout):
    def __init__(self, core: Core, basis: Basis) -> None:
        super().__init__(core, basis)
        entries = self.operand_size * self.result_size
        self.is_dense = core.order <= _DENSE_ORDER and entries <= _DENSE_ENTRIES
        self.most_kept = _ENTRIES_KEPT // max(entries, 1000) if self.is_dense else 64
        # Not `self`: a cycle would keep the maps in memory after the run.
        self._maps = (DenseMaps if self.is_dense else SparseMaps)(Layout(core, basis))
        self._lengths: list[float] = []
        self._kept: dict[tuple[float, bool], Step] = {}

    def along(self, ends: Reals, lengths: Reals) -> tuple[Sorting, list[Step]]:
        """The kinds of these steps, and the map of each kind.

        Lengths that differ only by the rounding of their ends share one map.
        """
        if len(self._kept) > self.most_kept:
            self._lengths, self._kept = [], {}
        sorting = recalled(len(ends), _sorted, ends, lengths)
        keys = [
            (_known_length(self._lengths, abs(length), slack), length < 0)
            for length, slack in zip(sorting.lengths, sorting.slacks, strict=True)
        ]
        for samples in (False, True):
            if new := [k for k in dict.fromkeys(keys) if k[1] == samples and k not in self._kept]:
                made = self._maps.steps([length for length, _ in new], samples)
                self._kept.update(zip(new, made, strict=True))
        return sorting, [self._kept[key] for key in keys]


def _sorted(ends: Reals, lengths: Reals) -> Sorting:
    known: list[float] = []
    slacks: dict[float, float] = {}
    keys, alike = lengths.tolist(), {}
    for length, end in dict(zip(keys, ends.tolist(), strict=True)).items():
        slack = 3 * math.ulp(end)
        alike[length] = math.copysign(_known_length(known, abs(length), slack), length)
        slacks.setdefault(alike[length], slack)
    numbers = {length: kind for kind, length in enumerate(slacks)}
    kinds = np.array([numbers[alike[key]] for key in keys])
    members = [slice(*ends) for ends in pairwise([0, *np.bincount(kinds).cumsum().tolist()])]
    return Sorting(
        list(slacks), list(slacks.values()), kinds, kinds.argsort(kind="stable"), members
    )


def _known_length(known: list[float], length: float, slack: float) -> float:
    """One of the `known` lengths, which take in this one if none is near it."""
    place = bisect_left(known, length - slack)
    if place < len(known) and known[place] <= length + slack:
        return known[place]
    insort(known, length)
    return length
