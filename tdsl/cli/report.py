"""Write one self-contained HTML page with all that a file shows."""

from __future__ import annotations

import argparse
from pathlib import Path

from tdsl.cli.common import add_model_arguments, complain, study_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("-o", dest="page", required=True, type=Path, metavar="FILE.html")


def execute(options: argparse.Namespace) -> int:
    from tdsl.files import write_whole
    from tdsl.presentation.report import report_html
    from tdsl.presentation.terminal import outcome
    from tdsl.running.runner import run

    study = study_of(options)
    study.refuse_to_overwrite(options.page)
    findings = run(study)
    print(f"wrote {write_whole(options.page, report_html(study, findings))} ({outcome(findings)})")
    for failure in findings.failures:
        complain(failure)
    return 0 if findings.ok else 1
