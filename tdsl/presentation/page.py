"""Findings as HTML, for the report and for notebooks. Every text passes through `escape`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from tdsl.diagram import kinds
from tdsl.diagram.values import params_of
from tdsl.language import syntax
from tdsl.language.diagnostics import printable
from tdsl.language.program import Program
from tdsl.presentation import mathematics
from tdsl.presentation.derivation import derived_name
from tdsl.presentation.mathematics import Typesetter
from tdsl.presentation.terminal import GOAL_WORDS, claim_title, outcome, value_text
from tdsl.presentation.typesetting import typeset
from tdsl.running.findings import Claim, Findings

LONGEST_FORMULA = 1200
"""Characters. Nobody reads a longer one, and setting it takes long."""
_STYLE = """
table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums }
th, td { padding: .25em .9em .25em 0; border-bottom: 1px solid #8884; text-align: left;
  vertical-align: top; overflow-wrap: anywhere }
th, td:first-child { overflow-wrap: break-word }
code, pre { font-size: .88em; white-space: pre-wrap; overflow-wrap: anywhere }
.holds, .fails, .undecided { font-weight: 600 }
.holds { color: #1a7f37 } .fails { color: #cf222e } .undecided { color: #9a6700 }
.reason { opacity: .75; font-size: .92em; margin: .1em 0 1em; overflow-wrap: anywhere }
"""
STYLE = "\n".join(
    ", ".join(f".tdsl {selector.strip()}" for selector in rule.partition("{")[0].split(","))
    + " {"
    + rule.partition("{")[2]
    + "}"
    for rule in (_STYLE + mathematics.STYLE).split("}")[:-1]
)
"""Confined to the class `tdsl`, so that it leaves a notebook's own look alone."""


class Html(str):
    """Markup of our own, which is not escaped again."""


def element(tag: str, *contents: str, css: str = "") -> Html:
    inside = "".join(x if isinstance(x, Html) else escape(printable(x)) for x in contents)
    opening = f'{tag} class="{css}"' if css else tag
    return Html(f"<{opening}>{inside}</{tag}>")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> list[Html]:
    """Nothing, if there are no rows."""
    body = [element("tr", *(element("td", cell) for cell in row)) for row in rows]
    head = [element("tr", *(element("th", text) for text in heads))] if heads else []
    return [element("table", *head, *body)] if body else []


def section(title: str, parts: Iterable[Html]) -> list[Html]:
    return [element("h2", title), *found] if (found := list(parts)) else []


def verdict_banner(findings: Findings) -> Html:
    return element("p", outcome(findings), css="holds" if findings.ok else "fails")


def claims_table(claims: Iterable[Claim]) -> list[Html]:
    def row(claim: Claim) -> list[str]:
        place = f"line {claim.span.line}" + (f", in {claim.scenario}" if claim.scenario else "")
        verdict = element("span", claim.verdict, css=claim.verdict)
        return [verdict, element("code", claim_title(claim)), claim.detail, place]

    return table(("verdict", "claim", "why", "where"), map(row, claims))


def notes(findings: Findings) -> list[Html]:
    failures = [element("pre", text, css="fails") for text in findings.failures]
    warnings = [element("li", text) for text in findings.warnings]
    return failures + ([element("ul", *warnings)] if warnings else [])


def formula(setter: Typesetter, latex: str, text: str) -> Html:
    if len(text) > LONGEST_FORMULA:
        summary = element("summary", f"{text[:60]}… ({len(text)} characters)")
        return element("details", summary, element("code", text))
    return Html(setter.formula(latex, text))


def derived_formulas(findings: Findings, setter: Typesetter) -> list[Html]:
    return [
        formula(setter, f"{derived_name(name)} = {found.latex}", f"{name} = {found.text}")
        for name, found in findings.derived.items()
    ]


def proofs(program: Program, findings: Findings, setter: Typesetter) -> list[Html]:
    conditions = {claim.span: claim.condition for claim in program.all(syntax.Claim)}
    parts = []
    for claim in (claim for claim in findings.claims if claim.kind != "check"):
        verdict = element("span", claim.verdict, css=claim.verdict)
        parts.append(element("div", verdict, f" {claim.kind} {claim.name or ''}"))
        parts.append(formula(setter, typeset(conditions[claim.span]), claim.text))
        parts.append(element("p", claim.detail, css="reason"))
    return parts


def parameters(findings: Findings) -> list[Html]:
    tuned = {name: design.method for design in findings.designs for name in design.values}
    rows = [
        (name, value_text(value), f"tuned by {tuned[name]}" if name in tuned else "")
        for name, value in findings.params.items()
        if isinstance(value, kinds.TRANSFERS) and not params_of(value)
    ]
    parts = table((), rows)
    for design in findings.designs:
        goals = [(GOAL_WORDS[x.met], element("code", x.text), x.achieved) for x in design.goals]
        parts += table((design.method, "goal", "achieved"), goals)
        parts += [element("p", note, css="reason") for note in design.notes]
    return parts


def measures(findings: Findings) -> list[Html]:
    """Those of the top level, then one row for each scenario."""
    groups = findings.measures_by_scenario()
    parts = table((), [(name, value_text(x)) for name, x in groups.pop(None, {}).items()])
    names = list(dict.fromkeys(name for group in groups.values() for name in group))
    cells = [[value_text(x[name]) if name in x else "" for name in names] for x in groups.values()]
    grid: list[list[str]] = [
        ["", *names],
        *([str(scenario), *row] for scenario, row in zip(groups, cells, strict=True)),
    ]
    if len(names) > len(groups):  # the longer side runs down the page
        grid = [list(column) for column in zip(*grid, strict=True)]
    return parts + table(grid[0], grid[1:])


def fragment(*parts: Html) -> str:
    """For a notebook."""
    return f"<style>{STYLE}</style>{element('div', *parts, css='tdsl')}"


def findings_fragment(program: Program, findings: Findings) -> str:
    setter = Typesetter()
    checks = claims_table(claim for claim in findings.claims if claim.kind == "check")
    tuned = parameters(findings) if findings.designs else []
    formulas = [*derived_formulas(findings, setter), *proofs(program, findings, setter)]
    shown = [verdict_banner(findings), *notes(findings), *tuned, *measures(findings), *checks]
    return fragment(*shown, *formulas, Html(setter.definitions()))
