"""Fit a process model with delay to a plant test."""

from __future__ import annotations

import argparse
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

from tdsl.cli.common import warn
from tdsl.language.diagnostics import error

if TYPE_CHECKING:
    from tdsl.api.fitting import Fit


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a table: delimited text or .xlsx")
    for role in ("time", "input", "output"):
        add(f"--{role}", metavar="COL", help=f"the {role}'s column: a name, or a number from 1")
    add("--model", default="auto", help="foptd, soptd, iptd, ifoptd or auto (the default)")
    add("-o", dest="plant", type=Path, metavar="FILE", help="write the model as a .tds file")
    add("--plot", type=Path, metavar="FILE", help="the picture (default: a .png beside -o's file)")
    add("--json", action="store_true", help="print the result as JSON")
    add("--initial-input", type=float, metavar="U", help="the input before the first row")
    add("--decimal", metavar="MARK", help="the decimal mark, where 1,234 could be either")
    add("--time-format", metavar="FORM", help="dmy, mdy, ymd, h:m or m:s, where it is unclear")
    add("--sheet", metavar="NAME", help="the sheet, where several hold data")


def execute(options: argparse.Namespace) -> int:
    from tdsl.api.fitting import fit

    picture = _picture_path(options.data, options.plant, options.plot)
    result = fit(
        options.data,
        time=options.time,
        input=options.input,
        output=options.output,
        model=options.model,
        initial_input=options.initial_input,
        decimal=options.decimal,
        time_format=options.time_format,
        sheet=options.sheet,
    )
    written = [result.save(options.plant)] if options.plant else []
    if picture:
        from tdsl.presentation.figures import save

        written.append(save(result.plot(), picture))
    if options.json:
        print(json.dumps(_as_json(result, options.data)))
        return 0
    print(result.summary)
    for path in written:
        print(f"wrote {path}")
    warn(str(options.data), result.warnings)
    return 0


def _picture_path(data: Path, plant: Path | None, plot: Path | None) -> Path | None:
    """Also checks both targets, so that nothing is written if either is refused."""
    from tdsl.api.fitting import refuse_to_overwrite

    if plant and plant.is_dir():
        raise error(f"`{plant}` is a folder", hint=f"name a file, such as {plant / 'plant.tds'}")
    if plot is None and plant and plant.suffix.lower() == ".tds":
        plot = plant.with_suffix(".png")
    for target in filter(None, (plant, plot)):
        refuse_to_overwrite(data, target)
    if plot:
        from tdsl.presentation.figures import picture_format

        picture_format(plot)
    if plot and plant and plot.resolve() == plant.resolve():
        raise error(f"`{plot}` is named for both the model and the plot", hint="give two names")
    return plot


def _as_json(result: Fit, data: Path) -> dict[str, object]:
    return {
        "format": 1,
        "file": str(data),
        "model": result.model,
        "columns": result.columns,
        "params": result.params,
        "uncertainty": {
            name: spread if math.isfinite(spread) else "inf"
            for name, spread in result.uncertainty.items()
        },
        "undetermined": result.undetermined,
        "baseline": result.baseline,
        "initial_input": result.initial_input,
        "rmse": result.rmse,
        "warnings": result.warnings,
    }
