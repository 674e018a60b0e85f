"""What a sweep comes to, gathered row by row in constant memory."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tdsl.language import syntax
from tdsl.sweeping.rows import Finished, Job, Row, Traces

_LESS_IS_WORSE = ("gain_margin", "phase_margin", "delay_margin", "integral_gain")


@dataclass
class Tally:
    """Extremes leave out the unstable variants, whose margins and peaks mean nothing."""

    job: Job
    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, Row] = field(default_factory=dict)
    least: dict[str, Row] = field(default_factory=dict)
    greatest: dict[str, Row] = field(default_factory=dict)
    lower: Traces = field(default_factory=dict)
    upper: Traces = field(default_factory=dict)

    def add(self, finished: Finished) -> None:
        row, own = finished.row, self.job.own
        stable, failed = row[own("stable")], row[own("error")] is not None
        kinds = {
            "variants": True,
            "stable": stable is True,
            "unstable": stable is False,
            "failed": failed,
            "not_ok": not (row[own("ok")] or failed),
            "warned": row[own("warnings")] is not None,
            "drawn": bool(finished.traces) and stable is not False,
        }
        for kind in filter(kinds.get, kinds):
            self.counts[kind] += 1
            self._keep(self.first, kind, row, 0)
        if stable is False:
            return
        for name in self.job.measures:
            if type(row[name]) in (int, float):
                self._keep(self.least, name, row, 1)
                self._keep(self.greatest, name, row, -1)
        for key, values in finished.traces.items():
            self.lower[key] = np.fmin(self.lower.get(key, values), values)
            self.upper[key] = np.fmax(self.upper.get(key, values), values)

    def _keep(self, kept: dict[str, Row], name: str, row: Row, sign: int) -> None:
        """Ties go to the earlier variant, so that the order of finishing does not show."""

        def rank(candidate: Row) -> tuple[float, int]:
            return sign * candidate[name] if sign else 0, candidate[self.job.own("variant")]

        kept[name] = min(kept.get(name, row), row, key=rank)

    def worst(self, measure: str) -> Row:
        """The least of a margin, and the greatest of anything else."""
        asked = self.job.measures[measure].value
        is_margin = isinstance(asked, syntax.Call) and asked.function.text in _LESS_IS_WORSE
        return (self.least if is_margin else self.greatest)[measure]

    def values(self, row: Row) -> dict[str, Any]:
        return {name: row[name] for name in self.job.varied}

    def summary(self) -> dict[str, Any]:
        counts = self.counts
        measures = {
            name: {
                "least": self.least[name][name],
                "greatest": self.greatest[name][name],
                "worst": self.worst(name)[name],
                "worst_at": self.values(self.worst(name)),
            }
            for name in self.job.measures
            if name in self.least
        }
        return {
            "ok": not (counts["failed"] or counts["not_ok"]),
            **{kind: counts[kind] for kind in ("variants", "stable", "unstable", "failed")},
            "stable_share": counts["stable"] / counts["variants"],
            "measures": measures,
        }
