"""Write one plot: responses, Bode, Nyquist, sensitivities, roots or a stable region."""

from __future__ import annotations

import argparse
from pathlib import Path

from tdsl.cli.common import add_model_arguments, setting, study_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    kinds = "response, bode, nyquist, sensitivity, singular_values, roots or region"
    add("kind", metavar="KIND", help=kinds)
    add("-o", dest="picture", required=True, type=Path, metavar="FILE", help=".png, .svg or .pdf")
    add("--at", action="append", default=[], metavar="CUT", help="where the loop is cut")
    add("--scenario", action="append", default=[], metavar="NAME", help="several are overlaid")
    add(
        "--range",
        action="append",
        default=[],
        type=setting,
        metavar="NAME=LO:HI",
        help="an axis of a region",
    )


def execute(options: argparse.Namespace) -> int:
    from tdsl.presentation.figures import picture_format, save
    from tdsl.presentation.plots import plot

    picture_format(options.picture)
    study = study_of(options)
    study.refuse_to_overwrite(options.picture)
    figure = plot(study, options.kind, options.at, options.scenario, dict(options.range))
    print(f"wrote {save(figure, options.picture)}")
    return 0
