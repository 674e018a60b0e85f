"""Systems of python-control and scipy.signal as blocks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals

Ratios = list[list[tuple[Reals, Reals]]]
"""For each output and input, a numerator and a denominator, highest power first."""


def block_text(name: str, system: Any, delay: Any = 0) -> str:
    """The statements that declare a python-control or scipy.signal system as the block `name`.

    `delay` is in time units: one for all entries, or a matrix of them. A discrete system brings
    its `sample` line, and its delays must be whole periods.
    """
    if not (isinstance(name, str) and name.isidentifier()):
        raise error(f"{name!r} is not a name for a block")
    period = getattr(system, "dt", None)
    if period is True:
        raise error("this discrete system has no period", hint="give it a number as `dt`")
    variable = "z" if period else "s"
    entries = _entries(system, variable)
    try:
        delays = np.broadcast_to(np.asarray(delay, dtype=float), (len(entries), len(entries[0])))
    except (TypeError, ValueError):
        raise error("`delay` is one number, or a matrix with one for each entry") from None
    rows = [
        [entry + _delay_text(float(lag), period) for entry, lag in zip(row, lags, strict=True)]
        for row, lags in zip(entries, delays, strict=True)
    ]
    formula = rows[0][0] if delays.size == 1 else _listed(map(_listed, rows))
    return (f"sample {float(period)!r}\n" if period else "") + f"block {name} = {formula}\n"


def _listed(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _number(value: Any) -> str:
    if np.iscomplexobj(value) or not math.isfinite(value):
        raise error("the system's coefficients must be real and finite")
    return repr(float(value))


def _entries(system: Any, variable: str) -> list[list[str]]:
    if hasattr(system, "A") and (variable == "s" or not np.size(system.A)):
        A, B, C, D = (np.atleast_2d(getattr(system, name)) for name in "ABCD")

        def entry(i: int, j: int) -> str:
            parts = (A, B[:, [j]], C[[i]], D[[i]][:, [j]])
            texts = (_listed(_listed(map(_number, row)) for row in part) for part in parts)
            return f"ss({', '.join(texts)})" if A.size else _number(D[i, j])

        return [[entry(i, j) for j in range(D.shape[1])] for i in range(D.shape[0])]
    return [
        [f"({_polynomial(top, variable)})/({_polynomial(bottom, variable)})" for top, bottom in row]
        for row in _ratios(system)
    ]


def _ratios(system: Any) -> Ratios:
    if hasattr(system, "A"):
        from scipy.signal import ss2tf

        matrices = [getattr(system, name) for name in "ABCD"]
        columns = [ss2tf(*matrices, input=j) for j in range(np.shape(system.D)[1])]
        return [[(tops[i], bottom) for tops, bottom in columns] for i in range(len(system.C))]
    if hasattr(system, "ninputs") and hasattr(system, "num"):
        return [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    if type(system).__module__.startswith("scipy.signal"):
        ratio = system.to_tf()
        return [[(top, ratio.den)] for top in np.atleast_2d(ratio.num)]
    raise error(
        f"a {type(system).__name__} cannot be made a block",
        hint="pass a transfer function or a state-space system of python-control or scipy.signal",
    )


def _polynomial(coefficients: Sequence[float] | Reals, variable: str) -> str:
    powers = range(len(coefficients) - 1, -1, -1)
    terms = [
        _number(c) + ("" if k == 0 else f"*{variable}" if k == 1 else f"*{variable}^{k}")
        for c, k in zip(coefficients, powers, strict=True)
        if c
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _delay_text(delay: float, period: float | None) -> str:
    if not 0 <= delay < math.inf:
        raise error("a delay must be finite, and cannot be negative")
    if not period:
        return f"*exp(-{delay!r}*s)" if delay else ""
    samples = round(delay / period)
    if not math.isclose(delay, samples * period):
        raise error(f"the delay {delay:g} is no whole number of periods of {period:g}")
    return f"*z^-{samples}" if samples else ""
