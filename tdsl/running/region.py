"""Where a diagram is stable in the plane of two parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from tdsl.analysis.stability import verdict
from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.values import params_of
from tdsl.language.diagnostics import ModelError, NeedsValue, error
from tdsl.numeric.system import Reals
from tdsl.running.study import Study

_CELLS, _FINEST = 16, 8
"""The first grid has this many cells each way, and one is split into up to this many."""


@dataclass(frozen=True, eq=False)
class Region:
    """`stable[j, i]` is 1, 0 or nan (no verdict) at `axes[0][i]` and `axes[1][j]`."""

    names: list[str]
    axes: list[Reals]
    stable: Reals
    nominal: list[float] | None


def stable_region(study: Study, evaluation: Evaluation, ranges: Mapping[str, Any]) -> Region:
    """Verdicts on a grid, refined along the boundary. An island within one cell can be missed."""
    if len(ranges) != 2:
        raise error("a region needs two parameters", hint="give a range for each, such as `kp=0:3`")
    names, size = list(ranges), _CELLS * _FINEST + 1
    axes = [np.linspace(*_ends(study, name, given), size) for name, given in ranges.items()]

    @cache
    def judged(i: int, j: int) -> bool | None:
        variant = evaluation.overridden({names[0]: axes[0][i], names[1]: axes[1][j]})
        try:
            variant.check_assumptions()
            variant.require_values()
            return verdict(variant.diagram).stable
        except NeedsValue:
            raise
        except ModelError:
            return None

    stable = np.full((size, size), np.nan)
    cells = [(i, j, _FINEST) for i, j in product(range(0, size - 1, _FINEST), repeat=2)]
    for i, j, width in cells:  # coarse ones first, so that finer ones overwrite them
        corners = {(a, b): judged(a, b) for a, b in product((i, i + width), (j, j + width))}
        if len(set(corners.values())) == 1:
            stable[j : j + width + 1, i : i + width + 1] = corners[i, j]
        elif width > 1:
            half = width // 2
            cells += [(a, b, half) for a, b in product((i, i + half), (j, j + half))]
        for (a, b), answer in corners.items():
            stable[b, a] = answer
    values = [kinds.scalar(evaluation.value(name), None) for name in names]
    nominal = None if any(map(params_of, values)) else [kinds.real(x, None) for x in values]
    return Region(names, axes, stable, nominal)


def _ends(study: Study, name: str, given: Any) -> tuple[float, float]:
    parts = given.split(":") if isinstance(given, str) else given
    if isinstance(parts, list | tuple) and len(parts) == 2:
        low, high = (kinds.real(study.value_for(name, part), None) for part in parts)
        if -np.inf < low < high < np.inf:
            return low, high
    raise error(f"`{given}` is no range for `{name}`", hint="write its two ends, as in `0:3`")
