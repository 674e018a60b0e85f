"""Each scenario's table and plot, as files in a folder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from tdsl.files import write_whole
from tdsl.presentation.columns import columns, csv_text
from tdsl.presentation.figures import save
from tdsl.presentation.time_plot import response_figure
from tdsl.running.study import Study
from tdsl.simulation.response import Response


def save_responses(study: Study, responses: Mapping[str, Response], folder: Path) -> list[Path]:
    tables = {name: folder / f"{name}.csv" for name in responses}
    for path in tables.values():
        study.refuse_to_overwrite(path)
    written = []
    for name, response in responses.items():
        written.append(write_whole(tables[name], csv_text(columns(response, response.grid()))))
        written.append(save(response_figure({name: response}), folder / f"{name}.png"))
    if len(responses) > 1:  # no scenario's name has a hyphen
        written.append(save(response_figure(responses), folder / "all-scenarios.png"))
    return written
