"""The picture of a fit: data against model, what is left over, and the input."""

from __future__ import annotations

from matplotlib.figure import Figure

from tdsl.data.describing import one_line
from tdsl.data.identification import Estimate
from tdsl.presentation.figures import panels

_DOTS_UP_TO = 3000


def fit_figure(estimate: Estimate) -> Figure:
    recording = estimate.recording
    t = recording.t
    figure, ((top, middle, bottom),) = panels(
        3, size=(8, 1.8), sharex=True, height_ratios=(3, 1, 1)
    )
    style = "." if len(t) <= _DOTS_UP_TO else "-"
    top.plot(t, recording.y, style, color="0.55", markersize=3, linewidth=0.5, label="data")
    top.plot(t, estimate.predicted, color="C0", label=f"{estimate.form.model} model")
    top.legend(loc="lower right" if estimate.predicted[-1] > estimate.baseline else "upper right")
    values = ", ".join(f"{name} = {value:.4g}" for name, value in estimate.params.items())
    top.set_title(f"{values}; RMSE {estimate.rmse:.3g}")
    errors = recording.y - estimate.predicted
    middle.plot(t, errors, style, color="C3", markersize=2, linewidth=0.5)
    middle.axhline(0, color="0.3", linewidth=0.6)
    bottom.step(t, recording.u, where="post", color="C1")
    top.set_ylabel(one_line(recording.output_name)[:50], parse_math=False)
    middle.set_ylabel("data - model")
    bottom.set_ylabel(one_line(recording.input_name)[:20], parse_math=False)
    bottom.set_xlabel(one_line(recording.time_name)[:80], parse_math=False)
    figure.align_ylabels()
    return figure
