"""Run a model over a grid or a random sample of parameter values."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from tdsl.cli.common import add_model_arguments, setting, study_of, warn

if TYPE_CHECKING:
    from tdsl.sweeping.sweep import Sweeper


def configure(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    for flag, form, text in (
        ("--vary", "NAME=VALUES", "first:last:count, or a list: L=80:110:31, K=5,6"),
        ("--random", "NAME=RANGE", "draw uniformly: K=5.6+-20%%, K=+-20%%, K=4:7"),
    ):
        add(flag, action="append", default=[], type=setting, metavar=form, help=text)
    add("--samples", type=int, metavar="N", help="how many random draws (default: 100)")
    add("--seed", type=int, default=0, metavar="S", help="of the draws (default: 0)")
    add("--scenario", metavar="NAME", help="leave out the other scenarios")
    target = parser.add_mutually_exclusive_group().add_argument
    target("-o", dest="table", type=Path, metavar="CSV", help="the rows; the plot goes beside them")
    target("--out", type=Path, metavar="DIR", help="short for -o DIR/sweep.csv")
    add("--resume", action="store_true", help="keep the rows that the file has, and go on")
    add("--json", action="store_true", help="print the summary as JSON, in place of the rows")
    add("--jobs", type=int, metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def execute(options: argparse.Namespace) -> int:
    from tdsl.language.diagnostics import error
    from tdsl.presentation.sweep_text import summary_text
    from tdsl.running.plain import JSON_FORMAT, json_ready
    from tdsl.sweeping.journal import csv_line
    from tdsl.sweeping.rows import in_order
    from tdsl.sweeping.sweep import Sweeper
    from tdsl.sweeping.variants import variants_of

    study, table = study_of(options), options.table or options.out
    if options.out and options.out.suffix.lower() != ".csv":
        table = options.out / "sweep.csv"
    for given in (options.vary, options.random):
        if len(dict(given)) < len(given):
            raise error("a parameter is named twice", hint="give its values as one list: K=5,6")
    vary, random = dict(options.vary), dict(options.random)
    variants = variants_of(study, vary, random, options.samples, options.seed)
    sweeper = Sweeper(study, variants, options.scenario)
    warn(options.file, sweeper.warnings)
    prints_rows = not (table or options.json)
    finished = sweeper.run(options.jobs, options.scheduler, table, options.resume)
    try:
        for each in in_order(finished) if prints_rows else finished:
            if prints_rows:
                header = csv_line(each.row) if each.number == 1 else ""
                print(header + csv_line(each.row.values()), end="", flush=True)
    finally:
        finished.close()
    written = [table, *_plotted(sweeper, table)] if table else []
    summary = sweeper.tally.summary()
    if options.json:
        head = {"format": JSON_FORMAT, "file": options.file}
        print(json.dumps(json_ready(head | summary | {"warnings": sweeper.warnings})))
    else:
        lines = [summary_text(sweeper.tally), *(f"wrote {path}" for path in written)]
        print("\n".join(lines), file=sys.stderr if prints_rows else sys.stdout)
    return 0 if summary["ok"] else 1


def _plotted(sweeper: Sweeper, table: Path) -> list[Path]:
    if not sweeper.tally.lower:
        return []
    from tdsl.presentation.envelope_plot import envelope_figure
    from tdsl.presentation.figures import save

    return [save(envelope_figure(sweeper), table.with_name(f"{table.stem}_envelope.png"))]
