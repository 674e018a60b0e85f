"""Draw the block diagram."""

from __future__ import annotations

import argparse
from pathlib import Path

from tdsl.cli.common import add_model_arguments, study_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        dest="picture",
        required=True,
        type=Path,
        metavar="FILE",
        help=".svg, .png, .pdf or .dot",
    )
    add("--expand", action="store_true", help="open the boxes of reusable diagrams")


def execute(options: argparse.Namespace) -> int:
    from tdsl.presentation.drawing.ink import save_drawing

    study = study_of(options)
    study.refuse_to_overwrite(options.picture)
    print(f"wrote {save_drawing(study.diagram, options.picture, options.expand)}")
    return 0
