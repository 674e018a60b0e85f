"""The sources that a scenario adds up to drive an input."""

from __future__ import annotations

import math

from tdsl.diagram import kinds
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.values import Drive, Value
from tdsl.language.diagnostics import error
from tdsl.simulation.sources import Lines, Noise, Sine, Source


def constant(level: float) -> Drive:
    return _drive(Lines.of((0.0, _finite(level, "the level of a source"), 0.0)))


def _drive(source: Source) -> Drive:
    return Drive(((1.0, source),))


def _finite(number: float, what: str) -> float:
    if not math.isfinite(number):
        raise error(f"{what} must be finite")
    return number


def _start(at: float) -> float:
    if not at >= 0:
        raise error(
            f"a source cannot start at t = {at:g}", hint="everything is at rest until t = 0"
        )
    return _finite(at, "the time at which a source starts")


@builtin
def step(call: Call, size: float = 1, at: float = 0) -> Drive:
    """A source that jumps from 0 to `size` at the time `at`."""
    return _drive(Lines.of((_start(at), _finite(size, "the size of a step"), 0.0)))


@builtin
def ramp(call: Call, slope: float = 1, at: float = 0) -> Drive:
    """A source that rises from 0 with that slope, from the time `at`."""
    return _drive(Lines.of((_start(at), 0.0, _finite(slope, "the slope of a ramp"))))


@builtin
def pulse(call: Call, size: float, at: float, width: float) -> Drive:
    """A source that is `size` from the time `at` until `at + width`, and 0 otherwise."""
    if not 0 < width < math.inf:
        raise error("the width of a pulse must be positive and finite")
    if width < 1e-11 * at:
        raise error(f"a pulse of width {width:g} is too narrow to resolve at t = {at:g}")
    rise = (_start(at), _finite(size, "the size of a pulse"), 0.0)
    return _drive(Lines.of(rise, (at + width, 0.0, 0.0)))


@builtin
def sine(call: Call, amplitude: float, w: float, at: float = 0) -> Drive:
    """The source `amplitude*sin(w*(t - at))` from the time `at`, with `w` in radians per time
    unit."""
    wave = Sine(_finite(amplitude, "the amplitude"), _finite(w, "the frequency"), _start(at))
    return _drive(wave) if amplitude and w else Drive(())


@builtin
def noise(call: Call, std: float, every: float, seed: int = 0) -> Drive:
    """A source of Gaussian noise with that standard deviation, drawn anew at 0, `every`, and so on,
    and held in between. The same `seed` gives the same noise."""
    if not 0 <= std < math.inf:
        raise error("the standard deviation of noise must be 0 or more, and finite")
    if not 0 < every < math.inf:
        raise error("the time `every` between two values of noise must be positive and finite")
    if seed < 0:
        raise error("the seed of noise must be 0 or more")
    return _drive(Noise(std, every, seed)) if std else Drive(())


@builtin
def table(
    call: Call,
    file: str,
    column: Value | None = None,
    *,
    time: Value | None = None,
    hold: bool = False,
    decimal: str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
) -> Drive:
    """A source read from a column of a data file, which is looked up beside the model. A column is
    given by its name, or by its number from 1. Rows are joined by straight lines, or held with
    `hold=true`; a repeated time makes a jump. The first and the last value go on outside the
    table."""
    from tdsl.data.table import read_series

    path = call.node.span.source.folder / file
    values, clock = (
        x if x is None or isinstance(x, str) else kinds.whole(x, None) for x in (column, time)
    )

    def read() -> Drive:
        series = read_series(
            path, values, time=clock, decimal=decimal, time_format=time_format, sheet=sheet
        )
        if not len(series[0]):
            raise error(f"that column of `{file}` holds no numbers")
        return _drive(Lines.through(*series, hold))

    key = "table", path, values, clock, hold, decimal, time_format, sheet
    return call.evaluation.nominal.cached(key, read)
