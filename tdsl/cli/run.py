"""Do all that a file asks: tune, derive, prove, simulate, measure and check."""

from __future__ import annotations

import argparse
import json
import sys
from functools import partial
from pathlib import Path

from tdsl.cli.common import add_model_arguments, complain, guarded, study_of, warn


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, several=True)
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object for each file")
    add("--scenario", metavar="NAME", help="leave out the other scenarios")
    add("--out", type=Path, metavar="DIR", help="write each scenario's CSV and plot here")


def execute(options: argparse.Namespace) -> int:
    from tdsl.running.plain import json_refusal

    worst = 0
    for number, file in enumerate(options.file):
        if number and not options.json:
            print()
        status, errors = guarded(partial(_run, options, file, _folder(options, number)))
        if errors and options.json:
            print(json.dumps(json_refusal(file, errors)))
        sys.stdout.flush()
        worst = max(worst, status)
    return worst


def _folder(options: argparse.Namespace, number: int) -> Path | None:
    """With several files, each gets a folder of its own under `--out`."""
    out: Path | None = options.out
    if out is None or len(options.file) == 1:
        return out
    stems = [Path(file).stem.casefold() for file in options.file]
    earlier = stems[:number].count(stems[number])
    return out / (Path(options.file[number]).stem + (f" ({earlier + 1})" if earlier else ""))


def _run(options: argparse.Namespace, file: str, folder: Path | None) -> int:
    from tdsl.presentation.terminal import findings_text, takes_colour
    from tdsl.running.plain import json_result
    from tdsl.running.runner import run

    study = study_of(options, file)
    findings = run(study, options.scenario)
    written = []
    if folder is not None:
        from tdsl.presentation.saving import save_responses

        written = save_responses(study, findings.responses, folder)
        if not written:
            findings.warnings.append("no scenario was simulated, so nothing was written")
    if options.json:
        print(json.dumps(json_result(findings), allow_nan=False))
    else:
        print(findings_text(findings, takes_colour(sys.stdout)))
        for path in written:
            print(f"wrote {path}")
        sys.stdout.flush()
        warn(file, findings.warnings)
    for failure in findings.failures:
        complain(failure)
    return 0 if findings.ok else 1
