"""Findings as text for a terminal."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

from tdsl.diagram.values import Value
from tdsl.language.diagnostics import printable
from tdsl.running.findings import Claim, Findings
from tdsl.running.plain import as_python, formula_text

if TYPE_CHECKING:
    from tdsl.tuning.problem import Design

_DIGITS = 6
_COLOURS = {"holds": "32", "fails": "31", "undecided": "33"}
_BOLD = "1"
GOAL_WORDS = {True: "met", False: "missed", None: "aim"}


def takes_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def value_text(value: Value) -> str:
    return plain_text(as_python(value, formula_text))


def plain_text(plain: Any) -> str:
    match plain:
        case None:
            return "undefined"
        case bool():
            return str(plain).lower()
        case complex() if plain.imag:
            sign = "-" if plain.imag < 0 else "+"
            return f"{plain_text(plain.real)} {sign} {plain_text(abs(plain.imag))}j"
        case float() | complex():
            return f"{plain.real + 0.0:.{_DIGITS}g}"
        case list() | tuple():
            return f"[{', '.join(map(plain_text, plain))}]"
        case dict():
            return ", ".join(f"{name} = {plain_text(item)}" for name, item in plain.items())
    return str(plain)


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Rows of equal length as lines, in left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [printable(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def claim_title(claim: Claim) -> str:
    return (
        f"{claim.kind} {claim.name}: {claim.text}" if claim.name else f"{claim.kind} {claim.text}"
    )


def outcome(findings: Findings) -> str:
    """One line, such as `ok: 3 claims hold`."""
    counts = Counter(claim.verdict for claim in findings.claims)
    verbs = {"fails": ("fails", "fail"), "undecided": ("is undecided", "are undecided")}
    parts = []
    for verdict in ("fails", "undecided", "holds"):
        if count := counts[verdict]:
            one, many = verbs.get(verdict, ("holds", "hold"))
            parts.append(f"1 claim {one}" if count == 1 else f"{count} claims {many}")
    if findings.failures:
        parts.insert(0, "not all that was asked could be found")
    return f"{'ok' if findings.ok else 'not ok'}: {', '.join(parts) or 'no claims'}"


def findings_text(findings: Findings, colour: bool = False) -> str:
    def styled(text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if colour else text

    def claim_lines(scenario: str | None) -> list[str]:
        claims = [claim for claim in findings.claims if claim.scenario == scenario]
        width, lines = max((len(claim.verdict) for claim in claims), default=0), []
        for claim in claims:
            verdict = styled(claim.verdict.ljust(width), _COLOURS[claim.verdict])
            place = "" if claim.verdict == "holds" else f"  (line {claim.span.line})"
            lines.append(f"  {verdict}  {printable(claim_title(claim))}{place}")
            lines += [" " * (width + 6) + line for line in printable(claim.detail).splitlines()]
        return lines

    measures = findings.measures_by_scenario()
    sections = [(f"Tuned by {design.method}", _design_lines(design)) for design in findings.designs]
    derived = [f"  {name} = {found.text}" for name, found in findings.derived.items()]
    sections.append(("Derived", list(map(printable, derived))))
    for scenario in (None, *findings.scenarios):
        table = aligned([(name, value_text(x)) for name, x in measures.get(scenario, {}).items()])
        if scenario is None:
            sections += [("Measures", table), ("Claims", claim_lines(None))]
            continue
        response = findings.responses.get(scenario)
        ran = [f"  simulated to t = {response.until:g}"] if response else []
        sections.append((f"Scenario {scenario}", table + claim_lines(scenario) or ran))
    blocks = ["\n".join([styled(title, _BOLD), *lines]) for title, lines in sections if lines]
    verdict = styled(outcome(findings), _COLOURS["holds" if findings.ok else "fails"])
    return "\n\n".join([*blocks, f"{printable(findings.source.name)}: {verdict}"])


def _design_lines(design: Design) -> list[str]:
    values = aligned([(name, value_text(value)) for name, value in design.values.items()])
    goals = aligned([(GOAL_WORDS[goal.met], goal.text, goal.achieved) for goal in design.goals])
    return [*values, *goals, *(f"  {printable(note)}" for note in design.notes)]
