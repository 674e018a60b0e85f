"""What all plots share: their look, and saving them. None needs a display."""

from __future__ import annotations

import io
import re
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdsl.files import write_whole
from tdsl.language.diagnostics import error

FORMATS = ("png", "svg", "pdf")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8}
_DPI, _MOST_PIXELS = 150, 30_000
_UNDATED: dict[str, dict[str, None]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
}


class Picture(Figure):
    """A figure that shows itself in a notebook, with or without pyplot."""

    def _repr_svg_(self) -> str:
        return rendered(self, "svg").decode()


def panels(
    rows: int, columns: int = 1, size: tuple[float, float] = (6.4, 2.2), **options: Any
) -> tuple[Figure, list[list[Axes]]]:
    """A figure, and its axes column by column. `size` is that of one panel, in inches."""
    figure = Picture(figsize=(size[0] * columns, size[1] * rows + 0.6), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    return figure, grid.T.tolist()


def legend(axes: Axes, **options: Any) -> None:
    """Beside the axes, where it hides no curve."""
    labelled = {x.get_label(): x for x in (*axes.lines, *axes.collections, *axes.patches)}
    shown = {str(k): x for k, x in labelled.items() if k and not str(k).startswith("_child")}
    if shown:
        labels = [f" {label}" if label.startswith("_") else label for label in shown]
        place: dict[str, Any] = {
            "loc": "upper left",
            "bbox_to_anchor": (1.01, 1),
            "borderaxespad": 0,
            **options,
        }
        axes.legend(list(shown.values()), labels, fontsize="small", frameon=False, **place)


def picture_format(path: Path, formats: tuple[str, ...] = FORMATS) -> str:
    if (suffix := path.suffix[1:].lower()) not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise error(f"`{path}` names no picture format", hint=f"end it in one of {endings}")
    return suffix


def rendered(figure: Figure, form: str, salt: str = "tdsl") -> bytes:
    """Text stays text, and the same figure gives the same bytes."""
    content = io.BytesIO()
    dpi = min(_DPI, _MOST_PIXELS / max(figure.get_size_inches()))
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": salt, "pdf.fonttype": 42}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=form, dpi=dpi, metadata=_UNDATED.get(form))
    return content.getvalue()


def save(figure: Figure, path: Path) -> Path:
    return write_whole(path, rendered(figure, picture_format(path)))


def inline_svg(figure: Figure, salt: str) -> str:
    """For a page with several, each with its own `salt`: no two then share an id."""
    text = rendered(figure, "svg", salt).decode()
    text = text[text.index("<svg") :]
    return re.sub(r'(?<=<g) id="[^"]*"| xmlns(:xlink)?="http://www.w3.org/[^"]*"', "", text)
