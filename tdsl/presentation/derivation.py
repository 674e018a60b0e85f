"""A derivation for a paper or a course, in Markdown or LaTeX."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from tdsl.language import syntax
from tdsl.language.program import Program
from tdsl.presentation.typesetting import typeset, typeset_statement
from tdsl.running.findings import Claim, Derived, Findings
from tdsl.symbolic.notation import Latex

_LATEX = Latex()
_VERDICTS = {
    ("prove", "holds"): "Proved",
    ("prove", "fails"): "False",
    ("refute", "holds"): "Refuted",
    ("refute", "fails"): "Not refuted",
}


class Markdown:
    def text(self, words: str) -> str:
        return re.sub(r"([\\`*_\[\]<>#$|&~!])", r"\\\1", " ".join(words.split()))

    def heading(self, words: str) -> str:
        return f"## {self.text(words)}"

    def strong(self, words: str) -> str:
        return f"**{self.text(words)}**"

    def formula(self, latex: str) -> str:
        return f"$$\n{latex}\n$$"

    def document(self, title: str, parts: list[str]) -> str:
        return "\n\n".join([f"# {self.text(title)}", *parts]) + "\n"


class Paper(Markdown):
    """A whole LaTeX document."""

    def text(self, words: str) -> str:
        def spelled(found: re.Match[str]) -> str:
            sign = found[0]
            return f"${sign if sign.isascii() else _LATEX.name(sign)}$"

        escaped = _LATEX.words(" ".join(words.replace("`", "").split()))
        return re.sub(r"[<>|\u0370-\u03ff]", spelled, escaped.removeprefix(r"\text{")[:-1])

    def heading(self, words: str) -> str:
        return rf"\section*{{{self.text(words)}}}"

    def strong(self, words: str) -> str:
        return rf"\noindent\textbf{{{self.text(words)}}}"

    def formula(self, latex: str) -> str:
        return f"\\[\n{latex}\n\\]"

    def document(self, title: str, parts: list[str]) -> str:
        opening = (
            "\\documentclass{article}\n\\usepackage{amsmath}\n\\usepackage[margin=2cm]{geometry}\n"
            f"\\title{{{self.text(title)}}}\\author{{}}\\date{{}}\n\\begin{{document}}\n\\maketitle"
        )
        return "\n\n".join([opening, *parts, "\\end{document}"]) + "\n"


def closed_loop_formula(source: str, target: str, latex: str) -> str:
    return rf"\frac{{{_LATEX.name(target)}}}{{{_LATEX.name(source)}}} = {latex}"


def derived_name(name: str) -> str:
    return "{.}".join(map(_LATEX.name, name.split(".")))


def derivation(
    program: Program,
    loops: Mapping[tuple[str, str], Derived],
    findings: Findings,
    style: Markdown,
) -> str:
    kinds = (syntax.Let, syntax.Block, syntax.Equation)
    model = [typeset_statement(s) for s in program.statements if isinstance(s, kinds)]
    model += [rf"\text{{sample period}} = {typeset(s.period)}" for s in program.all(syntax.Sample)]
    assumed = [typeset(assume.condition) for assume in program.all(syntax.Assume)]
    asked = {d.name.text: f" = {typeset(d.value)}" for d in program.all(syntax.Derive)}
    derived = [
        f"{derived_name(name)}{asked.get(name, '')} = {found.latex}"
        for name, found in findings.derived.items()
    ]
    formulas = {
        "Model": model,
        "Assumptions": assumed,
        "Closed loops": [closed_loop_formula(*pair, x.latex) for pair, x in loops.items()],
        "Derived": derived,
    }
    parts = []
    for heading, lines in formulas.items():
        parts += [style.heading(heading), *map(style.formula, lines)] if lines else []
    if findings.claims:
        conditions = {claim.span: claim.condition for claim in program.all(syntax.Claim)}
        parts.append(style.heading("Claims"))
        for claim in findings.claims:
            parts += _claim(claim, conditions[claim.span], style)
    if notes := [*findings.failures, *findings.warnings]:
        parts += [style.heading("Notes"), *map(style.text, notes)]
    return style.document(f"Derivation of {Path(program.source.name).name}", parts)


def _claim(claim: Claim, condition: syntax.Expression, style: Markdown) -> Iterator[str]:
    verdict = _VERDICTS.get((claim.kind, claim.verdict), "Undecided")
    yield style.strong(f"{verdict}: {claim.name or f'line {claim.span.line}'}")
    yield style.formula(typeset(condition))
    yield style.text(f"Reason: {claim.detail}")
