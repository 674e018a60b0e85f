"""The verdict, roots and margins, in words."""

from __future__ import annotations

import math

from tdsl.language.diagnostics import printable
from tdsl.presentation.terminal import aligned, plain_text
from tdsl.running.inspection import Inspection, cut_name

_LABELS = {
    "gain_margin": ("gain margin", "times"),
    "lower_gain_margin": ("lower gain margin", "times"),
    "phase_margin": ("phase margin", "degrees"),
    "delay_margin": ("delay margin", "time units"),
    "ms": ("Ms", ""),
    "mt": ("Mt", ""),
}
_PER_TIME = "rad/time unit"
_LISTED_CROSSOVERS = 8


def verdict_line(found: Inspection) -> str:
    word = {True: "Stable", False: "Not stable", None: "Cannot tell"}[found.verdict.stable]
    return f"{word}: {found.verdict.reason}"


def root_text(root: complex) -> str:
    pair = f" +- {plain_text(root.imag)}j" if root.imag else ""
    return plain_text(root.real) + pair


def margin_rows(found: Inspection) -> list[tuple[str, str, str]]:
    rows = []
    for name, value in found.margins.items():
        (label, unit), frequency = _LABELS[name], found.frequencies[name]
        text = plain_text(value)
        if value is not None and math.isfinite(value):
            text += f" {unit}" * bool(unit)
            text += f" ({20 * math.log10(value):.3g} dB)" if "gain" in name and value else ""
        rows.append((label, text, "" if frequency is None else f"at {frequency:.6g} {_PER_TIME}"))
    if found.crossovers:
        listed = ", ".join(map(plain_text, found.crossovers[:_LISTED_CROSSOVERS]))
        more = ", ..." * (len(found.crossovers) > _LISTED_CROSSOVERS)
        rows.append(("gain crosses 1", "", f"at {listed}{more} {_PER_TIME}"))
    return rows


def margins_title(found: Inspection) -> str:
    if found.cut is None:
        return "There is no loop to cut, and so no margin"
    how = " (one loop at a time; Ms and Mt by singular values)" * (found.cut.size > 1)
    return f"Margins at {cut_name(found.cut)}{how}"


def inspection_text(found: Inspection) -> str:
    parts = [verdict_line(found)]
    if found.roots:
        title = "Largest roots, in z" if found.is_sampled else "Rightmost roots"
        rows = [(root_text(x), f"modulus {abs(x):.6g}" * found.is_sampled) for x in found.roots]
        parts.append("\n".join([title, *aligned(rows)]))
    parts.append("\n".join([margins_title(found), *aligned(margin_rows(found))]))
    return printable("\n\n".join(parts))
