"""The rows of a sweep."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tdsl.api.answers import pass_on
from tdsl.language.diagnostics import error
from tdsl.presentation.columns import frame
from tdsl.presentation.sweep_text import summary_text
from tdsl.presentation.terminal import plain_text
from tdsl.sweeping.rows import Finished, Row, in_order
from tdsl.sweeping.sweep import Sweeper

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHOWN_ROWS = 20


class Sweep(list[Row]):
    """One dict for each variant, with the columns of `tdsl sweep` as its keys."""

    def __init__(self, sweeper: Sweeper, finished: Iterable[Finished]) -> None:
        pass_on(sweeper.warnings, stacklevel=4)
        super().__init__(each.row for each in in_order(finished))
        self._sweeper = sweeper
        self.summary: dict[str, Any] = sweeper.tally.summary()
        self.warnings: list[str] = sweeper.warnings

    def plot(self) -> Figure:
        """The envelope of the responses."""
        from tdsl.presentation.envelope_plot import envelope_figure

        if not self._sweeper.tally.lower:
            raise error("there is no envelope: no stable variant was simulated")
        return envelope_figure(self._sweeper)

    def to_pandas(self) -> pd.DataFrame:
        return frame(list(self))

    def _repr_html_(self) -> str:
        from tdsl.presentation import page

        job = self._sweeper.job
        heads = [*job.varied, job.own("stable"), job.own("ok"), *job.measures]
        rows = ([plain_text(row[head]) for head in heads] for row in self[:_SHOWN_ROWS])
        more = [page.element("p", f"The first {_SHOWN_ROWS} rows.")] * (len(self) > _SHOWN_ROWS)
        return page.fragment(page.element("pre", repr(self)), *page.table(heads, rows), *more)

    def __repr__(self) -> str:
        return summary_text(self._sweeper.tally)
