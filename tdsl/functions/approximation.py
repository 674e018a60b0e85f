"""Transfer functions turned into another form: sampled, or with rational stand-ins for delays."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING

from tdsl import limits
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Transfer, Value, each, params_of
from tdsl.language.diagnostics import error

if TYPE_CHECKING:
    from tdsl.numeric.approximation import Approximant

_REPORTED_ERROR = 0.01


@builtin
def c2d(call: Call, G: Transfer, period: Scalar | None = None) -> Value:
    """The transfer function in `z` of `G` between a zero-order hold and a sampler. It is exact at
    the sample instants, also for a delay that is no whole number of periods. The period is the
    file's `sample` unless one is given."""
    declared = call.evaluation.period
    period = declared if period is None else period
    if period is None:
        raise error("`c2d` needs a sample period", hint="declare one, such as `sample 0.1`")
    kinds.static(period, None)
    if not params_of(period):
        length = kinds.real(period, None)
        if not 0 < length < math.inf:
            raise error("the sample period must be positive")
        if declared is not None and not params_of(declared):
            _warn_of_two_periods(call, length, kinds.real(declared, None))
    if call.evaluation.exact or params_of(G) or params_of(period):
        from tdsl.symbolic import sampling

        return sampling.c2d(G, period)
    from tdsl.numeric import discretise

    return discretise.c2d(G, kinds.real(period, None))


def _warn_of_two_periods(call: Call, given: float, declared: float) -> None:
    if not math.isclose(given, declared):
        call.warn(
            f"`{call.node.span.text}` is made for a period of {given:g}, "
            f"but `z` stands for {declared:g} in this file"
        )


@builtin
def pade(call: Call, G: Transfer, n: int) -> Value:
    """`G` with each delay replaced by its all-pass Pade approximant of order `n`."""
    from tdsl.numeric import approximation

    return _replaced(G, approximation.pade(_order(n)))[0]


@builtin
def collocate(call: Call, G: Transfer, n: int, alpha: float = 1, beta: float = 0) -> Value:
    """`G` with each delay replaced by `n + 1` states, by orthogonal collocation at the `n` zeros of
    the Jacobi polynomial with `alpha` and `beta` (both -0.5 for Chebyshev nodes). A warning gives
    the frequency up to which the delays are right within 1 %."""
    from tdsl.numeric import approximation

    if not (-1 < alpha <= 100 and -1 < beta <= 100):
        raise error("`alpha` and `beta` must be above -1, and at most 100")
    shape = (Fraction(x).limit_denominator(10**6) for x in (alpha, beta))
    line = approximation.collocation(_order(n), *shape)
    if not line.is_stable():
        raise error(
            f"with {n} such nodes the model of a delay is itself unstable",
            hint="take fewer nodes, or leave `alpha` and `beta` out",
        )
    result, delays = _replaced(G, line)
    if delays and not call.evaluation.exact:
        reach = line.reach(_REPORTED_ERROR)
        limit = f"{reach:.3g} over its length"
        if not any(map(params_of, delays)):
            longest = max(abs(kinds.real(delay, None)) for delay in delays)
            limit = f"{reach / longest:.3g}" if longest else "infinity"
        call.warn(f"`{call.node.span.text}` has each delay within 1 % up to w = {limit}")
    return result


def _order(n: int) -> int:
    if not 0 <= n <= limits.APPROXIMATION_ORDER:
        raise error(f"`n` is from 0 up to the limit of {limits.APPROXIMATION_ORDER}, not {n}")
    return n


def _replaced(value: Transfer, approximant: Approximant) -> tuple[Transfer, list[Scalar]]:
    from tdsl.numeric.approximation import approximated

    delays: list[Scalar] = []

    def entry(formula: Scalar) -> Scalar:
        result, found = approximated(formula, approximant)
        delays.extend(found)
        return result

    return each(value, entry), delays
