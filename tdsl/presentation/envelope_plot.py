"""The band that a sweep's responses fill, around the nominal one."""

from __future__ import annotations

from matplotlib.figure import Figure

from tdsl.presentation.figures import legend, panels
from tdsl.sweeping.sweep import Sweeper

_MOST_SIGNALS = 6


def envelope_figure(sweeper: Sweeper) -> Figure:
    """One column for each scenario, and one row for each of the first outputs."""
    tally = sweeper.tally
    scenarios = list(dict.fromkeys(scenario for scenario, _ in tally.lower))
    signals = list(dict.fromkeys(signal for _, signal in tally.lower))[:_MOST_SIGNALS]
    figure, columns = panels(len(signals), len(scenarios), sharex="col")
    for column, scenario in zip(columns, scenarios, strict=True):
        times = sweeper.job.times[scenario]
        for axes, signal in zip(column, signals, strict=True):
            key = scenario, signal
            width = tally.lower[key].shape[1]
            for k in range(width):
                low, high, colour = tally.lower[key][:, k], tally.upper[key][:, k], f"C{k}"
                label = f"{signal}[{k + 1}]" if width > 1 else "envelope"
                axes.fill_between(times, low, high, color=colour, alpha=0.3, lw=0, label=label)
                if key in sweeper.nominal:
                    label = "nominal" if k == 0 else ""
                    axes.plot(times, sweeper.nominal[key][:, k], color=colour, label=label)
            axes.set(ylabel=signal, xlim=(0, times[-1]))
            legend(axes)
        column[0].set_title(scenario)
        column[-1].set_xlabel("time")
    drawn, total = tally.counts["drawn"], tally.counts["variants"]
    reasons = {"unstable": tally.counts["unstable"], "failed": tally.counts["failed"]}
    left_out = [kind for kind, count in (reasons | {"resumed": sweeper.resumed}).items() if count]
    without = f", without the {' and '.join(left_out)} ones" if left_out else ""
    figure.suptitle(f"{drawn} of {total} variants{without}", fontsize="medium")
    return figure
