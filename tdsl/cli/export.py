"""Write the part of a diagram between some signals as C99."""

from __future__ import annotations

import argparse
from pathlib import Path

from tdsl.cli.common import add_model_arguments, study_of, warn


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--inputs", required=True, type=_names, metavar="r,y", help="what the controller reads")
    add("--outputs", required=True, type=_names, metavar="u", help="what it gives")
    add("-o", dest="code", required=True, type=Path, metavar="FILE.c", help="the .h goes beside it")
    add("--period", type=float, metavar="T", help="between steps (default: the file's `sample`)")


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def execute(options: argparse.Namespace) -> int:
    from tdsl.export.controller import export_c

    study = study_of(options)
    study.refuse_to_overwrite(options.code)
    ports = options.inputs, options.outputs
    written, warnings = export_c(study.nominal, *ports, options.code, options.period)
    for path in written:
        print(f"wrote {path}")
    warn(options.file, warnings)
    return 0
