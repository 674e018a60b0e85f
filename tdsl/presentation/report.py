"""One page that holds everything about a model, and needs nothing else to be read."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from matplotlib.figure import Figure

from tdsl.diagram import algebra, graph, kinds
from tdsl.diagram.roles import roles
from tdsl.diagram.values import Matrix, variable_of
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.presentation import page
from tdsl.presentation.derivation import closed_loop_formula
from tdsl.presentation.drawing.ink import diagram_figure
from tdsl.presentation.figures import inline_svg
from tdsl.presentation.inspection_text import margin_rows, margins_title, root_text, verdict_line
from tdsl.presentation.mathematics import Typesetter
from tdsl.presentation.page import Html, element, section
from tdsl.presentation.plots import analysis_figures
from tdsl.presentation.time_plot import response_figure
from tdsl.presentation.typesetting import typeset_statement
from tdsl.running.findings import Derived, Findings
from tdsl.running.formulas import closed_loop, derived
from tdsl.running.inspection import Inspection, inspect
from tdsl.running.study import Study
from tdsl.tuning.failure import TuningFailed

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white;
  max-width: 58em; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccc }
h3 { font-size: 1em; overflow-wrap: anywhere }
figure { margin: 1em 0; break-inside: avoid } figure svg { max-width: 100%; height: auto }
pre { background: #f6f8fa; padding: .8em }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_MOST_DYNAMIC_ENTRIES = 40
"""Beyond this many, closed loops take long to derive and are too long to read."""
_MOST_LOOPS = 4
_UNAVAILABLE = (ModelError, CannotTell, TuningFailed)


def report_html(study: Study, findings: Findings) -> str:
    program, setter, name = study.program, Typesetter(), Path(study.program.source.name).name
    found, stability = _inspected(study)
    definitions = [
        s for s in program.statements if isinstance(s, syntax.Let | syntax.Block | syntax.Equation)
    ]
    parts = [
        element("h1", name),
        page.verdict_banner(findings),
        *stability,
        *page.claims_table(claim for claim in findings.claims if claim.verdict != "holds"),
        *page.notes(findings),
        *section("Diagram", _diagrams(study)),
        *(page.formula(setter, typeset_statement(x), x.span.text) for x in definitions),
        *section("Closed loops", _closed_loops(study, setter)),
        *section("Derived", page.derived_formulas(findings, setter)),
        *section("Proofs", page.proofs(program, findings, setter)),
        *section("Parameters", page.parameters(findings)),
        *section("Measures", page.measures(findings)),
        *section("Checks", page.claims_table(x for x in findings.claims if x.kind == "check")),
        *section("Responses", _responses(findings)),
        *section("Stability and margins", _analysis(found, findings) if found else ()),
        *section("Source", _sources(study)),
    ]
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{element('title', name)}\n<style>{_STYLE}{page.STYLE}</style></head>\n"
        f'<body class="tdsl">{setter.definitions()}\n' + "\n".join(parts) + "\n</body></html>\n"
    )


def _figure(figure: Figure, salt: str) -> Html:
    return element("figure", Html(inline_svg(figure, salt)))


def _inspected(study: Study) -> tuple[Inspection | None, list[Html]]:
    """A file of proofs, or a nonlinear diagram, has no verdict."""
    try:
        found = inspect(study)
    except _UNAVAILABLE:
        return None, []
    css = {True: "holds", False: "fails", None: "undecided"}[found.verdict.stable]
    return found, [element("p", verdict_line(found), css=css)]


def _diagrams(study: Study) -> Iterator[Html]:
    with suppress(*_UNAVAILABLE):
        diagram = study.diagram
        yield _figure(diagram_figure(diagram), "diagram")
        if any(node.scope for node in diagram.nodes):
            opened = _figure(diagram_figure(diagram, expand=True), "opened")
            yield element("details", element("summary", "With the structures opened"), opened)


def _closed_loops(study: Study, setter: Typesetter) -> Iterator[Html]:
    """From each input to the measured signals: with symbols or, if that is long, numbers."""
    try:
        diagram = study.diagram
    except _UNAVAILABLE:
        return
    gains = (algebra.as_matrix(x.gain) for x in diagram.nodes if isinstance(x, graph.Block))
    if sum(bool(variable_of(x)) for gain in gains for x in gain.entries()) > _MOST_DYNAMIC_ENTRIES:
        yield element("p", "This diagram is large; `tdsl derive` gives its closed loops.")
        return
    pairs = [(source, target) for target in roles(diagram).measured for source in diagram.inputs]
    for source, target in pairs[:_MOST_LOOPS]:
        entries: dict[tuple[str, str], Derived] = {}
        reason = ""
        for numeric in (False, True):
            if not entries or max(len(x.text) for x in entries.values()) > page.LONGEST_FORMULA / 2:
                try:
                    entries = _entries(study, source, target, numeric)
                except _UNAVAILABLE as failure:
                    reason = (
                        failure.diagnostics[0].message if isinstance(failure, ModelError) else ""
                    )
        if not entries:
            yield element(
                "p", f"From {source} to {target} there is no formula. {reason}", css="reason"
            )
        for (a, b), x in entries.items():
            yield page.formula(setter, closed_loop_formula(a, b, x.latex), f"{b}/{a} = {x.text}")


def _entries(
    study: Study, source: str, target: str, numeric: bool
) -> dict[tuple[str, str], Derived]:
    value = kinds.transfer(closed_loop(study, source, target, numeric), None)
    if not isinstance(value, Matrix):
        return {(source, target): derived("", value, numeric)}
    return {
        (f"{source}[{j}]", f"{target}[{i}]"): derived("", entry, numeric)
        for i, row in enumerate(value.rows, 1)
        for j, entry in enumerate(row, 1)
    }


def _responses(findings: Findings) -> Iterator[Html]:
    """Scenarios with the same horizon are overlaid."""
    groups: dict[float, list[str]] = {}
    for name, response in findings.responses.items():
        groups.setdefault(response.until, []).append(name)
    for names in groups.values():
        yield _figure(response_figure({x: findings.responses[x] for x in names}), f"of {names[0]}")


def _analysis(found: Inspection, findings: Findings) -> Iterator[Html]:
    if found.roots:
        title = "Largest roots, in z" if found.is_sampled else "Rightmost roots"
        yield from page.table([title], ([root_text(root)] for root in found.roots))
    yield element("h3", margins_title(found))
    yield from page.table((), margin_rows(found))
    yield from (element("p", x, css="reason") for x in found.warnings if x not in findings.warnings)
    yield from (_figure(figure, kind) for kind, figure in analysis_figures(found))


def _sources(study: Study) -> Iterator[Html]:
    for source in reversed(list(study.program.visible)):
        yield element("h3", Path(source.name).name)
        yield element("pre", source.text)
