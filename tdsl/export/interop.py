"""Blocks as systems of python-control and scipy.signal, which hold no delays.

A delay is handed over beside the system, or approximated at the order asked for; never dropped.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from tdsl import limits
from tdsl.diagram import algebra
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Transfer, each, variable_of
from tdsl.language.diagnostics import error
from tdsl.numeric import approximation
from tdsl.numeric.factoring import factored
from tdsl.numeric.rational import Root
from tdsl.numeric.system import Reals


def converted(
    value: Transfer, period: float | None, library: str, pade: int | None, keep_delay: bool
) -> Any:
    """`library` is "control" or "scipy". With `keep_delay`, a pair of the system and its delay."""
    if pade is not None:
        if keep_delay or not isinstance(pade, int) or not 1 <= pade <= limits.APPROXIMATION_ORDER:
            most = limits.APPROXIMATION_ORDER
            raise error(f"`pade` is an order from 1 to {most}, and does not go with `keep_delay`")
        approximant = approximation.pade(pade)
        value = each(value, lambda entry: approximation.approximated(entry, approximant)[0])
    rows: list[list[Any]] = [
        [_split(entry) for entry in row] for row in algebra.as_matrix(value).rows
    ]
    tops, bottoms, delays = ([[entry[k] for entry in row] for row in rows] for k in range(3))
    if np.any(delays) and not keep_delay:
        hint = "pass `keep_delay=True` to get it beside the system, or an order as `pade=`"
        raise error("this has a delay, which the other library cannot hold", hint=hint)
    period = period if variable_of(value) == "z" else None
    if period is None and variable_of(value) == "z":
        raise error("this is in `z`, but there is no sample period", hint="add `sample 0.1`")
    is_scalar = np.size(delays) == 1
    if library == "control":
        import control

        system = control.tf(tops, bottoms, period or 0)
    elif is_scalar:
        from scipy import signal

        system = signal.TransferFunction([1.0], [1.0], **({"dt": period} if period else {}))
        # Its constructor would drop small leading coefficients.
        system.num, system.den = tops[0][0], bottoms[0][0]
    else:
        raise error("scipy.signal has no transfer matrix", hint="take one entry, as in `G[1, 2]`")
    return (system, delays[0][0] if is_scalar else delays) if keep_delay else system


def _split(entry: Scalar) -> tuple[Reals, Reals, float]:
    """A numerator, a monic denominator, and the delay that multiplies their quotient."""
    lead, factors = factored(entry)
    if lead.integrals or any(term.integrals for factor in factors for term in factor.terms):
        raise error("this has a fractional power, so it is no ratio of polynomials")
    if any(term.delay for factor in factors for term in factor.terms):
        hint = "approximate it by giving an order as `pade=`"
        raise error("this has a delay inside a sum, where it cannot be split off", hint=hint)
    top, bottom = (
        _expanded(lead.rational.zeros) * lead.rational.gain,
        _expanded(lead.rational.poles),
    )
    for terms, power in factors:  # in z, a sum with a long delay is kept as its terms
        above, below = np.zeros(1), np.ones(1)
        for term in terms:
            zeros, poles = _expanded(term.rational.zeros), _expanded(term.rational.poles)
            scaled = np.convolve(term.rational.gain * zeros, below)
            above, below = (
                np.asarray(np.polyadd(np.convolve(above, poles), scaled)),
                np.convolve(below, poles),
            )
        for _ in range(abs(power)):
            top = np.convolve(top, above if power > 0 else below)
            bottom = np.convolve(bottom, below if power > 0 else above)
    bottom = np.trim_zeros(bottom, "f")
    return top / bottom[0], bottom / bottom[0], float(lead.delay)


def _expanded(roots: list[Root]) -> Reals:
    product = np.ones(1)
    for root in roots:
        places = np.array([root.value, root.value.conjugate()][: root.width])
        factor = np.poly(places).real / root.scale**root.width
        for _ in range(root.power):
            product = np.convolve(product, factor)
    return product
