"""A plant test: the times, the input that was applied and the output that was measured."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tdsl.data.table import Column, Dialect, Floats, Table
from tdsl.language.diagnostics import Span, error

_INPUT_NAMES = frozenset({"u", "input", "in", "mv", "op", "co", "command", "control"})
_OUTPUT_NAMES = frozenset({"y", "output", "out", "pv", "response", "measurement"})


@dataclass(frozen=True, eq=False)
class Recording:
    """`t` never falls, `u` is held between rows, and `y` is NaN where nothing was measured."""

    t: Floats
    u: Floats
    y: Floats
    time_name: str = "time"
    input_name: str = "input"
    output_name: str = "output"
    input_span: Span | None = None
    output_span: Span | None = None
    notes: tuple[str, ...] = ()


def read_recording(
    path: Path, time: Column | None, input: Column | None, output: Column | None, dialect: Dialect
) -> Recording:
    table = Table(path, dialect, (time, input, output))
    clock, cause, effect = (None if c is None else table.find(c) for c in (time, input, output))
    signals = [column for column in (cause, effect) if column is not None]
    if clock is None:
        clock = table.guess_time(signals, 2 - len(signals))
    if cause is None or effect is None:
        cause, effect = _guess_signals(table, clock, cause, effect)
    if len({clock, cause, effect}) < 3:
        raise table.ask("time, input and output must be three columns", "choose another")
    t, u, y = table.series(clock, [cause, effect])
    return Recording(
        t,
        _held(u),
        y,
        table.name(clock),
        table.name(cause),
        table.name(effect),
        table.span(None, cause),
        table.span(None, effect),
        (*table.notes, *_gaps(t, u, y)),
    )


def recording_of(time: ArrayLike, input: ArrayLike, output: ArrayLike) -> Recording:
    t, u, y = _vector("time", time), _vector("input", input), _vector("output", output)
    if not len(t) == len(u) == len(y):
        lengths = f"{len(t)}, {len(u)} and {len(y)}"
        raise error(f"time, input and output have {lengths} values", hint="give one a sample")
    if np.isnan(t).any():
        raise error(f"time[{np.isnan(t).argmax()}] is NaN", hint="leave that sample out")
    if (back := t[1:] < t[:-1]).any():
        raise error(f"the time goes back at time[{back.argmax() + 1}]", hint="sort the samples")
    return Recording(t, _held(u), y, notes=_gaps(t, u, y))


def _vector(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.atleast_1d(np.squeeze(values))
        if array.dtype.kind in "mM":
            array = (array - array[0]) / np.timedelta64(1, "s")
        if array.dtype.kind == "c" or array.ndim != 1:
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, IndexError, OverflowError):
        hint = "give three arrays of real numbers, or a file and the names of its columns"
        raise error(f"`{name}` is not a list of numbers", hint=hint) from None
    if np.isinf(array).any():
        raise error(f"{name}[{np.isinf(array).argmax()}] is infinite", hint="use NaN for a gap")
    if np.isnan(array).all():
        raise error(f"`{name}` holds no numbers")
    return array


def _held(values: Floats) -> Floats:
    known = ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]


def _gaps(t: Floats, u: Floats, y: Floats) -> tuple[str, ...]:
    notes = []
    if count := np.isnan(u).sum():
        notes.append(f"the input is missing on {count} of {len(t)} rows; its last value is held")
    if count := np.isnan(y).sum():
        notes.append(f"the output is missing on {count} of {len(t)} rows, which are not fitted")
    steps = np.diff(t / 2)
    if (steps == 0).sum() > max(2, len(t) / 3):
        notes.append("many rows share one time: the times may have been saved with too few digits")
    elif len(steps) > 2 and steps.max() / 50 > np.sort(steps)[-2] > 0:
        where = f"from {t[steps.argmax()]:.10g} to {t[steps.argmax() + 1]:.10g}"
        notes.append(f"the time jumps {where}; the input is taken as held meanwhile")
    return tuple(notes)


def _guess_signals(
    table: Table, clock: int, cause: int | None, effect: int | None
) -> tuple[int, int]:
    free = table.signal_columns([k for k in (clock, cause, effect) if k is not None])
    wanted = 2 if cause is None and effect is None else 1
    if len(free) < wanted:
        hint = "a fit needs the time, the input that was applied, and the output"
        raise table.ask("a column is missing", hint)
    inputs = [k for k in free if table.bare_name(k) in _INPUT_NAMES]
    outputs = [k for k in free if table.bare_name(k) in _OUTPUT_NAMES]
    if len(free) > wanted and not (inputs and outputs):
        free = [k for k in free if _moves(table.numbers(k))]
    if wanted == 1:
        named = inputs if cause is None else outputs
        if len(found := free if len(free) == 1 else named) == 1:
            return (found[0] if cause is None else cause, found[0] if effect is None else effect)
    else:
        named_pair = (inputs[0], outputs[0]) if len(inputs) == len(outputs) == 1 else None
        pair = named_pair or (tuple(free) if len(free) == 2 else None)
        if pair is not None:
            first, second = pair
            if _switches(table.numbers(second), table.numbers(first)):
                if named_pair is None:
                    return second, first
            elif (
                first in inputs
                or second in outputs
                or _switches(table.numbers(first), table.numbers(second))
            ):
                return first, second
    missing = [role for role, given in (("input", cause), ("output", effect)) if given is None]
    message = f"it is not clear which column is the {' and which the '.join(missing)}"
    raise table.ask(message, f"choose with {' and '.join(f'--{role}' for role in missing)}")


def _moves(values: Floats) -> int:
    known = values[~np.isnan(values)]
    return int(np.count_nonzero(known[1:] != known[:-1]))


def _switches(values: Floats, other: Floats) -> bool:
    """Whether `values` makes few large jumps, as a test input does and a response does not."""
    known = values[~np.isnan(values)] / 2
    largest = np.abs(np.diff(known)).max(initial=0)
    return bool(3 * _moves(values) < _moves(other) and largest >= 0.25 * np.ptp(known))
