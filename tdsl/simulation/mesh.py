"""Where the steps end: a plan that meets the breakpoints, and its refinement."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from tdsl.numeric.system import Reals

_GROSS = 1e3
_GRADED = 2.0 ** np.arange(-4, 1)


def planned(time: float, breaks: Reals, limit: float, longest: float) -> tuple[Reals, Reals]:
    """The ends of equal steps from each break to the next, then of whole steps up to `limit`.

    Also the starts of those steps that follow a break.
    """
    marks = np.concatenate([[time], breaks])
    whole = math.floor((limit - marks[-1]) / longest * (1 - 1e-9))
    tail = marks[-1] + longest * np.arange(1, whole + 1)
    parts = np.ceil((marks[1:] - marks[:-1]) / longest * (1 - 1e-9))
    return np.concatenate([_divided(marks, parts), tail]), marks


def refined(edges: Reals, excess: Reals, after_break: NDArray[np.bool_], degree: int) -> Reals:
    """The ends of the steps, with those whose error is over the tolerance divided.

    A gross error just after a break is most often a fast transient, which needs a graded mesh.
    """
    graded = after_break & (excess > _GROSS)
    halvings = np.ceil(np.log2(excess.clip(1.0, 1e9)) / degree).clip(0, 2)
    ends = _divided(edges, np.where(graded, 1, 2**halvings))
    starts, lengths = edges[:-1][graded, None], np.diff(edges)[graded, None]
    return np.sort(np.concatenate([ends, (starts + lengths * _GRADED[:-1]).ravel()]))


def _divided(edges: Reals, parts: Reals) -> Reals:
    if parts.max(initial=1) == 1:
        return edges[1:]
    counts = parts.astype(np.intp)
    remaining = counts.cumsum().repeat(counts) - np.arange(1, counts.sum() + 1)
    ends: Reals = edges[1:].repeat(counts) - remaining * (np.diff(edges) / parts).repeat(counts)
    return ends
