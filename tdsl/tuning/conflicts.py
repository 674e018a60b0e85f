"""Why a convex design has no solution: the goals in conflict, and how far each must give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tdsl.language.diagnostics import Span
from tdsl.numeric.system import Reals
from tdsl.tuning.cone import Rows, Solution
from tdsl.tuning.exchange import Family, Program
from tdsl.tuning.failure import TuningFailed, failed

_ACTIVE = 1e-5
_SHOWN_FREQUENCIES = 6


def floor(level: float, unknowns: int) -> Family:
    """A constant row, below which an aim need not go."""
    return Family(lambda w: [Rows(level * np.eye(1, 1 + unknowns))])


def loosening(program: Program, families: Sequence[Family]) -> Solution:
    """The least amount by which these limits must all be loosened, in their own units."""
    aim = [replace(family, rows_at=_two_sided(family)) for family in families]
    kept = tuple(family for family in program.limits if family not in families)
    relaxed = replace(
        program, aims=([*aim, floor(0.0, len(program.scale))],), limits=kept, margin=0.0
    )
    found = relaxed.solve()
    for family, grown in zip(families, aim, strict=True):
        family.points = grown.points
    return found


def _two_sided(family: Family) -> Callable[[Reals], list[Rows]]:
    def rows_at(w: Reals) -> list[Rows]:
        found = family.rows_at(w)
        mirrored = [Rows(-rows.linear) for rows in found if rows.is_equality]
        return [replace(rows, is_equality=False) for rows in found] + mirrored

    return rows_at


def infeasible(program: Program, goals: Sequence[Family], span: Span) -> TuningFailed:
    """`goals` are the limits that may give; the others come from `assume`."""
    common = loosening(program, goals)
    if common.status != "solved":
        return failed("the design is infeasible: the assumptions leave no values", span)
    if common.level <= 0:
        hint = "leave the goals a little room, or bound the parameters"
        return failed("the solver cannot settle this design: it is badly conditioned", span, hint)
    by_goal: dict[Span, list[Family]] = {}
    for family in goals:
        by_goal.setdefault(family.span or span, []).append(family)
    pressed = {place: _pressed(families, common) for place, families in by_goal.items()}
    notes = []
    for place, points in pressed.items():
        if not len(points):
            continue
        alone = loosening(program, by_goal[place])
        frequencies = dict.fromkeys(f"{w:.4g}" for w in np.unique(points[~np.isnan(points)]))
        where = f" at {', '.join(list(frequencies)[:_SHOWN_FREQUENCIES])}" if frequencies else ""
        remedy = (
            f"must give {alone.level:.5g}" if alone.status == "solved" else "cannot give enough"
        )
        notes.append(f"`{place.text}` (line {place.line}) binds{where}; alone it {remedy}")
    message = f"the design is infeasible: the goals in conflict must all give {common.level:.6g}"
    return failed(message, span, "loosen one of them, or give the controller another term", notes)


def _pressed(families: Sequence[Family], common: Solution) -> Reals:
    """The frequencies, or nan, at which these limits take up all the loosening."""
    return np.concatenate(
        [
            family.frequencies()[rows.values(common.x) >= (1 - _ACTIVE) * common.level - 1e-9]
            for family in families
            for rows in family.rows()
        ]
    )
