"""`tdsl.fit`: a process model from a plant test."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tdsl.data.describing import plant_text, summary
from tdsl.data.identification import Estimate, identify
from tdsl.data.recording import read_recording, recording_of
from tdsl.data.table import Dialect, Floats
from tdsl.files import write_whole
from tdsl.language.diagnostics import error

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A fitted model. `uncertainty` holds one standard error for each of `params`."""

    def __init__(self, estimate: Estimate, origin: Path | None) -> None:
        self._estimate = estimate
        self._origin = origin.resolve() if origin else None
        self.model: str = estimate.form.model
        self.columns: dict[str, str] = {
            "time": estimate.recording.time_name,
            "input": estimate.recording.input_name,
            "output": estimate.recording.output_name,
        }
        self.params: dict[str, float] = dict(estimate.params)
        self.uncertainty: dict[str, float] = dict(estimate.uncertainty)
        self.undetermined: tuple[str, ...] = estimate.undetermined
        self.baseline: float = estimate.baseline
        self.initial_input: float = estimate.initial_input
        self.rmse: float = estimate.rmse
        self.warnings: tuple[str, ...] = estimate.warnings
        self.t: Floats = estimate.recording.t
        self.predicted: Floats = estimate.predicted
        self.summary: str = "\n".join(summary(estimate))
        self.text: str = plant_text(estimate, origin.name if origin else None)

    def __repr__(self) -> str:
        warnings = [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join([self.summary, *warnings])

    def plot(self) -> Figure:
        """Data against model, with the error and the input below."""
        from tdsl.presentation.fit_plot import fit_figure

        return fit_figure(self._estimate)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write `text`: a file with the parameters and `block P`, for other models to `use`."""
        if self._origin:
            refuse_to_overwrite(self._origin, Path(path))
        return write_whole(path, self.text)


def refuse_to_overwrite(data: Path, target: Path) -> None:
    if target.exists() and data.exists() and target.samefile(data):
        raise error(f"`{target}` is the data file, which would be lost", hint="choose another name")


def fit(
    *data: Any,
    time: Any = None,
    input: Any = None,
    output: Any = None,
    model: str = "auto",
    initial_input: float | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit "foptd", "soptd", "iptd", "ifoptd", or with "auto" the simplest that the data support.

    `fit("test.csv", input="valve", output=3)` reads a table; columns go by name or by number from
    1, and are guessed where that is safe. `fit(t, u, y)` and `fit(time=t, input=u, output=y)` take
    arrays. `initial_input` is the input before the first sample, if that was another value.
    """
    columns = (time, input, output)
    given = sum(column is not None for column in columns)
    origin = None
    if len(data) == 1 and isinstance(data[0], str | os.PathLike):
        origin = Path(data[0])
        dialect = Dialect(decimal, time_format, sheet)
        recording = read_recording(origin, time, input, output, dialect)
    elif (len(data), given) in ((3, 0), (0, 3)):
        recording = recording_of(*(data or columns))
    else:
        hint = 'write fit("test.csv", input="u", output="y"), or fit(t, u, y)'
        raise error("fit takes one file, or three arrays", hint=hint)
    return Fit(identify(recording, model, initial_input), origin)
