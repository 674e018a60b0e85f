"""One simulated scenario."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tdsl import limits
from tdsl.api.answers import answer, pass_on
from tdsl.language.diagnostics import CannotTell, did_you_mean, error, listed
from tdsl.numeric.system import Reals
from tdsl.presentation.columns import columns, frame
from tdsl.running.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

_FINEST_TOLERANCE, _COARSEST_TOLERANCE = 1e-14, 0.1


class Run:
    """`run["y"]` holds a signal at the times `run.t`, with time on its first axis.

    At a jump it holds the value after it. Past the end of a run that diverged it holds nan.
    """

    def __init__(
        self, study: Study, scenario: str, times: ArrayLike | None, tolerance: float
    ) -> None:
        if not (
            isinstance(tolerance, float) and _FINEST_TOLERANCE <= tolerance <= _COARSEST_TOLERANCE
        ):
            raise error(f"the tolerance is from {_FINEST_TOLERANCE:g} to {_COARSEST_TOLERANCE:g}")
        self.scenario = scenario
        self._study = study
        self._times: Reals | None
        self._times, reach = (None, 0.0) if times is None else _checked(times)
        self._evaluation = study.entering(scenario, tolerance, reach)
        self._evaluation.require_values()
        from tdsl.functions.time import response_of, sharpened

        try:
            self._response = self._at_times = response_of(self._evaluation)
            if self._times is not None and reach:
                self._at_times = sharpened(self._evaluation, self._response, self._times)
        except CannotTell as doubt:
            raise error(f"there is no response: {doubt}", study.start) from None
        pass_on(self.warnings, stacklevel=4)

    @cached_property
    def t(self) -> Reals:
        """The times asked for, or a grid that holds the jumps."""
        return self._response.grid() if self._times is None else self._times

    @property
    def warnings(self) -> list[str]:
        return list(self._evaluation.warnings)

    def __iter__(self) -> Iterator[str]:
        """The names of the signals."""
        return iter(self._response.diagram.signals)

    def __getitem__(self, name: str) -> Reals:
        if name not in self._response.diagram.signals:
            hint = did_you_mean(str(name), self) or f"the signals are {listed(self)}"
            raise KeyError(f"there is no signal `{name}`; {hint}")
        response = self._at_times
        values = np.ascontiguousarray(response.at(name, self.t))
        if response.failure:
            values[self.t > response.until] = np.nan
        return values[:, 0] if values.shape[1] == 1 else values

    def evaluate(self, expression: str) -> Any:
        """The value of an expression in this scenario, such as `"iae(r - y)"`."""
        return answer(self._study, self._evaluation, expression)

    def plot(self) -> Figure:
        """The outputs over the control effort, with set-points dashed."""
        from tdsl.presentation.time_plot import response_figure

        return response_figure({self.scenario: self._response})

    def to_pandas(self) -> pd.DataFrame:
        """The outputs by time, with one column for each component."""
        times = self.t[self.t <= self._response.until]
        table = columns(self._at_times, times)
        return frame(table).set_index(next(iter(table)))

    def _repr_svg_(self) -> str:
        from tdsl.presentation.figures import rendered

        return rendered(self.plot(), "svg").decode()

    def __repr__(self) -> str:
        signals = ", ".join(self._response.diagram.outputs)
        return f"<Run {self.scenario}: {signals} to t = {self._response.until:g}>"


def _checked(times: ArrayLike) -> tuple[Reals, float]:
    """The times, and the latest of them."""
    try:
        count = len(times) if isinstance(times, range) else np.size(times)
        if count <= limits.SAMPLES:
            array = np.array(times, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise error("`times` must be an array of numbers") from None
    if count > limits.SAMPLES:
        raise error(f"`times` is past the limit of {limits.SAMPLES} samples")
    latest = float(array.max(initial=0))
    if array.ndim != 1 or not (array.min(initial=0) >= 0 and latest < np.inf):
        raise error("`times` must be one row of finite times, none before 0")
    return array, latest
