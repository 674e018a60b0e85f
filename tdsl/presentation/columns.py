"""A response as a table: time, then one column for each component of each output."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tdsl.numeric.system import Reals

if TYPE_CHECKING:
    import pandas as pd

    from tdsl.simulation.response import Response


def columns(
    response: Response, times: Reals, names: Iterable[str] | None = None
) -> dict[str, Reals]:
    """Time is `t`, or `(time)` where a signal has that name."""
    shown = list(response.diagram.outputs if names is None else names)
    table = {"(time)" if "t" in shown else "t": times}
    for name in shown:
        values = response.at(name, times).T
        labels = [name] if len(values) == 1 else [f"{name}[{k + 1}]" for k in range(len(values))]
        table.update(zip(labels, values, strict=True))
    return table


def frame(table: Any) -> pd.DataFrame:
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("a data frame needs pandas: pip install pandas") from None
    return pd.DataFrame(table)


def csv_text(table: dict[str, Reals]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table)
    writer.writerows(zip(*(column.tolist() for column in table.values()), strict=True))
    return text.getvalue()
