"""Margins and sensitivity peaks at a cut: a signal, or the input of a block."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.ports import Cut
from tdsl.diagram.values import Truth
from tdsl.functions.stability import judged, numeric_diagram
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals

if TYPE_CHECKING:
    from tdsl.analysis.margins import Margins


def _margins(call: Call, at: Cut) -> Margins:
    from tdsl.analysis.margins import margins

    is_stable, asked = judged(call).stable, call.node.span.text
    if is_stable is None:
        call.warn(f"the loop may be unstable, in which case `{asked}` measures no robustness")
    elif not is_stable:
        call.warn(f"the loop is unstable, so `{asked}` measures no robustness")
    _warn_if_open(call, at)
    return margins(at)


def _warn_if_open(call: Call, at: Cut) -> None:
    from tdsl.analysis.cuts import is_in_a_loop

    if not is_in_a_loop(at):
        call.warn(f"no loop passes through `{at.name}`, so its loop gain is 0")


@builtin
def ms(call: Call, at: Cut) -> float:
    """The peak over frequency of the sensitivity `1/(1 + loop(at))`; for a vector, of its largest
    singular value.
    """
    return _margins(call, at).ms.value


@builtin
def mt(call: Call, at: Cut) -> float:
    """The peak over frequency of the complementary sensitivity `loop(at)/(1 + loop(at))`; for a
    vector, of its largest singular value.
    """
    return _margins(call, at).mt.value


@builtin
def gain_margin(call: Call, at: Cut) -> float:
    """The least factor above 1 on the loop gain that destabilises the loop; `inf` if none does.
    For a vector, the least over its components, with the other loops closed.
    """
    return _margins(call, at).gain.value


@builtin
def lower_gain_margin(call: Call, at: Cut) -> float:
    """The greatest factor below 1 on the loop gain that destabilises the loop; 0 if none does."""
    return _margins(call, at).lower_gain.value


@builtin
def phase_margin(call: Call, at: Cut) -> float:
    """In degrees, the phase lag of least magnitude that destabilises the loop, over all crossovers.
    It is negative if that is a lead, and `inf` if the loop gain never crosses 1.
    """
    return _margins(call, at).phase.value


@builtin
def delay_margin(call: Call, at: Cut) -> float:
    """The least added delay that destabilises the loop, over all crossovers. It is 0 if the loop
    gain does not fall below 1 at high frequency.
    """
    return _margins(call, at).delay.value


@builtin
def crossovers(call: Call, at: Cut) -> Reals:
    """The frequencies at which the loop gain crosses 1, in rising order."""
    from tdsl.analysis.margins import margins

    numeric_diagram(call)
    _warn_if_open(call, at)
    found = margins(at)
    if not found.has_all_crossovers:
        call.warn(
            f"the loop gain keeps crossing 1, so `{call.node.span.text}` lists only the first"
        )
    return found.crossovers


@builtin
def integral_gain(call: Call, at: Cut) -> float:
    """The least singular value of the leading low-frequency coefficient of `loop(at)`: `k` for a
    loop that tends to `k/s`. In a sampled diagram it is also per unit of time.
    """
    from tdsl.analysis.cuts import loop_of
    from tdsl.analysis.frequency import leading_coefficient

    numeric_diagram(call)
    _warn_if_open(call, at)
    return float(np.linalg.svd(leading_coefficient(loop_of(at)), compute_uv=False)[-1])


@builtin
def robustly_stable(call: Call, at: Cut, gain: float = 0, delay: float = 0) -> Truth:
    """Whether the small-gain test shows stability for every relative gain error up to `gain` (0.2
    is 20 %) together with every delay error up to `delay`, either way, at the cut. The test is only
    sufficient: a stable loop that fails it is undecided, not unstable.
    """
    from tdsl.analysis.margins import small_gain_peak

    if not (0 <= gain < math.inf and 0 <= delay < math.inf and gain + delay):
        hint = f"as in `robustly_stable({at.name}, gain=0.2, delay=1)`"
        raise error("state the size of the error: a positive `gain`, `delay` or both", hint=hint)
    nominal = judged(call)
    if not nominal.stable:
        return Truth(nominal.stable, f"without any error, {nominal.reason}")
    _warn_if_open(call, at)
    found = small_gain_peak(at, gain, delay)
    detail = (
        f"the small-gain test peaks at {found.value:.4g}, at the frequency {found.frequency:.4g}"
    )
    if found.value < 1:
        return Truth(True, detail)
    return Truth(None, f"{detail}; it is only sufficient, so the loop may still be robustly stable")
