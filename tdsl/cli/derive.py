"""Print closed loops as formulas, with the file's derivations and proofs."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from tdsl.cli.common import add_model_arguments, complain, study_of, warn

if TYPE_CHECKING:
    from tdsl.running.findings import Derived, Findings
    from tdsl.running.study import Study


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--from", dest="source", metavar="INPUT", help="this input only (default: every one)")
    add("--to", dest="target", metavar="SIGNAL", help="this signal only (default: every output)")
    add("--numeric", action="store_true", help="put in the values of the parameters")
    add("-o", dest="output", type=Path, metavar="FILE", help="write to a file")
    style = parser.add_mutually_exclusive_group().add_argument
    style("--latex", action="store_true", help="as LaTeX; a whole document without --from and --to")
    style("--markdown", action="store_true", help="as Markdown with typeset formulas")


def execute(options: argparse.Namespace) -> int:
    from tdsl.files import write_whole
    from tdsl.running.findings import Findings
    from tdsl.running.formulas import closed_loops
    from tdsl.running.runner import derive_and_prove

    study = study_of(options)
    if options.output:
        study.refuse_to_overwrite(options.output)
    loops, warnings = closed_loops(study, options.source, options.target, options.numeric)
    findings = Findings(study.program.source, warnings=list(warnings))
    is_whole = options.source is None and options.target is None
    if is_whole:
        derive_and_prove(study, findings, options.numeric)
    if not (loops or findings.derived or findings.claims):
        findings.warnings.append("there is nothing to derive: no input, `derive` or `prove`")
    if options.latex or options.markdown:
        text = _typeset(study, loops, findings, options.latex, is_whole)
    else:
        text = _plain(loops, findings)
    if options.output:
        print(f"wrote {write_whole(options.output, text)}")
    else:
        print(text, end="", flush=True)
    warn(options.file, findings.warnings)
    for failure in findings.failures:
        complain(failure)
    return 0 if findings.ok else 1


def _plain(loops: dict[tuple[str, str], Derived], findings: Findings) -> str:
    from tdsl.presentation.terminal import findings_text

    parts = ["\n".join(f"{loop.asked} = {loop.text}" for loop in loops.values())] if loops else []
    if findings.derived or findings.claims:
        parts.append(findings_text(findings))
    return "\n\n".join(parts) + "\n" if parts else ""


def _typeset(
    study: Study,
    loops: dict[tuple[str, str], Derived],
    findings: Findings,
    as_latex: bool,
    is_whole: bool,
) -> str:
    from tdsl.presentation.derivation import Markdown, Paper, closed_loop_formula, derivation

    style = Paper() if as_latex else Markdown()
    if is_whole:
        return derivation(study.program, loops, findings, style)
    formulas = (closed_loop_formula(*pair, loop.latex) for pair, loop in loops.items())
    return "".join(style.formula(formula) + "\n" for formula in formulas)
