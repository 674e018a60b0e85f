"""Judge stability, and list the roots and the margins."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from tdsl.cli.common import add_model_arguments, study_of, warn


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--at", metavar="CUT", help="the signal or block to cut at (default: the measured signal)")
    add("--scenario", metavar="NAME", help="with this scenario's overrides")
    add("--json", action="store_true", help="print the result as JSON")
    add("--out", type=Path, metavar="DIR", help="write Bode, Nyquist, sensitivity and root plots")


def execute(options: argparse.Namespace) -> int:
    from tdsl.presentation.inspection_text import inspection_text
    from tdsl.running.inspection import inspect

    found, written = inspect(study_of(options), options.at, options.scenario), []
    if options.out:
        from tdsl.presentation.figures import save
        from tdsl.presentation.plots import analysis_figures

        written = [save(x, options.out / f"{kind}.png") for kind, x in analysis_figures(found)]
    if options.json:
        print(json.dumps(found.to_json(), allow_nan=False))
    else:
        print(inspection_text(found), *(f"wrote {path}" for path in written), sep="\n", flush=True)
        warn(options.file, found.warnings)
    return 0
