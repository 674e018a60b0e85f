"""The summary of a sweep, in words."""

from __future__ import annotations

from tdsl.language.diagnostics import printable
from tdsl.presentation.terminal import aligned, plain_text
from tdsl.sweeping.tally import Tally


def summary_text(tally: Tally) -> str:
    counts, own = tally.counts, tally.job.own
    total = counts["variants"]

    def first(kind: str, what: str, column: str | None = None) -> list[str]:
        if not counts[kind]:
            return []
        row = tally.first[kind]
        why = f": {row[own(column)]}" if column else ""
        return [
            printable(f"  {counts[kind]} {what}, first at {plain_text(tally.values(row))}{why}")
        ]

    unknown = total - counts["stable"] - counts["unstable"]
    lines = [
        f"{total} variants, {counts['stable']} stable ({100 * counts['stable'] / total:.4g} %)",
        *first("unstable", "not stable"),
        *([f"  {unknown} without a verdict on stability"] if unknown else []),
        *first("not_ok", "with a check that does not hold"),
        *first("failed", "could not be run", "error"),
        *first("warned", "with a warning", "warnings"),
    ]
    table = [
        (name, *(plain_text(found[key]) for key in ("least", "greatest", "worst_at")))
        for name, found in tally.summary()["measures"].items()
    ]
    if table:
        title = "Measures, without the unstable variants" if counts["unstable"] else "Measures"
        lines += ["", title, *aligned([("", "least", "greatest", "worst case"), *table])]
    return "\n".join(lines)
